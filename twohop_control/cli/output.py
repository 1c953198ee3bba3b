"""What the commands print, and the figures that they write."""

import argparse
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
