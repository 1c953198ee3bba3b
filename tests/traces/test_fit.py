import itertools
import math

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import RATES, SIZES, exponential_contacts, exponential_trace, trace_of

CLASSES = {1: "sensor", 2: "sensor", 3: "bus", 4: "bus", 5: "bus", 6: "sink"}
CONTACTS = [
    (1, 3, 0, 2),
    (3, 1, 5, 6),  # in the same window of 30 as the one before
    (2, 4, 29, 35),  # counts where it starts
    (1, 2, 40, 41),
    (6, 3, 50, 51),
    (1, 6, 70, 71),
    (4, 5, 80, 81),
    (6, 5, 95, 100),  # after the last whole window
]


def test_rates_are_meetings_over_pairs_and_time():
    net = th.fit_network(trace_of(CONTACTS, CLASSES), "sensor", "sink")
    assert (net.names, net.nodes.tolist()) == (("bus", "sensor"), [3, 1])
    assert net.source_rate == pytest.approx([3 / 6 / 100, 1 / 1 / 100])
    assert net.dest_rate == pytest.approx([2 / 3 / 100, 1 / 2 / 100])
    assert net.direct_rate == pytest.approx(1 / 2 / 100)


def test_a_window_counts_once_and_only_whole_windows_count():
    net = th.fit_network(trace_of(CONTACTS, CLASSES), "sensor", "sink", window=30)
    assert net.source_rate == pytest.approx([-math.log(1 - s) / 30 for s in (2 / 18, 1 / 3)])
    assert net.dest_rate == pytest.approx([-math.log(1 - s) / 30 for s in (1 / 9, 1 / 6)])


def test_one_class_gives_both_the_source_and_the_destination():
    trace = trace_of(CONTACTS, CLASSES)
    net = th.fit_network(trace, "bus", "bus")
    assert dict(zip(net.names, net.nodes, strict=True)) == {"bus": 1, "sensor": 2, "sink": 1}
    assert net.direct_rate == net.source_rate[0] == net.dest_rate[0] == pytest.approx(1 / 3 / 100)
    assert th.fit_network(trace, "sensor", "sensor").names == ("bus", "sink")


@pytest.mark.parametrize("window", [None, 1.0])
def test_the_rates_of_an_exponential_trace_are_recovered(window):
    net = th.fit_network(exponential_trace(2000, seed=1), "x", "y", window=window)
    # The rarest, xy, has 4,000 meetings: a standard error of 1.6%.
    assert net.source_rate == pytest.approx([RATES[p] for p in ("xx", "xy", "xz")], rel=0.05)
    assert net.dest_rate == pytest.approx([RATES[p] for p in ("xy", "yy", "yz")], rel=0.05)
    assert net.direct_rate == pytest.approx(RATES["xy"], rel=0.05)
    assert net.nodes.tolist() == [4, 3, 6]


@pytest.mark.parametrize("length", [0.3, 2, 10, 100])
def test_exponential_traces_of_any_length_are_accepted(length, recwarn):
    for seed in range(15):
        th.fit_network(exponential_trace(length, seed), "x", "y")
    assert not recwarn


@pytest.mark.parametrize(
    "distort",
    [
        lambda rows: pd.concat([rows.assign(start=rows.start + k / 1000) for k in range(4)]),
        lambda rows: rows[rows.start % 50 < 15],
        lambda rows: rows[(rows.a + rows.b) % 3 == 0],
    ],
    ids=["bursts", "nights", "unequal pairs"],
)
def test_a_trace_that_is_not_exponential_needs_a_horizon(distort):
    contacts, classes = exponential_contacts(SIZES, RATES, 200, seed=2)
    trace = trace_of(distort(contacts).assign(end=lambda rows: rows.start), classes)
    with pytest.raises(ValueError, match="not exponential.*deadline as horizon=.*horizon=0"):
        th.fit_network(trace, "x", "y")
    with pytest.warns(UserWarning, match="not exponential.*leave window=1 out") as caught:
        th.fit_network(trace, "x", "y", window=1)
    assert [warning.filename for warning in caught] == [__file__]
    between = trace.meetings.query("a < 5 <= b < 9")
    counted = th.fit_network(trace, "x", "y", horizon=0).direct_rate
    assert counted == pytest.approx(len(between) / 20 / (trace.end - trace.start))
    assert_agrees(trace, "x", "y", 1)


def assert_agrees(trace, source, dest, horizon, tolerance=1e-7):
    net = th.fit_network(trace, source, dest, horizon=horizon)
    for policy in th.Policy.threshold(net, horizon, 0), th.Policy.constant(net, horizon):
        replayed = th.replay(trace, policy, source, dest).delivery
        assert th.evaluate(net, policy).delivery == pytest.approx(replayed, abs=tolerance)
    return net


