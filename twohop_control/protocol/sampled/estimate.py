"""The figures of a policy, with their errors, from a tally of runs."""

import math
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

from twohop_control._base import Array, checks
from twohop_control._base.signals import labels, time_response
from twohop_control.model.delivery import delivery_bound
from twohop_control.model.network import Network
from twohop_control.protocol.figures import FIGURES, Figures
from twohop_control.protocol.sampled.tally import Experiment, Tally
from twohop_control.protocol.tuner import Tuning, tuning_note

_RUNS_IN_PLOT = 8


class Estimate(Figures):
    """The simulated figures of a policy on a network, as `monte_carlo` returns them.

    A *run* is one simulated message. Under timers, the delivery is the share of runs that
    delivered. Under any other policy, the delivery is the mean of each run's probability of
    delivery given its copies, which has far less noise. ``peak_copies`` is the largest mean number
    of copies at the times of `response`. If the mean stays level for long, noise makes
    ``peak_copies`` too high, typically by two standard errors.

    Attributes
    ----------
    runs : int
        The number of runs.
    tuning : Tuning or None
        If the policy was a `Tuner`, the budget and the delivery from message to message.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> th.monte_carlo(net, th.Policy.constant(net, 600), runs=10_000, seed=1)
    <Estimate from 10,000 runs: delivery=0.4... (95%: 0.4... to 0.4...), copy_time=42...>
    """

    runs: int
    tuning: Tuning | None
    _net: Network
    _experiment: Experiment
    _tally: Tally
    _errors: dict[str, float]

    def __init__(
        self,
        net: Network,
        experiment: Experiment,
        tally: Tally,
        delivery: tuple[float, float],
        tuning: Tuning | None = None,
    ) -> None:
        runs = tally.figures.runs
        exposure, copy_time, transmissions, delay = tally.figures.means.tolist()
        averaged = ("exposure", "copy_time", "transmissions", "mean_delay")
        errors = dict(zip(averaged, tally.figures.errors.tolist(), strict=True))
        self._set(runs=runs, _net=net, _experiment=experiment, _tally=tally, _errors=errors)
        bound, step = self._bound(exposure), errors["exposure"]
        errors["delivery"] = delivery[1]
        errors["delivery_bound"] = (self._bound(exposure + step) - self._bound(exposure - step)) / 2
        peak = tally.copies.sum(axis=0).argmax()
        at_peak = tally.copies[:, peak] / runs
        if experiment.by_exposure:
            errors["peak_copies"] = float(tally.total.errors[peak])
        else:
            # At one time, each relay of each run holds a copy or not, apart from all others.
            errors["peak_copies"] = math.sqrt(at_peak @ (1 - at_peak / net.nodes) / runs)
        self._set(
            delivery=delivery[0],
            delivery_bound=bound,
            copy_time=copy_time,
            peak_copies=float(at_peak.sum()),
            transmissions=transmissions,
            mean_delay=delay,
            tuning=tuning,
        )

    def _bound(self, exposure: float) -> float:
        horizon, packets = self._experiment.times[-1], self._experiment.packets
        return float(delivery_bound(self._net, max(exposure, 0), horizon, packets))

    def _delivered(self) -> tuple[Array, Array]:
        """The probability of delivery by each of the times, and its standard error."""
        tally, error = self._tally, self._errors["delivery"]
        if len(tally.chances.means) > 1:
            curve, errors = tally.chances.means, tally.chances.errors
        else:
            curve, arrived = tally.delivered / self.runs, max(tally.delivered[-1], 1)
            variance = tally.delivered * (arrived - tally.delivered) / arrived**3
            errors = self.delivery * np.sqrt(variance)
        # The curve gives the shape, and ends at the delivery, which may be known more precisely.
        share = curve / curve[-1] if curve[-1] else 1.0 * (np.arange(len(curve)) == len(curve) - 1)
        return share * self.delivery, np.append(np.maximum(errors, share * error)[:-1], error)

    def _delivered_band(self, tail: float, at: Any = ...) -> Array:
        """The lower and upper limits of the delivery, each passed with the probability ``tail``."""
        if not self._experiment.by_exposure:
            return np.array(_clopper_pearson(self._tally.delivered[at], self.runs, tail))
        curve, errors = self._delivered()
        return np.clip(curve[at] + np.multiply.outer(self._student(tail), errors[at]), 0, 1)

    def _student(self, tail: float) -> Array:
        return float(stdtrit(self.runs - 1, tail)) * np.array([1, -1])

    def standard_error(self, figure: str = "delivery") -> float:
        """The standard error of one of the figures.

        Under timers, the error of the delivery counts half a delivered run and half a missed run
        more, so that the error is not 0 when all runs agree. Under a `Tuner` the runs are not
        independent, and the errors are only a guide.

        Parameters
        ----------
        figure : str
            The figure's name, such as ``"copy_time"``.

        Returns
        -------
        float

        Examples
        --------
        >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
        >>> result = th.monte_carlo(net, th.Policy.constant(net, 600), runs=10_000, seed=1)
        >>> round(result.standard_error("delivery"), 4)
        0.005
        """
        return self._errors[checks.choice("figure", figure, FIGURES)]

    def interval(self, figure: str = "delivery", confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval for one of the figures.

        The delivery of timers gets the Clopper-Pearson interval, which holds however rare misses
        are. Any other figure gets Student's interval, cut to the values that the figure can take.

        Parameters
        ----------
        figure : str
            The figure's name, such as ``"copy_time"``.
        confidence : float
            The probability that such an interval holds the true value.

        Returns
        -------
        low, high : float

        Examples
        --------
        When all of 1000 runs deliver:

        >>> net = th.Network(50, 1, 1)
        >>> th.monte_carlo(net, th.Policy.constant(net, 10), runs=1000, seed=1).interval()
        (0.9963..., 1.0)
        """
        checks.choice("figure", figure, FIGURES)
        tail = (1 - checks.probability("confidence", confidence)) / 2
        spread, horizon = self._student(tail), self._experiment.times[-1]
        if figure == "delivery":
            low, high = self._delivered_band(tail, -1)
        elif figure == "delivery_bound":
            exposure = self._tally.figures.means[0]
            low, high = map(self._bound, exposure + spread * self._errors["exposure"])
        else:
            most = {"mean_delay": horizon, "peak_copies": self._net.nodes.sum()}.get(figure)
            low, high = np.clip(getattr(self, figure) + spread * self._errors[figure], 0, most)
        return float(low), float(high)

    def to_pandas(self, confidence: float = 0.95) -> pd.DataFrame:
        """Every figure with its standard error and its interval.

        Parameters
        ----------
        confidence : float
            The probability that each interval holds the true value.

        Returns
        -------
        pandas.DataFrame
            A row for each figure; columns ``estimate``, ``standard_error``, ``low``, ``high``.

        Examples
        --------
        >>> net = th.Network(50, 1, 1)
        >>> th.monte_carlo(net, th.Policy.constant(net, 0.2), runs=100, seed=1).to_pandas().shape
        (6, 4)
        """
        return pd.DataFrame(
            [(getattr(self, f), self._errors[f], *self.interval(f, confidence)) for f in FIGURES],
            index=pd.Index(FIGURES, name="figure"),
            columns=["estimate", "standard_error", "low", "high"],
        )

    @cached_property
    def response(self) -> ct.TimeResponseData:
        """The simulated ``x[i]``, ``delivery`` and ``delivery_bound`` over time.

        ``delivery_low`` and ``delivery_high`` are the 95% interval of delivery at each time. Under
        timers the times are those of `evaluate`.
        """
        tally, times = self._tally, self._experiment.times
        outputs = [
            tally.copies / self.runs,
            self._delivered()[0],
            delivery_bound(self._net, tally.exposure / self.runs, times, self._experiment.packets),
            *self._delivered_band((1 - 0.95) / 2),
        ]
        curves = ["delivery", "delivery_bound", "delivery_low", "delivery_high"]
        names = labels(["x"], len(tally.copies)) + curves
        return time_response(
            times, np.vstack(outputs), names, "Monte Carlo", classes=self._net.names
        )

    def _single_runs(self) -> list[Any]:
        return list(self._experiment.single_runs(_RUNS_IN_PLOT))

    def __repr__(self) -> str:
        low, high = self.interval()
        return (
            f"<Estimate from {self.runs:,} runs: delivery={self.delivery:g} "
            f"(95%: {low:g} to {high:g}), copy_time={self.copy_time:g}{tuning_note(self.tuning)}>"
        )


def sampled_delivery(tally: Tally) -> tuple[float, float]:
    """The delivery and its standard error: from the runs' chances, or else from their outcomes."""
    if len(tally.chances.means):
        return float(tally.chances.means[-1]), float(tally.chances.errors[-1])
    runs, delivered = tally.figures.runs, float(tally.delivered[-1])
    share = (delivered + 0.5) / (runs + 1)
    return delivered / runs, math.sqrt(share * (1 - share) / runs)


def _clopper_pearson(successes: Array, trials: int, tail: float) -> tuple[Array, Array]:
    def lower(count: Array) -> Array:
        return np.where(count > 0, betaincinv(np.maximum(count, 1), trials - count + 1, tail), 0)

    return lower(successes), 1 - lower(trials - successes)
