import control as ct
import numpy as np
import pytest

import twohop_control as th
from tests.reference import assert_close

NET = th.Network([20, 35], [0.4, 0.9], [0.7, 0.0])


def test_continuous_plant_by_hand():
    sys = th.plant(NET, name="relays")
    assert isinstance(sys, ct.StateSpace)
    assert (sys.name, sys.input_labels) == ("relays", ["u[0]", "u[1]", "one"])
    assert sys.state_labels == sys.output_labels == ["x[0]", "x[1]", "xhat[0]", "xhat[1]"]
    assert sys.A.tolist() == [[-0.7, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]]
    assert sys.B.tolist() == [[1, 0, 8], [0, 1, 31.5], [0, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("method", ["zoh", "euler", "bilinear"])
def test_sampled_plant_has_c2ds_motion_in_the_physical_states(method):
    sys, expected = th.plant(NET, dt=np.int64(2), method=method), ct.c2d(th.plant(NET), 2.0, method)
    assert_close(sys.A, expected.A, 1e-14)
    assert_close(sys.B, expected.B, 1e-14)
    assert (sys.dt, sys.C.tolist(), sys.D.any()) == (2, np.eye(4).tolist(), False)


def test_sampling_keeps_the_classes_apart():
    sys = th.plant(th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4]), dt=60)
    assert (np.count_nonzero(sys.A), np.count_nonzero(sys.B)) == (9, 12)


@pytest.mark.parametrize("dt", [0, 0.4])
def test_piecewise_plant_changes_its_rates_also_inside_a_step(dt):
    # X = 10 (1 − e^{−t}) until t = 1, and then decays at rate 2 with no inflow.
    sys = th.plant(th.Network.piecewise(10, [0, 1, 2], [1, 0], [1, 2]), dt=dt)
    times, ivp = np.arange(6) * 0.4, {"method": "LSODA", "rtol": 1e-11, "atol": 1e-11}
    response = ct.input_output_response(sys, times, [0, 1], solve_ivp_kwargs=ivp)
    peak, first = 10 * (1 - np.exp(-1)), 10 * np.exp(-1)
    second = peak * (1 - np.exp(-2)) / 2
    assert sys.output_labels == ["x[0]", "xhat[0]", "exposure[0]"]
    assert_close(response.y[:, -1], [peak * np.exp(-2), first + second, first + 2 * second], 1e-9)


@pytest.mark.parametrize("bad", [{"dt": -1}, {"dt": np.nan}, {"dt": True}, {"method": "foh"}])
def test_bad_option_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        th.plant(NET, **bad)
