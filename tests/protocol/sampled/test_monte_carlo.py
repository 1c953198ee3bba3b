import tracemalloc

import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import FIGURES, SHIFTS, UNEQUAL, UNIFORM, VARYING


@pytest.mark.parametrize(
    ("net", "policy"),
    [
        (UNEQUAL, VARYING),
        (SHIFTS, VARYING),
        (UNIFORM, th.Policy.constant(UNIFORM, 3600, 1 / 557.67)),
        (UNEQUAL, th.Policy.threshold(UNEQUAL, 3600, [0, 3600, 300])),
    ],
)
def test_every_figure_and_curve_agrees_with_the_exact_one(net, policy):
    runs = 20_000
    exact, sampled = th.evaluate(net, policy), th.monte_carlo(net, policy, runs=runs, seed=1)
    for name in FIGURES:
        error = sampled.standard_error(name)
        assert 0 < error < 0.01 * getattr(exact, name)
        assert abs(getattr(sampled, name) - getattr(exact, name)) < 4 * error, name

    np.testing.assert_array_equal(sampled.response.t, exact.response.t)
    *curves, low, high = sampled.response.y
    # No curve's variance in one run is above its mean.
    assert (np.abs(curves - exact.response.y) <= 5 * np.sqrt(exact.response.y / runs) + 2e-4).all()
    assert (low[-1], high[-1]) == sampled.interval("delivery")
    assert curves[-1][-1] == pytest.approx(sampled.delivery_bound, rel=1e-10)


def test_standard_errors_are_the_spread_between_seeds():
    net = th.Network([6, 3], [1, 2], [0.3, 0.5])
    policy = th.Policy([0, 0.5, 1], [[1, 0]], [[0.5], [2]])
    exact = th.evaluate(net, policy)
    tables = [th.monte_carlo(net, policy, runs=300, seed=s).to_pandas(0.8) for s in range(200)]
    estimate, error, low, high = np.array(tables).transpose(2, 0, 1)
    np.testing.assert_allclose(estimate.std(axis=0), error.mean(axis=0), rtol=0.2)
    truth = [getattr(exact, name) for name in tables[0].index]
    np.testing.assert_allclose(((low <= truth) & (truth <= high)).mean(axis=0), 0.8, atol=0.1)


def test_standard_errors_hold_across_batches():
    net = th.Network(10, np.log(2), 1)
    result = th.monte_carlo(net, th.Policy.constant(net, 1), runs=30_000, seed=1)
    assert result.standard_error("transmissions") == pytest.approx((2.5 / 30_000) ** 0.5, rel=0.02)


def test_the_interval_is_sensible_when_every_run_delivers_or_none():
    net = th.Network(50, 1, 1)
    always = th.monte_carlo(net, th.Policy.constant(net, 10), runs=1000, seed=1)
    assert always.delivery == 1
    assert always.interval("delivery") == pytest.approx((0.025 ** (1 / 1000), 1))
    assert always.standard_error("delivery") > 0
    never = th.monte_carlo(net, th.Policy.threshold(net, 10, 0), runs=1000, seed=1)
    assert never.interval("delivery", 0.99) == pytest.approx((0, 1 - 0.005 ** (1 / 1000)))
    assert never.to_pandas()["estimate"].tolist() == [0, 0, 0, 0, 0, 10]


def test_memory_does_not_grow_with_the_runs():
    def peak_bytes(runs):
        tracemalloc.start()
        try:
            th.monte_carlo(th.Network(5, 1, 1), th.Policy([0, 1], 1, 1), runs=runs, seed=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(400_000) < 1.2 * peak_bytes(20_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"net": th.Network([3, 2.5, 1], 1, 1)}, r"whole numbers .* 2.5 at nodes\[1\]"),
        ({"net": UNIFORM}, "policy is for 3 class.*network has 1"),
        ({"runs": 1}, "runs must be a whole number from 2 up"),
        ({"runs": 10.5}, "runs must be a whole number"),
        ({"runs": 1e12}, "runs are past the limit"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"net": th.Network([1, 1e12, 1], 1, 1)}, "relays are past the limit"),
        ({"net": th.Network(1, 1e9, 1), "policy": th.Policy([0, 1], 1, 1e9)}, "through one relay"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        th.monte_carlo(**{"net": UNEQUAL, "policy": VARYING, "runs": 10} | changes)


def test_an_unknown_figure_or_confidence_is_named():
    result = th.monte_carlo(UNEQUAL, VARYING, runs=10, seed=1)
    with pytest.raises(ValueError, match="did you mean 'mean_delay'"):
        result.standard_error("mean_delays")
    with pytest.raises(ValueError, match="confidence must lie strictly between 0 and 1"):
        result.interval("delivery", 95)
