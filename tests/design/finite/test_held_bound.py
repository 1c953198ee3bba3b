from dataclasses import replace

import control as ct
import numpy as np
import pytest
from scipy.integrate import quad

import twohop_control as th
from tests import reference
from tests.design.finite.test_design import IVP, assert_same_signals, unchecked
from tests.reference import assert_close, entries, signal

NET = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])
SHIFTS = th.Network.piecewise([20, 35], [0, 1.1, 3], [[0.4, 0.1], [0.2, 0.9]], [[0.3, 0.1]])
EXPOSURE = np.log(1000)


def first_screen(**options):
    return th.finite_horizon(NET, 3600, delivery_bound=0.999, u_ref="idle", **options)


@pytest.mark.parametrize("method", ["auto", "riccati"])
@pytest.mark.parametrize("entry", entries("held_bound"))
def test_reference_values(entry, method):
    case, rows, rtol = entry["case"], entry["rows"], entry["rtol"]
    options = {name: case.get(name, 0) for name in ("u_ref", "q", "dt", "delivery_bound")}
    if entry["name"] == "idle":
        options["u_ref"] = "idle"
    net, weights = reference.network(case), reference.weights(case)
    design = th.finite_horizon(net, case["horizon"], weights, method=method, **options)
    assert design.cost == pytest.approx(entry["cost"], rel=rtol)
    assert design.delivery_bound == pytest.approx(case["delivery_bound"], rel=1e-10)
    times = [row["t"] for row in rows]
    path = design.trajectory(times)
    found = {"copies": signal(path, "x").T, "copy_time": signal(path, "xhat").T}
    found |= {"u": signal(path, "u").T, "delivery_bound": path.y[-1]}
    found |= {key: [getattr(design, key)(t) for t in times] for key in ("gain", "offset")}
    for key, actual in found.items():
        assert_close(actual, [row[key] for row in rows], rtol)


@pytest.mark.parametrize("dt", [0, 60])
def test_the_plan_is_that_of_the_tuned_papers_design(dt):
    options, weights = {"u_ref": -0.004, "dt": dt}, th.Weights(memory=0.5)
    tuned = th.tune_weights(NET, 3600, weights, 0.999, **options)
    held = th.finite_horizon(NET, 3600, weights, delivery_bound=0.999, **options)
    papers = th.finite_horizon(NET, 3600, tuned, **options)
    assert_same_signals(held.trajectory(), papers.trajectory(), 1e-5)


@pytest.mark.parametrize("scale", [0.5, 2])
@pytest.mark.parametrize(("dt", "tolerance"), [(0, 1e-4), (60, 2e-3)])
def test_the_loop_ends_at_the_exposure_where_the_source_rate_is_wrong(dt, tolerance, scale):
    real = th.plant(th.Network(NET.nodes, scale * NET.source_rate, NET.dest_rate), dt=dt)
    parts = [real, first_screen(dt=dt).controller()]
    loop = ct.interconnect(parts, inplist=["one"], outlist=["xhat"])
    options = {} if dt else {"solve_ivp_kwargs": IVP}
    final = ct.input_output_response(loop, np.arange(61) * 60, 1, **options).y[:, -1]
    assert NET.dest_rate @ final == pytest.approx(EXPOSURE, rel=tolerance)


@unchecked
@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.parametrize("q", [0, 0.3])
@pytest.mark.parametrize("net", [th.Network([20, 35], 0.4, [0.7, 0.2], direct_rate=0.2), SHIFTS])
def test_the_bound_is_held_from_any_state(net, q, dt):
    design = th.finite_horizon(net, 3, delivery_bound=0.99, u_ref="idle", q=q, dt=dt)
    response = design.response(initial_state=[7, 1])
    assert response.outputs["delivery_bound"][-1] == pytest.approx(0.99, abs=1e-9)
    assert_same_signals(response, design.trajectory(initial_state=[7, 1]), 1e-5)


@pytest.mark.parametrize("dt", [0, 0.25])
def test_nothing_is_asked_once_the_destination_is_gone(dt):
    net = th.Network.piecewise([20, 35], [0, 2, 3], 0.4, [[0.3, 0], [0.1, 0]])
    design = th.finite_horizon(net, 3, delivery_bound=0.99, u_ref="idle", dt=dt)
    assert design.delivery_bound == pytest.approx(0.99)
    assert design.control(2.5, [1, 2, 3, 4, 1, 1]) == pytest.approx([-8, -14], rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"dt": 0.5, "discrete_cost": "exact"}])
def test_idle_follows_the_cells(options):
    design = th.finite_horizon(SHIFTS, 3, delivery_bound=0.99, u_ref="idle", **options)

    def squared_hand_overs(t):
        inflow = SHIFTS.nodes * SHIFTS.source_rate[:, int(t > 1.1)]
        return np.sum((signal(design.trajectory([t]), "u")[:, 0] + inflow) ** 2)

    edges = np.union1d(np.arange(7) / 2, 1.1)
    assert design.cost == pytest.approx(quad(squared_hand_overs, 0, 3, points=edges)[0], rel=1e-8)


