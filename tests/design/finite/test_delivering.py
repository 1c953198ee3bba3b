import pytest

import twohop_control as th
from tests.benchmarks.delivering import least_copy_time
from tests.protocol.cases import FEW_PLACES, RARE_BEST, SHIFTS
from tests.reference import assert_close, entries, network

DESIGN = th.finite_horizon(FEW_PLACES, 3600, delivery=0.95, dt=60)


@pytest.mark.parametrize("entry", entries("least_copy_time"))
def test_the_benchmarks_lower_bound_is_the_reference_one(entry):
    bound = least_copy_time(network(entry["case"]), entry["delivery"], levels=200)
    assert bound == pytest.approx(entry["bound"], rel=entry["rtol"])


@pytest.mark.parametrize(
    ("net", "delivery", "options"),
    [
        (th.Network(100, 1e-3, 1e-3), 0.5, {}),
        (SHIFTS, 0.99, {}),
        (SHIFTS, 0.9, {"packets": 3}),
        (FEW_PLACES, 0.9, {"weights": th.Weights(memory=0.5)}),
        (FEW_PLACES, 0.9, {"u_ref": 0}),
        (FEW_PLACES, 0.9, {"q": 1e-9}),
        (th.Network(10, [1e-3, 0, 1e-3], [0, 1e-3, 1e-4]), 0.8, {}),
    ],
)
def test_the_feedback_delivers_as_asked(net, delivery, options):
    policy = th.finite_horizon(net, 3600, delivery=delivery, dt=100, **options).feedback()
    result = th.monte_carlo(net, policy, runs=4000, seed=1)
    assert 1 - result.delivery == pytest.approx(1 - delivery, rel=0.03)
    assert policy.packets == options.get("packets", 1)


def test_both_routes_and_every_call_give_one_design():
    riccati = th.finite_horizon(FEW_PLACES, 3600, delivery=0.95, dt=60, method="riccati")
    assert_close(riccati.feedback().gains, DESIGN.feedback().gains, 1e-7)
    assert_close(riccati.response().y, DESIGN.trajectory().y, 1e-7)
    assert th.finite_horizon(FEW_PLACES, 3600, delivery=0.95, dt=60).feedback() == DESIGN.feedback()


@pytest.mark.usefixtures("_short_last_trial")
def test_a_cost_whose_plan_breaks_the_limits_shows_the_feedbacks_delivery():
    design = th.finite_horizon(RARE_BEST, 3600, delivery=0.8, u_ref="idle", dt=300)
    assert design.delivery_bound > 0.9
    assert not design.check().ok
    assert "delivery=0.8 by .feedback() (not by timers)" in repr(design)
    ends = {line.get_label(): line.get_ydata()[-1] for line in design.plot()[2].lines}
    assert ends["delivery of feedback"] == pytest.approx(ends["target 0.8"], abs=0.03)
    with pytest.raises(th.InfeasibleError, match=r"use \.feedback\(\)"):
        design.policy()


@pytest.mark.parametrize("options", [{}, {"u_ref": "idle"}])
def test_a_study_keeps_the_exposure_and_shows_the_true_figures(options):
    design = th.finite_horizon(FEW_PLACES, 3600, delivery=0.95, dt=300, **options)
    coarse, own = th.discretization_study(design, [1800, 300]).table.to_dict("records")
    runs = th.monte_carlo(FEW_PLACES, design.feedback(), runs=4000, seed=1)
    assert own["delivery_bound"] == pytest.approx(design.delivery_bound)
    assert own["delivery"] == pytest.approx(0.95, abs=0.002)
    assert own["copy_time"] == pytest.approx(runs.copy_time, rel=0.02)
    assert coarse["delivery"] < 0.948


@pytest.mark.parametrize("options", [{}, {"weights": th.Weights()}])
def test_a_busy_time_between_two_samples_is_seen(options):
    net = th.Network.piecewise(20, [0, 8.5, 10.5, 24], [0, 0.2, 0], 0.02)
    policy = th.finite_horizon(net, 24, delivery=0.5, dt=2, **options).feedback()
    assert th.monte_carlo(net, policy, runs=8000, seed=1).delivery == pytest.approx(0.5, abs=0.01)


def test_a_source_that_delivers_enough_itself_makes_no_copy():
    net = th.Network(10, 1e-3, 1e-3, direct_rate=1e-3)
    policy = th.finite_horizon(net, 3600, delivery=0.5, dt=600).feedback()
    assert th.monte_carlo(net, policy, runs=50, seed=1).transmissions == 0


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"dt": 0}, ValueError, r"delivery needs a step dt above 0, such as dt=60\.0"),
        ({"delivery": 1}, ValueError, "delivery must lie strictly between"),
        ({"delivery_bound": 0.9}, TypeError, "not both"),
        ({"delivery": 0.9999}, th.InfeasibleError, r"never dropping a copy, delivers 0\.999\d"),
        ({"delivery": None, "delivery_bound": 0.9, "packets": 2}, TypeError, "needs delivery="),
        ({"delivery": None, "weights": 0.95}, TypeError, "by name, as delivery="),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        th.finite_horizon(RARE_BEST, 3600, **{"delivery": 0.8, "dt": 60} | changes)


def test_rates_per_hour_with_a_horizon_in_seconds_are_doubted():
    with pytest.warns(UserWarning, match="same unit of time"):
        th.finite_horizon(th.Network(2, 0.4, 0.3), 2700, delivery=0.5, dt=900)
