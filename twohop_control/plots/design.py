"""The figure of a design."""

import math
from typing import TYPE_CHECKING, Any

import control as ct
from matplotlib.axes import Axes

from twohop_control._base import Array
from twohop_control.plots.axes import LIMIT_STYLE, class_key, panels, plot_classes

if TYPE_CHECKING:
    from twohop_control.design.base import Design


def plot_design(
    design: "Design", signals: ct.TimeResponseData, ceiling: Array, rule: str, ax: Any, unit: str
) -> list[Axes]:
    """Copies, control and the delivery bound; ``ceiling`` is the largest u that ``rule`` allows."""
    net, times, finite = design.network, signals.time, math.isfinite(design.horizon)
    count, axes = len(net.nodes), panels(ax, 3 if finite else 2)
    copies, control = signals.y[:count], signals.y[signals.nstates :][:count]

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
    axes[1].plot([], [], label=rule, **LIMIT_STYLE)
    axes[1].set_ylabel(f"control u [copies/{unit}]")
    axes[1].legend(fontsize="small")

    if finite:
        axes[2].plot(times, signals.y[-1], color="black")
        axes[2].set_ylabel("delivery bound D")
    axes[-1].set_xlabel(f"time [{unit}]")
    return axes
