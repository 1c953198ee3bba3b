"""The reports of the ONE simulator, and the names of its hosts."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._files.delimited import Rows, Sheet
from twohop_control.traces.ids import Node, host_number
from twohop_control.traces.reading.nodes import ToNode, coded, node_id

WHICH_REPORT = "The ONE simulator writes its contacts in the report ConnectivityONEReport"
_ARROW = "<->"
_EVENTS = ["CONN", _ARROW, "C", "S", "DE", "A", "DR", "R"]
_BOUNDS, _FOUR = r"([-\d.,E]+ ){5,7}\S+\n", r"\S+ \S+ \S+ \S+\n"  # lines of a file of movements
# How the reports that hold no contacts begin, by what they hold.
_OTHER_REPORTS = {
    "the positions of nodes": [r"\$node_\(", r"\[\d+\]\n(\S+ ){2}\S+\n", _BOUNDS + _FOUR * 2],
    "figures about messages": ["Message stats", "# time +ID +size", "# time +created"],
    "the times or distances of messages": ["# message(s: ID|Delay)", "# Scenario .*\n# distance"],
    "snapshots of the state of nodes": [r"\[\d+\]\n\D"],
    "a graph with no times": [r"/\*[^{]*graph \w+ \{", r"(di)?graph \w+ \{"],
    "counts for each node": ["".join(rf"{row}\t\d+\t\d+\n" for row in range(4))],
}


def refuse_other_reports(text: str, source: str) -> None:
    """Refuse a file that begins like a report with no contacts."""
    top = re.sub(" +\n", "\n", text[:2000].lstrip() + "\n")
    for content, starts in _OTHER_REPORTS.items():
        if any(re.match(start, top) for start in starts):
            raise ValueError(
                f"{source} seems to hold {content}, and no contacts. {WHICH_REPORT}. If the rows "
                "are contacts after all, add a header that names the columns"
            )


def without_at_signs(text: str) -> str:
    """The text, with plain times if it is a ConnectivityDtnsim2Report."""
    timed = re.search(rf'(?m)^[ "]*@\d.*{_ARROW}', text[:20_000])
    return re.sub('(?m)^([ "]*)@', r"\1", text) if timed else text


def holds_events(sheet: Sheet) -> bool:
    """Whether the top of a file shows the simulator's events."""
    events = [cells[1].upper() in _EVENTS for cells in sheet.sample if len(cells) > 1]
    connections = any(cells[1:2] == ["CONN"] or cells[2:3] == [_ARROW] for cells in sheet.sample)
    return 0 in sheet.numeric and (connections or (all(events) and any(events) and not sheet.named))


def roles_in(sheet: Sheet) -> dict[str, int]:
    """The positions that differ from ``time CONN a b``, in rows like ``time a <-> b``."""
    return {"a": 1, "event": 2} if any(cells[2:3] == [_ARROW] for cells in sheet.sample) else {}


def with_hosts(rows: Rows) -> tuple[Rows, Any]:
    """The rows with hosts in all of ``a`` and ``b``, and which rows are about a connection.

    The others are about messages. A host that creates a message, or is sent one, may meet nobody.
    """
    known = {word: word for word in _EVENTS}
    what = f"known event ({', '.join(_EVENTS)})"
    (codes,), found = coded(rows, ["event"], lambda c: known.get(str(c).strip().upper()), what)
    rows.refuse(rows.cells["b"].isna(), "too few cells for an event; is the line cut short?")
    connects, creates = np.isin(found, _EVENTS[:2])[codes], np.isin(found, "C")[codes]
    if not connects.any():
        raise ValueError(f"{rows.source} holds no meeting, only messages. {WHICH_REPORT}")
    if connects.all():
        return rows, connects
    # A report has the rows "C host message", and a file of input has "C message from to".
    first, second, third = (rows.cells[role].to_numpy(object) for role in ("a", "b", "state"))
    cases, anyone = [connects, ~creates, pd.isna(third)], first[connects][:1]
    a = np.select(cases, [first, anyone, first], second)
    b = np.select(cases, [second, anyone, first], third)
    return replace(rows, cells=rows.cells.assign(a=a, b=b)), connects


def hosts(rows: Rows) -> tuple[ToNode, dict[Any, Node]]:
    """The function from a cell to its node, and the name of each node that became a number.

    A host's name is its group and then its number, so ``p12`` is host 12. If two names end in the
    same number, then a group ends in a digit, and only the whole names tell the hosts apart.
    """
    found = {node_id(cell) for column in "ab" for cell in rows.cells[column].unique()}
    names = {name for name in found if isinstance(name, str)}
    numbered: dict[Any, Node] = {_address(name): name for name in names}
    if len(numbered) == len(names):
        return _address, numbered
    bare = rows.cells[["a", "b"]].astype(str).map(str.isdecimal) if found - names else [[False]]
    problem = "a host has only a number, though several names end in one number; write its name"
    rows.refuse(np.any(bare, axis=1), problem)
    return node_id, {}


def _address(value: Any) -> Node | None:
    return host_number(node_id(value))
