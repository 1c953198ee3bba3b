"""A law with no end, which the source runs by choosing how long each new copy lives."""

import math
from collections.abc import Iterable
from heapq import heappop, heappush

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, Indices, checks
from twohop_control._base.floats import brief
from twohop_control.codegen.policies.lifetimes import LifetimeFirmware
from twohop_control.model import per_class
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.file_format import FileFormat
from twohop_control.protocol.rule import Rule


class LifetimeFeedback(BasePolicy):
    """An infinite design's law as the source runs it. ``design.feedback()`` gives one.

    The source stamps every copy with its time of expiry, so it knows the number ξ of live copies
    in each class. At the times 0, dt, 2 dt, ... it computes for all classes::

        error = ξ − setpoint
        m = offsets + gains @ (error, error_sum)
        error_sum += dt · error,   except in a class where m < least_rate and error < 0

    Until the next sample, every empty relay that the source meets gets a copy with the fixed
    lifetime 1 / max(m, least_rate). A class whose setpoint is 0 gets no copies.

    Attributes
    ----------
    dt : float
        The time between samples.
    setpoint, offsets, least_rate : ndarray
        For each class: the copies to hold, the expiry rate m when there is no error, and one over
        the longest lifetime.
    gains : ndarray
        ``[class, state]``: the gains on the K errors, and then on their K sums.

    Examples
    --------
    >>> design = th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20, dt=0.1)
    >>> design.feedback()
    <LifetimeFeedback: setpoint=[47], dt=0.1>
    """

    dt: float
    setpoint: Array
    offsets: Array
    gains: Array
    least_rate: Array
    _compared = ("dt", "setpoint", "offsets", "gains", "least_rate", "names")
    _file_format = FileFormat("lifetimes", _compared[:5], ("names",), has_network=False)

    def __init__(
        self,
        dt: float,
        setpoint: ArrayLike,
        offsets: ArrayLike,
        gains: ArrayLike,
        least_rate: ArrayLike,
        *,
        names: Iterable[str] | None = None,
    ) -> None:
        names = per_class.names(names)
        count = len(names) if names else max(checks.real_array("setpoint", setpoint).size, 1)
        gains = checks.real_array("gains", gains)
        if gains.shape != (shape := (count, 2 * count)):
            raise ValueError(f"gains must have the shape {shape}, got the shape {gains.shape}")
        for name, value in {"setpoint": setpoint, "least_rate": least_rate}.items():
            self._set(**{name: per_class.rates(name, per_class.values(name, value, count))})
        self._set(offsets=per_class.values("offsets", offsets, count), gains=gains)
        self._set(dt=checks.positive("dt", dt), horizon=math.inf, _given_names=names)

    @property
    def _classes(self) -> int:
        return len(self.setpoint)

    def _rule(self, messages: int) -> Rule:
        return _LifetimeRule(self, messages)

    def _firmware(self) -> LifetimeFirmware:
        return LifetimeFirmware(self)

    def __repr__(self) -> str:
        return f"<LifetimeFeedback: setpoint={brief(self.setpoint)}, dt={self.dt:g}>"


