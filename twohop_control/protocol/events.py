"""The event engine: one plain loop over meetings in order of time.

It serves whatever has memory from one message to the next, such as the age of a file. A rule that
is written in NumPy is slow for one question. So such questions wait, and are asked together when
a meeting depends on an answer. The copies are the same as if each had been asked at once.
"""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.protocol.rule import Copies, Offers, Rule

# A node's chance to pass copies on: the time, the giver, the taker, and the meeting's number.
Turn = tuple[float, int, int, int]

_COPY = struct.Struct("3q2d")  # the message, the relay, the meeting, and the start and end


class Group:
    """Messages that ask one ``rule``. ``rows`` has the rule's class for each node.

    ``draws`` gives a uniform draw for each message and meeting.
    """

    def __init__(self, rule: Rule, rows: Indices, draws: Callable[[Indices, Indices], Array]):
        self.rule, self.rows, self.draws = rule, rows, draws
        self.row_of: list[int] = rows.tolist()
        self.made: list[bytes] = []  # packed, which is smaller and faster than tuples

    def take_copies(self) -> Copies:
        """The copies that were made since the last call."""
        made, self.made = np.frombuffer(b"".join(self.made), "3i8, 2f8"), []
        (message, relay, meeting), (handed, end) = made["f0"].T, made["f1"].T
        return Copies(message, self.rows[relay], handed, end, relay, meeting)


@dataclass(slots=True, eq=False)
class Carried:
    """A message on its way, which has this ``number`` in its ``group``."""

    group: Group
    number: int
    source: int
    start: float
    held_until: dict[int, float]  # by node, since the start; inf for a node that takes no copy
    offer: Callable[[float, int], float] | None = None


class EventLoop:
    """The nodes, and the messages that each offers, as time passes."""

    def __init__(self) -> None:
        self.offered: dict[int, list[Carried]] = defaultdict(list)  # the newest first
        self._questions: dict[Group, list[tuple[Carried, float, int, int]]] = defaultdict(list)
        self._waiting: set[int] = set()  # the nodes that an open question is about

    def begin(self, message: Carried, under_way: Iterable[Turn]) -> None:
        """Start a message, which passes at once over the meetings that are under way."""
        if not message.group.rule.finished[message.number]:
            if one_by_one := message.group.rule.one_by_one:
                message.offer = one_by_one[message.number]
            self.offered[message.source].insert(0, message)
            self.meet(under_way, [message])

    def meet(self, turns: Iterable[Turn], only: list[Carried] | None = None) -> None:
        """In each turn, offer the giver's messages to the taker; or else ``only`` these."""
        offered, waiting = self.offered, self._waiting
        for t, giver, taker, meeting in turns:
            if waiting and giver in waiting:
                self.settle()
            for message in only or offered[giver]:
                now, group, held_until = t - message.start, message.group, message.held_until
                if held_until.get(taker, now) > now:
                    continue
                if (offer := message.offer) is None:
                    if not group.rule.finished[message.number]:
                        self._questions[group].append((message, now, taker, meeting))
                        waiting.add(giver)
                elif (end := offer(now, group.row_of[taker])) >= 0.0:
                    held_until[taker] = end
                    group.made.append(_COPY.pack(message.number, taker, meeting, now, end))

    def settle(self) -> None:
        """Ask the open questions."""
        for group, questions in self._questions.items():
            numbers = [(one.number, taker, meeting) for one, _, taker, meeting in questions]
            (number, taker, meeting), t = np.transpose(numbers), np.array([q[1] for q in questions])
            offers = Offers(number, t, group.rows[taker], group.draws(number, meeting))
            given, ends = group.rule.answer(offers)
            for i, end in zip(given.tolist(), ends.tolist(), strict=True):
                message, now, taker, meeting = questions[i]
                message.held_until[taker] = end
                group.made.append(_COPY.pack(message.number, taker, meeting, now, end))
        self._questions.clear()
        self._waiting.clear()
