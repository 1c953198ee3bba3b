"""Find how slowly a design may be sampled, and how fast with 16-bit gains."""

from pathlib import Path

import twohop_control as th

net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
design = th.finite_horizon(net, 3600, delivery_bound=0.999, u_ref="idle")
steps, methods = [600, 300, 120, 60, 30], ["zoh", "euler", "emulation"]

study = th.discretization_study(design, steps, methods=methods)
print(study.table.to_string(index=False))
for method in methods:
    step = study.largest_step(1e-3, method)
    print(f"{method}: within 0.1% of the optimum up to dt = {step:.4g} s")
print("With 16-bit gains:")
print(th.discretization_study(design, steps, bits=16).table.to_string(index=False))

Path("figures").mkdir(exist_ok=True)
study.plot(tolerance=1e-3).figure.savefig("figures/sampling_study.png")
