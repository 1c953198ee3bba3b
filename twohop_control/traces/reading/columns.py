"""Which column of a table holds what, by its name."""

import fnmatch
import numbers
import re
import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from twohop_control._base import checks
from twohop_control._files.delimited import ROW_NAMES, Rows

TIMES = ("time", "start", "end", "duration")
SPARE = "spare "  # before the name of a column that has no role
_NODE = "node{0} id{0} nodeid{0} user{0} host{0} device{0} person{0} "


def _by_word(**words: str) -> dict[str, str]:
    """The key that each of these blank-separated ``words`` stands for."""
    return {word: key for key, listed in words.items() for word in listed.split()}


_ROLE_OF = _by_word(
    a="a i u source src from observer tail " + "".join(map(_NODE.format, "ai1")),
    b="b j v target dest destination dst to seen peer head " + "".join(map(_NODE.format, "bj2")),
    start="start tstart starttime timestart begin tbegin begintime onset",
    end="end tend endtime timeend stop tstop stoptime terminus",
    duration="duration",
    time="t time timestamp datetime date",
    class_a="classa classi class1 ci si",
    class_b="classb classj class2 cj sj",
)
_ROLES = (*dict.fromkeys(_ROLE_OF.values()), "state")
# Words that only hint at a role, where * is any text. The first role that fits a name counts.
_HINTS = {
    "duration": "dur dura[ct]* *duration* *dauer durée len length elapsed lasted span dwell "
    "delta dt spent stay lifetime uptime exposure overlap interval together",
    "end": "end tend ends ended ending endtime stop stopped until till finish* last left exit "
    "depart* t2",
    "start": "start* tstart* begin* first t1",
    "time": "time times timestamp timegroup timestep timeslot *datetime *unixtime t ts date day "
    "clock epoch when at",
}
_FILLERS = ("in", "utc", "unix", "epoch", "date")  # as in start_date_utc
_LENGTH = "s|(contact)?(secs?|seconds|mins|minutes)|timein(range|contact)|connected(for|time)"
_UNIT_OF = _by_word(
    ns="ns nanos nanosecs nanoseconds",
    us="us usec μs μsec micros microsecs microseconds",
    ms="ms msec millis millisecs milliseconds",
    s="s sec secs second seconds",
    min="min mins minute minutes",
    h="h hr hrs hour hours",
    d="d day days",
)


class UnclearError(ValueError):
    """Names do not settle the roles. It holds the problem, and the roles that they do settle."""


class Table(NamedTuple):
    """Rows, and the position of each role, which is ``fixed`` where the format gives it.

    ``dated`` has the positions of the date and the clock time of each role that has both.
    The user has said what the first ``listed`` columns hold, or has skipped them.
    """

    rows: Rows
    header: list[Any]
    roles: dict[str, int]
    format: str
    fixed: bool
    dated: dict[str, tuple[int, int]]
    listed: int

    @property
    def names(self) -> list[Any]:
        """The name of each column, or else its position."""
        return [self.header[i] if i < len(self.header) else i for i in self.rows.cells]

    @property
    def spare(self) -> dict[int, Any]:
        """The names of the columns that have no role, by position."""
        used = {*self.roles.values(), *chain(*self.dated.values())}
        return {i: name for i, name in enumerate(self.names) if i not in used}

    @property
    def slot(self) -> float:
        """How long the format says that a row with one time lasts."""
        return 20.0 if self.format == "sociopatterns" else 0.0

    @property
    def units(self) -> dict[str, str | None]:
        """The unit that the header gives to each time."""
        names = dict(enumerate([] if self.fixed else self.header))
        return {role: unit_of(names.get(self.roles[role])) for role in TIMES if role in self.roles}


def plain_name(name: Any) -> str:
    """A column's name without case, punctuation or a unit of seconds."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    text = re.sub(r"\((s|sec|seconds|utc)\)", "", text.replace("[", "(").replace("]", ")"))
    return "".join(filter(str.isalnum, text))


def words_of(name: Any) -> list[str]:
    """The words of a name such as ``start_ms``, ``Start (ms)`` or ``startMs``."""
    spaced = re.sub("([a-z])([A-Z])", r"\1 \2", str(name)).replace("_", " ")
    return re.findall(r"\w+", spaced.casefold())


def unit_of(name: Any) -> str | None:
    """The unit of time that a name ends in."""
    words = words_of(name)
    alone = len(words) == 1 and words[0] not in ("sec", "min") and not words[0].endswith("s")
    return _UNIT_OF.get(words[-1]) if words and not alone else None


def role_of(name: Any, loosely: bool = True) -> str | None:
    """What a column of this name holds, if it is a usual one; ``loosely``, also with a unit."""
    if (role := _ROLE_OF.get(plain_name(name))) or not loosely:
        return role
    words = words_of(name)[: -1 if unit_of(name) else None]
    role = _ROLE_OF.get("".join(word for word in words if word not in _FILLERS))
    return role if role in TIMES else None


def hint(name: Any) -> str | None:
    """The kind of time that a column's name hints at, if any."""
    if re.fullmatch(_LENGTH, plain_name(name)):
        return "duration"
    words, pairs = words_of(name), ((r, h) for r, hints in _HINTS.items() for h in hints.split())
    return next((role for role, pattern in pairs if fnmatch.filter(words, pattern)), None)


