"""The ``twohop`` command: arguments in, the public API called, text out."""

import argparse
import ast
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn, TextIO

import matplotlib

from twohop_control._base.printing import printable
from twohop_control.cli import fit, scenarios

_KEYS = ("dt", "limits", "delivery_bound", "delivery", "packets", "mean_age")
_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141
# An argument as the library's messages write it: slot=20, columns=['a', 'b'], encoding=, keep must.
_VALUE = r"""\[.*?\]|\(.*?\)|\{.*?\}|'.*?'|".*?"|[-+.\w]*\w|"""
_END = r"(?=[,;:.)]?(?:\s|$))"
_ARGUMENT = rf"(?<!\S)(\w+)=({_VALUE}){_END}|(?:^|(?<=: ))(\w+)(?= must )"
_QUOTED = r"(?<!\w)'[^']*'"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with ``argv``, by default the process's arguments; give its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    args = argparse.Namespace(words=argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # some are UserWarnings too
            lines = _run(argv, args)
        _write(sys.stderr, [*dict.fromkeys(_one_line("warning", w.message, args) for w in caught)])
        _write(sys.stdout, lines)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _CLOSED_PIPE
    except (ValueError, TypeError, OSError, MemoryError) as error:
        reason = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            reason = f"{error.filename}: {error.strerror}"
        # A doubt about the input may be the cause.
        reason += "".join(f" (after the warning: {one.message})" for one in caught)
        with suppress(OSError):
            _write(sys.stderr, [_one_line("error", reason, args)])
        return _BAD_INPUT
    return 0


def _run(argv: Sequence[str], args: argparse.Namespace) -> list[str]:
    try:
        _parser().parse_args(argv, args)
    except SystemExit:  # --help and --version have printed
        return []
    taken = {Path(name).resolve(): "is the input" for name in _given(args, "file", "classes")}
    for target in _given(args, "gains", "plot", "output", "policy"):
        if (path := Path(target).resolve()) in taken:
            raise ValueError(f"{target} {taken[path]}; write to another file")
        taken[path] = "is named by two options"
    matplotlib.use("agg")  # figures go to files, and there may be no display
    return list(args.command(args))


def _given(args: argparse.Namespace, *options: str) -> Iterator[str]:
    for value in filter(None, map(vars(args).get, options)):
        yield from value if isinstance(value, list) else [value]


def _one_line(kind: str, message: object, args: argparse.Namespace) -> str:
    """The message with the library's arguments as options. Quoted and typed text is left alone."""
    typed = {word.split("=", 1)[-1] if word.startswith("--") else word for word in args.words}
    names = {name for word in typed for name in (word, str(Path(word))) if {*name} & {*"= "}}
    kept = "|".join([*map(re.escape, sorted(names, key=len, reverse=True)), _QUOTED])
    text = " ".join(map(str.strip, str(message).splitlines()))
    text = re.sub(f"{kept}|{_ARGUMENT}", lambda found: _as_option(found, args), text)
    return f"twohop: {kind}: {text.replace('use fit_policy', 'use --delivery P')}"


def _as_option(argument: re.Match[str], args: argparse.Namespace) -> str:
    """``name=value`` as it is typed, if the command has that option."""
    name, text = argument[1] or argument[3], argument[2] or ""
    # A command that reads a scenario has these as keys of the file, which is how they are written.
    if name not in args or ("limits" in args and name in _KEYS):
        return argument[0]
    value: Any = text
    if text.startswith(tuple("[({'\"")):
        with suppress(ValueError, SyntaxError):
            value = ast.literal_eval(text)
    elif isinstance(vars(args).get(text), float):  # as in window=horizon
        value = f"{vars(args)[text]:.15g}"
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    if isinstance(value, list):
        value = ",".join("" if item is None else str(item) for item in value)
    words = value if isinstance(value, tuple) else [value] if value else []
    return shlex.join([f"--{name.replace('_', '-')}", *map(str, words)])


def _write(stream: TextIO | None, lines: list[str]) -> None:
    if stream is None:
        return
    try:
        stream.write(printable("".join(f"{line}\n" for line in lines), stream))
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

    scenarios.add_commands(command)
    fit.add_commands(command)
    return parser


def _version() -> str:
    try:
        return metadata.version("twohop-control")
    except metadata.PackageNotFoundError:
        return "(not installed)"
