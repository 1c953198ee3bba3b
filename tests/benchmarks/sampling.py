"""monte_carlo on 151 relays with timers, beside plain Python event loops.

The error is that of the mean copy time, and is the sampling error of 10,000 runs.
"""

import heapq
import random
from functools import partial

import twohop_control as th
from tests.benchmarks.harness import faster, peak_megabytes

NODES, RATE, EXPIRY, HORIZON, RUNS = 151, 1.609364e-4, 1 / 557.67, 3600, 10_000
NET = th.Network(NODES, RATE, RATE)
POLICY = th.Policy.constant(NET, HORIZON, EXPIRY)


def ours(runs=RUNS):
    return th.monte_carlo(NET, POLICY, runs=runs, seed=1).copy_time


def node_by_node():
    """A queue of each relay's next hand-over or expiry."""
    wait, changes = random.Random(1).expovariate, [0] * 401
    held = delays = sent = 0
    for _ in range(RUNS):
        queue, delivered = [t for _ in range(NODES) if (t := wait(RATE)) < HORIZON], HORIZON
        heapq.heapify(queue)
        while queue:
            t = heapq.heappop(queue)
            dropped, met = t + wait(EXPIRY), t + wait(RATE)
            if dropped > HORIZON:
                dropped = HORIZON
            if met < dropped and met < delivered:
                delivered = met
            held, sent = held + dropped - t, sent + 1
            changes[int(t / 9)] += 1
            changes[int(dropped / 9)] -= 1
            if (again := dropped + wait(RATE)) < HORIZON:
                heapq.heappush(queue, again)
        delays += delivered
    return held / RUNS


def counts_only():
    """Gillespie's method on the number of copies. It needs rates that never change."""
    source, changes = random.Random(1), [0] * 401
    wait, uniform = source.expovariate, source.random
    held = delays = sent = 0
    for _ in range(RUNS):
        t, copies, delivered = 0.0, 0, HORIZON
        while True:
            fill = RATE * (NODES - copies)
            change = fill + EXPIRY * copies
            total = change + (RATE * copies if delivered == HORIZON else 0)
            gap = wait(total)
            if t + gap > HORIZON:
                held += copies * (HORIZON - t)
                break
            held += copies * gap
            t += gap
            if (draw := uniform() * total) < fill:
                copies += 1
                sent += 1
                changes[int(t / 9)] += 1
            elif draw < change:
                copies -= 1
                changes[int(t / 9)] -= 1
            else:
                delivered = t
        delays += delivered
    return held / RUNS


def rows():
    exact = th.evaluate(NET, POLICY).copy_time
    few, many = (peak_megabytes(partial(ours, runs)) for runs in (RUNS, 100 * RUNS))
    work = f"`monte_carlo`, 10,000 runs ({few:.0f} MB; {many:.0f} MB for a million)"
    for name, peer in (
        ("a Python loop over nodes", node_by_node),
        ("a Python loop over counts", counts_only),
    ):
        yield faster(work, name, ours, peer, 20, lambda held: abs(held / exact - 1))
