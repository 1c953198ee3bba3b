import pickle

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import MEETINGS, meetings, trace_of
from twohop_control.traces.trace import by_pair_and_time

CLASSES = {1: "x", 2: "y", 30: "y"}


def test_contacts_merge_as_the_points_that_they_cover_do():
    rng = np.random.default_rng(0)
    a, b = rng.permuted([range(4)] * 150, axis=1).T[:2]
    start = rng.integers(0, 200, 150)
    end = start + rng.geometric(0.2, 150) - 1
    covered = np.zeros((4, 4, 600), int)  # at whole and half times
    for row in zip(np.minimum(a, b), np.maximum(a, b), start, end, strict=True):
        covered[row[0], row[1], 2 * row[2] : 2 * row[3] + 1] = 1
    change = np.diff(covered, prepend=0)
    runs = zip(np.argwhere(change > 0), np.argwhere(change < 0), strict=True)
    expected = [(i, j, first / 2, (after - 1) / 2) for (i, j, first), (*_, after) in runs]
    trace = trace_of(np.column_stack([a, b, start, end]))
    assert sorted(meetings(trace)) == expected
    assert trace.meetings.start.is_monotonic_increasing


@pytest.mark.parametrize("large", [3, 2**62])
def test_sorting_holds_for_any_number_of_pairs(large):
    order = by_pair_and_time(np.array([large, 1, large, 1]), np.array([5.0, 9, 2, 7]))
    assert order.tolist() == [3, 1, 2, 0]


def test_a_span_of_time_cuts_meetings_and_keeps_the_nodes():
    part = trace_of(MEETINGS, CLASSES).subset(start=10, end=50)
    assert (meetings(part), part.start, part.end) == ([(1, 2, 10, 40)], 10, 50)
    assert part.classes.to_dict() == CLASSES
    assert meetings(part.subset(start=45)) == []


def test_a_subset_of_nodes_keeps_the_span_and_loses_empty_classes():
    part = trace_of(MEETINGS, CLASSES).subset({30, 2})
    assert meetings(part) == [(2, 30, 60, 80)]
    assert repr(part) == "<Trace read as 'table': 1 meetings of 2 nodes (y 2) from 0 to 120>"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"nodes": [1, "3"]}, ValueError, r"nodes lists \['3'\]"),
        ({"nodes": [True, False, True]}, TypeError, "node ids"),
        ({"nodes": []}, TypeError, "one or more"),
        ({"start": 50, "end": 40}, ValueError, "in that order"),
        ({"end": 121}, ValueError, "runs from 0 to 120"),
    ],
)
def test_a_bad_subset_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        trace_of(MEETINGS).subset(**options)


def test_a_trace_pickles_and_cannot_be_changed():
    trace = pickle.loads(pickle.dumps(trace_of(MEETINGS, CLASSES)))
    table, classes = trace.meetings, trace.classes
    table.loc[0, "end"], classes[1] = 7, "z"
    with pytest.raises(AttributeError, match="immutable"):
        trace.end = 7
    assert (meetings(trace), trace.classes.to_dict()) == (MEETINGS, CLASSES)


def test_subset_takes_dates():
    hours = pd.date_range("2024-03-01", periods=4, freq="h")
    trace = th.read_trace(pd.DataFrame({"a": 1, "b": 2, "start": hours, "end": hours}))
    kept = trace.subset(start=hours[1], end=hours[2].to_datetime64())
    assert (kept.start, kept.end, len(kept.meetings)) == (1709254800, 1709258400, 2)
    with pytest.raises(TypeError, match="pandas.Timestamp"):
        trace.subset(start="2024-03-01 01:00")


@pytest.mark.parametrize("name", [None, "role"])
def test_classes_saved_from_a_series_are_read(tmp_path, name):
    pd.Series({1: "bus", 2: "car"}, name=name).to_csv(tmp_path / "classes.csv")
    contacts = pd.DataFrame({"a": [1], "b": 2, "start": 0, "end": 5})
    trace = th.read_trace(contacts, classes=tmp_path / "classes.csv")
    assert trace.classes.to_dict() == {1: "bus", 2: "car"}


def test_a_merged_class_is_one_node_that_any_of_its_members_stands_for():
    contacts = [(1, 8, 0, 10), (1, 9, 5, 20), (8, 9, 0, 90), (1, 2, 30, 31), (2, 9, 50, 55)]
    trace = trace_of(contacts, {1: "cow", 2: "cow", 7: "gate", 8: "gate", 9: "gate"})
    merged = trace.merged("gate")
    assert meetings(merged) == [(1, "gate", 0, 20), (1, 2, 30, 31), (2, "gate", 50, 55)]
    assert merged.classes.to_dict() == {1: "cow", 2: "cow", "gate": "gate"}
    assert (merged.start, merged.end) == (0, 90)
    assert meetings(merged.merged("cow")) == [("gate", "cow", 0, 20), ("gate", "cow", 50, 55)]
    # From the time 25, both cows reach the gate 9, which relays to 8 for the cow 2 alone.
    for one, delivery in (trace, 3 / 6), (merged, 1):
        result = th.replay(one, None, "cow", "gate", horizon=40, starts=[25])
        assert result.delivery == pytest.approx(delivery)


def test_merging_takes_no_other_nodes_id_and_needs_a_second_class():
    assert trace_of(MEETINGS, {1: 5, 2: 1, 30: 1}).merged(1).classes.to_dict() == {1: "5", 2: "1"}
    with pytest.raises(ValueError, match="class of every node"):
        trace_of(MEETINGS).merged("all")
    with pytest.raises(ValueError, match="name must be one of the trace's classes, 'x', 'y'"):
        trace_of(MEETINGS, CLASSES).merged("z")
