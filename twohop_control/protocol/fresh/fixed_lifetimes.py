"""The age in the steady state, if all copies of a class have the same lifetime T.

As under timers, the relays are independent. Look back a time a. A relay is then empty with the
chance 1 − φ, where φ = μT / (1 + μT), or drops its old copy at a uniform time up to T. Its chance
e(s) of being empty a time s later, without having delivered a version younger than a, follows::

    e' = −μ e + μ e(s − T) exp(−λT) + (φ / T while s < T)

The Laplace transform of that delay equation is inverted by Euler summation: J. Abate and W. Whitt,
"A unified framework for numerically inverting Laplace transforms", 2006.
"""

import numpy as np
from scipy.special import bdtrc

from twohop_control._base import Array
from twohop_control.protocol.fresh.exact import TimerAges

_ORDER = 10
_TERMS = np.arange(2 * _ORDER + 1)
_POINTS = _ORDER * np.log(10) / 3 + 1j * np.pi * _TERMS
_TAPER = np.r_[0.5, np.ones(_ORDER), bdtrc(np.arange(_ORDER), _ORDER, 0.5)]
_WEIGHTS = 10 ** (_ORDER / 3) * (-1.0) ** _TERMS * _TAPER
_NEGLIGIBLE = 1e-5  # a chance that the inversion can hardly tell from 0


class FixedLifetimeAges(TimerAges):
    """The distribution of the age, where each copy lives for exactly 1 / ``expiry_rate``."""

    precision = 3e-5

    def log_chances(self, ages: Array, part: slice = slice(None)) -> Array:
        """For each useful class and age, the log of the chance that it brought nothing younger."""
        fill, expiry, meet = self.rates[:, part, None, None]
        s, life = _POINTS / ages[:, None], 1 / expiry
        decay = np.expm1(-s * life)
        reached = -np.expm1(-meet * life) - np.exp(-meet * life) * decay
        empty = (1 - fill * decay / s) / ((1 + fill * life) * (s + fill * reached))
        delivered = (fill * meet * empty * reached / ((s + meet) * _POINTS)).real @ _WEIGHTS
        return self.nodes[part, None] * np.log1p(-np.minimum(delivered, 1 - _NEGLIGIBLE**3))

    def exceeds(self, ages: Array) -> Array:
        """The chance that the age is above each of the ``ages``."""
        return np.maximum(super().exceeds(ages) - _NEGLIGIBLE, 0)
