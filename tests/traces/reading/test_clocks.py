"""Wrong clocks, ``span=``, days beside times, units, and dates and numbers in local forms."""

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.reading.test_doubts import DATES, UNIX, A, B, D, T, contacts, follow, table
from tests.traces.samples import FILES, meetings

YEAR_2000 = 946_684_800


@pytest.mark.parametrize(
    ("times", "rows", "wrong"),
    [
        (UNIX, [10], YEAR_2000),
        (UNIX, [0], 0),
        (UNIX, [59], 4_102_444_800),
        (UNIX, [10, 40], [YEAR_2000, 5]),
        (UNIX, [10], UNIX[10] - 365 * 86_400),
        (UNIX, range(35, 60), YEAR_2000 + T[:25]),
    ],
)
@pytest.mark.parametrize("column", ["start", "both", "end"])
def test_a_wrong_clock_is_refused_until_a_span_drops_its_rows(write, times, rows, wrong, column):
    starts, ends, rows = times.copy(), times + D, list(rows)
    for changed in {"start": [starts], "end": [ends], "both": [starts, ends]}[column]:
        changed[rows] = wrong
    path = write(table("a,b,start,end", A, B, starts, ends))
    with pytest.raises(ValueError, match=f"line {rows[0] + 2}: a clock .* span="):
        th.read_trace(path)
    sound = np.delete(np.column_stack([A, B, times, times + D]), rows, axis=0)
    expected = th.read_trace(pd.DataFrame(sound, columns=["a", "b", "start", "end"]))
    assert meetings(trace := follow(path)[0]) == meetings(expected)
    assert (trace.start, trace.end) == (expected.start, expected.end)


def test_a_counter_that_overflows_is_a_wrong_clock_too(read):
    with pytest.raises(ValueError, match=rf"line 62: .*span=\({T[0]}, {T[-1]}\)"):
        read(table("a,b,t", A, B, T) + f"1,2,{2**32 - 1}\n")


def test_two_seasons_are_no_wrong_clock_and_a_span_confirms_a_long_pause(read):
    for years, span in (1, None), (9, (0, 3e9)):
        times = UNIX + (np.arange(60) > 35) * years * 365 * 86_400
        assert read(table("a,b,t", A, B, times), span=span).meetings.start.tolist() == [*times]


@pytest.mark.parametrize("format", FILES)
def test_a_span_cuts_contacts_drops_rows_and_may_reach_beyond_them(read, format):
    trace = read(FILES[format], span=(10, 50))
    assert (meetings(trace), trace.start, trace.end) == ([(1, 2, 10, 40)], 10, 50)
    assert trace.classes.index.tolist() == [1, 2]
    assert len(read(FILES[format], span=(10, 50), classes={1: "x", 2: "x", 30: "y"}).classes) == 3
    trace = read(FILES[format], span=(None, 900))
    assert (len(trace.meetings), trace.start, trace.end) == (3, 0, 900)


def test_a_span_may_be_dates_and_ends_a_contact_that_is_left_open(read):
    trace = read("90000 CONN 1 2 up\n", span=("1970-01-02", pd.Timestamp("1970-01-03T01:00+01:00")))
    assert (meetings(trace), trace.start) == ([(1, 2, 90_000, 172_800)], 86_400)


@pytest.mark.parametrize(
    ("span", "message"),
    [
        (5, "a start and an end"),
        ((1, 2, 3), "a start and an end"),
        (("May", 9), "a start and an end"),
        ((0, np.nan), "a start and an end"),
        ((9, 9), "end after its start"),
        ((500, 600), "holds no meeting .* from 0 to 120"),
    ],
)
def test_a_bad_span_is_refused(read, span, message):
    with pytest.raises(ValueError, match=f"span.*{message}"):
        read(FILES["table"], span=span)


DAY, SECOND = np.divmod(T, 86_400)


@pytest.mark.parametrize(
    ("name", "days", "origin"),
    [
        ("day", DAY, 0),
        ("Study_Day", DAY + 1, 1),
        ("day", pd.to_datetime(DAY + 19_000, unit="D").date, 19_000),
        ("day", 20_220_108 + DAY, 19_000),
    ],
)
def test_seconds_that_restart_each_day_are_joined_to_their_day(write, name, days, origin):
    rows = table(f"{name},start,a,b,duration", days, SECOND, A, B, D).splitlines(keepends=True)
    halves = [write("".join(rows[:30]), "1"), write("".join(rows[:1] + rows[30:]), "2")]
    times = T + 86_400 * origin
    for path in write("".join(rows)), halves:
        assert meetings(th.read_trace(path)) == contacts(times, times + D)
    path = write(table(f"{name},time,a,b", days, SECOND / 3600, A, B))
    with pytest.raises(ValueError, match="give their unit with times_in="):
        th.read_trace(path)
    assert th.read_trace(path, times_in="h").meetings.start.tolist() == pytest.approx(times)


