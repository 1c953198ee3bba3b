"""The regulator that holds its input between samples, and minimises a continuous cost."""

from __future__ import annotations

import contextlib
import math
import reprlib

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr, schur

from twohop_control._base import Array, IllPosedError, checks
from twohop_control.lq import accuracy
from twohop_control.lq.algebraic import Matrices, Stationary, stationary_by_doubling, stationary_lqr
from twohop_control.lq.arithmetic import DOUBLE, Arithmetic
from twohop_control.lq.failures import no_gain_error
from twohop_control.lq.held import held_stage
from twohop_control.lq.problem.arguments import Coefficients, in_signal_order, split_plant
from twohop_control.lq.problem.stages import balance, balanced_stage
from twohop_control.lq.stage import Stage

_MOST_GROWTH = 1_000  # the sampled weights grow with its square, and cancel in S
_ROUNDING = 1e-12
_UNDAMPED = 1e-4  # in norms of A; rounding moves the poles of a chain of integrators that far


def lqrd(
    sys: ct.StateSpace | tuple[ArrayLike, ArrayLike],
    Q: ArrayLike,
    R: ArrayLike,
    dt: float,
    N: ArrayLike | None = None,
) -> Stationary:
    """Compute the sampled gain that minimises a continuous cost.

    With u = −K x(k·dt) held over each step of x' = Ax + Bu, the gain K minimises::

        ∫₀^∞ (xᵀQx + uᵀRu + 2 xᵀNu) dt

    K stabilises the plant, with one exception. An undamped mode that never reaches the cost, such
    as a position with no weight, is left alone, and its pole in E stays on the unit circle.

    MATLAB's ``lqrd(A, B, Q, R, N, Ts)`` takes N before the step. Here that call is
    ``lqrd((A, B), Q, R, dt=Ts, N=N)``.

    Parameters
    ----------
    sys : control.StateSpace or (A, B)
        The continuous plant.
    Q, R : array_like
        Symmetric weights on the state and the input; `R` is positive semi-definite.
    dt : float
        The sampling step.
    N : array_like, optional
        The cross weight between the state and the input.

    Returns
    -------
    K : ndarray
        The gain of the law u = −K x.
    S : ndarray
        The cost from the state x at a sample is xᵀSx.
    E : ndarray
        The poles of the sampled loop.

    Raises
    ------
    IllPosedError
        If no stabilising gain minimises the cost.

    Warns
    -----
    UserWarning
        If the relative error may exceed 1e-6. The warning says how many digits were lost.

    Examples
    --------
    >>> K, S, E = th.lq.lqrd(ct.ss(0, 1, 1, 0), 1, 1, dt=1)
    >>> K.round(6)
    array([[0.649]])
    """
    if isinstance(sys, ct.StateSpace) and sys.isdtime(strict=True):
        raise ValueError(f"sys must be continuous, got sys.dt={sys.dt}; use control.dlqr instead")
    if isinstance(sys, np.ndarray) or np.ndim(dt) or (np.isscalar(N) and N != 0 and dt == 0):
        raise TypeError(
            "lqrd takes (sys, Q, R, dt, N), with a StateSpace or a pair (A, B) as sys and one "
            f"number as dt; got sys={reprlib.repr(sys)} and dt={reprlib.repr(dt)}. MATLAB's "
            "lqrd(A, B, Q, R, N, Ts) has N before the step; here that call is "
            "lqrd((A, B), Q, R, dt=Ts, N=N)"
        )
    A, B = split_plant(sys)
    if any(map(callable, (A, B, Q, R, N))):
        raise TypeError("lqrd takes constant matrices; finite_lqr takes functions of time")
    dt = checks.positive("dt", dt)
    data = Coefficients(0, held=True, A=A, B=B, **in_signal_order(sys, Q=Q, R=R, N=N))
    poles = np.linalg.eigvals(data.arrays["A"])
    fastest, turning = poles.real.max(), poles.imag.max()
    if fastest * dt > (limit := math.log(_MOST_GROWTH)):
        raise ValueError(
            f"dt={dt:g} lets an unstable mode grow more than {_MOST_GROWTH:,} times in a step, and "
            f"rounding would decide the result; use a dt below {limit / fastest:.3g}"
        )
    # The length only keeps the units from chasing couplings far too weak to matter.
    error_scale = balance(data.arrays, 0 * data.arrays["Q"], 1e6 * dt, sampled=False)
    units = error_scale.units
    none = {"drift": 0 * units, "u_ref": np.zeros(data.inputs)}
    stage = balanced_stage(data.arrays | none, 0 * units, 0, units, sampled=False)
    K: Array
    S: Array
    if reduced := _without_idle_modes(Matrices.of(stage)):
        smaller, T, idle_poles = reduced
        K, S, E = np.zeros((data.inputs, 0)), np.zeros((0, 0)), np.zeros(0, complex)
        if len(T):
            K, S, E = lqrd(smaller[:2], smaller.Q, smaller.R, dt, smaller.N)
        K, S, E = K @ T, T.T @ S @ T, np.append(E, np.exp(idle_poles * dt))
    elif turning * dt < 3:
        K, S, E = _checked(stage, dt, error_scale)
    else:  # half a turn or more in a step
        E = np.ones(1, complex)
        with contextlib.suppress(IllPosedError):
            K, S, E = _checked(stage, dt, error_scale)
        if np.abs(E).max() > 1 - 1e-14:
            raise no_gain_error(
                f"; samples can miss an oscillation, so try a dt below {3 / turning:.3g}"
            )
    return K / units, S / units / units[:, None], E


