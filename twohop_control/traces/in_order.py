"""Recorded meetings in order of time, for the event engine."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.events import Carried, EventLoop, Group, Turn
from twohop_control.protocol.rule import Copies
from twohop_control.traces.launches import Launches
from twohop_control.traces.lookup import PairMeetings


class _Turns:
    """The turns of the nodes that can ``give``, as time passes."""

    def __init__(self, pairs: PairMeetings, give: NDArray[np.bool_]) -> None:
        own = give[pairs.turns[1]].nonzero()
        self._columns, self._ends = [column[own] for column in pairs.turns], pairs.ends
        self._done = 0
        self._latest: dict[int, dict[int, Turn]] = defaultdict(dict)  # by giver and taker

    def until(self, time: float) -> Iterator[Turn]:
        """The further turns of meetings that start by ``time``."""
        first, self._done = self._done, self._columns[0].searchsorted(time, side="right")
        for turn in zip(*(one[first : self._done].tolist() for one in self._columns), strict=True):
            self._latest[turn[1]][turn[2]] = turn
            yield turn

    def under_way(self, giver: int, t: float) -> list[Turn]:
        """A turn at ``t`` in each meeting that the giver is in, the earliest meeting first."""
        going = sorted(turn for turn in self._latest[giver].values() if self._ends[turn[3]] >= t)
        self._latest[giver] = {turn[2]: turn for turn in going}
        return [(t, *turn[1:]) for turn in going]


def copies_in_order(launches: Launches, policy: BasePolicy) -> Copies:
    """The copies of launches that are in order of their starts, and each have a ``dest``."""
    index, loop = launches.index, EventLoop()
    turns = _Turns(index.pairs, np.isin(np.arange(index.pairs.nodes), launches.source))
    group = Group(policy._rule(len(launches.source)), index.rows_of(policy), launches.draws)
    messages = launches.source.tolist(), np.ravel(launches.dest).tolist(), launches.time.tolist()
    for number, (source, dest, start) in enumerate(zip(*messages, strict=True)):
        loop.meet(turns.until(start))
        message = Carried(group, number, source, start, {dest: np.inf})
        loop.begin(message, turns.under_way(source, start))
    loop.meet(turns.until(start + index.horizon))
    loop.settle()
    return group.take_copies()
