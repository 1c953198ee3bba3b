"""Numbers as they are written with a decimal point, or with a decimal comma."""

import math
import re
import unicodedata

_IN_THOUSANDS = re.compile(r"[-+]?[1-9]\d?\d?( \d\d\d)+")


def readings(cell: str) -> list[float]:
    """The cell's number if a point marks decimals, and if a comma does; NaN where it has none."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("'", " ")
    return [_reading(text), _reading(text.translate(str.maketrans(".,", ",.")))]


def _reading(text: str) -> float:
    whole, point, decimals = text.replace(",", " ").partition(".")
    if _IN_THOUSANDS.fullmatch(whole):
        text = whole.replace(" ", "") + point + decimals
    try:
        return math.nan if "_" in text else float(text)
    except ValueError:
        return math.nan


def number(cell: str) -> float:
    """The finite number in one cell. The one mark of 1,200 or 1.200 counts as a decimal mark."""
    if math.isnan(value := _reading(cell)) or "," in cell:
        point, comma = readings(cell)
        value = point if math.isnan(comma) else comma
    if not math.isfinite(value):
        problem = f"{cell[:30]!r} is not a plain, finite number"
        raise ValueError(problem if cell.strip() else "the cell is empty")
    return value
