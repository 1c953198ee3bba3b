"""One header that delivers 0.8 from any hour of a day with two rush hours. Time is in hours."""

from pathlib import Path

import numpy as np

import twohop_control as th

activity = [0.1, 1, 0.1, 1, 0.1]  # the rush hours are from 7 to 10, and from 16 to 19
net = th.Network.piecewise(
    nodes=[20, 6],
    times=[0, 7, 10, 16, 19, 24],
    source_rate=np.outer([0.05, 0.4], activity),
    dest_rate=np.outer([0.05, 0.3], activity),
    names=["walkers", "buses"],
)
# Six slots keep this script quick. With the default of 24, a message waits for at most an hour.
plan = th.schedule(net, horizon=17, delivery=0.8, starts=6, dt=1)
print(plan, plan.table.round(3).to_string(), sep="\n")

Path("figures").mkdir(exist_ok=True)
plan.plot(time_unit="h")[0].figure.savefig("figures/any_hour.png")
plan.save("figures/any_hour.h", tick=1 / 3600)  # the device counts seconds

# A message begins every five hours, and so at every hour of the day in turn.
trace = th.random_trace(net, 60_020, seed=1)
sent = th.replay(trace, plan, "source", "dest", starts=np.arange(0, 60_000, 5), seed=1).outcomes
arrived = sent.delay <= plan.horizon
print(f"the replay delivers {arrived.mean():.1%}, and in each slot:")
print(arrived.groupby(sent.start % 24 // 4 * 4).mean().round(2).to_string())
