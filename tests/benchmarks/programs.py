"""constrained, beside CVXPY and control.optimal. Each gets the problem scaled and centred."""

import warnings
from functools import partial

import control as ct
import control.optimal
import cvxpy as cp
import numpy as np
from scipy.optimize import LinearConstraint

import twohop_control as th
from tests.benchmarks.harness import error, faster, fastest_within

NET = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])
MU, LAM, INFLOW = NET.source_rate, NET.dest_rate, NET.source_rate * NET.nodes
MEMORY, BOUND = 0.5, 0.9
CHEAPEST = -np.log1p(-BOUND) * LAM / (LAM @ LAM)  # the copy times that reach the bound
U_SIZE, HELD_SIZE = 8e-3, 5e3


def ours(steps):
    design = th.constrained(
        NET, 3600, th.Weights(memory=MEMORY), dt=3600 / steps, delivery_bound=BOUND
    )
    return design.trajectory().y[:3]


def by_cvxpy(steps, solver, **options):
    dt, column = 3600 / steps, np.s_[:, None]
    g = -np.expm1(-LAM * dt) / LAM
    x, scaled, excess = cp.Variable((3, steps + 1)), cp.Variable((3, steps)), cp.Variable(3)
    u, slope = U_SIZE * scaled, (LAM - MU)[column]
    held = cp.multiply(g, cp.sum(x[:, :-1], 1)) + cp.multiply(
        (dt - g) / LAM, cp.sum(u, 1) + steps * INFLOW
    )
    unit = dt * U_SIZE**2
    limits = [
        x[:, 0] == 0,
        x[:, 1:]
        == cp.multiply(np.exp(-LAM * dt)[column], x[:, :-1])
        + cp.multiply(g[column], u + INFLOW[column]),
        x >= 0,
        scaled <= cp.multiply(slope / U_SIZE, x[:, :-1]),
        scaled <= cp.multiply(slope / U_SIZE, x[:, 1:]),
        (held - CHEAPEST - np.sqrt(unit / MEMORY) * excess) / HELD_SIZE == 0,
        LAM / LAM.max() @ excess == 0,
    ]
    cp.Problem(cp.Minimize(cp.sum_squares(scaled) + cp.sum_squares(excess)), limits).solve(
        solver, **options
    )
    return x.value


def by_control_optimal(steps):
    dt = 3600 / steps
    plant = th.plant(NET, dt=dt)
    sys = ct.nlsys(
        lambda t, z, u, params: plant.A @ z + plant.B @ np.append(U_SIZE * u, 1),
        None,
        inputs=3,
        states=6,
        dt=dt,
    )
    rows = np.block(
        [[-np.eye(3), np.zeros((3, 6))], [np.diag(MU - LAM) / U_SIZE, np.zeros((3, 3)), np.eye(3)]]
    )
    limits = (LinearConstraint, rows, np.full(6, -np.inf), np.zeros(6))
    # The memory term is so heavy that it acts as a constraint, which SLSQP takes far better.
    pinned = np.eye(9)[3:6] / HELD_SIZE
    end = (LinearConstraint, pinned, CHEAPEST / HELD_SIZE, CHEAPEST / HELD_SIZE)
    with warnings.catch_warnings(action="ignore"):
        result = ct.optimal.solve_optimal_trajectory(
            sys, np.arange(steps + 1) * dt, np.zeros(6), lambda z, u: u @ u, [limits],
            terminal_constraints=[end], initial_guess=np.full(3, -0.8), print_summary=False,
        )  # fmt: skip
    return result.states[:3]


def rows():
    for steps in (60, 360):
        tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
        error_of = partial(error, expected=by_cvxpy(steps, "CLARABEL", **tight))
        solvers = ("CLARABEL", "PIQP", "OSQP", "SCS")
        ladders = [{f"CVXPY with {solver}": partial(by_cvxpy, steps, solver)} for solver in solvers]
        with warnings.catch_warnings(action="ignore"):
            name, peer = fastest_within(1e-4, error_of, ladders)
        work = f"`constrained`, {steps} steps"
        yield faster(work, name, partial(ours, steps), peer, 2, error_of)
        if steps == 60:
            peer = partial(by_control_optimal, steps)
            yield faster(work, "`control.optimal`", partial(ours, steps), peer, 100, error_of)
