"""A message in coded packets, in every engine."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom, poisson

import twohop_control as th
from tests.protocol.cases import (
    FIGURES,
    SHIFTS,
    SHIFTS_FEEDBACK,
    UNIFORM,
    VARYING,
    assert_matches_reference,
)
from tests.reference import entries, network
from tests.traces.samples import exponential_trace, trace_of

KINDS = [VARYING, SHIFTS_FEEDBACK, th.Leases(SHIFTS, 3600, 4, rule="thrifty")]


@pytest.mark.parametrize("entry", entries("coded_timers"))
def test_evaluate_gives_the_reference_delivery(entry):
    net = network(entry["case"])
    forward = np.full((len(net.nodes), 1), entry["forward_probability"])
    policy = th.Policy([0, 3600], forward, entry["expiry_rate"]).coded(entry["packets"])
    assert th.evaluate(net, policy).delivery == pytest.approx(entry["delivery"], rel=entry["rtol"])


@pytest.mark.parametrize("entry", entries("coded_leases"))
def test_monte_carlo_gives_the_reference_figures(entry):
    net = network(entry["case"])
    assert_matches_reference(
        entry, net, th.Leases(net, 3600, entry["budget"]).coded(entry["packets"]), 2000
    )


@pytest.mark.parametrize(("nodes", "k"), [(40, 30), (400, 100), (10**9, 256)])
def test_with_no_timers_the_count_is_binomial(nodes, k):
    rate = min(1, np.sqrt(500 / nodes))
    net = th.Network(nodes, rate, rate)
    expected = binom.sf(k - 1, nodes, poisson.sf(1, rate))  # a relay needs two events in a row
    delivery = th.evaluate(net, th.Policy.constant(net, 1).coded(k)).delivery
    assert delivery == pytest.approx(expected, rel=1e-9, abs=0)


def test_exact_and_simulated_timers_agree_on_a_piecewise_network():
    exact = th.evaluate(SHIFTS, VARYING.coded(3))
    sampled = th.monte_carlo(SHIFTS, VARYING.coded(3), runs=8000, seed=1)
    for name in FIGURES:
        assert abs(getattr(sampled, name) - getattr(exact, name)) < 4 * sampled.standard_error(name)
    assert np.abs(exact.response.y[3] - sampled.response.y[3]).max() < 0.02
    assert (exact.response.y[3] <= exact.response.y[4]).all()
    assert exact.delivery_bound < th.evaluate(SHIFTS, VARYING).delivery_bound - 0.1


def test_leases_with_no_limit_have_the_curve_of_no_timers():
    exact = th.evaluate(SHIFTS, th.Policy.constant(SHIFTS, 3600).coded(9))
    sampled = th.monte_carlo(SHIFTS, th.Leases(SHIFTS, 3600, np.inf).coded(9), runs=4000, seed=1)
    for name in FIGURES:
        assert abs(getattr(sampled, name) - getattr(exact, name)) < 4 * sampled.standard_error(name)
    curve = np.interp(sampled.response.t, exact.response.t, exact.response.y[3])
    assert np.abs(sampled.response.y[3] - curve).max() < 0.025


@pytest.mark.parametrize(
    ("k", "nodes", "budget", "copy_time", "sent"),
    [(2, 151, 8.28, 25_700, 8.2), (4, 151, 12.4, 19_300, 6.6), (32, 600, 57.6, 11_200, 3.9)],
)
def test_leases_for_packets_cost_what_is_known(k, nodes, budget, copy_time, sent):
    net = th.Network(nodes, UNIFORM.source_rate, UNIFORM.dest_rate)
    policy = th.leases(net, 3600, 0.997, packets=k)
    result = th.monte_carlo(net, policy, runs=500, seed=1)
    assert (policy.packets, policy.budget) == (k, pytest.approx(budget, rel=5e-3))
    assert (result.copy_time / k, result.transmissions / k) == pytest.approx(
        (copy_time, sent), rel=0.015
    )
    assert 1 - result.delivery == pytest.approx(0.003, rel=0.03)


@pytest.mark.parametrize("policy", KINDS)
def test_one_packet_is_the_policy_itself_and_files_keep_more(policy, tmp_path):
    assert policy.coded(1) == policy != policy.coded(2)
    policy.coded(5).save(tmp_path / "coded.toml")
    assert th.load_policy(tmp_path / "coded.toml") == policy.coded(5)
    assert "5" in repr(policy.coded(5)).split(",")[-1]


@pytest.mark.parametrize("k", [0, 2.5, -1, 257, 10**9])
def test_a_bad_number_of_packets_is_refused(k):
    with pytest.raises(ValueError, match="k must be a whole number from 1 to 256"):
        VARYING.coded(k)
    with pytest.raises(ValueError, match="packets must be a whole number"):
        th.leases(UNIFORM, 3600, 0.9, packets=k)


def test_too_few_meetings_are_refused_with_the_most_there_is():
    with pytest.raises(th.InfeasibleError, match=r"delivers 0\.67567.*fewer packets"):
        th.finite_horizon(UNIFORM, 3600, delivery=0.9, packets=16, u_ref="idle", dt=600)
    # Leases try drops first, which gain nothing here. A relay delivers after two exponential waits.
    arrives = 1 - (np.exp(-0.2) - 0.2 * np.exp(-1)) / 0.8
    most = f"{binom.sf(1, 20, arrives):.6f}"[:-1]
    with pytest.raises(th.InfeasibleError, match=f"delivers {most}.*fewer packets"):
        th.leases(th.Network(20, 1, 0.2), 1, 0.9, packets=2)


def test_a_tuner_finds_the_budget_for_packets():
    tuner = th.Tuner(th.Leases(UNIFORM, 3600, 4).coded(4), 0.8)
    tuned = th.monte_carlo(UNIFORM, tuner, runs=1000, seed=1).tuning.tuner.policy
    assert th.monte_carlo(UNIFORM, tuned, runs=500, seed=1).delivery == pytest.approx(0.8, abs=0.04)


def test_a_comparison_keeps_the_packets():
    table = th.compare_policies(UNIFORM, th.Policy.constant(UNIFORM, 3600, 1 / 558).coded(4))
    assert table.delivery.drop("no timers").tolist() == pytest.approx(3 * [0.8284649587902724])


def arrivals(trace, policy, source, dest, start):
    """The times at which packets reach ``dest``, meeting by meeting through ``start``."""
    classes, message, held = trace.classes.to_dict(), policy.start(), {}
    rows = [row for a, b, *t in trace.meetings.to_numpy() for row in ((*t, a, b), (*t, b, a))]
    rows = sorted((t0 - start, b, t1 - start, a) for t0, t1, a, b in rows if t1 >= start)
    for t0, relay, _, a in rows:
        offered = a == source and relay != dest
        if offered and (expiry := message.offer(max(t0, 0), relay, classes[relay])) is not None:
            held.setdefault(relay, []).append((max(t0, 0), expiry))
    times = []
    for t0, b, t1, a in rows:
        ready = [copy for copy in held.get(a, []) if copy[0] <= t1 and t0 <= copy[1]]
        if b == dest and a == source and t0 <= policy.horizon:
            times.append(max(t0, 0))
        elif b == dest and ready:
            held[a].remove(ready[0])
            times.append(max(t0, ready[0][0]))
    return sorted(times)


@pytest.mark.parametrize("timers", [False, True])
def test_a_replay_delivers_with_the_kth_packet(timers):
    rng = np.random.default_rng(3)
    a, b = rng.permuted([range(6)] * 150, axis=1).T[:2]
    begin = rng.integers(0, 100, 150)
    trace = trace_of(np.column_stack([a, b, begin, begin + rng.choice([0, 0, 1, 12], 150)]))
    policy = th.Leases(th.Network(4, 0.1, 0.03, names=["all"]), 30, 2.03, max_copies=3)
    if timers:  # every copy is dropped at 7.5, 14.5 and 21.5, and relays then take new ones
        edges = [0, 7.5, 7.6, 14.5, 14.6, 21.5, 21.6, 30]
        policy = th.Policy(edges, 1, [0, 1e12, 0, 1e12, 0, 1e12, 0], names=["all"])
    messages = itertools.product([5, 40, 66], itertools.permutations(range(6), 2))
    arrived = [arrivals(trace, policy, *pair, t) for t, pair in messages]
    for k in 5, 7:
        result = th.replay(trace, policy.coded(k), "all", "all", starts=[5, 40, 66])
        delays = [[*times, *k * [np.inf]][k - 1] for times in arrived]
        assert result.outcomes.delay.tolist() == delays
        assert 0 < result.delivery == np.isfinite(delays).mean() < 1
        assert result.mean_delay == pytest.approx(np.minimum(delays, 30).mean())


def test_a_fit_meets_its_target_in_packets():
    trace = exponential_trace(20, seed=0)
    fit = th.fit_policy(trace, "x", "y", 2, 0.5, packets=2, seed=1)
    assert [policy.packets for policy in fit.policies.values()] == [2, 2, 2]
    assert 0.5 <= th.replay(trace, fit.policy, "x", "y", seed=1).delivery < 0.52


def test_real_bytes_decode_when_the_replay_says_that_they_have_arrived():
    raptorq = pytest.importorskip("raptorq")
    data, size, trace = np.random.default_rng(0).bytes(256), 64, exponential_trace(6, seed=2)
    # RaptorQ fails on K + h packets with the probability 1/256^(h + 1); take h = 1.
    net = th.Network([4, 3, 6], 0.5, 0.5, names=["x", "y", "z"])
    policy = th.Leases(net, 4, np.inf).coded(len(data) // size + 1)
    outcomes = th.replay(trace, policy, "x", "y", starts=[1]).outcomes
    meetings, classes = trace.meetings.query("1 <= start <= 5"), trace.classes
    assert np.isfinite(outcomes.delay).sum() > 5
    for source, dest, start, delay, _ in outcomes.itertuples(index=False):
        fresh = iter(raptorq.Encoder.with_defaults(data, size).get_encoded_packets(60)[4:])
        decoder = raptorq.Decoder.with_defaults(len(data), size)
        message, held, received, decoded = policy.start(), {}, [], None
        for a, b, time, _ in meetings[meetings.start - start <= delay].itertuples(index=False):
            for giver, taker in (a, b), (b, a):
                if taker == dest and (giver == source or giver in held):
                    received.append(time - start)
                    decoded = decoder.decode(held.pop(giver, None) or next(fresh)) or decoded
                elif giver == source and message.offer(time - start, taker, classes[taker]):
                    held[taker] = next(fresh)
        if np.isfinite(delay):
            assert (decoded, len(received), received[-1]) == (data, policy.packets, delay)
        else:
            assert len(received) < policy.packets
