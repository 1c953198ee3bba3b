"""From a path of expected copies to the forwarding probability and timers that produce it.

A policy (p, m) gives X' = pμ(N − X) − mX, which is eq. (1) at p = 1. In each cell p and m land on
the path at its end, and cells are halved until the copy time inside them is right too.
"""

from collections.abc import Callable

import numpy as np

from twohop_control._base import Array, checks, sizes, time_grid
from twohop_control._base.immutable import changed
from twohop_control.design.limits import TOLERANCE
from twohop_control.design.paths import Motion, Path
from twohop_control.model import kernels
from twohop_control.model.cells import rate_cells
from twohop_control.model.drops import Drops
from twohop_control.model.network import Network
from twohop_control.protocol.policy import Policy

PREFERENCES = ("expiry", "forwarding")
_COPY_TOLERANCE = 1e-4
_REMEDY = "merge classes, or give a larger dt"
_FIRST_CELLS, _MOST_HALVINGS = 32, 30
# Timers hold X down to this share of its peak. Below it they would have to be ever shorter.
_LEAST_BY_TIMERS = 1e-3
_BRIEF, _SURE_EXPIRY = 1e-6, 40  # of the horizon; the mean lifetimes in that time
_ROUNDING = 1e-7  # of the highest peak: fewer copies are what a solver leaves of none


def timers_for(net: Network, path: Path, prefer: str, dt: float | None = None) -> Policy:
    """The policy whose expected copies follow ``path``, which keeps the protocol limits.

    With a ``dt`` its cells are the steps, and are not halved.
    """
    count, nodes, horizon = len(net.nodes), net.nodes[:, None], path.edges[-1]
    cells = rate_cells(net, horizon)

    def copies_at(times: Array, left: bool = False) -> tuple[Array, Array]:
        states = path.at(times, left=left)[0]
        # The clip moves the copies by the limits' tolerance at most.
        return np.clip(states[path.layout.x], 0, nodes), states[path.layout.xhat]

    if dt is None:
        pieces = -(-_FIRST_CELLS // (len(path.edges) - 1))
        times = np.unique(np.linspace(path.edges[:-1], path.edges[1:], pieces + 1))
    else:
        dt = checks.positive("dt", dt)
        times = time_grid.sample_times(horizon, dt)
    sizes.POLICY_CELLS.require("classes × policy cells", count * len(times), _REMEDY)
    most_halvings = 0 if dt else _MOST_HALVINGS
    copies, copy_time = copies_at(times, True)
    flux = np.hstack([np.abs(np.diff(copies)) / np.diff(times), cells.source_rate * nodes])
    peak = np.maximum(copies.max(axis=1, keepdims=True), TOLERANCE * nodes)
    fastest = np.maximum(flux.max(axis=1, keepdims=True) / peak, 1 / horizon) / _LEAST_BY_TIMERS
    mean_copies = np.maximum(copy_time[:, -1:] / horizon, TOLERANCE * nodes)
    noise = _ROUNDING * copies.max()
    choose = _by_expiry if prefer == "expiry" else _by_forwarding

    starts, ends = times[:-1], times[1:]
    settled: list[Array] = []
    for halvings in range(most_halvings + 1):
        values = count * (len(starts) + sum(part.shape[1] for part in settled))
        sizes.POLICY_CELLS.require("classes × policy cells", values, _REMEDY)
        (first, xhat_before), (last, xhat_after) = copies_at(starts), copies_at(ends, True)
        spans, middles = ends - starts, (starts + ends) / 2
        means = cells.averaged(np.union1d(starts, ends))
        rate = means.source_rate[:, means.edges.searchsorted(starts)]
        first, last = first * (first > noise), last * (last > noise)
        p, m = choose(first, last, nodes, rate, spans, fastest)
        gained = Motion(p * rate + m, spans).copy_time(first, p * rate * nodes)
        wanted = np.maximum(xhat_after - xhat_before, 0)
        allowed = _COPY_TOLERANCE * (wanted + mean_copies * spans) + 2 * noise * spans
        coarse = (np.abs(gained - wanted) > allowed).any(axis=0) & (halvings < most_halvings)
        settled.append(np.vstack([starts, p, m])[:, ~coarse])
        if not coarse.any():
            break
        starts = np.column_stack([starts, middles])[coarse].ravel()
        ends = np.column_stack([middles, ends])[coarse].ravel()
    table = np.hstack(settled)
    table = table[:, table[0].argsort()]
    edges, p, m = np.append(table[0], horizon), table[1 : 1 + count], table[1 + count :]
    return changed(Policy(edges, p, m, names=net._given_names), _network=net)


def with_drops(timers: Policy, drops: Drops) -> Policy:
    """The ``timers``, with a brief cell before each drop in which the class's copies all expire."""
    edges, brief = timers.times, _BRIEF * timers.horizon
    starts = [np.subtract(own, brief) for own in drops]
    times = np.union1d(edges, np.concatenate(starts))
    cell = edges.searchsorted(times[:-1], side="right") - 1
    p, m = timers.forward_probability[:, cell], timers.expiry_rate[:, cell]
    for relay_class, own in enumerate(starts):
        at = times.searchsorted(own)
        p[relay_class, at], m[relay_class, at] = 0, _SURE_EXPIRY / brief
    return Policy(times, p, m, names=timers._given_names)


def _by_expiry(
    first: Array, last: Array, nodes: Array, rate: Array, spans: Array, fastest: Array
) -> tuple[Array, Array]:
    """Forward always, and less only where the fastest timer would leave too many copies."""

    def surplus(p: Array | float, m: Array | float) -> Array:
        leaving = p * rate + m
        return (
            first * np.exp(-leaving * spans) + p * rate * nodes * kernels.g(leaving, spans) - last
        )

    share = _crossing(lambda share: surplus(1.0, share**2 * fastest), first.shape)
    p = np.ones(first.shape)
    if (share == 1).any():
        p = np.where(share == 1, 1 - _crossing(lambda cut: surplus(1 - cut, fastest), p.shape), p)
    # A class that is to stay empty needs no copy, and so no timer.
    return p * (last > 0), share**2 * fastest * (first + last > 0)


def _by_forwarding(
    first: Array, last: Array, nodes: Array, rate: Array, spans: Array, fastest: Array
) -> tuple[Array, Array]:
    """Forward only while X rises, and expire only while it falls."""
    rising, falling = (last > first) & (rate > 0), last < first
    with np.errstate(divide="ignore", invalid="ignore"):
        p = np.log1p((last - first) / (nodes - last)) / (rate * spans)
        m = np.log(first / last) / spans
    return np.where(rising, np.minimum(p, 1), 0), np.where(falling, np.minimum(m, fastest), 0)


def _crossing(falling: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Where in [0, 1] each falling function crosses 0, or the end that is nearest to it."""
    # SciPy's elementwise find_root takes 2 to 5 times as long on these few thousand cheap values.
    low, width = np.zeros(shape), 1.0
    for _ in range(44):
        width /= 2
        low += width * (falling(low + width) > 0)
    return np.where(low == 1 - width, 1.0, low)
