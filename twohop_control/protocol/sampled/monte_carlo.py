"""What a policy achieves, estimated from runs of the meeting process."""

import math
import operator
from concurrent.futures import Executor
from functools import cached_property, reduce
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

from twohop_control._base import Array, Immutable, checks, sizes
from twohop_control._base.batches import run_batches
from twohop_control._base.seeds import Seed, generator
from twohop_control._base.signals import labels, time_response
from twohop_control.model.delivery import delivery_bound
from twohop_control.model.network import Network
from twohop_control.protocol.event_rates import schedule, whole_nodes
from twohop_control.protocol.exact.evaluation import FIGURES
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.sampled.timer_runs import Experiment, Tally

# Batches are cut by the problem alone, so that a seed gives one result on any executor.
_RUNS_IN_BATCH = 4096
_RELAYS_IN_BATCH = 2**23


class Estimate(Immutable):
    """The sampled figures of a policy on a network, as `monte_carlo` returns them.

    Attributes
    ----------
    delivery, delivery_bound, copy_time, transmissions, mean_delay : float
        Estimates of the figures that `evaluate` gives. The bound is that of the mean exposure.
    peak_copies : float
        The largest mean total at the times of `response`. Where the total stays level, the
        largest of its noisy values is high, typically by two standard errors.
    runs : int
        The number of runs.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> th.monte_carlo(net, th.Policy.constant(net, 600), runs=10_000, seed=1)
    <Estimate from 10,000 runs: delivery=0.4... (95%: 0.4... to 0.4...), copy_time=42...>
    """

    delivery: float
    delivery_bound: float
    copy_time: float
    peak_copies: float
    transmissions: float
    mean_delay: float
    runs: int
    _net: Network
    _times: Array
    _tally: Tally
    _errors: dict[str, float]

    def __init__(self, net: Network, times: Array, tally: Tally) -> None:
        runs = tally.runs
        exposure, copy_time, transmissions, delay = tally.means.tolist()
        errors = np.sqrt(tally.squares / (runs - 1) / runs).tolist()
        averaged = ("exposure", "copy_time", "transmissions", "mean_delay")
        named = dict(zip(averaged, errors, strict=True))
        bound = float(delivery_bound(net, exposure, times[-1]))
        at_peak = tally.copies[:, tally.copies.sum(axis=0).argmax()] / runs
        share = (tally.delivered[-1] + 0.5) / (runs + 1)
        named |= {
            "delivery": math.sqrt(share * (1 - share) / runs),
            "delivery_bound": (1 - bound) * named["exposure"],
            # At one time, each relay of each run holds a copy or not, apart from all others.
            "peak_copies": math.sqrt(at_peak @ (1 - at_peak / net.nodes) / runs),
        }
        self._set(
            delivery=float(tally.delivered[-1] / runs),
            delivery_bound=bound,
            copy_time=copy_time,
            peak_copies=float(at_peak.sum()),
            transmissions=transmissions,
            mean_delay=delay,
            runs=runs,
            _net=net,
            _times=times,
            _tally=tally,
            _errors=named,
        )

    def standard_error(self, figure: str = "delivery") -> float:
        """The standard error of one of the figures.

        That of delivery counts half a run more of each outcome, so it is not 0 when all agree.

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

        For delivery it is Clopper and Pearson's, which holds however rare misses are. The
        others are Student's, kept within the values that the figure can take.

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
        if figure == "delivery":
            low, high = _clopper_pearson(self._tally.delivered[-1], self.runs, tail)
            return float(low), float(high)
        spread = -float(stdtrit(self.runs - 1, tail)) * np.array([-1, 1])
        horizon = self._times[-1]
        if figure == "delivery_bound":
            exposures = np.maximum(self._tally.means[0] + spread * self._errors["exposure"], 0)
            low, high = delivery_bound(self._net, exposures, horizon)
        else:
            most = {"mean_delay": horizon, "peak_copies": self._net.nodes.sum()}.get(figure)
            low, high = np.clip(getattr(self, figure) + spread * self._errors[figure], 0, most)
        return float(low), float(high)

    def to_pandas(self, confidence: float = 0.95) -> pd.DataFrame:
        """Every figure with its standard error and its interval.

        Parameters
        ----------
        confidence : float
            That of the intervals.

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
        """The sampled ``x[i]``, ``delivery`` and ``delivery_bound``, at the times of `evaluate`.

        ``delivery_low`` and ``delivery_high`` are the 95% interval of delivery at each time.
        """
        tally = self._tally
        outputs = [
            tally.copies / self.runs,
            tally.delivered / self.runs,
            delivery_bound(self._net, tally.exposure / self.runs, self._times),
            *_clopper_pearson(tally.delivered, self.runs, (1 - 0.95) / 2),
        ]
        curves = ["delivery", "delivery_bound", "delivery_low", "delivery_high"]
        names = labels(["x"], len(tally.copies)) + curves
        return time_response(self._times, np.vstack(outputs), names, "Monte Carlo")

    def plot(self, ax: Any = None, *, time_unit: str = "s") -> Any:
        """Draw the 95% band of delivery, and the mean copies.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of two, optional
            As for the plot of `evaluate`, whose axes can be given to lay one over the other.
        time_unit : str
            The unit of time, for the labels.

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
        from twohop_control.plots.protocol import plot_sampled

        return plot_sampled(self.response, self._net.names, ax, time_unit)

    def __repr__(self) -> str:
        low, high = self.interval()
        return (
            f"<Estimate from {self.runs:,} runs: delivery={self.delivery:g} "
            f"(95%: {low:g} to {high:g}), copy_time={self.copy_time:g}>"
        )


def monte_carlo(
    net: Network, policy: Policy, *, runs: int, seed: Seed = None, executor: Executor | None = None
) -> Estimate:
    """Run the meeting process under a policy, relay by relay, and estimate its figures.

    Each relay meets the source and the destination as Poisson processes. It is handed a copy
    with the policy's probability, and drops it when the copy's timer runs out. Time is not
    stepped, no formula is shared with `evaluate`, and memory does not grow with `runs`.

    Parameters
    ----------
    net : Network
        The network, with a whole number of relays in each class.
    policy : Policy
        A policy for the same classes. Its last time is the horizon.
    runs : int
        The number of independent messages; at least 2.
    seed : int or numpy.random.Generator, optional
        A seed gives the same result with any executor, or none.
    executor : concurrent.futures.Executor, optional
        Where to run the batches, such as a process pool.

    Returns
    -------
    Estimate
        With the figures and the ``response`` of `evaluate`, and ``standard_error``,
        ``interval``, ``to_pandas`` and ``plot``.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> policy = th.Policy.constant(net, 3600, 1 / 557.67)
    >>> low, high = th.monte_carlo(net, policy, runs=20_000, seed=1).interval("delivery")
    >>> low < th.evaluate(net, policy).delivery < high
    True
    """
    cells = schedule(net, policy)
    nodes = whole_nodes(net, "monte_carlo")
    if checks.real("runs", runs) % 1 or runs < 2:
        raise ValueError(f"runs must be a whole number, 2 or more, got {runs!r}")
    runs = int(runs)
    remedy = "evaluate gives the exact figures"
    sizes.RUNS.require("runs", runs, remedy)
    sizes.ARRAY_CELLS.require("relays", sum(nodes), remedy)
    cycles = np.minimum(cells.fill_rate @ cells.spans, cells.expiry_rate @ cells.spans)
    sizes.STEPS.require("copies through one relay", cycles.max(), remedy)

    entropy = generator("seed", seed).integers(2**63, size=2).tolist()
    experiment = Experiment(cells, nodes, net.direct_rate, cells.response_times(), entropy)
    size = max(1, min(_RUNS_IN_BATCH, _RELAYS_IN_BATCH // max(nodes)))
    starts = range(0, runs, size)
    batches = ((index, min(size, runs - start)) for index, start in enumerate(starts))
    tallies = run_batches(
        experiment, batches, count=len(starts), executor=executor, label="Monte Carlo"
    )
    return Estimate(net, experiment.times, reduce(operator.add, tallies))


def _clopper_pearson(successes: Array, trials: int, tail: float) -> tuple[Array, Array]:
    def lower(count: Array) -> Array:
        return np.where(count > 0, betaincinv(np.maximum(count, 1), trials - count + 1, tail), 0)

    return lower(successes), 1 - lower(trials - successes)
