import numpy as np
import pytest
from scipy.integrate import quad

import twohop_control as th
from tests.protocol.cases import FEW_PLACES, RARE_BEST, SHIFTS, assert_matches_reference
from tests.reference import entries, network
from twohop_control.model.outlook import Outlook
from twohop_control.protocol import lease_rules


@pytest.mark.parametrize("entry", entries("thrifty_leases"))
def test_the_thrifty_rule_gives_the_reference_figures(entry):
    net, options = network(entry["case"]), {"max_copies": entry["max_copies"], "rule": "thrifty"}
    assert_matches_reference(entry, net, th.Leases(net, 3600, entry["budget"], **options), 4000)


def test_a_poor_relay_gets_what_is_still_needed_after_the_better_ones():
    # With λ = μ = 1 and s = 1, a better relay fails with the probability 2/e.
    net, spoken_for = th.Network([9, 2], 1, [0.25, 1]), np.log(4) + 2 * (1 - np.log(2))

    def expiry(need):
        return th.Leases(net, 1, spoken_for + need, rule="thrifty").start().offer(0, "a", 0)

    assert (expiry(0.251), expiry(0.249)) == (1, None)
    long = th.Leases(net, 4, np.log(4) + 2 * (4 - np.log(5)) + 0.6, rule="thrifty")
    assert long.start().offer(0, "a", 0) == pytest.approx(0.6 / 0.25)


@pytest.mark.parametrize("t", [0, 400, 1000, 3000])
def test_the_chance_that_an_empty_relay_fails_is_that_of_a_quadrature(t):
    def integral(rates, start, end):
        return np.diff(SHIFTS.times.clip(start, end)) @ rates

    def fails(mu, lam):
        def served_in_vain(s):
            rate = mu[SHIFTS.times.searchsorted(s) - 1]
            return rate * np.exp(-integral(mu, t, s) - integral(lam, s, 3600))

        return (
            np.exp(-integral(mu, t, 3600)) + quad(served_in_vain, t, 3600, points=[1000, 2500])[0]
        )

    expected = -np.log(list(map(fails, SHIFTS.source_rate, SHIFTS.dest_rate)))
    assert Outlook(SHIFTS, 3600).exponent(np.array([t]))[:, 0] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("rule", ["reserve", "thrifty"])
def test_the_floor_for_many_classes_changes_no_decision(rule, monkeypatch):
    rng = np.random.default_rng(0)
    net = th.Network.piecewise(rng.integers(1, 5, 12), [0, 1, 3], *rng.uniform(0, 1, (2, 12, 2)))
    policy = th.Leases(net, 3, 6, rule=rule)
    screened = th.monte_carlo(net, policy, runs=300, seed=1).to_pandas()
    monkeypatch.setattr(lease_rules, "_SCREEN_FROM", 100)
    assert screened.equals(th.monte_carlo(net, policy, runs=300, seed=1).to_pandas())


@pytest.mark.usefixtures("_short_last_trial")
def test_the_cheaper_rule_beats_the_best_timers_where_the_best_class_is_rare():
    policy = th.leases(RARE_BEST, 3600, 0.8, minimize="copy_time")
    result = th.monte_carlo(RARE_BEST, policy, runs=20_000, seed=1)
    assert (policy.rule, th.leases(RARE_BEST, 3600, 0.8).rule) == ("ranked", "reserve")
    assert 1 - result.delivery == pytest.approx(0.2, rel=0.03)
    assert result.copy_time == pytest.approx(2150, rel=0.04)


@pytest.mark.parametrize(
    ("net", "horizon", "delivery", "cap"),
    [(th.Network([60, 8], [0.05, 0.1], [0.01, 0.12]), 12, 0.9, 6), (FEW_PLACES, 3600, 0.9, 3)],
)
def test_a_target_past_the_reserve_rules_peak_is_reached(net, horizon, delivery, cap):
    policy = th.leases(net, horizon, delivery, max_copies=cap)
    result = th.monte_carlo(net, policy, runs=4000, seed=1)
    assert 1 - result.delivery == pytest.approx(1 - delivery, rel=0.03)


def test_a_budget_survives_rounding_to_four_digits():
    rates = [[0.05, 0.05], [0.1, 0.1], [0, 0.3]], [[0.01, 0.01], [0.12, 0.12], [0, 0.8]]
    net = th.Network.piecewise([60, 8, 2], [0, 6, 12], *rates)
    policy = th.leases(net, 12, 0.9, max_copies=6)
    rounded = th.Leases(net, 12, policy.budget * (1 - 5e-4), max_copies=6, rule=policy.rule)
    assert th.monte_carlo(net, rounded, runs=20_000, seed=1).delivery == pytest.approx(
        0.9, abs=0.005
    )


@pytest.mark.parametrize("rule", ["reserve", "thrifty"])
def test_a_run_of_bad_luck_does_not_carry_a_tuner_past_the_peak(rule):
    tuner = th.Tuner(th.Leases(FEW_PLACES, 3600, 2, max_copies=3, rule=rule), 0.85, gain=0.5)
    unlucky = tuner.after([False] * 60, in_flight=1)
    assert th.monte_carlo(FEW_PLACES, unlucky.policy, runs=2000, seed=1).delivery > 0.85
    later = th.monte_carlo(FEW_PLACES, unlucky, runs=1500, seed=1).tuning.table.delivery[1000:]
    assert later.mean() == pytest.approx(0.85, abs=0.04)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="rule must be one of 'reserve', 'thrifty'"):
        th.Leases(RARE_BEST, 3600, 1, rule="cheap")
    with pytest.raises(ValueError, match="minimize must be one of 'copy_time'"):
        th.leases(RARE_BEST, 3600, 0.5, minimize="memory")


@pytest.mark.usefixtures("_short_last_trial")
def test_a_cap_can_be_kept_for_the_best_class_alone():
    net = th.Network([10, 40], [0.6, 2], [3, 1])
    policy = th.leases(net, 1, 0.523, max_copies=3, packets=3)
    result = th.monte_carlo(net, policy, runs=20_000, seed=1)
    assert 1 - result.delivery == pytest.approx(0.477, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drops": [[1], []]}, "drops is only for rule='ranked'"),
        ({"patience": 2}, "patience is only for rule='ranked'"),
        ({"rule": "ranked", "drops": [1, 2]}, "a list of times for each of the 2 classes"),
        ({"rule": "ranked", "drops": [[2, 1], []]}, "drops must rise from above 0 to below 3600"),
        ({"rule": "ranked", "drops": [[3600], []]}, "below 3600"),
    ],
)
def test_bad_drops_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        th.Leases(FEW_PLACES, 3600, 1, **options)
