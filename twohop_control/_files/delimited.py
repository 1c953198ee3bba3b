"""Delimited text. This finds its separator, title, comments and header; pandas reads the rows."""

import csv
import io
import re
import reprlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import sizes, warn

ROW_NAMES = "(row names)"
_SAMPLE_ROWS = 200
_CHUNK_ROWS = 65_536
PADDING = ',;|\t \xa0"'  # what a spreadsheet puts around a line that is one cell of text
_MARKS = ("#", "%", '{"')  # a line of JSON says something about the file, as a comment does
# A line that is not empty, and has nothing but padding before a mark or its end.
_MAY_BE_REMARK = re.compile(rf"\n(?=[{PADDING}#%{{])[{PADDING}]*(?:[#%{{].*|$)", re.MULTILINE)
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_TOO_WIDE_TO_SHOW = re.compile(r'#+"?[,;|\t][ "]*-?\d')  # as in ####,1,2
_DATE_AND_TIME = re.compile(r"(-\d\d-\d\d) (\d\d?:\d\d)")
_NUMBER_OR_DATE = re.compile(r"[-+]?\.?\d[-+\d.,:/\sTZeE]*(AM|PM|UTC|GMT)?")
_WORDY_DATE = re.compile(r"\d\d?[- ][A-Za-z]+[- ]\d\d.*")


def is_remark(line: str) -> bool:
    """Whether a line is a comment, or a row of empty cells."""
    text = line.lstrip(PADDING)
    quoted = line.removesuffix(text).count('"') % 2 == 1
    if not text.startswith(_MARKS):
        return not (text.strip() or quoted)
    if quoted:  # a spreadsheet has quoted a comment, unless numbers follow it
        _, closed, after = text.replace('""', "").partition('"')
        if not closed or any(map(str.isdigit, after)):
            return False
    return not (_SPREADSHEET_ERROR.match(text) or _TOO_WIDE_TO_SHOW.match(text))


