"""The ``twohop`` command: arguments in, the public API called, text out."""

import argparse
import io
import math
import os
import sys
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn, TextIO

import matplotlib

import twohop_control as th

_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141
_IN_ASCII = {"τ": "tau", "λ": "lambda", "μ": "mu", "≥": ">=", "≤": "<=", "−": "-", "×": "x"}
_MOST_LISTED = 10
# How much of what the relays can add to D(τ) a fitted scenario asks for.
_FITTED_SHARE = 0.9


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with ``argv``, by default the process's arguments; give its exit status."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # some are UserWarnings too
            lines = _run(argv)
        _write(sys.stderr, [*dict.fromkeys(_one_line("warning", one.message) for one in caught)])
        _write(sys.stdout, lines)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _CLOSED_PIPE
    except (ValueError, TypeError, OSError, MemoryError) as error:
        reason = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            reason = f"{error.filename2 or error.filename}: {error.strerror}"
        with suppress(OSError):
            _write(sys.stderr, [_one_line("error", reason)])
        return _BAD_INPUT
    return 0


def _run(argv: Sequence[str] | None) -> list[str]:
    try:
        args = _parser().parse_args(argv)
    except SystemExit:  # --help and --version have printed
        return []
    for target in filter(None, (getattr(args, name, None) for name in ("gains", "plot", "output"))):
        if hasattr(args, "file") and Path(target).resolve() == Path(args.file).resolve():
            raise ValueError(f"{target} is the input; write to another file")
    matplotlib.use("agg")  # figures go to files, and there may be no display
    return list(args.command(args))


def _one_line(kind: str, message: object) -> str:
    return f"twohop: {kind}: {' '.join(str(message).split())}"


