"""The best held control within the limits, from any step and state."""

from contextlib import suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial

import numpy as np

from twohop_control._base import Array, InfeasibleError
from twohop_control.design.constrained import scales
from twohop_control.design.constrained.extreme_path import Extreme, greedy_path
from twohop_control.design.constrained.formulation import Formulation
from twohop_control.design.constrained.solvers import SolverError
from twohop_control.design.finite.held_path import HeldPath, Segments
from twohop_control.design.finite.problem import Problem
from twohop_control.design.limits import TOLERANCE, Limits, check_path
from twohop_control.model.delivery import delivery_bound

_ROUNDING = 1e-8  # of N


class Planner:
    """Plans for one problem. Where the solvers fail, each method raises `SolverError`."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem, self.limits, self._motion = problem, limits, Segments(problem)
        self._formulate = partial(Formulation, problem, self._motion, limits)
        self.greedy = partial(greedy_path, problem, self._motion, limits)

    def extreme(self, step: int, state: Array, *, most: bool) -> Extreme:
        """The path with the most exposure, or the least; if none keeps the limits, the greedy."""
        if len(self._motion.step) - self._motion.first[step] == self.problem.steps - step:
            return self.greedy(step, state, most=most)
        # With a change of rate inside a step, the best of each step need not be best overall.
        if (found := self._formulate(step, state).extreme(most=most)) is not None:
            return found
        path = self.greedy(step, state, most=most)
        if self._keeps_limits(path):
            raise SolverError("linprog: infeasible, though a path within the limits is known")
        return path

    def is_feasible(self) -> bool:
        """Whether any held control keeps the limits from an empty network."""
        return self._keeps_limits(self.extreme(0, self.problem.layout.empty(), most=True))

    def solve(self, step: int, state: Array, target: float | None) -> Array:
        """The controls ``[class, step]`` from ``step`` on; ``target`` is the final exposure."""
        with suppress(SolverError):
            return self._formulate(step, state, target).cheapest(scales.at_one_scale)
        self.require_reachable(step, state, target)
        return self._formulate(step, state, target).cheapest(scales.by_scales)

    def checked_plan(self) -> HeldPath:
        """The best plan from an empty network, checked against the limits and the bound."""
        problem = self.problem
        net, empty, target = problem.net, problem.layout.empty(), problem.target
        controls = self.solve(0, empty, target)
        plan = HeldPath(problem, np.column_stack([controls, controls[:, -1]]), empty)
        plan.controls[:, -1] = self.final_control(plan.edge_states[:, -1])
        faults = [str(violation) for violation in check_path(net, plan, self.limits).violations[:1]]
        if target is not None:
            # The error is judged in −ln(1 − D), of which direct_rate may give nearly all.
            exponent = target + net.direct_rate * problem.horizon
            if not abs(plan.exposure - target) <= max(TOLERANCE * exponent, 1e-9):
                faults.append(f"the exposure is {plan.exposure:.10g}, not {target:.10g}")
        if faults:
            self.require_reachable(0, empty, target)
            raise SolverError(*(f"in the plan that they gave, {fault}" for fault in faults))
        return plan

    def final_control(self, state: Array) -> Array:
        """The control at the horizon, which moves nothing: as near to u_ref as the limits allow."""
        slope, x = self.limits.slope(self.problem.segments)[:, -1], state[self.problem.layout.x]
        return np.minimum(self.problem.step_references[:, -1], slope * x)

    def require_reachable(self, step: int, state: Array, target: float | None) -> None:
        """Raise `InfeasibleError` unless some control keeps the limits and ends at the target."""
        problem, most = self.problem, self.extreme(step, state, most=True)
        if not (self._keeps_limits(most) or (state[problem.layout.x] < 0).any()):
            raise InfeasibleError(
                f"no control held for dt={problem.dt:g} keeps the limits where the rates change "
                "inside a step; choose a dt that divides the network's times, or round the times"
            )
        if target is None:
            return
        if target > most.exposure:
            raise InfeasibleError(
                f"delivery_bound={problem.bound!r} cannot be reached within "
                f"{self.limits.title}: the best is {self._shown(most, ROUND_FLOOR)}; "
                "ask for less, or lengthen the horizon"
            )
        if target < (fewest := self.extreme(step, state, most=False)).exposure:
            raise InfeasibleError(
                f"delivery_bound={problem.bound!r} cannot be reached from below: with the fewest "
                f"copies D(τ) is already {self._shown(fewest, ROUND_CEILING)}; ask for more"
            )

    def _keeps_limits(self, path: Extreme) -> bool:
        return bool((path.copies >= -_ROUNDING * self.problem.net.nodes[:, None]).all())

    def _shown(self, path: Extreme, rounding: str) -> str:
        """The path's D(τ), rounded towards what can be reached, so that it can be asked for."""
        bound = float(delivery_bound(self.problem.net, path.exposure, self.problem.horizon))
        return f"{float(Context(10, rounding).create_decimal(bound)):.10g}"
