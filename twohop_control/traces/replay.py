"""What a policy achieves on recorded meetings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twohop_control._base import Array, checks, sizes, time_grid
from twohop_control._base.seeds import Seed, draw_entropy
from twohop_control._base.signals import labels, time_response
from twohop_control.model.delivery import delivery_bound
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy, require_policy
from twohop_control.protocol.baselines import Baseline
from twohop_control.protocol.figures import Figures
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.schedule import Schedule
from twohop_control.protocol.tuner import Tuner, Tuning, tuning_note
from twohop_control.traces.fit import fitted
from twohop_control.traces.load import Load, checked_load
from twohop_control.traces.playback import Playback
from twohop_control.traces.route import RANDOM, given_messages, route_in
from twohop_control.traces.starts import checked_starts
from twohop_control.traces.trace import Trace, contents, fitting_span

_RESPONSE_STEPS = 500


class Replay(Figures):
    """What a policy achieves on a trace, as `replay` returns it.

    The figures are those of `evaluate`, as means over the messages. They have no confidence
    interval, because messages on one trace share their meetings and are not independent.
    ``delivery_bound`` comes from the measured copies and the rates that `fit_network` counts,
    for the most common classes of source and destination. ``peak_copies`` is the largest mean
    number of copies at the times of `response`.

    Attributes
    ----------
    messages : int
        The number of messages that were played.
    tuning : Tuning or None
        If the policy was a `Tuner`, the budget and the delivery at each start time.

    Examples
    --------
    >>> contacts = pd.DataFrame({"a": [1, 2], "b": [2, 3], "start": [0, 60], "end": [10, 90]})
    >>> th.replay(th.read_trace(contacts), None, "all", "all", horizon=90).messages
    6
    """

    messages: int
    tuning: Tuning | None
    _playback: Callable[[], Playback]
    _names: tuple[str, ...]
    _load: Load
    _policy: BasePolicy | Schedule | Baseline
    _budgets: Array | None
    _times: Array
    _outputs: Array

    @cached_property
    def response(self) -> ct.TimeResponseData:
        """The outputs ``x[i]``, ``delivery`` and ``delivery_bound`` over the time since the start.

        The times are evenly spaced, with the edges of the policy's cells added.
        """
        names = [*labels(["x"], len(self._outputs) - 2), "delivery", "delivery_bound"]
        times, outputs = self._times.copy(), self._outputs.copy()
        return time_response(times, outputs, names, "replay", classes=self._names)

    @property
    def outcomes(self) -> pd.DataFrame:
        """A new table with a row for each message. Each access replays the messages again.

        The columns are ``source``, ``dest``, ``start``, ``delay`` and ``transmissions``. The delay
        is ``inf`` if the message did not arrive. Given messages keep their order and their index.
        """
        playback, parts = self._playback(), []
        nodes, given = contents(playback.trace).nodes, playback.given
        remedy = f"call replay with fewer {'rows in messages' if given else 'starts'}"
        sizes.TABLE_CELLS.require("cells of outcomes", 5 * self.messages, remedy)
        for batch, _, delays, copies, _ in playback.play(self._policy, self._budgets, alone=True):
            table = pd.DataFrame({"source": nodes[batch.source], "dest": nodes[batch.dest]})
            sent = np.bincount(copies.message, None, len(delays))
            parts.append(table.assign(start=batch.time, delay=delays[:, 0], transmissions=sent))
        table = pd.concat(parts, ignore_index=True)
        return table.iloc[np.argsort(given.row)].set_axis(given.labels) if given else table

    @property
    def occupancy(self) -> pd.Series:
        """A new Series of the most copies that each node held at once, indexed by node.

        With ``every`` or ``messages`` and no ``buffer``, that is the number of places with which
        the node never fills. The first access replays the messages again.
        """
        return self._occupancy.copy()

    @cached_property
    def _occupancy(self) -> pd.Series:
        return self._playback().occupancy(self._policy, self._budgets)

    def _most_held(self) -> Array | None:
        loaded = self._load.every or self._load.places is not None
        return self._occupancy.to_numpy() if loaded else None

    def copies_exceed(self, n: float, t: ArrayLike) -> Array | float:
        """The share of messages of which the relays hold more than `n` copies at time `t`.

        This plays the same messages again, with the same random draws.

        Parameters
        ----------
        n : float
            A number of copies.
        t : array_like
            One or more times, from 0 to the horizon.

        Returns
        -------
        float or ndarray
            In the shape of `t`.

        Examples
        --------
        >>> contacts = pd.DataFrame({"a": [1, 2], "b": [2, 3], "start": [0, 60], "end": [10, 90]})
        >>> result = th.replay(th.read_trace(contacts), None, "all", "all", horizon=90)
        >>> result.copies_exceed(0, [30, 90]).round(2)
        array([0.33, 0.67])
        """
        n = checks.nonnegative("n", n)
        times = time_grid.within("t", t, self._times[-1])
        over = np.zeros(times.size)
        for _, each, _, copies, lacked in self._playback().play(self._policy, self._budgets):
            for i, time in enumerate(times.flat):
                alive = (copies.handed <= time) & (time < copies.end)
                live = np.bincount(copies.message, alive, len(each))
                lacking = np.bincount(copies.message, alive & lacked, len(each))
                over[i] += (each - lacking) @ (live > n) + lacking @ (live - 1 > n)
        shares = over / self.messages
        return shares.reshape(times.shape) if times.ndim else float(shares[0])

    def __repr__(self) -> str:
        figures = self._summary() + tuning_note(self.tuning)
        return f"<Replay of {self.messages:,} messages: {figures}>"


def replayed(
    playback: Playback, policy: BasePolicy | Schedule | Baseline | Tuner, net: Network | None = None
) -> Replay:
    """Play the messages, and sum up their figures. A caller may have the counted ``net``."""
    trace, route, horizon = playback.trace, playback.route, playback.horizon
    budgets, tuning = None, None
    if isinstance(policy, Tuner):
        (budgets, tuning), policy = _tuned_budgets(playback, policy), policy.policy
    timetable = None if isinstance(policy, Baseline) else policy._timetable()
    own = timetable.edges if timetable else np.zeros(1)
    times = np.union1d(np.linspace(0, horizon, _RESPONSE_STEPS + 1), own[own < horizon])
    sizes.ARRAY_CELLS.require("classes × times", len(route.names) * len(times), "merge classes")

    # An event is booked at the first of the times that is not before it.
    steps, moments = np.zeros((2, len(route.names) * len(times)))
    arrived, transmissions, delay = np.zeros(len(times)), 0, 0.0
    for _, each, delays, copies, lacked in playback.play(policy, budgets):
        delays, weights = delays[np.isfinite(delays)], each[copies.message] - lacked
        arrived += np.bincount(times.searchsorted(delays), None, len(times))
        transmissions, delay = transmissions + int(weights.sum()), delay + delays.sum()
        first_cell = playback.index.relay_class[copies.relay] * len(times)
        for when, sign in (copies.handed, 1.0), (copies.end, -1.0):
            seen = when <= horizon
            cell = first_cell[seen] + times.searchsorted(when[seen])
            np.add.at(steps, cell, sign * weights[seen])
            np.add.at(moments, cell, sign * weights[seen] * when[seen])
    messages = playback.messages
    x, moments = (one.reshape(-1, len(times)).cumsum(axis=1) / messages for one in (steps, moments))
    copy_time, delivered = x * times - moments, arrived.cumsum() / messages
    net = net or fitted(trace, route)
    bound = delivery_bound(net, net.dest_rate @ copy_time, times, policy.packets)
    return Replay(
        messages=messages,
        delivery=float(delivered[-1]),
        delivery_bound=float(bound[-1]),
        copy_time=float(copy_time[:, -1].sum()),
        peak_copies=float(x.sum(axis=0).max()),
        transmissions=transmissions / messages,
        mean_delay=float(delay / messages + (1 - delivered[-1]) * horizon),
        tuning=tuning,
        _playback=playback.again,
        _names=route.names,
        _load=playback.load,
        _policy=policy,
        _budgets=budgets,
        _times=times,
        _outputs=np.vstack([x, delivered, bound]),
    )


def _tuned_budgets(playback: Playback, tuner: Tuner) -> tuple[Array, Tuning]:
    """The budget at each start time, and the tuner's course. An outcome comes at its deadline."""
    starts, each = playback.starts, playback.messages_per_start
    wait = playback.horizon * (1 - time_grid.TOLERANCE)
    known = starts.searchsorted(starts - wait, side="right")  # the starts with an outcome by then
    index = np.arange(len(starts))
    in_flight = each * np.maximum(index + 1 - known, starts.searchsorted(starts + wait) - index)

    budgets, delivered = np.zeros((2, len(starts)))
    after = [tuner.policy.budget]  # the budget after the outcomes of so many starts
    while (done := len(after) - 1) < len(starts):
        ready = np.arange(done, known.searchsorted(done, side="right"))
        budgets[ready] = [after[count] for count in known[ready]]
        for launches in playback.batches(ready):
            for part in launches.play(tuner.policy, budgets, exact=False):
                np.add.at(delivered, part.launches.start, np.isfinite(part.delays).sum(axis=1))
        for i in ready.tolist():
            seen = tuner.messages + i * each
            after.append(tuner._moved(after[-1], seen, delivered[i], each, in_flight[i]))
    last = tuner._advanced(float(after[-1]), len(starts) * each)
    clamped = np.isin(budgets, tuner._limits)
    return budgets, Tuning(last, "start", starts, budgets, delivered / each, clamped)


