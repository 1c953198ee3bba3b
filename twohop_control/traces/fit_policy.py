"""The cheapest simple policy whose replay on a trace delivers as asked."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twohop_control._base import Immutable, InfeasibleError, checks, time_grid, warn
from twohop_control._base.batches import progress
from twohop_control._base.seeds import Seed, draw_entropy
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy, checked_packets
from twohop_control.protocol.lease_rules import RULES
from twohop_control.protocol.leases import Leases, checked_cap
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.search.cheapest import OBJECTIVES, rounded_down
from twohop_control.protocol.search.leases import ample_budget, out_of_reach_under_cap
from twohop_control.protocol.search.least_knob import least_knob
from twohop_control.traces.fit import fitted
from twohop_control.traces.playback import Playback
from twohop_control.traces.replay import Replay, replayed
from twohop_control.traces.route import Route, route_in
from twohop_control.traces.trace import Trace, fitting_span

_FIGURES = ("delivery", "copy_time", "peak_copies", "transmissions", "mean_delay")
_ENOUGH = 0.01  # of the delivery that relays can add
_NO_TIMER = 1000  # horizons: a timer with such a mean is left out
_PLOTTED_KNOBS = 2.0 ** np.arange(-4, 4)  # times the fitted one


class _Family(NamedTuple):
    """Policies that deliver more as a knob goes from 0, where none is handed over, to ``top``."""

    name: str
    policy: Callable[[float], BasePolicy]
    top: float
    packets: int
    may_fall: bool = False

    def at(self, knob: float) -> BasePolicy:
        return self.policy(knob).coded(self.packets)


class _Fitted(NamedTuple):
    """A family's least knob that reaches the target, or else its best, and that replay."""

    family: _Family
    knob: float
    replay: Replay
    policy: BasePolicy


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
    >>> a, b = np.random.default_rng(0).permuted([range(9)] * 900, axis=1).T[:2]
    >>> trace = th.read_trace(pd.DataFrame({"a": a, "b": b, "time": range(900)}))
    >>> th.fit_policy(trace, "all", "all", 20, 0.6, seed=1)
    <PolicyFit: ..., delivery=0.60..., holdout=0..., copy_time=...>
    """

    policy: BasePolicy
    family: str
    holdout: float
    note: str
    _fits: dict[str, _Fitted]
    _holdouts: dict[str, float]
    _playback: Callable[[], Playback]
    _target: float
    _minimize: str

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
        playback, rows = self._playback(), []
        for family, knob, *_ in self._fits.values():
            knobs = np.minimum((knob or family.top / 100) * _PLOTTED_KNOBS, family.top)
            for result in (replayed(playback, family.at(k)) for k in np.union1d(knobs, knob)):
                rows.append([family.name, result.delivery, getattr(result, self._minimize)])
        return pd.DataFrame(rows, columns=["family", "delivery", self._minimize])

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
        >>> a, b = np.random.default_rng(0).permuted([range(9)] * 900, axis=1).T[:2]
        >>> trace = th.read_trace(pd.DataFrame({"a": a, "b": b, "time": range(900)}))
        >>> ax = th.fit_policy(trace, "all", "all", 20, 0.6, seed=1).plot()
        """
        from twohop_control.plots.tuning import plot_families

        return plot_families(self._curves, self.table[self._minimize], self._target, ax, time_unit)

    def __repr__(self) -> str:
        result = self._fits[self.family].replay
        holdout = "no holdout" if math.isnan(self.holdout) else f"holdout={self.holdout:.4g}"
        holdout += f" ({self.note})" * bool(self.note)
        return (
            f"<PolicyFit: {self.family}, delivery={result.delivery:.4g}, {holdout}, "
            f"{self._minimize}={getattr(result, self._minimize):g}>"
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
    seed: Seed = None,
) -> PolicyFit:
    """Fit policies to a delivery by replaying a trace, with no model of its meetings.

    Three families of policies are fitted: a constant timer, a threshold, and `Leases` at the rates
    that `fit_network` counts. Each family has one number to set, its *knob*. Each knob is turned
    until a `replay` of the trace just meets the target, and the cheapest policy is chosen. With
    several classes, the leases are the cheapest of three: those of the reserve rule with and
    without its reserve, and those of the thrifty rule.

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
    seed : int or numpy.random.Generator, optional
        The seed of the timer's random draws. `replay` with this seed gives the table's figures.

    Returns
    -------
    PolicyFit
        With ``policy``, ``family``, ``policies``, ``table``, ``holdout`` and ``plot``. If the
        source delivers enough by itself, the policies make no copies.

    Raises
    ------
    InfeasibleError
        If a copy that stays on every relay delivers too little, or if the cap is too low. The
        message gives the best delivery and, without a cap, a horizon that is long enough.

    Warns
    -----
    UserWarning
        If half of the trace is shorter than the horizon. ``holdout`` is then NaN.

    Examples
    --------
    >>> a, b = np.random.default_rng(0).permuted([range(9)] * 900, axis=1).T[:2]
    >>> trace = th.read_trace(pd.DataFrame({"a": a, "b": b, "time": range(900)}))
    >>> fit = th.fit_policy(trace, "all", "all", horizon=20, delivery=0.6, seed=1)
    >>> 0.6 <= th.replay(trace, fit.policy, "all", "all", seed=1).delivery < 0.61
    True
    """
    route, horizon = route_in(trace, source, dest), fitting_span("horizon", horizon, trace)
    delivery, cap = checks.probability("delivery", delivery), checked_cap(max_copies)
    checks.choice("minimize", minimize, OBJECTIVES)
    entropy, packets = draw_entropy(seed), checked_packets("packets", packets)
    playback_of = partial(_playback_of, route, entropy)
    whole = playback_of(trace, horizon)
    if delivery > (most := whole.best_delivery(packets)) and cap is None:
        raise InfeasibleError(
            f"delivery={delivery!r} cannot be reached by the horizon {horizon:g}: with a copy on "
            f"every relay that the source meets, this trace delivers {rounded_down(most)}. Ask for "
            f"less{', or use fewer packets' * (packets > 1)}"
            f"{_longer_horizon(partial(playback_of, trace), whole, delivery, packets)}"
        )

    def cost(fit: _Fitted) -> tuple[float, float]:
        return max(delivery - fit.replay.delivery, 0), getattr(fit.replay, minimize)

    def chosen(fits: dict[str, _Fitted]) -> str:
        return "leases" if cap is not None else min(fits, key=lambda name: cost(fits[name]))

    with progress(None, "Fitting", "replay") as advance:
        fits = _fit_families(whole, delivery, cap, packets, cost, advance)
        if (best := fits[family := chosen(fits)].replay.delivery) < delivery:
            raise out_of_reach_under_cap(delivery, cap, best, most)
        middle = (trace.start + trace.end) / 2
        if horizon <= (middle - trace.start) * (1 + time_grid.TOLERANCE):
            past = playback_of(trace.subset(end=middle), horizon)
            early = _fit_families(past, delivery, cap, packets, cost, advance)
            future = playback_of(trace.subset(start=middle), horizon)
            holdouts = {name: future.delivery(fit.policy) for name, fit in early.items()}
            holdout, most = holdouts[chosen(early)], future.best_delivery(packets)
            doubts = {
                "the first half needs no relays": fits[family].knob and not early[family].knob,
                f"no policy passes {most:.4g} on the second half": most < delivery,
            }
            note = "; ".join(doubt for doubt, holds in doubts.items() if holds)
        else:
            holdouts, holdout = dict.fromkeys(fits, math.nan), math.nan
            note = "the trace is under two horizons long"
            warn(
                f"holdout is NaN, since half of the trace is shorter than horizon={horizon:g}: "
                "nothing checks this fit on other meetings. Use a longer trace or a shorter horizon"
            )
    return PolicyFit(
        policy=fits[family].policy,
        family=family,
        holdout=holdout,
        note=note,
        _fits=fits,
        _holdouts=holdouts,
        _playback=partial(playback_of, trace, horizon),
        _target=delivery,
        _minimize=minimize,
    )


