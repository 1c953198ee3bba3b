import re

import numpy as np
import pytest
from scipy.optimize import brentq

import twohop_control as th
from tests.protocol.cases import UNIFORM
from twohop_control.protocol.search.least_knob import least_knob


def test_where_relays_are_plenty_the_budget_is_the_exposure_needed():
    net = th.Network(151, 1.6e-4, 2e-4, direct_rate=1e-4)
    assert th.leases(net, 3600, 0.9).budget == pytest.approx(np.log(10) - 0.36, rel=1e-12)
    assert th.leases(net, 3600, 0.3).budget == 0


def test_one_relay_needs_the_budget_of_its_closed_form():
    # Met by 1 − b it is leased for b; met later, to the horizon.
    def missed(b):
        return np.exp(-b) * -np.expm1(-3 * (1 - b)) + np.exp(-3) * (1 + 1.5 * np.expm1(2 * b))

    budget = brentq(lambda b: missed(b) - 0.6, 0.1, 1)
    assert budget > 1.2 * -np.log(0.6)
    assert th.leases(th.Network(1, 3, 1), 1, 0.4).budget == pytest.approx(budget, rel=0.02)


@pytest.mark.parametrize("max_copies", [None, 3])
def test_scarce_relays_on_a_piecewise_network_deliver_as_asked(max_copies):
    net = th.Network.piecewise([4, 2], [0, 1, 2], [[1, 0.2], [0.5, 2]], [[0.2, 0.4], [0, 2]])
    policy = th.leases(net, 2, 0.9, max_copies=max_copies)
    result = th.monte_carlo(net, policy, runs=16_000, seed=1)
    assert policy.budget > 1.02 * np.log(10)
    assert abs(result.delivery - 0.9) < 4 * np.sqrt(2) * result.standard_error()


@pytest.mark.parametrize("cap", [1, 5])
def test_a_target_that_no_cap_reaches_is_refused_with_the_best_under_this_one(cap):
    net = th.Network(5, 1, 1)
    with pytest.raises(th.InfeasibleError, match="with no cap the most .* is 0.784") as refusal:
        th.leases(net, 1, 0.9, max_copies=cap)  # 1 − (2/e)⁵ is the most
    assert "more copies" not in str(refusal.value)
    best = float(re.search(r"delivers ([\d.]*\d)", str(refusal.value))[1])
    # One copy, made at the rate 5 and delivered at the rate 1.
    assert best == pytest.approx(0.5418 if cap == 1 else 0.7844, abs=0.005)
    assert th.leases(net, 1, best, max_copies=cap).max_copies == cap


def test_the_best_under_a_cap_is_at_a_budget_that_keeps_poor_relays_out():
    net = th.Network([12, 4], 1, [0.2, 3])
    with pytest.raises(th.InfeasibleError, match="with max_copies=1") as refusal:
        th.leases(net, 1, 0.9, max_copies=1)
    best = float(re.search(r"delivers ([\d.]*\d)", str(refusal.value))[1])
    assert (
        best
        > 0.2
        + th.monte_carlo(net, th.leases(net, 1, None, max_copies=1), runs=2000, seed=1).delivery
    )
    assert th.leases(net, 1, best, max_copies=1).max_copies == 1


def test_the_best_of_a_rough_peak_does_not_depend_on_the_start():
    def surplus(knob):
        return -1 - np.log(knob / 2) ** 2 + 0.01 * np.sin(300 * knob)

    options = {"enough": 1e-5, "factor": 1.5, "may_fall": True}
    best = [least_knob(surplus, start, (1e-3, 100), **options)[0] for start in (0.3, 1, 2.1, 17)]
    assert best == pytest.approx(4 * [best[0]], rel=1e-9)
    assert best[0] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("start", [0.01, 1, 3, 90])
def test_the_search_finds_a_narrow_peak_from_either_side(start):
    def surplus(knob):
        return 1e-3 - np.log(knob / 2.6) ** 2

    knob, reached = least_knob(surplus, start, (0.01, 100), enough=1e-7, factor=2, may_fall=True)
    assert reached
    assert knob == pytest.approx(2.6 * np.exp(-(1e-3**0.5)), rel=1e-4)


@pytest.mark.parametrize(
    ("net", "delivery", "error", "message"),
    [
        (
            th.Network(5, 1e-4, 1e-4),
            0.9,
            th.InfeasibleError,
            "never dropping a copy, delivers 0.23",
        ),
        (th.Network(5, 1e-4, 0), 0.9, th.InfeasibleError, "never dropping a copy, delivers 0.0"),
        (UNIFORM, 1, ValueError, "delivery must lie strictly between"),
        (UNIFORM, None, TypeError, "max_copies"),
        (th.Network(150.5, 1, 1), 0.9, ValueError, "whole numbers"),
    ],
)
def test_bad_input_is_named(net, delivery, error, message):
    with pytest.raises(error, match=message):
        th.leases(net, 3600, delivery)
