"""The command that goes from a contact trace to a scenario or a policy."""

import argparse
import inspect
import math
import reprlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import twohop_control as th
from twohop_control._files.versions import errors_at
from twohop_control.cli.output import (
    add_policy_options,
    field,
    listed,
    save_figure,
    save_policy,
    summarize,
)

# How much of what the relays can add to D(τ) a fitted scenario asks for.
_FITTED_SHARE = 0.9
_OUTPUT = "scenario.toml"
_FOR_SCENARIO = ("output", "delivery_bound", "window")
_LOAD = ("every", "buffer", "when_full", "loss")
_FOR_POLICY = ("minimize", "max_copies", "packets", "plot", *_LOAD)
_READING = inspect.getfullargspec(th.read_trace).kwonlyargs  # each has an option


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _ids(text: str) -> list[str]:
    return text.split(",")


def _columns(text: str) -> dict[str, Any] | list[str | None]:
    parts = [[word.strip() for word in part.split("=", 1)] for part in text.split(",")]
    if all(len(part) == 1 for part in parts):
        return [role or None for (role,) in parts]
    if any(len(part) == 1 for part in parts):
        raise argparse.ArgumentTypeError("write every column as role=name, or none of them")
    return {role: _column(name) for role, name in parts}


def _time(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # a date


def _buffer(text: str) -> int | dict[str, int]:
    try:
        if "=" not in text:
            return int(text)
        parts = (part.rsplit("=", 1) for part in text.split(","))
        return {name.strip(): int(places) for name, places in parts}
    except ValueError:
        rule = f"must be a whole number of places, or as in bus=8,walker=2; got {text!r}"
        raise argparse.ArgumentTypeError(rule) from None


def _fit(args: argparse.Namespace) -> Iterator[str]:
    """Fit a scenario to a contact trace, or with --delivery a policy."""
    of_policy = args.delivery is not None
    for name in _FOR_SCENARIO if of_policy else _FOR_POLICY:
        if getattr(args, name) is not None:
            rule = "is for a scenario, so leave --delivery out" if of_policy else "needs --delivery"
            raise ValueError(f"--{name.replace('_', '-')} {rule}")
    if args.tick is not None and not args.policy:
        raise ValueError("--tick needs --policy FILE.h")
    if not of_policy and args.output is None and Path(_OUTPUT).exists():
        raise ValueError(f"{_OUTPUT} exists; name it with --output to replace it, or name another")
    if not 0 < args.horizon < math.inf:
        raise ValueError(f"--horizon must be positive and finite, got {args.horizon:g}")
    trace = th.read_trace(args.file, **{name: getattr(args, name) for name in _READING})
    for name in args.merge or ():
        trace = trace.merged(name)
    yield field("trace", str(trace).strip("<>"))
    yield from (_fit_policy if of_policy else _fit_scenario)(args, trace)


def _fit_policy(args: argparse.Namespace, trace: th.Trace) -> Iterator[str]:
    minimize, packets = args.minimize or "copy_time", 1 if args.packets is None else args.packets
    options = {"minimize": minimize, "max_copies": args.max_copies, "packets": packets, "seed": 0}
    load = {name: value for name in _LOAD if (value := getattr(args, name)) is not None}
    with errors_at(" ".join(args.file)):
        source, dest = _ends(args, trace)
        fit = th.fit_policy(trace, source, dest, args.horizon, args.delivery, **options, **load)
    extremes = (th.Policy([0, args.horizon], share, 0).coded(packets) for share in (0, 1))
    least, most = (th.replay(trace, one, source, dest, seed=0, **load).delivery for one in extremes)
    yield field("delivery", f"{least:.4g} with no relay, and {most:.4g} with a copy on every relay")
    yield from fit.table.rename_axis(None).to_string(float_format="{:.4g}".format).split("\n")
    chosen = "which alone keep --max-copies" if args.max_copies else f"by its {minimize}"
    yield field("chosen", f"{fit.family}, {chosen}")
    if not math.isnan(fit.holdout):  # which has had its warning
        believe = "on the second half, when fitted on the first: the figure to believe"
        yield field("holdout", f"{fit.holdout:.4g} {believe}")
        if fit.note:
            yield field("", f"but {fit.note}")
    if args.plot:
        yield save_figure(fit.plot(), args.plot)
    if args.policy:
        yield save_policy(fit.policy, "leases" if fit.family == "leases" else "timers", args)


def _fit_scenario(args: argparse.Namespace, trace: th.Trace) -> Iterator[str]:
    with errors_at(" ".join(args.file)):
        horizon = args.horizon if args.window is None else None
        ends = _ends(args, trace)
        net = th.fit_network(trace, *ends, horizon=horizon, window=args.window)
        bound = args.delivery_bound
        bound = _reachable_bound(net, args.horizon) if bound is None else bound
        weights = th.Weights(memory=1)
        scenario = th.Scenario(net, args.horizon, weights, delivery_bound=bound, limits="timers")
        design = scenario.design()
        summary = list(summarize(scenario, design))
        timers = design.policy(dt=design.dt)
        replayed = th.replay(trace, timers, *ends, seed=0).delivery
    scenario.save(output := args.output or _OUTPUT)
    rates = zip(net.nodes, net.source_rate, net.dest_rate, strict=True)
    told = [f"{n:g} relays, source_rate {mu:.4g}, dest_rate {lam:.4g}" for n, mu, lam in rates]
    yield from listed("network", [f"{a}: {b}" for a, b in zip(net.names, told, strict=True)])
    yield from summary
    yield field("replay", f"the timers deliver {replayed:.4g} on the trace itself")
    yield f"wrote {output}"
    if args.policy:
        yield save_policy(timers, "timers", args)


def _ends(args: argparse.Namespace, trace: th.Trace) -> tuple[str, str]:
    """The classes of the source and the destination, which one class settles."""
    names = sorted(set(trace.classes))
    if len(names) > 1 and None in (args.source, args.dest):
        raise ValueError(
            f"the trace has the classes {reprlib.repr(names)}; name two, as in "
            f"source={args.source or names[0]!r} dest={args.dest or names[1]!r}"
        )
    return args.source or names[0], args.dest or names[0]


def _reachable_bound(net: th.Network, horizon: float) -> float | None:
    """A round D(τ) most of the way from using no relay to using all of them without timers."""
    policies = th.Policy.threshold(net, horizon, 0), th.Policy.constant(net, horizon)
    low, high = (th.evaluate(net, policy).delivery_bound for policy in policies)
    if high - low < 1e-9:
        message = f"relays add nothing to the direct delivery of {low:.6g}, so no bound is set"
        warnings.warn(message, stacklevel=1)
        return None
    return round(low + _FITTED_SHARE * (high - low), 2 - math.floor(math.log10(high - low)))


def add_commands(command: Any) -> None:
    """Declare the command and its options."""
    fit = command(_fit)
    fit("file", nargs="+", metavar="TRACE", help="recorded contacts, plain or compressed")
    fit("--source", metavar="CLASS", help="the source's class, if there are several")
    fit("--dest", metavar="CLASS", help="the destination's class, if there are several")
    merge = "treat the nodes of this class as one node, as in: to any gateway"
    fit("--merge", action="append", metavar="CLASS", help=merge)
    fit("--horizon", type=float, required=True, help="the deadline, in the trace's unit of time")
    fit("--delivery", type=float, metavar="P", help="fit a policy that delivers this share")
    add_policy_options(fit, "the fitted policy, or else the scenario's timers")
    costs = ["copy_time", "peak_copies", "transmissions"]
    fit("--minimize", choices=costs, help="what makes a policy the cheapest (default: copy_time)")
    fit("--every", type=float, metavar="T", help="each source sends one message every T")
    fit("--buffer", type=_buffer, metavar="N", help="places on a relay, or by class: bus=8,car=2")
    fit("--when-full", choices=["refuse", "evict"], help="what a full relay does (default: refuse)")
    fit("--loss", type=float, metavar="P", help="the chance that a transfer fails")
    fit("--plot", metavar="FILE", help="write a plot of delivery against cost")
    fit("--output", metavar="FILE", help="the scenario (default: scenario.toml, unless it exists)")
    bound = "the paper's bound, not the true delivery (default: 0.9 of what relays can add)"
    fit("--delivery-bound", type=float, metavar="D", help=bound)
    fit("--window", type=float, help="take plain rates from windows, unmatched to a replay")
    fit("--format", default="auto", help="sociopatterns, konect, haggle, one or table")
    fit("--columns", type=_columns, help="roles in order (time,a,b) or by name (a=from,b=to)")
    fit("--classes", metavar="FILE", help="a file that gives each node's class, in rows 'id class'")
    fit("--class-column", type=_column, metavar="NAME", help="the class's column in that file")
    units = "ns, us, ms, s, min, h or d"
    fit("--times-in", metavar="UNIT", help=f"{units}, or spreadsheet; the trace is then in seconds")
    fit("--durations-in", metavar="UNIT", help=f"{units}; by default as the times")
    fit("--keep", metavar="NODES", help="all, recorders (no outside devices) or nonnegative (ids)")
    absent = "ids that mean no partner, such as NA,none; give no ids if NA is a real node"
    fit("--missing", nargs="?", const=[], type=_ids, metavar="IDS", help=absent)
    span = "the time that the record covers, as numbers or ISO dates; other rows are dropped"
    fit("--span", nargs=2, type=_time, metavar=("START", "END"), help=span)
    fit("--slot", type=float, help="the length of a contact that has only one time")
    fit("--encoding", help="the files' encoding, if it is neither UTF-8 nor UTF-16")
