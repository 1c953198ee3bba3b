"""From rows with roles to contacts: two nodes, a start and an end."""

from typing import Any, NamedTuple

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control._files.delimited import Rows
from twohop_control.traces.reading import events
from twohop_control.traces.reading.columns import Table
from twohop_control.traces.reading.doubts import times as doubts
from twohop_control.traces.reading.times import converted, grid_step, read_times

Span = tuple[float, float]


class Contacts(NamedTuple):
    """``pairs[:, i]`` are positions among the nodes, where −1 is no node."""

    pairs: Indices
    starts: Array
    ends: Array

    def where(self, kept: Any) -> "Contacts":
        """Some of the contacts."""
        return self if kept.all() else Contacts(*(part.compress(kept, axis=-1) for part in self))

    def within(self, span: Span) -> "Contacts":
        """The parts of the contacts that lie within the ``span``."""
        pairs, starts, ends = self.where((self.ends >= span[0]) & (self.starts <= span[1]))
        return Contacts(pairs, starts.clip(*span), ends.clip(*span))


def contacts_in(
    table: Table, rows: Rows, every: Contacts, met: Any, slot: float | None, span: Span | None
) -> tuple[Contacts, Any, float, Span]:
    """The contacts in the rows that ``met``, the nodes in the ``span``, the slot and the span."""
    if "file" in rows.cells and not span:
        doubts.doubt_files(rows, every.starts, every.ends)
    sound = ~doubts.wrong_clock(rows, every.starts, every.ends, span)
    backwards = sound & (every.ends < every.starts)
    rows.refuse(backwards, "the contact ends before its start, {}", rows.cells.get("start"))
    low, high = span or (-np.inf, np.inf)
    contacts, others = every.where(sound & met), every.where(sound & ~met)
    if "time" in table.roles and len(contacts.starts):
        last = high if high < np.inf else every.where(sound).ends.max()
        contacts, slot = _with_ends(table, rows.where(sound & met), contacts, slot, last)
    slot = slot or 0.0
    first = min(contacts.starts.min(initial=np.inf), others.starts.min(initial=np.inf) - slot)
    last = max(contacts.ends.max(initial=-np.inf), others.ends.max(initial=-np.inf))
    present: Any = slice(None)
    if span:
        contacts = contacts.within(span)
        present = np.setdiff1d(np.hstack([contacts.pairs, others.within(span).pairs]), [-1])
        if not len(contacts.starts):
            raise ValueError(
                f"span=({low:.15g}, {high:.15g}) holds no meeting of {rows.source}, whose rows "
                f"run from {every.starts.min() - slot:.15g} to {every.ends.max():.15g}"
            )
    covered = low if low > -np.inf else first, high if high < np.inf else last
    return contacts, present, slot, covered


def timed_rows(
    table: Table, rows: Rows, pairs: Indices, slot: float | None, told: tuple[str | None, ...]
) -> Contacts:
    """Each row's start and end, which are equal if it has one time. The user ``told`` the units."""
    headed, (times_in, durations_in) = table.units, told
    if slot is not None and {"state", "end", "duration"} & set(table.roles):
        raise ValueError(f"slot={slot:g} is for rows with one time and no end; leave it out")
    if durations_in and "duration" not in headed:
        raise ValueError(f"durations_in={durations_in!r} needs a column of durations; leave it out")
    roles = [role for role in headed if role != "duration"]
    found, dated = read_times(rows, roles)
    if dated and times_in not in (None, "s"):
        raise ValueError(f"times_in={times_in!r} is for numbers, not dates; leave it out")
    units = ["s" if dated else times_in or headed[role] for role in roles]
    if (days := doubts.days_of(table, rows, found[0], units[0])) is not None:
        found, units[0] = found + days, units[0] or "s"
    dates_in = "s" if dated else times_in or doubts.unit_of_dates(found[0], units[0])
    own = units[0] or ("s" if dates_in == "s" else None)
    lengths = lengths_in = None
    if "duration" in headed:
        (lengths,), clocked = read_times(rows, ["duration"])
        lengths_in = "s" if clocked else durations_in or headed["duration"]
        if not lengths_in and dates_in not in ("min", "h", "d") and (dates_in or not own):
            doubts.doubt_durations(rows.source, found[0], lengths, pairs, dates_in, bool(times_in))
    if not own:
        lengths_in = lengths_in or units[-1]
        doubts.doubt_unit(rows.source, dates_in, lengths_in, table.slot if slot is None else slot)
    to = "s" if times_in or durations_in else own
    times = [converted(time, unit or own, to) for time, unit in zip(found, units, strict=True)]
    if lengths is not None:
        times.append(times[0] + converted(lengths, lengths_in or own, to))
    return Contacts(pairs, times[0], times[-1])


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
        doubts.doubt_slot(rows.source, times, pairs, slot)
    return Contacts(pairs, times - slot, times), slot
