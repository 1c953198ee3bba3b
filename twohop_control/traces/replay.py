"""What a policy achieves on recorded meetings."""

import reprlib
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, Immutable, Indices, checks, sizes, time_grid
from twohop_control._base.seeds import Seed, generator
from twohop_control._base.signals import labels, time_response
from twohop_control.model.delivery import delivery_bound
from twohop_control.protocol.policy import Policy
from twohop_control.traces.fit import fitted
from twohop_control.traces.playback import Copies, Playback
from twohop_control.traces.route import Route, route_in
from twohop_control.traces.trace import Trace, fitting_span

_USUAL_STARTS = 100
_RESPONSE_STEPS = 500


class Replay(Immutable):
    """The figures of a policy on a trace, as `replay` returns them: means over the messages.

    Messages on one trace share their meetings, so no confidence interval is given.

    Attributes
    ----------
    messages : int
        The messages played: pairs of a source and a destination, times start times.
    delivery : float
        The share of them delivered by the horizon.
    delivery_bound : float
        The paper's D, from the measured copies and the rates that `fit_network` counts.
    copy_time : float
        The copies, summed over classes and integrated over time.
    peak_copies : float
        The largest mean total of copies at the times of `response`.
    transmissions : float
        The hand-overs from the source to relays, also those after delivery.
    mean_delay : float
        The time of delivery, a message that misses the horizon counting as that.

    Examples
    --------
    >>> contacts = pd.DataFrame({"a": [1, 2], "b": [2, 3], "start": [0, 60], "end": [10, 90]})
    >>> th.replay(th.read_trace(contacts), None, "all", "all", horizon=90).messages
    6
    """

    messages: int
    delivery: float
    delivery_bound: float
    copy_time: float
    peak_copies: float
    transmissions: float
    mean_delay: float
    _trace: Trace
    _route: Route
    _policy: Policy
    _starts: Array
    _seed: int
    _times: Array
    _outputs: Array

    @cached_property
    def response(self) -> ct.TimeResponseData:
        """The outputs ``x[i]``, ``delivery`` and ``delivery_bound`` over the time since the start.

        The times are evenly spaced, with those of the policy added.
        """
        names = [*labels(["x"], len(self._route.names)), "delivery", "delivery_bound"]
        return time_response(self._times.copy(), self._outputs.copy(), names, "replay")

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
        playback, rng = self._playback(), np.random.default_rng(self._seed)
        over = np.zeros(times.size)
        for sources, starts in playback.batches():
            sizes.ARRAY_CELLS.require("times × sources", times.size * len(sources), "ask for fewer")
            live, by_dests = np.zeros((2, times.size, len(sources)), np.intp)
            for copies in playback.copies(sources, starts, rng):
                is_dest = playback.is_dest[copies.relay]
                for i, time in enumerate(times.flat):
                    alive = (copies.handed <= time) & (time < copies.dropped)
                    np.add.at(live[i], copies.launch[alive], 1)
                    np.add.at(by_dests[i], copies.launch[alive & is_dest], 1)
            # A node is no relay of the message that is meant for it.
            others = playback.dests_per_launch - by_dests
            over += (others * (live > n) + by_dests * (live - 1 > n)).sum(axis=1)
        shares = over / self.messages
        return shares.reshape(times.shape) if times.ndim else float(shares[0])

    def _playback(self) -> Playback:
        rows = _policy_rows(self._policy, self._route)[_relay_class(self._trace, self._route)]
        return Playback(self._trace, self._route, self._policy, rows, self._times[-1], self._starts)

    def _measure(self) -> None:
        playback, rng = self._playback(), np.random.default_rng(self._seed)
        tally = _Tally(self._times, _relay_class(self._trace, self._route), len(self._route.names))
        for sources, starts in playback.batches():
            delays = playback.direct_delays(sources, starts)
            for copies in playback.copies(sources, starts, rng):
                playback.deliver(copies, starts, delays)
                tally.add_copies(copies, playback.dests_per_launch - playback.is_dest[copies.relay])
            tally.add_delays(delays[np.isfinite(delays)])
        x, copy_time = (total / self.messages for total in tally.copies())
        delivered = np.cumsum(tally.delivered) / self.messages
        net = fitted(self._trace, self._route)
        bound = delivery_bound(net, net.dest_rate @ copy_time, self._times)
        self._set(
            _outputs=np.vstack([x, delivered, bound]),
            delivery=float(delivered[-1]),
            delivery_bound=float(bound[-1]),
            copy_time=float(copy_time[:, -1].sum()),
            peak_copies=float(x.sum(axis=0).max()),
            transmissions=tally.transmissions / self.messages,
            mean_delay=float(tally.delay / self.messages + (1 - delivered[-1]) * self._times[-1]),
        )

    def __repr__(self) -> str:
        shown = ("delivery", "copy_time", "peak_copies", "transmissions")
        figures = ", ".join(f"{name}={getattr(self, name):g}" for name in shown)
        return f"<Replay of {self.messages:,} messages: {figures}>"


