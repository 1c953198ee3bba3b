"""A doubtful reading gets a message, and the remedy that the message proposes works."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import DATA, FILES, meetings, trace_of

OPTION = r"(\w+)=(\(.*?\)|\[.*?\]|\{.*?\}|'.*?'|[\d.]*\d)"
RNG = np.random.default_rng(0)
A, B = RNG.permuted([range(1, 9)] * 60, axis=1).T[:2]
T, D = np.sort(RNG.choice(10**6, 60, replace=False)), RNG.integers(1, 300, 60)
UNIX = T + 1_710_000_000
DATES, END_DATES = (pd.to_datetime(times, unit="s") for times in (UNIX, UNIX + D))
ABT, TAB, ABSE = ("a", "b", "time"), ("time", "a", "b"), ("a", "b", "start", "end")


def table(header, *columns, separator=","):
    rows = [header.split(","), *zip(*columns, strict=True)][not header :]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def contacts(starts, ends):
    return meetings(trace_of(np.column_stack([A, B, starts, ends])))


def follow(path, answer=None, **options):
    """Pass the first remedy of each message until there is none; give the trace and messages.

    With an ``answer``, a message must ask for the columns and propose none.
    """
    said = []
    for _ in range(4):
        try:
            with warnings.catch_warnings(action="error"):
                trace = th.read_trace(path, **options)
            assert answer is None, "nothing was asked"
            return trace, "\n".join(said)
        except (ValueError, UserWarning) as doubt:
            said.append(str(doubt))
        if answer:
            assert "columns=" in said[-1]
            assert not re.search(r"pass (columns|format)=\S", said[-1])
            options, answer = options | {"columns": answer, "format": "table"}, None
            continue
        remedy = re.split(r",? or ", re.split("[;,] pass ", said[-1])[1])[0]
        options |= {name: ast.literal_eval(value) for name, value in re.findall(OPTION, remedy)}
        if "no slot" in remedy:
            del options["slot"]
    pytest.fail(f"the remedies lead nowhere: {said}")


@pytest.mark.parametrize(
    ("name", "options", "message", "expected"),
    [
        ("quoted_hash.csv", {}, "^$", (5, 4, 0, 22)),
        ("unit_in_header.csv", {}, "^$", (3, 3, 0, 2257)),
        ("date_and_time.csv", {}, "^$", (5, 3, 1709542800, 1709542800 + 31 * 3600)),
        ("header_ignored.csv", {}, "'time' among .*'day'.*: 'contact_time'", (3, 4, -20, 220)),
        ("sentinel_ids.csv", {}, r"negative ids \[-1, -2\]", (2, 4, 0, 1500)),
        (
            "slot_skips_guard.txt",
            {"slot": 1, "answer": ABT},
            "8 nodes",
            (5, 4, 1700000016, 1700007129),
        ),
        (
            "ijt.edges",
            {"format": "sociopatterns", "answer": ABT, "slot": 20},
            "row is",
            (5, 4, 0, 280),
        ),
        ("haggle_outsiders.dat", {}, "only 3 of its 7 nodes record", (4, 3, 100, 1100)),
        ("milliseconds.csv", {}, "Unix milliseconds", (5, 4, 1700000000, 1700020050)),
        ("excel_serial_duration.csv", {}, "spreadsheet", (5, 3, 1709629200, 1709920830)),
    ],
)
def test_each_sample_ends_right(name, options, message, expected):
    trace, said = follow(DATA / name, **options)
    assert re.search(message, said)
    assert (len(trace.meetings), len(trace.classes), trace.start, trace.end) == expected


INSTANTS = {
    "a b time": (table("", A, B, T), {}, "not 20 apart"),
    "by slot": (table("", A, B, T), {"slot": 1e-9}, "68 nodes, and times that look like ids"),
    "by columns": (table("", T, A, B), {"columns": ["a", "b", "time"]}, "look like ids"),
    "wrong header": (table("time,a,b", A, B, T), {}, "look like ids"),
    "names": (table("", [f"{a}" for a in A], B, ["x"] * 60, T), {}, "fit no known format"),
    "commented": (table("# stamp,me,you", T, A, B, separator=";"), {}, "headed .'stamp'"),
    "row numbers": (table("row,rssi,when,p,q", range(60), -D, T, A, B), {}, "first row is .'0'"),
    "apart": (table("h1,m1,h2,m2,t", A % 2, A, B % 2, B, T), {}, "headed .'h1'"),
    "named time": (table("row,rssi,when,a,b", range(60), -D, T, A, B), {}, "'time': 'when'"),
    "two names": (table("a,b,sent_at,seen_at", A, B, T - 9, T), {}, "no column for 'time'"),
    "a sum": (table("a,b,total_time,x", A, B, D, T), {"slot": 0}, "no column for 'time'"),
    "a counter": (table(",a,b,x", range(60), A, B, T), {}, "no column for 'time'"),
    "rivals": (table("a,b,time,t", A, B, T // 60 * 60, T), {}, "could each be"),
    "long list": (table("", A, B, T), {"columns": ["a", "b", None, "time"]}, "in their order"),
}
SPANS = {
    "haggle": (table("", A, B, T, T + D), {}, "say which with format="),
    "times first": (table("", T, T + D, A, B), {"format": "haggle"}, "end before they"),
    "no end": (table("", A, B, T, D), {"format": "haggle"}, "end before they start"),
    "no weight": (table("", A, B, T, D), {"format": "konect"}, "look like counts"),
    "short list": (table("", A, B, T, T + D), {"columns": ["a", "b", "time"]}, "column 3 may be"),
    "length": (table("a,b,time,gender,len", A, B, T, A % 2, D), {}, "column 'len' may be"),
    "with a slot": (table("a,b,time,len", A, B, T, D), {"slot": 1}, "column 'len' may be"),
    "seconds": (table("a,b,time,talk_s", A, B, T, D), {}, "column 'talk_s' may be"),
    "unnamed end": (table("a,b,time,bis", A, B, T, T + D), {}, "column 'bis' may be"),
    "false end": (table("a,b,start,end,duration", A, B, T, T, D), {}, "column 'duration' may"),
    "sent later": (table("a,b,uploaded,t_first,t_last", A, B, T + 999, T, T + D), {}, "'t_first'"),
    "minutes": (table("a,b,time,Duration (min)", A, B, T, D / 60), {}, "or ends are in min"),
}
DATED = {
    "milliseconds": (table("a,b,time,duration", A, B, UNIX * 1000, D * 1000), {}, "ms' and dur"),
    "two units": (table("a,b,time,duration", A, B, UNIX * 1000, D), {}, "durations_in='s'"),
    "nanoseconds": (table("a,b,start,end", A, B, UNIX * 10**9, (UNIX + D) * 10**9), {}, "nanos"),
    "serial": (table("a,b,start,duration", A, B, 25569 + UNIX / 86400, D / 86400), {}, "_in='d'"),
    "half told": (
        table("a,b,start,duration", A, B, 25569 + UNIX / 86400, D),
        {"times_in": "spreadsheet"},
        "need a unit too",
    ),
    "weight": (table("", A, B, UNIX, D), {"columns": ["a", "b", None, "time"]}, "like counts"),
    "day and clock": (table("a,b,day,at,len", A, B, DATES.date, DATES.time, D), {}, "no column"),
}
# The cases in which no name says what a column holds.
ANSWERS = {
    **dict.fromkeys(["a b time", "by slot", "long list"], ABT),
    **dict.fromkeys(["by columns", "commented"], TAB),
    **dict.fromkeys(["haggle", "short list", "unnamed end"], ABSE),
    **dict.fromkeys(["no end", "no weight", "weight", "seconds"], (*ABSE[:3], "duration")),
    **{case: {"a": 0, "b": 1, "time": 3} for case in ("names", "rivals", "two names", "a sum")},
    "wrong header": {"a": 0, "b": 1, "time": 2},
    "row numbers": {"a": "p", "b": "q", "time": "when"},
    "apart": {"a": "m1", "b": "m2"},
    "a counter": {"time": "x"},
    "times first": ["start", "end", "a", "b"],
}


@pytest.mark.parametrize("case", [*INSTANTS, *SPANS, *DATED])
def test_the_remedy_gives_the_true_meetings(write, case):
    text, options, message = (INSTANTS | SPANS | DATED)[case]
    trace, said = follow(write(text), ANSWERS.get(case), **options)
    assert re.search(message, said)
    starts = UNIX if case in DATED else T
    expected = contacts(starts, starts if case in INSTANTS else starts + D)
    np.testing.assert_allclose(meetings(trace), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "source",
    [
        table("a,b,startTime_ms,durationSec", A, B, UNIX * 1000, D),
        table("a,b,time,duration [ms]", A, B, UNIX, D * 1000),
        table("a,b,start (UTC),duration in minutes", A, B, DATES, D / 60),
        table("a,b,time,duration", A, B, DATES, pd.to_datetime(D, unit="s").time),
        table("a,b,date,time,duration", A, B, DATES.date, DATES.time, D, separator=" "),
        table("Time,Date,a,b,duration", DATES.strftime("%I:%M:%S %p"), DATES.date, A, B, D),
        table("a,b,date,clock,duration", A, B, DATES.strftime("%d.%m.%Y"), DATES.time, D),
        table(
            "a,b,start_time,start_date,end_time,end_date",
            *(A, B, DATES.time, DATES.date, END_DATES.time, END_DATES.date),
        ),
        {"date": DATES.normalize(), "time": DATES - DATES.normalize(), "duration": D},
        {"date": DATES.date, "time": DATES.time, "duration": D},
    ],
    ids=lambda source: str(source)[:40],
)
def test_units_in_headers_and_dates_beside_clocks_need_no_remedy(write, source):
    path = write(source) if isinstance(source, str) else pd.DataFrame({"a": A, "b": B} | source)
    trace = th.read_trace(path, times_in="ms" if "Time_ms" in source else None)
    np.testing.assert_allclose(meetings(trace), contacts(UNIX, UNIX + D), rtol=0, atol=1e-5)


def test_a_unit_in_the_header_is_kept_until_seconds_are_asked_for(read):
    text = "a,b,start_min,duration_s\n1,2,10,30\n"
    assert meetings(read(text)) == [(1, 2, 10, 10.5)]
    assert meetings(read(text, durations_in="s")) == [(1, 2, 600, 630)]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_python_floats_are_numbers(dtype):
    frame = pd.DataFrame({"a": 1, "b": [2, 3], "time": pd.Series([1.125, 2], dtype=dtype)})
    assert th.read_trace(frame).meetings.start.tolist() == [1.125, 2]


def test_other_remedies_that_a_message_offers(write):
    assert len(th.read_trace(DATA / "haggle_outsiders.dat", keep="all").classes) == 7
    assert len(th.read_trace(DATA / "sentinel_ids.csv", keep="all").classes) == 6
    assert meetings(th.read_trace(write(SPANS["length"][0]), slot=0)) == contacts(T, T)


def test_outside_devices_are_found_by_any_route_and_need_no_class():
    options = {"columns": ["a", "b", "start", "end"], "classes": {1: "x", 2: "x", 3: "y"}}
    trace, said = follow(DATA / "haggle_outsiders.dat", **options)
    assert "only 3 of its 7" in said
    assert trace.classes.to_dict() == options["classes"]


POINTS = "960 1 2\n980 1 2\n1.000 1 3\n1.020 1 3\n1.040 2 3\n"
PLAN = (DATA / "contact_plan.ionrc").read_text()


@pytest.mark.parametrize(
    ("text", "options", "message", "edit", "count"),
    [
        (POINTS, {}, "line 3: the mark in '1.000'", (r"\.", ""), 3),
        (POINTS, {"format": "sociopatterns"}, "or thousands", (r"\.", ""), 3),
        ("t,a,b\n7,1,2\n1.013,1,3\n1.950,2,3\n", {}, "or thousands", (r"\.", ""), 3),
        ("980 1 2\n1000 1 2\n1.020 1 2\n1040 1 2\n1060 1 2\n", {}, "'1.020' could", (r"\.", ""), 1),
        ("a;b;t\n1;2;1,250\n", {}, "write 1250 or 1.25", (",", ""), 1),
        ("a,b,t\n1,2,01/02/2024\n", {}, "as 2024-05-31", ("01/02/2024", "2024-02-01"), 1),
        ("1 CONN g11 w11 up\n2 CONN 11 w11 up\n", {}, "write its name", (" 11", " g11"), 1),
        ("0\t1\t2\n1\t2\t3\n2\t3\t1\n3\t1\t4\n", {}, "add a header", ("^", "t\ta\tb\n"), 4),
        ("% bip\n1 1 1 20\n1 2 1 40\n", {}, "renumber", (r" bip|(?<=\n1 )", "9"), 2),
        (
            "a,b,day,t\n1,2,1,70\n1,3,2,50\n",
            {},
            "add that column to the times",
            (",50", ",86450"),
            2,
        ),
        ("a,b,time,class_a\n1,2,3,x\n", {}, "rename the one", ("class_a", "job"), 1),
    ],
)
def test_a_remedy_that_is_an_edit_of_the_file(read, text, options, message, edit, count):
    with pytest.raises((ValueError, UserWarning), match=message):
        read(text, **options)
    assert len(read(re.sub(*edit, text), **options).meetings) == count


@pytest.mark.parametrize("columns", [None, [None, None, "start", "end", "a", "b"]])
def test_a_contact_plan_is_refused_as_a_schedule(read, columns):
    with pytest.raises(ValueError, match="contact plan of ION: a schedule"):
        read(f"1 71 ''\nm production 1000\n{PLAN}", columns=columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times_in": "ms"}, "is for numbers, not dates; leave it out"),
        ({"durations_in": "ms"}, "needs a column of durations; leave it out"),
        ({"times_in": "sec"}, "times_in must be one of"),
        ({"keep": "recorder"}, "did you mean 'recorders'"),
        ({"class_column": "job"}, "needs a file"),
    ],
)
def test_an_option_with_no_use_is_refused(read, options, message):
    text = "a,b,time\n1,2,1970-01-02\n"
    with pytest.raises(ValueError, match=message):
        read(text, **options)
    assert meetings(read(text)) == [(1, 2, 86400, 86400)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((DATA / "classes_nodes.csv").read_text(), "class_column='female'"),
        ("0 ann 0\n1 bob 1\n2 cy 0\n3 di 1\n", "class_column=2"),
        ("who,badge,sex\nann,0,0\nbob,1,1\ncy,2,0\ndi,3,1\n", "class_column='sex'"),
        ("badge,site,sex\n0,x,0\n1,x,1\n2,x,0\n3,x,1\n", "class_column='sex'"),
    ],
)
def test_the_column_of_the_classes_is_asked_for(write, text, message):
    trace, said = follow(DATA / "classes_edges.csv", classes=write(text))
    assert message in said
    assert trace.classes.tolist() == ["0", "1", "0", "1"]


def test_a_stray_time_is_off_the_grid_but_a_shifted_grid_is_not(read, write):
    trace, said = follow(write("".join(f"{t} 1 2\n" for t in (20, 40, 60, 80, 100, 103, 140))))
    assert "such as 103, are not whole slots" in said
    assert meetings(trace) == [(1, 2, 0, 103), (1, 2, 120, 140)]
    assert len(read("1.5 1 2\n21.5 1 2\n").meetings) == 1


@pytest.mark.parametrize(
    "text",
    ["% sym\n1 2 1\n1 3 1\n2 3 1\n", "a,b,at\n1,2,9:00\n", "a,b,date,time\n1,2,45000,9:00\n"],
)
def test_no_column_is_proposed_where_none_holds_whole_times(read, text):
    with pytest.raises(ValueError, match="Say what the columns hold"):
        read(text)


def test_a_class_for_each_node_gets_a_warning(read):
    with pytest.warns(UserWarning, match="a class of its own"):
        read("20 1 2 ann bob\n40 3 4 cy di\n")


@pytest.mark.parametrize("format", FILES)
def test_several_files_read_as_one(write, format):
    lines = FILES[format].splitlines(keepends=True)
    top = int(not lines[0][0].isdigit())
    parts = [write("".join(lines[: top + 1]), "1"), write("".join(lines[:top] + lines[top + 1 :]))]
    assert meetings(th.read_trace(parts)) == meetings(th.read_trace(write(FILES[format], "all")))


def test_several_files_must_agree_and_name_their_own_lines(write):
    monday = write("a,b,time\n1,2,5\n1,3,900\n", "monday")
    with pytest.raises(ValueError, match="tuesday, line 3: cannot read the time"):
        th.read_trace([monday, write("b,a,time\n1,2,1000\n1,3,?\n", "tuesday")])
    with pytest.raises(ValueError, match="monday is table .* but .*tuesday is haggle"):
        th.read_trace([monday, write(FILES["haggle"], "tuesday")])
    both = [monday, write("a,b,time\n1,2,7\n2,3,800\n", "tuesday")]
    with pytest.raises(ValueError, match=r"cover the same times.*span=\(5, 900\)"):
        th.read_trace(both)
    assert len(th.read_trace(both, span=(5, 900)).meetings) == 4
    assert len(th.read_trace([monday, write("a,b,time\n2,1,7\n2,3,800\n", "2")]).meetings) == 4


NORTH, EAST = (48.1 + RNG.normal(0, 0.01, 60)).round(5), (11.5 + RNG.normal(0, 0.01, 60)).round(5)
STOPS = np.array(["Harbour", "North"])[B % 2]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("", NORTH, EAST, A % 2, UNIX, separator=" "), {}),
        (table("", NORTH, EAST, A % 2, UNIX, separator=" "), {"format": "konect"}),
        (table("", EAST, NORTH, A % 2, UNIX), {"columns": ["a", "b", None, "time"]}),
        (table("", A, DATES, EAST, NORTH), {}),
        (table("", A, UNIX, EAST, NORTH), {"format": "haggle"}),
        (table("", 20 * T, NORTH, EAST), {}),
        (table("time,node,x,y", T, A, D, D[::-1]), {}),
        (table("bus,timestamp,latitude,longitude,destination", A, DATES, NORTH, EAST, STOPS), {}),
        (table("bus,time,gps_lat,gps_lng,to", A, DATES, NORTH, EAST, STOPS), {"columns": {"a": 0}}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_positions_are_refused(read, text, options):
    with pytest.raises(ValueError, match="positions of nodes"):
        read(text, **options)


def test_contacts_may_say_where_they_were(read):
    for header, columns in ("a,b", None), ("tag,reader", {"a": "tag", "b": "reader"}):
        text = table(f"{header},time,lat,lon", A, B + 10, T, NORTH, EAST)
        assert len(read(text, columns=columns).meetings) == 60
    with pytest.raises(ValueError, match="Say what the columns hold"):
        read(table("tag,other,time,lat,lon", A, B, T, NORTH, EAST))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("EU,NA,1\nEU,SA,7", "'NA' could be a node"),
        ("Kim Lee,Nan,1\nNan,Jo,7\nJo,Kim Lee,9", "'Nan' could be a node"),
        ("ash,elm,1\nTotal,,900", "'Total' has no partner"),
    ],
)
def test_a_missing_partner_in_doubt_is_refused(read, rows, message):
    with pytest.raises(ValueError, match=f"{message}.*missing="):
        read(f"a,b,time\n{rows}\n")
