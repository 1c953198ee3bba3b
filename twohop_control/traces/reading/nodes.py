"""The nodes that cells name, and the class of each: from the trace, a file or a mapping."""

import os
import reprlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Indices, warn
from twohop_control._files.archives import read_text
from twohop_control._files.delimited import Rows, Sheet
from twohop_control.traces.ids import Node, label
from twohop_control.traces.reading.columns import SPARE, TIMES, find, plain_name
from twohop_control.traces.reading.doubts.nodes import doubt_class_column

_MISSING = {"na", "<na>", "n/a", "#n/a", "nan", "none", "null", "nil", "missing", "\\n", *"-.?"}
_ID_NAMES = ("id", "node", "nodeid", "i", "host", "device", "user", "person", "name")
_CLASS_NAMES = ("class", "ci", "group", "role", "type", "status", "category", "department")
ToNode = Callable[[Any], Node | None]


def node_id(value: Any) -> Node | None:
    """The node that a cell names; None if the cell is empty or damaged."""
    node = label(value)
    if not isinstance(node, str):
        return node
    infinite = node.lower().lstrip("-") in ("inf", "infinity")
    return None if infinite or node.startswith(("#", "%")) or "\n" in node else node


def class_name(value: Any) -> str | None:
    """The class that a cell names; None if it is empty."""
    name = label(value)
    return None if name is None or "\n" in str(name) else str(name)


def checked_missing(missing: Any) -> set[Node | None] | None:
    """The argument ``missing``, as a set of labels."""
    if missing is None:
        return None
    if isinstance(missing, Mapping | bytes) or not isinstance(missing, Collection | int):
        raise TypeError(f"missing must list ids, as in ['NA', 0]; got {reprlib.repr(missing)}")
    return set(map(label, [missing] if isinstance(missing, str | int) else missing))


def coded(
    rows: Rows, columns: list[str], convert: Callable[[Any], Any], what: str, absent: Any = None
) -> tuple[Indices, list[Any]]:
    """Codes ``[column, row]`` into the sorted list of the distinct converted cells.

    With a function ``absent``, the code is −1 for an empty cell and for those that it accepts.
    """
    found = []
    for column in columns:
        given = rows.cells[column]
        codes, cells = pd.factorize(np.asarray(given) if given.dtype == "str" else given)
        name = column.removeprefix(SPARE)
        if not absent:
            rows.refuse(codes < 0, f"no {what} in column {name!r}; is the line cut short?")
        values = [... if absent and absent(cell) else convert(cell) for cell in cells.tolist()]
        if None in values:
            problem = f"{{}} in column {name!r} is not a {what}"
            rows.refuse(codes == values.index(None), problem, given)
        found.append((codes, [*values, ...]))
    every = {value for _, values in found for value in values} - {...}
    distinct = sorted(every, key=lambda value: (isinstance(value, str), value))
    position = {value: i for i, value in enumerate(distinct)} | {...: -1}
    recoded = [np.array([position[v] for v in values], np.intp)[codes] for codes, values in found]
    return np.array(recoded), distinct


def pairs_in(rows: Rows, to_node: ToNode, missing: Any) -> tuple[Indices, list[Node]]:
    """The positions ``[column, row]`` of a and b among the nodes, with −1 for a missing partner."""
    words = set()

    def absent(cell: Any) -> bool:
        word = str(cell).strip()
        found = word.lower() in _MISSING if missing is None else label(cell) in missing - {None}
        if found:
            words.add(word)
        return found or not word

    pairs, nodes = coded(rows, ["a", "b"], to_node, "node id", absent)
    if missing is None and pairs.min() < 0:
        alone, marks = pairs.min(axis=0) < 0, sorted(words) or [""]
        what = " or ".join(map(repr, sorted(words))) or "an empty cell"
        names = [node for node in nodes if isinstance(node, str)]
        # NA may be a name where it stands in both columns, or beside names such as EU.
        shapes = {_shape(word) for word in words if word.isalpha()}
        in_both = (pairs[:, alone].max(axis=1) >= 0).all()
        if (shapes and names and in_both) or shapes & {*map(_shape, names)}:
            remedy = f"pass missing=[] if it is a node, or missing={marks} if it is none"
            rows.refuse(alone, f"{what} could be a node or a missing partner; {remedy}")
        # A row of totals or units names a node that no other row has.
        node = pairs[:, alone].max()
        if alone.sum() == 1 and node >= 0 and nodes[node] in names and np.sum(pairs == node) == 1:
            remedy = f"take the row out, or pass missing={marks} if that is a node which was alone"
            rows.refuse(alone, f"{nodes[node]!r} has no partner, and is in no other row; {remedy}")
        warn(
            f"{rows.place(alone)}: {what} is read as a missing partner, so {alone.sum():,} of "
            f"{len(alone):,} rows give no contact; pass missing={marks} to accept this reading"
        )
    return pairs, nodes


def _shape(word: str) -> tuple[int, bool, bool, bool]:
    return len(word), word.isalpha(), word.isupper(), word.islower()


