"""The text of a table, whose file's ending says whether it is compressed, or no text at all."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import Any

from twohop_control._base import sizes
from twohop_control._files.text import PathLike, decode, read_bytes

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# The call of pandas that reads each kind of file that is not delimited text.
_OTHER_FILES = {
    **dict.fromkeys([".xls", ".xlsx", ".xlsm", ".ods"], "read_excel({})"),
    **dict.fromkeys([".tar", ".tgz"], "read_csv({}, compression='tar', sep=None, engine='python')"),
    **dict.fromkeys([".jsonl", ".ndjson"], "read_json({}, lines=True)"),
    ".json": "read_json({})",
    ".parquet": "read_parquet({})",
    ".feather": "read_feather({})",
}


def read_text(path: PathLike, encoding: str | None) -> str:
    """The text of a plain or compressed file."""
    data, name = read_bytes(path), Path(Path(path).name.lower())
    try:
        if name.suffix == ".zip":
            archive = zipfile.ZipFile(io.BytesIO(data))
            files = [one for one in archive.namelist() if not one.endswith("/")]
            files = [one for one in files if not Path(one).name.startswith(".")]
            if len(files) != 1:
                raise ValueError(f"it holds {len(files)} files, {files[:5]}; unpack it")
            data, name = _within_limit(archive.open(files[0])), Path(files[0].lower())
        if name.suffix in _OPENERS:
            data, name = _within_limit(_OPENERS[name.suffix](io.BytesIO(data))), Path(name.stem)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        problem = f"is damaged or truncated, or should not end in {name.suffix}"
        raise ValueError(f"{path} {problem}: {error}") from None
    except (ValueError, RuntimeError) as error:  # the second for a locked archive
        raise ValueError(f"{path}: {error}") from None
    lines = name.suffix == ".json" and b"\n{" in data and data.startswith(b"{")
    if call := _OTHER_FILES.get(".jsonl" if lines else name.suffix):
        remedy = f"save its table as CSV, or read it with pandas.{call.format(repr(str(path)))}"
        raise ValueError(f"{path} is a {name.suffix} file; {remedy}")
    try:
        return decode(data, path, encoding)
    except ValueError as error:
        raise ValueError(f"{error}. A compressed file must end in .gz, .bz2, .xz or .zip") from None


def _within_limit(packed: Any) -> bytes:
    whole = io.BytesIO()
    while whole.write(packed.read(1 << 20)):
        sizes.FILE_BYTES.require("or more bytes in it", whole.tell(), "split it")
    return whole.getvalue()
