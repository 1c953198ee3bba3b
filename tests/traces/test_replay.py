import itertools
import pickle

import numpy as np
import pytest

import twohop_control as th
from tests.reference import signal
from tests.traces.samples import RATES, exponential_trace, meetings, trace_of
from twohop_control.traces import playback

ROLES = {1: "source", 2: "relay", 3: "dest"}
SUDDEN = 1e12  # an expiry rate that drops a copy at once


def one_message(contacts, policy=None, horizon=50):
    """From node 1 to node 3, at time 100."""
    trace = trace_of([(2, 3, 0, 0), (2, 3, 200, 200), *contacts], ROLES)
    return th.replay(trace, policy, "source", "dest", horizon=horizon, starts=[100], seed=0)


@pytest.mark.parametrize(
    ("contacts", "delay"),
    [
        ([(1, 2, 110, 115), (2, 3, 130, 135)], 30),
        ([(2, 3, 110, 115), (1, 2, 130, 135)], None),
        ([(1, 2, 90, 105), (2, 3, 130, 135)], 30),
        ([(1, 2, 90, 99), (2, 3, 130, 135)], None),
        ([(2, 3, 105, 120), (1, 2, 120, 125)], 20),
        ([(1, 2, 110, 115), (2, 3, 150, 155)], 50),
        ([(1, 2, 110, 115), (2, 3, 151, 155)], None),
        ([(1, 2, 110, 115), (1, 3, 120, 120), (2, 3, 130, 135)], 20),
    ],
    ids=["relayed", "wrong order", "under way", "over", "touch", "deadline", "late", "direct"],
)
def test_the_rules_of_delivery(contacts, delay):
    result = one_message(contacts)
    assert (result.delivery, result.mean_delay) == ((0, 50) if delay is None else (1, delay))


def test_an_expired_copy_is_replaced_at_a_later_meeting_only():
    drop_at_20 = th.Policy([0, 20, 21, 50], 1, [0, SUDDEN, 0])
    contacts = [(1, 2, 105, 106), (1, 2, 110, 128), (2, 3, 125, 126), (2, 3, 140, 141)]
    once = one_message(contacts, drop_at_20)
    assert (once.delivery, once.transmissions, once.copy_time) == pytest.approx((0, 1, 15))
    twice = one_message([*contacts, (1, 2, 130, 131)], drop_at_20)
    assert (twice.mean_delay, twice.transmissions, twice.copy_time) == pytest.approx((40, 2, 35))
    assert twice.copies_exceed(0, [4, 19, 25, 50]).tolist() == [0, 1, 0, 1]


def test_the_bound_takes_the_measured_copies_and_the_counted_rates():
    result = one_message([(1, 2, 110, 115), (1, 3, 20, 21)])
    assert result.delivery_bound == pytest.approx(1 - np.exp(-2 / 200 * 40 - 1 / 200 * 50))


def by_event_loop(trace, source, dest, start, horizon, stop, drop):
    """Delay, hand-overs, copy time and final copies. Classes ``stop`` and ``drop`` at set times."""
    classes, rows = trace.classes.to_dict(), meetings(trace)
    rows = [(a, b, max(t0 - start, 0), t1 - start) for a, b, t0, t1 in rows if t1 >= start]
    rows = [row for a, b, t0, t1 in rows for row in ((a, b, t0, t1), (b, a, t0, t1))]
    held = [(source, 0, np.inf)]
    for a, relay, now, _ in rows:
        offered = a == source and relay != dest and now <= min(horizon, stop[classes[relay]])
        if offered and not any(node == relay and now < until for node, _, until in held):
            when = drop[classes[relay]]
            held.append((relay, now, when if now < when else np.inf))
    delays = [
        max(t0, since)
        for (node, since, until), (a, b, t0, t1) in itertools.product(held, rows)
        if (a, b) == (node, dest) and since <= t1 and t0 <= until
    ]
    copy_time = sum(min(until, horizon) - since for _, since, until in held[1:])
    final = sum(until > horizon for *_, until in held[1:])
    return min([*delays, np.inf]), len(held) - 1, copy_time, final


