import math
import re

import control as ct
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import twohop_control as th
from tests.protocol.fresh.test_freshness import REFERENCE, TOWN
from twohop_control.protocol.fresh.fixed_lifetimes import FixedLifetimeAges
from twohop_control.protocol.fresh.lifetimes import LifetimeFeedback


def age_with(net, copies):
    rates = net.source_rate * (net.nodes / np.maximum(copies, 1e-12) - 1)
    return th.freshness(net, th.Policy.constant(net, math.inf, rates)).mean_age


def least_age(net, dt=0):
    with pytest.raises(th.InfeasibleError, match=r"^mean_age of 1e-09 cannot") as refused:
        th.infinite_horizon(net, mean_age=1e-9, dt=dt)
    return float(re.search(r"network is (\S+)\. ", str(refused.value))[1])


@pytest.mark.parametrize("entry", REFERENCE["fewest_copies"])
def test_reference_copies(entry):
    net = th.Network(**entry["case"])
    design = th.infinite_horizon(net, mean_age=entry["mean_age"], dt=60)
    timers = th.freshness(net, design.policy())
    np.testing.assert_allclose(timers.copies, entry["copies"], rtol=entry["rtol"])
    assert timers.mean_age == pytest.approx(entry["mean_age"])
    assert design.steady_copies.sum() < 0.9 * timers.copies.sum()
    assert design.policy().target == design.feedback().target == entry["mean_age"]
    assert design.check().ok
    row = th.discretization_study(design, [60]).table.iloc[0]
    assert 0 < row.cost_gap < 0.01
    assert row.mean_age == pytest.approx(entry["mean_age"], rel=0.03)


@pytest.mark.parametrize(
    ("net", "age", "dt"),
    [
        (
            th.Network(20, 0.655683, 4.81308),
            2.3,
            0.1,
        ),  # a tenth of a copy, for a small part of a step
        (th.Network(151, 1.6e-4, 1.6e-4), 750, 60),  # fresher than any timers
        (th.Network(20, 1, 100), 0.0625, 0.005),  # a copy meets the destination several times
        (th.Network(3, 100, 1), 0.42, 0.01),  # a relay is refilled at once
    ],
)
def test_the_feedback_has_the_age_that_was_asked_for(net, age, dt):
    policy = th.infinite_horizon(net, mean_age=age, dt=dt).feedback()
    result = th.freshness(net, policy, seed=1)
    assert result.mean_age == pytest.approx(age, rel=0.03)


def test_the_formula_for_fixed_lifetimes_agrees_with_a_simulation():
    net, rates = th.Network([1, 4], [3, 0.2], [0.5, 6], direct_rate=0.1), np.array([0.8, 2])
    simulated = th.freshness(net, LifetimeFeedback(1, [1, 1], rates, np.zeros((2, 4)), 0), seed=1)
    ages, times = FixedLifetimeAges(net, net.source_rate, rates), np.array([0.2, 0.5, 1.25, 3])
    assert ages.mean() == pytest.approx(simulated.mean_age, abs=3 * simulated.standard_error())
    np.testing.assert_allclose(ages.exceeds(times), simulated.age_exceeds(times), atol=0.004)


def test_timers_say_so_if_only_the_feedback_reaches_the_age():
    least = least_age(TOWN, dt=60)
    assert least < 0.9 * least_age(TOWN)
    design = th.infinite_horizon(TOWN, mean_age=least, dt=60)
    with pytest.raises(th.InfeasibleError, match=r"No timers do better.*\.feedback\(\)"):
        design.policy()


