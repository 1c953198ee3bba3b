"""A grid of numbers under labelled columns, as a spreadsheet may have saved it."""

import csv
import reprlib
from array import array
from operator import sub

import numpy as np

from twohop_control._base import Array, warn
from twohop_control._base.checks import suggestion
from twohop_control._files.numerals import number, readings
from twohop_control._files.versions import errors_at


def read_grid(lines: dict[str, str], labels: list[str]) -> Array:
    """The columns with these ``labels``. Each line is keyed by its place, and the first heads."""
    (top_place, top), *below = lines.items()
    separator = next((mark for mark in "\t;,|" if mark in top.strip()), " ")
    with errors_at(top_place):
        columns = _columns(heading := _cells(top, separator), labels)
    named = {i for i, label in enumerate(heading) if label.strip()}
    values, marks, doubts = array("d"), set[str](), list[str]()
    for place, line in below:
        with errors_at(place):
            if len(row := _cells(line, separator)) <= max(columns):
                cause = "the file is truncated" if place == below[-1][0] else "a cell is missing"
                raise ValueError(f"only {len(row)} of {max(columns) + 1} cells; {cause}")
            if any(cell.strip() for i, cell in enumerate(row) if i not in named):
                raise ValueError(
                    "a cell stands under no label; is there one too many, or do commas both "
                    "separate the cells and mark their decimals?"
                )
        cells = [row[i] for i in columns]
        try:
            values.extend(map(number, cells))
        except ValueError as error:
            label = labels[len(values) % len(labels)]
            raise ValueError(f"{place}, column {label}: {error}") from None
        marks.update(filter("".join(cells).__contains__, ".,"))
        short = (c for c in cells if 4 < len(c) < 12 and abs(sub(*readings(c))) > 0)
        doubts = doubts or [f"{place}: the mark in {cell!r}" for cell in short]
    if doubts and len(marks) == 2:
        raise ValueError(
            f"{doubts[0]} could set off decimals or thousands, since the numbers have both points "
            "and commas; save the file without thousands separators"
        )
    if extra := [heading[i] for i in sorted(named.difference(columns))]:
        warn(f"{top_place}: left out the unknown columns {reprlib.repr(extra)}")
    return np.array(values).reshape(-1, len(labels))


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{error}; is a quote left open?") from None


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
        if unknown := next((label for label in found if label and label not in known), None):
            message += f"; {reprlib.repr(unknown)} is unknown{suggestion(unknown, missing[:1000])}"
        raise ValueError(message)
    return [found[label] for label in labels]
