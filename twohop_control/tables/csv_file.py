"""Gain tables as CSV: thirteen lines of ``# key: value``, the labels, and a row for each time.

A line of the header holds no separator and no quote. So a spreadsheet takes it for one cell of
text, in any locale, and gives it back unchanged: it neither rounds dt nor evaluates a name.

Programs skip the header by counting its lines, so every format version has thirteen.
"""

import codecs
import re
import reprlib
import zlib
from typing import Any, BinaryIO

import numpy as np

from twohop_control._base import Array, checks, warn
from twohop_control._files.delimited import PADDING, is_remark
from twohop_control._files.numerals import number
from twohop_control._files.versions import errors_at, require_known, require_version
from twohop_control.tables import schema
from twohop_control.tables.csv_grid import read_grid
from twohop_control.tables.schema import FORMAT_NAME, FORMAT_VERSION
from twohop_control.tables.table import GainTable, column_labels

_ENTRY = re.compile(r"#\s*(\w+)\s*:(.*)")
# A line with one of these keys holds several fields, as ``field [value] field [value]``.
_GROUPS = {
    "law": tuple(schema.LAW_FIELDS),
    "network": tuple(schema.NETWORK_FIELDS),
    "policy": tuple(schema.POLICY_FIELDS),
}
# The three lines in which the format versions differ.
_OWN_KEYS = {1: _GROUPS["law"], 2: ("network", "budget", "packets"), 3: tuple(_GROUPS)}
# The keys whose text has a form of its own: its pattern, and what an error says of it.
_FORMS = {
    "names": (r"(\[[^\[\]]*\]\s*)+", "each stand in [brackets]"),
    "rows": (r"[0-9]{1,12}", "be a whole number"),
    "checksum": (r"none|[0-9a-f]{8}(\s+[0-9a-f]{8}){2}", "be three CRC-32s or 'none'"),
}


def write_csv(table: GainTable, file: BinaryIO) -> None:
    """Write ``table``, each number as the shortest text that reads back to the same bits."""
    fields = schema.describe(table)
    values = np.column_stack([table.times, table.to_pandas().to_numpy()])
    names = (schema.escape(name, ',;|"[]'.__contains__) for name in table.names)
    entries = fields | {
        "states": " ".join(table.states),
        "names": " ".join(f"[{name}]" for name in names),
        **{key: _group_text(key, fields) for key in _GROUPS},
        "rows": len(values),
        "checksum": " ".join(_checksums(fields, values)),
    }
    header = "".join(f"# {key}: {entries[key]}\n" for key in _keys(FORMAT_VERSION))
    if not header.isascii():  # without the mark, Excel reads accents in its own code page
        file.write(codecs.BOM_UTF8)
    file.write(f"{header}{','.join(_labels(fields))}\n".encode())
    for row in values:
        file.write(f"{','.join(map(repr, row.tolist()))}\n".encode())


def read_csv(text: str, source: str) -> GainTable:
    """The table in ``text``, which came from the file ``source``."""
    lines = text.split("\n")
    entries, labels_at = _entries(lines, source)

    def place(key: str) -> str:
        holder = next((group for group in _GROUPS if key in _GROUPS[group]), "")
        # Version 2 has no line for a setpoint, so it is the states that would be wrong to need one.
        line, _ = entries.get(key) or entries.get(holder) or entries["states"]
        return f"{source}, line {line}"

    def parsed(key: str) -> dict[str, Any]:
        if key not in entries:
            raise ValueError(f"{source}: the header lacks its line '# {key}: ...'")
        with errors_at(place(key)):
            return _fields(key, entries[key][1])

    keys = _keys(version := parsed("format_version")["format_version"])
    if stray := next((key for key in entries if key not in keys), None):
        raise ValueError(f"{place(stray)}: format_version {version:g} has no key {stray!r}")
    fields: dict[str, Any] = {"open_loop": False, "setpoint": np.zeros(0), "lead": np.zeros(0)}
    for key in keys:
        fields |= parsed(key)
    schema.check_description(fields, fields["rows"], place)
    runs_on = schema.read_source(fields, place)
    numbered = enumerate(lines[labels_at:], labels_at + 1)
    grid = {f"{source}, line {n}": line for n, line in numbered if not is_remark(line)}
    values, places = read_grid(grid, _labels(fields)), list(grid)
    times, count = values[:, 0], len(fields["names"])
    schema.check_times(times, fields["rows"], fields["horizon"], lambda row: places[row + 1])
    if fields["checksum"]:
        _compare_checksums(fields, values, source, "" if is_remark(lines[-1]) else places[-1])
    gains = values[:, 1 + count :].reshape(len(times), count, -1)
    return schema.build_table(fields, times, gains, values[:, 1 : 1 + count], runs_on)


def _keys(version: int) -> list[str]:
    """The keys of a header of this format ``version``, in their order."""
    common = "format_name", "format_version", "convention", "note", "dt", "horizon", "states"
    return [*common, "names", *_OWN_KEYS[version], "rows", "checksum"]


