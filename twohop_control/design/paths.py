"""Paths of the state and the control, which can be read at any time, and their peaks.

Where the input is held, eq. (5) is solved by the paper's F, B̃ and ñ of section VI-A.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from twohop_control._base import Array
from twohop_control.model.kernels import Values, g, h
from twohop_control.model.state import Layout

_BETWEEN = np.linspace(0, 1, 65)


class Motion:
    """X' = f − λX over a span, for any constant inflow f. Arguments broadcast."""

    def __init__(self, rate: Array, span: Values) -> None:
        self.rate, self.decay = rate, np.exp(-rate * span)
        self.g, self.h = g(rate, span), h(rate, span)

    def copies(self, x: Values, inflow: Values, at: Any = ...) -> Array:
        """X at the end of the span, from ``x`` at its start; ``at`` picks some of the spans."""
        return self.decay[at] * x + self.g[at] * inflow

    def copy_time(self, x: Values, inflow: Values, at: Any = ...) -> Array:
        """∫X over the span."""
        return self.g[at] * x + self.h[at] * inflow

    def state(self, layout: Layout, start: Array, inflow: Array, at: Any = ...) -> Array:
        """The whole state at the end of the span, from the state ``start``."""
        x = start[layout.x]
        added = layout.added_totals(self.copy_time(x, inflow, at), self.rate[at])
        return np.concatenate([self.copies(x, inflow, at), start[layout.totals] + added])


class Path(ABC):
    """A closed loop's motion from one initial state."""

    edges: Array  # the start, the end, and times at which the control or the rates may jump
    layout: Layout
    held = False  # u is constant between edges; X is then monotone, and extreme on an edge

    @abstractmethod
    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u, ``[signal, time]``; with ``left``, u from just before each time."""

    def turning_times(self, slope: Array) -> Array | None:
        """Times among which each X and each u − slope·X is at its extremes, if those are known."""
        return self.edges[:-1] if self.held else None

    def signals(self, times: Array, extra: int = 0) -> Array:
        """The state above u, and after them ``extra`` rows that are left to the caller."""
        return np.concatenate([*self.at(times), np.empty((extra, len(times)))])

    def peak_copies(self) -> float:
        """The largest total of all classes' copies."""
        times, x = graded_times(self.edges[[0, -1]]), self.layout.x
        times = np.union1d(self.edges, times) if len(self.edges) > 2 else times
        return largest(lambda times: self.at(times)[0][x].sum(axis=0), times, self.layout.count)


@dataclass(eq=False)
class SmoothPath(Path):
    """The path of a continuous law."""

    edges: Array
    layout: Layout
    curves: Callable[[Array], tuple[Array, Array]]

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u at the ``times``. With ``u_ref="idle"``, u jumps where μ does."""
        return self.curves(np.nextafter(times, 0) if left else times)


def graded_times(edges: Array, even: int = 256) -> Array:
    """Times that resolve a smooth path, crowded toward the edges, where its fast modes live."""
    fractions = _graded_fractions(even, max(even // (len(edges) - 1), 16))
    if len(edges) == 2:
        return edges[0] + (edges[1] - edges[0]) * fractions
    return np.union1d(edges[:-1, None] + np.diff(edges)[:, None] * fractions[:-1], edges)


@cache
def _graded_fractions(even: int, count: int) -> Array:
    near = np.geomspace(1e-9, 0.02, max(even // 4, 2))
    return np.unique(np.concatenate([np.linspace(0, 1, count + 1), near, 1 - near]))


def largest(signal: Callable[[Array], Array], times: Array, count: int) -> float:
    """The maximum of a signal of ``count`` classes, at the ``times`` and around the best one."""
    batch = max(100_000 // count, 1)
    values = np.concatenate([signal(times[at : at + batch]) for at in range(0, len(times), batch)])
    peak = int(values.argmax())
    before, after = times[max(peak - 1, 0)], times[min(peak + 1, len(times) - 1)]
    if after - before < 1e-8 * times[-1]:  # as at an edge, where the times are crowded
        return float(values[peak])
    return float(max(values[peak], signal(before + (after - before) * _BETWEEN).max()))
