"""The least budget of exposure at which a policy delivers, found by simulation."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from twohop_control._base.batches import progress
from twohop_control._base.seeds import draw_entropy
from twohop_control.model.delivery import (
    ALMOST_SURE,
    exposure_needed,
    poisson_slope,
    total_delivery,
)
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.sampled.meeting_runs import MeetingRuns
from twohop_control.protocol.sampled.rare_runs import Tilts, Trial, trial
from twohop_control.protocol.search.least_knob import least_knob

# Every trial sees the same meetings, so that the search is not noisy and can be repeated.
SEED = 0
_FIRST_RUNS, _MOST_RUNS = 4096, 2**18
_MOST_MEETINGS = 2e7  # in one trial, so that a search takes seconds
_ERROR = 0.005  # the standard error to reach, as a share of the miss
_PRECISION = 1e-3  # by which the miss may be smaller than was asked, likewise
# A rare delivery would take millions of runs, so its error may be this share of it, up to the next.
_ERROR_OF_RARE, _LEAST_ERROR = 0.05, 1e-4
_ROUGH_RUNS, _ROUGH_PRECISION = 1024, 0.02  # the second is a share of the exponent
_ROUNDING = 1e-12
# A budget is on a cliff if so small a cut raises the miss by so much more than its own share.
_CUT, _CLIFF = 1e-3, 0.02


class Found(NamedTuple):
    """A budget with its policy and its figures: the least that is enough, or else the best."""

    budget: float
    policy: BasePolicy
    trial: Trial
    reached: bool
    on_cliff: bool = False

    def delivery(self, net: Network) -> float:
        """What the policy delivers on ``net``, by its trial."""
        return total_delivery(net, self.trial.exponent, self.policy.horizon, self.policy.packets)

    def rank(self, margin: float = 1) -> tuple[bool, bool, float]:
        """Sorts the cheapest that reaches the goal first, and else the one that comes nearest."""
        if self.reached:
            return False, self.on_cliff, margin * self.trial.copy_time
        return True, False, -self.trial.exponent / margin


class _TooDearError(Exception):
    """Ends a rough search, with what it has found."""


def least_budget(
    net: Network,
    family: Callable[[float], BasePolicy],
    goal: float,
    most: float,
    *,
    may_fall: bool = False,
    runs: int = _FIRST_RUNS,
    guess: float | None = None,
    dearest: float | None = None,
) -> Found:
    """The member of ``family`` with the least budget, up to ``most``, that reaches a ``goal``.

    The goal is the relays' exponent. The search itself uses few ``runs``. If those leave the miss
    uncertain, a trial with many more measures their error, and the search allows for that error.
    A budget on a cliff is moved clear of the cliff.

    The search starts from a ``guess``, if there is one. With ``dearest`` the search is a rough one.
    It gives up at that copy time, and scales the copy time that it finds to the goal.
    """
    silent = family(0.0)
    if goal <= 0:
        return Found(0.0, silent, Trial(0, 0, 0, 0), True)
    horizon, packets = silent.horizon, silent.packets
    tilts, entropy = Tilts(net, horizon, packets, goal), draw_entropy(SEED)
    start, steepness = goal, 1.0
    if packets > 1:
        delivery = min(total_delivery(net, goal, horizon, packets), ALMOST_SURE)
        start = max(exposure_needed(net, delivery, horizon, packets), 1e-3 * goal)
        steepness = max(poisson_slope(delivery, packets) / (1 - delivery) / goal, 1)
    # No budget under the start reaches the goal, but one may be the best that there is.
    bounds, scale = (start / 100 if may_fall else start, max(start, most)), min(goal, 1)
    enough, error = _PRECISION * scale / goal / steepness, _ERROR * min(2 * goal, 1)
    error = max(error, min(_ERROR_OF_RARE * goal, _LEAST_ERROR))
    if dearest is not None:
        runs, enough = _ROUGH_RUNS, _ROUGH_PRECISION
    tried: dict[float, Trial] = {}
    correction = 0.0

    with progress(None, "Searching", "batch") as advance:

        def at(budget: float) -> Trial:
            if budget not in tried:
                tried[budget] = trial(net, family(budget), tilts, runs, entropy, advance)
            return tried[budget]._replace(exponent=tried[budget].exponent + correction)

        def surplus(budget: float) -> float:
            share = at(budget).exponent / goal - 1 + _ROUNDING
            if share < 0 and dearest is not None and at(budget).copy_time > dearest:
                raise _TooDearError(Found(budget, family(budget), at(budget), False))
            return share / steepness

        def search(start: float, factor: float = 1.5) -> tuple[float, bool]:
            # The exponent is often nearly proportional to the budget, and then one step is enough.
            if not may_fall and not 0 <= (first := surplus(start)) <= enough:
                start = float(np.clip(start * (1 + enough / 2) / max(1 + first, 0.5), *bounds))
            return least_knob(
                surplus, start, bounds, enough=enough, factor=factor, may_fall=may_fall
            )

        try:
            budget, reached = search(guess if guess and not may_fall else start)
        except _TooDearError as stop:
            return cast(Found, stop.args[0])
        if dearest is not None:
            rough = at(budget)
            cost = rough.copy_time * goal / max(rough.exponent, goal)
            reached = reached or rough.exponent >= goal - rough.error
            return Found(budget, family(budget), rough._replace(copy_time=cost), reached)
        drawn = MeetingRuns.of(net, silent, entropy)
        meetings = drawn.meetings[~drawn.crowded].sum() + at(budget).transmissions
        affordable = np.clip(_MOST_MEETINGS / max(meetings, 1), 4 * _FIRST_RUNS, _MOST_RUNS)
        many = int(min(runs * math.ceil((at(budget).error / error) ** 2), affordable))
        # A smaller trial comes first, so that the last correction is small.
        for size in [size for size in (many // 8, many) if size > runs]:
            precise = trial(net, family(budget), tilts, size, entropy, advance)
            correction += precise.exponent - at(budget).exponent
            budget, reached = search(budget, 1.5 if may_fall or not reached else 1.05)
        # At a cliff the search ends between two close trials, which lie far apart in the miss.
        below = [at(one).exponent for one in tried if 0 < budget - one < _CUT * budget]
        drop = at(budget).exponent - min(below, default=math.inf)
        if on_cliff := bool(drop > _CLIFF * scale + 2 * _CUT * steepness * goal):
            budget *= 1 + _CUT
        # The best budget counts as enough if it falls short by no more than the noise.
        reached = reached or at(budget).exponent >= goal - 2 * min(at(budget).error, error)
        return Found(float(budget), family(float(budget)), at(budget), bool(reached), on_cliff)


def peak_budget(
    net: Network, family: Callable[[float], BasePolicy], start: float, factor: float
) -> float:
    """The budget past which delivery falls, within a ``factor`` of ``start``; inf if none does."""
    first, entropy = family(start), draw_entropy(SEED)
    tilts = Tilts(net, first.horizon, first.packets, -math.inf)

    @cache
    def exponent(budget: float) -> float:
        return trial(net, family(budget), tilts, _FIRST_RUNS // 4, entropy).exponent

    budgets = np.geomspace(start / factor, start * factor, 25)
    best = max(budgets.tolist(), key=exponent)
    if exponent(budgets[-1]) >= exponent(best) * (1 - _CLIFF):
        return math.inf
    return max(np.geomspace(best / 1.4, best * 1.4, 15).tolist(), key=exponent)


def sampled_exponent(net: Network, policy: BasePolicy) -> float:
    """The relays' exponent under any policy, from the same seeded runs at every call."""
    exponent = 0.0
    for runs in (_FIRST_RUNS // 8, 4 * _FIRST_RUNS):  # the first trial says which tilts matter
        tilts = Tilts(net, policy.horizon, policy.packets, exponent)
        exponent = trial(net, policy, tilts, runs, draw_entropy(SEED)).exponent
    return exponent
