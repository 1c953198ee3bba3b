"""The index of a trace that all messages on one route share."""

import reprlib
from functools import cached_property

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.protocol.classes import policy_rows
from twohop_control.traces.lookup import NodeMeetings, PairMeetings
from twohop_control.traces.route import Route
from twohop_control.traces.trace import Trace, contents


class RouteIndex:
    """The meetings of the sources and of the destinations, for messages with these ``starts``.

    A draw depends on its source, start and meeting alone, so all policies see the same draws.
    About ``size`` numbers are in hand at one time. A transfer fails with the chance ``loss``.
    A message is offered to relays from its time in ``opens``, which a schedule makes later.
    """

    def __init__(
        self,
        trace: Trace,
        route: Route,
        horizon: float,
        starts: Array,
        opens: Array,
        entropy: list[int],
        size: int,
        loss: float,
    ) -> None:
        self.route, self.horizon, self.starts, self.entropy = route, horizon, starts, entropy
        self.opens, self.loss = opens, loss
        self.rounding = 4 * np.spacing(max(abs(trace.start), abs(trace.end)))
        class_of = contents(trace).class_of
        self.is_source, self.is_dest = (np.isin(class_of, k) for k in (route.sources, route.dests))
        self.dest_column = np.cumsum(self.is_dest) - 1
        position = np.zeros(class_of.max() + 1, np.intp)  # 0 for a class that relays no message
        position[route.relay_classes] = np.arange(len(route.names))
        self.relay_class = position[class_of]  # each node's class in the fitted network
        self.pairs, self._anyone, self._size = PairMeetings(trace), class_of >= 0, size // 8
        counts = np.bincount(np.append(contents(trace).a, contents(trace).b), None, len(class_of))
        self.meetings_in_horizon = counts * horizon / (trace.end - trace.start)
        meetings = self.meetings_in_horizon.mean(where=self.is_source)
        self.batch_size = max(1, int(size / (meetings + len(class_of))))
        self._dest_meetings_from = np.full(2 * len(self.pairs.starts), -1)

    @cached_property
    def met(self) -> NodeMeetings:
        """The meetings of the sources."""
        return NodeMeetings(self.pairs, self.is_source, self._anyone, self._size)

    @cached_property
    def dests_met(self) -> NodeMeetings:
        """The meetings of any node with the destinations."""
        if self.is_source.all() and self.is_dest.all():
            return self.met
        return NodeMeetings(self.pairs, self._anyone, self.is_dest, self._size)

    def rows_of(self, names: tuple[str, ...]) -> Indices:
        """Which of a policy's classes, with these ``names``, each node has as a relay."""
        rows = policy_rows(names, self.route.names)
        if rows is None:
            raise ValueError(
                "policy must have one class, or the classes of the trace's relays, "
                f"{reprlib.repr(list(self.route.names))}; got {reprlib.repr(list(names))}"
            )
        return rows[self.relay_class]

    def dest_meetings_from(self, relay: Indices, meeting: Indices) -> Indices:
        """``dests_met.not_over`` for each relay at the start of its meeting, found only once."""
        known, entry = self._dest_meetings_from, 2 * meeting + (relay == self.pairs.second[meeting])
        new = (known[entry] < 0).nonzero()
        known[entry[new]] = self.dests_met.not_over(relay[new], self.pairs.starts[meeting[new]])
        return known[entry]
