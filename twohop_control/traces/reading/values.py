"""Cells as node ids, class names and times."""

import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, warn
from twohop_control.traces.reading.sheet import Rows
from twohop_control.traces.trace import Node

_NO_ID = re.compile(r"|nan|n/a|null|-?inf(inity)?|[#%].*|.*\n.*", re.IGNORECASE | re.DOTALL)
_LATEST = 1e30  # sums and squares of times stay far from overflow
_DAYS = [mark.join(order) for mark in "/.-" for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))]
_DAYS += ["%d %b %Y", "%d %B %Y", "%d-%b-%Y"]
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]


def label(value: Any) -> Node | None:
    """A whole number as an int, other text trimmed, and None for an empty or rounded cell."""
    if isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    if pd.isna(value) is True:
        return None
    text = unicodedata.normalize("NFC", str(value)).strip()
    if re.fullmatch(r"[-+]?\d{1,40}(\.\d{0,40})?([eE]\+\d\d)?", text):
        number = Decimal(text)
        if number == int(number):
            # A spreadsheet writes a long id as 1.23457E+11, which several nodes may share.
            return (
                int(number) if abs(number) < 10 ** max(6, len(number.as_tuple().digits)) else None
            )
    return text or None


def node_id(value: Any) -> Node | None:
    """The node that a cell names; None if it stands for a missing value."""
    node = label(value)
    return None if isinstance(node, str) and _NO_ID.fullmatch(node) else node


def class_name(value: Any) -> str | None:
    """The class that a cell names; None if it is empty."""
    name = label(value)
    return None if name is None or "\n" in str(name) else str(name)


def coded(
    rows: Rows, columns: list[str], convert: Callable[[Any], Any], what: str
) -> tuple[Indices, list[Any]]:
    """Codes ``[column, row]`` into the sorted list of the distinct converted cells."""
    found = []
    for column in columns:
        codes, cells = pd.factorize(rows.cells[column])
        rows.refuse(codes < 0, f"no {what} in column {column!r}; is the line cut short?")
        values = [convert(cell) for cell in cells.tolist()]
        if None in values:
            bad = codes == values.index(None)
            rows.refuse(bad, f"{{}} in column {column!r} is no {what}", rows.cells[column])
        found.append((codes, values))
    distinct = sorted({value for _, values in found for value in values}, key=numbers_first)
    position = {value: i for i, value in enumerate(distinct)}
    recoded = np.empty((len(columns), len(rows.cells)), np.intp)
    for row, (codes, values) in zip(recoded, found, strict=True):
        np.array([position[value] for value in values], np.intp).take(codes, out=row, mode="clip")
    return recoded, distinct


def numbers_first(node: Node) -> tuple[bool, Node]:
    """A key that sorts ids."""
    return isinstance(node, str), node


def warn_of_lookalikes(names: Iterable[Node], what: str, source: str) -> None:
    """Point out two names that are probably one, typed in two ways."""
    seen: dict[str, Node] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".")
        if (other := seen.setdefault(plain, name)) != name:
            warn(f"{source}: {other!r} and {name!r} are two {what}; if they are one, spell it so")
            return


def times(rows: Rows, columns: list[str]) -> Array:
    """Times ``[column, row]``, all written one way. Dates become Unix seconds."""
    for column in columns:
        rows.refuse(rows.cells[column].isna(), f"no {column}; is the line cut short?")
    cells = [rows.cells[column] for column in columns]
    kinds = {column.dtype.kind for column in cells}
    if kinds == {"m"}:
        values = np.array([column.dt.total_seconds() for column in cells])
    elif kinds == {"M"} and len({column.dt.tz is None for column in cells}) == 1:
        values = np.array([_unix_seconds(pd.to_datetime(column, utc=True)) for column in cells])
    else:
        plain = np.array([column.dtype.kind in "iuf" for column in cells])
        values = np.empty((len(cells), len(rows.cells)))
        for i in np.flatnonzero(plain):
            values[i] = cells[i].to_numpy(float)
        if not plain.all():
            written = np.concatenate([cells[i].to_numpy(object) for i in np.flatnonzero(~plain)])
            text = list(map(str.strip, map(str, written)))
            parse = _numbers if plain.any() else _parser_for(text[:100])
            values[~plain] = parse(rows, pd.Series(text, dtype=object)).reshape(-1, len(rows.cells))
    for column, value, given in zip(columns, values, cells, strict=True):
        problem = f"cannot read the {column} {{}}; times are all plain numbers, or all dates"
        problem += " like 2024-05-31 14:30:00"
        if column == "duration":
            problem += ", and a duration is a number"
        rows.refuse(~(np.abs(value) < _LATEST), problem, given)
    return values


