"""Two-hop forwarding on recorded meetings, for many messages at once.

A *launch* is a source and a start time. The source never learns of delivery, so up to its
delivery a message has the same copies whatever its destination, and they are played out once.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, Indices
from twohop_control._base.seeds import keyed_uniform
from twohop_control.protocol.base import BasePolicy, Rule
from twohop_control.protocol.leases import LeaseRule, Leases
from twohop_control.protocol.policy import Policy

if TYPE_CHECKING:
    from twohop_control.traces.playback import Playback

# From (launch, relay, meeting) to which of those hand a copy over, and when it is dropped.
_Offer = Callable[[Indices, Indices, Indices], tuple[Indices, Array]]


class Copies(NamedTuple):
    """Copies from a ``meeting``, held from ``handed`` to ``dropped`` after their launch's start."""

    launch: Indices
    relay: Indices
    meeting: Indices
    handed: Array
    dropped: Array


class Launches:
    """Some launches: the node ``source`` of each, and which ``start`` time it has.

    What does not depend on the policy is kept, for a search that tries many. Where a method takes
    ``budgets``, they are those of `Leases` at each start time.
    """

    def __init__(self, playback: "Playback", source: Indices, start: Indices) -> None:
        self.playback, self.pairs = playback, playback.pairs
        self.source, self.start, self.time = source, start, playback.starts[start]

    def copies(
        self, policy: BasePolicy, budgets: Array | None, left_out: Indices | None = None
    ) -> Copies:
        """Those that the ``policy`` hands over, but to a node that is ``left_out`` of a launch."""
        playback, rule = self.playback, policy._rule(len(self.source))
        if budgets is not None and isinstance(policy, Leases):
            rule = LeaseRule(policy, budgets[self.start])
        rows = playback.rows_of(policy)
        keys = (self.source * len(playback.starts) + self.start) * len(self.pairs.starts)
        made = [(*np.zeros((3, 0), np.intp), *np.zeros((2, 0)))]

        def offer(launch: Indices, relay: Indices, meeting: Indices) -> tuple[Indices, Array]:
            now = np.maximum(self.pairs.starts[meeting] - self.time[launch], 0)
            np.minimum(now, playback.horizon, out=now)
            draws = keyed_uniform(playback.entropy, keys[launch] + meeting) if rule.random else now
            given, dropped = rule.offer(launch, now, rows[relay], draws)
            if len(given):
                made.append((launch[given], relay[given], meeting[given], now[given], dropped))
            return given, dropped

        if isinstance(policy, Policy):
            self._relay_by_relay(offer, min(playback.horizon, policy._stop_time))
        else:
            self._in_order_of_time(offer, rule, left_out)
        return Copies(*map(np.concatenate, zip(*made, strict=True)))

    def delays(self, copies: Copies) -> Array:
        """``[launch, destination]``: the first meeting with a copy or the source; inf for none."""
        low = self.playback.dest_meetings_from(copies.relay, copies.meeting)
        delays = self._deliver(copies, low, self._direct_delays.copy())
        itself = self.playback.is_dest[self.source]  # a node sends nothing to itself
        delays[itself, self.playback.dest_column[self.source[itself]]] = np.inf
        return delays

    def by_message(
        self, policy: BasePolicy, budgets: Array | None, copies: Copies
    ) -> Iterator[tuple[Indices, Copies, NDArray[np.bool_]]]:
        """The ``copies`` as the messages have them, where no node relays what is meant for it.

        Each part has the messages that each of its launches stands for, their copies, and which
        copies one of those messages lacks.
        """
        playback, at_dest = self.playback, self.playback.is_dest[copies.relay]
        messages = np.full(len(self.source), playback.dests_per_launch)
        if isinstance(policy, Policy):
            yield messages, copies, at_dest
            return
        # A policy that counts its copies would have gone on otherwise without that one.
        launch, dest = copies.launch[at_dest], copies.relay[at_dest]
        yield messages - np.bincount(launch, None, len(messages)), copies, np.zeros_like(at_dest)
        for low in range(0, len(launch), playback.batch_size):
            part = slice(low, low + playback.batch_size)
            again = Launches(playback, self.source[launch[part]], self.start[launch[part]])
            copies = again.copies(policy, budgets, dest[part])
            yield np.ones_like(again.source), copies, np.zeros(len(copies.relay), bool)

    @cached_property
    def _direct_delays(self) -> Array:
        index, never = np.arange(len(self.source)), np.full(len(self.source), np.inf)
        own = Copies(index, self.source, index * 0, np.zeros(len(index)), never)
        delays = np.full((len(index), self.playback.dest_column[-1] + 1), np.inf)
        return self._deliver(own, self.playback.dests_met.not_over(self.source, self.time), delays)

    def _deliver(self, copies: Copies, low: Indices, delays: Array) -> Array:
        """Lower the ``delays`` to the first meeting of each copy with each destination."""
        playback, start = self.playback, self.time[copies.launch]
        until = np.minimum(copies.dropped, playback.horizon)
        # The clock's own times decide whether two meetings touch, since differences round.
        first, later = start.copy(), copies.handed.nonzero()
        first[later] = self.pairs.starts[copies.meeting[later]]
        last = start + until + playback.rounding
        for copy, dest, meeting in playback.dests_met.during(copies.relay, first, last, low):
            delay = np.maximum(self.pairs.starts[meeting] - start[copy], copies.handed[copy])
            delay[delay > until[copy]] = np.inf
            message = copies.launch[copy] * delays.shape[1] + playback.dest_column[dest]
            np.minimum.at(delays.reshape(-1), message, delay)
        return delays

    @cached_property
    def _first_meetings(self) -> tuple[Indices, Indices, Indices]:
        """The launch, the relay and the meeting, for each relay that its source meets in time."""
        last = self.time + self.playback.horizon + self.playback.rounding
        launch, relay, meeting = self._meetings_until(last)
        before = self.pairs.ends[meeting - 1]  # inf where the pair has none
        first = ((before < self.time[launch]) | np.isinf(before)).nonzero()
        return launch[first], relay[first], meeting[first]

    def _meetings_until(self, last: Array) -> Iterator[Indices]:
        """The launch, the partner and the meeting, from each start to its ``last`` time."""
        met = self.playback.met
        found = met.during(self.source, self.time, last, met.not_over(self.source, self.time))
        return map(np.concatenate, zip(*found, strict=True))

    def _relay_by_relay(self, offer: _Offer, stop: float) -> None:
        """Offer each relay its next meeting at which it is empty: timers have no memory."""
        pairs, (launch, relay, meeting) = self.pairs, self._first_meetings
        while len(live := (pairs.starts[meeting] - self.time[launch] <= stop).nonzero()[0]):
            launch, relay, meeting = launch[live], relay[live], meeting[live]
            given, dropped = offer(launch, relay, meeting)
            meeting += 1
            # Most copies outlast the offers or expire before the next: those need no search.
            meeting[given[dropped > stop]] = len(pairs.starts) - 1
            empty_at = self.time[launch[given]] + dropped
            held = (pairs.starts[meeting[given]] < empty_at).nonzero()
            given = given[held]
            meeting[given] = pairs.next_to_start(pairs.pair[meeting[given]], empty_at[held])

    @cached_property
    def _timelines(self) -> list[tuple[Indices, Indices, Indices, Indices]]:
        """Relays and meetings, with each launch's range of them: those under way, then the rest."""
        met, source, time = self.playback.met, self.source, self.time
        owner, other, under_way = self._meetings_until(time)
        order = np.lexsort((other, self.pairs.starts[under_way], owner))
        edges = owner[order].searchsorted(np.arange(len(source) + 1))
        later = met.started_by(source, time), met.started_by(source, time + self.playback.horizon)
        return [
            (other[order], under_way[order], edges[:-1], edges[1:]),
            (met.other, met.meeting, *later),
        ]

    def _in_order_of_time(self, offer: _Offer, rule: Rule, left_out: Indices | None) -> None:
        """Offer each launch its next meeting, for a policy that remembers the earlier ones."""
        count, nodes = len(self.source), self.pairs.nodes
        empty = np.ones(count * nodes, bool)
        if left_out is not None:
            empty[np.arange(count) * nodes + left_out] = False
        for relays, meetings, at, end in self._timelines:
            launch = np.arange(count)
            while len(going := ((at < end[launch]) & ~rule.finished[launch]).nonzero()[0]):
                launch, at = launch[going], at[going]
                place = launch * nodes + relays[at]
                if len(asked := empty[place].nonzero()[0]):
                    entry = at[asked]
                    given, _ = offer(launch[asked], relays[entry], meetings[entry])
                    empty[place[asked[given]]] = False
                at += 1
