import numpy as np
import pytest
from scipy.optimize import brentq

import twohop_control as th
from tests.protocol.cases import SHIFTS, UNEQUAL, UNIFORM

OBJECTIVES = ["peak_copies", "copy_time", "transmissions"]


def tuned(net, delivery, family, high):
    """The figures of the member of a family of policies that has the given delivery."""
    knob = brentq(lambda value: th.evaluate(net, family(value)).delivery - delivery, 0, high)
    return th.evaluate(net, family(knob))


def cheapest(net, horizon, delivery, objective):
    result = th.evaluate(net, th.cheapest_policy(net, horizon, delivery, minimize=objective))
    assert delivery <= result.delivery <= delivery * (1 + 1e-9)
    return getattr(result, objective)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    ("net", "delivery", "most"),
    [(UNIFORM, 0.997, 1 + 1e-9), (UNEQUAL, 0.9, 0.5), (SHIFTS, 0.9, 0.9)],
)
def test_it_reaches_the_target_and_beats_the_simple_policies(net, delivery, most, objective):
    timer = tuned(net, delivery, lambda rate: th.Policy.constant(net, 3600, rate), 1)
    threshold = tuned(net, delivery, lambda stop: th.Policy.threshold(net, 3600, stop), 3600)
    simple = min(getattr(timer, objective), getattr(threshold, objective))
    assert cheapest(net, 3600, delivery, objective) <= most * simple


def test_the_lowest_peak_is_that_of_filling_to_a_level_and_holding_it():
    def fill_and_hold(level):
        share, rate = (level + 1) / 151, UNIFORM.source_rate[0]
        return th.Policy([0, -np.log1p(-share) / rate, 3600], 1, [0, rate * (1 / share - 1)])

    held = tuned(UNIFORM, 0.997, fill_and_hold, 30).peak_copies
    assert cheapest(UNIFORM, 3600, 0.997, "peak_copies") == pytest.approx(held, rel=2e-3)


@pytest.mark.parametrize(("objective", "span"), [("peak_copies", 3600), ("copy_time", 1)])
def test_a_rare_delivery_uses_the_best_class_alone(objective, span):
    # Delivery is at most Σ λ X̂, and with few and short-lived copies it is that.
    least = 1e-7 / UNEQUAL.dest_rate.max() / span
    assert cheapest(UNEQUAL, 3600, 1e-7, objective) == pytest.approx(least, rel=1e-3)


def test_stop_times_match_a_search_over_all_pairs():
    net = th.Network([20, 6], [2, 1], [0.5, 1.2])
    costs = [
        tuned(net, 0.95, lambda stop, s=s: th.Policy.threshold(net, 1, [stop, s]), 1).transmissions
        for s in np.linspace(0.2, 0.8, 25)
    ]
    assert 0 < np.argmin(costs) < 24
    assert cheapest(net, 1, 0.95, "transmissions") == pytest.approx(min(costs), rel=1e-4)


def test_one_sure_relay_is_preferred_to_many_unsure_ones():
    # Any copy delivers, so 0.9 of one copy is enough; spread thinly, it takes ln 10 = 2.3.
    net = th.Network([100, 1], 10, 1e4)
    assert cheapest(net, 1, 0.9, "transmissions") == pytest.approx(0.9, rel=1e-3)


def test_copies_are_not_held_while_nobody_meets_the_destination():
    net = th.Network.piecewise(1000, [0, 1, 3, 4], 50, [0.5, 0, 0.5])
    assert cheapest(net, 4, 0.9, "copy_time") == pytest.approx(np.log(10) / 0.5, rel=2e-3)


def test_a_class_that_is_never_used_gets_no_settings():
    policy = th.cheapest_policy(SHIFTS, 3600, 0.9, minimize="copy_time")
    assert not policy.forward_probability[0].any()
    assert not policy.expiry_rate[0].any()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_direct_rate_may_be_enough(objective):
    net = th.Network(5, 1, 1, direct_rate=1)
    assert not th.cheapest_policy(net, 1, 0.6, minimize=objective).forward_probability.any()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_best_that_can_be_reached_is_named_and_can_be_asked_for(objective):
    with pytest.raises(th.InfeasibleError, match=r"delivery=0.9 .* delivers 0.48402") as caught:
        th.cheapest_policy(UNIFORM, 600, 0.9, minimize=objective)
    most = float(str(caught.value).split("delivers ")[1].split(". ")[0])
    assert cheapest(UNIFORM, 600, most, objective) > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delivery": 1}, "delivery must lie strictly between 0 and 1"),
        ({"horizon": -1}, "horizon must be positive"),
        ({"minimize": "peak_copy"}, "did you mean 'peak_copies'"),
        ({"net": th.Network(np.ones(2000), 1, 1)}, "classes are past the limit"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        th.cheapest_policy(**{"net": UNIFORM, "horizon": 3600, "delivery": 0.9} | changes)


def test_a_class_is_left_out_by_not_forwarding_and_not_by_an_instant_timer():
    policy = th.cheapest_policy(UNEQUAL, 3600, 0.95)
    dropping = (policy.forward_probability == 0) & (policy.expiry_rate > 0)
    assert dropping.any()
    assert 1 / policy.expiry_rate.max() > 3600 / 2000
