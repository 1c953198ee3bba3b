"""The linear loop that a source closes by choosing the lifetimes of new copies.

A change of the expiry rate m shows only after one lifetime T = 1/m, and then at once. Each further
copy also fills a relay, which takes no new copy meanwhile. So around the steady state::

    δξ(t) = −(X/m) δm(t − T) − μ ∫ δξ,   with the integral over the last T

At the samples, the delay is ⌈T/dt⌉ steps, and the integral is a weighted sum of samples.
"""

import control as ct
import numpy as np
from scipy.linalg import block_diag

from twohop_control._base import Array, InfeasibleError, sizes
from twohop_control._base.signals import labels
from twohop_control.design.infinite.margins import BEYOND_POLES, class_margins
from twohop_control.model import kernels
from twohop_control.model.network import Network
from twohop_control.protocol.fresh.fewest_copies import holding_expiry_rate
from twohop_control.protocol.fresh.lifetimes import LifetimeFeedback

_POINTS_IN_DECADE = 300  # so that the first 40 turns of a delay's phase are each seen


class LifetimeLoop:
    """The loop of ``policy`` on ``net``, broken at the expiry rates."""

    def __init__(self, net: Network, policy: LifetimeFeedback) -> None:
        copies, dt = policy.setpoint, policy.dt
        self.dt, self.gains, self.source_rate = dt, policy.gains, net.source_rate
        rate = np.where(copies > 0, holding_expiry_rate(net, copies), 1 / dt)
        if not rate.all():
            raise InfeasibleError(
                f"{net.names[rate.argmin()]} has a copy on every relay, so its copies never expire "
                "and its feedback closes no loop; choose a lower setpoint, or pass feedback=False"
            )
        self.life, self.reach = 1 / rate, copies / rate
        self.delay = np.ceil(self.life / dt)
        # ξ jumps T after each sample, and the time since is the weight of the newest sample. That
        # weight is at least the part of a step in which a relay is refilled, or the sum would ring.
        refilled = dt - kernels.g(net.source_rate, dt)
        self.newest = np.clip(self.delay * dt - self.life, refilled, self.life)

    def _states_at(self, frequency: float) -> np.ndarray:
        """The response of the errors in the copies, and of their sums, to a fall of m."""
        whole, rest = np.divmod(self.life - self.newest, self.dt)
        turn = -1j * frequency * self.dt
        summed = self.dt / np.expm1(-turn)
        past = self.newest - summed * np.expm1(turn * whole) + rest * np.exp(turn * (whole + 1))
        copies = self.reach * np.exp(turn * self.delay) / (1 + self.source_rate * past)
        return np.array([copies, summed * copies])

    def margins(self) -> Array:
        """The margins of each class."""
        on_sums = np.hsplit(self.gains, 2)[1].diagonal()
        settling = on_sums * self.reach / (1 + self.source_rate * self.life)
        lowest = np.r_[settling[settling > 0], 1 / self.life, 1 / self.dt].min() / BEYOND_POLES
        band = lowest, np.pi / self.dt
        # Without a sum, the loop is real at the frequency 0 too.
        real_at = band[1:] if on_sums.any() else band
        return class_margins(self._states_at, self.gains, band, real_at, _POINTS_IN_DECADE, np.inf)

    def transfer(self) -> ct.StateSpace:
        """The loop as a system with a state for each step of a lifetime, and one for each sum."""
        remedy = "use a larger dt; margins() needs no state space, and works at this dt too"
        sizes.DELAY_STATES.require("steps in the lifetimes of copies", self.delay.sum(), remedy)
        count = len(self.life)
        A, B, C = (block_diag(*part) for part in zip(*map(self._line, range(count)), strict=True))
        on_errors, on_sums = np.hsplit(self.gains, 2)
        summed = on_sums.any(axis=0) & (self.reach > 0)
        sums = int(summed.sum())
        A = np.block([[A, np.zeros((len(A), sums))], [self.dt * C[summed], np.eye(sums)]])
        B, C = np.pad(B, [(0, sums), (0, 0)]), np.hstack([on_errors @ C, on_sums[:, summed]])
        names = {"inputs": labels(["m"], count), "outputs": labels(["feedback"], count)}
        return ct.ss(A, B, C, 0, self.dt, **names, remove_useless_states=False)

    def _line(self, i: int) -> tuple[Array, Array, Array]:
        """A, B and C of the delay line of one class."""
        steps = int(self.delay[i])
        ends = np.minimum(self.newest[i] + self.dt * np.arange(steps + 1), self.life[i])
        A, lead = np.eye(steps, k=-1), 1 + self.source_rate[i] * ends[0]
        A[0] = -self.source_rate[i] * np.diff(ends) / lead
        return A, np.eye(steps, 1) / lead, self.reach[i] * np.eye(1, steps, steps - 1)
