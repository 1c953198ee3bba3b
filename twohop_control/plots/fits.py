"""Figures of policies that are fitted or tuned to a delivery, and of forecasts of delivery."""

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from twohop_control._base.response import literal
from twohop_control.plots.axes import LIMIT_STYLE, legend, panels, with_unit

_MOST_DOTS = 200
_LINES: dict[str, dict[str, Any]] = {
    "replayed": {"label": "outcome: replay of the rest", "color": "black", "marker": "o", "lw": 2},
    "from_counts": {"label": "model, from meeting counts", "marker": "^", "ls": "--"},
    "from_windows": {"label": "model, from windows", "marker": "s", "ls": "-."},
    "from_replay": {"label": "replay of the first part", "marker": "d", "ls": ":"},
    "from_horizon": {"label": "model, matched at the horizon", "marker": "x", "ls": "", "ms": 10},
}


def plot_tuning(
    table: pd.DataFrame, target: float, ax: Any, time_unit: str | None, label: str | None
) -> list[Axes]:
    """A tuner's delivery above its budget."""
    delivery, budget = axes = panels(ax, 2)
    suffix = literal(f", {label}") if label else ""
    axis = table.index.name
    each, dots = f"each {axis}{suffix}", table["delivery"]
    if axis == "start":  # Unix times would differ only in their last digits
        table = table.set_axis(table.index - table.index[0])
        axis = with_unit("time since the first start", time_unit)
        # A start may have few messages, whose share alone says little.
        size = math.ceil(len(table) / _MOST_DOTS)
        dots = table["delivery"].rolling(size).mean().iloc[size - 1 :: size]
        each = each if size == 1 else f"every {size} starts{suffix}"
    if not delivery.lines:
        delivery.axhline(target, label="target", **LIMIT_STYLE)
    (line,) = budget.plot(table["budget"], drawstyle="steps-post")
    color, so_far = line.get_color(), table["delivery"].expanding().mean()
    delivery.plot(dots, ".", ms=3, color=color, alpha=0.35, label=each)
    delivery.plot(so_far, color=color, label=f"mean so far{suffix}")
    delivery.set_ylabel("delivery")
    legend(delivery)
    if table["clamped"].any():
        budget.plot(table["budget"][table["clamped"]], "kx", ms=4, label=f"at the clamp{suffix}")
        legend(budget)
    budget.set(xlabel=axis, ylabel="budget of exposure", yscale="log")
    budget.yaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())  # 3, not 3×10⁰
    return axes


def plot_families(
    curves: pd.DataFrame, fitted: pd.Series, target: float, ax: Any, time_unit: str | None
) -> Axes:
    """Delivery against cost as each family's knob turns, with its ``fitted`` cost at the target."""
    (axes,) = panels(ax, 1)
    cost = str(fitted.name)
    axes.axhline(target, label="target", **LIMIT_STYLE)
    for (family, curve), marker in zip(curves.groupby("family", sort=False), "os^", strict=False):
        (line,) = axes.plot(curve[cost], curve["delivery"], marker=".", label=family)
        chosen = curve[curve[cost] == fitted[family]][:1]
        axes.plot(chosen[cost], chosen["delivery"], marker, color=line.get_color(), ms=8)
    unit = time_unit if cost == "copy_time" else None
    axes.set(xlabel=with_unit(cost.replace("_", " "), unit), ylabel="delivery")
    if (curves[cost] > 0).all():
        axes.set_xscale("log")
    legend(axes)
    return axes


def plot_backtest(table: pd.DataFrame, ax: Any, time_unit: str | None) -> Axes:
    """Each column of a backtest's table against the horizon."""
    (axes,) = panels(ax, 1)
    for column, style in _LINES.items():
        axes.plot(table.index, table[column], **style)
    axes.set_xlabel(with_unit("horizon", time_unit))
    axes.set(ylabel="delivery probability", ylim=(-0.02, 1.02))
    legend(axes, above=True)
    return axes
