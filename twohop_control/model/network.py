"""Classes of relays, and how often they meet the source and the destination."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import EPS, Array, checks, labelled, sizes, time_grid
from twohop_control._base.floats import brief
from twohop_control._base.immutable import Value, changed
from twohop_control.model import per_class


class Network(Value):
    """K classes of relays between one source and one destination.

    Each of the N relays of a class meets the source at rate μ and the destination at rate λ,
    as Poisson processes. The source hands copies of its message to the relays that it meets. The
    expected number of copies X in a class follows X' = μN − λX + u, where u is the control.

    Parameters
    ----------
    nodes : array_like
        N, the number of relays in each class, which must be above 0. Like each rate, it is either
        one number for all classes or one number for each class.
    source_rate : array_like
        μ, the rate at which one relay meets the source.
    dest_rate : array_like
        λ, the rate at which one relay meets the destination.
    names : sequence of str, optional
        The names of the classes. By default they are the labels of a pandas Series among the
        arguments, or else ``class 0``, ``class 1``, ...
    direct_rate : float
        The rate at which the source meets the destination itself. These meetings count toward
        the delivery probability and its bound, but not toward the cost.

    Attributes
    ----------
    nodes, source_rate, dest_rate : ndarray
        Read-only arrays, indexed ``[class]``. A piecewise network's rates are ``[class, cell]``.
    direct_rate : float
        The rate at which the source meets the destination.
    times : ndarray or None
        The edges of a piecewise network's cells, or None if the rates are constant.

    Examples
    --------
    >>> net = th.Network([40, 10], 1.6e-4, [1e-4, 4e-4], names=["walkers", "buses"])
    >>> net.source_rate
    array([0.00016, 0.00016])
    """

    nodes: Array
    source_rate: Array
    dest_rate: Array
    direct_rate: float
    times: Array | None
    _given_names: tuple[str, ...] | None
    _compared = ("nodes", "source_rate", "dest_rate", "direct_rate", "times", "names")

    def __init__(
        self,
        nodes: ArrayLike,
        source_rate: ArrayLike,
        dest_rate: ArrayLike,
        *,
        names: Iterable[str] | None = None,
        direct_rate: float = 0,
    ) -> None:
        self._set(**_attributes(nodes, None, source_rate, dest_rate, names, direct_rate))

    @classmethod
    def piecewise(
        cls,
        nodes: ArrayLike,
        times: ArrayLike,
        source_rate: ArrayLike,
        dest_rate: ArrayLike,
        *,
        names: Iterable[str] | None = None,
        direct_rate: float = 0,
    ) -> Self:
        """Make a network whose rates are constant in each cell, the span between two `times`.

        The plant and the designs of such a network have the extra states ``exposure[i]``. The
        exposure Y = ∫ λX is the expected number of meetings of copies with the destination.

        Parameters
        ----------
        nodes : array_like
            The number of relays in each class.
        times : array_like
            The edges of the cells, starting at 0. No horizon may go past the last edge.
        source_rate, dest_rate : array_like
            The rates μ and λ, as arrays ``[class, cell]``. A single row is used for every class,
            and a single column for every cell. A flat list gives the cells of a single class.
        names, direct_rate
            As in `Network`. The `direct_rate` is the same in every cell.

        Returns
        -------
        Network

        Examples
        --------
        >>> net = th.Network.piecewise([20, 35], [0, 8, 16, 24], [[0.4, 0.05, 0.4]], 0.3)
        >>> net.source_rate.shape
        (2, 3)
        """
        edges = time_grid.cell_edges("times", times)
        net = cls.__new__(cls)
        net._set(**_attributes(nodes, edges, source_rate, dest_rate, names, direct_rate))
        return net

    @classmethod
    def from_rate_matrix(
        cls, nodes: ArrayLike, rates: ArrayLike, source: int | str, dest: int | str
    ) -> Self:
        """Make a network from the paper's matrix Λ, with μ = Λ[source, :] and λ = Λ[:, dest].

        As in the paper, `nodes` is kept as given and the source never meets the destination.

        Parameters
        ----------
        nodes : array_like
            The number of relays in each class.
        rates : array_like
            A K×K matrix of the rates at which a node of one class meets a node of another. A
            DataFrame is matched by name to the labels of `nodes`. If `nodes` has no labels, the
            DataFrame's labels name the classes.
        source, dest : int or str
            The classes of the source and the destination, by name or counted from 0 in the
            order of `nodes`.

        Returns
        -------
        Network

        Examples
        --------
        >>> th.Network.from_rate_matrix([5, 8], [[1, 2], [2, 3]], source=0, dest=1).dest_rate
        array([2., 3.])
        """
        axes = (nodes, "index"), (rates, "index"), (rates, "columns")
        names = next(filter(None, (labelled.series_labels(*axis) for axis in axes)), None)
        matrix = per_class.rates("rates", labelled.square_in_order("rates", rates, names or ()))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"rates must be a square matrix, got shape {matrix.shape}")

        def index(name: str, given: Any) -> int:
            if names and isinstance(given, str):
                return names.index(checks.choice(name, given, names))
            if isinstance(given, bool) or not isinstance(given, numbers.Integral):
                raise TypeError(f"{name} must be the index of a class, got {given!r}")
            if not 0 <= int(given) < len(matrix):
                raise ValueError(f"{name} must be a class from 0 to {len(matrix) - 1}, got {given}")
            return int(given)

        rows = matrix[index("source", source)], matrix[:, index("dest", dest)]
        return cls(nodes, *rows, names=names)

    def scaled(
        self, *, nodes: ArrayLike = 1, source_rate: ArrayLike = 1, dest_rate: ArrayLike = 1
    ) -> Network:
        """Return the network with its numbers of relays and its rates multiplied by factors.

        Parameters
        ----------
        nodes, source_rate, dest_rate : array_like
            Each is one factor, or one for each class. A scaled number of relays is rounded down.
            The factor of a rate applies in every cell. The `direct_rate` stays as it is.

        Returns
        -------
        Network

        Examples
        --------
        >>> th.Network([45, 10], 2, [1, 4]).scaled(nodes=0.5, dest_rate=[1, 0.8])
        Network(nodes=[22, 5], source_rate=[2, 2], dest_rate=[1, 3.2])
        """
        given = {"nodes": nodes, "source_rate": source_rate, "dest_rate": dest_rate}
        values = {}
        for name, value in given.items():
            factors = per_class.rates(name, class_values(self, name, value))
            values[name] = (getattr(self, name).T * factors).T
        whole = np.floor(values["nodes"] * (1 + 4 * EPS))  # 0.29 × 100 is 29
        values["nodes"] = np.where(values["nodes"] == self.nodes, self.nodes, whole)
        if not values["nodes"].all():
            emptied = self.names[values["nodes"].argmin()]
            raise ValueError(f"nodes of {nodes!r} leaves {emptied} no relay; use a larger factor")
        return with_values(self, **values)

    def starting_at(self, t: float, horizon: float) -> Network:
        """Return the network that a message meets if the message starts at the time `t`.

        The cells of a piecewise network repeat as a cycle, such as a day. The new network's time 0
        is the time `t` of that cycle. A network with constant rates is the same at every time.

        Parameters
        ----------
        t : float
            The time at which the message starts, from 0 up. It may lie in a later cycle.
        horizon : float
            The time that the new network covers, which may be longer than a cycle.

        Returns
        -------
        Network

        Examples
        --------
        A message that starts at 22:00, on a network that is busy from 8:00 to 20:00:

        >>> day = th.Network.piecewise(20, [0, 8, 20, 24], [0.1, 0.5, 0.2], 0.3)
        >>> night = day.starting_at(22, 12)
        >>> night.times, night.source_rate
        (array([ 0.,  2., 10., 12.]), array([[0.2, 0.1, 0.5]]))
        """
        t, horizon = checks.nonnegative("t", t), checks.positive("horizon", horizon)
        if self.times is None:
            return self
        period = self.times[-1]
        start, cycles = t % period, horizon // period + 2
        size = cycles * self.source_rate.size
        sizes.ARRAY_CELLS.require("classes × cells", size, "use a shorter horizon")
        changes = (period * np.arange(cycles)[:, None] + self.times[1:]).ravel() - start
        slack = time_grid.TOLERANCE * min(horizon, period)  # so that rounding leaves no sliver
        edges = np.r_[0, changes[(changes > slack) & (changes < horizon - slack)], horizon]
        cell = self.times[1:-1].searchsorted((start + (edges[:-1] + edges[1:]) / 2) % period)
        rates = self.source_rate[:, cell], self.dest_rate[:, cell]
        options: dict[str, Any] = {"names": self._given_names, "direct_rate": self.direct_rate}
        return Network.piecewise(self.nodes, edges, *rates, **options)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each class."""
        return per_class.names_or_numbers(self._given_names, len(self.nodes))

    def __repr__(self) -> str:
        arrays = {key: getattr(self, key) for key in ("nodes", "times", "source_rate", "dest_rate")}
        parts = [f"{name}={brief(values)}" for name, values in arrays.items() if values is not None]
        if self._given_names:
            parts.append(f"names={reprlib.repr(list(self._given_names))}")
        if self.direct_rate:
            parts.append(f"direct_rate={self.direct_rate:g}")
        return f"Network{'' if self.times is None else '.piecewise'}({', '.join(parts)})"


