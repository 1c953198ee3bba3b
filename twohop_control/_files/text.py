"""Reading text as people save it."""

import os
from pathlib import Path
from typing import TypeAlias

import webencodings

from twohop_control._base import sizes

PathLike: TypeAlias = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unless it is too large."""
    path = Path(path)
    sizes.FILE_BYTES.require(f"bytes in {path}", path.stat().st_size, "use a smaller file")
    return path.read_bytes()


def decode(data: bytes, source: object, encoding: str | None = None) -> str:
    """The text in ``data``, with plain newlines. By default it is UTF-8, or UTF-16 with a mark."""
    remedy = "pass encoding= with the file's own, such as cp1252 or utf-16-le, or save it as UTF-8"
    try:
        text = data.decode(encoding) if encoding else webencodings.decode(data, "utf8", "strict")[0]
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{source}, line {line}: not valid {encoding or error.encoding}; {remedy}"
        ) from None
    if "\0" in text:
        raise ValueError(f"{source} holds NUL characters; if it is a text file, {remedy}")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff")