def _checked(stage: Stage, dt: float, error_scale: accuracy.ErrorScale) -> Stationary:
    """Solve by python-control and again by doubling, and add digits if the results differ."""

    def solve(arithmetic: Arithmetic, guess: Array | None) -> Stationary:
        with arithmetic.context():
            held = held_stage(stage.read_by(arithmetic), dt, arithmetic)
            if arithmetic.digits == DOUBLE and guess is None:
                return stationary_lqr(held, sampled=True)
            start = np.eye(len(held.dynamics) - 1) if guess is None else guess
            return stationary_by_doubling(Matrices.of(held), start, arithmetic)

    def error(result: Stationary, arithmetic: Arithmetic) -> float:
        def affine(K: Array, S: Array, _: object) -> tuple[Array, Array]:
            return np.pad(S, (0, 1))[None], np.pad(K, [(0, 0), (0, 1)])[None]

        guess = result[1] if arithmetic.digits == DOUBLE else None
        return accuracy.distance_to(
            lambda: error_scale.distance(affine(*result), affine(*solve(arithmetic, guess)))
        )

    def attempt(digits: int) -> tuple[Stationary, float]:
        result = solve(Arithmetic(digits), None)
        return result, error(result, Arithmetic(digits, "rounding"))

    result, rounding, digits = accuracy.settle(attempt)
    data_error = 0.0 if digits == DOUBLE else error(result, Arithmetic(digits, "data"))
    if data_error > 0.1:  # only the rounding of the data reaches or weighs some mode
        raise no_gain_error()
    accuracy.report("lqrd", rounding, data_error)
    return result


def _without_idle_modes(problem: Matrices) -> tuple[Matrices, Array, Array] | None:
    """Leave out undamped modes that never reach the cost, for which no stabilising gain is best.

    The result is the problem in a state z = T x, then T, and the poles of those modes.
    """
    A, B, Q, R, N = problem
    weighed = np.vstack([Q, N.T])
    sizes = np.abs(weighed).max(axis=1, keepdims=True)
    unseen = _null_space(weighed / np.where(sizes > 0, sizes, 1), _ROUNDING)
    noise = _ROUNDING * np.abs(A).max()
    for _ in range(len(A)):  # keep what A does not carry out of that subspace
        moved = A @ unseen
        unseen = unseen @ _null_space(moved - unseen @ (unseen.T @ moved), noise)
        if not unseen.size:
            return None
    inside = unseen.T @ A @ unseen
    edge = _UNDAMPED * np.abs(inside).max() + noise
    form, basis, count = schur(inside, sort=lambda real, _: abs(real) <= edge)
    if not count or form[:count, :count].trace() > noise:  # rounding hardly moves a sum of poles
        return None
    idle = unseen @ basis[:, :count]
    # z has the states that move the least along the idle modes, so their data stay exact.
    dropped, kept = np.split(qr(idle.T, pivoting=True)[2], [count])
    T = (np.eye(len(A)) - idle @ np.linalg.solve(idle[dropped], np.eye(len(A))[dropped]))[kept]
    smaller = Matrices(T @ A[:, kept], T @ B, Q[kept][:, kept], R, N[kept])
    return smaller, T, np.linalg.eigvals(form[:count, :count])


def _null_space(matrix: Array, tolerance: float) -> Array:
    _, values, rows = np.linalg.svd(matrix)
    return np.asarray(rows[np.count_nonzero(values > tolerance) :].T)
