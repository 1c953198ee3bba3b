"""A constrained design as feedback: the plan while the state is on it, else a new plan."""

from functools import partial

import numpy as np

from twohop_control._base import Array, ConstraintWarning, InfeasibleError, time_grid, warn
from twohop_control._base.errors import collected_warnings
from twohop_control.design.constrained.planner import Planner
from twohop_control.design.constrained.solvers import SolverError
from twohop_control.design.finite.held_path import HeldPath, run_held
from twohop_control.model.delivery import delivery_bound

_ON_PATH = 1e-9  # of each state's range
_SHORTFALL = 1e-6  # of the exposure; less is not worth a warning


class Replanner:
    """The feedback of a constrained design. It never raises, and it keeps no state."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self.plan = planner, planner.checked_plan()
        self._slack = _ON_PATH * np.abs(self.plan.edge_states).max(axis=1)
        self._slack += _ON_PATH**2 * self._slack.max()

    def control(self, t: float, state: Array, warned: set[str] | None = None) -> Array:
        """The control at the time ``t``, with a warning of each kind of trouble.

        A loop passes one set, ``warned``, to all its calls, and so hears of each kind only once.
        """
        step = int(time_grid.step_index(t, self._planner.problem.dt))
        planned = self.plan.at(np.array([t]))[0][:, 0]
        if (np.abs(state - planned) <= self._slack).all():
            return self.plan.controls[:, step].copy()
        if step == self._planner.problem.steps:
            return self._planner.final_control(state)
        u, troubles = self._new_plan(step, state)
        warned = set() if warned is None else warned
        for kind, details in troubles.items():
            if kind not in warned:
                warned.add(kind)
                warn(f"from the state at t = {t:g} {kind}; {details}", ConstraintWarning)
        return u

    def path(self, initial_state: Array) -> HeldPath:
        """The path of the closed loop."""
        if not initial_state.any():
            return self.plan
        return run_held(self._planner.problem, partial(self.control, warned=set()), initial_state)

    def _new_plan(self, step: int, state: Array) -> tuple[Array, dict[str, str]]:
        """The control for this step, and the details of each kind of trouble."""
        planner = self._planner
        try:
            return self._best_control(step, state)
        except (InfeasibleError, SolverError) as error:
            lowest, highest = (planner.greedy(step, state, most=most) for most in (False, True))
            u = np.clip(self.plan.controls[:, step], lowest.controls[:, 0], highest.controls[:, 0])
            kind = "no new plan " + ("was found" if isinstance(error, SolverError) else "exists")
            return u, {kind: f"the controller follows the old plan as the limits allow: {error}"}

    def _best_control(self, step: int, state: Array) -> tuple[Array, dict[str, str]]:
        planner, problem = self._planner, self._planner.problem
        if (target := problem.target) is not None:
            most = planner.extreme(step, state, most=True)
            if most.exposure < target * (1 + _SHORTFALL):
                best = delivery_bound(problem.net, most.exposure, problem.horizon)
                lost = {
                    "the delivery bound can no longer be reached": "the controller delivers the "
                    f"most it can, D(τ) = {best:.6g} at the design's rates"
                }
                falls_short = most.exposure < target * (1 - _SHORTFALL)
                return most.controls[:, 0], lost if falls_short else {}
        try:
            with collected_warnings() as notes:
                controls = planner.solve(step, state, target)
        except (InfeasibleError, SolverError):
            fewest = planner.extreme(step, state, most=False)
            if target is None or fewest.exposure < target * (1 - _SHORTFALL):
                raise
            return fewest.controls[:, 0], {}  # the bound is passed, whatever is done now
        return controls[:, 0], {"the new plan is not quite the best": notes[0]} if notes else {}