def _playback_of(route: Route, entropy: list[int], trace: Trace, horizon: float) -> Playback:
    return Playback(trace, route, horizon, None, entropy).keep_batches()


def _fit_families(
    playback: Playback,
    target: float,
    cap: int | None,
    packets: int,
    cost: Callable[[_Fitted], Any],
    advance: Callable[[], object],
) -> dict[str, _Fitted]:
    """Each family at the least knob that reaches ``target``, or else at its best."""
    net, horizon = fitted(playback.trace, playback.route), playback.horizon

    def delivery(policy: BasePolicy) -> float:
        advance()
        return playback.delivery(policy)

    alone = delivery(Policy([0, horizon], 0, 0).coded(packets))
    gain = playback.best_delivery(packets) - alone

    def fit(family: _Family, start: float, factor: float) -> _Fitted:
        def surplus(knob: float) -> float:
            return (delivery(family.at(knob)) - target) / gain

        knob = 0.0
        if gain and alone < target:
            bounds = 1e-9 * family.top, family.top
            knob, _ = least_knob(
                surplus,
                start or family.top,
                bounds,
                enough=_ENOUGH,
                factor=factor,
                may_fall=family.may_fall,
            )
        policy = family.at(knob)
        return _Fitted(family, knob, replayed(playback, policy), policy)

    def leases(**rule: Any) -> _Family:
        policy = partial(_leases, net, horizon, cap, rule)
        return _Family("leases", policy, ample_budget(policy(0)), packets, bool(cap))

    timers = _Family("timer", partial(_timer, net, horizon), _NO_TIMER * horizon, packets)
    thresholds = _Family("threshold", partial(Policy.threshold, net, horizon), horizon, packets)
    timer, threshold = fit(timers, horizon / 50, 3), fit(thresholds, horizon / 4, 2)
    # Each search starts near the last: equal deliveries take about equal exposures.
    leased = [fit(leases(reserve=0), timer.replay.copy_time * float(net.dest_rate.mean()), 2)]
    # Counted rates overstate what better relays will bring, so counting on them may not pay.
    if len(net.nodes) > 1:
        leased += [fit(leases(rule=rule), leased[0].knob, 1.4) for rule in RULES]
    return {"timer": timer, "threshold": threshold, "leases": min(leased, key=cost)}


def _leases(net: Network, horizon: float, cap: int | None, rule: Any, budget: float) -> Leases:
    return Leases(net, horizon, budget, max_copies=cap, **rule)


def _timer(net: Network, horizon: float, mean: float) -> Policy:
    if not mean:
        return Policy.threshold(net, horizon, 0)
    return Policy.constant(net, horizon, (mean < _NO_TIMER * horizon) / mean)


def _longer_horizon(
    playback_of: Callable[[float], Playback], tried: Playback, delivery: float, packets: int
) -> str:
    """The end of the refusal: which horizon would reach ``delivery``, if the trace shows one."""
    length = tried.trace.end - tried.trace.start

    def plain(horizon: float) -> float:
        return min(float(f"{horizon:.3g}"), length)

    def surplus(horizon: float) -> float:
        return playback_of(plain(horizon)).best_delivery(packets) - delivery

    bounds = tried.horizon, max(length, tried.horizon)
    horizon, reached = least_knob(surplus, tried.horizon, bounds, enough=_ENOUGH, factor=2)
    return f", or allow horizon={plain(horizon):.15g}" if reached else ": no horizon reaches it"
