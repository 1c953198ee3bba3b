"""The formats of contact traces, each as an adapter onto one table of contacts."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, warn
from twohop_control._files.delimited import Rows, Sheet
from twohop_control.traces.reading.columns import UnclearError, plain_name, role_of
from twohop_control.traces.reading.doubts.nodes import doubt_stray_text
from twohop_control.traces.reading.doubts.times import doubt_slots
from twohop_control.traces.reading.nodes import coded, node_id
from twohop_control.traces.reading.times import SOCIOPATTERNS_SLOT, grid_step
from twohop_control.traces.trace import Node, by_pair_and_time, pair_number

# The columns of a file with no header, and how many of them a row may have.
LAYOUTS = {
    "sociopatterns": (["time", "a", "b", "class_a", "class_b"], (3, 5)),
    "konect": (["a", "b", "weight", "time"], (4,)),
    "haggle": (["a", "b", "start", "end", "index", "gap"], (4, 6)),
    "one": (["time", "event", "a", "b", "state", "size", "reply size"], (7,)),
}
LABELS = ("a", "b", "class_a", "class_b", "event", "state")
_LOOP = "where a node meets itself"
_ONE_EVENTS = ["CONN", "C", "S", "DE", "A", "DR", "R"]
_ONE_HOST = re.compile(r"(\D+)(\d{1,40})")


class Contacts(NamedTuple):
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
    names = list(map(plain_name, sheet.header))
    marked = any(line.startswith("%") for line in sheet.comments)
    if marked and sheet.numeric == {0, 1, 2, 3} and (not sheet.named or names[2:3] == ["weight"]):
        return "konect"
    if sheet.named:
        return "sociopatterns" if {"t", "i", "j"} <= set(names) else "table"
    ids = [i for i, name in enumerate(names) if role_of(name) in ("a", "b") and name != "to"]
    if sheet.width in (3, 5) and 0 in sheet.numeric and (len(ids) < 2 or ids == [1, 2]):
        return "sociopatterns"  # to be confirmed by its times
    if sheet.width == 6 and sheet.numeric == set(range(6)) and not sheet.titled:
        return "haggle"
    if sheet.header:
        return "table"
    problem = f"has no header, and rows like {' '.join(sheet.sample[0])[:80]!r} fit no known format"
    if sheet.width == 4 and sheet.numeric == {0, 1, 2, 3}:
        problem = "could be 'haggle' (a b start end), 'konect' (a b weight time) or a table"
    raise UnclearError(f"{sheet.source} {problem}", {})


def contacts_in(rows: Rows, format: str, times: list[Array], slot: float | None) -> Contacts:
    """The contacts in ``rows``, whose ``times`` are one to a row, or a start and an end."""
    if slot is not None and (format == "one" or len(times) > 1):
        raise ValueError(f"slot={slot:g} is for rows with one time and no end; leave it out")
    if format == "one":
        return _connections(rows, times[0])
    pairs, nodes = coded(rows, ["a", "b"], node_id, "node id")
    doubt_stray_text(rows, pairs, nodes, format)
    starts, ends = times[0], times[-1]
    if len(times) > 1:
        rows.refuse(ends < starts, "the contact ends before its start, {}", rows.cells["start"])
    else:
        if slot is None and format in ("sociopatterns", "konect"):
            slot = SOCIOPATTERNS_SLOT if format == "sociopatterns" else grid_step(np.unique(ends))
        doubt_slots(rows.source, ends, pairs, slot)
        starts = ends - (slot or 0)
    loops = _skipped(rows, pairs[0] == pairs[1], _LOOP)
    kept = ~loops if loops.any() else slice(None)  # which copies nothing
    return Contacts(nodes, pairs[:, kept], starts[kept], ends[kept], slot or 0.0)


def host_address(value: Any) -> Node | None:
    """A host of the ONE simulator, for which ``p12`` and ``12`` are the same."""
    node = node_id(value)
    host = _ONE_HOST.fullmatch(node) if isinstance(node, str) else None
    return int(host[2]) if host else node


def _skipped(rows: Rows, bad: Any, what: str) -> Any:
    if count := int(np.sum(bad)):
        warn(f"skipped {count:,} row{'s' * (count > 1)} {what}, the first at {rows.place(bad)}")
    return bad


def _words(rows: Rows, column: str, known: list[str]) -> Indices:
    """The position in ``known`` of each cell, in any case."""
    position = {word.lower(): i for i, word in enumerate(known)}
    what = f"known {column} ({', '.join(known)})"
    (codes,), found = coded(rows, [column], lambda c: position.get(str(c).strip().lower()), what)
    return np.array(found, np.intp)[codes]


def _connections(rows: Rows, times: Array) -> Contacts:
    """The ONE simulator's events. A pair is in contact while its ups outnumber its downs."""
    last_time = times.max()
    is_connection = _words(rows, "event", _ONE_EVENTS) == 0
    rows.refuse(rows.cells["b"].isna(), "too few cells for an event; is the line cut short?")
    rows, times = replace(rows, cells=rows.cells[is_connection]), times[is_connection]
    is_up = _words(rows, "state", ["down", "up"]) == 1
    pairs, nodes = coded(rows, ["a", "b"], host_address, "node id")
    _check_host_names(rows)
    events = np.flatnonzero(~_skipped(rows, pairs[0] == pairs[1], _LOOP))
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
    _skipped(rows, orphan, "with a 'down' that no 'up' precedes")
    ends = np.where(continues, np.roll(times[events], -1), last_time)
    in_contact = events[depth > 0]
    return Contacts(nodes, pairs[:, in_contact], times[in_contact], ends[depth > 0])


def _check_host_names(rows: Rows) -> None:
    names: dict[int, str] = {}
    for column in "ab":
        for cell in rows.cells[column].unique():
            host = _ONE_HOST.fullmatch(str(cell).strip())
            if host and (other := names.setdefault(int(host[2]), host[0])) != host[0]:
                problem = f"{host[0]!r} and {other!r} are one host to the ONE simulator"
                rows.refuse(rows.cells[column] == cell, f"{problem}; give each its own number")
