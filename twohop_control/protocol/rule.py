"""The one question that every policy answers, and the record of the copies that follow from it.

At a meeting with the source, does this relay get a copy, and until when? Each kind of policy
answers in one `Rule`, for many messages at once. Random meetings, recorded meetings and
`Message.offer` all ask that rule.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from twohop_control._base import Array, Indices

_NONE = np.zeros(0, np.intp)


class Copies(NamedTuple):
    """For each copy: its ``message``, the class ``row`` of its relay, its start and its end.

    Times count from the start of the message. A copy that is kept ends at the horizon or later.
    Recorded meetings also say which ``relay`` got the copy, and at which ``meeting``.
    """

    message: Indices
    row: Indices
    handed: Array
    end: Array
    relay: Indices = _NONE
    meeting: Indices = _NONE

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """All the copies of the ``parts``, of which there may be none."""
        nothing = cls(_NONE, _NONE, np.zeros(0), np.zeros(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))


class Offers(NamedTuple):
    """Meetings with empty relays, as `Rule.decide` takes them, and the fields of their `Copies`."""

    message: Indices
    t: Array
    row: Indices
    draws: Array
    relay: Indices = _NONE
    meeting: Indices = _NONE

    def copies(self, given: Indices, end: Array) -> Copies:
        """The copies that the ``given`` meetings hand over."""
        recorded = (self.relay[given], self.meeting[given]) if len(self.relay) else ()
        return Copies(self.message[given], self.row[given], self.t[given], end, *recorded)


class LiveCopies:
    """How many copies each message has in each class, as copies are made and expire."""

    def __init__(self, messages: int, classes: int) -> None:
        self.counts = np.zeros((messages, classes))
        self.next_end = np.full(messages, np.inf)
        # A slot for each live copy that will expire. Slots are used again, so memory stays flat.
        self._ends, self._rows = np.zeros((messages, 0)), np.zeros((messages, 0), np.intp)

    def add(self, message: Indices, row: Indices, end: Array) -> None:
        """Count one new copy of each ``message``. A copy whose ``end`` is inf never expires."""
        self.counts.reshape(-1)[message * self.counts.shape[1] + row] += 1
        if not len(expiring := (end < np.inf).nonzero()[0]):
            return
        message, row, end = message[expiring], row[expiring], end[expiring]
        if not np.isinf(self._ends[message]).any(axis=1).all():
            more = (0, 0), (0, self._ends.shape[1] + 1)
            self._ends = np.pad(self._ends, more, constant_values=np.inf)
            self._rows = np.pad(self._rows, more)
        slot = self._ends[message].argmax(axis=1)
        self._ends[message, slot], self._rows[message, slot] = end, row
        self.next_end[message] = np.minimum(self.next_end[message], end)

    def expire(self, message: Indices, t: Array) -> None:
        """Drop the copies of each ``message`` that end by its time ``t``."""
        if not self._ends.size or not len(due := (self.next_end[message] <= t).nonzero()[0]):
            return
        message = message[due]
        owner, slot = (self._ends[message] <= t[due, None]).nonzero()
        owner = message[owner]
        np.subtract.at(self.counts, (owner, self._rows[owner, slot]), 1)
        self._ends[owner, slot] = np.inf
        self.next_end[message] = self._ends[message].min(axis=1)


class Rule(ABC):
    """What a source remembers of some messages, and how it decides for them."""

    random = True  # whether `decide` looks at its draws
    counts_live = True  # whether anything looks at `live`, which costs time to keep
    # A rule that is fast in plain numbers gives a call for each message. The call takes a time
    # and a class, and returns the copy's expiry, or −inf for no copy.
    one_by_one: Sequence[Callable[[float, int], float]] = ()
    time_constant = 0.0  # how slowly the copies of a rule with no end settle
    steps = np.inf  # into which `chances` cuts the horizon, if the rule has that method

    def __init__(self, messages: int, classes: int) -> None:
        self.finished = np.zeros(messages, bool)  # no further copy will be handed over
        self.live = LiveCopies(messages, classes)

    @abstractmethod
    def decide(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        """Which of these meetings hand a copy over, and when those copies expire.

        Each meeting is the next one of its own ``message`` with an empty relay of the class
        ``row``, and has one uniform draw. A copy that is kept to the horizon expires at inf.
        ``self.live.counts`` has the copies that are live at the meeting.
        """

    def offer(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        """The answer of `decide`, with the live copies kept up to date."""
        self.live.expire(message, t)
        given, end = self.decide(message, t, row, draws)
        if len(given):
            message = message[given]
            # Once a message is finished, nothing depends on when its copies expire.
            self.live.add(message, row[given], np.where(self.finished[message], np.inf, end))
        return given, end

    def answer(self, offers: Offers) -> tuple[Indices, Array]:
        """What an engine asks: `offer`, or `decide` alone if that is enough."""
        return (self.offer if self.counts_live else self.decide)(*offers[:4])

    def chances(self, message: Indices, t: Array) -> tuple[Array, Array]:
        """Draws above which `decide` refuses, as ``[message, class]``, and until when those hold.

        A hand-over ends them too. Random meetings use them to skip what would be refused.
        """
        raise NotImplementedError

    def set_budgets(self, budgets: Array) -> None:
        """Start each message with a budget of its own, as a tuner does."""
        raise NotImplementedError
