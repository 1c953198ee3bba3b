"""Figures of policies and of what they achieve."""

from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from twohop_control._base import Array, Indices
from twohop_control._base.response import literal
from twohop_control.plots.axes import LIMIT_STYLE, class_key, class_lines, legend, panels, with_unit

_MOST_ON_LINEAR_AXIS = 30  # times the typical expiry rate
_MOST_RUNS_BY_CLASS = 4  # classes; with more, a single run is drawn as its total
# Results on the same axes differ by these, while each class keeps its colour.
_LINE_STYLES = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)), ":")
_EXACT_COLORS = ("black", "C4", "C5", "C8", "C7")
_SAMPLED_COLORS = ("C3", "C9", "C6", "C8", "C5")


def plot_policy(
    edges: Array,
    forward_probability: Array,
    expiry_rate: Array,
    names: Sequence[str],
    ax: Any,
    time_unit: str | None,
    label: str | None,
) -> list[Axes]:
    """The forwarding probability above the expiry rate."""
    forward, expiry = axes = panels(ax, 2)
    style = {"drawstyle": "steps-post", "ls": _LINE_STYLES[_turn(forward, "policy")]}
    labels = [_named(name, label) for name in names]
    for one, values in ((forward, forward_probability), (expiry, expiry_rate)):
        class_lines(one, edges, np.column_stack([values, values[:, -1]]), labels, **style)
    forward.lines[-1].set_gid("policy")
    forward.set(ylabel="forwarding probability", ylim=(-0.05, 1.05))
    expiry.set_ylabel(with_unit("expiry rate", time_unit, per="1"))
    expiry.set_xlabel(with_unit("time", time_unit))
    rates = expiry_rate[expiry_rate > 0]
    # Rates that flush a class at once would flatten all the others.
    if rates.size and rates.max() > _MOST_ON_LINEAR_AXIS * (typical := np.quantile(rates, 0.1)):
        linear_below = 10 ** np.floor(np.log10(max(typical, 1e-8 * rates.max())))
        expiry.set_yscale("symlog", linthresh=linear_below)
        expiry.set_ylim(-0.3 * linear_below, 3 * rates.max())
    class_key(forward, names)
    return axes


def plot_curves(
    response: ct.TimeResponseData,
    names: Sequence[str],
    ax: Any,
    time_unit: str | None,
    label: str | None,
    occupancy: Array | None,
) -> list[Axes]:
    """The delivery and its bound, above the mean copies. The response's title names the curve."""
    if occupancy is not None:
        ax = _with_occupancy(ax, occupancy, label)
    axes, delivery, copies = _delivery_and_copies(ax, time_unit)
    times, x, turn = response.t, response.y[: len(names)], _turn(delivery, "exact")
    style: dict[str, Any] = {"color": _EXACT_COLORS[turn], "lw": 1.2}
    bound = LIMIT_STYLE | ({"color": style["color"]} if turn else {})
    rates = ", at the counted rates" if response.title == "replay" else ""
    bound["label"] = literal(_named(f"paper's bound{rates}", label))
    delivery.plot(times, _output(response, "delivery_bound"), **bound)
    exact = literal(_named(response.title, label))
    delivery.plot(times, _output(response, "delivery"), label=exact, gid="exact", **style)
    legend(delivery)
    if copies:
        class_lines(copies, times, x, [_named(n, label) for n in names], ls=_LINE_STYLES[turn])
        if len(names) > 1:
            total = literal(_named("total", label))
            copies.plot(times, x.sum(axis=0), label=total, ls=_LINE_STYLES[turn], **style)
        class_key(copies, names)
    return axes


