"""Cells as times: numbers in some unit, or dates."""

import re
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array
from twohop_control._files.delimited import Rows
from twohop_control._files.numerals import readings

SOCIOPATTERNS_SLOT = 20.0
NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9, "min": 6e10, "h": 3.6e12, "d": 8.64e13}
DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]+)[-/. ](\d\d){1,2}"
CLOCK = r"(0 days )?\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AaPp][Mm]|Z|[-+]\d\d:?\d\d)?"
_SPAN = r"(\d+ days? )?\d+:\d\d:\d\d(\.\d+)?"
_SPREADSHEET_1970 = 25_569
_LATEST = 1e30  # sums and squares of times stay far from overflow
_DAYS = [mark.join(order) for mark in "/.-" for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))]
_DAYS += ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%Y-%m-%d", "%Y/%m/%d"]
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]


def mostly(shape: str, cells: Any) -> bool:
    """Whether half of the first ``cells`` have this ``shape``."""
    found = [re.fullmatch(shape, str(cell).strip()) is not None for cell in islice(cells, 100)]
    return 2 * sum(found) >= len(found) > 0


def is_unix(times: Array) -> bool:
    """Whether ``times`` are between 1989 and 2096, as Unix seconds."""
    return bool(times.min() > 6e8 and times.max() < 4e9)


def grid_step(times: Array) -> float:
    """The least step between sorted, distinct ``times``, if it divides the others; else 0."""
    steps = np.diff(times)
    return float(steps.min()) if len(steps) and not (steps % steps.min()).any() else 0.0


def converted(values: Any, unit: str | None, to: str | None) -> Array:
    """``values`` in another unit; as they are where either is unknown."""
    if unit == "spreadsheet":  # whose dates hold nothing finer than a millisecond
        return np.round((values - _SPREADSHEET_1970) * 86_400, 3)
    if unit is None or to is None or unit == to:
        return values
    old, new = NANOSECONDS[unit], NANOSECONDS[to]
    return values * (old / new) if old > new else values / (new / old)


def read_times(rows: Rows, columns: list[str]) -> tuple[Array, bool]:
    """Times ``[column, row]``, all written one way, and whether that way makes them seconds."""
    for column in columns:
        rows.refuse(rows.cells[column].isna(), f"no {column}; is the line cut short?")
    cells = [_unboxed(rows.cells[column]) for column in columns]
    kinds = {column.dtype.kind for column in cells}
    plain = np.array([column.dtype.kind in "iuf" for column in cells])
    values, seconds = np.empty((len(cells), len(rows.cells))), not plain.any()
    if kinds == {"m"}:
        values[:] = [column.dt.total_seconds() for column in cells]
    elif kinds == {"M"} and len({column.dt.tz is None for column in cells}) == 1:
        values[:] = [_unix_seconds(pd.to_datetime(column, utc=True)) for column in cells]
    else:
        for i in np.flatnonzero(plain):
            values[i] = cells[i].to_numpy(float)
        if not plain.all():
            written = np.concatenate([cells[i].to_numpy(object) for i in np.flatnonzero(~plain)])
            text = pd.Series(list(map(str.strip, map(str, written))), dtype=object)
            if columns == ["duration"] and mostly(_SPAN, text):
                found = pd.to_timedelta(text.where(text.str.fullmatch(_SPAN)), errors="coerce")
                found = found.dt.total_seconds().to_numpy()
            elif seconds := seconds and columns != ["duration"] and mostly(f"({DATE}).*", text):
                iso = mostly(r"\d{4}[-/.].*(?<![AaPp][Mm])", text)
                found = (_iso_dates if iso else _local_dates)(rows, text)
            else:
                doubt = "the mark in {} could separate decimals or thousands; write 1250 or 1.25"
                codes, distinct = pd.factorize(text)
                both = np.array([*map(readings, distinct)])[codes].T
                found = _only_reading(rows, text, list(both), doubt)
            values[~plain] = found.reshape(-1, len(rows.cells))
    for column, value, given in zip(columns, values, cells, strict=True):
        rule = "times are all plain numbers, or all dates like 2024-05-31 14:30:00"
        rule = "a duration is a number, or like 0:05:30" if column == "duration" else rule
        rows.refuse(~(np.abs(value) < _LATEST), f"cannot read the {column} {{}}; {rule}", given)
    return values, seconds


def _unboxed(column: pd.Series) -> pd.Series:
    """Python's own numbers have no doubtful marks."""
    column = column.astype(object) if column.dtype == "category" else column
    boxed = ("floating", "integer", "mixed-integer-float", "decimal")
    is_boxed = column.dtype == object and pd.api.types.infer_dtype(column) in boxed
    return column.astype(float) if is_boxed else column


def _refuse(rows: Rows, text: pd.Series, bad: Any, problem: str) -> None:
    """For ``text`` that holds several columns, end to end."""
    shape = -1, len(rows.cells)
    for flags, cells in zip(np.reshape(bad, shape), text.to_numpy().reshape(shape), strict=True):
        rows.refuse(flags, problem, cells)


def _iso_dates(rows: Rows, text: pd.Series) -> Array:
    def marks(dates: str) -> int:  # two for each date, and one more if it has a time zone
        return sum(map(dates.count, "-/+Z"))

    dates = _dates(text, "ISO8601")
    if not np.isnan(dates).any() and marks("".join(text.tolist())) != len(text) * marks(text[0]):
        mixed = text.map(marks).to_numpy() != marks(text[0])
        _refuse(rows, text, mixed, "some dates have a time zone and some have none, from {} on")
    return dates


def _local_dates(rows: Rows, text: pd.Series) -> Array:
    spaced = text.str.replace(r"(?<=\d)T(?=\d)", " ", regex=True)
    found = [np.full(len(text), np.nan) for _ in _DAYS]
    for (i, day), clock in product(enumerate(_DAYS), _CLOCKS):
        if not np.isnan(_dates(spaced[:100], day + clock)).all():
            found[i] = np.fmax(found[i], _dates(spaced, day + clock))
    doubt = "the day and the month of {} could be swapped, and no date settles which is first"
    return _only_reading(rows, text, found, f"{doubt}; write dates as 2024-05-31")


def _only_reading(rows: Rows, text: pd.Series, found: list[Array], doubt: str) -> Array:
    """The one of those ``found`` that reads the most, unless two read all and disagree."""
    best, second, *_ = sorted(found, key=lambda reading: np.isnan(reading).sum())
    if not np.isnan(second).any():
        _refuse(rows, text, best != second, doubt)
    return best


def _dates(text: pd.Series, form: str) -> Array:
    dates = pd.to_datetime(text, format=form, errors="coerce", utc=True, cache=False)
    whole = np.fromiter(map(len, text.tolist()), int) >= 8  # pandas also takes 2024, or "now"
    return np.where(whole, _unix_seconds(dates), np.nan)


def _unix_seconds(dates: pd.Series) -> Array:
    ticks = dates.dt.tz_localize(None).to_numpy()
    whole = ticks.astype("datetime64[s]")
    # In two parts, since a float cannot hold a count of nanoseconds.
    return whole.astype(float) + (ticks - whole) / np.timedelta64(1, "s")
