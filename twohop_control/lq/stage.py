"""An affine-quadratic problem at one time, written as a purely quadratic one.

The state is z = (x, 1) and the input is w = u − u_ref. The drift and the references then sit
in the last column of the matrices, and one Riccati equation carries the affine terms too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twohop_control._base import Array, IllPosedError


@dataclass(frozen=True, eq=False)
class Stage:
    """``dynamics @ (z, w)`` is z', or the next z; ``cost`` is the quadratic form on (z, w)."""

    dynamics: Array
    cost: Array
    u_ref: Array

    @cached_property
    def _decoupling(self) -> tuple[Array, Array]:
        """R⁻¹Bᵀ and R⁻¹Nᵀ."""
        size = len(self.dynamics)
        sides = np.hstack([self.dynamics[:, size:].T, self.cost[size:, :size]])
        solved = np.linalg.solve(self.cost[size:, size:], sides)
        return solved[:, :size], solved[:, size:]

    def riccati_terms(self) -> tuple[Array, Array, Array]:
        """A, G and Q of −P' = AᵀP + PA − PGP + Q, with the cross term folded in."""
        size = len(self.dynamics)
        B, (steer, cross) = self.dynamics[:, size:], self._decoupling
        Q = self.cost[:size, :size] - self.cost[:size, size:] @ cross
        return self.dynamics[:, :size] - B @ cross, B @ steer, Q

    def continuous_law(self, value: Array) -> Array:
        """L of u = −L z, from the cost-to-go matrix (or a stack of them)."""
        steer, cross = self._decoupling
        law = steer @ value + cross
        law[..., -1] -= self.u_ref
        return law


def make_stage(
    A: Array,
    B: Array,
    Q: Array,
    R: Array,
    N: Array,
    drift: Array,
    x_ref: Array,
    u_ref: Array,
    *,
    sampled: bool,
) -> Stage:
    """The stage of x' = Ax + Bu + drift (or x⁺) with the cost x̃ᵀQx̃ + ũᵀRũ + 2x̃ᵀNũ."""
    n, m = B.shape
    dynamics = np.zeros((n + 1, n + 1 + m))
    dynamics[:n, :n], dynamics[:n, n], dynamics[:n, n + 1 :] = A, drift + B @ u_ref, B
    dynamics[n, n] = sampled
    cost = np.empty((n + 1 + m, n + 1 + m))
    cost[: n + 1, : n + 1], cost[n + 1 :, n + 1 :] = _tracking_weight(Q, x_ref), R
    cost[:n, n + 1 :], cost[n, n + 1 :] = N, -x_ref @ N
    cost[n + 1 :, : n + 1] = cost[: n + 1, n + 1 :].T
    return Stage(dynamics, cost, u_ref)


def _tracking_weight(Q: Array, x_ref: Array) -> Array:
    """(x − x_ref)ᵀ Q (x − x_ref) as a quadratic form on (x, 1)."""
    weight = np.empty((len(Q) + 1, len(Q) + 1))
    pull = Q @ x_ref
    weight[:-1, :-1], weight[-1, -1] = Q, x_ref @ pull
    weight[:-1, -1] = weight[-1, :-1] = -pull
    return weight


def escape_error(time: float) -> IllPosedError:
    """The error for a Riccati solution that does not exist before ``time``."""
    return IllPosedError(
        f"the cost has no minimum: the Riccati solution escapes to minus infinity at "
        f"t = {time:.6g}. Shorten the horizon, raise R, or make Q and Qf less negative"
    )


def require_finite(values: Array) -> None:
    """Refuse a solution that has overflowed."""
    if not np.isfinite(values).all():
        raise IllPosedError(
            "the cost overflows, as when it weighs an unstable mode that the input cannot reach; "
            "shorten the horizon, or scale the weights down"
        )
