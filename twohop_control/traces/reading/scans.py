"""The period at which devices scan, found from the times between the rows of each pair."""

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.traces.trace import by_pair_and_time, pair_number


def scan_period(times: Array, pairs: Indices) -> float:
    """The period, or 0 if none shows."""
    return max(map(_period, _gaps(times, pairs)), key=lambda found: found[0])[1]


def _gaps(times: Array, pairs: Indices) -> list[Array]:
    """The times between a pair's rows: with either node first, and with the same node first."""
    if (share := len(times) // 20_000) > 1:  # some of the pairs are enough
        some = (group := pairs.sum(axis=0) % share) == group[0]
        times, pairs = times[some], pairs[:, some]
    pair, found = pair_number(pairs[0], pairs[1], pairs.max() + 1), []
    for key in (pair, 2 * pair + (pairs[0] < pairs[1])):
        order = by_pair_and_time(key, times)
        found.append(np.where(np.diff(key[order]) == 0, np.diff(times[order]), np.inf))
    return [gaps[gaps > 0] for gaps in found]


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
        return (
            (len(runs), period) if period in (round(period), float(f"{period:.3g}")) else (0, 0.0)
        )
    # Rounded up, so that a late scan still touches the one before.
    return (len(runs), np.ceil(runs[-1] / digit) * digit) if len(runs) > 3 else (0, 0.0)
