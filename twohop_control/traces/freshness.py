"""How fresh a policy keeps a changing file, on a network or on recorded meetings."""

from __future__ import annotations

import reprlib

import numpy as np

from twohop_control._base import checks, sizes
from twohop_control._base.seeds import Seed, draw_entropy, generator
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy, require_policy
from twohop_control.protocol.event_rates import require_same_classes
from twohop_control.protocol.fresh.exact import exact_freshness
from twohop_control.protocol.fresh.result import Freshness
from twohop_control.protocol.fresh.simulation import simulated_freshness
from twohop_control.protocol.fresh.tally import AgeTally
from twohop_control.traces.in_order import play_in_order
from twohop_control.traces.playback import Playback
from twohop_control.traces.route import route_in
from twohop_control.traces.trace import Trace, fitting_span

_BATCH_SIZE = 200_000  # the numbers in hand at one time, which bounds the memory


def freshness(
    net_or_trace: Network | Trace,
    policy: BasePolicy,
    *,
    source: str | None = None,
    dest: str | None = None,
    duration: float | None = None,
    seed: Seed = None,
) -> Freshness:
    """Find how old the destination's version of a changing file is, and what the copies cost.

    A copy carries the version that the source had at the hand-over, and only an empty relay takes
    a copy. The *age* is the time since the hand-over of the newest version that the destination
    has received. A meeting of the source with the destination sets the age to 0.

    On a network, the figures are those of the steady state. For timers the figures are exact. Let
    p be the forwarding probability and m the expiry rate. A relay is in one of three states (old
    copy, empty, new copy), and the product runs over the classes::

        G = [[−m, m, 0], [0, −pμ, pμ], [0, m, −m − λ]]        π = (pμ, m, 0) / (pμ + m)
        P(age > a) = exp(−direct_rate · a) · Π (π exp(Ga) 1)^N

    Any other policy is simulated, after a start-up that is not counted. On a trace, the figures
    are means over every pair of a source and a destination, and the age is 0 at the trace's start.

    Parameters
    ----------
    net_or_trace : Network or Trace
        A network with constant rates, or recorded meetings to replay as `replay` does.
    policy : Policy or an infinite design's feedback
        A policy with no end: ``Policy.constant(net, inf, expiry_rate)``, or the ``.policy()`` or
        ``.feedback()`` of an `infinite_horizon` design.
    source, dest : str, optional
        For a trace, the classes of the source and the destination, which may be the same.
    duration : float, optional
        The time over which to measure. The default is the whole trace. In a simulation, the
        default is the time of 200,000 meetings with the source, and up to ten times as long for a
        slow policy. Exact figures do not depend on the duration.
    seed : int or numpy.random.Generator, optional
        The seed of the random meetings and of the policy's random draws.

    Returns
    -------
    Freshness
        With ``mean_age``, ``age_exceeds``, ``copies``, ``transmission_rate``, ``standard_error``
        and ``plot``.

    Raises
    ------
    InfeasibleError
        If the age on a network has no bound, as when copies never expire.

    Examples
    --------
    >>> net = th.Network(151, 1.6e-4, 1.6e-4)
    >>> policies = [th.Policy.constant(net, np.inf, 1 / life) for life in (100, 1500, 100_000)]
    >>> [round(th.freshness(net, policy).mean_age) for policy in policies]
    [2766, 811, 2900]
    """
    require_policy(policy, endless=True)
    if isinstance(trace := net_or_trace, Trace):
        route = route_in(trace, source, dest)
        if trace.end == trace.start:
            raise ValueError("the trace lasts no time, so it has no ages; use a longer trace")
        span = trace.end - trace.start if duration is None else duration
        span, starts = fitting_span("duration", span, trace), np.array([trace.start])
        playback = Playback(trace, route, span, starts, draw_entropy(seed), size=_BATCH_SIZE)
        return _replayed(playback, policy)
    net = checks.instance("net_or_trace", net_or_trace, Network, "; a Trace is taken too")
    if (source, dest) != (None, None):
        raise TypeError(
            f"source and dest name classes of a trace, got {reprlib.repr((source, dest))} with a "
            "Network, which has its own source and destination; leave both out"
        )
    if net.times is not None:
        raise ValueError(
            "net_or_trace is a piecewise network, and rates that change have no steady state; "
            "give a Network with the rates of one cell, or a trace"
        )
    require_same_classes(policy, net, endless=True)
    duration = None if duration is None else checks.positive("duration", duration)
    rng = generator("seed", seed)
    if timers := policy._timetable():
        return exact_freshness(net, timers.forward_probability[:, 0], timers.expiry_rate[:, 0])
    return simulated_freshness(net, policy, duration, rng)


def _replayed(playback: Playback, policy: BasePolicy) -> Freshness:
    """Each message of the ``playback`` is a file, which is followed up to the horizon."""
    index, span, start = playback.index, playback.horizon, playback.trace.start
    pairs, files = index.pairs, playback.messages
    sizes.RUNS.require("pairs of a source and a destination", files, "use trace.subset(nodes)")
    tally, area, made, copy_time = AgeTally(span), 0.0, 0, np.zeros(len(index.route.names))
    for batch in playback.batches(alone=True):
        if policy._timetable():
            copies = batch.copies(policy, None)
        else:
            _, copies = next(play_in_order(index, [batch], batch.source, policy))
        made, lives = made + len(copies.row), np.minimum(copies.end, span) - copies.handed
        copy_time += np.bincount(index.relay_class[copies.relay], lives, len(copy_time))
        copy, file, meeting = next(batch.dest_meetings(copies))
        direct, met = pairs.all_of(pairs.between(batch.source, np.asarray(batch.dest)))
        file = np.append(file, direct)
        # The age stays 0 throughout a direct meeting, as if its last version came at its start.
        arrivals = np.append(batch.arrival(copies, copy, meeting), pairs.starts[met] - start)
        versions = np.append(copies.handed, pairs.ends[met] - start)
        order = np.flatnonzero(arrivals <= span)
        order = order[file[order].argsort()]
        for own in np.split(order, file[order].searchsorted(np.arange(1, len(batch.source)))):
            area += tally.add(0, span, 0, arrivals[own], versions[own])[0]
    return Freshness(
        mean_age=area / (files * span),
        copies=copy_time / (files * span),
        transmission_rate=made / (files * span),
        _exceeds=tally.exceeds,
        _errors=None,
        _method="replay",
    )
