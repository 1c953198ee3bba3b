"""Timing two pieces of work side by side, and the rows of the table."""

import time
import tracemalloc

import numpy as np


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def race(*works, seconds=2.0):
    """The best time of each, taken in turns so that a busy machine slows all alike."""
    best, deadline = [timed(work)[0] for work in works], time.perf_counter() + seconds
    rounds = 1
    while rounds < 3 or time.perf_counter() < deadline:
        # Work that takes many seconds is steady enough to time once.
        best = [t if t > 5 else min(t, timed(work)[0]) for t, work in zip(best, works, strict=True)]
        rounds += 1
    return best


def peak_megabytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def error(actual, expected):
    """The largest difference, relative to the largest expected magnitude."""
    return float(np.abs(np.asarray(actual) - expected).max() / np.abs(expected).max())


def fastest_within(tolerance, error_of, ladders):
    """The fastest setting that is accurate enough, or else the most accurate.

    Each ladder maps names to work, from its loosest setting to its tightest.
    """
    tried = []
    for ladder in ladders:
        for name, work in ladder.items():
            seconds, result = timed(work)
            missed = error_of(result)
            if missed <= tolerance:
                tried.append(
                    (0, seconds if seconds > 1 else race(work, seconds=0.2)[0], name, work)
                )
                break
            tried.append((1, missed, name, work))
    return min(tried, key=lambda entry: entry[:2])[2:]


def faster(work, beside, ours, peer, target, error_of=None):
    """A row whose target is to be so many times faster."""
    own, other = race(ours, peer)
    ratio = other / own
    shown = f"{_number(ratio)}× faster" if ratio >= 1 else f"{_number(1 / ratio)}× slower"
    verdict = f"{target}×" if target > 1 else "faster"
    return _row(work, beside, own, other, shown, verdict, ratio >= target, ours, peer, error_of)


def at_most(work, beside, ours, peer, target, error_of=None):
    """A row whose target is to take at most so many times as long."""
    own, other = race(ours, peer)
    shown, met = f"{_number(own / other)}× its time", own / other <= target
    return _row(work, beside, own, other, shown, f"≤ {target}×", met, ours, peer, error_of)


def _row(work, beside, own, other, ratio, target, met, ours, peer, error_of):
    errors = [f"{error_of(run()):.0e}" for run in (ours, peer)] if error_of else ["", ""]
    cells = [work, beside, _time(own), _time(other), ratio, target + ("" if met else " **missed**")]
    return "| " + " | ".join(cells + errors) + " |"


def _number(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.2f}" if value < 2 else f"{value:.1f}"


def _time(seconds):
    return f"{_number(seconds)} s" if seconds >= 1 else f"{_number(seconds * 1e3)} ms"


def figure(work, what, values, median=None, worst=None):
    """A row with the median and the worst of a figure over many cases, and a target for one."""
    middle, largest = np.median(values), np.max(values)
    limits = {"median": median, "worst": worst}
    target = ", ".join(f"{name} ≤ {most}" for name, most in limits.items() if most)
    missed = (median and middle > median) or (worst and largest > worst)
    shown = f"median {middle:.3f}, worst {largest:.3f}"
    return f"| {work} | {what} | | | {shown} | {target}{' **missed**' * bool(missed)} | | |"
