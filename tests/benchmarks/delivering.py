"""Asking for a delivery, on seeded random networks: the miss, the copy time, and the time taken.

The lower bound on the copy time supposes that relays never run out. The state is then only the
time left and the exposure Y, and dynamic programming gives the least mean of
copy time + price · exp(−Y). Each price gives a bound, and the best one is taken.
"""

import time
from functools import partial

import numpy as np

import twohop_control as th
from tests.benchmarks.harness import at_most, figure
from twohop_control.model.cells import rate_cells
from twohop_control.protocol.sampled.rare_runs import Tilts, trial

HORIZON, NETWORKS = 3600, 30
TARGETS = 0.5, 0.8, 0.9, 0.95, 0.99, 0.999
CHECKING_RUNS = 60_000


def random_case(seed):
    """Two to five classes and a target within reach. In two of three, the best class is scarce."""
    rng = np.random.default_rng(seed)
    while True:
        count = rng.integers(2, 6)
        nodes, source_rate = rng.integers(10, 120, count), 10 ** rng.uniform(-4.3, -3.5, count)
        dest_rate = np.sort(10 ** rng.uniform(-4.7, -3, count))
        if seed % 3:
            nodes[-1] = rng.integers(2, 9)
        net, target = th.Network(nodes, source_rate, dest_rate), rng.choice(TARGETS).item()
        if 1 - th.evaluate(net, th.Policy.constant(net, HORIZON)).delivery < (1 - target) / 2:
            return net, target


def stark_case(seed):
    """A handful of relays that meet the destination 5 to 500 times as often as all the others."""
    rng = np.random.default_rng(1000 + seed)
    while True:
        poor = rng.integers(1, 4)
        nodes = [*rng.integers(40, 200, poor), rng.integers(1, 8)]
        dest_rate = 10 ** np.r_[rng.uniform(-5, -4, poor), rng.uniform(-3.3, -2.3)]
        net = th.Network(nodes, 10 ** rng.uniform(-4.2, -3.4, poor + 1), dest_rate)
        target = rng.choice(TARGETS).item()
        if 1 - th.evaluate(net, th.Policy.constant(net, HORIZON)).delivery < (1 - target) / 2:
            return net, target


def daily_case(seed):
    """One to three classes with two rush hours, from a random time. The unit is the hour."""
    rng = np.random.default_rng(2000 + seed)
    while True:
        count, horizon = rng.integers(1, 4), rng.choice([6, 12, 24]).item()
        activity = [0.03, 1, 0.4, 1, 0.1] * np.exp(rng.uniform(*np.log([0.4, 2.5]), (2, count, 5)))
        busy = np.exp(rng.uniform(np.log([0.3, 0.2]), np.log([2.5, 6]), (count, 2))).T / horizon
        nodes = np.exp(rng.uniform(np.log(3), np.log(100), count)).round()
        day = th.Network.piecewise(nodes, [0, 7, 10, 16, 19, 24], *(activity * busy[..., None]))
        net, target = day.starting_at(rng.uniform(0, 24), horizon), rng.choice(TARGETS).item()
        if 1 - th.evaluate(net, th.Policy.constant(net, horizon)).delivery < (1 - target) / 2:
            return net, target


def least_copy_time(net, delivery, levels=500, ends=40):
    """The lower bound on the mean copy time of any policy that delivers so."""
    cells = rate_cells(net, HORIZON if net.times is None else net.times[-1])
    meetings, gained = net.nodes[:, None] * cells.source_rate, cells.exposures().T
    steps = max(300, int(4 * np.sum(meetings @ cells.spans)))
    parts = cells.split(np.linspace(0, cells.edges[-1], steps + 1))
    # Only Y − ln(price) matters, so one pass serves every price. Past the top, no lease pays.
    top = np.log(cells.dest_rate.max())
    Y = np.linspace(top + np.log(1 - delivery) - 7, top, levels)
    value = np.exp(-Y)
    for t, dt in zip((parts.edges[:-1] + parts.spans / 2)[::-1], parts.spans[::-1], strict=True):
        gains, later = [], cells.edges > t
        for own in gained:
            times = np.append(t, cells.edges[later])
            bought = np.append(0, own[later] - np.interp(t, cells.edges, own))
            some = np.linspace(0, min(bought[-1], np.ptp(Y)), ends)
            times, bought = (
                np.append(times, np.interp(some, bought, times)),
                np.append(bought, some),
            )
            after = np.interp(Y + bought[:, None], Y, value)
            gains.append((times[:, None] - t + after).min(axis=0) - value)
        value = value + dt * meetings[:, cells.index(t)] @ np.array(gains)
    return np.max(value - np.exp(-Y) * (1 - delivery))


