"""Policies that count their copies, on recorded meetings."""

import itertools

import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import feedback_for
from tests.traces.samples import RATES, exponential_trace, trace_of
from twohop_control._base.seeds import keyed_uniform
from twohop_control.traces import lookup, playback

NET = th.Network(
    [4, 3, 6],
    *([RATES["".join(sorted(end + k))] for k in "xyz"] for end in "xy"),
    direct_rate=RATES["xy"],
)


def by_offers(trace, policy, source, dest, start):
    """One message through `start`: its delay, hand-overs, copy time and copies at half time."""
    classes, horizon = trace.classes.to_dict(), policy.horizon
    rows = [row for a, b, *t in trace.meetings.to_numpy() for row in ((*t, a, b), (*t, b, a))]
    rows = [(t0 - start, b, t1 - start, a) for t0, t1, a, b in rows if t1 >= start]
    message, held = policy.start(), [(source, 0, horizon)]
    for t0, relay, _, a in sorted(rows):
        offered = a == source and relay != dest
        if offered and (expiry := message.offer(max(t0, 0), relay, classes[relay])) is not None:
            held.append((relay, max(t0, 0), expiry))
    delays = [
        max(t0, since)
        for (node, since, until), (t0, b, t1, a) in itertools.product(held, rows)
        if (a, b) == (node, dest) and since <= t1 and t0 <= until
    ]
    spans = np.array([span for _, *span in held[1:]]).reshape(-1, 2)
    midway = ((spans[:, 0] <= horizon / 2) & (horizon / 2 < spans[:, 1])).sum()
    return min([*delays, np.inf]), len(spans), np.diff(spans).sum(), midway


@pytest.mark.parametrize(("source", "dest"), [("x", "y"), ("y", "y"), ("x", "z")])
@pytest.mark.parametrize(("batch", "search_cost"), [(60, 0), (10**6, 100)])
@pytest.mark.parametrize("budget", [1.37, np.inf])
def test_replay_equals_offers_message_by_message(
    source, dest, batch, search_cost, budget, monkeypatch
):
    monkeypatch.setattr(playback, "_BATCH_SIZE", batch)
    monkeypatch.setattr(lookup, "_SEARCH_COST", search_cost)
    rng = np.random.default_rng(3)
    a, b = rng.permuted([range(7)] * 80, axis=1).T[:2]
    begin, classes = rng.integers(0, 100, 80), dict(enumerate("xyzyxyy"))
    trace = trace_of(np.column_stack([a, b, begin, begin + rng.choice([0, 1, 3, 25], 80)]), classes)
    names = th.fit_network(trace, source, dest).names
    net = th.Network(2, 0.03, [0.02, 0.05, 0.03][: len(names)], names=names[::-1])
    policy, starts = th.Leases(net, 30, budget, max_copies=3), [40, 5, 13, 66]
    pairs = [
        p
        for p in itertools.permutations(classes, 2)
        if classes[p[0]] + classes[p[1]] == source + dest
    ]
    delay, sent, copy_time, midway = np.transpose(
        [by_offers(trace, policy, *pair, start) for pair in pairs for start in starts]
    )
    result = th.replay(trace, policy, source, dest, starts=starts)
    assert result.delivery == np.mean(delay <= 30)
    assert result.mean_delay == pytest.approx(np.minimum(delay, 30).mean())
    assert (result.transmissions, result.copy_time) == pytest.approx(
        (sent.mean(), copy_time.mean())
    )
    assert result.copies_exceed(1, 15) == pytest.approx(np.mean(midway > 1))
    assert not result.copies_exceed(3, np.arange(31)).any()


@pytest.mark.parametrize(
    "policy",
    [
        feedback_for(NET, 1.5, 0.7, 0.1),
        th.Leases(NET, 1.5, 1.3, max_copies=3),
    ],
)
def test_replay_agrees_with_monte_carlo_on_exponential_traces(policy):
    names = "delivery", "copy_time", "transmissions", "mean_delay"
    results = [th.replay(exponential_trace(150, k), policy, "x", "y", seed=k) for k in range(20)]
    # Messages on one trace are not independent, so the errors are taken over traces.
    runs = np.array([[getattr(result, name) for name in names] for result in results])
    sampled = th.monte_carlo(NET, policy, runs=10_000, seed=1).to_pandas().loc[list(names)]
    error = np.hypot(runs.std(axis=0, ddof=1) / np.sqrt(len(runs)), sampled.standard_error)
    assert (np.abs(runs.mean(axis=0) - sampled.estimate) < 4 * error).all()
    assert (error < 0.02 * sampled.estimate).all()


def test_a_tuner_learns_an_outcome_only_at_its_deadline():
    trace, starts = exponential_trace(30, seed=0), [9, 1, 1.5, 2.5, 3, 3.2, 4.5]
    tuner = th.Tuner(th.Leases(NET, 1.5, 0.3), 0.7, gain=0.5)
    result = th.replay(trace, tuner, "x", "y", starts=starts)
    table, seen = result.tuning.table, 0
    for start in sorted(starts):
        for earlier in table.index[seen:][table.index[seen:] + 1.5 <= start]:
            outcomes = np.arange(20) < round(20 * table.delivery[earlier])
            ahead = np.array(starts) - earlier
            sent = 20 * max(np.sum((gap >= 0) & (gap < 1.5)) for gap in (ahead, -ahead))
            tuner, seen = tuner.after(outcomes, in_flight=sent), seen + 1
        assert table.budget[start] == pytest.approx(tuner.policy.budget)
        alone = th.replay(trace, tuner.policy, "x", "y", starts=[start])
        assert table.delivery[start] == alone.delivery
    assert table.budget[1.5] == 0.3 < table.budget[2.5]
    assert result.delivery == pytest.approx(table.delivery.mean())
    assert result.tuning.tuner.messages == result.messages


@pytest.mark.parametrize("gain", [None, 0.5])
def test_a_tuner_finds_its_target_with_many_messages_in_flight(gain):
    trace, tuner = exponential_trace(100, seed=0), th.Tuner(th.Leases(NET, 2, 0.2), 0.7, gain=gain)
    result = th.replay(trace, tuner, "x", "y", starts=np.linspace(1, 97, 800))
    assert result.tuning.table.delivery.iloc[30:].mean() == pytest.approx(0.7, abs=0.03)
    assert "never at the clamp" in repr(result)
    assert result.tuning.plot()[1].lines[0].get_xdata()[[0, -1]].tolist() == [0, 96]


def test_keyed_draws_are_those_of_splitmix64():
    # The first outputs from the state 1234567, by Vigna's reference code.
    known = np.array([6457827717110365317, 3203168211198807973, 9817491932198370423]) / 2**64
    assert keyed_uniform([1234567], np.array([1, 2, 3])) == pytest.approx(known, rel=1e-14)
