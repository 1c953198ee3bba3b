"""Copies under timers. Relays are then independent, and each goes from one copy to the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twohop_control._base import Indices
from twohop_control.protocol.event_rates import Schedule
from twohop_control.protocol.hazard import Process
from twohop_control.protocol.sampled.tally import Copies, Experiment

_RELAYS_AT_ONCE = 2**15  # few enough for the arrays to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class TimerRuns(Experiment):
    """Runs under a `Policy`. Meetings that hand nothing over are never drawn."""

    cells: Schedule
    by_exposure = False

    def copies(self, runs: int, rng: np.random.Generator) -> Iterator[Copies]:
        """Every copy of so many runs, in rounds: each relay's next one."""
        cells, horizon, draws = self.cells, self.times[-1], rng.standard_exponential
        for row, count in enumerate(self.nodes):
            source = Process.merged(cells.edges, cells.fill_rate[row])
            timer = Process.merged(cells.edges, cells.expiry_rate[row])
            # Many relays never get a copy: draw how many do, then when, given that they do.
            served = -np.expm1(-source.hazard(0.0, horizon))
            for run in _in_parts(rng.binomial(count, served, runs)):
                handed = source.next_event(0.0, -np.log1p(-served * rng.random(len(run))))
                handed = np.minimum(handed, horizon)
                while len(run):
                    expires = timer.next_event(handed, draws(len(run)))
                    yield Copies(row, run, handed, expires)
                    emptied = (expires < horizon).nonzero()[0]
                    handed = source.next_event(expires[emptied], draws(len(emptied)))
                    refilled = (handed < horizon).nonzero()[0]
                    run, handed = run[emptied[refilled]], handed[refilled]


def _in_parts(counts: Indices) -> Iterator[Indices]:
    """The run of each of its ``counts`` relays, some at a time."""
    run = np.repeat(np.arange(len(counts)), counts)
    return (run[first : first + _RELAYS_AT_ONCE] for first in range(0, len(run), _RELAYS_AT_ONCE))
