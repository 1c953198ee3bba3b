"""The figure of the age of a file that keeps changing."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twohop_control._base import Array
from twohop_control._base.response import literal
from twohop_control.plots.axes import legend, panels, with_unit


def plot_ages(
    ages: Array, chances: Array, mean_age: float, ax: Any, time_unit: str | None, label: str
) -> Axes:
    """Draw the chance that each of the ``ages`` is exceeded, and mark the mean age."""
    (ax,) = panels(ax, 1)
    name = literal(f"{label}: mean age {mean_age:.4g} {time_unit or ''}".rstrip())
    (line,) = ax.plot(ages, chances, label=name)
    ax.plot(mean_age, np.interp(mean_age, ages, chances), "o", color=line.get_color())
    ax.set(
        xlabel=with_unit("age", time_unit), ylabel="chance of an older version", ylim=(-0.02, 1.02)
    )
    legend(ax, above=True, ncols=1)
    return ax
