"""The figures of a file that keeps changing, be they exact, simulated or replayed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, Immutable, checks
from twohop_control._base.floats import brief
from twohop_control.model import per_class

FILE_FIGURES = ("mean_age", "copies", "transmission_rate")


class Freshness(Immutable):
    """How fresh a policy keeps a changing file, and at what cost. `freshness` returns one.

    Attributes
    ----------
    mean_age : float
        The age of the destination's version, averaged over time.
    copies : ndarray
        The mean number of live copies in each class.
    transmission_rate : float
        The hand-overs from the source to relays, per unit of time.

    Examples
    --------
    >>> net = th.Network(151, 1.6e-4, 1.6e-4)
    >>> th.freshness(net, th.Policy.constant(net, np.inf, 1 / 300))
    <Freshness, exact: mean_age=1196, copies=[6.91603], transmission_rate=0.02305>
    """

    mean_age: float
    copies: Array
    transmission_rate: float
    _exceeds: Callable[[Array], Array]
    _errors: dict[str, Any] | None
    _method: str

    def age_exceeds(self, age: ArrayLike) -> Array | float:
        """The chance that the destination's version is older than `age`, at a random time.

        Parameters
        ----------
        age : array_like
            One or more ages, each 0 or more.

        Returns
        -------
        float or ndarray
            In the shape of `age`.

        Examples
        --------
        >>> net = th.Network(151, 1.6e-4, 1.6e-4)
        >>> th.freshness(net, th.Policy.constant(net, np.inf, 1 / 300)).age_exceeds([0, 1800])
        array([1. , 0.20...])
        """
        ages = per_class.rates("age", age)
        chances = self._exceeds(ages.ravel())
        return chances.reshape(ages.shape) if ages.ndim else float(chances[0])

    def standard_error(self, figure: str = "mean_age") -> Array | float:
        """The standard error of a simulated figure, from 20 equal parts of the run. Exact is 0.

        Parameters
        ----------
        figure : {"mean_age", "copies", "transmission_rate"}
            The figure's name.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> net = th.Network(151, 1.6e-4, 1.6e-4)
        >>> th.freshness(net, th.Policy.constant(net, np.inf, 1 / 300)).standard_error()
        0.0
        """
        checks.choice("figure", figure, FILE_FIGURES)
        if self._errors is None:
            raise ValueError(
                "a replay has no standard error, because all its pairs of nodes share one record "
                "of meetings; to see the spread, replay parts of the trace made by trace.subset()"
            )
        error = self._errors[figure]
        return error.copy() if np.ndim(error) else float(error)

    def plot(
        self, ax: Any = None, *, time_unit: str | None = None, label: str | None = None
    ) -> Any:
        """Draw the chance that the age exceeds each value, with a dot at the mean age.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, such as those of another result.
        time_unit : str, optional
            The unit of time, for the labels.
        label : str, optional
            A name for this result in the legend.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> net = th.Network(151, 1.6e-4, 1.6e-4)
        >>> ax = th.freshness(net, th.Policy.constant(net, np.inf, 1 / 300)).plot()
        """
        from twohop_control.plots.protocol import plot_ages

        ages = np.linspace(0, 5 * self.mean_age, 201)
        curve = ages, self._exceeds(ages)
        return plot_ages(*curve, self.mean_age, ax, time_unit, label or self._method)

    def __repr__(self) -> str:
        error = self._errors["mean_age"] if self._errors else 0
        age = f"{self.mean_age:.4g} ± {error:.2g}" if error else f"{self.mean_age:.4g}"
        return (
            f"<Freshness, {self._method}: mean_age={age}, copies={brief(self.copies)}, "
            f"transmission_rate={self.transmission_rate:.4g}>"
        )
