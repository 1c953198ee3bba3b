"""Networks and policies that several test files use."""

import warnings

import numpy as np

import twohop_control as th
from twohop_control._base.immutable import changed
from twohop_control.design.finite.for_delivery import RankedDesign
from twohop_control.design.finite.problem import Goal, Problem
from twohop_control.design.finite.ranked_law import RankedLaw

FIGURES = ["delivery", "delivery_bound", "copy_time", "peak_copies", "transmissions", "mean_delay"]
REFERENCE_RUNS = 40_000

UNIFORM = th.Network(151, 1.609364e-4, 1.609364e-4)
UNEQUAL = th.Network(
    [40, 8, 25], [3e-4, 2e-4, 8e-4], [5e-5, 6e-4, 1e-4], names=["walkers", "buses", "bikes"]
)
RARE_BEST = th.Network([170, 6], [2.6e-4, 1.1e-4], [2.5e-5, 1.1e-3])
FEW_PLACES = th.Network([100, 10], [1.6e-4, 3e-4], [5e-5, 5e-4])
SHIFTS = th.Network.piecewise(
    [30, 12, 20],
    [0, 1000, 2500, 4000],
    [[4e-4, 0, 4e-4], [2e-4, 1e-4, 9e-4], [3e-4, 3e-4, 1e-4]],
    [[2e-4, 1e-5, 1e-4], [1e-4, 0, 5e-4], [5e-5, 2e-4, 5e-5]],
    direct_rate=5e-5,
)
VARYING = th.Policy(
    [0, 700, 1500, 1600, 3600],
    [[1, 0.3, 0, 0.8], [0.5, 1, 1, 0], [0, 0.7, 1, 1]],
    [[0, 2e-3, 50, 1e-3], [1e-3, 0, 0, 4e-4], [0, 5e-4, 1e-2, 3e-3]],
)
DESIGN = th.finite_horizon(
    th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4]),
    3600,
    delivery_bound=0.999,
    u_ref="idle",
    dt=60,
)


def feedback_for(net, horizon, bound, dt, weights=None, u_ref="idle"):
    """The law that holds the bound, whether or not its plan keeps the limits."""
    with warnings.catch_warnings(action="ignore", category=th.ConstraintWarning):
        options = {"delivery_bound": bound, "u_ref": u_ref, "dt": dt}
        return th.finite_horizon(net, horizon, weights, **options).feedback()


SHIFTS_FEEDBACK = feedback_for(SHIFTS, 3600, 0.9, 200)


def ranked(net, horizon, dt, budget, drops=None, method="closed_form"):
    """The design with this budget and these drops, with no search."""
    goal = Goal(0.5, 1, budget, tuple(map(tuple, drops or [()] * len(net.nodes))), True)
    problem = Problem(net, horizon, th.Weights(), "idle", 0, dt, "scaled", goal=goal)
    return RankedDesign(problem, RankedLaw(problem, method))


def assert_matches_reference(entry, net, policy, runs):
    """Within four standard errors of a simulation that was written apart from the package."""
    real = changed(net, source_rate=net.source_rate * entry.get("source_scale", 1))
    result = th.monte_carlo(real, policy, runs=runs, seed=1)
    for name in ("delivery", "copy_time", "transmissions"):
        mean, error = entry[name]
        # Few runs may hold none of the rare ones that the reference's error comes from.
        own = max(result.standard_error(name), error * np.sqrt(REFERENCE_RUNS / runs))
        assert abs(getattr(result, name) - mean) <= 4 * np.hypot(error, own) + 1e-12 * mean, name
