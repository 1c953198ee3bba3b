"""The compiled header of every kind of policy, against Python at the same meetings."""

import math

import numpy as np
import pytest

import twohop_control as th
from tests.codegen.policies import cases
from tests.codegen.policies.programs import on_host

# The last four have packets on a small budget, or a busy cell beside a quiet one.
SEEDS = [*range(3), 12, 47, 218, 219]
LAST = 2**32 - 1


@pytest.fixture
def offers(tmp_path):
    """The expiries of one message, from ``(now, class, draw)`` for meetings with new relays."""

    def offers(policy, tick, meetings):
        rows = [(not relay, now, relay, *rest) for relay, (now, *rest) in enumerate(meetings)]
        return on_host(tmp_path, [(policy, tick)])(0, rows).tolist()

    return offers


@pytest.mark.parametrize("seed", SEEDS)
def test_figures_agree_at_the_coarsest_tick_and_the_finest(seed, tmp_path):
    pairs = list(cases.random_policies(seed).values())
    tried = [(net, policy, cases.named_tick(policy)) for net, policy in pairs]
    tried += [
        (net, policy, cases.named_tick(policy, 1e-300)) for net, policy in pairs[seed % 3 :: 3]
    ]
    run = on_host(tmp_path, [case[1:] for case in tried])
    for index, (net, policy, tick) in enumerate(tried):
        messages = 10 if policy.horizon == math.inf else 1000
        difference, noise = cases.differences(run, index, net, policy, tick, messages)
        assert (np.abs(difference) <= 0.002 + 3 * noise).all(), (policy, tick)
        if index >= len(pairs):  # a fine tick leaves only the error of the tables
            assert (np.abs(difference) <= 0.0001 + 3 * noise).all(), (policy, tick)


@pytest.mark.parametrize("seeds", [range(3), range(3, 6)], ids=str)
def test_drops_and_ranks_agree_at_the_coarsest_tick_and_the_finest(seeds, tmp_path):
    tried = [
        (net, policy, cases.named_tick(policy, 1e-300 if seed % 2 else None), seed % 2)
        for seed in seeds
        for net, policy in cases.random_ranked(seed).values()
    ]
    run = on_host(tmp_path, [case[1:3] for case in tried])
    for index, (net, policy, tick, fine) in enumerate(tried):
        difference, noise = cases.differences(run, index, net, policy, tick, 1000)
        assert (np.abs(difference) <= (0.0001 if fine else 0.002) + 3 * noise).all(), (policy, tick)


def test_lifetimes_agree_at_any_step_and_setpoint(tmp_path):
    tried = [cases.random_lifetimes(seed) for seed in range(8)]
    sparse = th.Network(151, 1.6e-4, 1.6e-4)  # where a copy lives for a fiftieth of a step
    tried.append((sparse, th.infinite_horizon(sparse, mean_age=21600, dt=600).feedback()))
    ticks = [cases.named_tick(policy, 1e-300) for _, policy in tried]
    run = on_host(
        tmp_path, [(case[1], tick) for case, tick in zip(tried, ticks, strict=True)], flags=[]
    )
    for index, (net, policy) in enumerate(tried):
        difference, noise = cases.differences(run, index, net, policy, ticks[index], 2)
        assert (np.abs(difference) <= 0.002 + 3 * noise).all(), policy


def test_any_uniform_generator_gives_the_chances_and_the_lives(tmp_path):
    run = on_host(tmp_path, [(th.Policy([0, math.inf], [[0.3], [1e-5]], 1e-3), 0.01)], flags=[])
    rng = np.random.default_rng(0)
    rows = np.zeros((400_000, 5), np.int64)
    rows[:, 0], rows[:, 1] = 1, rng.integers(10**7, size=len(rows))
    for bits, unused in [(15, 0), (16, 16), (31, 0), (32, 0)]:
        randoms = rng.integers(2**bits, size=50_000) << unused
        expiries = run(0, rows[:50_000], randoms)
        lives = (expiries - rows[:50_000, 1])[expiries > 0] * 0.01
        assert len(lives) / 50_000 == pytest.approx(0.3, abs=0.008)
        assert (lives.mean(), lives.std()) == pytest.approx((1000, 1000), rel=0.04)
    # Of 15 bits alone, the least chance is 3e-5. Here one of the values comes up every time.
    rows[:, 3] = 1
    assert 1 <= np.count_nonzero(run(0, rows, 0)) <= 10


