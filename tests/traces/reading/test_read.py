"""Files as people save them, and files that are broken."""

import gzip
import re
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import twohop_control as th
from tests.traces.samples import FILES, MEETINGS, meetings
from twohop_control._base import sizes
from twohop_control._files import delimited


def cells(text, before="", after="", separator=" "):
    return "".join(
        (line if line[0] == "%" else separator.join(before + c + after for c in line.split()))
        + "\n"
        for line in text.splitlines()
    )


def reversed_rows(text):
    lines = text.splitlines()
    top = int(not lines[0][0].isdigit())
    return "\n".join(lines[:top] + lines[top:][::-1])


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "title in JSON": lambda text: '{"site": "barn, 2", "time": [1, 2]}\n{"a": 1}\n' + text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "commas": lambda text: cells(text, separator=","),
    "semicolons": lambda text: "sep=;\n" + cells(text, separator=";"),
    "tabs": lambda text: cells(text, separator="\t"),
    "quotes": lambda text: cells(text, '"', '"', ","),
    "padding": lambda text: cells(text, " ", "  ", ","),
    "aligned": lambda text: cells(text, "  ", "\t"),
    "trailing separators": lambda text: cells(text, after=",", separator="") + ",,,,\n",
    "title": lambda text: "Ward 3, contacts\nExported 2024-05-01\n\n" + text,
    "title with column names": lambda text: "Contacts from Monday to Friday\n" + text,
    "title over commas": lambda text: "Contacts\nExported,2024-05-01\n" + cells(text, "", "", ","),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n \t\n"),
    "exponents": lambda text: re.sub(r"\d+", lambda number: f"{int(number[0]):.8e}", text),
    "unsorted": reversed_rows,
}


