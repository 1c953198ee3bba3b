"""The commands that solve a scenario: design, study and paper."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import twohop_control as th
from twohop_control._files.versions import errors_at
from twohop_control.cli.output import (
    add_policy_options,
    field,
    has_feedback,
    save_figure,
    save_policy,
    simulated,
    summarize,
)

# Each target of a scenario, as an option: its value's name, and its help.
_TARGETS = {
    "delivery": ("P", "the true probability that a message arrives (the usual target)"),
    "held_bound": ("D", "a law that holds the paper's delivery bound, not the true delivery"),
    "delivery_bound": ("D", "the paper's law, tuned to its delivery bound, not the true delivery"),
    "mean_age": ("A", "the mean age at which to keep a changing file; sets horizon = inf"),
}


def _design(args: argparse.Namespace) -> Iterator[str]:
    """Solve a scenario, and print a summary. A target given as an option replaces the file's."""
    scenario = _scenario(args)
    _require_policy_options(args, scenario)
    if scenario.starts:
        yield from _schedule(args, scenario)
        return
    with errors_at(args.file if args.dt is None else f"{args.file} with --dt {args.dt:g}"):
        scenario = scenario if args.dt is None else replace(scenario, dt=args.dt)
        kind = args.policy_kind or "timers"
        if not (args.policy_kind or args.policy_horizon) and has_feedback(scenario):
            kind = "feedback"
        # Leases need no LQ design, and so no step.
        needs_design = kind != "leases" or scenario.dt or args.gains or args.plot
        design: Any = scenario.design() if needs_design else None
        policy = _policy(args, scenario, design, kind) if args.policy else None
    if design:
        yield from summarize(scenario, design)
    if kind == "leases":
        yield field("leases", str(policy).strip("<>").removeprefix("Leases: "))
        yield field("by leases", simulated(scenario.network, policy))
    if policy and kind == "timers" and scenario.delivery:  # the target is that of feedback
        delivery = th.evaluate(scenario.network, policy).delivery
        yield field("by timers", f"true delivery {delivery:.6g}; the target is only for feedback")
    if args.plot:
        yield save_figure(design.plot(time_unit=args.time_unit)[0], args.plot)
    if args.gains:
        design.save_gains(args.gains, bits=args.bits)
        only_to_look_at = not design.dt and math.isfinite(design.horizon)
        remark = " (only to look at; a device needs a --dt)" if only_to_look_at else ""
        yield f"wrote {args.gains}{remark}"
    if policy:
        yield save_policy(policy, kind, args)


def _schedule(args: argparse.Namespace, scenario: th.Scenario) -> Iterator[str]:
    """The command ``design`` for a scenario that has ``starts``."""
    dt = 0 if args.policy_kind == "leases" else scenario.dt if args.dt is None else args.dt
    kind = "feedback" if dt else "leases"
    if args.gains or args.max_copies is not None:
        raise ValueError("a schedule takes no --gains or --max-copies")
    if args.policy_kind not in (None, kind):
        raise ValueError("a schedule has leases, or feedback if you pass --dt DT")
    with errors_at(args.file):
        plan = scenario.design(dt=dt)
    yield field("schedule", f"{kind} in {scenario.starts} slots, horizon {plan.horizon:g}")
    yield from (
        plan.table.reset_index().to_string(index=False, float_format="{:.6g}".format).split("\n")
    )
    if args.plot:
        yield save_figure(plan.plot(time_unit=args.time_unit)[0], args.plot)
    if args.policy:
        yield save_policy(plan, f"a schedule of {kind}", args)


def _require_policy_options(args: argparse.Namespace, scenario: th.Scenario) -> None:
    """Refuse an option that would have no effect."""
    endless, leases = math.isinf(scenario.horizon), args.policy_kind == "leases"
    needs = {
        "policy_kind": (args.policy, "--policy FILE"),
        "policy_horizon": (
            args.policy and endless and args.policy_kind in (None, "timers"),
            "--policy FILE, and is only for the timers of an infinite design",
        ),
        "tick": (args.policy, "--policy FILE.h"),
        "bits": (args.gains, "--gains FILE.h"),
        "max_copies": (leases, "--policy-kind leases"),
        "minimize": (leases, "--policy-kind leases"),
    }
    for name, (met, what) in needs.items():
        if getattr(args, name) is not None and not met:
            raise ValueError(f"--{name.replace('_', '-')} needs {what}")
    if leases and (endless or not scenario.delivery):
        raise ValueError(
            "--policy-kind leases needs a finite horizon, and a true probability of delivery: the "
            "key delivery, or --delivery P. held_bound and delivery_bound set the paper's bound"
        )


def _policy(args: argparse.Namespace, scenario: th.Scenario, design: Any, kind: str) -> Any:
    """The policy of the given ``kind`` that ``--policy`` is to write."""
    if kind == "leases":
        options = {"max_copies": args.max_copies, "minimize": args.minimize}
        target = scenario.network, scenario.horizon, scenario.delivery
        return th.leases(*target, packets=scenario.packets, **options)
    if kind == "feedback":
        if scenario.limits or not design.dt:
            raise ValueError("feedback needs a step and no limits; pass --dt DT and --limits none")
        return design.feedback()
    if math.isinf(design.horizon):
        return design.policy(horizon=args.policy_horizon)
    return design.policy(dt=design.dt or None)


