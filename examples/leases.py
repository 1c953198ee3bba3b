"""Ask for a delivery and get it: leases beside the best timers, and tuned where a rate is wrong."""

from pathlib import Path

import twohop_control as th

rate, horizon = 1.609364e-4, 3600
net = th.Network(151, rate, rate)

policy = th.leases(net, horizon, 0.997)
shown = ["delivery", "copy_time", "floor", "realized_peak", "transmissions"]
print(policy, th.compare_policies(net, policy)[shown].round(3).to_string(), sep="\n", end="\n\n")

# Leases need no source rate, since the source counts the copies that it makes.
slow = th.Network(151, rate / 2, rate)
timer = th.Policy.constant(net, horizon, 1 / 557.67)
by_leases, by_timer = th.monte_carlo(slow, policy, runs=2000, seed=1), th.evaluate(slow, timer)
exact = by_timer.delivery
print(f"at half the source rate: leases deliver {by_leases.delivery:.3f}, the timer {exact:.3f}")

# They do need the destination's. Acknowledgements mend that.
remote = th.Network(151, rate, rate / 3)
tuner = th.Tuner(th.leases(net, horizon, 0.9), 0.9)
tuning = th.monte_carlo(remote, tuner, runs=1000, seed=1).tuning
first, last = tuning.table.delivery.iloc[[0, -1]]
print(f"at a third of the destination rate: {first:.2f} at first, {last:.2f} after 1,000 messages")

Path("figures").mkdir(exist_ok=True)
axes = by_leases.plot(by_timer.plot(label="timer"), label="leases")
axes[0].figure.savefig("figures/leases.png")
tuning.plot()[0].figure.savefig("figures/leases_tuned.png")
