"""The rows of files or a DataFrame, and the role of each column."""

import os
import reprlib
from dataclasses import replace
from typing import Any

import pandas as pd

from twohop_control._files.archives import read_text
from twohop_control._files.delimited import Rows, Sheet
from twohop_control.traces.reading import formats
from twohop_control.traces.reading.columns import TIMES, Table, UnclearError, is_header, positions
from twohop_control.traces.reading.doubts import guess
from twohop_control.traces.reading.doubts.columns import doubt_kind
from twohop_control.traces.reading.times import CLOCK, DATE, mostly


def table_in(path: Any, format: str, columns: Any, encoding: str | None) -> Table:
    """The table in a file or a DataFrame. ``format`` may be ``"auto"``."""
    if isinstance(path, pd.DataFrame):
        source, header, sample = (
            "the DataFrame",
            list(path.columns),
            path.iloc[:50].to_numpy(object),
        )
        if path.empty:
            raise ValueError(f"{source} is empty: it holds no rows")
        cells = path.set_axis(range(len(header)), axis=1).reset_index(drop=True)
        rows = Rows(cells, source, lambda row: f"{source}, row {path.index[row]}")
        sheet, named = None, is_header(header, columns)
    elif isinstance(path, str | os.PathLike):
        source = str(path)
        sheet = Sheet(read_text(path, encoding), source, 3, lambda row: is_header(row, columns))
        doubt_kind(sheet, format, columns)
        header, named, sample = sheet.header or [*range(sheet.width)], sheet.named, sheet.sample
    else:
        raise TypeError(f"path must be one or more paths or a DataFrame, got {reprlib.repr(path)}")
    day_of = _days_of_clocks(header, sample)
    try:
        if format == "auto":
            format = formats.detect(sheet) if sheet and columns is None else "table"
        if fixed := format == "one" or not (format == "table" or named or columns is not None):
            layout, widths = formats.LAYOUTS[format]
            width = next((width for width in widths if width >= len(header)), widths[-1])
            roles = {role: i for i, role in enumerate(layout[:width])}
        else:
            usual = {"time": "t"} if format == "sociopatterns" and "t" in header else None
            roles, width = positions(header, columns or usual, source, day_of.values()), len(header)
    except UnclearError as error:
        cells = (sheet.rows(len(header)) if sheet else rows).cells
        problem, known = error.args
        raise ValueError(f"{problem}; {guess.remedy(cells, header, known, format)}") from None
    if sheet:
        labels = [i for role, i in roles.items() if role in formats.LABELS]
        rows = sheet.rows(width, labels, [i for role, i in roles.items() if role in TIMES])
        if format != "one":
            _refuse_short_rows(rows, sheet, fixed)
    cells = rows.cells.reindex(columns=range(width))
    times = {roles.get(role) for role in ("time", "start", "end")}
    for clock, day in day_of.items():
        if {clock, day} & times:
            used, other = (clock, day) if clock in times else (day, clock)
            texts = (rows.cells[i].astype(str).fillna("?").tolist() for i in (day, clock))
            cells[used] = pd.Series(map(_at, *texts), cells.index, object)
            cells = cells.drop(columns={other} - times, errors="ignore")
    return Table(replace(rows, cells=cells), header, roles, format, fixed)


def rows_by_role(tables: list[Table]) -> Rows:
    """The rows of all the ``tables``. If there are several, the column ``file`` numbers them."""
    parts = [t.rows.cells[[*t.roles.values()]].set_axis([*t.roles], axis=1) for t in tables]
    if len(tables) == 1:
        return replace(tables[0].rows, cells=parts[0])
    cells = pd.concat(parts, keys=range(len(parts)), names=["file", "row"]).reset_index()
    source = f"{tables[0].rows.source} and {len(tables) - 1} more"
    return Rows(cells, source, lambda i: tables[cells["file"][i]].rows.position(cells["row"][i]))


def _at(day: str, clock: str) -> str:
    return f"{day.strip()} {clock.removeprefix('0 days ')}"


def _days_of_clocks(header: list[Any], sample: Any) -> dict[int, int]:
    """For each column of clock times, the column of their dates."""
    cells = {i: [row[i] for row in sample if i < len(row)] for i in range(len(header))}
    days = [i for i in cells if mostly(f"({DATE})( 00:00:00)?", cells[i])]
    clocks = [i for i in cells if mostly(CLOCK, cells[i]) and guess.hint(header[i]) != "duration"]
    if len(days) == len(clocks):
        return dict(zip(clocks, days, strict=True))
    return {i: min(days, key=lambda day: abs(day - i)) for i in clocks if days}


def _refuse_short_rows(rows: Rows, sheet: Sheet, fixed: bool) -> None:
    """A row that lacks only unused cells may still have lost digits, or have shifted."""
    short = rows.cells.iloc[:, -1].isna().to_numpy()
    only_last = short & (short[-1] and short.sum() == 1 < len(short))
    if fixed:  # the last two cells may be left out together
        short = short & rows.cells.iloc[:, -2].notna().to_numpy() | only_last
    elif sheet.separator != " ":
        short = only_last & (short[-1] and sheet.last_width() < rows.cells.shape[1])
    rows.refuse(short, "fewer cells than a row should have; is the line cut short?")
