"""The cheapest simple policy whose replay on a trace delivers as asked."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Immutable, InfeasibleError, checks, time_grid, warn
from twohop_control._base.batches import progress
from twohop_control._base.seeds import Seed, draw_entropy
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.leases import checked_cap
from twohop_control.protocol.search.cheapest import OBJECTIVES, rounded_down
from twohop_control.protocol.search.leases import out_of_reach_under_cap
from twohop_control.protocol.search.least_knob import least_knob
from twohop_control.traces.families import ENOUGH, Fitted, Goal, fit_families
from twohop_control.traces.load import checked_load
from twohop_control.traces.playback import Playback
from twohop_control.traces.replay import replayed
from twohop_control.traces.route import route_in
from twohop_control.traces.trace import Trace, fitting_span

_FIGURES = ("delivery", "copy_time", "peak_copies", "transmissions", "mean_delay")
_FEWEST_MESSAGES = 20
_PLOTTED_KNOBS = 2.0 ** np.arange(-4, 4)  # times the fitted one


class PolicyFit(Immutable):
    """Policies that were fitted on a trace, as `fit_policy` returns them.

    Attributes
    ----------
    policy : Policy or Leases
        The cheapest of the `policies` that meet the target and the cap.
    family : str
        The key of `policy` in `policies`: ``"timer"``, ``"threshold"`` or ``"leases"``.
    holdout : float
        The delivery on the second half of the trace, of a policy that was fitted in the same way
        on the first half alone. Judge the fit by this figure, because on the whole trace the
        policy meets its target by construction.
    note : str
        The reason why the holdout says little about this policy, or else an empty string.

    Examples
    --------
    >>> trace = th.random_trace(th.Network(7, 0.04, 0.04), 20_000, seed=0)
    >>> th.fit_policy(trace, "source", "dest", 20, 0.6, seed=1)
    <PolicyFit: ..., delivery=0.60..., holdout=0..., copy_time=...>
    """

    policy: BasePolicy
    family: str
    holdout: float
    note: str
    _fits: dict[str, Fitted]
    _holdouts: dict[str, float]
    _playback: Callable[[], Playback]
    _goal: Goal

    @property
    def policies(self) -> dict[str, BasePolicy]:
        """A new dict of the fitted ``"timer"``, ``"threshold"`` and ``"leases"``."""
        return {name: fit.policy for name, fit in self._fits.items()}

    @property
    def table(self) -> pd.DataFrame:
        """A new table, with a row for each of the `policies`.

        ``knob`` is the number that was fitted: the mean life of a copy under the timer, the stop
        time of the threshold, or the budget of the leases. The other columns are the figures of
        `replay` on the whole trace, and each family's own ``holdout``.
        """
        rows = [
            [fit.knob, *(getattr(fit.replay, one) for one in _FIGURES), self._holdouts[name]]
            for name, fit in self._fits.items()
        ]
        index = pd.Index(list(self._fits), name="policy")
        return pd.DataFrame(rows, index, ["knob", *_FIGURES, "holdout"])

    @cached_property
    def _curves(self) -> pd.DataFrame:
        playback, cost, rows = self._playback().keep_batches(), self._goal.minimize, []
        for name, fit in self._fits.items():
            knobs = np.minimum((fit.knob or fit.top / 100) * _PLOTTED_KNOBS, fit.top)
            for knob in np.union1d(knobs, fit.knob):
                result = replayed(playback, fit.policy_at(knob))
                rows.append([name, result.delivery, getattr(result, cost)])
        return pd.DataFrame(rows, columns=["family", "delivery", cost])

    def plot(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw delivery against cost as the knob of each family turns, and mark the fitted ones.

        The first call replays the trace at eight settings of each knob.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on.
        time_unit : str, optional
            The unit of time, for the label.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> trace = th.random_trace(th.Network(7, 0.04, 0.04), 20_000, seed=0)
        >>> ax = th.fit_policy(trace, "source", "dest", 20, 0.6, seed=1).plot()
        """
        from twohop_control.plots.fits import plot_families

        costs = self.table[self._goal.minimize]
        return plot_families(self._curves, costs, self._goal.delivery, ax, time_unit)

    def __repr__(self) -> str:
        result, cost = self._fits[self.family].replay, self._goal.minimize
        holdout = "no holdout" if math.isnan(self.holdout) else f"holdout={self.holdout:.4g}"
        note = f" ({self.note})" if self.note else ""
        return (
            f"<PolicyFit: {self.family}, delivery={result.delivery:.4g}, {holdout}{note}, "
            f"{cost}={getattr(result, cost):g}>"
        )


