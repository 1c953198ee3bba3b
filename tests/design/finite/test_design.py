import pickle
import re
from dataclasses import replace
from itertools import pairwise

import control as ct
import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

import twohop_control as th
from tests import reference
from tests.reference import PAPER_SCENARIOS, assert_close, entries, signal

NET = th.Network([20, 35], [0.4, 0.9], [0.7, 0.2])
NIGHT = reference.network(reference.VALUES["piecewise"][0]["case"])
WEIGHTS = th.Weights(delay=0.5, effort=2, memory=0.6, energy=0.3)
U_REF = np.array([-1.0, -4.0])
COUPLED = np.array([[2, 0.5, 0.1, 0], [0.5, 1, 0, 0.2], [0.1, 0, 0.3, 0], [0, 0.2, 0, 0.4]])
METHODS = ["closed_form", "riccati"]
IVP = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-10}

unchecked = pytest.mark.filterwarnings("ignore::twohop_control.ConstraintWarning")
negligible = pytest.mark.filterwarnings("ignore:this design's delivery is negligible")


def assert_same_signals(actual, expected, tolerance):
    """Equal within the tolerance of each signal's own range."""
    assert actual.output_labels == expected.output_labels
    ranges = np.ptp(expected.y, axis=1, keepdims=True)
    np.testing.assert_allclose(actual.y / ranges, expected.y / ranges, rtol=0, atol=tolerance)


@negligible
@pytest.mark.parametrize("method", ["auto", "riccati"])
@pytest.mark.parametrize(
    "entry", entries("finite_continuous") + entries("finite_discrete") + entries("piecewise")
)
def test_reference_values(entry, method):
    case, rows, rtol = entry["case"], entry["rows"], entry["rtol"]
    options = {name: case.get(name, 0) for name in ("u_ref", "q", "dt")}
    options |= {"discrete_cost": entry.get("discrete_cost", "scaled"), "method": method}
    design = th.finite_horizon(
        reference.network(case), case["horizon"], reference.weights(case), **options
    )
    closed = method == "auto" and "q" not in case and "times" not in case
    assert design.method == ("closed_form" if closed else "riccati")
    assert design.cost == pytest.approx(entry["cost"], rel=rtol)
    times = [row["t"] for row in rows]
    path = design.trajectory(times)
    bases = {"copies": "x", "copy_time": "xhat", "exposure": "exposure", "u": "u"}
    for key in rows[0].keys() - {"t"}:
        if key in ("gain", "offset"):
            actual = [getattr(design, key)(t) for t in times]
        else:
            actual = path.y[-1] if key == "delivery_bound" else signal(path, bases[key]).T
        assert_close(actual, [row[key] for row in rows], rtol)


@unchecked
@pytest.mark.parametrize("options", [{}, {"dt": 60}, {"method": "riccati"}], ids=str)
@pytest.mark.parametrize("name", PAPER_SCENARIOS)
def test_response_equals_trajectory_at_the_papers_scale(name, options):
    design = th.paper_scenario(name).design(**options)
    assert_same_signals(design.response(), design.trajectory(), 1e-5)


def test_response_is_right_inside_the_boundary_layer():
    design, times = (
        th.paper_scenario("mixed_reference").design(),
        3600 - np.geomspace(3600, 0.01, 60),
    )
    assert_same_signals(design.response(times), design.trajectory(times), 1e-5)


@unchecked
@pytest.mark.parametrize("start", [[3, 7], [3, 7, 2, 1]])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_methods_and_loop_agree_from_a_state_that_is_not_empty(dt, start):
    closed, riccati = (
        th.finite_horizon(NET, 3, WEIGHTS, u_ref=U_REF, dt=dt, method=method) for method in METHODS
    )
    path = closed.trajectory(initial_state=start)
    assert path.y[: len(start), 0].tolist() == start
    assert_same_signals(riccati.trajectory(initial_state=start), path, 1e-11)
    assert_same_signals(closed.response(initial_state=start), path, 1e-9)


@unchecked
@pytest.mark.parametrize("dt", [0, 0.4 * 3 / 4.4])
def test_piecewise_loop_with_changes_inside_steps(dt):
    design = th.finite_horizon(NIGHT, 3, WEIGHTS, u_ref=U_REF, q=COUPLED, dt=dt)
    start = [3, 7, 2, 1, 0.5, 0.1]
    path = design.trajectory(initial_state=start)
    assert_same_signals(design.response(initial_state=start), path, 1e-8)
    t, state = path.time[5], path.y[:6, 5]
    assert_close(design.offset(t) - design.gain(t) @ state, signal(path, "u")[:, 5], 1e-11)


