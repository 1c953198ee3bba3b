"""Times as ticks, and real numbers as the factors that the C code multiplies by."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twohop_control._base import Array, Indices

Words = NDArray[np.int64]
LAST_TICK = 2**32 - 1
LONGEST_LIFE = 2**31 - 1  # in ticks, on a clock that wraps: times are compared by their difference


def factors(values: ArrayLike) -> Words:
    """Each value ±multiplier / 2^shift as a sign bit, 7 bits of shift + 40, and 24 of multiplier.

    Every entry has a shift of its own, so the small gains of the first steps keep their digits.
    The C code's products lie between 1 and 2^53, so a size beyond 2^±63 acts like that limit.
    """
    values = np.asarray(values, float)
    fraction, power = np.frexp(np.clip(np.abs(values), 2.0**-63, 2.0**63).astype(np.float32))
    word = (values < 0) << 31 | (64 - power.astype(np.int64)) << 24
    return np.where(values == 0, 0, word | np.ldexp(fraction, 24).astype(np.int64))


def ticks(times: Array, tick: float) -> Words:
    """The tick nearest to each time."""
    return np.round(times / tick).astype(np.int64)


def shifts(times: Array, tick: float) -> Array:
    """How far each time moves when it is put on its nearest tick."""
    return np.round(times / tick) * tick - times


def edge_error(edges: Array, tick: float) -> float:
    """The most that a cell's edge moves to reach a tick, as a share of the cell."""
    moved = np.abs(shifts(edges, tick))
    return float((np.maximum(moved[:-1], moved[1:]) / np.diff(edges)).max())


def integrals(rates: Array, edges: Array, tick: float, ends: Indices) -> Array:
    """For each class and cell, the rate for one tick and then the integral over the later cells.

    The integral stops at the edge ``ends[class, cell]``. A cell whose edges move to whole ticks
    keeps its integral, since a small change in a busy cell would be a large one in a quiet cell.
    """
    wholes = rates * np.diff(edges)
    rest = np.pad(np.cumsum(wholes[:, ::-1], axis=1)[:, ::-1], [(0, 0), (0, 1)])
    later = rest[:, 1:] - np.take_along_axis(rest, ends, axis=1)
    return np.dstack([wholes / np.diff(ticks(edges, tick)), later]).reshape(len(rates), -1)