def fit_policy(
    trace: Trace,
    source: str,
    dest: str,
    horizon: float,
    delivery: float,
    *,
    minimize: str = "copy_time",
    max_copies: int | None = None,
    packets: int = 1,
    every: float | None = None,
    buffer: int | Mapping[str, int] | None = None,
    when_full: str = "refuse",
    loss: float = 0,
    seed: Seed = None,
) -> PolicyFit:
    """Fit policies to a delivery by replaying a trace, with no model of its meetings.

    Three families of policies are fitted: a constant timer, a threshold, and `Leases`. Each family
    has one number to set, its *knob*. Each knob is turned until a `replay` of the trace just meets
    the target, and the cheapest policy is chosen. With several classes, the leases are the
    cheapest of three: the reserve rule and the thrifty rule at the rates that `fit_network`
    counts, and the thrifty rule at the rates that it gives for this horizon. If those fall short
    under a cap or with packets, ranked leases are tried too.

    Parameters
    ----------
    trace : Trace
        The recorded meetings.
    source, dest : str
        The classes of the source and the destination, which may be the same.
    horizon : float
        The deadline.
    delivery : float
        The share of messages to deliver, strictly between 0 and 1.
    minimize : {"copy_time", "peak_copies", "transmissions"}
        The figure of `replay` by which the cheapest is chosen.
    max_copies : int, optional
        The most copies that a message may have. Only leases keep a cap, so leases are chosen.
    packets : int
        The number of coded packets that rebuild a message; see `Leases.coded`.
    every, buffer, when_full, loss : optional
        The load under which the target must be met, as for `replay`. With full buffers a larger
        knob can deliver less, and the search allows for that. `every` must give at least 20
        messages, and at least 1 / (1 − delivery).
    seed : int or numpy.random.Generator, optional
        The seed of the timer's random draws and of the losses. `replay` with this seed and this
        load gives the table's figures.

    Returns
    -------
    PolicyFit
        With ``policy``, ``family``, ``policies``, ``table``, ``holdout`` and ``plot``. If the
        source delivers enough by itself, the policies make no copies.

    Raises
    ------
    InfeasibleError
        If no policy reaches the target. The message gives the best delivery, and what would raise
        it.

    Warns
    -----
    UserWarning
        If half of the trace is shorter than the horizon. ``holdout`` is then NaN.

    Examples
    --------
    >>> trace = th.random_trace(th.Network(7, 0.04, 0.04), 20_000, seed=0)
    >>> fit = th.fit_policy(trace, "source", "dest", horizon=20, delivery=0.6, seed=1)
    >>> 0.6 <= th.replay(trace, fit.policy, "source", "dest", seed=1).delivery < 0.61
    True
    """
    route, horizon = route_in(trace, source, dest), fitting_span("horizon", horizon, trace)
    goal = Goal(
        delivery=checks.probability("delivery", delivery),
        minimize=checks.choice("minimize", minimize, OBJECTIVES),
        cap=checked_cap(max_copies),
        packets=checks.packets("packets", packets),
        load=checked_load(trace, every, buffer, when_full, loss),
    )
    whole = Playback(trace, route, horizon, None, draw_entropy(seed), load=goal.load).keep_batches()
    if goal.lasting_is_best and goal.cap is None and whole.best_delivery(1) < goal.delivery:
        raise _out_of_reach(whole, goal, whole.best_delivery(1))
    with progress(None, "Fitting", "replay") as advance:
        fits = fit_families(whole, goal, advance)
        if (best := fits[family := goal.chosen(fits)].replay.delivery) < goal.delivery:
            if goal.cap is None or goal.load.places is not None:
                raise _out_of_reach(whole, goal, best)
            most = max(fit.replay.delivery for fit in fits.values())
            raise out_of_reach_under_cap(goal.delivery, goal.cap, best, most)
        _require_enough_messages(whole, goal)
        holdout, holdouts, note = _holdouts(whole, goal, fits, advance)
    return PolicyFit(
        policy=fits[family].policy,
        family=family,
        holdout=holdout,
        note=note,
        _fits=fits,
        _holdouts=holdouts,
        _playback=whole.again,
        _goal=goal,
    )