def records(text: str, separator: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The line and the cells of each row from line ``first``; no cells if a quote stays open."""
    found = (line.replace("\t", " ") if separator == " " else line for line in _lines(text))
    lines = islice(enumerate(found, 1), first - 1, None)
    for number, line in lines:
        if not is_remark(line):
            # The reader takes more lines only inside quotes, where nothing is a comment.
            more = chain([line], (line for _, line in lines), "\0")
            try:
                cells = next(csv.reader(more, delimiter=separator, skipinitialspace=True))
            except csv.Error:
                cells = ["\0"]
            yield number, [] if cells[-1].endswith("\0") else cells


def _separator_of(text: str, fewest: int) -> str:
    """The separator that gives most rows ``fewest`` cells or more. A blank means any blanks."""
    rows = {mark: [*_top_rows(text, mark).values()] or [[""]] for mark in "\t;,|"}
    if any(re.match(r"[\d.]+ +([\d.]+|CONN)( |$)", row[0]) for row in rows["\t"]):
        del rows["\t"]  # tabs and blanks are mixed
    widths = {mark: np.array([*map(len, found)]) for mark, found in rows.items()}
    for mark, found in widths.items():
        if np.mean(found[len(found) // 2 :] >= fewest) >= 0.5:  # below any title
            return mark
    for mark, found in widths.items():  # most rows may end in an empty cell
        if found.max() >= fewest > 2 and np.median(found) >= 2:
            return mark
    # So few rows are whole that an error will follow: let it name the right cells.
    return next((mark for mark in ";," if widths[mark][0] >= fewest), " ")


@dataclass(frozen=True)
class Rows:
    """Columns of cells, and the place in ``source`` of the row with each index."""

    cells: pd.DataFrame
    source: str
    position: Callable[[int], str]

    def place(self, bad: Any) -> str:
        """Where the first ``bad`` row is."""
        return self.position(int(self.cells.index[np.argmax(bad)]))

    def where(self, kept: Any) -> "Rows":
        """Some of the rows."""
        return self if kept.all() else replace(self, cells=self.cells.iloc[kept])

    def skip(self, bad: Any, what: str) -> Any:
        """Warn that the ``bad`` rows are skipped, and return ``bad``."""
        if n := int(np.sum(bad)):
            warn(
                f"skipped {n:,} {'rows' if n > 1 else 'row'} {what}, the first at {self.place(bad)}"
            )
        return bad

    def refuse(self, bad: Any, problem: str, values: Any = None) -> None:
        """Raise for the first ``bad`` row, with its one of the ``values`` for ``{}``."""
        if np.any(bad):
            if values is not None:
                value = np.asarray(values, dtype=object)[np.argmax(bad)]
                problem = problem.replace("{}", reprlib.repr(value))
            raise ValueError(f"{self.place(bad)}: {problem}")


class Sheet:
    """What the top of a file shows of its rows, each of which has ``fewest`` cells or more.

    ``header`` is the line above the rows that ``is_header`` accepts (then ``named`` is true),
    or else a line of words there that is as wide as they are, or else empty. It may be a comment,
    unless ``titled`` is true.
    """

    def __init__(self, text: str, source: str, fewest: int, is_header: Callable[..., bool]) -> None:
        self.source, self.separator = source, _separator_of(text, fewest)
        rows = _top_rows(text, self.separator)
        if self.separator == " " and any(_DATE_AND_TIME.search(" ".join(c)) for c in rows.values()):
            widest = max(map(len, rows.values()))
            if not any(len(cells) == widest and is_header(cells) for cells in rows.values()):
                text = _DATE_AND_TIME.sub(r"\1T\2", text)
                rows = _top_rows(text, " ")
        # A header or a title lacks the numbers that most of the lower rows have.
        numbers = {line: _numbers_in(cells) for line, cells in rows.items()}
        lower = [found for found in [*numbers.values()][len(rows) // 2 :] if found]
        self.numeric = {i for i, n in Counter(chain(*lower)).items() if 2 * n >= len(lower)}
        above = takewhile(lambda line: not set() < self.numeric <= numbers[line], rows)
        headers = [line for line in above if is_header(rows[line])]
        self._first = headers[-1] + 1 if headers else _first_row(rows, self.numeric)
        self.sample = [cells for line, cells in rows.items() if line >= self._first]
        if not self.sample:
            raise ValueError(f"{source} is empty: it holds no rows")
        # The rows again, with the empty cells at their ends.
        whole = islice(records(text, self.separator, self._first), len(self.sample))
        self._widths, filled = [len(cells) for _, cells in whole], [*map(len, self.sample)]
        usual = Counter(filled if self.separator == " " else self._widths).most_common(1)[0][0]
        self.width = max((n for n in filled if n <= usual), default=filled[0])
        top = [*islice(_lines(text), self._first - 1)]
        self.comments = [line.strip() for line in top if is_remark(line) and line.strip()]
        found = [cells for line, cells in rows.items() if line < self._first][-1:]
        if found and self._has_row_names(top[-1], found[0], bool(headers)):
            found, self.width = [[ROW_NAMES, *found[0]]], len(found[0]) + 1
        found = [cells for cells in found if headers or len(cells) == self.width]
        self.titled = bool(found)
        if not headers:
            bare = "\n".join(re.sub(r'^("?)[#% \t]+', r"\1", line) for line in self.comments)
            remarks = [c for c in _top_rows(bare, self.separator).values() if len(c) == self.width]
            words = [cells for cells in remarks if self.separator != " " and not _numbers_in(cells)]
            found = list(filter(is_header, found + remarks)) or found or words
        self.header: list[Any] = found[-1] if found else []
        self.named = bool(headers) or (bool(found) and is_header(self.header))
        self._text, self._start = text, sum(map(len, top))

    def _has_row_names(self, line: str, header: list[str], named: bool) -> bool:
        """Whether each row starts with its own name, for which R writes no cell in the header."""
        names = [cells[0] for cells in self.sample]
        unnamed = self.separator != " " and line.endswith(f"{self.separator}\n")  # the last column
        wider = min(self._widths) >= self.width == len(header) + 1 and not unnamed
        quoted = line.count('"') == 2 * len(header) > 2
        if not (wider and len(set(names)) == len(names) and (quoted or (named and names[1:]))):
            return False
        if not quoted and all(names != [*map(str, range(n, n + len(names)))] for n in (0, 1)):
            raise ValueError(
                f"{self.source}: the header is one cell shorter than the rows; name the first "
                "column too if it holds row names, as R writes them, or else the last"
            )
        return True

    def rows(self, width: int, labels: Collection[int] = (), times: Collection[int] = ()) -> Rows:
        """All rows, ``width`` cells wide. The columns of ``labels`` hold integers or text."""
        # Columns to spare catch a long row, whose first cells pandas would take for an index.
        count = max(width, *map(len, self.sample)) + 1
        sizes.COLUMNS.require(f"columns in {self.source}", count, "delete the unused columns")
        too_long = f"more than the {width} cells that a row should have"
        types: dict[int, Any] = {i: object for i in labels if i not in self.numeric}
        sample = " ".join(cell for row in self.sample for i, cell in enumerate(row) if i in times)
        # A comma before three digits, or a point beside semicolons, may mark thousands.
        decimals = {len(digits) for digits in re.findall(r"\d,(\d+)", sample)} - {3}
        commas = self.separator != "," and decimals and "." not in sample
        if self.separator == ";" and re.search(r"\b\d{1,3}\.\d{3}\b", sample):
            types |= dict.fromkeys(times, object)
        heading = self.separator.join(map(str, range(count)))
        body = self._without_remarks(f"{heading}\n{self._text[self._start :]}").encode()

        def parse() -> list[pd.DataFrame]:
            with suppress(pd.errors.ParserError):
                reader = pd.read_csv(
                    io.BytesIO(body),
                    sep=self.separator.replace(" ", r"\s+"),
                    decimal="," if commas else ".",
                    header=0,
                    names=range(count),
                    dtype=types,
                    keep_default_na=False,
                    na_values=[""],
                    skipinitialspace=b" " in body,  # it halves the parser's speed
                    # As fast as pandas' own chunks, and with no warning for a damaged column.
                    chunksize=_CHUNK_ROWS,
                    low_memory=False,
                )
                with reader:
                    if isinstance((chunks := list(reader))[0].index, pd.RangeIndex):
                        return chunks
            found = records(self._text, self.separator, self._first)
            bad = ((n, row) for n, row in found if not 0 < len(row) <= count)
            line, row = next(bad, (self._first, []))
            problem = too_long if row else "an unclosed quote"
            raise ValueError(f"{self.source}, line {line}: {problem}")

        cells = pd.concat(chunks := parse())
        # A label such as 12e3 or True must keep its spelling, and a long one its digits.
        altered = [i for i in labels if any(c[i].dtype.kind in "fb" for c in [cells, *chunks])]
        if altered := altered + [i for i in times if self._may_mark_thousands(i, cells[i])]:
            types |= dict.fromkeys(altered, object)
            cells = pd.concat(parse())
        rows = Rows(cells.iloc[:, :width], self.source, self._place)
        rows.refuse(cells.iloc[:, width:].notna().to_numpy().any(axis=1), too_long)
        return rows

    def _may_mark_thousands(self, i: int, values: pd.Series) -> bool:
        """Whether the column ``i`` may mix cells like 980 and 1.020."""
        cells = [row[i] for row in self.sample if i < len(row)]
        pointed = [cell for cell in cells if "." in cell]
        if values.dtype.kind != "f" or any(cell[-4:-3] != "." for cell in pointed):
            return False
        odd = any(cell.endswith("0") for cell in pointed) or not values.is_monotonic_increasing
        return len(pointed) < len(cells) and odd and bool(pointed or (values % 1 > 0).any())

    def last_width(self) -> int:
        """How many cells the last row has, empty ones too."""
        return [0, *(len(row) for _, row in records(self._text[-9999:], self.separator) if row)][-1]

    def _place(self, row: int) -> str:
        lines = (line for line, _ in records(self._text, self.separator, self._first))
        return f"{self.source}, line {next(islice(lines, row, None), self._first + row)}"

    def _without_remarks(self, text: str) -> str:
        """Take out the comments, since pandas would let one start in the middle of a line."""
        remarks = {line for line in _MAY_BE_REMARK.findall(text) if is_remark(line[1:])}
        if any('"' in line for line in remarks):  # it may close a cell, which only csv can tell
            kept = io.StringIO()
            writer = csv.writer(kept, delimiter=self.separator, quoting=csv.QUOTE_ALL)
            for line, cells in records(text, self.separator):
                if not cells:
                    place = f"{self.source}, line {self._first + line - 2}"
                    raise ValueError(f"{place}: an unclosed quote")
                writer.writerow(cells)
            return kept.getvalue()
        if remarks:
            text = _MAY_BE_REMARK.sub(lambda line: "" if line[0] in remarks else line[0], text)
        return text


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _top_rows(text: str, separator: str) -> dict[int, list[str]]:
    """The first rows by line, with no empty cells at their ends."""
    top = islice(records(text, separator), _SAMPLE_ROWS)
    return {line: "\0".join(map(str.strip, row)).rstrip("\0").split("\0") for line, row in top}


def _numbers_in(cells: list[str]) -> set[int]:
    shapes = _NUMBER_OR_DATE, _WORDY_DATE
    return {i for i, cell in enumerate(cells) if any(shape.fullmatch(cell) for shape in shapes)}


def _first_row(rows: dict[int, list[str]], numeric: set[int]) -> int:
    """The first line that is no title. A damaged row is no title: it must get its error."""
    leading = Counter(cell for cells in rows.values() for cell in cells[:2])
    for line, cells in rows.items():
        found = _numbers_in(cells)
        repeats = 0 not in numeric and cells[0] and leading[cells[0]] > 1
        if repeats or 0 in found or 2 * len(found & numeric) >= len(numeric):
            return line
    return min(rows, default=1)