def plot_sampled(
    response: ct.TimeResponseData,
    names: Sequence[str],
    runs: Sequence[tuple[Array, Indices, Indices]],
    ax: Any,
    time_unit: str | None,
    label: str | None,
) -> list[Axes]:
    """The band around the sampled delivery, and the mean copies among those of single ``runs``."""
    axes, delivery, copies = _delivery_and_copies(ax, time_unit)
    times, x, turn = response.t, response.y[: len(names)], _turn(delivery, "sampled")
    color, name = _SAMPLED_COLORS[turn], literal(label or "Monte Carlo")
    band = _output(response, "delivery_low"), _output(response, "delivery_high")
    # The edge shows a band that is thinner than a line.
    style: dict[str, Any] = {"fc": to_rgba(color, 0.3), "ec": color, "lw": 0.9, "zorder": 3}
    delivery.fill_between(times, *band, label=f"{name}, 95% band", gid="sampled", **style)
    legend(delivery)
    if not copies:
        return axes

    over_another, by_class = bool(copies.lines), len(names) <= _MOST_RUNS_BY_CLASS and not turn
    style = {"ls": _LINE_STYLES[-1 - turn]} if over_another else {}
    if over_another and not label:
        style["label"] = None
    class_lines(copies, times, x, [_named(n, label) for n in names], **style)
    if len(axes) == 2 or not by_class:  # a design's axes are scaled to single classes
        if over_another or len(names) > 1:
            copies.plot(times, x.sum(axis=0), ":", color=color, label=f"total, {name}")
    elif over_another and not label:
        copies.plot([], [], ":", color="0.35", label=f"mean, {name}")
    style = {"label": None, "drawstyle": "steps-post", "lw": 0.7, "alpha": 0.3, "zorder": 1}
    for when, relay_class, change in runs:
        steps = change * np.eye(len(names))[:, relay_class] if by_class else change[None]
        held = np.pad(steps, ((0, 0), (1, 1))).cumsum(axis=1)
        when = np.concatenate([[0], when, times[-1:]])
        if by_class:
            class_lines(copies, when, held, names, **style)
        else:
            copies.plot(when, held[0], color=color, **style)
    if not turn:
        style |= {"label": "single runs", "color": "0.2" if by_class else color}
        copies.plot([], [], **style)
    class_key(copies, names)
    return axes


def _with_occupancy(ax: Any, occupancy: Array, label: str | None) -> Any:
    """Draw the nodes from the fullest down, if ``ax`` has a third axes for that or is None."""
    if ax is None:
        _, ax = plt.subplots(3, figsize=(8, 8.1), layout="constrained")
        ax[1].sharex(ax[0])
    if np.size(ax) == 3 and not (own := panels(ax, 3)[2]).lines:
        color, levels = _EXACT_COLORS[len(own.patches) % len(_EXACT_COLORS)], np.sort(occupancy)
        own.stairs(levels[::-1], color=color, lw=1.2, label=label and literal(label))
        own.set(gid="occupancy", xlabel="nodes, the fullest first", ylabel="most copies held")
        own.locator_params(integer=True)
        legend(own)
    return ax


def _delivery_and_copies(ax: Any, time_unit: str | None) -> tuple[list[Axes], Axes, Axes | None]:
    """All the axes, that of delivery, and that of copies. Three may be those of a design's plot."""
    axes = panels(ax, np.size(ax) if ax is not None and np.size(ax) in (1, 3) else 2)
    timed = [one for one in axes if one.get_gid() != "occupancy"]
    first, last = timed[0], timed[-1]
    delivery, copies = {1: (first, None), 2: (first, last), 3: (last, first)}[len(timed)]
    delivery.set_ylabel("delivery probability")
    if copies and not copies.get_ylabel():
        copies.set_ylabel("copies")
    if not last.get_xlabel():
        last.set_xlabel(with_unit("time", time_unit))
    return axes, delivery, copies


def _turn(ax: Axes, kind: str) -> int:
    """Which style the next result of this ``kind`` takes: each marks one artist with it."""
    return sum(artist.get_gid() == kind for artist in ax.get_children()) % len(_LINE_STYLES)


def _named(text: str, label: str | None) -> str:
    return f"{text}, {label}" if label else text


def _output(response: ct.TimeResponseData, name: str) -> Array:
    return response.y[response.output_labels.index(name)]


def plot_ages(
    ages: Array, chances: Array, mean_age: float, ax: Any, time_unit: str | None, label: str
) -> Axes:
    """Draw the chance that each of the ``ages`` is exceeded, and mark the mean age."""
    (ax,) = panels(ax, 1)
    name = literal(f"{label}: mean age {mean_age:.4g} {time_unit or ''}".rstrip())
    (line,) = ax.plot(ages, chances, label=name)
    ax.plot(mean_age, np.interp(mean_age, ages, chances), "o", color=line.get_color())
    ax.set_xlabel(with_unit("age", time_unit))
    ax.set(ylabel="chance of an older version", ylim=(-0.02, 1.02))
    legend(ax, above=True, ncols=1)
    return ax
