"""Two-hop forwarding on recorded meetings, for many messages at once.

A *launch* is a source and a start time. The source never learns of delivery, so up to its
delivery a message has the same copies whatever its destination, and they are played out once.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, Indices
from twohop_control._base.seeds import keyed_uniform
from twohop_control.model.delivery import delays as delays_of
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.batch import play_batch
from twohop_control.protocol.rule import Copies, Offers, Rule
from twohop_control.protocol.schedule import Schedule, ScheduleRule
from twohop_control.traces.lookup import ranges
from twohop_control.traces.route_index import RouteIndex

Replayable = BasePolicy | Schedule
_Timeline = tuple[Indices, Indices, Indices, Indices]  # relays, meetings, and each launch's range


class Played(NamedTuple):
    """What became of some ``launches``, each of which stands for so many ``messages``."""

    launches: "Launches"
    messages: Indices
    delays: Array  # [launch, destination]; inf for a message that is not delivered
    copies: Copies
    lacked: NDArray[np.bool_]  # the copies that one message lacks, since they are on its dest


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
        self.opens = index.opens[start]
        self._keys = (source * len(index.starts) + start) * (len(self.pairs.starts) - 1)
        self._columns = index.dest_column[-1] + 1 if dest is None else 1
        self._last: tuple[Replayable, Array | None, Copies, Array] | None = None

    def draws(self, launch: Indices, meeting: Indices) -> Array:
        """The policy's draw for each launch at its meeting."""
        return keyed_uniform(self.index.entropy, self._keys[launch] + meeting)

    def lost(self, launch: Indices, meeting: Indices) -> NDArray[np.bool_]:
        """Whether the transfer of each launch at its meeting fails."""
        return keyed_uniform(self.index.entropy[1:], self._keys[launch] + meeting) < self.index.loss

    def copies(self, policy: Replayable, budgets: Array | None) -> Copies:
        """The copies of each launch. A launch's own ``dest`` gets none."""
        meetings = RecordedMeetings(self, policy, budgets)
        if (timetable := policy._timetable()) and not self.index.loss:
            stop = min(self.index.horizon, timetable.stop_time)
            return Copies.joined(meetings.relay_by_relay(*self._first_meetings, stop))
        return Copies.joined(
            play_batch(meetings.rule, meetings.along(one)) for one in self._timelines
        )

    def play(self, policy: Replayable, budgets: Array | None, exact: bool) -> Iterator[Played]:
        """The launches under the policy, in parts. Only if ``exact`` do late copies count right.

        A policy that counts its copies would have gone on otherwise without a copy on the
        destination. The messages that have such a copy are then played again, each alone, in parts
        that have copies but no delays.
        """
        if self.dest is not None:
            yield self.played(self.copies(policy, budgets), policy.packets)
            return
        if not self._last or self._last[0] is not policy or self._last[1] is not budgets:
            copies = self.copies(policy, budgets)  # kept, since a search replays its last trial
            self._last = policy, budgets, copies, self._delays(copies, policy.packets)
        index, (_, _, copies, delays) = self.index, self._last
        dests, lacked = np.flatnonzero(index.is_dest), index.is_dest[copies.relay]
        stands_for = self.source[:, None] != dests  # a node sends nothing to itself
        delays = np.where(stands_for, delays, np.inf)
        if (exact or policy.packets > 1) and not policy._timetable():
            alone = np.zeros_like(stands_for)
            alone[copies.message[lacked], index.dest_column[copies.relay[lacked]]] = True
            parts = alone.sum() // index.batch_size + 1
            for launch, column in np.array_split(np.array(alone.nonzero()), parts, axis=1):
                again = Launches(index, self.source[launch], self.start[launch], dests[column])
                own, ones = again.copies(policy, budgets), np.ones_like(launch)
                if policy.packets > 1:  # a whole message has arrived before its copies differ
                    delays[launch, column] = again._delays(own, policy.packets)[:, 0]
                yield Played(again, ones, np.zeros((len(ones), 0)), own, own.relay < 0)
            stands_for[alone], lacked[:] = False, False
        yield Played(self, stands_for.sum(axis=1), delays, copies, lacked)

    def played(self, copies: Copies, packets: int) -> Played:
        """What comes of ``copies``, for launches that each have a ``dest``."""
        delays, lacked = self._delays(copies, packets), np.zeros(len(copies.relay), bool)
        return Played(self, np.ones_like(self.source), delays, copies, lacked)

    def _delays(self, copies: Copies, packets: int) -> Array:
        if packets == 1 and not self.index.loss:
            delays = self._deliver(copies, self._direct_delays.copy())
        else:
            direct, relayed = self._packets(self._own, packets), self._packets(copies, 1)
            message, arrival = np.append(direct[0], relayed[0]), np.append(direct[1], relayed[1])
            delays = delays_of(message, arrival, len(self.source) * self._columns, packets)
        return delays.reshape(-1, self._columns)

    @cached_property
    def _own(self) -> Copies:
        """What each source holds itself."""
        launch, never = np.arange(len(self.source)), np.full(len(self.source), np.inf)
        return Copies(launch, 0 * launch, np.zeros(len(launch)), never, self.source, 0 * launch)

    @cached_property
    def _direct_delays(self) -> Array:
        return self._deliver(self._own, np.full(len(self.source) * self._columns, np.inf))

    def _deliver(self, copies: Copies, delays: Array) -> Array:
        """Lower each message's delay to the first meeting of a copy with its destination."""
        for copy, message, meeting in self.dest_meetings(copies):
            np.minimum.at(delays, message, self.arrival(copies, copy, meeting))
        return delays

    def dest_meetings(self, copies: Copies) -> Iterator[tuple[Indices, Indices, Indices]]:
        """A copy, a message, and the copy's first meeting with that message's destination.

        Some later meetings may follow. Messages are numbered by launch and then by destination.
        """
        index, start = self.index, self.time[copies.message]
        # The clock's own times decide whether two meetings touch, since differences round.
        handed = np.maximum(self.pairs.starts[copies.meeting], self.opens[copies.message])
        first = start if copies is self._own else handed
        if self.dest is not None:
            pair = self.pairs.between(copies.relay, self.dest[copies.message])
            yield np.arange(len(pair)), copies.message, self.pairs.next_to_end(pair, first)
            return
        last = start + np.minimum(copies.end, index.horizon) + index.rounding
        if copies is self._own:
            low = index.dests_met.not_over(self.source, self.time)
        else:
            low = index.dest_meetings_from(copies.relay, copies.meeting)
        for copy, dest, meeting in index.dests_met.during(copies.relay, first, last, low):
            yield copy, copies.message[copy] * self._columns + index.dest_column[dest], meeting

    def arrival(self, copies: Copies, copy: Indices, meeting: Indices) -> Array:
        """When each copy passes at a meeting with a destination; inf if that is too late."""
        since = self.pairs.starts[meeting] - self.time[copies.message[copy]]
        delay = np.maximum(since, copies.handed[copy])
        delay[delay > np.minimum(copies.end[copy], self.index.horizon)] = np.inf
        return delay

    def _packets(self, copies: Copies, each: int) -> tuple[Indices, Array]:
        """The message and the arrival of each packet, if ``each`` copy is so many packets."""
        found = np.hstack([np.array(part) for part in self.dest_meetings(copies)])
        firsts = np.unique(found[1] * len(copies.relay) + found[0], return_index=True)[1]
        copy, message, meeting = found[:, firsts]
        last = self.pairs.first[self.pairs.pair[meeting] + 1] - 1
        owner, meeting = ranges(meeting, np.minimum(meeting + each, last))
        copy, message = copy[owner], message[owner]
        while True:  # one meeting moves one packet, or none if it fails: the others wait
            arrival = self.arrival(copies, copy, meeting)
            order = np.lexsort((copies.handed[copy], meeting, message))
            order = order[np.isfinite(arrival[order])]
            copy, message, meeting = copy[order], message[order], meeting[order]
            waits = (np.diff(meeting, prepend=-1) == 0) & (np.diff(message, prepend=-1) == 0)
            waits |= self.lost(copies.message[copy], meeting)
            if not waits.any():
                return message, arrival[order]
            meeting += waits

    def _meetings_until(self, last: Array) -> Iterator[Indices]:
        """The launch, the partner and the meeting, from each opening to its ``last`` time."""
        met = self.index.met
        found = met.during(self.source, self.opens, last, met.not_over(self.source, self.opens))
        return map(np.concatenate, zip(*found, strict=True))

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

    @cached_property
    def _timelines(self) -> list[_Timeline]:
        """The meetings that are under way as each launch opens, and then the rest."""
        met, source, deadline = self.index.met, self.source, self.time + self.index.horizon
        owner, other, under_way = self._meetings_until(self.opens)
        order = np.lexsort((other, self.pairs.starts[under_way], owner))
        edges = owner[order].searchsorted(np.arange(len(source) + 1))
        later = met.started_by(source, self.opens), met.started_by(source, deadline)
        return [
            (other[order], under_way[order], edges[:-1], edges[1:]),
            (met.other, met.meeting, *later),
        ]


