"""A grid of numbers under labelled columns."""

import reprlib
from array import array
from operator import sub

import numpy as np
import pandas as pd

from twohop_control._base import warn
from twohop_control._base.checks import suggestion
from twohop_control._files.delimited import Rows, records, separator_of
from twohop_control._files.numerals import number, readings
from twohop_control._files.versions import errors_at


def read_grid(text: str, first: int, top: str, labels: list[str], source: str) -> Rows:
    """The columns with these ``labels``, in that order. They head ``top``, the line ``first``."""
    rows = records(text, separator_of(top, 2), first)
    _, heading = next(rows)
    with errors_at(f"{source}, line {first}" + " (is the file truncated?)" * text.endswith(top)):
        columns = _columns(heading, labels)
    width = max(columns) + 1
    unlabelled = [i for i, label in enumerate(heading) if not label.strip()]
    values, lines, marks, doubts = array("d"), [first], set[str](), list[str]()
    for line, row in rows:
        place = f"{source}, line {line}"
        if len(row) < width:
            cause = "a cell is missing" if next(rows, None) else "the file is truncated"
            problem = f"only {len(row)} of {width} cells; {cause}" if row else "an unclosed quote"
            raise ValueError(f"{place}: {problem}")
        if "".join([*row[len(heading) :], *(row[i] for i in unlabelled if i < len(row))]).strip():
            raise ValueError(
                f"{place}: a cell stands under no label; is there one too many, or do commas "
                "both separate the cells and mark their decimals?"
            )
        cells = [row[i] for i in columns]
        try:
            values.extend(map(number, cells))
        except ValueError as error:
            raise ValueError(
                f"{place}, column {labels[len(values) % len(labels)]}: {error}"
            ) from None
        lines.append(line)
        marks.update(filter("".join(cells).__contains__, ".,"))
        short = (c for c in cells if 4 < len(c) < 12 and abs(sub(*readings(c))) > 0)
        doubts = doubts or [f"{place}: the mark in {cell!r}" for cell in short]
    if doubts and len(marks) == 2:
        raise ValueError(
            f"{doubts[0]} could set off decimals or thousands, since the numbers have both points "
            "and commas; save the file without thousands separators"
        )
    if extra := [heading[i] for i in sorted({*range(len(heading))} - {*columns, *unlabelled})]:
        warn(f"{source}, line {first}: left out the unknown columns {reprlib.repr(extra)}")
    grid = pd.DataFrame(np.array(values).reshape(-1, len(labels)))
    return Rows(grid, source, lambda row: f"{source}, line {lines[row + 1]}")  # −1 for the labels


def _columns(heading: list[str], labels: list[str]) -> list[int]:
    """The position of each of the ``labels`` in the ``heading``."""
    found: dict[str, int] = {}
    known = {spelled: label for label in labels for spelled in (label, label.replace("_", ""))}
    for position, cell in enumerate(heading):
        label = known.get(plain := "".join(cell.split()).lower(), plain)
        if found.setdefault(label, position) != position and label in known:
            raise ValueError(f"the column {label} is there twice")
    if missing := [label for label in labels if label not in found]:
        message = f"the column {missing[0]} is missing"
        message += f", as are {len(missing) - 1} more" * (len(missing) > 1)
        if unknown := next((label for label in found if label and label not in known), None):
            message += f"; {reprlib.repr(unknown)} is unknown{suggestion(unknown, missing[:1000])}"
        raise ValueError(message)
    return [found[label] for label in labels]
