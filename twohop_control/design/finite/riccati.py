"""The finite-horizon law from the Riccati equations of sections IV and VI-A, solved by `lq`.

On a piecewise network the equation is solved in the state Y − λ̄X̂, with λ̄ the mean rate. Where
λ hardly varies, Y and X̂ themselves are so nearly dependent that the answer is lost.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from twohop_control._base import Array, IllPosedError, sizes
from twohop_control.design.arguments import weight_matrix
from twohop_control.design.finite.held_path import run_held
from twohop_control.design.finite.problem import SOFTNESS, Problem, no_minimum
from twohop_control.design.paths import Path, SmoothPath
from twohop_control.lq import accuracy
from twohop_control.lq.arithmetic import Arithmetic, UnaffordableError
from twohop_control.lq.continuous.solution import ContinuousSolution, require_room
from twohop_control.lq.held import chain, held_stage
from twohop_control.lq.problem.stages import Edit
from twohop_control.lq.sampled import SampledSolution
from twohop_control.lq.stage import Stage, make_stage
from twohop_control.lq.terminal import TerminalSolution
from twohop_control.model.cells import Cells
from twohop_control.model.plant import cell_matrices, step_matrices
from twohop_control.model.weights import terminal_terms

_START = np.zeros(1)
# Noise mostly overstates the error. It gives up to 2e-6 on the paper's designs, which err by 3e-7.
_DOUBTFUL = 3e-6
_ADVICE = "Lower the weights memory and energy, raise effort, or shorten the horizon"


class Stages:
    """A problem as LQ stages. ``sampling`` names the `control.c2d` method of a sampled one."""

    def __init__(self, problem: Problem, sampling: str = "zoh") -> None:
        count = len(problem.net.nodes)
        remedy = "merge classes; only the closed form, for q=0 and constant rates, takes more"
        sizes.RICCATI_CLASSES.require("classes in a Riccati equation", count, remedy)
        require_room(len(problem.cells.spans), problem.layout.size)
        self.problem, self._sampling = problem, sampling
        self.mean_rate = problem.cells.mean_dest_rate()

    def _stage(self, A: Array, B: Array, u_ref: Array, *, sampled: bool) -> Stage:
        size, count = len(A), len(self.mean_rate)
        weight = self.problem.sample_weight if sampled else 1
        Q = weight * weight_matrix(self.problem.q, size)
        R = weight * self.problem.weights.effort * np.eye(count)
        N, x_ref = np.zeros((size, count)), np.zeros(size)
        return make_stage(A, B[:, :-1], Q, R, N, B[:, -1], x_ref, u_ref, sampled=sampled)

    def continuous(self, cells: Cells) -> list[Stage]:
        """The stage in each of the ``cells``."""
        net, references = self.problem.net, self.problem.references(cells).T
        return [
            self._stage(*cell_matrices(net, cells, cell, self.mean_rate), u_ref, sampled=False)
            for cell, u_ref in enumerate(references)
        ]

    def sampled(self) -> Callable[[int], Stage]:
        """The stage of each step, by its index."""
        problem, times = self.problem, self.problem.sample_times
        first, last = problem.cells.index(times[:-1]), problem.cells.index(times[1:], left=True)
        # Steps that lie in the same cell share the stage of the first of them.
        fresh = (first != last) | (np.diff(first, prepend=-1) != 0)
        model = np.maximum.accumulate(np.where(fresh, np.arange(problem.steps), 0)).tolist()

        @cache
        def build(step: int) -> Stage:
            parts = problem.cells.split(times[step : step + 2])
            if problem.discrete_cost == "exact":
                return reduce(chain, map(held_stage, self.continuous(parts), parts.spans))
            A, B = step_matrices(problem.net, parts, self._sampling, self.mean_rate)
            return self._stage(A, B, problem.step_references[:, step], sampled=True)

        return lambda step: build(model[step])

    def terminal(self) -> tuple[Array, Array]:
        """The terminal weight without its reward, and the row that gives the total exposure."""
        d, row = terminal_terms(self.problem.weights, self.problem.net)
        totals = self.shift(np.eye(self.problem.layout.size + 1), 1)[self.problem.layout.totals]
        return totals.T @ (d[:, None] * totals), row @ totals

    def shift(self, states: Array, sign: int) -> Array:
        """``states[state, ...]`` with ``sign``·λ̄X̂ added to any third block, in place."""
        if self.problem.net.times is not None:
            layout = self.problem.layout
            states[layout.exposure] += sign * (self.mean_rate * states[layout.xhat].T).T
        return states

    def lift(self, state: Array) -> Array:
        """The solvers' z, from the plant's state."""
        z, Y = self.shift(np.append(state, 1), -1), self.problem.layout.exposure
        # Where λ is constant Y − λ̄X̂ is rounding, which the law would magnify by 1/δ.
        z[:-1][Y] *= np.abs(z[:-1][Y]) > 1e-12 * np.abs(state[Y])
        return z

    def solve(
        self, arithmetic: Arithmetic, terminal: Array, edit: Edit = lambda stage: stage
    ) -> ContinuousSolution | SampledSolution:
        """Solve the Riccati equation in an ``arithmetic``, with each stage passed to ``edit``."""
        problem, terminal = self.problem, arithmetic.read(terminal)
        edited = cache(lambda stage: edit(stage).read_by(arithmetic))
        if problem.dt:
            stage_at, steps = self.sampled(), (problem.steps, problem.dt)
            return SampledSolution(lambda k: edited(stage_at(k)), *steps, terminal, arithmetic)
        stages = list(map(edited, self.continuous(problem.cells)))
        return ContinuousSolution(problem.cells.edges, stages, terminal, arithmetic)


class RiccatiLaw:
    """The optimal law of any problem. A ``checked`` law warns if rounding has spoilt it."""

    method = "riccati"

    def __init__(self, problem: Problem, sampling: str = "zoh", *, checked: bool = True) -> None:
        self._problem, delay = problem, problem.weights.delay
        self._stages = Stages(problem, sampling)
        held = self._held(Arithmetic())
        self.sensitivity, self.multiplier = held.sensitivity.item(), held.multiplier.item()
        self.delta = 1 - delay * self.sensitivity
        if self.delta <= 0:
            raise no_minimum(delay, self.sensitivity)
        try:
            self._solution: Any = self._rewarded(Arithmetic()) if problem.target is None else held
        except IllPosedError:
            raise no_minimum(delay, self.sensitivity) from None
        self.cost = float(self._solution.value(_START)[0, -1, -1])
        if checked and (error := self._distance(Arithmetic(noise="rounding"))) > _DOUBTFUL:
            with suppress(UnaffordableError):
                error = self._distance(Arithmetic(34))
            accuracy.report("the Riccati solution", error, advice=_ADVICE, loud=1e-6)

    def _distance(self, arithmetic: Arithmetic) -> float:
        """Solve the problem again in another ``arithmetic``, and return the relative difference."""
        scale = accuracy.ErrorScale(np.ones(self._problem.layout.size), 0, 0, 0, 0)
        solve = partial(self._rewarded if self._problem.target is None else self._held, arithmetic)
        with arithmetic.context():
            return accuracy.distance_to(lambda: scale.between(self._solution, solve()))

    def _held(self, arithmetic: Arithmetic) -> TerminalSolution:
        problem, (weight, exposure) = self._problem, self._stages.terminal()
        missing = np.append(exposure[:-1], -(problem.target or 0))[None]
        solve = partial(self._stages.solve, arithmetic)
        return TerminalSolution(solve, weight, missing, 0 if problem.dt else SOFTNESS, arithmetic)

    def _rewarded(self, arithmetic: Arithmetic) -> ContinuousSolution | SampledSolution:
        terms = *self._stages.terminal(), self._problem.weights.delay
        weight, exposure, delay = map(arithmetic.exact, terms)
        return self._stages.solve(arithmetic, weight - delay * np.outer(exposure, exposure))

    @property
    def exposure(self) -> float:
        """The total exposure at the horizon, from an empty network."""
        path = self.path(self._problem.layout.empty())
        return float(self._problem.exposure(path.at(path.edges[-1:])[0])[0])

    def control(self, t: float, state: Array) -> Array:
        """The optimal u."""
        return -self._solution.law(np.array([t]))[0] @ self._stages.lift(state)

    def affine(self, t: float) -> tuple[Array, Array]:
        """The gain on the plant's state, and the offset."""
        law, layout = self._solution.law(np.array([t]))[0], self._problem.layout
        if self._problem.net.times is not None:
            law[:, layout.xhat] -= law[:, layout.exposure] * self._stages.mean_rate
        return law[:, :-1], 0.0 - law[:, -1]

    def path(self, initial_state: Array) -> Path:
        """The optimal path."""
        if self._problem.dt:
            return run_held(self._problem, self.control, initial_state)
        signals = partial(self._signals, self._stages.lift(initial_state))
        return SmoothPath(self._problem.cells.edges, self._problem.layout, signals)

    def _signals(self, start: Array, times: Array) -> tuple[Array, Array]:
        z, u = self._solution.path(times, start)
        return self._stages.shift(z.T, 1)[:-1], u.T
