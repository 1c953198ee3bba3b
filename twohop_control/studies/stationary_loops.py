"""Sampled versions of an infinite design, each judged on the true plant by the true cost."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from twohop_control._base import sizes
from twohop_control.design.infinite.design import InfiniteDesign
from twohop_control.design.infinite.gain import riccati_gain
from twohop_control.design.infinite.loop import StationaryLoop
from twohop_control.design.infinite.problem import StationaryProblem
from twohop_control.design.limits import check_path
from twohop_control.lq.algebraic import Matrices, stationary_lqr
from twohop_control.model.network import Network
from twohop_control.studies.sampled_loops import METHODS, largest_copy_error
from twohop_control.studies.true_figures import FILE_FIGURES, noted_figures

_CHARGED_FOR = 10  # time constants, for which a steady state that rounding has moved is charged


class InfiniteLoops:
    """Held loops on the infinite horizon, judged by the cost of their way to the steady state."""

    methods, most_steps, rounding = METHODS, 2**32, 0.0

    def __init__(self, problem: StationaryProblem, real: Network, bits: int | None) -> None:
        sizes.RICCATI_CLASSES.require("classes in a study", len(problem.u_ref), "merge classes")
        self._problem = problem = replace(problem, dt=0, discrete_cost="scaled")
        self._real, self._bits = real, bits
        of_feedback = FILE_FIGURES if problem.mean_age else ()
        self.columns = ("cost", "cost_gap", *of_feedback, "max_copy_error", "spectral_radius")
        self._loop = StationaryLoop(problem, riccati_gain(problem, None))
        self._optimum = self._loop.path(problem.layout.empty())
        self._value = value = stationary_lqr(problem.stage(), sampled=False)[1]
        self.cost = float(self._loop.steady_state @ value @ self._loop.steady_state)
        self._scale = np.sqrt(np.where(value.diagonal() > 0, value.diagonal(), 1))
        self.longest_step = 100 * self._loop.time_constant()

    def _sampled_loops(self, method: str, dt: float) -> tuple[StationaryLoop, StationaryLoop]:
        """The loop on the real network: with every digit, and with its gains rounded."""
        sampled = replace(self._problem, dt=dt)
        true = replace(sampled, discrete_cost="exact")
        if method == "emulation":
            gain = self._loop.gain
        elif method == "exact":
            gain = riccati_gain(true, None)
        else:
            gain = riccati_gain(sampled, None, method)
        loop = StationaryLoop(true, gain)
        law, real = loop.law(), replace(true, net=self._real)
        if self._real != true.net:
            loop = StationaryLoop(real, gain, law.offsets[0])
        if self._bits is None:
            return loop, loop
        law = law.rounded(self._bits)
        gain = law.gains[0] if gain.ndim == 2 else law.gains[0].diagonal()
        return loop, StationaryLoop(real, gain, law.offsets[0])

    def figures(self, method: str, dt: float, *, cost_only: bool = False) -> dict[str, Any]:
        """The figures for one method and step; those left out are infinite."""
        unrounded, loop = self._sampled_loops(method, dt)
        true, radius = loop.problem, float(np.abs(loop.poles).max())
        row = self._feedback_figures(loop) if true.mean_age and not cost_only else {}
        if radius >= 1:
            note = f"unstable: the spectral radius is {radius:.4g}"
            return row | {"spectral_radius": radius, "note": note}
        (_, _, Q, R, N), K = Matrices.of(true.stage()), loop.gain_matrix
        # In balanced states, since X and its integral can lie many orders apart.
        scale, weight = self._scale, Q - N @ K - K.T @ N.T + K.T @ R @ K
        balanced, deviation = loop.matrix * scale[:, None] / scale, loop.steady_state * scale
        value = solve_discrete_lyapunov(balanced.T, weight / scale / scale[:, None], "bilinear")
        row["cost"] = float(deviation @ value @ deviation)
        if loop is not unrounded:
            # The deviation from the unrounded steady state is a lasting part and a dying part.
            x, u = loop.steady_state - unrounded.steady_state, loop.steady_u - unrounded.steady_u
            on_x, on_u = Q @ x + N @ u, N.T @ x + R @ u
            dying_sum = np.linalg.solve(balanced - np.eye(len(x)), deviation) / scale
            span = _CHARGED_FOR * max(loop.time_constant(), self._loop.time_constant())
            lasting = (x @ on_x + u @ on_u) * span / dt + x @ self._value @ x
            row["cost"] += float(lasting + 2 * (on_x - K.T @ on_u) @ dying_sum)
        if not cost_only:
            path = loop.path(true.layout.empty())
            row["spectral_radius"] = radius
            row["max_copy_error"] = largest_copy_error(path, self._optimum)
            row["limits_ok"] = check_path(true.net, path).ok
        return row

    def _feedback_figures(self, loop: StationaryLoop) -> dict[str, Any]:
        """The age and the copies on the real network, where the source runs the loop's gains."""
        assumed = replace(self._problem, dt=loop.problem.dt)
        policy = InfiniteDesign(StationaryLoop(assumed, loop.gain), "riccati").feedback()
        return noted_figures(self._real, policy)