@pytest.mark.parametrize(("source", "dest"), [("x", "y"), ("y", "y"), ("x", "x"), ("z", "x")])
@pytest.mark.parametrize("batch", [60, 10**6])
def test_replay_equals_a_plain_event_loop(source, dest, batch, monkeypatch):
    monkeypatch.setattr(playback, "_BATCH_SIZE", batch)
    rng = np.random.default_rng(3)
    a, b = rng.permuted([range(6)] * 70, axis=1).T[:2]
    begin = rng.integers(0, 100, 70)
    classes = dict(enumerate("xyzyxy"))
    trace = trace_of(np.column_stack([a, b, begin, begin + rng.integers(0, 4, 70)]), classes)
    stop, drop = {"x": 22.5, "y": 99, "z": 8.5}, {"x": 10.5, "y": 17.5, "z": 99}
    names = th.fit_network(trace, source, dest).names
    edges = np.array([0, 8.5, 10.5, 10.6, 17.5, 17.6, 22.5, 30])
    forward = [1.0 * (edges[:-1] < stop[name]) for name in names]
    policy = th.Policy(edges, forward, [SUDDEN * (edges[:-1] == drop[name]) for name in names])
    starts = [40, 5, 13, 66]
    pairs = [p for p in itertools.permutations(classes, 2) if classes[p[0]] == source]
    pairs = [p for p in pairs if classes[p[1]] == dest]
    delay, sent, copy_time, final = np.transpose(
        [by_event_loop(trace, *pair, start, 30, stop, drop) for pair in pairs for start in starts]
    )
    result = th.replay(trace, policy, source, dest, starts=starts, seed=0)
    assert result.messages == len(delay)
    assert result.delivery == np.mean(delay <= 30)
    assert result.mean_delay == pytest.approx(np.minimum(delay, 30).mean())
    assert result.transmissions == pytest.approx(sent.mean())
    assert result.copy_time == pytest.approx(copy_time.mean())
    assert signal(result.response, "x")[:, -1].sum() == pytest.approx(final.mean())
    assert result.copies_exceed(1, 30) == pytest.approx(np.mean(final > 1))
    curve = (delay <= result.response.time[:, None]).mean(axis=1)
    np.testing.assert_allclose(signal(result.response, "delivery")[0], curve)


def test_replay_agrees_with_evaluate_on_exponential_traces():
    to_source, to_dest = ([RATES["".join(sorted(end + k))] for k in "xyz"] for end in "xy")
    net = th.Network([4, 3, 6], to_source, to_dest, direct_rate=RATES["xy"])
    forward, expiry = [[1, 0.3], [0.5, 0], [0.8, 0.1]], [[1, 4], [0, 2], [3, 0.5]]
    policy = th.Policy([0, 0.7, 1.5], forward, expiry)

    def figures(result):
        names = "delivery delivery_bound copy_time peak_copies transmissions mean_delay"
        return [*(getattr(result, name) for name in names.split()), result.copies_exceed(2, 1.0)]

    # Messages on one trace are not independent, so the errors are taken over traces.
    runs = np.array(
        [figures(th.replay(exponential_trace(150, k), policy, "x", "y", seed=k)) for k in range(30)]
    )
    exact, error = figures(th.evaluate(net, policy)), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert np.all(np.abs(runs.mean(axis=0) - exact) < 4 * error)
    assert np.all(error < 0.03 * np.array(exact))


def test_a_policys_classes_are_matched_by_name_and_one_stands_for_all():
    trace = exponential_trace(20, seed=0)

    def copy_time(policy):
        return th.replay(trace, policy, "x", "y", seed=5).copy_time

    in_order = copy_time(th.Policy([0, 2], 1, [[1], [2], [3]]))
    assert copy_time(th.Policy([0, 2], 1, [[3], [1], [2]], names=["z", "x", "y"])) != copy_time(
        th.Policy([0, 2], 1, [[3], [1], [2]])
    )
    assert in_order == copy_time(th.Policy([0, 2], 1, [[3], [1], [2]], names=["z", "x", "y"]))
    assert copy_time(th.Policy([0, 2], 1, 2)) == copy_time(th.Policy([0, 2], 1, [[2], [2], [2]]))


def test_a_seed_fixes_the_result_and_it_pickles():
    trace, policy = exponential_trace(20, seed=0), th.Policy([0, 2], 0.5, 1)
    first, again, other = (th.replay(trace, policy, "x", "y", seed=seed) for seed in (1, 1, 2))
    assert first.response.outputs.shape[0] == 5
    assert repr(pickle.loads(pickle.dumps(first))) == repr(again) != repr(other)
    assert repr(first).startswith("<Replay of 6,400 messages: delivery=")


def test_a_span_with_no_meeting_delivers_nothing():
    quiet = trace_of([(1, 2, 0, 1), (2, 3, 99, 100)]).subset(start=10, end=90)
    result = th.replay(quiet, None, "all", "all", horizon=80)
    assert (result.messages, result.delivery, result.copy_time, result.mean_delay) == (6, 0, 0, 80)


@pytest.mark.parametrize(
    ("policy", "options", "error", "message"),
    [
        (None, {}, TypeError, "give the horizon"),
        ("always", {}, TypeError, "policy must be a Policy"),
        (None, {"horizon": 21}, ValueError, "horizon=21 is longer than the trace"),
        (th.Policy([0, 21], 1, 0), {}, ValueError, "horizon=21 is longer than the trace"),
        (th.Policy([0, 2], 1, 0), {"horizon": 3}, ValueError, "past the policy's last time"),
        (th.Policy([0, 2], 1, [[0], [0]]), {}, ValueError, r"one class, or .*\['x', 'y', 'z'\]"),
        (th.Policy([0, 2], 1, 0, names=["x", "y", "w"]), {}, ValueError, "one class, or"),
        (None, {"horizon": 5, "starts": [1, 16]}, ValueError, r"whole horizon.*16 at starts\[1\]"),
        (None, {"horizon": 5, "starts": 10}, ValueError, "starts must be a list"),
        (None, {"horizon": 5, "seed": -1}, ValueError, "seed must be"),
    ],
)
def test_bad_arguments_are_refused(policy, options, error, message):
    with pytest.raises(error, match=message):
        th.replay(exponential_trace(20, seed=0), policy, "x", "y", **options)
