"""From the copies of a batch of runs to sums that do not grow with the runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from twohop_control._base import EPS, Array, Indices
from twohop_control._base.seeds import keyed_generator
from twohop_control.model.cells import Cells
from twohop_control.model.delivery import delays, delivery_of, run_exponents
from twohop_control.protocol.hazard import Process
from twohop_control.protocol.rule import Copies

_SLOTS = 2**15
# Batches are cut by the problem alone, so that a seed gives one result on any executor.
_RUNS_IN_BATCH = 4096
_NUMBERS_IN_BATCH = 2**22


@dataclass(frozen=True, eq=False)
class Moments:
    """The means of some figures over runs, and their summed squared deviations."""

    runs: int
    means: Array
    squares: Array

    @classmethod
    def of(cls, values: Array) -> "Moments":
        """The moments of ``values[figure, run]``."""
        means = values.mean(axis=1)
        deviations = values - means[:, None]
        return cls(values.shape[1], means, np.einsum("ij,ij->i", deviations, deviations))

    def __add__(self, other: "Moments") -> "Moments":
        runs, shift = self.runs + other.runs, other.means - self.means
        squares = self.squares + other.squares + shift**2 * (self.runs * other.runs / runs)
        return Moments(runs, self.means + shift * (other.runs / runs), squares)

    @property
    def errors(self) -> Array:
        """The standard errors of the means."""
        return np.sqrt(self.squares / (self.runs - 1) / self.runs)


@dataclass(frozen=True, eq=False)
class Tally:
    """What some runs gave. Tallies add."""

    figures: Moments  # a run's exposure, copy time, transmissions and delay
    delivered: Array  # [time]: the runs that were drawn to be delivered by then
    copies: Array  # [class, time]: summed over the runs
    exposure: Array  # [time]: likewise
    chances: Moments  # [time]: the probability of delivery, given a run's copies; see `tally`
    total: Moments  # [time]: a run's copies; or empty

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: own + getattr(other, name) for name, own in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Experiment(ABC):
    """All that a worker needs to draw a batch of runs and tally them at the ``times``."""

    cells: Cells
    nodes: list[int]
    direct_rate: float
    times: Array
    entropy: list[int]
    packets: int
    # Whether to keep the curves of each run, and take delivery from its exposure.
    by_exposure: ClassVar[bool]

    @abstractmethod
    def copies(self, runs: int, rng: np.random.Generator) -> Iterator[Copies]:
        """Every copy of so many runs, in parts of one class that are in order of their runs.

        No part is empty, and no copy ends after the horizon.
        """

    @property
    def batch_size(self) -> int:
        """The runs that are drawn together."""
        return max(1, min(_RUNS_IN_BATCH, _NUMBERS_IN_BATCH // self._numbers_in_run()))

    def _numbers_in_run(self) -> int:
        return max(self.nodes)

    def batches(self, runs: int) -> Iterator[tuple[int, int]]:
        """The first run and the size of each batch."""
        size = self.batch_size
        return ((first, min(size, runs - first)) for first in range(0, runs, size))

    def rng(self, *key: int) -> np.random.Generator:
        """Draws that depend on the seed and the ``key`` alone: a batch's first run, and a use."""
        return keyed_generator(self.entropy, *key)

    def __call__(self, batch: tuple[int, int]) -> Tally:
        """The tally of a batch, which depends on nothing else."""
        first, runs = batch
        return self.tally(self.copies(runs, self.rng(first)), runs, self.rng(first, 1))

    def tally(self, drawn: Iterable[Copies], runs: int, rng: np.random.Generator) -> Tally:
        """Sum the ``drawn`` copies, and draw their meetings with the destination.

        The chances of delivery are left out under timers. For packets they are costly, and are
        computed at the horizon alone.
        """
        times, horizon, bins = self.times, self.times[-1], _Bins(self.times)
        figures = np.zeros((4, runs))
        direct = Process(times[[0, -1]], np.array([self.direct_rate]))
        waits = rng.standard_exponential((self.packets if self.direct_rate else 1, runs))
        met_directly = direct.next_event(0.0, waits.cumsum(axis=0))
        in_time = (met_directly <= horizon).nonzero()
        arrivals = [(in_time[1], met_directly[in_time])]
        drawn = list(drawn) if self.by_exposure else drawn
        changes = np.zeros((2, len(self.nodes), len(times)))
        each_run = _RunCurves(bins, runs) if self.by_exposure else None
        dests = self._dests()
        for copies in drawn:
            run, row, handed, end = copies.message, copies.row[0], copies.handed, copies.end
            dest = dests[row]
            spans, exposure = end - handed, dest.hazard(handed, end)
            cuts = np.concatenate([[True], run[1:] != run[:-1], [True]]).nonzero()[0]
            first, own = cuts[:-1], run[cuts[:-1]]
            figures[0, own] += np.add.reduceat(exposure, first)
            figures[1, own] += np.add.reduceat(spans, first)
            figures[2, own] += cuts[1:] - first
            # A wait is −ln(1 − draw), and never less than the draw: few need the logarithm.
            near = ((draws := rng.random(len(run))) < exposure).nonzero()[0]
            waits = -np.log1p(-draws[near])
            met = (waits < exposure[near]).nonzero()
            when = dest.next_event(handed[near[met]], waits[met])
            arrivals.append((run[near[met]], when))
            changes[:, row] += bins.count(handed) - bins.count(end)
            if each_run:
                each_run.add(copies, dest if self.packets == 1 else None)

        held, ages = np.cumsum(changes[0], axis=1), changes[0] * times - changes[1]
        spent = np.maximum(held[:, :-1] * np.diff(times) + ages[:, 1:], 0)
        rates = self.cells.dest_rate[:, np.searchsorted(self.cells.edges[1:-1], times[1:])]
        arrived, when = map(np.concatenate, zip(*arrivals, strict=True))
        delivered_at = delays(arrived, when, runs, self.packets)
        figures[3] = np.minimum(delivered_at, horizon)
        total: Array = np.zeros((0, runs))
        chances = total
        if each_run:
            chances, total = each_run.chances_and_total(self.direct_rate)
            if self.packets > 1:
                chances = delivery_of(self.exponents(drawn, runs))[None]
        return Tally(
            Moments.of(figures),
            np.searchsorted(np.sort(delivered_at), times, side="right").astype(float),
            held,
            np.append(0, np.cumsum((rates * spent).sum(axis=0))),
            Moments.of(chances),
            Moments.of(total),
        )

    def exponents(self, drawn: Iterable[Copies], runs: int) -> Array:
        """−ln P(not delivered) for each run, given its copies."""
        parts, dests = list(drawn), self._dests()
        exposures = [dests[one.row[0]].hazard(one.handed, one.end) for one in parts]
        run, direct = Copies.joined(parts).message, self.direct_rate * self.times[-1]
        return run_exponents(run, np.concatenate([[], *exposures]), runs, direct, self.packets)

    def single_runs(self, runs: int) -> Iterator[tuple[Array, Indices, Indices]]:
        """Further runs, each as its events in order: the time, the class, and 1 or −1 copies."""
        for first, size in self.batches(runs):
            parts = [np.zeros((4, 0))]
            for run, row, handed, end, *_ in self.copies(size, self.rng(first, 2)):
                ended = end < self.times[-1]
                parts.append(np.array(np.broadcast_arrays(run, handed, row, 1)))
                parts.append(np.array(np.broadcast_arrays(run, end, row, -1))[:, ended])
            events = np.hstack(parts)
            events = events[:, np.lexsort(events[1::-1])]
            for own in np.split(events, events[0].searchsorted(np.arange(1, size)), axis=1):
                yield own[1], own[2].astype(np.intp), own[3].astype(np.intp)

    def _dests(self) -> list[Process]:
        return [Process.merged(self.cells.edges, rates) for rates in self.cells.dest_rate]


