"""Undamped modes that never reach the cost. No stabilising gain is the best one for those."""

import numpy as np
from scipy.linalg import qr, schur

from twohop_control._base import Array
from twohop_control.lq.algebraic import Matrices

_ROUNDING = 1e-12
_UNDAMPED = 1e-4  # in norms of A; rounding moves the poles of a chain of integrators that far


def without_idle_modes(problem: Matrices) -> tuple[Matrices, Array, Array] | None:
    """The problem in a state z = T x that lacks those modes, then T, and the poles of the modes."""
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
