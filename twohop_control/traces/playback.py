"""Two-hop forwarding on recorded meetings, for many messages at once.

A *launch* is a source and a start time. The source never learns of delivery, so the copies
of a launch are the same for every destination, and are played out once for all of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, Indices
from twohop_control.protocol.policy import Policy
from twohop_control.traces.route import Route
from twohop_control.traces.trace import Trace, pair_number

# The (copy, destination) pairs in hand at one time, which bounds the memory.
_BATCH_SIZE = 250_000


@dataclass(frozen=True, eq=False)
class Copies:
    """Copies held from ``handed`` to ``dropped``, counted from their launch's start."""

    launch: Indices
    relay: Indices
    handed: Array
    dropped: Array
    handed_on_clock: Array


class _Partners:
    """For each node, the ``wanted`` nodes that it ever meets."""

    def __init__(self, a: Indices, b: Indices, wanted: NDArray[np.bool_]) -> None:
        node, other = np.concatenate([a, b]), np.concatenate([b, a])
        kept = np.flatnonzero(wanted[other])
        kept = kept[np.argsort(node[kept], kind="stable")]
        self.node, self.other, self.pair = node[kept], other[kept], kept % max(len(a), 1)
        self.counts = np.bincount(self.node, minlength=len(wanted))
        self._first = np.cumsum(self.counts) - self.counts

    def of(self, nodes: Indices) -> tuple[Indices, Indices, Indices]:
        """A row for each partner of each of ``nodes``: whose it is, who, and their pair."""
        counts = self.counts[nodes]
        owner = np.repeat(np.arange(len(nodes)), counts)
        rows = np.arange(len(owner)) + (self._first[nodes] - np.cumsum(counts) + counts)[owner]
        return owner, self.other[rows], self.pair[rows]


class Playback:
    """The messages from every source to every destination, at each of the ``starts``.

    ``policy_row[node]`` is the row of ``policy`` that the node follows as a relay.
    """

    def __init__(
        self,
        trace: Trace,
        route: Route,
        policy: Policy,
        policy_row: Indices,
        horizon: float,
        starts: Array,
    ) -> None:
        self._policy, self._policy_row = policy, policy_row
        self._horizon, self._start_times = horizon, starts
        self._sources = np.flatnonzero(trace._class_of == route.source)
        self.is_dest = trace._class_of == route.dest
        self._dest_column = np.cumsum(self.is_dest) - 1
        self.dests_per_launch = int(self.is_dest.sum()) - (route.source == route.dest)

        nodes = len(trace._nodes)
        opens = np.diff(pair_number(trace._a, trace._b, nodes), prepend=-1) != 0
        first = np.flatnonzero(opens)
        a, b = trace._a[first], trace._b[first]
        self._met = _Partners(a, b, np.ones(nodes, bool))
        self._dests_met = _Partners(a, b, self.is_dest)
        # Each pair's meetings end with one that never starts, so that every search finds one.
        after = np.append(first, len(opens))[1:]
        self._starts = np.insert(trace._starts, after, np.inf)
        self._ends = np.insert(trace._ends, after, np.inf)
        self._first = first + np.arange(len(first))
        self._last = after + np.arange(len(first))

    def batches(self) -> Iterator[tuple[Indices, Array]]:
        """The sources and the start times of the launches, some at a time."""
        work = np.bincount(
            self._met.node, 1 + self._dests_met.counts[self._met.other], len(self.is_dest)
        )
        size = max(1, int(_BATCH_SIZE / (work[self._sources].max() + self.is_dest.sum())))
        launches = len(self._sources) * len(self._start_times)
        for low in range(0, launches, size):
            source, start = np.divmod(
                np.arange(low, min(low + size, launches)), len(self._start_times)
            )
            yield self._sources[source], self._start_times[start]

    def copies(self, sources: Indices, starts: Array, rng: np.random.Generator) -> Iterator[Copies]:
        """The copies handed over, in rounds: each relay's next chance of one."""
        policy = self._policy
        launch, relay, pair = self._met.of(sources)
        meeting = self._next(self._ends, pair, starts[launch])
        while True:
            on_clock = np.maximum(self._starts[meeting], starts[launch])
            now = on_clock - starts[launch]
            live = now <= self._horizon
            if not live.any():
                return
            launch, relay, pair, meeting = launch[live], relay[live], pair[live], meeting[live]
            on_clock, now = on_clock[live], now[live]
            row, cell = self._policy_row[relay], np.searchsorted(policy.times[1:-1], now, "right")
            given = rng.random(len(now)) < policy.forward_probability[row, cell]
            meeting += 1
            if given.any():
                dropped = np.asarray(policy.expiry_time(now[given], row[given], rng))
                yield Copies(launch[given], relay[given], now[given], dropped, on_clock[given])
                empty_again = self._next(self._starts, pair[given], starts[launch[given]] + dropped)
                meeting[given] = np.maximum(meeting[given], empty_again)

    def direct_delays(self, sources: Indices, starts: Array) -> Array:
        """``[launch, destination]``: when the source itself would deliver; inf for never."""
        delays = np.full((len(sources), self._dest_column[-1] + 1), np.inf)
        never = np.full(len(sources), np.inf)
        own = Copies(np.arange(len(sources)), sources, np.zeros(len(sources)), never, starts)
        self.deliver(own, starts, delays)
        # A node sends nothing to itself: no delay is shorter than this mark, or in any count.
        itself = self.is_dest[sources]
        delays[itself, self._dest_column[sources[itself]]] = -np.inf
        return delays

    def deliver(self, copies: Copies, starts: Array, delays: Array) -> None:
        """Lower the ``delays`` to the first meeting of each copy with each destination."""
        copy, dest, pair = self._dests_met.of(copies.relay)
        launch = copies.launch[copy]
        meeting = self._next(self._ends, pair, copies.handed_on_clock[copy])
        delay = np.maximum(self._starts[meeting] - starts[launch], copies.handed[copy])
        in_time = delay <= np.minimum(copies.dropped[copy], self._horizon)
        message = launch[in_time] * delays.shape[1] + self._dest_column[dest[in_time]]
        np.minimum.at(delays.reshape(-1), message, delay[in_time])

    def _next(self, marks: Array, pair: Indices, times: Array) -> Indices:
        """Each pair's first meeting whose mark is not before its time, by bisection."""
        low, high = self._first[pair], self._last[pair]
        for _ in range(int((high - low).max(initial=0)).bit_length()):
            middle = (low + high) >> 1
            before = marks[middle] < times
            low, high = np.where(before, middle + 1, low), np.where(before, high, middle)
        return low
