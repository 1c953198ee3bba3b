"""The fewest copies at which constant timers, or fixed lifetimes, reach a mean age."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit

from twohop_control._base import Array, InfeasibleError
from twohop_control.model.network import Network
from twohop_control.protocol.fresh.exact import TimerAges
from twohop_control.protocol.fresh.fixed_lifetimes import FixedLifetimeAges

_LEAST_SHARE, _DIFFERENCE = 1e-12, 1e-5
_SUSPECT_SHORTFALL = 20  # the least age over the age that was asked for


def holding_expiry_rate(net: Network, copies: Array) -> Array:
    """The rate m = μ (N − X) / X that holds the ``copies`` X; 0 for a class that has none."""
    return net.source_rate * np.maximum(net.nodes / np.where(copies > 0, copies, np.inf) - 1, 0)


def fewest_copies(net: Network, mean_age: float, *, fixed_lifetimes: bool) -> Array:
    """The mean copies of each class, with the least total, if the source always forwards."""
    if mean_age * net.direct_rate >= 1:
        return np.zeros(len(net.nodes))
    kind = FixedLifetimeAges if fixed_lifetimes else TimerAges
    useful = net.source_rate * net.dest_rate > 0
    freshest = _freshest_copies(kind, net, useful) if useful.any() else 0 * net.nodes
    if (least := _ages(kind, net, freshest).mean()) > mean_age:
        reason = _why_out_of_reach(mean_age, least, fixed_lifetimes)
        raise InfeasibleError(f"mean_age of {mean_age:g} cannot be reached: {reason}")

    def scaled_to_target(copies: Array) -> Array:
        def excess(factor: float) -> float:
            return 1 - mean_age / _ages(kind, net, factor * copies).mean()

        return copies * brentq(excess, 0, 1, xtol=1e-300, rtol=1e-13) if excess(1) < 0 else copies

    start = scaled_to_target(freshest)
    total, most = start.sum(), net.nodes * useful * (1 - 1e-9)
    # The search runs on shares of the total, and on an age whose slope in the total is 1.
    slope = max(-_log_age(kind, net, start)[1] @ start, 1e-3)
    constraint = {
        "type": "ineq",
        "fun": lambda x: (
            np.log(mean_age / _ages(kind, net, x * total, _LEAST_SHARE).mean()) / slope
        ),
        "jac": lambda x: -_log_age(kind, net, x * total)[1] * total / slope,
    }
    found = minimize(
        np.sum,
        start / total,
        jac=np.ones_like,
        bounds=[(0, one) for one in most / total],
        constraints=constraint,
        method="SLSQP",
        options={"ftol": kind.precision, "maxiter": 100 + 5 * len(start)},
    ).x
    ample = np.where(found > 1e-7, found, 0) * total * (1 + kind.precision**0.5)
    copies = scaled_to_target(np.minimum(ample, most))
    reached = _ages(kind, net, copies).mean() <= mean_age * (1 + 1e-9)
    return copies if reached and copies.sum() < total else start


def _why_out_of_reach(mean_age: float, least: float, fixed_lifetimes: bool) -> str:
    if least == np.inf:
        return "no class meets both the source and the destination"
    unit = 10 ** (np.floor(np.log10(least)) - 3)
    reason = f"the least mean age on this network is {np.ceil(least / unit) * unit:g}. "
    if least > _SUSPECT_SHORTFALL * mean_age:
        return reason + "Check that the rates and mean_age have the same unit of time"
    if fixed_lifetimes:
        return reason + "Ask for that age or more"
    return reason + "No timers do better, but the .feedback() of a design with a dt can be fresher"


def _freshest_copies(kind: type[TimerAges], net: Network, useful: np.ndarray) -> Array:
    """The copies with the least mean age. The search is on the log odds that a relay is full."""

    def log_age(odds: Array) -> tuple[float, Array]:
        value, slopes = _log_age(kind, net, copies := net.nodes * useful * expit(odds))
        return value, slopes * copies * expit(-odds)

    lifetime = (net.nodes * net.source_rate @ net.dest_rate) ** -0.5
    start = np.log(np.where(useful, net.source_rate * lifetime, 1))
    options = {"ftol": kind.precision / 1000, "gtol": 1e-9}
    found = minimize(log_age, start, jac=True, bounds=[(-25, 20)] * len(start), options=options)
    return net.nodes * useful * expit(found.x)


def _ages(kind: type[TimerAges], net: Network, copies: Array, least_share: float = 0) -> TimerAges:
    copies = np.maximum(copies, least_share * net.nodes)
    return kind(net, net.source_rate * (copies > 0), holding_expiry_rate(net, copies))


def _log_age(kind: type[TimerAges], net: Network, copies: Array) -> tuple[float, Array]:
    """The log of the mean age, and its slope in the copies of each class."""
    copies = np.maximum(copies, _LEAST_SHARE * net.nodes)
    ages, shares = (middle := _ages(kind, net, copies)).quadrature()
    step = _DIFFERENCE * copies * (1 - copies / net.nodes)
    above, below = (_ages(kind, net, copies + side * step).log_chances(ages) for side in (1, -1))
    slopes = np.zeros(len(copies))
    slopes[middle.useful] = (above - below) @ shares / shares.sum()
    return float(np.log(shares.sum())), slopes / (2 * step)
