import pickle

import numpy as np
import pandas as pd
import pytest

import twohop_control as th


def test_one_number_stands_for_every_class():
    net = th.Network(50, (1, 2), np.float32(0.5))
    assert net.nodes.tolist() == [50, 50]
    assert net.dest_rate.tolist() == [0.5, 0.5]
    assert net.names == ("class 0", "class 1")


def test_labelled_series_are_matched_by_name():
    net = th.Network(pd.Series({"bus": 5, "car": 9}), pd.Series({"car": 2, "bus": 1}), 1)
    assert (net.names, net.source_rate.tolist()) == (("bus", "car"), [1, 2])
    design = th.infinite_horizon(net, 0, u_ref=pd.Series({"car": -2, "bus": -1}))
    assert design.steady_u.tolist() == [-1, -2]
    with pytest.raises(ValueError, match="q is labelled"):
        th.infinite_horizon(net, pd.Series({"car": 1, "van": 1}))


def test_rate_matrix_gives_a_row_and_a_column():
    net = th.Network.from_rate_matrix([5, 8], [[1, 2], [3, 4]], source=0, dest=1)
    assert net == th.Network([5, 8], [1, 2], [2, 4])


def test_network_is_immutable_and_keeps_no_array_of_the_callers():
    rates = np.array([1.0, 2.0])
    net = th.Network(5, rates, rates)
    rates[0] = 9
    for copy in (net, pickle.loads(pickle.dumps(net))):
        assert copy.source_rate.tolist() == [1, 2]
        with pytest.raises(ValueError, match="read-only"):
            copy.nodes[0] = 1
        with pytest.raises(AttributeError, match="immutable"):
            copy.direct_rate = 1


def test_piecewise_rates_broadcast_as_rows_and_columns():
    net = th.Network.piecewise(5, [0, 1, 3], [[1, 2]], [[3], [4], [5]])
    assert net.source_rate.tolist() == [[1, 2]] * 3
    assert net.dest_rate.tolist() == [[3, 3], [4, 4], [5, 5]]


def test_repr_stays_short():
    assert len(repr(th.Network(np.ones(10_000), 1, 1))) < 150


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: th.Network([5, np.nan], 1, 1), r"nodes must be finite.*nodes\[1\]"),
        (lambda: th.Network(5, np.inf, 1), "source_rate must be finite"),
        (lambda: th.Network(5, 1, [1, -1]), "dest_rate must be 0 or more"),
        (lambda: th.Network([5, 0], 1, 1), "leave an empty class out"),
        (lambda: th.Network([], 1, 1), "at least one class"),
        (lambda: th.Network([5, 5], [1, 1, 1], 1), "source_rate must be one number or 2"),
        (lambda: th.Network("5", 1, 1), "nodes must hold real numbers"),
        (lambda: th.Network(5, 1j, 1), "source_rate must hold real numbers"),
        (lambda: th.Network(5, 1, 1, direct_rate=-1), "direct_rate must be 0 or more"),
        (lambda: th.Network([5, 5], 1, 1, names="ab"), "names must be a list"),
        (lambda: th.Network([5, 5], 1, 1, names=["a", "a"]), "distinct"),
        (lambda: th.Network([5, 5], 1, 1, names=["a"]), "each of the 2 classes"),
        (lambda: th.Network.from_rate_matrix(5, [[1, 2]], 0, 0), "square"),
        (lambda: th.Network.from_rate_matrix(5, [[1]], 0, 1), "dest must be a class"),
        (lambda: th.Network.piecewise(5, [1, 2], 1, 1), "times must list the cells' edges"),
        (lambda: th.Network.piecewise(5, [0, 2, 1], 1, 1), "times must be strictly increasing"),
        (lambda: th.Network.piecewise([5, 5], [0, 1, 2], [1, 2], 1), "over classes or over cells"),
        (lambda: th.Network.piecewise(5, [0, 1, 2], [[1, 2, 3]], 1), r"shape \(1, 2\)"),
        (lambda: th.meeting_rate(1000, 4, 20, "waypont"), "did you mean 'waypoint'"),
        (lambda: th.meeting_rate(1, 4, 20), "one unit"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_meeting_rates_of_the_mobility_models():
    assert th.meeting_rate(1000, 4, 20) == pytest.approx(2.787478e-4, rel=1e-6)
    assert th.meeting_rate(1000, 4, 20, "direction") == pytest.approx(2.03718e-4, rel=1e-5)


def test_scaled_multiplies_each_class_and_rounds_the_relays_down():
    net = th.Network([100, 7.5], [1, 2], 3, names=["a", "b"], direct_rate=5)
    expected = th.Network([29, 7.5], [2, 4], [0, 1.5], names=["a", "b"], direct_rate=5)
    by_name = pd.Series({"b": 0.5, "a": 0})
    assert net.scaled(nodes=[0.29, 1], source_rate=2, dest_rate=by_name) == expected
    assert net.scaled(nodes=0.999).nodes.tolist() == [99, 7]
    day = th.Network.piecewise([4, 5], [0, 1, 2], [[1, 2], [3, 4]], 1)
    assert day.scaled(source_rate=[10, 1]).source_rate.tolist() == [[10, 20], [3, 4]]
    with pytest.raises(ValueError, match="leaves b no relay"):
        net.scaled(nodes=0.1)
    with pytest.raises(ValueError, match="dest_rate must be 0 or more"):
        net.scaled(dest_rate=-1)
