"""Forecasts of delivery beside the outcome."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from twohop_control.plots.axes import legend, panels, with_unit

_LINES: dict[str, dict[str, Any]] = {
    "replayed": {"label": "outcome: replay of the rest", "color": "black", "marker": "o", "lw": 2},
    "from_counts": {"label": "model, from meeting counts", "marker": "^", "ls": "--"},
    "from_windows": {"label": "model, from windows", "marker": "s", "ls": "-."},
    "from_replay": {"label": "replay of the first part", "marker": "d", "ls": ":"},
    "from_horizon": {"label": "model, matched at the horizon", "marker": "x", "ls": "", "ms": 10},
}


def plot_backtest(table: pd.DataFrame, ax: Any, time_unit: str | None) -> Axes:
    """Each column of a backtest's table against the horizon."""
    (axes,) = panels(ax, 1)
    for column, style in _LINES.items():
        axes.plot(table.index, table[column], **style)
    axes.set(
        xlabel=with_unit("horizon", time_unit), ylabel="delivery probability", ylim=(-0.02, 1.02)
    )
    legend(axes, above=True)
    return axes
