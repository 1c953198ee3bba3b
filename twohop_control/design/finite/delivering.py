"""The search for the LQ law whose feedback delivers with the probability that was asked for."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from twohop_control._base import InfeasibleError, checks, warn
from twohop_control._base.immutable import changed
from twohop_control.design.arguments import METHODS
from twohop_control.design.finite.for_delivery import DeliveringDesign, RankedDesign
from twohop_control.design.finite.problem import Goal, Problem
from twohop_control.design.finite.ranked_law import RankedLaw
from twohop_control.design.finite.solved import solve_law
from twohop_control.model.delivery import direct_exponent, exponent_of
from twohop_control.model.drops import Drops
from twohop_control.model.outlook import Outlook
from twohop_control.protocol.feedback import Feedback
from twohop_control.protocol.search.cheapest import require_reachable, rounded_down
from twohop_control.protocol.search.cheapest_drops import Setting, cheapest_setting, require_found
from twohop_control.protocol.search.least_budget import Found, least_budget

# With so many times the exposure on offer, the law asks for a copy at every meeting.
_MOST_EXPOSURE = 1e4
_FIRST_RUNS = 1024  # few, since a run under feedback lasts nearly to the horizon
_SUSPECT_MEETINGS = 500


def delivering_design(problem: Problem, goal: Goal, method: str) -> DeliveringDesign:
    """The design of ``problem`` with the least exposure E at which its feedback meets the goal."""
    net, horizon = problem.net, problem.horizon
    if not problem.dt:
        raise ValueError(
            f"delivery needs a step dt above 0, such as dt={horizon / 60!r}, because a source runs "
            "its law at samples"
        )
    rates = np.array([problem.cells.source_rate, problem.cells.dest_rate])
    if (meetings := (rates @ problem.cells.spans).max(axis=1).min()) > _SUSPECT_MEETINGS:
        warn(
            f"a relay meets the source and the destination {meetings:,.0f} times or more by "
            "the horizon; check that the rates and the horizon have the same unit of time"
        )
    if goal.packets == 1 or not goal.ranked:  # drops let a relay carry several packets
        require_reachable(net, horizon, goal.delivery, goal.packets)
    exponent = exponent_of(goal.delivery) - direct_exponent(net, horizon, goal.packets)
    most = _MOST_EXPOSURE * Outlook(net, horizon).ample_budget
    if checks.choice("method", method, METHODS) == "auto" and goal.ranked:
        method = "closed_form"

    def design_for(drops: Drops, exposure: float, method: str) -> DeliveringDesign:
        holding = replace(problem, goal=goal._replace(exposure=exposure, drops=drops))
        if goal.ranked:
            return RankedDesign(holding, RankedLaw(holding, method))
        return DeliveringDesign(holding, solve_law(holding, method))

    def search(setting: Setting, **options: Any) -> Found:
        # The gains do not depend on the budget, and the offsets are affine in it.
        fast = "closed_form" if goal.ranked else method
        none, unit = (cast(Feedback, design_for(setting.drops, e, fast).feedback()) for e in (0, 1))

        def policy_for(budget: float) -> Feedback:
            offsets = none.offsets + budget * (unit.offsets - none.offsets)
            return changed(none, offsets=offsets, budget=budget)

        return least_budget(net, policy_for, exponent, most, runs=_FIRST_RUNS, **options)

    if goal.ranked:
        steps = problem.cells.split(problem.sample_times)
        (drops, _), found = cheapest_setting(search, steps, goal.packets)
        require_found(net, goal.delivery, found, drops)
        return design_for(drops, found.budget, method)
    if not (found := search(Setting(goal.drops))).reached:
        raise InfeasibleError(
            f"delivery={goal.delivery!r} cannot be reached with this cost: the law delivers at "
            f"most {rounded_down(found.delivery(net))}. Ask for less, or leave out weights, q and "
            "u_ref"
        )
    return design_for(goal.drops, found.budget, method)
