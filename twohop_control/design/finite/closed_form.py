"""The finite-horizon law in closed form, for q = 0 and constant rates. It costs O(K).

It solves the paper's eq. (9). With s the time to go, f = μN + ū, and g, h and W as in
`model.kernels`::

    y = X̂ + g X + h f                    the final X̂ if u stayed at ū
    V = W / c2,  a = 1 / (1 + d V)       d = c3 + c4 λ²
    δ = 1 − c1 Λ,  Λ = Σ λ² V a          the cost has a minimum while δ > 0
    S = diag(d a) − (c1/δ) (λa)(λa)ᵀ
    u = ū − (g / c2) S y                 and the cost to go is yᵀ S y

A held input puts its mean of g over the step in the place of g, in V too.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from twohop_control._base import Array, time_grid
from twohop_control.design.finite.held_path import HeldPath
from twohop_control.design.finite.problem import Problem, no_minimum
from twohop_control.design.paths import Path, SmoothPath
from twohop_control.model import kernels
from twohop_control.model.motion import Motion
from twohop_control.model.sensitivity import free_sensitivity, sensitivity
from twohop_control.model.weights import terminal_terms


class _ToGo(NamedTuple):
    """The terms of the law at one time: u = ū − g_over_c2 · S y, with y = X̂ + g X + hf."""

    g: Array
    hf: Array
    g_over_c2: Array
    a: Array
    sensitivity: float
    delta: float


class ClosedFormLaw:
    """The optimal law of a problem that has the closed form."""

    def __init__(self, problem: Problem) -> None:
        self._problem, net, c1 = problem, problem.net, problem.weights.delay
        self._d, self._rate = terminal_terms(problem.weights, net)
        self._f = net.source_rate * net.nodes + problem.u_ref
        self._c2 = problem.weights.effort * (
            problem.sample_weight / problem.dt if problem.dt else 1
        )
        free = free_sensitivity(self._d, self._rate)
        self._free_delta = 1 - c1 * free if math.isfinite(free) else None
        self._free_share = self._rate**2 / np.where(self._d > 0, self._d, 1)
        if dt := problem.dt:
            self._step = Motion(self._rate, dt)
            # Holding the input loses the variance of g within each step.
            variance = kernels.W(self._rate, dt) - self._step.h**2 / dt
            self._lost_W = variance / kernels.g(2 * self._rate, dt)
        self._start = start = self._to_go(0.0)
        self.sensitivity, self.delta = start.sensitivity, start.delta
        if self.delta <= 0:
            raise no_minimum(c1, self.sensitivity)
        self.cost = float(start.hf @ self._times_S(start, start.hf))
        self.exposure = float((self._rate * start.a) @ start.hf) / self.delta

    def _to_go(self, t: float) -> _ToGo:
        rate, dt, weights = self._rate, self._problem.dt, self._problem.weights
        s = (
            (self._problem.steps - int(time_grid.step_index(t, dt))) * dt
            if dt
            else self._problem.horizon - t
        )
        g, W = kernels.g(rate, s), kernels.W(rate, s)
        V = (W - self._lost_W * kernels.g(2 * rate, s) if dt else W) / self._c2
        a, Lambda = sensitivity(weights.memory, weights.energy, V, rate**2 * V)
        delta = 1 - weights.delay * Lambda
        # At real scales that difference cancels to 1e-10, with rounding noise that stalls an ODE
        # solver. This form cancels once for all times, and is better while its terms are small.
        if self._free_delta is not None and (rest := weights.delay * self._free_share @ a) < 1:
            delta = self._free_delta + float(rest)
        g_over_c2 = self._held_g_over_c2(s) if dt else g / self._c2
        return _ToGo(g, kernels.h(rate, s) * self._f, g_over_c2, a, Lambda, delta)

    def _held_g_over_c2(self, s: Array | float) -> Array:
        """The mean of g over the step, divided by c2; 0 when no step is left."""
        dt = self._problem.dt
        after = kernels.g(self._rate, np.maximum(s - dt, 0))
        return self._step.copy_time(after, 1.0) * (s > 0) / (dt * self._c2)

    def _times_S(self, to_go: _ToGo, y: Array) -> Array:
        """S y, for one y or for each row of a matrix."""
        rate_a = self._rate * to_go.a
        reward = self._problem.weights.delay / to_go.delta * (y @ rate_a)
        return self._d * to_go.a * y - np.multiply.outer(reward, rate_a)

    def _costate(self, to_go: _ToGo, state: Array) -> Array:
        layout = self._problem.layout
        return self._times_S(to_go, state[layout.xhat] + to_go.g * state[layout.x] + to_go.hf)

    def control(self, t: float, state: Array) -> Array:
        """The optimal u."""
        to_go = self._to_go(t) if t else self._start
        return self._problem.u_ref - to_go.g_over_c2 * self._costate(to_go, state)

    def affine(self, t: float) -> tuple[Array, Array]:
        """The K×2K gain, and the offset."""
        to_go = self._to_go(t)
        on_xhat = to_go.g_over_c2[:, None] * self._times_S(to_go, np.eye(len(self._rate)))
        offset = self._problem.u_ref - to_go.g_over_c2 * self._times_S(to_go, to_go.hf)
        return np.hstack([on_xhat * to_go.g, on_xhat]) + 0.0, offset  # no −0

    def path(self, initial_state: Array) -> Path:
        """The optimal path, along which S y is constant."""
        problem, costate = self._problem, self._costate(self._start, initial_state)
        if problem.dt:
            _ = problem.segments  # refuses a path too large to hold
            s = np.arange(problem.steps, -1, -1)[:, None] * problem.dt
            controls = problem.u_ref - self._held_g_over_c2(s) * costate
            return HeldPath(problem, controls.T, initial_state)
        signals = partial(self._signals, initial_state[:, None], costate[:, None] / self._c2)
        return SmoothPath(problem.cells.edges, problem.layout, signals)

    def _signals(self, start: Array, push: Array, times: Array) -> tuple[Array, Array]:
        rate, layout, s = self._rate[:, None], self._problem.layout, self._problem.horizon - times
        w, fading, motion = (
            -kernels.g(rate, s) * push,
            np.exp(-rate * s) * push,
            Motion(rate, times),
        )
        states = motion.state(layout, start, self._f[:, None] + w)
        states[layout.x] -= fading * motion.g**2 / 2
        states[layout.xhat] -= fading * kernels.W(rate, times)
        return states, self._problem.u_ref[:, None] + w
