"""The network whose rates are those of a trace."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq

from twohop_control._base import Array, checks, time_grid, warn
from twohop_control.model.delivery import exponent_of
from twohop_control.model.network import Network, with_values
from twohop_control.model.outlook import Outlook
from twohop_control.protocol.policy import Policy
from twohop_control.traces.playback import Playback
from twohop_control.traces.route import Route, route_in
from twohop_control.traces.trace import Trace, class_sizes, contents, fitting_span, pair_number

# A trace is plainly not exponential when it is off by both of these.
_PLAIN_SHARE = 0.2
_PLAIN_DEVIATIONS = 5
_MOST_HALVINGS = 8  # of a window that always holds a meeting
_MOST_SOURCE_FACTOR = 10  # beyond it, the destination's rates grow too


class FullWindowsError(ValueError):
    """Every window holds a meeting, so that the rate could be any large number."""


def fit_network(
    trace: Trace,
    source: str,
    dest: str,
    *,
    horizon: float | None = None,
    window: float | None = None,
) -> Network:
    """Estimate N and the meeting rates of each class from a trace.

    The *counted* rate between two classes is meetings / (pairs × length of the trace). The rate
    from windows of length w is −ln(1 − s) / w, where s is the share of the trace's whole windows
    in which a pair meets. A burst of meetings then counts once, since a message gains from only
    the first. The two agree if the times between meetings are exponential, as the model assumes.

    On real meetings no one set of rates suits every deadline. With a `horizon` τ, the network
    agrees with `replay` at τ, both with no relay and with a lasting copy on every relay. The rates
    come from windows of length τ, which are halved for a class that meets in all of them. The
    ``direct_rate`` is −ln(1 − a) / τ, where a is the replay's delivery with no relay. One factor
    on the source rates then gives the other delivery. If a factor of 10 is not enough, the
    destination's rates grow too.

    Between those two ends the network is an approximation, so replay each design. A low target is
    met with short-lived copies, which deliver too much where relays meet the destination in bursts.

    Parameters
    ----------
    trace : Trace
        The recorded meetings.
    source, dest : str
        The classes of the source and the destination, which may be the same.
    horizon : float, optional
        The deadline for which the network will be used. 0 gives the counted rates. So does
        leaving it out, if the meetings may be exponential.
    window : float, optional
        In place of `horizon`, the length of the windows for rates that are not matched to a
        replay. A meeting then counts only in the window in which it starts.

    Returns
    -------
    Network
        The network has the trace's classes in alphabetical order, and a ``direct_rate``. The source
        and the destination are not counted as relays. A class with no other node is left out.

    Raises
    ------
    ValueError
        If neither `horizon` nor `window` is given, and the meetings are plainly not exponential.
        The test takes windows that hold one meeting of a pair on average. It fails if the number
        that hold any is more than 20% and five standard deviations from what the model expects.

    Examples
    --------
    >>> contacts = pd.DataFrame({"a": [1, 1, 2], "b": [2, 3, 3], "time": [0, 30, 100]})
    >>> th.fit_network(th.read_trace(contacts), "all", "all")
    Network(nodes=[1], source_rate=[0.01], dest_rate=[0.01], names=['all'], direct_rate=0.01)
    """
    route = route_in(trace, source, dest)
    if horizon is not None:
        if window is not None:
            raise TypeError("horizon chooses its own windows, so leave window out")
        if checks.nonnegative("horizon", horizon) == 0:
            return fitted(trace, route)
        horizon = fitting_span("horizon", horizon, trace)
        return matched(plain_playback(trace, route, horizon))
    net = fitted(trace, route, None if window is None else fitting_span("window", window, trace))
    if misfit := _misfit(trace, route):
        problem = f"the trace's meetings are not exponential: {misfit}"
        if window is None:
            raise ValueError(
                f"{problem}. No one network suits every deadline, so pass your deadline as "
                "horizon=. The counted rates, which horizon=0 gives, may promise far too much"
            )
        warn(
            f"{problem}. This network's forecasts may be far off; leave window={window:g} out, "
            "and the network is matched to a replay at the horizon that you give"
        )
    return net


def fitted(trace: Trace, route: Route, window: float | None = None) -> Network:
    """The network from meeting counts, or from the share of windows with a meeting."""
    ends = (_Meetings(trace, end) for end in (route.source, route.dest))
    return _network(route, *(one.rates(window) for one in ends))


def plain_playback(trace: Trace, route: Route, horizon: float) -> Playback:
    """A replay's default messages, for policies that make no random draws."""
    return Playback(trace, route, horizon, None, [0, 0])


def matched(playback: Playback) -> Network:
    """The network that delivers as the ``playback`` does, with no relay and with every relay."""
    trace, route, horizon = playback.trace, playback.route, playback.horizon
    ends = (_Meetings(trace, end, lasting=True) for end in (route.source, route.dest))
    net = _network(route, *(one.rates_near(horizon) for one in ends))
    alone, most = playback.delivery(Policy([0, horizon], 0, 0)), playback.best_delivery(1)
    # A replay in which all arrive only shows that the miss is too rare to be seen.
    certain = 1 - min(0.5 / playback.messages, 1e-4)
    direct_rate = exponent_of(min(alone, certain)) / horizon
    net = with_values(net, direct_rate=max(direct_rate, net.direct_rate if alone == 1 else 0))

    def scaled(factor: float) -> Network:
        dest_rate = net.dest_rate * max(factor / _MOST_SOURCE_FACTOR, 1)
        return with_values(net, source_rate=net.source_rate * factor, dest_rate=dest_rate)

    def surplus(factor: float) -> float:
        exponent = net.nodes @ Outlook(scaled(factor), horizon).exponent(np.zeros(1))[:, 0]
        return float(exponent) + net.direct_rate * horizon - exponent_of(min(most, certain))

    if alone == 1 or (most == 1 and surplus(1) >= 0):
        return net
    if most == alone:
        return scaled(0)
    enough = next(factor for factor in 4.0 ** np.arange(32) if surplus(factor) >= 0)
    return scaled(brentq(surplus, 0, enough, xtol=1e-15, rtol=1e-9))


