"""A contact trace: who met whom, and when."""

import numbers
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twohop_control._base import Array, Immutable, Indices, checks, time_grid
from twohop_control.traces.ids import Node, host_number, label


@dataclass(frozen=True, eq=False)
class TraceArrays:
    """A trace's arrays. The meetings are in order of pair and then of time."""

    nodes: NDArray[Any]
    class_names: tuple[str, ...]
    class_of: Indices
    a: Indices  # a < b are positions in nodes
    b: Indices
    starts: Array
    ends: Array


class Origin(NamedTuple):
    """How a trace was read. ``aliases`` maps the other names of nodes to their ids."""

    format: str
    slot: float
    aliases: dict[Any, Node]


class Trace(Immutable):
    """The meetings of a set of nodes over a span of time, as `read_trace` gives them.

    A meeting is a spell in which two nodes are in range. Contacts that overlap or touch are merged.

    Attributes
    ----------
    format : str
        The format in which the file was read.
    start, end : float
        The first and the last time of the trace, on the file's own clock. Dates are Unix seconds.

    Examples
    --------
    >>> contacts = pd.DataFrame({"a": [1, 2], "b": [2, 1], "start": [0, 5], "end": [5, 8]})
    >>> th.read_trace(contacts).meetings
       a  b  start  end
    0  1  2    0.0  8.0
    """

    format: str
    start: float
    end: float
    _origin: Origin
    _contents: TraceArrays

    @property
    def meetings(self) -> pd.DataFrame:
        """A new table ``a, b, start, end`` with a row for each meeting, in order of start."""
        own = self._contents
        order = np.argsort(own.starts, kind="stable")
        a, b = own.nodes[own.a[order]], own.nodes[own.b[order]]
        return pd.DataFrame({"a": a, "b": b, "start": own.starts[order], "end": own.ends[order]})

    @property
    def classes(self) -> pd.Series:
        """A new Series of each node's class, indexed by node."""
        own = self._contents
        names = [own.class_names[k] for k in own.class_of]
        return pd.Series(names, pd.Index(own.nodes.copy(), name="node"), name="class")

    def subset(
        self,
        nodes: Iterable[Node] | None = None,
        *,
        start: float | datetime | None = None,
        end: float | datetime | None = None,
    ) -> "Trace":
        """Return the part of the trace that has only some nodes, or only a span of time.

        A meeting that crosses an end of the span is cut there. A node stays in its class
        even if it is left with no meeting.

        Parameters
        ----------
        nodes : iterable, optional
            The ids of the nodes to keep. By default all nodes are kept.
        start, end : float or datetime, optional
            The span to keep, which must lie within the trace. A date with no zone is in UTC.

        Returns
        -------
        Trace

        Examples
        --------
        >>> contacts = pd.DataFrame({"a": 1, "b": [2, 3], "start": [0, 5], "end": [9, 8]})
        >>> th.read_trace(contacts).subset([1, 2], end=6).meetings
           a  b  start  end
        0  1  2    0.0  6.0
        """
        start = self.start if start is None else clock_time("start", start)
        end = self.end if end is None else clock_time("end", end)
        if not self.start <= start <= end <= self.end:
            raise ValueError(
                f"start={start:.15g} and end={end:.15g} must lie, in that order, within the "
                f"trace, which runs from {self.start:.15g} to {self.end:.15g}"
            )
        own = self._contents
        kept = np.ones(len(own.nodes), bool) if nodes is None else self._among(nodes)
        rows = kept[own.a] & kept[own.b] & (own.ends >= start) & (own.starts <= end)
        position = np.cumsum(kept, dtype=np.intp) - 1
        return make_trace(
            self.classes[kept],
            position[own.a[rows]],
            position[own.b[rows]],
            np.maximum(own.starts[rows], start),
            np.minimum(own.ends[rows], end),
            (start, end),
            self._origin,
        )

    def merged(self, name: str) -> "Trace":
        """Return the trace in which all the nodes of one class are a single node.

        In a fit or a replay, ``dest="gateway"`` means each gateway in turn. On the trace
        ``trace.merged("gateway")`` it means any gateway: the new node is in range of another node
        whenever one of the gateways is. The gateways' meetings with each other are dropped.

        Parameters
        ----------
        name : str
            The class. Its name also becomes the id of the new node, unless another node has that
            id; the new node then has the id of the class's first node. In ``messages=``, each of
            the old ids stands for the new node.

        Returns
        -------
        Trace

        Examples
        --------
        >>> contacts = pd.DataFrame({"a": 1, "b": [2, 3], "start": [0, 5], "end": [6, 9]})
        >>> trace = th.read_trace(contacts, classes={1: "cow", 2: "gateway", 3: "gateway"})
        >>> trace.merged("gateway").meetings
           a        b  start  end
        0  1  gateway    0.0  9.0
        """
        own = self._contents
        kind = class_index("name", name, own.class_names)
        member, node = own.class_of == kind, label(own.class_names[kind])
        if member.all():
            raise ValueError(
                f"name={name!r} is the class of every node, so no meeting would be left; give the "
                "nodes to merge a class of their own, with classes= in read_trace"
            )
        old = own.nodes[member].tolist()
        node = old[0] if node is None or node in own.nodes[~member].tolist() else node
        aliases = {alias: node if to in old else to for alias, to in self._origin.aliases.items()}
        origin = self._origin._replace(aliases=aliases | dict.fromkeys(old, node))
        classes = pd.Series(self.classes[~member].to_dict() | {node: own.class_names[kind]})
        position = np.where(member, len(classes) - 1, np.cumsum(~member) - 1)
        rows = ~(member[own.a] & member[own.b])
        a, b, span = position[own.a[rows]], position[own.b[rows]], (self.start, self.end)
        return make_trace(classes, a, b, own.starts[rows], own.ends[rows], span, origin)

    def _among(self, nodes: Any) -> NDArray[np.bool_]:
        wanted = [] if isinstance(nodes, str) or not isinstance(nodes, Iterable) else list(nodes)
        if not wanted or any(isinstance(node, bool | np.bool_) for node in wanted):
            raise TypeError(f"nodes must list one or more node ids, got {reprlib.repr(nodes)}")
        found, known = node_positions(self, wanted), self._contents.nodes.tolist()
        if unknown := [node for node, at in zip(wanted, found, strict=True) if at < 0]:
            raise ValueError(
                f"nodes lists {reprlib.repr(unknown)}, which the trace does not have; its nodes, "
                f"trace.classes.index, are {reprlib.repr(known)}"
            )
        return np.isin(np.arange(len(known)), found)

    def __repr__(self) -> str:
        own = self._contents
        sizes = [f"{name} {n}" for name, n in zip(*class_sizes(self), strict=True)]
        listed = ", ".join(sizes if len(sizes) <= 6 else [*sizes[:4], f"... {len(sizes)} classes"])
        slots = f" in slots of {self._origin.slot:g}" if self._origin.slot else ""
        return (
            f"<Trace read as {self.format!r}{slots}: {len(own.a):,} meetings of "
            f"{len(own.nodes):,} nodes ({listed}) from {self.start:.10g} to {self.end:.10g}>"
        )


