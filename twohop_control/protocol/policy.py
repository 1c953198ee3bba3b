"""What the source and the relays do: whether to hand a copy over, and the timers of eq. (1)."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twohop_control._base import Array, Indices, checks, labelled, sizes, time_grid
from twohop_control._base.floats import brief
from twohop_control._base.seeds import Seed, generator
from twohop_control._base.signals import labels
from twohop_control.model import per_class
from twohop_control.model.network import Network, class_values
from twohop_control.protocol.base import BasePolicy, Timetable
from twohop_control.protocol.classes import class_indices
from twohop_control.protocol.file_format import FileFormat
from twohop_control.protocol.hazard import invert_row_hazard
from twohop_control.protocol.rule import Rule


class Policy(BasePolicy):
    """A forwarding probability p and an expiry rate m, for each class and cell of time.

    When the source meets a relay that is empty, it hands over a copy with probability p.
    A relay drops its copy at rate m, and can then be given another. The expected copies
    follow X' = pμ(N − X) − mX.

    Parameters
    ----------
    times : array_like
        The edges of the cells, from 0 to the horizon. ``[0, inf]`` gives timers with no end, for
        a file that keeps changing.
    forward_probability, expiry_rate : array_like
        p from 0 to 1 and m from 0 up, as arrays ``[class, cell]``. Either may be one number,
        one row or one column, which is repeated to the shape of the other. A flat list is the
        cells of a single class.
    names : sequence of str, optional
        Names of the classes.

    Attributes
    ----------
    times, forward_probability, expiry_rate : ndarray
        Read-only; the last two are ``[class, cell]``. The last of the times is the horizon.

    Examples
    --------
    Two classes, of which the second gets no new copies after t = 600:

    >>> policy = th.Policy([0, 600, 3600], [[1, 1], [1, 0]], 1 / 900)
    >>> policy.expiry_rate.shape
    (2, 2)
    """

    times: Array
    forward_probability: Array
    expiry_rate: Array
    _compared = ("times", "forward_probability", "expiry_rate", "names")
    _file_format = FileFormat("timers", _compared[:3], ("names",), has_network=False)

    def __init__(
        self,
        times: ArrayLike,
        forward_probability: ArrayLike,
        expiry_rate: ArrayLike,
        *,
        names: Iterable[str] | None = None,
    ) -> None:
        edges = _policy_edges(times)
        given = {"forward_probability": forward_probability, "expiry_rate": expiry_rate}
        given_labels = filter(None, map(labelled.series_labels, given.values()))
        names = per_class.names(next(given_labels, None) if names is None else names)
        arrays = {
            name: per_class.rates(name, labelled.in_class_order(name, value, names))
            for name, value in given.items()
        }
        chance = arrays["forward_probability"]
        checks.require_all("forward_probability", chance, chance <= 1, "lie between 0 and 1")
        count = len(names) if names else max(len(a) if a.ndim == 2 else 1 for a in arrays.values())
        if count == 0:
            raise ValueError("forward_probability and expiry_rate must have a row, got none")
        require_policy_size(count, len(edges) - 1)
        self._set(
            times=edges,
            horizon=float(edges[-1]),
            _given_names=names,
            **{
                name: per_class.by_class_and_cell(name, array, count, edges)
                for name, array in arrays.items()
            },
        )

    @classmethod
    def constant(cls, net: Network, horizon: float, expiry_rate: ArrayLike = 0) -> Self:
        """Always forward, and drop copies at a rate that never changes.

        Parameters
        ----------
        net : Network
            The network, for its classes.
        horizon : float
            When the policy ends. With ``inf`` it never ends, and `freshness` gives its figures.
        expiry_rate : array_like
            One over the mean life of a copy, for all classes or for each. 0 means no timers.

        Returns
        -------
        Policy

        Examples
        --------
        >>> th.Policy.constant(th.Network([40, 10], 1e-4, 2e-4), 3600, 1 / 500)
        Policy(times=[0, 3600], forward_probability=[[1], [1]], expiry_rate=[[0.002], [0.002]])
        """
        checks.instance("net", net, Network)
        times = [0, checks.horizon(horizon)]
        rates = per_class.rates("expiry_rate", class_values(net, "expiry_rate", expiry_rate))
        return cls(times, 1, rates[:, None], names=net._given_names)

    @classmethod
    def threshold(cls, net: Network, horizon: float, stop_time: ArrayLike) -> Self:
        """Forward until `stop_time` and never after it, with no timers.

        Parameters
        ----------
        net : Network
            The network, for its classes.
        horizon : float
            When the policy ends.
        stop_time : array_like
            From 0 to the horizon, for all classes or for each.

        Returns
        -------
        Policy

        Examples
        --------
        >>> net = th.Network([40, 10], 1e-4, 2e-4)
        >>> th.Policy.threshold(net, 3600, [600, 3600]).forward_probability
        array([[1., 0.],
               [1., 1.]])
        """
        checks.instance("net", net, Network)
        horizon = checks.positive("horizon", horizon)
        stops = time_grid.within("stop_time", class_values(net, "stop_time", stop_time), horizon)
        times = np.union1d([0, horizon], stops)
        require_policy_size(len(stops), len(times) - 1)
        return cls(times, (times[:-1] < stops[:, None]).astype(float), 0, names=net._given_names)

    @property
    def _classes(self) -> int:
        return len(self.expiry_rate)

    def _timetable(self) -> Timetable:
        return Timetable(self.times, self.forward_probability, self.expiry_rate)

    def _rule(self, messages: int) -> Rule:
        return _TimerRule(self._timetable(), messages)

    def expiry_time(
        self, handed_at: ArrayLike, relay_class: ArrayLike, rng: Seed = None
    ) -> Array | float:
        """Draw the time stamp of a copy: when the relay is to drop it.

        A copy handed over at s is still held at t with probability exp(−∫ m), the integral
        running from s to t. The source can draw this once, and send it with the copy.

        Parameters
        ----------
        handed_at : array_like
            When the copy is handed over, from 0 to the horizon.
        relay_class : array_like
            The relay's class, by index or by name. It is broadcast against `handed_at`.
        rng : numpy.random.Generator or int, optional
            The source of randomness, or a seed for one.

        Returns
        -------
        float or ndarray
            The times of expiry; ``inf`` for a copy that outlives the horizon.

        Examples
        --------
        >>> policy = th.Policy([0, 600, 900, 3600], 1, [0, 1e6, 0])
        >>> policy.expiry_time([100, 1000], 0, rng=1).round()
        array([600.,  inf])
        """
        starts = time_grid.within("handed_at", handed_at, self.horizon)
        classes = class_indices(self.names, relay_class)
        try:
            starts, classes = np.broadcast_arrays(starts, classes)
        except ValueError:
            raise ValueError(
                f"handed_at and relay_class must broadcast together, got shapes {starts.shape} "
                f"and {classes.shape}"
            ) from None
        draws = generator("rng", rng).standard_exponential(starts.shape)
        times = invert_row_hazard(self.times, self.expiry_rate, classes, starts, draws)
        return times if times.ndim else float(times)

    def to_pandas(self) -> pd.DataFrame:
        """The policy as a table, with a row for each cell.

        Returns
        -------
        pandas.DataFrame
            Indexed by the ``time`` at which a cell starts, with the columns ``until``,
            ``forward_probability[i]`` and ``expiry_rate[i]``.

        Examples
        --------
        >>> th.Policy([0, 600, 3600], [1, 0], 0.002).to_pandas()
                until  forward_probability[0]  expiry_rate[0]
        time
        0.0     600.0                     1.0           0.002
        600.0  3600.0                     0.0           0.002
        """
        size = 2 * self.expiry_rate.size
        sizes.TABLE_CELLS.require("table cells", size, "use the policy's arrays")
        return pd.DataFrame(
            np.vstack([self.times[1:], self.forward_probability, self.expiry_rate]).T,
            index=pd.Index(self.times[:-1], name="time", copy=True),
            columns=["until", *labels(["forward_probability", "expiry_rate"], len(self.names))],
        )

    def plot(
        self, ax: Any = None, *, time_unit: str | None = None, label: str | None = None
    ) -> Any:
        """Draw the forwarding probability and the expiry rate over time.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Two axes to draw on.
        time_unit, label : str, optional
            The unit of time for the labels, and a name for this policy in the legend.

        Returns
        -------
        list of matplotlib.axes.Axes

        Examples
        --------
        >>> axes = th.Policy([0, 600, 3600], [1, 0], 0.002).plot()
        """
        from twohop_control.plots.protocol import plot_policy

        edges, chance, rate = self._timetable()
        if math.isinf(self.horizon):  # nothing changes, so show the longest mean life of a copy
            edges = np.array([0, 1 / min(rate[rate > 0], default=1)])
        return plot_policy(edges, chance, rate, self.names, ax, time_unit, label)

    def __repr__(self) -> str:
        classes, cells = self.expiry_rate.shape
        if classes * cells > 6:
            size = f"classes={classes}, cells={cells}"
            return self._printed(size, f"horizon={self.horizon:g}")
        fields = ("times", "forward_probability", "expiry_rate")
        parts = [f"{name}={brief(getattr(self, name))}" for name in fields]
        if self._given_names:
            parts.append(f"names={reprlib.repr(list(self._given_names))}")
        coded = f".coded({self.packets})" if self.packets > 1 else ""
        return f"Policy({', '.join(parts)}){coded}"


class _TimerRule(Rule):
    """The rule of timers, which remembers nothing."""

    counts_live = False

    def __init__(self, timetable: Timetable, messages: int) -> None:
        super().__init__(messages, len(timetable.expiry_rate))
        self.timetable = timetable

    def decide(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        edges, forward_probability, expiry_rate = self.timetable
        p = forward_probability[row, np.searchsorted(edges[1:-1], t, side="right")]
        given = (draws < p).nonzero()[0]
        lives = -np.log1p(-draws[given] / p[given])  # below p, draw / p is uniform again
        return given, invert_row_hazard(edges, expiry_rate, row[given], t[given], lives)


def _policy_edges(times: Any) -> Array:
    listed = np.asarray(times, dtype=object) if not isinstance(times, np.ndarray) else times
    if listed.ndim != 1 or not listed.size or not checks.is_infinite(listed[-1]):
        return time_grid.cell_edges("times", times)
    if listed.tolist() != [0, math.inf]:
        raise ValueError(
            "times must be [0, inf] for timers with no end, which never change; "
            f"got {reprlib.repr(listed.tolist())}"
        )
    return np.array([0, math.inf])


def require_policy_size(classes: int, cells: int) -> None:
    """Refuse a policy that is too large to hold."""
    sizes.ARRAY_CELLS.require("classes × cells", classes * cells, "use fewer cells of time")
