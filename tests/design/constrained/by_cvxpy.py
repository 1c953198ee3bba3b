"""The least cost of `constrained`, from its definition, with none of the package's mathematics."""

import cvxpy as cp
import numpy as np
from scipy.linalg import expm


def least_cost(net, horizon, weights, u_ref, q, dt, limits, delivery_bound=None):
    """The cost, for a problem with no reward."""
    count, steps, nodes = len(net.nodes), round(horizon / dt), net.nodes[:, None]
    times = np.array([0, horizon]) if net.times is None else net.times
    edges = np.unique(np.round([*times, *np.arange(steps) * dt], 6))
    spans, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    cell, hold = np.searchsorted(times, middles) - 1, np.eye(steps)[:, (middles // dt).astype(int)]
    mu, lam = (rate.reshape(count, -1)[:, cell] for rate in (net.source_rate, net.dest_rate))
    generator = np.zeros((*lam.shape, 3, 3))  # of (X, ∫X, the inflow)
    generator[..., 0, 0], generator[..., 0, 2], generator[..., 1, 0] = -lam, 1, 1
    flow = expm(generator * spans[:, None, None])

    x, push = cp.Variable((count, len(edges))), cp.Variable((count, steps))
    idle = -(mu * nodes * spans) @ hold.T / dt
    u = idle + push / dt
    held = u @ hold
    ends, copy_time = (
        cp.multiply(flow[..., i, 0], x[:, :-1]) + cp.multiply(flow[..., i, 2], mu * nodes + held)
        for i in (0, 1)
    )
    kept = [x[:, 0] == 0, x[:, 1:] == ends, x >= 0]
    if limits == "paper":
        kept += [x <= nodes, dt * u <= 0]
    else:
        kept += [dt * (held - cp.multiply(lam - mu, end)) <= 0 for end in (x[:, :-1], x[:, 1:])]
    exposure = cp.sum(cp.multiply(lam, copy_time), axis=1)
    if delivery_bound:
        kept.append(cp.sum(exposure) == -np.log1p(-delivery_bound) - net.direct_rate * horizon)

    wanted = idle if isinstance(u_ref, str) else np.reshape(u_ref, (-1, 1))
    terms = [
        np.sqrt(weights.effort * dt) * (u - wanted),
        np.sqrt(weights.memory) * cp.sum(copy_time, axis=1),
        np.sqrt(weights.energy) * exposure,
    ]
    first = hold.argmax(axis=1)
    if np.ndim(q) == 2:
        so_far = cp.hstack([np.zeros((count, 1)), horizon * cp.cumsum(copy_time / horizon, axis=1)])
        terms.append(np.linalg.cholesky(dt * q).T @ cp.vstack([x, so_far])[:, first])
    else:
        terms.append(cp.multiply(np.sqrt(dt * np.reshape(q, (-1, 1))), x[:, first]))
    # The root of the cost spans half as many orders as the cost.
    root = cp.norm(cp.hstack([cp.vec(term, order="F") for term in terms]))
    problem = cp.Problem(cp.Minimize(root), kept)
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-9, tol_feas=1e-10)
    return problem.value**2
