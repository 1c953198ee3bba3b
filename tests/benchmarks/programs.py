"""constrained, beside CVXPY and PIQP called by hand. Each gets the problem scaled and centred."""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import piqp
from scipy import sparse

import twohop_control as th
from tests.benchmarks.harness import at_most, error, faster, fastest_within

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


def by_piqp(steps):
    """The same program as matrices, over X after each step, u and the excess copy time."""
    dt, n = 3600 / steps, 3 * steps
    g = -np.expm1(-LAM * dt) / LAM
    h, k, i = (dt - g) / LAM, np.arange(n), np.arange(n) % 3
    x, u, excess, later = k, n + k, 2 * n + np.arange(3), k[3:]

    def matrix(rows, *blocks):
        parts = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
        row, column, value = map(np.concatenate, parts)
        return sparse.csc_matrix((value, (row, column)), shape=(rows, 2 * n + 3))

    A = matrix(
        n + 4,
        (k, x, 1.0),
        (later, x[:-3], -np.exp(-LAM * dt)[i[3:]]),
        (k, u, -U_SIZE * g[i]),
        (n + i[3:], x[:-3], g[i[3:]] / HELD_SIZE),
        (n + i, u, U_SIZE * h[i] / HELD_SIZE),
        (n + i[:3], excess, -U_SIZE * np.sqrt(dt / MEMORY) / HELD_SIZE),
        (n + 3, excess, LAM / LAM.max()),
    )
    b = np.concatenate([(g * INFLOW)[i], (CHEAPEST - steps * h * INFLOW) / HELD_SIZE, [0]])
    slope = (LAM - MU)[i] / U_SIZE
    end = np.where(slope > 0, x - 3, x)  # the end of the step at which the limit can bind
    G = matrix(n, (k, u, 1.0), (k[end >= 0], end[end >= 0], -slope[end >= 0]))
    weighed = np.append(u, excess)
    P, lower = matrix(2 * n + 3, (weighed, weighed, 2.0)), np.repeat([0, -np.inf], [n, n + 3])
    solver = piqp.SparseSolver()
    solver.setup(P, np.zeros(2 * n + 3), A, b, G, np.full(n, -np.inf), np.zeros(n), lower)
    solver.solve()
    return np.column_stack([np.zeros(3), solver.result.x[:n].reshape(steps, 3).T])


def rows():
    steps = 120  # the default
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    error_of = partial(error, expected=by_cvxpy(steps, "CLARABEL", **tight))
    solvers = ("CLARABEL", "PIQP", "OSQP", "SCS")
    ladders = [{f"CVXPY with {solver}": partial(by_cvxpy, steps, solver)} for solver in solvers]
    with warnings.catch_warnings(action="ignore"):
        name, peer = fastest_within(1e-4, error_of, ladders)
    work, own = f"`constrained`, {steps} steps", partial(ours, steps)
    yield faster(work, name, own, peer, 2, error_of)
    yield at_most(work, "PIQP on matrices built by hand", own, partial(by_piqp, steps), 3, error_of)
