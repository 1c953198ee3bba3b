"""Cells as times: numbers in some unit, or dates."""

import re
from dataclasses import replace
from decimal import Decimal
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array
from twohop_control._files.delimited import Rows
from twohop_control._files.numerals import readings

DAY = 86_400
NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9, "min": 6e10, "h": 3.6e12, "d": 8.64e13}
_YEAR_FIRST = r"\d{4}[-/.]\d\d?[-/.]\d\d?"  # 2024-05-31
_YEAR_LAST = r"\d\d?[-/. ](\d\d?|[A-Za-z]+)[-/. ](\d{4}|\d\d)"  # 31/05/24 or 31 May 2024
_AFTER_CLOCK = r"[AaPp][Mm]|Z|UTC|GMT|[-+]\d\d:?\d\d"
DATE = f"({_YEAR_FIRST}|{_YEAR_LAST})"
CLOCK = rf"(0 days )?\d\d?:\d\d(:[\d.]+)? ?({_AFTER_CLOCK})?"
LIST = r"c?[\[({].*[\])}]"  # as Python, R or SQL prints one
_SPAN = r"(\d+ days? )?\d+:\d\d:[\d.]+"  # 0:05:30
_PADDING = r"(?i) ?\(?(?:Etc/)?(?:UTC|GMT)\)?|,(?= )"  # what adds nothing to a date
_SPREADSHEET_1970 = 25_569
_LATEST = 1e30  # sums and squares of times stay far from overflow
_DAYS = [day.replace("/", mark) for mark in "/.-" for day in ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d")]
_DAYS += ["%d %b %Y", "%d %B %Y", "%d-%b-%Y"]
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
_CLOCKS += [" %H:%M:%S %z"]
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def mostly(shape: str, cells: Any) -> bool:
    """Whether half of the first ``cells`` have this ``shape``."""
    found = [bool(re.fullmatch(shape, str(cell).strip(), re.S)) for cell in islice(cells, 100)]
    return 2 * sum(found) >= len(found) > 0


def sampled(cells: Any) -> Any:
    """About a thousand rows, from all over a table or a column."""
    return cells.iloc[:: len(cells) // 1000 + 1]


def unix_unit(times: Array) -> str | None:
    """The unit in which ``times`` are Unix times between 1989 and 2096, if there is one."""
    ends = np.array([times.min(), times.max()])
    seconds = {unit: converted(ends, unit, "s") for unit in ("s", "ms", "us", "ns")}
    return next((unit for unit, ends in seconds.items() if ends[0] > 6e8 and ends[1] < 4e9), None)


def grid_step(times: Array) -> float:
    """The least step between sorted, distinct ``times``, if it divides the others; else 0."""
    steps = np.diff(times)
    return float(steps.min()) if len(steps) and not (steps % steps.min()).any() else 0.0


def converted(values: Any, unit: str | None, to: str | None) -> Array:
    """``values`` in another unit; as they are where either is unknown."""
    if unit == "spreadsheet":  # whose dates hold nothing finer than a millisecond
        return np.round((values - _SPREADSHEET_1970) * DAY, 3)
    if unit is None or to is None or unit == to:
        return values
    old, new = NANOSECONDS[unit], NANOSECONDS[to]
    return values * (old / new) if old > new else values / (new / old)


def read_times(rows: Rows, columns: list[str]) -> tuple[Array, bool]:
    """Times ``[column, row]``, all written one way, and whether that way makes them seconds."""
    given = [rows.cells[column].infer_objects() for column in columns]
    for column, cells in zip(columns, given, strict=True):
        rows.refuse(cells.isna(), f"no {column} is given; is the line cut short?")
    # End to end, since a cell of one column may settle how to read another.
    every, plain = pd.concat(given), any(cells.dtype.kind in "iuf" for cells in given)
    values, seconds = _parsed(replace(rows, cells=every), plain, columns == ["duration"])
    values = np.require(values, requirements="W").reshape(len(columns), -1)
    for column, value, cells in zip(columns, values, given, strict=True):
        rule = "the times must all be plain numbers, or all be dates like 2024-05-31 14:30:00"
        rule += ", with any time zone written as UTC or +02:00"
        rule = "write a number, or a form like 0:05:30" if column == "duration" else rule
        rows.refuse(~(np.abs(value) < _LATEST), f"cannot read the {column} {{}}; {rule}", cells)
    for column, value in zip(columns, values, strict=True):
        if (clocks := rows.cells.get(f"{column} clock")) is not None:
            rows.refuse(clocks.isna(), "no time of day is given; is the line cut short?")
            value += (since_midnight := _clock_times(replace(rows, cells=clocks)))
            rows.refuse(np.isnan(since_midnight), "cannot read the time of day {}", clocks)
    return values, seconds


def as_times(column: pd.Series) -> Array | None:
    """The column as times or durations, with NaN for an empty cell, if it can be read so."""
    rows = Rows(filled := column.dropna(), "", str)
    try:
        values = _clock_times(rows) if mostly(CLOCK, filled) else _parsed(rows, False, False)[0]
    except (TypeError, ValueError):
        return None
    readable = len(values) and (np.abs(values) < _LATEST).all()
    return pd.Series(values, filled.index).reindex(column.index).to_numpy() if readable else None


def one_time_a_row(rows: Rows) -> Rows:
    """The ``rows``, with one for each item where the times are lists such as ``[100, 900]``."""

    def items(cell: Any) -> Any:
        bare = re.sub(r"[][(){},;'\"]", ",", cell.lstrip("c"))
        parts = bare.split(",") if ":" in bare else bare.replace(",", " ").split()
        return [part for part in parts if part.strip()]

    if "time" not in rows.cells or not mostly(LIST, rows.cells["time"]):
        return rows
    lists = rows.cells["time"].map(lambda cell: items(cell) if isinstance(cell, str) else cell)
    return replace(rows, cells=rows.cells.assign(time=lists).explode("time"))


def _clock_times(rows: Rows) -> Array:
    """Times of day, as seconds since midnight."""
    codes, distinct = _distinct(rows.cells)
    text = [f"1970-01-01 {str(cell).strip().removeprefix('0 days ')}" for cell in distinct.tolist()]
    return _parsed(replace(rows, cells=pd.Series(text, distinct.index)), False, False)[0][codes]


def _distinct(cells: pd.Series) -> tuple[Any, pd.Series]:
    """A code for each cell, and the first cell with each code, which keeps its row's index."""
    codes = pd.factorize(np.asarray(cells))[0]
    if codes.min(initial=0) < 0:
        codes = pd.factorize(codes)[0]
    return codes, cells.iloc[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))]


