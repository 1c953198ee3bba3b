"""The finite-horizon problem with limits such as eq. (6) enforced."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, IllPosedError, checks, sizes, time_grid
from twohop_control._base.errors import collected_warnings
from twohop_control.design.constrained.planner import Planner
from twohop_control.design.constrained.replanning import Replanner
from twohop_control.design.finite.base import HorizonDesign
from twohop_control.design.finite.cost import TerminalCost, held_cost
from twohop_control.design.finite.problem import Problem
from twohop_control.design.limits import LIMITS, Limits
from twohop_control.model.network import Network
from twohop_control.model.weights import Weights
from twohop_control.tables.law import Law

_USUAL_STEPS, _MOST_CHOSEN_STEPS = 120, 2400
_STEPS_PER_MEETING = 4


def constrained(
    net: Network,
    horizon: float,
    weights: Weights | None = None,
    *,
    u_ref: ArrayLike = 0,
    q: ArrayLike = 0,
    dt: float | None = None,
    limits: str = "timers",
    delivery_bound: float | None = None,
) -> ConstrainedDesign:
    """Find the best plan that keeps the limits on copies and control.

    The control is held over each step. The plan minimises the cost of `finite_horizon` with
    ``discrete_cost="scaled"``, and is found as a sparse quadratic program. If no limit binds, the
    plan equals that of `finite_horizon`. A plan has no gain, so a source runs its ``.policy()``.

    Parameters
    ----------
    net, horizon
        As in `finite_horizon`.
    weights : Weights, optional
        The weights of the cost. Without a `delivery_bound` they must be given, and their `delay`
        may be at most ``weights.max_delay(net)``.
    u_ref, q : array_like
        The reference control and the weight on the state, as in `finite_horizon`.
    dt : float, optional
        The step. By default the horizon has 120 steps. It has more if the rates are fast, or if a
        rate would change inside a step. The design's ``.dt`` is the step that was chosen.
    limits : {"timers", "paper"}
        ``"timers"`` stands for the protocol limits, X ≥ 0 and u ≤ (λ − μ) X. ``"paper"`` stands
        for the paper's limits, 0 ≤ X ≤ N and u ≤ 0.
    delivery_bound : float, optional
        The delivery bound D(τ) to reach. The plan's timers deliver less than D(τ). The bound takes
        the place of the reward ``weights.delay``, which then counts as 0. So the design's cost
        cannot be compared with the cost of the paper's law.

    Returns
    -------
    ConstrainedDesign

    Raises
    ------
    InfeasibleError
        If the bound cannot be reached. The message gives the best bound that can be reached.
    ValueError
        If every solver fails on a feasible problem. The message gives each solver's report.

    Examples
    --------
    >>> net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
    >>> design = th.constrained(net, 3600, th.Weights(memory=0.5), delivery_bound=0.9)
    >>> design.dt, round(design.delivery_bound, 6), design.check().ok
    (30.0, 0.9, True)
    """
    if weights is None and delivery_bound is None:
        raise TypeError("give the delivery_bound to reach, or weights whose delay rewards delivery")
    weights = Weights() if weights is None else weights
    kept = LIMITS[checks.choice("limits", limits, LIMITS)]
    if dt is None:
        dt = _chosen_step(Problem(net, horizon, weights, u_ref, q, 0, "scaled"), kept)
    elif checks.nonnegative("dt", dt) == 0:
        raise ValueError("dt must be positive to keep the limits; give a step, or leave dt out")
    problem = Problem(net, horizon, weights, u_ref, q, dt, "scaled", delivery_bound)
    remedy = "use a larger dt or fewer classes"
    sizes.QP_CELLS.require("classes × steps", len(net.nodes) * problem.steps, remedy)
    entries = problem.q.size * problem.steps
    sizes.Limit(25 * sizes.QP_CELLS).require("entries of q × steps", entries, remedy)
    if not TerminalCost(problem).is_convex:
        raise IllPosedError(
            f"a design with limits needs a positive semi-definite terminal weight, and delay="
            f"{weights.delay!r} is above {weights.max_delay(net)!r}; lower delay, or pass "
            "delivery_bound=, which takes the place of delay"
        )
    return ConstrainedDesign(problem, kept)


def _chosen_step(problem: Problem, limits: Limits) -> float:
    """A step that resolves the fastest rate and, if it can, has every change on a sample."""
    cells = problem.cells
    meetings = max(cells.source_rate.max(), cells.dest_rate.max()) * problem.horizon
    multiple = max(math.ceil(_STEPS_PER_MEETING * meetings / _USUAL_STEPS), 1)
    fewest = min(multiple * _USUAL_STEPS, _MOST_CHOSEN_STEPS // 2)
    aligned = cells.aligned(np.arange(fewest, sizes.QP_CELLS // problem.layout.count + 1))
    step = problem.horizon / fewest
    if aligned.size and (
        aligned[0] <= _MOST_CHOSEN_STEPS
        or not Planner(replace(problem, dt=step), limits).is_feasible()
    ):
        return problem.horizon / int(aligned[0])
    return step


class ConstrainedDesign(HorizonDesign):
    """The result of `constrained`.

    While the state is on the plan, the control is the planned one. From any other state the design
    plans the remaining steps again. If the new plan can no longer reach the delivery bound, the
    plan comes as near as it can and gives a `ConstraintWarning`. A failure of the solvers gives
    another warning. A simulation gives each warning once, but every call of `control` warns again.
    The design has no gain and no offset.

    Attributes
    ----------
    limits : str
        ``"timers"`` for the protocol limits, or ``"paper"`` for the paper's limits.

    Examples
    --------
    >>> th.paper_scenario("uniform_c4_0.05").design(limits="timers", dt=60)
    <ConstrainedDesign: 3 classes, horizon=3600, dt=60, cost=0.536838, D(τ)=0.85..., ...>
    """

    limits: str
    _law: Replanner
    _open_loop = True

    def __init__(self, problem: Problem, limits: Limits) -> None:
        law = Replanner(Planner(problem, limits))
        super().__init__(problem, "qp", held_cost(problem, law.plan), law.plan.exposure)
        self._set(limits=limits.name, _limits=limits, _law=law)

    def _feedback(self) -> NoReturn:
        raise ValueError(
            "a constrained design is a plan, with no gain for a source to run; use .policy() "
            "for its timers, or finite_horizon(..., delivery=..., dt=...).feedback()"
        )

    def _remedy(self) -> str:
        return "no plan can mend that, so start from an initial_state within the limits"

    def _loop_law(self) -> Callable[[float, Array], Array]:
        warned: set[str] = set()

        def law(t: float, state: Array) -> Array:
            time = time_grid.time_within("t", t, self.horizon)
            if state.any():
                return self._law.control(time, state, warned)
            # An interconnection first tries every controller on zero inputs, at each step.
            with collected_warnings():
                return self._law.control(time, state)

        return law

    def _tabulate(self, times: Array) -> Law:
        gains = np.zeros((len(times), self._layout.count, self._layout.size))
        return Law(gains, self._law.plan.at(times)[1].T, self.dt, self.horizon)

    def __repr__(self) -> str:
        return f"<ConstrainedDesign: {self._summary()}, limits={self.limits!r}>"