def measured(case, seed):
    net, target = case(seed)
    horizon, steps = (HORIZON, 60) if net.times is None else (net.times[-1], 48)
    calls = {
        "default": partial(th.leases, net, horizon, target),
        "leases": partial(th.leases, net, horizon, target, minimize="copy_time"),
        "law": lambda: th.finite_horizon(
            net, horizon, delivery=target, dt=horizon / steps
        ).feedback(),
    }
    row, bound = {}, least_copy_time(net, target)
    timers = th.evaluate(net, th.cheapest_policy(net, horizon, target, minimize="copy_time"))
    for name, call in calls.items():
        start = time.process_time()
        policy = call()
        row[f"{name} time"] = time.process_time() - start
        # Plain runs would measure a small miss less precisely than the search has found it.
        goal = -np.log1p(-target)
        result = trial(net, policy, Tilts(net, horizon, 1, goal), CHECKING_RUNS, [1, seed])
        slower = th.monte_carlo(net.scaled(source_rate=0.6), policy, runs=4000, seed=1)
        row[f"{name} miss"] = abs(np.expm1(goal - result.exponent))
        row[f"{name} bound"] = result.copy_time / bound
        row[f"{name} timers"] = result.copy_time / timers.copy_time
        row[f"{name} transmissions"] = result.transmissions
        row[f"{name} loss"] = target - slower.delivery
    return row


def family_rows(family, case):
    cases = [measured(case, seed) for seed in range(NETWORKS)]
    column = {key: np.array([one[key] for one in cases]) for key in cases[0]}
    names = {"default": "`leases`", "leases": '`leases(minimize="copy_time")`'}
    names["law"] = "`finite_horizon(delivery=)`"
    for key, name in names.items():
        name += f", {family} networks"
        yield figure(name, "error of the miss, over 1 − p", column[f"{key} miss"], worst=0.03)
        targets = {"leases": {"median": 1.1}, "law": {"median": 1.1, "worst": 1.6}}.get(key, {})
        yield figure(name, "copy time over the lower bound", column[f"{key} bound"], **targets)
        lost = np.count_nonzero(column[f"{key} timers"] > 1)
        what = f"copy time over the best timers', which are cheaper on {lost}"
        yield figure(name, what, column[f"{key} timers"])
        more = column[f"{key} transmissions"] / column["default transmissions"]
        yield figure(name, "transmissions over those of `leases`", more)
        yield figure(name, "delivery lost at 0.6 of the source rate", column[f"{key} loss"])
        median = None if key == "default" else {"mixed": 3, "daily": 10}.get(family)
        yield figure(name, "seconds of the processor", column[f"{key} time"], median=median)


def rows():
    yield from family_rows("mixed", random_case)
    yield from family_rows("stark", stark_case)
    yield from family_rows("daily", daily_case)
    few, many = (th.Network(nodes, 24e-3 / nodes, 1.6e-4) for nodes in (150, 1_500_000))
    exact = [
        partial(th.evaluate, net, th.Policy.constant(net, HORIZON).coded(100))
        for net in (many, few)
    ]
    yield at_most("`evaluate`, 100 packets, 1,500,000 relays", "150 relays", *exact, 3)
    whole = th.Leases(few, HORIZON, 13.5)
    runs = [partial(th.monte_carlo, few, one, runs=8000, seed=1) for one in (whole.coded(8), whole)]
    yield at_most("`monte_carlo`, leases of 8 packets", "the same copies, whole", *runs, 3)
