"""The ids of nodes, which files and tables spell in several ways."""

import numbers
import re
import unicodedata
from decimal import Decimal
from typing import Any, TypeAlias

import pandas as pd

Node: TypeAlias = int | str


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


def host_number(node: Node | None) -> Node | None:
    """The number in the name of a host of the ONE simulator: 12 for ``p12``. Other ids stay."""
    host = re.fullmatch(r"\D+(\d{1,40})", node) if isinstance(node, str) else None
    return int(host[1]) if host else node
