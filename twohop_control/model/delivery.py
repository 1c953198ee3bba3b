"""The paper's bound on delivery, eq. (4): D(t) = 1 − exp(−exposure − direct_rate · t)."""

import math

import numpy as np

from twohop_control._base import Array
from twohop_control.model.network import Network


# Negative copies can take the exponent past overflow; D is then −inf, which is its value.
@np.errstate(over="ignore")
def delivery_bound(net: Network, exposure: Array | float, times: Array | float) -> Array:
    """D at the ``times``, from the exposure ∫ λX summed over the classes."""
    return -np.expm1(-net.direct_rate * times - exposure)


def exposure_needed(net: Network, bound: float, horizon: float) -> float:
    """The total exposure at which D(horizon) equals ``bound``."""
    return -math.log1p(-bound) - net.direct_rate * horizon
