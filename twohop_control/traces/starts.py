"""The times at which a replay's messages start."""

import math
import reprlib
from typing import Any

import numpy as np

from twohop_control._base import Array, Indices, checks, time_grid
from twohop_control._base.seeds import keyed_uniform
from twohop_control.traces.trace import Trace

_LEAST_EACH = 100
_INDEPENDENT = 6400  # so many coin tosses give a share with a standard error of 0.006


def default_starts(
    trace: Trace, horizon: float, sources: Indices, dests: int
) -> tuple[Array, Indices]:
    """Start times in order, and which of the ``sources`` sends to its ``dests`` at each.

    Evenly spaced times can fall in step with the day. So the trace is cut into equal parts, with
    one start at a random place in each, and the sources take turns in a random order. The draws
    are the same at every call.
    """
    room = trace.end - trace.start - horizon
    if room <= 0:
        return np.full(len(sources), trace.start), sources
    # A source's luck changes about twice in a horizon. With n starts in all, each change leaves
    # the variance 1 / (6 n²), so a short trace needs fewer starts for the same standard error.
    changes = 2 * len(sources) * room / horizon
    needed = np.clip(math.sqrt(changes / 6 * 4 * _INDEPENDENT), _INDEPENDENT / dests, _INDEPENDENT)
    part = np.arange(len(sources) * max(_LEAST_EACH, math.ceil(needed / len(sources))))
    place, turn = keyed_uniform([1], np.arange(2 * len(part))).reshape(2, -1)
    senders = sources[turn.reshape(-1, len(sources)).argsort().ravel()]
    return trace.start + room * (part + place) / len(part), senders


def checked_starts(name: str, starts: Any, trace: Trace, horizon: float) -> Array:
    """A user's ``starts`` in order. Each must leave a whole horizon."""
    latest = max(trace.end - horizon, trace.start)
    times = checks.real_array(name, starts)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"{name} must be a list of one or more times, got {reprlib.repr(starts)}")
    fits = (times >= trace.start) & (times <= latest + time_grid.TOLERANCE * horizon)
    rule = f"leave a whole horizon in the trace, so lie from {trace.start:.15g} to {latest:.15g}"
    checks.require_all(name, times, fits, rule)
    return np.sort(times)
