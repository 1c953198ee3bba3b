"""The least budget, or the fewest copies, with which leases deliver."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, cast

import numpy as np

from twohop_control._base import InfeasibleError, checks
from twohop_control._base.immutable import changed
from twohop_control.model.cells import rate_cells
from twohop_control.model.delivery import direct_exponent, exponent_of
from twohop_control.model.network import Network
from twohop_control.model.outlook import Outlook
from twohop_control.protocol.leases import Leases
from twohop_control.protocol.search.cheapest import most_delivery, require_reachable, rounded_down
from twohop_control.protocol.search.cheapest_drops import Setting, cheapest_setting, require_found
from twohop_control.protocol.search.least_budget import Found, least_budget, sampled_exponent
from twohop_control.protocol.search.least_knob import least_count

_ROUNDING = 1e-12
_RANKED_RUNS = 2048
_PATIENCES, _MOST_CUTS = (2.0, 4.0, 16.0), 480
_THRIFTY_MARGIN = 40  # in the budget, for the poorest class and the shortest lease


def leases(
    net: Network,
    horizon: float,
    delivery: float | None,
    *,
    max_copies: int | None = None,
    minimize: str | None = None,
    packets: int = 1,
) -> Leases:
    """Find the `Leases` with the least budget that delivers with a given probability.

    A delivery p needs the exposure E = −ln(1 − p) − direct_rate · horizon. If the source always
    meets enough relays, the budget is E and every message spends it. With one class the copy time
    is then E / λ, which no policy can go below. Otherwise the budget must be larger. It is found
    by simulation, on the same messages at every call, until the standard error of the miss 1 − p
    is 0.5% of the miss, or a trial has 20 million meetings.

    Parameters
    ----------
    net : Network
        The network, with constant or piecewise rates and a whole number of relays in each class.
    horizon : float
        The time by which the message is to be delivered.
    delivery : float or None
        The probability to reach, strictly between 0 and 1. None gives spray and wait: a copy to
        each of the first `max_copies` relays that the source meets, kept to the horizon.
    max_copies : int, optional
        The most copies that a message has, in every realization.
    minimize : {None, "copy_time"}
        ``"copy_time"`` tries the rules of `Leases`, and returns the one with the least copy time.
        That is mostly the ranked rule, with the best drops and patience. The ranked rule counts on
        the good relays coming, and so loses more delivery if `source_rate` is too high. None takes
        the reserve rule. It turns to another rule only if the reserve rule cannot reach the
        target, or reaches it by a jump.
    packets : int
        The number of coded packets that rebuild the message; see `Leases.coded`.

    Returns
    -------
    Leases
        With a ``budget`` of 0 if the network's ``direct_rate`` is enough.

    Raises
    ------
    InfeasibleError
        With the best delivery that there is, if no budget reaches this one.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> policy = th.leases(net, 3600, 0.997)
    >>> result = th.monte_carlo(net, policy, runs=2000, seed=1)
    >>> round(result.delivery, 6), round(result.copy_time), round(result.transmissions)
    (0.997, 36096, 11)
    """
    spray = Leases(checks.instance("net", net, Network), horizon, math.inf, max_copies=max_copies)
    spray = spray.coded(checks.packets("packets", packets))
    if minimize is not None:
        checks.choice("minimize", minimize, ["copy_time"])
    if delivery is None:
        if max_copies is None or minimize:
            raise TypeError("give a delivery, or with delivery=None only the max_copies to spray")
        return spray
    delivery = checks.probability("delivery", delivery)
    horizon, packets = spray.horizon, spray.packets
    goal = exponent_of(delivery) - direct_exponent(net, horizon, packets)
    most, several, found = most_delivery(net, horizon, packets), len(net.nodes) > 1, []
    if max_copies is None and packets == 1:  # drops let a relay carry several packets
        require_reachable(net, horizon, delivery)
    if max_copies is not None or delivery <= most:
        found.append(first := matching_leases(spray, goal))
        if several and (
            max_copies is not None if minimize else first.on_cliff or not first.reached
        ):
            found.append(matching_leases(changed(spray, rule="thrifty"), goal))
    ranks_differ = several or packets > 1 or net.times is not None
    if ranks_differ and (minimize or not any(one.reached for one in found)):
        found.append(_ranked_leases(spray, goal))
    best = min(found, key=Found.rank)
    policy = cast(Leases, best.policy)
    if max_copies is None:
        require_found(net, delivery, best, policy.drops)
    else:
        exact = math.inf if packets > 1 and policy.drops else most
        if not best.reached or delivery > exact:
            reached = min(best.delivery(net), exact)
            raise out_of_reach_under_cap(delivery, max_copies, reached, max(most, reached))
    return changed(policy, target=delivery)


def _ranked_leases(spray: Leases, goal: float) -> Found:
    """The ranked leases of least copy time that reach the relays' exponent ``goal``."""

    def search(setting: Setting, **options: Any) -> Found:
        drops = setting.drops if any(setting.drops) else None
        family = changed(spray, rule="ranked", drops=drops, patience=setting.patience)
        return matching_leases(family, goal, runs=_RANKED_RUNS, **options)

    cells = rate_cells(spray.network, spray.horizon)
    patiences = _PATIENCES if len(spray.names) > 1 or len(cells.spans) > 1 else ()
    if spray.packets > 1:
        cells = cells.split(np.linspace(0, spray.horizon, _MOST_CUTS + 1))
    return cheapest_setting(search, cells, spray.packets, patiences)[1]


def out_of_reach_under_cap(
    delivery: float, cap: int | None, best: float, most: float
) -> InfeasibleError:
    """The refusal that names the ``best`` delivery under the cap; ``most`` is that with none."""
    remedy = (
        ", or allow more copies"
        if delivery <= most
        else f"; with no cap the most by this horizon is {rounded_down(most)}"
    )
    return InfeasibleError(
        f"delivery={delivery!r} cannot be reached with max_copies={cap}: the best budget "
        f"delivers {rounded_down(best)}. Ask for less{remedy}"
    )


def matching_leases(family: Leases, goal: float, **options: Any) -> Found:
    """``family`` with the least budget that reaches the relays' exponent ``goal``, or its best."""
    return least_budget(
        family.network,
        lambda budget: changed(family, budget=budget),
        goal,
        ample_budget(family),
        may_fall=may_fall(family)
        and "dearest" not in options,  # a rough search ignores a slight fall
        **options,
    )


def ample_budget(policy: Leases) -> float:
    """A budget beyond which the policy does nothing more."""
    margin = 0 if policy.rule == "reserve" else _THRIFTY_MARGIN
    return Outlook(policy.network, policy.horizon).ample_budget * max(policy.patience, 1) + margin


def may_fall(policy: Leases) -> bool:
    """Whether a larger budget may deliver less, because poor copies then take the few places."""
    return policy.max_copies is not None and (len(policy.names) > 1 or policy.drops is not None)


def matching_spray(family: Leases, goal: float) -> Leases:
    """Spray and wait with the fewest copies that reach ``goal``, or with one for each relay."""
    relays = int(family.network.nodes.sum())

    def spray(copies: float) -> Leases:
        return changed(family, budget=math.inf, max_copies=int(copies))

    @cache
    def reaches(copies: float) -> bool:
        return sampled_exponent(family.network, spray(copies)) >= goal * (1 - _ROUNDING)

    return spray(0 if goal <= 0 else least_count(reaches, relays) or relays)
