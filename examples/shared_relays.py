"""How many messages ten sensors can send through relays with 4 places each. Time is in seconds."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import twohop_control as th

HOUR, RATE, SENSORS, RELAYS = 3600, 1.5 / 3600, 10, 30

# Made-up meetings, in which each relay meets the sensors, the gateway and the other relays alike.
rng, roles = np.random.default_rng(1), ["sensor"] * SENSORS + ["gateway"] + ["relay"] * RELAYS
pairs = np.array([(a, b) for b in range(SENSORS + 1, len(roles)) for a in range(b)])
a, b = rng.choice(pairs, round(len(pairs) * RATE * 8 * HOUR)).T
contacts = pd.DataFrame({"a": a, "b": b, "time": rng.uniform(0, 8 * HOUR, len(a))})
trace = th.read_trace(contacts, classes=dict(enumerate(roles)))

net = th.Network(RELAYS, RATE, RATE)
# The baselines evict, since they carry far less if a full relay refuses.
routers = {
    "LQ law": (th.finite_horizon(net, HOUR, delivery=0.96, dt=120).feedback(), "refuse"),
    "leases": (th.leases(net, HOUR, 0.96), "refuse"),
    "binary spray": (th.BinarySpray(HOUR, 4), "evict"),
    "epidemic": (th.Epidemic(HOUR), "evict"),
}
loads, buffer = np.array([30, 50, 70, 100]), {"relay": 4, "sensor": 0}  # messages an hour
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, (policy, when_full) in routers.items():
    options = {"buffer": buffer, "when_full": when_full, "seed": 1}
    results = [
        th.replay(trace, policy, "sensor", "gateway", every=SENSORS * HOUR / load, **options)
        for load in loads
    ]
    delivery = [result.delivery for result in results]
    carried = np.interp(0.9, np.minimum.accumulate(delivery)[::-1], loads[::-1], right=0)
    print(
        f"{name} carries {carried:.0f} messages an hour at 90%, with "
        f"{results[0].transmissions:.1f} transmissions for each at the least load"
    )
    ax.plot(loads, delivery, "o-", label=name)
ax.axhline(0.9, color="0.35", linestyle="--", linewidth=0.9)
ax.set(xlabel="messages an hour, from all sensors", ylabel="delivery within an hour")
ax.legend(frameon=False)
Path("figures").mkdir(exist_ok=True)
ax.figure.savefig("figures/shared_relays.png")
