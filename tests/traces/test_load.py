"""Messages that share the relays."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.protocol.cases import feedback_for
from tests.protocol.test_new_kind import Relief
from tests.traces.samples import exponential_trace, trace_of
from tests.traces.test_launches import NET
from twohop_control.traces import playback

TRACE = exponential_trace(12, seed=1)
LEASES = th.Leases(NET, 1.5, 1.3, max_copies=3)
TOWN = th.Network(40, 1.5 / 3600, 1 / 3600)


def busy_trace(seed):
    """Meetings of 8 nodes that last for some time, overlap, and often start together."""
    rng = np.random.default_rng(seed)
    a, b = rng.permuted([range(8)] * 220, axis=1).T[:2]
    begin = rng.integers(0, 120, 220)
    rows = np.column_stack([a, b, begin, begin + rng.choice([0, 0, 1, 9], 220)])
    return trace_of(rows, dict(enumerate("xxxyyzzz")))


def one_at_a_time(trace, policy, messages, places, evict):
    """The conventions, with `start` and `offer`: the delays, the hand-overs and the occupancy."""
    meetings = sorted((t0, a, b, t1) for a, b, t0, t1 in trace.meetings.itertuples(index=False))
    rows, horizon = list(messages.itertuples(index=False)), policy.horizon
    sources, copies = [policy.start() for _ in rows], []
    turns = [
        (t, 0, k, 0, a, b) for k, (t, *ab, _) in enumerate(meetings) for a, b in (ab, ab[::-1])
    ]
    for i, (source, _, start) in enumerate(rows):
        for k, (t0, a, b, t1) in enumerate(meetings):
            turns += [(start, 1 + i, k, 1, source, a + b - source)] * (
                source in (a, b) and t0 <= start <= t1
            )
    most = dict.fromkeys(trace.classes.index, 0)
    for t, only, k, _, a, b in sorted(turns):
        for i in [only - 1] if only else reversed(range(len(rows))):
            source, dest, start = rows[i]
            if source != a or dest == b or not (only or start < t <= start + horizon):
                continue
            held = [c for c in copies if c["node"] == b and t < c["end"]]
            old = [c for c in held if c["meeting"] != k]
            if any(c["i"] == i for c in held) or (len(held) >= places and not (evict and old)):
                continue
            if (end := sources[i].offer(t - start, object(), 0)) is not None:
                if len(held) >= places:
                    old[0]["end"] = t
                copies.append({"i": i, "node": b, "meeting": k, "from": t, "end": start + end})
                most[b] = max(most[b], min(len(held) + 1, places))
    delays = []
    for i, (source, dest, start) in enumerate(rows):
        own = [(c["node"], c["from"], c["end"]) for c in copies if c["i"] == i]
        arrivals = [
            max(t0, since) - start
            for node, since, end in [*own, (source, start, start + horizon)]
            for t0, a, b, t1 in meetings
            if {a, b} == {node, dest} and since <= t1 and t0 <= end
        ]
        delays.append((min(arrivals, default=math.inf), len(own)))
    return np.array(delays), list(most.values())


@pytest.mark.parametrize(
    "policy",
    [
        th.Policy([0, 20.25], 1, 0),
        th.Leases(th.Network(6, 0.05, 0.05), 20.25, 1.87),
        Relief(20.25, life=6.4, most=2),
    ],
)
@pytest.mark.parametrize(
    ("places", "when_full"), [(1, "refuse"), (3, "refuse"), (1, "evict"), (3, "evict")]
)
def test_buffers_follow_the_conventions(policy, places, when_full, monkeypatch):
    monkeypatch.setattr(playback, "_BATCH_SIZE", 200)  # several batches are live at once
    trace, rng = busy_trace(places), np.random.default_rng(0)
    starts = np.sort(rng.choice(np.arange(2, 95, 0.5), 45))
    ends = {"source": rng.integers(3, size=45), "dest": rng.integers(3, 5, 45)}
    messages = pd.DataFrame(ends).assign(start=starts)
    result = th.replay(trace, policy, messages=messages, buffer=places, when_full=when_full)
    expected, most = one_at_a_time(trace, policy, messages, places, when_full == "evict")
    assert result.outcomes[["delay", "transmissions"]].to_numpy() == pytest.approx(expected)
    assert result.occupancy.tolist() == most
    assert result.transmissions != th.replay(trace, policy, messages=messages).transmissions


@pytest.mark.parametrize(
    "policy",
    [
        th.Policy([0, 0.7, 1.5], [0.6, 0.3], 2),
        th.Policy([0, 1.5], 0.8, 1).coded(2),
        feedback_for(NET, 1.5, 0.7, 0.1),
        LEASES.coded(3),
    ],
)
@pytest.mark.parametrize("options", [{"starts": [1, 1.2, 8]}, {"every": 0.8, "loss": 0.3}])
def test_a_buffer_that_never_fills_changes_nothing(policy, options):
    alone = th.replay(TRACE, policy, "x", "y", seed=1, **options)
    places = alone.occupancy.max()
    shared = th.replay(TRACE, policy, "x", "y", seed=1, buffer=places, **options)
    assert shared.outcomes.equals(alone.outcomes)
    assert shared.response.y == pytest.approx(alone.response.y)
    assert shared.copies_exceed(1, 0.5) == pytest.approx(alone.copies_exceed(1, 0.5))


@pytest.mark.parametrize(
    ("every", "budget", "options", "delivery"),
    [
        (600, 2.3, {}, 0.9019),
        (600, 2.3, {"loss": 0.3}, 0.8023),
        (600, 2.3, {"buffer": 4, "when_full": "evict"}, 0.8485),
        (300, 2.3, {"buffer": 4}, 0.5954),
        (150, 0.9, {"buffer": 4}, 0.4107),
    ],
)
def test_the_delivery_under_load_is_that_of_another_program(every, budget, options, delivery):
    trace = th.random_trace(TOWN, 200 * every + 10_800, sources=10, seed=1)
    policy = th.Leases(TOWN, 3600, budget)
    table = th.replay(trace, policy, "source", "dest", every=every, seed=1, **options).outcomes
    # Four standard errors of 2,000 messages.
    error = 4 * math.sqrt(delivery * (1 - delivery) / 2000)
    assert np.isfinite(table.delay[table.start > 7200]).mean() == pytest.approx(delivery, abs=error)


@pytest.mark.parametrize("packets", [1, 3])
def test_a_loss_is_like_slower_meetings(packets):
    net, slow = (th.Network(6, 2 * f, f, direct_rate=f) for f in (1, 0.6))
    policy = th.Policy([0, 1], 1, 0.5).coded(packets)
    trace = th.random_trace(net, 8000, seed=1)
    result = th.replay(trace, policy, "source", "dest", every=1, loss=0.4, seed=1)
    exact = th.evaluate(slow, policy)
    assert result.delivery == pytest.approx(exact.delivery, abs=0.02)
    assert result.transmissions == pytest.approx(exact.transmissions, rel=0.02)


@pytest.mark.parametrize("dest", ["x", "y"])
def test_each_source_sends_at_its_own_phase_to_the_destinations_in_turn(dest):
    table = th.replay(TRACE, LEASES, "x", dest, every=0.5).outcomes
    dests = set(TRACE.classes.index[TRACE.classes == dest])
    assert table.start.is_monotonic_increasing
    assert table.groupby("source").start.min().nunique() == (TRACE.classes == "x").sum()
    for source, own in table.groupby("source"):
        assert np.diff(own.start) == pytest.approx(0.5)
        assert own.start.min() - 0.5 < TRACE.start
        assert own.start.max() <= TRACE.end - 1.5 < own.start.max() + 0.5
        turn = sorted(dests - {source})
        assert sorted(own.dest[: len(turn)]) == turn


def test_a_message_takes_the_place_of_one_that_ends_as_it_begins():
    trace = trace_of([[0, 1, 0, 30], [1, 2, 30, 30]], dict(enumerate("srd")))
    result = th.replay(trace, None, "s", "d", horizon=0.3, every=0.1, buffer=3)
    assert (result.transmissions, result.occupancy[1]) == (1, 3)


def test_a_tuner_makes_up_for_a_loss():
    trace, tuner = (
        th.random_trace(TOWN, 6e5, sources=4, seed=1),
        th.Tuner(th.Leases(TOWN, 3600, 1.2), 0.7),
    )
    result = th.replay(trace, tuner, "source", "dest", every=1200, loss=0.3, seed=1)
    # A loss of 0.3 leaves 0.7 of each copy's exposure.
    assert 0.7 * result.tuning.tuner.policy.budget == pytest.approx(-math.log(0.3), rel=0.15)


def test_places_may_differ_by_class():
    result = th.replay(TRACE, None, "x", "y", horizon=2, every=0.5, buffer={"z": 2, "y": 0})
    most = pickle.loads(pickle.dumps(result)).occupancy.groupby(TRACE.classes).max()
    assert (most["y"], most["z"]) == (0, 2)
    assert most["x"] > 2


def earliest_arrival(trace, source, dest, start):
    """By relaxing every meeting until nothing changes."""
    got, before = {source: start}, None
    while got != before:
        before = dict(got)
        for *pair, t0, t1 in trace.meetings.itertuples(index=False):
            for a, b in itertools.permutations(pair):
                if a != dest and got.get(a, math.inf) <= t1:
                    got[b] = min(got.get(b, math.inf), max(t0, got[a]))
    return {node: t - start for node, t in got.items()}


def test_epidemic_routing_takes_the_fastest_path():
    trace = busy_trace(0).subset(end=40)
    table = th.replay(trace, th.Epidemic(4), "x", "y", starts=[3, 11.5, 30]).outcomes
    for source, dest, start, delay, sent in table.itertuples(index=False):
        got = {n: t for n, t in earliest_arrival(trace, source, dest, start).items() if t <= 4}
        assert (delay, sent) == (got.get(dest, math.inf), len(got.keys() - {source, dest}))
    assert 0 < np.isfinite(table.delay).mean() < 1


@pytest.mark.parametrize(
    ("copies", "sent", "delay"), [(1, 0, math.inf), (3, 2, math.inf), (5, 4, 50), (8, 5, 45)]
)
def test_binary_spray_by_hand(copies, sent, delay):
    # With 5 copies, node 0 keeps 3 and then 2 and 1, and node 1 passes 1 of its 2 on to node 2.
    rows = [[0, 1, 0], [1, 2, 10], [2, 3, 20], [0, 4, 30], [0, 5, 40], [3, 6, 45], [2, 6, 50]]
    trace = trace_of([[*row, row[-1]] for row in rows], dict(enumerate("srrrrrd")))
    result = th.replay(trace, th.BinarySpray(50, copies), "s", "d")
    assert result.outcomes[["transmissions", "delay"]].to_numpy().tolist() == [[sent, delay]]


def test_each_hop_of_a_baseline_can_fail():
    rows = [[k, k + 1, 10 * i + k, 10 * i + k] for i in range(1001) for k in range(3)]
    trace, starts = trace_of(rows, dict(enumerate("srrd"))), 10 * np.arange(1000)
    result = th.replay(trace, th.Epidemic(5), "s", "d", starts=starts, loss=0.2, seed=1)
    assert result.delivery == pytest.approx(0.8**3, abs=0.05)
    assert result.transmissions == pytest.approx(0.8 + 0.8**2, abs=0.08)


def test_an_evicted_copy_is_not_passed_on():
    rows = [[0, 2, 1, 1], [1, 2, 3, 3], [2, 3, 4, 4], [3, 4, 5, 5], [0, 1, 20, 20]]
    trace = trace_of(rows, dict(enumerate("ssrrd")))
    messages = pd.DataFrame({"source": [0, 1], "dest": 4, "start": [1, 2]})
    for when_full, delays in ("evict", [math.inf, 3]), ("refuse", [4, math.inf]):
        options = {"messages": messages, "buffer": {"r": 1, "s": 0}, "when_full": when_full}
        assert th.replay(trace, th.Epidemic(9), **options).outcomes.delay.tolist() == delays


@pytest.mark.parametrize("baseline", [th.Epidemic(3600), th.BinarySpray(3600, 8)])
def test_the_two_hop_model_refuses_the_baselines_by_name(baseline):
    trace = th.random_trace(TOWN, 7200, seed=1)
    for call in (
        lambda: th.evaluate(TOWN, baseline),
        lambda: th.monte_carlo(TOWN, baseline, runs=10),
        lambda: th.freshness(trace, baseline, source="source", dest="dest"),
        lambda: th.replay(trace, baseline, "source", "dest"),
    ):
        with pytest.raises((TypeError, ValueError), match=f"{type(baseline).__name__}.*relay to"):
            call()


def test_the_plot_shows_the_occupancy_and_takes_further_results():
    result = th.replay(TRACE, LEASES, "x", "y", every=0.5)
    axes = th.replay(TRACE, LEASES, "x", "y", starts=[1]).plot(result.plot(label="shared"))
    assert [one.get_ylabel() for one in axes][1:] == ["copies", "most copies held"]
    assert axes[2].patches[0].get_data()[0].tolist() == sorted(result.occupancy, reverse=True)
    assert (len(axes[0].lines), len(axes[2].lines)) == (4, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": 30}, "loss must be a chance from 0 to 1"),
        ({"loss": -0.1}, "loss must be a chance from 0 to 1"),
        ({"buffer": 2.5}, "buffer must be a whole number"),
        ({"buffer": {"z": -1}}, "buffer must be a whole number from 0 up"),
        ({"buffer": True}, "buffer must be one real number"),
        ({"buffer": {"bus": 2}}, "each key of buffer must be one of the trace's classes.*'bus'"),
        ({"when_full": "drop"}, "when_full must be one of 'refuse', 'evict'"),
        ({"every": 0}, "every must be positive"),
        ({"every": 1e-300}, "messages are past the limit of 1,000,000; use a larger every"),
        ({"starts": [1]}, "leave starts and messages out"),
        ({"every": None, "buffer": 1}, "how often the sources send"),
        ({"buffer": 1, "policy": th.Tuner(th.Leases(NET, 1.5, 1), 0.5)}, "Tuner takes no buffer"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.replay(TRACE, **{"policy": LEASES, "source": "x", "dest": "y", "every": 1} | options)
