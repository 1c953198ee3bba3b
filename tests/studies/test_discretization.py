import math
import pickle

import control as ct
import numpy as np
import pytest
from scipy.integrate import quad

import twohop_control as th
from tests.design.finite.test_design import COUPLED, NET, NIGHT, U_REF, WEIGHTS, integrated_cost
from tests.reference import signal

METHODS = ["zoh", "euler", "bilinear", "exact", "emulation"]
PAPER = th.paper_scenario("uniform_c4_0.005").design()
SCALAR = th.infinite_horizon(th.Network(50, 2.9, 3), 160)


def test_largest_step_meets_the_tolerance_where_the_gap_is_uneven():
    design = th.paper_scenario("uniform_c4_0.005").design()
    study = th.discretization_study(design, [450, 80], bits=8)
    step = study.largest_step(0.1328)
    gaps = th.discretization_study(design, [step, 3600 / (3600 / step - 1)], bits=8).table.cost_gap
    assert step >= 3600 / 44
    assert min(gaps) <= 0.1328 < max(gaps)


def test_known_gaps_and_their_order():
    study = th.discretization_study(PAPER, [600, 300, 60, 1])
    gaps = study.table.cost - PAPER.cost
    np.testing.assert_allclose(gaps[:3], [1.12965e-3, 2.81858e-4, 1.12673e-5], rtol=1e-5)
    np.testing.assert_allclose(study.table.cost_gap, gaps / PAPER.cost)
    assert ["floor" in note for note in study.table.note] == [False, False, False, True]
    fit = np.polyfit(np.log([600, 300, 60]), np.log(gaps[:3]), 1)[0]
    assert study.order["zoh"] == pytest.approx(fit, rel=1e-9) == pytest.approx(2, abs=0.01)


def test_largest_step_divides_the_horizon_and_knows_the_floor():
    study = th.discretization_study(PAPER, [600])
    assert not study.order
    # The gap is 3.549e-5 at 60 s and of order 2, so 1e-4 allows 100.7 s.
    assert study.largest_step(1e-4) == 100
    assert study.largest_step(10) == 3600
    with pytest.raises(ValueError, match=r"below 1.5e-06, the floor"):
        study.largest_step(1e-7)


@pytest.mark.parametrize("net", [NET, NIGHT], ids=["constant", "piecewise"])
def test_cost_and_error_are_those_of_the_held_control_on_the_true_plant(net):
    design = th.finite_horizon(net, 3, WEIGHTS, u_ref=U_REF, q=COUPLED)
    sampled = th.finite_horizon(net, 3, WEIGHTS, u_ref=U_REF, q=COUPLED, dt=0.6)
    row = th.discretization_study(design, 0.6).table.iloc[0]
    held = signal(sampled.trajectory(), "u")
    edges = [0, 0.6, 1, 1.2, 1.5, 1.8, 2.4, 3]
    cost = integrated_cost(net, COUPLED, lambda t, middle: held[:, int(middle / 0.6)], edges)
    assert row.cost == pytest.approx(cost, rel=1e-10)
    times = np.linspace(0, 3, 6001)
    error = signal(sampled.trajectory(times), "x") - signal(design.trajectory(times), "x")
    assert row.max_copy_error == pytest.approx(np.abs(error).max(), rel=1e-4)
    assert (row.delivery_bound, row.limits_ok) == (
        pytest.approx(sampled.delivery_bound),
        sampled.check().ok,
    )


def test_euler_by_hand():
    # Two steps of X⁺ = X + 1 + u, X̂⁺ = X̂ + X: only u₀ moves X̂(2) = 1 + u₀, so u = (−1/2, 0).
    # On the true plant X̂(2) = 2 + 1.5 u₀.
    design = th.finite_horizon(th.Network(1, 1, 0, direct_rate=1), 2, th.Weights(memory=1))
    assert th.discretization_study(design, 1, methods="euler").table.cost[0] == pytest.approx(
        0.25 + 1.25**2
    )


