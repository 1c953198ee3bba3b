"""Integrals of a decaying exponential, accurate for every rate from 0 up.

With λ the ``rate`` and s the ``span``: g = ∫ e^{−λt}, h = ∫ g and W = ∫ g², from 0 to s.
Arguments broadcast against each other.
"""

from math import factorial
from typing import TypeAlias

import numpy as np
from scipy.special import exprel

from twohop_control._checks import Array

Values: TypeAlias = Array | float

# Below this λs the closed forms cancel, and these series are exact to rounding.
_SERIES_BELOW = 0.5
_H_SERIES = np.array([(-1) ** k / factorial(k + 2) for k in range(14)])
_W_SERIES = np.array([(-1) ** k * (2 ** (k + 2) - 2) / factorial(k + 3) for k in range(17)])


def g(rate: Values, span: Values) -> Array:
    """(1 − e^{−λs}) / λ: the copies left from a unit inflow."""
    return span * exprel(-rate * span)


def h(rate: Values, span: Values) -> Array:
    """∫ g: the copy time from a unit inflow."""
    x = np.asarray(rate * span)
    large = np.maximum(x, _SERIES_BELOW)
    return span * span * _series_or(x, _H_SERIES, (1 + np.expm1(-large) / large) / large)


def W(rate: Values, span: Values) -> Array:
    """∫ g²: how far a unit of effort moves the copy time."""
    x = np.asarray(rate * span)
    large = np.maximum(x, _SERIES_BELOW)
    decay = np.expm1(-large)
    closed = (1 + decay * (1 - decay / 2) / large) / large / large
    return span * span * span * _series_or(x, _W_SERIES, closed)


def _series_or(x: Array, coefficients: Array, closed: Array) -> Array:
    small = np.minimum(x, _SERIES_BELOW)
    total = np.full_like(small, coefficients[-1], dtype=float)
    for coefficient in coefficients[-2::-1]:
        total *= small
        total += coefficient
    return np.where(x < _SERIES_BELOW, total, closed)


def advance(copies: Values, inflow: Values, rate: Values, span: Values) -> tuple[Array, Array]:
    """X and ∫X after ``span`` of X' = inflow − rate·X, from X = ``copies``."""
    kept = g(rate, span)
    return np.exp(-rate * span) * copies + kept * inflow, kept * copies + h(rate, span) * inflow
