"""Run one design against networks whose rates are 20% off."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import twohop_control as th

design = th.paper_scenario("mixed_reference").design(dt=60)
net, times = design.network, np.arange(61) * 60.0

figure, (copies, delivery) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
for factor in (0.8, 1.0, 1.2):
    true = th.Network(net.nodes, factor * net.source_rate, factor * net.dest_rate)
    parts = [th.plant(true, dt=design.dt), design.controller()]
    loop = ct.interconnect(parts, inplist=["one"], outlist=["x", "xhat"])
    x, xhat = np.split(ct.input_output_response(loop, times, inputs=1).y, 2)  # `one` must be 1
    bound = 1 - np.exp(-true.dest_rate @ xhat)
    # The timers know only the clock, so they cannot react to the other rates.
    timers = th.evaluate(true, design.policy())

    label = f"rates × {factor:g}"
    print(
        f"{label:12} feedback: D(τ) = {bound[-1]:6.3f}, least X = {x.min():5.2f};   "
        f"its timers: D(τ) = {timers.delivery_bound:.3f}, delivery = {timers.delivery:.3f}"
    )
    (line,) = copies.plot(times, x.sum(axis=0), label=f"{label}, feedback")
    delivery.plot(times, bound)
    open_loop = {"color": line.get_color(), "linestyle": ":"}
    response = timers.response
    copies.plot(response.time, response.y[:3].sum(axis=0), label=f"{label}, timers", **open_loop)
    delivery.plot(response.time, response.outputs["delivery_bound"], **open_loop)

copies.axhline(0, color="0.35", linestyle="--", linewidth=0.9, label="X ≥ 0")
copies.set_ylabel("copies in all classes [relays]")
copies.legend(fontsize="small")
delivery.set(xlabel="time [s]", ylabel="delivery bound D")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/wrong_rates.png")
