import pickle
import re

import control as ct
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import twohop_control as th
from tests import reference
from tests.reference import assert_close, entries, signal

NET = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])
MEMORY = th.Weights(memory=0.5)
DAY = np.array([1, 0.1, 1.5])
NIGHT = th.Network.piecewise(
    NET.nodes, [0, 1200, 2400, 3600], [1.6e-4 * DAY], np.outer(NET.dest_rate, DAY)
)


@pytest.mark.parametrize("entry", entries("constrained"))
def test_reference_values(entry):
    case, rtol = entry["case"], entry["rtol"]
    options = {name: case.get(name) for name in ("u_ref", "dt", "delivery_bound")}
    design = th.constrained(
        reference.network(case), 3600, reference.weights(case), limits=entry["limits"], **options
    )
    path = design.trajectory()
    assert design.check().ok
    assert design.cost == pytest.approx(entry["cost"], rel=rtol)
    effort = 60 * np.sum((signal(path, "u")[:, :-1] - case["u_ref"]) ** 2)
    assert effort == pytest.approx(entry["effort"], rel=rtol)
    assert_close(signal(path, "x")[:, -1], entry["final_copies"], rtol)
    assert_close(signal(path, "xhat")[:, -1], entry["final_copy_time"], rtol)
    assert_close(design.response().y, path.y, 1e-12)


COUPLED = np.kron([[1e-8, 1e-12], [1e-12, 1e-15]], np.eye(3) + 0.5)


@pytest.mark.parametrize("q", [0, [1e-8, 0, 3e-8], COUPLED], ids=["no q", "per class", "coupled"])
@pytest.mark.parametrize("name", ["uniform_c4_0.005", "mixed_source"])
def test_equals_finite_horizon_where_no_limit_binds(name, q):
    free = th.paper_scenario(name).design(dt=60, q=q)
    assert free.check().ok
    kept = th.paper_scenario(name).design(dt=60, q=q, limits="timers")
    assert kept.cost == pytest.approx(free.cost, rel=1e-5)
    for base in ("x", "u"):
        assert_close(signal(kept.trajectory(), base), signal(free.trajectory(), base), 1e-5)


@pytest.mark.parametrize("limits", ["timers", "paper"])
@pytest.mark.parametrize("bound", [None, 0.99])
def test_piecewise_with_changes_inside_steps_matches_a_dense_solver(bound, limits):
    net = th.Network.piecewise(
        [4, 7],
        [0, 1, 1.4, 3],
        [[0.4, 0.3, 0.6], [0.9, 0.6, 0.9]],
        [[0.7, 0.3, 1.1], [0.2, 0.1, 0.2]],
    )
    weights = th.Weights(delay=0.1 * (bound is None), effort=2, memory=3, energy=0.3)
    design = th.constrained(
        net, 3, weights, u_ref=[1, -4], dt=0.6, limits=limits, delivery_bound=bound
    )

    # Everything is affine in the ten controls; a plant with a finer step finds the coefficients.
    fine, basis = th.plant(net, dt=0.2), np.vstack([np.eye(10), np.zeros(10)])
    inputs = [np.repeat(u.reshape(2, 5), [3, 3, 3, 3, 4], axis=1) for u in basis]
    runs = [ct.input_output_response(fine, np.arange(16) * 0.2, [u, 1]).y for u in inputs]
    cell = np.searchsorted(net.times, np.arange(15) * 0.2 + 0.1) - 1
    slope = (net.dest_rate - net.source_rate)[:, cell] * (limits == "timers")

    def slacks(run, u):
        rows = [run[:2, 1:], slope * run[:2, :-1] - u[:, :-1], slope * run[:2, 1:] - u[:, :-1]]
        return np.ravel([*rows, net.nodes[:, None] - run[:2, 1:]])

    def affine(values):
        return (np.array(values[:-1]) - values[-1]).T, values[-1]

    (G, g), (T, t) = affine(list(map(slacks, runs, inputs))), affine([run[2:, -1] for run in runs])
    kept = [LinearConstraint(G, -g, np.inf)]
    if bound:
        kept.append(LinearConstraint(T[2:].sum(0), *[-np.log1p(-bound) - t[2:].sum()] * 2))

    def cost(u):
        totals, R = T @ u + t, weights.terminal_matrix(net)
        push = u - np.repeat([1, -4], 5)
        return (1.2 * push @ push + totals @ R @ totals) / 100, (
            2.4 * push + 2 * T.T @ R @ totals
        ) / 100

    best = minimize(cost, np.zeros(10), jac=True, constraints=kept, method="SLSQP", tol=1e-13)
    assert design.cost == pytest.approx(100 * best.fun, rel=1e-8)
    assert_close(signal(design.trajectory(), "u")[:, :-1], best.x.reshape(2, 5), 1e-5)


