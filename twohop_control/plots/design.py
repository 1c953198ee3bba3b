"""The figure of a design."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from twohop_control._base import Array
from twohop_control._base.response import class_colors, literal
from twohop_control.plots.axes import (
    LIMIT_STYLE,
    class_key,
    legend,
    panels,
    plot_classes,
    with_unit,
)

_PLAN = "plan"  # marks the lines of copies, so that a later design can count them


class DesignCurves(NamedTuple):
    """What the figure of a design shows. The signals are ``[class, time]``."""

    times: Array
    names: Sequence[str]
    nodes: Array
    copies: Array
    control: Array
    held: bool  # whether u is constant between samples
    ceiling: Array  # the largest u that the limits allow
    ceiling_label: str
    crosses: Sequence[tuple[bool, float, float]]  # each broken limit: is it on u; time; value
    delivery: dict[str, Array]  # by name: the bound, and perhaps the true delivery and a target


def plot_design(curves: DesignCurves, ax: Any, unit: str | None, label: str | None) -> list[Axes]:
    """Draw copies, control and delivery, with the limits and where they are broken."""
    times, suffix = curves.times, f", {label}" if label else ""
    axes = panels(ax, 3 if curves.delivery else 2)
    earlier = sum(line.get_gid() == _PLAN for line in axes[0].lines)
    names = [name + suffix for name in curves.names]

    plot_classes(axes[0], times, curves.copies, names, earlier, gid=_PLAN)
    # N is drawn only where it is near, or it would flatten the curves.
    near = curves.nodes[curves.nodes < 1.5 * curves.copies.max()]
    axes[0].axhline(0, label=_once(axes[0], "0 ≤ X ≤ N" if near.size else "X ≥ 0"), **LIMIT_STYLE)
    for nodes, color in zip(curves.nodes.tolist(), class_colors(len(names), earlier), strict=True):
        if nodes in near:  # in its class's colour, since another class may pass it
            axes[0].axhline(nodes, **LIMIT_STYLE | {"color": color})
    axes[0].set_ylabel("copies X [relays]")

    style = "steps-post" if curves.held else "default"
    plot_classes(axes[1], times, curves.control, names, earlier, label=None, drawstyle=style)
    faint = {"label": None, "ls": "--", "lw": 0.7, "alpha": 0.7}
    plot_classes(axes[1], times, curves.ceiling, names, earlier, **faint)
    axes[1].plot([], [], label=_once(axes[1], curves.ceiling_label), **LIMIT_STYLE)
    axes[1].set_ylabel(with_unit("control u", unit, per="copies"))

    for on_control, time, value in curves.crosses:
        if times[0] <= time <= times[-1]:
            one = axes[on_control]
            one.plot(time, value, "kx", mew=2, label=_once(one, "limit broken"))
    class_key(axes[0], curves.names)
    legend(axes[1])

    if curves.delivery:
        color = class_colors(1, earlier)[0] if earlier else "black"
        for (name, values), line in zip(curves.delivery.items(), ("--", "-", ":"), strict=False):
            axes[2].plot(times, values, line, color=color, label=literal(name + suffix))
        axes[2].set_ylabel("delivery probability")
        legend(axes[2])
    axes[-1].set_xlabel(with_unit("time", unit))
    return axes


def _once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label
