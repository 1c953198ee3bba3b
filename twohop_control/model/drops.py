"""Drops: the times before the horizon at which all the copies of a class expire.

The time from one drop to the next, or to the horizon, is a *block*. A step in which a drop falls
belongs to the earlier block, and its class gets no copy in the rest of that step.
"""

import reprlib
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from twohop_control._base import Array, Indices, checks
from twohop_control.model.cells import Cells

Drops = tuple[tuple[float, ...], ...]  # for each class, in order of time

_LEVELS, _MOST_CHOICES = 48, 8
_ROUNDING = 1e-12  # by which a drop that is meant to be on an edge may miss that edge


def checked_drops(drops: Any, count: int, horizon: float) -> Drops | None:
    """A list of times for each of ``count`` classes. Lists that are all empty become None."""
    if drops is None:
        return None
    listed = list(drops) if isinstance(drops, Iterable) else []
    lists = [checks.real_array("drops", times) for times in listed]
    if len(lists) != count or any(times.ndim != 1 for times in lists):
        problem = f"must hold a list of times for each of the {count} classes"
        raise ValueError(f"drops {problem}, got {reprlib.repr(drops)}")
    for times in lists:
        in_order = (np.diff(times, prepend=0) > 0) & (times < horizon)
        checks.require_all("drops", times, in_order, f"rise from above 0 to below {horizon:g}")
    return tuple(tuple(times.tolist()) for times in lists) if any(map(len, lists)) else None


def no_drops(count: int) -> Drops:
    """The drops of ``count`` classes that keep their copies to the horizon."""
    return ((),) * count


def split_at_drops(cells: Cells, drops: Drops) -> Cells:
    """The ``cells``, with an edge at each of the ``drops``."""
    return cells.split(np.unique(np.concatenate([cells.edges[[0, -1]], *drops])))


def next_drops(drops: Drops, edges: Array) -> Array:
    """The first drop after the start of each step, or else the last edge, as ``[step, class]``."""
    starts, ends = edges[:-1] * (1 + _ROUNDING), [np.append(own, edges[-1]) for own in drops]
    return np.column_stack([own[own[:-1].searchsorted(starts, "right")] for own in ends])


def block_ends(drops: Drops, edges: Array) -> Indices:
    """The first of the ``edges`` at which a copy from each step is gone, as ``[step, class]``."""
    return edges.searchsorted(next_drops(drops, edges) / (1 + _ROUNDING))


def on_edges(drops: Drops, edges: Array) -> Drops:
    """The ``drops``, each moved on to the next of the ``edges``."""
    return tuple(tuple(edges[np.unique(own)[:-1]].tolist()) for own in block_ends(drops, edges).T)


def after_busy_times(cells: Cells) -> list[Drops]:
    """The sets of drops that are worth trying, from the one that keeps copies longest.

    For a level θ, a class drops its copies wherever ∫λ − θt stops rising and is never as high
    again. So a copy is held through a quiet time only if the busy time after it pays for the wait.
    The first level is nearly 0, and keeps every copy while that copy can still deliver.
    """
    highest = cells.dest_rate.max(axis=1, keepdims=True)
    lowest = cells.dest_rate[cells.dest_rate > 0].min(initial=highest.max() or 1.0)

    def drops_at(level: float) -> Drops:
        # A class that is never as busy as the level is judged by its own busiest time.
        rises = (cells.dest_rate - np.minimum(level, 0.99 * highest)) * cells.spans
        curve = rises.cumsum(axis=1)
        later = np.maximum.accumulate(curve[:, :0:-1], axis=1)[:, ::-1]
        peaks = (rises[:, :-1] > 0) & (curve[:, :-1] > later)
        return tuple(tuple(cells.edges[1:-1][own].tolist()) for own in peaks)

    levels = [1e-9 * lowest, *np.geomspace(1.01 * lowest, max(highest.max(), lowest), _LEVELS)]
    choices = list(dict.fromkeys(map(drops_at, levels)))
    picked = np.linspace(0, len(choices) - 1, min(len(choices), _MOST_CHOICES))
    return [choices[index] for index in picked.round().astype(int)]


def cut_evenly(drops: Drops, cells: Cells, most: float) -> Drops:
    """The ``drops``, and more on the cells' edges, so that ∫λ over a block is about ``most``.

    A relay can then carry several packets, and holds none for long after delivering it.
    """
    cut, edges = [], cells.edges
    for own, gained in zip(drops, cells.exposures().T, strict=True):
        levels = []
        for first, last in pairwise(np.interp([0, *own, np.inf], edges, gained)):
            parts = int(min(round((last - first) / most), len(cells.spans)))
            levels += np.linspace(first, last, parts + 1)[1:-1].tolist()
        nearest = edges[((gained[:-1] + gained[1:]) / 2).searchsorted(levels)]
        cut.append(tuple(sorted({*own, *nearest.tolist()} - {0, edges[-1]})))
    return tuple(cut)
