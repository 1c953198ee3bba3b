"""What the package's own file formats share: an ending, a version, and keys that must be known."""

import reprlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from twohop_control._base.checks import suggestion
from twohop_control._files.atomic import is_stream
from twohop_control._files.text import PathLike

_NAMES_A_FORMAT = {
    *(".c", ".cc", ".cpp", ".cxx", ".h", ".hh", ".hpp", ".hxx", ".ino", ".m", ".py", ".ipynb"),
    *(".csv", ".tsv", ".json", ".jsonl", ".toml", ".xml", ".yaml", ".yml", ".html", ".md", ".tex"),
    *(".mat", ".npy", ".npz", ".pickle", ".pkl", ".h5", ".hdf5", ".parquet", ".feather"),
    *(".xls", ".xlsx", ".ods", ".docx", ".db", ".sqlite", ".bin", ".hex"),
    *(".png", ".jpg", ".jpeg", ".gif", ".svg", ".pdf", ".eps"),
    *(".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst", ".7z"),
}


@contextmanager
def errors_at(place: object) -> Iterator[None]:
    """Give a refusal its place in a file. There, a value of the wrong type is a ValueError too."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from None


def require_version(found: object, newest: int) -> None:
    """Refuse a ``format_version`` that this release cannot read."""
    if isinstance(found, bool) or not isinstance(found, int | float) or found % 1 or found < 1:
        raise ValueError(f"format_version must be a whole number from 1, got {reprlib.repr(found)}")
    if found > newest:
        raise ValueError(
            f"format_version {reprlib.repr(int(found))} is newer than this release reads "
            f"({newest}); upgrade twohop-control"
        )


def require_known(what: str, name: str, known: Collection[str]) -> None:
    """Refuse a key or a variable that the format does not have."""
    if name not in known:
        hint = suggestion(name.lower(), known) or f"; the known ones are {', '.join(known)}"
        raise ValueError(f"unknown {what} {reprlib.repr(name)}{hint}")


def format_ending(path: PathLike, what: str, endings: Sequence[str], *, strict: bool = True) -> str:
    """The one of ``endings`` in whose format ``what`` is to be written to ``path``.

    Any other ending is refused. A pipe or a device with no ending gets the first format. Unless
    ``strict``, so does a file whose ending names no format, such as ``.txt`` or none.
    """
    ending = Path(path).suffix.lower()
    if ending in endings:
        return ending
    if (not ending and is_stream(path)) or not (strict or ending in _NAMES_A_FORMAT):
        return endings[0]
    raise ValueError(f"the path of {what} must end in {' or '.join(endings)}, got {str(path)!r}")
