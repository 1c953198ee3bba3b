"""The event engine: one plain loop over meetings in order of time.

It serves whatever has memory from one message to the next: shared buffers, relays that pass
copies on, and the age of a file. It makes the copies, and leaves their delivery to a tally.

A rule that is written in NumPy is slow for one question. So such questions wait, and are asked
together once a meeting depends on an answer. The copies are as if each had been asked at once.
"""

import math
import struct
from bisect import bisect_left, insort
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count
from operator import attrgetter

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.protocol.rule import Copies, Rule

# A node's chance to pass copies on: the time, the giver, the taker, and the meeting's number.
Turn = tuple[float, int, int, int]
_RANK = attrgetter("rank")
_COPY = struct.Struct("3q2d")  # the message, the relay, the meeting, and the start and the end
_COPIES = np.dtype("3i8, 2f8")


@dataclass(eq=False)
class Group:
    """Messages that ask one ``rule``, which has each node in one of its ``rows``."""

    rule: Rule
    rows: list[int]
    # From the messages, times, relays and meetings of some questions, to `Rule.answer`.
    ask: Callable[[Indices, Array, Indices, Indices], tuple[Indices, Array]]
    made: list[bytes] = field(default_factory=list)  # packed, which is smaller and faster

    def take_copies(self) -> Copies:
        """The copies that were made since the last call."""
        made, self.made = np.frombuffer(b"".join(self.made), _COPIES), []
        (message, relay, meeting), (handed, end) = made["f0"].T, made["f1"].T
        return Copies(message, np.take(self.rows, relay), handed, end, relay, meeting)


@dataclass(slots=True, eq=False)
class Carried:
    """A message on its way, which has this ``number`` in its ``group``."""

    group: Group
    number: int
    source: int
    start: float
    held_until: dict[int, float]  # by node, since the start; inf for a node that takes no copy
    offer: Callable[[float, int], float] | None = None  # see `Rule.one_by_one`
    shares: dict[int, float] | None = None  # if relays pass it on: the copies that each node has
    rank: int = 0  # lower for a newer message


class Buffers:
    """The copies on each node, which has so many ``places``, and the ``most`` that it has held.

    No copy keeps its place for longer than the ``horizon`` of its message.
    """

    def __init__(self, places: list[float], evict: bool, horizon: float) -> None:
        self.places, self.evict, self.horizon = places, evict, horizon
        self.most = [0] * len(places)
        # The oldest copy first, each with its meeting, its end, and its entry in `Group.made`.
        self.held: list[dict[Carried, tuple[int, float, int]]] = [{} for _ in places]

    def have_room(self, node: int, t: float, meeting: int, copies: int) -> bool:
        """Whether the node can take so many more ``copies`` at this meeting."""
        held, places = self.held[node], self.places[node]
        if len(held) + copies <= places:
            return True
        held = self._unexpired(node, t)
        staying = [own[0] for own in held.values()].count(meeting) if self.evict else len(held)
        return staying + copies <= places

    def store(self, message: Carried, node: int, t: float, meeting: int) -> Carried | None:
        """Give a place to the copy that was made last. Return the message that it evicts."""
        held, end = self.held[node], min(message.held_until[node], self.horizon)
        held.pop(message, None)  # an earlier copy, which has expired
        held[message] = meeting, end, len(message.group.made) - 1
        if len(held) <= self.most[node] or len(held := self._unexpired(node, t)) <= self.most[node]:
            return None
        if len(held) <= self.places[node]:
            self.most[node] = len(held)
            return None
        oldest = next(one for one, own in held.items() if own[0] != meeting)
        made, entry = oldest.group.made, held.pop(oldest)[2]
        oldest.held_until[node] = end = t - oldest.start
        made[entry] = _COPY.pack(*_COPY.unpack(made[entry])[:-1], end)
        return oldest

    def _unexpired(self, node: int, t: float) -> dict[Carried, tuple[int, float, int]]:
        held = self.held[node]
        for message in [one for one, own in held.items() if own[1] <= t - one.start]:
            del held[message]
        return held


