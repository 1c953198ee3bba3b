import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import FIGURES, SHIFTS, UNEQUAL, UNIFORM, VARYING


def test_the_timer_that_delivers_0_997_is_the_known_one():
    policy = th.cheapest_policy(UNIFORM, 3600, 0.997, minimize="transmissions")
    timer = th.compare_policies(UNIFORM, policy).loc["constant timer"]
    assert round(1 / timer.expiry_rate, 2) == 557.67
    assert round(timer.copy_time) == 38_411
    assert round(timer.peak_copies, 2) == 12.43
    assert round(timer.transmissions, 1) == 81.3


@pytest.mark.parametrize("net", [UNEQUAL, SHIFTS])
def test_each_row_is_a_policy_that_can_be_rebuilt(net):
    table = th.compare_policies(net, VARYING)
    policies = {
        "given": VARYING,
        "no timers": th.Policy.constant(net, 3600),
        "constant timer": th.Policy.constant(net, 3600, table.expiry_rate["constant timer"]),
        "threshold": th.Policy.threshold(net, 3600, table.stop_time["threshold"]),
    }
    assert table.index.tolist() == list(policies)
    for row, policy in policies.items():
        result = th.evaluate(net, policy)
        expected = [getattr(result, name) for name in FIGURES]
        assert table.loc[row, FIGURES].tolist() == pytest.approx(expected, rel=1e-12)
    assert table.delivery.drop("no timers").tolist() == pytest.approx([table.delivery.given] * 3)


@pytest.mark.parametrize("rate", [1e-3, 1, 1e12])
def test_a_timer_is_matched_with_itself_where_delivery_rounds_to_1_or_is_tiny(rate):
    net = th.Network(500, 1, 1)
    table = th.compare_policies(net, th.Policy.constant(net, 10, rate))
    assert table.expiry_rate["constant timer"] == pytest.approx(rate, rel=1e-8)


def test_the_extremes_are_matched_exactly():
    always = th.compare_policies(UNEQUAL, th.Policy.constant(UNEQUAL, 600))
    assert (always == always.loc["given"]).all(axis=None)
    never = th.compare_policies(SHIFTS, th.Policy.threshold(SHIFTS, 600, 0)).drop("no timers")
    assert never.delivery.tolist() == pytest.approx([1 - np.exp(-0.03)] * 3)
    assert not never[["transmissions", "stop_time"]].any(axis=None)


def test_a_policy_for_other_classes_is_refused():
    with pytest.raises(ValueError, match="policy is for 3 class"):
        th.compare_policies(UNIFORM, VARYING)


def test_leases_reach_the_floor_beside_the_known_timer_and_spray():
    table = th.compare_policies(UNIFORM, th.leases(UNIFORM, 3600, 0.997))
    assert table.index[-2:].tolist() == ["leases", "spray and wait"]
    floor = -np.log(0.003) / 1.609364e-4
    assert table.floor.drop(["no timers", "spray and wait"]).tolist() == pytest.approx([floor] * 4)
    assert table.copy_time.leases == pytest.approx(floor)
    assert round(1 / table.expiry_rate["constant timer"], 2) == 557.67
    assert table.loc["spray and wait", ["max_copies", "realized_peak"]].tolist() == [11, 11]
    # With no timers a message's peak is its last count, and with them it passes the mean's.
    assert table.realized_peak.threshold == pytest.approx(13.82, abs=0.5)
    assert table.realized_peak["constant timer"] > 1.3 * table.peak_copies["constant timer"]
    assert not table.isna().any(axis=None)


@pytest.mark.parametrize("stop_time", [0, 0.3, 1])
def test_feedback_adds_to_the_table_of_timers(stop_time):
    net = th.Network([3, 2], 2, [1, 3], direct_rate=0.1)
    policy = th.Policy.threshold(net, 1, stop_time)
    plain, full = th.compare_policies(net, policy), th.compare_policies(net, policy, feedback=True)
    assert full.iloc[:4, :8].equals(plain)
    assert full.delivery.leases == pytest.approx(full.delivery.given, abs=2e-3)
    assert (full.copy_time >= full.floor).all()
