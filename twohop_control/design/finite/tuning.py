"""The delay weight that reaches a given delivery bound."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from twohop_control._base import IllPosedError, InfeasibleError, checks, warn
from twohop_control.design.finite.closed_form import ClosedFormLaw
from twohop_control.design.finite.problem import Problem
from twohop_control.design.finite.riccati import RiccatiLaw
from twohop_control.design.finite.solved import solve_law
from twohop_control.model import delivery
from twohop_control.model.network import Network
from twohop_control.model.weights import Weights

_CORRECTIONS = 3
_WORST_MISS = 1e-3
_HOLD = "hold the bound, by finite_horizon(delivery_bound=...) or by held_bound in a scenario"


def tune_weights(
    net: Network,
    horizon: float,
    weights: Weights,
    delivery_bound: float,
    *,
    u_ref: ArrayLike = 0,
    q: ArrayLike = 0,
    dt: float = 0,
    discrete_cost: str = "scaled",
) -> Weights:
    """Find the weight `delay` at which the paper's law reaches a given delivery bound D(τ).

    Pass the result to `finite_horizon` with the same network, horizon and options. Keep every
    digit, because at realistic scales the useful values of `delay` differ in the tenth digit.
    Use this function to study the paper's law. To meet a target, use ``finite_horizon(delivery=)``.

    The plan has the exposure x₀ / (1 − c1 Λ), where c1 is `delay`, x₀ is the exposure with c1 = 0,
    and Λ is the exposure that a unit of reward buys. The function solves that formula for c1.

    Parameters
    ----------
    net, horizon
        As in `finite_horizon`.
    weights : Weights
        The weights `effort`, `memory` and `energy`. The `delay` in them is ignored.
    delivery_bound : float
        The D(τ) to reach, between 0 and 1. The design's timers deliver less than D(τ).
    u_ref, q, dt, discrete_cost
        As in `finite_horizon`.

    Returns
    -------
    Weights
        The given weights, with the new `delay`.

    Raises
    ------
    InfeasibleError
        If no `delay` reaches the bound. The message gives the range that can be reached.

    Examples
    --------
    >>> net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
    >>> th.tune_weights(net, 3600, th.Weights(memory=0.5), 0.999, u_ref=-0.004)
    Weights(delay=6896551.72..., effort=1.0, memory=0.5, energy=0.0)
    """
    if checks.instance("weights", weights, Weights).delay:
        weights = replace(weights, delay=0)
    problem = Problem(net, horizon, weights, u_ref, q, dt, discrete_cost)
    bound = checks.probability("delivery_bound", delivery_bound)
    target = delivery.exposure_needed(net, bound, problem.horizon)
    unrewarded = solve_law(problem)
    start, Lambda = unrewarded.exposure, unrewarded.sensitivity
    if not (Lambda > 0 and 0 < start <= target):
        raise _out_of_range(problem, bound, start, Lambda)

    def exposure_with(delay: float) -> float:
        if isinstance(unrewarded, ClosedFormLaw):
            return unrewarded.exposure_with(delay)
        trial = replace(problem, weights=replace(weights, delay=delay))
        return RiccatiLaw(trial, checked=False).exposure

    # 1/exposure is linear in the delay, so a correction removes what rounding in Λ has cost.
    delay = (1 - start / target) / Lambda
    tried: dict[float, float] = {}
    while len(tried) < _CORRECTIONS and delay not in tried:
        try:
            reached = exposure_with(delay)
        except IllPosedError:
            break
        tried[delay] = abs(reached / target - 1)
        delay = max(delay + start / Lambda * (1 / reached - 1 / target), 0.0)
    miss, delay = min(((miss, delay) for delay, miss in tried.items()), default=(1.0, 0.0))
    remedy = f"lower memory and energy, raise effort, or {_HOLD}"
    if miss > 0.5:
        raise InfeasibleError(
            f"delivery_bound={bound!r} needs a delay closer to the largest usable one than "
            f"floating point can tell apart; {remedy}"
        )
    if miss > _WORST_MISS:
        warn(f"rounding the delay misses the exposure −ln(1 − D) by {miss:.0e} of itself; {remedy}")
    return replace(weights, delay=delay)


def _out_of_range(problem: Problem, bound: float, start: float, Lambda: float) -> InfeasibleError:
    least = float(delivery.delivery_bound(problem.net, start, problem.horizon))
    if Lambda <= 0:
        reason = f"no relay meets the destination, so D(τ) is {least:.6g}; raise dest_rate"
    elif start > 0:
        reason = (
            f"delay=0 already gives {least:.10g}, and the range from there up to 1 can be reached; "
            "ask for more, raise memory or energy, or make u_ref more negative"
        )
    else:
        reason = (
            f"only the range up to {least:.6g} can be reached, since with delay=0 the design "
            "holds no copies or negative ones, and a reward only magnifies that; raise u_ref "
            f"above −source_rate·nodes, or {_HOLD}"
        )
    return InfeasibleError(f"delivery_bound={bound!r} cannot be reached by any delay: {reason}")
