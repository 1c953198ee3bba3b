"""Which column of a table holds what."""

import numbers
import re
import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from twohop_control._base import checks

_NODE = "|node|id|nodeid|user|host|device|person"
_NAMES = {
    "a": f"({_NODE})[ai]|({_NODE[1:]})1|u|source|src|from|observer",
    "b": f"({_NODE})[bj]|({_NODE[1:]})2|v|target|dest|destination|dst|to|seen|peer",
    "start": "t?(start|begin)(time)?|timestart|onset",
    "end": "t?(end|stop)(time)?|timeend|terminus",
    "duration": "duration",
    "time": "t|time|timestamp|datetime|date",
    "class_a": "class[ai1]|ci|si",
    "class_b": "class[bj2]|cj|sj",
}


def plain_name(name: Any) -> str:
    """A column's name without case, punctuation or a unit of seconds."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[(\[](s|sec|seconds|utc)[)\]]|[\W_]", "", text)


def role_of(name: Any) -> str | None:
    """What a column of this name holds, if the name is a usual one."""
    plain = plain_name(name)
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, plain)), None)


def checked_columns(columns: Any) -> dict[str, Any] | list[Any] | None:
    """The argument ``columns``, as a dict by role or a list by position."""
    if isinstance(columns, Mapping):
        return {checks.choice("a key of columns", key, _NAMES): columns[key] for key in columns}
    if isinstance(columns, Sequence) and not isinstance(columns, str | bytes):
        return list(columns)
    if columns is not None:
        raise TypeError(
            "columns must be a list like ['a', 'b', 'start', 'end'], or a mapping like "
            f"{{'start': 'first seen'}}; got {reprlib.repr(columns)}"
        )
    return None


def is_header(cells: Sequence[Any], columns: Any) -> bool:
    """Whether a row names columns. Two names among many words ("from ... to") are a title."""
    asked = map(plain_name, columns.values() if isinstance(columns, dict) else ())
    names = {name for name in asked if name and not name.isdigit()}
    found = {role_of(cell) or plain_name(cell) for cell in cells}
    known = len(found & (names | set(_NAMES)))
    return known > 2 or (known == 2 and len(cells) <= 4)


def positions(header: Sequence[Any], columns: Any, source: str) -> dict[str, int]:
    """The position of each role in use, from the ``header`` and the user's ``columns``."""
    given = _given(header, columns, source)
    named: dict[str, list[int]] = {}
    for i, role in enumerate([] if isinstance(columns, list) else map(role_of, header)):
        if role and i not in given.values():
            named.setdefault(role, []).append(i)
    for rivals in (("start", "time"), ("end", "duration")):
        best = next((role for known in (given, named) for role in rivals if role in known), None)
        for role in set(rivals) - {best}:
            given.pop(role, None)
            named.pop(role, None)
    for role, found in named.items():
        if len(found) > 1 and role not in given:
            raise ValueError(
                f"{source}: {' and '.join(repr(header[i]) for i in found)} could each be the "
                f"column {role!r}; choose one, as in columns={{{role!r}: {found[0]}}}"
            )
    roles = {role: found[0] for role, found in named.items()} | given
    has_end = "end" in roles or "duration" in roles
    if has_end and "time" in roles:
        roles["start"] = roles.pop("time")
    if not has_end and "start" in given:
        roles["time"] = roles.pop("start")
    needed = ["a", "b", *([] if "time" in roles else ["start"] if has_end else ["start", "end"])]
    if "class_a" in roles or "class_b" in roles:
        needed += ["class_a", "class_b"]
    if missing := [role for role in needed if role not in roles]:
        raise ValueError(
            f"{source}: no column for {', '.join(map(repr, missing))} among {_listed(header)}; "
            f"name it, as in columns={{{missing[0]!r}: name or position}}"
        )
    return roles


def _given(header: Sequence[Any], columns: Any, source: str) -> dict[str, int]:
    if isinstance(columns, list):
        found = [(role, i) for i, name in enumerate(columns) if (role := role_of(name))]
        for role, i in found:
            if i >= len(header) or role in map(role_of, [*header[:i], *header[i + 1 :]]):
                raise ValueError(
                    f"columns={columns} must list the columns of {source} in their order, but it "
                    f"has {_listed(header)}; to pick columns by name, pass a mapping"
                )
    else:
        found = [(role, _find(name, header, source)) for role, name in (columns or {}).items()]
    given = dict(found)
    if len(set(given.values())) < len(found):
        raise ValueError(f"columns must give each role a column of its own, got {columns}")
    return given


def _find(name: Any, header: Sequence[Any], source: str) -> int:
    exact = [i for i, cell in enumerate(header) if cell == name]
    found = exact or [i for i, cell in enumerate(header) if plain_name(cell) == plain_name(name)]
    if len(found) == 1:
        return found[0]
    if isinstance(name, numbers.Integral) and 0 <= int(name) < len(header):
        return int(name)
    raise ValueError(
        f"columns names {name!r}{checks.suggestion(name, list(map(str, header)))}, which must be "
        f"one of the columns of {source}, {_listed(header)}, or a position counted from 0"
    )


def _listed(header: Sequence[Any]) -> str:
    return f"[{', '.join(map(reprlib.repr, header[:20]))}{', ...' * (len(header) > 20)}]"
