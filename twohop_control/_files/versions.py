"""What the package's own file formats share: a version, and keys that must be known."""

import reprlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from twohop_control._base.checks import suggestion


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