def meeting_rows(rows: Rows, pairs: Indices, connects: Any) -> tuple[Any, Any]:
    """Which rows tell of a time, and which of those that ``connects`` marks give a contact."""
    alone = np.minimum(*pairs) < 0
    untimed = rows.skip((pairs[0] == pairs[1]) & connects & ~alone, "where a node meets itself")
    if not (met := connects & ~alone & ~untimed).any():
        raise ValueError(f"{rows.source} holds no meeting between two nodes")
    if alone.any():  # a row with no partner may also lack a time
        times = rows.cells.loc[alone, rows.cells.columns.intersection(TIMES)]
        text = [times[i].unique() for i in times if times[i].dtype.kind == "O"]
        words = [cell for cells in text for cell in cells if str(cell).lower() in _MISSING]
        untimed[alone] = (times.isna() | times.isin(words)).any(axis=1)
    return ~untimed, met


def classes_in(rows: Rows, columns: list[str], node: Indices, nodes: list[Node]) -> dict[Node, str]:
    """The classes of the ``nodes``, whose positions ``node`` go with the cells of ``columns``."""
    kind, names = coded(rows, columns, class_name, "class", lambda cell: not str(cell).strip())
    if min(node.min(), kind.min()) < 0:
        rows.refuse(((kind < 0) & (node >= 0)).any(axis=0), "no class is given for a node")
        kind[node < 0] = -1
    class_of = np.empty(len(nodes) + 1, np.intp)  # the last is for missing partners
    class_of[node] = kind
    if (class_of[node] != kind).any():
        class_of[node.T.ravel()[::-1]] = kind.T.ravel()[::-1]  # the first mention is written last
        differs = class_of[node] != kind
        i, k = node.T[differs.T][0], kind.T[differs.T][0]
        problem = f"node {nodes[i]!r} is of class {names[k]!r} here and {names[class_of[i]]!r}"
        rows.refuse(differs.any(axis=0), f"{problem} before; give each node one class")
    return {node: names[k] for node, k in zip(nodes, class_of[:-1], strict=True)}


def given_classes(
    classes: Any, column: Any, nodes: list[Node], to_node: ToNode, encoding: str | None
) -> dict[Node, str]:
    """The argument ``classes``, which must cover the ``nodes``."""
    if isinstance(classes, str | os.PathLike):
        rows = _class_file(classes, column, nodes, to_node, encoding)
    elif isinstance(classes, Mapping | pd.Series):
        entries = pd.DataFrame(list(classes.items()), columns=["id", "class"], dtype=object)
        rows = Rows(entries, "classes", lambda row: f"classes, entry {entries['id'][row]!r}")
    else:
        forms = "a path, a mapping from id to class, or a function of the id"
        raise TypeError(f"classes must be {forms}; got {reprlib.repr(classes)}")
    found = classes_in(rows, ["class"], *coded(rows, ["id"], to_node, "node id"))
    if missing := [node for node in nodes if node not in found]:
        these = f"{len(missing):,} of the trace's nodes, {reprlib.repr(missing)}"
        raise ValueError(f"{rows.source} gives no class to {these}; add these nodes to it")
    return found


def class_by_function(function: Callable[[Node], Any], name: Node) -> str:
    """The class that the user's ``function`` gives to the node of this ``name``."""
    try:
        found = function(name)
    except Exception as error:
        error.add_note(f"The function given as classes= was called with the node {name!r}.")
        raise
    if not pd.api.types.is_scalar(found) or (kind := class_name(found)) is None:
        raise ValueError(f"classes must return a name, but gave {found!r} for the node {name!r}")
    return kind


def _class_file(path: Any, column: Any, nodes: list[Node], to_node: ToNode, encoding: Any) -> Rows:
    def is_header(cells: list[str]) -> bool:
        asked = isinstance(column, str) and _named(cells, (plain_name(column),))
        indexed = len(cells) == 2 and not cells[0]  # as pandas writes a Series
        return bool(asked or indexed or (_named(cells, _ID_NAMES) and _named(cells, _CLASS_NAMES)))

    sheet = Sheet(read_text(path, encoding), str(path), 2, is_header)
    width = len(sheet.header) if sheet.named else max(sheet.width, 2)
    header = sheet.header if len(sheet.header) == width else [*range(width)]
    rows = sheet.rows(width, range(width))
    named = _named(sheet.header if sheet.named else [], _CLASS_NAMES)
    # The ids are in the first of these columns that has all the trace's nodes.
    ids = [*([] if named else [0]), *_named(header, _ID_NAMES), *range(width)]
    key = next((i for i in ids if set(nodes) <= set(map(to_node, rows.cells[i]))), ids[0])
    others = [i for i in (*named, *range(width)) if i != key]
    chosen = others[0] if column is None else find("class_column", column, header, rows.source)
    if column is None and not named and width > 2:
        doubt_class_column(rows, header, others)
    rows = replace(rows, cells=rows.cells[[key, chosen]].set_axis(["id", "class"], axis=1))
    node, lone = to_node(rows.cells["id"].iloc[0]), ~rows.cells["class"].duplicated(keep=False)
    doubt = f"{node!r} could be a header, or a node with no meeting; head the columns id and class"
    stranger = isinstance(node, str) and node not in nodes
    rows.refuse(not sheet.named and stranger and lone.iloc[0], doubt)
    return rows


def _named(header: list[Any], names: tuple[str, ...]) -> list[int]:
    plain = list(map(plain_name, header))
    return [plain.index(name) for name in names if name in plain]
