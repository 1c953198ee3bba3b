"""The index of a trace that all messages on one route share."""

import reprlib

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.classes import policy_rows
from twohop_control.traces.lookup import NodeMeetings, PairMeetings
from twohop_control.traces.route import Route, relay_classes
from twohop_control.traces.trace import Trace, contents


class RouteIndex:
    """The meetings of the sources and of the destinations, for messages with these ``starts``.

    A draw depends on its source, start and meeting alone, so all policies see the same draws.
    About ``size`` numbers are in hand at one time.
    """

    def __init__(
        self,
        trace: Trace,
        route: Route,
        horizon: float,
        starts: Array,
        entropy: list[int],
        size: int,
    ) -> None:
        self.route, self.horizon, self.starts, self.entropy = route, horizon, starts, entropy
        self.rounding = 4 * np.spacing(max(abs(trace.start), abs(trace.end)))
        class_of = contents(trace).class_of
        is_source, self.is_dest = np.isin(class_of, route.sources), np.isin(class_of, route.dests)
        self.dest_column, self.relay_class = (
            np.cumsum(self.is_dest) - 1,
            relay_classes(trace, route),
        )

        self.pairs, anyone = PairMeetings(trace), np.ones(len(is_source), bool)
        self.met = self.dests_met = NodeMeetings(self.pairs, is_source, anyone, size // 8)
        if not is_source.all():
            self.dests_met = NodeMeetings(self.pairs, anyone, self.is_dest, size // 8)
        meetings = self.met.counts.mean(where=is_source) * horizon / (trace.end - trace.start)
        self.batch_size = max(1, int(size / (meetings + len(anyone))))
        self._dest_meetings_from = np.full(2 * len(self.pairs.starts), -1)

    def rows_of(self, policy: BasePolicy) -> Indices:
        """The row of ``policy`` that each node follows as a relay."""
        rows = policy_rows(policy.names, self.route.names)
        if rows is None:
            raise ValueError(
                "policy must have one class, or the classes of the trace's relays, "
                f"{reprlib.repr(list(self.route.names))}; got {reprlib.repr(list(policy.names))}"
            )
        return rows[self.relay_class]

    def dest_meetings_from(self, relay: Indices, meeting: Indices) -> Indices:
        """``dests_met.not_over`` for each relay at the start of its meeting, found only once."""
        known, entry = self._dest_meetings_from, 2 * meeting + (relay == self.pairs.second[meeting])
        new = (known[entry] < 0).nonzero()
        known[entry[new]] = self.dests_met.not_over(relay[new], self.pairs.starts[meeting[new]])
        return known[entry]
