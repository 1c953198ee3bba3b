"""lq.finite_lqr and 100 gains, beside Drake, QuantEcon and solve_ivp.

The continuous peers get the loosest setting that reaches 1e-9.
"""

from functools import partial

import numpy as np
import quantecon
from pydrake.systems import controllers, primitives
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

import twohop_control as th
from tests.benchmarks.harness import error, faster, fastest_within

HORIZON, STEP = 10.0, 0.1
TIMES = np.arange(100) * STEP
TOLERANCES = 0.1 ** np.arange(7, 14)


def ours(A, B, dt):
    return th.lq.finite_lqr((A, B), 1, 1, HORIZON, Qf=1, dt=dt).gain(TIMES)


def by_ivp(A, B, method, rtol):
    n, G, Q = len(A), B @ B.T, np.eye(len(A))

    def slope(to_go, packed):
        P = packed.reshape(n, n)
        half = P @ (A - G @ P / 2)
        return (half + half.T + Q).ravel()

    to_go = np.minimum(HORIZON - TIMES[::-1], HORIZON)
    values = solve_ivp(slope, (0, HORIZON), Q.ravel(), method, to_go, rtol=rtol, atol=rtol).y
    return B.T @ values.T[::-1].reshape(-1, n, n)


def by_drake(A, B, dt, accuracy=None):
    n, m = B.shape
    system = primitives.LinearSystem(A, B, np.zeros((0, n)), np.zeros((0, m)), dt)
    context, options = (
        system.CreateDefaultContext(),
        controllers.FiniteHorizonLinearQuadraticRegulatorOptions(),
    )
    system.get_input_port().FixValue(context, np.zeros(m))
    options.Qf = np.eye(n)
    if accuracy:
        options.simulator_config.integration_scheme = "runge_kutta5"
        options.simulator_config.accuracy = accuracy
        # Its dense output is cubic, so the step and not the accuracy limits the error.
        options.simulator_config.max_step_size = 2 * accuracy**0.25
    solved = controllers.FiniteHorizonLinearQuadraticRegulator(
        system, context, 0, HORIZON, np.eye(n), np.eye(m), options
    )
    if dt:
        return np.array([solved.K.value(t) for t in solved.K.get_times()[: len(TIMES)]])
    return B.T @ np.array([solved.S.value(t) for t in TIMES])  # its K is only piecewise linear


def by_quantecon(A, B):
    n, m = B.shape
    problem, gains = quantecon.LQ(np.eye(m), np.eye(n), A, B, T=len(TIMES), Rf=np.eye(n)), []
    for _ in TIMES:
        problem.update_values()
        gains.append(problem.F)
    return np.array(gains[::-1])


def known_gains(A, B, dt):
    """From the stationary solution S: P − S follows a Riccati equation with no Q."""
    n, m = B.shape
    S = (solve_discrete_are if dt else solve_continuous_are)(A, B, np.eye(n), np.eye(m))
    price = np.eye(m) + B.T @ S @ B if dt else np.eye(m)
    G = B @ np.linalg.solve(price, B.T)
    closed = A - G @ S @ A if dt else A - G @ S
    if dt:
        transition, gramian = closed, G
    else:
        block = expm(np.block([[closed, G], [0 * G, -closed.T]]) * STEP)
        transition, gramian = block[:n, :n], block[:n, n:] @ block[:n, :n].T
    excess, gains = np.eye(n) - S, []
    for _ in TIMES:
        later = S + excess
        excess = transition.T @ excess @ np.linalg.solve(np.eye(n) + gramian @ excess, transition)
        gains.append(
            np.linalg.solve(np.eye(m) + B.T @ later @ B, B.T @ later @ A)
            if dt
            else B.T @ (S + excess)
        )
    return np.array(gains[::-1])


def rows():
    for n in (4, 40):
        rng = np.random.default_rng(0)
        A, B = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, n // 2)) / n**0.5
        work, error_of = (
            f"`finite_lqr`, {n} states, continuous",
            partial(error, expected=known_gains(A, B, 0)),
        )
        ivp = [
            {
                f"`solve_ivp`, {method} at {rtol:.0e}": partial(by_ivp, A, B, method, rtol)
                for rtol in TOLERANCES
            }
            for method in ("RK45", "DOP853", "LSODA")
        ]
        drake = [{f"Drake at {tol:.0e}": partial(by_drake, A, B, 0, tol) for tol in TOLERANCES}]
        for ladders in (ivp, drake):
            name, peer = fastest_within(1e-9, error_of, ladders)
            yield faster(work, name, partial(ours, A, B, 0), peer, 1, error_of)
        A, B = expm(A * STEP), B * STEP
        work, error_of = (
            f"`finite_lqr`, {n} states, sampled",
            partial(error, expected=known_gains(A, B, STEP)),
        )
        for name, peer in (
            ("QuantEcon", partial(by_quantecon, A, B)),
            ("Drake", partial(by_drake, A, B, STEP)),
        ):
            yield faster(work, name, partial(ours, A, B, STEP), peer, 1, error_of)