class EventLoop:
    """The messages that each node offers, as time passes.

    ``under_way`` gives a node a turn, at some time, in each meeting that the node is then in.
    """

    def __init__(
        self, under_way: Callable[[int, float], list[Turn]], buffers: Buffers | None = None
    ) -> None:
        self._under_way, self._buffers, self._ranks = under_way, buffers, count(0, -1)
        self._offered: dict[int, list[Carried]] = defaultdict(list)  # the newest first
        self._questions: list[tuple[Carried, float, int, int]] = []
        self._waiting: dict[int, int] = {}  # the nodes in open questions, and the copies at stake
        self._fresh: deque[tuple[Carried, int, float, int]] = deque()  # copies to pass on

    def begin(self, message: Carried, t: float) -> None:
        """Offer a message from ``t`` on, at once also in the meetings that are under way."""
        message.rank = next(self._ranks)
        if one_by_one := message.group.rule.one_by_one:
            message.offer = one_by_one[message.number]
        if not message.shares or message.shares[message.source] > 1:
            self._offered[message.source].insert(0, message)
        self.meet(self._under_way(message.source, t), message)
        self._pass_on()

    def close(self, message: Carried) -> None:
        """Offer a message no longer, since its deadline has come."""
        for node in message.shares or [message.source]:
            self._withdraw(message, node)

    def meet(self, turns: Iterable[Turn], only: Carried | None = None) -> None:
        """In each turn, offer the taker the giver's messages, or ``only`` one of them."""
        offered, waiting, buffers, pack = self._offered, self._waiting, self._buffers, _COPY.pack
        for t, giver, taker, meeting in turns:
            messages = offered[giver]
            if waiting and messages and (giver in waiting or taker in waiting):
                self.settle()
            if only:
                messages = [only] if self._find(only, giver) is not None else []
            elif buffers:
                messages = messages.copy()  # a hand-over may withdraw a message
            for message in messages:
                now, held_until = t - message.start, message.held_until
                if held_until.get(taker, now) > now and not (
                    waiting and self._is_evicted(message, taker, now)
                ):
                    continue
                if buffers and not self._has_room(buffers, taker, t, meeting):
                    break
                if (offer := message.offer) is None:
                    self._note_question(message, t, taker, meeting)
                elif (end := offer(now, message.group.rows[taker])) >= 0.0:
                    held_until[taker] = end
                    message.group.made.append(pack(message.number, taker, meeting, now, end))
                    if buffers:
                        self._store(message, t, giver, taker, meeting)
            if buffers and self._fresh and not only:
                self._pass_on()

    def settle(self) -> None:
        """Ask the open questions, which are all of one group."""
        if not (questions := self._questions):
            return
        group, self._questions = questions[0][0].group, []
        self._waiting.clear()
        numbers = np.array([(one.number, taker, meeting) for one, _, taker, meeting in questions]).T
        times = np.array([t - one.start for one, t, _, _ in questions])
        given, ends = group.ask(numbers[0], times, numbers[1], numbers[2])
        for i, end in zip(given.tolist(), ends.tolist(), strict=True):
            message, t, taker, meeting = questions[i]
            message.held_until[taker] = end
            group.made.append(_COPY.pack(message.number, taker, meeting, t - message.start, end))
            if self._buffers:
                self._store(message, t, message.source, taker, meeting)

    def _note_question(self, message: Carried, t: float, taker: int, meeting: int) -> None:
        if message.group.rule.finished[message.number]:
            return
        if self._questions and self._questions[0][0].group is not message.group:
            self.settle()
        self._questions.append((message, t, taker, meeting))
        self._waiting[message.source] = 0
        self._waiting[taker] = self._waiting.get(taker, 0) + 1

    def _has_room(self, buffers: Buffers, node: int, t: float, meeting: int) -> bool:
        """Whether a copy fits. Open questions are asked only if their answers decide that."""
        if at_stake := self._waiting.get(node, 0):
            if buffers.have_room(node, t, meeting, at_stake + 1):
                return True
            self.settle()
        return buffers.have_room(node, t, meeting, 1)

    def _is_evicted(self, message: Carried, node: int, now: float) -> bool:
        """Whether the answers to the open questions push this copy out."""
        buffers, at_stake = self._buffers, self._waiting.get(node, 0)
        if buffers and len(buffers.held[node]) + at_stake > buffers.places[node]:
            self.settle()
        return message.held_until[node] <= now

    def _store(self, message: Carried, t: float, giver: int, taker: int, meeting: int) -> None:
        if self._buffers and (evicted := self._buffers.store(message, taker, t, meeting)):
            self._withdraw(evicted, taker)
        if message.group.rule.finished[message.number]:
            self._withdraw(message, giver)
        if shares := message.shares:
            if (own := shares[giver]) < math.inf:
                own = own // 2
                shares[giver] -= own
            shares[taker] = own
            if shares[giver] == 1:
                self._withdraw(message, giver)
            if own > 1:
                insort(self._offered[taker], message, key=_RANK)
                self._fresh.append((message, taker, t, meeting))

    def _pass_on(self) -> None:
        """Pass new copies on over the meetings under way, as part of the meeting that began it."""
        while self._fresh:
            message, node, t, meeting = self._fresh.popleft()
            self.meet([(*turn[:3], meeting) for turn in self._under_way(node, t)], message)

    def _find(self, message: Carried, node: int) -> int | None:
        """Where the message is among those that the node offers, if it is."""
        offered = self._offered[node]
        at = bisect_left(offered, message.rank, key=_RANK)
        return at if offered[at : at + 1] == [message] else None

    def _withdraw(self, message: Carried, node: int) -> None:
        if (at := self._find(message, node)) is not None:
            del self._offered[node][at]
