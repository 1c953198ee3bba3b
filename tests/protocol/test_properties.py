"""What must hold of any network and policy, with rates over twelve decades."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twohop_control as th
from tests.protocol.cases import FIGURES
from twohop_control.protocol.exact.evaluation import relay_exponent

quick = settings(derandomize=True, database=None, deadline=None, max_examples=40)
scales = st.floats(-6, 6).map(lambda power: 10**power)
rates = st.just(0.0) | scales


@st.composite
def problems(draw):
    """A function from (rows of classes, their nodes) to a network and a policy; and the nodes."""
    classes, horizon = draw(st.integers(1, 4)), draw(scales)

    def table(entries, cells):
        size = classes * cells
        return np.reshape(draw(st.lists(entries, min_size=size, max_size=size)), (classes, cells))

    nodes = table(st.integers(1, 10_000), 1)[:, 0]
    source, dest, expiry = (table(rates, cells) / horizon for cells in (2, 2, 3))
    forward = table(st.sampled_from([1, 0, 0.3, 1e-6]), 3)
    direct = draw(rates) / horizon

    def build(rows, nodes):
        times = np.array([0, 0.4, 1]) * horizon
        net = th.Network.piecewise(nodes, times, source[rows], dest[rows], direct_rate=direct)
        return net, th.Policy(np.array([0, 1e-3, 0.7, 1]) * horizon, forward[rows], expiry[rows])

    return build, nodes


def same_figures(problem):
    return pytest.approx(figures(problem), rel=1e-10, abs=1e-290)


def figures(problem):
    result = th.evaluate(*problem)
    return [getattr(result, name) for name in FIGURES]


@quick
@given(problems(), st.floats(0.01, 0.99))
def test_splitting_a_class_changes_nothing(problem, share):
    build, nodes = problem
    rows = list(range(len(nodes)))
    split = build([0, *rows], [share * nodes[0], (1 - share) * nodes[0], *nodes[1:]])
    assert figures(split) == same_figures(build(rows, nodes))


@quick
@given(problems(), st.data())
def test_permuting_classes_changes_nothing(problem, data):
    build, nodes = problem
    rows = list(range(len(nodes)))
    order = data.draw(st.permutations(rows))
    assert figures(build(order, nodes[order])) == same_figures(build(rows, nodes))


@quick
@given(problems())
def test_delivery_never_exceeds_the_bound(problem):
    build, nodes = problem
    net, policy = build(slice(None), nodes)
    result = th.evaluate(net, policy)
    *copies, delivery, bound = result.response.y
    assert 0 <= result.delivery <= result.delivery_bound <= 1
    assert (delivery <= bound * (1 + 1e-13)).all()
    assert np.sum(copies, axis=0).max() <= result.peak_copies * (1 + 1e-11)
    assert 0 < result.mean_delay <= policy.horizon


@quick
@given(problems())
def test_no_policy_delivers_more_than_always_forwarding(problem):
    build, nodes = problem
    net, policy = build(slice(None), nodes)
    most = relay_exponent(net, th.Policy.constant(net, policy.horizon))
    assert relay_exponent(net, policy) <= most * (1 + 1e-12)
