"""Describe a network, get the optimal feedback, and watch the closed loop."""

from pathlib import Path

import twohop_control as th

net = th.Network(nodes=[51, 50, 50], source_rate=1.6e-4, dest_rate=[1.0e-4, 2.0e-4, 1.5e-4])
weights = th.tune_weights(net, 3600, th.Weights(memory=0.5), delivery_bound=0.999, u_ref=-0.004)

design = th.finite_horizon(net, 3600, weights, u_ref=-0.004, dt=60)
print(weights, design, design.check(), sep="\n")
print(type(design.plant).__name__, design.plant.input_labels, "->", design.plant.output_labels)
print(design.gain_table().iloc[::20, :5])

Path("figures").mkdir(exist_ok=True)
design.response().plot().figure.savefig("figures/first_screen_response.png")
design.plot()[0].figure.savefig("figures/first_screen.png")
print("saved figures/first_screen.png and figures/first_screen_response.png")
