"""Missing partners, opening and closing rows, scans, row names and lists, in many spellings."""

import re

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.reading.test_doubts import follow, table
from tests.traces.samples import DATA, meetings


@pytest.mark.parametrize(
    ("name", "options", "message", "expected"),
    [
        ("na_partner.csv", {"columns": {"time": "timegroup"}, "missing": "NA"}, "^$", (1, 3, 1, 5)),
        ("empty_partner.csv", {}, "(?s)'time': 'timegroup'.*an empty cell", (1, 3, 1, 5)),
        ("plus_minus_events.txt", {}, "^$", (4, 3, 0, 55)),
        ("one_zero_events.csv", {}, "^$", (3, 3, 0, 31)),
        ("row_index.csv", {"answer": {"time": 4}}, "history' holds lists", (9, 4, 50, 1300)),
        ("unsynchronised_scans.csv", {}, "pass slot=360 ", (2, 4, -360, 1087)),
        ("r_row_names.txt", {}, "^$", (3, 3, 0, 31)),
        ("steps_of_one.tsv", {}, "pass slot=1 ", (4, 3, -1, 15)),
        ("dtnsim2.txt", {}, "^$", (2, 3, 0.1, 9)),
        ("group_ends_in_digit.txt", {}, "^$", (2, 3, 0.1, 8)),
    ],
)
def test_each_sample_ends_right(name, options, message, expected):
    trace, said = follow(DATA / name, **options)
    assert re.search(message, said)
    assert (len(trace.meetings), len(trace.classes), trace.start, trace.end) == expected


@pytest.mark.parametrize("word", ["NA", "", "None", "NaN", "nan", "null", "NULL", "#N/A", "<NA>"])
@pytest.mark.parametrize(
    "text",
    [
        "Herd 4\ntime,a,b\n20,1,2\n20,3,{0}\n40,1,{0}\n60,2,{0}\n60,3,{0}\n",
        "time\ta\tb\n20\t1\t2\n20\t3\t{0}\n40\t1\t{0}\n60\t2\t{0}\n60\t3\t{0}",
        "time;a;b\n20;{0};3\n20;1;2\n60;{0};{0}\n",
        "a,b,start,end\n1,2,20,20\n3,{0},{0},{0}\n1,{0},50,60\n",
        "time,a,b,ci,cj\n20,1,2,x,y\n60,3,{0},x,{0}\n",
        "20,1,2\n60,3,{0}\n40,3,{0}\n",
        "20\t1\t2\tx\ty\n60\t3\t{0}\tx\t{0}\n40\t3\t{0}\tx\t{0}\n",
    ],
)
def test_a_missing_partner_is_no_node(read, text, word):
    with pytest.warns(UserWarning, match="missing partner") as caught:
        trace = read(text.format(word))
    assert (trace.classes.index.tolist(), trace.end) == ([1, 2, 3], 60)
    assert [(a, b, end) for a, b, _, end in meetings(trace)] == [(1, 2, 20)]
    assert f"missing={[word]} to accept" in str(caught[0].message)
    assert meetings(read(text.format(word), missing=[word])) == meetings(trace)


@pytest.mark.parametrize("dtype", [object, float, "Int64", "category", "string"])
def test_a_dataframes_missing_partner(dtype):
    frame = pd.DataFrame({"a": [1, 3], "b": pd.Series([2, None], dtype=dtype), "time": [0, 9]})
    with pytest.warns(UserWarning, match="row 1: an empty cell is read as a missing partner"):
        assert th.read_trace(frame).classes.index.tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["NA", "null", "Nan"])
def test_a_real_node_may_have_such_a_name(write, name):
    path = write(f"a,b,time\nEU,{name},1\n{name},SA,5\nEU,SA,7\nAF,0,9\n")
    classes = dict.fromkeys(["EU", name, "SA", "AF", 0], "x")
    assert len(follow(path, classes=classes)[0].meetings) == 4
    assert th.read_trace(path, missing=[0]).classes.index.tolist() == sorted({*classes} - {0})


EVENTS = [0, 4, 10, 15, 20, 31, 40, 55], [1, 2, 2, 1, 2, 1, 1, 1], [2, 3, 1, 3, 3, 3, 2, 2]
SPANS = [(1, 2, 0, 10), (2, 3, 4, 20), (1, 3, 15, 31), (1, 2, 40, 55)]
WORDS = "+ -|1 0|+1 -1|1.0 0.0|true false|TRUE FALSE|on off|Up Down|LINK_UP LINK_DOWN|auf zu"


@pytest.mark.parametrize("words", WORDS.split("|"))
def test_rows_may_open_and_close_contacts(write, words):
    time, a, b = EVENTS
    state = [words.split()[i] for i in (0, 0, 1, 0, 1, 1, 0, 1)]
    trace, said = follow(write(table("time,a,b,state", time, a, b, state)))
    assert (meetings(trace), bool(said)) == (SPANS, words == "auf zu")
    path = write(table("x,time,a,b", state, time, a, b))
    trace, said = follow(path)
    assert (meetings(trace), "does the column 'x'" in said) == (SPANS, True)
    assert len(th.read_trace(path, slot=0).meetings) == 8
    assert (
        meetings(follow(pd.read_csv(path)[::-1], slot=1e-9 if "auf" in words else None)[0]) == SPANS
    )
    bare = write(table("", state, a, b, time, separator=" "))
    assert meetings(follow(bare, ["state", "a", "b", "time"])[0]) == SPANS
    konect = write(table("", a, b, state, time, separator=" "))
    assert meetings(follow(konect, format="konect")[0]) == SPANS