def class_values(net: Network, name: str, value: ArrayLike) -> Array:
    """One float for each class of ``net``; a labelled Series is matched by name."""
    names = net.names if hasattr(value, "iloc") else None
    return per_class.values(name, value, len(net.nodes), names)


def with_values(net: Network, **changes: Any) -> Network:
    """Copy ``net`` with new ``nodes``, ``source_rate``, ``dest_rate`` or ``direct_rate``."""
    if not changes:
        return net
    names = net.names if any(map(labelled.series_labels, changes.values())) else None
    attributes = {}
    for name, value in changes.items():
        ordered = labelled.in_class_order(name, value, names)
        attributes[name] = _checked(name, ordered, len(net.nodes), net.times)
    return changed(net, **attributes)


def _attributes(
    nodes: Any, times: Array | None, source: Any, dest: Any, names: Any, direct: Any
) -> dict[str, Any]:
    """Check the arguments of a network, and return them as its attributes."""
    given_labels = (labelled.series_labels(value) for value in (nodes, source, dest))
    names = per_class.names(next(filter(None, given_labels), None) if names is None else names)
    nodes, source, dest = (
        checks.real_array(name, labelled.in_class_order(name, value, names))
        for name, value in (("nodes", nodes), ("source_rate", source), ("dest_rate", dest))
    )
    class_axes = 1 if times is None else 2
    lengths = [len(nodes)] if nodes.ndim else []
    lengths += [len(rate) for rate in (source, dest) if rate.ndim == class_axes]
    if times is not None and not nodes.ndim:
        lengths = [size for size in lengths if size != 1]
    count = lengths[0] if lengths else 1 if names is None else len(names)
    if count == 0:
        raise ValueError("nodes and the rates must describe at least one class, got none")
    if names is not None and len(names) != count:
        raise ValueError(f"names must name each of the {count} classes, got {len(names)}")
    given = {"nodes": nodes, "source_rate": source, "dest_rate": dest, "direct_rate": direct}
    values = {name: _checked(name, value, count, times) for name, value in given.items()}
    return {"times": times, "_given_names": names, **values}


def _checked(name: str, value: Any, count: int, times: Array | None) -> Any:
    """Check one of a network's numerical arguments, and give it the shape of the attribute."""
    if name == "direct_rate":
        return checks.nonnegative(name, value)
    if name != "nodes":
        return per_class.by_class_and_cell(name, per_class.rates(name, value), count, times)
    nodes = checks.real_array(name, value)
    checks.require_all(name, nodes, nodes > 0, "be above 0 (leave an empty class out)")
    return per_class.values(name, nodes, count)
