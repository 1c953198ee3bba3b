"""Families of policies with one knob each, and the least knob at which a replay meets a target."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.leases import Leases
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.search.leases import ample_budget
from twohop_control.protocol.search.least_knob import least_knob
from twohop_control.traces.fit import fitted, matched, plain_playback
from twohop_control.traces.load import Load
from twohop_control.traces.playback import Playback
from twohop_control.traces.replay import Replay, replayed

ENOUGH = 0.01  # of the delivery that relays can add
_NO_TIMER = 1000  # horizons: a timer with such a mean is left out
# In horizons. Overlapping meetings would let a life shrink past what a clock can time.
_SHORTEST = 1e-4


class Fitted(NamedTuple):
    """A family's least knob that reaches the target, or else its best, and that replay.

    ``policy_at`` gives the family's policy for a knob from 0, which makes no copies, to ``top``.
    """

    policy_at: Callable[[float], BasePolicy]
    top: float
    knob: float
    policy: BasePolicy
    replay: Replay


class Goal(NamedTuple):
    """What a fit is asked for."""

    delivery: float
    minimize: str
    cap: int | None
    packets: int
    load: Load

    @property
    def lasting_is_best(self) -> bool:
        """Whether a copy never stands in another's way, so that dropping it cannot help."""
        return self.packets == 1 and self.load.places is None

    def cost(self, fit: Fitted) -> tuple[float, float]:
        """The shortfall in delivery, and then the figure to minimize."""
        return max(self.delivery - fit.replay.delivery, 0), getattr(fit.replay, self.minimize)

    def chosen(self, fits: dict[str, Fitted]) -> str:
        """The name of the best family. Only leases keep a cap."""
        if self.cap is not None:
            return "leases"
        return min(fits, key=lambda name: self.cost(fits[name]))


def fit_families(
    playback: Playback, goal: Goal, advance: Callable[[], object]
) -> dict[str, Fitted]:
    """Fit a timer, a threshold and leases. ``advance`` is called at each replay."""
    trace, route, horizon = playback.trace, playback.route, playback.horizon
    net, shortest = fitted(trace, route), _SHORTEST * horizon
    alone = playback.delivery(Policy([0, horizon], 0, 0).coded(goal.packets))
    gain = max(playback.best_delivery(goal.packets), goal.delivery) - alone

    def fit(
        policy_at: Callable[[float], BasePolicy],
        start: float,
        bounds: tuple[float, float],
        factor: float,
        capped: bool = False,
    ) -> Fitted:
        made = cache(policy_at)  # the playback knows its last policy by identity

        def surplus(knob: float) -> float:
            advance()
            return (playback.delivery(made(knob)) - goal.delivery) / gain

        knob = 0.0
        if alone < goal.delivery:
            knob, _ = least_knob(
                surplus,
                start or bounds[1],
                bounds,
                enough=ENOUGH,
                factor=factor,
                may_fall=capped or not goal.lasting_is_best,
                rough=not goal.lasting_is_best,
            )
        return Fitted(policy_at, bounds[1], knob, made(knob), replayed(playback, made(knob), net))

    def fit_leases(rates: Network, start: float, **options: Any) -> Fitted:
        policy_at = partial(_leases, rates, horizon, goal, options)
        least = shortest * float(rates.dest_rate.max()) or 1  # if no relay delivers, any will do
        bounds = least, max(ample_budget(policy_at(0)), least)
        return fit(policy_at, start, bounds, 2, capped=bool(goal.cap))

    lives = shortest, _NO_TIMER * horizon
    timer = fit(partial(_timer, net, horizon, goal), horizon / 50, lives, 3)
    threshold = fit(partial(_threshold, net, horizon, goal), horizon / 4, (shortest, horizon), 2)
    # Each search starts near the last: equal deliveries take about equal exposures.
    leased = [fit_leases(net, timer.replay.copy_time * float(net.dest_rate.mean()))]
    if len(net.nodes) > 1:  # with one class, other rules and rates only rescale the budget
        loaded = goal.load.every or goal.load.loss or goal.load.places is not None
        for rates in net, matched(plain_playback(trace, route, horizon) if loaded else playback):
            scale = rates.dest_rate.sum() / net.dest_rate.sum() if net.dest_rate.any() else 1
            leased.append(fit_leases(rates, leased[0].knob * scale, rule="thrifty"))
    for options in _last_resorts(net, horizon, goal):
        if max(one.replay.delivery for one in leased) < goal.delivery:
            leased.append(fit_leases(net, leased[0].knob, rule="ranked", **options))
    return {"timer": timer, "threshold": threshold, "leases": min(leased, key=goal.cost)}


def _last_resorts(net: Network, horizon: float, goal: Goal) -> Iterator[dict[str, Any]]:
    """Settings of ranked leases that can deliver more than lasting copies on the first relays."""
    patience = 2 if goal.cap else 1  # to keep the few places for the best class
    if goal.cap and len(net.nodes) > 1:
        yield {"patience": patience}
    if goal.packets > 1:  # a relay that drops its copy can carry another packet
        for blocks in math.ceil(goal.packets / net.nodes.sum()) * np.array([2, 6]):
            drops = [np.linspace(0, horizon, blocks + 1)[1:-1]] * len(net.nodes)
            yield {"patience": patience, "drops": drops}


def _timer(net: Network, horizon: float, goal: Goal, mean: float) -> Policy:
    if not mean:
        return _threshold(net, horizon, goal, 0)
    expiry_rate = 1 / mean if mean < _NO_TIMER * horizon else 0
    return Policy.constant(net, horizon, expiry_rate).coded(goal.packets)


def _threshold(net: Network, horizon: float, goal: Goal, stop: float) -> Policy:
    return Policy.threshold(net, horizon, stop).coded(goal.packets)


def _leases(net: Network, horizon: float, goal: Goal, options: Any, budget: float) -> Leases:
    return Leases(net, horizon, budget, max_copies=goal.cap, **options).coded(goal.packets)