@pytest.mark.parametrize(
    ("name", "periods", "times"),
    [
        ("day", DAY, SECOND // 60),
        ("day", DAY, SECOND * 1000),
        ("day", DAY, SECOND // 3600 * 100 + SECOND // 60 % 60),
        ("day", (DAY + 25) % 31 + 1, SECOND),
        ("weekday", DATES.day_name(), UNIX % 86_400),
        ("week", T // 604_800, T % 604_800),
        ("session", DAY, SECOND),
        ("hour", DATES.hour, DATES.date),
    ],
)
def test_other_times_that_restart_are_refused(read, name, periods, times):
    with pytest.raises(ValueError, match=rf"restart with the column '{name}'.*columns=\[None, "):
        read(text := table(f"{name},time,a,b", periods, times, A, B))
    assert len(read(text, columns=[None, "time", "a", "b"], slot=0).classes) == 8


@pytest.mark.parametrize(
    ("name", "periods"), [("day", DAY), ("hour", SECOND // 3600), ("weekday", DAY % 7)]
)
def test_a_period_beside_one_running_clock_is_left_alone(read, name, periods):
    assert meetings(read(table(f"{name},time,a,b", periods, T, A, B))) == contacts(T, T)


@pytest.mark.parametrize(
    ("header", "starts", "lengths", "options", "remedy"),
    [
        ("start,duration", UNIX * 1000, D, {}, {"times_in": "ms", "durations_in": "s"}),
        ("start,duration", UNIX * 1000, D, {"times_in": "ms"}, {"durations_in": "s"}),
        ("start_ms,duration", UNIX * 1000, D, {}, {"durations_in": "s"}),
        ("start,duration_s", UNIX * 10**6, D, {}, {"times_in": "us"}),
        ("start,duration", UNIX * 1000, D, {"durations_in": "s"}, {"times_in": "ms"}),
        ("start,duration", DATES, D * 1000, {}, {"durations_in": "ms"}),
        ("start,duration", DATES, D / 86_400, {}, {"durations_in": "d"}),
        ("time,minutes", DATES, D / 60, {}, {"columns": {"duration": "minutes"}}),
        ("time,Dauer (h)", DATES, D / 3600, {}, {"columns": {"duration": 3}}),
    ],
)
def test_lengths_in_doubt_are_refused(read, header, starts, lengths, options, remedy):
    with pytest.raises(ValueError, match=f"{next(iter(remedy))}="):
        read(text := table(f"a,b,{header}", A, B, starts, lengths), **options)
    found = meetings(read(text, **options | remedy))
    np.testing.assert_allclose(found, contacts(UNIX, UNIX + D), rtol=0, atol=1e-5)


def test_a_slot_in_seconds_is_not_taken_for_milliseconds(write):
    trace, said = follow(write("1700000020000 1 2\n1700000040000 1 2\n"))
    assert ("unlike the lengths" in said, meetings(trace)) == (True, [(1, 2, 1.7e9, 1.7e9 + 40)])


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S",
        "%y-%m-%d %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%dT%H:%M:%S.%fUTC",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y-%m-%d %H:%M:%S GMT+00:00",
        "%d %b %Y %H:%M:%S GMT",
        "%Y-%m-%d,%H:%M:%S UTC",
    ],
)
def test_short_years_and_the_name_of_utc(read, form):
    header = "date,time,a,b" if "," in form else "time,a,b"
    assert meetings(read(table(header, DATES.strftime(form), A, B))) == contacts(UNIX, UNIX)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/05/24 10:00", "13/05/24 11:00"], "the year"),
        (["11/03/24 10:00", "12/03/24 11:00"], "the year"),
        (["2024-05-01 10:00 CET", "2024-05-01 11:00 CET"], "time zone"),
        (["20", "980", "1.020", "2.500"], "thousands"),
        (["2.500", "20", "1.021"], "thousands"),
        (["0", "1.020", "2.500"], "thousands"),
        (["980", "1.000", "2.000"], "thousands"),
        ([*range(7, 999, 4), "1.021"], "thousands"),
    ],
)
def test_cells_with_two_readings_are_refused(read, cells, message):
    with pytest.raises(ValueError, match=rf"line \d+: .*{message}"):
        read("a,b,time\n" + "".join(f"1,2,{cell}\n" for cell in cells), slot=0)


@pytest.mark.parametrize("cells", ["980.000 1.020", "980 1.020 2.5", "980 0.125", "1 1.125 12"])
def test_decimals_that_cannot_be_thousands_are_read(read, cells):
    trace = read("a,b,time\n" + "".join(f"1,2,{cell}\n" for cell in cells.split()))
    assert trace.meetings.start.tolist() == sorted(map(float, cells.split()))
