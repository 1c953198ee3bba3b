"""The ranked law over a day with a quiet night. The unit of time is the hour."""

from pathlib import Path

import numpy as np

import twohop_control as th

activity = np.array([1, 0.05, 1])  # evening, night, next day
net = th.Network.piecewise(
    nodes=[12, 35],
    times=[0, 6, 18, 24],
    source_rate=np.outer([0.08, 0.06], activity),
    dest_rate=np.outer([0.12, 0.06], activity),
    names=["couriers", "residents"],
)
design = th.finite_horizon(net, 24, delivery=0.95, dt=0.5)
print(design, f"drops at {design.drops}", design.check(), sep="\n")

timers = th.evaluate(net, th.cheapest_policy(net, 24, 0.95, minimize="copy_time"))
law = th.monte_carlo(net, design.feedback(), runs=10_000, seed=1)
for name, result in ("the law", law), ("the best timers", timers):
    print(
        f"{name}: delivery {result.delivery:.3f}, copy time {result.copy_time:.1f} h, "
        f"{result.transmissions:.1f} transmissions"
    )

axes = design.plot(time_unit="h")
for ax in axes:
    ax.axvspan(6, 18, color="0.92", zorder=0)
Path("figures").mkdir(exist_ok=True)
axes[0].figure.savefig("figures/quiet_night.png")
