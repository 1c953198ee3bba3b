"""Finding the meetings of a pair or of a node near a time, for many such questions at once."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, Indices
from twohop_control.traces.trace import Trace, contents, pair_number

_SEARCH_COST = 3  # meetings that can be looked at in the time of one search


class PairMeetings:
    """The meetings by pair and time. Each pair's end with one that never starts.

    One further pair comes last, and stands for all the pairs that never meet.
    """

    def __init__(self, trace: Trace) -> None:
        own = contents(trace)
        self.nodes = len(own.nodes)
        numbers, counts = np.unique(pair_number(own.a, own.b, self.nodes), return_counts=True)
        self._numbers, counts = np.append(numbers, self.nodes**2), np.append(counts, 0)
        self.a, self.b = np.divmod(numbers, self.nodes)
        self.pair = np.repeat(np.arange(len(counts)), counts + 1)
        self.second = np.append(self.b, -1)[self.pair]
        self.first = np.append(0, np.cumsum(counts + 1))
        after = counts.cumsum()
        self.starts, self.ends = (np.insert(t, after, np.inf) for t in (own.starts, own.ends))
        self._starts, self._ends = _keys(self.pair, self.starts), _keys(self.pair, self.ends)

    def between(self, a: Indices, b: Indices) -> Indices:
        """The pair of each node ``a`` with its node ``b``."""
        pair = self._numbers.searchsorted(wanted := pair_number(a, b, self.nodes))
        return np.where(self._numbers[pair] == wanted, pair, len(self.a))

    def all_of(self, pair: Indices) -> tuple[Indices, Indices]:
        """For every meeting of these pairs: which of them it belongs to, and the meeting."""
        return ranges(self.first[pair], self.first[pair + 1] - 1)

    def next_to_start(self, pair: Indices, times: Array) -> Indices:
        """Each pair's first meeting that does not start before its time."""
        return self._starts.searchsorted(_keys(pair, times))

    def next_to_end(self, pair: Indices, times: Array) -> Indices:
        """Each pair's first meeting that is not over before its time."""
        return self._ends.searchsorted(_keys(pair, times))

    @cached_property
    def turns(self) -> tuple[Array, Indices, Indices, Indices]:
        """Each meeting from both sides, in order of time: its start, two nodes, and the meeting."""
        meeting = np.argsort(self.starts, stable=True)[: -len(self._numbers)]
        nodes = np.column_stack([self.a, self.b])[self.pair[meeting]]
        meeting = meeting.repeat(2)
        return self.starts[meeting], nodes.ravel(), nodes[:, ::-1].ravel(), meeting


class NodeMeetings:
    """The meetings of the nodes ``own`` with the nodes ``wanted``, by partner and by time."""

    def __init__(
        self, pairs: PairMeetings, own: NDArray[np.bool_], wanted: NDArray[np.bool_], size: int
    ) -> None:
        self.pairs, self._size = pairs, size
        node, other = np.concatenate([pairs.a, pairs.b]), np.concatenate([pairs.b, pairs.a])
        kept = np.flatnonzero(own[node] & wanted[other])
        kept = kept[np.lexsort((other[kept], node[kept]))]
        self._partner, self._pair = other[kept], kept % max(len(pairs.a), 1)
        self._first_partner = node[kept].searchsorted(np.arange(pairs.nodes + 1))

        owner, meeting = pairs.all_of(self._pair)
        order = np.lexsort((pairs.starts[meeting], node[kept][owner]))
        node, self.other = node[kept][owner[order]], self._partner[owner[order]]
        self.meeting = meeting[order]
        self._starts = _keys(node, pairs.starts[self.meeting])
        self._padded_starts = np.append(self._starts.imag, np.inf)
        self._latest_end = np.maximum.accumulate(_keys(node, pairs.ends[self.meeting]))

    def started_by(self, nodes: Indices, times: Array) -> Indices:
        """Where in ``meeting`` and ``other`` each node's meetings after its time begin."""
        return self._starts.searchsorted(_keys(nodes, times), side="right")

    def not_over(self, nodes: Indices, times: Array) -> Indices:
        """Where each node's first meeting is that is not over before its time."""
        return self._latest_end.searchsorted(_keys(nodes, times))

    def during(
        self, nodes: Indices, first: Array, last: Array, low: Indices
    ) -> Iterator[tuple[Indices, Indices, Indices]]:
        """Meetings that overlap each node's span, some at a time: whose, with whom, and which.

        They hold the first such meeting with each partner, and may hold later ones. No meeting
        before ``low`` is looked at.
        """
        pairs, size, listed = self.pairs, self._size, np.zeros(len(nodes), np.intp)
        some = (self._padded_starts[low] <= last).nonzero()[0]
        listed[some] = np.maximum(self.started_by(nodes[some], last[some]) - low[some], 0)
        partners = np.diff(self._first_partner)[nodes[some]]
        by_time = listed[some] <= _SEARCH_COST * partners
        work = np.cumsum(np.where(by_time, listed[some], partners))
        cuts = work.searchsorted(np.arange(size, work.max(initial=0), size))
        for part, is_few in zip(np.split(some, cuts), np.split(by_time, cuts), strict=True):
            few, many = part[is_few], part[~is_few]
            owner, entry = ranges(low[few], low[few] + listed[few])
            meeting = self.meeting[entry]
            going = (pairs.ends[meeting] >= first[few][owner]).nonzero()
            yield few[owner[going]], self.other[entry[going]], meeting[going]
            if len(many):
                owner, entry = ranges(*self._first_partner[[nodes[many], nodes[many] + 1]])
                meeting = pairs.next_to_end(self._pair[entry], first[many][owner])
                begun = (pairs.starts[meeting] <= last[many][owner]).nonzero()
                yield many[owner[begun]], self._partner[entry[begun]], meeting[begun]


def ranges(low: Indices, high: Indices) -> tuple[Indices, Indices]:
    """The ranges from each ``low`` up to its ``high``, end to end, and whose each entry is."""
    counts = high - low
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (high - np.cumsum(counts))[owner]


def _keys(group: Indices, times: Array) -> NDArray[Any]:
    """Keys in the order of group and then time, as NumPy orders complex numbers."""
    keys = np.empty(len(times), complex)
    keys.real, keys.imag = group, times
    return keys
