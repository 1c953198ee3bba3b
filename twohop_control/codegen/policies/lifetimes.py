"""The tables of a feedback law with no end, which chooses the lifetimes of copies."""

import math
from typing import Any

import numpy as np

from twohop_control.codegen.policies.firmware import Firmware, HeaderParts, require_expiry
from twohop_control.codegen.policies.integers import factors


class LifetimeFirmware(Firmware):
    """The expiry rates are ``offsets + gains @ (errors, sums)``, and at least ``least_rate``."""

    kind, horizon = "A feedback law on lifetimes", math.inf

    def __init__(self, policy: Any) -> None:
        self.dt, self.setpoint, self.offsets = policy.dt, policy.setpoint, policy.offsets
        self.gains, self.used = policy.gains, policy.setpoint > 0
        require_expiry(policy.least_rate[self.used], "choose a setpoint below the number of relays")
        self.least_rate = np.where(self.used, policy.least_rate, 1 / self.dt)

    def longest(self) -> float:
        """The longest lifetime, or the step if that is longer."""
        return max(1.000001 / float(self.least_rate.min()), self.dt)  # a factor has 24 bits

    def error(self, tick: float) -> float:
        """Half a tick at each end of a usual lifetime. Integral action evens out the rounding."""
        ends = np.where(np.hsplit(self.gains, 2)[1].diagonal(), 0.5, 1)
        errors = ends * tick * np.maximum(self.offsets, self.least_rate)
        return float(errors[self.used].max(initial=0)) if tick <= self.dt else math.inf

    def parts(self, tick: float) -> HeaderParts:
        """The limit on live copies leaves room for the first overshoot, and for chance."""
        count, total = len(self.setpoint), float(self.setpoint.sum())
        limit = math.ceil(2 * total + 4 * math.sqrt(total) + 4)
        size = np.min_scalar_type(math.ceil(self.longest() / self.dt + 3) * count).itemsize
        units = np.r_[np.repeat([1, self.dt], count) / 2**24, 1]
        law = np.column_stack([self.gains, self.offsets]) * units / self.least_rate[:, None]
        numbers = {"step": round(self.dt / tick * 2**24), "integrates": law[:, count:-1].any()}
        tables = {
            "setpoint": factors(self.setpoint * 2**24),
            "longest": factors(2**20 / self.least_rate / tick),
            "law": factors(law * 2**20),
        }
        fields = {"live_limit": limit, "counter": f"uint{8 * size}_t"}
        return HeaderParts(["lifetimes"], numbers, tables, 12 + 16 * count + size * limit, fields)
