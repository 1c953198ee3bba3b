"""The exact flow of a Riccati equation with constant coefficients.

Over a span of time, −P' = AᵀP + PA − PGP + Q takes the P at the end to

    M + Φᵀ P (I + W P)⁻¹ Φ

at the start. (Φ, W, M) come from the Hamiltonian's exponential over a short span, and are
doubled from there: the exponential over a long span would lose the decaying modes.
"""

import math
from typing import NamedTuple

import numpy as np

from twohop_control._base import EPS, Array
from twohop_control._base.checks import is_semidefinite


class Flow(NamedTuple):
    """Φ, W and M of one span, or stacks of them."""

    transition: Array
    gramian: Array
    cost: Array

    def closed_loop(self, end_value: Array) -> Array:
        """The matrix that takes the optimal state from the start to the end."""
        return np.linalg.solve(_plus_identity(self.gramian @ end_value), self.transition)

    def start_value(self, end_value: Array) -> Array:
        """P at the start."""
        return _symmetrized(
            self.cost + self.transition.mT @ end_value @ self.closed_loop(end_value)
        )

    def margin(self, end_value: Array) -> float:
        """The least eigenvalue of I + WP. P escapes where it reaches 0."""
        return 1 + float(np.linalg.eigvals((self.gramian @ end_value)[:-1, :-1]).real.min())

    def then(self, later: "Flow") -> "Flow":
        """The flow over this span followed by the ``later`` one."""
        coupling = np.linalg.inv(_plus_identity(self.gramian @ later.cost))
        onward = later.transition @ coupling
        return Flow(
            onward @ self.transition,
            _symmetrized(later.gramian + onward @ self.gramian @ later.transition.mT),
            _symmetrized(self.cost + self.transition.mT @ later.cost @ coupling @ self.transition),
        )


class Doubling:
    """Flows over any span up to ``length``, from those over length / 2^level."""

    def __init__(self, A: Array, G: Array, Q: Array, length: float) -> None:
        size = len(A)
        hamiltonian = np.empty((2 * size, 2 * size))
        hamiltonian[:size, :size], hamiltonian[:size, size:] = -A * length, G * length
        hamiltonian[size:, :size], hamiltonian[size:, size:] = Q * length, A.T * length
        self.convex = is_semidefinite(Q[:-1, :-1])
        # An indefinite Q can escape by itself; it cannot within ln 2 / ρ(|H|).
        short_spans = growth(hamiltonian) / 2 if self.convex else 2 * growth(np.abs(hamiltonian))
        self.length = length
        self.level = math.ceil(math.log2(max(short_spans, 1)))
        self._short_span = self.span(self.level)
        self._series = _taylor_terms(np.ldexp(hamiltonian, -self.level))
        self._flows = {self.level: self._short(np.array(1.0))}

    def span(self, level: int) -> float:
        """Length / 2^level."""
        return math.ldexp(self.length, -level)

    def flow(self, level: int) -> Flow:
        """The flow over ``span(level)``, for a level that doubling has come to or a finer one."""
        if level not in self._flows:
            self._flows[level] = self._short(np.array(self.span(level) / self._short_span))
        return self._flows[level]

    def double(self) -> None:
        """Double the longest span so far."""
        half = self._flows[self.level]
        self.level -= 1
        self._flows[self.level] = half.then(half)

    def can_double(self) -> bool:
        """Whether doubling again keeps clear of an escape, and of growth that costs digits."""
        top = self._flows[self.level]
        return growth(top.transition) < 30 and (self.convex or top.margin(top.cost) > 0.5)

    def flows(self, spans: Array) -> Flow:
        """The stack of flows over ``spans``, none past the longest so far."""
        remaining, used, level = spans.copy(), [], self.level
        while self.span(level) >= self._short_span and remaining.max() > self._short_span:
            fits = remaining > self.span(level)
            remaining[fits] -= self.span(level)
            used.append((fits, self._flows[level]))
            level += 1
        stack = self._short(remaining / self._short_span)
        for fits, flow in used:
            if fits.any():
                longer = Flow(*(part[fits] for part in stack)).then(flow)
                for part, update in zip(stack, longer, strict=True):
                    part[fits] = update
        return stack

    def _short(self, fractions: Array) -> Flow:
        count, double, _ = self._series.shape
        powers = fractions[..., None] ** np.arange(count)
        exp = (powers @ self._series.reshape(count, -1)).reshape(*fractions.shape, double, double)
        size = double // 2
        transition = np.linalg.inv(exp[..., :size, :size])
        return Flow(
            transition, transition @ exp[..., :size, size:], exp[..., size:, :size] @ transition
        )


def growth(matrix: Array) -> float:
    """‖matrix³²‖^(1/32): a bound on the spectral radius that the units hardly change."""
    log_norm = 0.0
    for squarings in range(6):
        norm = np.abs(matrix).sum(axis=1).max()
        if norm == 0:
            return 0.0
        log_norm += math.log(norm) / 2**squarings
        matrix = matrix / norm
        matrix = matrix @ matrix
    return math.exp(log_norm)


def _taylor_terms(matrix: Array) -> Array:
    """Terms of the exponential series, until every entry has converged in its own scale.

    Kept terms give the exponential at any fraction of the span for one matrix product.
    """
    terms, total = [np.eye(len(matrix))], np.eye(len(matrix))
    while True:
        for _ in range(4):
            terms.append(terms[-1] @ matrix / len(terms))
        last = np.abs(terms[-2]) + np.abs(terms[-1])
        total += np.abs(terms[-4]) + np.abs(terms[-3]) + last
        if not (last > EPS * total).any():
            return np.array(terms)


def _plus_identity(matrix: Array) -> Array:
    return matrix + np.eye(matrix.shape[-1])


def _symmetrized(matrix: Array) -> Array:
    return (matrix + matrix.mT) / 2
