"""Reading a contact trace from files or a DataFrame."""

import os
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, checks
from twohop_control._files.delimited import Rows
from twohop_control._files.text import PathLike
from twohop_control.traces.reading import formats
from twohop_control.traces.reading.columns import checked_columns
from twohop_control.traces.reading.doubts.columns import doubt_columns
from twohop_control.traces.reading.doubts.nodes import doubt_names, doubt_outsiders
from twohop_control.traces.reading.doubts.times import doubt_clocks, doubt_unit
from twohop_control.traces.reading.nodes import classes_in, given_classes, node_id
from twohop_control.traces.reading.table import rows_by_role, table_in
from twohop_control.traces.reading.times import NANOSECONDS, converted, is_unix, read_times
from twohop_control.traces.trace import Trace, make_trace


def read_trace(
    path: PathLike | Sequence[PathLike] | pd.DataFrame,
    *,
    format: str = "auto",
    columns: Mapping[str, Any] | Sequence[str | None] | None = None,
    classes: PathLike | Mapping[Any, Any] | pd.Series | None = None,
    slot: float | None = None,
    encoding: str | None = None,
    class_column: str | int | None = None,
    times_in: str | None = None,
    durations_in: str | None = None,
    keep: str | None = None,
) -> Trace:
    r"""Read recorded contacts, and merge each pair's into meetings where they overlap or touch.

    Times keep the file's unit, unless it is given; dates become Unix seconds. Lines that start
    with ``#`` or ``%`` are comments. A row that cannot be read is an error that gives its line.
    A result that looks wrong gets a warning or an error, with the option that mends it.

    Parameters
    ----------
    path : path, list of paths or DataFrame
        A text file, plain or compressed (gzip, bz2, xz, zip); several on one clock; or a table.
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
    class_column : str or int, optional
        The name or position of the column of the file `classes` that holds the class.
    times_in, durations_in : str, optional
        The unit of the times and of the durations: ``"ns"``, ``"us"``, ``"ms"``, ``"s"``,
        ``"min"``, ``"h"`` or ``"d"``, or for times ``"spreadsheet"`` (its serial dates). With
        either, the trace and `slot` are in seconds.
    keep : {"all", "recorders", "nonnegative"}, optional
        The nodes to keep: all, those that occur as ``a``, or those whose id is not negative.
        By default all, with a warning where some look like outside devices.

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
    checks.choice("format", format, ("auto", *formats.LAYOUTS, "table"))
    columns = checked_columns(columns)
    slot = None if slot is None else checks.nonnegative("slot", slot)
    checks.choice("times_in", times_in or "s", (*NANOSECONDS, "spreadsheet"))
    checks.choice("durations_in", durations_in or "s", NANOSECONDS)
    checks.choice("keep", keep or "all", ("all", "recorders", "nonnegative"))
    checks.instance("encoding", "" if encoding is None else encoding, str)
    if columns is not None and format == "one":
        raise ValueError("format='one' has fixed columns; leave columns= out")
    if class_column is not None and not isinstance(classes, str | os.PathLike):
        raise ValueError(f"class_column={class_column!r} needs a file as classes=")

    paths = path if isinstance(path, list | tuple) and path else [path]
    tables = [table_in(one, format, columns, encoding) for one in paths]
    doubt_columns(tables, slot, detected=format == "auto")
    rows, format = rows_by_role(tables), tables[0].format
    times = _times(rows, tables[0].units, times_in, durations_in)
    if len(tables) > 1:
        doubt_clocks(rows, times[0])
    nodes, pairs, starts, ends, slot = formats.contacts_in(rows, format, times, slot)
    wanted = np.array([keep != "nonnegative" or isinstance(n, str) or n >= 0 for n in nodes], bool)
    if keep == "recorders":
        wanted = np.bincount(pairs[0], minlength=len(nodes)) > 0
    if not (len(starts) and (wanted.all() or wanted[pairs].all(axis=0).any())):
        raise ValueError(f"{rows.source} holds no meeting between two nodes")
    if not keep:
        doubt_outsiders(rows.source, nodes, pairs, format)

    to_node = formats.host_address if format == "one" else node_id
    kept, dropped = [*compress(nodes, wanted)], dict.fromkeys(compress(nodes, ~wanted), "")
    class_of = dict.fromkeys(kept, "all")
    if classes is not None:
        class_of = given_classes(classes, class_column, kept, to_node, encoding)
    elif "class_a" in rows.cells:
        class_of = classes_in(rows, {"a": "class_a", "b": "class_b"}, to_node)
    doubt_names(rows.source, class_of, classes, class_column)
    by_node = pd.Series(class_of | dropped)
    a, b = by_node.index.get_indexer(nodes)[pairs]
    span = starts.min(), ends.max()
    trace = make_trace(by_node, a, b, starts, ends, format=format, slot=slot, span=span)
    return trace.subset(class_of.keys() - dropped.keys()) if dropped else trace


def _times(rows: Rows, headed: dict[str, Any], times_in: Any, durations_in: Any) -> list[Array]:
    """Each row's one time, or its start and its end, in the trace's unit."""
    roles = [role for role in headed if role != "duration"]
    found, dated = read_times(rows, roles)
    units = {role: "s" if dated else times_in or headed[role] for role in roles}
    if dated and times_in not in (None, "s"):
        raise ValueError(f"times_in={times_in!r} is for numbers, not dates; leave it out")
    lengths = None
    if "duration" in headed:
        (lengths,), clocked = read_times(rows, ["duration"])
        units["duration"] = "s" if clocked else durations_in or headed["duration"]
        if times_in == "spreadsheet" and not units["duration"]:
            raise ValueError("a spreadsheet's durations need a unit too, as in durations_in='s'")
    elif durations_in:
        raise ValueError(f"durations_in={durations_in!r} needs a column of durations; leave it out")
    own = units[roles[0]] or ("s" if is_unix(found[0]) else None)
    if not (dated or times_in or own == "s"):
        doubt_unit(rows.source, found[0], lengths, units)
    to = "s" if times_in or durations_in else own
    times = [converted(found[i], units[role] or own, to) for i, role in enumerate(roles)]
    if lengths is not None:
        times.append(times[0] + converted(lengths, units["duration"] or own, to))
    return times
