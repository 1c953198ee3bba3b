"""`schedule`: a delivery for a message that begins at any time of a cycle."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, InfeasibleError, checks, time_grid
from twohop_control._base.batches import run_batches
from twohop_control.design.finite.design import finite_horizon
from twohop_control.model.delivery import exponent_of
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.schedule import Schedule, checked_starts, slot_edges, slot_network
from twohop_control.protocol.search.cheapest import most_delivery, rounded_down
from twohop_control.protocol.search.leases import leases
from twohop_control.protocol.search.least_knob import least_knob

_MARGIN = 1.02  # of the exponent, since a target at the very limit takes a copy on every relay
_LONGEST = 100  # cycles or horizons, in the search for a horizon that would do


def schedule(
    net: Network,
    horizon: float,
    delivery: ArrayLike,
    *,
    starts: int = 24,
    dt: float | None = None,
    executor: Executor | None = None,
) -> Schedule:
    """Find a policy for each slot of a cycle, so that a message may begin at any time.

    The cycle is cut into equal slots of length S. A message waits for the end of the slot in which
    it begins, and then runs that slot's policy, whose horizon is τ − S. The source may deliver
    directly during all of τ. So all messages of a slot have the same chance to arrive in time.

    Parameters
    ----------
    net : Network
        A piecewise network, whose cells repeat as the cycle, with whole numbers of relays.
    horizon : float
        The deadline τ, counted from the beginning of a message. It may be longer than the cycle.
    delivery : float or array_like
        The true probability of delivery: one number, or one for each slot.
    starts : int
        The number of slots, up to 1440. More slots waste less time, and need more tables.
    dt : float, optional
        With a step, each policy is the ranked law of `finite_horizon`, at the longest step up to
        `dt` that divides τ − S. With none, each is the `leases` of least copy time.
    executor : concurrent.futures.Executor, optional
        Searches the slots, for instance in a process pool. The result is the same with any.

    Returns
    -------
    Schedule

    Raises
    ------
    InfeasibleError
        With the slots that cannot reach their target, their best, and a horizon that would do.

    Examples
    --------
    >>> net = th.Network.piecewise(30, [0, 12, 24], [0.1, 0.4], 0.2)
    >>> th.schedule(net, 20, [0.8, 0.9], starts=2).table.delivery.round(2).tolist()
    [0.8, 0.9]
    """
    horizon = checks.positive("horizon", horizon)
    starts = checked_starts(checks.instance("net", net, Network), horizon, starts)
    targets = np.broadcast_to(checked_targets(delivery, starts), starts).tolist()
    dt, edges = None if dt is None else checks.positive("dt", dt), slot_edges(net, starts)
    problems = [(*slot_network(net, horizon, edges, k), p) for k, p in enumerate(targets)]
    best = [most_delivery(own, span) for own, span, _ in problems]
    if short := [slot for slot in range(starts) if best[slot] < targets[slot]]:
        told = (f"{edges[k]:g} to {edges[k + 1]:g}: {rounded_down(best[k])}" for k in short)
        raise InfeasibleError(
            f"the delivery cannot be reached by the horizon {horizon:g} in {len(short)} of the "
            f"{starts} slots. These are their starting times, each with the most that it can "
            f"reach: {'; '.join(told)}. {_remedy(net, horizon, edges, targets, short)}"
        )
    distinct = list(dict.fromkeys(problems))
    search = partial(_policy, dt=dt)
    found = run_batches(search, distinct, count=len(distinct), executor=executor, label="schedule")
    policies = dict(zip(distinct, found, strict=True))
    return Schedule(network=net, horizon=horizon, policies=tuple(map(policies.get, problems)))


def checked_targets(delivery: ArrayLike, starts: int) -> float | tuple[float, ...]:
    """One probability, or one for each slot."""
    if (given := checks.real_array("delivery", delivery)).shape not in ((), (starts,)):
        problem = f"must be one number, or one for each of the starts={starts} slots"
        raise ValueError(f"delivery {problem}, got shape {given.shape}")
    checks.require_all("delivery", given, (given > 0) & (given < 1), "lie strictly between 0 and 1")
    return tuple(given.tolist()) if given.ndim else float(given)


def _policy(problem: tuple[Network, float, float], dt: float | None) -> BasePolicy:
    net, span, delivery = problem
    if dt is None:
        return leases(net, span, delivery, minimize="copy_time")
    step = span / math.ceil(span / dt * (1 - time_grid.TOLERANCE))
    return finite_horizon(net, span, delivery=delivery, dt=step).feedback()


def _remedy(
    net: Network, horizon: float, edges: Array, targets: list[float], short: list[int]
) -> str:
    """Names a horizon, in three digits, by which the ``short`` slots reach their targets."""

    def surplus(horizon: float, slot: int) -> float:
        most = most_delivery(*slot_network(net, horizon, edges, slot))
        return most + math.expm1(-_MARGIN * exponent_of(targets[slot]))

    longest = _LONGEST * max(horizon, edges[-1])
    for slot in short:
        if surplus(horizon, slot) < 0:
            knob, bounds = partial(surplus, slot=slot), (horizon, longest)
            horizon, reached = least_knob(knob, horizon, bounds, enough=1e-4, factor=1.5)
            if not reached:
                return f"No horizon up to {longest:g} would do; ask for less, or check the rates"
    unit = 10.0 ** (math.floor(math.log10(horizon)) - 2)
    return f"Ask for less in those slots, or use horizon={math.ceil(horizon / unit) * unit:g}"