class _Bins:
    """The first of the ``times`` after an event, by a table. The horizon has a bin past them.

    Sorting or searching every event would more than double the time of a simulation of timers.
    """

    def __init__(self, times: Array) -> None:
        self.times, steps = times, len(times) - 1
        self.even = np.allclose(np.diff(times), times[-1] / steps, rtol=1e-11, atol=0)
        self.scale = (steps if self.even else _SLOTS) / times[-1] * (1 + 4 * EPS)
        slots = (times * self.scale).astype(np.intp)
        self.table = np.cumsum(np.bincount(slots))
        self.table[slots] = -1  # only the few slots that hold one of the times need a search
        self.table[-1] = len(times) if slots[-2] < slots[-1] else -1

    def index(self, events: Array) -> Indices:
        bins = (events * self.scale).astype(np.intp)
        if self.even:
            return np.add(bins, 1, out=bins)
        bins = self.table.take(bins)
        unsure = (bins < 0).nonzero()[0]
        bins[unsure] = self.times.searchsorted(events[unsure], side="right")
        return bins

    def count(self, events: Array) -> Array:
        """For each of the times: the events since the one before, and the sum of their times."""
        bins, size = self.index(events), len(self.times) + 1
        sums = [np.bincount(bins, None, size), np.bincount(bins, events, size)]
        return np.array(sums, float)[:, :-1]


class _RunCurves:
    """The copies and the exposure of each run at the times, which include the network's own."""

    def __init__(self, bins: _Bins, runs: int) -> None:
        self.bins, self.runs = bins, runs
        # The changes of the copies, and of a and b in the exposure a·t − b: [time, run] each.
        self.changes = np.zeros((3, (len(bins.times) + 1) * runs))

    def add(self, copies: Copies, dest: Process | None) -> None:
        """Count the copies, and their exposure if there is a process ``dest`` of meetings."""
        run, _, handed, expires, *_ = copies
        total, slope, offset = self.changes
        np.add.at(total, self._place(run, handed), 1.0)
        np.add.at(total, self._place(run, expires), -1.0)
        if dest is None:
            return
        for start, end, rate in zip(dest.edges, dest.edges[1:], dest.rates, strict=False):
            own = ((handed < end) & (expires > start)).nonzero()[0]
            first, last = np.maximum(handed[own], start), np.minimum(expires[own], end)
            for when, change in ((first, rate), (last, -rate)):
                place = self._place(run[own], when)
                np.add.at(slope, place, change)
                np.add.at(offset, place, change * when)

    def _place(self, run: Indices, when: Array) -> Indices:
        return self.bins.index(when) * self.runs + run

    def chances_and_total(self, direct_rate: float) -> tuple[Array, Array]:
        sums = self.changes.reshape(3, -1, self.runs)[:, :-1]
        for i in range(1, sums.shape[1]):  # several times faster than cumsum along this axis
            sums[:, i] += sums[:, i - 1]
        total, slope, offset = sums
        slope += direct_rate
        slope *= self.bins.times[:, None]
        exponent = np.maximum(np.subtract(slope, offset, out=slope), 0, out=slope)
        return delivery_of(exponent, out=exponent), total