def test_a_step_back_of_the_clock_does_no_harm(tmp_path):
    net = th.Network(151, 1.6e-4, 1.6e-4)
    policy = th.infinite_horizon(net, mean_age=1200, dt=60).feedback()
    run, steady = on_host(tmp_path, [(policy, 0.001)]), cases.meetings_of(net, policy, 1)
    meetings = cases.in_ticks(steady, 0.001)[run(0, cases.in_ticks(steady, 0.001)) > 0]
    meetings[:, 2] = np.arange(len(meetings))
    meetings[100, 1] = meetings[99, 1]
    stepped = meetings.copy()
    stepped[100:, 1] -= 1000
    lives = [run(0, rows) - rows[:, 1] for rows in (meetings, stepped)]
    # The samples now fall a second later, so a later one may count a copy more or less.
    np.testing.assert_allclose(lives[1][:110], lives[0][:110], rtol=1e-3)
    assert lives[1].mean() == pytest.approx(lives[0].mean(), rel=0.005)


def test_leases_by_hand(offers):
    # The first copy costs 0.001 × 900, and the rest of the budget buys 100 s. There is no class 1.
    policy = th.Leases(th.Network(50, 1e-4, 1e-3), 1000, budget=1)
    meetings = [(50_000, 1, 0), (100_000, 0, 0), (400_000, 0, 0), (450_000, 0, 0)]
    assert offers(policy, 0.001, meetings) == [0, 1_000_000, 500_000, 0]


def test_timers_by_hand_up_to_the_last_tick(offers):
    # Half of the draws give a copy. A quarter of the draws is the median life, ln 2 / 1e-6.
    policy = th.Policy([0, 2**31, LAST], 0.5, [1e-6, 0])
    meetings = [(0, 0, 2**30), (0, 0, 2**31), (7, 0, 0), (LAST - 1, 0, 2**30), (LAST, 0, 0)]
    assert offers(policy, 1, meetings) == [693_147, 0, 8, LAST, 0]


def test_an_expiry_across_the_wrap_is_never_0(offers):
    policy = th.Policy([0, math.inf], 1, math.log(2) / 1000)
    meetings = [(2**32 - before, 0, 2**31) for before in (1001, 1000, 10)]
    assert offers(policy, 1, meetings) == [LAST, 1, 990]


def test_lifetimes_agree_copy_by_copy_across_wraps_and_a_long_silence(tmp_path):
    net = th.Network([30, 20], [1e-3, 2e-3], 1e-3)
    law = cases.lifetimes(net, np.array([3.0, 2]))
    gains = law.gains + 0.2 * np.roll(law.gains, 1, axis=0)  # each class acts on the other
    policy, tick = type(law)(law.dt, law.setpoint, law.offsets, gains, law.least_rate), 2**-19
    message, t, *rest = cases.meetings_of(net, policy, 1)
    meetings = message, (3 * t + 7000 * (t > t[150])) // tick * tick, *rest
    assert meetings[1][-1] > 2 * 2**32 * tick
    seen = cases.in_ticks(meetings, tick)
    expiries = on_host(tmp_path, [(policy, tick)])(0, seen)
    lives = np.where(expiries, (expiries - seen[:, 1]) % 2**32 * tick, np.nan)
    expected = cases.python_expiries(policy, meetings) - meetings[1]
    np.testing.assert_allclose(lives, expected, rtol=1e-4)


def test_no_copy_is_made_at_the_stated_limit_on_live_copies(offers, tmp_path):
    policy = cases.lifetimes(th.Network(100, 1e-3, 1e-3), np.array([4.0]))
    expiries = offers(policy, 0.01, [(0, 0, 0)] * 21 + [(10**6, 0, 0)])
    assert "At most 20 copies are live" in (tmp_path / "p0.h").read_text().replace("\n *", "")
    assert np.flatnonzero(np.equal(expiries, 0)).tolist() == [20]


def test_thrifty_rule_buys_nothing_with_the_rounding_error_of_a_spent_need(tmp_path):
    # The better class never comes, so the first lease leaves a need of exactly 0.
    net = th.Network([1, 30], [0, 1e-2], [3e-3, 1.1e-3])
    policy = th.Leases(net, 1000, 1.2, rule="thrifty")
    meetings = cases.meetings_of(net, policy, 50)
    assert np.isfinite(cases.python_expiries(policy, meetings)).sum() == 50
    assert (
        np.count_nonzero(on_host(tmp_path, [(policy, 0.01)])(0, cases.in_ticks(meetings, 0.01)))
        == 50
    )


@pytest.mark.parametrize("budget", [0, 1e300, math.inf])
def test_extreme_budgets_and_relays_that_never_deliver(budget, tmp_path):
    net = th.Network([3, 20, 5], [2e-3, 1e-3, 1e-3], [1e-3, 1e-16, 0])
    policies = [th.Leases(net, 1000, budget, max_copies=6, rule=x) for x in ("reserve", "thrifty")]
    run = on_host(tmp_path, [(policy, 1e-3) for policy in policies])
    for index, policy in enumerate(policies):
        assert np.abs(cases.differences(run, index, net, policy, 1e-3, 200)[0]).max() < 0.002
