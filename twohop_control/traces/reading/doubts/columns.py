"""Files that are no traces, columns in the wrong roles, and columns that are left out."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, warn
from twohop_control._files.delimited import Sheet
from twohop_control.traces.reading.columns import TIMES, Table, listed, plain_name, role_of, unit_of
from twohop_control.traces.reading.doubts import guess
from twohop_control.traces.reading.doubts.times import off_grid, thousands
from twohop_control.traces.reading.times import SOCIOPATTERNS_SLOT


def doubt_kind(sheet: Sheet, format: str, columns: Any) -> None:
    """Refuse a file that has the shape of a trace, and holds something else."""
    commands = {" ".join(cells[:2]) for cells in sheet.sample}
    if "a contact" in commands and (columns is None or len(commands) > 1):
        raise ValueError(
            f"{sheet.source} is a contact plan of ION: a schedule, not a record. Where meetings "
            "are known ahead, two-hop relaying is the wrong tool; use contact graph routing"
        )
    konect = format == "konect" or (format == "auto" and columns is None)
    if konect and any(line.split()[:2] == ["%", "bip"] for line in sheet.comments):
        raise ValueError(
            f"{sheet.source} is a bipartite network, whose two columns number different nodes; "
            "renumber one of them, and take out the line '% bip'"
        )


def doubt_columns(tables: list[Table], slot: float | None, detected: bool) -> None:
    """Refuse roles that make no sense if a format gave them, and warn if the user did."""
    table = max(tables, key=lambda table: len(table.rows.cells))  # which shows the most
    source, cells, roles = table.rows.source, table.rows.cells, table.roles
    kinds = {f"{t.format} with {sorted(t.roles)} in {t.units}": t.rows.source for t in tables}
    if len(kinds) > 1:
        raise ValueError(", but ".join(f"{name} is {kind}" for kind, name in kinds.items()))
    top, clock = guess.spread(cells), roles.get("time", roles.get("start", 0))
    starts = None if table.format == "one" else guess.as_times(top[clock])
    if starts is None or cells[clock].isna().any():
        return  # the reading itself will name the cell
    step = SOCIOPATTERNS_SLOT if slot is None and table.format == "sociopatterns" else slot or 0
    in_slots = step > 1 and off_grid(np.unique(starts), step) < 0.5
    problem, ids = None if in_slots else _wrong_times(table, top, starts), {}
    if not in_slots and (ids := _likelier_ids(table, top)):
        count = pd.concat([cells[roles["a"]], cells[roles["b"]]]).nunique()
        problem = f"would have {count:,} nodes, and times that look like ids"
    if detected and table.fixed and step and slot is None and not in_slots:
        every = guess.as_times(cells[clock])
        if every is not None and off_grid(np.unique(every), step) >= 0.5:
            problem = f"could be 'sociopatterns' or a table, but its times are not {step:g} apart"
            if hint := thousands(every, step):
                raise ValueError(f"{source} {problem}{hint}")
    header = [*table.header, *range(len(table.header), max(cells) + 1)]
    if problem:
        headed = f", headed {listed(header)}," * isinstance(header[0], str)
        message = f"{source}{headed} {problem}; {guess.remedy(cells, header, ids, table.format)}"
        if table.fixed:
            raise ValueError(message)
        warn(message)
    elif not table.fixed:
        spare = {i: guess.as_times(top[i]) for i in top if i not in roles.values()}
        _doubt_spare(table, top, starts, {i: v for i, v in spare.items() if v is not None}, slot)


def _likelier_ids(table: Table, top: pd.DataFrame) -> dict[str, int]:
    """The positions of a and b, if a column that is taken for times looks like one of them."""
    shared, nodes = guess.as_nodes(top, (table.roles["a"], table.roles["b"]))
    times = {table.roles[role] for role in TIMES if role in table.roles}
    pairs = [pair for pair in pairwise(top) if len(times & set(pair)) == 1]
    if shared > 1 / 3 or len(top) < 3 or not (pair := guess.id_columns(top, pairs)):
        return {}
    other, fewer = guess.as_nodes(top, pair)
    named = any(role_of(name) in ("a", "b") for name in table.header)
    # A few small numbers may agree by chance.
    margin = 2 if named else 1 if other > 0.8 and min(len(top), fewer) > 20 else 1.5
    alike = other >= max(0.25, 3 * shared) and 2 < fewer <= nodes / margin
    crowded = other >= 0 and not named and nodes > max(5 * fewer, len(top) / 2)
    return {"a": pair[0], "b": pair[1]} if alike or crowded else {}


def _wrong_times(table: Table, top: pd.DataFrame, starts: Array) -> str | None:
    """Why another column is likelier to be the time, if one is."""
    roles, count = table.roles, len(set(starts))
    if any(guess.hint(name) for i, name in enumerate(table.header) if i in roles.values()):
        return None
    for i in top:
        if i in (roles["a"], roles["b"]) or (values := guess.as_times(top[i])) is None:
            continue
        if i == roles.get("end") and np.sum(values < starts) > max(2, len(top) / 5):
            return "would have contacts that end before they start"
        steps, rows = np.diff(values), np.diff(top.index)
        ordered = len(top) > 9 and (steps >= 0).all() and (steps != rows).any()
        unix = 6e8 < np.nanmin(values) <= np.nanmax(values) < 4e9 and np.nanmax(starts) < 1e4
        wider = (np.diff(starts) < 0).any() and np.ptp(values) > 100 * np.ptp(starts)
        if (unix and len(top) > 2) or (ordered and len(set(values)) > count * (1 if wider else 2)):
            return f"would have times up to {np.nanmax(starts):g}, which look like counts"
    return None


def _doubt_spare(
    table: Table, top: pd.DataFrame, starts: Array, spare: dict[int, Array], slot: float | None
) -> None:
    """Name the columns that are not used, and may say when a contact is or how long it lasts."""
    source, header, roles, lengths = table.rows.source, table.header, table.roles, {}
    within_days = np.nanmax(starts) <= 86_400 or not (starts % 86_400).any()
    ends = guess.as_times(top[roles["end"]]) if "end" in roles else None
    for i, values in spare.items():
        hint, low, high = guess.hint(header[i]), np.nanmin(values), np.nanmax(values)
        if plain_name(header[i]) in ("day", "date", "hour", "time") and within_days and low < high:
            middle = (low + high) / 2
            if starts[values < middle].max() > starts[values >= middle].min():
                warn(f"{source}: the column {header[i]!r} is not used; add it to the times")
        elif ends is not None and hint == "duration":
            # In any unit, and rounded, a duration goes with the ends.
            if np.nanstd(values / high - (ends - starts) / np.nanmax(ends - starts + 1e-9)) > 0.1:
                lengths[i] = hint
        elif "time" not in roles or role_of(header[i]) in ("time", "start"):
            continue
        elif hint in TIMES[2:] or guess.could_end(starts, values):
            lengths[i] = "duration" if hint == "duration" else "end"
        elif low >= 0 and high > low and (isinstance(header[i], int) or unit_of(header[i])):
            lengths[i] = "duration"
    if lengths and slot != 0:
        best = max(lengths, key=lambda i: (guess.hint(header[i]) == lengths[i], lengths[i]))
        used = {r.replace("time", "start"): i for r, i in roles.items() if r != "end"}
        warn(
            f"{source}: the column {' or '.join(repr(header[i]) for i in lengths)} may be a "
            f"duration or an end, and is not used; pass "
            f"{guess.as_option(used | {lengths[best]: best}, header)}{' and no slot' * bool(slot)} "
            f"to use it{', or slot=0 if each row is an instant' * ('time' in roles)}"
        )
    for i in set(top) - {*spare, *roles.values()}:
        if {str(cell).strip().lower() for cell in top[i]} == {"up", "down"}:
            warn(
                f"{source}: the column {header[i]!r} says up or down, but each row is read as a "
                "contact; write the rows as 'time CONN a b up'"
            )
