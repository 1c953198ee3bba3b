"""Keep a changing file fresh: find the fewest copies for a mean age, and hold them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import twohop_control as th

nodes, rate = 151, 1.609364e-4  # meetings a second
net = th.Network(nodes, rate, rate)
design = th.infinite_horizon(net, mean_age=1200, dt=60)
print(f"a mean age of 1200 s takes {design.steady_copies[0]:.2f} copies")
print(design.margins().round(4))

# Timers depend on the rate at which the source meets relays. Feedback counts its copies instead.
policies = {"timers": design.policy(), "feedback": design.feedback()}
for name, policy in policies.items():
    table = th.robustness(net, policy, source_rate=[0.5, 1, 2], seed=1)
    print(name, table[["source_rate", "mean_age", "copies"]].round(1), sep="\n")

# Longer lifetimes keep more copies, but a relay that holds an old version takes no new one.
lives = np.geomspace(80, 2e5, 80)
results = [th.freshness(net, th.Policy.constant(net, np.inf, 1 / life)) for life in lives]
copies, ages = np.transpose([(result.copies[0], result.mean_age) for result in results])

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.plot(copies, ages, label="constant timers")
ax.plot(design.steady_copies, 1200, "o", label="the feedback for 1200 s")
ax.plot(copies[ages.argmin()], ages.min(), "s", label=f"the freshest timers, {ages.min():.0f} s")
ax.axvline(nodes, color="0.35", linestyle="--", label="X = N: the age has no bound")
ax.set(xlabel="mean copies X", ylabel="mean age [s]", xlim=(0, None), ylim=(0, None))
ax.grid(alpha=0.25)
ax.figure.legend(loc="outside upper center", ncols=2, frameon=False)
Path("figures").mkdir(exist_ok=True)
ax.figure.savefig("figures/evolving_files.png")
