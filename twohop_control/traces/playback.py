"""The messages of a replay, with the index of the trace that is built once for all of them."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, sizes
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.policy import Policy
from twohop_control.traces.launches import Launches
from twohop_control.traces.route import Messages, Route
from twohop_control.traces.route_index import RouteIndex
from twohop_control.traces.starts import default_starts
from twohop_control.traces.trace import Trace, class_sizes, contents

# The numbers in hand at one time, which bounds the memory.
_BATCH_SIZE = 1_000_000
_MOST_KEPT = 16  # batches


class Playback:
    """The messages from every source to every destination, at each of the ``starts``.

    Without ``starts``, each of the default starts has one source, which sends to every
    destination. ``given`` messages each have a start of their own.
    """

    def __init__(
        self,
        trace: Trace,
        route: Route,
        horizon: float,
        starts: Array | None,
        entropy: list[int],
        given: Messages | None = None,
    ) -> None:
        self.trace, self.route, self.horizon = trace, route, horizon
        self.given_starts, self.entropy, self.given = starts, entropy, given
        sources = np.flatnonzero(contents(trace).class_of == route.source)
        dests = int(class_sizes(trace)[1][route.dest]) - (route.source == route.dest)
        if starts is None:
            starts, senders = default_starts(trace, horizon, sources, dests)
            self._senders = senders[:, None]  # as [start, source]
        else:
            self._senders = np.broadcast_to(sources, (len(starts), len(sources)))
        self.starts = starts
        self.messages_per_start = 1 if given else self._senders.shape[1] * dests
        self.messages = self.messages_per_start * len(starts)
        sizes.MESSAGES.require("messages", self.messages, "take fewer nodes with trace.subset")
        self.index = RouteIndex(trace, route, horizon, starts, entropy, _BATCH_SIZE)
        self._best: dict[int, float] = {}
        self._kept: list[Launches] = []

    def batches(self, starts: Indices | None = None) -> Iterable[Launches]:
        """The launches at some of the start times, by default at all, some at a time."""
        if starts is None and self._kept:
            return self._kept
        return self._new_batches(np.arange(len(self.starts)) if starts is None else starts)

    def keep_batches(self) -> "Playback":
        """Keep what the launches find, for a search, unless that is too much. Return self."""
        if self._senders.size <= _MOST_KEPT * self.index.batch_size:
            self._kept = list(self.batches())
        return self

    def delivered(
        self, policy: BasePolicy, budgets: Array | None = None, starts: Indices | None = None
    ) -> Array:
        """The messages of each start time that are delivered."""
        counts = np.zeros(len(self.starts))
        for launches in self.batches(starts):
            delivered = np.isfinite(
                launches.delays(policy, budgets, launches.copies(policy, budgets))
            )
            counts += np.bincount(launches.start, delivered.sum(axis=1), len(counts))
        return counts

    def delivery(self, policy: BasePolicy) -> float:
        """The share of all messages that is delivered."""
        return float(self.delivered(policy).sum() / self.messages)

    def best_delivery(self, packets: int) -> float:
        """The delivery when every relay that the source meets gets a copy, and keeps it."""
        if packets not in self._best:
            self._best[packets] = self.delivery(Policy([0, self.horizon], 1, 0).coded(packets))
        return self._best[packets]

    def outcomes(self, policy: BasePolicy, budgets: Array | None) -> pd.DataFrame:
        """A row for each message, with its delay and its transmissions."""
        remedy = f"call replay with fewer {'rows in messages' if self.given else 'starts'}"
        sizes.TABLE_CELLS.require("cells of outcomes", 5 * self.messages, remedy)
        if given := self.given:
            source, start, dest = given.source, np.arange(self.messages), given.dest
        else:
            grid = np.arange(len(self.starts))[:, None, None], self._senders[:, :, None]
            start, source, dest = np.broadcast_arrays(*grid, np.flatnonzero(self.index.is_dest))
            start, source, dest = (column[source != dest] for column in (start, source, dest))
        delays, sent = [], []
        for launches in self._in_batches(source, start, dest):
            copies = launches.copies(policy, budgets)
            delays.append(launches.delays(policy, budgets, copies)[:, 0])
            sent.append(np.bincount(copies.message, None, len(launches.source)))
        nodes = contents(self.trace).nodes
        table = pd.DataFrame(
            {"source": nodes[source], "dest": nodes[dest], "start": self.starts[start]}
        )
        table = table.assign(delay=np.concatenate(delays), transmissions=np.concatenate(sent))
        return table.iloc[np.argsort(given.row)].set_axis(given.labels) if given else table

    def _new_batches(self, starts: Indices) -> Iterator[Launches]:
        if given := self.given:
            yield from self._in_batches(given.source[starts], starts, given.dest[starts])
            return
        count = self._senders.shape[1] * len(starts)
        for low in range(0, count, self.index.batch_size):
            launch = np.arange(low, min(low + self.index.batch_size, count))
            source, start = np.divmod(launch, len(starts))
            yield Launches(self.index, self._senders[starts[start], source], starts[start])

    def _in_batches(self, source: Indices, start: Indices, dest: Indices) -> Iterator[Launches]:
        for low in range(0, len(source), self.index.batch_size):
            part = slice(low, low + self.index.batch_size)
            yield Launches(self.index, source[part], start[part], dest[part])
