"""A design in a few lines."""

import math
from collections.abc import Iterator
from typing import Any

import twohop_control as th
from twohop_control.cli.output import field, listed, probability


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
