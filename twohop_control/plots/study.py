"""The figure of a discretization study."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from twohop_control.plots.axes import LIMIT_STYLE, panels

if TYPE_CHECKING:
    from twohop_control.studies.discretization import DiscretizationStudy


def plot_study(study: "DiscretizationStudy", ax: Any, time_unit: str) -> Axes:
    """The cost gap over the step. A loop with no finite gap is a cross on the top edge."""
    (axes,) = panels(ax, 1)
    table, orders = study.table, study.order
    for (method, rows), marker in zip(table.groupby("method", sort=False), "os^Dv", strict=False):
        rows = rows.sort_values("dt")
        finite = np.isfinite(rows.cost_gap)
        label = f"{method}, order {orders[method]:.2f}" if method in orders else method
        gaps = rows.cost_gap.where(rows.cost_gap > 0, study.floor).where(finite)
        (line,) = axes.loglog(rows.dt, gaps, marker=marker, fillstyle="none", label=label)
        lost = rows.dt[~finite]
        top, color = axes.get_xaxis_transform(), line.get_color()
        axes.plot(lost, np.ones(len(lost)), "x", color=color, transform=top, clip_on=False)
    if not np.isfinite(table.cost_gap).all():
        axes.plot([], [], "x", color="black", label="unstable or ill-posed")
    if not table.cost_gap.min() > 100 * study.floor:
        axes.axhline(study.floor, label="floor of rounding", **LIMIT_STYLE)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], study.floor / 5))
    if len(steps := table.dt.unique()) <= 8:
        axes.set_xticks(steps, labels=[f"{step:.3g}" for step in steps])
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.set(xlabel=f"step dt [{time_unit}]", ylabel="cost gap, relative to the continuous optimum")
    axes.legend(fontsize="small")
    return axes