def test_idle_is_taken_wherever_u_ref_is():
    idle = -NET.source_rate * NET.nodes
    steady = [th.infinite_horizon(NET, 1e-8, u_ref=one).steady_copies for one in ("idle", idle)]
    np.testing.assert_array_equal(*steady)
    options = {"delivery_bound": 0.9, "u_ref": "idle", "dt": 0.25}
    net = th.Network.piecewise([20, 35], [0, 1, 3], SHIFTS.source_rate, 0.3)
    free = th.finite_horizon(net, 3, **options)
    kept = th.constrained(net, 3, th.Weights(), **options, limits="paper")
    assert free.check("paper")
    assert kept.cost == pytest.approx(free.cost, rel=1e-6)
    with pytest.raises(th.InfeasibleError, match="hold the bound"):
        th.tune_weights(NET, 3600, th.Weights(), 0.9, u_ref="idle")
    with pytest.raises(ValueError, match="u_ref must be numbers or 'idle', got 'Idle'"):
        th.finite_horizon(NET, 3600, delivery_bound=0.9, u_ref="Idle")


def test_a_design_that_breaks_the_limits_proposes_a_delivery():
    with pytest.warns(th.ConstraintWarning, match="design with delivery="):
        th.finite_horizon(NET, 3600, delivery_bound=0.999, dt=60).response()
    assert first_screen(dt=60).check()


def test_memory_over_six_orders_gives_one_design():
    light, heavy = (first_screen(weights=th.Weights(memory=m)).trajectory() for m in (1e-6, 1))
    assert_same_signals(light, heavy, 1e-3)


@pytest.mark.parametrize(
    ("net", "bound", "message"),
    [
        (NET, 1, "strictly between 0 and 1"),
        (NET, 0, "strictly between 0 and 1"),
        (NET, None, "give the delivery_bound to hold, or weights"),
        (th.Network(5, 1e-4, 1e-4, direct_rate=1e-3), 0.9, "direct_rate alone gives D.* 0.97"),
        (th.Network(5, 1e-4, [0, 0]), 0.9, "no class meets the destination"),
    ],
)
def test_a_bound_that_cannot_be_held_is_refused(net, bound, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.finite_horizon(net, 3600, delivery_bound=bound)


def test_the_bound_takes_the_place_of_delay_and_says_so():
    with pytest.warns(UserWarning, match="takes the place of delay=5.0"):
        design = first_screen(weights=th.Weights(delay=5))
    assert (design.weights, design.cost) == (th.Weights(), first_screen().cost)


def test_scenarios_hold_a_bound_by_their_own_key(tmp_path):
    scenario = th.Scenario(NET, 3600, u_ref="idle", dt=60, held_bound=0.999)
    scenario.save(tmp_path / "held.toml")
    assert th.load_scenario(tmp_path / "held.toml") == scenario
    np.testing.assert_array_equal(scenario.design().gain(60), first_screen(dt=60).gain(60))
    assert scenario.design(limits="timers").delivery_bound == pytest.approx(0.999)
    with pytest.raises(ValueError, match="give only one of them"):
        replace(scenario, delivery_bound=0.9)
    table = th.sweep(scenario, held_bound=[0.9, 0.99], u_ref=["idle", 0], source_rate=[3e-4])
    assert table.delivery_bound_reached.tolist() == pytest.approx([0.9, 0.9, 0.99, 0.99])
    assert table.limits_ok.tolist() == [True, False, True, False]


def test_no_sampled_law_gains_by_missing_the_bound():
    methods = ["zoh", "euler", "bilinear", "exact", "emulation"]
    study = th.discretization_study(first_screen(), [300, 150, 75], methods=methods)
    assert (study.table.cost_gap > 0).all()
    assert study.order["zoh"] == pytest.approx(2, abs=0.02)


def test_a_jump_of_idle_is_checked_against_the_limit_of_its_own_cell():
    net = th.Network.piecewise(50, [0, 3000, 3600], [2e-3, 2e-5], 2e-4)
    design = th.finite_horizon(net, 3600, delivery_bound=0.9, u_ref="idle")
    x, _, _, u, _ = design.trajectory(times := np.linspace(0, 3600, 3601)).y
    assert (u < np.where(times < 3000, -1.8e-3, 1.8e-4) * x).all()
    assert design.check()


def test_remedies_for_a_plan_that_no_timers_can_follow_work():
    few_buses = th.Network([1000, 10], [2e-5, 1e-4], [3e-5, 2e-4])
    with pytest.raises(th.InfeasibleError, match=r"\d; use constrained.*'timers' in a scenario"):
        th.finite_horizon(few_buses, 1800, delivery_bound=0.5, u_ref="idle").policy()
    kept = th.Scenario(few_buses, 1800, u_ref="idle", held_bound=0.5).design(limits="timers")
    assert th.evaluate(few_buses, kept.policy()).delivery_bound == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(th.InfeasibleError, match="cheapest_policy"):
        th.finite_horizon(few_buses, 1800, delivery=0.5, u_ref="idle", dt=300).policy()
    timers = th.cheapest_policy(few_buses, 1800, 0.5)
    assert th.evaluate(few_buses, timers).delivery == pytest.approx(0.5, abs=1e-3)
