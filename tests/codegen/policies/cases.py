"""Policies of every kind, random meetings, and the figures of C and Python at those meetings."""

import math
import re
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

import twohop_control as th
from tests.protocol.cases import DESIGN, feedback_for, ranked
from twohop_control.codegen.policies.header import save_header
from twohop_control.model.cells import rate_cells
from twohop_control.model.delivery import delivery_of, run_exponents
from twohop_control.protocol.hazard import row_hazard

NET = DESIGN.network
_RATES = 1.6e-4 * np.random.default_rng(0).uniform(0.3, 2, (2, 3, 60))
BY_MINUTE = th.Network.piecewise(NET.nodes, np.arange(61) * 60, *_RATES)
DROPS = ((1200.0, 2400.0), (1800.0,), ())


def with_budget(law, budget):
    return th.Feedback(law.network, law.dt, law.gains, law.offsets, budget=budget)


def ranked_law(net, horizon, budget, steps, drops=None):
    """The ranked law for a budget, with no search for the budget."""
    return ranked(net, horizon, horizon / steps, budget, drops).feedback()


def lifetimes(net, setpoint, steps_in_life=5):
    """Integral action that holds the copies of each class at its setpoint."""
    expiry_rate = (net.source_rate * (net.nodes / setpoint - 1)).max()
    speed, idle = 0.15 * expiry_rate, net.dest_rate * setpoint - net.source_rate * net.nodes
    q = np.diag(np.repeat([speed**2, speed**4], len(setpoint)))
    options = {"q": q, "setpoint": setpoint, "u_ref": idle}
    with warnings.catch_warnings(action="ignore", category=th.ConstraintWarning):
        return th.infinite_horizon(net, **options, dt=1 / steps_in_life / expiry_rate).feedback()


@cache
def every_kind():
    """For three classes and 60 steps: a name, and the network and the policy."""
    law, by_minute = DESIGN.feedback(), feedback_for(BY_MINUTE, 3600, 0.999, 60)
    return {
        "timers": (NET, DESIGN.policy(dt=60)),
        "timers with no end": (NET, th.Policy.constant(NET, math.inf, 1 / 300)),
        "leases, reserve rule": (NET, th.Leases(NET, 3600, 7)),
        "leases, thrifty rule, cap": (NET, th.Leases(NET, 3600, 7, max_copies=14, rule="thrifty")),
        "the same, 60 cells": (
            BY_MINUTE,
            th.Leases(BY_MINUTE, 3600, 7, max_copies=14, rule="thrifty"),
        ),
        "feedback": (NET, law),
        "feedback with a budget": (NET, with_budget(law, 6.5)),
        "the same, with 60 cells": (BY_MINUTE, with_budget(by_minute, 6.5)),
        "ranked law": (NET, ranked_law(NET, 3600, 7, 60)),
        "ranked law, 60 cells and drops": (BY_MINUTE, ranked_law(BY_MINUTE, 3600, 7, 60, DROPS)),
        "ranked leases, 60 cells, drops, cap": (
            BY_MINUTE,
            th.Leases(BY_MINUTE, 3600, 7, max_copies=30, rule="ranked", drops=DROPS),
        ),
        "feedback on lifetimes": (NET, lifetimes(NET, np.array([2.0, 3, 2]))),
    }


class Slotted(NamedTuple):
    """Any policies of one kind in the slots of a cycle, saved as a schedule saves its own."""

    policies: list
    edges: np.ndarray
    horizon: float

    def save(self, path, tick):
        save_header(path, self, tick, self.edges)


@cache
def mixed_slots(*, laws=False):
    """Four uneven slots, whose rules, tables and budgets all differ."""
    day = th.Network.piecewise(NET.nodes, [0, 1500, 4000, 7200], *_RATES[:, :, :3])
    edges = np.array([0, 1000, 1800, 5000, 7200])
    a, b, c, d = (day.starting_at(end % 7200, 3000) for end in edges[1:])
    if laws:
        policies = [ranked_law(a, 3000, 3, 10, DROPS), feedback_for(b, 3000, 0.9, 500)]
        policies += [ranked_law(c, 3000, 5, 20), with_budget(feedback_for(NET, 3000, 0.9, 300), 2)]
    else:
        policies = [th.Leases(a, 3000, 3, rule="ranked", drops=DROPS), th.Leases(b, 3000, 1e9)]
        policies.append(th.Leases(c, 3000, 4, max_copies=9, rule="ranked"))
        policies.append(th.Leases(d, 3000, 5, rule="thrifty"))
    return Slotted(policies, edges, 6200)