@pytest.mark.parametrize(("net", "bound"), [(NIGHT, 0.9), (NIGHT, 0.9999), (NET, 0.99999999)])
def test_effort_still_shapes_the_path_when_memory_dwarfs_it(net, bound):
    # Past some weight, memory alone decides the totals and effort the rest: the path stops moving.
    light, heavy = (
        th.constrained(net, 3600, th.Weights(memory=memory), dt=60, delivery_bound=bound)
        for memory in (1e-3, 0.5)
    )
    assert heavy.delivery_bound == pytest.approx(bound, abs=1e-9)
    assert_close(signal(heavy.trajectory(), "x"), signal(light.trajectory(), "x"), 1e-3)


@pytest.mark.parametrize("limits", ["timers", "paper"])
def test_bound_out_of_reach_gives_the_best_that_can_be_reached(limits):
    with pytest.raises(th.InfeasibleError) as error:
        th.constrained(NET, 900, MEMORY, limits=limits, delivery_bound=0.9)
    best = float(re.search(r"best is ([\d.]+)", str(error.value))[1])
    assert best == pytest.approx(
        th.evaluate(NET, th.Policy.constant(NET, 900)).delivery_bound, rel=2e-3
    )
    design = th.constrained(NET, 900, MEMORY, limits=limits, delivery_bound=best - 1e-3)
    assert design.delivery_bound == pytest.approx(best - 1e-3, abs=1e-8)


def run_on(design, source_factor):
    other = th.Network(NET.nodes, source_factor * NET.source_rate, NET.dest_rate)
    parts = [th.plant(other, dt=design.dt), design.controller()]
    loop = ct.interconnect(parts, inplist=["one"], outlist=["x", "xhat", "u"])
    response = ct.input_output_response(loop, design.trajectory().time, 1)
    return -np.expm1(-NET.dest_rate @ response.y[3:6, -1])


def test_interconnection_on_the_designs_own_plant_follows_the_plan_quietly():
    design = th.constrained(NET, 3600, MEMORY, dt=200, delivery_bound=0.9)
    assert run_on(design, 1) == pytest.approx(0.9, abs=1e-9)


@pytest.mark.parametrize(("factor", "limits"), [(0.8, "timers"), (0.99, "paper")])
def test_loop_on_lower_rates_delivers_the_most_it_can_and_warns_once(factor, limits):
    design = th.constrained(NET, 3600, MEMORY, dt=60, limits=limits, delivery_bound=0.9)
    with pytest.warns(th.ConstraintWarning, match="no longer be reached") as caught:
        reached = run_on(design, factor)
    assert len(caught) == 1
    # The plan alone would lose (1 − factor) of an inflow that is worth an exposure of 19.5.
    assert 0.9 - (1 - factor) / 4 < reached < 0.9


def test_loop_on_higher_rates_holds_the_bound():
    design = th.constrained(NET, 3600, MEMORY, dt=200, delivery_bound=0.9)
    assert 0.9 <= run_on(design, 1.2) < 0.905


