"""Writing a C header, for one policy or for a policy in each slot of a cycle."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from twohop_control._base import Array
from twohop_control._files.atomic import atomic_write
from twohop_control._files.text import PathLike
from twohop_control.codegen.policies.header import Subject, policy_header
from twohop_control.model.network import Network


class Slots(NamedTuple):
    """A message that begins from ``edges[k]`` on waits until ``edges[k + 1]``, and runs policy k.

    The ``horizon`` counts from the message's beginning, and ``network`` has the whole cycle.
    """

    edges: Array
    horizon: float
    network: Network | None = None


def save_header(
    path: PathLike, policies: Sequence[Any], tick: float | None, slots: Slots | None = None
) -> None:
    """Write the header of one policy, or with ``slots`` of several policies of one kind."""
    first = policies[0]
    edges, horizon, net = slots or (None, first.horizon, getattr(first, "network", None))
    goal = ""
    if targets := sorted({policy.target for policy in policies} - {None}):
        figure = "delivery" if math.isfinite(horizon) else "mean age"
        span = " to ".join(map(repr, sorted({targets[0], targets[-1]})))
        goal = f"Target: a {figure} of {span}."
    subject = Subject(first.names, first.packets, horizon, net, goal)
    firmwares = [policy._firmware() for policy in policies]
    text = policy_header(Path(path).stem, subject, firmwares, tick, edges)
    with atomic_write(path) as file:
        file.write(text.encode("ascii"))
