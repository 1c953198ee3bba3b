"""The figure of a design."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from twohop_control._base import Array
from twohop_control._base.response import Response, class_colors, literal
from twohop_control.plots.axes import LIMIT_STYLE, class_key, class_lines, legend, panels, with_unit

_PLAN = "plan"  # marks the lines of copies, so that a later design can count them


def plot_design(
    path: Response,
    nodes: Array,
    slope: Array,
    control_rule: str,
    violations: Sequence[Any],
    delivery: dict[str, Array],
    ax: Any,
    unit: str | None,
    label: str | None,
) -> list[Axes]:
    """Draw copies, control and the named curves of ``delivery``, with the limits.

    The ``control_rule`` is u ≤ ``slope`` · X. Each of the ``violations`` gets a cross.
    """
    times, suffix = path.t, f", {label}" if label else ""
    copies, control = path.y[: len(nodes)], path.y[path.nstates :][: len(nodes)]
    axes = panels(ax, 3 if delivery else 2)
    earlier = sum(line.get_gid() == _PLAN for line in axes[0].lines)
    names = [name + suffix for name in path.classes]

    class_lines(axes[0], times, copies, names, earlier, gid=_PLAN)
    # N is drawn only where it is near, or it would flatten the curves.
    near = nodes[nodes < 1.5 * copies.max()]
    axes[0].axhline(0, label=_once(axes[0], "0 ≤ X ≤ N" if near.size else "X ≥ 0"), **LIMIT_STYLE)
    for level, color in zip(nodes.tolist(), class_colors(len(names), earlier), strict=True):
        if level in near:  # in its class's colour, since another class may pass it
            axes[0].axhline(level, **LIMIT_STYLE | {"color": color})
    axes[0].set_ylabel("copies X [relays]")

    style = "steps-post" if path.held else "default"
    class_lines(axes[1], times, control, names, earlier, label=None, drawstyle=style)
    faint = {"label": None, "ls": "--", "lw": 0.7, "alpha": 0.7}
    class_lines(axes[1], times, slope * copies, names, earlier, **faint)
    axes[1].plot([], [], label=_once(axes[1], control_rule), **LIMIT_STYLE)
    axes[1].set_ylabel(with_unit("control u", unit, per="copies"))

    for worst in violations:
        if times[0] <= worst.time <= times[-1]:
            one = axes[worst.limit == control_rule]
            one.plot(worst.time, worst.value, "kx", mew=2, label=_once(one, "limit broken"))
    class_key(axes[0], path.classes)
    legend(axes[1])

    if delivery:
        color = class_colors(1, earlier)[0] if earlier else "black"
        for (name, values), line in zip(delivery.items(), ("--", "-", ":"), strict=False):
            axes[2].plot(times, values, line, color=color, label=literal(name + suffix))
        axes[2].set_ylabel("delivery probability")
        legend(axes[2])
    axes[-1].set_xlabel(with_unit("time", unit))
    return axes


def _once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label