class RecordedMeetings:
    """The meetings of some launches, and the ``rule`` of a policy that is asked at them."""

    def __init__(self, launches: Launches, policy: Replayable, budgets: Array | None) -> None:
        self.launches, self.pairs = launches, launches.pairs
        self.rows, self.wait = launches.index.rows_of(policy.names), launches.opens - launches.time
        if isinstance(policy, Schedule):
            self.rule: Rule = ScheduleRule(policy, launches.time)
        else:
            self.rule = policy._rule(len(self.wait))
        if budgets is not None:
            self.rule.set_budgets(budgets[launches.start])

    @cached_property
    def empty_from(self) -> Array:
        """As ``[launch, node]``, the time since the start from which the node takes a copy."""
        times = np.full((len(self.launches.source), len(self.rows)), -np.inf)
        if (dest := self.launches.dest) is not None:
            times[np.arange(len(dest)), dest] = np.inf
        return times

    def along(self, timeline: _Timeline) -> "RecordedMeetings":
        """Self, set to step through this ``timeline``."""
        self.relays, self.meetings, first, self.end = timeline
        self.at = first - 1
        return self

    def step(self, launch: Indices) -> Indices:
        """Move on to the next meetings, and return the launches that have one."""
        self.at += 1
        return launch[self.at[launch] < self.end[launch]]

    def offers(self, launch: Indices) -> Offers:
        """The present meetings at which the relay is empty and the link works."""
        relay, meeting = self.relays[at := self.at[launch]], self.meetings[at]
        now = self.pairs.starts[meeting] - self.launches.time[launch]
        asked = (self.empty_from.take(launch * len(self.rows) + relay) <= now).nonzero()[0]
        if self.launches.index.loss:
            asked = asked[~self.launches.lost(launch[asked], meeting[asked])]
        return self._offers(launch[asked], now[asked], relay[asked], meeting[asked])

    def ask(self, *questions: Any) -> tuple[Indices, Array]:
        """The rule's answer at these launches, times, relays and meetings, unless a link fails."""
        if not self.launches.index.loss:
            return self.rule.answer(self._offers(*questions))
        asked = (~self.launches.lost(questions[0], questions[3])).nonzero()[0]
        given, end = self.rule.answer(self._offers(*(column[asked] for column in questions)))
        return asked[given], end

    def fill(self, copies: Copies) -> None:
        """Note until when the relays hold their ``copies``."""
        self.empty_from.put(copies.message * len(self.rows) + copies.relay, copies.end)

    def _offers(self, launch: Indices, now: Array, relay: Indices, meeting: Indices) -> Offers:
        now = np.minimum(np.maximum(now, self.wait[launch]), self.launches.index.horizon)
        draws = self.launches.draws(launch, meeting) if self.rule.random else now
        return Offers(launch, now, self.rows[relay], draws, relay, meeting)

    def relay_by_relay(
        self, launch: Indices, relay: Indices, meeting: Indices, stop: float
    ) -> Iterator[Copies]:
        """The fast path of timers, which have no memory: each relay's meetings are taken alone."""
        pairs, time = self.pairs, self.launches.time
        while len(live := ((now := pairs.starts[meeting] - time[launch]) <= stop).nonzero()[0]):
            launch, relay, meeting = launch[live], relay[live], meeting[live]
            given, end = self.rule.answer(offers := self._offers(launch, now[live], relay, meeting))
            yield offers.copies(given, end)
            meeting += 1
            # Most copies outlast the offers or expire before the next: those need no search.
            meeting[given[end > stop]] = len(pairs.starts) - 1
            empty_at = time[launch[given]] + end
            held = (pairs.starts[meeting[given]] < empty_at).nonzero()
            given = given[held]
            meeting[given] = pairs.next_to_start(pairs.pair[meeting[given]], empty_at[held])
