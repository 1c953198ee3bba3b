"""Gain tables as MATLAB files of plain arrays, with time as the last axis."""

import io
import struct
import zlib
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat, savemat

from twohop_control._base import Array, checks, sizes, warn
from twohop_control._files.versions import errors_at, require_known, require_version
from twohop_control.tables import schema
from twohop_control.tables.schema import FORMAT_NAME, FORMAT_VERSION
from twohop_control.tables.table import GainTable

_INT8, _CHAR_CLASS, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF16 = 1, 4, 5, 6, 14, 15, 17


def write_mat(table: GainTable, file: BinaryIO) -> None:
    """Write ``table`` as MATLAB's ``save -v7`` does."""
    fields = schema.describe(table)
    variables: dict[str, Any] = fields | {
        "states": np.array(table.states),
        "time": table.times[None],
        "offset": table.offsets.T,
        "gain": table.gains.transpose(1, 2, 0),
    }
    # MATLAB's arithmetic on integers rounds, so whole numbers are stored as doubles too.
    variables |= {key: float(fields[key]) for key in ("format_version", "packets") if key in fields}
    names = [_padded_safely(name) for name in variables.pop("names")]
    # Compression brings a checksum with it, so that a damaged file cannot pass for a whole one.
    savemat(file, variables, do_compression=True, oned_as="column")
    file.write(_char_matrix("names", names))


def read_mat(data: bytes, source: str) -> GainTable:
    """The table in ``data``, which came from the file ``source``."""
    with errors_at(source):
        arrays = _variables(data)
        if "format_name" not in arrays or _field("format_name", arrays) != FORMAT_NAME:
            raise ValueError(f"not a gain table: it lacks format_name = {FORMAT_NAME!r}")
        require_version(version := _field("format_version", arrays), FORMAT_VERSION)
        keys = [*schema.TEXT_FIELDS, *schema.NUMBER_FIELDS, *schema.LAW_FIELDS, "time"]
        if version == 2:
            keys += [*schema.NETWORK_FIELDS, "budget", "packets"]
        elif version > 2 and arrays.keys() & (schema.NETWORK_FIELDS | schema.POLICY_FIELDS):
            keys += [*schema.NETWORK_FIELDS, *schema.POLICY_FIELDS]
        for name in arrays:
            require_known("variable", name, [*keys, "offset", "gain"])
        fields = {name: _field(name, arrays) for name in keys}
    times = fields["time"]
    schema.check_description(fields, len(times), lambda key: source)
    with errors_at(source):
        count = len(fields["names"])
        offsets = _shaped("offset", arrays, (count, len(times)))
        gains = _shaped("gain", arrays, (count, count * len(fields["states"]), len(times)))
        for name in ("source_rate", "dest_rate") if "nodes" in fields else ():
            fields[name] = _shaped(name, arrays, (count, max(len(fields["cell_edges"]) - 1, 1)))
    runs_on = schema.read_source(fields, lambda key: source)
    schema.check_times(times, len(times), fields["horizon"], lambda k: f"{source}, time({k + 1})")
    if rounded := [name for name in ("offset", "gain") if arrays[name].dtype == np.float32]:
        warn(f"{source}: {rounded[0]} is not in double precision, so its digits have been cut")
    return schema.build_table(fields, times, gains.transpose(2, 0, 1), offsets.T, runs_on)


def _variables(data: bytes) -> dict[str, Any]:
    try:
        _require_undamaged(data)
        found = loadmat(io.BytesIO(data), uint16_codec="utf-16-le")
    except Exception as error:  # SciPy has no one type of error for a file that it cannot read
        raise ValueError(
            f"the file is truncated, damaged, or not in MATLAB's format 6 or 7 ({error}); a file "
            "in another format can be saved again with -v7"
        ) from None
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _require_undamaged(data: bytes) -> None:
    """Check the compressed variables first. SciPy would parse a damaged one, and could crash."""
    at, unpacked = 128, 0  # after the file's header
    while data[126:128] == b"IM" and at < len(data):
        kind, size = struct.unpack_from("<II", data, at)
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked += len(stream.decompress(data[at + 8 : at + 8 + size], sizes.FILE_BYTES + 1))
            sizes.FILE_BYTES.require("or more bytes in it", unpacked, "use a smaller table")
            if not stream.eof:
                raise ValueError("a variable is cut short")
        elif data[at + 8 : at + 9] == b"x":  # how a compressed variable starts
            raise ValueError("a variable has the wrong tag")
        at += 8 + size


def _char_matrix(name: str, rows: list[str]) -> bytes:
    """A variable to append to a file, with its text in UTF-16 as MATLAB writes it.

    SciPy would write UTF-8, in which one accent makes Octave scramble every row.
    """

    def element(kind: int, content: bytes) -> bytes:
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    width = max(map(len, rows))
    letters = np.array([[*map(ord, row.ljust(width))] for row in rows], dtype=np.uint16)
    parts = [
        element(_UINT32, struct.pack("=II", _CHAR_CLASS, 0)),
        element(_INT32, struct.pack("=ii", *letters.shape)),
        element(_INT8, name.encode()),
        element(_UTF16, letters.tobytes(order="F")),
    ]
    packed = zlib.compress(element(_MATRIX, b"".join(parts)))
    return struct.pack("=II", _COMPRESSED, len(packed)) + packed


def _padded_safely(name: str) -> str:
    """``name`` in a form that survives as a row of a char matrix, which is padded with blanks."""
    # MATLAB would count a letter past U+FFFF as two.
    text = schema.escape(name, lambda letter: letter > "\uffff")
    return text[:-1] + "%20" if text.endswith(" ") else text


def _array(name: str, arrays: dict[str, Any], kinds: str, what: str) -> Any:
    if name not in arrays:
        raise ValueError(f"the variable {name} is missing; is the file truncated?")
    if not isinstance(arrays[name], np.ndarray) or arrays[name].dtype.kind not in kinds:
        raise ValueError(f"{name} must be {what}")
    return arrays[name]


def _numbers(name: str, arrays: dict[str, Any]) -> Array:
    return np.asarray(_array(name, arrays, "biuf", "a full array of real numbers"), dtype=float)


def _field(name: str, arrays: dict[str, Any]) -> Any:
    """The variable ``name``, in the type that the schema gives it."""
    if (kind := schema.FIELDS.get(name, np.ndarray)) in (str, tuple):
        padded = _array(name, arrays, "U", "a char array, not a cell, a string or a number")
        rows = [row.rstrip(" ") for row in padded.ravel().tolist()]
        return " ".join(rows) if kind is str else tuple(map(schema.unescape, rows))
    values = _numbers(name, arrays)
    if kind is np.ndarray:
        return checks.real_array(name, values.ravel(order="F"))
    if values.size != 1:
        raise ValueError(f"{name} must be one number, got shape {values.shape}")
    if kind is bool and values.item() not in (0, 1):
        raise ValueError(f"{name} must be true or false, got {values.item():g}")
    return kind(values.item())


def _shaped(name: str, arrays: dict[str, Any], shape: tuple[int, ...]) -> Array:
    values = _numbers(name, arrays)
    # MATLAB drops a last axis of length 1.
    if values.shape + (1,) * (len(shape) - values.ndim) != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {values.shape}")
    return checks.real_array(name, values.reshape(shape))
