"""The ranked rule of `Leases`: buy only what the better hand-overs will leave undone."""

from functools import cached_property

import numpy as np

from twohop_control._base import Array, Indices, sizes
from twohop_control.model.drops import Drops, split_at_drops
from twohop_control.model.network import Network
from twohop_control.model.outlook import Outlook
from twohop_control.model.ranking import LEAST_EXPOSURE, Promise, Ranking
from twohop_control.protocol.budget import Blocks, CappedRule

_STEPS = 48
_ROUNDING = 1e-9  # of the budget left; after a lease that was cut short, the need is 0 but for this


class LeaseTables:
    """What the rule reads in each step. Steps end at every drop and at every change of rates."""

    def __init__(self, net: Network, outlook: Outlook, drops: Drops, patience: float) -> None:
        horizon, self.nodes, self.outlook = outlook.cells.edges[-1], net.nodes, outlook
        fixed = split_at_drops(outlook.cells, drops).edges
        even = np.linspace(0, horizon, _STEPS + 1)
        clear = np.abs(even[:, None] - fixed).min(axis=1) > horizon / _STEPS / 3
        self.edges = np.union1d(fixed, even[clear])
        self.ranking = ranking = Ranking(net, self.edges, drops)
        self.blocks, self.patience = Blocks(outlook, self.edges, drops), patience
        self.promise = Promise(*(patience * part for part in ranking.promise(by_failure=True)))

    @cached_property
    def places(self) -> Array:
        """The places to keep for each empty relay of another class: ``[step, class, other]``.

        That is the chance that the relay comes while its copy is worth more than this class's.
        """
        worth, meetings = self.ranking.worth, self.ranking.meetings
        steps, count = worth.shape
        sizes.ARRAY_CELLS.require("steps × classes²", steps * count**2, "merge classes")
        in_time = [
            np.einsum("kj,ikj->ij", meetings[k:], worth[k:] > 1.001 * own[:, None, None])
            for k, own in enumerate(worth)
        ]
        return -self.patience * np.expm1(-np.array(in_time))


class RankedRule(CappedRule):
    """A copy counts as held up to its class's next drop, also if it was cut short."""

    random = False

    def __init__(self, tables: LeaseTables, budget: float, cap: int | None, messages: int) -> None:
        super().__init__(tables.outlook, budget, cap, messages)
        self.tables, self.held = tables, np.zeros((messages, len(tables.nodes)))
        self.last_step, self.steps = np.zeros(messages, np.intp), len(tables.edges)

    def _step(self, message: Indices, t: Array) -> Indices:
        """The step of each time, up to which the classes' copies are dropped."""
        blocks, step = self.tables.blocks, self.tables.edges[1:-1].searchsorted(t, side="right")
        if blocks.any:
            self.held[message] *= blocks.end[self.last_step[message]] > step[:, None]
            self.last_step[message] = step
        return step

    def allowance(self, message: Indices, step: Indices, row: Indices, price: Array) -> Array:
        """The need of each relay's class, or 0 if that relay is to get no copy."""
        tables, left, held = self.tables, self.left[message], self.held[message]
        rung, empty = tables.ranking.rung[step, row], tables.nodes - held
        promised = np.einsum("ij,ij->i", empty, tables.promise.empty[step, rung])
        promised += np.einsum("ij,ij->i", held, tables.promise.holding[step, rung])
        need = left - tables.ranking.handicap[step, row] - promised
        wanted = (price > 0) & (need >= _ROUNDING * left)
        wanted &= (promised == 0) | (need >= np.minimum(price, LEAST_EXPOSURE))
        if self.cap < np.inf:
            kept = np.einsum("ij,ij->i", empty, tables.places[step, row])
            wanted &= kept < self.cap - self.copies[message]
        return np.where(wanted, need, 0)

    def chances(self, message: Indices, t: Array) -> tuple[Array, Array]:
        """1 for each class that has an allowance at the lowest price of the step."""
        step, wanted = self._step(message, t), []
        until = self.tables.edges[step + 1]
        for row in np.indices((len(self.tables.nodes), len(t)))[0]:
            lowest = np.maximum(self.tables.blocks.price(step, row, until), 1e-300)
            wanted.append(self.allowance(message, step, row, lowest) > 0)
        return np.transpose(wanted), until

    def decide(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        """Hand a copy to each relay that has an allowance."""
        blocks, step = self.tables.blocks, self._step(message, t)
        price = blocks.price(step, row, t)
        most = self.allowance(message, step, row, price)
        given = (most > 0).nonzero()[0]
        message, step, row = message[given], step[given], row[given]
        expires = self.pay(message, t[given], row, price[given], most[given])
        self.held[message, row] = np.minimum(self.held[message, row] + 1, self.tables.nodes[row])
        return given, np.minimum(expires, blocks.expiry[step, row])
