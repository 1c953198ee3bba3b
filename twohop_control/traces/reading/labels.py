"""Cells as node ids and class names."""

import numbers
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Indices
from twohop_control._files.delimited import Rows
from twohop_control.traces.trace import Node

_NO_ID = re.compile(r"|nan|n/a|null|-?inf(inity)?|[#%].*|.*\n.*", re.IGNORECASE | re.DOTALL)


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
            digits = max(6, len(number.as_tuple().digits))
            return int(number) if abs(number) < 10**digits else None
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
    every = {value for _, values in found for value in values}
    distinct = sorted(every, key=lambda value: (isinstance(value, str), value))
    position = {value: i for i, value in enumerate(distinct)}
    recoded = np.empty((len(columns), len(rows.cells)), np.intp)
    for row, (codes, values) in zip(recoded, found, strict=True):
        np.array([position[value] for value in values], np.intp).take(codes, out=row, mode="clip")
    return recoded, distinct
