import pickle

import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import UNIFORM

E = np.log(10)
LEASES = th.Leases(UNIFORM, 3600, E)


def with_dest_rate(scale):
    return th.Network(151, UNIFORM.source_rate, scale * UNIFORM.dest_rate)


@pytest.mark.parametrize("scale", [1 / 3, 3])
def test_a_dest_rate_that_is_wrong_by_three_is_mended_in_1000_messages(scale):
    real, near = with_dest_rate(scale), 0
    for seed in range(10):
        tuned = th.monte_carlo(real, th.Tuner(LEASES, 0.9), runs=1000, seed=seed).tuning.tuner
        near += abs(th.monte_carlo(real, tuned.policy, runs=200, seed=0).delivery - 0.9) < 0.025
    assert near >= 9


def test_the_steps_are_those_of_the_formulas():
    first = th.Tuner(LEASES, 0.9).after(False)
    assert np.log(first.policy.budget / E) == pytest.approx(0.9 * 2 / (0.1 * E * 101))
    ratio = first.after(np.True_).policy.budget / first.policy.budget
    assert np.log(ratio) == pytest.approx(-0.1 * 2 / (0.1 * E * 102))
    drifting = th.Tuner(LEASES, 0.9, gain=0.5)
    assert np.log(drifting.after(0, in_flight=1000).policy.budget / E) == pytest.approx(0.45 / 90)
    assert np.log(drifting.after([0] * 1000).policy.budget / E) == pytest.approx(np.log(100))
    assert np.log(drifting.after(0).policy.budget / E) == pytest.approx(0.045)
    assert pickle.loads(pickle.dumps(first)).after([]).policy == first.policy


def test_monte_carlo_moves_the_budget_as_after_does_one_message_at_a_time():
    tuner = th.Tuner(LEASES, 0.9, gain=1)
    result = th.monte_carlo(with_dest_rate(0.5), tuner, runs=600, seed=1)
    table, delivered = result.tuning.table, 0
    for budget, following in zip(
        table.budget, [*table.budget[1:], result.tuning.tuner.policy.budget], strict=True
    ):
        delivered += following < budget
        tuner = tuner.after(following < budget)
        assert tuner.policy.budget == pytest.approx(following)
    assert table.delivery.to_numpy() == pytest.approx(1 - np.exp(-table.budget / 2))
    assert table.delivery.mean() == pytest.approx(result.delivery)
    assert delivered / 600 == pytest.approx(result.delivery, abs=0.05)


def test_a_gain_follows_a_drift_that_convergence_does_not():
    def final_delivery(gain):
        before = th.monte_carlo(UNIFORM, th.Tuner(LEASES, 0.9, gain=gain), runs=3000, seed=1)
        after = th.monte_carlo(with_dest_rate(0.4), before.tuning.tuner, runs=600, seed=2)
        return after.tuning.table.delivery[300:].mean()

    assert final_delivery(None) < 0.85 < final_delivery(0.5) < 0.95


def test_the_clamp_is_reported():
    result = th.monte_carlo(with_dest_rate(0.01), th.Tuner(LEASES, 0.9), runs=300, seed=1)
    table, first = result.tuning.table, result.tuning.clamped_at
    assert table.budget[first - 1] < table.budget[first] == pytest.approx(100 * E)
    assert f"first at the clamp at message {first}>" in repr(result)
    delivery, budget = result.tuning.plot(label="a")
    assert budget.lines[1].get_xdata()[0] == first
    assert delivery.lines[-1].get_ydata()[-1] == pytest.approx(result.delivery)


def test_a_budget_of_0_can_grow():
    tuner = th.Tuner(th.Leases(UNIFORM, 3600, 0), 0.9)
    assert tuner.clamped
    assert not tuner.after(False).clamped


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: th.Tuner(th.Policy([0, 1], 1, 0), 0.9), TypeError, "leases must be a Leases"),
        (lambda: th.Tuner(th.Leases(UNIFORM, 1, np.inf), 0.9), ValueError, "finite budget"),
        (lambda: th.Tuner(LEASES, 90), ValueError, "delivery must lie"),
        (lambda: th.Tuner(LEASES, 0.9, gain=0), ValueError, "gain must be positive"),
        (lambda: th.Tuner(LEASES, 0.9).after(0.5), ValueError, "delivered must be True"),
        (lambda: th.Tuner(LEASES, 0.9).after("yes"), ValueError, "delivered must be True"),
        (lambda: th.compare_policies(UNIFORM, th.Tuner(LEASES, 0.9)), TypeError, r"by \.policy$"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
