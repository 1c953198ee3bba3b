"""monte_carlo beside Gillespie's method in NumPy, and what feedback and fitting cost.

An error is that of the mean copy time, and is the sampling error of 10,000 runs.
"""

from functools import partial

import numpy as np
import pandas as pd

import twohop_control as th
from tests.benchmarks.harness import at_most, peak_megabytes

NODES, RATE, EXPIRY, HORIZON, RUNS = 151, 1.609364e-4, 1 / 557.67, 3600, 10_000
NET = th.Network(NODES, RATE, RATE)
POLICY = th.Policy.constant(NET, HORIZON, EXPIRY)
HOUR = 3600


def sampled(net, policy, runs=RUNS):
    return th.monte_carlo(net, policy, runs=runs, seed=1).copy_time


def gillespie():
    """The counts of all runs, event by event, with the same figures and curves as ours.

    It needs one class, and rates that never change.
    """
    rng, bins = np.random.Generator(np.random.SFC64(1)), 400
    t, copies, held, sent = np.zeros((4, RUNS))
    # A run delivers when its exposure passes one exponential draw.
    needed, delay = rng.standard_exponential(RUNS) / RATE, np.full(RUNS, float(HORIZON))
    changes, ended = np.zeros(bins + 1), []
    while len(t):
        fill = RATE * (NODES - copies)
        total = fill + EXPIRY * copies
        later = np.minimum(t + rng.standard_exponential(len(t)) / total, HORIZON)
        held += copies * (later - t)
        t = later
        met = (held > needed).nonzero()[0]
        delay[met], needed[met] = t[met] - (held[met] - needed[met]) / copies[met], np.inf
        if t.max() == HORIZON:
            over, going = (t == HORIZON).nonzero()[0], (t < HORIZON).nonzero()[0]
            ended.append([held[over], sent[over], delay[over]])
            state = t, copies, held, sent, needed, delay, fill, total
            t, copies, held, sent, needed, delay, fill, total = (one[going] for one in state)
        up = rng.random(len(t)) * total < fill
        step = 2.0 * up - 1
        sent += up
        copies += step
        changes += np.bincount((t * (bins / HORIZON)).astype(np.intp), step, bins + 1)
    figures = np.hstack(ended)
    _curves = changes.cumsum() / RUNS, np.sort(figures[2]), figures.std(axis=1)
    return figures[0].mean()


def ward(days):
    """A trace like the hospital's: 75 people, and 3,500 meetings a day in bursts, by day only."""
    rng, encounters = np.random.default_rng(0), 1360 * days
    roles = dict(enumerate(["nurse"] * 27 + ["doctor"] * 11 + ["patient"] * 29 + ["clerk"] * 8))
    activity = rng.exponential(size=75) * np.where(np.arange(75) < 38, 3, 1)
    a, b = rng.choice(75, (2, encounters), p=activity / activity.sum())
    begin = HOUR * (24 * rng.integers(days, size=encounters) + rng.uniform(0, 14, encounters))
    rows = np.repeat(np.flatnonzero(a != b), rng.geometric(1 / 3, np.sum(a != b)))
    start = begin[rows] + rng.exponential(600, len(rows))
    contacts = pd.DataFrame({"a": a[rows], "b": b[rows], "start": start, "end": start + 40})
    return th.read_trace(contacts, classes=roles)


def fitting(trace, horizon):
    """A replay with no timers, and a fit for 60% of the way from the source alone to that."""
    play = partial(th.replay, trace, source="nurse", dest="doctor", horizon=horizon)
    target = 0.4 * play(th.Policy([0, horizon], 0, 0)).delivery + 0.6 * play(None).delivery
    return partial(th.fit_policy, trace, "nurse", "doctor", horizon, target, seed=1), partial(
        play, None
    )


def with_memory(what, work):
    work()  # the first call imports what it needs
    few, many = (peak_megabytes(partial(work, runs)) for runs in (RUNS, 20 * RUNS))
    return f"`monte_carlo` under {what}, 10,000 runs ({few:.0f} MB; {many:.0f} MB for 200,000)"


def rows():
    exact, timer = th.evaluate(NET, POLICY).copy_time, partial(sampled, NET, POLICY)
    work, peer = with_memory("a constant timer", timer), "Gillespie's method in NumPy"
    yield at_most(work, peer, timer, gillespie, 1, lambda held: abs(held / exact - 1))

    net = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])
    design = th.finite_horizon(net, HORIZON, delivery_bound=0.999, u_ref="idle", dt=60)
    feedback, timers = (partial(sampled, net, one) for one in (design.feedback(), design.policy()))
    yield at_most(with_memory("feedback", feedback), "the design's timers", feedback, timers, 3)

    work = "`fit_policy`, 14,000 meetings, horizon 6 h"
    yield at_most(work, "one `replay` with no timers", *fitting(ward(4), 6 * HOUR), 40)
