import numpy as np
import pytest

import twohop_control as th

NET = th.Network([6, 3], [0.2, 0.5], [0.1, 0.4], names=["walker", "bus"], direct_rate=0.15)


def test_the_trace_has_the_networks_rates_and_no_other_meetings():
    trace = th.random_trace(NET, 10_000, sources=3, seed=1)
    assert trace.classes.tolist() == ["source"] * 3 + ["dest"] + ["walker"] * 6 + ["bus"] * 3
    assert (trace.start, trace.end, trace.subset(end=5).format) == (0, 10_000, "random")
    meetings = trace.meetings
    assert ((meetings.a <= 3) & (meetings.b >= 3)).all()
    net = th.fit_network(trace, "source", "dest")
    assert (net.names, net.nodes.tolist()) == (("bus", "walker"), [3, 6])
    rates = [*net.source_rate, *net.dest_rate, net.direct_rate]
    assert rates == pytest.approx([0.5, 0.2, 0.4, 0.1, 0.15], rel=0.04)
    assert meetings.equals(th.random_trace(NET, 10_000, sources=3, seed=1).meetings)


def test_a_policy_for_the_network_replays_as_it_evaluates():
    net = th.Network(np.arange(1, 13), 0.02, np.linspace(0.02, 0.4, 12))  # "class 10" < "class 2"
    policy = th.Policy.constant(net, 2, np.linspace(0, 3, 12))
    trace = th.random_trace(net, 4000, sources=4, seed=2)
    result = th.replay(trace, policy, "source", "dest", starts=np.arange(0, 3998, 2), seed=3)
    assert result.delivery == pytest.approx(th.evaluate(net, policy).delivery, abs=0.02)


def test_the_cells_repeat_as_a_cycle_to_the_end_of_the_trace():
    day = th.Network.piecewise(50, [0, 8, 20, 24], [0, 10, 2], [3, 0, 0])
    meetings = th.random_trace(day, 58, seed=1).meetings
    edges = [0, 8, 20, 24, 32, 44, 48, 56, 58]
    for node, rates in (0, [0, 10, 2, 0, 10, 2, 0, 10]), (1, [3, 0, 0, 3, 0, 0, 3, 0]):
        counts = np.histogram(meetings.start[meetings.a == node], edges)[0]
        assert counts == pytest.approx(50 * np.diff(edges) * rates, rel=0.12)


def test_a_network_with_no_meetings_delivers_nothing():
    trace = th.random_trace(th.Network(2, 0, 0), 10)
    assert th.replay(trace, None, "source", "dest", horizon=5).delivery == 0


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (NET, {"duration": 1e12}, "expected meetings are past the limit of 10,000,000"),
        (NET, {"sources": 10**30}, "nodes are past the limit"),
        (NET, {"sources": 1.5}, "sources must be a whole number"),
        (NET, {"duration": 0}, "duration must be positive"),
        (th.Network(2.5, 1, 1), {}, "nodes must be whole numbers"),
        (th.Network(2, 1, 1, names=["dest"]), {}, "a class named 'dest'"),
    ],
)
def test_bad_arguments_are_refused(net, options, message):
    with pytest.raises(ValueError, match=message):
        th.random_trace(net, **{"duration": 10} | options)