@unchecked
@pytest.mark.parametrize("dt", [0, 60])
@pytest.mark.parametrize("name", ["uniform_c4_0.05", "mixed_reference"])
def test_equal_cells_give_the_constant_networks_design(name, dt):
    scenario = th.paper_scenario(name)
    net = scenario.network
    rates = net.source_rate[:, None], net.dest_rate[:, None]
    cells = th.Network.piecewise(net.nodes, [0, 1000, 2530, 4000], *rates)
    constant, piecewise = scenario.design(dt=dt), scenario.design(network=cells, dt=dt)
    assert piecewise.cost == pytest.approx(constant.cost, rel=1e-5)
    for path in (piecewise.trajectory(), piecewise.response()):
        for base in ("x", "xhat", "u", "delivery_bound"):
            assert_close(signal(path, base), signal(constant.trajectory(), base), 1e-5)


def integrated_cost(net, q, u_at, edges):
    """The continuous cost of an open-loop control, by an ODE solver that knows no design."""
    state = np.zeros(7)
    for start, end in pairwise(edges):
        middle = (start + end) / 2
        cell = ... if net.times is None else (slice(None), np.searchsorted(net.times, middle) - 1)
        mu, lam = net.source_rate[cell], net.dest_rate[cell]

        def slope(t, z, mu=mu, lam=lam, middle=middle):
            u = u_at(t, middle)
            running = 2 * np.sum((u - U_REF) ** 2) + z[:4] @ q @ z[:4]
            return [*(mu * net.nodes - lam * z[:2] + u), *z[:2], *(lam * z[:2]), running]

        state = solve_ivp(slope, (start, end), state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    held, exposure = state[2:4], state[4:6]
    return state[6] + 0.6 * held @ held + 0.3 * exposure @ exposure - 0.5 * exposure.sum() ** 2


@pytest.mark.parametrize("dt", [0, 0.6])
@pytest.mark.parametrize(("net", "q"), [(NET, 0 * COUPLED), (NET, COUPLED), (NIGHT, COUPLED)])
def test_cost_is_that_of_the_loop_and_any_perturbation_raises_it(net, q, dt):
    design = th.finite_horizon(net, 3, WEIGHTS, u_ref=U_REF, q=q, dt=dt, discrete_cost="exact")
    edges = [0, 0.6, 1, 1.2, 1.5, 1.8, 2.4, 3]

    def cost(size):
        def u_at(t, middle):
            at = (middle // dt + 0.5) * dt if dt else t
            return signal(design.trajectory(at), "u")[:, 0] + size * np.array([np.sin(at), 1 - at])

        return integrated_cost(net, q, u_at, edges)

    lower, optimum, higher = map(cost, (-0.1, 0, 0.1))
    assert optimum == pytest.approx(design.cost, rel=1e-10)
    assert lower - optimum == pytest.approx(higher - optimum, rel=1e-5)
    assert lower > optimum


def test_simulated_loop_costs_what_the_design_says_at_the_papers_scale():
    scenario = th.paper_scenario("mixed_reference")
    design = scenario.design()
    response = design.response()
    effort = np.sum((signal(response, "u") - scenario.u_ref[:, None]) ** 2, axis=0)
    held = signal(response, "xhat")[:, -1]
    terminal = held @ scenario.weights.terminal_matrix(scenario.network) @ held
    assert simpson(effort, x=response.time) + terminal == pytest.approx(design.cost, rel=1e-5)


def test_matrix_on_copies_is_the_corner_of_the_full_one():
    corner, full = COUPLED[:2, :2], np.pad(COUPLED[:2, :2], (0, 2))
    first, second = (th.finite_horizon(NET, 3, WEIGHTS, q=q, dt=0.5) for q in (corner, full))
    assert_close(first.gain(1), second.gain(1), 1e-14)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("rate", [0.0, 0.3, 1000 / 3])
def test_single_class_from_no_decay_to_stiff(rate, dt):
    net = th.Network(20, 0.4, rate, direct_rate=0.1)
    closed, riccati = (
        th.finite_horizon(net, 3, th.Weights(memory=0.6), dt=dt, method=m) for m in METHODS
    )
    assert_same_signals(closed.trajectory(), riccati.trajectory(), 1e-9)
    exposure = rate * closed.trajectory(3).y[1, 0]
    assert closed.delivery_bound == pytest.approx(1 - np.exp(-exposure - 0.3), rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 60])
def test_hours_give_what_seconds_give(dt, method):
    scenario, hour = th.paper_scenario("mixed_reference"), 3600
    net, w = scenario.network, scenario.weights
    in_hours = th.finite_horizon(
        th.Network(net.nodes, net.source_rate * hour, net.dest_rate * hour),
        1,
        replace(w, effort=w.effort / hour, memory=w.memory * hour**2),
        u_ref=scenario.u_ref * hour,
        dt=dt / hour,
        method=method,
    )
    in_seconds = scenario.design(dt=dt)
    assert in_hours.cost == pytest.approx(in_seconds.cost, rel=1e-5)
    for base, factor in (("x", 1), ("u", hour), ("delivery_bound", 1)):
        expected = signal(in_seconds.trajectory(), base) * factor
        assert_close(signal(in_hours.trajectory(), base), expected, 1e-5)


@pytest.mark.parametrize("dt", [0, 60])
def test_controller_wires_to_a_plant_with_other_rates(dt):
    design = th.paper_scenario("mixed_reference").design(dt=dt)
    net, times = design.network, np.arange(61) * 60.0

    def final_copy_time(factor):
        other = th.plant(th.Network(net.nodes, factor * net.source_rate, net.dest_rate), dt=dt)
        parts = [other, design.controller()]
        loop = ct.interconnect(parts, inplist=["one"], outlist=["xhat"])
        return ct.input_output_response(loop, times, 1, solve_ivp_kwargs=IVP).y[:, -1]

    planned = signal(design.trajectory(3600), "xhat")[:, 0]
    assert_close(final_copy_time(1), planned, 1e-8)
    # Feedback restores the cheapest split, X̂ ∝ λ, which the other inflow has upset.
    held = final_copy_time(1.2)
    assert held[0] > 1.2 * planned[0]
    assert_close(held / held[0], [1, 2, 1.5], 1e-3)


def test_sampled_trajectory_gives_the_true_path_between_samples():
    design = th.finite_horizon(NET, 0.3, WEIGHTS, u_ref=U_REF, dt=0.1)
    at_sample = design.trajectory(0.2).y[:, 0]
    inputs = np.outer([*at_sample[4:6], 1], [1, 1])
    expected = ct.forced_response(th.plant(NET), [0, 0.07], inputs, at_sample[:4]).y[:, -1]
    assert_close(design.trajectory(0.27).y[:6, 0], [*expected, *at_sample[4:6]], 1e-13)
    np.testing.assert_array_equal(design.gain(0.27), design.gain(0.2))


def test_gain_table_holds_the_law():
    design = th.finite_horizon(NET, 3, WEIGHTS, u_ref=U_REF, dt=0.5)
    table = design.gain_table()
    assert table.index.tolist() == [0, 0.5, 1, 1.5, 2, 2.5, 3]
    assert table.loc[1.0, "gain_xhat[0][1]"] == design.gain(1)[0, 3]
    assert table.loc[1.0, "offset[1]"] == design.offset(1)[1]
    assert table.loc[3.0].tolist() == [*U_REF, *[0] * 8]


@pytest.mark.parametrize(
    "options",
    [{"method": "closed_form"}, {"method": "riccati"}, {"dt": 0.5}, {"dt": 0.5, "q": 1}, {"q": 1}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:delay=.* is so close")
def test_weights_with_no_minimum_name_the_largest_usable_delay(options):
    with pytest.raises(th.IllPosedError, match="tune_weights") as error:
        th.finite_horizon(NET, 3, replace(WEIGHTS, delay=100), **options)
    largest = float(re.search(r"largest usable delay is (\S+)\. ", str(error.value))[1])
    near = th.finite_horizon(NET, 3, replace(WEIGHTS, delay=largest * (1 - 1e-9)), **options)
    assert near.cost < -1e9
    with pytest.raises(th.IllPosedError):
        th.finite_horizon(NET, 3, replace(WEIGHTS, delay=largest * (1 + 1e-9)), **options)


def test_max_delay_is_usable_but_warns_of_rounding():
    with pytest.warns(UserWarning, match="rounding"):
        th.finite_horizon(NET, 3, replace(WEIGHTS, delay=WEIGHTS.max_delay(NET, 3)))


def test_negligible_delivery_points_to_tune_weights():
    net = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])
    weights = th.Weights(delay=6.8e6, memory=0.5, energy=0.0025)
    with pytest.warns(UserWarning, match="negligible.*tune_weights") as caught:
        design = th.finite_horizon(net, 3600, weights, u_ref=-0.004)
    assert caught[0].filename == __file__
    assert "tune_weights" in repr(design)


def test_many_classes_need_no_dense_matrix():
    count = 100_000
    design = th.finite_horizon(th.Network(np.full(count, 20), 0.4, 0.7), 3, th.Weights(memory=1))
    single = th.finite_horizon(th.Network(20, 0.4, 0.7), 3, th.Weights(memory=1))
    assert_close(design.offset(1), np.full(count, single.offset(1)[0]), 1e-13)
    for too_large in (design.gain, design.gain_table, design.response, lambda: design.plant):
        with pytest.raises(ValueError, match="past the limit"):
            too_large()


@unchecked
@pytest.mark.parametrize("options", [{}, {"q": 1}, {"q": 1, "dt": 0.5}], ids=str)
def test_design_pickles_after_use_and_keeps_no_array_of_the_callers(options):
    u_ref, start = U_REF.copy(), np.array([1.0, 2.0])
    design = th.finite_horizon(NET, 3, WEIGHTS, u_ref=u_ref, **options)
    expected = design.response(initial_state=start), design.gain(1)
    u_ref[:] = 0
    design.gain(1)[:] = 0
    copy = pickle.loads(pickle.dumps(design))
    np.testing.assert_array_equal(copy.response(initial_state=start).y, expected[0].y)
    np.testing.assert_array_equal(copy.gain(1), expected[1])
    assert start.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"net": "net"}, "net must be a Network"),
        ({"weights": {"delay": 1}}, "weights must be a Weights"),
        ({"horizon": 0}, "horizon must be positive"),
        ({"horizon": np.inf}, "horizon must be a finite"),
        ({"net": NIGHT, "horizon": 4}, "past the network's last time"),
        ({"dt": 0.7}, "dt=0.7 does not divide the horizon 3; dt=0.75"),
        ({"horizon": 3600, "dt": 70}, "dt=72.0 gives 50 whole steps"),
        ({"dt": 1e-9}, "use a larger dt"),
        ({"u_ref": [1, 2, 3]}, "u_ref must be one number or 2"),
        ({"u_ref": np.nan}, "u_ref must be finite"),
        ({"q": -1}, "q must be 0 or more"),
        ({"q": [[1, 2], [2, 1]]}, "q must be positive semi-definite"),
        ({"q": np.eye(3)}, "2×2 or 4×4"),
        ({"q": 1, "method": "closed_form"}, "needs q=0"),
        ({"method": "ricatti"}, "did you mean 'riccati'"),
        ({"discrete_cost": "per-sample"}, "did you mean 'per_sample'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.finite_horizon(**{"net": NET, "horizon": 3, "weights": WEIGHTS} | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.gain(3.1), "t must lie within the horizon"),
        (lambda d: d.control(-1, 0), "t must lie within the horizon"),
        (lambda d: d.control(1, [1, 2]), "state must be 0, or all 4 states"),
        (lambda d: d.trajectory([0, 4]), "timepts must lie within"),
        (lambda d: d.trajectory([1, 0]), "timepts must be strictly increasing"),
        (lambda d: d.trajectory(initial_state=[1, 2, 3]), "initial_state must be 0, the 2 copies"),
        (lambda d: d.trajectory(initial_state=5), "initial_state must be 0"),
        (lambda d: d.response([0, 0.7]), r"multiples of dt=0.5.*\.trajectory\(\)"),
        (lambda d: d.check("timer"), "did you mean 'timers'"),
    ],
)
def test_bad_call_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(th.finite_horizon(NET, 3, WEIGHTS, dt=0.5))


def test_response_does_not_step_over_a_short_cell():
    net = th.Network.piecewise(50, [0, 8, 9, 24], [0, 0.5, 0], [0, 0.5, 0])
    copies = th.finite_horizon(net, 24, th.Weights()).response([5, 24]).y[0]
    assert_close(copies, [0, 50 * (1 - np.exp(-0.5))], 1e-9)


@pytest.mark.parametrize("dt", [0, 1])
def test_too_many_cells_are_refused_before_any_stage_is_built(dt, monkeypatch):
    monkeypatch.setattr("twohop_control.design.finite.riccati.make_stage", pytest.fail)
    net = th.Network.piecewise(np.full(100, 50), np.arange(2001), 1e-4, 1e-4)
    with pytest.raises(ValueError, match="past the limit"):
        th.finite_horizon(net, 2000, th.Weights(), dt=dt)