def _parser_for(sample: list[str]) -> Callable[[Rows, pd.Series], Array]:
    """What reads most of ``sample``. It takes columns end to end, and gives NaN for a bad cell."""
    shapes = {
        r"\d{4}[-/]\d\d?[-/]\d": _iso_dates,
        r"\d\d?[-/. ](\d\d?|[A-Za-z]+)[-/. ]\d\d": _local_dates,
    }
    for shape, parser in shapes.items():
        if 2 * sum(bool(re.match(shape, cell)) for cell in sample) >= len(sample):
            return parser
    return _numbers


def _refuse(rows: Rows, text: pd.Series, bad: Any, problem: str) -> None:
    if bad.any():
        first = int(np.argmax(bad))
        row = np.arange(len(rows.cells)) == first % len(rows.cells)
        rows.refuse(row, problem, np.full(len(row), text[first], object))


def _numbers(rows: Rows, text: pd.Series) -> Array:
    plain = text.str.normalize("NFKC").str.replace("−", "-")
    readings = []
    for decimal, thousands in (".,", ",."):
        form = rf"[-+]?(\d*|[1-9]\d?\d?([{thousands} ]\d{{3}})+)([{decimal}]\d*)?([eE][-+]?\d+)?"
        digits = plain.str.translate(str.maketrans(decimal, ".", thousands + " "))
        found = pd.to_numeric(digits.where(plain.str.fullmatch(form)), errors="coerce")
        readings.append(found.to_numpy(float))
    doubt = "the mark in {} could separate decimals or thousands; write 1250 or 1.25"
    return _only_reading(rows, text, readings, doubt)


def _iso_dates(rows: Rows, text: pd.Series) -> Array:
    dates = _dates(text, "ISO8601")
    if not np.isnan(dates).any() and _marks("".join(text.tolist())) != len(text) * _marks(text[0]):
        mixed = text.map(_marks) != _marks(text[0])
        _refuse(rows, text, mixed, "some dates have a time zone and some have none, from {} on")
    return dates


def _marks(dates: str) -> int:
    """Two for each ISO date, and one more if it has a time zone."""
    return sum(map(dates.count, "-/+Z"))


def _local_dates(rows: Rows, text: pd.Series) -> Array:
    spaced = text.str.replace(r"(?<=\d)T(?=\d)", " ", regex=True)
    readings = [np.full(len(text), np.nan) for _ in _DAYS]
    for (i, day), clock in product(enumerate(_DAYS), _CLOCKS):
        if not np.isnan(_dates(spaced[:100], day + clock)).all():
            readings[i] = np.fmax(readings[i], _dates(spaced, day + clock))
    doubt = (
        "the day and the month of {} could be swapped, and no date settles which is first; "
        "write dates as 2024-05-31, or pass a DataFrame with the dates parsed"
    )
    return _only_reading(rows, text, readings, doubt)


def _only_reading(rows: Rows, text: pd.Series, readings: list[Array], doubt: str) -> Array:
    """The one of the ``readings`` that reads the most, unless two read all and disagree."""
    best, second, *_ = sorted(readings, key=lambda reading: np.isnan(reading).sum())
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
