"""The figures that every result has, be it exact, simulated or replayed."""

from typing import Any

from twohop_control._base import Array, Immutable

FIGURES = ("delivery", "delivery_bound", "copy_time", "peak_copies", "transmissions", "mean_delay")


class Figures(Immutable):
    """What a policy achieves for one message, as `evaluate`, `monte_carlo` and `replay` report it.

    Attributes
    ----------
    delivery : float
        The probability that the destination has the message by the horizon.
    delivery_bound : float
        The paper's D at the horizon, computed from the mean copies. On the model, the delivery is
        never above it.
    copy_time : float
        The mean number of copies, summed over the classes and integrated over time.
    peak_copies : float
        The largest mean number of copies at any time.
    transmissions : float
        The mean number of hand-overs from the source to relays, also those after delivery.
    mean_delay : float
        The mean time of delivery. A message that is not delivered counts with the horizon.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> round(th.evaluate(net, th.Policy.constant(net, 600)).copy_time)
    4237
    """

    delivery: float
    delivery_bound: float
    copy_time: float
    peak_copies: float
    transmissions: float
    mean_delay: float

    def plot(
        self, ax: Any = None, *, time_unit: str | None = None, label: str | None = None
    ) -> Any:
        """Draw the delivery over time, above the mean copies.

        An exact or a replayed delivery stands beside the paper's bound. A simulated delivery is
        drawn as its 95% band, and the simulated mean copies stand among a few single runs. A replay
        with ``every`` or ``buffer`` has a third panel, with the ``occupancy`` of the nodes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of them, optional
            The axes of another result's plot, or the three of a finite design's plot, to lay
            this result over them. A single axes gets the delivery alone.
        time_unit, label : str, optional
            The unit of time for the labels, and a name that tells this result from others.

        Returns
        -------
        list of matplotlib.axes.Axes

        Examples
        --------
        >>> net = th.Network([40, 10], 1.6e-4, [1e-4, 4e-4])
        >>> policy = th.Policy.threshold(net, 3600, 900)
        >>> axes = th.evaluate(net, policy).plot()
        >>> axes = th.monte_carlo(net, policy, runs=500, seed=1).plot(axes)
        """
        from twohop_control.plots.protocol import plot_curves, plot_sampled

        response: Any = self.response  # type: ignore[attr-defined]
        if (runs := self._single_runs()) is None:
            return plot_curves(response, response.classes, ax, time_unit, label, self._most_held())
        return plot_sampled(response, response.classes, runs, ax, time_unit, label)

    def _single_runs(self) -> list[Any] | None:
        """A few runs to draw, if the figures come from a simulation."""
        return None

    def _most_held(self) -> Array | None:
        """The most copies that each node held at once, if messages shared the relays."""
        return None

    def _summary(self) -> str:
        shown = ("delivery", "copy_time", "peak_copies", "transmissions")
        return ", ".join(f"{name}={getattr(self, name):g}" for name in shown)
