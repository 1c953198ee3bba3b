"""A feasible problem is solved, however it is scaled."""

import re
import warnings

import numpy as np
import pytest

import twohop_control as th
from tests.design.constrained.by_cvxpy import least_cost
from tests.design.constrained.random_problems import random_problem
from tests.reference import assert_close, signal

# Small bounds in large networks, bounds next to the most, and classes that meet nobody.
HARD = [124, 224, 424, 491, 699, 768, 1091, 1136, 1161, 1808]
# These ask for a millionth more than the fewest copies give, and may warn.
SLIVERS = [
    39,
    71,
    96,
    154,
    241,
    308,
    324,
    375,
    560,
    594,
    681,
    759,
    843,
    872,
    874,
    881,
    923,
    993,
    1050,
    1066,
    1073,
    1090,
    1141,
    1587,
]


@pytest.mark.parametrize("seed", [*range(6), *HARD, *SLIVERS])
def test_random_problem_is_solved(seed):
    arguments = random_problem(seed)
    with warnings.catch_warnings():
        if seed in SLIVERS:
            warnings.filterwarnings("ignore", ".*may not be the smoothest")
        design = th.constrained(**arguments)
    assert design.check(limits=arguments["limits"]).ok
    if bound := arguments.get("delivery_bound"):
        assert np.log1p(-design.delivery_bound) == pytest.approx(np.log1p(-bound), rel=1e-6)


# The reference is solved down to rounding, so whether it calls itself accurate depends on the
# processor. A reference that is really off fails the comparison.
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [13, 96, 217, 594])
def test_cost_is_that_of_cvxpy(seed):
    arguments = random_problem(seed)
    design = th.constrained(**arguments)
    assert design.cost == pytest.approx(least_cost(**arguments | {"dt": design.dt}), rel=1e-7)


@pytest.mark.parametrize(
    ("rates", "weights", "u_ref", "cost"),  # the costs are from by_cvxpy.py
    [
        (([30, 50], [5e-4, 2e-3], 9e-3), th.Weights(energy=0.005), 0, 36.6352424),
        (([40, 60, 10], [1e-3, 3e-4, 8e-5], [5e-5, 7e-3, 5e-5]), th.Weights(), -0.004, 4.89517947),
    ],
)
def test_bound_far_below_what_the_network_can_do(rates, weights, u_ref, cost):
    design = th.constrained(th.Network(*rates), 3600, weights, u_ref=u_ref, delivery_bound=0.1)
    assert design.cost == pytest.approx(cost, rel=1e-7)
    assert design.delivery_bound == pytest.approx(0.1, rel=1e-8)


@pytest.mark.parametrize("bound", [1e-4, 0.01, 0.9])
def test_few_copies_in_a_large_network_follow_the_free_design(bound):
    net = th.Network([300, 200], [1e-2, 1e-4], [3e-3, 1e-2])
    options = {"u_ref": "idle", "dt": 180, "delivery_bound": bound}
    free = th.finite_horizon(net, 3600, **options)
    assert free.check().ok
    kept = th.constrained(net, 3600, th.Weights(), **options)
    assert kept.cost == pytest.approx(free.cost, rel=1e-6)
    assert_close(signal(kept.trajectory(), "x"), signal(free.trajectory(), "x"), 1e-6)


def test_small_class_is_planned_as_well_as_it_is_alone():
    # With no bound and no reward the classes are independent; their efforts are 1e10 apart.
    options = {"weights": th.Weights(memory=1e-10), "dt": 180}
    both = th.constrained(th.Network([2, 300], [1e-5, 1e-2], 1e-4), 3600, **options)
    alone = th.constrained(th.Network(2, 1e-5, 1e-4), 3600, **options)
    assert_close(both.trajectory().y[0], alone.trajectory().y[0], 1e-5)


@pytest.mark.parametrize("limits", ["timers", "paper"])
@pytest.mark.parametrize("bound", [0.01, 0.999999])
def test_bound_that_a_refusal_names_can_be_asked_for(bound, limits):
    net = th.Network.piecewise([10, 4], [0, 1.5, 4], [[1, 0.1]], [[0.01, 0.02]], direct_rate=0.01)
    options = {"weights": th.Weights(memory=0.5), "dt": 1, "limits": limits}
    with pytest.raises(th.InfeasibleError) as error:
        th.constrained(net, 4, delivery_bound=bound, **options)
    named = float(re.search(r"(?:best is|already) ([\d.]+)", str(error.value))[1])
    design = th.constrained(net, 4, delivery_bound=named, **options)
    assert design.delivery_bound == pytest.approx(named, abs=1e-9)