def _require_enough_messages(whole: Playback, goal: Goal) -> None:
    """Refuse a load so light that a policy could meet the target by luck."""
    needed = max(_FEWEST_MESSAGES, round(1 / (1 - goal.delivery)))
    if goal.load.every and whole.messages < needed:
        raise ValueError(
            f"every={goal.load.every:g} gives only {whole.messages} messages on a trace that lasts "
            f"{whole.trace.end - whole.trace.start:g}, and this fit needs {needed:,}; check the "
            "unit of time, use a longer trace, or leave out every and buffer"
        )


def _holdouts(
    whole: Playback, goal: Goal, fits: dict[str, Fitted], advance: Callable[[], object]
) -> tuple[float, dict[str, float], str]:
    """The second half's delivery under the first half's choice and each family, and a note."""
    trace, horizon = whole.trace, whole.horizon
    middle = (trace.start + trace.end) / 2
    if horizon > (middle - trace.start) * (1 + time_grid.TOLERANCE):
        warn(
            f"holdout is NaN, since half of the trace is shorter than horizon={horizon:g}: "
            "nothing checks this fit on other meetings. Use a longer trace or a shorter horizon"
        )
        return math.nan, dict.fromkeys(fits, math.nan), "the trace is under two horizons long"
    early = fit_families(whole.again(trace=trace.subset(end=middle)).keep_batches(), goal, advance)
    future = whole.again(trace=trace.subset(start=middle)).keep_batches()
    holdouts = {name: future.delivery(fit.policy) for name, fit in early.items()}
    family, doubts = goal.chosen(fits), []
    if fits[family].knob and not early[family].knob:
        doubts.append("the first half needs no relays")
    all_miss = max(holdouts.values()) < goal.delivery
    if all_miss and goal.lasting_is_best and (most := future.best_delivery(1)) < goal.delivery:
        doubts.append(f"no policy passes {most:.4g} on the second half")
    return holdouts[goal.chosen(early)], holdouts, "; ".join(doubts)


def _out_of_reach(whole: Playback, goal: Goal, best: float) -> InfeasibleError:
    """The refusal that names the ``best`` delivery, and what would raise it."""
    remedy = ", or use fewer packets" if goal.packets > 1 else ""
    if goal.load.places is None:
        remedy += _longer_horizon(whole, goal)
    else:
        remedy += "" if goal.cap is None else ", or allow more copies"
        remedy += ", or add places with a larger buffer, or send less with a larger every"
        most = whole.again(load=goal.load._replace(places=None)).best_delivery(1)
        if most < goal.delivery:
            remedy += f". Even with no limit on the places, no policy passes {most:.4g}"
    policy = "a copy on every relay that the source meets"
    return InfeasibleError(
        f"delivery={goal.delivery!r} cannot be reached by the horizon {whole.horizon:g}: with "
        f"{policy if goal.lasting_is_best else 'the best policy that was tried'}, this trace "
        f"delivers {rounded_down(best)}. Ask for less{remedy}"
    )


def _longer_horizon(whole: Playback, goal: Goal) -> str:
    """The end of a refusal: which horizon would reach the target, if the trace shows one."""
    length = whole.trace.end - whole.trace.start

    def plain(horizon: float) -> float:
        return min(float(f"{horizon:.3g}"), length)

    def surplus(horizon: float) -> float:
        return whole.again(horizon=plain(horizon)).best_delivery(goal.packets) - goal.delivery

    bounds = whole.horizon, max(length, whole.horizon)
    horizon, reached = least_knob(surplus, whole.horizon, bounds, enough=ENOUGH, factor=2)
    if reached:
        return f", or allow horizon={plain(horizon):.15g}"
    return ": no horizon reaches it" if goal.lasting_is_best else ""
