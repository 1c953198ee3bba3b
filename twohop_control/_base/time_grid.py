"""Times on a horizon: their checks, and the steps that they fall in."""

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twohop_control._base import sizes
from twohop_control._base.checks import real, real_array, require_all
from twohop_control._base.floats import Array

# Times closer than this, relative to the step or the horizon, are the same time.
TOLERANCE = 1e-9
SMOOTH_POINTS = 361  # enough to show a continuous path
SHOWN_TIME_CONSTANTS = 10  # in the trajectory of a law with no end


def increasing(name: str, value: ArrayLike) -> Array:
    """Check that ``value`` holds one or more times, each after the one before."""
    times = np.atleast_1d(real_array(name, value))
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"{name} must be a flat list of times, got shape {times.shape}")
    if np.count_nonzero(times[1:] <= times[:-1]):
        require_all(name, times, np.diff(times, prepend=-np.inf) > 0, "be strictly increasing")
    return times


def cell_edges(name: str, value: ArrayLike) -> Array:
    """Check that ``value`` holds the edges of one or more cells of time, the first at 0."""
    times = increasing(name, value)
    if len(times) < 2 or times[0] != 0:
        raise ValueError(
            f"{name} must list the cells' edges, from 0 to the end of the last cell; "
            f"got {reprlib.repr(times.tolist())}"
        )
    return times


def within(name: str, value: ArrayLike, horizon: float) -> Array:
    """Check that times lie in [0, horizon]. A time outside by rounding is put on the end."""
    times = real_array(name, value)
    slack = TOLERANCE * horizon if math.isfinite(horizon) else 0.0
    inside = (times >= -slack) & (times <= horizon + slack)
    require_all(name, times, inside, f"lie within the horizon, 0 to {horizon:g}")
    return np.clip(times, 0, horizon)


def time_within(name: str, value: Any, horizon: float) -> float:
    """Check that ``value`` is one time in [0, horizon], and return it as a float."""
    time = real(name, value)
    return time if 0 <= time <= horizon else float(within(name, time, horizon))


def step_count(horizon: float, dt: float, name: str = "dt") -> int:
    """The number of steps of ``dt`` in the horizon, which must be whole."""
    ratio = horizon / dt
    sizes.STEPS.require(f"steps of {name}={dt:g}", ratio, f"use a larger {name}")
    steps = round(ratio)
    if steps == 0 or abs(ratio - steps) > TOLERANCE * steps:
        counts = sorted(range(max(steps - 10, 1), steps + 11), key=lambda n: abs(n - ratio))
        nearest = next((n for n in counts if float(f"{horizon / n:.3g}") == horizon / n), counts[0])
        raise ValueError(
            f"{name}={dt:g} does not divide the horizon {horizon:g}; "
            f"{name}={horizon / nearest!r} gives {nearest} whole steps"
        )
    return steps


def sample_times(horizon: float, dt: float) -> Array:
    """The start of each step of ``dt``, and the horizon."""
    return np.append(np.arange(step_count(horizon, dt)) * dt, horizon)


def step_index(times: ArrayLike, dt: float, *, left: bool = False) -> NDArray[np.intp]:
    """The step that holds each time. A sample time starts its step, or with ``left`` ends one."""
    position = np.asarray(times) / dt
    slack = TOLERANCE * np.minimum(np.maximum(position, 1), sizes.STEPS)
    return np.maximum(np.floor(position + (-slack if left else slack)), 0).astype(np.intp)
