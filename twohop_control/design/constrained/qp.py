"""Sparse quadratic programs: assembled in physical units, scaled, solved by PIQP, verified."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from twohop_control._base import Array, Indices, warn

_SOLVER_TOLERANCE, _WORST_RESIDUAL = 1e-10, 1e-7
# PIQP factors without pivoting and can break down; more regularisation then gets it through.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"reg_lower_limit": 1e-8, "iterative_refinement_always_enabled": True},
    {"kkt_solver": piqp.KKTSolver.sparse_ldlt_ineq_cond, "delta_init": 1e-8, "max_iter": 250},
)
_SCALE_RATIO = 1e4  # from one scale to the next; each is solved to 1e-10, which leaves a margin
_FIRMLY_ACTIVE = 3  # a scaled multiplier above this marks a limit that surely binds


class Entries:
    """A sparse matrix and its right-hand side, built block by block."""

    def __init__(self) -> None:
        self._blocks: list[list[np.ndarray]] = [[np.zeros(0, int), np.zeros(0, int), np.zeros(0)]]
        self.side = np.zeros(0)

    def rows(self, side: Array) -> Indices:
        """New rows with this right-hand side, numbered in its shape."""
        first, self.side = len(self.side), np.append(self.side, side)
        return np.arange(first, len(self.side)).reshape(side.shape)

    def add(self, rows: Indices, columns: Indices, values: ArrayLike) -> None:
        """Add entries; the three arguments broadcast."""
        self._blocks.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def matrix(self, shape: tuple[int, int]) -> Any:
        """The entries so far, with those in one place summed."""
        rows, columns, values = map(np.concatenate, zip(*self._blocks, strict=True))
        matrix = sparse.csc_matrix((values, (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix


class Builder:
    """Minimise ½ xᵀ hessian x + linearᵀx, with ``equal`` x = side and ``at_most`` x ≤ side."""

    def __init__(self) -> None:
        self.hessian, self.equal, self.at_most = Entries(), Entries(), Entries()
        self._columns = np.zeros((4, 0))

    def variables(
        self,
        shape: tuple[int, ...],
        size: ArrayLike,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        linear: ArrayLike = 0.0,
    ) -> Indices:
        """New variables of a typical ``size``, numbered in the given shape."""
        block = np.empty((4, *shape))
        block[0], block[1], block[2], block[3] = size, lower, upper, linear
        first, self._columns = (
            self._columns.shape[1],
            np.hstack([self._columns, block.reshape(4, -1)]),
        )
        return np.arange(first, self._columns.shape[1]).reshape(shape)

    def size(self, variables: Indices) -> Array:
        """The typical size of each of these variables."""
        return self._columns[0, variables]

    def _program(self) -> tuple["_Program", Array]:
        size, lower, upper, linear = self._columns
        count = len(size)
        A, G = (part.matrix((len(part.side), count)) for part in (self.equal, self.at_most))
        P = self.hessian.matrix((count, count))
        return _Program(P, linear, A, self.equal.side, G, self.at_most.side, lower, upper), size

    def solve_linear(self, variables: Indices, costs: Array) -> Array | None:
        """The point within the constraints at which Σ costs·x[variables] is least, if any."""
        program, size = self._program()
        c = np.bincount(variables.ravel(), costs.ravel(), len(size)).astype(float)
        scaled, _ = replace(program, c=c).scaled(size, np.abs(c * size).max() or 1.0)
        bounds = np.column_stack([scaled.lower, scaled.upper])
        tight = {"primal_feasibility_tolerance": 1e-10}
        found = linprog(scaled.c, scaled.G, scaled.h, scaled.A, scaled.b, bounds, options=tight)
        return found.x * size if found.success else None

    def solve(self, unit: float) -> Array | None:
        """The minimiser, to a small part of ``unit`` in the cost; None if none was found."""
        program, size = self._program()
        # Usually each heavy term can be made to vanish, and its variable is then small.
        small = size / np.sqrt(np.maximum(program.P.diagonal() * size**2 / unit, 1))
        direct = program.solve(small, unit, _ATTEMPTS[:1])
        return program.solve_by_scales(size, unit) if direct is None else direct.x


class _Point(NamedTuple):
    """A solution, with the multipliers of the equalities, inequalities and bounds."""

    x: Array
    equal: Array
    at_most: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class _Program:
    P: Any
    c: Array
    A: Any
    b: Array
    G: Any
    h: Array
    lower: Array
    upper: Array

    def solve_by_scales(self, size: Array, unit: float) -> Array | None:
        """The minimiser where a heavy term, which the limits keep from vanishing, drowns the rest.

        It is solved at the heavy term's scale, and then for a correction at each smaller one.
        """
        curvature = self.P.diagonal() * size**2
        top = max(curvature.max() / 10, unit)
        if (point := self.solve(size, top)) is None:
            return None
        centre, count = point.x, math.ceil(math.log(top / unit, _SCALE_RATIO))
        for scale in np.geomspace(top, unit, count + 1)[1:]:
            # The heavy term keeps its slope, and only as much curvature as this scale can bear.
            kept = 1 / np.sqrt(np.maximum(curvature / scale / _SCALE_RATIO, 1))
            soft = _scaled(self.P, kept, kept)
            known = self._firm_part(point, size, scale)
            eased = replace(self, P=soft, c=self.c + (self.P - soft) @ centre)
            if (step := eased._around(known).solve(size, scale)) is None:
                warn(
                    "the terminal weights are so much heavier than effort that the solver could "
                    "not settle the effort: the limits hold and the cost is close to the least, "
                    "but the path may not be the smoothest; lower memory and energy"
                )
                break
            point = _Point(*map(np.add, known, step))
            centre = centre + kept**2 * (point.x - centre)
        return point.x

    def solve(
        self, size: Array, unit: float, attempts: tuple[dict[str, Any], ...] = _ATTEMPTS
    ) -> _Point | None:
        """A verified solution, found with variables of this ``size`` and the cost in ``unit``s."""
        scaled, factors = self.scaled(size, unit)
        for point in filter(scaled._is_optimal, map(scaled._run_piqp, attempts)):
            return _Point(*map(np.multiply, point, factors))
        return None

    def scaled(self, size: Array, unit: float) -> tuple["_Program", _Point]:
        """The program with entries near 1, and the factors that take its solution back."""
        A_rows, G_rows = _row_sizes(self.A, size), _row_sizes(self.G, size)
        scaled = _Program(
            _scaled(self.P, size / unit, size),
            self.c * size / unit,
            _scaled(self.A, 1 / A_rows, size),
            self.b / A_rows,
            _scaled(self.G, 1 / G_rows, size),
            self.h / G_rows,
            self.lower / size,
            self.upper / size,
        )
        return scaled, _Point(size, unit / A_rows, unit / G_rows, unit / size, unit / size)

    def _run_piqp(self, options: dict[str, Any]) -> _Point:
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = _SOLVER_TOLERANCE
        settings.eps_rel = settings.eps_duality_gap_rel = _SOLVER_TOLERANCE / 100
        for name, value in ({"max_iter": 60} | options).items():
            setattr(settings, name, value)
        floor = np.full(len(self.h), -np.inf)
        solver.setup(self.P, self.c, self.A, self.b, self.G, floor, self.h, self.lower, self.upper)
        solver.solve()
        result = solver.result
        return _Point(*map(np.array, (result.x, result.y, result.z_u, result.z_bl, result.z_bu)))

    def _gradient(self, point: _Point) -> Array:
        """That of the Lagrangian."""
        pull = self.A.T @ point.equal + self.G.T @ point.at_most + point.upper - point.lower
        return np.asarray(self.P @ point.x + self.c + pull)

    def _is_optimal(self, point: _Point) -> bool:
        """Whether the optimality conditions hold, whatever the solver reported."""
        if not (np.abs(np.concatenate(point)) < 1e100).all():
            return False
        x = point.x
        slack = np.concatenate([self.h - self.G @ x, x - self.lower, self.upper - x])
        bounded = np.isfinite(slack)
        slack, multiplier = slack[bounded], np.concatenate(point[2:])[bounded]
        residuals = np.concatenate(
            [
                np.abs(self.A @ x - self.b) * 100,  # these add up along the path
                np.abs(self._gradient(point)),
                -slack * 10,
                -multiplier,
                slack * multiplier,
            ]
        )
        return bool(residuals.max() <= _WORST_RESIDUAL)

    def _firm_part(self, point: _Point, size: Array, unit: float) -> _Point:
        """``point`` with the part of each limit's multiplier that a correction cannot undo."""
        sizes = _row_sizes(self.G, size), size, size
        firm = (
            np.maximum(multiplier - _FIRMLY_ACTIVE * unit / own, 0)
            for multiplier, own in zip(point[2:], sizes, strict=True)
        )
        return _Point(point.x, point.equal, *firm)

    def _around(self, point: _Point) -> "_Program":
        """The program for a step from ``point``, less the slope that its multipliers balance."""
        x = point.x
        sides = self.b - self.A @ x, self.G, self.h - self.G @ x, self.lower - x, self.upper - x
        return _Program(self.P, self._gradient(point), self.A, *sides)


def _column_values(matrix: Any, values: Array) -> Array:
    return np.repeat(values, np.diff(matrix.indptr))


def _row_sizes(matrix: Any, size: Array) -> Array:
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.indices, np.abs(matrix.data) * _column_values(matrix, size))
    return np.where(largest > 0, largest, 1.0)


def _scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    data = matrix.data * rows[matrix.indices] * _column_values(matrix, columns)
    return sparse.csc_matrix((data, matrix.indices, matrix.indptr), shape=matrix.shape)
