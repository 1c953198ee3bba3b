"""Find how slowly a design may be sampled."""

from pathlib import Path

import twohop_control as th

scenario = th.paper_scenario("mixed_reference")
methods = ["zoh", "euler", "bilinear", "emulation"]
study = th.discretization_study(scenario.design(), [600, 300, 120, 60, 30, 20], methods=methods)
print(study.table.to_string(index=False))
for method in methods:
    print(
        f"{method}: within 0.1% of the optimum up to dt = {study.largest_step(1e-3, method):.4g} s"
    )

print(th.sweep(scenario, dt=[60, 600], energy=[0.001, 0.0025, 0.01]).to_string(index=False))

Path("figures").mkdir(exist_ok=True)
study.plot().figure.savefig("figures/sampling_study.png")
