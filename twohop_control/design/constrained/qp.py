"""A sparse quadratic program: its assembly, its scaling, and the conditions on its minimiser."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from twohop_control._base import Array, Indices


class Point(NamedTuple):
    """A solution, with the multipliers of the equalities, inequalities and bounds."""

    x: Array
    equal: Array
    at_most: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀPx + cᵀx, with Ax = b, Gx ≤ h and bounds; ``size`` is a typical |x|."""

    P: Any
    c: Array
    A: Any
    b: Array
    G: Any
    h: Array
    lower: Array
    upper: Array
    size: Array

    def scaled(self, unit: float) -> tuple["Program", Point]:
        """The program with entries near 1 and its cost in ``unit``s, and the factors back."""
        size = self.size
        A_rows, G_rows = row_sizes(self.A, size), row_sizes(self.G, size)
        scaled = Program(
            scaled_matrix(self.P, size / unit, size),
            self.c * size / unit,
            scaled_matrix(self.A, 1 / A_rows, size),
            self.b / A_rows,
            scaled_matrix(self.G, 1 / G_rows, size),
            self.h / G_rows,
            self.lower / size,
            self.upper / size,
            np.ones(len(size)),
        )
        return scaled, Point(size, unit / A_rows, unit / G_rows, unit / size, unit / size)

    def around(self, point: Point) -> "Program":
        """The program for a step from ``point``, less the slope that its multipliers balance."""
        x = point.x
        sides = self.b - self.A @ x, self.G, self.h - self.G @ x, self.lower - x, self.upper - x
        return Program(self.P, self._gradient(point), self.A, *sides, self.size)

    def residual(self, point: Point) -> float:
        """By how much ``point`` misses the optimality conditions of a scaled program."""
        if not (np.abs(np.concatenate(point)) < 1e100).all():
            return np.inf
        x = point.x
        slack = np.concatenate([self.h - self.G @ x, x - self.lower, self.upper - x])
        bounded = np.isfinite(slack)
        slack, multiplier = slack[bounded], np.concatenate(point[2:])[bounded]
        missed = self.A @ x - self.b
        residuals = [
            np.abs(missed) * 1000,  # a size may be that many times the value, as the exposure's is
            np.abs(missed * point.equal),  # what each is worth in the cost
            np.abs(self._gradient(point)),
            -slack * 10,
            -multiplier,
            np.abs(slack * multiplier),
        ]
        return float(np.concatenate(residuals).max())

    def _gradient(self, point: Point) -> Array:
        """The gradient of the program's Lagrangian."""
        pull = self.A.T @ point.equal + self.G.T @ point.at_most + point.upper - point.lower
        return np.asarray(self.P @ point.x + self.c + pull)


def row_sizes(matrix: Any, size: Array) -> Array:
    """The largest term of each row, for variables of this ``size``."""
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.indices, np.abs(matrix.data) * _column_values(matrix, size))
    return np.where(largest > 0, largest, 1.0)


def scaled_matrix(matrix: Any, rows: Array, columns: Array) -> Any:
    """diag(``rows``) ``matrix`` diag(``columns``)."""
    data = matrix.data * rows[matrix.indices] * _column_values(matrix, columns)
    return sparse.csc_matrix((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _column_values(matrix: Any, values: Array) -> Array:
    return np.repeat(values, np.diff(matrix.indptr))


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
    ) -> Indices:
        """New variables of a typical ``size``, numbered in the given shape."""
        block = np.empty((4, *shape))
        block[0], block[1], block[2], block[3] = size, lower, upper, 0
        first = self._columns.shape[1]
        self._columns = np.hstack([self._columns, block.reshape(4, -1)])
        return np.arange(first, self._columns.shape[1]).reshape(shape)

    def add_linear(self, variables: Indices, costs: Array) -> None:
        """Add Σ costs·x[variables] to the cost."""
        np.add.at(self._columns[3], variables, costs)

    def size(self, variables: Indices) -> Array:
        """The typical size of each of these variables."""
        return self._columns[0, variables]

    def program(self) -> Program:
        """The program of all the variables, costs and constraints added so far."""
        size, lower, upper, linear = self._columns
        count = len(size)
        A, G = (part.matrix((len(part.side), count)) for part in (self.equal, self.at_most))
        P = self.hessian.matrix((count, count))
        return Program(P, linear, A, self.equal.side, G, self.at_most.side, lower, upper, size)
