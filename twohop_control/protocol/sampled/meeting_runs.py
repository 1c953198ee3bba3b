"""Copies under a policy that remembers: the source's meetings are offered to it one by one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, Indices, sizes
from twohop_control.model.cells import rate_cells
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.batch import play_batch
from twohop_control.protocol.event_rates import whole_nodes
from twohop_control.protocol.hazard import Process
from twohop_control.protocol.rule import Copies, Offers, Rule
from twohop_control.protocol.sampled.tally import Experiment

_RESPONSE_STEPS, _PILOT_RUNS = 100, 16
_CROWD, _CROWD_IN_STEP = 300, 6  # meetings with a class, from which it pays to skip unwanted ones
# From the run, time and class of meetings with empty relays, to those that really take place.
Sieve = Callable[[Indices, Array, Indices], Indices]


@dataclass(frozen=True, eq=False)
class MeetingRuns(Experiment):
    """Runs under any policy, which is asked at every meeting with an empty relay."""

    policy: BasePolicy
    meetings: Array  # expected of the source with each class, in one run
    by_exposure = True

    @classmethod
    def of(cls, net: Network, policy: BasePolicy, entropy: list[int]) -> "MeetingRuns":
        """The runs on ``net``, whose counts and rates may differ from the policy's own."""
        cells, nodes = rate_cells(net, policy.horizon), whole_nodes(net, "a simulation")
        meetings = net.nodes * (cells.source_rate @ cells.spans)
        remedy = "are the rates in meetings per unit of the horizon? If so, use timers and evaluate"
        sizes.STEPS.require("meetings of the source in one run", meetings.sum(), remedy)
        times = cells.split(np.linspace(0, policy.horizon, _RESPONSE_STEPS + 1)).edges
        return cls(cells, nodes, net.direct_rate, times, entropy, policy.packets, policy, meetings)

    @cached_property
    def crowded(self) -> NDArray[np.bool_]:
        """The classes that the source meets so often that only wanted meetings are drawn."""
        return self.meetings > max(_CROWD, _CROWD_IN_STEP * self.policy._rule(0).steps)

    def _numbers_in_run(self) -> int:
        copies = min(sum(self.nodes), int(self.meetings.sum()))
        if self.crowded.any():  # few of those meetings make a copy, so count in some runs
            made = self.copies(_PILOT_RUNS, np.random.default_rng(0))
            copies = 4 * sum(len(part.row) for part in made) // _PILOT_RUNS
        return copies + len(self.nodes) + len(self.times) + self.packets - 1

    def copies(self, runs: int, rng: np.random.Generator) -> Iterator[Copies]:
        """Every copy of so many runs, class by class."""
        return self.copies_under(self.policy._rule(runs), rng)

    def copies_under(
        self, rule: Rule, rng: np.random.Generator, sieve: Sieve | None = None
    ) -> Iterator[Copies]:
        """The copies that ``rule`` makes. A seed gives a run the same meetings under any rule."""
        meetings = _WantedMeetings if self.crowded.any() else _RandomMeetings
        copies = play_batch(rule, meetings(self, rule, rng, sieve))
        np.minimum(copies.end, self.cells.edges[-1], out=copies.end)
        key = copies.row * len(rule.finished) + copies.message
        # NumPy sorts 16-bit keys by radix, which is several times faster.
        order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), stable=True)
        for own in np.split(order, np.cumsum(np.bincount(copies.row))[:-1]):
            if len(own):
                yield Copies._make(column[own] if len(column) else column for column in copies)


class _RandomMeetings:
    """The source's meetings in each run. Every round draws for all runs, finished or not."""

    def __init__(
        self, runs: MeetingRuns, rule: Rule, rng: np.random.Generator, sieve: Sieve | None
    ) -> None:
        self.rule, self.rng, self.sieve, self.runs = rule, rng, sieve, len(rule.finished)
        self.experiment = runs
        self.source = source = Process(runs.cells.edges, runs.nodes @ runs.cells.source_rate)
        # Cell c lays its relays along [c, c + 1), each with the width of its share of meetings.
        self.width = (runs.cells.source_rate / np.where(source.rates > 0, source.rates, 1)).T
        shares = self.width * runs.nodes
        self.marks = (np.arange(len(shares))[:, None] + (shares.cumsum(axis=1) - shares)).ravel()
        self.rows = np.tile(np.arange(len(runs.nodes)), len(shares))
        self.t, self.not_kept = np.zeros(self.runs), np.full(self.runs, sum(runs.nodes))
        # The meetings expected by each edge, and by each run's last meeting.
        self.expected = np.append(0, (source.rates * runs.cells.spans).cumsum())
        self.met_by = np.zeros(self.runs)
        rule.counts_live = True  # the counts tell which relays are empty

    def step(self, run: Indices) -> Indices:
        self.met_by[run] = met_by = (self.met_by + self.rng.standard_exponential(self.runs))[run]
        self.t[run] = t = np.interp(met_by, self.expected, self.source.edges, right=np.inf)
        return run[t < self.source.edges[-1]]

    def offers(self, run: Indices) -> Offers:
        self.rule.live.expire(run, t := self.t.take(run))
        place, counts = self.rng.random(self.runs).take(run), self.rule.live.counts
        if len(self.width) > 1:
            place += np.searchsorted(self.source.edges[1:-1], t, side="right")
        entry = np.searchsorted(self.marks[1:], place, side="right")
        # The relays of a class are alike, so let its first ones be those that hold a copy.
        held = counts.take(run * counts.shape[1] + (row := self.rows[entry]))
        met = (place >= self.marks[entry] + self.width.take(entry) * held).nonzero()[0]
        if self.sieve:
            met = met[self.sieve(run[met], t[met], row[met])]
        return Offers(run := run[met], t[met], row[met], self.rng.random(self.runs).take(run))

    def fill(self, copies: Copies) -> None:
        run = copies.message
        self.not_kept[run] -= copies.end == np.inf
        self.rule.finished[run[self.not_kept[run] == 0]] = True  # no relay will be empty again


class _WantedMeetings(_RandomMeetings):
    """The same process, in which each crowded class is thinned by the rule's chance for it.

    A round ends at a meeting, or else where the chances, the rates or the empty relays change.
    """

    def step(self, run: Indices) -> Indices:
        cells, live = self.experiment.cells, self.rule.live
        self.rule.live.expire(run, t := self.t.take(run))
        (chances, until), cell = self.rule.chances(run, t), cells.index(t)
        chances = np.where(self.experiment.crowded, chances, 1.0)
        until = np.min([until, cells.edges[cell + 1], live.next_end[run]], axis=0)
        empty = self.experiment.nodes - live.counts[run]
        rates = (chances * cells.source_rate.T[cell] * empty).cumsum(axis=1)
        wait, place, draws = self.rng.random((3, self.runs))[:, run]
        t = t - np.log1p(-wait) / np.maximum(rates[:, -1], 1e-300)
        self.t[run], met = np.minimum(t, until), (t < until).nonzero()[0]
        row = (rates[met] <= place[met, None] * rates[met, -1:]).sum(axis=1)
        self.met = run[met], t[met], row, draws[met] * chances[met, row]
        return run[self.t[run] < cells.edges[-1]]

    def offers(self, run: Indices) -> Offers:
        real = self.sieve(*self.met[:3]) if self.sieve else slice(None)
        return Offers(*(column[real] for column in self.met))
