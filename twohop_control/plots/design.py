"""The figure of a design."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from twohop_control._base import time_grid
from twohop_control.plots.axes import LIMIT_STYLE, class_key, panels, plot_classes

if TYPE_CHECKING:
    from twohop_control.design.base import Design


def plot_design(
    design: "Design", timepts: Any, initial_state: Any, ax: Any, unit: str
) -> list[Axes]:
    """Copies, control and the delivery bound, with the limits."""
    net, times, finite = design.network, design._times(timepts), math.isfinite(design.horizon)
    if timepts is None:  # the path bends between samples
        times = np.union1d(times, np.linspace(0, times[-1], time_grid.SMOOTH_POINTS))
    signals, layout = design.trajectory(times, initial_state), design._layout
    copies, control = signals.y[layout.x], signals.y[layout.size :][: layout.count]
    ceiling = design._limits.slope(design._cells)[:, design._cells.index(times)] * copies
    axes = panels(ax, 3 if finite else 2)

    plot_classes(axes[0], times, copies, net.names)
    # N is drawn only where it is near, or it would flatten the curves.
    near = net.nodes[net.nodes < 1.5 * copies.max()]
    axes[0].axhline(0, label="0 ≤ X ≤ N" if near.size else "X ≥ 0", **LIMIT_STYLE)
    for nodes in set(near.tolist()):
        axes[0].axhline(nodes, **LIMIT_STYLE)
    axes[0].set_ylabel("copies X [relays]")
    class_key(axes[0], net.names)

    if design.dt and times[-1] == design.horizon:  # the u at the horizon is never applied
        control = control.copy()
        control[:, -1] = control[:, max(len(times) - 2, 0)]
    style = "steps-post" if design.dt else "default"
    plot_classes(axes[1], times, control, net.names, label=None, drawstyle=style)
    plot_classes(axes[1], times, ceiling, net.names, label=None, linestyle="--", lw=0.7, alpha=0.7)
    axes[1].plot([], [], label=design._limits.rules[1], **LIMIT_STYLE)
    axes[1].set_ylabel(f"control u [copies/{unit}]")
    axes[1].legend(fontsize="small")

    if finite:
        axes[2].plot(times, signals.y[-1], color="black")
        axes[2].set_ylabel("delivery bound D")
    axes[-1].set_xlabel(f"time [{unit}]")
    return axes
