"""Times that are off their grid, or in an unexpected unit."""

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, warn
from twohop_control.traces.reading.times import DAY, converted, grid_step, sampled, unix_unit
from twohop_control.traces.trace import by_pair_and_time, pair_number

_SPREADSHEET_YEARS = 32_874, 54_789  # 1990 to 2050, in days
_LOOKS = {
    "s": "dates",
    "ms": "Unix milliseconds",
    "us": "Unix microseconds",
    "ns": "Unix nanoseconds",
    "spreadsheet": "a spreadsheet's dates, in days",
}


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
    period = _scan_period(times, pairs) if off or slot <= 1 else 0
    problem = f"many rows come just {period:.10g} after another of the same pair"
    if off:
        odd = crowded[0] if len(crowded) else distinct[1]
        problem = f"its times, such as {odd:.15g}, are not whole slots of {slot:g} apart"
    if off or period > slot:
        raise ValueError(
            f"{source}: {problem}; pass slot={period or slot:.10g} if a row stands for a scan or "
            "a snapshot of that length, or slot=0 if each row is an instant"
        )


def _scan_period(times: Array, pairs: Indices) -> float:
    """The period at which devices scan, or 0 if none shows in the times between a pair's rows."""
    if (share := len(times) // 20_000) > 1:  # some of the pairs are enough
        some = (group := pairs.sum(axis=0) % share) == group[0]
        times, pairs = times[some], pairs[:, some]
    pair, found = pair_number(pairs[0], pairs[1], pairs.max() + 1), []
    for key in (pair, 2 * pair + (pairs[0] < pairs[1])):  # either node first, then the same node
        order = by_pair_and_time(key, times)
        gaps = np.where(np.diff(key[order]) == 0, np.diff(times[order]), np.inf)
        found.append(_period(gaps[gaps > 0]))
    return max(found, key=lambda one: one[0])[1]


def _period(gaps: Array) -> tuple[int, float]:
    """How many ``gaps`` are one period of a scan, give or take 6%, and that period; or zeros."""
    finite = np.sort(gaps[gaps < np.inf])
    shortest = finite[len(finite) // 20] if len(finite) else 0
    runs = finite[np.abs(finite - shortest) <= 0.06 * shortest]
    if len(runs) < 2 or len(runs) <= (len(gaps) + 1) / 5:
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
    first, last = times.min(), times.max()
    serial = _SPREADSHEET_YEARS[0] < first <= last < min(_SPREADSHEET_YEARS[1], first + 1500)
    if serial and unit in (None, "d") and ((times % 1).any() or grid_step(np.unique(times)) == 1):
        return "spreadsheet"
    return unix_unit(times)


def doubt_durations(source: str, durations: Array, dates_in: str, told: bool) -> None:
    """Refuse ``durations`` that have no unit, unless that of the dates is clearly theirs too.

    The user may have ``told`` the unit of the dates.
    """
    length, own = np.median(sampled(pd.Series(durations))), dates_in.replace("spreadsheet", "d")
    fits = length == 0 or (0.1 if own == "s" else 1) <= converted(length, own, "s") < DAY
    if (fits or told) if own == "s" else (fits and told and own != "d"):
        return
    raise ValueError(
        f"{source}: its times look like {_LOOKS[dates_in]}, and its durations, such as {length:g}, "
        f"need a unit too; pass times_in={dates_in!r} and durations_in={own if fits else 's'!r} "
        "if that is their unit"
    )


def doubt_unit(source: str, dates_in: str | None, durations_in: str | None, slot: float) -> None:
    """Refuse times with no unit beside lengths that have one. Otherwise any unit is right."""
    if dates_in is None:
        if durations_in not in (None, "s"):
            raise ValueError(
                f"{source}: its durations are in {durations_in}, but its times have no unit; pass "
                "times_in='s' if they are seconds, or else their unit"
            )
        return
    looks, option = f"{source}: its times look like {_LOOKS[dates_in]}", f"times_in={dates_in!r}"
    seconds = converted(slot, dates_in.replace("spreadsheet", "d"), "s")
    if durations_in or (slot and not 1 <= seconds < DAY):
        raise ValueError(f"{looks}, unlike the lengths of its contacts; pass {option}")
    warn(f"{looks}, which is then the unit of horizons and rates; pass {option} to get seconds")
