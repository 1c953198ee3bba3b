"""The formats of contact traces, each as an adapter onto one table of contacts."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, warn
from twohop_control.traces.reading import values
from twohop_control.traces.reading.columns import plain_name
from twohop_control.traces.reading.sheet import Rows, Sheet
from twohop_control.traces.trace import Node, by_pair_and_time, pair_number

# The columns of a file with no header, and how many of them a row may have.
LAYOUTS = {
    "sociopatterns": (["time", "a", "b", "class_a", "class_b"], (3, 5)),
    "konect": (["a", "b", "weight", "time"], (4,)),
    "haggle": (["a", "b", "start", "end", "index", "gap"], (4, 6)),
    "one": (["time", "event", "a", "b", "state", "size", "reply size"], (7,)),
}
_SOCIOPATTERNS_SLOT = 20.0
_ONE_EVENTS = ["CONN", "C", "S", "DE", "A", "DR", "R"]
_ONE_HOST = re.compile(r"(\D+)(\d{1,40})")


@dataclass(frozen=True)
class Contacts:
    """Contacts as recorded. ``pairs[:, row]`` are positions in ``nodes``."""

    nodes: list[Node]
    pairs: Indices
    starts: Array
    ends: Array
    slot: float = 0.0


def detect(sheet: Sheet) -> str:
    """The one format that the top of a file fits."""
    events = [cells[1].upper() in _ONE_EVENTS for cells in sheet.sample if len(cells) > 1]
    connections = any(cells[1:2] == ["CONN"] for cells in sheet.sample)
    if 0 in sheet.numeric and (connections or (all(events) and events and not sheet.named)):
        return "one"
    names = list(map(plain_name, sheet.header or []))
    marked = any(line.startswith("%") for line in sheet.comments)
    if marked and sheet.numeric == {0, 1, 2, 3} and (not sheet.named or names[2:3] == ["weight"]):
        return "konect"
    if sheet.named:
        return "sociopatterns" if {"t", "i", "j"} <= set(names) else "table"
    if sheet.width in (3, 5) and 0 in sheet.numeric:
        return "sociopatterns"  # to be confirmed by its times
    if sheet.header is not None:
        return "table"
    if sheet.width == 6 and sheet.numeric == set(range(6)):
        return "haggle"
    if sheet.width == 4 and sheet.numeric == {0, 1, 2, 3}:
        raise _ask(sheet.source, "'haggle' (a b start end), 'konect' (a b weight time) or a table")
    raise ValueError(
        f"{sheet.source} has no header, and rows like {' '.join(sheet.sample[0])[:80]!r} fit no "
        "known format; name the columns, as in columns=['a', 'b', 'start', 'end']"
    )


def confirm_sociopatterns(contacts: Contacts, source: str) -> None:
    """Refuse to take for SocioPatterns a file whose times are not in its slots."""
    times = np.sort(pd.unique(contacts.ends))
    steps = np.diff(times) if len(times) > 1 else times
    if np.mean(steps % contacts.slot == 0) < 0.5:
        options = f"'sociopatterns' (time a b), but its times are not {contacts.slot:g} apart,"
        raise _ask(source, f"{options} or a table")


def _ask(source: str, options: str) -> ValueError:
    return ValueError(
        f"{source} could be {options}; pass format=, or for a table its columns=['a', 'b', ...]"
    )


def contacts_in(rows: Rows, format: str, slot: float | None) -> Contacts:
    """The contacts in ``rows``, whose columns are named by their roles."""
    if slot is not None and (format == "one" or "time" not in rows.cells):
        raise ValueError(f"slot={slot:g} is for rows with one time and no end; leave it out")
    if format == "one":
        return _connections(rows)
    pairs, nodes = values.coded(rows, ["a", "b"], values.node_id, "node id")
    _check_stray_text(rows, pairs, nodes, format)
    if "time" in rows.cells:
        (ends,) = values.times(rows, ["time"])
        if slot is None:
            slot = _usual_slot(rows, format, pair_number(pairs[0], pairs[1], len(nodes)), ends)
        return _without_loops(rows, Contacts(nodes, pairs, ends - slot, ends, slot))
    if "end" in rows.cells:
        starts, ends = values.times(rows, ["start", "end"])
    else:
        (starts,) = values.times(rows, ["start"])
        ends = starts + values.times(rows, ["duration"])[0]
    rows.refuse(ends < starts, "the contact ends before its start, {}", rows.cells["start"])
    return _without_loops(rows, Contacts(nodes, pairs, starts, ends))


def host_address(value: Any) -> Node | None:
    """A host of the ONE simulator, for which ``p12`` and ``12`` are the same."""
    node = values.node_id(value)
    host = _ONE_HOST.fullmatch(node) if isinstance(node, str) else None
    return int(host[2]) if host else node


def _usual_slot(rows: Rows, format: str, pair: Indices, times: Array) -> float:
    if format == "sociopatterns":
        return _SOCIOPATTERNS_SLOT
    steps = np.diff(np.sort(pd.unique(times)))
    step = float(steps.min()) if len(steps) and not (steps % steps.min()).any() else 0.0
    if format == "konect" or not step:
        return step
    order = by_pair_and_time(pair, times)
    runs = np.sum((np.diff(pair[order]) == 0) & (np.diff(times[order]) == step))
    if runs > len(times) / 5 and runs > 1:
        warn(
            f"{rows.source}: each row is read as an instant, but {runs:,} of {len(times):,} come "
            f"just {step:g} after another of the same pair; pass slot={step:g} if a row stands "
            "for a slot of time, or else slot=0"
        )
    return 0.0


def _check_stray_text(rows: Rows, pairs: Indices, nodes: list[Node], format: str) -> None:
    """Text among numbered nodes is a damaged cell, unless a table uses it as a name."""
    is_text = np.array([isinstance(node, str) for node in nodes])
    if is_text.any() and not is_text.all():
        stray = is_text[pairs].any(axis=0)
        text = np.array(nodes, object)[pairs.max(axis=0)]
        problem = "the node id {} is not a whole number, as others are"
        if format != "table":
            rows.refuse(stray, problem, text)
        if stray.sum() == 1 < len(nodes) - 2:
            warn(f"{rows.place(stray)}: {problem.format(repr(text[stray][0]))}; kept as a node")


def _skip(rows: Rows, bad: Any, what: str) -> None:
    if count := int(np.sum(bad)):
        warn(f"skipped {count:,} row{'s' * (count > 1)} {what}, the first at {rows.place(bad)}")


def _loops(rows: Rows, pairs: Indices) -> Any:
    loops = pairs[0] == pairs[1]
    _skip(rows, loops, "where a node meets itself")
    return loops


def _without_loops(rows: Rows, found: Contacts) -> Contacts:
    kept = ~_loops(rows, found.pairs)
    if kept.all():
        return found
    starts, ends = found.starts[kept], found.ends[kept]
    return replace(found, pairs=found.pairs[:, kept], starts=starts, ends=ends)


def _words(rows: Rows, column: str, known: list[str]) -> Indices:
    """The position in ``known`` of each cell, in any case."""
    position = {word.lower(): i for i, word in enumerate(known)}
    (codes,), found = values.coded(
        rows,
        [column],
        lambda cell: position.get(str(cell).strip().lower()),
        f"known {column} ({', '.join(known)})",
    )
    return np.array(found, np.intp)[codes]


def _connections(rows: Rows) -> Contacts:
    """The ONE simulator's events. A pair is in contact while its ups outnumber its downs."""
    (times,) = values.times(rows, ["time"])
    last_time = times.max()
    is_connection = _words(rows, "event", _ONE_EVENTS) == 0
    rows.refuse(rows.cells["b"].isna(), "too few cells for an event; is the line cut short?")
    rows, times = rows.where(is_connection), times[is_connection]
    is_up = _words(rows, "state", ["down", "up"]) == 1
    pairs, nodes = values.coded(rows, ["a", "b"], host_address, "node id")
    _check_host_names(rows)
    events = np.flatnonzero(~_loops(rows, pairs))
    # At one time ups go first, so that the order of the lines does not matter.
    events = events[np.argsort(~is_up[events], kind="stable")]
    pair = pair_number(pairs[0], pairs[1], len(nodes))
    events = events[by_pair_and_time(pair[events], times[events], stable=True)]
    pair, up = pair[events], is_up[events]
    total = pd.Series(np.where(up, 1, -1)).groupby(pair, sort=False).cumsum()
    depth = (total - total.groupby(pair, sort=False).cummin().clip(upper=0)).to_numpy()
    continues = np.diff(pair, append=-1) == 0
    was_up = np.roll(continues & (depth > 0), 1)
    orphan = np.zeros(len(times), bool)
    orphan[events] = ~up & ~was_up
    _skip(rows, orphan, "with a 'down' that no 'up' precedes")
    ends = np.where(continues, np.roll(times[events], -1), last_time)
    in_contact = events[depth > 0]
    return Contacts(nodes, pairs[:, in_contact], times[in_contact], ends[depth > 0])


def _check_host_names(rows: Rows) -> None:
    names: dict[int, str] = {}
    for column in "ab":
        for cell in rows.cells[column].unique():
            host = _ONE_HOST.fullmatch(str(cell).strip())
            if host and (other := names.setdefault(int(host[2]), host[0])) != host[0]:
                rows.refuse(
                    rows.cells[column] == cell,
                    f"{host[0]!r} and {other!r} are one host to the ONE simulator, which goes by "
                    "the number; give each host a number of its own",
                )
