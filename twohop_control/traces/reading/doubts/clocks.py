"""Clocks that start anew each day or in each file, and clocks that were wrong."""

from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array
from twohop_control._files.delimited import Rows
from twohop_control.traces.reading.columns import SPARE, Table, hint, words_of
from twohop_control.traces.reading.doubts.advice import in_order
from twohop_control.traces.reading.times import DAY, as_times, converted, unix_unit

_DAYS = {"day", "date", "doy", "yday"}
_PERIODS = _DAYS | {"hour", "night", "weekday", "week", "month", "year", "session", "run", "trial"}


def names_a_period(name: Any) -> bool:
    """Whether a column of this name may count the days, or other periods, of a trace."""
    words = words_of(name)
    counts = words == ["time"] or not _PERIODS.isdisjoint(words)
    return counts and hint(name) not in ("end", "duration")


def days_of(table: Table, rows: Rows, times: Array, unit: str | None) -> Array | None:
    """The start of each row's day, in the unit of the ``times``, if they restart with a column."""
    for i, name in table.spare.items():
        column, daily = rows.cells[SPARE + str(name)], not _DAYS.isdisjoint(words_of(name))
        if i < table.listed or not names_a_period(name) or not _restart(times, column, daily):
            continue
        remedy = "add that column to the times in the file"
        if daily and (midnights := _midnights(column)) is not None:
            # Numbers such as 1430 and 143000 may be clock times, which never end in 60 to 99.
            seconds = times.max() > 1440 and (times % 100 >= 60).any()
            if (unit or seconds) and converted(times.max(), unit, "s") <= DAY:
                return converted(midnights, "s", unit)
            remedy += "" if unit else ", or give their unit with times_in= if they count from 0:00"
        raise ValueError(
            f"{rows.source}: the times restart with the column {name!r}; {remedy}. If they do run "
            f"on one clock, pass {in_order(table.roles, table.names)}"
        )
    return None


def _restart(times: Array, column: pd.Series, daily: bool) -> bool:
    """Whether the ``times`` leave out the period in the ``column``, which may be ``daily``."""
    period = pd.factorize(column.astype(str))[0]
    if unix_unit(times):  # whole dates may leave out the hour
        return not (times % DAY).any() and pd.Series(period).groupby(times).nunique().max() > 1
    falls = np.diff(times) < 0
    changes = np.diff(period) != 0
    if falls.any() and changes[falls].all() and (daily or changes.mean() < 0.5):
        return True
    return bool(times.max() <= DAY and (daily or falls.any()) and _overlap(times, period) > 0)


def _overlap(times: Array, group: Any) -> float:
    """The largest share of one group's span of time that an earlier group covers too."""
    spans = pd.Series(times).groupby(group).agg(["min", "max"]).sort_values(["min", "max"])
    shared = np.minimum(spans["max"].cummax().shift(), spans["max"]) - spans["min"]
    return float((shared / (spans["max"] - spans["min"])).max())


def _midnights(column: pd.Series) -> Array | None:
    """The start of each day in seconds. Numbers that fall may be days of a week or a month."""
    days = as_times(column)
    if days is not None and days.max() < 100_000 and (np.diff(days) >= 0).all():
        days = days * DAY
    return None if days is None or (days % DAY).any() else days


def doubt_files(rows: Rows, starts: Array, ends: Array) -> None:
    """Refuse files whose clocks may each start anew."""
    shared = (rows.cells.groupby("a")["file"].nunique() > 1).any()  # not a file for each device
    if shared and not unix_unit(starts) and _overlap(starts, rows.cells["file"].to_numpy()) > 0.5:
        raise ValueError(
            f"{rows.source} cover the same times. If each has its own clock, put them on one. If "
            f"they share a clock, pass span=({starts.min():.17g}, {ends.max():.17g})"
        )


def far_off(times: Array) -> Any:
    """Which ``times`` are so far from most that a clock was wrong, and the trace mostly empty."""
    none, whole = np.zeros(len(times), bool), np.ptp(times)
    some = np.sort(times[:: len(times) // 1000 + 1])
    if 5 * np.min(some[len(some) // 2 :] - some[: (len(some) + 1) // 2]) >= whole:
        return none  # no half of the times lies close together
    ordered = np.sort(times)
    main = max(np.split(ordered, np.flatnonzero(np.diff(ordered) > whole / 5) + 1), key=len)
    count, stretch = len(np.unique(main)), float(whole / (np.ptp(main) or np.inf))
    few = len(times) - len(main) <= max(1, len(times) / 10)
    # A study may pause for a season, but hardly for years, or for the sake of a few rows.
    if unit := unix_unit(main):
        days = float(converted(whole, unit, "d"))
        wrong = stretch > 5 and (days > 5 * 365 or (few and count >= 10 and days > 90))
    else:
        wrong = stretch > 100 and few and count >= 20
    return (times < main[0]) | (times > main[-1]) if wrong else none


def wrong_clock(rows: Rows, starts: Array, ends: Array, span: tuple[float, float] | None) -> Any:
    """The rows that are far in time from most, and outside the ``span``. They need a span."""
    far = far_off(starts)
    if ends is not starts and unix_unit(starts[~far] if far.any() else starts):
        far |= far_off(ends)
    if span:
        return far & ((np.minimum(starts, ends) < span[0]) | (np.maximum(starts, ends) > span[1]))
    if far.any():
        start, end = starts[~far].min(initial=np.inf), ends[~far].max(initial=-np.inf)
        raise ValueError(
            f"{rows.place(far)}: a clock may have been wrong, for {far.sum():,} of {len(far):,} "
            f"rows lie far in time from the others; pass span=({start:.17g}, {end:.17g}) to drop "
            "those rows, or a span that holds them if the record does cover that time"
        )
    return far
