"""What real files of each format do."""

import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import FILES, MEETINGS, meetings


@pytest.mark.parametrize("format", FILES)
def test_each_format_is_recognised_and_says_so(read, format, capsys):
    trace = read(FILES[format])
    assert meetings(trace) == meetings(read(FILES[format], format=format)) == MEETINGS
    assert (trace.format, trace.start, trace.end) == (format, 0, 120)
    assert repr(format) in repr(trace)
    assert trace.meetings.a.dtype.kind == trace.classes.index.dtype.kind == "i"
    assert trace.classes.to_dict() == {1: "all", 2: "all", 30: "all"}
    assert capsys.readouterr() == ("", "")


def test_four_bare_columns_could_be_two_things(read):
    text = "1 2 1 20\n1 2 1 40\n"
    with pytest.raises(ValueError, match="could be 'haggle'.*'konect'.*say which with format="):
        read(text)
    assert meetings(read(text, format="haggle")) == [(1, 2, 1, 40)]
    assert meetings(read(text, format="konect")) == [(1, 2, 0, 40)]


def test_three_columns_are_sociopatterns_only_if_the_first_is_in_slots(read):
    text = "1 2 100\n1 3 200\n2 3 300\n"
    with pytest.raises(ValueError, match="could be 'sociopatterns'.*or a table"):
        read(text)
    assert meetings(read(text, columns=["a", "b", "time"]))[0] == (1, 2, 100, 100)


def test_sociopatterns_with_tabs_unix_times_sparse_ids_and_odd_class_names(write):
    text = "1385982020\t454\t9640\tMP*1\t2BIO1\n1385982040\t9640\t454\t2BIO1\tMP*1\n"
    trace = th.read_trace(write(text, "contacts.csv"))
    assert meetings(trace) == [(454, 9640, 1385982000, 1385982040)]
    assert trace.classes.to_dict() == {454: "MP*1", 9640: "2BIO1"}


@pytest.mark.parametrize("header", ["t i j", "# t i j"])
def test_sociopatterns_under_its_usual_header_keeps_its_slots(read, header):
    assert meetings(read(f"{header}\n{FILES['sociopatterns']}")) == MEETINGS


def test_slots_touch_although_their_subtraction_rounds(read):
    assert 20.1 - 20 > 0.1
    assert len(read("0.1 1 2\n20.1 1 2\n", format="sociopatterns").meetings) == 1


def test_konect_is_unsorted_and_its_slot_is_the_step_of_its_times(read):
    text = "% sym positive\n% 4 3 3\n1 2\t1\t1219\n1 2\t1\t19\n% late\n3 1\t1\t919\n2 1\t1\t319\n"
    trace = read(text)
    assert meetings(trace) == [(1, 2, -281, 319), (1, 3, 619, 919), (1, 2, 919, 1219)]
    assert "in slots of 300" in repr(trace)
    assert len(read(text, slot=0).meetings) == 4


def test_a_bipartite_konect_file_is_refused(read):
    with pytest.raises(ValueError, match="bipartite"):
        read("% bip positive\n1 1 1 20\n1 2 1 40\n")


def test_haggle_merges_both_directions_and_counts_instants(read):
    text = "2 1 300 300 2 9\n1 2 10 50 1 0\n2 1 40 70 1 0\n1 2 20 30\n1 207 5 5 1 0\n"
    trace = read(text)
    assert meetings(trace) == [(1, 207, 5, 5), (1, 2, 10, 70), (1, 2, 300, 300)]
    assert meetings(trace.subset([1, 2])) == [(1, 2, 10, 70), (1, 2, 300, 300)]


def test_the_one_simulators_quirks(read):
    lines = [
        "# warm-up over",
        "0.5 C M1 p12 c3 1000 200",
        "1.0 CONN p12 c3 UP",
        "2.0 CONN 3 12 up wifi",  # already up
        "3.0 CONN p12 c3 Down",
        "3.5 DR M1 p12",
        "4.0 CONN c3 p12 down wifi",
        "6.0 CONN p12 c3 up",
        "6.0 CONN p12 c3 down",
        "7.0 CONN p1 c3 up",
        "8.0 CONN p1 c3 down",
        "8.0 CONN p1 c3 up",  # and never down
        "9.5 DE M1 p12 c3",
    ]
    expected = [(3, 12, 1, 4), (3, 12, 6, 6), (1, 3, 7, 9.5)]
    trace = read("\r\n".join(lines), classes={"p1": "p", 12: "p", "c3": "c"})
    assert meetings(trace) == meetings(read("\n".join(lines[::-1]))) == expected
    assert trace.classes.to_dict() == {1: "p", 3: "c", 12: "p"}


