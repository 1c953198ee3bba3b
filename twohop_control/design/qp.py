"""Sparse quadratic programs: assembled in physical units, scaled, solved by PIQP, verified."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import piqp
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from twohop_control._checks import Array

Index: TypeAlias = NDArray[np.intp]

_SOLVER_TOLERANCE, _WORST_RESIDUAL = 1e-10, 1e-7
_MOST_ITERATIONS = 100
_FIRMLY_ACTIVE = 1e3  # a scaled multiplier above this marks a limit that surely binds


class Entries:
    """A sparse matrix and its right-hand side, built block by block."""

    def __init__(self) -> None:
        self._blocks: list[list[np.ndarray]] = [[np.zeros(0, int), np.zeros(0, int), np.zeros(0)]]
        self.side = np.zeros(0)

    def rows(self, side: Array) -> Index:
        """New rows with this right-hand side, numbered in its shape."""
        first, self.side = len(self.side), np.append(self.side, side)
        return np.arange(first, len(self.side)).reshape(side.shape)

    def add(self, rows: Index, columns: Index, values: ArrayLike) -> None:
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
    ) -> Index:
        """New variables of a typical ``size``, numbered in the given shape."""
        block = np.empty((4, *shape))
        block[0], block[1], block[2], block[3] = size, lower, upper, linear
        first, self._columns = (
            self._columns.shape[1],
            np.hstack([self._columns, block.reshape(4, -1)]),
        )
        return np.arange(first, self._columns.shape[1]).reshape(shape)

    def size(self, variables: Index) -> Array:
        """The typical size of each of these variables."""
        return self._columns[0, variables]

    def solve(self, unit: float) -> Array | None:
        """The minimiser, to a small part of ``unit`` in the cost; None if none was found."""
        size, lower, upper, linear = self._columns
        count = len(size)
        A, G = (part.matrix((len(part.side), count)) for part in (self.equal, self.at_most))
        P = self.hessian.matrix((count, count))
        program = _Program(P, linear, A, self.equal.side, G, self.at_most.side, lower, upper)
        curvature = P.diagonal()
        fine = size / np.sqrt(np.maximum(curvature * size**2 / unit, 1))
        if (direct := program.solve(fine, unit)) is not None:
            return direct.x
        # A heavy term that the limits keep from vanishing drowns the rest. Solve at its scale,
        # take out what the multipliers account for, and solve for the remainder at ours.
        rough = program.solve(size, max(unit, float((curvature * size**2).max())))
        if rough is None:
            return None
        step = program.around(rough, fine, unit).solve(fine, unit)
        return None if step is None else rough.x + step.x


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

    def solve(self, size: Array, unit: float) -> _Point | None:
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
        point = scaled._run_piqp()
        if point is None or not scaled._is_optimal(point):
            return None
        factors = size, unit / A_rows, unit / G_rows, unit / size, unit / size
        return _Point(*(part * factor for part, factor in zip(point, factors, strict=True)))

    def _run_piqp(self) -> _Point | None:
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = _SOLVER_TOLERANCE
        settings.eps_rel = settings.eps_duality_gap_rel = _SOLVER_TOLERANCE / 100
        settings.max_iter = _MOST_ITERATIONS
        floor = np.full(len(self.h), -np.inf)
        solver.setup(self.P, self.c, self.A, self.b, self.G, floor, self.h, self.lower, self.upper)
        solver.solve()
        result = solver.result
        point = _Point(*map(np.array, (result.x, result.y, result.z_u, result.z_bl, result.z_bu)))
        return point if np.isfinite(np.concatenate(point)).all() else None

    def _gradient(self, point: _Point) -> Array:
        """That of the Lagrangian."""
        pull = self.A.T @ point.equal + self.G.T @ point.at_most + point.upper - point.lower
        return np.asarray(self.P @ point.x + self.c + pull)

    def _is_optimal(self, point: _Point) -> bool:
        """Whether the optimality conditions hold, whatever the solver reported."""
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

    def around(self, point: _Point, size: Array, unit: float) -> "_Program":
        """The same program for a step from ``point``, with no large multiplier left in it."""
        sizes = _row_sizes(self.G, size), size, size
        firm = (
            np.maximum(multiplier - _FIRMLY_ACTIVE * unit / own, 0)
            for multiplier, own in zip(point[2:], sizes, strict=True)
        )
        x = point.x
        return replace(
            self,
            c=self._gradient(_Point(x, point.equal, *firm)),
            b=self.b - self.A @ x,
            h=self.h - self.G @ x,
            lower=self.lower - x,
            upper=self.upper - x,
        )


def _column_values(matrix: Any, values: Array) -> Array:
    return np.repeat(values, np.diff(matrix.indptr))


def _row_sizes(matrix: Any, size: Array) -> Array:
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.indices, np.abs(matrix.data) * _column_values(matrix, size))
    return np.where(largest > 0, largest, 1.0)


def _scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    data = matrix.data * rows[matrix.indices] * _column_values(matrix, columns)
    return sparse.csc_matrix((data, matrix.indices, matrix.indptr), shape=matrix.shape)
