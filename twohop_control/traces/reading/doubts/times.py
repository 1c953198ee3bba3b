"""Times whose clock restarts or was wrong, that are off their grid, or in an unexpected unit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, warn
from twohop_control._files.delimited import Rows
from twohop_control.traces.reading.columns import SPARE, Table, hint, words_of
from twohop_control.traces.reading.doubts.advice import in_order
from twohop_control.traces.reading.times import DAY, as_times, converted, grid_step, unix_unit
from twohop_control.traces.trace import by_pair_and_time, pair_number

_SPREADSHEET_YEARS = 32_874, 54_789  # 1990 to 2050, in days
_LOOKS = {
    "s": "dates",
    "ms": "Unix milliseconds",
    "us": "Unix microseconds",
    "ns": "Unix nanoseconds",
    "spreadsheet": "a spreadsheet's dates, in days",
}
_DAYS = {"day", "days", "date", "doy", "yday"}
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
        if i < table.listed or not _restart(times, column, names_a_period(name), daily):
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


def _restart(times: Array, column: pd.Series, named: bool, daily: bool) -> bool:
    """Whether the ``times`` leave out the ``column``, which may be ``named`` as a period or day."""
    counts, short = column.dtype.kind in "iu", times.max() <= DAY
    # Under any name, a few whole numbers that rise may count the days.
    rises = counts and short and column.is_monotonic_increasing and np.ptp(column) < len(column) / 5
    if not (named or (rises and times.max() > DAY / 2)):
        return False
    period = pd.factorize(column)[0]
    unix = unix_unit(times)
    if unix or (counts and column.iloc[np.argsort(times, stable=True)].is_monotonic_increasing):
        # The clock runs on, unless times have several periods each, as whole dates have hours.
        coarse = not (times % DAY).any() if unix else daily
        return coarse and pd.Series(period).groupby(times).nunique().mean() > 1.1
    falls = np.diff(times) < 0
    changes = np.diff(period) != 0
    if falls.any() and changes[falls].all() and (daily or changes.mean() < 0.5):
        return True
    return bool(named and short and (daily or falls.any()) and _overlap(times, period) > 0)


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
    third = len(some) // 3 + (len(some) < 6)
    if len(some) < 3 or 5 * np.min(some[third:] - some[:-third]) >= whole:
        return none  # no third of the times lies close together
    ordered = np.sort(times)
    parts = np.split(ordered, np.flatnonzero(np.diff(ordered) > whole / 5) + 1)
    # A clock that was reset is behind, even in most rows, and no count leaps into Unix time.
    main = max(parts[::-1], key=lambda part: (len(part) > 2 and bool(unix_unit(part)), len(part)))
    count, stretch = len(np.unique(main)), float(whole / (np.ptp(main) or np.inf))
    few = len(times) - len(main) <= max(1, len(times) / 10)
    # A study may pause for a season, but hardly for years, or for the sake of a few rows.
    if unit := unix_unit(main):
        days = float(converted(whole, unit, "d"))
        wrong = stretch > 5 and (days > 5 * 365 or (few and count >= 10 and days > 30))
    else:
        wrong = stretch > 100 and few and count >= 20
    return (times < main[0]) | (times > main[-1]) if wrong else none


def wrong_clock(rows: Rows, starts: Array, ends: Array, span: tuple[float, float] | None) -> Any:
    """The rows that are far in time from most, and outside the ``span``. They need a span."""
    if len({unix_unit(starts), unix_unit(ends)} - {None}) == 2:
        remedy = "end the columns' names in their units, as in start_s and end_ms"
        raise ValueError(f"{rows.source}: its starts and ends are in different units; {remedy}")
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


def off_grid(times: Array, slot: float) -> float:
    """The share of the steps between sorted, distinct ``times`` that are no whole slots."""
    slots = (np.diff(times) if len(times) > 1 else times) / slot
    rounding = 1e-9 + 4 * np.spacing(np.abs(times).max()) / slot
    return float(np.mean(~(np.abs(slots - slots.round()) <= rounding)))


def doubt_slot(source: str, times: Array, pairs: Indices, slot: float) -> None:
    """Refuse a format's own ``slot`` if the times do not fit it, or if instants repeat."""
    distinct = np.sort(pd.unique(times))
    crowded = distinct[1:][np.diff(distinct) < 0.999 * slot]
    off = slot and len(distinct) > 1 and (len(crowded) or off_grid(distinct, slot) >= 0.5)
    found = map(_period, _gaps(times, times, pairs)) if off or slot <= 1 else [(0, 0.0)]
    _, period = max(found, key=lambda one: one[0])
    problem = f"many rows come just {period:.10g} after another of the same pair"
    if off:
        odd = crowded[0] if len(crowded) else distinct[1]
        problem = f"its times, such as {odd:.15g}, are not whole slots of {slot:g} apart"
    if off or period > slot:
        raise ValueError(
            f"{source}: {problem}; pass slot={period or slot:.10g} if a row stands for a scan or "
            "a snapshot of that length, or slot=0 if each row is an instant"
        )


