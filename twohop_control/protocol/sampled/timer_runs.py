"""Copies under timers. Relays are then independent, and each goes from one copy to the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twohop_control._base import Array, Indices, sizes
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.event_rates import EventRates, event_rates, whole_nodes
from twohop_control.protocol.hazard import Process
from twohop_control.protocol.rule import Copies
from twohop_control.protocol.sampled.tally import Experiment

_RELAYS_AT_ONCE = 2**14  # few enough for the arrays to stay in the processor's cache
_NONE = np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class TimerRuns(Experiment):
    """Runs under a `Policy`. Meetings that hand nothing over are never drawn."""

    cells: EventRates
    by_exposure = False

    @classmethod
    def of(cls, net: Network, policy: BasePolicy, entropy: list[int]) -> "TimerRuns":
        """The runs of a policy that has a timetable."""
        cells, nodes = event_rates(net, policy), whole_nodes(net, "monte_carlo")
        remedy = "evaluate gives the exact figures"
        sizes.ARRAY_CELLS.require("relays", sum(nodes), remedy)
        cycles = np.minimum(cells.fill_rate @ cells.spans, cells.expiry_rate @ cells.spans)
        sizes.STEPS.require("copies through one relay", cycles.max(), remedy)
        return cls(cells, nodes, net.direct_rate, cells.response_times(), entropy, policy.packets)

    def copies(self, runs: int, rng: np.random.Generator) -> Iterator[Copies]:
        """Every copy of so many runs, in rounds: each relay's next one."""
        cells, horizon, draws = self.cells, self.times[-1], rng.standard_exponential
        for row, count in enumerate(self.nodes):
            source = Process.merged(cells.edges, cells.fill_rate[row])
            timer = Process.merged(cells.edges, cells.expiry_rate[row])
            # Many relays never get a copy: draw how many do, then when, given that they do.
            hazard = source.hazard(0.0, horizon)
            parts = _in_parts(rng.binomial(count, -np.expm1(-hazard), runs))
            run = _NONE
            handed: Array = np.zeros(0)
            # Relays that are served again go with the next part, so that few rounds are small.
            while len(new := next(parts, _NONE)) or len(run):
                # An exponential draw modulo the hazard is one that is known to be below it.
                waits = draws(len(new))
                waits -= hazard * np.floor(waits / hazard)
                run = np.concatenate([run, new])
                handed = np.concatenate([handed, source.next_event(0.0, np.abs(waits, out=waits))])
                end = timer.next_event(np.minimum(handed, horizon, out=handed), draws(len(run)))
                rows = np.broadcast_to(row, len(run))
                yield Copies(run, rows, handed, np.minimum(end, horizon, out=end))
                handed = source.next_event(end, draws(len(run))) if timer.rates.any() else end
                refilled = (handed < horizon).nonzero()[0]
                run, handed = run[refilled], handed[refilled]


def _in_parts(counts: Indices) -> Iterator[Indices]:
    """The run of each of its ``counts`` relays, some at a time."""
    edges = np.append(0, np.cumsum(counts))
    for low in range(0, edges[-1], _RELAYS_AT_ONCE):
        first, last = edges.searchsorted([low, low + _RELAYS_AT_ONCE], side="right") - 1
        own = edges[first : last + 2].clip(low, low + _RELAYS_AT_ONCE)
        yield np.repeat(np.arange(first, first + len(own) - 1), own[1:] - own[:-1])
