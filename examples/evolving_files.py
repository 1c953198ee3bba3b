"""Keep a file that keeps changing in the network: the infinite horizon."""

from pathlib import Path

import control as ct
import numpy as np

import twohop_control as th

net = th.Network([51, 50, 50], [1.1e-4, 1.6e-4, 2.0e-4], [1.0e-4, 2.0e-4, 1.5e-4])
q, u_ref = 1e-8, -0.005
design = th.infinite_horizon(net, q, u_ref=u_ref)

by_hand, _, _ = ct.lqr(th.plant(net, copy_time=False, inflow=False), q * np.eye(3), np.eye(3))
print("gain of control.lqr     ", by_hand.diagonal())
print("gain of infinite_horizon", design.gain().diagonal())
print("poles [1/s]             ", design.poles.real)
print("steady copies           ", design.steady_copies)
print("steady u [copies/s]     ", design.steady_u)

# The linear law u = −linear_gain @ X settles at the same place, and is one timer for each class.
policy = design.policy(horizon=8 * 3600)
settled = th.evaluate(net, policy).response.y[:3, -1]
print("linear gain [1/s]       ", design.linear_gain().diagonal())
print("its mean timers [s]     ", 1 / policy.expiry_rate[:, 0])
print("its copies after 8 h    ", settled)

Path("figures").mkdir(exist_ok=True)
design.plot()[0].figure.savefig("figures/evolving_files.png")
