"""From rows with roles to contacts: two nodes, a start and an end."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control._files.delimited import Rows
from twohop_control.traces.ids import Node
from twohop_control.traces.reading import events, one
from twohop_control.traces.reading.columns import Table
from twohop_control.traces.reading.doubts.clocks import days_of, doubt_files, far_off, wrong_clock
from twohop_control.traces.reading.doubts.nodes import doubt_nodes
from twohop_control.traces.reading.doubts.times import (
    doubt_durations,
    doubt_slot,
    doubt_unit,
    unit_of_dates,
)
from twohop_control.traces.reading.nodes import ToNode, classes_in, is_blank, node_id, pairs_in
from twohop_control.traces.reading.times import converted, grid_step, read_times


class Options(NamedTuple):
    """The checked arguments of `read_trace` that say how to take the cells."""

    slot: float | None
    times_in: str | None
    durations_in: str | None
    keep: str | None
    missing: set[Node | None] | None
    span: tuple[float, float] | None


class Contacts(NamedTuple):
    """``pairs[:, i]`` are positions among the nodes, where −1 is no node."""

    pairs: Indices
    starts: Array
    ends: Array

    def where(self, kept: Any) -> "Contacts":
        """Some of the contacts."""
        return self if kept.all() else Contacts(*(part.compress(kept, axis=-1) for part in self))

    def within(self, span: tuple[float, float]) -> "Contacts":
        """The parts of the contacts that lie within the ``span``."""
        pairs, starts, ends = self.where((self.ends >= span[0]) & (self.starts <= span[1]))
        return Contacts(pairs, starts.clip(*span), ends.clip(*span))


class Record(NamedTuple):
    """What the rows tell of a ``span`` of time."""

    nodes: list[Node]
    contacts: Contacts
    slot: float
    span: tuple[float, float]
    wanted: Any  # whether the argument keep keeps each node
    present: Any  # whether each node occurs within the span
    classes: Callable[[], dict[Node, str]]  # the file's own, which are read only if needed
    to_node: ToNode
    names: dict[Any, Node]  # as the file spells a node, where that differs


def record_in(table: Table, rows: Rows, options: Options) -> Record:
    """The contacts in ``rows``. A row that gives none may still tell of a node and a time."""
    to_node: ToNode = node_id
    names: dict[Any, Node] = {}
    met = np.ones(len(rows.cells), bool)
    if table.format == "one":
        rows, met = one.with_hosts(rows)
        to_node, names = one.hosts(rows)
    pairs, nodes = pairs_in(rows, to_node, options.missing)
    own = partial(classes_in, rows, ["class_a", "class_b"], pairs, nodes)
    records = np.bincount(pairs[0] + 1, minlength=len(nodes) + 1)[1:] > 0
    met &= ~(alone := np.minimum(*pairs) < 0)
    loops = rows.skip((pairs[0] == pairs[1]) & met, "where a node meets itself")
    if not (met & ~loops).any():
        raise ValueError(f"{rows.source} holds no meeting between two nodes")
    if not (timed := ~(loops | is_blank(rows, alone))).all():
        rows, pairs, met = rows.where(timed), pairs[:, timed], met[timed]

    every = Contacts(pairs, *_times(table, rows, options))
    sound = ~wrong_clock(rows, every.starts, every.ends, options.span)
    backwards = sound & (every.ends < every.starts)
    rows.refuse(backwards, "the contact ends before its start, {}", rows.cells.get("start"))
    low, high = options.span or (-np.inf, np.inf)
    rows, contacts, others = (
        rows.where(sound & met),
        every.where(sound & met),
        every.where(sound & ~met),
    )
    doubt_nodes(rows, contacts.pairs, nodes, records, table.format, options.keep)
    slot = 0.0
    if "time" in table.roles and len(contacts.starts):
        last = high if high < np.inf else every.where(sound).ends.max()
        contacts, slot = _with_ends(table, rows, contacts, options.slot, last)
    first = min(contacts.starts.min(initial=np.inf), others.starts.min(initial=np.inf) - slot)
    last = max(contacts.ends.max(initial=-np.inf), others.ends.max(initial=-np.inf))
    present = np.ones(len(nodes), bool)
    if options.span:
        contacts, others = contacts.within(options.span), others.within(options.span)
        present = np.isin(np.arange(len(nodes)), np.hstack([contacts.pairs, others.pairs]))
        if not len(contacts.starts):
            raise ValueError(
                f"span=({low:.15g}, {high:.15g}) holds no meeting of {rows.source}, whose rows "
                f"run from {every.starts.min() - slot:.15g} to {every.ends.max():.15g}"
            )
    span = low if low > -np.inf else first, high if high < np.inf else last
    signed = [options.keep != "nonnegative" or isinstance(node, str) or node >= 0 for node in nodes]
    wanted = records if options.keep == "recorders" else np.array(signed)
    classes = own if "class_a" in table.roles else dict
    return Record(nodes, contacts, slot, span, wanted, present, classes, to_node, names)


def _times(table: Table, rows: Rows, options: Options) -> tuple[Array, Array]:
    """Each row's start and end in the trace's unit. A row with one time ends as it starts."""
    headed, (slot, times_in, durations_in, *_) = table.units, options
    if slot is not None and {"state", "end", "duration"} & set(table.roles):
        raise ValueError(f"slot={slot:g} is for rows with one time and no end; leave it out")
    if durations_in and "duration" not in headed:
        raise ValueError(f"durations_in={durations_in!r} needs a column of durations; leave it out")
    roles = [role for role in headed if role != "duration"]
    found, dated = read_times(rows, roles)
    if dated and times_in not in (None, "s"):
        raise ValueError(f"times_in={times_in!r} is for numbers, not dates; leave it out")
    units = ["s" if dated else times_in or headed[role] for role in roles]
    if (days := days_of(table, rows, found[0], units[0])) is not None:
        found, units[0] = found + days, units[0] or "s"
    dates_in = "s" if dated else times_in or unit_of_dates(found[0][~far_off(found[0])], units[0])
    own = units[0] or ("s" if dates_in == "s" else None)
    lengths = lengths_in = None
    if "duration" in headed:
        (lengths,), clocked = read_times(rows, ["duration"])
        lengths_in = "s" if clocked else durations_in or headed["duration"]
        if not lengths_in and dates_in not in (None, "min", "h", "d"):
            doubt_durations(rows.source, lengths, str(dates_in), told=bool(times_in))
    if not own:
        doubt_unit(rows.source, dates_in, lengths_in, table.slot if slot is None else slot)
    to = "s" if times_in or durations_in else own
    times = [converted(time, unit or own, to) for time, unit in zip(found, units, strict=True)]
    if lengths is not None:
        times.append(times[0] + converted(lengths, lengths_in or own, to))
    if "file" in rows.cells and not options.span:
        doubt_files(rows, times[0], times[-1])
    return times[0], times[-1]


def _with_ends(
    table: Table, rows: Rows, instants: Contacts, slot: float | None, last: float
) -> tuple[Contacts, float]:
    """The contacts in rows with one time each, and their slot."""
    pairs, times, _ = instants
    state = "state" if "state" in table.roles else None
    if not state and slot != 0:
        state = events.state_column(table, rows, pairs, times, slot)
    if state:
        opened, ends = events.spans(table, rows, state, pairs, times, last)
        return Contacts(pairs[:, opened], times[opened], ends), 0.0
    if slot is None:
        slot = grid_step(np.unique(times)) if table.format == "konect" else table.slot
        doubt_slot(rows.source, times, pairs, slot)
    return Contacts(pairs, times - slot, times), slot
