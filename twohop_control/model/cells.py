"""A network's rates as cells of time. A constant network is the case of one cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twohop_control._base import Array, Indices, time_grid
from twohop_control._base.immutable import changed
from twohop_control.model.network import Network


@dataclass(frozen=True, eq=False)
class Cells:
    """Rates ``[class, cell]``, constant between the ``edges``."""

    edges: Array
    source_rate: Array
    dest_rate: Array

    @property
    def spans(self) -> Array:
        """The length of each cell."""
        return np.diff(self.edges)

    def index(self, times: ArrayLike, *, left: bool = False) -> NDArray[np.intp]:
        """The cell that holds each time. An edge starts its cell, or with ``left`` ends one."""
        slack = 1e-13 * self.edges[1:-1]  # k·dt may miss an edge by rounding
        inner = self.edges[1:-1] + (slack if left else -slack)
        return np.asarray(np.searchsorted(inner, times))

    def split(self, times: Array) -> "Cells":
        """Cut the cells to the range of ``times``, and add an edge at each of those times."""
        changes = self.edges[(self.edges > times[0]) & (self.edges < times[-1])]
        after = np.searchsorted(times, changes)
        # A change within rounding of one of the times falls on it, and leaves no sliver.
        gap = np.minimum(times[after] - changes, changes - times[after - 1])
        edges = np.union1d(times, changes[gap > 1e-13 * changes])
        cell = self.index((edges[:-1] + edges[1:]) / 2)
        return Cells(edges, self.source_rate[:, cell], self.dest_rate[:, cell])

    def averaged(self, times: Array) -> "Cells":
        """A cell between each two ``times``, with its mean rates. A constant rate stays exact."""
        parts = self.split(times)
        first = parts.edges.searchsorted(times[:-1])
        owner = times.searchsorted(parts.edges[:-1], side="right") - 1
        shares = parts.spans / np.diff(times)[owner]
        rates = parts.source_rate, parts.dest_rate
        return Cells(times, *(np.add.reduceat(rate * shares, first, axis=1) for rate in rates))

    def exposures(self) -> Array:
        """∫λ from 0 to each edge, as ``[edge, class]``."""
        return np.insert((self.dest_rate * self.spans).cumsum(axis=1), 0, 0, axis=1).T

    def aligned(self, counts: Indices) -> Indices:
        """Keep the ``counts`` of equal steps that put every change of rates on a sample."""
        for change in self.edges[1:-1] / self.edges[-1]:
            position = counts * change
            counts = counts[np.abs(position - np.round(position)) < time_grid.TOLERANCE]
        return counts

    def straddled(self, count: int) -> bool:
        """Whether the rates change inside one of ``count`` equal steps."""
        return not self.aligned(np.array([count])).size

    def mean_dest_rate(self) -> Array:
        """Average λ over time. The result is exactly λ for a class whose rate never changes."""
        first = self.dest_rate[:, :1]
        return first[:, 0] + (self.dest_rate - first) @ (self.spans / self.spans.sum())


def step_means(net: Network, times: Array) -> Network:
    """``net`` with its mean rates in each of the equal steps between the ``times``."""
    cells = rate_cells(net, times[-1])
    if not cells.straddled(len(times) - 1):
        return net
    steps = cells.averaged(times)
    return changed(net, times=times, source_rate=steps.source_rate, dest_rate=steps.dest_rate)


def rate_cells(net: Network, horizon: float) -> Cells:
    """The rates of ``net`` from 0 to ``horizon``."""
    span = np.array([0.0, horizon])
    if net.times is None:
        return Cells(span, net.source_rate[:, None], net.dest_rate[:, None])
    if horizon > net.times[-1] * (1 + time_grid.TOLERANCE):
        raise ValueError(
            f"the horizon {horizon:g} is past the network's last time, {net.times[-1]:g}; "
            "shorten the horizon, or repeat the cells by net.starting_at(0, horizon)"
        )
    return Cells(net.times, net.source_rate, net.dest_rate).split(span)