def _parsed(rows: Rows, plain: bool, duration: bool) -> tuple[Array, bool]:
    """One column, with NaN for a bad cell. If it is ``plain``, it holds no dates."""
    cells = rows.cells
    if cells.dtype.kind in "iu" and not duration and (form := _compact(cells)):
        return _dates(cells.astype(str), form), True
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float), False
    if cells.dtype.kind == "M":
        return _unix_seconds(pd.to_datetime(cells, utc=True)), True
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy(), True
    top = cells.iloc[:1000]
    # Each distinct cell is read once, unless nearly all differ.
    codes, cells = _distinct(cells) if top.nunique() < 500 else (slice(None), cells)
    rows = replace(rows, cells=cells)
    text = pd.Series([str(cell).strip() for cell in cells.tolist()], cells.index, dtype=object)
    if duration and mostly(_SPAN, top):
        spans = pd.to_timedelta(text.where(text.str.fullmatch(_SPAN)), errors="coerce")
        return spans.dt.total_seconds().to_numpy()[codes], True
    if not (plain or duration) and mostly(f"{DATE}.*", top):
        if text.iloc[:1000].str.contains(_PADDING).any():
            text = text.str.replace(_PADDING, "", regex=True)
        iso = mostly(f"{_YEAR_FIRST}.*", top) and not mostly(".*[AaPp][Mm]", top)
        return (_iso_dates if iso else _local_dates)(rows, text)[codes], True
    both = [[c, c] if isinstance(c, float | Decimal) else readings(str(c)) for c in cells.tolist()]
    doubt = "the mark in {} could separate decimals or thousands; write 1250 or 1.2500"
    return _only_reading(rows, np.array(both, float).reshape(-1, 2).T, doubt)[codes], False


def _compact(cells: pd.Series) -> str | None:
    """The form of whole numbers that are all dates from 1990 to 2049, such as 20240531143000."""
    low, high = str(cells.min()), str(cells.max())
    form = _COMPACT.get(len(low)) if len(low) == len(high) and "199" < low <= high < "205" else None
    return form if form and not np.isnan(_dates(sampled(cells).astype(str), form)).any() else None


def _iso_dates(rows: Rows, text: pd.Series) -> Array:
    def marks(dates: str) -> int:  # two for each date, and one more if it has a time zone
        return sum(map(dates.count, "-/+Z"))

    dates, usual = _dates(text, "ISO8601"), marks(text.iloc[0])
    if not np.isnan(dates).any() and marks("".join(text.tolist())) != len(text) * usual:
        problem = "some dates have a time zone and some have none, from {} on"
        rows.refuse(text.map(marks) != usual, problem, text)
    return dates


def _local_dates(rows: Rows, text: pd.Series) -> Array:
    spaced = text.str.replace(r"(\d)T(\d)", r"\1 \2", regex=True)
    short = not mostly(r"[^:]*\d{4}.*", text)
    days = [day.replace("%Y", "%y") for day in _DAYS] if short else _DAYS
    found = np.full((len(days), len(text)), np.nan)
    for (i, day), clock in product(enumerate(days), _CLOCKS):
        if not np.isnan(_dates(spaced.iloc[:100], day + clock)).all():
            found[i] = np.fmax(found[i], _dates(spaced, day + clock))
    # Days taken for years of two digits would spread the rows over years.
    if short and (brief := np.ptp(found, axis=1) < 360 * DAY).any():
        found[~brief] = np.nan
    parts = "the day, the month and the year" if short else "the day and the month"
    doubt = f"{parts} of {{}} could be swapped, and no date settles their order"
    return _only_reading(rows, found, f"{doubt}; write dates as 2024-05-31")


def _only_reading(rows: Rows, found: Array, doubt: str) -> Array:
    """The one of those ``found`` that reads the most, unless two read all and disagree."""
    best, second, *_ = sorted(found, key=lambda reading: np.isnan(reading).sum())
    rows.refuse((best != second) & ~np.isnan(second).any(), doubt, rows.cells)
    return best


def _dates(text: pd.Series, form: str) -> Array:
    dates = pd.to_datetime(text, format=form, errors="coerce", utc=True, cache=False)
    # pandas also takes 2024, or "today".
    whole = np.fromiter(map(len, text.tolist()), int) >= (8 if form == "ISO8601" else 6)
    return np.where(whole, _unix_seconds(dates), np.nan)


def _unix_seconds(dates: pd.Series) -> Array:
    ticks = dates.dt.tz_localize(None).to_numpy()
    whole = ticks.astype("datetime64[s]")
    # In two parts, since a float cannot hold a count of nanoseconds.
    return whole.astype(float) + (ticks - whole) / np.timedelta64(1, "s")
