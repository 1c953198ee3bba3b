"""Choose a step by the cost gap and the true delivery, and see what 16-bit gains change."""

from pathlib import Path

import matplotlib.pyplot as plt

import twohop_control as th

net = th.Network([40, 10], 1.6e-4, [1e-4, 4e-4], names=["walkers", "buses"])  # rates per second
design = th.finite_horizon(net, 3600, delivery=0.95, dt=60)
steps, methods = [1200, 600, 300, 120, 60], ["zoh", "euler"]
columns = ["method", "dt", "cost_gap", "delivery"]

# The study keeps the design's exposure, so a slower law delivers less.
study = th.discretization_study(design, steps, methods=methods)
print(study.table[columns].to_string(index=False))
for method in methods:
    step = study.largest_step(0.01, method)
    print(f"{method}: within 1% of the optimum up to dt = {step:.4g} s")
print("With 16-bit gains:")
print(th.discretization_study(design, [600, 60], bits=16).table[columns].to_string(index=False))

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5.5), layout="constrained")
study.plot(top, tolerance=0.01).set(xlabel="", ylabel="cost gap")
for method, marker in zip(methods, "os", strict=True):
    rows = study.table[study.table.method == method]
    bottom.plot(rows.dt, rows.delivery, marker=marker, fillstyle="none")
bottom.axhline(0.947, color="black", linestyle=":")
bottom.text(60, 0.9467, "least delivery allowed", va="top", fontsize="small")
bottom.set(xlabel="step dt [s]", ylabel="delivery of feedback")
bottom.tick_params(axis="x", which="minor", labelbottom=False)
bottom.grid(alpha=0.25)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/sampling_study.png")
