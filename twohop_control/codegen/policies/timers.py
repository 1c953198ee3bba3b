"""The tables of timers, with or without an end."""

import math

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.policies.firmware import Firmware, HeaderParts, require_expiry
from twohop_control.codegen.policies.integers import LONGEST_LIFE, factors, shifts, ticks
from twohop_control.model.kernels import g, h

_UNEVEN = 8  # timers know no rates; let cells with lives this much shorter be this much busier
_LONGEST_LIVES = 10  # mean lives; to end every copy by then loses exp(−10) of the copy time


class TimerFirmware(Firmware):
    """The ``chance`` of a hand-over and the expiry ``rate``, as ``[class, cell]``."""

    kind = "Timers"

    def __init__(self, edges: Array, chance: Array, rate: Array) -> None:
        self.edges, self.chance, self.rate, self.horizon = edges, chance, rate, float(edges[-1])
        self.endless, self.used = math.isinf(self.horizon), chance.any(axis=1)
        if self.endless:
            require_expiry(rate[self.used], "give each class an expiry_rate above 0, or a horizon")
        self.life = self._mean_lives(chance[self.used], rate[self.used])

    def _mean_lives(self, chance: Array, rate: Array) -> Array:
        """The mean life of a copy in each class, if the short-lived cells are the busiest."""
        if self.endless:
            return 1 / rate[:, 0]
        spans = np.diff(self.edges)
        lives = h(rate, spans) + g(rate, spans) * _lives_left(rate, spans)
        steady = (chance * lives).sum(axis=1) / (chance @ spans)
        busy = chance * np.where(_UNEVEN * lives < steady[:, None] * spans, _UNEVEN, 1)
        return (busy * lives).sum(axis=1) / (busy @ spans)

    def longest(self) -> float:
        """The horizon, or a lifetime that hardly any copy reaches."""
        if self.endless:
            return _LONGEST_LIVES * float(max(self.life, default=1))
        return self.horizon

    def error(self, tick: float) -> float:
        """Half a tick of each life, and the hand-overs and expiries that move with the edges."""
        errors = tick / 2 / self.life
        if not self.endless:
            chance, rate = self.chance[self.used], self.rate[self.used]
            spans, moved = np.diff(self.edges), shifts(self.edges, tick)
            jumps = np.abs(np.diff(chance, prepend=0, append=0))
            errors += jumps @ np.abs(moved) / (chance @ spans)
            rounded = tick * np.diff(ticks(self.edges, tick))
            change = np.abs(_lives_left(rate, rounded) - _lives_left(rate, spans))
            change = (chance * g(rate, spans) * change).sum(axis=1) / (chance @ spans)
            errors += (change + np.abs(moved).max()) / self.life
        return float(errors.max(initial=0))

    def parts(self, tick: float) -> HeaderParts:
        """With no end, the one cell lasts as long as a copy may live."""
        edges = np.array([0, LONGEST_LIFE]) if self.endless else ticks(self.edges, tick)
        tables = {
            "edges": edges,
            "chance": np.round(self.chance * 2**31).astype(np.int64),
            "expiry_rate": factors(self.rate * tick * 2**24),
        }
        numbers = {"cells": len(edges) - 1, "endless": self.endless}
        return HeaderParts(["timers"], numbers, tables, 1)


def _lives_left(rate: Array, spans: Array) -> Array:
    """The mean life left to a copy that is live at the end of each cell."""
    held, survives, left = g(rate, spans), np.exp(-rate * spans), np.zeros(rate.shape)
    for cell in range(len(spans) - 1, 0, -1):
        left[:, cell - 1] = held[:, cell] + survives[:, cell] * left[:, cell]
    return left
