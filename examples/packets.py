"""Choose the number of coded packets: memory falls with k, until late relays add transmissions."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import twohop_control as th

net, horizon, delivery = th.Network(100, 1.6e-4, 2.4e-4), 3600, 0.99  # in seconds

rows = {}
for k in range(1, 9):
    policy = th.leases(net, horizon, delivery, packets=k)
    result = th.monte_carlo(net, policy, runs=1000, seed=1)
    # A packet is 1/k of the message, so dividing by k gives whole messages.
    rows[k] = {"memory": result.copy_time / k, "transmissions": result.transmissions / k}
table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("packets")
print(table.round(1))
print(f"the fewest transmissions are at k = {table.transmissions.idxmin()}")

figure, axes = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
labels = "copy time [messages × s]", "transmissions [messages]"
for ax, column, label in zip(axes, table, labels, strict=True):
    ax.plot(table[column], "o-")
    ax.set(ylabel=label, ylim=(0, 1.1 * table[column].max()), xticks=table.index)
axes[1].set_xlabel("packets k")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/packets.png")
