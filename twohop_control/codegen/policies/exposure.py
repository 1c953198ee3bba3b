"""The tables of a policy that pays for each copy from a budget of exposure."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array
from twohop_control.codegen.policies.firmware import Firmware
from twohop_control.codegen.policies.integers import Words, edge_error, factors, integrals, ticks
from twohop_control.model.drops import Drops, block_ends, next_drops, on_edges, split_at_drops
from twohop_control.model.outlook import Outlook

_SLIVER = 10  # a whole copy, over the least part of one that matters to delivery
_LARGEST_LOG = 1000  # above the logarithm of any ratio of two rates


class BudgetFirmware(Firmware):
    """What leases and feedback share. Exposure is counted in whole multiples of ``unit``.

    A policy that has ``samples`` gives a class no copy from a drop to the next sample.
    """

    def __init__(
        self, policy: Any, outlook: Outlook, drops: Drops, samples: Array | None = None
    ) -> None:
        self.nodes, self.budget, self.drops = policy.network.nodes, policy.budget, drops
        self.horizon, self.worth = float(outlook.cells.edges[-1]), outlook.worth(np.zeros(1))[:, 0]
        resumed = drops if samples is None else on_edges(drops, samples)
        self.cells = split_at_drops(split_at_drops(outlook.cells, resumed), drops)
        edges = self.cells.edges
        self.ends = block_ends(drops, edges).T  # of a whole copy, as [class, cell]
        steps, middles = edges if samples is None else samples, edges[:-1] + self.cells.spans / 2
        self.expiry = next_drops(drops, steps)[steps.searchsorted(middles) - 1].T
        self.ample = self.budget > 2**16 * outlook.ample_budget + _LARGEST_LOG
        self.unit = max(self.worth.max() / 2**44, 0 if self.ample else self.budget / 2**52, 1e-200)

    def _short_life(self) -> float:
        """The life of a whole copy at an average meeting, or the shortest that the budget buys."""
        edges, best = self.cells.edges, self.cells.dest_rate.max()
        meetings = self.nodes[:, None] * self.cells.source_rate * self.cells.spans + 1e-300
        lives = edges[self.ends] - (edges[:-1] + edges[1:]) / 2
        # With drops, the short lives of a busy time count the most.
        left = np.average(lives, weights=meetings / lives if any(self.drops) else meetings)
        return float(min(left, self.budget / best if best and self.budget else math.inf))

    def sensitivity(self, packets: int) -> float:
        """A budget that cannot buy a whole copy for each packet may leave the last one a sliver."""
        sliver = packets > 1 and self.budget < packets * self.worth.max()
        return packets * (_SLIVER if sliver else 1)

    def error(self, tick: float) -> float:
        """Half a tick at each end of a short lease, and the change of the cells."""
        return tick / self._short_life() + edge_error(self.cells.edges, tick)

    def shared(self, tick: float) -> tuple[dict[str, int], dict[str, Words]]:
        """The numbers and the tables that all kinds use."""
        edges = ticks(self.cells.edges, tick)
        numbers = {
            "end": edges[-1],
            "cells": len(edges) - 1,
            "has_drops": any(self.drops),
            "unlimited": math.isinf(self.budget),
            "budget": self.whole(math.inf if self.ample else self.budget),
        }
        return numbers, {
            "edges": edges,
            "drops": edges[self.cells.edges.searchsorted(self.expiry * (1 - 1e-12))]
            if any(self.drops)
            else edges[:0],
            "dest_rate": self.integrals(self.cells.dest_rate / self.unit, tick),
            "nodes": factors(self.nodes * 2**16),
        }

    def integrals(self, rates: Array, tick: float) -> Words:
        """The factors that give the integral of ``rates[class, cell]`` up to the next drop."""
        return factors(integrals(rates, self.cells.edges, tick, self.ends))

    def need_lines(self, fixed: Array, per_relay: Array, paid: Array, more: Array) -> Words:
        """The lines of need = budget left − |fixed| − per_relay @ empty relays, and ``more``.

        A relay that is not empty has taken at least ``paid[step, class]`` from the budget. So many
        lines can never leave a need, and those are all made the same.
        """
        lines = np.dstack([fixed / self.unit, per_relay / self.unit / 2**16, more])
        never = np.abs(fixed) + np.minimum(per_relay, paid[:, None]) @ self.nodes >= self.budget
        lines[never] = np.append(np.inf, np.zeros(lines.shape[2] - 1))
        return factors(lines)

    def whole(self, exposure: float) -> int:
        """An exposure in whole units. The largest is more than any sum that the C code makes."""
        return math.ceil(min(exposure / self.unit, 2**62))


def in_runs(lines: Words, edges: Words, may_join: ArrayLike) -> dict[str, Words]:
    """The tables of ``lines[step, class, entry]``, with a line for each run of a class's steps.

    A step joins the next one if their lines are equal, and ``may_join[step, class]`` allows it.
    """
    last = np.ones(lines.shape[:2], bool)
    last[:-1] = np.diff(lines, axis=0).any(axis=2) | ~np.broadcast_to(may_join, last.shape)[:-1]
    row, step = last.T.nonzero()
    first_runs = np.append(0, last.sum(axis=0).cumsum())
    return {"first_runs": first_runs, "run_ends": edges[step + 1], "lines": lines[step, row]}
