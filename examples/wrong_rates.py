"""The paper's law, its timers and the held bound, where the source rate is wrong."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import twohop_control as th

net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
weights, options = th.Weights(memory=0.5), {"u_ref": -0.004, "dt": 60}
# Both plan the same path to D = 0.999, and differ only in their feedback.
papers = th.finite_horizon(
    net, 3600, th.tune_weights(net, 3600, weights, 0.999, **options), **options
)
held = th.finite_horizon(net, 3600, weights, delivery_bound=0.999, **options)
timers = papers.policy()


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
    real = th.Network(net.nodes, factor * net.source_rate, net.dest_rate)
    exact = th.evaluate(real, timers)
    linear[factor] = bound_on(real, papers), exact.delivery_bound, bound_on(real, held)
    random[factor] = delivery_on(real, papers), exact.delivery, delivery_on(real, held)

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3.8), layout="constrained")
titles = "D on the linear plant", "true delivery, on random meetings"
for ax, title, rows in zip(axes, titles, (linear, random), strict=True):
    table = pd.DataFrame(rows, ["the paper's law", "its timers", "the held bound"])
    print(f"{title}, by the factor on the source rate", table.round(4), "", sep="\n")
    (1 - table.T).plot(ax=ax, loglog=True, style=["o-", "s--", "D-"], title=title, legend=False)
    ax.axhline(1 - 0.999, color="black", linestyle=":", label="asked for")
    ax.set(xlabel="source rate, over the assumed one", ylabel="1 − delivery", ylim=(1e-6, 10))
    ax.set_xticks(table.columns, labels=[f"{factor:g}" for factor in table.columns])
    ax.minorticks_off()
axes[1].legend()
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/wrong_rates.png")
