"""Sampled versions of a design, each judged on the true plant by the true continuous cost."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from twohop_control._base import EPS, sizes
from twohop_control.design.finite.cost import TerminalCost, held_cost
from twohop_control.design.finite.design import solve_law
from twohop_control.design.finite.held_path import run_held
from twohop_control.design.finite.problem import Problem
from twohop_control.design.finite.riccati import RiccatiLaw
from twohop_control.design.infinite.gain import riccati_gain
from twohop_control.design.infinite.loop import StationaryLoop
from twohop_control.design.infinite.problem import StationaryProblem
from twohop_control.design.limit_check import check_path
from twohop_control.design.paths import Path
from twohop_control.design.peaks import graded_times, largest
from twohop_control.lq.algebraic import Matrices, stationary_lqr
from twohop_control.model.delivery import delivery_bound

METHODS = ("zoh", "euler", "bilinear", "exact", "emulation")
_RUNAWAY = 1e6  # copies, in units of N


class FiniteLoops:
    """Held loops on a finite horizon, beside the continuous optimum."""

    columns = ("cost", "cost_gap", "delivery_bound", "max_copy_error")

    def __init__(self, problem: Problem) -> None:
        self._problem = problem = replace(problem, dt=0, discrete_cost="scaled")
        self._law, self._empty = solve_law(problem), problem.layout.empty()
        self._optimum, self.cost = self._law.path(self._empty), self._law.cost
        self.longest_step = problem.horizon
        totals = self._optimum.at(self._optimum.edges[-1:])[0][problem.layout.totals, 0]
        # The reward cancels the cost of the totals, and leaves their rounding in the cost.
        self.rounding = 2 * EPS * float(TerminalCost(problem).d @ totals**2)

    def figures(self, method: str, dt: float, *, cost_only: bool = False) -> dict[str, Any]:
        """The figures for one method and step; those left out are infinite."""
        sampled = replace(self._problem, dt=dt)
        true = replace(sampled, discrete_cost="exact")
        if method == "emulation":
            law = self._law
        elif method in ("euler", "bilinear"):
            law = RiccatiLaw(sampled, method)
        else:
            law = solve_law(true if method == "exact" else sampled)
        with np.errstate(over="ignore", invalid="ignore"):
            path = run_held(true, law.control, self._empty)
        nodes, x = true.net.nodes, true.layout.x
        size = max(nodes.max(), np.abs(self._optimum.at(true.sample_times)[0][x]).max())
        if not np.abs(path.edge_states[x]).max() < _RUNAWAY * size:
            return {"delivery_bound": np.nan, "note": "unstable: the copies run away"}
        row: dict[str, Any] = {"cost": held_cost(true, path)}
        exposure = float(true.exposure(path.edge_states[:, -1]))
        if true.target is not None:  # or a law would seem cheaper for missing the bound
            row["cost"] += 2 * self._law.multiplier * (true.target - exposure)
        if not cost_only:
            row["delivery_bound"] = float(delivery_bound(true.net, exposure, true.horizon))
            row["max_copy_error"] = _largest_error(path, self._optimum)
            row["limits_ok"] = check_path(true.net, path).ok
        return row


class InfiniteLoops:
    """Held loops on the infinite horizon, by the cost of their way to the steady state."""

    columns = ("cost", "cost_gap", "max_copy_error", "spectral_radius")
    rounding = 0.0

    def __init__(self, problem: StationaryProblem) -> None:
        sizes.RICCATI_CLASSES.require("classes in a study", len(problem.u_ref), "merge some")
        self._problem = problem = replace(problem, dt=0, discrete_cost="scaled")
        self._loop = StationaryLoop(problem, riccati_gain(problem, None))
        self._empty, self._deviation = problem.layout.empty(), -self._loop.steady_state
        self._optimum = self._loop.path(self._empty)
        value = stationary_lqr(problem.stage(), sampled=False)[1]
        self.cost = float(self._deviation @ value @ self._deviation)
        self._scale = np.sqrt(np.where(value.diagonal() > 0, value.diagonal(), 1))
        self.longest_step = 100 * self._loop.time_constant()

    def figures(self, method: str, dt: float, *, cost_only: bool = False) -> dict[str, Any]:
        """The figures for one method and step; those left out are infinite."""
        sampled = replace(self._problem, dt=dt)
        true = replace(sampled, discrete_cost="exact")
        if method == "emulation":
            gain = self._loop.gain
        else:
            gain = (
                riccati_gain(true, None)
                if method == "exact"
                else riccati_gain(sampled, None, method)
            )
        loop = StationaryLoop(true, gain)
        radius = float(np.abs(loop.poles).max())
        if radius >= 1:
            return {
                "spectral_radius": radius,
                "note": f"unstable: the spectral radius is {radius:.4g}",
            }
        (_, _, Q, R, N), K = Matrices.of(true.stage()), loop.gain_matrix
        # In balanced states, since X and its integral can lie many orders apart.
        scale, weight = self._scale, Q - N @ K - K.T @ N.T + K.T @ R @ K
        balanced = loop.matrix * scale[:, None] / scale
        value = solve_discrete_lyapunov(
            balanced.T, weight / scale / scale[:, None], method="bilinear"
        )
        row: dict[str, Any] = {
            "cost": float(self._deviation * scale @ value @ (self._deviation * scale))
        }
        if not cost_only:
            path = loop.path(self._empty)
            row["spectral_radius"] = radius
            row["max_copy_error"] = _largest_error(path, self._optimum)
            row["limits_ok"] = check_path(true.net, path).ok
        return row


def _largest_error(held: Path, optimum: Path) -> float:
    """The largest distance in X, on the samples and between them."""

    def errors(times: np.ndarray) -> np.ndarray:
        return np.abs(held.at(times)[0] - optimum.at(times)[0])[held.layout.x].max(axis=0)

    inside = np.linspace(held.edges[:-1], held.edges[1:], 9 if len(held.edges) < 1000 else 3)
    return largest(errors, np.union1d(inside, graded_times(optimum.edges)), held.layout.count)
