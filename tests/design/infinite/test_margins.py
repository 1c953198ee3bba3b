import control as ct
import numpy as np
import pytest

import twohop_control as th

NET = th.Network([51, 50, 50], 1.6e-4, [1e-4, 0, 1.5e-4], names=["a", "b", "c"])
HOLDING = NET.dest_rate * [5, 9, 3] - NET.source_rate * NET.nodes
MIXING = np.array([[2, 1, 0], [1, 3, -1], [0, -1, 1]])
WEIGHTS = {
    "per class": [1e-6, 1e-5, 1e-4],
    "integral": np.diag([1e-6] * 3 + [1e-12] * 3),
    "coupled": 1e-6 * MIXING,
    "coupled integral": np.kron(np.diag([1e-6, 1e-12]), MIXING),
}


def poles_with(design, row, factor, feedback=False):
    """The closed loop's poles, with the gains of one class times a real or complex factor."""
    loop, factors = design.loop_transfer(feedback), np.where(np.arange(3) == row, factor, 1)
    return np.linalg.eigvals(loop.A - loop.B * factors @ loop.C)


def is_stable(design, row, factor):
    poles = poles_with(design, row, factor)
    return np.abs(poles).max() < 1 if design.dt else poles.real.max() < 0


@pytest.mark.parametrize("dt", [0, 1, 150, 3000])
@pytest.mark.parametrize("q", WEIGHTS.values(), ids=WEIGHTS)
def test_the_loop_turns_unstable_at_each_margin_and_not_before(q, dt):
    design = th.infinite_horizon(NET, q, setpoint=10, u_ref="idle", dt=dt)
    margins = design.margins()
    assert list(margins.index) == ["a", "b", "c"]
    for row, (gain, phase, phase_crossover, gain_crossover) in enumerate(margins.to_numpy()):
        assert np.isinf(gain) == np.isnan(phase_crossover) == (dt == 0)
        assert all(is_stable(design, row, k) for k in np.geomspace(1, min(0.9999 * gain, 1e4), 9))
        assert not dt or not is_stable(design, row, 1.0001 * gain)
        lags = np.exp(-1j * np.radians(phase) * np.array([0.3, 0.6, 0.9999, 1.0001, 1]))
        assert [is_stable(design, row, lag) for lag in lags[:4]] == [True, True, True, False]
        pole = np.exp(1j * gain_crossover * dt) if dt else 1j * gain_crossover
        assert np.abs(poles_with(design, row, lags[4]) - pole).min() < 1e-6 * gain_crossover * (
            dt or 1
        )


def test_a_weak_loop_has_no_crossover():
    # L = (√10 − 3) / (s + 3) stays below 1, and a q of 0 gives no feedback at all.
    margins = th.infinite_horizon(th.Network([50, 9], 2.9, 3), [1, 0]).margins()
    np.testing.assert_array_equal(margins, [[np.inf, np.inf, np.nan, np.nan]] * 2)


def test_the_lifetimes_loop_has_the_known_margins():
    net = th.Network(151, 1.609364e-4, 1.609364e-4)
    timers = th.infinite_horizon(net, mean_age=1200)
    design = th.infinite_horizon(net, timers.q, setpoint=timers.steady_copies, dt=60)
    assert design.margins().gain_margin.item() == pytest.approx(45.9, abs=0.05)
    margins = design.margins(feedback=True).to_numpy()[0]
    np.testing.assert_allclose(margins[:2], [4.65, 100.5], rtol=0.003)
    np.testing.assert_allclose(ct.margin(design.loop_transfer(feedback=True)), margins, rtol=1e-3)
    sampled = th.infinite_horizon(net, mean_age=1200, dt=60)
    assert sampled.margins().equals(sampled.margins(feedback=True))
    assert sampled.loop_transfer().input_labels == ["m[0]"]