def random_policies(seed):
    """A network with scarce classes and rates far apart, and one policy of each kind for it."""
    rng = np.random.default_rng(seed)

    def spread(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    count, horizon, cells = rng.integers(1, 5), spread(1e-3, 1e7), rng.choice([1, 1, 2, 4])
    nodes, steps = spread(1, 40, count).round(), 4 * rng.integers(1, 16)
    mu, lam = spread(0.05, 4, (count, cells)) / horizon, spread(0.02, 5, (count, cells)) / horizon
    if count > 1:
        (mu, lam)[rng.integers(2)][0] *= rng.choice([1, 1, 1e-3, 1e-6, 0])
    steady = th.Network(nodes + 1, mu[:, -1] + 0.1 / horizon, lam[:, -1] + 0.01 / horizon)
    net = th.Network(nodes, mu[:, 0], lam[:, 0])
    if cells > 1:
        net = th.Network.piecewise(nodes, np.linspace(0, horizon, cells + 1), mu, lam)
    budget = rng.choice([spread(0.1, 12), math.inf], p=[0.85, 0.15])
    cap = rng.choice([None, rng.integers(1, 10)])
    law = feedback_for(net, horizon, rng.uniform(0.3, 0.99), horizon / steps)
    edges = np.r_[0, np.sort(rng.random(4)), 1] * horizon
    chance = rng.choice([0, 0.3, 0.8, 1, 1], (count, 5))
    rate = spread(0.1, 30, (count, 5)) * rng.choice([0, 1, 1, 1e3], (count, 5)) / horizon
    chance[:, 0], rate[:, 0] = 1, rate[:, 0].clip(max=10 / horizon)
    return {
        "timers": (net, th.Policy(edges, chance, rate)),
        "reserve": (net, th.Leases(net, horizon, budget, max_copies=cap).coded(rng.choice([1, 2]))),
        "thrifty": (net, th.Leases(net, horizon, budget, max_copies=cap, rule="thrifty")),
        "feedback": (net, law),
        "budget": (net, with_budget(law, spread(0.1, 5))),
        "endless": (steady, th.Policy.constant(steady, math.inf, spread(1, 30, count) / horizon)),
        "lifetimes": (steady, lifetimes(steady, steady.nodes * rng.uniform(0.1, 0.5, count))),
    }


def random_ranked(seed):
    """A network with quiet cells that end between samples, and policies with drops for it."""
    rng = np.random.default_rng(seed)
    count, cells, horizon = rng.integers(1, 4), rng.choice([1, 3, 5]), 10 ** rng.uniform(-2, 6)
    nodes, steps = (10 ** rng.uniform(0.3, 1.7, count)).round(), int(rng.integers(6, 60))
    mu, lam = 10 ** rng.uniform(-0.7, 0.7, (2, count, cells)) / horizon
    net = th.Network(nodes, mu[:, 0], lam[:, 0])
    if cells > 1:
        edges = np.append(0, rng.dirichlet(np.full(cells, 4)).cumsum()[:-1])
        activity = rng.choice([0, 0.03, 1, 1, 1], (2, count, cells))
        activity[:, :, 1] = 1
        net = th.Network.piecewise(nodes, np.append(edges, 1) * horizon, *(activity * [mu, lam]))
    samples = np.r_[1:steps, 0.4:steps] * (horizon / steps)  # and times between samples
    drops = [tuple(np.unique(rng.choice(samples, rng.integers(4)))) for _ in nodes]
    budget, cap = 10 ** rng.uniform(-0.7, 1), rng.choice([None, rng.integers(2, 12)])
    other = feedback_for(net, horizon, 0.9, horizon / steps)
    options = {"max_copies": cap, "drops": drops, "patience": rng.choice([1, 1, 0.5])}
    leases = th.Leases(
        net, horizon, rng.choice([budget] * 7 + [math.inf]), rule="ranked", **options
    )
    return {
        "ranked law": (
            net,
            ranked_law(net, horizon, budget, steps, drops).coded(rng.integers(1, 3)),
        ),
        "ranked leases": (net, leases.coded(rng.integers(1, 3))),
        "any law with drops": (
            net,
            th.Feedback(net, other.dt, other.gains, other.offsets, drops=drops),
        ),
    }


def random_lifetimes(seed):
    """A network and its feedback with no end, for 0.05 to 200 copies and any step.

    The step is from a hundredth of a copy's life up to thirty lives.
    """
    rng = np.random.default_rng(seed)
    count, unit = rng.integers(1, 4), 10 ** rng.uniform(-5, 1)
    nodes = (10 ** rng.uniform(0.5, 2.7, count)).round()
    net = th.Network(nodes, *(unit * 10 ** rng.uniform(-0.5, 0.5, (2, count))))
    setpoint = np.maximum(nodes * 10 ** rng.uniform(-3, -0.3), 0.05)
    return net, lifetimes(net, setpoint, 10 ** rng.uniform(-1.5, 2))


def named_tick(policy, tick=None):
    """The tick that a refusal names. With no ``tick`` it is the coarsest round one that works."""
    try:
        policy.save("/no/such/folder/p.h", tick=tick)
    except (TypeError, ValueError) as error:
        return float(re.search(r"tick=(\S+) works$", str(error))[1])


def span_of(net, policy):
    """The horizon, or for a policy with no end the time of 300 meetings and 30 steps."""
    if policy.horizon < math.inf:
        return policy.horizon
    return max(300 / (net.nodes @ net.source_rate), 30 * getattr(policy, "dt", 0))


def meetings_of(net, policy, messages, seed=0):
    """The message, time, relay, class and draw of random meetings, by message and then by time."""
    rng, cells = np.random.default_rng(seed), rate_cells(net, span_of(net, policy))
    row_of = np.repeat(np.arange(len(net.nodes)), net.nodes.astype(int))
    means = cells.source_rate[row_of] * cells.spans
    entry = rng.choice(
        means.size, rng.poisson(means.sum() * messages), p=means.ravel() / means.sum()
    )
    relay, cell = np.divmod(entry, len(cells.spans))
    t = cells.edges[cell] + cells.spans[cell] * rng.random(len(cell))
    message = rng.integers(messages, size=len(t))
    order = np.lexsort((t, message))
    return (
        message[order],
        t[order],
        relay[order],
        row_of[relay[order]],
        rng.integers(2**32, size=len(t)),
    )


def in_ticks(meetings, tick):
    """The meetings as a device sees them, whose clock drops the fraction of a tick."""
    message, t, relay, row, draw = meetings
    now = (t / tick).astype(np.int64) % 2**32
    return np.column_stack([np.diff(message, prepend=-1) > 0, now, relay, row, draw])


def python_expiries(policy, meetings):
    """When the copy of each meeting expires; the meeting's own time where there is no copy."""
    message, t, relay, row, draw = meetings
    rule, ends = policy._rule(message.max() + 1), np.full(len(t), np.nan)
    held = np.zeros((message.max() + 1, relay.max() + 1))
    rank = np.arange(len(t)) - np.searchsorted(message, message)
    for at in np.split(np.argsort(rank, stable=True), np.cumsum(np.bincount(rank))[:-1]):
        at = at[t[at] >= held[message[at], relay[at]]]
        given, end = rule.offer(message[at], t[at], row[at], draw[at] / 2**32)
        ends[at[given]] = held[message[at[given]], relay[at[given]]] = end
    return ends


def figures(net, policy, meetings, ends):
    """Delivery, copy time and transmissions, as ``[figure, message]``."""
    given, cells = ~np.isnan(ends), rate_cells(net, span := span_of(net, policy))
    (message, t, _, row, _), count = (column[given] for column in meetings), meetings[0].max() + 1
    ends = np.clip(ends[given], t, span)
    exposure = np.subtract(*(row_hazard(cells.edges, cells.dest_rate, row, x) for x in (ends, t)))
    delivery = delivery_of(run_exponents(message, exposure, count, 0, policy.packets))
    return np.array(
        [delivery, np.bincount(message, ends - t, count), np.bincount(message, None, count)]
    )


def differences(run, index, net, policy, tick, messages):
    """For each figure, C's relative difference from Python, and its standard error."""
    meetings = meetings_of(net, policy, messages)
    seen = in_ticks(meetings, tick)
    expiries = run(index, seen)
    ends = (meetings[1] // tick + (expiries - seen[:, 1]) % 2**32) * tick
    in_c = figures(net, policy, meetings, np.where(expiries > 0, ends, np.nan))
    in_python = figures(net, policy, meetings, python_expiries(policy, meetings))
    relative = (in_c - in_python) / np.maximum(in_python.mean(axis=1, keepdims=True), 1e-300)
    return relative.mean(axis=1), relative.std(axis=1) / np.sqrt(relative.shape[1])


def with_new_relays(net, policy, tick, messages):
    """Random meetings in ticks, each with a relay of its own, so that every one is offered."""
    meetings = in_ticks(meetings_of(net, policy, messages), tick)
    meetings[:, 2] = np.arange(len(meetings))
    return meetings
