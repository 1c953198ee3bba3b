"""The age of a changing file: exact beside `evaluate`, and simulated beside a plain loop."""

import math
import re
from functools import partial
from heapq import heappop, heappush

import numpy as np

import twohop_control as th
from tests.benchmarks.harness import at_most, figure, peak_megabytes

TOWN = th.Network(151, 1.609364e-4, 1.609364e-4)


def plain_loop(net, policy, duration, seed):
    """The mean age and copies under the lifetime feedback of one class, with no start-up."""
    rng, nodes, dt = np.random.default_rng(seed), int(net.nodes[0]), policy.dt
    count = rng.poisson(nodes * net.source_rate[0] * duration)
    times, relays = np.sort(rng.uniform(0, duration, count)), rng.integers(nodes, size=count)
    target, offset, least = policy.setpoint.item(), policy.offsets.item(), policy.least_rate.item()
    gain, sum_gain = policy.gains[0].tolist()
    empty_from, live, handed, lives, sample, total = [0.0] * nodes, [math.inf], [], [], 0.0, 0.0
    for t, relay in zip(times.tolist(), relays.tolist(), strict=True):
        while sample <= t:
            while live[0] <= sample:
                heappop(live)
            error = len(live) - 1 - target
            rate = offset + gain * error + sum_gain * total
            if rate >= least or error >= 0:
                total += dt * error
            sample += dt
        if empty_from[relay] <= t:
            life = 1 / (rate if rate > least else least)
            empty_from[relay] = end = t + life
            heappush(live, end)
            handed.append(t)
            lives.append(life)
    handed, lives = np.array(handed), np.array(lives)
    waits = rng.exponential(1 / net.dest_rate[0], len(lives))
    arrivals, versions = (handed + waits)[waits < lives], handed[waits < lives]
    order = arrivals.argsort()
    arrivals, newest = arrivals[order], np.maximum.accumulate(versions[order])[:-1]
    area = np.diff(arrivals) @ ((arrivals[1:] + arrivals[:-1]) / 2 - newest)
    return area / np.ptp(arrivals), lives.sum() / duration


def with_timers(call, count, horizon):
    net = th.Network(50, *np.random.default_rng(0).uniform(1e-4, 2e-4, (2, count)))
    return partial(call, net, th.Policy.constant(net, horizon, 1 / 300))


def aged_case(seed):
    """One to three classes, 1 to 10 times their least age, and a step of up to a third of that."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 4)
    nodes, rates = (
        np.round(10 ** rng.uniform(0.3, 2, count)),
        10 ** rng.uniform(-4.5, -3, (2, count)),
    )
    net = th.Network(nodes, *rates)
    try:
        th.infinite_horizon(net, mean_age=1e-9, dt=1)
    except th.InfeasibleError as error:
        least = float(re.search(r"network is (\S+)\. ", str(error))[1])
    age = least * 10 ** rng.random() ** 2
    return net, age, age * 10 ** rng.uniform(-2, -0.5)


def age_errors():
    """The distance of the feedback's age from the age asked for, and its standard error."""
    for seed in range(30):
        net, age, dt = aged_case(seed)
        policy = th.infinite_horizon(net, mean_age=age, dt=dt).feedback()
        result = th.freshness(net, policy, duration=20_000 * age, seed=seed)
        yield abs(result.mean_age / age - 1), result.standard_error() / age


def rows():
    errors, noise = np.transpose(list(age_errors()))
    yield figure("`mean_age`, 30 random networks", "relative error of the age", errors, worst=0.03)
    yield figure("the same", "standard error of the check", noise)
    exact = partial(with_timers, th.freshness, horizon=math.inf)
    for count in (1, 3, 100, 10_000):
        work, peer = f"exact `freshness`, {count:,} classes", with_timers(th.evaluate, count, 3600)
        yield at_most(work, "`evaluate`", exact(count), peer, 3)
    work = "exact `freshness`, 100,000 classes"
    yield at_most(work, "itself at 10,000", exact(100_000), exact(10_000), 15)

    policy = th.infinite_horizon(TOWN, mean_age=1200, dt=60).feedback()
    for duration in (2e6, 2e7):
        ours = partial(th.freshness, TOWN, policy, duration=duration, seed=1)
        work = f"simulated `freshness`, {duration:,.0f} s ({peak_megabytes(ours):.1f} MB)"
        yield at_most(work, "a plain loop", ours, partial(plain_loop, TOWN, policy, duration, 1), 2)
