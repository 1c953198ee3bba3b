"""The meeting process itself, drawn relay by relay for a batch of runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from twohop_control._base import Array
from twohop_control.protocol.event_rates import Schedule
from twohop_control.protocol.hazard import invert_hazard

_RELAYS_AT_ONCE = 2**16  # few enough for the arrays to stay in the processor's cache
_SLOTS = 2**15


@dataclass(frozen=True, eq=False)
class Tally:
    """What some runs gave. Tallies add, and none grows with the runs."""

    runs: int
    means: Array  # of one run's exposure, copy time, transmissions and delay
    squares: Array  # their summed squared deviations
    delivered: Array  # [time]: the runs delivered by then
    copies: Array  # [class, time]: summed over the runs
    exposure: Array  # [time]: likewise

    def __add__(self, other: "Tally") -> "Tally":
        runs, shift = self.runs + other.runs, other.means - self.means
        return Tally(
            runs,
            self.means + shift * (other.runs / runs),
            self.squares + other.squares + shift**2 * (self.runs * other.runs / runs),
            self.delivered + other.delivered,
            self.copies + other.copies,
            self.exposure + other.exposure,
        )


@dataclass(frozen=True, eq=False)
class _Process:
    """A Poisson process whose rate is constant between the ``edges``."""

    edges: Array
    rates: Array

    @classmethod
    def merged(cls, edges: Array, rates: Array) -> Self:
        """Without the edges at which nothing changes, since each costs time to search."""
        starts = np.flatnonzero(np.diff(rates, prepend=-1))
        return cls(np.append(edges[starts], edges[-1]), rates[starts])

    def next_event(self, start: Array | float, draws: Array) -> Array:
        return invert_hazard(self.edges, self.rates, start, draws)

    def hazard(self, start: Array | float, end: Array | float) -> Array:
        if len(self.rates) == 1:
            return self.rates[0] * (end - start)
        totals = np.append(0, np.cumsum(self.rates * np.diff(self.edges)))
        return np.interp(end, self.edges, totals) - np.interp(start, self.edges, totals)


class _Bins:
    """The intervals that end at each of the ``times``, with a table to find them fast."""

    def __init__(self, times: Array) -> None:
        self.times, self.scale = times, _SLOTS / times[-1]
        slots = (times * self.scale).astype(np.intp)
        self.table = np.cumsum(np.bincount(slots))
        self.table[slots] = -1  # only the few slots that hold one of the times need a search

    def tally(self, events: Array) -> Array:
        """For each of the times: the events since the one before, and their summed ages."""
        bins = self.table.take((events * self.scale).astype(np.intp))
        unsure = (bins < 0).nonzero()[0]
        bins[unsure] = self.times.searchsorted(events[unsure])
        counts = np.bincount(bins, minlength=len(self.times))
        sums = np.bincount(bins, events, minlength=len(self.times))
        return np.array([counts, counts * self.times - sums])


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that a worker needs to draw a batch of runs and tally them at the ``times``."""

    cells: Schedule
    nodes: list[int]
    direct_rate: float
    times: Array
    entropy: list[int]

    def __call__(self, batch: tuple[int, int]) -> Tally:
        """The tally of a batch ``(index, runs)``, which depends on nothing else."""
        index, runs = batch
        seed = np.random.SeedSequence(self.entropy, spawn_key=(index,))
        draw = _Batch(self, runs, np.random.Generator(np.random.SFC64(seed)))
        curves = [draw.relay_class(i) for i in range(len(self.nodes))]
        copies, exposure = np.array(curves).swapaxes(0, 1)
        delay = np.minimum(draw.delivered_at, self.times[-1])
        figures = np.array([draw.exposure, draw.copy_time, draw.transmissions, delay])
        delivered = np.searchsorted(np.sort(draw.delivered_at), self.times, side="right")
        means, squares = figures.mean(axis=1), figures.var(axis=1) * runs
        return Tally(runs, means, squares, delivered.astype(float), copies, exposure.sum(axis=0))


class _Batch:
    """The figures of each run of a batch, as its relays are drawn."""

    def __init__(self, experiment: Experiment, runs: int, rng: np.random.Generator) -> None:
        self.experiment, self.runs, self.rng = experiment, runs, rng
        self.horizon = experiment.times[-1]
        self.bins = _Bins(experiment.times)
        self.exposure, self.copy_time, self.transmissions = np.zeros((3, runs))
        direct = _Process(experiment.times[[0, -1]], np.array([experiment.direct_rate]))
        self.delivered_at = direct.next_event(0.0, rng.standard_exponential(runs))

    def relay_class(self, index: int) -> tuple[Array, Array]:
        """Draw a class in every run, for its copies and its exposure at each of the times."""
        cells, times = self.experiment.cells, self.experiment.times
        source, timer, dest = (
            _Process.merged(cells.edges, rates[index])
            for rates in (cells.fill_rate, cells.expiry_rate, cells.dest_rate)
        )
        changes = np.zeros((2, len(times)))
        count, at_once = self.experiment.nodes[index], max(1, _RELAYS_AT_ONCE // self.runs)
        for done in range(0, count, at_once):
            changes += self._relays(min(at_once, count - done), source, timer, dest)
        copies = np.cumsum(changes[0])
        copy_time = copies[:-1] * np.diff(times) + changes[1, 1:]
        rates = cells.dest_rate[index, np.searchsorted(cells.edges[1:-1], times[1:])]
        return copies, np.append(0, np.cumsum(rates * np.maximum(copy_time, 0)))

    def _relays(self, count: int, source: _Process, timer: _Process, dest: _Process) -> Array:
        """Follow ``count`` relays in each run from one copy to the next, up to the horizon."""
        draws = self.rng.standard_exponential
        # Many relays never get a copy: draw how many do, then when, given that they do.
        served = -np.expm1(-source.hazard(0.0, self.horizon))
        run = np.repeat(np.arange(self.runs), self.rng.binomial(count, served, self.runs))
        handed = source.next_event(0.0, -np.log1p(-served * self.rng.random(len(run))))
        handed = np.minimum(handed, self.horizon)
        changes = np.zeros((2, len(self.bins.times)))
        while len(run):
            expires = timer.next_event(handed, draws(len(run)))
            self._carry(run, handed, np.minimum(expires, self.horizon), dest)
            emptied = (expires < self.horizon).nonzero()[0]
            run, expires = run[emptied], expires[emptied]
            changes += self.bins.tally(handed) - self.bins.tally(expires)
            handed = source.next_event(expires, draws(len(run)))
            refilled = (handed < self.horizon).nonzero()[0]
            run, handed = run[refilled], handed[refilled]
        return changes

    def _carry(self, run: np.ndarray, start: Array, end: Array, dest: _Process) -> None:
        """Count copies held from ``start`` to ``end``, and see which meet the destination."""
        exposure = dest.hazard(start, end)
        # The copies are in the order of their runs, so each run's are one slice.
        cuts = np.concatenate([[True], run[1:] != run[:-1], [True]]).nonzero()[0]
        first, own = cuts[:-1], run[cuts[:-1]]
        self.transmissions[own] += cuts[1:] - first
        self.copy_time[own] += np.add.reduceat(end - start, first)
        self.exposure[own] += np.add.reduceat(exposure, first)
        waits = self.rng.standard_exponential(len(run))
        met = (waits < exposure).nonzero()[0]
        np.minimum.at(self.delivered_at, run[met], dest.next_event(start[met], waits[met]))
