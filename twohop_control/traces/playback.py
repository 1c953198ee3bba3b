"""The messages of a replay, with the index of the trace that is built once for all of them."""

import reprlib
import weakref
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from twohop_control._base import Array, Indices, sizes
from twohop_control.protocol.base import BasePolicy, policy_rows
from twohop_control.protocol.policy import Policy
from twohop_control.traces.launches import Launches
from twohop_control.traces.lookup import NodeMeetings, PairMeetings
from twohop_control.traces.route import Route, relay_classes
from twohop_control.traces.trace import Trace

# The numbers in hand at one time, which bounds the memory.
_BATCH_SIZE = 1_000_000
_MOST_KEPT = 16  # batches


class Playback:
    """The messages from every source to every destination, at each of the ``starts``.

    A draw depends on its source, start and meeting alone, so all policies see the same ones.
    """

    def __init__(
        self, trace: Trace, route: Route, horizon: float, starts: Array, entropy: list[int]
    ) -> None:
        self.trace, self.route, self.horizon = trace, route, horizon
        self.starts, self.entropy = starts, entropy
        self.rounding = 4 * np.spacing(max(abs(trace.start), abs(trace.end)))
        is_source, self.is_dest = (trace._class_of == end for end in (route.source, route.dest))
        self._sources, self.dest_column = np.flatnonzero(is_source), np.cumsum(self.is_dest) - 1
        self.dests_per_launch = int(self.is_dest.sum()) - (route.source == route.dest)
        self.messages_per_start = len(self._sources) * self.dests_per_launch
        self.messages = self.messages_per_start * len(starts)
        sizes.MESSAGES.require("messages", self.messages, "use fewer starts, or a subset of nodes")
        self.relay_class = relay_classes(trace, route)

        self.pairs, anyone = PairMeetings(trace), np.ones(len(is_source), bool)
        self.met = NodeMeetings(self.pairs, is_source, anyone, _BATCH_SIZE // 8)
        self.dests_met = self.met
        if not is_source.all():
            self.dests_met = NodeMeetings(self.pairs, anyone, self.is_dest, _BATCH_SIZE // 8)
        meetings = self.met.counts.mean(where=is_source) * horizon / (trace.end - trace.start)
        self.batch_size = max(1, int(_BATCH_SIZE / (meetings + len(anyone))))
        self._dest_meetings_from = np.full(2 * len(self.pairs.starts), -1)
        self._kept: list[Launches] = []

    def batches(self, starts: Indices | None = None) -> Iterable[Launches]:
        """The launches at some of the start times, by default at all, some at a time."""
        if starts is None and self._kept:
            return self._kept
        return self._new_batches(np.arange(len(self.starts)) if starts is None else starts)

    def keep_batches(self) -> "Playback":
        """Itself, now keeping what its launches find, for a search; unless that is too much."""
        if len(self._sources) * len(self.starts) <= _MOST_KEPT * self.batch_size:
            self._kept = list(self.batches())
        return self

    def delivered(
        self, policy: BasePolicy, budgets: Array | None = None, starts: Indices | None = None
    ) -> Array:
        """The messages of each start time that are delivered."""
        counts = np.zeros(len(self.starts))
        for launches in self.batches(starts):
            delivered = np.isfinite(launches.delays(launches.copies(policy, budgets)))
            counts += np.bincount(launches.start, delivered.sum(axis=1), len(counts))
        return counts

    def delivery(self, policy: BasePolicy) -> float:
        """The share of all messages that is delivered."""
        return float(self.delivered(policy).sum() / self.messages)

    @cached_property
    def best_delivery(self) -> float:
        """That with a copy on every relay that the source meets."""
        return self.delivery(Policy([0, self.horizon], 1, 0))

    def rows_of(self, policy: BasePolicy) -> Indices:
        """The row of ``policy`` that each node follows as a relay."""
        rows = policy_rows(policy, self.route.names)
        if rows is None:
            raise ValueError(
                "policy must have one class, or those of fit_network(trace, source, dest), "
                f"{reprlib.repr(list(self.route.names))}; got {reprlib.repr(list(policy.names))}"
            )
        return rows[self.relay_class]

    def dest_meetings_from(self, relay: Indices, meeting: Indices) -> Indices:
        """``dests_met.not_over`` for each relay at the start of its meeting, found only once."""
        known, entry = self._dest_meetings_from, 2 * meeting + (relay == self.pairs.second[meeting])
        new = (known[entry] < 0).nonzero()
        known[entry[new]] = self.dests_met.not_over(relay[new], self.pairs.starts[meeting[new]])
        return known[entry]

    def _new_batches(self, starts: Indices) -> Iterator[Launches]:
        count = len(self._sources) * len(starts)
        for low in range(0, count, self.batch_size):
            launch = np.arange(low, min(low + self.batch_size, count))
            source, start = np.divmod(launch, len(starts))
            # A strong reference would be a cycle, which holds the memory until it is collected.
            yield Launches(weakref.proxy(self), self._sources[source], starts[start])
