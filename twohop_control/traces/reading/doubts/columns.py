"""Files that are no traces, columns in the wrong roles, and columns that are left out."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array
from twohop_control._files.delimited import Sheet
from twohop_control.traces.reading.columns import (
    TIMES,
    Table,
    hint,
    listed,
    plain_name,
    role_of,
    unit_of,
    words_of,
)
from twohop_control.traces.reading.doubts.advice import as_option, in_order, remedy
from twohop_control.traces.reading.doubts.times import names_a_period, off_grid
from twohop_control.traces.reading.one import WHICH_REPORT
from twohop_control.traces.reading.times import DATE, as_times, mostly, sampled

_NO_IDS = rf"[-+]?\d*\.\d+|{DATE}([ T].*)?|\d+:\d+:\d+"  # fractions, dates and clock times
_AXES = {"lat", "latitude", "lon", "lng", "long", "longitude", "easting", "northing", "x", "y"}
_AS_THEY_ARE = "If the roles are right as they stand, confirm them with columns= and format='table'"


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


def refuse_positions(source: str, top: pd.DataFrame, header: list[Any]) -> None:
    """Refuse rows with two coordinates, unless two other columns name the same nodes."""
    fine = {i: v for i in top if (v := as_times(top[i])) is not None and np.mean(v % 1 > 0) >= 0.5}
    # A start and an end may have fractions too, but they come in order and cover the same times.
    beside = [(fine[i], fine[j]) for i, j in pairwise(top) if i in fine and j in fine]
    placed = any((y < x).any() or (len(x) > 2 and y.min() > x.max()) for x, y in beside)
    others = [i for i in top if i >= len(header) or _AXES.isdisjoint(words_of(header[i]))]
    named = len(others) <= top.shape[1] - 2 and len(top) > 1
    if (placed or named) and not any(_as_nodes(top, pair)[0] > 0.2 for pair in pairwise(others)):
        raise ValueError(
            f"{source} seems to hold the positions of nodes, and no contacts; a contact is a time "
            f"at which two nodes are within range. {WHICH_REPORT}. If the rows are contacts after "
            "all, say what each column holds with columns= and format='table'"
        )


def doubt_columns(tables: list[Table], slot: float | None, format: str, columns: Any) -> None:
    """Refuse roles that make no sense, and unused columns that may belong to the contacts."""
    table = max(tables, key=lambda table: len(table.rows.cells))  # which shows the most
    source, cells, roles = table.rows.source, table.rows.cells, table.roles
    kinds = {f"{t.format} with {sorted(t.roles)} in {t.units}": t.rows.source for t in tables}
    if len(kinds) > 1:
        each = ", but ".join(f"{name} is {kind}" for kind, name in kinds.items())
        raise ValueError(f"{each}; the files in path must share their format, columns and units")
    top, clock = sampled(cells), roles.get("time", roles.get("start", 0))
    confirmed = format == "table" and columns is not None
    named = [role_of(table.names[roles[node]]) for node in "ab"] == ["a", "b"]
    named = named and not plain_name(table.names[roles["b"]]).startswith("dest")  # as a bus has
    told = {"a", "b"} <= {role_of(name) for name in columns or ()}
    told = told and _as_nodes(top, (roles["a"], roles["b"]))[0] >= 0
    if not (confirmed or named or told or table.format == "one"):
        refuse_positions(source, top, table.names)
    times = {i: values for i in top if (values := as_times(top[i])) is not None}
    for role, parts in table.dated.items():
        if set(parts) <= set(times):
            times[roles[role]] = times[parts[0]] + times[parts[1]]
    if table.format == "one" or clock not in times or np.isnan(starts := times[clock]).any():
        return  # the reading itself will name the cell
    step = table.slot if slot is None else slot
    in_slots = step > 1 and off_grid(np.unique(starts), step) < 0.5
    problem = None if in_slots else _wrong_times(table, top, times, starts)
    if not in_slots and _times_look_like_ids(table, top):
        count = pd.concat([cells[roles["a"]], cells[roles["b"]]]).nunique()
        problem = f"would have {count:,} nodes, and times that look like ids"
    if format == "auto" and table.fixed and step and slot is None and not in_slots:
        every = as_times(cells[clock])
        if every is not None and off_grid(np.unique(every), step) >= 0.5:
            problem = f"could be 'sociopatterns' or a table, but its times are not {step:g} apart"
    if problem and not confirmed:
        headed = f", headed {listed(table.names)}," if isinstance(table.names[0], str) else ""
        advice = remedy(top, table.names, {}) + ("" if table.fixed else f". {_AS_THEY_ARE}")
        raise ValueError(f"{source}{headed} {problem}{advice}")
    if not table.fixed and slot != 0:
        _doubt_spare(table, times, starts, slot)


def _as_nodes(top: pd.DataFrame, pair: tuple[int, int]) -> tuple[float, int]:
    """For two columns of ids, the share of the nodes in both (−1 for no ids), and their number."""
    a, b = ([str(cell).removesuffix(".0") for cell in top[i].tolist()] for i in pair)
    nodes = {*a, *b}
    if np.mean(np.equal(a, b)) > 0.1 or mostly(_NO_IDS, a) or mostly(_NO_IDS, b):
        return -1.0, len(nodes)
    return len({*a} & {*b}) / len(nodes), len(nodes)


def _times_look_like_ids(table: Table, top: pd.DataFrame) -> bool:
    """Whether a column of times and its neighbour make a better pair of nodes than a and b do."""
    shared, nodes = _as_nodes(top, (table.roles["a"], table.roles["b"]))
    if shared > 1 / 3 or len(top) < 3:
        return False
    times = {table.roles[role] for role in TIMES if role in table.roles}
    named = any(role_of(name) in ("a", "b") for name in table.header)
    for other, fewer in (_as_nodes(top, p) for p in pairwise(top) if len(times & set(p)) == 1):
        # A few small numbers may agree by chance.
        margin = 2 if named else 1 if other > 0.8 and min(len(top), fewer) > 20 else 1.5
        alike = other >= max(0.25, 3 * shared) and 2 < fewer <= nodes / margin
        if alike or (other >= 0 and not named and nodes > max(5 * fewer, len(top) / 2)):
            return True
    return False


def _wrong_times(table: Table, top: Any, times: dict[int, Array], starts: Array) -> str | None:
    """Why another column is likelier to be the time, if one is."""
    roles, count = table.roles, len(set(starts))
    if any(hint(table.names[i]) or unit_of(table.names[i]) for i in roles.values()):
        return None
    for i, values in times.items():
        if i in (roles["a"], roles["b"]):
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


def _doubt_spare(table: Table, times: dict[int, Array], starts: Array, slot: float | None) -> None:
    """Refuse the columns that are not used, and may say how long a contact lasts."""
    header, roles, lengths = table.names, table.roles, []
    ends, instants = times.get(roles.get("end", -1)), "time" in roles and "state" not in roles
    for i in sorted(table.spare.keys() & times.keys() - {*range(table.listed)}):
        values, name = times[i], header[i]
        if names_a_period(name) or plain_name(name) in _AXES - {"long", "x", "y"}:
            continue
        low, high = np.nanmin(values), np.nanmax(values)
        if ends is not None and hint(name) == "duration":
            # In any unit, and rounded, a duration goes with the ends.
            shares = (ends - starts) / np.nanmax(ends - starts + 1e-9)
            lengths += [i] if np.nanstd(values / (high or 1) - shares) > 0.1 else []
        elif instants and role_of(name) not in ("time", "start"):
            # A time that is short, and does not go with the rows' own, is a length of time.
            brief = hint(name) == "time" and high < np.ptp(starts) / 10
            brief = brief and (np.diff(values[np.argsort(starts)]) < 0).mean() > 0.3
            varies = 0 <= low < high and not slot and (name == i or unit_of(name) or brief)
            long = hint(name) == "duration" or (varies and set(values) != {0, 1})
            gaps = (values - starts)[~np.isnan(values)]
            close = np.median(gaps) <= max(np.ptp(starts), starts.min() / 1000) and not slot
            late = gaps.any() and np.mean(gaps < 0) < 0.01 and (close or hint(name) == "end")
            lengths += [i] if long or late else []
    if lengths:
        named = {str(hint(header[i])): i for i in lengths if hint(header[i]) in TIMES[2:]}
        used = {r.replace("time", "start"): i for r, i in roles.items() if r != "end"}
        option = as_option(used | named, header)
        if len(named) != 1 or sum(hint(header[i]) in named for i in lengths) > 1:
            option = "columns= with the role 'end' or 'duration'"
        other = f"{in_order(roles, header)} to skip it"
        other = "slot=0 if each row is an instant" if instants and not slot else other
        raise ValueError(
            f"{table.rows.source}: the column {' or '.join(repr(header[i]) for i in lengths)} may "
            f"be a duration or an end; pass {option}{' and no slot' if slot else ''} to use it, "
            f"or {other}"
        )
