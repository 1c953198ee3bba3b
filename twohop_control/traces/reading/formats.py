"""The formats of contact traces that have no header, and how to tell them apart."""

from typing import Any

from twohop_control._files.delimited import Sheet
from twohop_control.traces.reading import one
from twohop_control.traces.reading.columns import UnclearError, plain_name, role_of

# The columns of a file with no header, and how many of them a row may have.
LAYOUTS: dict[str, tuple[list[Any], tuple[int, ...]]] = {
    "sociopatterns": (["time", "a", "b", "class_a", "class_b"], (3, 5)),
    "konect": (["a", "b", None, "time"], (4,)),
    "haggle": (["a", "b", "start", "end", None, None], (4, 6)),
    "one": (["time", "event", "a", "b", "state", None, None], (7,)),
}
LABELS = ("a", "b", "class_a", "class_b", "event", "state")


def detect(sheet: Sheet) -> str:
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
