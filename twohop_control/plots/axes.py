"""What all figures share: axes, labels and the look of classes."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from twohop_control._base import Array
from twohop_control._base.response import MOST_IN_LEGEND, class_colors, literal

LIMIT_STYLE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 0.9}


def with_unit(quantity: str, unit: str | None, per: str = "") -> str:
    """An axis label. It names a unit of time only if the user gave one; a rate is ``per`` that."""
    if not unit:
        return quantity
    return f"{quantity} [{per}/{unit}]" if per else f"{quantity} [{unit}]"


def panels(ax: Any, count: int) -> list[Axes]:
    """The caller's ``count`` axes, or new ones stacked on a shared x axis."""
    if ax is None:
        size = (8.0, 1.8 + 2.1 * count)
        _, ax = plt.subplots(count, sharex=True, figsize=size, layout="constrained")
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(f"ax must hold {count} matplotlib axes, got {ax!r}")
    for one in axes:
        one.grid(alpha=0.25)
    return axes


def legend(ax: Axes, *entries: Any, above: bool = False, **options: Any) -> None:
    """Put the legend to the right of the axes, or ``above`` them, where it covers no curve.

    ``entries`` and ``options`` go to `Axes.legend`. Axes with nothing labelled get no legend.
    """
    handles = entries[0] if entries else options.get("handles") or ax.get_legend_handles_labels()[0]
    if not (count := len(handles)):
        return
    beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": 1 + (count - 1) // 10}
    over = {"loc": "lower left", "bbox_to_anchor": (0, 1.01), "ncols": 2}
    look = {"fontsize": "small", "frameon": False, "borderaxespad": 0}
    ax.legend(*entries, **look | (over if above else beside) | options)
    # Without a layout engine, a legend outside the axes would be cut off.
    if ax.figure.figure.get_layout_engine() is None and ax.get_subplotspec() is not None:
        ax.figure.figure.set_layout_engine("tight")


def class_lines(
    ax: Axes, times: Array, values: Array, names: Sequence[str], earlier: Any = 0, **style: Any
) -> None:
    """One line for each class of ``values[class, time]``, labelled if there are few.

    The colours follow those of ``earlier`` classes on the same axes.
    """
    few = len(names) <= MOST_IN_LEGEND
    for row, name, color in zip(values, names, class_colors(len(names), earlier), strict=True):
        label = literal(name) if few else None
        ax.plot(times, row, **{"color": color, "label": label, "lw": 1.5 if few else 0.8} | style)


def class_key(ax: Axes, names: Sequence[str]) -> None:
    """Say which line is which class: a legend for a few, a colour bar for many."""
    legend(ax, above=len(names) > MOST_IN_LEGEND)  # the colour bar takes the right side
    if len(names) > MOST_IN_LEGEND and not ax.child_axes:
        shades = ScalarMappable(Normalize(0, len(names) - 1), "viridis")
        bar = ax.figure.colorbar(shades, cax=ax.inset_axes((1.02, 0, 0.025, 1)))
        ticks = np.linspace(0, len(names) - 1, 5).round().astype(int).tolist()
        bar.set_ticks(ticks, labels=[literal(names[i]) for i in ticks], fontsize="small")
