"""Integrals of a decaying exponential, accurate for every rate from 0 up.

With λ the ``rate`` and s the ``span``: g = ∫ e^{−λt}, h = ∫ g and W = ∫ g², from 0 to s.
Arguments broadcast against each other.
"""

from collections.abc import Callable
from math import factorial
from typing import TypeAlias

import numpy as np
from scipy.special import exprel

from twohop_control._base import Array

Values: TypeAlias = Array | float

# Below this λs the closed forms cancel, and these series are exact to rounding.
_SERIES_BELOW = 1.0
_H_SERIES = np.array([(-1) ** k / factorial(k + 2) for k in range(18)])
_W_SERIES = np.array([(-1) ** k * (2 ** (k + 2) - 2) / factorial(k + 3) for k in range(23)])
_POWERS = np.arange(len(_W_SERIES), dtype=float)
_FEW = 32  # values, up to which the calls of Horner's rule cost more than taking powers


def g(rate: Values, span: Values) -> Array:
    """(1 − e^{−λs}) / λ: the copies left from a unit inflow."""
    return span * exprel(-rate * span)


def h(rate: Values, span: Values) -> Array:
    """∫ g: the copy time from a unit inflow."""
    return span * span * _series_or(rate * span, _H_SERIES, lambda x: (1 + np.expm1(-x) / x) / x)


def W(rate: Values, span: Values) -> Array:
    """∫ g²: how far a unit of effort moves the copy time."""

    def closed(x: Array) -> Array:
        decay = np.expm1(-x)
        return (1 + decay * (1 - decay / 2) / x) / x / x

    return span * span * span * _series_or(rate * span, _W_SERIES, closed)


def _series_or(x: Values, coefficients: Array, closed: Callable[[Array], Array]) -> Array:
    small = np.minimum(x, _SERIES_BELOW)
    if small.size <= _FEW:
        total = small[..., None] ** _POWERS[: len(coefficients)] @ coefficients
    else:
        total = np.full(small.shape, coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total *= small
            total += coefficient
    if np.count_nonzero(series := small < _SERIES_BELOW) == small.size:
        return total
    return np.where(series, total, closed(np.maximum(x, _SERIES_BELOW)))