class _Tally:
    """Sums over messages. An event is booked at the first of the ``times`` not before it."""

    def __init__(self, times: Array, relay_class: Indices, classes: int) -> None:
        self._times, self._relay_class = times, relay_class
        self._steps, self._moments = np.zeros((2, classes, len(times)))
        self.delivered = np.zeros(len(times), np.intp)
        self.transmissions, self.delay = 0, 0.0

    def add_copies(self, copies: Copies, messages: Indices) -> None:
        """Count each copy for as many ``messages`` as it is a relay's copy of."""
        self.transmissions += int(messages.sum())
        row = self._relay_class[copies.relay] * len(self._times)
        for times, sign in ((copies.handed, 1.0), (copies.dropped, -1.0)):
            seen = times <= self._times[-1]
            cell = row[seen] + np.searchsorted(self._times, times[seen])
            np.add.at(self._steps.reshape(-1), cell, sign * messages[seen])
            np.add.at(self._moments.reshape(-1), cell, sign * messages[seen] * times[seen])

    def add_delays(self, delays: Array) -> None:
        """Count delivered messages."""
        np.add.at(self.delivered, np.searchsorted(self._times, delays), 1)
        self.delay += delays.sum()

    def copies(self) -> tuple[Array, Array]:
        """X and ∫X, as ``[class, time]``."""
        live = self._steps.cumsum(axis=1)
        return live, live * self._times - self._moments.cumsum(axis=1)


def replay(
    trace: Trace,
    policy: Policy | None,
    source: str,
    dest: str,
    *,
    horizon: float | None = None,
    starts: ArrayLike | None = None,
    seed: Seed = None,
) -> Replay:
    """Run a policy on the recorded meetings, and measure the figures of `evaluate`.

    A message goes from each node of class `source` to each other node of class `dest` at each
    start time, and every other node relays. Hand-over is instant, also in a meeting that is
    under way. A meeting with the source is one chance of a copy, so a relay whose copy has
    expired can get another at a later one. The source may deliver itself, and delivery exactly
    at the horizon counts.

    Parameters
    ----------
    trace : Trace
        The recorded meetings.
    policy : Policy or None
        For the classes of ``fit_network(trace, source, dest)``, or with one class that stands
        for all. Its times count from each start. None always forwards, with no timers.
    source, dest : str
        The classes of the source and the destination, which may be the same.
    horizon : float, optional
        The deadline. By default the policy's own, which it may not pass.
    starts : array_like, optional
        Start times on the trace's clock, each a horizon or more before its end. By default
        100, evenly spaced over all that fit.
    seed : int or numpy.random.Generator, optional
        For the policy's random draws.

    Returns
    -------
    Replay
        With ``messages``, ``delivery``, ``delivery_bound``, ``copy_time``, ``peak_copies``,
        ``transmissions``, ``mean_delay``, ``response`` and ``copies_exceed``.

    Examples
    --------
    Node 2 carries the message from 1 to 3:

    >>> contacts = pd.DataFrame({"a": [1, 2], "b": [2, 3], "start": [0, 60], "end": [10, 90]})
    >>> trace = th.read_trace(contacts, classes={1: "sensor", 2: "bus", 3: "sink"})
    >>> result = th.replay(trace, None, "sensor", "sink", horizon=80, starts=[5])
    >>> result.delivery, result.mean_delay
    (1.0, 55.0)
    """
    route = route_in(trace, source, dest)
    if policy is None:
        if horizon is None:
            raise TypeError("with policy=None, give the horizon")
        policy = Policy([0, checks.positive("horizon", horizon)], 1, 0)
    checks.instance("policy", policy, Policy, "; a design gives one by .policy()")
    horizon = fitting_span("horizon", policy.horizon if horizon is None else horizon, trace)
    if horizon > policy.horizon * (1 + time_grid.TOLERANCE):
        raise ValueError(
            f"horizon={horizon:g} is past the policy's last time, {policy.horizon:g}; shorten it"
        )
    starts = _start_times(starts, trace, horizon)
    sources, dests = (int(np.sum(trace._class_of == end)) for end in (route.source, route.dest))
    messages = sources * (dests - (route.source == route.dest)) * len(starts)
    sizes.MESSAGES.require("messages", messages, "use fewer starts, or a subset of nodes")
    even = np.linspace(0, horizon, _RESPONSE_STEPS + 1)
    times = np.union1d(even, policy.times[policy.times < horizon])
    sizes.ARRAY_CELLS.require("classes × times", len(route.names) * len(times), "merge classes")
    result = Replay(messages=messages, _trace=trace, _route=route, _policy=policy, _starts=starts)
    result._set(_times=times, _seed=int(generator("seed", seed).integers(2**63)))
    result._measure()
    return result


def _start_times(starts: Any, trace: Trace, horizon: float) -> Array:
    latest = max(trace.end - horizon, trace.start)
    if starts is None:
        return np.unique(np.linspace(trace.start, latest, _USUAL_STARTS))
    times = checks.real_array("starts", starts)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"starts must be a list of one or more times, got {reprlib.repr(starts)}")
    fits = (times >= trace.start) & (times <= latest + time_grid.TOLERANCE * horizon)
    rule = f"leave a whole horizon in the trace, so lie from {trace.start:.15g} to {latest:.15g}"
    checks.require_all("starts", times, fits, rule)
    return times


def _relay_class(trace: Trace, route: Route) -> Indices:
    """Each node's class in the fitted network; 0 for a node that relays no message."""
    position = np.zeros(len(trace._class_names), np.intp)
    position[route.relay_classes] = np.arange(len(route.names))
    return position[trace._class_of]


def _policy_rows(policy: Policy, route: Route) -> Indices:
    """The policy's row for each class of the fitted network."""
    count, named = len(policy.names), policy._given_names
    if count == 1:
        return np.zeros(len(route.names), np.intp)
    if count != len(route.names) or (named and set(named) != set(route.names)):
        raise ValueError(
            f"policy must have one class, or those of fit_network(trace, source, dest), "
            f"{reprlib.repr(list(route.names))}; got {reprlib.repr(list(policy.names))}"
        )
    return np.array([named.index(name) for name in route.names] if named else range(count))
