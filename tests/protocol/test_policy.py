import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twohop_control as th
from tests.protocol.cases import UNEQUAL, VARYING


def test_constant_takes_a_rate_for_each_class_and_matches_labels():
    rates = pd.Series({"bikes": 3.0, "walkers": 1.0, "buses": 2.0})
    policy = th.Policy.constant(UNEQUAL, 10, rates)
    assert policy == th.Policy([0, 10], 1, [[1], [2], [3]], names=UNEQUAL.names)
    assert policy != th.Policy.constant(UNEQUAL, 10, 1)
    assert policy.horizon == 10


def test_threshold_stops_each_class_at_its_own_time():
    policy = th.Policy.threshold(UNEQUAL, 10, [4, 0, 10])
    assert policy.times.tolist() == [0, 4, 10]
    assert policy.forward_probability.tolist() == [[1, 0], [0, 0], [1, 1]]
    assert not policy.expiry_rate.any()


def test_time_stamps_have_the_law_of_the_expiry_rate():
    policy = th.Policy([0, 1, 2, 4], 1, [[0.5, 0, 1], [2, 2, 2]])
    stamps = policy.expiry_time(np.full((2, 20_000), 0.5), [[0], [1]], rng=1)
    for row, hazard in zip(stamps, ([0, 0.25, 0.25, 2.25], [0, 1, 3, 7]), strict=True):
        outliving = np.exp(-hazard[-1])
        assert stats.binomtest(int(np.isinf(row).sum()), len(row), outliving).pvalue > 1e-3
        spent = np.interp(row[np.isfinite(row)], [0.5, 1, 2, 4], hazard)
        assert stats.kstest(-np.expm1(-spent) / (1 - outliving), "uniform").pvalue > 1e-3
    assert not ((stamps[0] > 1) & (stamps[0] < 2)).any()


def test_an_enormous_rate_does_not_spoil_later_cells():
    policy = th.Policy([0, 1, 2, 1000], 1, [1e30, 0, 1])
    stamps = policy.expiry_time(np.full(5000, 1.5), 0, rng=2)
    assert stats.kstest(stamps - 2, "expon").pvalue > 1e-3
    assert policy.expiry_time(0.5, 0) == 0.5


def test_a_copy_that_outlives_the_horizon_is_stamped_inf():
    assert th.Policy([0, 5], 1, 0).expiry_time(1, 0) == np.inf
    assert th.Policy([0, 5], 1, 1e-12).expiry_time(1, 0, rng=0) == np.inf


def test_classes_can_be_named_and_no_copies_give_no_stamps():
    policy = th.Policy.constant(UNEQUAL, 100, [1, 2, 3])
    by_name = policy.expiry_time(0, pd.Series(["bikes", "buses"]), rng=3)
    assert by_name.tolist() == policy.expiry_time(0, [2, 1], np.random.default_rng(3)).tolist()
    assert policy.expiry_time([], []).shape == (0,)


def test_the_table_has_a_row_for_each_cell():
    table = VARYING.to_pandas()
    assert table.index.tolist() == [0, 700, 1500, 1600]
    assert table["until"].iloc[-1] == 3600
    assert table.loc[700, ["forward_probability[2]", "expiry_rate[0]"]].tolist() == [0.7, 2e-3]


def test_a_policy_is_immutable_pickles_and_leaves_its_arguments_alone():
    rates = np.ones((2, 2))
    policy = th.Policy([0, 1, 2], 1, rates)
    rates[0, 0] = 5
    copy = pickle.loads(pickle.dumps(policy))
    assert {copy} == {th.Policy([0, 1, 2], 1, np.ones((2, 2)))}
    with pytest.raises(ValueError, match="read-only"):
        copy.expiry_rate[0, 0] = 2
    with pytest.raises(AttributeError, match="immutable"):
        policy.horizon = 3
    assert repr(VARYING) == "<Policy: classes=3, cells=4, horizon=3600>"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: th.Policy([0, 1], 1.2, 0), "forward_probability must lie between 0 and 1.*1.2"),
        (lambda: th.Policy([0, 1], -0.1, 0), "forward_probability must be 0 or more"),
        (lambda: th.Policy([0, 1], 1, -1), "expiry_rate must be 0 or more"),
        (lambda: th.Policy([0, 1], 1, np.inf), "expiry_rate must be finite"),
        (lambda: th.Policy([0, 2, 1], 1, 0), "times must be strictly increasing"),
        (lambda: th.Policy([1, 2], 1, 0), "times must list the cells' edges, from 0"),
        (lambda: th.Policy([0, 1, 2], [1, 1, 1], 0), r"shape \(1, 2\), got shape \(3,\)"),
        (lambda: th.Policy([0, 1, 2], [1, 0], [[1], [2]]), "flat list"),
        (lambda: th.Policy.constant(UNEQUAL, 0), "horizon must be positive"),
        (lambda: th.Policy.constant(UNEQUAL, 1, [1, 2]), "expiry_rate must be one number or 3"),
        (lambda: th.Policy.threshold(UNEQUAL, 1, 2), "stop_time must lie within the horizon"),
        (lambda: VARYING.expiry_time(4000, 0), "handed_at must lie within the horizon"),
        (lambda: VARYING.expiry_time(0, -1), "relay_class must be .* from 0 to 2"),
        (lambda: VARYING.expiry_time(0, "trams"), "relay_class must be one of"),
        (lambda: VARYING.expiry_time([0, 1], [0, 1, 2]), "must broadcast together"),
        (lambda: VARYING.expiry_time(0, 0, rng=-1), "rng must be a whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