def replay(
    trace: Trace,
    policy: BasePolicy | Schedule | Baseline | Tuner | None,
    source: str | None = None,
    dest: str | None = None,
    *,
    horizon: float | None = None,
    starts: ArrayLike | None = None,
    messages: pd.DataFrame | None = None,
    every: float | None = None,
    buffer: int | Mapping[str, int | None] | None = None,
    when_full: str = "refuse",
    loss: float = 0,
    seed: Seed = None,
) -> Replay:
    """Run a policy on the recorded meetings, and measure the figures of `evaluate`.

    A message goes from each node of class `source` to each other node of class `dest` at each
    start time. All other nodes are relays. A copy passes instantly, also in a meeting that is
    already under way. Each meeting with the source gives a relay one chance of a copy, so a relay
    that has dropped its copy can get another at a later meeting. The source may also deliver the
    message directly, and a delivery exactly at the horizon counts. For a ``coded`` policy, one
    meeting moves one packet.

    With a `buffer`, the messages compete for places. A copy takes one place until it expires, also
    after its delivery, and a node's own messages take none. At a meeting each side first delivers,
    and then offers its messages, the newest first. At most a million messages may share the
    relays, with at most 10⁹ chances to hand a copy over.

    Parameters
    ----------
    trace : Trace
        The recorded meetings.
    policy : Policy, Feedback, Leases, Schedule, Tuner, Epidemic, BinarySpray or None
        A policy for the classes of ``fit_network(trace, source, dest)``, or a policy with one
        class, which then stands for all classes. None gives a copy to every relay that the source
        meets, and never drops a copy. A tuner takes the messages in order of their starts, and
        learns the outcome of each message at that message's deadline. It takes no `buffer`.
        A schedule reads the trace's clock modulo its cycle, and makes copies from a slot's end on.
    source, dest : str
        The classes of the source and the destination, which may be the same. They may be left out
        if `messages` is given.
    horizon : float, optional
        The deadline. The default is the policy's own horizon, which is also the longest allowed.
    starts : array_like, optional
        The start times, on the trace's clock. Each must leave a whole horizon before the trace
        ends. By default each source has 100 or more starts of its own, at random places in equal
        parts of the trace. They are the same at every call, and so many that they leave a standard
        error of at most about 0.006 in the delivery.
    messages : pandas.DataFrame, optional
        Your own messages, one in each row, in place of `starts`. The columns ``source`` and
        ``dest`` hold the ids of nodes, and ``start`` holds a time on the trace's clock.
    every : float, optional
        In place of `starts`, each source sends one message every so often, to the destinations in
        turn. Each source has a random phase of its own, which is the same at every call.
    buffer : int or mapping, optional
        The places for copies on each node, or a mapping from a class to its places. A class that
        the mapping leaves out has no limit, and by default no class has one.
    when_full : {"refuse", "evict"}
        A full relay refuses a copy, and the policy is not asked. Or it evicts the copy that it has
        held longest, though never one from the same meeting. The source is not told of that.
    loss : float
        The chance that a transfer fails, to a relay or to the destination. The sender notices, so
        a failed hand-over costs no budget. The message is not tried again in the same meeting.
    seed : int or numpy.random.Generator, optional
        The seed of the policy's random draws, and of the losses.

    Returns
    -------
    Replay
        With ``messages``, ``delivery``, ``delivery_bound``, ``copy_time``, ``peak_copies``,
        ``transmissions``, ``mean_delay``, ``response``, ``copies_exceed``, ``outcomes``,
        ``occupancy``, ``plot`` and ``tuning``.

    Examples
    --------
    Node 2 carries the message from 1 to 3:

    >>> contacts = pd.DataFrame({"a": [1, 2], "b": [2, 3], "start": [0, 60], "end": [10, 90]})
    >>> trace = th.read_trace(contacts, classes={1: "sensor", 2: "bus", 3: "sink"})
    >>> result = th.replay(trace, None, "sensor", "sink", horizon=80, starts=[5])
    >>> result.delivery, result.mean_delay
    (1.0, 55.0)
    """
    if every is not None and (starts is not None or messages is not None):
        raise TypeError("every sets the start times, so leave starts and messages out")
    if messages is None:
        route, given = route_in(trace, source, dest), None
    elif starts is not None:
        raise TypeError("messages has its own column start, so leave starts out")
    else:
        route, given = given_messages(trace, messages, source, dest)
    load = checked_load(trace, every, buffer, when_full, loss)
    if policy is None:
        if horizon is None:
            raise TypeError("with policy=None, give the horizon, which is a message's deadline")
        policy = Policy([0, checks.positive("horizon", horizon)], 1, 0)
    last = _deadline_of(policy, trace, load)
    horizon = fitting_span("horizon", last if horizon is None else horizon, trace)
    if horizon > last * (1 + time_grid.TOLERANCE):
        raise ValueError(
            f"horizon={horizon:g} is past the policy's last time, {last:g}; use a shorter horizon"
        )
    if given:  # checked in the user's order, so that a refusal names the right row
        starts = given.start[np.argsort(given.row)]
    if starts is not None:
        starts = checked_starts("messages['start']" if given else "starts", starts, trace, horizon)
    schedule = policy if isinstance(policy, Schedule) else None
    playback = Playback(trace, route, horizon, starts, draw_entropy(seed), given, load, schedule)
    return replayed(playback, policy)


def _deadline_of(policy: Any, trace: Trace, load: Load) -> float:
    """The horizon of a policy, which must be able to run on the trace under the load."""
    if isinstance(policy, Tuner):
        if load.places is not None:
            raise ValueError(
                "a Tuner takes no buffer: with full buffers more budget can deliver less, and a "
                "tuner would run away. Replay tuner.policy, or use fit_policy with this buffer"
            )
        return policy.policy.horizon
    if not isinstance(policy, Baseline):
        return (policy if isinstance(policy, Schedule) else require_policy(policy)).horizon
    if trace.format == RANDOM:
        raise ValueError(
            f"{policy!r} passes copies from relay to relay, but relays never meet in a "
            "random_trace; use a recorded trace, from read_trace"
        )
    return policy.horizon