def test_q_is_the_weight_that_was_used_also_for_a_class_without_copies():
    net = th.Network([400, 40], [6.2e-5, 3.6e-4], [7.9e-5, 3.6e-4])
    design = th.infinite_horizon(net, mean_age=6000, dt=600)
    none, copies = design.steady_copies
    rate = 3.6e-4 * (40 / copies - 1)
    assert none == 0 < copies < 1 < rate * 600
    speeds = 0.15 * np.array([1 / 6000, (rate * copies / 600) ** 0.5])
    np.testing.assert_allclose(design.q, np.diag([*speeds**2, *speeds**4]))
    assert th.infinite_horizon(net, design.q, mean_age=6000, dt=600).feedback() == design.feedback()


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (TOWN, {"q": 1200}, "as mean_age="),
        (TOWN, {"q": np.diag([1e-8, 1])}, "q asks for a loop"),
        (TOWN, {"q": 1e-7, "effort": 1e-9}, "q asks for a loop"),
        (TOWN, {"q": 1e-4, "mean_age": 1200, "dt": 60}, "lifetimes vary"),
        (th.Network(151, 0.58, 0.58), {"mean_age": 1200}, "same unit of time"),  # rates per hour
    ],
)
def test_a_likely_slip_gets_a_warning(net, options, message):
    with pytest.warns(UserWarning, match=message):
        th.infinite_horizon(net, **options)


def test_an_age_in_hours_beside_rates_per_second_is_pointed_out():
    with pytest.raises(th.InfeasibleError, match="same unit of time"):
        th.infinite_horizon(TOWN, mean_age=0.33, dt=60)


@pytest.mark.parametrize("seed", range(8))
def test_no_other_split_between_two_classes_needs_fewer_copies(seed):
    rng = np.random.default_rng(seed)
    net = th.Network(np.round(10 ** rng.uniform(0, 2.5, 2)), *10 ** rng.uniform(-4, -3, (2, 2)))
    target = least_age(net) * rng.choice([1, 1.1, 1.5, 3])
    copies = th.infinite_horizon(net, mean_age=target).steady_copies
    assert age_with(net, copies) == pytest.approx(target, rel=1e-8)
    total = 0.9999 * copies.sum()
    bounds = max(total - net.nodes[1], 0), min(total, net.nodes[0])
    best = minimize_scalar(
        lambda first: age_with(net, np.array([first, total - first])), bounds=bounds
    )
    assert best.fun > target


def test_the_least_age_is_named():
    best = minimize_scalar(lambda copies: age_with(TOWN, copies), bounds=(1, 150)).fun
    assert best <= least_age(TOWN) < best + 0.1
    with pytest.raises(th.InfeasibleError, match="mean_age.*no class meets both"):
        th.infinite_horizon(th.Network(5, [1, 0], [0, 1]), mean_age=10)


@pytest.mark.parametrize("dt", [0, 60])
def test_the_gain_is_python_controls(dt):
    design = th.infinite_horizon(TOWN, mean_age=1200, dt=dt)
    speed = 0.15 * TOWN.source_rate[0] * (151 / design.steady_copies[0] - 1)
    sys = th.plant(TOWN, dt=dt, inflow=False)
    gain = (ct.dlqr if dt else ct.lqr)(sys, np.diag([speed**2, speed**4]), 1, method="scipy")[0]
    np.testing.assert_allclose(design.gain(), gain, rtol=1e-6)
    assert (design.method, design.cost) == ("riccati", 0)


def test_a_given_q_keeps_the_steady_state():
    design = th.infinite_horizon(TOWN, 1e-7, mean_age=1200)
    assert design.gain().shape == (1, 1)
    assert age_with(TOWN, design.steady_copies) == pytest.approx(1200)


def test_direct_meetings_can_be_enough_and_useless_classes_get_nothing():
    net = th.Network(50, [1e-4, 0, 1e-4], [1e-4, 1e-4, 0], direct_rate=1e-3)
    design = th.infinite_horizon(net, mean_age=1500, dt=60)
    assert not design.steady_copies.any()
    result = th.freshness(net, design.feedback(), duration=1e6, seed=1)
    assert result.mean_age == pytest.approx(1000, abs=4 * result.standard_error())
    copies = th.infinite_horizon(net, mean_age=900, dt=60).steady_copies
    assert (copies > 0).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean_age": None}, "give the mean_age to reach, or q"),
        ({"mean_age": -1}, "mean_age must be positive"),
        ({"setpoint": 5}, "leave both of those out"),
        ({"u_ref": "idle"}, "leave both of those out"),
        ({"net": th.Network.piecewise(5, [0, 1], 1, 1)}, "piecewise"),
        ({"net": th.Network(np.ones(201), 1, 1)}, "classes with a mean_age"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.infinite_horizon(**{"net": TOWN, "mean_age": 1200} | options)
