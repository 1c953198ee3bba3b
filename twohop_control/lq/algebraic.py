"""python-control's `lqr` and `dlqr`, made safe for badly scaled problems.

Left alone, those solvers can return a zero gain, lose digits or raise, and which back end fails
depends on the scale. So the problem is scaled, each answer is checked, and the other back end is
tried. If neither is right to rounding, Newton's method refines the better one.
"""

from itertools import product
from typing import NamedTuple, TypeAlias

import control as ct
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from twohop_control._base import Array
from twohop_control.lq.arithmetic import (
    Arithmetic,
    definite_solver,
    identity,
    rounded,
    solve,
    symmetrized,
)
from twohop_control.lq.failures import no_gain_error
from twohop_control.lq.flow import Flow
from twohop_control.lq.stage import Stage

Stationary: TypeAlias = tuple[Array, Array, NDArray[np.complex128]]  # K, S and the poles

BACKENDS = ("slycot", "scipy")
_GOOD_RESIDUAL = 1e-13
_WORST_RESIDUAL = 1e-8
_WORTH_REFINING = 0.1
_NEWTON_STEPS = 4
_DOUBLINGS = 80  # an undamped mode dies away by halves, too slowly to pass


class Matrices(NamedTuple):
    """The matrices of a stationary problem."""

    A: Array
    B: Array
    Q: Array
    R: Array
    N: Array

    @classmethod
    def of(cls, stage: Stage) -> "Matrices":
        """Take the linear-quadratic part of a stage. The solvers fail on its constant state."""
        n = len(stage.dynamics) - 1
        x, u, motion, cost = slice(n), slice(n + 1, None), stage.dynamics, stage.cost
        return cls(motion[x, x], motion[x, u], cost[x, x], cost[u, u], cost[x, u])


def stationary_lqr(stage: Stage, *, sampled: bool, backend: str | None = None) -> Stationary:
    """Return the stabilising gain, the Riccati solution and the closed-loop poles."""
    problem = Matrices.of(stage)
    best, least = None, _WORTH_REFINING
    backends = sorted(BACKENDS, key=lambda name: name != backend)
    for method, scaled in product(backends, (True, False)):
        scale = _guessed_scale(problem, sampled) if scaled else np.ones(len(problem.A))
        S = _solve(problem, scale, sampled, method)
        if S is not None and (error := _error(problem, S, sampled)) < least:
            best, least = S, error
        if least < _GOOD_RESIDUAL:
            break
    for _ in range(_NEWTON_STEPS):
        if best is None or least < _GOOD_RESIDUAL:
            break
        S = _newton_step(problem, best, sampled)
        if not (error := _error(problem, S, sampled)) < least:
            break
        best, least = S, error
    if best is None or least > _WORST_RESIDUAL:
        raise no_gain_error()
    return _stationary(problem, best, sampled)


def stationary_by_doubling(problem: Matrices, guess: Array, arithmetic: Arithmetic) -> Stationary:
    """Solve a sampled stationary problem in any arithmetic, by the recursion from ``guess``.

    P − guess follows a Riccati recursion too, whose flow is doubled until its transition, that of
    the closed loop, has died away. F. Poloni, "Iterative and doubling algorithms for Riccati-type
    matrix equations: a comparative introduction", arXiv:2005.08903, reviews this method.
    """
    (A, B, _, R, _), S = problem, arithmetic.exact(guess)
    flow = Flow(
        A - B @ _gain(problem, S, True),
        B @ solve(R + B.T @ S @ B, B.T),
        symmetrized(np.sum(_terms(problem, S, True), axis=0)),
    )
    for _ in range(_DOUBLINGS):
        arithmetic.spend(9, len(A))
        flow = flow.then(flow)
        if np.abs(rounded(flow.transition)).max() < 1e-60:
            S = S + flow.cost
            if definite_solver(S.dtype)(R + B.T @ S @ B, B.T)[-1]:
                break  # S is no minimum
            return _stationary(problem, S, True)
    raise no_gain_error()


def _stationary(problem: Matrices, S: Array, sampled: bool) -> Stationary:
    gain = _gain(problem, S, sampled)
    poles = np.linalg.eigvals(rounded(problem.A - problem.B @ gain))
    return rounded(gain), rounded(S), poles.astype(complex)


