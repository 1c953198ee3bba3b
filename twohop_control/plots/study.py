"""The figure of a discretization study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from twohop_control.plots.axes import LIMIT_STYLE, legend, panels, with_unit


def plot_study(
    table: pd.DataFrame,
    ranking: Mapping[str, float],
    floor: float,
    ax: Any,
    time_unit: str | None,
    tolerance: float | None,
) -> Axes:
    """Draw the cost gap over the step. A loop with no finite gap is a cross on the top edge.

    ``ranking`` has each method's gap at the smallest step, in the order of the legend.
    """
    (axes,) = panels(ax, 1)
    table = table.assign(cost_gap=lambda rows: rows.cost_gap.abs())
    for (method, gap), marker in zip(ranking.items(), "os^Dv<", strict=False):
        rows = table[table.method == method].sort_values("dt")
        finite = np.isfinite(rows.cost_gap)
        label = f"{method}: {gap:.2g} at dt = {table.dt.min():g}"
        gaps = rows.cost_gap.where(rows.cost_gap > 0, floor).where(finite)
        (line,) = axes.loglog(rows.dt, gaps, marker=marker, fillstyle="none", label=label)
        lost = rows.dt[~finite]
        top, color = axes.get_xaxis_transform(), line.get_color()
        loose: dict[str, Any] = {"clip_on": False, "in_layout": False}
        axes.plot(lost, np.ones(len(lost)), "x", color=color, transform=top, **loose)
    if not np.isfinite(table.cost_gap).all():
        axes.plot([], [], "x", color="black", label="unstable or ill-posed")
    if not table.cost_gap.min() > 100 * floor:
        axes.axhline(floor, label="rounding error", **LIMIT_STYLE)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], floor / 5))
    if tolerance:
        axes.axhline(tolerance, color="black", ls=":", label=f"tolerance {tolerance:g}")
    if len(steps := table.dt.unique()) <= 8:
        axes.set_xticks(steps, labels=[f"{step:.4g}" for step in steps])
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.set(xlabel=with_unit("step dt", time_unit), ylabel="cost gap, relative to the optimum")
    legend(axes, above=True)
    return axes
