"""A grid of numbers under labelled columns, in the CSV dialects that spreadsheets write."""

import csv
import math
import re
import reprlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twohop_control._base import Array, warn
from twohop_control._base.checks import suggestion
from twohop_control._files.versions import errors_at

_SEPARATORS = ",;\t|"
PADDING = _SEPARATORS + ' \xa0"'  # all that a row of empty cells is made of
# #N/A, #REF! and #### are cells that a spreadsheet could not compute or show.
_REMARK = re.compile(rf"[{PADDING}]*+(?:$|#(?!#+[{_SEPARATORS}]|N/A|[A-Z/0]+[!?]))")
# Thousands are set off by one mark, and any decimals by another.
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' \xa0\u202f])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*)?")


@dataclass(frozen=True, eq=False)
class Grid:
    """Numbers ``[row, column]``, and the line of the labels followed by that of each row."""

    values: Array
    source: str
    lines: list[int]

    def place(self, row: int) -> str:
        """Where a row is; −1 stands for the labels."""
        return f"{self.source}, line {self.lines[row + 1]}"


def is_remark(line: str) -> bool:
    """Whether a line is a comment, or a row of empty cells."""
    return _REMARK.match(line) is not None


def number(cell: str) -> float:
    """The finite number in one cell. The one mark of 1,200 or 1.200 counts as a decimal mark."""
    try:
        value = float(cell)
    except ValueError:
        value = _local_number(cell.strip().replace("−", "-"))
    if not math.isfinite(value) or "_" in cell:
        raise ValueError(f"{reprlib.repr(cell)} is not a plain, finite number")
    return value


def _local_number(text: str) -> float:
    if not text:
        raise ValueError("the cell is empty")
    if (grouped := _GROUPED.fullmatch(text)) and not _is_ambiguous(text):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _is_ambiguous(cell: str) -> bool:
    return re.fullmatch(r"\s*[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*", cell) is not None


def read_grid(lines: list[str], start: int, labels: list[str], source: str) -> Grid:
    """The columns with these ``labels``, in that order; the labels are in ``lines[start]``."""
    used = [index for index in range(start, len(lines)) if not is_remark(lines[index])]
    rows = _rows(lines, used, max(_SEPARATORS, key=lines[start].count), source)
    heading = next(rows)
    with errors_at(f"{source}, line {start + 1}" + " (is the file truncated?)" * (len(used) == 1)):
        columns = _columns(heading, labels)
    width = max(columns) + 1
    unlabelled = [i for i, label in enumerate(heading) if not label.strip()]
    values, marks, doubt = array("d"), set[str](), None
    for index, row in zip(used[1:], rows, strict=True):
        place = f"{source}, line {index + 1}"
        if len(row) < width:
            cause = "the file is truncated" if index == used[-1] else "a cell is missing"
            raise ValueError(f"{place}: only {len(row)} of {width} cells; {cause}")
        if "".join([*row[len(heading) :], *(row[i] for i in unlabelled if i < len(row))]).strip():
            raise ValueError(
                f"{place}: a cell stands under no label; is there one too many, or do commas "
                "both separate the cells and mark their decimals?"
            )
        cells = [row[i] for i in columns]
        values.extend(_numbers(cells, labels, place))
        marks.update(filter("".join(cells).__contains__, ".,"))
        doubt = doubt or next(((place, c) for c in cells if len(c) < 12 and _is_ambiguous(c)), None)
    if doubt and len(marks) == 2:
        raise ValueError(
            f"{doubt[0]}: the mark in {doubt[1]!r} could set off decimals or thousands, since the "
            "numbers have both points and commas; save the file without thousands separators"
        )
    if extra := [heading[i] for i in sorted({*range(len(heading))} - {*columns, *unlabelled})]:
        warn(f"{source}, line {start + 1}: left out the unknown columns {reprlib.repr(extra)}")
    return Grid(np.array(values).reshape(-1, len(labels)), source, [index + 1 for index in used])


def _rows(lines: list[str], used: list[int], separator: str, source: str) -> Iterator[list[str]]:
    for index in used:
        if '"' not in lines[index]:
            yield lines[index].split(separator)
            continue
        # A reader for each line, so that a stray quote cannot swallow the lines after it.
        try:
            yield next(csv.reader([lines[index]], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"{source}, line {index + 1}: {error}; is a quote open?") from None


def _columns(heading: list[str], labels: list[str]) -> list[int]:
    """The position of each of the ``labels`` in the ``heading``."""
    found: dict[str, int] = {}
    known = set(labels)
    for position, cell in enumerate(heading):
        label = "".join(cell.split()).lower()
        if found.setdefault(label, position) != position and label in known:
            raise ValueError(f"the column {label} is there twice")
    if missing := [label for label in labels if label not in found]:
        message = f"the column {missing[0]} is missing"
        message += f", as are {len(missing) - 1} more" * (len(missing) > 1)
        if unknown := next((label for label in found if label and label not in known), None):
            message += f"; {reprlib.repr(unknown)} is unknown{suggestion(unknown, missing[:1000])}"
        raise ValueError(message)
    return [found[label] for label in labels]


def _numbers(cells: list[str], labels: list[str], place: str) -> list[float]:
    values = []
    try:
        for cell in cells:
            values.append(number(cell))
    except ValueError as error:
        raise ValueError(f"{place}, column {labels[len(values)]}: {error}") from None
    return values
