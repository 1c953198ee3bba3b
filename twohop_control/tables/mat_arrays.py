"""The plain arrays of a MATLAB file that may be damaged.

SciPy's reader trusts the tags in a file, and a wrong one can crash the interpreter. So each
variable is unpacked and has its tags checked here before SciPy sees it.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat

from twohop_control._base import sizes

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF16 = 1, 5, 6, 14, 15, 17
_NUMBER_TYPES, _LETTER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13), (1, 2, 4, 16, 17, 18)
_CHAR_CLASS, _NUMBER_CLASSES, _OBJECT_CLASS, _COMPLEX_FLAG = 4, range(6, 16), 17, 0x800


def plain_arrays(data: bytes) -> dict[str, Any]:
    """Each variable by name: an array of real numbers or of text, or None for anything else."""
    header = data[:_HEADER_BYTES]
    if header.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError("a version 7.3 (HDF5) file cannot be read; save it again with -v7")
    if (order := _BYTE_ORDERS.get(header[-4:])) is None or 0 in header[:4]:
        raise ValueError("not a MATLAB file of version 6 or 7, or a truncated one; save with -v7")
    arrays: dict[str, Any] = {}
    try:
        for matrix in _matrices(memoryview(data)[_HEADER_BYTES:], order):
            name, is_plain = _inspect(matrix, order)
            arrays[name] = _load(header, matrix, order)[name] if is_plain else None
    except (struct.error, zlib.error, KeyError, OSError, TypeError, _DamageError):
        place = f"after the variable {[*arrays][-1]!r}" if arrays else "in its first variable"
        raise ValueError(f"the file is truncated or damaged {place}") from None
    arrays.pop("", None)  # where MATLAB keeps the content of objects
    return arrays


def char_matrix(name: str, rows: list[str]) -> bytes:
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


class _DamageError(Exception):
    """The tags of a file do not fit its content."""


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each tagged element."""
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes share the eight with their tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise _DamageError
        yield kind, data[start : start + size]
        position = end


def _matrices(data: memoryview, order: str) -> Iterator[memoryview]:
    unpacked_bytes = 0
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED:
            stream, limit = zlib.decompressobj(), sizes.FILE_BYTES
            unpacked = stream.decompress(content, limit - unpacked_bytes + 1)
            unpacked_bytes += len(unpacked)
            limit.require("or more bytes unpacked", unpacked_bytes, "use a smaller file")
            if not stream.eof:
                raise _DamageError
            kind, content = next(_elements(memoryview(unpacked), order), (0, content))
        if kind != _MATRIX:
            raise _DamageError
        yield content


def _inspect(matrix: memoryview, order: str) -> tuple[str, bool]:
    """The variable's name, and whether it is a plain array."""
    parts = _elements(matrix, order)

    def take(*kinds: int) -> memoryview:
        kind, content = next(parts, (0, matrix))
        if kind not in kinds:
            raise _DamageError
        return content

    flags, _ = struct.unpack(f"{order}II", take(_UINT32))
    is_text = (array_class := flags & 0xFF) == _CHAR_CLASS
    sizes = b"" if array_class == _OBJECT_CLASS else take(_INT32)
    name = bytes(take(_INT8)).decode("latin-1")
    if not name or flags & _COMPLEX_FLAG or not (is_text or array_class in _NUMBER_CLASSES):
        return name, False
    shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
    content = take(*(_LETTER_TYPES if is_text else _NUMBER_TYPES))
    if not 2 <= len(shape) <= 30 or max(math.prod(shape), *(n - 1 for n in shape)) > len(content):
        raise _DamageError
    return name, True


def _load(header: bytes, matrix: memoryview, order: str) -> dict[str, Any]:
    file = io.BytesIO(header + struct.pack(f"{order}II", _MATRIX, len(matrix)) + matrix)
    letters = "utf-16-le" if order == "<" else "utf-16-be"
    try:
        with np.errstate(invalid="raise", over="raise"):  # numbers that do not fit their class
            return dict(loadmat(file, mat_dtype=True, uint16_codec=letters))
    except (ValueError, FloatingPointError):
        raise _DamageError from None
