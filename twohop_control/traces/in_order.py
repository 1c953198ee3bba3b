"""Recorded meetings in order of time, for the event engine."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from random import Random

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, Indices
from twohop_control.protocol.baselines import Baseline
from twohop_control.protocol.events import Buffers, Carried, EventLoop, Group, Turn
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.rule import Copies
from twohop_control.traces.launches import Launches, RecordedMeetings, Replayable
from twohop_control.traces.lookup import PairMeetings
from twohop_control.traces.route_index import RouteIndex


class _Turns:
    """The turns of the nodes that can ``give``, as time passes."""

    def __init__(self, pairs: PairMeetings, give: NDArray[np.bool_]) -> None:
        own = give[pairs.turns[1]].nonzero()
        self._columns, self._end = [column[own] for column in pairs.turns], pairs.ends.item
        self._done = 0
        self._latest: dict[int, dict[int, Turn]] = defaultdict(dict)  # by giver and taker

    def until(self, time: float) -> Iterator[Turn]:
        """The further turns of meetings that start by ``time``."""
        first = self._done
        self._done = max(first, int(self._columns[0].searchsorted(time, side="right")))
        for turn in zip(*(one[first : self._done].tolist() for one in self._columns), strict=True):
            self._latest[turn[1]][turn[2]] = turn
            yield turn

    def under_way(self, giver: int, t: float) -> list[Turn]:
        """A turn at ``t`` in each meeting that the giver is in, the earliest meeting first."""
        going = sorted(turn for turn in self._latest[giver].values() if self._end(turn[3]) >= t)
        self._latest[giver] = {turn[2]: turn for turn in going}
        return [(t, *turn[1:]) for turn in going]


def play_in_order(
    index: RouteIndex,
    batches: Iterable[Launches],
    givers: Indices,
    policy: Replayable | Baseline,
    budgets: Array | None = None,
    buffers: Buffers | None = None,
) -> Iterator[tuple[Launches, Copies]]:
    """Each batch with its copies, once its last message has ended. Only ``givers`` hand over.

    The launches are in order of their starts, and each has a ``dest``.
    """
    turns = _Turns(index.pairs, np.isin(np.arange(index.pairs.nodes), givers))
    loop = EventLoop(turns.under_way, buffers)
    live: deque[tuple[Launches, Carried]] = deque()

    def run_until(time: float) -> Iterator[tuple[Launches, Copies]]:
        while live and (deadline := live[0][1].start + index.horizon) <= time + index.rounding:
            loop.meet(turns.until(deadline))
            launches, message = live.popleft()
            loop.close(message)
            if message.number == len(launches.source) - 1:
                loop.settle()
                yield launches, message.group.take_copies()

    for launches in batches:
        for message in _carried(launches, policy, budgets):
            yield from run_until(t := launches.opens.item(message.number))
            loop.meet(turns.until(t))
            loop.begin(message, t)
            live.append((launches, message))
    yield from run_until(math.inf)


def _carried(
    launches: Launches, policy: Replayable | Baseline, budgets: Array | None
) -> Iterator[Carried]:
    """The message of each launch, as the event engine takes it."""
    index, baseline = launches.index, isinstance(policy, Baseline) and policy
    two_hop = Policy([0, index.horizon], 1, 0) if isinstance(policy, Baseline) else policy
    meetings = RecordedMeetings(launches, two_hop, budgets)
    group = Group(meetings.rule, meetings.rows.tolist(), meetings.ask)
    draw = Random(index.entropy[0] + int(launches.start[0])).random

    def hand_over_unless_lost(t: float, row: int) -> float:
        return math.inf if draw() >= index.loss else -math.inf

    columns = launches.source.tolist(), np.asarray(launches.dest).tolist(), launches.time.tolist()
    for number, (source, dest, start) in enumerate(zip(*columns, strict=True)):
        message = Carried(group, number, source, start, {source: math.inf, dest: math.inf})
        if baseline:
            message.offer, message.shares = hand_over_unless_lost, {source: baseline.copies}
        yield message