@pytest.mark.parametrize(
    "design",
    [
        th.finite_horizon(NET, 3, WEIGHTS, u_ref=U_REF, q=COUPLED),
        th.finite_horizon(NIGHT, 3, WEIGHTS, u_ref=U_REF, q=1, dt=1),
        th.infinite_horizon(NET, [2, 30]),
        th.infinite_horizon(NET, COUPLED),
    ],
    ids=["coupled", "piecewise", "infinite", "integral"],
)
def test_exact_never_costs_more_than_another_method(design):
    study = th.discretization_study(design, [0.75, 0.3, 0.02, 0.01], methods=METHODS)
    costs = study.table.pivot(index="dt", columns="method", values="cost")
    assert (costs.drop(columns="exact").min(axis=1) > costs.exact).all()
    assert (costs.exact > study.continuous_cost).all()
    assert np.log2(
        np.divide(*(costs.exact[[0.02, 0.01]] - study.continuous_cost))
    ) == pytest.approx(2, abs=0.01)


def test_held_continuous_gain_turns_unstable_at_the_known_step():
    table = th.discretization_study(SCALAR, [0.206345, 0.206347], methods=["emulation"]).table
    assert table.spectral_radius[0] < 1 < table.spectral_radius[1]
    assert np.isfinite(table.cost).tolist() == [True, False]
    assert table.note.str.contains("unstable").tolist() == [False, True]


def test_infinite_cost_is_that_of_the_deviation():
    study = th.discretization_study(SCALAR, 0.1)
    sampled = th.infinite_horizon(SCALAR.network, 160, dt=0.1)

    def running(t):
        x, u = sampled.trajectory(t).y[:, 0]
        return 160 * (x - sampled.steady_copies[0]) ** 2 + (u - sampled.steady_u[0]) ** 2

    cost = sum(quad(running, k / 10, (k + 1) / 10)[0] for k in range(15))
    assert study.table.cost[0] == pytest.approx(cost, rel=1e-10)
    assert study.continuous_cost == pytest.approx(10 * sampled.steady_copies[0] ** 2)
    step = study.largest_step(0.01)
    gaps = th.discretization_study(SCALAR, [step, step * 1.00001]).table.cost_gap
    assert gaps[0] <= 0.01 < gaps[1]
    assert study.largest_step(10, "exact") == math.inf


def test_runaway_and_ill_posed_loops_are_rows():
    stiff = th.finite_horizon(th.Network(50, 2.9, 3), 30, th.Weights(), q=1e4)
    assert "unstable" in th.discretization_study(stiff, 0.1, methods="emulation").table.note[0]
    fast = th.Network(50, 1, 10)  # Euler's model of it is unstable at this step
    near = th.Weights(delay=0.9 * th.Weights().max_delay(fast, 3))
    table = th.discretization_study(th.finite_horizon(fast, 3, near), 0.3, methods="euler").table
    assert "no minimum" in table.note[0]


def test_study_pickles_and_its_table_cannot_be_changed():
    study = th.discretization_study(SCALAR, [0.1, 0.01])
    table = study.table
    table["cost"] = 0
    assert pickle.loads(pickle.dumps(study)).table.equals(study.table)
    assert study.table.cost.all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": [7]}, "steps=7 does not divide"),
        ({"steps": [60, 0]}, "steps must be positive"),
        ({"bits": 1}, "bits must be a whole number from 2 to 64"),
        ({"network": NET}, "network must have the design's classes"),
        ({"steps": []}, "at least one"),
        ({"methods": ["foh"]}, "methods must be one of"),
        ({"design": th.paper_scenario("mixed_dest")}, "design must come from"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.discretization_study(**{"design": PAPER, "steps": [60]} | arguments)


def test_integral_action_at_the_papers_scale():
    design = th.infinite_horizon(th.Network(50, 1.6e-5, 1e-5), np.diag([1e-10, 1e-20]))
    assert th.discretization_study(design, [600, 60]).order["zoh"] == pytest.approx(2, abs=0.01)


TOWN = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])
HELD = th.finite_horizon(TOWN, 3600, delivery_bound=0.999, u_ref="idle", dt=300)


def test_delivery_is_that_of_the_timers_or_is_explained():
    row = th.discretization_study(HELD, 300).table.iloc[0]
    assert row.delivery == pytest.approx(th.evaluate(TOWN, HELD.policy()).delivery, rel=1e-9)
    assert row.delivery < row.delivery_bound
    row = th.discretization_study(th.paper_scenario("uniform_c4_0.05").design(), 300).table.iloc[0]
    assert math.isnan(row.delivery)
    assert "no timers can carry this plan out" in row.note


