"""What pandas labels by text is matched by name, in any order."""

import control as ct
import numpy as np
import pandas as pd
import pytest

import twohop_control as th

NAMED = th.Network([20, 35], [0.4, 0.9], [0.7, 0.2], names=["bus", "bike"])
UNNAMED = th.Network([20, 35], [0.4, 0.9], [0.7, 0.2])
SIGNALS = ["x[0]", "x[1]", "xhat[0]", "xhat[1]"]
both = pytest.mark.parametrize("net", [NAMED, UNNAMED])


def design(net, **options):
    return th.finite_horizon(net, 3, delivery_bound=0.99, dt=0.5, **{"u_ref": "idle"} | options)


@both
def test_a_state_is_matched_by_signal_or_by_class_and_block(net, tmp_path):
    (law := design(net)).save_gains(tmp_path / "law.csv")
    series = pd.Series([1.0, 2, 3, 4], SIGNALS)[::-1]
    frame = pd.DataFrame({"xhat": [3, 4], "x": [1, 2]}, list(net.names))[::-1]
    for control in (law.control, th.load_gains(tmp_path / "law.csv").control):
        for state in (series, series.to_frame(), series.to_frame().T, frame, frame.T):
            np.testing.assert_allclose(control(1, state), law.control(1, [1, 2, 3, 4]))
        with pytest.raises(ValueError, match="state is labelled"):
            control(1, series.rename({"x[0]": "u[0]"}))
    for labels in (net.names, SIGNALS[:2]):
        path = law.trajectory(0, pd.Series([1, 2], list(labels))[::-1])
        assert path.y[:2, 0].tolist() == [1, 2]


@both
def test_weights_and_references_are_matched(net):
    names, q = list(net.names), np.array([[2, 0.5], [0.5, 1]])
    expected, frame = design(net, q=q, u_ref=[-1, -4]).cost, pd.DataFrame(q, names, names)
    u_ref = pd.Series([-1, -4], names)[::-1]
    for given in (frame.iloc[::-1, ::-1], frame.iloc[:, ::-1], frame.iloc[::-1]):
        assert design(net, q=given, u_ref=u_ref).cost == expected
    whole = np.diag([1.0, 2, 3, 4])
    labelled = pd.DataFrame(whole, SIGNALS, SIGNALS).iloc[::-1, ::-1]
    assert design(net, q=labelled).cost == design(net, q=whole).cost


@both
def test_a_sweep_matches_rates(net):
    scenario = th.Scenario(net, 3, u_ref="idle", held_bound=0.9)
    table = th.sweep(scenario, dest_rate=[[0.1, 0.3], pd.Series([0.1, 0.3], list(net.names))[::-1]])
    assert table.cost[0] == table.cost[1]


def test_a_rate_matrix_is_matched_to_the_nodes():
    rates = pd.DataFrame([[1, 2], [3, 4]], ["bus", "bike"], ["bus", "bike"])
    expected = th.Network([5, 8], [1, 2], [2, 4], names=["bus", "bike"])
    nodes = pd.Series({"bus": 5, "bike": 8})
    assert th.Network.from_rate_matrix(nodes, rates.iloc[::-1, ::-1], 0, 1) == expected
    assert th.Network.from_rate_matrix([5, 8], rates.iloc[:, ::-1], "bus", "bike") == expected
    with pytest.raises(ValueError, match="rates is labelled"):
        th.Network.from_rate_matrix(nodes, rates.rename({"bus": "tram"}), 0, 1)


def test_labels_say_nothing_to_a_network_without_names():
    given = pd.Series({"b": -1, "a": -4})
    assert design(UNNAMED, u_ref=given).cost == design(UNNAMED, u_ref=[-1, -4]).cost


def test_lq_matches_the_plants_signals():
    states, Q = ["pos", "speed"], np.array([[5, 1], [1, 2.0]])
    mass = ct.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, states=states, outputs=states)
    frame, x = pd.DataFrame(Q, states, states).iloc[::-1, ::-1], pd.Series([3, 1], states)[::-1]
    labelled = th.lq.finite_lqr(mass, frame, 1, 2, Qf=frame, x_ref=x).cost(2 * x)
    assert labelled == th.lq.finite_lqr(mass, Q, 1, 2, Qf=Q, x_ref=[3, 1]).cost([6, 2])
    np.testing.assert_array_equal(
        th.lq.lqrd(mass, frame, 1, 0.1)[0], th.lq.lqrd(mass, Q, 1, 0.1)[0]
    )
