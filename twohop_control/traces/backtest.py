"""Forecasts from the first part of a trace, beside what the rest of it delivers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twohop_control._base import Array, Immutable, checks, sizes, time_grid, warn
from twohop_control.protocol.search.cheapest import most_delivery
from twohop_control.traces.fit import FullWindowsError, fitted, matched, plain_playback
from twohop_control.traces.route import Route, route_in
from twohop_control.traces.trace import Trace

_COLUMNS = ("replayed", "from_counts", "from_windows", "from_replay", "from_horizon")


class Backtest(Immutable):
    """Forecasts of delivery beside the outcome, as `backtest` returns them.

    Examples
    --------
    >>> trace = th.random_trace(th.Network(7, 0.03, 0.03), 2000, seed=0)
    >>> list(th.backtest(trace, "source", "dest", [10, 20]).table)
    ['replayed', 'from_counts', 'from_windows', 'from_replay', 'from_horizon']
    """

    _horizons: Array
    _delivery: Array

    @property
    def table(self) -> pd.DataFrame:
        """A new table of delivery probabilities, indexed by ``horizon``.

        ``replayed`` is the outcome on the second part of the trace. The other columns are the
        forecasts from the first part.
        """
        index = pd.Index(self._horizons, name="horizon", copy=True)
        return pd.DataFrame(self._delivery, index, list(_COLUMNS), copy=True)

    def plot(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw the forecasts and the outcome against the horizon.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on.
        time_unit : str, optional
            The unit of time, for the label.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> trace = th.random_trace(th.Network(7, 0.03, 0.03), 2000, seed=0)
        >>> ax = th.backtest(trace, "source", "dest", [10, 20]).plot()
        """
        from twohop_control.plots.fits import plot_backtest

        return plot_backtest(self.table, ax, time_unit)

    def __repr__(self) -> str:
        forecasts = self.table
        errors = forecasts.sub(forecasts.pop("replayed"), axis=0).abs().max().dropna()
        listed = ", ".join(f"{name}={error:.3f}" for name, error in errors.items())
        return f"<Backtest: horizons={len(self._horizons)}, largest error {listed}>"


def backtest(
    trace: Trace, source: str, dest: str, horizons: ArrayLike, *, split: float = 0.5
) -> Backtest:
    """Forecast delivery from the first part of a trace, and compare with a replay of the rest.

    A backtest shows how far the model can be trusted on this trace. The policy gives a copy to
    every relay that the source meets, and never drops a copy. Each horizon has four forecasts:
    the model with the rates that `fit_network` counts, the model with the rates from
    ``window=horizon``, a `replay` of the first part, and the model from ``horizon=horizon``, which
    agrees with that replay.

    Parameters
    ----------
    trace : Trace
        The recorded meetings.
    source, dest : str
        The classes of the source and the destination, which may be the same.
    horizons : array_like
        The deadlines, in increasing order. Each must fit in both parts of the trace.
    split : float
        The share of the trace's time that the forecasts are made from.

    Returns
    -------
    Backtest
        With ``table`` and ``plot``.

    Warns
    -----
    UserWarning
        If every window holds a meeting at some horizon. ``from_windows`` is then NaN there.

    Examples
    --------
    >>> trace = th.random_trace(th.Network(7, 0.03, 0.03), 2000, seed=0)
    >>> th.backtest(trace, "source", "dest", [10, 20, 40])
    <Backtest: horizons=3, largest error from_counts=0.0..., from_windows=0.0..., from_replay=...>
    """
    route = route_in(trace, source, dest)
    horizons = time_grid.increasing("horizons", horizons)
    checks.require_all("horizons", horizons, horizons > 0, "be positive")
    sizes.HORIZONS.require("horizons", len(horizons), "each takes several replays, so use fewer")
    cut = trace.start + checks.probability("split", split) * (trace.end - trace.start)
    first, rest = trace.subset(end=cut), trace.subset(start=cut)
    for part, name in ((first, "before"), (rest, "after")):
        if horizons[-1] > (length := part.end - part.start) * (1 + time_grid.TOLERANCE):
            remedy = "" if split == 0.5 else ", or a split nearer to 0.5"
            raise ValueError(
                f"horizons holds {horizons[-1]:g}, but the part of the trace {name} the split "
                f"lasts only {length:g}; use shorter horizons{remedy}"
            )
    delivery = np.array([_deliveries(first, rest, route, horizon) for horizon in horizons])
    if len(full := horizons[np.isnan(delivery).any(axis=1)]):
        warn(
            f"from_windows is NaN at {len(full)} of the horizons, the first {full[0]:g}: every "
            "pair of some two classes meets in every window of that length, so the windows give no "
            "rate. Use shorter horizons, or rely on from_replay"
        )
    return Backtest(_horizons=horizons, _delivery=delivery)


def _deliveries(first: Trace, rest: Trace, route: Route, horizon: float) -> list[float]:
    """One row of the table."""
    past, future = (plain_playback(part, route, horizon) for part in (first, rest))
    try:
        from_windows = most_delivery(fitted(first, route, horizon), horizon)
    except FullWindowsError:
        from_windows = np.nan
    from_counts = most_delivery(fitted(first, route), horizon)
    from_horizon = most_delivery(matched(past), horizon)
    return [future.best_delivery(1), from_counts, from_windows, past.best_delivery(1), from_horizon]
