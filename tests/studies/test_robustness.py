from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import twohop_control as th

NET = th.Network([12, 4], 1e-3, [1e-3, 2e-3])


def test_each_row_has_the_exact_figures_of_timers_on_its_network():
    policy = th.Policy.constant(NET, 600)
    table = th.robustness(NET, policy, nodes=[1, (0.5, 0.3)], source_rate=[0.5, 2], dest_rate=3)
    assert table.nodes.tolist() == [1, 1, (0.5, 0.3), (0.5, 0.3)]
    for row, nodes in zip(table.itertuples(), [[12, 4]] * 2 + [[6, 1]] * 2, strict=True):
        mu, lam = 1e-3 * row.source_rate, np.array([3e-3, 6e-3])
        missed = (lam * np.exp(-600 * mu) - mu * np.exp(-600 * lam)) / (lam - mu)
        assert row.delivery == pytest.approx(1 - np.prod(missed**nodes))
        assert row.transmissions == pytest.approx(-sum(nodes) * np.expm1(-600 * mu))
        assert (row.standard_error, row.note) == (0, "")


def test_a_seed_gives_the_same_simulated_rows_in_a_pool():
    policy = th.Leases(NET, 600, budget=0.3)
    table = th.robustness(NET, policy, seed=1, dest_rate=[0.5, 1])
    with ThreadPoolExecutor(2) as pool:
        assert th.robustness(NET, policy, seed=1, executor=pool, dest_rate=[0.5, 1]).equals(table)
    np.testing.assert_allclose(table.delivery, -np.expm1([-0.15, -0.3]), atol=0.005)


def test_a_policy_with_no_end_gets_its_age_or_the_reason_why_it_has_none():
    policy = th.infinite_horizon(NET, mean_age=600, dt=20).feedback()
    lost, slow = th.robustness(NET, policy, seed=1, source_rate=[0, 0.7]).itertuples()
    assert np.isnan(lost.mean_age)
    assert "no bound" in lost.note
    assert slow.copies == pytest.approx(policy.setpoint.sum(), rel=0.01)
    assert 600 + 3 * slow.standard_error < slow.mean_age < 600 / 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dest_rates": [1]}, "did you mean 'dest_rate'"),
        ({"nodes": []}, "at least one value"),
        ({"nodes": [1, 0.1]}, "no relay"),
        ({"source_rate": [[1, 2, 3]]}, "source_rate must be one number or 2"),
        ({"policy": th.infinite_horizon(NET, 1e-6)}, r"\.feedback\(\)"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.robustness(**{"net": NET, "policy": th.Policy.constant(NET, 600)} | options)
