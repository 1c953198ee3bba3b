"""The tables of a policy that pays for each copy from a budget of exposure."""

import math

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.policies.firmware import Firmware
from twohop_control.codegen.policies.integers import Words, edge_error, factors, integrals, ticks
from twohop_control.model.outlook import Outlook

_SLIVER = 10  # a whole copy, over the least part of one that matters to delivery
_LARGEST_LOG = 1000  # above the logarithm of any ratio of two rates


class BudgetFirmware(Firmware):
    """What leases and feedback share. Exposure is counted in whole multiples of ``unit``."""

    def __init__(self, outlook: Outlook, nodes: Array, budget: float) -> None:
        self.cells, self.nodes, self.budget = outlook.cells, nodes, budget
        self.horizon, self.worth = float(self.cells.edges[-1]), outlook.worth(np.zeros(1))[:, 0]
        self.ample = budget > 2**16 * outlook.ample_budget + _LARGEST_LOG
        self.unit = max(self.worth.max() / 2**44, 0 if self.ample else budget / 2**52, 1e-200)

    def _short_life(self) -> float:
        """The time left at an average meeting, or the shortest lease that the whole budget buys."""
        edges, best = self.cells.edges, self.cells.dest_rate.max()
        meetings = self.nodes @ self.cells.source_rate * self.cells.spans + 1e-300
        left = self.horizon - np.average(edges[:-1] + edges[1:], weights=meetings) / 2
        return float(min(left, self.budget / best if best and self.budget else math.inf))

    def sensitivity(self, packets: int) -> float:
        """A budget that cannot buy a whole copy for each packet may leave the last one a sliver."""
        sliver = packets > 1 and self.budget < packets * self.worth.max()
        return packets * (_SLIVER if sliver else 1)

    def error(self, tick: float) -> float:
        """Half a tick at each end of a short lease, and the change of the cells."""
        return tick / self._short_life() + edge_error(self.cells.edges, tick)

    def shared(self, tick: float) -> tuple[dict[str, int], dict[str, Words]]:
        """The numbers and the tables that both kinds use."""
        edges = ticks(self.cells.edges, tick)
        numbers = {
            "end": edges[-1],
            "cells": len(edges) - 1,
            "unlimited": math.isinf(self.budget),
            "budget": self.whole(math.inf if self.ample else self.budget),
        }
        dest_rate = factors(integrals(self.cells.dest_rate / self.unit, self.cells.edges, tick))
        return numbers, {
            "edges": edges,
            "dest_rate": dest_rate,
            "nodes": factors(self.nodes * 2**16),
        }

    def whole(self, exposure: float) -> int:
        """An exposure in whole units. The largest is more than any sum that the C code makes."""
        return math.ceil(min(exposure / self.unit, 2**62))
