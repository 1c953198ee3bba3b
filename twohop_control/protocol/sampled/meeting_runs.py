"""Copies under a policy that remembers: the source's meetings are offered to it one by one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from twohop_control._base import Array, Indices, sizes
from twohop_control.model.cells import rate_cells
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.event_rates import whole_nodes
from twohop_control.protocol.hazard import Process
from twohop_control.protocol.rule import Copies, Rule
from twohop_control.protocol.sampled.tally import Experiment

_RESPONSE_STEPS = 100
# From the run, time and class of meetings with empty relays, to those that really take place.
Sieve = Callable[[Indices, Array, Indices], Indices]


@dataclass(frozen=True, eq=False)
class MeetingRuns(Experiment):
    """Runs under any policy, which is asked at every meeting with an empty relay."""

    policy: BasePolicy
    meetings: float  # expected of the source, in one run
    by_exposure = True

    @classmethod
    def of(cls, net: Network, policy: BasePolicy, entropy: list[int]) -> "MeetingRuns":
        """The runs on ``net``, whose counts and rates may differ from the policy's own."""
        cells, nodes = rate_cells(net, policy.horizon), whole_nodes(net, "a simulation")
        meetings = float(net.nodes @ cells.source_rate @ cells.spans)
        remedy = "are the rates in meetings per unit of the horizon? If so, use timers and evaluate"
        sizes.STEPS.require("meetings of the source in one run", meetings, remedy)
        times = cells.split(np.linspace(0, policy.horizon, _RESPONSE_STEPS + 1)).edges
        return cls(cells, nodes, net.direct_rate, times, entropy, policy.packets, policy, meetings)

    def _numbers_in_run(self) -> int:
        return (
            min(sum(self.nodes), int(self.meetings))
            + len(self.nodes)
            + len(self.times)
            + self.packets
            - 1
        )

    def copies(self, runs: int, rng: np.random.Generator) -> Iterator[Copies]:
        """Every copy of so many runs, class by class."""
        return self.copies_under(self.policy._rule(runs), rng)

    def copies_under(
        self, rule: Rule, rng: np.random.Generator, sieve: Sieve | None = None
    ) -> Iterator[Copies]:
        """The copies that ``rule`` makes. A seed gives a run the same meetings under any rule."""
        copies = Copies.joined(self._rounds(rule, rng, sieve))
        key = copies.row * len(rule.finished) + copies.message
        # NumPy sorts 16-bit keys by radix, which is several times faster.
        order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), stable=True)
        for own in np.split(order, np.cumsum(np.bincount(copies.row))[:-1]):
            if len(own):
                yield Copies._make(column[own] if len(column) else column for column in copies)

    def _rounds(
        self, rule: Rule, rng: np.random.Generator, sieve: Sieve | None
    ) -> Iterator[Copies]:
        """The copies made at the first meeting of every run, then at the second, and so on."""
        cells, count, runs = self.cells, len(self.nodes), len(rule.finished)
        source = Process(cells.edges, self.nodes @ cells.source_rate)
        # Cell c lays its relays along [c, c + 1), each with the width of its share of meetings.
        width = (cells.source_rate / np.where(source.rates > 0, source.rates, 1)).T
        shares = width * self.nodes
        marks = (np.arange(len(width))[:, None] + (shares.cumsum(axis=1) - shares)).ravel()
        rows = np.tile(np.arange(count), len(width))
        held, not_kept = rule.live.counts.reshape(-1), np.full(runs, sum(self.nodes))
        run = np.arange(runs)
        t: Array = np.zeros(runs)
        while len(run):
            t = source.next_event(t, rng.standard_exponential(runs).take(run))
            going = ((t < cells.edges[-1]) & ~rule.finished[run]).nonzero()[0]
            if len(going) < len(run):
                run, t = run[going], t[going]
            rule.advance(run, t)
            place = rng.random(runs).take(run)
            if len(width) > 1:
                place += np.searchsorted(cells.edges[1:-1], t, side="right")
            entry = np.searchsorted(marks[1:], place, side="right")
            row = rows[entry]
            # The relays of a class are alike, so let its first ones be those that hold a copy.
            met = (place >= marks[entry] + width.take(entry) * held[run * count + row]).nonzero()[0]
            if sieve:
                met = met[sieve(run[met], t[met], row[met])]
            message, when, row = run[met], t[met], row[met]
            given, expires = rule.offer(message, when, row, rng.random(runs).take(message))
            message = message[given]
            not_kept[message] -= expires == np.inf
            rule.finished[message[not_kept[message] == 0]] = True  # no relay will be empty again
            yield Copies(message, row[given], when[given], np.minimum(expires, cells.edges[-1]))
