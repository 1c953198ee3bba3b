"""A town: 95% within half an hour, for a range of rates and under load, saved for a device."""

from pathlib import Path

import twohop_control as th

folder = Path("figures")
folder.mkdir(exist_ok=True)

side, radio_range, speeds = 1500, 50, (8, 1.4)  # metres, and metres a second
source_rate = [th.meeting_rate(side, v, radio_range, "direction", other_speed=0) for v in speeds]
dest_rate = [th.meeting_rate(side, v, radio_range, "direction", other_speed=1.4) for v in speeds]
town = th.Network([40, 400], source_rate, dest_rate, names=["buses", "pedestrians"])

design = th.finite_horizon(town, 1800, delivery=0.95, dt=60)
print(design, design.gain_table().iloc[::10, :4], sep="\n")
design.plot(time_unit="s")[0].figure.savefig(folder / "tutorial_design.png")

study = th.discretization_study(design, [600, 300, 120])
print(study.table[["dt", "cost_gap", "delivery", "copy_time"]])

lowest = town.scaled(source_rate=0.7, dest_rate=0.8)
policy = th.finite_horizon(lowest, 1800, delivery=0.95, dt=120).feedback()
print(th.robustness(town, policy, source_rate=[0.7, 1], dest_rate=[0.8, 1], seed=1).iloc[:, :3])

trace = th.random_trace(lowest, 86400, sources=4, seed=2)
free = th.replay(trace, policy, "source", "dest", every=900, seed=1)
tight = th.replay(trace, policy, "source", "dest", every=900, buffer=4, seed=1)
print(f"with up to {free.occupancy.max()} places: {free}\nwith 4 places: {tight}")
free.plot(time_unit="s")[0].figure.savefig(folder / "tutorial_load.png")

policy.save(folder / "town.h", tick=0.1)
