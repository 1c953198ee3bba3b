"""What the columns of a table may hold, by their values. A guess is proposed, never applied."""

import re
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array
from twohop_control._files.delimited import Rows
from twohop_control.traces.reading.columns import TIMES, plain_name, role_of, unit_of, words_of
from twohop_control.traces.reading.times import CLOCK, mostly, read_times

# Words of a column's name. The first role that has one counts.
_HINTS = {
    "duration": r"dur|\w*duration\w*|len|length|elapsed|lasted|span|dwell|delta|dauer|durée",
    "end": r"t?end(s|ed|ing|time)?|stop(ped)?|until|till|finish\w*|last|left|exit|depart\w*|t2",
    "start": r"t?start\w*|begin\w*|first|t1",
    "time": r"\w*time\w*|ts?|date|day|hour|clock|epoch",
}
_NO_IDS = r"[-+]?\d*\.\d+|\d+[-/:]\d+[-/:]\d+([ T].*)?"


def spread(cells: pd.DataFrame) -> pd.DataFrame:
    """About a thousand rows, from all over the table."""
    return cells.iloc[:: len(cells) // 1000 + 1]


def hint(name: Any) -> str | None:
    """The kind of time that a column's name hints at, if any."""
    if plain_name(name) in ("s", "sec", "secs", "seconds", "minutes", "contactseconds"):
        return "duration"
    found = (r for r in _HINTS if any(re.fullmatch(_HINTS[r], word) for word in words_of(name)))
    return next(found, "time" if unit_of(name) else None)


def as_times(column: pd.Series) -> Array | None:
    """The column as times or durations, with NaN for an empty cell, if it can be read so."""
    filled = column.dropna()
    if mostly(CLOCK, filled):
        filled = "1970-01-01 " + filled.astype(str).str.removeprefix("0 days ")
    try:
        (values,), _ = read_times(Rows(filled.to_frame("time"), "", str), ["time"])
    except ValueError:
        return None
    return pd.Series(values, filled.index).reindex(column.index).to_numpy() if len(filled) else None


def could_end(starts: Array, ends: Array) -> bool:
    """Whether ``ends`` follow ``starts``, and closely for the time that these cover."""
    gaps = (ends - starts)[~np.isnan(ends - starts)]
    close = max(np.nanmax(starts) - np.nanmin(starts), np.nanmin(starts) / 1000)
    return bool(gaps.any() and np.mean(gaps < 0) < 0.01 and np.median(gaps) <= close)


def as_nodes(cells: pd.DataFrame, pair: tuple[int, int]) -> tuple[float, int]:
    """For two columns of ids, the share of the nodes in both (−1 for no ids), and their number."""
    a, b = ([str(cell).removesuffix(".0") for cell in cells[i].tolist()] for i in pair)
    nodes = {*a, *b}
    if np.mean(np.equal(a, b)) > 0.1 or mostly(_NO_IDS, a) or mostly(_NO_IDS, b):
        return -1.0, len(nodes)
    return len({*a} & {*b}) / len(nodes), len(nodes)


def id_columns(cells: pd.DataFrame, pairs: list[tuple[int, int]]) -> tuple[int, int] | None:
    """Of ``pairs`` of columns, the likeliest ids: few values, which the two have in common."""

    def likeness(pair: tuple[int, int]) -> tuple[bool, float]:
        shared, nodes = as_nodes(cells, pair)
        return shared >= 0 and nodes > 2, (shared + 0.5 / nodes) / nodes**0.5

    return max(pairs, key=likeness, default=None) if len(cells) > 2 else next(iter(pairs), None)


def fitting_roles(cells: pd.DataFrame, header: list[Any], known: dict[str, int]) -> dict[str, int]:
    """The ``known`` roles, and the columns that fit the others best."""
    cells = spread(cells)
    free = [i for i in cells if i not in known.values()]
    # Ids stand side by side, or have names such as m1 and m2.
    stems = {i: str(header[i]).replace("2", "1") for i in free}
    twins = [(i, j) for i, j in combinations(free, 2) if stems[i] == stems[j] != str(i)]
    pairs = [*pairwise(free), *twins]
    if "a" in known or "b" in known:
        pairs = [(known.get("a", i), known.get("b", i)) for i in free]
    untimed = [(i, j) for i, j in pairs if not (hint(header[i]) or hint(header[j]))]
    roles = dict(zip("ab", id_columns(cells, untimed or pairs) or (), strict=False)) | known
    found = {i: as_times(cells[i]) for i in cells if i not in (roles.get("a"), roles.get("b"))}
    times = {i: values for i, values in found.items() if values is not None}
    free = [i for i in free if i in times and (len(cells) < 3 or np.diff(times[i]).any())]

    def likeness(i: int) -> tuple[Any, ...]:
        values, steps = times[i], np.diff(times[i])
        counts_rows = len(steps) > 1 and set(steps) == {cells.index[1] - cells.index[0]}
        by_name = ["duration", "end", None, "time", "start"].index(hint(header[i]))
        marks = values[0] > 1e8, not counts_rows, (steps >= 0).all(), len(set(values))
        return steps.any(), by_name, *marks, (values % 60).any(), values[0]

    start = roles.pop("time", roles.pop("start", max(free, key=likeness, default=-1)))
    if start in times and not {"end", "duration"} & set(roles):
        others = [i for i in free if i != start and role_of(header[i]) != "time"]
        for i in sorted(others, key=lambda i: hint(header[i]) not in TIMES[2:]):
            if hint(header[i]) == "duration":
                return roles | {"start": start, "duration": i}
            if could_end(times[start], times[i]) and (i == start + 1 or hint(header[i]) == "end"):
                return roles | {"start": start, "end": i}
            if could_end(times[i], times[start]) and i == start - 1:
                return roles | {"start": i, "end": start}
    return roles | {"start" if {"end", "duration"} & set(roles) else "time": start}


def as_option(roles: dict[str, int], header: list[Any]) -> str:
    """``columns=`` for these ``roles``: in order, or by the names that are not usual ones."""
    role_at = {i: role for role, i in sorted(roles.items(), key=lambda item: item[1])}
    if header == [*range(len(header))]:
        return f"columns={[role_at.get(i) for i in range(max(role_at) + 1)]}"
    usual = [role_of(name) for name in header]
    odd = {r: i for i, r in role_at.items() if usual[i] != r or usual.count(r) > 1}
    odd = odd or {role: i for i, role in role_at.items() if role in TIMES}
    return f"columns={ {role: called(i, header) for role, i in odd.items()} }"


def called(i: int, header: list[Any]) -> Any:
    """A column's name, or its position where a command line could not take the name."""
    plain = re.fullmatch(r"[^\W\d][\w ()./]*", str(header[i])) and header.count(header[i]) == 1
    return str(header[i]) if plain else i


def remedy(cells: pd.DataFrame, header: list[Any], known: dict[str, int], format: str) -> str:
    """What to pass for a table whose columns are not clear."""
    if not {"class_a", "class_b"} <= set(known) and {"class_a", "class_b"} & set(known):
        return "name both classes' columns with columns=, or rename the one that is there"
    roles = fitting_roles(cells, header, known)
    if not {"a", "b"} <= set(roles) or -1 in roles.values():
        return "a trace needs two columns of nodes and one of times, and none here fit"
    option = as_option(roles, header)
    if format == "auto" and len(header) == 4:
        option = option.replace("columns=['a', 'b', 'start', 'end']", "format='haggle'")
        option = option.replace("columns=['a', 'b', None, 'time']", "format='konect'")
    return f"pass {option} if that is right, as its values suggest"
