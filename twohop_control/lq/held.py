"""The continuous cost of an input that is held between samples."""

import math

import control as ct
import numpy as np
from numpy.typing import ArrayLike, NDArray

from twohop_control._base import Array, checks
from twohop_control.lq.algebraic import stationary_lqr
from twohop_control.lq.arguments import Coefficients, split_plant
from twohop_control.lq.flow import Doubling
from twohop_control.lq.stage import Stage, require_finite

_MOST_GROWTH = 1_000  # the sampled weights grow with its square, and cancel in S


def lqrd(
    sys: ct.StateSpace | tuple[ArrayLike, ArrayLike],
    Q: ArrayLike,
    R: ArrayLike,
    dt: float,
    N: ArrayLike | None = None,
) -> tuple[Array, Array, NDArray[np.complex128]]:
    """The sampled gain that minimises a continuous cost.

    With u = −K x(k·dt) held over each step of x' = Ax + Bu, it minimises::

        ∫₀^∞ (xᵀQx + uᵀRu + 2 xᵀNu) dt

    Parameters
    ----------
    sys : control.StateSpace or (A, B)
        The continuous plant.
    Q, R : array_like
        Symmetric weights on the state and the input; `R` is positive definite.
    dt : float
        The sampling step.
    N : array_like, optional
        The cross weight.

    Returns
    -------
    K : ndarray
        The gain.
    S : ndarray
        The cost from the state x at a sample is xᵀSx.
    E : ndarray
        The poles of the sampled loop.

    Raises
    ------
    IllPosedError
        If no stabilising gain minimises the cost.

    Examples
    --------
    >>> K, S, E = th.lq.lqrd(ct.ss(0, 1, 1, 0), 1, 1, dt=1)
    >>> K.round(6)
    array([[0.649]])
    """
    if isinstance(sys, ct.StateSpace) and sys.isdtime(strict=True):
        raise ValueError(f"sys must be continuous, got sys.dt={sys.dt}; use control.dlqr for it")
    A, B = split_plant(sys)
    data = Coefficients(A=A, B=B, Q=Q, R=R, N=N, drift=None, x_ref=None, u_ref=None)
    if data.varies:
        raise TypeError("lqrd takes constant matrices; finite_lqr takes functions of time")
    dt, fastest = checks.positive("dt", dt), np.linalg.eigvals(data.at("A", 0)).real.max()
    if fastest * dt > (limit := math.log(_MOST_GROWTH)):
        raise ValueError(
            f"dt={dt:g} lets an unstable mode grow more than {_MOST_GROWTH:,} times in a step, and "
            f"rounding would decide the result; use a dt below {limit / fastest:.3g}"
        )
    return stationary_lqr(held_stage(data.stage(0.0, np.zeros(data.states)), dt), sampled=True)


def held_stage(stage: Stage, dt: float) -> Stage:
    """The sampled stage with the motion and the cost of ``stage`` under a held input."""
    size, whole = stage.dynamics.shape
    motion = np.vstack([stage.dynamics, np.zeros((whole - size, whole))])
    # With no free input the Riccati flow is the cost integral. Doubling it from a short span
    # stays right on stiff plants, where Van Loan's single exponential does not.
    doubling = Doubling(motion, np.zeros_like(motion), stage.cost, dt)
    with np.errstate(over="ignore", invalid="ignore"):
        while doubling.level:
            doubling.double()
    transition, _, cost = doubling.flow(0)
    require_finite(cost + transition)
    return Stage(transition[:size], (cost + cost.T) / 2, stage.u_ref)


def chain(first: Stage, second: Stage) -> Stage:
    """Two sampled stages in a row, with one input held over both."""
    size, whole = first.dynamics.shape
    carried = np.vstack([first.dynamics, np.eye(whole)[size:]])
    carried[size:, size - 1] = first.u_ref - second.u_ref  # each measures u from its own
    cost = first.cost + carried.T @ second.cost @ carried
    return Stage(second.dynamics @ carried, cost, first.u_ref)
