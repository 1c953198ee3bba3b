"""Facts that hold for every network, tried over twelve decades of scale."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twohop_control as th
from tests.reference import assert_close, signal

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
pytestmark = pytest.mark.filterwarnings("ignore:this design's delivery is negligible")


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@st.composite
def scenarios(draw):
    """The unit of time and the size of the classes each range over twelve decades."""
    count, unit, size = draw(st.integers(1, 4)), draw(decades(-6, 6)), draw(decades(-3, 9))

    def each(values):
        return np.array(draw(st.lists(values, min_size=count, max_size=count)))

    rates = each(decades(-2, 1)) / unit, each(decades(-4, 3) | st.just(0.0)) / unit
    net = th.Network(size * each(decades(0, 2)), *rates)
    effort = draw(decades(-6, 6))
    memory, energy = (effort * draw(decades(-4, 6) | st.just(0.0)) for _ in range(2))
    weights = th.Weights(effort=effort, memory=memory / unit**3, energy=energy / unit)
    largest = weights.max_delay(net, unit)
    delay = draw(st.floats(0, 0.99)) * largest if np.isfinite(largest) else 0
    u_ref = -each(st.floats(0, 0.9)) * net.source_rate * net.nodes
    dt = draw(st.sampled_from([0, unit, unit / 7, unit / 100]))
    return th.Scenario(net, unit, replace(weights, delay=delay), u_ref, dt=dt)


@seeded
@given(scenarios())
def test_finite_methods_agree(scenario):
    closed, riccati = (scenario.design(method=method) for method in ("closed_form", "riccati"))
    for base in ("x", "xhat", "u"):
        assert_close(signal(riccati.trajectory(), base), signal(closed.trajectory(), base), 1e-6)
    assert_close(riccati.gain(scenario.horizon / 3), closed.gain(scenario.horizon / 3), 1e-6)


@pytest.mark.filterwarnings("ignore:q asks for a loop")
@seeded
@given(
    scenarios(),
    decades(-12, 6),
    st.sampled_from(["scaled", "exact"]),
    st.sampled_from(["slycot", "scipy"]),
)
def test_infinite_methods_agree(scenario, weight, cost, backend):
    net, q = scenario.network, weight / scenario.horizon**2
    options = {"u_ref": scenario.u_ref, "dt": scenario.dt, "discrete_cost": cost}
    closed = th.infinite_horizon(net, q, method="closed_form", **options)
    riccati = th.infinite_horizon(net, q, method="riccati", backend=backend, **options)
    np.testing.assert_allclose(riccati.gain(), closed.gain(), rtol=1e-7, atol=1e-300)


@seeded
@given(scenarios(), st.randoms(use_true_random=False), st.sampled_from(["free", "q", "limits"]))
def test_permuting_the_classes_permutes_the_design(scenario, random, kind):
    net, horizon = scenario.network, scenario.horizon
    order = random.sample(range(len(net.nodes)), len(net.nodes))
    shuffled = th.Network(net.nodes[order], net.source_rate[order], net.dest_rate[order])
    options = {"q": scenario.weights.effort / horizon**2} if kind == "q" else {}
    if kind == "limits":
        options = {
            "limits": "timers",
            "dt": horizon / 20,
            "weights": replace(scenario.weights, delay=0),
        }
    first = scenario.design(**options).trajectory()
    second = scenario.design(network=shuffled, u_ref=scenario.u_ref[order], **options).trajectory()
    scale = (net.source_rate * net.nodes).max()
    np.testing.assert_allclose(
        signal(second, "u"), signal(first, "u")[order], rtol=1e-6, atol=1e-5 * scale
    )
