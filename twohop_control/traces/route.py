"""The roles that a trace's classes take when one is the source's and one the destination's."""

import reprlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twohop_control._base import Array, Indices, checks
from twohop_control.traces.trace import Trace, class_index, class_sizes, contents, node_positions

RANDOM = "random"  # the format of a random trace, in which relays meet only the two ends
_FROM_A_FILE = "; read_trace(path) makes one from a file"


@dataclass(frozen=True, eq=False)
class Route:
    """Classes by position. Those in ``relay_classes`` have relays: ``relays`` of them.

    Given messages may start and end in several classes. ``source`` and ``dest`` are then the most
    common ones.
    """

    source: int
    dest: int
    relay_classes: Indices
    relays: Indices
    names: tuple[str, ...]
    sources: tuple[int, ...]
    dests: tuple[int, ...]


class Messages(NamedTuple):
    """Given messages in order of their starts: their nodes by position, and the rows they had."""

    source: Indices
    dest: Indices
    start: Array
    row: Indices
    labels: pd.Index


def route_in(trace: Trace, source: Any, dest: Any) -> Route:
    """The route from one node of class ``source`` to another of class ``dest``."""
    names, sizes = class_sizes(checks.instance("trace", trace, Trace, _FROM_A_FILE))
    ends = class_index("source", source, names), class_index("dest", dest, names)
    relays = sizes - np.bincount(ends, minlength=len(sizes))
    if relays.min() < 0:
        raise ValueError(
            f"source and dest are both {source!r}, a class of one node; choose two classes"
        )
    if trace.format == RANDOM and source == "source":
        relays[ends[0]] = 0  # the sources never meet, so the relays are the network's own
    if not relays.any():
        raise ValueError("the trace has only the source and the destination; it needs a relay")
    kept = np.flatnonzero(relays)
    return Route(*ends, kept, relays[kept], tuple(names[k] for k in kept), ends[:1], ends[1:])


def given_messages(trace: Trace, frame: Any, source: Any, dest: Any) -> tuple[Route, Messages]:
    """The messages of a user's table, and their route. A class that is given must be theirs."""
    own = contents(checks.instance("trace", trace, Trace, _FROM_A_FILE))
    columns = "source", "dest", "start"
    frame = checks.instance("messages", frame, pd.DataFrame)
    if frame.empty or any(list(frame.columns).count(name) != 1 for name in columns):
        raise ValueError(
            "messages must have one or more rows, and the columns source, dest and start; got "
            f"{len(frame)} rows with the columns {reprlib.repr(list(frame.columns))}"
        )
    for name in columns:
        single = np.fromiter(map(pd.api.types.is_scalar, frame[name]), bool)
        remedy = f"give each message a row of its own, as messages.explode({name!r}) does"
        _refuse_rows(frame, name, ~single, f"not a single value; {remedy}")
    ends, classes = [], []
    for name, wanted in ("source", source), ("dest", dest):
        ends.append(nodes := node_positions(trace, frame[name]))
        known = f"no node of the trace; its nodes are {reprlib.repr(own.nodes.tolist())}"
        _refuse_rows(frame, name, nodes < 0, known)
        classes.append(own.class_of[nodes])
        if wanted is not None:
            other = classes[-1] != class_index(name, wanted, own.class_names)
            why = f"not of the class {name}={wanted!r}; leave {name} out"
            _refuse_rows(frame, name, other, why)
    _refuse_rows(frame, "dest", ends[0] == ends[1], "its source too")
    start = frame["start"].infer_objects()
    if pd.api.types.is_datetime64_any_dtype(start):
        start = (pd.to_datetime(start, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    starts = checks.real_array("messages['start']", start.to_numpy())
    row = np.argsort(starts, stable=True)
    messages = Messages(ends[0][row], ends[1][row], starts[row], row, frame.index)
    sources, dests = (tuple(np.unique(one).tolist()) for one in classes)
    if len(sources) == len(dests) == 1:
        return route_in(trace, own.class_names[sources[0]], own.class_names[dests[0]]), messages
    names, sizes = class_sizes(trace)
    source, dest = (int(np.bincount(one).argmax()) for one in classes)
    return Route(source, dest, np.arange(len(names)), sizes, names, sources, dests), messages


def _refuse_rows(frame: pd.DataFrame, column: str, bad: NDArray[np.bool_], why: str) -> None:
    if bad.any():
        label, value = next(iter(frame[column][bad].to_dict().items()))
        raise ValueError(f"messages has the {column} {value!r} in row {label!r}, which is {why}")