def clock_time(name: str, value: Any) -> float:
    """A time on a trace's clock, given as a number or a date."""
    if isinstance(value, str):
        raise TypeError(f"{name} must be a number or a date; for {value!r} use pandas.Timestamp")
    dated = isinstance(value, datetime | np.datetime64)
    return checks.real(name, pd.Timestamp(value).timestamp() if dated else value)


def make_trace(
    classes: pd.Series,
    a: Indices,
    b: Indices,
    starts: Array,
    ends: Array,
    span: tuple[float, float],
    origin: Origin,
) -> Trace:
    """The trace of the contacts between the positions ``a`` and ``b`` in ``classes``."""
    pair = pair_number(a, b, len(classes))
    order = by_pair_and_time(pair, starts, stable=False)
    pair, starts, last_end = pair.take(order), starts.take(order), ends.take(order)
    same_pair = pair[1:] == pair[:-1]
    if np.any(same_pair & (last_end[1:] < last_end[:-1])):  # a contact inside another
        last_end = pd.Series(last_end).groupby(pair, sort=False).cummax().to_numpy()
    rounding = 2 * np.spacing(np.abs(span).max())  # t − slot may miss the slot before by this
    opens = np.ones(len(pair), bool)
    opens[1:] = ~same_pair | (starts[1:] - last_end[:-1] > rounding)
    low, high = np.divmod(pair[opens], len(classes))
    class_of, names = pd.factorize(classes, sort=True)
    nodes, ends = classes.index.to_numpy(copy=True), last_end[np.roll(opens, -1)]
    own = TraceArrays(nodes, tuple(names), class_of, low, high, starts[opens], ends)
    start, end = map(float, span)
    return Trace(format=origin.format, start=start, end=end, _origin=origin, _contents=own)


