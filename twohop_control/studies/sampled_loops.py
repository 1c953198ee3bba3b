"""Sampled versions of a design, each judged on the true plant by the true continuous cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from twohop_control._base import EPS, Array, sizes, time_grid
from twohop_control.design.constrained.planner import Planner
from twohop_control.design.finite.cost import TerminalCost, held_cost
from twohop_control.design.finite.held_path import HeldPath, run_held
from twohop_control.design.finite.problem import Problem
from twohop_control.design.finite.riccati import RiccatiLaw
from twohop_control.design.finite.solved import solve_law
from twohop_control.design.gain_files import source_policy
from twohop_control.design.limits import TIMERS, Limits, check_path
from twohop_control.design.paths import Path, graded_times, largest
from twohop_control.design.to_timers import timers_for
from twohop_control.model.delivery import delivery_bound
from twohop_control.model.network import Network
from twohop_control.model.plant import SAMPLING_METHODS
from twohop_control.studies.true_figures import MESSAGE_FIGURES, true_figures
from twohop_control.tables.law import Law

METHODS = (*SAMPLING_METHODS, "exact", "emulation")
_RUNAWAY = 1e6  # copies, in units of N
_FINER, _FINEST_PLAN = 8, 4000  # the plan that stands for a continuous one: how much finer; steps


class FiniteLoops:
    """Held loops on a finite horizon, run on ``real`` and judged by the continuous optimum."""

    columns = ("cost", "cost_gap", "delivery_bound", *MESSAGE_FIGURES, "max_copy_error")
    methods: tuple[str, ...] = METHODS
    most_steps = 2**16
    _limits = TIMERS

    def __init__(self, problem: Problem, real: Network, bits: int | None) -> None:
        self._problem = problem = replace(problem, dt=0, discrete_cost="scaled")
        self._real, self._bits, self.longest_step = real, bits, problem.horizon
        self.cells = problem.cells
        self._optimum, self.cost, self._multiplier, error = self._reference()
        totals = self._optimum.at(self._optimum.edges[-1:])[0][problem.layout.totals, 0]
        # The reward cancels the cost of the totals, and leaves their rounding in the cost.
        self.rounding = error + 2 * EPS * float(TerminalCost(problem).d @ totals**2)

    def _reference(self) -> tuple[Path, float, float, float]:
        """The optimal path, its cost, the multiplier of its bound, and the cost's own error."""
        self._law = law = solve_law(self._problem)
        return law.path(self._problem.layout.empty()), law.cost, law.multiplier, 0.0

    def _sampled_law(self, method: str, sampled: Problem) -> Any:
        """The law of one method and step. It is a table where it is rounded, or run by a source."""
        if method == "emulation":
            law = self._law
        elif method == "exact":
            law = solve_law(replace(sampled, discrete_cost="exact"))
        else:
            law = solve_law(sampled) if method == "zoh" else RiccatiLaw(sampled, method)
        if self._bits is None and not sampled.goal:
            return law
        size = (sampled.steps + 1) * sampled.layout.count * sampled.layout.size
        sizes.TABLE_CELLS.require("cells in a gain table", size, "use larger steps")
        table = Law.tabulated(law.affine, sampled.sample_times, sampled.dt, sampled.horizon)
        return table.rounded(self._bits)

    def figures(self, method: str, dt: float, *, cost_only: bool = False) -> dict[str, Any]:
        """The figures for one method and step; those left out are infinite."""
        sampled = replace(self._problem, dt=dt)
        true = replace(sampled, net=self._real, discrete_cost="exact")
        law = self._sampled_law(method, sampled)
        states = law.gains.shape[2] if isinstance(law, Law) else sampled.layout.size
        with np.errstate(over="ignore", invalid="ignore"):
            path = run_held(true, lambda t, z: law.control(t, z[:states]), true.layout.empty())
        nodes, x = true.net.nodes, true.layout.x
        size = max(nodes.max(), np.abs(self._optimum.at(true.sample_times)[0][x]).max())
        if not np.abs(path.edge_states[x]).max() < _RUNAWAY * size:
            lost = dict.fromkeys(("delivery_bound", *MESSAGE_FIGURES), np.nan)
            return lost | {"note": "unstable: the copies run away"}
        row: dict[str, Any] = {"cost": held_cost(true, path)}
        if true.target is not None:  # or a law would seem cheaper for missing the bound
            row["cost"] += 2 * self._multiplier * (true.target - path.exposure)
        if cost_only:
            return row
        row |= self._plan_figures(true, path)
        if sampled.goal:
            return row | self._feedback_figures(sampled, law)
        if row["limits_ok"] if self._limits == TIMERS else check_path(true.net, path):
            return row | true_figures(true.net, timers_for(true.net, path, "expiry"))
        lost = dict.fromkeys(MESSAGE_FIGURES, np.nan)
        return row | lost | {"note": "no timers can carry this plan out"}

    def _plan_figures(self, true: Problem, path: HeldPath) -> dict[str, Any]:
        bound = delivery_bound(true.net, path.exposure, true.horizon, true.packets)
        return {
            "delivery_bound": float(bound),
            "max_copy_error": largest_copy_error(path, self._optimum),
            "limits_ok": check_path(true.net, path, self._limits).ok,
        }

    def _feedback_figures(self, sampled: Problem, table: Law) -> dict[str, float]:
        return true_figures(self._real, source_policy(table, sampled.source()))


class ConstrainedLoops(FiniteLoops):
    """Plans, run open loop as their tables are, and judged against a much finer plan."""

    methods = ("zoh",)

    def __init__(
        self, problem: Problem, real: Network, bits: int | None, limits: Limits, finest: float
    ) -> None:
        steps = time_grid.step_count(problem.horizon, finest)
        self._limits = limits
        self.most_steps = 2 * steps * max(min(_FINER // 2, _FINEST_PLAN // (2 * steps)), 1)
        remedy = "the study needs a plan at half its smallest step, so use larger steps"
        sizes.QP_CELLS.require("classes × steps", problem.layout.count * self.most_steps, remedy)
        super().__init__(problem, real, bits)

    def _reference(self) -> tuple[Path, float, float, float]:
        problem, dt = self._problem, self._problem.horizon / self.most_steps
        costs = []
        for step in (2 * dt, dt):
            plan = Planner(replace(problem, dt=step), self._limits).checked_plan()
            costs.append(held_cost(replace(problem, dt=step, discrete_cost="exact"), plan))
        # At order 2, the finer plan is a third of their difference above the limit.
        error = abs(costs[0] - costs[1]) / 3 + 1e-9 * abs(costs[1])
        return plan, costs[1], 0.0, error

    def _sampled_law(self, method: str, sampled: Problem) -> Law:
        offsets = Planner(sampled, self._limits).checked_plan().controls.T
        gains = np.zeros((*offsets.shape, 0))  # a plan reads no state
        return Law(gains, offsets, sampled.dt, sampled.horizon).rounded(self._bits)


def largest_copy_error(held: Path, optimum: Path) -> float:
    """The largest distance in X, on the samples and between them."""
    x = held.layout.x

    def errors(times: Array) -> Array:
        return np.abs(held.at(times)[0][x] - optimum.at(times)[0][x]).max(axis=0)

    inside = np.linspace(held.edges[:-1], held.edges[1:], 9 if len(held.edges) < 1000 else 3)
    return largest(errors, np.union1d(inside, graded_times(optimum.edges)), held.layout.count)