def checked_columns(columns: Any) -> dict[str, Any] | list[Any] | None:
    """The argument ``columns``, as a dict by role or a list by position."""
    if isinstance(columns, Mapping):
        return {checks.choice("a key of columns", key, _ROLES): columns[key] for key in columns}
    if isinstance(columns, Sequence) and not isinstance(columns, str | bytes):
        return list(columns)
    if columns is None:
        return None
    forms = "a list like ['a', 'b', 'start', 'end'], or a mapping like {'start': 'first seen'}"
    raise TypeError(f"columns must be {forms}; got {reprlib.repr(columns)}")


def is_header(cells: Sequence[Any], columns: Any) -> bool:
    """Whether a row names columns. Two names among many words ("from ... to") are a title."""
    asked = map(plain_name, columns.values() if isinstance(columns, dict) else ())
    names = {name for name in asked if name and not name.isdigit()}
    found = {role_of(cell) or plain_name(cell) for cell in cells}
    known = len(found & (names | set(_ROLE_OF.values())))
    return known > 2 or (known == 2 and len(cells) <= 4)


def positions(header: list[Any], columns: Any, source: str, days: Any) -> dict[str, int]:
    """The position of each role in use. The columns of ``days`` give way to those of clocks."""
    given = _given(header, columns, source, days)
    free = [] if isinstance(columns, list) else sorted({*range(len(header))} - {*given.values()})
    roles: dict[str, int] = {}
    for choice in ("a", "b", "class_a", "class_b", "state", "end duration", "start time"):
        if choice == "end duration" and "state" in given and not {*choice.split()} & {*given}:
            continue
        options = [(role, [given[role]]) for role in choice.split() if role in given]
        for skipped, loosely in ((days, False), (days, True), ((), True)):
            named = {i: role_of(header[i], loosely) for i in free if i not in skipped}
            options += [(role, [i for i in named if named[i] == role]) for role in choice.split()]
        role, found = next((option for option in options if option[1]), ("", []))
        if len(found) > 1:
            alike = f"{' and '.join(repr(header[i]) for i in found)} could each be the column"
            raise UnclearError(f"{source}: {alike} {role!r}", given | roles)
        if found:
            roles[role] = found[0]
    has_end = "end" in roles or "duration" in roles
    if has_end and "state" in roles:
        raise ValueError(f"columns={columns} has a 'state', so leave out 'end' and 'duration'")
    if has_end and "time" in roles:
        roles["start"] = roles.pop("time")
    if not has_end and "start" in given:
        roles["time"] = roles.pop("start")
    timed = "time" in roles or ("start" not in roles and not has_end and {"a", "b"} <= set(roles))
    needed = ["a", "b", *(["time"] if timed else ["start"] if has_end else ["start", "end"])]
    needed += ["class_a", "class_b"] if "class_a" in roles or "class_b" in roles else []
    if missing := ", ".join(repr(role) for role in needed if role not in roles):
        raise UnclearError(f"{source}: no column for {missing} among {listed(header)}", roles)
    return roles


def _given(header: list[Any], columns: Any, source: str, days: Any) -> dict[str, int]:
    if isinstance(columns, list):
        skipped = header[0] == ROW_NAMES and len(columns) < len(header) and any(columns[:1])
        roles = [name if name == "state" else role_of(name) for name in columns]
        found = [(role, i) for i, role in enumerate(roles, skipped) if role]
        clocked = any(role in TIMES[:3] and i not in days for role, i in found)
        found = [(role, i) for role, i in found if not (clocked and i in days)]
        for role, i in found:
            others = [role_of(name, False) for j, name in enumerate(header) if j not in (i, *days)]
            if i >= len(header) or role in others:
                problem = f"columns={columns} must list the columns of {source} in their order"
                raise UnclearError(f"{problem}, but it has {listed(header)}", {})
    else:
        found = [(r, find("columns", name, header, source)) for r, name in (columns or {}).items()]
    if len(set(dict(found).values())) < len(found):
        raise ValueError(f"columns={columns} must give each role a column of its own")
    return dict(found)


def find(option: str, name: Any, header: list[Any], source: str) -> int:
    """The position of the column that an ``option`` gives by name or by position."""
    exact = [i for i, cell in enumerate(header) if cell == name]
    found = exact or [i for i, cell in enumerate(header) if plain_name(cell) == plain_name(name)]
    if len(found) == 1:
        return found[0]
    if isinstance(name, numbers.Integral) and 0 <= int(name) < len(header):
        return int(name)
    raise ValueError(
        f"{option}= names {name!r}{checks.suggestion(name, list(map(str, header)))}, which must "
        f"be one of the columns of {source}, {listed(header)}, or a position counted from 0"
    )


def listed(header: list[Any]) -> str:
    """A header, short enough for a message."""
    return f"[{', '.join(map(reprlib.repr, header[:20]))}{', ...' if len(header) > 20 else ''}]"
