import control as ct
import numpy as np
import pytest
from scipy.integrate import quad

import twohop_control as th
from tests.protocol.cases import SHIFTS, assert_matches_reference, ranked
from tests.reference import assert_close, entries, network, signal

RUSH_HOURS = th.Network.piecewise(
    [30, 5],
    [0, 3, 6, 15, 18, 24],
    [[0.06, 0.01, 0.002, 0.06, 0.02], [0.1, 0.05, 0, 0.1, 0.05]],
    [[0.05, 0.01, 0.001, 0.05, 0.02], [0.3, 0.02, 0, 0.4, 0.1]],
)


DESIGNS = {
    "drops": ranked(RUSH_HOURS, 24, 0.5, 3.5, [[3, 18], [3, 18]]),
    "cells between samples": ranked(SHIFTS, 3600, 300, 9, [[1000], [], [900]]),
    "saturated, with μ over λ": ranked(th.Network([4, 9], [30, 2], [0.3, 0.1]), 2, 0.25, 30),
    "drops at constant rates": ranked(th.Network(3, 1, 2), 4, 0.25, 9, [[1, 2, 3]]),
}
every_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=list(DESIGNS))


@pytest.mark.parametrize("entry", entries("ranked"))
def test_the_law_and_the_leases_give_the_reference_figures(entry):
    net, horizon, budget = network(entry["case"]), entry["case"]["horizon"], entry["budget"]
    design = ranked(net, horizon, entry["case"]["dt"], budget, entry["drops"])
    mu = net.source_rate.reshape(len(net.nodes), -1)[:, 0]
    need = budget - np.add(entry["first_handicap"], entry["first_promise"])
    assert design.offset(0) + mu * net.nodes == pytest.approx(entry["first_gain"] * need, rel=1e-9)
    assert_matches_reference(entry["law"], net, design.feedback(), 4000)
    leases = th.Leases(net, horizon, budget, rule="ranked", drops=entry["drops"])
    assert_matches_reference(entry["leases"], net, leases, 4000)


@every_design
def test_the_riccati_equation_gives_the_closed_form(design):
    case = design.network, design.horizon, design.dt, design.exposure, design.drops
    again = ranked(*case, "riccati")
    assert again.method == "riccati"
    np.testing.assert_allclose(again.gain_table(), design.gain_table(), rtol=1e-9, atol=1e-12)


@every_design
def test_the_plan_keeps_the_limits_and_holds_its_copies_until_a_drop(design):
    assert design.check().ok
    response = design.response()
    assert_close(response.y, design.trajectory().y, 1e-9)
    for copies, drops in zip(signal(response, "x"), design.drops, strict=True):
        at_drop = np.isin(response.t, np.ceil(np.divide(drops, design.dt)) * design.dt)
        assert not copies[at_drop].any()
        assert (np.diff(copies) > -1e-9)[~at_drop[1:]].all()
    assert signal(response, "x").max() > 1


@every_design
def test_plant_and_controller_close_the_same_loop(design):
    loop = ct.interconnect([design.plant, design.controller()], inplist=["one"], outlist=["x"])
    own = design.response()
    assert_close(ct.input_output_response(loop, own.t, 1).y, signal(own, "x"), 1e-9)


def test_the_control_is_the_affine_law_within_its_saturation():
    design = ranked(th.Network([40, 2], [0.1, 0.5], [0.1, 1]), 4, 0.5, 3)
    flow = design.offset(0) + np.array([4, 1])
    assert flow[0] < 0 < 1 < flow[1]
    assert design.control(0, 0) == pytest.approx([-4, 0])
    state = [0, 1, 0, 0]  # one copy of the good class leaves a flow within its limits
    wanted = design.offset(1.5) - design.gain(1.5) @ state
    assert 0 < wanted[1] < 0.5
    assert design.control(1.5, state)[1] == wanted[1]


def test_a_flow_held_at_the_sources_whole_rate_would_break_the_limits():
    design = DESIGNS["saturated, with μ over λ"]
    whole_rate = design.plant.dynamics(0, np.zeros(4), [0, 0, 1])  # u = 0 is the flow μN
    assert whole_rate[0] > 4 >= signal(design.response(), "x")[0].max()


@every_design
@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_a_gain_table_keeps_the_saturation_and_the_drops(design, suffix, tmp_path):
    design.save_gains(tmp_path / f"law{suffix}")
    table, policy = th.load_gains(tmp_path / f"law{suffix}"), design.feedback()
    assert (table.saturates, table.feedback(), table.feedback().target) == (True, policy, 0.5)
    assert (table.offsets[0] != design.control(0, 0)).any()
    assert table.control(0, 0).tolist() == design.control(0, 0).tolist()
    policy.save(tmp_path / "policy.toml")
    assert th.load_policy(tmp_path / "policy.toml") == policy


def test_timers_carry_out_a_plan_with_drops():
    design = DESIGNS["drops"]
    planned = signal(design.trajectory([24]), "xhat").sum()
    assert th.evaluate(RUSH_HOURS, design.policy()).copy_time == pytest.approx(planned, rel=1e-3)