def _network(route: Route, with_source: Array, with_dest: Array) -> Network:
    """The network whose ends meet each of the trace's classes at these rates."""
    rates = with_source[route.relay_classes], with_dest[route.relay_classes]
    return Network(route.relays, *rates, names=route.names, direct_rate=with_source[route.dest])


class _Meetings:
    """The meetings of the nodes of one class, counted by the class of the other node.

    A ``lasting`` meeting counts in each window that it reaches, and any other only in its first.
    """

    def __init__(self, trace: Trace, own: int, *, lasting: bool = False) -> None:
        self.length = trace.end - trace.start
        if self.length == 0:
            raise ValueError("the trace lasts no time, so it has no rates; use a longer trace")
        names, sizes = class_sizes(trace)
        self.labels = [f"{names[own]!r} and {name!r}" for name in names]
        pairs = np.where(np.arange(len(sizes)) == own, (sizes - 1) / 2, sizes) * sizes[own]
        self.pairs = np.maximum(pairs, 1)  # a class of one has no meetings within it either
        meetings = contents(trace)
        a, b = meetings.class_of[meetings.a], meetings.class_of[meetings.b]
        rows = (a == own) | (b == own)
        self._other = (a + b - own)[rows]
        self._pair = pair_number(meetings.a[rows], meetings.b[rows], len(meetings.nodes))
        self._starts = meetings.starts[rows] - trace.start
        self._ends = meetings.ends[rows] - trace.start if lasting else self._starts
        self.counts = np.bincount(self._other, minlength=len(sizes))

    def rates(self, window: float | None) -> Array:
        """The rate at which a pair meets, for each class."""
        if window is None:
            return self.counts / self.pairs / self.length
        if (share := self._share(window)).max() >= 1:
            raise FullWindowsError(
                f"every pair of {self.labels[share.argmax()]} meets in every window of "
                f"{window:g}, which gives no rate; use a shorter window"
            )
        return -np.log1p(-share) / window

    def rates_near(self, window: float) -> Array:
        """Each class's rate from the longest of ``window``, its half, ... that gives a rate."""
        rates = np.full(len(self.pairs), np.inf)
        for length in window / 2.0 ** np.arange(_MOST_HALVINGS + 1):
            share = self._share(length)
            found = np.isinf(rates) & (share < 1)
            rates[found] = -np.log1p(-share[found]) / length
            if np.isfinite(rates).all():
                break
        rates[np.isinf(rates)] = 1 / length  # pairs that are always in range
        return np.where(rates > 0, rates, self.rates(None))  # some meet only after the last window

    def _share(self, window: float) -> Array:
        """The share of whole windows in which a pair meets, for each class."""
        windows = np.floor(self.length / window + time_grid.TOLERANCE)
        return self._occupied(np.full(len(self.pairs), window), windows) / self.pairs / windows

    def _occupied(self, window: Array, windows: float = np.inf) -> NDArray[Any]:
        """How many (pair, window) hold a meeting, given each class's window."""
        first, last = np.floor([self._starts, self._ends] / window[self._other])
        # The meetings are in order of pair and time, so a repeat follows its first.
        repeat = (np.diff(self._pair, prepend=-1) == 0) & (first == np.roll(last, 1))
        new = np.minimum(last + 1, windows) - np.minimum(first + repeat, windows)
        return np.bincount(self._other, new, len(self.pairs))

    def occupancy(self) -> pd.DataFrame:
        """The occupied windows beside what the model expects, at about one meeting to each."""
        windows = np.maximum(np.round(self.counts / self.pairs), 1)
        window, cells = self.length / windows, self.pairs * windows
        load = self.counts / cells
        # The model throws the meetings into the cells at random, as balls into bins.
        table = {
            "window": window,
            "cells": cells,
            "seen": self._occupied(window * (1 + time_grid.TOLERANCE)),
            "expected": cells * (1 - (1 - 1 / cells) ** self.counts),
            "variance": cells * np.exp(-load) * (1 - (1 + load) * np.exp(-load)),
        }
        return pd.DataFrame(table, self.labels)


def _misfit(trace: Trace, route: Route) -> str | None:
    """The figures that show bursts, quiet hours, unequal pairs or a timetable, if any do."""
    table = _Meetings(trace, route.source).occupancy()
    if route.dest != route.source:
        with_dest = _Meetings(trace, route.dest).occupancy()
        table = pd.concat([table, with_dest.drop(with_dest.index[route.source])])
    # Many small classes can show together what none shows alone.
    tested = pd.concat([table, table.sum().to_frame().T])
    gap = (tested["seen"] - tested["expected"]).abs().to_numpy()
    deviations = gap / np.sqrt(tested["variance"].to_numpy() + 1)
    plain = (gap > _PLAIN_SHARE * tested["expected"].to_numpy()) & (deviations > _PLAIN_DEVIATIONS)
    if not plain.any():
        return None
    worst = table.iloc[np.argmax((deviations * (plain if plain[:-1].any() else 1))[:-1])]
    return (
        f"a pair of {worst.name} meets in {worst['seen'] / worst['cells']:.1%} of windows of "
        f"{worst['window']:.6g}, where exponential meetings at the same rate would fill "
        f"{worst['expected'] / worst['cells']:.1%}"
    )
