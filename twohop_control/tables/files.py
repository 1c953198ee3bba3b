"""Gain tables on disk."""

from pathlib import Path
from typing import Any

from twohop_control._base import checks
from twohop_control._files.atomic import atomic_write
from twohop_control._files.text import PathLike, decode, read_bytes
from twohop_control._files.versions import format_ending
from twohop_control.codegen.law_header import WORD_SIZES
from twohop_control.tables.csv_file import read_csv, write_csv
from twohop_control.tables.header import table_header
from twohop_control.tables.mat_file import read_mat, write_mat
from twohop_control.tables.table import GainTable

_WRITERS = {".csv": write_csv, ".mat": write_mat}


def save_table(table: GainTable, design: Any, goal: str, path: PathLike, bits: int | None) -> None:
    """Write ``table`` in the format that the ending names. Only a C header can have ``bits``."""
    ending = format_ending(path, "a gain table", (*_WRITERS, ".h"))
    if bits is not None and ending != ".h":
        raise ValueError(
            f"bits is only for a C header, got bits={bits!r} with {str(path)!r}. A {ending} file "
            "keeps every digit: leave bits out, or end the path in .h"
        )
    if bits is not None:
        remedy = "; leave it out for gains in floating point"
        bits = checks.whole("bits", bits, 2, WORD_SIZES[-1], remedy)
    with atomic_write(path) as file:
        if ending == ".h":
            file.write(table_header(table, design, goal, Path(path).stem, bits).encode("ascii"))
        else:
            _WRITERS[ending](table, file)


def read_table(path: PathLike, encoding: str | None) -> GainTable:
    """The table in a CSV file or a MATLAB file."""
    if Path(path).suffix.lower() == ".h":
        raise ValueError(f"{path} is a C header, which is not read back; also save a .csv or .mat")
    data = read_bytes(path)
    if Path(path).suffix.lower() == ".mat" or data.startswith(b"MATLAB"):
        return read_mat(data, str(path))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or a zip archive; save the table as CSV")
    return read_csv(decode(data, path, encoding), str(path))
