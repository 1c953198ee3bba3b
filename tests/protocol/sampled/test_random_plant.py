import control as ct
import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import DESIGN, SHIFTS, SHIFTS_FEEDBACK
from tests.reference import VALUES


def final_state(plant, controller, steps):
    """The loop stepped by hand, which is several times faster than python-control's."""
    state = np.zeros(plant.nstates)
    for t in plant.dt * np.arange(steps):
        state = plant.dynamics(t, state, controller.output(t, [], state))
    return state


@pytest.mark.parametrize("entry", VALUES["feedback"][:3])
def test_the_loop_gives_the_reference_figures(entry):
    net, controller = DESIGN.network, DESIGN.feedback().controller()
    real = th.Network(net.nodes, net.source_rate * entry["source_scale"], net.dest_rate)
    ends = [final_state(th.random_plant(real, 60, seed=k), controller, 60) for k in range(40)]
    copies, copy_time = np.split(np.array(ends), 2, axis=1)
    figures = {"transmissions": copies.sum(axis=1), "copy_time": copy_time.sum(axis=1)}
    for name, values in figures.items():
        assert abs(values.mean() - entry[name][0]) < 4 * values.std() / np.sqrt(40), name
    assert np.mean(-np.expm1(-copy_time @ net.dest_rate)) == pytest.approx(
        entry["delivery"][0], abs=4 * entry["delivery"][1] * np.sqrt(1000)
    )


def test_python_control_closes_the_same_loop_each_time():
    plant, controller = th.random_plant(SHIFTS, 200, seed=1), SHIFTS_FEEDBACK.controller()
    loop = ct.interconnect([plant, controller], inplist=[], outlist=plant.output_labels)
    first, again = (ct.input_output_response(loop, 200 * np.arange(19)).y for _ in range(2))
    np.testing.assert_array_equal(first, again)
    np.testing.assert_array_equal(first[:, -1], final_state(plant, controller, 18))
    assert first[:3, -1].sum() > 3
    assert not (first[:3] % 1).any()


def test_a_step_across_changes_of_rates_has_the_exact_means():
    many = th.Network.piecewise(1e5, SHIFTS.times, SHIFTS.source_rate, SHIFTS.dest_rate)
    state = th.random_plant(many, 3000, seed=1).dynamics(0, np.zeros(9), [0.5] * 3)
    few = th.Network.piecewise(1, SHIFTS.times, SHIFTS.source_rate, SHIFTS.dest_rate)
    exact = th.evaluate(few, th.Policy([0, 3000], [[0.5]] * 3, 0))
    expected = exact.transmissions, exact.copy_time, -np.log1p(-exact.delivery_bound)
    assert state.reshape(3, 3).sum(axis=1) / 1e5 == pytest.approx(expected, rel=0.015)


def test_bad_input_is_named():
    plant = th.random_plant(SHIFTS, 200)
    with pytest.raises(ValueError, match=r"p must lie between 0 and 1, got 2 at p\[1\]"):
        plant.dynamics(0, np.zeros(9), [0, 2, 0])
    with pytest.raises(ValueError, match="x must be a whole number of copies"):
        plant.dynamics(0, np.full(9, 0.5), [0, 0, 0])
    with pytest.raises(ValueError, match="past the network's last time"):
        plant.dynamics(4200, np.zeros(9), [0, 0, 0])
    with pytest.raises(ValueError, match="whole numbers for random_plant"):
        th.random_plant(th.Network(2.5, 1, 1), 1)
