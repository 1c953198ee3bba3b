"""Drawing the times of events whose rate is constant between the edges of cells."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twohop_control._base import Array, Indices

# No exponential draw is this large, so a cell with more hazard stops every wait that meets it.
_CERTAIN = 1e3


@dataclass(frozen=True, eq=False)
class Process:
    """A Poisson process whose rate is constant between the ``edges``."""

    edges: Array
    rates: Array

    @classmethod
    def merged(cls, edges: Array, rates: Array) -> Self:
        """Without the edges at which nothing changes, since each costs time to search."""
        starts = np.flatnonzero(np.diff(rates, prepend=-1))
        return cls(np.append(edges[starts], edges[-1]), rates[starts])

    def next_event(self, start: Array | float, draws: Array) -> Array:
        """The first event after ``start``, from standard exponential ``draws``."""
        return invert_hazard(self.edges, self.rates, start, draws)

    def hazard(self, start: Array | float, end: Array | float) -> Array:
        """The integral of the rate."""
        if len(self.rates) == 1:
            return self.rates[0] * (end - start)
        totals = np.append(0, np.cumsum(self.rates * np.diff(self.edges)))
        return np.interp(end, self.edges, totals) - np.interp(start, self.edges, totals)


def invert_hazard(edges: Array, rates: Array, start: Array | float, draws: Array) -> Array:
    """When the integral of ``rates[cell]`` from ``start`` reaches ``draws``.

    With standard exponential draws, that is the first event after ``start`` of a Poisson
    process. A time past the last edge, which may be inf, means that there is none.
    """
    if len(rates) == 1:
        times = draws * (1 / rates[0]) if rates[0] > 1e-300 else np.full(draws.shape, np.inf)
        times += start
        return times
    start = np.broadcast_to(start, draws.shape)
    cell = np.searchsorted(edges[1:-1], start, side="right")
    left_over = draws - rates[cell] * (edges[cell + 1] - start)
    times = np.full(draws.shape, np.inf)
    here = left_over < 0
    times[here] = start[here] + draws[here] / rates[cell[here]]

    # Capped, one enormous rate cannot swallow the digits of the cells that follow it.
    hazard = np.append(0, np.cumsum(np.minimum(rates * np.diff(edges), _CERTAIN)))
    level = hazard[cell + 1] + left_over
    later = ~here & (level < hazard[-1])
    level = level[later]
    cell = np.searchsorted(hazard, level, side="right") - 1
    times[later] = edges[cell] + (level - hazard[cell]) / rates[cell]
    return times


def row_hazard(edges: Array, rates: Array, row: Indices, times: Array) -> Array:
    """The integral of ``rates[row, cell]`` from 0 to the ``times``."""
    if rates.shape[1] == 1:
        return rates[row, 0] * times
    before = np.cumsum(np.insert(rates * np.diff(edges), 0, 0, axis=1), axis=1)
    cell = np.searchsorted(edges[1:-1], times, side="right")
    return before[row, cell] + rates[row, cell] * (times - edges[cell])


def invert_row_hazard(
    edges: Array, rates: Array, row: Indices, start: Array, draws: Array
) -> Array:
    """`invert_hazard` at the ``rates[row, cell]`` of each draw's own row; inf past the end."""
    times = np.full(draws.shape, np.inf)
    if rates.shape[1] == 1:
        rate = rates[row, 0]
        np.divide(draws, rate, out=times, where=rate > 0)
        times += start
    else:
        for index in np.flatnonzero(rates.any(axis=1) * np.bincount(row.ravel(), None, len(rates))):
            own = row == index
            times[own] = invert_hazard(edges, rates[index], start[own], draws[own])
    times[times > edges[-1]] = np.inf
    return times
