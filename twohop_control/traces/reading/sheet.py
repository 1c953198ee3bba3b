"""A text file as rows of cells: its separator, its header, and the line of each row."""

import csv
import gzip
import io
import re
import reprlib
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import sizes
from twohop_control._files.text import PathLike, decode, read_bytes

_SAMPLE_LINES = 200
_CHUNK_ROWS = 65_536
# A comment, or a row of empty cells. #N/A and #REF! are a spreadsheet's failed cells.
_NO_ROW = r"[ \t\xa0,;|]*+(?:\"\"[ \t,;|]*+)*+(?:(?:%|#(?!N/A|[A-Z/0]+[!?]))[^\n]*)?"
_LINE = re.compile(r"(.*)\n?")
# The blank in "2024-05-01 10:00", where blanks also separate the cells.
_DATE_AND_TIME = re.compile(r" (?<=\d{4}-\d\d-\d\d )(?=\d\d?:\d\d)")
_NUMBER_OR_DATE = re.compile(r"[-+]?\.?\d[-+\d.,:/\sTZeE]*(?:[AP]M|UTC)?|\d\d?[- ]\w+[- ]\d{4}.*")


@dataclass(frozen=True)
class Rows:
    """Columns of cells, and where each row came from."""

    cells: pd.DataFrame
    source: str
    position: Callable[[int], str]

    def place(self, bad: Any) -> str:
        """Where the first ``bad`` row is."""
        return f"{self.source}, {self.position(int(self.cells.index[np.argmax(bad)]))}"

    def refuse(self, bad: Any, problem: str, values: Any = None) -> None:
        """Raise for the first ``bad`` row, with its one of the ``values`` for ``{}``."""
        if np.any(bad):
            if values is not None:
                value = np.asarray(values, dtype=object)[np.argmax(bad)]
                problem = problem.replace("{}", reprlib.repr(value))
            raise ValueError(f"{self.place(bad)}: {problem}")

    def where(self, kept: Any) -> "Rows":
        """Some of the rows."""
        return Rows(self.cells[kept], self.source, self.position)


def read_text(path: PathLike, encoding: str | None) -> str:
    """The text of a plain or gzipped file."""
    data = read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        unpacked = io.BytesIO()
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
                while unpacked.write(packed.read(1 << 20)):
                    what, remedy = f"or more bytes packed in {path}", "use a smaller file"
                    sizes.FILE_BYTES.require(what, unpacked.tell(), remedy)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged or truncated gzip file: {error}") from None
        data = unpacked.getvalue()
    if data.startswith(b"PK\x03\x04"):
        raise ValueError(f"{path} is a zip archive or a workbook; unpack it, or save it as CSV")
    return decode(data, path, encoding)


