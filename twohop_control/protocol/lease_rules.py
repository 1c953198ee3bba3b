"""The two rules by which `Leases` choose the relays that get a copy."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.model.outlook import Outlook
from twohop_control.model.ranking import LEAST_EXPOSURE, NEGLIGIBLE
from twohop_control.protocol.budget import CappedRule

_SCREEN_FROM, _SCREEN_CELLS = 8, 64  # classes; cells of time


class LeaseRule(CappedRule):
    """What both rules remember: the budget left, the copies made, and the relays not yet served."""

    random = False

    def __init__(
        self,
        outlook: Outlook,
        nodes: Array,
        budget: float,
        cap: int | None,
        reserve: float,
        messages: int,
    ) -> None:
        super().__init__(outlook, budget, cap, messages)
        self.nodes, self.reserve = nodes, reserve
        self.unserved = np.repeat(nodes[:, None], messages, axis=1)

    @abstractmethod
    def promise(self, t: Array) -> Array:
        """What the rule counts on from one better relay: ``[class, time]``, falling with time."""

    def better(self, message: Indices, worth: Array, price: Array) -> Array:
        """The unserved relays whose ``worth`` is above the ``price``, as ``[class, meeting]``."""
        return self.unserved.take(message, 1) * (worth > price)

    @cached_property
    def _least_promised(self) -> tuple[Array, float]:
        """For ``[cell, class]``, a floor on what all better relays promise; and the most of one."""
        edges = np.linspace(0, self.outlook.cells.edges[-1], _SCREEN_CELLS + 1)
        worth, promise = self.outlook.worth(edges).T, self.promise(edges).T
        floors = []
        for early, late, promised in zip(worth, worth[1:], promise[1:] * self.nodes, strict=False):
            order = np.argsort(-late)
            totals = np.append(0, promised[order].cumsum())
            floors.append(totals[np.searchsorted(-late[order], -early)])
        return np.array(floors) * (1 - 1e-9), promise.max()

    def _hopeful(self, message: Indices, t: Array, row: Indices) -> Indices:
        """The meetings that a floor cannot refuse. The floor spares a sum over many classes."""
        floors, most = self._least_promised
        cell = np.minimum(t * (_SCREEN_CELLS / self.outlook.cells.edges[-1]), _SCREEN_CELLS - 1)
        floor = floors[cell.astype(np.intp), row] - most * self.copies[message]
        return (self.left[message] > floor).nonzero()[0]

    @abstractmethod
    def allowance(self, message: Indices, t: Array, price: Array) -> Array:
        """The most exposure that each relay may get, if a whole copy costs ``price``."""

    def decide(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        """Hand a copy to each relay that has an allowance, while the cap leaves a place."""
        price = self.outlook.worth_of(row, t)
        if len(self.nodes) < _SCREEN_FROM:
            most = self.allowance(message, t, price)
        else:
            most, at = np.zeros(len(t)), self._hopeful(message, t, row)
            most[at] = self.allowance(message[at], t[at], price[at])
        wanted = (most > 0) & (self.copies[message] < self.cap)
        given = (wanted if self.unlimited else wanted & (price > 0)).nonzero()[0]
        if not len(given):
            return given, t[given]
        message, row = message[given], row[given]
        expires = self.pay(message, t[given], row, price[given], most[given])
        self.unserved[row, message] = np.maximum(self.unserved[row, message] - 1, 0)
        return given, expires


class ReserveRule(LeaseRule):
    """Spend the whole budget, but keep a share of what better relays are expected to bring."""

    def promise(self, t: Array) -> Array:
        """A share of the relay's expected exposure."""
        return self.reserve * self.outlook.expected(t)

    def allowance(self, message: Indices, t: Array, price: Array) -> Array:
        """All that is left, if that is more than the reserve."""
        left = self.left[message]
        if not self.reserve or len(self.unserved) == 1:
            return left
        better = self.better(message, self.outlook.worth(t), price)
        return np.where(left > np.einsum("ij,ij->j", better, self.promise(t)), left, 0)


class ThriftyRule(LeaseRule):
    """Buy exposure from a class only as long as that is worth the class's copy time."""

    def promise(self, t: Array) -> Array:
        """−ln P(the relay fails to deliver)."""
        return self.outlook.exponent(t)

    def allowance(self, message: Indices, t: Array, price: Array) -> Array:
        """What is still needed once the better relays have been counted on."""
        worth = self.outlook.worth(t)
        dearer = np.log(np.maximum(worth.max(axis=0), 1e-150) / np.maximum(price, 1e-150))
        need = self.left[message] - dearer
        # The costly terms can only refuse a relay, and are 0 for the best class.
        if not len(at := ((need > 0) & (dearer > 0)).nonzero()[0]):
            return need
        message, t, price, worth = message[at], t[at], price[at], worth[:, at]
        better = self.better(message, worth, price)
        coming = np.einsum("ij,ij->j", better, self.promise(t))
        rest = need[at] - coming
        wanted = (coming == 0) | (rest >= np.minimum(price, LEAST_EXPOSURE))
        wanted &= rest > NEGLIGIBLE
        if self.cap < np.inf:
            in_time = self.outlook.meetings(t) * (1 - price / np.maximum(worth, price + 1e-300))
            places = np.einsum("ij,ij->j", better, -np.expm1(-in_time))
            wanted &= places < self.cap - self.copies[message]
        need[at] = np.where(wanted, rest, 0)
        return need


RULES: dict[str, type[LeaseRule]] = {"reserve": ReserveRule, "thrifty": ThriftyRule}
