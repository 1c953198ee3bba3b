"""Compare the designs on networks with other rates, and design for a range of rates."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import twohop_control as th

net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
weights, options = th.Weights(memory=0.5), {"u_ref": -0.004, "dt": 60}
# The paper's law and the held bound have the same plan, and differ only in their feedback.
papers = th.finite_horizon(
    net, 3600, th.tune_weights(net, 3600, weights, 0.999, **options), **options
)
held = th.finite_horizon(net, 3600, weights, delivery_bound=0.999, **options)
timers = papers.policy()
delivering = th.finite_horizon(net, 3600, delivery=0.999, dt=60)


def bound_on(real, design):
    loop = ct.interconnect(
        [th.plant(real, dt=60), design.controller()], inplist=["one"], outlist=["xhat"]
    )
    copy_time = ct.input_output_response(loop, np.arange(61) * 60, inputs=1).y[:, -1]
    return 1 - np.exp(-real.dest_rate @ copy_time)


def delivery_on(real, design):
    return th.monte_carlo(real, design.feedback(), runs=2000, seed=1).delivery


linear, random = {}, {}
for factor in (0.5, 0.7, 0.8, 1, 1.4, 2):
    real = net.scaled(source_rate=factor)
    exact = th.evaluate(real, timers)
    linear[factor] = bound_on(real, papers), exact.delivery_bound, bound_on(real, held)
    random[factor] = delivery_on(real, papers), exact.delivery, delivery_on(real, held)
    random[factor] += (delivery_on(real, delivering),)

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3.8), layout="constrained")
titles = "delivery bound, on the linear plant", "delivery, on random meetings"
names = ["the paper's law", "its timers", "the held bound", "the ranked law"]
styles = ["o-", "s--", "D-", "x-."]
for ax, title, rows in zip(axes, titles, (linear, random), strict=True):
    table = pd.DataFrame(rows, names[: len(rows[1])])
    print(f"{title}, by the factor on the source rate", table.round(4), "", sep="\n")
    (1 - table.T).plot(ax=ax, loglog=True, style=styles, title=title, legend=False)
    ax.axhline(1 - 0.999, color="black", linestyle=":", label="target")
    ax.set(xlabel="real source rate / assumed rate", ylabel="miss", ylim=(1e-6, 10))
    ax.set_xticks(table.columns, labels=[f"{factor:g}" for factor in table.columns])
    ax.minorticks_off()
figure.legend(handles=list(axes[1].lines), loc="outside upper center", ncols=5, frameon=False)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/wrong_rates.png")

# If each rate may be 20% lower than assumed, design for that corner, and then check the range.
net = th.Network([40, 10], 1.6e-4, [1e-4, 4e-4], names=["walkers", "buses"])
lowest = net.scaled(source_rate=0.8, dest_rate=0.8)
policy = th.finite_horizon(lowest, 3600, delivery=0.95, dt=60).feedback()
factors = {"source_rate": [0.6, 0.8, 1, 1.4], "dest_rate": [0.6, 0.8, 1.4]}
table = th.robustness(net, policy, seed=1, **factors)
grid = table.pivot(index="dest_rate", columns="source_rate", values="delivery")
print("delivery of the design for the lowest corner", grid.round(3), sep="\n")

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
levels = -np.log1p(-np.array([0.9, 0.95, 0.98, 0.99, 0.995]))  # -log(miss) interpolates well
lines = ax.contour(grid.columns, grid.index, -np.log1p(-grid), levels, colors="C0")
places = [(0.7, 0.65), (1.1, 0.7), (1.1, 0.95), (1.1, 1.1), (1.3, 1.25)]
ax.clabel(lines, fmt=lambda level: f"{-np.expm1(-level):.3g}", manual=places)
ax.fill_between([0.8, 1.25], 0.8, 1.25, color="C1", alpha=0.2, label="the range of the rates")
ax.plot(0.8, 0.8, "o", color="C1", label="the design, for 0.95")
ax.set(xlabel="real source rate / assumed rate", ylabel="real destination rate / assumed rate")
ax.set(title="delivery of one policy")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig("figures/rate_range.png")
