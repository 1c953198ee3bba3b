"""A schedule against the time at which a message begins."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from twohop_control.plots.axes import LIMIT_STYLE, legend, panels, with_unit


def plot_schedule(table: pd.DataFrame, ax: Any, time_unit: str | None) -> list[Axes]:
    """A panel for the budget, the delivery beside its target, and each of the two costs."""
    axes, edges = panels(ax, 4), [*table.index, table.end.iloc[-1]]
    for one, name in zip(axes, ("budget", "delivery", "copy_time", "transmissions"), strict=True):
        one.stairs(table[name], edges, baseline=None, lw=1.5, label="simulated")
        label = with_unit("copy time", time_unit) if name == "copy_time" else name
        one.set(ylabel=label, xlim=(0, edges[-1]), ylim=(0, 1.1 * table[name].max() or 1))
    axes[1].stairs(table.target, edges, baseline=None, label="target", **LIMIT_STYLE)
    shown = table[["delivery", "target"]]
    axes[1].set_ylim(shown.min(axis=None) - 0.03, shown.max(axis=None) + 0.03)
    legend(axes[1], above=True)
    axes[-1].set_xticks(edges[:: 1 + len(table) // 9])
    axes[-1].set_xlabel(with_unit("time at which the message begins", time_unit))
    return axes
