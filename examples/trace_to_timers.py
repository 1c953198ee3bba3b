"""From a contact trace to timers, and a check of those timers on meetings they have not seen.

python trace_to_timers.py                                a made-up ward, with bursty contacts
python trace_to_timers.py TRACE SOURCE DEST [HORIZON]    your trace, and two of its classes
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import twohop_control as th

HOUR = 3600
TARGET = 0.8


def made_up_ward(days=20):
    """Each pair has encounters at random, and meets several times in each."""
    rng = np.random.default_rng(0)
    roles = dict(enumerate(["nurse"] * 10 + ["doctor"] * 4 + ["patient"] * 12))
    contacts = []
    for a, b in itertools.combinations(roles, 2):
        per_day = 4 if "nurse" in (roles[a], roles[b]) else 1
        for encounter in rng.uniform(0, days * 24 * HOUR, rng.poisson(per_day * days)):
            for start in encounter + 90 * np.arange(rng.geometric(1 / 3)):
                contacts.append((a, b, start, start + 20))
    return th.read_trace(pd.DataFrame(contacts, columns=["a", "b", "start", "end"]), classes=roles)


def timers_for(net, horizon):
    try:
        return th.cheapest_policy(net, horizon, TARGET)
    except th.InfeasibleError as error:
        print(f"{error}\nGoing on with no timers.")
        return th.Policy.constant(net, horizon)


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("trace", nargs="?")
parser.add_argument("source", nargs="?", default="patient")
parser.add_argument("dest", nargs="?", default="doctor")
parser.add_argument("horizon", nargs="?", type=float, default=4 * HOUR)
args = parser.parse_args()
trace = th.read_trace(args.trace) if args.trace else made_up_ward()
print(trace)

# Design on the first half, and keep the second for the check.
middle = (trace.start + trace.end) / 2
past, future = trace.subset(end=middle), trace.subset(start=middle)
rows = {}
for name, window in (("meeting counts", None), ("windows", args.horizon)):
    net = th.fit_network(past, args.source, args.dest, window=window)  # warns of the bursts
    policy = timers_for(net, args.horizon)
    replayed = th.replay(future, policy, args.source, args.dest, seed=1)
    rows[f"fit from {name}"] = {
        "promised": th.evaluate(net, policy).delivery,
        "delivered": replayed.delivery,
        "peak copies": replayed.peak_copies,
    }
print(pd.DataFrame(rows).T.round(2))
print(f"Timers from windows, for the classes {net.names}:")
print(policy.to_pandas().filter(like="expiry_rate").round(5))

check = th.backtest(trace, args.source, args.dest, args.horizon * np.linspace(0.1, 1, 10))
print(check)
Path("figures").mkdir(exist_ok=True)
check.plot().figure.savefig("figures/backtest.png")
