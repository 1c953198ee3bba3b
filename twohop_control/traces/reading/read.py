"""Reading a contact trace from a file or a DataFrame."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from twohop_control._base import checks
from twohop_control._files.text import PathLike
from twohop_control.traces.reading import formats, values
from twohop_control.traces.reading.classes import classes_in, given_classes
from twohop_control.traces.reading.columns import checked_columns, is_header, positions
from twohop_control.traces.reading.sheet import Rows, Sheet, read_text
from twohop_control.traces.trace import Trace, make_trace

_LABELS = ("a", "b", "class_a", "class_b", "event", "state")
_TIMES = ("time", "start", "end", "duration")


def read_trace(
    path: PathLike | pd.DataFrame,
    *,
    format: str = "auto",
    columns: Mapping[str, Any] | Sequence[str | None] | None = None,
    classes: PathLike | Mapping[Any, Any] | pd.Series | None = None,
    slot: float | None = None,
    encoding: str | None = None,
) -> Trace:
    r"""Read recorded contacts, and merge each pair's into meetings where they overlap or touch.

    Times keep the file's unit; dates become Unix seconds. Lines that start with ``#`` or ``%``
    are comments. A row that cannot be read is an error that gives its line. A node that meets
    itself, or a ``down`` with no ``up``, is skipped and counted in a warning.

    Parameters
    ----------
    path : path or DataFrame
        A text file, plain or gzipped, or a table.
    format : str
        ``"sociopatterns"`` (``time a b [class_a class_b]``), ``"konect"`` (``a b weight time``),
        ``"haggle"`` (``a b start end [index gap]``), ``"one"`` (``time CONN a b up|down``) or
        ``"table"``. ``"auto"`` records its choice in `Trace.format`, and raises where the file
        could be two things.
    columns : mapping or sequence, optional
        For a table whose header does not say: the name or position of ``"a"``, ``"b"``, either
        ``"start"`` with ``"end"`` or ``"duration"`` or else ``"time"``, and optionally
        ``"class_a"`` and ``"class_b"``. A sequence gives these roles in the order of the
        columns, with None for one to ignore.
    classes : path, mapping or Series, optional
        The class of every node, as a file of rows ``id class`` or by id. A node listed here
        counts even if it meets nobody. By default the trace's own classes, or ``"all"``.
    slot : float, optional
        A row with one time t is a contact over [t − slot, t]. By default 20 for SocioPatterns,
        0 for a table, and for KONECT the step of the grid that its times lie on.
    encoding : str, optional
        The encoding of the files, where it is not UTF-8 or UTF-16.

    Returns
    -------
    Trace

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("ward.dat").write_text("20 1 2 NUR MED\n40 2 1 MED NUR\n100 1 3 NUR NUR\n")
    >>> th.read_trace("ward.dat")
    <Trace read as 'sociopatterns' in slots of 20: 2 meetings of 3 nodes (MED 1, NUR 2)
    from 0 to 100>
    """
    asked = checks.choice("format", format, ("auto", *formats.LAYOUTS, "table"))
    columns = checked_columns(columns)
    slot = None if slot is None else checks.nonnegative("slot", slot)
    if encoding is not None:
        checks.instance("encoding", encoding, str)
    if columns is not None and format == "one":
        raise ValueError("format='one' has fixed columns; leave columns= out")
    if isinstance(path, pd.DataFrame):
        format = "table" if format == "auto" else format
        rows = _frame_rows(path, format, columns)
    elif isinstance(path, str | os.PathLike):
        sheet = Sheet(read_text(path, encoding), str(path), 3, lambda row: is_header(row, columns))
        if format == "auto":
            format = formats.detect(sheet) if columns is None else "table"
        rows = _sheet_rows(sheet, format, columns)
    else:
        raise TypeError(f"path must be a path or a DataFrame, got {reprlib.repr(path)}")

    contacts = formats.contacts_in(rows, format, slot)
    if not len(contacts.starts):
        raise ValueError(f"{rows.source} holds no meeting between two nodes")
    if asked == "auto" and format == "sociopatterns" and contacts.slot:
        formats.confirm_sociopatterns(contacts, rows.source)
    to_node = formats.host_address if format == "one" else values.node_id
    if classes is not None:
        class_of = given_classes(classes, contacts.nodes, to_node, encoding)
    elif "class_a" in rows.cells:
        class_of = classes_in(rows, {"a": "class_a", "b": "class_b"}, to_node)
    else:
        class_of = dict.fromkeys(contacts.nodes, "all")
    values.warn_of_lookalikes(class_of, "nodes", rows.source)
    values.warn_of_lookalikes(dict.fromkeys(class_of.values()), "classes", rows.source)
    by_node = pd.Series(list(class_of.values()), list(class_of))
    a, b = by_node.index.get_indexer(contacts.nodes)[contacts.pairs]
    starts, ends = contacts.starts, contacts.ends
    span = starts.min(), ends.max()
    return make_trace(by_node, a, b, starts, ends, format=format, slot=contacts.slot, span=span)


def _roles(
    header: list[Any], named: bool, format: str, columns: Any, source: str
) -> dict[str, int]:
    """The position of each column in use: by name where there are names, else by format."""
    if format != "one" and (format == "table" or named or columns is not None):
        return positions(header, columns, source)
    layout, widths = formats.LAYOUTS[format]
    width = next((width for width in widths if width >= len(header)), widths[-1])
    return {role: i for i, role in enumerate(layout[:width])}


def _frame_rows(frame: pd.DataFrame, format: str, columns: Any) -> Rows:
    source, header = "the DataFrame", list(frame.columns)
    if frame.empty:
        raise ValueError(f"{source} is empty: it holds no rows")
    roles = _roles(header, is_header(header, columns), format, columns, source)
    cells = frame.set_axis(range(len(header)), axis=1).reset_index(drop=True)
    rows = Rows(cells, source, lambda row: f"row {frame.index[row]}")
    return _by_role(rows, roles)


def _sheet_rows(sheet: Sheet, format: str, columns: Any) -> Rows:
    if format == "konect" and any(line.split()[:2] == ["%", "bip"] for line in sheet.comments):
        raise ValueError(
            f"{sheet.source} is a bipartite network, whose two columns number different nodes; "
            "renumber one of them, and read it as a table"
        )
    header: list[Any] = sheet.header or [*range(sheet.width)]
    roles = _roles(header, sheet.named, format, columns, sheet.source)
    by_layout = format == "one" or (format != "table" and not sheet.named and columns is None)
    width = len(roles) if by_layout else len(header)
    labels, times = ([roles[role] for role in kind if role in roles] for kind in (_LABELS, _TIMES))
    rows = sheet.rows(width, labels, times)
    if format != "one":
        _refuse_short_rows(rows, sheet, by_layout)
    return _by_role(rows, roles)


def _refuse_short_rows(rows: Rows, sheet: Sheet, by_layout: bool) -> None:
    """A row that lacks only unused cells may still have lost digits, or have shifted."""
    short = rows.cells.iloc[:, -1].isna().to_numpy()
    if by_layout:  # the last two cells may be left out together
        short = short & rows.cells.iloc[:, -2].notna().to_numpy() | _only_last(short)
    elif sheet.separator is not None:
        short = _only_last(short) & (short[-1] and sheet.ends_short(rows.cells.shape[1]))
    rows.refuse(short, "fewer cells than a row should have; is the line cut short?")


def _only_last(flags: Any) -> Any:
    return flags & (flags[-1] and flags.sum() == 1 < len(flags))


def _by_role(rows: Rows, roles: dict[str, int]) -> Rows:
    cells = rows.cells.reindex(columns=list(roles.values())).set_axis(list(roles), axis=1)
    return Rows(cells, rows.source, rows.position)
