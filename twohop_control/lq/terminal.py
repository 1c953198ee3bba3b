"""A constraint on the final state, by its multiplier.

With z = (x, 1) and the constraint ``rows`` z(T) = 0, the multiplier η joins the state as a
constant, and −2 ηᵀ ``rows`` z joins the terminal cost. One backward pass then gives the value

    zᵀ P z + 2 ηᵀ H z − ηᵀ Λ η

which is concave in η, and largest at η = Λ⁻¹ H z.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from twohop_control._base import Array
from twohop_control.lq.stage import Stage

# Solves the problem for a terminal weight, with each stage passed through a function.
Solver: TypeAlias = Callable[[Array, Callable[[Stage], Stage]], Any]

_LOST = 1e-24  # of Λ at the start: what is left where the input has no effect, a square of rounding
_SINGULAR = 1e-12  # of the largest eigenvalue, once Λ has a unit diagonal


class TerminalSolution:
    """The cost to go and the law that meet the constraint.

    Λ falls to 0 at the horizon, so a continuous gain has no bound. A ``softness`` bounds it:
    ε = softness · Λ(0) is added to Λ, and pulls η toward its value from x = 0, so that the path
    from there is unchanged. Where Λ is singular, the law meets what can still be met.
    """

    def __init__(self, solve: Solver, value: Array, rows: Array, softness: float = 0) -> None:
        self._count = count = len(rows)
        terminal = np.block([[np.zeros((count, count)), -rows], [-rows.T, value]])
        self._joint = solve(terminal, partial(_with_constants, count))
        start = self._joint.value(np.zeros(1))[0]
        self.sensitivity, H = -start[:count, :count], start[:count, count:]
        eta = self._inverse(self.sensitivity) @ H
        self.multiplier, self._epsilon = eta[:, -1], softness * self.sensitivity
        missed = np.abs(H - self.sensitivity @ eta) > 1e-6 * np.abs(H).max(axis=1, keepdims=True)
        self.unmet = np.flatnonzero(missed.any(axis=1))  # the rows that some state cannot meet

    def _inverse(self, Lambda: Array) -> Array:
        diagonal = Lambda.diagonal(axis1=-2, axis2=-1)
        moved = diagonal > _LOST * self.sensitivity.diagonal()
        scale = moved / np.sqrt(np.where(moved, diagonal, 1))
        scales = scale[..., None] * scale[..., None, :]
        return np.asarray(np.linalg.pinv(Lambda * scales, _SINGULAR, hermitian=True) * scales)

    def _parts(self, times: Array) -> tuple[Array, Array, Array]:
        """P, H, and the matrix that gives η from z."""
        value, count = self._joint.value(times), self._count
        H = value[:, :count, count:].copy()
        H[..., -1] += self._epsilon @ self.multiplier
        eta = self._inverse(self._epsilon - value[:, :count, :count]) @ H
        return value[:, count:, count:], H, eta

    def value(self, times: Array) -> Array:
        """The cost-to-go matrices at the ``times``."""
        P, H, eta = self._parts(times)
        value = P + H.mT @ eta
        value[:, -1, -1] -= self.multiplier @ self._epsilon @ self.multiplier
        return value

    def law(self, times: Array) -> Array:
        """L of u = −L z at the ``times``."""
        law = self._joint.law(times)
        return np.asarray(law[..., self._count :] + law[..., : self._count] @ self._parts(times)[2])

    def path(self, times: Array, initial_state: Array) -> tuple[Array, Array]:
        """The optimal z and u of a continuous problem, along which η is constant."""
        eta = self._parts(np.zeros(1))[2][0] @ initial_state
        z, u = self._joint.path(times, np.append(eta, initial_state))
        return z[:, self._count :], u


def _with_constants(count: int, stage: Stage) -> Stage:
    """The stage with ``count`` constant states before the others."""
    dynamics, one = np.pad(stage.dynamics, (count, 0)), len(stage.dynamics) - 1
    dynamics[:count, :count] = np.eye(count) * stage.dynamics[one, one]  # 1 if sampled, else 0
    return replace(stage, dynamics=dynamics, cost=np.pad(stage.cost, (count, 0)))