class _ClassLoop:
    """The loop of one class, in plain numbers. A sample is taken only when a meeting needs it.

    Steps are whole numbers held as floats, which Python compares with other floats far faster.
    """

    def __init__(self, policy: LifetimeFeedback, row: int) -> None:
        self.dt, self.setpoint = policy.dt, float(policy.setpoint[row])
        self.offset, self.least_rate = float(policy.offsets[row]), float(policy.least_rate[row])
        self.gain, self.sum_gain = policy.gains[row].reshape(2, -1)[:, row].tolist()
        self.step, self.error_sum, self.lifetime = 0.0, 0.0, math.inf  # `step` is the next sample
        self.ends = [math.inf]  # a heap of expiries, in steps; this inf is not a copy
        self.bias = -1 - self.setpoint  # the error is this plus the length of the heap

    def sample_until(self, last: float) -> None:
        """Take the samples up to ``last``. Those between two expiries are taken at once."""
        step, ends, least = self.step, self.ends, self.least_rate
        while True:
            while ends[0] <= step:
                heappop(ends)
            error = self.bias + len(ends)
            rate = self.offset + self.gain * error + self.sum_gain * self.error_sum
            if step >= last:
                break
            samples = (last if ends[0] > last else -(-ends[0] // 1.0)) - step
            step += samples
            if error < 0.0:  # the sum stops once the rate is below the least
                change = self.sum_gain * self.dt * error
                if rate < least:
                    continue
                if rate + change * samples < least:
                    samples = min((least - rate) // change + 1.0, samples)
            self.error_sum += samples * self.dt * error
        if error >= 0.0 or rate >= least:
            self.error_sum += self.dt * error
        self.step, rate = last + 1.0, rate if rate > least else least
        self.lifetime = 1.0 / rate if rate > 0.0 else math.inf


class _Source:
    """The loops of all classes, for one file."""

    def __init__(self, policy: LifetimeFeedback, coupling: Array | None) -> None:
        self.policy, self.coupling = policy, coupling
        self.loops = [_ClassLoop(policy, row) for row in range(len(policy.setpoint))]

    def offer(self, t: float, row: int) -> float:
        """When the copy for an empty relay expires, or −inf if the relay gets none."""
        loop = self.loops[row]
        if loop.setpoint == 0.0:
            return -math.inf
        if (position := t / loop.dt) >= loop.step:
            last = loop.step if position < loop.step + 1.0 else position // 1.0  # `//` is slow
            (loop if self.coupling is None else self).sample_until(last)
        heappush(loop.ends, (end := t + loop.lifetime) / loop.dt)
        return end

    def sample_until(self, last: float) -> None:
        """Take the samples of all classes together, since each adds to the others' offsets."""
        loops, step = self.loops, self.loops[0].step
        on_sums = np.hsplit(self.policy.gains, 2)[1].any(axis=0)
        while step <= last:
            sums = [loop.error_sum for loop in loops]
            errors = [loop.bias + sum(end > step for end in loop.ends) for loop in loops]
            state = np.array(errors + sums)
            offsets = self.policy.offsets + self.coupling @ state
            for loop, offset in zip(loops, offsets.tolist(), strict=True):
                loop.offset, loop.step = offset, step
                loop.sample_until(step)
            step = max(step + 1, math.nextafter(step, math.inf))
            if not (on_sums & np.not_equal(sums, [loop.error_sum for loop in loops])).any():
                # Every sample is like this one until a copy expires.
                step = max(step, float(math.ceil(min(last + 1, *(loop.ends[0] for loop in loops)))))
        for loop in loops:
            loop.step = last + 1


class _LifetimeRule(Rule):
    """A file is one long message, so this rule is made fast for one meeting at a time."""

    random, counts_live = False, False

    def __init__(self, policy: LifetimeFeedback, messages: int) -> None:
        count = len(policy.setpoint)
        super().__init__(messages, count)
        coupling = policy.gains * (1 - np.tile(np.eye(count), 2))
        couples = coupling if coupling.any() else None
        self.one_by_one = [_Source(policy, couples).offer for _ in range(messages)]
        self.time_constant = _time_constant(policy)

    def decide(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        meetings = zip(message.tolist(), t.tolist(), row.tolist(), strict=True)
        ends = np.array([self.one_by_one[one](now, own) for one, now, own in meetings])
        given = (ends >= 0).nonzero()[0]
        return given, ends[given]


def _time_constant(policy: LifetimeFeedback) -> float:
    """Roughly how slowly the copies settle: a step, a lifetime, or the time of integral action."""
    used = (policy.setpoint > 0) & (policy.offsets > 0)
    on_error, on_sum = (gains.diagonal() * policy.setpoint for gains in np.hsplit(policy.gains, 2))
    integral = (policy.offsets + on_error)[on_sum > 0] / on_sum[on_sum > 0]
    return float(max([policy.dt, *(1 / policy.offsets[used]), *integral]))
