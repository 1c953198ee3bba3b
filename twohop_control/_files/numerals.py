"""Numbers as they are written with a decimal point, or with a decimal comma."""

import math
import re
import unicodedata
from contextlib import suppress

_FORMS = [
    (
        re.compile(rf"[-+]?(\d*|[1-9]\d?\d?([{group}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"),
        str.maketrans(mark, ".", group),
    )
    for mark, group in ((".", ",' "), (",", ".' "))
]


def readings(cell: str) -> list[float]:
    """The cell's number if a point marks decimals, and if a comma does; NaN where it has none."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    found = [math.nan, math.nan]
    for i, (form, plain) in enumerate(_FORMS):
        if form.fullmatch(text):
            with suppress(ValueError):
                found[i] = float(text.translate(plain))
    return found


def number(cell: str) -> float:
    """The finite number in one cell. The one mark of 1,200 or 1.200 counts as a decimal mark."""
    try:
        value = math.nan if "_" in cell else float(cell)
    except ValueError:
        point, comma = readings(cell)
        value = comma if math.isnan(point) or ("," in cell and not math.isnan(comma)) else point
    if not math.isfinite(value):
        problem = f"{cell[:30]!r} is not a plain, finite number"
        raise ValueError(problem if cell.strip() else "the cell is empty")
    return value