@pytest.mark.parametrize("dt", [40, 3000])
@pytest.mark.parametrize("q", WEIGHTS.values(), ids=WEIGHTS)
def test_the_lifetimes_state_space_turns_unstable_at_each_gain_margin(q, dt):
    design = th.infinite_horizon(NET, q, effort=2000, setpoint=[5, 9, 3], u_ref=HOLDING, dt=dt)
    for row, gain in enumerate(design.margins(feedback=True).gain_margin):
        below, above = (
            np.abs(poles_with(design, row, k * gain, True)).max() for k in (0.999, 1.001)
        )
        assert below < 1 < above


def swing(net, policy, factors, steps=400):
    """How far the mean copies still swing long after a nudge, if the gains have the factors.

    The copies are a fluid, in 20 parts of a step. Those made in one part expire evenly in a part.
    """
    part, rows = policy.dt / 20, np.arange(len(factors))
    copies, sums, errors = policy.setpoint.copy(), 0 * policy.setpoint, []
    flow = net.source_rate * (net.nodes - copies) * part
    ends = flow * np.clip(copies / flow - np.arange(30 * steps)[:, None], 0, 1)
    for k in range(20 * steps):
        if k % 20 == 0:
            errors.append(copies - policy.setpoint)
            rate = flow / policy.setpoint / part * (1 + 1e-6 * (k == 0))
            rate = rate + factors * (policy.gains @ np.append(errors[-1], sums))
            sums += policy.dt * errors[-1]
            whole, late = np.divmod(1 / rate.clip(policy.least_rate) / part, 1)
        made = net.source_rate * (net.nodes - copies) * part
        ends[k + whole.astype(int), rows] += (1 - late) * made
        ends[k + whole.astype(int) + 1, rows] += late * made
        copies = copies + made - ends[k]
    return np.ptp(errors[-50:], axis=0).max() / np.ptp(errors[50:100], axis=0).max()


@pytest.mark.parametrize("coupling", [0, 0.6])
def test_the_copies_begin_to_oscillate_at_the_gain_margin(coupling):
    net, mixing = th.Network([150, 40], [1.6e-4, 5e-4], 2e-4), [[1, coupling], [coupling, 1]]
    q = np.kron(np.diag([4e-7, 2e-13]), mixing)
    design = th.infinite_horizon(net, q, setpoint=[5.5, 7], dt=70)
    for row, gain in enumerate(design.margins(feedback=True).gain_margin):
        factors = (np.where(np.arange(2) == row, k * gain, 1) for k in (0.97, 1.03))
        below, above = (swing(net, design.feedback(), one) for one in factors)
        assert below < 1 < above


def test_a_lifetime_of_many_steps_has_margins_but_no_state_space():
    net = th.Network([400, 40], [6.2e-5, 3.6e-4], [7.9e-5, 3.6e-4])
    fine, coarse = (th.infinite_horizon(net, mean_age=1200, dt=dt) for dt in (0.001, 1))
    with pytest.raises(ValueError, match=r"steps in the lifetimes.*margins\(\)"):
        fine.loop_transfer()
    assert coarse.loop_transfer().ninputs == 2
    np.testing.assert_allclose(fine.margins().iloc[:, :2], coarse.margins().iloc[:, :2], rtol=0.01)
    assert fine.margins().gain_margin.tolist()[0] == np.inf  # this class gets no copies


def test_an_unstable_loop_of_lifetimes_and_a_missing_one_are_told():
    design = th.infinite_horizon(NET, 1e-4, setpoint=10, u_ref="idle", dt=60)
    assert (design.margins().gain_margin > 1).all()
    assert (design.margins(feedback=True).gain_margin < 1).all()
    assert not design.margins(feedback=True).phase_margin.any()
    with pytest.raises(ValueError, match="make the design with a step"):
        th.infinite_horizon(NET, 1e-6).margins(feedback=True)
    with pytest.raises(th.InfeasibleError, match="copy on every relay"):
        th.infinite_horizon(NET, WEIGHTS["integral"], dt=60).margins(feedback=True)
    with pytest.raises(TypeError, match="feedback must be True"):
        design.margins(design.feedback())
