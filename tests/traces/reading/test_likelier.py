"""Valid files that only resemble a doubtful one are read, and the doubtful ones are refused."""

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.reading.test_doubts import DATES, EAST, NORTH, STOPS, UNIX, A, B, D, T
from tests.traces.reading.test_doubts import contacts as expected
from tests.traces.samples import meetings

DAY, SECOND = np.divmod(T, 86_400)
ROWS = np.arange(60)


def read_frame(a=A, b=B, **columns):
    return th.read_trace(pd.DataFrame({"a": a, "b": b, **columns}))


@pytest.mark.parametrize(
    ("b", "times"),
    [
        (2, 3600 * ROWS),
        (2, 86_400 * (ROWS // 10) + 1800 * (ROWS % 10)),
        (2 + ROWS % 4, UNIX[0] + 86_400 * (ROWS // 4) + 600 * (ROWS % 4)),
        (2 + A % 3, 10 * ROWS),
    ],
    ids=["hourly", "by day only", "a daily round", "at random on a grid"],
)
def test_a_timetable_is_no_scan(b, times):
    assert read_frame(1, b, time=times).meetings.start.tolist() == [*times]


@pytest.mark.parametrize("period", [20, 300, 20_000])
def test_scans_that_never_pause_are_still_in_doubt(period):
    with pytest.raises(ValueError, match=f"slot={period} "):
        read_frame(1, 2, time=period * ROWS)


@pytest.mark.parametrize(
    ("starts", "lengths"),
    [
        (UNIX[0] + 400_000 * ROWS, 100_000 + D),
        (UNIX[0] + 10**7 * ROWS[:2], np.array([48, 30]) * 3600),
        (UNIX, (D // 4 + 1) / 1000),
    ],
    ids=["days", "whole hours", "milliseconds"],
)
def test_contacts_may_be_long_or_short(starts, lengths):
    found = read_frame(1, 2, start=starts, duration=lengths).meetings
    assert found.end.tolist() == [*(starts + lengths)]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"start": UNIX, "duration": 90_000}, "durations_in='ms'"),
        ({"start": UNIX, "duration": D / 86_400}, "durations_in='d'"),
        ({"start": 40_587 + UNIX / 86_400, "duration": D}, "outlast the trace.*times_in='d'"),
        ({"start": T, "end_ms": 1000 * (T + D)}, "ends are in ms"),
        ({"start": UNIX, "end": 1000 * (UNIX + D)}, "in different units"),
        ({"time": T, "contact_time": D}, "'contact_time' may be a duration"),
        ({"time": T, "duracion": D}, "'duracion' may be a duration"),
        ({"time": T, "Time in range": D}, "'Time in range' may be a duration"),
        ({"time": SECOND, "jour": DAY}, "restart with the column 'jour'"),
        ({"time": 9, "day": ROWS}, "restart with the column 'day'"),
        ({"time": np.where(ROWS % 2, UNIX, ROWS)}, "row 0: a clock may have been wrong"),
        ({"time": np.where(ROWS < 40, ROWS, UNIX)}, rf"span=\({UNIX[40]}, "),
        ({"time": np.r_[UNIX[0] - 60 * 86_400, UNIX[1:]]}, "row 0: a clock"),
        ({"time": T, "in_range": D % 2, "a": 1, "b": 2}, "open and close contacts"),
        ({"time": T, "a": "tag 1", "b": np.where(A % 2, "Ash", "Ash\u200b")}, "may be one node"),
        ({"time": T, "a": "Ash", "b": np.where(A % 2, "tag 1", "tag1")}, "may be one node"),
    ],
)
def test_a_reading_in_doubt_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        read_frame(**columns)


def test_a_bus_does_not_meet_its_destination():
    rows = {"source": A, "destination": STOPS, "time": T, "lat": NORTH, "lon": EAST}
    with pytest.raises(ValueError, match="positions of nodes"):
        th.read_trace(pd.DataFrame(rows))


@pytest.mark.parametrize(
    "spare", [{"indoor": D % 2}, {"timeslot": T // 3600}, {"day": DAY}, {"battery": D % 100}]
)
def test_other_columns_are_passed_over_in_rows_of_any_order(spare):
    frame = pd.DataFrame({"a": A, "b": B, "time": T} | spare)
    assert meetings(th.read_trace(frame)) == expected(T, T)
    assert len(th.read_trace(frame.iloc[[50, 20, 3]]).meetings) == 3


@pytest.mark.parametrize(
    ("a", "b"),
    [("aAb", "Aba"), ([1, 2, 3], [2, 3, "sink"]), (["1-11", "x", "x"], ["x", "y", "11-1"])],
)
def test_ids_that_are_clearly_nodes_are_kept(a, b):
    assert {*read_frame([*a], [*b], time=[1, 5, 20]).classes.index} == {*a, *b}


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d%H%M%S",
        "%Y-%m-%d %H:%M:%S (utc)",
        "%Y-%m-%d %H:%M:%S Etc/UTC",
        "%m/%d/%Y, %I:%M:%S %p",
        "%d/%m/%Y %H:%M:%S +00:00",
    ],
)
def test_dates_as_programs_write_them(write, form):
    text = pd.DataFrame({"a": A, "b": B, "time": DATES.strftime(form)}).to_csv(index=False)
    assert meetings(th.read_trace(write(text))) == expected(UNIX, UNIX)