def _study(args: argparse.Namespace) -> Iterator[str]:
    """Print what it costs to sample a scenario's design, at each of several steps."""
    scenario = _scenario(args)
    if scenario.starts:
        raise ValueError(f"{args.file}: study takes one design, not a schedule; leave starts out")
    if not all(0 < step < math.inf for step in args.steps):
        raise ValueError(f"--steps must all be positive and finite, got {args.steps}")
    with errors_at(args.file):
        design = scenario.design(dt=(scenario.dt or min(args.steps)) if scenario.delivery else None)
        study = th.discretization_study(design, args.steps, methods=args.methods, bits=args.bits)
    yield from (line.rstrip() for line in study.table.to_string(index=False).split("\n"))
    yield ""
    for method in dict.fromkeys(args.methods):
        order = study.order.get(method)
        found = "too few usable steps to fit an order" if order is None else f"order {order:.2f}"
        if args.tolerance is not None:
            try:
                step = study.largest_step(args.tolerance, method)
                found += f"; the largest step within {args.tolerance:g} is {step:.12g}"
            except th.InfeasibleError as error:
                found += f"; {error}"
        yield f"{method}: {found}"
    if len(set(args.methods)) > 1:
        yield "the order says how fast a gap falls, not how small it is: compare cost_gap"
    if args.plot:
        yield save_figure(study.plot(time_unit=args.time_unit, tolerance=args.tolerance), args.plot)


def _paper(args: argparse.Namespace) -> Iterator[str]:
    """Draw the figures of arXiv:0911.3241, and test its claims."""
    for row in th.reproduce_paper(args.output).itertuples():
        yield field("holds" if row.holds else "does not hold", row.claim)
        yield field("", f"found: {row.result}")
    yield f"wrote the figures to {args.output}"


def _scenario(args: argparse.Namespace) -> th.Scenario:
    scenario = th.load_scenario(args.file, encoding=args.encoding)
    if args.limits:
        scenario = replace(scenario, limits=None if args.limits == "none" else args.limits)
    targets = {name: getattr(args, name) for name in _TARGETS}
    given = [f"--{name.replace('_', '-')}" for name, value in targets.items() if value is not None]
    if len(given) > 1:
        raise ValueError(
            f"give only one of {' and '.join(given)}. --delivery asks for the true probability "
            "that a message arrives; --held-bound and --delivery-bound set only the paper's bound"
        )
    changes = targets if given else {}
    if args.mean_age is not None:
        changes["horizon"] = math.inf
    if args.packets is not None or (changes and args.delivery is None):
        changes["packets"] = 1 if args.packets is None else args.packets
    if getattr(args, "starts", None) is not None:
        changes["starts"] = args.starts
    scenario = replace(scenario, **changes)
    if scenario.delivery and scenario.limits:
        raise ValueError(
            f"{args.file}: a true delivery is reached by feedback, which takes no limits. Pass "
            "--limits none, or keep the limits and ask for the paper's bound with --held-bound D"
        )
    return scenario


def add_commands(command: Any) -> None:
    """Declare the commands and their options."""
    design, study, paper = map(command, (_design, _study, _paper))
    design("--dt", type=float, help="replaces the file's step; 0 is continuous time")
    design("--starts", type=int, metavar="N", help="make a schedule with N slots in the cycle")
    design("--gains", metavar="FILE", help="write the gain table, as .csv, .mat or .h (C)")
    design("--bits", type=int, help="store the gains of a .h file as integers of so many bits")
    add_policy_options(design, "the policy that the source runs")
    kinds = "default: feedback for a delivery, a mean_age or a held_bound with a dt; else timers"
    design("--policy-kind", choices=["timers", "feedback", "leases"], help=kinds)
    design("--minimize", choices=["copy_time"], help="take the lease rule of least copy time")
    ends = "end an infinite design's timers at this time; by default they have no end"
    design("--policy-horizon", type=float, metavar="T", help=ends)
    study("--packets", type=int, metavar="K", help="how many coded packets rebuild a message")
    study("--steps", type=float, nargs="+", required=True, metavar="DT", help="the steps to try")
    methods = "zoh (the default), euler, bilinear (or tustin), exact or emulation"
    study("--methods", nargs="+", default=["zoh"], metavar="METHOD", help=methods)
    study("--bits", type=int, help="round the gain table to words of this length")
    study("--tolerance", type=float, help="also find the largest step with at most this cost_gap")
    for add in (design, study):
        add("file", metavar="FILE", help="a scenario, in TOML")
        add("--limits", choices=["timers", "paper", "none"], help="replaces the file's limits")
        for name, (value, about) in _TARGETS.items():
            add(f"--{name.replace('_', '-')}", type=float, metavar=value, help=about)
        add("--plot", metavar="FILE", help="write the plot, as .png, .pdf or .svg")
        add("--time-unit", metavar="UNIT", help="the unit of time, for the plot's labels")
        add("--encoding", help="the file's encoding, if it is neither UTF-8 nor UTF-16")
    paper("--output", default="figures", metavar="DIR", help="the folder (default: figures)")
