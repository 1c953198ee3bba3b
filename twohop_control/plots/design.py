"""The figure of a design."""

import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes

from twohop_control._base import sizes, time_grid
from twohop_control._base.response import class_colors, literal
from twohop_control.plots.axes import LIMIT_STYLE, class_key, panels, plot_classes

if TYPE_CHECKING:
    from twohop_control.design.base import Design

_MOST_EVALUATED = 50  # classes; the timers of more take seconds to find
_PLAN = "plan"  # marks the lines of copies, so that a later design can count them


def plot_design(
    design: "Design", timepts: Any, initial_state: Any, ax: Any, unit: str, label: str | None
) -> list[Axes]:
    """Copies, control and delivery, with the limits and where they are broken."""
    net, times, finite = design.network, design._times(timepts), math.isfinite(design.horizon)
    if timepts is None:  # the path bends between samples
        times = np.union1d(times, np.linspace(0, times[-1], time_grid.SMOOTH_POINTS))
    signals, layout = design.trajectory(times, initial_state), design._layout
    copies, control = signals.y[layout.x], signals.y[layout.size :][: layout.count]
    axes, suffix = panels(ax, 3 if finite else 2), f", {label}" if label else ""
    earlier = sum(line.get_gid() == _PLAN for line in axes[0].lines)
    names = [name + suffix for name in net.names]

    plot_classes(axes[0], times, copies, names, earlier, gid=_PLAN)
    # N is drawn only where it is near, or it would flatten the curves.
    near = net.nodes[net.nodes < 1.5 * copies.max()]
    axes[0].axhline(0, label=_once(axes[0], "0 ≤ X ≤ N" if near.size else "X ≥ 0"), **LIMIT_STYLE)
    for nodes, color in zip(net.nodes.tolist(), class_colors(layout.count, earlier), strict=True):
        if nodes in near:  # in its class's colour, since another class may pass it
            axes[0].axhline(nodes, **LIMIT_STYLE | {"color": color})
    axes[0].set_ylabel("copies X [relays]")

    if design.dt and times[-1] == design.horizon:  # the u at the horizon is never applied
        control = control.copy()
        control[:, -1] = control[:, max(len(times) - 2, 0)]
    style = "steps-post" if design.dt else "default"
    plot_classes(axes[1], times, control, names, earlier, label=None, drawstyle=style)
    ceiling = design._limits.slope(design._cells)[:, design._cells.index(times)] * copies
    plot_classes(axes[1], times, ceiling, names, earlier, label=None, ls="--", lw=0.7, alpha=0.7)
    axes[1].plot([], [], label=_once(axes[1], design._limits.rules[1]), **LIMIT_STYLE)
    axes[1].set_ylabel(f"control u [copies/{unit}]")

    checked = layout.count <= sizes.CHECKED_CLASSES
    for broken in design.check(initial_state=initial_state).violations if checked else ():
        if times[0] <= broken.time <= times[-1]:
            one = axes[broken.limit.startswith("u")]
            one.plot(broken.time, broken.value, "kx", mew=2, label=_once(one, "limit broken"))
    class_key(axes[0], net.names)
    axes[1].legend(fontsize="small")

    if finite:
        color = class_colors(1, earlier)[0] if earlier else "black"
        axes[2].plot(times, signals.y[-1], "--", color=color, label=literal(f"bound D{suffix}"))
        starts_empty = not design._state("initial_state", initial_state).any()
        if starts_empty and layout.count <= _MOST_EVALUATED and design.check("timers"):
            true = cast(Any, design)._true_delivery()
            delivery = np.interp(times, true.t, true.outputs["delivery"])
            axes[2].plot(times, delivery, color=color, label=literal(f"true, by timers{suffix}"))
        axes[2].set_ylabel("delivery probability")
        axes[2].legend(fontsize="small")
    axes[-1].set_xlabel(f"time [{unit}]")
    return axes


def _once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label
