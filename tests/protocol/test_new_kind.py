"""A kind of policy that is written in this file alone runs in every engine."""

import numpy as np
import pytest

import twohop_control as th
from tests.traces.samples import trace_of
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.rule import Rule


class Relief(BasePolicy):
    """Copies live for a fixed time, and at most so many are live."""

    _classes = 1

    def __init__(self, horizon, life, most):
        self._set(horizon=horizon, life=life, most=most)

    def _rule(self, messages):
        return ReliefRule(self, messages)


class ReliefRule(Rule):
    def __init__(self, policy, messages):
        super().__init__(messages, 1)
        self.policy = policy

    def decide(self, message, t, row, draws):
        given = (self.live.counts[message, 0] < self.policy.most).nonzero()[0]
        return given, t[given] + self.policy.life


def test_it_equals_only_the_same_policy():
    class Marked(th.Policy):
        def __init__(self, mark):
            super().__init__([0, 1], 1, 0)
            self._set(_mark=mark)

    policy = Relief(100, life=10, most=2)
    assert len({policy, Relief(100, 10, 2), policy.coded(1)}) == 1
    assert policy not in (Relief(100, 10, 3), Relief(100, 9, 2), policy.coded(2))
    assert Marked(1) == Marked(1) != Marked(2)


def test_it_runs_at_the_source():
    message = Relief(100, life=10, most=2).start()
    meetings = [(0, "a"), (1, "a"), (2, "b"), (3, "c"), (11, "a"), (11.5, "c"), (12, "c")]
    expiries = [message.offer(t, relay, 0) for t, relay in meetings]
    assert expiries == [10, None, 12, None, 21, None, 22]


@pytest.mark.parametrize(("nodes", "most", "idle"), [(1, 5, 0.5), (4, 1, 0.125)])
def test_random_meetings_free_a_relay_when_its_copy_expires(nodes, most, idle):
    # A renewal process: each cycle is an exponential wait with the mean `idle`, and a life of 1.
    result = th.monte_carlo(th.Network(nodes, 2, 0.01), Relief(100, 1, most), runs=400, seed=1)
    cycle = 1 + idle
    expected = 101 / cycle + (idle**2 - cycle**2) / (2 * cycle**2)
    assert abs(result.transmissions - expected) < 4 * result.standard_error("transmissions")


def test_recorded_meetings_free_a_relay_when_its_copy_expires():
    meetings = [[0, 1, t, t] for t in (0, 5, 20)] + [[0, 2, 8, 8], [1, 3, 25, 25], [2, 3, 100, 100]]
    trace = trace_of(np.array(meetings), {0: "source", 1: "relay", 2: "relay", 3: "dest"})
    result = th.replay(trace, Relief(100, life=10, most=1), "source", "dest", starts=[0])
    assert (result.transmissions, result.copy_time, result.mean_delay) == (2, 20, 25)
    delivery, copies = result.plot()
    assert [line.get_label() for line in delivery.lines] == [
        "paper's bound, at the counted rates",
        "replay",
    ]
    assert copies.lines[0].get_ydata().max() == 1
