"""What each kind of policy gives to its header, and the ticks that work for it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from twohop_control._base import Array, checks
from twohop_control.codegen.policies.integers import LAST_TICK, LONGEST_LIFE, Words

TOLERANCE = 0.002  # of delivery, copy time and transmissions, between C and Python


class HeaderParts(NamedTuple):
    """One kind's part of a header. ``ram`` is the size of its message on an 8-bit chip.

    C gets each of the ``numbers``, and the place of each of the ``tables``, as ``p_name(m)``.
    The ``fields`` fill the ``templates``.
    """

    templates: Sequence[str]
    numbers: Mapping[str, int]
    tables: Mapping[str, Words]
    ram: int
    fields: Mapping[str, Any] = MappingProxyType({})


class Firmware(ABC):
    """A policy, which can be turned into integers for a clock with any tick."""

    kind: str
    horizon: float

    @abstractmethod
    def error(self, tick: float) -> float:
        """An estimate of the relative change that whole ticks make to the policy's figures."""

    @abstractmethod
    def parts(self, tick: float) -> HeaderParts:
        """The tables and the templates."""

    def longest(self) -> float:
        """The longest time that the clock must count."""
        return self.horizon

    def sensitivity(self, packets: int) -> float:
        """The relative change of delivery, over the relative change of exposure that causes it."""
        return packets


class Ticks:
    """The ticks that work for all ``firmwares``, on a clock that must also count a ``cycle``."""

    def __init__(self, firmwares: Sequence[Firmware], packets: int, cycle: float) -> None:
        self.tolerances = {one: TOLERANCE / one.sensitivity(packets) for one in firmwares}
        self.longest = max(cycle, *(one.longest() for one in firmwares))
        self.what, last = "the cycle" if cycle else "the horizon", LAST_TICK
        if math.isinf(firmwares[0].horizon):
            self.what, last = "the longest lifetime", LONGEST_LIFE
        self.finest = self.longest / last

    def works(self, tick: float) -> bool:
        """Whether 32 bits count far enough, and C agrees with Python."""
        agrees = (one.error(tick) <= tolerance for one, tolerance in self.tolerances.items())
        return self.finest <= tick <= self.longest and all(agrees)

    def checked(self, tick: Any) -> float:
        """Return the tick, or refuse it and name one that works."""
        if tick is None:
            needs = "is needed for a C header: the length of one tick of the device's clock"
            raise ValueError(f"tick {needs}, in the network's unit of time; {self.remedy()}")
        try:
            tick = checks.positive("tick", tick)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{error}; {self.remedy()}") from None
        if self.works(tick):
            return float(tick)
        problem = f"too coarse: C could differ from Python by more than {TOLERANCE:.1%}"
        if tick < self.finest:
            problem = f"too fine: {self.what}, {self.longest:g}, would overflow a 32-bit clock"
        raise ValueError(f"tick of {tick:g} is {problem}; {self.remedy(tick)}")

    def remedy(self, asked: float = math.inf) -> str:
        """Name the round tick that works and is next to the one ``asked`` for."""
        powers = range(first := math.floor(math.log10(self.finest)), first + 11)
        options = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)]
        if asked >= self.finest:
            options = [tick for tick in reversed(options) if tick < asked]
        for tick in filter(self.works, [*options, float(f"{self.finest * 1.01:.3g}")]):
            return f"tick={tick:g} works"
        return (
            "no tick works, because this policy's shortest and longest times are too far apart "
            "for a 32-bit clock. Lengthen its shortest cells and lifetimes, or shorten its longest"
        )


def require_expiry(rates: Array, remedy: str) -> None:
    """Refuse a policy with no end if one of the ``rates`` at which its copies expire is 0."""
    if not rates.all():
        raise ValueError(
            "this policy has no end and its copies may never expire, but a C header must stamp "
            f"every copy with a tick of a clock that wraps; {remedy}"
        )
