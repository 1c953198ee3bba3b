import numpy as np
import pytest
from scipy.integrate import solve_ivp

import twohop_control as th

NET = th.Network([40, 30], 2e-4, [1e-4, 3e-4])


@pytest.mark.parametrize(
    "q", [1e-7, [[2e-7, 1e-7], [1e-7, 1e-7]], np.diag([1e-7] * 2 + [1e-14] * 2)]
)
@pytest.mark.parametrize("setpoint", [3, 8, 25])
def test_rounded_gains_never_beat_the_optimum(q, setpoint):
    design = th.infinite_horizon(NET, q, u_ref="idle", setpoint=setpoint)
    gaps = [
        th.discretization_study(design, [60], bits=bits).table.cost_gap[0]
        for bits in (2, 3, 5, 8, 12, 40, None)
    ]
    assert min(gaps) > 0
    assert gaps[-2] == pytest.approx(gaps[-1], rel=1e-4)


def test_the_gap_is_the_integrated_distance_from_the_optimal_control():
    # Completing the square: J − J* = ∫ (u − u*(x))², here over ten time constants.
    net, dt = th.Network(40, 2e-4, 1e-4), 60
    design = th.infinite_horizon(net, 1e-7, u_ref="idle", setpoint=8)
    sampled = th.infinite_horizon(net, 1e-7, u_ref="idle", setpoint=8, dt=dt)
    offset, gain = (  # a word of 2 bits is −1, 0 or 1
        np.sign(value) * 2 ** np.ceil(np.log2(abs(value)))
        for value in (sampled.offset().item(), sampled.gain().item())
    )
    best_offset, best_gain = design.offset().item(), design.gain().item()
    pole = np.exp(-1e-4 * dt) + gain * np.expm1(-1e-4 * dt) / 1e-4
    span = 10 * max(-dt / np.log(pole), 1 / (1e-4 + best_gain))

    def slopes(t, state, u):
        return [8e-3 - 1e-4 * state[0] + u, (u - best_offset + best_gain * state[0]) ** 2]

    state = np.zeros(2)
    for start in np.arange(0, span, dt):
        held = (offset - gain * state[0],)
        state = solve_ivp(slopes, (start, min(start + dt, span)), state, args=held).y[:, -1]
    study = th.discretization_study(design, [dt], bits=2)
    assert study.table.cost_gap[0] == pytest.approx(state[1] / study.continuous_cost, rel=1e-4)


def test_a_study_of_a_mean_age_has_the_figures_of_the_feedback_on_the_real_network():
    design = th.infinite_horizon(NET, mean_age=2500, dt=120)
    real = th.Network(NET.nodes, NET.source_rate, NET.dest_rate / 2)
    row = th.discretization_study(design, 120, network=real).table.iloc[0]
    true = th.freshness(real, design.feedback(), seed=5)
    assert row.mean_age == pytest.approx(true.mean_age, abs=6 * true.standard_error())
    assert row.mean_age > 1.3 * 2500
    assert row.copies == pytest.approx(design.steady_copies.sum(), rel=0.01)
    assert row.transmission_rate == pytest.approx(true.transmission_rate, rel=0.02)


@pytest.mark.parametrize(
    "scenario", [th.Scenario(NET, np.inf, q=1e-7), th.paper_scenario("mixed_source")]
)
def test_tustin_is_bilinear(scenario):
    table = th.discretization_study(
        scenario.design(), 600, methods=["tustin", "bilinear", "zoh"]
    ).table
    assert table.cost[0] == table.cost[1] != table.cost[2]