def test_the_source_applies_the_law_to_the_true_state_across_drops():
    policy, rng = ranked(RUSH_HOURS, 24, 0.8, 4, [[3, 18]] * 2).feedback(), np.random.default_rng(0)
    rule, copies, controller = policy._rule(1), [], policy.controller()
    gained = np.insert((RUSH_HOURS.dest_rate * np.diff(RUSH_HOURS.times)).cumsum(axis=1), 0, 0, 1)
    rule.set_budgets(np.array([1e9]))
    for t, row, draw in zip(
        np.sort(rng.uniform(0, 24, 150)), rng.integers(0, 2, 150), rng.random(150), strict=True
    ):
        sample, state = t // 0.8 * 0.8, np.zeros((3, 2))
        for own, start, end in (copy for copy in copies if copy[1] < sample):
            exposure = np.diff(np.interp([start, min(end, sample)], RUSH_HOURS.times, gained[own]))
            state[:, own] += end > sample, min(end, sample) - start, exposure.item()
        given, ends = rule.decide(np.array([0]), np.array([t]), np.array([row]), np.array([draw]))
        wanted = draw < controller.output(sample, [], state.ravel())[row]
        assert len(given) == (wanted and not (3 <= t < 3.2 or 18 <= t < 18.4))
        copies += [(row, t, end) for end in ends]
        assert all(end == (3 if t < 3 else 18 if t < 18 else np.inf) for end in ends)
    assert {end for *_, end in copies} >= {3, 18}


@pytest.mark.usefixtures("_few_runs_for_true_figures")
def test_a_study_has_the_cost_of_the_scalar_problem():
    design = ranked(th.Network(30, 1, 0.1), 2, 0.01, 0.5)
    methods = ["zoh", "euler", "tustin", "exact", "emulation"]
    study = th.discretization_study(design, [0.1, 0.05], methods=methods)
    gramian = quad(lambda t: np.exp(-5 * t) * (0.1 * (2 - t)) ** 2, 0, 2)[0]
    assert study.continuous_cost == pytest.approx(0.5**2 / gramian, rel=2e-3)
    gaps = study.table.set_index(["method", "dt"]).cost_gap
    assert gaps["exact", 0.1] == gaps.loc[:, 0.1].min() or gaps["exact", 0.1] == pytest.approx(
        gaps["zoh", 0.1]
    )
    assert gaps["zoh", 0.1] == pytest.approx(0.5**2 / 12, rel=0.4)  # a held flow misses w's slope
    assert list(study.order.values()) == pytest.approx([2] * 5, abs=0.3)


@pytest.mark.usefixtures("_few_runs_for_true_figures")
def test_no_law_looks_cheap_for_leaving_its_need_or_for_skipping_a_block():
    design = th.finite_horizon(th.Network(3, 1e-2, 1e-2), 1200, delivery=0.5, packets=4, dt=60)
    study = th.discretization_study(design, [600, 60], methods=["exact", "euler"])
    table = study.table.set_index(["dt", "method"])
    assert table.cost[60, "exact"] < table.cost[60, "euler"] < table.cost[600].min() == np.inf
    assert "too long" in table.note[600, "exact"]
    assert study.largest_step(50) < 600


@pytest.mark.usefixtures("_few_runs_for_true_figures")
def test_a_study_with_drops_converges_also_between_samples():
    table = th.discretization_study(DESIGNS["drops"], [4, 1, 0.25], methods=["exact"]).table
    assert (np.diff(table.cost_gap) < 0).all()
    assert 0 < table.cost_gap.iloc[-1] < 0.1
    assert table.limits_ok.all()


@pytest.mark.parametrize(
    ("net", "horizon", "copy_time"),
    [
        (th.Network([200, 3], [0.1, 0.15], [0.02, 2]), 4, 15.6),
        (th.Network.piecewise(50, [0, 20, 24], 0.2, [0, 0.2]), 24, 12.5),
        (th.Network.piecewise(30, [0, 6, 18, 24], 0.1, [0.2, 0.001, 0.05]), 24, 12.5),
    ],
)
@pytest.mark.usefixtures("_short_last_trial")
def test_both_calls_come_near_the_least_copy_time(net, horizon, copy_time):
    law = th.finite_horizon(net, horizon, delivery=0.9, dt=horizon / 48).feedback()
    for policy in law, th.leases(net, horizon, 0.9, minimize="copy_time"):
        result = th.monte_carlo(net, policy, runs=20_000, seed=1)
        assert abs(result.delivery - 0.9) < 0.003 + 2 * result.standard_error("delivery")
        assert result.copy_time < copy_time


def test_drops_let_few_relays_carry_many_packets():
    net = th.Network(3, 1e-2, 1e-2)
    law = th.finite_horizon(net, 3600, delivery=0.9, packets=4, dt=300).feedback()
    for policy in law, th.leases(net, 3600, 0.9, packets=4):
        assert th.monte_carlo(net, policy, runs=1000, seed=1).delivery == pytest.approx(
            0.9, abs=3e-3
        )


def test_a_refusal_of_leases_allows_for_the_noise_of_its_search():
    source, dest = [[0, 0, 0.078, 0.136], [0.202, 0.004, 0.005, 0]], [[0.125, 0.685, 0, 0.673]]
    net = th.Network.piecewise(1, [0, 13, 14.3, 19.1, 24], source, [*dest, [0.001, 0.041, 0, 0]])
    with pytest.raises(th.InfeasibleError, match="which drops packets") as refusal:
        th.leases(net, 24, 0.5, minimize="copy_time", packets=2)
    best = float(str(refusal.value).split("delivers ")[1].split(". ")[0])
    assert th.leases(net, 24, best, minimize="copy_time", packets=2).target == best > 0.07


def test_a_refusal_for_packets_names_a_delivery_that_can_be_asked_for():
    net = th.Network(2, 1, 1)
    with pytest.raises(th.InfeasibleError, match="which drops packets") as refusal:
        th.finite_horizon(net, 6, delivery=0.9, packets=3, dt=1)
    best = float(str(refusal.value).split("delivers ")[1].split(". ")[0])
    policy = th.finite_horizon(net, 6, delivery=best, packets=3, dt=1).feedback()
    assert th.monte_carlo(net, policy, runs=8000, seed=1).delivery == pytest.approx(best, abs=0.015)
