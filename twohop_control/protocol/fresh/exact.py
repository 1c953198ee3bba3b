"""The exact age under constant timers, in the steady state.

Look back a time a. A relay then held an old copy or was empty. To bring the destination a version
younger than a, the relay must drop any old copy, take a new one, and meet the destination before
that copy expires. Relays are independent, so their chances of not having done so multiply.
"""

import numpy as np

from twohop_control._base import Array, InfeasibleError
from twohop_control.model.network import Network
from twohop_control.protocol.fresh.result import Freshness

# The trapezoid rule over log(age) converges geometrically, so few points give ten digits.
_LOG_STEP, _FIRST_LOG, _POINTS = 0.125, -6.25, 80
_CACHED_VALUES = 2**13


class TimerAges:
    """The distribution of the age, where empty relays fill and copies expire at constant rates."""

    precision = 1e-11  # the least relative change in the mean age that a search can rely on

    def __init__(self, net: Network, fill_rate: Array, expiry_rate: Array) -> None:
        self.net, self.useful = net, (fill_rate > 0) & (expiry_rate > 0) & (net.dest_rate > 0)
        self.full = fill_rate / np.where(fill_rate > 0, fill_rate + expiry_rate, 1)
        f, m, rate = self.rates = np.array([fill_rate, expiry_rate, net.dest_rate])[:, self.useful]
        # The chain of an empty relay and a new copy decays at the rates `slow` and `fast`.
        fast = (f + m + rate + np.sqrt((f - rate) ** 2 + m * (m + 2 * (f + rate)))) / 2
        self.nodes, slow = net.nodes[self.useful], f * rate / fast
        low, middle = np.minimum(slow, m), np.maximum(slow, m)
        self.tail_rate = net.direct_rate + self.nodes @ low
        # No mean age is far below 1 / speed: copies must be made, and must meet the destination.
        met = self.nodes * self.full[self.useful] * rate
        self._speed = net.direct_rate + min(met.sum(), np.sqrt(met @ m))
        # A relay's wait is a sum of exponential times with the rates slow and fast, and m if the
        # relay was full. The chance that it lasts for a, in a form that lets rates be equal, is
        # exp(−low·a) (1 + c1·e1 + c2·(1 + e1)·e2), where e1 and e2 are expm1(−gap·a).
        gap1, gap2 = np.maximum([middle - low, fast - middle], 1e-30 * fast)
        from_full = self.full[self.useful] * slow * fast / (gap1 + gap2)
        c1 = np.where(slow > m, 1, -slow / (gap1 + gap2)) - from_full / gap1
        c2 = -slow / np.where(slow > m, gap2, gap1 + gap2) + from_full / gap2
        self._terms = np.array([self.nodes, low, gap1, gap2, c1, c2])[:, :, None]

    def log_chances(self, ages: Array, part: slice = slice(None)) -> Array:
        """For each useful class and age, the log of the chance that it brought nothing younger."""
        nodes, low, gap1, gap2, c1, c2 = self._terms[:, part]
        e1, e2 = np.expm1(-gap1 * ages), np.expm1(-gap2 * ages)
        return nodes * (np.log1p(c1 * e1 + c2 * (1 + e1) * e2) - low * ages)

    def exceeds(self, ages: Array) -> Array:
        """The chance that the age is above each of the ``ages``."""
        total, size = -self.net.direct_rate * ages, _CACHED_VALUES // (len(ages) + 1) + 1
        for first in range(0, len(self.nodes), size):
            total += self.log_chances(ages, slice(first, first + size)).sum(axis=0)
        return np.exp(np.minimum(total, 0))

    def quadrature(self) -> tuple[Array, Array]:
        """Ages, and each one's share of the mean age, which is the integral of `exceeds`."""
        ages, shares = np.zeros(0), np.zeros(0)
        while (
            not len(ages)
            or shares[-1] * max(1, 1 / (self.tail_rate * ages[-1])) > 1e-13 * shares.sum()
        ):
            y = _FIRST_LOG + _LOG_STEP * (len(ages) + np.arange(_POINTS))
            squeeze = np.exp(-y - 3)  # of the small ages, where the chance is nearly 1
            more = np.exp(y - squeeze) / self._speed
            shares = np.append(shares, _LOG_STEP * (1 + squeeze) * more * self.exceeds(more))
            ages = np.append(ages, more)
        return ages, shares

    def mean(self) -> float:
        """The mean age, which is inf if no new version ever arrives."""
        return float(self.quadrature()[1].sum()) if self.tail_rate else np.inf


def exact_freshness(net: Network, forward_probability: Array, expiry_rate: Array) -> Freshness:
    """The figures of constant timers, which have one value of each kind for each class."""
    ages = TimerAges(net, forward_probability * net.source_rate, expiry_rate)
    if not ages.tail_rate:
        raise InfeasibleError(
            "under this policy the age has no bound, because no new version keeps reaching the "
            "destination. A relay takes a new copy only after it has dropped its old one, so give "
            "an expiry_rate and a forward_probability above 0 to a class that meets both the "
            "source and the destination"
        )
    copies = net.nodes * ages.full
    return Freshness(
        mean_age=ages.mean(),
        copies=copies,
        transmission_rate=float(copies @ expiry_rate),
        _exceeds=ages.exceeds,
        _errors={"mean_age": 0, "copies": 0 * copies, "transmission_rate": 0},
        _method="exact",
    )
