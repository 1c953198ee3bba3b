"""The formats of contact traces, each as an adapter onto one table of contacts."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control._files.delimited import Rows, Sheet
from twohop_control.traces.ids import Node
from twohop_control.traces.reading import events, one
from twohop_control.traces.reading.columns import Table, UnclearError, plain_name, role_of
from twohop_control.traces.reading.doubts.nodes import doubt_stray_text
from twohop_control.traces.reading.doubts.times import doubt_slots
from twohop_control.traces.reading.nodes import ToNode, classes_in, is_blank, node_id, pairs_in
from twohop_control.traces.reading.times import SOCIOPATTERNS_SLOT, grid_step
from twohop_control.traces.trace import pair_number

# The columns of a file with no header, and how many of them a row may have.
LAYOUTS: dict[str, tuple[list[Any], tuple[int, ...]]] = {
    "sociopatterns": (["time", "a", "b", "class_a", "class_b"], (3, 5)),
    "konect": (["a", "b", None, "time"], (4,)),
    "haggle": (["a", "b", "start", "end", None, None], (4, 6)),
    "one": (["time", "event", "a", "b", "state", None, None], (7,)),
}
LABELS = ("a", "b", "class_a", "class_b", "event", "state")


class Contacts(NamedTuple):
    """Contacts as recorded. ``pairs[:, row]`` are positions in ``nodes``."""

    nodes: list[Node]
    pairs: Indices
    starts: Array
    ends: Array
    slot: float
    span: tuple[float, float]
    records: Any  # whether each node occurs in the column a
    classes: Callable[[], dict[Node, str]] | None  # the file's own, which are read only if needed
    to_node: ToNode
    names: dict[Any, Node]  # as the file spells a node, where that differs


def detect(sheet: Sheet) -> str:
    """The one format that the top of a file fits."""
    if one.holds_events(sheet):
        return "one"
    names = list(map(plain_name, sheet.header))
    marked = any(line.startswith("%") for line in sheet.comments)
    if marked and sheet.numeric == {0, 1, 2, 3} and (not sheet.named or names[2:3] == ["weight"]):
        return "konect"
    if sheet.named:
        return "sociopatterns" if {"t", "i", "j"} <= set(names) else "table"
    ids = [i for i, name in enumerate(names) if role_of(name) in ("a", "b") and name != "to"]
    timed = 0 in sheet.numeric and names[:1] != [""]  # a column with no name counts the rows
    if sheet.width in (3, 5) and timed and (len(ids) < 2 or ids == [1, 2]):
        return "sociopatterns"  # to be confirmed by its times
    if sheet.width == 6 and sheet.numeric == set(range(6)) and not sheet.titled:
        return "haggle"
    if sheet.header:
        return "table"
    problem = "has no header, and its rows fit no known format"
    if sheet.width == 4 and sheet.numeric == {0, 1, 2, 3}:
        problem = "could be 'haggle' (a b start end), 'konect' (a b weight time) or a table. "
        problem += "If it is one of the first two, say which with format="
    raise UnclearError(f"{sheet.source} {problem}", {})


def contacts_in(
    table: Table, rows: Rows, timed: Callable[[Rows], list[Array]], slot: float | None, missing: Any
) -> Contacts:
    """The contacts in ``rows``, for which ``timed`` gives one time, or a start and an end."""
    if slot is not None and {"state", "end", "duration"} & set(table.roles):
        raise ValueError(f"slot={slot:g} is for rows with one time and no end; leave it out")
    to_node: ToNode = node_id
    names: dict[Any, Node] = {}
    last = -np.inf
    if table.format == "one":
        every, connects = timed(rows)[0], one.is_connection(rows)
        rows, times, last = rows.where(connects), [every[connects]], every.max()
        to_node, names = one.hosts(rows)
    pairs, nodes = pairs_in(rows, to_node, missing)
    own = partial(classes_in, rows, ["class_a", "class_b"], pairs, nodes)
    classes = own if "class_a" in table.roles else None
    records = np.bincount(pairs[0] + 1, minlength=len(nodes) + 1)[1:] > 0
    alone = pairs.min(axis=0) < 0
    loops = rows.skip((pairs[0] == pairs[1]) & ~alone, "where a node meets itself")
    if (met := ~alone & ~loops).sum() == 0:
        raise ValueError(f"{rows.source} holds no meeting between two nodes")
    if table.format != "one":
        if alone.any() and not (dated := ~is_blank(rows, alone)).all():
            rows, pairs, alone, met = rows.where(dated), pairs[:, dated], alone[dated], met[dated]
        times = timed(rows)
    if len(times) > 1:
        problem = "the contact ends before its start, {}"
        rows.refuse(times[1] < times[0], problem, rows.cells["start"])
    last, lone = max(last, times[-1].max()), [time[alone] for time in times]
    if not met.all():
        rows, pairs, times = rows.where(met), pairs.compress(met, axis=1), [t[met] for t in times]
    if table.format != "one":
        doubt_stray_text(rows, pairs, nodes, table.format)
    if len(times) == 1:
        pairs, times, slot = _with_ends(table, rows, pairs, times[0], slot, last)
    # The time at which a node was seen alone belongs to the trace too.
    first = (lone[0] - (slot or 0)).min(initial=times[0].min(initial=np.inf))
    span = first, lone[-1].max(initial=times[1].max(initial=-np.inf))
    starts, ends = times
    return Contacts(nodes, pairs, starts, ends, slot or 0.0, span, records, classes, to_node, names)


def _with_ends(
    table: Table, rows: Rows, pairs: Indices, times: Array, slot: float | None, last: float
) -> tuple[Indices, list[Array], float]:
    """The pairs, the starts and ends, and the slot of the contacts in rows with one time each."""
    state = "state" if "state" in table.roles else None
    if not state and slot != 0:
        state = events.state_column(table, rows, pairs, times, slot)
    if state:
        pair = pair_number(pairs[0], pairs[1], pairs.max() + 1)
        up = events.opening_rows(rows, state, pair, times)
        opened, ends = events.spans(rows, up, pair, times, last)
        return pairs[:, opened], [times[opened], ends], 0.0
    length = slot or 0.0
    if slot is None and table.format != "table":
        length = grid_step(np.unique(times)) if table.format == "konect" else SOCIOPATTERNS_SLOT
    doubt_slots(rows.source, times, pairs, length, given=slot is not None)
    return pairs, [times - length, times], length
