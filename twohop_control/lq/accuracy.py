"""Estimate the error of a result, and add digits until the error is small.

The estimate is the distance to a second solution, whose data and intermediate results are moved
in their last digit. Where more digits would take too long, the caller is warned.
"""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from twohop_control._base import Array, IllPosedError, InfeasibleError, warn
from twohop_control.lq.arithmetic import DOUBLE, UnaffordableError, rounded
from twohop_control.lq.stage import Pair

T = TypeVar("T")

GOOD = 5e-9  # well below the 1e-6 that is promised, since an estimate can be low by chance
LOUD = 2e-7
_DIGITS = (DOUBLE, 34, 68, 136, 272, 544)
_CAUSES = (
    "The usual causes are an unstable mode that the input cannot reach or the cost does not see, "
    "and weights or rates that are many orders of magnitude apart. Remove such a mode, or bring "
    "the weights and rates closer together"
)
FINITE_ADVICE = f"{_CAUSES}. A shorter horizon also helps"


class Settled(NamedTuple, Generic[T]):
    """A result, the estimate of its relative error, and the digits that it was computed with."""

    result: T
    error: float
    digits: int


def settle(attempt: Callable[[int], tuple[T, float]], first: int = DOUBLE) -> Settled[T]:
    """Call ``attempt(digits)`` with more and more digits, and return its most accurate result.

    ``attempt`` returns a result and its error. The search stops at the first good result.

    Rounding can also make a problem seem to have no solution, so a refusal stands only when more
    digits repeat it, or cannot be had.
    """
    best: Settled[T] | None = None
    refusal: ValueError | None = None
    for digits in _DIGITS[_DIGITS.index(first) :]:
        try:
            result, error = attempt(digits)
        except UnaffordableError:
            break
        except np.linalg.LinAlgError:
            continue
        except (IllPosedError, InfeasibleError) as reason:
            if refusal is not None and str(reason) == str(refusal):
                raise
            refusal = reason
            continue
        stalled = best is not None and best.error / 100 < error < 1e-3  # so not due to rounding
        if best is None or error < best.error or not best.error < 1:
            best, refusal = Settled(result, error, digits), None
        if error <= GOOD or stalled:
            break
    if refusal is not None:
        raise refusal
    if best is None:
        raise IllPosedError(f"rounding leaves no digit of the Riccati solution. {_CAUSES}")
    return best


def distance_to(other: Callable[[], float]) -> float:
    """Measure the distance to a second solution, which is infinite if that solution fails."""
    try:
        distance = other()
    except (IllPosedError, InfeasibleError, np.linalg.LinAlgError):
        return math.inf
    return distance if distance >= 0 else math.inf


def report(
    what: str, error: float, data_error: float = 0, advice: str = _CAUSES, loud: float = LOUD
) -> None:
    """Warn of an ``error``, or of how far the last digit of the data moves the result."""
    if (worst := max(error, data_error)) > loud:
        lost = DOUBLE + math.ceil(math.log10(min(worst, 1)))
        size = f"1e{lost - DOUBLE} of itself" if lost < DOUBLE else "its whole size"
        cause = "rounding" if error > LOUD else "the rounding of the numbers that were given"
        warn(
            f"{what} has lost about {lost} of its {DOUBLE} digits to {cause}, and may be off by "
            f"{size}. {advice}"
        )


def state_scales(values: Array) -> Array:
    """Return each state's size in cost-to-go matrices: √Pᵢᵢ, kept from 0 for an indefinite P."""
    sizes = np.abs(values)
    largest = sizes.max(axis=-1)
    top = np.sqrt(largest.max(axis=-1, keepdims=True)) + 1e-140
    return np.maximum(np.sqrt(sizes.diagonal(0, -2, -1)), np.maximum(largest / top, 1e-4 * top))


class ErrorScale(NamedTuple):
    """The sizes that errors are measured against.

    An error is relative to the result at the same time. But a gain or a P that is 0 by
    cancellation has no size of its own, and is held to a small part of the terms that cancel.
    """

    units: Array  # the user's state over the solver's
    authority: float  # the gain that P = 1 gives
    value: float  # a rough size of P
    cross: float  # the P that the cross weight cancels
    target: float  # the size of the references and of the constraint's right side

    def between(self, solution: Any, other: Any) -> float:
        """Return the largest distance between two solutions, at times that would show an error."""
        return np.array([self.distance(*both) for both in solution.paired_with(other)]).max()

    def distance(self, first: Pair, second: Pair) -> float:
        """Return the relative distance between two stacks of cost-to-go matrices and laws."""
        value, law, other_value, other_law = map(rounded, (*first, *second))
        gains, turned = np.abs(law).max(axis=1), np.abs(law - other_law).max(axis=1)
        scales = np.empty(gains.shape)
        scales[:, :-1] = np.maximum(state_scales(value[:, :-1, :-1]), 1e-3 * self.cross**0.5)
        top = scales[:, :-1].max(axis=1)
        gains[:, :-1] += (1e-5 * self.authority * np.minimum(top, 1) ** 2 + 1e-280)[:, None]
        reach = gains[:, -1] / gains[:, :-1].max(axis=1)  # the x whose feedback equals the offset
        scales[:, -1] = (
            np.sqrt(np.abs(value[:, -1, -1])) + 1e-3 * top * (reach + self.target) + 1e-140
        )
        # The law is judged in each state's own scale, and in the user's units.
        weights = np.zeros((2, *scales.shape))
        weights[0], weights[1, :, :-1] = 1 / scales, 1 / self.units
        law_error = ((turned * weights).max(axis=2) / (gains * weights).max(axis=2)).max()
        value_error = (np.abs(value - other_value) / (scales[:, None] * scales[:, :, None])).max()
        return float(np.maximum(law_error, value_error))