def _write(stream: TextIO | None, lines: list[str]) -> None:
    if stream is None:
        return
    text, encoding = "".join(f"{line}\n" for line in lines), stream.encoding or "utf-8"
    plain = {
        ord(sign): word for sign, word in _IN_ASCII.items() if not sign.encode(encoding, "ignore")
    }
    try:
        stream.write(text.translate(plain).encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and would report the same failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="twohop", description="Optimal control of two-hop relay routing.")
    parser.add_argument("--version", action="version", version=f"twohop {_version()}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any) -> Any:
        # No abbreviations, since a later option would break the scripts that use them.
        about = {"help": run.__doc__, "description": run.__doc__, "allow_abbrev": False}
        one = commands.add_parser(run.__name__.lstrip("_"), **about)
        one.set_defaults(command=run)
        return one.add_argument

    design, study, paper, fit = map(command, (_design, _study, _paper, _fit))
    design("--dt", type=float, help="the step, in place of the file's; 0 is continuous time")
    design("--gains", metavar="FILE", help="write the gain table, as .csv or .mat")
    study("--steps", type=float, nargs="+", required=True, metavar="DT", help="the steps to try")
    methods = "zoh (the default), euler, bilinear, exact or emulation"
    study("--methods", nargs="+", default=["zoh"], metavar="METHOD", help=methods)
    study("--tolerance", type=float, help="also find the largest step with a cost_gap within it")
    for add in (design, study):
        add("file", metavar="FILE", help="a scenario, in TOML")
        add("--limits", choices=["timers", "paper", "none"], help="in place of the file's")
        add("--delivery-bound", type=float, metavar="D", help="in place of the file's")
        add("--plot", metavar="FILE", help="write the figure, as .png, .pdf or .svg")
        add("--time-unit", default="s", metavar="UNIT", help="for the figure's labels (default: s)")
    paper("--output", default="figures", metavar="DIR", help="the folder (default: figures)")
    fit("file", metavar="TRACE", help="recorded contacts, plain or gzipped")
    fit("--source", required=True, metavar="CLASS", help="its class; 'all' if there are none")
    fit("--dest", required=True, metavar="CLASS", help="the destination's class")
    fit("--horizon", type=float, required=True, help="in the trace's unit of time")
    fit("--output", metavar="FILE", help="the scenario (default: scenario.toml, unless it exists)")
    fit("--delivery-bound", type=float, metavar="D", help="default: 0.9 of what relays can add")
    fit("--window", type=float, help="count a pair's meetings once in each window this long")
    fit("--format", default="auto", help="sociopatterns, konect, haggle, one or table")
    fit("--columns", type=_columns, help="roles in order (time,a,b) or by name (a=from,b=to)")
    fit("--classes", metavar="FILE", help="rows of 'id class'")
    fit("--slot", type=float, help="the length of a contact that has only one time")
    for add in (design, study, fit):
        add("--encoding", help="of the input, where it is not UTF-8 or UTF-16")
    return parser


def _version() -> str:
    try:
        return metadata.version("twohop-control")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _columns(text: str) -> dict[str, Any] | list[str | None]:
    parts = [[word.strip() for word in part.split("=", 1)] for part in text.split(",")]
    if all(len(part) == 1 for part in parts):
        return [role or None for (role,) in parts]
    if any(len(part) == 1 for part in parts):
        raise argparse.ArgumentTypeError("write every column as role=name, or none of them")
    return {role: int(name) if name.isdecimal() else name for role, name in parts}


def _design(args: argparse.Namespace) -> Iterator[str]:
    """Solve a scenario, and print a summary of the design."""
    scenario = _scenario(args)
    with _naming(args.file if args.dt is None else f"{args.file} with --dt {args.dt:g}"):
        design = scenario.design(**({} if args.dt is None else {"dt": args.dt}))
    yield from _summary(scenario, design)
    if args.plot:
        yield _save_figure(design.plot(time_unit=args.time_unit)[0], args.plot)
    if args.gains:
        design.save_gains(args.gains)
        only_to_look_at = not design.dt and math.isfinite(design.horizon)
        yield f"wrote {args.gains}" + " (only to look at; a device needs a --dt)" * only_to_look_at


def _study(args: argparse.Namespace) -> Iterator[str]:
    """Print what sampling a scenario's design costs, step by step."""
    scenario = _scenario(args)
    with _naming(args.file):
        if scenario.limits:
            raise ValueError("a study is of the design without limits; add --limits none")
        study = th.discretization_study(scenario.design(dt=0), args.steps, methods=args.methods)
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
    if args.plot:
        yield _save_figure(study.plot(time_unit=args.time_unit), args.plot)


def _paper(args: argparse.Namespace) -> Iterator[str]:
    """Draw the figures of arXiv:0911.3241, and test its claims."""
    for row in th.reproduce_paper(args.output).itertuples():
        yield _field("holds" if row.holds else "does not hold", row.claim)
        yield _field("", f"found: {row.result}")
    yield f"wrote the figures to {args.output}"


def _fit(args: argparse.Namespace) -> Iterator[str]:
    """Fit a network to a contact trace, and write a scenario for it."""
    output = args.output or "scenario.toml"
    if args.output is None and Path(output).exists():
        raise ValueError(f"{output} exists; name it with --output to replace it")
    if not 0 < args.horizon < math.inf:
        raise ValueError(f"--horizon must be positive and finite, got {args.horizon:g}")
    options = ("format", "columns", "classes", "slot", "encoding")
    trace = th.read_trace(args.file, **{name: getattr(args, name) for name in options})
    with _naming(args.file):
        net = th.fit_network(trace, args.source, args.dest, window=args.window)
        bound = args.delivery_bound
        bound = _reachable_bound(net, args.horizon) if bound is None else bound
        weights = th.Weights(memory=1)
        scenario = th.Scenario(net, args.horizon, weights, delivery_bound=bound, limits="timers")
        summary = list(_summary(scenario, scenario.design()))
    scenario.save(output)
    yield _field("trace", str(trace).strip("<>"))
    rates = zip(net.nodes, net.source_rate, net.dest_rate, strict=True)
    told = [f"{n:g} relays, source_rate {mu:.4g}, dest_rate {lam:.4g}" for n, mu, lam in rates]
    yield from _listed("network", [f"{a}: {b}" for a, b in zip(net.names, told, strict=True)])
    yield from summary
    yield f"wrote {output}"


def _reachable_bound(net: th.Network, horizon: float) -> float | None:
    """A round D(τ) most of the way from using no relay to using all of them without timers."""
    policies = th.Policy.threshold(net, horizon, 0), th.Policy.constant(net, horizon)
    low, high = (th.evaluate(net, policy).delivery_bound for policy in policies)
    if high - low < 1e-9:
        message = f"relays add nothing to the direct delivery of {low:.6g}, so no bound is set"
        warnings.warn(message, stacklevel=1)
        return None
    return round(low + _FITTED_SHARE * (high - low), 2 - math.floor(math.log10(high - low)))


def _scenario(args: argparse.Namespace) -> th.Scenario:
    scenario = th.load_scenario(args.file, encoding=args.encoding)
    if args.limits:
        scenario = replace(scenario, limits=None if args.limits == "none" else args.limits)
    if args.delivery_bound is not None:
        scenario = replace(scenario, delivery_bound=args.delivery_bound)
    return scenario


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _summary(scenario: th.Scenario, design: Any) -> Iterator[str]:
    net, finite = design.network, math.isfinite(design.horizon)
    kind = "constrained" if scenario.limits else "finite horizon" if finite else "infinite horizon"
    classes = f"{len(net.nodes)} class{'es' * (len(net.nodes) > 1)}"
    yield _field("design", f"{kind}, {classes}, {net.nodes.sum():g} relays")
    if finite:
        yield _field("horizon", f"{design.horizon:g}")
    yield _field("step", f"{design.dt:g}" if design.dt else "continuous time")
    fixed = scenario.limits and scenario.delivery_bound is not None
    kind_of_cost = ", with no reward for delivery" if fixed else "" if finite else " per unit time"
    yield _field("cost", f"{design.cost:.6g}{kind_of_cost}")
    if finite:
        tuned = scenario.delivery_bound is not None and not scenario.limits
        weights = ", ".join(f"{name} = {value!r}" for name, value in vars(design.weights).items())
        yield _field("tuned weights" if tuned else "weights", weights)
        yield _field("bound", f"D(τ) = {_probability(design.delivery_bound)}")
    else:
        steady = zip(net.names, design.steady_copies, net.nodes, design.steady_u, strict=True)
        told = [f"{name}: X = {x:.6g} of {n:g}, u = {u:.6g}" for name, x, n, u in steady]
        yield from _listed("steady state", told)
    check = design.check()
    verdict = f"the {check.limits!r} limits {'hold' if check.ok else 'are broken'}"
    yield from _listed("limits", [verdict, *map(str, check.violations)])
    if finite:
        yield from _true_figures(design)


def _true_figures(design: Any) -> Iterator[str]:
    try:
        result = th.evaluate(design.network, design.policy())
    except th.InfeasibleError:
        yield _field("true delivery", "no protocol can carry this design out; try --limits timers")
        return
    yield _field("true delivery", _probability(result.delivery))
    yield _field("peak copies", f"{result.peak_copies:.4g}")
    yield _field("transmissions", f"{result.transmissions:.4g}")


def _probability(value: float) -> str:
    return f"{value:.6g}" if value < 0.99999 else f"{value:.10g}"


def _field(name: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=f"{name:15}", subsequent_indent=" " * 15)


def _listed(name: str, texts: list[str]) -> Iterator[str]:
    more = [f"and {len(texts) - _MOST_LISTED} more"] * (len(texts) > _MOST_LISTED)
    for number, text in enumerate([*texts[:_MOST_LISTED], *more]):
        yield _field("" if number else name, text)


def _save_figure(ax: Any, path: str) -> str:
    import matplotlib.pyplot as plt

    picture = io.BytesIO()  # drawn whole before the file is touched
    try:
        if (suffix := Path(path).suffix.lower()) not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--plot must end in .png, .pdf or .svg, got {path!r}")
        ax.figure.savefig(picture, format=suffix[1:], dpi=150)
    finally:
        plt.close(ax.figure)
    Path(path).write_bytes(picture.getvalue())
    return f"wrote {path}"
