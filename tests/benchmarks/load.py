"""A replay under load, beside a plain loop that is written for one router.

The trace has the size of a run of the ONE: 152 nodes, and 45,000 meetings in four hours.
"""

import math
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd

import twohop_control as th
from tests.benchmarks.harness import at_most, peak_megabytes

HORIZON, SOURCES, DEST = 1770, 20, 151
SPRAY = th.Leases(th.Network(150, 1e-4, 1e-4), HORIZON, math.inf, max_copies=5)


def square(hours):
    rng, count = np.random.default_rng(0), 11_400 * hours
    a, b = rng.integers(152, size=(2, count))
    start = rng.uniform(0, 3600 * hours, count)
    contacts = pd.DataFrame({"a": a, "b": b, "start": start, "end": start + 7})[a != b]
    classes = dict(enumerate(["source"] * SOURCES + ["relay"] * 131 + ["dest"]))
    return th.read_trace(contacts, classes=classes)


def plain_loop(trace, messages, copies, binary, places):
    """The delays under spray and wait, where a full relay evicts its oldest copy."""
    table, starts = trace.meetings, messages.start.tolist()
    events = list(zip(*(table[name].tolist() for name in ("start", "a", "b", "end")), strict=True))
    events += [(t, a, -1, i) for i, (t, a) in enumerate(zip(starts, messages.source, strict=True))]
    events.sort(key=lambda event: event[0])
    held, spare, links = defaultdict(dict), defaultdict(dict), defaultdict(dict)
    delays = [math.inf] * len(starts)

    def offer(t, a, b, listed):
        given = 0
        for i in listed:
            if t > starts[i] + HORIZON:
                spare[a].pop(i, None)
            elif i not in held[b] and i in spare[a]:
                if b >= SOURCES and len(held[b]) >= places:
                    held[b] = {k: None for k in held[b] if t <= starts[k] + HORIZON}
                    if given >= places:
                        return
                    if len(held[b]) >= places:
                        del held[b][next(iter(held[b]))]
                half, given = spare[a][i] // 2 if binary else 1, given + 1
                spare[a][i] -= half
                if spare[a][i] == 1:
                    del spare[a][i]
                take(t, b, i, half)

    def take(t, node, i, count):
        held[node][i] = None
        if links[node].get(DEST, -1) >= t:
            delays[i] = min(delays[i], t - starts[i])
        if count > 1:
            spare[node][i] = count
            links[node] = {other: end for other, end in links[node].items() if end >= t}
            for other in links[node].keys() - {DEST}:
                offer(t, node, other, [i])

    for t, a, b, end in events:
        if b < 0:
            take(t, a, end, copies)
            continue
        links[a][b] = links[b][a] = end
        if b == DEST:
            held[a] = {i: None for i in held[a] if t <= starts[i] + HORIZON}
            for i in held[a]:
                delays[i] = min(delays[i], t - starts[i])
            continue
        if spare[a]:
            offer(t, a, b, sorted(spare[a], reverse=True))
        if spare[b]:
            offer(t, b, a, sorted(spare[b], reverse=True))
    return delays


def routers(trace, messages):
    """The name of each router, our replay, and the plain loop."""
    for name, policy, copies, places in (
        ("spray and wait, no limit", SPRAY, 6, math.inf),
        ("spray and wait, 4 places", SPRAY, 6, 4),
        ("spray and wait, 2 places", SPRAY, 6, 2),
        ("binary spray, no limit", th.BinarySpray(HORIZON, 8), 8, math.inf),
    ):
        options = {"messages": messages, "buffer": {"relay": places}, "when_full": "evict"}
        ours = partial(th.replay, trace, policy, **options)
        yield name, ours, partial(plain_loop, trace, messages, copies, policy is not SPRAY, places)


def loaded(hours, every):
    options = {"every": every, "buffer": {"relay": 4}, "when_full": "evict"}
    return partial(th.replay, square(hours), SPRAY, "source", "dest", **options)


def rows():
    usual = loaded(4, 240)
    for name, ours, peer in routers(square(4), usual().outcomes):
        yield at_most(f"`replay` of 1,050 messages, {name}", "a plain loop", ours, peer, 3)
    for what, large in ("meetings and messages", loaded(40, 273)), ("messages", loaded(4, 24)):
        memory = f"{peak_megabytes(large):.0f} MB, from {peak_megabytes(usual):.0f} MB"
        work = f"`replay` with buffers, ten times the {what} ({memory})"
        yield at_most(work, "itself", large, usual, 15)
