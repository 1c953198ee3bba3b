"""Policies with one knob, turned until they just deliver as well as asked.

The goal is always the relays' exponent, −ln P(no relay delivers).
"""

from collections.abc import Callable

import numpy as np

from twohop_control._base import Array
from twohop_control.model.cells import rate_cells
from twohop_control.model.network import Network
from twohop_control.protocol.exact.evaluation import relay_exponent
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.search.least_knob import least_knob

_ROUNDING = 1e-13


def just_reaching(
    net: Network, goal: float, family: Callable[[float], Policy], packets: int = 1
) -> Policy:
    """The member of ``family`` that reaches ``goal`` with nothing to spare.

    The family delivers more as its knob goes from near 0 to 3, where it has no timers and
    always forwards.
    """

    def coded(knob: float) -> Policy:
        return family(knob).coded(packets)

    def surplus(knob: float) -> float:
        return relay_exponent(net, coded(knob)) / goal - 1

    if goal <= 0:
        return Policy.threshold(net, family(3).horizon, 0).coded(packets)
    if surplus(3) <= _ROUNDING:
        return coded(3)
    return coded(least_knob(surplus, 1, (1e-150, 3), enough=_ROUNDING, factor=4)[0])


def stretch(shares: Array, knob: float) -> Array:
    """``shares`` times the knob, up to 1. From knob 2 to 3 even those at 0 rise to 1."""
    return np.minimum(shares * knob + max(knob - 2, 0), 1)


def matching_timer(net: Network, horizon: float, goal: float, packets: int = 1) -> Policy:
    """The shortest constant timer, the same for all classes, that reaches ``goal``."""
    pace = rate_cells(net, horizon).source_rate.max() + 1 / horizon
    return just_reaching(
        net, goal, lambda knob: Policy.constant(net, horizon, pace * (3 - knob) / knob), packets
    )


def matching_threshold(
    net: Network, horizon: float, goal: float, shares: Array | float = 1 / 3, packets: int = 1
) -> Policy:
    """The earliest stop times, in proportion to ``shares``, that reach ``goal``."""

    def family(knob: float) -> Policy:
        return Policy.threshold(net, horizon, horizon * stretch(np.asarray(shares), knob))

    return just_reaching(net, goal, family, packets)