def test_a_contact_may_close_in_the_next_file(write):
    days = [write(f"t,a,b,event\n{row}\n", row[0]) for row in ("1,1,2,on", "9,1,2,off")]
    assert meetings(th.read_trace(days)) == [(1, 2, 1, 9)]


def test_a_column_named_state_with_up_and_down_needs_no_confirmation(read):
    assert meetings(read("t,a,b,state\n0,1,2,up\n1,2,1,up\n5,1,2,down\n9,2,1,down\n")) == [
        (1, 2, 0, 9)
    ]


def test_a_trait_of_a_node_is_no_state(read):
    assert len(read("t,a,b,status\n0,1,2,1\n7,1,2,1\n9,2,3,0\n30,3,1,0\n").meetings) == 4


def test_a_state_that_is_sampled_holds_until_it_changes(read):
    text = "".join(f"{t},1,2,{state}\n" for t, state in enumerate("0011100001100011110"))
    assert meetings(read(f"t,a,b,x\n{text}", columns={"state": "x"})) == [
        (1, 2, 2, 5),
        (1, 2, 9, 11),
        (1, 2, 14, 18),
    ]


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize(("period", "jitter"), [(360, 0), (120, 2), (0.5, 0), (1, 0), (300, 0.7)])
def test_scans_on_their_own_clocks_get_their_period(period, jitter, both_ways):
    rng = np.random.default_rng(0)
    offsets, rows = 1.7e9 + rng.uniform(0, period, 7), []
    for a, b in [(1, 2), (3, 4), (5, 6), *[(2, 1), (4, 3), (6, 5)] * both_ways]:
        scans = offsets[a] + period * np.r_[0:9, 30:39] + rng.uniform(0, jitter, 18)
        rows += [(a, b, time) for time in scans]
    trace, said = follow(pd.DataFrame(rows, columns=["a", "b", "time"]))
    assert (len(trace.meetings), said.count("pass slot=")) == (6, 1)


def test_scans_under_the_header_of_sociopatterns_get_their_period(write):
    text = (DATA / "unsynchronised_scans.csv").read_text().replace("a,b,time", "i,j,t")
    assert meetings(follow(write(text))[0]) == [(1, 2, -360, 1080), (3, 4, -353, 1087)]


def test_random_instants_get_no_proposal_of_a_slot():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        times = rng.uniform(0, 1e4, count := 5 + 7 * seed).round(seed % 2)
        frame = pd.DataFrame({"a": 0, "b": rng.integers(1, 4, count), "time": times})
        assert follow(frame)[1] == ""


@pytest.mark.parametrize("header", ["t,i,j", "time,a,b"])
def test_snapshots_numbered_by_ones_get_slots_of_one(write, header):
    trace, _ = follow(write(table(header, [1, 2, 3, 3, 4, 7], [1] * 6, [2, 2, 2, 3, 3, 2])))
    assert meetings(trace) == [(1, 2, 0, 3), (1, 3, 2, 4), (1, 2, 6, 7)]


@pytest.mark.parametrize("separator", " \t,;")
@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ('"a" "b" "time"\n"7" 1 2 5\n"3" 2 3 9\n', None),
        ('"a" "b" "time"\n"one" "1" "2" 5\n"two" "2" "3" 9\n', None),
        ("a b time\n1 1 2 5\n2 2 3 9\n", None),
        ('"" "a" "b" "time"\n"1" 1 2 5\n"2" 2 3 9\n', None),
        ('"x" "y" "z"\n"1" 1 2 5\n"2" 2 3 9\n', ["a", "b", "time"]),
        ('"x" "y" "z"\n"1" 1 2 5\n"2" 2 3 9\n', {"a": "x", "b": "y", "time": "z"}),
    ],
)
def test_the_row_names_of_r_are_passed_over(read, text, columns, separator):
    assert meetings(read(text.replace(" ", separator), columns=columns)) == [
        (1, 2, 5, 5),
        (2, 3, 9, 9),
    ]


def test_a_last_column_with_no_name_does_not_shift_the_others(read):
    with pytest.raises(ValueError, match="line 2: more than the 3 cells"):
        read("t\ta\tb\t\n0\t1\t2\t7\n1\t2\t3\t8\n")


def test_row_names_in_doubt_and_in_a_file_of_classes(read, write):
    classes = write('"id" "class"\n"1" 2 "x"\n"2" 1 "y"\n', "classes")
    with pytest.raises(ValueError, match="name the first column too"):
        read(text := "a b time\n8 1 2 5\n3 2 1 9\n")
    trace = read(f"row {text}", classes=classes)
    assert (trace.classes.to_dict(), trace.end) == ({1: "y", 2: "x"}, 9)


@pytest.mark.parametrize("cell", ["[5, 90]", "(5, 90)", "[ 5 90]", "c(5, 90)", [5, 90]], ids=str)
def test_each_item_of_a_list_of_times_is_a_contact(cell):
    frame = pd.DataFrame({"a": [1], "b": [2], "time": [cell], "tags": [["x"]]})
    assert meetings(th.read_trace(frame)) == [(1, 2, 5, 5), (1, 2, 90, 90)]
