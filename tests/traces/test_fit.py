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
def test_exponential_traces_of_any_length_give_no_warning(length, recwarn):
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
def test_a_trace_that_is_not_exponential_gets_one_warning(distort):
    contacts, classes = exponential_contacts(SIZES, RATES, 200, seed=2)
    trace = trace_of(distort(contacts).assign(end=lambda rows: rows.start), classes)
    with pytest.warns(UserWarning, match="not exponential.*backtest") as caught:
        th.fit_network(trace, "x", "y")
    assert [warning.filename for warning in caught] == [__file__]


def test_the_warning_gives_the_figures():
    # A timetable fills every window; 1 − 1/e of them would be filled at random.
    pairs = itertools.combinations(range(5), 2)
    times = [0, *np.arange(15, 990, 10), 1000]
    trace = trace_of([(a, b, t, t) for a, b in pairs for t in times])
    with pytest.warns(UserWarning, match=r"meets in 100.0% of windows of 10, .* fill 63.2%"):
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


def test_a_trace_needs_a_relay_and_a_length():
    with pytest.raises(ValueError, match="needs a relay"):
        th.fit_network(trace_of([(1, 2, 0, 5)]), "all", "all")
    with pytest.raises(ValueError, match="lasts no time"):
        th.fit_network(trace_of([(1, 2, 5, 5), (1, 3, 5, 5)]), "all", "all")
