"""How fresh a policy keeps a changing file, on a network or on recorded meetings."""

from __future__ import annotations

import reprlib

import numpy as np

from twohop_control._base import Array, Indices, checks, sizes
from twohop_control._base.seeds import Seed, draw_entropy, generator
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy, require_policy
from twohop_control.protocol.event_rates import require_same_classes
from twohop_control.protocol.fresh.exact import exact_freshness
from twohop_control.protocol.fresh.result import Freshness
from twohop_control.protocol.fresh.simulation import simulated_freshness
from twohop_control.protocol.fresh.tally import AgeTally
from twohop_control.protocol.rule import Copies
from twohop_control.traces.launches import Launches
from twohop_control.traces.lookup import PairMeetings, spread
from twohop_control.traces.route import Route, route_in
from twohop_control.traces.route_index import RouteIndex
from twohop_control.traces.trace import Trace, contents, fitting_span, pair_number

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
        return _replayed(trace, route, policy, fitting_span("duration", span, trace), seed)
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


def _replayed(trace: Trace, route: Route, policy: BasePolicy, span: float, seed: Seed) -> Freshness:
    index = RouteIndex(trace, route, span, np.array([trace.start]), draw_entropy(seed), _BATCH_SIZE)
    class_of = contents(trace).class_of
    sources, dests = (np.flatnonzero(np.isin(class_of, k)) for k in (route.sources, route.dests))
    cells, pairs = len(sources) * len(dests), 0
    sizes.RUNS.require("pairs of a source and a destination", cells, "use trace.subset(nodes)")
    tally, area, made, copy_time = AgeTally(span), 0.0, 0, np.zeros(len(route.names))
    for low in range(0, cells, index.batch_size):
        row, column = np.divmod(np.arange(low, min(low + index.batch_size, cells)), len(dests))
        differ = sources[row] != dests[column]
        source, dest = sources[row[differ]], dests[column[differ]]
        if not len(source):
            continue
        copies = Launches(index, source, 0 * source, dest).copies(policy, None)
        pairs, made = pairs + len(source), made + len(copies.row)
        lives = np.minimum(copies.end, span) - copies.handed
        copy_time += np.bincount(copies.row, lives, len(copy_time))
        owner, arrivals, versions = _arrivals(index.pairs, copies, source, dest, trace.start)
        order = np.flatnonzero(arrivals <= span)
        order = order[owner[order].argsort()]
        for own in np.split(order, owner[order].searchsorted(np.arange(1, len(source)))):
            area += tally.add(0, span, 0, arrivals[own], versions[own])[0]
    return Freshness(
        mean_age=area / (pairs * span),
        copies=copy_time / (pairs * span),
        transmission_rate=made / (pairs * span),
        _ages=tally,
        _errors=None,
        _method="replay",
    )


def _arrivals(
    meetings: PairMeetings, copies: Copies, source: Indices, dest: Indices, start: float
) -> tuple[Indices, Array, Array]:
    """For each version that reaches a ``dest``: which one, when, and the version."""
    copy, pair = _pairs_that_meet(meetings, copies.relay, dest[copies.message])
    first = meetings.next_to_end(pair, meetings.starts[copies.meeting[copy]])
    arrivals = np.maximum(meetings.starts[first] - start, copies.handed[copy])
    in_time = arrivals <= copies.end[copy]
    copy, arrivals = copy[in_time], arrivals[in_time]
    # The age stays 0 throughout a direct meeting, as if the version at its end came at its start.
    direct, pair = _pairs_that_meet(meetings, source, dest)
    owner, met = spread(meetings.pair.searchsorted(pair), meetings.pair.searchsorted(pair + 1) - 1)
    return (
        np.append(copies.message[copy], direct[owner]),
        np.append(arrivals, meetings.starts[met] - start),
        np.append(copies.handed[copy], meetings.ends[met] - start),
    )


def _pairs_that_meet(meetings: PairMeetings, a: Indices, b: Indices) -> tuple[Indices, Indices]:
    """Which of the nodes ``a`` ever meet their node ``b``, and the number of each such pair."""
    known = np.append(pair_number(meetings.a, meetings.b, meetings.nodes), meetings.nodes**2)
    pair = known.searchsorted(wanted := pair_number(a, b, meetings.nodes))
    found = np.flatnonzero(known[pair] == wanted)
    return found, pair[found]