@pytest.mark.parametrize("format", FILES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_same_meetings(read, format, form):
    trace = read(FORMS[form](FILES[format]))
    assert (trace.format, meetings(trace)) == (format, MEETINGS)


@pytest.mark.parametrize(
    "row",
    [
        "1,2,2024-05-13T10:00:00,2024-05-13T10:01:30.5",
        "1 2 2024-05-13 10:00 2024-05-13 10:01:30.5",
        "1,2,2024-05-13T12:00:00+02:00,2024-05-13T10:01:30.5Z",
        "1,2,2024/05/13 10:00:00,2024/05/13 10:01:30.5",
        "1,2,13/05/2024 10:00,13/05/2024 10:01:30.5",
        "1,2,5/13/2024 10:00 AM,5/13/2024 10:01:30.5",
        "1,2,13 May 2024 10:00,13 May 2024 10:01:30.5",
        "1;2;1715594400;1715594490,5",
        "1;2;1.715.594.400;1.715.594.490,5",
        "1;2;1\xa0715\xa0594\xa0400;1715594490.500",
        '1,2,"1,715,594,400","1,715,594,490.5"',
    ],
)
def test_dates_are_unix_seconds_and_numbers_may_be_local(read, row):
    ten = (54 * 365 + 13 + 133) * 86400 + 10 * 3600  # years, their leap days, days of 2024
    assert meetings(read(row, columns=["a", "b", "start", "end"])) == [(1, 2, ten, ten + 90.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("\n# nothing\n", "is empty"),
        ("a,b,start,end\n", "is empty"),
        ("20 1 2\n\n# note\n40 1", "line 4: fewer cells"),
        ("20 1 2 X Y\n40 1 2 X Y\n60 1 2", "line 3: fewer cells"),
        ("1 2 0 5 1 0\n1 2 7 80 2 2\n1 2 90 95", "line 3: fewer cells"),
        ("a,b,start,end,note\n1,2,3,4,x\n1,2,5,6", "line 3: fewer cells"),
        ("a b note time x\n1 2 3 4 5\n1 2 4 5\n1 2 3 4 5\n", "line 3: fewer cells"),
        ("a,b,start,end\n1,2,3,4\n1,2,5,\n1,2,7,8\n", "line 3: no end"),
        (",1,2\n40,1,2\n60,1,2\n", "line 1: no time"),
        ("20 1 2\n40 1 2 7\n60 1 2\n", "line 2: more than the 3 cells"),
        ("20 1 2\n" * 300 + "40 1 2 7 7 7 7\n", "line 301: more than the 3 cells"),
        ("2o 1 2\n40 1 2\n60 1 2\n", "line 1: cannot read the time '2o'"),
        ("20 1 2\n40 1 2x\n", "line 2: the node id '2x' is not a whole number"),
        ("20 1 2\ninf 1 2\n60 1 2\n", "line 2: cannot read the time"),
        ("a,b,time\n1,2,3\n#REF!,2,4\n", "line 3: '#REF!' in column 'a' is not a node id"),
        ("a,b,time\n1,1.23457E+11,3\n", "line 2: '1.23457E+11' in column 'b' is not a node id"),
        ("a,b,time\n1,#2,3\n#2,1,4\n", "line 2: '#2' in column 'b' is not a node id"),
        ('a,b,time\n1,2,3\n"1,2,4\n1,2,5\n', "line 3: an unclosed quote"),
        ('a,b,time,note\n1,2,3,"x\ny"\n1,2,?,z\n', "line 4: cannot read the time"),
        ("a,b,start,end\n1,2,3,4\n1,2,9,8\n", "line 3: the contact ends before its start"),
        ("a,b,start,duration\n1,2,3,-1\n", "line 2: the contact ends before its start"),
        ("1 CONN 1 2 up\n2 CONN 1 2 do", "line 2: 'do' in column 'state'"),
        ("1 CONN 1 2 up\n2 CONN 1 2", "line 2: no known state"),
        ("1 CONN 1 2 up\n2 C", "line 2: too few cells"),
        ("1 CONN 1 2 up\n2 CNON 1 2 down\n", "line 2: 'CNON' in column 'event'"),
        ("a,b,date,time\n1,2,2024-05-01,9:00\n1,2,2024-05-01,25:00\n", "line 3: cannot read the"),
        ("1 C M1 1 2 100\n", "holds no meeting"),
        ("a,b,time\n1,2,01/02/2024 10:00\n1,2,03/02/2024 10:00\n", "line 2: the day and the month"),
        ("a,b,time\n1,2,2024-05-01 10:00Z\n1,2,2024-05-01 11:00\n", "line 3: some dates have a"),
        ("a,b,time\n1,2,2024-05-01\n1,2,2024-05-01\n1,2,now\n", "line 4: cannot read the time"),
        ("a,b,time\n1,2,2024-05-01\n1,2,2024-02-31\n", "line 3: cannot read the time"),
        ("a;b;time\n1;2;980\n1;2;1,250\n", "line 3: the mark in '1,250' could separate"),
        ("a;b;time\n1;2;980\n1;2;1.250\n", "line 3: the mark in '1.250' could separate"),
        ("a,b,start,end\n1,2,5,2024-05-01\n", "line 2: cannot read the end"),
        ("a,b,start\n1,2,3\n", "no column for 'end'"),
        ("x,y,z,w\n1,2,3,4\n", "no column for 'a', 'b', 'start', 'end' among"),
        ("a,b,time,t\n1,2,3,4\n", "'time' and 't' could each be"),
        ("ann bob 3\nann cy 4\n", "fit no known format"),
        ("20 1 2 X Y\n40 3 1 X Y\n", "line 2: node 1 is of class 'Y' here and 'X' before"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_broken_file_is_refused_with_the_place_and_the_cause(read, text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"format": "konnect"}, ValueError, "did you mean 'konect'"),
        ({"columns": "a b"}, TypeError, "columns must be a list"),
        ({"columns": {"from": "a"}}, ValueError, "a key of columns must be one of"),
        ({"columns": {"start": "strat"}}, ValueError, "did you mean 'start'"),
        ({"columns": {"a": 0, "b": 0}}, ValueError, "a column of its own"),
        ({"columns": ["start", "end", "a", "b"]}, ValueError, "in their order"),
        ({"columns": ["a", "b"], "format": "one"}, ValueError, "fixed columns"),
        ({"slot": 20}, ValueError, "slot=20 is for rows with one time"),
        ({"encoding": "klingon"}, ValueError, "not an encoding"),
        ({"classes": ["x"]}, TypeError, "classes must be a path, a mapping"),
        ({"classes": lambda node: None}, ValueError, "gave None for the node 1"),
        ({"classes": lambda node: node[0]}, TypeError, "classes= was called with the node 1"),
        ({"missing": 0.5}, TypeError, "missing must list ids"),
        ({"columns": ["a", "b", "state", "end"]}, ValueError, "leave out 'end'"),
        ({"classes": {1: "x"}}, ValueError, r"no class to 2 of the trace's nodes, \[2, 30\]"),
        ({"classes": {1: "x", 2: None, 30: "x"}}, ValueError, "entry 2: no class"),
    ],
)
def test_bad_options_are_refused(read, options, error, message):
    with pytest.raises(error, match=message):
        read(FILES["table"], **options)


def test_the_size_limit_holds_while_unpacking(write, monkeypatch):
    monkeypatch.setattr(sizes, "FILE_BYTES", sizes.Limit(1_500_000))
    with pytest.raises(ValueError, match="2,097,152 or more bytes .* past the limit"):
        th.read_trace(write(gzip.compress(b"20 1 2\n" * 1_000_000, compresslevel=1), "t.gz"))


def test_a_list_may_name_a_date_and_its_clock(read):
    for columns in (["date", "time", "a", "b"], ["time", None, "a", "b"]):
        assert meetings(read("1970-01-02,00:01:00,1,2\n", columns=columns))[0][2] == 86460


@pytest.mark.parametrize("twin", ["TAG 1", "tag_1", "tag  1", "tag 1.", "ｔａｇ 1"])
def test_names_that_look_alike_are_refused_until_they_are_confirmed(read, twin):
    with pytest.raises(ValueError, match="may be one node; .*keep='all'"):
        read(text := f"a,b,time\ntag 1,Bob,1\n{twin},Bob,5\n")
    assert len(read(text, keep="all").classes) == 3
    with pytest.raises(ValueError, match="may be one class; .*classes= as a function"):
        read(text := f"20,1,2,tag 1,{twin}\n")
    assert read(text, classes={1: "tag 1", 2: twin}.get).classes.nunique() == 2


@pytest.mark.parametrize("row", ["x 1 2", "20 1 12e3", "20 1", "20 1 2 3", "20 1 2 3 4 5 6"])
@pytest.mark.parametrize("line", [256, 257, 258])
def test_a_damaged_row_is_found_at_the_seam_of_two_chunks(read, monkeypatch, row, line):
    monkeypatch.setattr(delimited, "_CHUNK_ROWS", 256)
    with pytest.raises(ValueError, match=f"line {line}: "):
        read("20 1 2\n" * (line - 1) + f"{row}\n40 1 2\n")


@pytest.mark.parametrize("remark", [" ", "\t", "\xa0", "# note", '# a "note', " % x", '""'])
def test_the_row_after_a_remark_is_kept(read, remark):
    assert len(read(f"20 1 2\n{remark}\n40 2 3\n100 1 3\n120 3 4\n{remark}").meetings) == 4


@pytest.mark.parametrize(
    "text",
    [
        "1\tMP*1\tF\n2\thead nurse\tM\n30\tNA\tF\n44\tNA\tM\n",
        "Staff list\n\nbadge;job\n1;MP*1\n2;head nurse\n30;NA\n44;NA\n",
        "Class,sex,ID\nMP*1,F,1\nhead nurse,M,2\nNA,F,30\nNA,M,44\n".encode("utf-16"),
    ],
)
def test_classes_from_a_second_file_also_count_nodes_that_meet_nobody(read, write, text):
    trace = read(FILES["sociopatterns"], classes=write(text, "classes.txt"))
    assert trace.classes.to_dict() == {1: "MP*1", 2: "head nurse", 30: "NA", 44: "NA"}
    assert meetings(trace) == MEETINGS


def test_an_unknown_header_over_named_nodes_is_not_taken_for_a_node(read, write):
    contacts, rows = "a,b,time\nann,bob,3\n", "ann,x\nbob,y\n"
    assert read(contacts, classes=write(rows, "c")).classes.to_dict() == {"ann": "x", "bob": "y"}
    with pytest.raises(ValueError, match="line 1: 'who' could be a header"):
        read(contacts, classes=write("who,job\n" + rows, "c"))
    assert len(read(contacts, classes=write("id,class\n" + rows, "c")).classes) == 2


SEEDS = [
    *FILES.values(),
    "20\t1\t2\tX\tY\n40\t2\t3\tY\tX\n",
    "a,b,start,end\nann,bob,2024-05-01T10:00Z,2024-05-01T11:00Z\n",
    "t,a,b,state\n1,1,2,on\n2,1,NA,\n3,1,2,off\n",
    "@0.10 g119 <-> w119 up\n@5.00 g119 <-> w119 down\n",
    '"a" "b" "date" "time"\n"1" 1 2 2024-05-01 9:00\n"2" 1 3 2024-05-02 8:00\n',
    "a;b;time\n1;2;13/05/2024 10:00\n1;3;14/05/2024 10:00\n",
]
PIECES = [*'\n\r\t ,;|"#%-.:e\x0c\xa0\ufeff٣²', "nan", "1e999", "9" * 30, "True", "CONN", "{}", ""]
EDITS = st.tuples(
    st.integers(0, 120),
    st.sampled_from([0, 0, 1, 3, 200]),
    st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3),
)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    seed=st.sampled_from(SEEDS),
    edits=st.lists(EDITS, min_size=1, max_size=4),
    format=st.sampled_from(["auto"] * 5 + list(FILES)),
    as_classes=st.sampled_from([False] * 5 + [True]),
)
def test_mangled_input_gives_a_result_or_our_value_error(write, seed, edits, format, as_classes):
    data = seed.encode()
    for at, cut, piece in edits:
        at %= len(data) + 1
        data = data[:at] + piece + data[at + cut :]
    path = write(data, "mangled")
    options = {"classes": path} if as_classes else {"format": format}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*mangled", UserWarning)
        try:
            outcome = th.read_trace(write(FILES["table"]) if as_classes else path, **options)
        except ValueError as error:
            outcome = str(error)
    if isinstance(outcome, str):
        assert "mangled" in outcome
    else:
        assert all(a != b and -1e30 < start <= end < 1e31 for a, b, start, end in meetings(outcome))
