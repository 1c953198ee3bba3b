"""The reports of the ONE simulator, and its hosts."""

import math
import re

import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import DATA, meetings

DTNSIM2 = (DATA / "dtnsim2.txt").read_text()


@pytest.mark.parametrize("format", ["auto", "one"])
@pytest.mark.parametrize("edit", [("", ""), ("\n", "\r\n"), (".", ","), (" ", "\t"), ("up", "UP")])
def test_the_report_for_dtnsim2(read, edit, format):
    trace = read(DTNSIM2.replace(*edit), format=format)
    assert (trace.format, meetings(trace)) == ("one", [(1, 2, 0.1, 5), (2, 3, 7.5, 9)])


def test_hosts_keep_their_names_if_their_numbers_clash():
    trace = th.read_trace(DATA / "group_ends_in_digit.txt", classes=lambda host: host[0])
    assert trace.classes.to_dict() == {"g119": "g", "g13": "g", "w119": "w"}


def test_a_function_of_the_name_gives_the_class(read):
    trace = read(DTNSIM2, classes=lambda host: host.rstrip("0123456789"))
    assert trace.classes.to_dict() == {1: "p", 2: "c", 3: "t"}
    trace = read("a,b,time\n1,2,0\n2,3,7\n", classes=lambda node: node % 2)
    assert trace.classes.to_dict() == {1: "1", 2: "0", 3: "1"}


@pytest.mark.parametrize(
    ("text", "content"),
    [
        ((DATA / "positions.txt").read_text(), "positions"),
        ("0 90 0 500 0 500 0 0\n0 1 20 30\n0 2 25 35\n", "positions"),
        ("20 p0 1210.5 880.0\n20 p1 1215.0 884.5\n", "positions"),
        ("[600]\np0 10.0000 20.0000\np1 30.0000 5.0000\n", "positions"),
        ("$node_(0) set X_ 5.00000\n$node_(0) set Y_ 7.00000\n", "positions"),
        ("Message stats for scenario x\nsim_time: 900.0\ncreated: 12\n", "messages"),
        ("# time  ID  size  fromHost  toHost  TTL  isResponse\n9.0 M1 50 p1 c2 60 N\n", "messages"),
        ("# time  created  delivered  delivered/created\n20.0 1 0 0.0\n", "messages"),
        ("# messages: ID, start time, end time\nM1 20.0 90.0\n", "messages"),
        ("# messageDelay  cumulativeProbability\n70.0 0.5\n", "messages"),
        ("# Scenario x\n# distance at msg send, delivery time\n9.0 70.0 2 M1\n", "messages"),
        ("20.0 C p1 M1\n25.0 S p1 c2 M1\n", "only messages"),
        ("[600]\np0 4000.0\n", "snapshots"),
        ("graph adjgraph {\n\tp1--c2 [weight=3];\n}\n", "no times"),
        ("0.0 14\n1.0 9\n2.0 0\n", "fewer than three columns"),
        ((DATA / "not_a_trace.txt").read_text(), "counts for each node"),
    ],
    ids=lambda value: value[:20],
)
def test_a_report_with_no_contacts_is_refused_with_the_one_to_use(read, text, content):
    with pytest.raises(ValueError, match=f"{content}.*ConnectivityONEReport") as caught:
        read(text)
    assert not re.search(r"pass \w+=", str(caught.value))


def test_a_header_may_be_longer_than_an_event(read):
    trace = read("time event a b state x y z\n1 CONN 1 2 up\n5 CONN 1 2 down\n")
    assert meetings(trace) == [(1, 2, 1, 5)]


def events(text):
    """Rows of the simulator from words such as ``10+`` and ``20-wifi``, for each pair."""
    rows = [
        (int(time), f"{time} CONN 0 {host} {'up' if sign == '+' else 'down'} {radio}\n")
        for host, words in enumerate(text.split("|"), 1)
        for time, sign, radio in re.findall(r"(\d+)([-+])(\w*)", words)
    ]
    return "".join(line for _, line in sorted(rows, key=lambda row: row[0]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10+ 12+ 20- 30+ 40- | 90+ 99-", [(10, 20), (30, 40)]),
        ("10+ 10+ 20- 30+ 31+ 32+ 40- 50+ | 90+ 99-", [(10, 20), (30, 40), (50, 99)]),
        ("5+ 8+ 8- 30+ 40- | 90+ 99-", [(5, 8), (30, 40)]),
        ("10+ 12+ 20- 30- 40+ 50- | 90+ 99-", [(10, 30), (40, 50)]),
        ("10+ 12+ 20- 22+ 25- 30- 40+ 45+ 50- | 90+ 99-", [(10, 30), (40, 99)]),
        ("10+ 20- 20+ 30- 40+ 50- 50+ | 90+ 99-", [(10, 30), (40, 99)]),
        ("10+far 12+near 20-near | 90+far 99-far", [(10, 99)]),
        ("10+far 11+far 12+near 20-near 30-far | 90+far 99-far", [(10, 30)]),
    ],
)
def test_a_second_up_is_a_repeat_unless_the_hosts_have_two_radios(read, text, expected):
    assert [(start, end) for _, b, start, end in meetings(read(events(text))) if b == 1] == expected


def test_a_file_with_both_repeats_and_two_radios_is_refused(read):
    with pytest.raises(ValueError, match="line 3: this pair has opened two contacts"):
        read(events("1+ 2+ 3- 4- | 5+ 6+ 7- | 8+ 9+ 10-"))


@pytest.mark.parametrize(
    "created",
    ["10.0 C p0 M1\n20.0 C p3 M2\n", "10.0 C M1 p0 p2 500\n20.0 C M2 p2 p3 500 40\n"],
    ids=["report", "input"],
)
def test_a_log_keeps_the_hosts_and_the_times_of_its_messages(read, created):
    trace = read(
        f"{created}400.0 CONN p0 c1 up\n400.0 S p0 c1 M1\n410.0 CONN p0 c1 down\n"
        "500.0 CONN c1 p2 up\n510.0 CONN c1 p2 down\n1000.0 DR p0 M1\n",
        classes=lambda host: host[0],
    )
    assert trace.classes.to_dict() == {0: "p", 1: "c", 2: "p", 3: "p"}
    assert (len(trace.meetings), trace.start, trace.end) == (2, 10, 1000)
    sent = pd.DataFrame({"source": ["p0", "p3"], "dest": "p2", "start": [10, 20]})
    delays = th.replay(trace, None, horizon=600, messages=sent).outcomes.delay
    assert delays.tolist() == [490, math.inf]
