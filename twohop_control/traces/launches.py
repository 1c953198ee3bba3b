"""Two-hop forwarding on recorded meetings, for many messages at once.

A *launch* is a source and a start time. The source never learns of delivery, so up to its
delivery a message has the same copies whatever its destination, and they are played out once.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, Indices
from twohop_control._base.seeds import keyed_uniform
from twohop_control.model.delivery import delays as delays_of
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.rule import Copies, Rule
from twohop_control.traces.lookup import spread
from twohop_control.traces.route_index import RouteIndex

# From (launch, relay, meeting) to which of those hand a copy over, and when it is dropped.
_Offer = Callable[[Indices, Indices, Indices], tuple[Indices, Array]]


class Launches:
    """Some launches: the node ``source`` of each, and which ``start`` time it has.

    A launch stands for a message to every destination, or with ``dest`` for the message to that
    one node. What does not depend on the policy is kept, for a search that tries many. Where a
    method takes ``budgets``, they are those of `Leases` at each start time.
    """

    def __init__(
        self, index: RouteIndex, source: Indices, start: Indices, dest: Indices | None = None
    ) -> None:
        self.index, self.pairs, self.dest = index, index.pairs, dest
        self.source, self.start, self.time = source, start, index.starts[start]

    def copies(self, policy: BasePolicy, budgets: Array | None) -> Copies:
        """The copies of each launch. A launch's own ``dest`` gets none."""
        index, timetable, rows = self.index, policy._timetable(), self.index.rows_of(policy)
        rule = policy._rule(len(self.source))
        if budgets is not None:
            rule.set_budgets(budgets[self.start])
        ask = rule.offer if rule.counts_live else rule.decide
        keys = (self.source * len(index.starts) + self.start) * len(self.pairs.starts)
        made: list[Copies] = []

        def offer(launch: Indices, relay: Indices, meeting: Indices) -> tuple[Indices, Array]:
            now = np.maximum(self.pairs.starts[meeting] - self.time[launch], 0)
            np.minimum(now, index.horizon, out=now)
            draws = keyed_uniform(index.entropy, keys[launch] + meeting) if rule.random else now
            given, dropped = ask(launch, now, rows[relay], draws)
            if len(given):
                relay, row = relay[given], index.relay_class[relay[given]]
                made.append(Copies(launch[given], row, now[given], dropped, relay, meeting[given]))
            return given, dropped

        if timetable:
            self._relay_by_relay(offer, min(index.horizon, timetable.stop_time))
        else:
            self._in_order_of_time(offer, rule)
        return Copies.joined(made)

    def delays(self, policy: BasePolicy, budgets: Array | None, copies: Copies) -> Array:
        """The delay of each message, as ``[launch, destination]``; inf if it is not delivered."""
        index, low = self.index, self.index.dest_meetings_from(copies.relay, copies.meeting)
        if policy.packets == 1:
            delays = self._deliver(copies, low, self._direct_delays.copy())
        else:
            delays = self._packet_delays(copies, low, policy.packets)
        if self.dest is not None:
            return np.take_along_axis(delays, index.dest_column[self.dest, None], axis=1)
        if policy.packets > 1 and not policy._timetable():  # the source goes on after a packet
            for launch, dest, again in self._without_dests(copies):
                own = again.delays(policy, budgets, again.copies(policy, budgets))
                delays[launch, index.dest_column[dest]] = own[:, 0]
        itself = index.is_dest[self.source]  # a node sends nothing to itself
        delays[itself, index.dest_column[self.source[itself]]] = np.inf
        return delays

    def by_message(
        self, policy: BasePolicy, budgets: Array | None, copies: Copies
    ) -> Iterator[tuple[Indices, Copies, NDArray[np.bool_]]]:
        """The ``copies`` as the messages have them, where no node relays what is meant for it.

        Each part has the messages that each of its launches stands for, their copies, and which
        copies one of those messages lacks.
        """
        index = self.index
        if self.dest is not None:
            yield np.ones_like(self.source), copies, np.zeros(len(copies.relay), bool)
            return
        messages = np.full(len(self.source), index.is_dest.sum()) - index.is_dest[self.source]
        if policy._timetable():
            yield messages, copies, index.is_dest[copies.relay]
            return
        for launch, _, again in self._without_dests(copies):
            messages -= np.bincount(launch, None, len(messages))
            yield from again.by_message(policy, budgets, again.copies(policy, budgets))
        yield messages, copies, np.zeros(len(copies.relay), bool)

    def _without_dests(self, copies: Copies) -> Iterator[tuple[Indices, Indices, "Launches"]]:
        """The messages whose destination got a copy as a relay, as launches of their own.

        A policy that counts its copies would have gone on otherwise without that copy.
        """
        at_dest, nodes, size = (
            self.index.is_dest[copies.relay],
            self.pairs.nodes,
            self.index.batch_size,
        )
        messages = np.unique(copies.message[at_dest] * nodes + copies.relay[at_dest])
        for low in range(0, len(messages), size):
            launch, dest = np.divmod(messages[low : low + size], nodes)
            yield launch, dest, Launches(self.index, self.source[launch], self.start[launch], dest)

    @cached_property
    def _own_copies(self) -> tuple[Copies, Indices]:
        """What each source holds itself, and its first meeting with a destination to look at."""
        launch, never = np.arange(len(self.source)), np.full(len(self.source), np.inf)
        own = Copies(launch, 0 * launch, np.zeros(len(launch)), never, self.source, 0 * launch)
        return own, self.index.dests_met.not_over(self.source, self.time)

    @cached_property
    def _direct_delays(self) -> Array:
        delays = np.full((len(self.source), self.index.dest_column[-1] + 1), np.inf)
        return self._deliver(*self._own_copies, delays)

    def _deliver(self, copies: Copies, low: Indices, delays: Array) -> Array:
        """Lower the ``delays`` to the first meeting of each copy with each destination."""
        for copy, dest, meeting in self._dest_meetings(copies, low):
            message = copies.message[copy] * delays.shape[1] + self.index.dest_column[dest]
            np.minimum.at(delays.reshape(-1), message, self._arrival(copies, copy, meeting))
        return delays

    def _dest_meetings(self, copies: Copies, low: Indices) -> Iterator[tuple[Indices, ...]]:
        """A copy, a destination and a meeting: the first of each such pair, and some later ones."""
        index, start = self.index, self.time[copies.message]
        # The clock's own times decide whether two meetings touch, since differences round.
        first, later = start.copy(), copies.handed.nonzero()
        first[later] = self.pairs.starts[copies.meeting[later]]
        last = start + np.minimum(copies.end, index.horizon) + index.rounding
        return index.dests_met.during(copies.relay, first, last, low)

    def _arrival(self, copies: Copies, copy: Indices, meeting: Indices) -> Array:
        """When each copy passes at a meeting with a destination; inf if that is too late."""
        since = self.pairs.starts[meeting] - self.time[copies.message[copy]]
        delay = np.maximum(since, copies.handed[copy])
        delay[delay > np.minimum(copies.end[copy], self.index.horizon)] = np.inf
        return delay

    def _packet_delays(self, copies: Copies, low: Indices, packets: int) -> Array:
        """When each destination has so many different packets. One meeting moves one packet."""
        columns, messages, arrivals = self.index.dest_column[-1] + 1, [], []
        for held, lowest, each in (copies, low, 1), (*self._own_copies, packets):
            copy, dest, meeting = map(
                np.concatenate, zip(*self._dest_meetings(held, lowest), strict=True)
            )
            # A pair's meetings are numbered in order of time.
            order = np.lexsort((meeting, copy))
            order = order[
                np.diff(copy[order] * columns + self.index.dest_column[dest[order]], prepend=-1)
                != 0
            ]
            copy, dest, meeting = copy[order], dest[order], meeting[order]
            if each > 1:  # the source has a new packet for each of its meetings
                last = self.pairs.next_to_start(
                    self.pairs.pair[meeting], np.full(len(meeting), np.inf)
                )
                owner, meeting = spread(meeting, np.minimum(meeting + each, last))
                copy, dest = copy[owner], dest[owner]
            # A relay's next packet waits if its last one has used the meeting under way.
            while True:
                arrival = self._arrival(held, copy, meeting)
                order = np.lexsort((held.handed[copy], dest, meeting, held.message[copy]))
                order = order[np.isfinite(arrival[order])]
                copy, dest, meeting = copy[order], dest[order], meeting[order]
                used = (
                    (np.diff(meeting) == 0)
                    & (np.diff(held.message[copy]) == 0)
                    & (np.diff(dest) == 0)
                )
                if not used.any():
                    break
                meeting[1:] += used
            messages.append(held.message[copy] * columns + self.index.dest_column[dest])
            arrivals.append(arrival[order])
        size = len(self.source) * columns
        return delays_of(np.concatenate(messages), np.concatenate(arrivals), size, packets).reshape(
            -1, columns
        )

    @cached_property
    def _first_meetings(self) -> tuple[Indices, Indices, Indices]:
        """The launch, the relay and the meeting, for each relay that its source meets in time."""
        last = self.time + self.index.horizon + self.index.rounding
        launch, relay, meeting = self._meetings_until(last)
        before = self.pairs.ends[meeting - 1]  # inf where the pair has none
        first = (before < self.time[launch]) | np.isinf(before)
        if self.dest is not None:
            first &= relay != self.dest[launch]
        return launch[first], relay[first], meeting[first]

    def _meetings_until(self, last: Array) -> Iterator[Indices]:
        """The launch, the partner and the meeting, from each start to its ``last`` time."""
        met = self.index.met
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
        met, source, time = self.index.met, self.source, self.time
        owner, other, under_way = self._meetings_until(time)
        order = np.lexsort((other, self.pairs.starts[under_way], owner))
        edges = owner[order].searchsorted(np.arange(len(source) + 1))
        later = met.started_by(source, time), met.started_by(source, time + self.index.horizon)
        return [
            (other[order], under_way[order], edges[:-1], edges[1:]),
            (met.other, met.meeting, *later),
        ]

    def _in_order_of_time(self, offer: _Offer, rule: Rule) -> None:
        """Offer each launch its next meeting, for a policy that remembers the earlier ones."""
        count, nodes = len(self.source), self.pairs.nodes
        empty_from = np.full(count * nodes, -np.inf)  # the time since the start
        if self.dest is not None:
            empty_from[np.arange(count) * nodes + self.dest] = np.inf
        for relays, meetings, at, end in self._timelines:
            launch = np.arange(count)
            while len(going := ((at < end[launch]) & ~rule.finished[launch]).nonzero()[0]):
                launch, at = launch[going], at[going]
                place = launch * nodes + relays[at]
                now = self.pairs.starts[meetings[at]] - self.time[launch]
                if len(asked := (empty_from[place] <= now).nonzero()[0]):
                    entry = at[asked]
                    given, dropped = offer(launch[asked], relays[entry], meetings[entry])
                    empty_from[place[asked[given]]] = dropped
                at += 1
