import control as ct
import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import (
    DESIGN,
    SHIFTS,
    SHIFTS_FEEDBACK,
    assert_matches_reference,
    feedback_for,
)
from tests.reference import entries, network, weights
from twohop_control.protocol.feedback import hand_over_probability


@pytest.mark.parametrize("entry", entries("feedback"))
def test_monte_carlo_gives_the_reference_figures(entry):
    case, net = entry["case"], network(entry["case"])
    policy = feedback_for(
        net, 3600, case["delivery_bound"], case["dt"], weights(case), case["u_ref"]
    )
    assert_matches_reference(entry, net, policy, 8000)


@pytest.mark.parametrize(
    ("u", "copies", "source_rate", "p"),
    [
        (-14, 2, 2, 0.25),
        (-19, 2, 2, 0),
        (5, 2, 2, 1),
        (0, 10, 2, 1),
        (0, 12, 2, 1),
        (-9, 12, 2, 0),
        (0, 0, 0, 0),
        (1, 0, 0, 1),
    ],
)
def test_the_probability_is_the_flow_wanted_over_that_on_offer(u, copies, source_rate, p):
    assert hand_over_probability(u, copies, 10, source_rate, 1) == p


def test_the_law_sees_the_copies_of_the_last_sample_only():
    # p is 1 with no copy and 0 with any.
    feedback = th.Feedback(th.Network(10, 1, 0), 1, [[[100, 0]]] * 3, [[0]] * 3)
    message = feedback.start(seed=0)
    assert [message.offer(t, t, 0) for t in (0.1, 0.9, 1, 1.5)] == [2, 2, None, None]


def test_offers_get_the_controllers_probability_at_the_real_state():
    policy, rng = SHIFTS_FEEDBACK, np.random.default_rng(0)
    controller, rule, made, inside = policy.controller(), policy._rule(2), [], 0
    for t, k in zip(np.sort(rng.uniform(0, 3600, 80)), rng.integers(3, size=80), strict=True):
        sample, state = t // 200 * 200, np.zeros((3, 3))
        for since, row in (copy for copy in made if copy[0] < sample):
            held = np.diff(SHIFTS.times.clip(since, sample))
            state[:, row] += 1, sample - since, held @ SHIFTS.dest_rate[row]
        p = controller.output(t, [], state.ravel())[k]
        meeting = np.array([1]), np.array([t]), np.array([k])
        assert not len(rule.offer(*meeting, np.array([p + 1e-9]))[0])
        if p > 1e-9 and rng.random() < 0.3:
            assert len(rule.offer(*meeting, np.array([p - 1e-9]))[0])
            made.append((t, k))
            inside += p < 1
    assert inside > 3


def test_the_controller_has_the_plants_signals():
    controller = DESIGN.feedback().controller(name="source")
    assert isinstance(controller, ct.NonlinearIOSystem)
    assert controller.name == "source"
    assert controller.input_labels == DESIGN.plant.state_labels
    assert (controller.output_labels, controller.dt) == (["p[0]", "p[1]", "p[2]"], 60)


def test_the_horizon_is_the_one_that_the_step_was_cut_from():
    assert th.Feedback(th.Network(1, 1, 1), 0.1, np.zeros((4, 1, 2)), [[0]] * 4).horizon == 0.3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gains": np.zeros((3, 3, 6))}, r"gains must be .* rows of shape \(3, 9\)"),
        ({"offsets": np.zeros((2, 3))}, r"offsets must be .* of shape \(3, 3\)"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": 3000}, "past the network's last time"),
    ],
)
def test_bad_input_is_named(changes, message):
    good = {"dt": 60, "gains": np.zeros((3, 3, 9)), "offsets": np.zeros((3, 3))}
    with pytest.raises(ValueError, match=message):
        th.Feedback(SHIFTS, **good | changes)
