"""Reading a contact trace from files or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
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
from twohop_control.traces.reading.nodes import checked_missing, class_by_function, given_classes
from twohop_control.traces.reading.table import rows_by_role, table_in
from twohop_control.traces.reading.times import NANOSECONDS, converted, is_unix, read_times
from twohop_control.traces.trace import Origin, Trace, make_trace


def read_trace(
    path: PathLike | Sequence[PathLike] | pd.DataFrame,
    *,
    format: str = "auto",
    columns: Mapping[str, Any] | Sequence[str | None] | None = None,
    classes: PathLike | Mapping[Any, Any] | pd.Series | Callable[[Any], Any] | None = None,
    slot: float | None = None,
    encoding: str | None = None,
    class_column: str | int | None = None,
    times_in: str | None = None,
    durations_in: str | None = None,
    keep: str | None = None,
    missing: Sequence[str | int] | None = None,
) -> Trace:
    r"""Read a record of which nodes were in range of each other, and when.

    Each row is a contact between two nodes. The contacts of a pair that overlap or touch are
    merged into one meeting. Times keep the unit of the file, unless `times_in` or `durations_in`
    is given, and dates become Unix seconds. Lines that start with ``#`` or ``%`` are comments.

    A row that cannot be read raises an error that gives its line. A result that looks wrong gets
    a warning or an error, which names the argument that settles the doubt.

    Parameters
    ----------
    path : path, list of paths or DataFrame
        A text file, which may be compressed (gzip, bz2, xz or zip). Several files must share one
        clock. A DataFrame is read like a file with a header.
    format : str
        The layout of a row: ``"sociopatterns"`` (``time a b [class_a class_b]``), ``"konect"``
        (``a b weight time``), ``"haggle"`` (``a b start end [index gap]``), ``"one"`` for the ONE
        simulator (``time CONN a b up|down`` or ``@time a <-> b up|down``), or ``"table"`` for any
        other columns. The default, ``"auto"``, records its choice in `Trace.format`, and raises
        an error if the file could be in two formats.
    columns : mapping or sequence, optional
        The role of each column, for a table whose header does not say. The roles ``"a"`` and
        ``"b"`` are the two nodes. The time of a contact is ``"start"`` with ``"end"`` or
        ``"duration"``, or ``"time"`` alone, or ``"time"`` with a ``"state"`` that opens and
        closes contacts (such as up and down, or 1 and 0). The roles ``"class_a"`` and
        ``"class_b"`` are optional. A mapping gives the name or position of the column for each
        role. A sequence lists the roles in the order of the columns, with None to skip one.
    classes : path, mapping, Series or function, optional
        The class of every node: a file of rows ``id class``, a mapping from id to class, or a
        function of the id. For the ONE simulator, the function gets the host's name as the file
        spells it, such as ``"p12"``. A node in the file or the mapping counts even if it meets
        nobody. By default the classes come from the trace, or else all are ``"all"``.
    slot : float, optional
        The length of a contact whose row has only one time t. The contact then lasts over
        [t − slot, t]. The default is 20 for SocioPatterns, 0 for a table, and for KONECT the step
        of the grid that the times lie on.
    encoding : str, optional
        The encoding of the files, if it is neither UTF-8 nor UTF-16.
    class_column : str or int, optional
        The name or position of the column that holds the class, in the file given as `classes`.
    times_in, durations_in : str, optional
        The unit of the times and the unit of the durations: ``"ns"``, ``"us"``, ``"ms"``, ``"s"``,
        ``"min"``, ``"h"`` or ``"d"``. Times may also be in ``"spreadsheet"``, for serial dates.
        If either argument is given, the trace and `slot` are in seconds.
    keep : {"all", "recorders", "nonnegative"}, optional
        Which nodes to keep: all of them, the nodes that occur in the column ``a``, or the nodes
        whose id is not negative. By default all are kept, with a warning if some look like
        devices from outside the study.
    missing : sequence, optional
        The ids which mean that a node had no partner, besides an empty cell. Such a row gives no
        contact. By default these ids are ``NA``, ``NaN``, ``None``, ``null`` and the like, and a
        warning reports them. Pass ``[]`` if a real node has such a name.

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
    columns, no_partner = checked_columns(columns), checked_missing(missing)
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
    timed = partial(_times, headed=tables[0].units, times_in=times_in, durations_in=durations_in)
    found = formats.contacts_in(tables[0], rows, timed, slot, no_partner)
    nodes, pairs, starts, ends, slot, span = found[:6]
    wanted = np.array([keep != "nonnegative" or isinstance(n, str) or n >= 0 for n in nodes], bool)
    if keep == "recorders":
        wanted = found.records
    if not (len(starts) and (wanted.all() or wanted[pairs].all(axis=0).any())):
        raise ValueError(f"{rows.source} holds no meeting between two nodes")
    if not keep:
        doubt_outsiders(rows.source, nodes, pairs, found.records, format)

    kept, dropped = [*compress(nodes, wanted)], dict.fromkeys(compress(nodes, ~wanted), "")
    if callable(classes):
        class_of = {node: class_by_function(classes, found.names.get(node, node)) for node in kept}
    elif classes is not None:
        class_of = given_classes(classes, class_column, kept, found.to_node, encoding)
    else:
        class_of = found.classes() if found.classes else dict.fromkeys(kept, "all")
    doubt_names(rows.source, class_of, classes, class_column)
    by_node = pd.Series(class_of | dropped)
    a, b = by_node.index.get_indexer(nodes)[pairs]
    origin = Origin(format, slot, {name: node for node, name in found.names.items()})
    trace = make_trace(by_node, a, b, starts, ends, span, origin)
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
    if "file" in rows.cells:
        doubt_clocks(rows, times[0])
    return times
