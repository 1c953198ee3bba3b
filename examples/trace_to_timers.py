"""Fit a policy on the first half of a contact trace, and check the policy on the second half.

python trace_to_timers.py                                           a made-up ward
python trace_to_timers.py TRACE SOURCE DEST [HORIZON [DELIVERY]]    your trace, and two classes
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import twohop_control as th

HOUR, DAY = 3600, 86400


def made_up_ward(days=16):
    """Pairs meet in bursts, by day only, and less often in the second half."""
    rng = np.random.default_rng(0)
    roles = dict(enumerate(["nurse"] * 10 + ["doctor"] * 4 + ["patient"] * 12))
    contacts = []
    for (a, b), day in itertools.product(itertools.combinations(roles, 2), range(days)):
        per_day = (3 if "nurse" in (roles[a], roles[b]) else 0.6) * (1 if day < days / 2 else 0.7)
        for encounter in day * DAY + rng.uniform(0, 16 * HOUR, rng.poisson(per_day)):
            for start in encounter + 90 * np.arange(rng.geometric(1 / 3)):
                contacts.append((a, b, start, start + 20))
    return th.read_trace(pd.DataFrame(contacts, columns=["a", "b", "start", "end"]), classes=roles)


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("trace", nargs="?")
parser.add_argument("source", nargs="?", default="patient")
parser.add_argument("dest", nargs="?", default="doctor")
parser.add_argument("horizon", nargs="?", type=float, default=4 * HOUR)
parser.add_argument("delivery", nargs="?", type=float, default=0.4)
args = parser.parse_args()
trace = th.read_trace(args.trace) if args.trace else made_up_ward()
route, goal = (args.source, args.dest), (args.horizon, args.delivery)
print(trace)

# Choose on the first half, and keep the second for the check.
middle = (trace.start + trace.end) / 2
past, future = trace.subset(end=middle), trace.subset(start=middle)
try:
    fit = th.fit_policy(past, *route, *goal, seed=1)
    net = th.fit_network(past, *route, horizon=args.horizon)
    design = th.finite_horizon(net, args.horizon, delivery=args.delivery, dt=args.horizon / 24)
except th.InfeasibleError as error:
    raise SystemExit(error) from None
print(fit, fit.table.round(3).to_string(), sep="\n", end="\n\n")

candidates = {
    "the LQ law": design.feedback(),
    **{f"fitted {family}": policy for family, policy in fit.policies.items()},
    "fitted leases, tuned": th.Tuner(fit.policies["leases"], args.delivery, gain=0.5),
}
results = {name: th.replay(future, one, *route, seed=1) for name, one in candidates.items()}
figures = ["delivery", "copy_time", "transmissions"]
rows = [[getattr(result, name) for name in figures] for result in results.values()]
print(f"On the second half, for a target of {args.delivery}:")
print(pd.DataFrame(rows, list(results), figures).round(2))

Path("figures").mkdir(exist_ok=True)
fit.plot().figure.savefig("figures/fit_policy.png")
results["fitted leases, tuned"].tuning.plot()[0].figure.savefig("figures/tuning.png")
fit.policy.save("figures/policy.toml")