def contents(trace: Trace) -> TraceArrays:
    """The arrays of a trace, which the caller must not change."""
    return trace._contents


def node_positions(trace: Trace, ids: Iterable[Any]) -> Indices:
    """The position of each node, whose id may be spelled as in the file; −1 for any other cell."""
    position = {node: i for i, node in enumerate(trace._contents.nodes.tolist())}
    aliases = trace._origin.aliases
    known = {alias: position.get(node, -1) for alias, node in aliases.items()} | position
    named = {host_number(alias) for alias in aliases if isinstance(alias, str)}

    @cache
    def find(cell: Any) -> int:
        node = label(cell)
        # The simulator's report of contacts may have only the numbers of hosts that others name.
        if trace.format == "one" and node not in known and host_number(node) not in named:
            node = host_number(node)
        return known.get(node, -1)

    return np.array([find(cell) if pd.api.types.is_scalar(cell) else -1 for cell in ids], np.intp)


def class_index(name: str, value: Any, names: tuple[str, ...]) -> int:
    """The position among ``names`` of the class that the argument ``name`` gives."""
    text = str(value) if isinstance(value, numbers.Integral) else value
    if not isinstance(text, str) or text not in names:
        listed = ", ".join(map(repr, names[:50])) + (", ..." if len(names) > 50 else "")
        raise ValueError(
            f"{name} must be one of the trace's classes, {listed}; got {reprlib.repr(value)}"
            f"{checks.suggestion(value, names)}"
        )
    return names.index(text)


def pair_number(a: Indices, b: Indices, nodes: int) -> Indices:
    """One number for each pair, whichever node is listed first."""
    return np.minimum(a, b) * nodes + np.maximum(a, b)


def by_pair_and_time(pair: Indices, times: Array, *, stable: bool = True) -> Indices:
    """The order that sorts by pair, then by time. If it is ``stable``, ties stay as they are."""
    # NumPy sorts short integers several times faster, and its stable sort gains from any order.
    short = pair.astype(np.min_scalar_type(pair.max(initial=0)))
    if stable or np.sum(times[1:] < times[:-1]) < len(times) / 4:
        return np.lexsort((times, short))
    order = times.argsort()
    return order.take(short.take(order).argsort(stable=True))


def class_sizes(trace: Trace) -> tuple[tuple[str, ...], Indices]:
    """The classes in alphabetical order, and the nodes in each."""
    return contents(trace).class_names, np.bincount(contents(trace).class_of)


def fitting_span(name: str, value: Any, trace: Trace) -> float:
    """A positive length of time, no longer than the trace."""
    span, length = checks.positive(name, value), trace.end - trace.start
    if span > length * (1 + time_grid.TOLERANCE):
        raise ValueError(
            f"{name}={span:g} is longer than the trace, which lasts {length:g}; shorten it"
        )
    return span