def _root(diagonal: Array) -> Array:
    """Return powers of two near the square roots, so that scaling by them rounds nothing."""
    usable = np.isfinite(diagonal) & (diagonal > 0)
    return np.exp2(np.round(np.log2(np.where(usable, diagonal, 1.0)) / 2))


def _guessed_scale(problem: Matrices, sampled: bool) -> Array:
    """Estimate √S for each state, as if that state were the only one."""
    A, B, Q, R, _ = problem
    weight, authority = np.abs(Q.diagonal()), (B**2 / R.diagonal()).sum(axis=1)
    damping = np.abs(A.diagonal() - sampled)
    with np.errstate(divide="ignore", invalid="ignore"):
        return _root(weight / (damping + np.sqrt(weight * authority)) + sampled * weight)


def _solve(problem: Matrices, scale: Array, sampled: bool, method: str) -> Array | None:
    A, B, Q, R, N = problem
    inputs = _root(R.diagonal())
    A, B = A * scale[:, None] / scale, B * scale[:, None] / inputs
    Q, R = Q / scale / scale[:, None], R / inputs / inputs[:, None]
    N = N / scale[:, None] / inputs
    # Dividing by the pace changes the unit of time, and leaves S as it is.
    pace = 1.0 if sampled else max(np.abs(A).max(), np.abs(B).max() ** 2, np.abs(Q).max()) or 1.0
    matrices = [A / pace, B / pace**0.5, Q / pace, R] + ([N / pace**0.5] if N.any() else [])
    try:
        with np.errstate(all="ignore"):  # the residual judges the answer
            S = (ct.dlqr if sampled else ct.lqr)(*matrices, method=method)[1]
    except (ArithmeticError, ValueError, RuntimeError, Warning, ct.ControlSlycot):
        return None
    return (S + S.T) / 2 * scale * scale[:, None] if np.isfinite(S).all() else None


def _gain(problem: Matrices, S: Array, sampled: bool) -> Array:
    A, B, _, R, N = problem
    if sampled:
        return solve(R + B.T @ S @ B, B.T @ S @ A + N.T)
    return solve(R, B.T @ S + N.T)


def _terms(problem: Matrices, S: Array, sampled: bool) -> list[Array]:
    """The terms of the Riccati equation, which sum to 0 at its solution."""
    A, B, Q, _, N = problem
    feedback = -((A.T @ S if sampled else S) @ B + N) @ _gain(problem, S, sampled)
    if not sampled:
        return [Q, A.T @ S, S @ A, feedback]
    # With a short step, AᵀSA − S itself would hide any error in S.
    change = A - identity(len(A), A.dtype)
    return [Q, change.T @ S, S @ change, change.T @ S @ change, feedback]


def _newton_step(problem: Matrices, S: Array, sampled: bool) -> Array:
    scale = _root(S.diagonal())
    closed = (problem.A - problem.B @ _gain(problem, S, sampled)) * scale[:, None] / scale
    residual = np.sum(_terms(problem, S, sampled), axis=0) / scale / scale[:, None]
    if sampled:
        step = solve_discrete_lyapunov(closed.T, residual, method="bilinear")
    else:
        step = solve_continuous_lyapunov(closed.T, -residual)
    return np.asarray(S + (step + step.T) / 2 * scale * scale[:, None])


def _error(problem: Matrices, S: Array, sampled: bool) -> float:
    """The Riccati residual, each entry against its own terms; infinite unless S is a minimum."""
    A, B, Q, R, _ = problem
    if sampled and np.linalg.eigvalsh(R + B.T @ S @ B)[0] <= 0:
        return np.inf
    gain = _gain(problem, S, sampled)
    poles = np.linalg.eigvals(A - B @ gain)
    if (np.abs(poles) >= 1 if sampled else poles.real >= 0).any():
        return np.inf
    terms = _terms(problem, S, sampled)
    size = np.abs(terms).sum(axis=0)
    floor = np.sqrt(size.diagonal())
    # A state that costs nothing has no scale of its own, only rounding from the others.
    floor = np.where(Q.diagonal() == 0, np.maximum(floor, 1e-2 * floor.max()), floor)
    size += np.outer(floor, floor)
    return float((np.abs(np.sum(terms, axis=0)) / np.where(size > 0, size, 1)).max())