def relayed(source_times, dest_spans):
    """The source 0 and the destination 1 meet each of three relays at its own times."""
    rows = [(0, k, t, t) for k in (2, 3, 4) for t in source_times(k)]
    rows += [(1, k, *span) for k in (2, 3, 4) for span in dest_spans(k)]
    return trace_of([*rows, (2, 3, 0, 1000)], dict(enumerate("sdrrr")))


def at_random(rate, seed):
    return np.random.default_rng(seed).uniform(0, 1000, round(1000 * rate))


def test_a_class_that_meets_in_every_window_keeps_its_rate():
    trace = relayed(
        lambda k: at_random(0.03, k), lambda k: at_random(2, -k % 7).repeat(2).reshape(-1, 2)
    )
    with pytest.raises(ValueError, match="meets in every window"):
        th.fit_network(trace, "s", "d", window=10)
    assert assert_agrees(trace, "s", "d", 10).dest_rate == pytest.approx([2], rel=0.15)


def test_a_relay_that_stays_beside_the_destination_delivers_at_once():
    net = assert_agrees(relayed(lambda k: at_random(0.03, k), lambda k: [(0, 1000)]), "s", "d", 10)
    assert net.source_rate == pytest.approx([0.03], rel=0.15)
    assert net.dest_rate > 10


def test_the_destinations_rate_grows_where_no_source_rate_is_enough():
    # The relays come one by one, and each goes straight from the source to the destination.
    rows = [(0, k, 25 * k, 25 * k) for k in range(2, 42)]
    rows += [(1, k, t + 0.01, t + 0.01) for _, k, t, _ in rows]
    trace = trace_of(rows, dict(enumerate("sd" + 40 * "r")))
    net = assert_agrees(trace, "s", "d", 20)
    windows = -np.log1p(-1 / 48) / 20
    assert 1 - math.exp(-40 * windows * 20) < th.replay(trace, None, "s", "d", horizon=20).delivery
    assert net.dest_rate > windows


@pytest.mark.parametrize("horizon", [8, 55], ids=["by relays", "directly"])
def test_a_trace_that_delivers_every_message_has_finite_rates(horizon):
    trace = exponential_trace(60, seed=0).subset([0, 1, 5, *range(9, 15)])
    net = assert_agrees(trace, "x", "y", horizon, tolerance=1e-4)
    assert net.dest_rate[-1] == pytest.approx(RATES["yz"], rel=0.3)


def test_relays_that_never_help_promise_nothing():
    trace = relayed(lambda k: [900 + k], lambda k: [(k, k)])
    assert not assert_agrees(trace, "s", "d", 10).source_rate.any()


def test_a_design_on_the_matched_network_keeps_its_promise_on_bursts_and_nights():
    contacts, classes = exponential_contacts(SIZES, RATES, 240, seed=3)
    days = contacts[contacts.start % 24 < 16]
    trace = trace_of(pd.concat(days + np.array([0, 0, k, k]) / 1000 for k in range(3)), classes)
    net = th.fit_network(trace, "x", "y", horizon=1)
    policy = th.finite_horizon(net, 1, delivery=0.35, dt=0.05).feedback()
    assert th.replay(trace, policy, "x", "y", seed=1).delivery == pytest.approx(0.35, abs=0.03)


def test_the_refusal_gives_the_figures():
    # A timetable fills every window; 1 − 1/e of them would be filled at random.
    pairs = itertools.combinations(range(5), 2)
    times = [0, *np.arange(15, 990, 10), 1000]
    trace = trace_of([(a, b, t, t) for a, b in pairs for t in times])
    with pytest.raises(ValueError, match=r"meets in 100.0% of windows of 10, .* fill 63.2%"):
        th.fit_network(trace, "all", "all")


@pytest.mark.parametrize(
    ("source", "dest", "window", "message"),
    [
        ("buss", "sink", None, "source must be one of .*'bus', 'sensor', 'sink'; got 'buss'"),
        ("bus", 6, None, "dest must be one of the trace's classes"),
        ("sink", "sink", None, "a class of one node"),
        ("bus", "sink", 101, "window=101 is longer than the trace, which lasts 100"),
        ("sensor", "sink", 100, "every pair of 'sensor' and 'sensor' meets in every window"),
    ],
)
def test_bad_arguments_are_refused(source, dest, window, message):
    with pytest.raises(ValueError, match=message):
        th.fit_network(trace_of(CONTACTS, CLASSES), source, dest, window=window)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 101}, "horizon=101 is longer than the trace"),
        ({"horizon": -1}, "horizon must be 0 or more"),
        ({"horizon": 5, "window": 5}, "leave window out"),
    ],
)
def test_a_bad_horizon_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.fit_network(trace_of(CONTACTS, CLASSES), "bus", "sink", **options)


def test_a_trace_needs_a_relay_and_a_length():
    with pytest.raises(ValueError, match="needs a relay"):
        th.fit_network(trace_of([(1, 2, 0, 5)]), "all", "all")
    with pytest.raises(ValueError, match="lasts no time"):
        th.fit_network(trace_of([(1, 2, 5, 5), (1, 3, 5, 5)]), "all", "all")