def _group_text(key: str, fields: dict[str, Any]) -> str:
    def spelled(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return " ".join(map(repr, np.ravel(value).tolist()))

    held = [f"{name} [{spelled(fields[name])}]" for name in _GROUPS[key] if name in fields]
    return " ".join(held) or "none"


def _fields(key: str, text: str) -> dict[str, Any]:
    """The fields on the header's line with this ``key``."""
    if key not in _GROUPS:
        return {key: _value(key, text)}
    if key != "law" and text.lower() == "none":
        return {}
    names = _GROUPS[key]
    pattern = r"\s*".join(rf"{name}\s*\[(.*?)\]" for name in names)
    if not (found := re.fullmatch(pattern, text, re.IGNORECASE)):
        form = " ".join(f"{name} [...]" for name in names)
        raise ValueError(f"{key} must have the form '{form}'; is the line cut short?")
    return {name: _value(name, found[i].strip()) for i, name in enumerate(names, 1)}


def _labels(fields: dict[str, Any]) -> list[str]:
    return ["time", *column_labels(fields["states"], len(fields["names"]))]


def _entries(lines: list[str], source: str) -> tuple[dict[str, tuple[int, str]], int]:
    """The line and the value of each key, and the index of the line of labels."""
    # What stands above the format's name, such as a title, is not part of the table.
    first = next((i for i, line in enumerate(lines) if FORMAT_NAME in line and "#" in line), None)
    if first is None:
        raise ValueError(
            f"{source} is not a gain table: it lacks the line '# format_name: {FORMAT_NAME}' "
            "that save_gains writes first"
        )
    end = next((i for i in range(first, len(lines)) if not is_remark(lines[i])), len(lines))
    if end == len(lines):
        raise ValueError(f"{source}, line {end}: the file is truncated in its header")
    entries: dict[str, tuple[int, str]] = {}
    for line in range(first + 1, end + 1):
        if not (entry := _ENTRY.fullmatch(lines[line - 1].strip(PADDING))):
            continue
        key, value = entry[1].lower(), entry[2].strip()
        with errors_at(f"{source}, line {line}"):
            if key == "format_version":  # it comes before any key that a newer format adds
                require_version(_header_number(value), FORMAT_VERSION)
            require_known("key", key, [*schema.FIELDS, *_GROUPS, *_FORMS])
            if entries.setdefault(key, (line, value))[0] != line:
                raise ValueError(f"{key} was already given on line {entries[key][0]}")
    # A title may also stand between the header and the labels.
    below = (i for i in range(end, len(lines)) if "offset[" in lines[i].lower())
    return entries, next((i for i in below if not is_remark(lines[i])), end)


def _header_number(text: str) -> float:
    return np.inf if text.lower() == "inf" else number(text)


def _value(name: str, text: str) -> Any:
    """The field ``name``, in the type that the schema gives it."""
    if name in _FORMS and not re.fullmatch(_FORMS[name][0], text.lower()):
        raise ValueError(f"{name} must {_FORMS[name][1]}, got {reprlib.repr(text)}")
    kind, words = schema.FIELDS.get(name), [] if text.lower() == "none" else text.lower().split()
    if name == "names":
        return tuple(map(schema.unescape, re.findall(r"\[(.*?)\]", text)))
    if name == "rows":
        return int(text)
    if kind is bool:
        return checks.choice(name, text.lower(), ("yes", "no")) == "yes"
    if kind is float:
        return _header_number(text)
    if kind is np.ndarray:
        return np.array([*map(_header_number, words)])
    return text if kind is str else tuple(words)


def _checksums(fields: dict[str, Any], values: Array) -> list[str]:
    """CRC-32 of the header, of all cells but the last, and of the last.

    They are of the values, not of their spelling, so 60, 60.0 and 6,0E+01 count as the same.
    """

    def packed(numbers: Array) -> bytes:
        return (numbers + 0.0).astype("<f8").tobytes()  # a spreadsheet has no −0

    own = _OWN_KEYS[fields["format_version"]]
    keys = ["dt", "horizon", *(name for key in own for name in _GROUPS.get(key, [key]))]
    if fields["format_version"] == 1:
        keys.remove("open_loop")
    numbers = np.hstack([np.ravel(fields[key]) for key in keys if key in fields])
    header = packed(numbers) + "\n".join(fields["names"]).encode(errors="surrogatepass")
    cells = values.ravel()
    return [f"{zlib.crc32(part):08x}" for part in (header, packed(cells[:-1]), packed(cells[-1:]))]


def _compare_checksums(fields: dict[str, Any], values: Array, source: str, unended: str) -> None:
    """``unended`` is the place of the last row if no line end follows that row, or else empty."""
    found = _checksums(fields, values)
    header, cells, last = (a == b for a, b in zip(found, fields["checksum"], strict=True))
    remedy = "Use the file as save_gains wrote it, or accept the change with '# checksum: none'"
    if cells and not last and unended:
        raise ValueError(
            f"{unended}: the last number is not the one that was saved, and no line end follows "
            f"it; the file is truncated, or the number rounded. {remedy}"
        )
    if not header:
        warn(
            f"{source}: the names or the numbers in the header are not those that were saved; "
            f"they were edited, or the names went through the wrong encoding. {remedy}"
        )
    if not (cells and last):
        warn(
            f"{source}: the numbers are not those that were saved; a spreadsheet has cut their "
            f"digits, or they were edited. {remedy}"
        )
