"""What the three kinds of policy share: `start`, and the classes that they are for."""

import pickle

import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import SHIFTS, SHIFTS_FEEDBACK, UNEQUAL, VARYING

KINDS = [
    VARYING,
    SHIFTS_FEEDBACK,
    th.Leases(SHIFTS, 3600, 2.5, max_copies=9),
]


def by_offers(net, policy, rng):
    """One message, met relay by relay: its delay, its copy time and its transmissions."""

    def meetings(rates):
        times = rng.uniform(0, 3600, rng.poisson(rates.max() * 3600))
        return times[
            rng.random(len(times)) * rates.max() < rates[net.times.searchsorted(times) - 1]
        ]

    relays = [k for k, count in enumerate(net.nodes) for _ in range(int(count))]
    offers = sorted((t, i, k) for i, k in enumerate(relays) for t in meetings(net.source_rate[k]))
    message, delay, held = policy.start(rng), rng.exponential(1 / net.direct_rate), []
    for t, relay, k in offers:
        if (expiry := message.offer(t, relay, k)) is not None:
            delay = min([delay, *(s for s in meetings(net.dest_rate[k]) if t < s < expiry)])
            held.append(expiry - t)
    return delay <= 3600, min(delay, 3600), sum(held), len(held)


@pytest.mark.parametrize("policy", KINDS)
def test_a_program_that_offers_meetings_gets_the_figures_of_monte_carlo(policy):
    real = th.Network.piecewise(
        [5, 3, 4], SHIFTS.times, 2 * SHIFTS.source_rate, SHIFTS.dest_rate, direct_rate=5e-5
    )
    rng, result = np.random.default_rng(0), th.monte_carlo(real, policy, runs=8000, seed=1)
    runs = np.array([by_offers(real, policy, rng) for _ in range(200)])
    expected = result.delivery, result.mean_delay, result.copy_time, result.transmissions
    assert (np.abs(runs.mean(axis=0) - expected) < 4 * runs.std(axis=0) / np.sqrt(200)).all()


def test_a_relay_gets_another_copy_only_once_its_own_has_expired():
    message = th.Policy([0, 20, 21, 50], 1, [0, 1e12, 0], names=["bus"]).start()
    assert message.offer(5, "a", "bus") == pytest.approx(20)
    assert message.offer(19, "a", "bus") is None
    assert message.offer(30, "a", "bus") == 50
    assert message.offer(50, "a", 0) is None
    assert message.offer(51, "b", 0) is None


def test_a_message_goes_on_after_pickling_and_a_seed_fixes_it():
    def rest(message):
        return [message.offer(t, t, t % 3) for t in range(100, 3600, 50)]

    message = SHIFTS_FEEDBACK.start(seed=4)
    copy = pickle.loads(pickle.dumps(message))
    assert rest(message) == rest(copy) != rest(SHIFTS_FEEDBACK.start(seed=5))


@pytest.mark.parametrize("policy", KINDS)
@pytest.mark.parametrize(
    ("meeting", "error", "message"),
    [
        ((99, 1, 0), ValueError, "t=99.0 is before the last meeting offered, at 100.0"),
        ((np.nan, 1, 0), ValueError, "t must be a finite number"),
        ((100, 1, 3), ValueError, "relay_class must be a class's name, or its index from 0 to 2"),
        ((100, 1, [0, 1]), TypeError, "relay_class must be one class"),
        ((100, [1], 0), TypeError, "relay must be an id"),
    ],
)
def test_a_bad_offer_is_named(policy, meeting, error, message):
    started = policy.start(seed=0)
    started.offer(100, 0, 0)
    with pytest.raises(error, match=message):
        started.offer(*meeting)


@pytest.mark.parametrize(
    "call", [th.evaluate, th.compare_policies, lambda *given: th.monte_carlo(*given, runs=2)]
)
def test_a_policy_named_for_other_classes_is_refused(call):
    other = th.Network([1, 2, 3], 1, 1, names=["walkers", "buses", "trams"])
    for policy in (th.Policy.constant(other, 1), th.Leases(other, 1, 1)):
        with pytest.raises(ValueError, match="is for the classes .*'trams'.* has .*'bikes'"):
            call(UNEQUAL, policy)
    numbered = th.Policy([0, 1], 1, 0, names=["class 2", "class 0", "class 1"])
    with pytest.raises(ValueError, match="in the network's order"):
        call(SHIFTS, numbered)
    with pytest.raises(TypeError, match="a design gives one by"):
        call(UNEQUAL, "always")
