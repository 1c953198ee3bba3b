"""The ages that follow from the arrivals of versions, counted in memory of a fixed size."""

import numpy as np

from twohop_control._base import Array

_OCTAVES, _BINS_IN_OCTAVE = 32, 256


class AgeTally:
    """The time spent above each age, exact on a fine grid up to ``longest``."""

    def __init__(self, longest: float) -> None:
        self._grid = np.append(
            0, longest * np.logspace(-_OCTAVES, 0, _OCTAVES * _BINS_IN_OCTAVE, base=2)
        )
        # The age rises from `low` to `high` in each stretch between two arrivals.
        self._counts, self._sums = np.zeros((2, len(self._grid) + 1))
        self.time = 0.0

    def add(
        self, start: float, end: float, held: float, arrivals: Array, versions: Array
    ) -> tuple[float, float]:
        """Follow one destination from ``start``, when it has the version ``held``, to ``end``.

        A version is the time of its hand-over. Return the integral of the age, and the version at
        the end. A version from the future, as during a meeting with the source, has the age 0.
        """
        order = arrivals.argsort()
        times = np.concatenate([[start], arrivals[order], [end]])
        newest = np.maximum.accumulate(np.concatenate([[held], versions[order]]))
        low, high = np.maximum(times[:-1] - newest, 0), np.maximum(times[1:] - newest, 0)
        ages, signs = np.concatenate([high, low]), np.array([1.0, -1.0]).repeat(len(low))
        np.add.at(self._counts, bins := self._grid.searchsorted(ages), signs)
        np.add.at(self._sums, bins, signs * ages)
        self.time += end - start
        return float((high - low) @ (high + low) / 2), float(newest[-1])

    def exceeds(self, ages: Array) -> Array:
        """The share of the time in which the age was above each of the ``ages``."""
        counts, sums = (one[:0:-1].cumsum()[::-1] for one in (self._counts, self._sums))
        return np.interp(ages, self._grid, np.clip((sums - counts * self._grid) / self.time, 0, 1))