def test_a_down_with_no_up_is_skipped_and_counted(read):
    text = "1 CONN 1 2 down\n2 CONN 1 2 up\n3 CONN 1 2 down\n4 CONN 1 2 down\n5 CONN 1 3 down\n"
    with pytest.warns(UserWarning, match="skipped 3 rows closing a contact that is not.*line 1$"):
        assert meetings(read(text)) == [(1, 2, 2, 3)]


@pytest.mark.parametrize(
    ("format", "row"),
    [
        ("sociopatterns", "500 2 2"),
        ("konect", "2 2 1 500"),
        ("haggle", "2 2 490 500 1 0"),
        ("one", "50 CONN 2 2 up"),
        ("table", "2 2 490 500"),
    ],
)
def test_a_node_that_meets_itself_is_skipped_and_counted(read, format, row):
    line = FILES[format].count("\n") + 1
    with pytest.warns(UserWarning, match=f"skipped 2 rows where a node meets itself.*line {line}$"):
        assert meetings(read(f"{FILES[format]}{row}\n{row}\n")) == MEETINGS


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("End (s),Node 2,note,Start Time,Node_1\n9,2,,4,1\n", None),
        ("source,target,time,duration\n1,2,4,5\n", None),
        ("# a b start end\n1 2 4 9\n", None),
        ("badge,other,in,out\n1,2,4,9\n", {"a": "badge", "b": "other", "start": "in", "end": 3}),
        ("badge,other,in,out\n1,2,4,9\n", ["a", "b", "start", "end"]),
        ("a,b,seen at,end,time\n1,2,4,9,7\n", {"start": "seen at"}),
        ("4|9|x|1|2\n", ["start", "end", None, "a", "b"]),
        ("4 9 1 2\n", {"a": 2, "b": 3, "start": 0, "end": 1}),
    ],
)
def test_a_tables_columns_are_named_by_its_header_or_by_the_user(read, text, columns):
    assert meetings(read(text, columns=columns)) == [(1, 2, 4, 9)]


def test_rows_that_look_like_slots_are_not_silently_instants(read):
    text = "time a b\n20 1 2\n40 2 1\n60 1 2\n100 1 2\n"
    with pytest.raises(ValueError, match="pass slot=20"):
        read(text)
    assert len(read(text, slot=0).meetings) == 4
    assert meetings(read(text, slot=20)) == [(1, 2, 0, 60), (1, 2, 80, 100)]


def test_ids_may_be_names_and_large_integers_keep_their_digits(read):
    big = 2**60 + 1
    assert meetings(read(f"a,b,time\n\n{big},{big + 1},3\n")) == [(big, big + 1, 3, 3)]
    assert meetings(read("a,b,time\n1e3,True,3\n")) == [("1e3", "True", 3, 3)]
    trace = read('a,b,time\n"Lee, Ann",NA,3\n12e3,7,9\n7,NA,20\n', missing=[])
    assert trace.classes.index.tolist() == [7, "12e3", "Lee, Ann", "NA"]
    assert trace.subset([7, "NA"]).classes.index.tolist() == [7, "NA"]


def test_one_damaged_id_in_a_table_is_refused(read):
    with pytest.raises(ValueError, match="line 5: the node id '3o' is not a whole number.*keep="):
        read(FILES["table"] + "1 3o 5 6\n")
    assert "3o" in read(FILES["table"] + "1 3o 5 6\n", keep="all").classes


def test_a_dataframe_with_dates_and_durations_is_read_and_left_alone():
    start = pd.to_datetime(["1970-01-01 01:00:10.25", "1970-01-01 01:01:00.00"])
    frame = pd.DataFrame(
        {"a": [1.0, 2.0], "b": [2, 3], "start": start.tz_localize("+01:00")}, index=[7, 7]
    ).assign(duration=pd.Timedelta(minutes=1))
    before = frame.copy()
    trace = th.read_trace(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert meetings(trace) == [(1, 2, 10.25, 70.25), (2, 3, 60, 120)]
    assert meetings(th.read_trace(trace.meetings)) == meetings(trace)


def test_a_dataframes_bad_row_is_named_by_its_label():
    frame = pd.DataFrame({"a": 1, "b": [2, "#REF!"], "time": 0}, index=["first", "second"])
    with pytest.raises(ValueError, match="row second: '#REF!' in column 'b' is not a node id"):
        th.read_trace(frame)
