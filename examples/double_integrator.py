"""Use the finite-horizon LQR on another plant: a mass follows a sine, and then a constant."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

from twohop_control import lq

mass = ct.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, inputs="force", outputs=["pos", "speed"])


def reference(t):
    return [np.sin(t), np.cos(t)] if t < 6 else [1, 0]


regulator = lq.finite_lqr(
    mass, np.diag([100, 1]), 1, 10, Qf=np.diag([100, 10]), x_ref=reference, breakpoints=[6]
)
print("gain at t = 0:  ", regulator.gain(0)[0])
print("control.lqr:    ", ct.lqr(mass, np.diag([100, 1]), 1)[0][0])
print("cost from rest: ", regulator.cost([0, 0]))

loop = ct.interconnect([mass, regulator.controller()], inplist=[], outlist=["pos", "force"])
times = np.linspace(0, 10, 501)
ivp = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-8}
position, force = ct.input_output_response(loop, times, solve_ivp_kwargs=ivp).y

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
top.plot(times, [reference(t)[0] for t in times], "k--", linewidth=0.9, label="reference")
top.plot(times, position, label="position")
top.set_ylabel("position")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
bottom.plot(times, force)
bottom.set(xlabel="time", ylabel="force")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/double_integrator.png")
