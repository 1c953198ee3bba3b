"""A replay of the user's own messages, and the outcome of each message."""

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import exponential_trace, trace_of
from tests.traces.test_launches import NET, by_offers
from twohop_control._base import sizes

TRACE = exponential_trace(12, seed=1)
LEASES = th.Leases(NET, 1.5, 1.3, max_copies=3)
MIXED = pd.DataFrame(
    {"source": [0, 14, 5, 0, 0], "dest": [6, 2, 1, 6, 9], "start": [7, 2, 4.5, 7, 1]}, list("vwxyz")
)


def test_each_given_message_has_its_own_outcome_in_the_given_order():
    policy = th.Leases(th.Network(NET.nodes, 0.5, NET.dest_rate, names=list("xyz")), 3, 1.3)
    result = th.replay(TRACE, policy, messages=MIXED)
    expected = np.array([by_offers(TRACE, policy, *row) for row in MIXED.itertuples(index=False)])
    assert result.outcomes[["source", "dest", "start"]].equals(MIXED)
    assert result.outcomes[["delay", "transmissions"]].to_numpy() == pytest.approx(expected[:, :2])
    assert (result.messages, result.copy_time) == (5, pytest.approx(expected[:, 2].mean()))


@pytest.mark.parametrize("policy", [LEASES, th.Policy([0, 1.5], 0.6, 2), th.Tuner(LEASES, 0.5)])
def test_the_outcomes_add_up_to_the_figures(policy):
    result = th.replay(TRACE, policy, "x", "y", starts=[1, 3, 8], seed=1)
    for one in result, th.replay(TRACE, policy, "x", "y", messages=result.outcomes, seed=1):
        table = one.outcomes
        assert len(table) == one.messages == 60
        assert np.isfinite(table.delay).mean() == one.delivery
        assert table.transmissions.mean() == pytest.approx(one.transmissions)
        assert table.delay.clip(upper=1.5).mean() == pytest.approx(one.mean_delay)


def test_ids_may_be_text_and_starts_may_be_dates():
    trace = trace_of([[1, 2, 86400, 86410], [2, 3, 86460, 86500]])
    frame = pd.DataFrame({"source": ["1"], "dest": ["3"], "start": pd.to_datetime(["1970-01-02"])})
    assert th.replay(trace, None, horizon=90, messages=frame).outcomes.delay.tolist() == [60]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (
            MIXED.rename(columns={"start": "created"}),
            {},
            "columns source, dest and start; .*'created'",
        ),
        (MIXED.replace({14: 99}), {}, "source 99 in row 'w', which is no node"),
        (MIXED.replace({2: 14}), {}, "dest 14 in row 'w', which is its source too"),
        (MIXED, {"source": "x"}, "row 'w', which is not of the class source='x'"),
        (MIXED.replace({4.5: 11.9}), {}, r"must leave a whole horizon.*\[2\]"),
        (MIXED[:0], {}, "one or more rows"),
    ],
)
def test_a_bad_message_is_named(frame, options, message):
    with pytest.raises(ValueError, match=message):
        th.replay(TRACE, None, horizon=1, messages=frame, **options)


def test_too_many_outcomes_name_the_argument_that_made_them(monkeypatch):
    monkeypatch.setattr(sizes, "TABLE_CELLS", sizes.Limit(10))
    with pytest.raises(ValueError, match="fewer rows in messages"):
        _ = th.replay(TRACE, None, horizon=1, messages=MIXED).outcomes
    with pytest.raises(ValueError, match="fewer starts"):
        _ = th.replay(TRACE, None, "x", "y", horizon=1, starts=[1]).outcomes


@pytest.mark.parametrize(
    ("names", "spelled"),
    [
        ("p0 c42 t7", ["p0", "t7"]),
        ("p0 c42 t7", [0, "7"]),
        ("0 42 7", ["p0", "t7"]),
        ("000 042 007", ["000", " 007"]),
        ("g119 c42 w119", ["g119", "w119"]),
    ],
)
def test_an_id_may_be_spelled_as_in_the_file(read, names, spelled):
    text = "0 CONN {0} {1} up\n1 CONN {0} {1} down\n60 CONN {1} {2} up\n99 CONN {1} {2} down\n"
    trace = read(text.format(*names.split()))
    frame = pd.DataFrame([[*spelled, 0]], columns=["source", "dest", "start"])
    assert th.replay(trace, None, horizon=90, messages=frame).outcomes.delay.tolist() == [60]
    assert len(trace.subset(spelled).classes) == 2


def test_a_merged_node_answers_to_its_members_names_and_a_host_to_no_other_group(read):
    trace = read("0 CONN p0 c1 up\n60 CONN c1 g2 up\n99 CONN p0 g3 up\n", classes=lambda h: h[0])
    frame = pd.DataFrame({"source": "p0", "dest": ["g3", 3, "g"], "start": 0})
    result = th.replay(trace.merged("g"), None, horizon=90, messages=frame)
    assert result.outcomes.delay.tolist() == [60] * 3
    with pytest.raises(ValueError, match="dest 'c3' in row 0, which is no node"):
        th.replay(trace, None, horizon=90, messages=frame.assign(dest="c3"))


@pytest.mark.parametrize("kind", [list, tuple, set, np.array])
@pytest.mark.parametrize("column", MIXED)
def test_a_list_in_a_cell_is_refused_by_its_column(column, kind):
    frame = pd.DataFrame([{"source": 0, "dest": 6, "start": 1} | {column: kind([2, 3])}])
    with pytest.raises(ValueError, match=rf"the {column} .* row 0.*explode\('{column}'\)"):
        th.replay(TRACE, None, horizon=1, messages=frame)
    assert th.replay(TRACE, None, horizon=1, messages=frame.explode(column)).messages == 2
