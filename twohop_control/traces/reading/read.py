"""Reading a contact trace from files or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from twohop_control._base import checks
from twohop_control._files.text import PathLike
from twohop_control.traces.reading import nodes, one
from twohop_control.traces.reading.columns import checked_columns
from twohop_control.traces.reading.contacts import contacts_in, timed_rows
from twohop_control.traces.reading.doubts.columns import doubt_columns
from twohop_control.traces.reading.doubts.nodes import doubt_classes, doubt_nodes
from twohop_control.traces.reading.table import LAYOUTS, rows_by_role, table_in
from twohop_control.traces.reading.times import NANOSECONDS
from twohop_control.traces.trace import Origin, Trace, clock_time, make_trace

Classes: TypeAlias = PathLike | Mapping[Any, Any] | pd.Series | Callable[[Any], Any]


def read_trace(
    path: PathLike | Sequence[PathLike] | pd.DataFrame,
    *,
    format: str = "auto",
    columns: Mapping[str, Any] | Sequence[str | None] | None = None,
    classes: Classes | None = None,
    slot: float | None = None,
    encoding: str | None = None,
    class_column: str | int | None = None,
    times_in: str | None = None,
    durations_in: str | None = None,
    keep: str | None = None,
    missing: Sequence[str | int] | None = None,
    span: tuple[Any, Any] | None = None,
) -> Trace:
    r"""Read a record of which nodes were in range of each other, and when.

    Each row is a contact between two nodes. The contacts of a pair that overlap or touch are
    merged into one meeting. Times keep the unit of the file, unless `times_in` or `durations_in`
    is given, and dates become Unix seconds. Lines that start with ``#`` or ``%`` are comments.

    Where the likelier reading of a file is clear, it is taken. Where it is not, an error names the
    argument that settles the doubt. A row that cannot be read raises an error that gives its line.

    Parameters
    ----------
    path : path, list of paths or DataFrame
        A text file, which may be compressed if it ends in .gz, .bz2, .xz or .zip. Several files
        must share one clock and the same columns. A DataFrame is read like a file with a header.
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
        Roles that look wrong are refused, unless ``format="table"`` is given as well.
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
        The encoding of the files, if it is neither UTF-8 nor UTF-16 with a byte-order mark.
    class_column : str or int, optional
        The name or position of the column that holds the class, in the file given as `classes`.
    times_in, durations_in : str, optional
        The unit of the times and the unit of the durations: ``"ns"``, ``"us"``, ``"ms"``, ``"s"``,
        ``"min"``, ``"h"`` or ``"d"``. Times may also be in ``"spreadsheet"``, for serial dates.
        If either argument is given, the trace, `slot` and `span` are in seconds.
    keep : {"all", "recorders", "nonnegative"}, optional
        Which nodes to keep: all of them, the nodes that occur in the column ``a``, or the nodes
        whose id is not negative. ``"all"`` also confirms ids that look like mistakes, such as
        ``Ash`` beside ``ash``. Dropping nodes does not change the trace's span of time.
    missing : sequence, optional
        The ids which mean that a node had no partner, besides an empty cell. Such a row gives no
        contact. By default these ids are ``NA``, ``NaN``, ``None``, ``null`` and the like, and a
        warning counts their rows. Pass ``[]`` if a real node has such a name.
    span : (start, end), optional
        The time that the record covers, as numbers, dates or ISO text. Rows outside it are
        dropped, and a contact that crosses one of its ends is cut there. It may reach beyond the
        rows. By default, or for an end that is None, the first and the last row set the span.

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
    checks.choice("format", format, ("auto", *LAYOUTS, "table"))
    columns, absent, span = checked_columns(columns), nodes.checked_missing(missing), _checked(span)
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
    tables = [table_in(each, format, columns, encoding) for each in paths]
    doubt_columns(tables, slot, format, columns)
    table, rows = tables[0], rows_by_role(tables)
    rows, connects = one.with_hosts(rows) if table.format == "one" else (rows, True)
    to_node, names = one.hosts(rows) if table.format == "one" else (nodes.node_id, {})
    pairs, ids = nodes.pairs_in(rows, to_node, absent)
    dated, met = nodes.meeting_rows(rows, pairs, connects)
    timed, units = rows.where(dated), (times_in, durations_in)
    every = timed_rows(table, timed, pairs.compress(dated, axis=1), slot, units)
    contacts, present, slot, covered = contacts_in(table, timed, every, met[dated], slot, span)
    wanted = doubt_nodes(rows, pairs, met, ids, table.format, keep)

    kept = [*compress(np.array(ids, object)[present], wanted[present])]
    if callable(classes):
        class_of = {node: nodes.class_by_function(classes, names.get(node, node)) for node in kept}
    elif classes is not None:
        class_of = nodes.given_classes(classes, class_column, kept, to_node, encoding)
    elif "class_a" in rows.cells:
        own = nodes.classes_in(rows, ["class_a", "class_b"], pairs, ids)
        class_of = {node: own[node] for node in kept}
    else:
        class_of = dict.fromkeys(kept, "all")
    dropped = {*compress(ids, ~wanted)}
    by_node = pd.Series({node: name for node, name in class_of.items() if node not in dropped})
    pairs = by_node.index.get_indexer(ids)[contacts.pairs]
    (a, b), starts, ends = contacts._replace(pairs=pairs).where(np.minimum(*pairs) >= 0)
    if not len(starts):
        raise ValueError(f"{rows.source} holds no meeting between two nodes")
    doubt_classes(rows.source, [*class_of.values()], classes, class_column)
    origin = Origin(table.format, slot, {name: node for node, name in names.items()})
    return make_trace(by_node, a, b, starts, ends, covered, origin)


def _checked(span: Any) -> tuple[float, float] | None:
    """The argument ``span`` as two numbers, which are infinite where it has None."""
    if span is None:
        return None
    forms = "span must be a start and an end, as in (0, 3600) or ('2024-05-01', '2024-06-01')"
    try:
        given = [datetime.fromisoformat(end) if isinstance(end, str) else end for end in span]
        start, end = (
            widest if end is None else clock_time("span", end)
            for end, widest in zip(given, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(f"{forms}; got {span!r}") from None
    if not start < end:
        raise ValueError(f"span must end after its start, got {span!r}")
    return start, end