@pytest.mark.parametrize(("bits", "scale"), [(8, 1), (None, 0.5), (10, 2)])
def test_rounded_gains_on_another_network_by_hand(bits, scale):
    real, table = th.Network(TOWN.nodes, scale * 1.6e-4, TOWN.dest_rate), HELD.gain_table()
    if bits:

        def unit(values):
            """The least power of two at which all the values fit in words."""
            power = 1.0
            while 0 < np.abs(values).max() / (power / 2) <= 2 ** (bits - 1) - 1:
                power /= 2
            return power

        scales = np.array([unit(table[column]) for column in table])
        scaled = table.to_numpy() / scales
        for row in scaled:  # each offset is a block, and so are three gains on x or on xhat
            for block in np.split(row, [1, 2, *range(3, 21, 3)]):
                block[:] = (block / unit(block)).round() * unit(block)
        table[:] = scaled * scales
    plant, state = th.plant(real, dt=300), np.zeros(6)
    for row in table.to_numpy()[:-1]:
        state = plant.A @ state + plant.B @ np.append(row[:3] - row[3:].reshape(3, 6) @ state, 1)
    found = th.discretization_study(HELD, 300, bits=bits, network=real).table.delivery_bound[0]
    assert -np.log1p(-found) == pytest.approx(TOWN.dest_rate @ state[3:], rel=1e-9)


def test_rounding_is_worse_at_a_smaller_step():
    errors = th.discretization_study(HELD, [120, 10], bits=12).table.max_copy_error
    assert errors[1] > 5 * errors[0]


@pytest.mark.parametrize("q", [160, np.diag([160, 30])])
def test_an_infinite_loop_on_another_network_is_python_controls(q):
    real, net = th.Network(45, 2, 3), SCALAR.network
    parts = [
        th.plant(real, dt=0.01, copy_time=False),
        th.infinite_horizon(net, q, dt=0.01).controller(),
    ]
    times, design = np.arange(400) * 0.01, th.infinite_horizon(net, q)
    x = ct.input_output_response(ct.interconnect(parts, inplist=["one"], outlist=["x"]), times, 1).y
    row = th.discretization_study(design, 0.01, network=real).table.iloc[0]
    expected = np.abs(x[0] - design.trajectory(times).y[0]).max()
    assert row.max_copy_error == pytest.approx(expected, rel=1e-3)


def test_a_constrained_design_is_planned_again_for_each_step():
    scenario = th.paper_scenario("uniform_c4_0.05")
    study = th.discretization_study(scenario.design(limits="timers", dt=600), [600, 300, 150])
    plans = [scenario.design(limits="timers", dt=dt) for dt in study.table.dt]
    np.testing.assert_allclose(study.table.cost, [plan.cost for plan in plans], rtol=1e-9)
    assert study.table.limits_ok.all()
    assert study.table.delivery[0] == th.evaluate(scenario.network, plans[0].policy()).delivery
    assert study.order["zoh"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(("own", "real"), [(NET, NIGHT), (NIGHT, NET)])
def test_constant_and_piecewise_networks_judge_each_other(own, real):
    design = th.finite_horizon(own, 3, delivery_bound=0.9, u_ref="idle")
    assert np.isfinite(th.discretization_study(design, 0.25, network=real).table.cost[0])


def test_the_search_finds_the_steps_that_fit_a_piecewise_network():
    rates = np.array([[0.002, 0.04, 0.015, 0.04, 0.008], [0.001, 0.2, 0.1, 0.2, 0.03]])
    day = th.Network.piecewise([30, 8], [0, 6, 9, 16, 19, 24], rates, rates / 2)
    design = th.finite_horizon(day, 24, delivery_bound=0.95, u_ref="idle")
    study = th.discretization_study(design, [3, 2, 1, 0.5])
    assert study.table.note.str.contains("inside a step").tolist() == [True, True, False, False]
    assert study.table.cost_gap[2] < 0.01 < study.table.cost_gap[1]
    assert study.order["zoh"] == pytest.approx(2, abs=0.05)
    assert study.largest_step(0.01) == th.discretization_study(design, 3).largest_step(0.01) == 1
