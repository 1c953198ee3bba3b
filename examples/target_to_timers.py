"""From a delivery target to the timers that nodes run, and what they really deliver."""

from pathlib import Path

import twohop_control as th

net = th.Network([20, 8], 1.6e-4, [2e-4, 6e-4], names=["walkers", "buses"])
horizon, target = 3600, 0.9

# The LQ route fixes the paper's bound D(τ), and delivers less than that.
design = th.constrained(net, horizon, th.Weights(memory=0.5), delivery_bound=target)
print(design)
print(th.compare_policies(net, design.policy()).round(4).to_string(), end="\n\n")

# The search fixes the true probability.
policy = th.cheapest_policy(net, horizon, target, minimize="peak_copies")
exact, sampled = th.evaluate(net, policy), th.monte_carlo(net, policy, runs=2000, seed=1)
print(exact, sampled, sep="\n")
print(f"more than 4 copies at t = 1800 s: probability {exact.copies_exceed(4, 1800):.3f}")
stamp = policy.expiry_time(1800, "buses", 1)  # inf if the copy outlives the horizon
print(f"the time stamp drawn for a copy handed to a bus at 1800 s: {stamp:.0f} s")

Path("figures").mkdir(exist_ok=True)
sampled.plot(exact.plot())[0].figure.savefig("figures/target_to_timers.png")
design.policy().plot()[0].figure.savefig("figures/target_to_timers_policy.png")
