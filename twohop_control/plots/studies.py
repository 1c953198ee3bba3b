"""The figures of a discretization study, and those of the paper, which need no display."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twohop_control._base import Array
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


def boundary_figure(delays: Array, boundaries: Mapping[Any, tuple[Array, Array]]) -> Figure:
    """Draw, for each shape of λ, the least c4/c3 with R ⪰ 0 and the paper's bound on it."""
    figure = Figure(figsize=(8.5, 4.2), layout="constrained")
    ax = figure.subplots()
    for (shape, (least, bound)), color in zip(boundaries.items(), ("C0", "C1"), strict=True):
        ax.plot(delays, least, color=color, alpha=0.6, lw=2.5, label=f"boundary, λ ∝ {shape}")
        ax.plot(delays, bound, "--", color=color, label=f"the paper's bound, λ ∝ {shape}")
    ax.set(xlabel="c1 / c3", ylabel="least c4 / c3", title="Where R is semi-definite, for ‖λ‖ = 1")
    ax.grid(alpha=0.25)
    legend(ax)
    return figure


def side_by_side(plots: Mapping[str, Callable[..., Any]]) -> Figure:
    """Let each of the ``plots`` draw on a column of three axes, under its title."""
    figure = Figure(figsize=(4 * len(plots) + 1, 7.5), layout="constrained")
    grid = figure.subplots(3, len(plots), sharex=True, sharey="row", squeeze=False)
    for (title, plot), column in zip(plots.items(), grid.T, strict=True):
        plot(ax=column)[0].set_title(title)
        for ax in column:
            ax.label_outer()
            ax.get_legend().remove()
    for row in grid:  # one legend serves the whole row
        lines = {line.get_label(): line for ax in row for line in ax.get_legend_handles_labels()[0]}
        legend(row[-1], handles=list(lines.values()))
    return figure