def test_new_plan_is_the_optimum_from_that_state():
    scenario, state = th.paper_scenario("mixed_source"), [3, 4, 2, 2000, 3500, 1500]
    free, kept = scenario.design(dt=60), scenario.design(dt=60, limits="timers")
    assert_close(kept.control(1800, state), free.control(1800, state), 1e-5)
    start = {"initial_state": [1, 2, 1]}
    assert_close(kept.response(**start).y[:3], free.trajectory(**start).y[:3], 1e-5)


def test_chosen_step_puts_changes_of_rate_on_samples():
    assert th.constrained(NET, 3600, MEMORY, delivery_bound=0.9).dt == 30
    net = th.Network.piecewise(50, [0, 3, 7], [0, 0.1], [0, 0.05])
    assert th.constrained(net, 7, th.Weights()).dt == 7 / 126
    with pytest.raises(th.InfeasibleError, match="divides the network's times"):
        th.constrained(net, 7, th.Weights(), dt=3.5)


def test_table_is_the_plan_and_the_design_pickles():
    design = th.constrained(NET, 3600, MEMORY, dt=600, delivery_bound=0.9)
    u = design.control(600, np.ones(6))
    copy = pickle.loads(pickle.dumps(design))
    np.testing.assert_array_equal(copy.control(600, np.ones(6)), u)
    table = copy.gain_table().to_numpy()
    np.testing.assert_array_equal(table[:, :3].T, signal(design.trajectory(), "u"))
    assert not table[:, 3:].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": th.Weights(delay=1e8, memory=0.5)}, "semi-definite.*delivery_bound="),
        ({"net": NIGHT, "weights": th.Weights(delay=1, memory=9, energy=2.9)}, "delivery_bound="),
        ({"net": th.Network(5, 1e-4, 1e-4, direct_rate=1), "delivery_bound": 0.5}, "from below"),
        ({"limits": "timer"}, "did you mean 'timers'"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": 0.01}, "past the limit"),
        ({"delivery_bound": 1}, "delivery_bound must lie"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        th.constrained(**{"net": NET, "horizon": 3600, "weights": MEMORY} | change)


def test_reach_is_exact_where_rates_change_inside_a_step():
    # Filling up before the source fades is not the best here. The figures are a dense LP's.
    net = th.Network.piecewise(10, [0, 1.5, 4], [1, 0.1], [0.01, 0.02])
    options = {"dt": 1, "limits": "paper"}
    with pytest.raises(th.InfeasibleError, match=r"best is 0\.432[01]"):
        th.constrained(net, 4, th.Weights(), delivery_bound=0.44, **options)
    design = th.constrained(net, 4, th.Weights(), delivery_bound=0.4, **options)
    assert design.response(initial_state=[1e-3]).y[-1, -1] == pytest.approx(0.4, abs=1e-8)
    net = th.Network.piecewise(10, [0, 1.5, 4], [1, 3], [1, 0.1])
    with pytest.raises(th.InfeasibleError, match=r"from below.*0\.988[12]"):
        th.constrained(net, 4, th.Weights(), dt=1, delivery_bound=0.9)


def test_the_same_call_warns_each_time():
    design = th.constrained(NET, 900, MEMORY, dt=90, delivery_bound=0.7)
    for _ in range(2):
        with pytest.warns(th.ConstraintWarning, match="no longer be reached"):
            design.control(810, 0)


def test_response_warns_once_of_a_lost_bound():
    design = th.constrained(NET, 900, MEMORY, dt=90, delivery_bound=0.7)
    with pytest.warns(th.ConstraintWarning, match="no longer be reached") as caught:
        design.response(initial_state=[0, 0, 0, -5000, 0, 0])
    assert len(caught) == 1


def test_chosen_step_is_finer_where_the_usual_one_cannot_keep_the_limits():
    net = th.Network.piecewise(20, [0, 1001, 3001], [0, 1e-3], 5e-4)
    design = th.constrained(net, 3001, th.Weights(), delivery_bound=0.9)
    assert (design.dt, design.check().ok) == (1, True)
