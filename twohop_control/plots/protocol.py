"""Figures of policies and of what they achieve."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from twohop_control._base import Array
from twohop_control.plots.axes import LIMIT_STYLE, class_key, panels, plot_classes

if TYPE_CHECKING:
    from twohop_control.protocol.policy import Policy

_SAMPLED_COLOR = "C3"
_MOST_ON_LINEAR_AXIS = 30  # times the typical expiry rate


def plot_policy(policy: "Policy", ax: Any, time_unit: str) -> list[Axes]:
    """The forwarding probability above the expiry rate."""
    forward, expiry = axes = panels(ax, 2)
    for one, values in ((forward, policy.forward_probability), (expiry, policy.expiry_rate)):
        to_horizon = np.column_stack([values, values[:, -1]])
        plot_classes(one, policy.times, to_horizon, policy.names, drawstyle="steps-post")
    forward.set(ylabel="forwarding probability", ylim=(-0.05, 1.05))
    expiry.set(ylabel=f"expiry rate [1/{time_unit}]", xlabel=f"time [{time_unit}]")
    rates = policy.expiry_rate[policy.expiry_rate > 0]
    # Rates that flush a class at once would flatten all the others.
    if rates.size and rates.max() > _MOST_ON_LINEAR_AXIS * (typical := np.quantile(rates, 0.1)):
        linear_below = 10 ** np.floor(np.log10(max(typical, 1e-8 * rates.max())))
        expiry.set_yscale("symlog", linthresh=linear_below)
        expiry.set_ylim(-0.3 * linear_below, 3 * rates.max())
    class_key(forward, policy.names)
    return axes


def plot_exact(
    response: ct.TimeResponseData, names: Sequence[str], ax: Any, time_unit: str
) -> list[Axes]:
    """The exact delivery and its bound, above the expected copies."""
    delivery, *rest = axes = _delivery_and_copies(ax, time_unit)
    times, copies = response.t, response.y[: len(names)]
    delivery.plot(times, _output(response, "delivery_bound"), label="paper's bound", **LIMIT_STYLE)
    delivery.plot(times, _output(response, "delivery"), color="black", lw=1.2, label="exact")
    delivery.legend(fontsize="small")
    for one in rest:
        plot_classes(one, times, copies, names)
        if len(names) > 1:
            one.plot(times, copies.sum(axis=0), color="black", lw=1.2, label="total")
        class_key(one, names)
    return axes


def plot_sampled(
    response: ct.TimeResponseData, names: Sequence[str], ax: Any, time_unit: str
) -> list[Axes]:
    """The band around the sampled delivery, above the sampled copies."""
    delivery, *rest = axes = _delivery_and_copies(ax, time_unit)
    times, copies = response.t, response.y[: len(names)]
    band = _output(response, "delivery_low"), _output(response, "delivery_high")
    label = "Monte Carlo, 95% band"
    delivery.fill_between(times, *band, color=_SAMPLED_COLOR, alpha=0.35, lw=0.8, label=label)
    delivery.legend(fontsize="small")
    for one in rest:
        already_named = bool(one.lines)
        faint = {"label": None, "alpha": 0.5, "lw": 0.8} if already_named else {}
        plot_classes(one, times, copies, names, **faint)
        if already_named or len(names) > 1:
            total = copies.sum(axis=0)
            one.plot(times, total, ":", color=_SAMPLED_COLOR, label="total, Monte Carlo")
        if already_named:
            one.legend(fontsize="small")
        else:
            class_key(one, names)
    return axes


def _delivery_and_copies(ax: Any, time_unit: str) -> list[Axes]:
    axes = panels(ax, 1 if ax is not None and np.size(ax) == 1 else 2)
    for one, label in zip(axes, ("delivery probability", "mean copies"), strict=False):
        one.set_ylabel(label)
    axes[-1].set_xlabel(f"time [{time_unit}]")
    return axes


def _output(response: ct.TimeResponseData, name: str) -> Array:
    return response.y[response.output_labels.index(name)]
