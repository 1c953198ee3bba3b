import numpy as np
import pytest
from scipy.integrate import quad

import twohop_control as th
from tests.protocol.cases import SHIFTS, UNIFORM, assert_matches_reference, feedback_for
from tests.reference import entries, network


@pytest.mark.parametrize("entry", entries("leases"))
def test_monte_carlo_gives_the_reference_figures(entry):
    net = network(entry["case"])
    policy = th.Leases(net, 3600, entry["budget"], max_copies=entry["max_copies"])
    assert_matches_reference(entry, net, policy, 8000)


@pytest.mark.parametrize(("copies", "exact"), [(4, 0.89461561), (10, 0.99554165), (11, 0.99730369)])
def test_spray_and_wait_delivers_as_its_birth_chain(copies, exact):
    spray = th.leases(UNIFORM, 3600, None, max_copies=copies)
    result = th.monte_carlo(UNIFORM, spray, runs=10_000, seed=1)
    assert abs(result.delivery - exact) < 4 * result.standard_error()
    assert result.transmissions == copies


def test_a_poor_relay_is_served_only_above_half_of_what_better_ones_will_bring():
    def integral(rates, start, end):
        return np.diff(SHIFTS.times.clip(start, end)) @ rates

    def expected(k):
        def flow(s):
            dest_rate = SHIFTS.dest_rate[k, SHIFTS.times.searchsorted(s) - 1]
            return -dest_rate * np.expm1(-integral(SHIFTS.source_rate[k], 400, s))

        return SHIFTS.nodes[k] * quad(flow, 400, 3600, points=[1000, 2500])[0]

    # From 400 on, ∫λ is 0.245, 0.61 and 0.385.
    for row, reserve in ((0, (expected(1) + expected(2)) / 2), (2, expected(1) / 2)):
        assert th.Leases(SHIFTS, 3600, reserve * 1.0001).start().offer(400, "a", row) == 3600
        assert th.Leases(SHIFTS, 3600, reserve * 0.9999).start().offer(400, "a", row) is None
    assert th.Leases(SHIFTS, 3600, 0.11).start().offer(400, "a", 1) == pytest.approx(2600)


def test_a_relay_that_cannot_deliver_gets_a_copy_only_by_spraying():
    net = th.Network([5, 5], 1, [0, 1])
    assert th.Leases(net, 1, 100).start().offer(0, "a", 0) is None
    assert th.leases(net, 1, None, max_copies=1).start().offer(0, "a", 0) == 1


@pytest.mark.parametrize("seed", range(8))
def test_no_policy_is_under_the_floor_and_no_run_over_its_cap(seed):
    rng = np.random.default_rng(seed)
    count, cap = rng.integers(1, 4), int(rng.integers(1, 6))
    net = th.Network(rng.integers(2, 15, count), *10 ** rng.uniform(-1, 0.5, (2, count)))
    capped = th.Leases(net, 1, rng.uniform(0.1, 3), max_copies=cap)
    for policy in (feedback_for(net, 1, 0.3, 0.1), th.Leases(net, 1, 0.7), capped):
        result = th.monte_carlo(net, policy, runs=500, seed=seed)
        assert result.copy_time >= -np.log1p(-result.delivery) / net.dest_rate.max() * (1 - 1e-9)
    assert (
        max(change.cumsum().max(initial=0) for *_, change in result._experiment.single_runs(300))
        <= cap
    )
    timers = th.evaluate(net, th.Policy.constant(net, 1, rng.uniform(0, 20, count)))
    assert timers.copy_time > -np.log1p(-timers.delivery) / net.dest_rate.max()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": -1}, "budget must be 0 or more"),
        ({"max_copies": 2.5}, "max_copies must be a whole number"),
        ({"reserve": 2}, "reserve must be a share"),
        ({"horizon": 5000}, "past the network's last time"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        th.Leases(SHIFTS, **{"horizon": 3600, "budget": 1} | changes)
