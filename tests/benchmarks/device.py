"""Each kind of policy on a simulated ATmega328P, and the agreement of its C with Python."""

import math
import re
import tempfile
from pathlib import Path

import numpy as np

import twohop_control as th
from tests.codegen.policies import cases
from tests.codegen.policies.programs import on_chip, on_host

TICK, NETWORKS = 0.001, 60


def _footprints(folder):
    for kind, (net, policy) in cases.every_kind().items():
        meetings = cases.with_new_relays(net, policy, TICK, 8)[:700]  # as many as flash holds
        chip = on_chip(folder, policy, TICK, meetings)
        shown = f"RAM {chip.ram} B, flash {chip.flash:,} B, slowest call {chip.cycles:,} cycles"
        missed = " **missed**" * (chip.ram > 256 or chip.flash > 16 * 1024)
        yield f"| header: {kind} | ATmega328P | | | {shown} | 256 B, 16 KB{missed} | | |"


def _schedules(folder):
    """24 slots of two classes, on a day with two rush hours. The rates are per hour."""
    activity = np.array([0.03, 1, 0.4, 1, 0.1])
    rates = np.outer([0.1, 0.15], activity), np.outer([0.3, 0.12], activity)
    net = th.Network.piecewise([20, 40], [0, 7, 10, 16, 19, 24], *rates)
    for dt in (None, 0.5):
        for delivery in (0.8, 0.99):
            plan = th.schedule(net, 24, delivery, dt=dt)
            try:
                shown = f"flash {on_chip(folder, plan, TICK / 3600, [[1, 0, 0, 0, 0]]).flash:,} B"
            except AssertionError as error:
                shown = re.search(r"overflowed by \d+ bytes|cannot hold", str(error))[0]
            name = f"schedule, delivery={delivery}, dt={dt}"
            yield f"| header: {name} | ATmega328P | | | {shown} | 32 KB | | |"


def _agreement(folder):
    """The largest difference in any figure at the coarsest round tick, beyond three errors."""
    excess = {}
    for seed in range(NETWORKS):
        kinds = cases.random_policies(seed) | cases.random_ranked(seed)
        kinds["lifetimes at any step"] = cases.random_lifetimes(seed)
        ticked = [(policy, cases.named_tick(policy)) for _, policy in kinds.values()]
        run = on_host(folder, ticked)
        for index, (kind, (net, policy)) in enumerate(kinds.items()):
            messages = 6 if "any step" in kind else 60 if policy.horizon == math.inf else 3000
            difference, noise = cases.differences(run, index, net, *ticked[index], messages)
            excess.setdefault(kind, []).append((np.abs(difference) - 3 * noise).max())
    for kind, values in excess.items():
        shown, missed = f"worst {max(values):.3%}", " **missed**" * int(max(values) > 0.002)
        yield f"| header: {kind}, {NETWORKS} networks | Python | | | {shown} | 0.2%{missed} | | |"


def rows():
    with tempfile.TemporaryDirectory() as folder:
        yield from _footprints(Path(folder))
        yield from _schedules(Path(folder))
        yield from _agreement(Path(folder))
