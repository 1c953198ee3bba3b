"""What the commands print of a design, and the files that they write."""

import argparse
import math
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import twohop_control as th
from twohop_control._files.atomic import atomic_write

_MOST_LISTED = 10


def probability(value: float) -> str:
    """Format a probability, with enough digits to tell it from 1."""
    return f"{value:.6g}" if value < 0.99999 else f"{value:.10g}"


def field(name: str, text: str) -> str:
    """Format one named entry of a summary."""
    return textwrap.fill(text, 100, initial_indent=f"{name:15}", subsequent_indent=" " * 15)


def listed(name: str, texts: list[str]) -> Iterator[str]:
    """Format a named entry of a summary that has several lines."""
    more = [f"and {len(texts) - _MOST_LISTED} more"] if len(texts) > _MOST_LISTED else []
    for number, text in enumerate([*texts[:_MOST_LISTED], *more]):
        yield field("" if number else name, text)


def save_figure(ax: Any, path: str) -> str:
    """Write the figure of ``ax``, and say so."""
    import matplotlib.pyplot as plt

    try:
        if (suffix := Path(path).suffix.lower()) not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--plot must end in .png, .pdf or .svg, got {path!r}")
        with atomic_write(path) as file:
            ax.figure.savefig(file, format=suffix[1:], dpi=150)
    finally:
        plt.close(ax.figure)
    return f"wrote {path}"


def save_policy(policy: Any, kind: str, args: argparse.Namespace) -> str:
    """Write a policy to ``--policy``, and return a line that names the file and the ``kind``."""
    policy.save(args.policy, tick=args.tick)
    return f"wrote {args.policy}: {kind}"


def add_policy_options(add: Any, what: str) -> None:
    """Declare the options with which a command writes a policy."""
    add("--policy", metavar="FILE", help=f"write {what}: as TOML, or as C if FILE ends in .h")
    add("--tick", type=float, metavar="T", help="for a policy in C, one tick of the device's clock")
    add("--packets", type=int, metavar="K", help="how many coded packets rebuild a message")
    add("--max-copies", type=int, metavar="N", help="a cap on the copies; only leases keep a cap")


def summarize(scenario: th.Scenario, design: Any) -> Iterator[str]:
    """Yield lines that say what the design is and what it delivers."""
    net, finite = design.network, math.isfinite(design.horizon)
    kind = "constrained" if scenario.limits else "finite horizon" if finite else "infinite horizon"
    classes = f"{len(net.nodes)} classes" if len(net.nodes) > 1 else "1 class"
    yield field("design", f"{kind}, {classes}, {net.nodes.sum():g} relays")
    if finite:
        yield field("horizon", f"{design.horizon:g}")
    yield field("step", f"{design.dt:g}" if design.dt else "continuous time")
    fixed = (
        scenario.delivery or scenario.held_bound or (scenario.limits and scenario.delivery_bound)
    )
    kind_of_cost = ", with no reward for delivery" if fixed else "" if finite else " per unit time"
    yield field("cost", f"{design.cost:.6g}{kind_of_cost}")
    if scenario.delivery:
        coded = f", in {scenario.packets} packets" if scenario.packets > 1 else ""
        yield field("target", f"a true delivery of {scenario.delivery!r}{coded}, by feedback")
    elif finite:
        if not (scenario.held_bound or scenario.delivery_bound or design.weights.delay):
            yield field("target", "none, so nothing rewards delivery; set one with --delivery P")
        tuned = scenario.delivery_bound is not None and not scenario.limits
        weights = ", ".join(f"{name} = {value!r}" for name, value in vars(design.weights).items())
        yield field("tuned weights" if tuned else "weights", weights)
        held = ", held from any state" if scenario.held_bound else ""
        yield field("bound", f"D(τ) = {probability(design.delivery_bound)}{held}")
    else:
        steady = zip(net.names, design.steady_copies, net.nodes, design.steady_u, strict=True)
        told = [f"{name}: X = {x:.6g} of {n:g}, u = {u:.6g}" for name, x, n, u in steady]
        yield from listed("steady state", told)
    check = design.check()
    title = "the protocol limits" if check.limits == "timers" else "the paper's limits"
    verdict = f"{title} {'hold' if check.ok else 'are broken'}"
    if scenario.delivery and not check.ok:
        verdict += " by the plan; the feedback allows for that, and still meets the target"
    yield from listed("limits", [verdict, *map(str, check.violations)])
    if not finite:
        yield from _ages(design, has_feedback(scenario))
    elif not scenario.delivery:
        yield from _true_figures(design, ", by timers" if has_feedback(scenario) else "")
    runs = finite and has_feedback(scenario) and not (net.nodes % 1).any()
    if runs and (check.ok or scenario.delivery):
        yield field("by feedback", simulated(net, design.feedback()))


def has_feedback(scenario: th.Scenario) -> bool:
    """Whether the design is meant to be run on the source's own counts."""
    target = scenario.delivery or scenario.held_bound or scenario.mean_age
    return bool(target and scenario.dt and not scenario.limits)


def simulated(net: th.Network, policy: Any) -> str:
    """What a policy that counts its copies achieves on random meetings."""
    runs = th.monte_carlo(net, policy, runs=10_000, seed=0)
    digits = max(4, 2 - math.floor(math.log10(max(1 - runs.delivery, 1e-12))) - 1)
    cost = f"{runs.transmissions:.3g} transmissions, copy time {runs.copy_time:.4g}"
    return f"true delivery {runs.delivery:.{digits}g}, {cost}"


def _ages(design: Any, with_feedback: bool) -> Iterator[str]:
    policies = {"timers": design.policy} | ({"feedback": design.feedback} if with_feedback else {})
    told = []
    for name, policy in policies.items():
        try:
            result = th.freshness(design.network, policy(), seed=0)
        except ValueError as error:
            told.append(f"none by {name}: {error}")
        else:
            cost = f"{result.copies.sum():.3g} copies, {result.transmission_rate:.3g} transmissions"
            told.append(f"{result.mean_age:.4g} by {name}, with {cost} per unit time")
    yield from listed("mean age", told)


def _true_figures(design: Any, by: str) -> Iterator[str]:
    try:
        result = th.evaluate(design.network, design.policy())
    except th.InfeasibleError:
        yield field("true delivery", "no protocol can carry this design out; try --limits timers")
        return
    yield field("true delivery", f"{probability(result.delivery)}{by}")
    yield field("peak copies", f"{result.peak_copies:.4g}{by}")
    yield field("transmissions", f"{result.transmissions:.4g}{by}")
