"""The least setting of one knob that reaches a target, where each trial is a simulation."""

import math
from bisect import bisect_left
from collections.abc import Callable

from scipy.optimize import brentq, minimize_scalar

_FRACTIONS = 2**20  # the parts into which a doubling is split, if a count need not be whole


def least_knob(
    surplus: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    *,
    enough: float,
    factor: float,
    may_fall: bool = False,
    rough: bool = False,
) -> tuple[float, bool]:
    """The knob at which ``surplus`` first rises to 0, and True; or else the best knob, and False.

    The search goes from ``start`` by ``factor``, and then along secants, to a change of sign. It
    ends at a surplus from 0 to ``enough``, or at a jump over those. A surplus that ``may_fall``
    again is searched in even steps, and then around the best, for a peak between two of them.
    A ``rough`` search, for trials that are dear, gives up two steps past a peak or onto a level.
    """
    tried: dict[float, float] = {}

    def at(log_knob: float) -> float:
        if log_knob not in tried:
            tried[log_knob] = surplus(exact.get(log_knob) or math.exp(log_knob))
        return 0.0 if 0 <= tried[log_knob] <= enough else tried[log_knob] - enough / 2

    exact = {math.log(knob): knob for knob in (start, *bounds)}
    (low, high), step = map(math.log, bounds), math.log(factor)
    # On a fixed grid every target finds the same peak, so the best of a refusal can be asked for.
    x = math.floor(math.log(start) / step) * step if may_fall else math.log(start)
    x = min(max(x, low), high)
    lower = x
    while may_fall and lower > low and 0 > at(lower) <= at(max(lower - step, low)):
        lower = max(lower - step, low)  # the start may be past the peak
    side = -1 if at(x) > 0 else 1
    stride = step
    while side * at(x) < 0 and x != (high if side > 0 else low):
        peak = min(x for x in tried if tried[x] >= max(tried.values()) - enough)
        if rough and x - peak > 1.5 * step and tried[peak] > min(tried.values()):
            break
        before, x = x, min(max(x + side * stride, low), high)
        if not may_fall:
            slope = (at(x) - at(before)) / (x - before)
            longest = max(3 * step, 2 * stride)  # so that a level is crossed in a few trials
            stride = min(max(abs(at(x)) / slope, step / 8), longest) if slope > 0 else longest
    level = rough and tried[x] >= max(tried.values()) - enough
    if may_fall and max(tried.values()) < 0 and not level:
        x = max(tried, key=tried.__getitem__)
        near = max(x - step, low), min(x + step, high)
        minimize_scalar(
            lambda x: -at(x), bounds=near, options={"xatol": step / 4 if rough else 1e-3}
        )

    reaching = [x for x in tried if tried[x] >= 0]
    if reaching and (below := [x for x in tried if x < min(reaching)]):
        brentq(at, max(below), min(reaching), xtol=2 * enough, maxiter=500)
    x = min(x for x in tried if tried[x] >= min(0, max(tried.values())))
    return exact.get(x) or math.exp(x), bool(reaching)


def least_count(meets: Callable[[float], bool], most: float, *, whole: bool = True) -> float | None:
    """The least count, from 1 to ``most``, that ``meets`` a target; None if there is none.

    The count is doubled until it meets the target, and the last doubling is then bisected.
    """
    low, high = 1, 1.0
    while not meets(high):
        if high >= most:
            return None
        low, high = int(high), min(2 * high, most)
    if whole:
        return bisect_left(range(int(high)), True, lo=low, key=meets)
    step = (high - low) / _FRACTIONS
    return low + step * bisect_left(range(_FRACTIONS), True, key=lambda k: meets(low + step * k))
