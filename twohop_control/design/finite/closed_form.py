"""The finite-horizon law in closed form, for q = 0 and constant rates. It costs O(K).

It solves the paper's eq. (9). With s the time to go, f = μN + ū, and g, h and W as in
`model.kernels`::

    y = X̂ + g X + h f                   the final X̂ if u stayed at ū
    V = W / c2,  a = 1 / (1 + d V)      d = c3 + c4 λ²
    Λ = Σ λ² V a,  x = Σ λ a y          the final exposure is x + Λ η
    u = ū − (g / c2) ν                  ν = a (d y − λ η), constant along the optimal path

The multiplier η is all that tells the two laws apart::

    η = c1 x / δ,  δ = 1 − c1 Λ         the paper's reward; it has a minimum while δ > 0
    η = (E − x) / Λ                     the held bound, which ends at the exposure E

A held input puts its mean of g over the step in the place of g, in V too.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from twohop_control._base import Array, time_grid
from twohop_control.design.finite.free_path import FreePath
from twohop_control.design.finite.held_path import HeldPath
from twohop_control.design.finite.problem import SOFTNESS, Problem, no_minimum
from twohop_control.design.paths import Motion, Path
from twohop_control.model import kernels
from twohop_control.model.weights import free_shares, sensitivity, terminal_terms


class _ToGo(NamedTuple):
    """The terms of the law at one time, with η = eta_at_0 + eta_per_x · x."""

    g: Array
    hf: Array
    g_over_c2: Array
    a: Array
    eta_at_0: float
    eta_per_x: float


@lru_cache(maxsize=1)
def _at_horizon(rates: bytes, horizon: float) -> tuple[Array, Array]:
    """Return W and h, which a design shares with its tuning, and often with the next design."""
    return kernels.W(np.frombuffer(rates), horizon), kernels.h(np.frombuffer(rates), horizon)


class ClosedFormLaw:
    """The optimal law of a problem that has the closed form."""

    method = "closed_form"

    def __init__(self, problem: Problem) -> None:
        self._problem, net, c1 = problem, problem.net, problem.weights.delay
        self._d, self._rate = terminal_terms(problem.weights, net)
        self._f = net.source_rate * net.nodes + problem.u_ref
        self._c2 = problem.weights.effort * (
            problem.sample_weight / problem.dt if problem.dt else 1
        )
        self._free_shares = free_shares(self._d, self._rate)
        self._free = float(self._free_shares.sum())
        if dt := problem.dt:
            self._step = Motion(self._rate, dt)
            # Holding the input loses the variance of g within each step.
            variance = kernels.W(self._rate, dt) - self._step.h**2 / dt
            self._lost_W = variance / kernels.g(2 * self._rate, dt)
        W, h = _at_horizon(self._rate.tobytes(), problem.horizon)
        a, Lambda = self._gramian_terms(problem.horizon, W)
        self.sensitivity, self.delta = Lambda, self._delta(c1, a, Lambda)
        if self.delta <= 0:
            raise no_minimum(c1, Lambda)
        y, E = h * self._f, problem.target
        self._x, self._target = float(self._rate * a @ y), E
        self.multiplier = eta = c1 / self.delta * self._x if E is None else (E - self._x) / Lambda
        self.exposure = self._x + Lambda * eta
        self._epsilon = 0 if dt else SOFTNESS * Lambda
        self._a, self._y_at_0 = a, y

    @cached_property
    def _start(self) -> _ToGo:
        return self._terms(self._problem.horizon, self._a, self.sensitivity, self._y_at_0)

    @property
    def cost(self) -> float:
        """The least cost from an empty network. Tuning does not need it."""
        y = self._y_at_0
        return float(y @ self._costate(self._start, y)) + self.multiplier * (self._target or 0)

    def exposure_with(self, delay: float) -> float:
        """The exposure that the paper's law would have with this c1."""
        if (delta := self._delta(delay, self._a, self.sensitivity)) <= 0:
            raise no_minimum(delay, self.sensitivity)
        return self._x / delta

    def _gramian_terms(self, s: float, W: Array) -> tuple[Array, float]:
        rate, weights = self._rate, self._problem.weights
        V = (W - self._lost_W * kernels.g(2 * rate, s) if self._problem.dt else W) / self._c2
        return sensitivity(weights.memory, weights.energy, V, rate * rate * V)

    def _delta(self, c1: float, a: Array, Lambda: float) -> float:
        # At real scales 1 − c1 Λ cancels to 1e-10, with rounding noise that stalls an ODE solver.
        # The second form cancels once for all times, and is better while its terms are small.
        if c1 and c1 * (self._free - Lambda) < 1:
            return 1 - c1 * self._free + c1 * float(self._free_shares @ a)
        return 1 - c1 * Lambda

    def _terms(self, s: float, a: Array, Lambda: float, hf: Array) -> _ToGo:
        g, soft, c1 = kernels.g(self._rate, s), Lambda + self._epsilon, self._problem.weights.delay
        if self._target is None:
            eta = 0.0, c1 / self._delta(c1, a, Lambda)
        elif soft:
            eta = (self._target + self._epsilon * self.multiplier) / soft, -1 / soft
        else:
            eta = 0.0, 0.0  # no step is left
        g_over_c2 = self._held_g_over_c2(s) if self._problem.dt else g / self._c2
        return _ToGo(g, hf, g_over_c2, a, *eta)

    def _to_go(self, t: float) -> _ToGo:
        if not t:
            return self._start
        problem, dt = self._problem, self._problem.dt
        s = (problem.steps - int(time_grid.step_index(t, dt))) * dt if dt else problem.horizon - t
        a, Lambda = self._gramian_terms(s, kernels.W(self._rate, s))
        return self._terms(s, a, Lambda, kernels.h(self._rate, s) * self._f)

    def _held_g_over_c2(self, s: Array | float) -> Array:
        """The mean of g over the step, divided by c2; 0 when no step is left."""
        dt = self._problem.dt
        after = kernels.g(self._rate, np.maximum(s - dt, 0))
        return self._step.copy_time(after, 1.0) * (s > 0) / (dt * self._c2)

    def _costate(self, to_go: _ToGo, y: Array) -> Array:
        eta = to_go.eta_at_0 + to_go.eta_per_x * float(self._rate * to_go.a @ y)
        return to_go.a * (self._d * y - self._rate * eta)

    def _y(self, to_go: _ToGo, state: Array) -> Array:
        layout = self._problem.layout
        return state[layout.xhat] + to_go.g * state[layout.x] + to_go.hf

    def control(self, t: float, state: Array) -> Array:
        """The optimal u."""
        to_go = self._to_go(t)
        return self._problem.u_ref - to_go.g_over_c2 * self._costate(to_go, self._y(to_go, state))

    def affine(self, t: float) -> tuple[Array, Array]:
        """The K×2K gain, and the offset."""
        to_go = self._to_go(t)
        rate_a = self._rate * to_go.a
        S = np.diag(self._d * to_go.a) - to_go.eta_per_x * np.outer(rate_a, rate_a)  # ∂ν/∂y
        on_xhat = to_go.g_over_c2[:, None] * S
        offset = self._problem.u_ref - to_go.g_over_c2 * self._costate(to_go, to_go.hf)
        return np.hstack([on_xhat * to_go.g, on_xhat]) + 0.0, offset  # no −0

    def path(self, initial_state: Array) -> Path:
        """The optimal path."""
        problem = self._problem
        costate = self._costate(self._start, self._y(self._start, initial_state))
        if problem.dt:
            _ = problem.segments  # refuses a path too large to hold
            s = np.arange(problem.steps, -1, -1)[:, None] * problem.dt
            controls = problem.u_ref - self._held_g_over_c2(s) * costate
            return HeldPath(problem, controls.T, initial_state)
        return FreePath(problem, initial_state, self._f, costate / self._c2)
