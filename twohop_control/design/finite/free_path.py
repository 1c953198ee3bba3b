"""The optimal path of the continuous closed form, in a few operations for all times at once.

The costate ν is constant, so with p = ν/c2 each class follows on its own::

    u = ū − p g(τ − t)        X' = μN − λX + u        and so        X‴ = λ² X'

Where λτ is large, X is a constant and two exponentials. Where it is small those cancel, and the
power series in t/τ takes their place: one matrix product for every signal, class and time.
"""

from itertools import pairwise
from math import atanh, factorial

import numpy as np

from twohop_control._base import Array
from twohop_control.design.finite.problem import Problem
from twohop_control.design.paths import Path
from twohop_control.model import kernels

_SERIES_UP_TO = 1.0  # λτ
_MOST_TURNING = 200  # classes; more have more turning times than a grid has points
_POWERS = np.arange(20.0)  # the first term left out is under 1e-16 of the leading one
_FACTORIALS = np.array([factorial(int(k)) for k in _POWERS], dtype=float)
_GRID_POWERS = np.linspace(0, 1, 513) ** _POWERS[:, None]


class FreePath(Path):
    """The optimal path from ``start``, with the inflow ``f`` = μN + ū and ``p`` = ν/c2."""

    def __init__(self, problem: Problem, start: Array, f: Array, p: Array) -> None:
        self.edges, self.layout, tau = problem.cells.edges, problem.layout, problem.horizon
        rate, x, xhat = problem.net.dest_rate, start[self.layout.x], start[self.layout.xhat]
        self._fast = (rate * tau > _SERIES_UP_TO).nonzero()[0]
        self._terms = rate, x, xhat, f, p, problem.u_ref
        z = np.minimum(rate * tau, _SERIES_UP_TO)
        w, w_slope = -p * kernels.g(z / tau, tau), p * tau * np.exp(-z)
        slope = (f + w) * tau - z * x
        # The derivatives of X, X̂ and u by t/τ at 0, as [signal, order, class].
        derivatives, z_to = np.empty((3, len(_POWERS), len(z))), z ** _POWERS[:-1, None]
        derivatives[:, 0] = x, xhat, problem.u_ref + w
        derivatives[0, 1::2] = slope * z_to[::2]
        derivatives[0, 2::2] = (w_slope * tau - z * slope) * z_to[:-1:2]
        derivatives[1, 1:] = tau * derivatives[0, :-1]
        derivatives[2, 1:] = w_slope * z_to
        self._coefficients = (derivatives.mT / _FACTORIALS).reshape(-1, len(_POWERS))

    def signals(self, times: Array, extra: int = 0) -> Array:
        """The state above u, and ``extra`` unset rows, computed straight into one array."""
        rows = len(self._coefficients)
        signals = np.empty((rows + extra, len(times)))
        if len(self._fast) < self.layout.count:
            np.matmul(self._coefficients, _powers(times / self.edges[-1]), out=signals[:rows])
        if len(self._fast):
            blocks = signals[:rows].reshape(3, self.layout.count, -1)
            terms = (term[self._fast, None] for term in self._terms)
            for block, values in zip(blocks, self._exponentials(times, *terms), strict=True):
                block[self._fast] = values
        return signals

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u; u has no jumps."""
        signals = self.signals(times)
        return signals[: self.layout.size], signals[self.layout.size :]

    def turning_times(self, slope: Array) -> Array | None:
        """X' and (u − slope·X)' are each A cosh λt + B sinh λt, which is 0 once at most."""
        if len(self._fast) or self.layout.count > _MOST_TURNING:
            return None
        x, _, u = self._coefficients[:, 1:3].reshape(3, -1, 2)
        rates, tau = self._terms[0].tolist() * 2, float(self.edges[-1])
        times = [0.0, tau]
        for (A, half_B), rate in zip(x.tolist() + (u - slope * x).tolist(), rates, strict=True):
            root = A / (-2 * half_B) * tau if half_B else 0  # tanh(λt) / λ
            if 0 < root < tau and root * rate < 1:
                times.append(min(atanh(root * rate) / rate if rate else root, tau))
        return np.array(times)

    def peak_copies(self) -> float:
        """Find the largest total of X, by a parabola through the best three points of a grid."""
        if len(self._fast):
            return super().peak_copies()
        totals = self._coefficients[self.layout.x].sum(axis=0) @ _GRID_POWERS
        best = min(max(int(totals.argmax()), 1), len(totals) - 2)
        before, middle, after = totals[best - 1 : best + 2].tolist()
        slope, bend = (after - before) / 2, 2 * middle - before - after
        return middle + slope**2 / bend / 2 if abs(slope) < bend else max(before, middle, after)

    def _exponentials(self, times: Array, *terms: Array) -> tuple[Array, Array, Array]:
        (rate, x, xhat, f, p, u_ref), tau = terms, self.edges[-1]
        fading, coming = np.expm1(-rate * times), np.exp(rate * (times - tau))
        level, ending = (f - p / rate) / rate, p / (2 * rate**2)
        starting, rising = x - level - ending * np.exp(-rate * tau), -ending * coming * fading
        copies = x + starting * fading + rising
        copy_time = xhat + level * times + (rising - starting * fading) / rate
        return copies, copy_time, u_ref + p / rate * (coming - 1)


def _powers(values: Array) -> Array:
    """Raise ``values`` to each of the powers. For many, products take a tenth of ``**``'s time."""
    if len(values) < 16:
        return values ** _POWERS[:, None]
    powers, square = np.empty((len(_POWERS) // 4, 4, len(values))), values * values
    powers[0], fourth = (np.ones(len(values)), values, square, square * values), square * square
    for earlier, later in pairwise(powers):
        np.multiply(earlier, fourth, later)
    return powers.reshape(len(_POWERS), len(values))
