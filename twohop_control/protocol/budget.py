"""Rules that pay for each copy from a budget of exposure."""

import math
from typing import Any

import numpy as np

from twohop_control._base import Array, Indices, checks
from twohop_control.model.drops import Drops, block_ends, next_drops
from twohop_control.model.outlook import Outlook
from twohop_control.protocol.hazard import invert_row_hazard
from twohop_control.protocol.rule import Rule


class Blocks:
    """Where a whole copy from each step ends, as ``[step, class]``, with a step at the horizon."""

    def __init__(self, outlook: Outlook, edges: Array, drops: Drops) -> None:
        self.outlook, self.any = outlook, any(drops)
        ends, times = (
            np.vstack([a, a[-1]]) for a in (block_ends(drops, edges), next_drops(drops, edges))
        )
        self._worth_after = outlook.worth_of(np.arange(len(drops)), times)
        kept = times == edges[-1]
        self.end = np.where(kept, len(edges), ends)  # the step in which the copy is gone
        self.expiry = np.where(kept, np.inf, times)

    def price(self, step: Indices, row: Indices, t: Array) -> Array:
        """The exposure of a whole copy that the class ``row`` gets at the time ``t``."""
        worth = self.outlook.worth_of(row, t)
        return np.maximum(worth - self._worth_after[step, row], 0) if self.any else worth


class BudgetRule(Rule):
    """A rule under which no message has more exposure than its budget."""

    counts_live = False

    def __init__(self, outlook: Outlook, budget: float, messages: int) -> None:
        super().__init__(messages, len(outlook.cells.dest_rate))
        self.outlook, self.unlimited = outlook, budget == math.inf
        self.set_budgets(np.full(messages, budget))

    def set_budgets(self, budgets: Array) -> None:
        """Start each message with a budget of its own."""
        self.left = budgets.copy()
        self.finished = budgets == 0

    def pay(self, message: Indices, t: Array, row: Indices, price: Array, most: Array) -> Array:
        """Charge each message for one copy, and return the times at which the copies expire.

        A whole copy costs ``price``, and expires at inf. It is cut short to cost at ``most``.
        """
        cells, short = self.outlook.cells, (most < price).nonzero()[0]
        self.left[message] -= np.minimum(price, most)
        self.finished[message] = self.left[message] <= 0
        expires = np.full(len(message), np.inf)
        if len(short):
            lease = row[short], t[short], most[short]
            expires[short] = invert_row_hazard(cells.edges, cells.dest_rate, *lease)
        return expires


class CappedRule(BudgetRule):
    """A rule that also counts the copies of each message, and finishes a message at the ``cap``."""

    def __init__(self, outlook: Outlook, budget: float, cap: int | None, messages: int) -> None:
        super().__init__(outlook, budget, messages)
        self.cap, self.copies = np.inf if cap is None else cap, np.zeros(messages)

    def pay(self, message: Indices, t: Array, row: Indices, price: Array, most: Array) -> Array:
        """Charge each message for one copy, and count that copy."""
        expires = super().pay(message, t, row, price, most)
        self.copies[message] += 1
        self.finished[message] |= self.copies[message] == self.cap
        return expires


def checked_budget(budget: Any) -> float:
    """A budget from 0 up, which may be infinite."""
    return math.inf if checks.is_infinite(budget) else checks.nonnegative("budget", budget)
