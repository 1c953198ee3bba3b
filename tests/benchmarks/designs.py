"""The finite design, beside the paper's recipe."""

from decimal import Decimal, localcontext
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import twohop_control as th
from tests.benchmarks.harness import at_most, error, faster, fastest_within

TIMES = np.linspace(0, 3600, 721)


def recipe(scenario, method, rtol):
    """Integrate the Riccati equation back, interpolate it, and integrate the state forward."""
    net, weights, count = scenario.network, scenario.weights, len(scenario.network.nodes)
    n, rate, inflow = 2 * count, net.dest_rate, net.source_rate * net.nodes + scenario.u_ref
    end = np.zeros((n, n + 1))  # P beside k
    end[count:, count:n] = weights.terminal_matrix(net)

    def backward(to_go, packed):  # uses the structure of A and B, as a careful user would
        value = packed.reshape(n, n + 1)
        top = value[:count]
        turned = value[count:] - rate[:, None] * top
        slope = -top[:, :n].T @ top / weights.effort
        slope[:count] += turned
        slope[:, :count] += turned[:, :n].T
        slope[:, n] += inflow @ top[:, :n]
        return slope.ravel()

    # P falls to 1e-10, so SciPy's default absolute tolerance would end the accuracy.
    options = {"method": method, "rtol": rtol}
    dense = solve_ivp(
        backward, (0, 3600), end.ravel(), dense_output=True, atol=rtol * 1e-10, **options
    ).sol

    def push(t, state):
        top = dense(3600 - t).reshape(n, n + 1)[:count]
        return -(top[:, :n] @ state + top[:, n]) / weights.effort

    def forward(t, state):
        return np.concatenate([inflow + push(t, state) - rate * state[:count], state[:count]])

    states = solve_ivp(forward, (0, 3600), np.zeros(n), t_eval=TIMES, atol=rtol, **options).y
    if count < 10:  # one call for all the times is faster while the result is small
        top = dense(3600 - TIMES).reshape(n, n + 1, -1)[:count]
        pushes = -(np.einsum("ijt,jt->it", top[:, :n], states) + top[:, n]) / weights.effort
    else:
        pushes = np.array([push(t, state) for t, state in zip(TIMES, states.T, strict=True)]).T
    return np.vstack([states, scenario.u_ref[:, None] + pushes])


def known_path(scenario):
    """X and u from the optimality conditions, whose costate is found in 60 digits."""
    net, weights = scenario.network, scenario.weights
    inflow, rate = net.source_rate * net.nodes + scenario.u_ref, net.dest_rate
    with localcontext(prec=60):
        lam, f = (np.array([Decimal(value) for value in values]) for values in (rate, inflow))
        c1, c2, c3, c4 = map(
            Decimal, (weights.delay, weights.effort, weights.memory, weights.energy)
        )
        g, g2 = ((1 - np.exp(-k * lam * 3600)) / (k * lam) for k in (1, 2))
        reach, coast, price = (
            (3600 - 2 * g + g2) / lam**2 / c2,
            (3600 - g) / lam * f,
            c3 + c4 * lam**2,
        )
        a = 1 / (1 + price * reach)
        exposure = np.sum(lam * a * coast) / (1 - c1 * np.sum(lam**2 * reach * a))
        costate = (a * (price * coast - c1 * lam * exposure) / c2).astype(float)

    def push(t):
        return np.expm1(-rate * (3600 - t)) / rate * costate

    ivp = {"method": "DOP853", "t_eval": TIMES, "rtol": 1e-12, "atol": 1e-14}
    copies = solve_ivp(lambda t, x: inflow + push(t) - rate * x, (0, 3600), 0 * rate, **ivp).y
    return copies, (scenario.u_ref + push(TIMES[:, None])).T


def error_against(scenario):
    (copies, u), count = known_path(scenario), len(scenario.u_ref)
    return lambda y: max(error(y[:count], copies), error(y[2 * count : 3 * count], u))


def hundred_classes():
    rng = np.random.default_rng(0)
    net = th.Network(2, rng.uniform(1e-4, 2e-4, 100), rng.uniform(1e-4, 2e-4, 100))
    weights = th.tune_weights(net, 3600, th.Weights(memory=0.5), 0.999, u_ref=-1e-4)
    return th.Scenario(net, 3600, weights, -1e-4)


def rows():
    small, large = th.paper_scenario("mixed_reference"), hundred_classes()

    def ours(scenario):
        return scenario.design().trajectory(TIMES).y

    peer, name = partial(recipe, small, "LSODA", 1e-8), "the paper's recipe, LSODA at 1e-8"
    work, error_of = "`mixed_reference`: design and 721 points", error_against(small)
    yield faster(work, name, partial(ours, small), peer, 30, error_of)
    work = "`mixed_reference`: design and `.response()`"
    yield at_most(work, name, lambda: small.design().response(TIMES).y, peer, 10, error_of)
    # The implicit integrators would factor a Jacobian of 40,200² entries.
    ladders = [
        {
            f"{method} at {rtol:.0e}": partial(recipe, large, method, rtol)
            for rtol in 0.1 ** np.arange(5, 11)
        }
        for method in ("RK45", "DOP853")
    ]
    error_of = error_against(large)
    name, peer = fastest_within(1e-5, error_of, ladders)
    work = "K = 100: design and 721 points"
    yield faster(work, f"the recipe, {name}", partial(ours, large), peer, 1000, error_of)
