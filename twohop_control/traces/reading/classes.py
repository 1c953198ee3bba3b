"""The class of each node: from a trace's own columns, a second file or a mapping."""

import os
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from twohop_control.traces.reading import values
from twohop_control.traces.reading.columns import plain_name
from twohop_control.traces.reading.sheet import Rows, Sheet, read_text
from twohop_control.traces.trace import Node

_ID_NAMES = ("id", "node", "nodeid", "i", "host", "device", "user", "person", "name")
_CLASS_NAMES = ("class", "ci", "group", "role", "type", "status", "category", "department")
ToNode = Callable[[Any], Node | None]


def classes_in(rows: Rows, columns: dict[str, str], to_node: ToNode) -> dict[Node, str]:
    """The classes in ``rows``; ``columns`` maps each column of nodes to that of their classes."""
    node, nodes = values.coded(rows, list(columns), to_node, "node id")
    kind, names = values.coded(rows, list(columns.values()), values.class_name, "class")
    class_of = np.empty(len(nodes), np.intp)
    class_of[node] = kind
    if (class_of[node] != kind).any():
        class_of[node.T.ravel()[::-1]] = kind.T.ravel()[::-1]  # the first mention is written last
        differs = class_of[node] != kind
        row, column = np.argwhere(differs.T)[0]
        i = node[column, row]
        rows.refuse(
            differs.any(axis=0),
            f"node {nodes[i]!r} is of class {names[kind[column, row]]!r} here and "
            f"{names[class_of[i]]!r} before; give each node one class",
        )
    return {node: names[k] for node, k in zip(nodes, class_of, strict=True)}


def given_classes(
    classes: Any, nodes: list[Node], to_node: ToNode, encoding: str | None
) -> dict[Node, str]:
    """The argument ``classes``, which must cover the ``nodes``."""
    if isinstance(classes, str | os.PathLike):
        rows = _class_file(classes, nodes, to_node, encoding)
    elif isinstance(classes, Mapping | pd.Series):
        entries = pd.DataFrame(list(classes.items()), columns=["id", "class"], dtype=object)
        rows = Rows(entries, "classes", lambda row: f"entry {entries['id'][row]!r}")
    else:
        raise TypeError(
            f"classes must be a path, or a mapping from node to class; got {reprlib.repr(classes)}"
        )
    found = classes_in(rows, {"id": "class"}, to_node)
    if missing := [node for node in nodes if node not in found]:
        raise ValueError(
            f"{rows.source} gives no class to {len(missing):,} of the trace's nodes, "
            f"{reprlib.repr(missing)}; give them one (Trace.subset can then drop them)"
        )
    return found


def _class_file(path: Any, nodes: list[Node], to_node: ToNode, encoding: str | None) -> Rows:
    def is_header(cells: list[str]) -> bool:
        unnamed_index = len(cells) == 2 and not cells[0]  # as pandas writes a Series
        return unnamed_index or None not in (
            _column(cells, _ID_NAMES),
            _column(cells, _CLASS_NAMES),
        )

    sheet = Sheet(read_text(path, encoding), str(path), 2, is_header)
    header = sheet.header if sheet.header and sheet.named else []
    columns: list[Any] = [0, 1]
    if header and (header[0] or len(header) > 2):
        columns = [_column(header, _ID_NAMES), _column(header, _CLASS_NAMES)]
    rows = sheet.rows(len(header) or max(sheet.width, 2), columns)
    rows = Rows(rows.cells[columns].set_axis(["id", "class"], axis=1), rows.source, rows.position)
    if not header:
        first = rows.cells.iloc[0]
        node, lone_class = to_node(first["id"]), (rows.cells["class"] == first["class"]).sum() == 1
        rows.refuse(
            isinstance(node, str) and node not in nodes and lone_class,
            f"{node!r} could be a header, or a node with no meeting; head the columns id and class",
        )
    return rows


def _column(header: list[str], names: tuple[str, ...]) -> int | None:
    plain = list(map(plain_name, header))
    return next((plain.index(name) for name in names if name in plain), None)