class Sheet:
    """What the top of a file shows of its rows, each of which has ``fewest`` cells or more.

    ``header`` is the line above the rows that ``is_header`` accepts (then ``named`` is true),
    or else a line of words there that is as wide as they are, or else None.
    """

    def __init__(
        self, text: str, source: str, fewest: int, is_header: Callable[[list[str]], bool]
    ) -> None:
        self.source = source
        lines, comments = _top_lines(text)
        if not lines:
            raise ValueError(f"{source} is empty: it holds no rows")
        self.separator = _separator(list(lines.values()), fewest)
        if self.separator is None and any(map(_DATE_AND_TIME.search, lines.values())):
            text = _DATE_AND_TIME.sub("T", text)
            lines, comments = _top_lines(text)
        rows = {number: _split(line, self.separator) for number, line in lines.items()}
        self.numeric = _numeric_columns(list(rows.values()))
        headers = [n for n in _above_full_row(rows, self.numeric) if is_header(rows[n])]
        self._first = headers[-1] + 1 if headers else _first_row(rows, self.numeric)
        self.sample = [cells for number, cells in rows.items() if number >= self._first]
        if not self.sample:
            raise ValueError(f"{source} is empty: it holds a header and no rows")
        self.comments = [line for number, line in comments.items() if number < self._first]
        self.width = Counter(map(len, self.sample)).most_common(1)[0][0]
        above = [cells for number, cells in rows.items() if number < self._first][-1:]
        if not headers:
            remarks = [_split(line.lstrip("#% \t"), self.separator) for line in self.comments]
            above = [cells for cells in above + remarks if len(cells) == self.width]
            above = list(filter(is_header, above)) or [c for c in above if c not in remarks]
        self.header = above[-1] if above else None
        self.named = self.header is not None and is_header(self.header)
        top = sum(len(line[0]) for line in islice(_LINE.finditer(text), self._first - 1))
        self._body = _blank_non_rows(f"\n{text[top:]}\n")

    def rows(self, width: int, labels: Collection[int], times: Collection[int] = ()) -> Rows:
        """All rows, ``width`` cells wide. The columns of ``labels`` hold integers or text."""
        # Columns to spare catch a long row, whose first cells pandas would take for an index.
        count = max(width, *map(len, self.sample)) + 1
        sizes.COLUMNS.require(f"columns in {self.source}", count, "drop some")
        too_long = f"more than the {width} cells that a row should have"
        types: dict[int, Any] = {i: object for i in labels if i not in self.numeric}
        sample = " ".join(cell for row in self.sample for i, cell in enumerate(row) if i in times)
        commas = self.separator != "," and re.search(r"\d,(?!\d{3}\b)\d", sample)
        decimal = "," if commas and "." not in sample else "."
        if self.separator == ";" and re.search(r"\b\d{1,3}\.\d{3}\b", sample):
            types |= dict.fromkeys(times, object)  # the point may mark thousands
        chunks = self._parse(count, types, decimal, too_long)
        cells = pd.concat(chunks)
        # A label such as 12e3 or True must keep its spelling, and a long one its digits.
        if altered := [i for i in labels if any(c[i].dtype.kind in "fb" for c in [cells, *chunks])]:
            types |= dict.fromkeys(altered, object)
            cells = pd.concat(self._parse(count, types, decimal, too_long))
        rows = Rows(cells.iloc[:, :width], self.source, self._line)
        rows.refuse(cells.iloc[:, width:].notna().to_numpy().any(axis=1), too_long)
        return rows

    def _parse(self, count: int, types: dict[int, Any], decimal: str, too_long: str) -> list[Any]:
        heading = (self.separator or " ").join(map(str, range(count)))
        try:
            with pd.read_csv(
                io.BytesIO(heading.encode() + self._body),
                sep=self.separator or r"\s+",
                decimal=decimal,
                header=0,
                names=range(count),
                dtype=types,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=b" " in self._body,  # it halves the parser's speed
                # As fast as pandas' own chunks, and with no warning for a damaged column.
                chunksize=_CHUNK_ROWS,
                low_memory=False,
            ) as reader:
                chunks = list(reader)
        except pd.errors.ParserError:
            records = list(self._records())
            long = [line for line, row in records if len(row) > count]
            line, problem = (long[0], too_long) if long else (records[-1][0], "an unclosed quote")
            raise ValueError(f"{self.source}, line {line}: {problem}") from None
        if not isinstance(chunks[0].index, pd.RangeIndex):
            raise ValueError(f"{self.source}, {self._line(0)}: {too_long}")
        return chunks

    def ends_short(self, width: int) -> bool:
        """Whether the last line has too few separators for ``width`` cells."""
        last = self._body.rstrip(b"\n").rpartition(b"\n")[2].decode()
        return last.count(self.separator or " ") < width - 1

    def _line(self, row: int) -> str:
        line, _ = next(islice(self._records(), row, None), (self._first + row, None))
        return f"line {line}"

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with its first line. Slow, and so only for messages."""
        body = (self._body if self.separator else self._body.replace(b"\t", b" ")).decode()
        reader = csv.reader(
            body.split("\n"), delimiter=self.separator or " ", skipinitialspace=True
        )
        line = self._first - 1
        try:
            for cells in reader:
                if cells:
                    yield line, cells
                line = self._first - 1 + reader.line_num
        except csv.Error:  # a quote that swallows the rest of a large file
            yield line, []


def _blank_non_rows(text: str) -> bytes:
    """Lines that hold no row are emptied, not removed, so that the rest keep their numbers."""
    body = text.encode()
    codes = np.frombuffer(body, np.uint8)
    first = codes[1:][codes[:-1] == ord("\n")]
    if ((first - ord("0") < 10) | (first == ord("\n"))).all():  # every line starts with a digit
        return body
    return re.sub(rf"\n(?=[ \t\xa0,;|\"#%]){_NO_ROW}(?=\n)", "\n", text).encode()


def _top_lines(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """The first rows and the comments among them, by line number."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, match in enumerate(_LINE.finditer(text), 1):
        if not re.fullmatch(_NO_ROW, line := match[1]):
            lines[number] = line
        elif line.strip():
            comments[number] = line.strip()
        if len(lines) == _SAMPLE_LINES:
            break
    return lines, comments


def _split(line: str, separator: str | None) -> list[str]:
    line = line[: csv.field_size_limit()]
    if separator is None:
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line], delimiter=separator or " ", skipinitialspace=True)
    cells = [cell.strip() for cell in next(reader, [])]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]


def _separator(lines: list[str], fewest: int) -> str | None:
    """What separates the cells; None for any run of blanks and tabs."""
    lower = lines[len(lines) // 2 :]  # below any title
    for separator in "\t;,|":
        if 2 * sum(len(_split(line, separator)) >= fewest for line in lower) >= len(lower):
            mixed = any(re.match(r"\s*[\d.]+ +([\d.]+|CONN)\s", line) for line in lines)
            return None if separator == "\t" and mixed else separator
    # So few rows are whole that an error will follow: let it name the right cells.
    return next((mark for mark in ";," if len(_split(lines[0], mark)) >= fewest), None)


def _numbers_in(cells: list[str]) -> set[int]:
    return {i for i, cell in enumerate(cells) if _NUMBER_OR_DATE.fullmatch(cell)}


def _numeric_columns(rows: list[list[str]]) -> set[int]:
    lower = [found for cells in rows[len(rows) // 2 :] if (found := _numbers_in(cells))]
    counts = Counter(column for found in lower for column in found)
    return {column for column, count in counts.items() if 2 * count >= len(lower)}


def _above_full_row(rows: dict[int, list[str]], numeric: set[int]) -> Iterator[int]:
    for number, cells in rows.items():
        if numeric and numeric <= _numbers_in(cells):
            return
        yield number


def _first_row(rows: dict[int, list[str]], numeric: set[int]) -> int:
    """The first line that is no title. A damaged row is no title: it must get its error."""
    leading = Counter(cell for cells in rows.values() for cell in cells[:2])
    for number, cells in rows.items():
        found = _numbers_in(cells)
        if 0 in found or 2 * len(found & numeric) >= len(numeric):
            return number
        if 0 not in numeric and cells[0] and leading[cells[0]] > 1:
            return number
    return min(rows)
