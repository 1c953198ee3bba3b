"""The finite-horizon law in closed form, for q = 0 and constant rates. It costs O(K).

With s the time to go and g, h and W as in `model.kernels`::

    y = X̂ + g X + h (μN + ū)            the final X̂ if u stayed at ū
    V = W / c2,  a = 1 / (1 + d V)       d = c3 + c4 λ²
    δ = 1 − c1 Σ λ² V a                  the cost has a minimum while δ > 0
    S = diag(d a) − (c1/δ) (λa)(λa)ᵀ
    u = ū − (g / c2) S y                 and the cost to go is yᵀ S y

A held input puts its mean of g over the step in the place of g, in V too.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from twohop_control._base import Array
from twohop_control._base.time_grid import step_index
from twohop_control.design.finite.held_path import HeldPath
from twohop_control.design.finite.problem import Problem, no_minimum
from twohop_control.design.paths import Path, SmoothPath
from twohop_control.model import kernels
from twohop_control.model.weights import free_leverage, terminal_terms


class _ToGo(NamedTuple):
    """What the law needs at one time: u = ū − lever · S (X̂ + g X + coast)."""

    g: Array
    coast: Array
    lever: Array
    a: Array
    leverage: float
    margin: float


class ClosedFormLaw:
    """The optimal law of a problem that has the closed form."""

    def __init__(self, problem: Problem) -> None:
        self._problem, net, delay = problem, problem.net, problem.weights.delay
        self._price, self._rate = terminal_terms(problem.weights, net)
        self._inflow = net.source_rate * net.nodes + problem.u_ref
        self._effort = problem.weights.effort * (
            problem.sample_weight / problem.dt if problem.dt else 1
        )
        free = free_leverage(self._price, self._rate)
        self._free_margin = 1 - delay * free if math.isfinite(free) else None
        self._free_share = self._rate**2 / np.where(self._price > 0, self._price, 1)
        if dt := problem.dt:
            self._step_g, self._step_h = kernels.g(self._rate, dt), kernels.h(self._rate, dt)
            # Holding the input loses the variance of g within each step.
            variance = kernels.W(self._rate, dt) - self._step_h**2 / dt
            self._lost_reach = variance / kernels.g(2 * self._rate, dt)
        self._start = start = self._to_go(0.0)
        self.leverage, self.margin = start.leverage, start.margin
        if self.margin <= 0:
            raise no_minimum(delay, self.leverage)
        self.cost = float(start.coast @ self._times_S(start, start.coast))
        self.exposure = float((self._rate * start.a) @ start.coast) / self.margin

    def _to_go(self, t: float) -> _ToGo:
        rate, dt, delay = self._rate, self._problem.dt, self._problem.weights.delay
        left = self._problem.horizon - t
        if dt:
            left = (self._problem.steps - int(step_index(t, dt))) * dt
        g, reach = kernels.g(rate, left), kernels.W(rate, left)
        if dt:
            reach = reach - self._lost_reach * kernels.g(2 * rate, left)
        reach = reach / self._effort
        a = 1 / (1 + self._price * reach)
        leverage = float(rate**2 @ (reach * a))
        margin = 1 - delay * leverage
        # At real scales that difference cancels to 1e-10, with rounding noise that stalls an ODE
        # solver. This form cancels once for all times, and is better while its terms are small.
        if self._free_margin is not None and (rest := delay * float(self._free_share @ a)) < 1:
            margin = self._free_margin + rest
        lever = self._held_lever(left) if dt else g / self._effort
        return _ToGo(g, kernels.h(rate, left) * self._inflow, lever, a, leverage, margin)

    def _held_lever(self, left: Array | float) -> Array:
        """The mean of g over the step, divided by c2; 0 when no step is left."""
        dt = self._problem.dt
        after = kernels.g(self._rate, np.maximum(left - dt, 0))
        return (self._step_h + self._step_g * after) * (left > 0) / (dt * self._effort)

    def _times_S(self, to_go: _ToGo, y: Array) -> Array:
        """S y, for one y or for each row of a matrix."""
        pull = self._rate * to_go.a
        reward = self._problem.weights.delay / to_go.margin * (y @ pull)
        return self._price * to_go.a * y - np.multiply.outer(reward, pull)

    def _costate(self, to_go: _ToGo, state: Array) -> Array:
        copies, copy_time = state.reshape(2, -1)
        return self._times_S(to_go, copy_time + to_go.g * copies + to_go.coast)

    def control(self, t: float, state: Array) -> Array:
        """The optimal u."""
        to_go = self._to_go(t) if t else self._start
        return self._problem.u_ref - to_go.lever * self._costate(to_go, state)

    def affine(self, t: float) -> tuple[Array, Array]:
        """The K×2K gain, and the offset."""
        to_go = self._to_go(t)
        on_copy_time = to_go.lever[:, None] * self._times_S(to_go, np.eye(len(self._rate)))
        offset = self._problem.u_ref - to_go.lever * self._times_S(to_go, to_go.coast)
        return np.hstack([on_copy_time * to_go.g, on_copy_time]) + 0.0, offset  # no −0

    def path(self, initial_state: Array) -> Path:
        """The optimal path, along which S y is constant."""
        problem, costate = self._problem, self._costate(self._start, initial_state)
        if problem.dt:
            left = np.arange(problem.steps, -1, -1)[:, None] * problem.dt
            _ = problem.segments  # refuses a path too large to hold
            return HeldPath(
                problem, (problem.u_ref - self._held_lever(left) * costate).T, initial_state
            )
        return SmoothPath(problem.cells.edges, partial(self._signals, initial_state, costate))

    def _signals(self, initial_state: Array, costate: Array, times: Array) -> tuple[Array, Array]:
        rate, push = self._rate[:, None], costate[:, None] / self._effort
        copies, copy_time = initial_state.reshape(2, -1, 1)
        left = self._problem.horizon - times
        lever, fading = kernels.g(rate, left) * push, np.exp(-rate * left) * push
        x, held = kernels.advance(copies, self._inflow[:, None] - lever, rate, times)
        x -= fading * kernels.g(rate, times) ** 2 / 2
        held += copy_time - fading * kernels.W(rate, times)
        return np.vstack([x, held]), self._problem.u_ref[:, None] - lever
