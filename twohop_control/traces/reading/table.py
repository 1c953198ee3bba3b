"""The rows of files or a DataFrame, and the role of each column."""

import os
import reprlib
from dataclasses import replace
from typing import Any

import pandas as pd

from twohop_control._files.archives import read_text
from twohop_control._files.delimited import Rows, Sheet
from twohop_control.traces.reading import one
from twohop_control.traces.reading.columns import (
    SPARE,
    TIMES,
    Table,
    UnclearError,
    hint,
    is_header,
    plain_name,
    positions,
    role_of,
)
from twohop_control.traces.reading.doubts.advice import remedy
from twohop_control.traces.reading.doubts.columns import doubt_kind, refuse_positions
from twohop_control.traces.reading.times import CLOCK, DATE, mostly, one_time_a_row, sampled

# The columns of a file with no header, and how many of them a row may have.
LAYOUTS: dict[str, tuple[list[Any], tuple[int, ...]]] = {
    "sociopatterns": (["time", "a", "b", "class_a", "class_b"], (3, 5)),
    "konect": (["a", "b", None, "time"], (4,)),
    "haggle": (["a", "b", "start", "end", None, None], (4, 6)),
    "one": (["time", "event", "a", "b", "state", None, None], (7,)),
}
_LABELS = ("a", "b", "class_a", "class_b", "event", "state")


def table_in(path: Any, format: str, columns: Any, encoding: str | None) -> Table:
    """The table in a file or a DataFrame. ``format`` may be ``"auto"``."""
    if isinstance(path, pd.DataFrame):
        source, header = "the DataFrame", list(path.columns)
        sample = path.iloc[:50].to_numpy(object)
        if path.empty:
            raise ValueError(f"{source} is empty: it holds no rows")
        cells = path.set_axis(range(len(header)), axis=1).reset_index(drop=True)
        rows = Rows(cells, source, lambda row: f"{source}, row {path.index[row]}")
        sheet, named = None, is_header(header, columns)
    elif isinstance(path, str | os.PathLike):
        source, text = str(path), one.without_at_signs(read_text(path, encoding))
        if columns is None and format in ("auto", "one"):
            one.refuse_other_reports(text, source)
        sheet = Sheet(text, source, 3, lambda row: is_header(row, columns))
        doubt_kind(sheet, format, columns)
        if max(len(sheet.header), *map(len, sheet.sample)) < 3:
            needs = "has fewer than three columns, but a contact needs two nodes and a time"
            raise ValueError(f"{source} {needs}. {one.WHICH_REPORT}")
        signs = all(row[2:3] in (["+"], ["-"]) for row in sheet.sample)
        if signs and sheet.width == 4 and format == "auto" and not (columns or sheet.header):
            columns = ["a", "b", "state", "time"]  # as in '1 2 + 0'
        header, named, sample = sheet.header or [*range(sheet.width)], sheet.named, sheet.sample
    else:
        raise TypeError(f"path must be one or more paths or a DataFrame, got {reprlib.repr(path)}")
    day_of = _days_of_clocks(header, sample)
    try:
        if format == "auto":
            format = _format_of(sheet) if sheet and columns is None else "table"
        if fixed := format == "one" or not (format == "table" or named or columns is not None):
            layout, widths = LAYOUTS[format]
            width = next((width for width in widths if width >= len(header)), widths[-1])
            roles = {role: i for i, role in enumerate(layout[:width]) if role}
            roles |= one.roles_in(sheet) if sheet and format == "one" else {}
        else:
            usual = {"time": "t"} if format == "sociopatterns" and "t" in header else None
            roles, width = positions(header, columns or usual, source, day_of.values()), len(header)
    except UnclearError as error:
        cells = (sheet.rows(max(len(header), *map(len, sample))) if sheet else rows).cells
        (problem, known), top = error.args, sampled(cells).iloc[:, : len(header)]
        refuse_positions(source, top, header)
        raise ValueError(problem + remedy(top, header, known)) from None
    if sheet:
        labels = [i for role, i in roles.items() if role in _LABELS]
        rows = sheet.rows(width, labels, [i for role, i in roles.items() if role in TIMES])
        if format != "one":
            _refuse_short_rows(rows, sheet, fixed, roles["b"])
    dated = {
        role: (day, clock)
        for clock, day in day_of.items()
        for role in TIMES[:3]
        if roles.get(role) == clock or (roles.get(role) == day and clock not in roles.values())
    }
    rows = replace(rows, cells=rows.cells.reindex(columns=range(width)))
    listed = len(columns) if isinstance(columns, list) else 0
    return Table(rows, header, roles, format, fixed, dated, listed)


def _format_of(sheet: Sheet) -> str:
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


def rows_by_role(tables: list[Table]) -> Rows:
    """The rows of all the ``tables``. If there are several, the column ``file`` numbers them."""
    parts = []
    for table in tables:
        at = table.roles | {SPARE + str(name): i for i, name in table.spare.items()}
        for role, (day, clock) in table.dated.items():
            at |= {role: day, f"{role} clock": clock}
        part = table.rows.cells[[*at.values()]].set_axis([*at], axis=1)
        clocks = {f"{role} clock" for other in tables for role in other.dated}
        parts.append(part.assign(**dict.fromkeys(clocks - set(at), "00:00")))
    if len(tables) == 1:
        return one_time_a_row(replace(tables[0].rows, cells=parts[0]))
    cells = pd.concat(parts, keys=range(len(parts)), names=["file", "row"]).reset_index()
    source = f"{tables[0].rows.source} and {len(tables) - 1} more"
    rows = Rows(cells, source, lambda i: tables[cells["file"][i]].rows.position(cells["row"][i]))
    return one_time_a_row(rows)


def _days_of_clocks(header: list[Any], sample: Any) -> dict[int, int]:
    """For each column of clock times, the column of their dates."""
    cells = {i: [row[i] for row in sample if i < len(row)] for i in range(len(header))}
    days = [i for i in cells if mostly(f"{DATE}( 00:00:00)?", cells[i])]
    clocks = [i for i in cells if mostly(CLOCK, cells[i]) and hint(header[i]) != "duration"]
    if len(days) == len(clocks):
        return dict(zip(clocks, days, strict=True))
    return {i: min(days, key=lambda day: abs(day - i)) for i in clocks if days}


def _refuse_short_rows(rows: Rows, sheet: Sheet, fixed: bool, partner: int) -> None:
    """A row that lacks only unused cells may still have lost digits, or have shifted."""
    short = rows.cells.iloc[:, -1].isna().to_numpy()
    only_last = short & (short[-1] and short.sum() == 1 < len(short))
    cut = only_last & (short[-1] and sheet.last_width() < rows.cells.shape[1])
    if fixed:  # the last two cells may be left out together
        short = short & rows.cells.iloc[:, -2].notna().to_numpy() | only_last
    if sheet.separator != " ":  # so a cell can be empty, as that of a missing partner is
        short = cut | (fixed and short & rows.cells[partner].notna().to_numpy())
    rows.refuse(short, "fewer cells than a row should have; is the line cut short?")
