"""A problem as stages, in a state that is measured from its reference and balanced.

The solvers' state is (x − x_ref(t)) / units. A state far from 0 then does not cancel in the cost,
and the user's units do not steer the choice of pivots. The user's functions are read here, once.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.linalg.lapack import dgebal

from twohop_control._base import EPS, Array, IllPosedError, time_grid
from twohop_control.lq.accuracy import ErrorScale
from twohop_control.lq.arithmetic import Arithmetic
from twohop_control.lq.continuous.smooth_piece import Smooth, survey
from twohop_control.lq.continuous.solution import ContinuousSolution, require_room
from twohop_control.lq.failures import ESCAPE
from twohop_control.lq.flow import hamiltonian
from twohop_control.lq.problem.arguments import Coefficients
from twohop_control.lq.problem.interpolant import Interpolator, Polynomial, nodes
from twohop_control.lq.sampled import SampledSolution, require_steps
from twohop_control.lq.stage import BATCH_ENTRIES, Stage, make_stage

Data: TypeAlias = dict[str, Array]
Edit: TypeAlias = Callable[[Stage], Stage]


class SampledStages:
    """The stages of a sampled problem. If all steps share one stage, that is ``constant``."""

    def __init__(
        self, data: Coefficients, final: Array, horizon: float, dt: float, breakpoints: Array
    ) -> None:
        self.dt = dt
        self.steps = steps = time_grid.step_count(horizon, dt)
        require_steps(steps, (data.states + 1) * (data.states + 1 + data.inputs))
        self._data = dict(data.arrays)
        if data.functions:
            times = _sample_times(steps, dt, horizon, breakpoints)
            for name in data.functions:
                self._data[name] = data.read(name, times[: steps + (name == "x_ref")])
        self._tables = [name for name, x in self._data.items() if x.ndim > len(data.shapes[name])]
        self._origins = np.atleast_2d(self._data["x_ref"])
        self.first_origin, self.final_origin = self._origins[0], self._origins[-1]
        typical = self._data | {name: np.abs(self._data[name]).mean(0) for name in self._tables}
        self.error_scale = balance(typical, final, steps, sampled=True)
        self.constant = None if self._tables else self._stage(self._data, *self._origins[[0, 0]])

    def origin(self, times: Array) -> Array:
        """x_ref at the ``times``; a table's last row also serves at the horizon."""
        return self._origins.take(time_grid.step_index(times, self.dt), axis=0, mode="clip")

    def _stage(self, data: Data, origin: Array, next_origin: Array) -> Stage:
        return balanced_stage(data, origin, next_origin, self.error_scale.units, sampled=True)

    def solve(
        self, arithmetic: Arithmetic, value: Array, edit: Edit, first: int = 0
    ) -> SampledSolution:
        """The solution from the step ``first`` on, with each stage passed through ``edit``."""
        length = max(BATCH_ENTRIES // len(value) ** 2, 1)

        @lru_cache(maxsize=1)
        def block(index: int) -> Stage:
            if self.constant:
                return edit(self.constant).read_by(arithmetic)
            steps = np.arange(index * length, min((index + 1) * length, self.steps))
            data = self._data | {name: self._data[name][steps] for name in self._tables}
            origins = self.origin(steps * self.dt), self.origin((steps + 1) * self.dt)
            return edit(self._stage(data, *origins)).read_by(arithmetic)

        stage = block(0) if self.constant else None
        stage_at = (lambda k: stage) if stage else lambda k: block(k // length)[k % length]
        return SampledSolution(
            stage_at, self.steps, self.dt, arithmetic.read(value), arithmetic, first
        )


class ContinuousStages:
    """The stages of a continuous problem: for each piece, a stage or a function of time."""

    def __init__(
        self, data: Coefficients, final: Array, horizon: float, breakpoints: Array
    ) -> None:
        self._constants, self._final = data.arrays, final
        self._shapes = {name: data.shapes[name] for name in data.functions}
        self._edges, self._jumps, self._pieces = np.array([0, horizon]), None, []
        typical, moves = data.arrays, "x_ref" in data.functions
        self.final_origin = data.read("x_ref", self._edges[1:])[0] if moves else typical["x_ref"]
        self.first_origin = self.final_origin
        if data.functions:
            require_room(len(breakpoints) + 1, data.states)
            self._pieces = _interpolate(data, np.union1d(self._edges, breakpoints))
            self._edges = np.array([0, *(piece.end for piece in self._pieces)])
            sizes = np.mean([np.abs(piece.series).sum(axis=0) for piece in self._pieces], axis=0)
            typical = self._unpacked(sizes)
        require_room(len(self._edges) - 1, data.states)
        self.error_scale = balance(typical, final, horizon, sampled=False)
        if moves:
            before = self._unpacked(np.vstack([piece(np.zeros(1)) for piece in self._pieces]))
            after = np.vstack([self.origin(self._edges[:-1]), self.final_origin])
            self._jumps = (before["x_ref"] - after[1:]) / self.error_scale.units
            # A polynomial is rounded as its largest value is, so the function itself is better.
            given = data.read("x_ref", self._edges[:1])[0]
            slack = 1e-12 * self._unpacked(np.abs(self._pieces[0].series).sum(axis=0))["x_ref"]
            self.first_origin = np.where(np.abs(given - after[0]) <= slack, given, after[0])
        self._stages = [self._stage_of(piece) for piece in self._pieces] or [
            balanced_stage(typical, typical["x_ref"], 0, self.error_scale.units, sampled=False)
        ]

    def _unpacked(self, entries: Array) -> Data:
        data, first = dict(self._constants), 0
        for name, shape in self._shapes.items():
            stop = first + math.prod(shape)
            data[name], first = entries[..., first:stop].reshape(*entries.shape[:-1], *shape), stop
        return data

    def _stage_of(self, piece: Polynomial) -> Stage | Smooth:
        """Fit one polynomial to a piece's stages. A·x_ref and B·u_ref can double its degree."""
        degree, length = len(piece.series) - 1, piece.end - piece.start
        units, moves = self.error_scale.units, "x_ref" in self._shapes
        to_go = nodes(degree * (2 if moves or "u_ref" in self._shapes else 1) + 1, length)
        data = self._unpacked(piece(to_go))
        speed = self._unpacked(piece.derivative()(to_go))["x_ref"] if moves else 0 * to_go[:, None]
        stages = balanced_stage(data, data["x_ref"], speed, units, sampled=False)
        # Along a reference that the plant can follow the drift cancels, and only rounding is left.
        data = {name: np.abs(value) for name, value in data.items()}
        speed = -np.abs(speed) - moves * data["x_ref"] * degree / length
        sizes = balanced_stage(data, data["x_ref"], speed, units, sampled=False)
        noise = 4 * EPS * _flat(sizes).max(axis=0)
        series = Polynomial.through(piece.start, piece.end, _flat(stages), noise)
        stages_at = partial(_unflattened, series, stages.dynamics.shape[1:])
        if len(series.series) == 1:
            return stages_at(np.zeros(1))[0]
        return Smooth(stages_at, max(degree, len(series.series) - 1))

    def origin(self, times: Array) -> Array:
        """x_ref at the ``times``."""
        origins = np.tile(self.final_origin, (len(times), 1))
        if "x_ref" in self._shapes:
            pieces = self._edges[1:-1].searchsorted(times, side="right")
            for i in set(pieces.tolist()):
                to_go = self._edges[i + 1] - times[pieces == i]
                origins[pieces == i] = self._unpacked(self._pieces[i](to_go))["x_ref"]
        return origins

    def solve(
        self, arithmetic: Arithmetic, value: Array, edit: Edit, first: int = 0
    ) -> ContinuousSolution:
        """Solve the problem, with each stage passed through ``edit``."""
        stages = [
            edit(stage).read_by(arithmetic)
            if isinstance(stage, Stage)
            else stage._replace(stages=partial(_edited, stage.stages, edit, arithmetic))
            for stage in self._stages
        ]
        try:
            value = arithmetic.read(value)
            return ContinuousSolution(self._edges, stages, value, arithmetic, self._jumps)
        except IllPosedError as error:
            if str(error).startswith(ESCAPE) and self._is_convex():
                raise np.linalg.LinAlgError from None  # only rounding can have escaped
            raise

    def _is_convex(self) -> bool:
        arithmetic = Arithmetic()
        return arithmetic.is_semidefinite(self._final) and all(
            arithmetic.is_semidefinite(stage.cost)
            if isinstance(stage, Stage)
            else survey(stage, start, end, arithmetic).convex
            for stage, (start, end) in zip(self._stages, pairwise(self._edges), strict=True)
        )


def _flat(stages: Stage) -> Array:
    parts = stages.dynamics, stages.cost, stages.u_ref
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def _unflattened(series: Polynomial, shape: tuple[int, int], to_go: Array) -> Stage:
    flat, (size, whole) = series(to_go), shape
    motion, cost = flat[:, : size * whole], flat[:, size * whole : (size + whole) * whole]
    return Stage(
        motion.reshape(-1, *shape), cost.reshape(-1, whole, whole), flat[:, size - whole :]
    )


def _edited(
    stages_at: Callable[[Array], Stage], edit: Edit, arithmetic: Arithmetic, to_go: Array
) -> Stage:
    return edit(stages_at(to_go)).read_by(arithmetic)


def balanced_stage(
    data: Data, origin: Array, motion: Array | float, units: Array, *, sampled: bool
) -> Stage:
    """The stage in (x − origin) / units. ``motion`` is the origin's speed, or its next value."""
    A, B, Q, R, N = (data[name] for name in "ABQRN")
    drift, rows = (A @ origin[..., None])[..., 0] - motion + data["drift"], units[:, None]
    scaled = A * units / rows, B / rows, Q * units * rows, R, N * rows, drift / units
    return make_stage(*scaled, 0 * units, data["u_ref"], sampled=sampled)


def balance(data: Data, final: Array, length: float, *, sampled: bool) -> ErrorScale:
    """Units, in powers of two, that even out the rows and columns of the Hamiltonian."""
    A, B, Q, R, N = (np.abs(data[name]) for name in "ABQRN")
    effort = R.diagonal() + (B * ((Q + np.abs(final)) @ B)).sum(axis=0) if sampled else R.diagonal()
    effort = np.where(effort > 0, effort, 1)
    steer, n = B / effort, len(A)
    matrix = hamiltonian(A, steer @ B.T, Q + np.abs(final) / length * (not Q.any()))
    # What cannot act within the horizon need not be made smaller.
    matrix.flat[:: 2 * n + 1] = np.abs(matrix.diagonal()) + 1 / length
    scales = dgebal(matrix, scale=1)[3] if np.isfinite(matrix).all() else np.ones(2 * n)
    units = np.exp2(np.rint(np.log2(scales[:n] / scales[n:]) / 2))
    cross = (N * N / effort).max(axis=1) * units**2 / (A.diagonal().max() + 1 / length + sampled)
    reach = float(((steer * B).sum(axis=1) / units**2).max()) * length
    value = float((Q.diagonal() * units**2).max()) * length + 1 / (reach or 1)
    target = float((np.abs(data.get("x_ref", 0)) / units).max())
    return ErrorScale(
        units, float((steer / units[:, None]).max()), value, float(cross.max()), target
    )


def _interpolate(data: Coefficients, edges: Array) -> list[Polynomial]:
    """Fit piecewise polynomials to the entries of all the functions of time together."""
    names = list(data.functions)
    counts = [math.prod(data.shapes[name]) for name in names]
    if "R" in names:  # the equation has R⁻¹, which is sharper than R where R is small
        names, counts = [*names, "R"], [*counts, data.inputs**2]

    def read(times: Array) -> Array:
        values = {name: data.read(name, times) for name in data.functions}
        parts = [*values.values(), *([np.linalg.inv(values["R"])] if "R" in values else [])]
        return np.hstack([part.reshape(len(times), -1) for part in parts])

    read(edges[:1])  # a mistake is best named at t = 0
    fit = Interpolator(read, names, np.repeat(np.arange(len(names)), counts), edges[-1])
    return [piece for span in pairwise(edges.tolist()) for piece in fit.pieces(*span)]


def _sample_times(steps: int, dt: float, horizon: float, breakpoints: Array) -> Array:
    """k·dt, but not short of the time that is meant: in doubles, 3 × 0.3 < 0.9."""
    times = np.arange(steps + 1) * dt
    meant = np.array([float(f"{t:.13g}") for t in times.tolist()])
    times = np.where((times < meant) & (meant <= times * (1 + 4 * EPS)), meant, times)
    nearest = time_grid.step_index(breakpoints, dt)
    on_a_sample = nearest != time_grid.step_index(breakpoints, dt, left=True)
    times[nearest[on_a_sample]], times[-1] = breakpoints[on_a_sample], horizon
    return times
