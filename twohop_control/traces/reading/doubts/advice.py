"""What to tell a user whose columns are unclear. Only a header's names lead to a proposal."""

import re
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array
from twohop_control.traces.reading.columns import TIMES, hint, listed, plain_name, role_of
from twohop_control.traces.reading.times import CLOCK, DATE, LIST, as_times, mostly, unix_unit

ASK = (
    "Say what the columns hold with columns=, which maps each role to the name of a column or to "
    "its position from 0. The roles are 'a' and 'b' for the two nodes, and either 'time', or "
    "'start' with 'end' or 'duration', or 'time' with a 'state' that opens and closes contacts"
)


def as_option(roles: dict[str, int], header: list[Any]) -> str:
    """``columns=`` for these ``roles``: in order, or by the names that are not usual ones."""
    if header == [*range(len(header))]:
        return in_order(roles, header)
    role_at = {i: role for role, i in sorted(roles.items(), key=lambda item: item[1])}
    usual = [role_of(name) for name in header]
    odd = {r: i for i, r in role_at.items() if usual[i] != r or usual.count(r) > 1}
    odd = odd or {role: i for i, role in role_at.items() if role in TIMES}
    return f"columns={ {role: called(i, header) for role, i in odd.items()} }"


def in_order(roles: dict[str, int], header: list[Any]) -> str:
    """``columns=`` as a list, which skips the columns that have none of these ``roles``."""
    role_at = {i: role for role, i in roles.items()}
    return f"columns={[role_at.get(i) for i in range(len(header))]}"


def called(i: int, header: list[Any]) -> Any:
    """A column's name, or its position where a command line could not take the name."""
    plain = re.fullmatch(r"[\w ()./]+", name := str(header[i])) and not name[0].isdigit()
    return name if plain and header.count(header[i]) == 1 else i


def remedy(top: pd.DataFrame, header: list[Any], known: dict[str, int]) -> str:
    """The end of a message: the option that the names suggest, or the first row and a question."""
    if len({"class_a", "class_b"} & set(known)) == 1:
        return "; name the columns of both classes with columns=, or rename the one that is there"
    if roles := _named_roles(top, header, known):
        return f"; pass {as_option(roles, header)} if that is right, as the names suggest"
    shown = f". The first row is {listed([str(cell) for cell in top.astype(object).iloc[0]])}. "
    if lists := [header[i] for i in top if mostly(LIST, top[i])]:
        shown += f"The column {lists[0]!r} holds lists; as 'time', each item would be a contact. "
    return shown + ASK


def _named_roles(top: pd.DataFrame, header: list[Any], known: dict[str, int]) -> dict[str, int]:
    """All the roles, if the nodes are ``known`` and one name fits each time that is not."""
    times = {i: values for i in top if (values := as_times(top[i])) is not None}
    free = sorted(times.keys() - known.values())
    named = {role: [i for i in free if hint(header[i]) == role] for role in TIMES}
    # A name such as contact_time may also mean a duration, which is neither in order nor a date.
    named["time"] = [i for i in named["time"] if _tells_when(times[i], top, i)]
    finer = [i for i in named["time"] if plain_name(header[i]) not in ("day", "date")]
    named["time"] = finer or named["time"]
    starts = [known[r] for r in ("start", "time") if r in known] or named["start"] or named["time"]
    ends = [(r, known[r]) for r in TIMES[2:] if r in known]
    ends = ends or [(role, i) for role in TIMES[2:] for i in named[role]]
    rivals = [role_of(name) for name in header].count("time") > 1
    if rivals or not {"a", "b"} <= set(known) or len(starts) != 1 or len(ends) > 1:
        return {}
    if ends and ends[0][0] == "end" and np.any(times.get(ends[0][1], 0) < times.get(starts[0], 0)):
        return {}
    untimed = {role: i for role, i in known.items() if role not in TIMES}
    return untimed | {"start" if ends else "time": starts[0]} | dict(ends)


def _tells_when(values: Array, top: pd.DataFrame, i: int) -> bool:
    if mostly(CLOCK, top[i]):
        return any(mostly(DATE, top[day]) for day in top)
    return bool((np.diff(values) >= 0).all() or unix_unit(values))
