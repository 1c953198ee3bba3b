"""The messages of a replay, with the index of the trace that is built once for all of them."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, sizes
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.baselines import Baseline
from twohop_control.protocol.events import Buffers
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.schedule import Schedule
from twohop_control.traces.in_order import play_in_order
from twohop_control.traces.launches import Launches, Played, Replayable
from twohop_control.traces.load import MESSAGES, NO_LOAD, Load, regular_messages
from twohop_control.traces.route import Messages, Route
from twohop_control.traces.route_index import RouteIndex
from twohop_control.traces.starts import default_starts
from twohop_control.traces.trace import Trace, contents

# The numbers in hand at one time, which bounds the memory.
_BATCH_SIZE = 1_000_000
_MOST_KEPT = 16  # batches
_OFFERS = sizes.Limit(1_000_000_000)  # the meetings at which a live message could pass


class Playback:
    """The messages from every source to every destination, at each of the ``starts``.

    Without ``starts``, each of the default starts has one source, which sends to every
    destination. ``given`` messages, and those of a ``load``, each have a start of their own.
    """

    def __init__(
        self,
        trace: Trace,
        route: Route,
        horizon: float,
        starts: Array | None,
        entropy: list[int],
        given: Messages | None = None,
        load: Load = NO_LOAD,
        schedule: Schedule | None = None,
        size: int | None = None,
    ) -> None:
        self.trace, self.route, self.horizon, self.load = trace, route, horizon, load
        # A result keeps this call and not the index, which is large. It takes changes by name.
        again = partial(Playback, route=route, starts=starts, entropy=entropy, given=given)
        self.again = partial(again, trace=trace, horizon=horizon, load=load, schedule=schedule)
        class_of = contents(trace).class_of
        sources, dests = (np.flatnonzero(class_of == end) for end in (route.source, route.dest))
        self.messages_per_start = len(dests) - (route.source == route.dest)
        if load.every:
            given = regular_messages(trace, horizon, load.every, sources, dests)
        self.given, self._sampled = given, not given and starts is None
        if given:
            starts, self.messages_per_start = given.start, 1
            sources, dests = given.source[:, None], given.dest[:, None]
        elif starts is None:
            starts, senders = default_starts(trace, horizon, sources, self.messages_per_start)
            sources = senders[:, None]
        # Both are [start, node].
        self._sources, self._dests = (
            np.broadcast_to(nodes, (len(starts), nodes.shape[-1])) for nodes in (sources, dests)
        )
        self.messages_per_start *= self._sources.shape[1]
        self.starts, self.messages = starts, self.messages_per_start * len(starts)
        sizes.MESSAGES.require("messages", self.messages, "take fewer nodes with trace.subset")
        opens, size = schedule._slots(starts)[1] if schedule else starts, size or _BATCH_SIZE
        self.index = RouteIndex(trace, route, horizon, starts, opens, entropy, size, load.loss)
        self._best: dict[int, float] = {}
        self._kept: list[Launches] = []

    def batches(self, starts: Indices | None = None, *, alone: bool = False) -> Iterator[Launches]:
        """The launches at some of the start times, by default at all, some at a time.

        With ``alone``, each message is a launch of its own.
        """
        starts = np.arange(len(self.starts)) if starts is None else starts
        alone = alone or bool(self.given)
        shape = len(starts), self._sources.shape[1], self._dests.shape[1] if alone else 1
        for low in range(0, count := math.prod(shape), size := self.index.batch_size):
            start, sender, column = np.unravel_index(np.arange(low, min(low + size, count)), shape)
            start = starts[start]
            source, dest = self._sources[start, sender], self._dests[start, column]
            if not alone:
                order = source.argsort(stable=True)  # searches are faster in order of node
                yield Launches(self.index, source[order], start[order])
            elif (differ := source != dest).any():
                yield Launches(self.index, source[differ], start[differ], dest[differ])

    def keep_batches(self) -> "Playback":
        """Keep what the launches find, for a search, unless that is too much. Return self."""
        if self._sources.size <= _MOST_KEPT * self.index.batch_size:
            self._kept = list(self.batches())
        return self

    def play(
        self,
        policy: Replayable | Baseline,
        budgets: Array | None = None,
        *,
        exact: bool = True,
        alone: bool = False,
    ) -> Iterator[Played]:
        """What becomes of the messages, some at a time; see `Launches.play` and `batches`."""
        if self.load.places is not None or isinstance(policy, Baseline):
            return self._play_together(policy, budgets, self._buffers())
        batches = self._kept if self._kept and not alone else self.batches(alone=alone)
        return (part for launches in batches for part in launches.play(policy, budgets, exact))

    def occupancy(self, policy: Replayable | Baseline, budgets: Array | None) -> pd.Series:
        """The most copies that each node holds at once."""
        deque(self._play_together(policy, budgets, buffers := self._buffers()), 0)
        return pd.Series(buffers.most, self.trace.classes.index, name="occupancy")

    def _buffers(self) -> Buffers:
        class_of, places = contents(self.trace).class_of, self.load.places
        own = np.full(len(class_of), np.inf) if places is None else places[class_of]
        return Buffers(own.tolist(), self.load.evict, self.horizon - 2 * self.index.rounding)

    def _play_together(
        self, policy: Replayable | Baseline, budgets: Array | None, buffers: Buffers
    ) -> Iterator[Played]:
        """The messages on the event engine, where they share the ``buffers``."""
        index, spreads = self.index, isinstance(policy, Baseline)
        givers = np.arange(index.pairs.nodes) if spreads else np.unique(self._sources)
        remedy = "send fewer messages with every= or messages=, or use a part of the trace"
        MESSAGES.require("messages that share the relays", self.messages, remedy)
        meetings = index.meetings_in_horizon[givers]
        offers = self.messages * (meetings.sum() if spreads else meetings.mean())
        _OFFERS.require("chances to hand a copy over", offers, remedy)
        batches = self.batches(alone=True)
        for launches, copies in play_in_order(index, batches, givers, policy, budgets, buffers):
            if self._sampled and (np.equal(buffers.most, buffers.places) * buffers.most).any():
                raise ValueError(
                    "buffer fills up, and whether it does depends on how often the sources send; "
                    "say that with every="
                )
            yield launches.played(copies, policy.packets)

    def delivery(self, policy: BasePolicy) -> float:
        """The share of all messages that is delivered."""
        parts = self.play(policy, exact=False)
        return sum(np.count_nonzero(part.delays < np.inf) for part in parts) / self.messages

    def best_delivery(self, packets: int) -> float:
        """The delivery when every relay that the source meets gets a copy, and keeps it."""
        if packets not in self._best:
            self._best[packets] = self.delivery(Policy([0, self.horizon], 1, 0).coded(packets))
        return self._best[packets]
