"""The package's TOML files: written with every digit, and read with errors that name the key."""

import re
import reprlib
import sys
import tomllib
from collections.abc import Callable, Collection, Mapping
from copy import copy
from typing import Any

import tomli_w

from twohop_control._base.checks import suggestion
from twohop_control._files.atomic import atomic_write
from twohop_control._files.text import PathLike, decode, read_bytes
from twohop_control._files.versions import errors_at, require_known, require_version

# The keys of each table, "" being the top of the file.
Keys = Mapping[str, tuple[str, ...]]

# TOML that is cut short is often still TOML, so a saved file says at its top how it ends.
_LAST_LINE = "# end"
_PROMISE = f'# This file is whole only with its last line, "{_LAST_LINE}".'
_HOW_TO_TYPE = (
    "Write key = value, with text in straight quotes, and numbers such as 0.5, -2e-4 or inf, with "
    "a decimal point and with no unit"
)


def write_toml(path: PathLike, version: int, document: dict[str, Any]) -> None:
    """Write the entries that are not None. An entry may be a table, or a list of tables."""
    entries = tomli_w.dumps(_plain(document))
    text = f"format_version = {version}\n{_PROMISE}\n{entries}\n{_LAST_LINE}\n"
    try:
        data = text.encode()
    except UnicodeEncodeError as error:
        letter = error.object[error.start]
        raise ValueError(
            f"names must be Unicode text to be saved, but one holds {letter!r}"
        ) from None
    with atomic_write(path) as file:
        file.write(data)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items() if one is not None}
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


class TomlFile:
    """A file of at most the format ``newest``, with its entries ``top``.

    ``needs`` says what an empty file lacks. ``version`` is None if the file names none.
    """

    def __init__(self, path: PathLike, encoding: str | None, newest: int, needs: str) -> None:
        self.text, self.source = decode(read_bytes(path), path, encoding), str(path)
        self._ended = _LAST_LINE in map(str.strip, self.text.split("\n"))
        if _PROMISE in self.text and not self._ended:
            raise self._cut_short()
        self.top = self._parse()
        if not self.top:
            raise ValueError(f"{path} is empty: {needs}")
        self.version = self.top.pop("format_version", None)
        with errors_at(path):
            require_version(1 if self.version is None else self.version, newest)

    def refuse_cut_before(self, last_key: str) -> None:
        """Refuse a saved file of version 1 or 2 that lacks its ``last_key`` or its last line end.

        Those versions do not mark their end. Their layout tells a saved file from a typed one.
        """
        if self.version in (1, 2) and ",\n]" in self.text and not self._ended:
            whole_lines, _, rest = self.text.rpartition("\n")
            # More digits could have followed a last number, unless its exponent is whole.
            ends_whole = rest.strip() in ("", "]") or re.search(r"e-\d\d$", rest)
            cut = not ends_whole or f"\n{last_key} = " not in self.text
            if cut and tomli_w.dumps(self._parse()).startswith(whole_lines):
                raise self._cut_short()

    def check(
        self,
        keys: Keys,
        required: Collection[str],
        text: Collection[str],
        words: Collection[str] = (),
    ) -> None:
        """Refuse a key that is unknown, misplaced or missing, and a value of the wrong kind.

        Values are numbers, but for the keys of ``text``. Those of ``words`` may be one word.
        """
        named = [name for name in keys if name]
        known = {**keys, "": ("format_version", *keys[""], *named)}
        home = {key: table for table, own in known.items() for key in own}
        tables = {"": self.top} | {name: self.top[name] for name in named if name in self.top}
        for name, table in tables.items():
            if not isinstance(table, dict):
                raise ValueError(f"{self.source}: {name} must be one table, written [{name}]")
            for key, value in table.items():
                with errors_at(self._place(name)):
                    if key not in known[name]:
                        _refuse_key(name, key, known, home)
                    is_word = key in words and isinstance(value, str) and value[:1].isalpha()
                    if key not in tables and not is_word:
                        _require_kind(key, value, key in text)
        for key in required:
            if key not in tables[home[key]]:
                missing = f"[{key}]" if key in keys else f"{key}, {_where(home[key])},"
                raise ValueError(f"{self.source}: {missing} is missing")

    def build(self, make: Callable[..., Any], table: str, arguments: dict[str, Any]) -> Any:
        """``make(**arguments)``, whose refusal gains the names of the file and of the ``table``."""
        with errors_at(self._place(table)):
            return make(**arguments)

    def part(self, name: str, table: dict[str, Any]) -> "TomlFile":
        """One ``table`` of a list, to be read like a whole file."""
        part = copy(self)
        part.top, part.source = table, f"{self.source}, in {name}"
        return part

    def _place(self, table: str) -> str:
        return f"{self.source}, in [{table}]" if table else self.source

    def _cut_short(self) -> ValueError:
        return ValueError(
            f"{self.source} is truncated: it does not end as it was saved. Copy or save it again. "
            f'If nothing is missing, add the last line "{_LAST_LINE}"'
        )

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except RecursionError:
            raise ValueError(f"{self.source}: not valid TOML: it is nested too deeply") from None
        except ValueError as error:
            # Before Python 3.14, tomllib gives the line of an error only in its message.
            found = re.search(r"at line (\d+)", str(error))
            line = self.text.split("\n")[int(found[1]) - 1][:100] if found else None
            advice = f"{line!r}. {_HOW_TO_TYPE}" if found else "is the file truncated?"
            raise ValueError(f"{self.source}: not valid TOML: {error}: {advice}") from None


def _where(table: str) -> str:
    return f"under [{table}]" if table else "at the top of the file, above the first [table]"


def _refuse_key(table: str, key: str, known: Keys, home: Mapping[str, str]) -> None:
    if key in home:
        raise ValueError(f"{key} is misplaced: it belongs {_where(home[key])}")
    nearest = suggestion(key.lower(), home)
    for other, own in home.items():
        if repr(other) in nearest and own != table:
            raise ValueError(f"unknown key {key!r}{nearest}, which belongs {_where(own)}")
    require_known("key", key, known[table])


def _require_kind(key: str, value: Any, is_text: bool) -> None:
    """Refuse what NumPy would quietly take for a number, such as true."""
    if isinstance(value, list):
        for item in value:
            _require_kind(key, item, is_text)
    elif is_text and not isinstance(value, str):
        raise ValueError(f"{key} must hold text in quotes, got {reprlib.repr(value)}")
    elif not is_text and type(value) not in (int, float):
        unquote = "; write it without quotes, and with no unit" if isinstance(value, str) else ""
        raise ValueError(f"{key} must hold numbers, got {reprlib.repr(value)}{unquote}")
    elif isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{key} holds a number that is too large for a float")
