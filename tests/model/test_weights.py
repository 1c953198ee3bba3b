from dataclasses import replace

import numpy as np
import pytest

import twohop_control as th
from twohop_control import Weights

CONSTANT = th.Network([20, 35], [0.4, 0.9], [0.7, 0.2])
PIECEWISE = th.Network.piecewise([20, 35], [0, 1, 1.5, 3], 0.5, [[0.7, 0, 1.1], [0.2, 0.06, 0.2]])
WEIGHTS = Weights(delay=5, effort=2, memory=0.6, energy=0.3)


def least_eigenvalue(weights, net):
    return np.linalg.eigvalsh(weights.terminal_matrix(net))[0]


@pytest.mark.parametrize("net", [CONSTANT, PIECEWISE])
def test_max_delay_and_min_energy_lie_on_the_boundary(net):
    assert least_eigenvalue(WEIGHTS, net) < -1
    for change in ({"delay": WEIGHTS.max_delay(net)}, {"energy": WEIGHTS.min_energy(net)}):
        assert least_eigenvalue(replace(WEIGHTS, **change), net) == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("net", [CONSTANT, PIECEWISE])
def test_max_delay_on_a_horizon_is_where_the_discretised_problem_turns_indefinite(net):
    steps, dt = 600, 3 / 600
    rates = net.dest_rate[:, None] if net.times is None else np.repeat(net.dest_rate, [2, 1, 3], 1)
    hessian, exposure = [], []
    for rate in np.repeat(rates, steps // rates.shape[1], axis=1):
        decay = np.cumsum(rate * dt) - rate * dt / 2
        copies = np.tril(np.exp(decay - decay[:, None]), -1) * dt + np.eye(steps) * dt / 2
        held, exposed = dt * copies.sum(axis=0), dt * rate @ copies
        hessian.append(
            2 * dt * np.eye(steps) + 0.6 * np.outer(held, held) + 0.3 * np.outer(exposed, exposed)
        )
        exposure.append(exposed)
    leverage = sum(e @ np.linalg.solve(H, e) for H, e in zip(hessian, exposure, strict=True))
    assert WEIGHTS.max_delay(net, 3) == pytest.approx(1 / leverage, rel=1e-5)


def test_edges_of_the_range():
    assert Weights().max_delay(CONSTANT) == 0
    assert Weights(memory=1).max_delay(th.Network(5, 1, 0), 10) == np.inf
    assert Weights(delay=0.1, memory=1).min_energy(CONSTANT) == 0
    assert Weights(delay=3).min_energy(th.Network(5, 1, [1, 2, 0])) == 6


def test_the_papers_condition_admits_an_indefinite_weight():
    rates = np.array([0.6, 0.8])
    weights, net = Weights(delay=10, memory=1, energy=17), th.Network(5, 1, rates)
    assert weights.energy > np.sum(rates**2) / np.sum(rates**4) * (10 - 1)
    assert least_eigenvalue(weights, net) == pytest.approx(-0.399, abs=1e-3)
    assert weights.min_energy(net) > 17


def test_repr_keeps_every_digit():
    weights = Weights(delay=np.float64(6896551.724137931), memory=1 / 3)
    assert eval(repr(weights)) == weights


@pytest.mark.parametrize(
    "bad", [{"delay": -1}, {"effort": 0}, {"memory": np.nan}, {"energy": "1"}, {"delay": [1, 2]}]
)
def test_bad_weight_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        Weights(**bad)