def _gaps(starts: Array, ends: Array, pairs: Indices) -> Iterator[Array]:
    """The time from each row to its pair's next, or inf: with either node first, then the same."""
    some = np.ones(len(starts), bool)
    if (share := len(starts) // 20_000) > 1:  # some of the pairs are enough
        some = (group := pairs.sum(axis=0) % share) == group[0]
    starts, ends, (a, b) = starts[some], ends[some], pairs[:, some]
    for key in (pair := pair_number(a, b, pairs.max() + 1)), 2 * pair + (a < b):
        order = by_pair_and_time(key, starts)
        gaps = np.where(np.diff(key[order]) == 0, starts[order[1:]] - ends[order[:-1]], np.inf)
        yield gaps[gaps != 0]


def _period(gaps: Array) -> tuple[int, float]:
    """How many ``gaps`` are one period of a scan, give or take 6%, and that period; or zeros."""
    finite = np.sort(gaps[gaps < np.inf])
    shortest = finite[len(finite) // 20] if len(finite) else 0
    runs = finite[np.abs(finite - shortest) <= 0.06 * shortest]
    if len(runs) < 2 or len(runs) <= (len(gaps) + 1) / 5:
        return 0, 0.0
    # On a grid of times, rows that come at random are this often neighbours.
    by_chance = len(runs) / len(finite) <= min(0.6, 1.5 * shortest / finite.mean())
    # A timetable repeats after half an hour or more. Whole thousands may be milliseconds.
    timetable = shortest >= 1800 and shortest % 1000 and len(np.unique(finite)) <= 3
    if timetable or (by_chance and (len(finite) >= 20 or shortest == DAY)):
        return 0, 0.0
    digit = 10 ** np.floor(np.log10(shortest) - 2)
    if np.ptp(runs) < 1e-4 * shortest:  # then the period is a setting, and so a round number
        period = round(shortest, 6)
        is_round = period in (round(period), float(f"{period:.3g}"))
        return (len(runs), period) if is_round else (0, 0.0)
    # Rounded up, so that a late scan still touches the one before.
    return (len(runs), np.ceil(runs[-1] / digit) * digit) if len(runs) > 3 else (0, 0.0)


def unit_of_dates(times: Array, unit: str | None) -> str | None:
    """The unit in which plain ``times`` are dates, if they look so. A header may give ``unit``."""
    times = times[~far_off(times)]
    first, last = times.min(), times.max()
    serial = _SPREADSHEET_YEARS[0] < first <= last < min(_SPREADSHEET_YEARS[1], first + 1500)
    if serial and unit in (None, "d") and ((times % 1).any() or grid_step(np.unique(times)) == 1):
        return "spreadsheet"
    return unix_unit(times)


def doubt_durations(
    source: str, starts: Array, durations: Array, pairs: Indices, dates_in: str | None, told: bool
) -> None:
    """Refuse ``durations`` with no unit, unless ``dates_in``, which may be ``told``, fits them."""
    length = np.median(durations[:: len(durations) // 1000 + 1])
    if dates_in is None:  # the times may be Julian days, beside durations in seconds
        if len(starts) >= 10 and 0 < np.ptp(starts) < min(length, starts.min() / 100):
            problem = f"its durations, such as {length:g}, outlast the trace; give the two units"
            raise ValueError(f"{source}: {problem}, as in times_in='d' and durations_in='s'")
        return
    own = dates_in.replace("spreadsheet", "d")
    seconds = converted(length, own, "s")
    fits = length == 0 or 1 <= seconds < DAY
    if own == "s" and 0 < seconds < 1:  # shares of a day have more decimals than a clock gives
        fits = seconds >= 0.1 or (starts % 1).any() or (durations == durations.round(3)).all()
    elif own == "s" and not fits:  # milliseconds would run into the pair's next contact
        *_, gaps = _gaps(starts, starts + durations, pairs)
        whole_hours = (durations % 1000).any() and not (durations % 3600).any()
        fits = whole_hours or (gaps.min(initial=1) > 0 and np.sum(gaps < 20 * length) >= 5)
    if (fits or told) if own == "s" else (fits and told and own != "d"):
        return
    # What is too long for seconds is likelier in milliseconds, and what is too short in days.
    likelier = own if fits else "s" if own != "s" else "ms" if seconds > 1 else "d"
    raise ValueError(
        f"{source}: its times look like {_LOOKS[dates_in]}, and its durations, such as {length:g}, "
        f"need a unit too; pass times_in={dates_in!r} and durations_in={likelier!r} if that is "
        "their unit, or times_in='s' alone if both are seconds"
    )


def doubt_unit(source: str, dates_in: str | None, lengths_in: str | None, slot: float) -> None:
    """Refuse times with no unit beside lengths that have one. Otherwise any unit is right."""
    if dates_in:
        looks, option = f"{source}: its times look like {_LOOKS[dates_in]}", f"{dates_in!r}"
        seconds = converted(slot, dates_in.replace("spreadsheet", "d"), "s")
        if lengths_in or (slot and not 1 <= seconds < DAY):
            raise ValueError(f"{looks}, unlike the lengths of its contacts; pass times_in={option}")
        warn(f"{looks}, the unit of its horizons too; pass times_in={option} to get seconds")
    elif lengths_in not in (None, "s"):
        problem = f"{source}: its durations or ends are in {lengths_in}, but its times have no unit"
        raise ValueError(f"{problem}; pass times_in='s' if they are seconds, or else their unit")
