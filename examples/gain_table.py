"""Save a design as a table of gains, load it, and run it as a device would."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import twohop_control as th

folder = Path("figures")
folder.mkdir(exist_ok=True)

design = th.load_scenario(Path(__file__).with_name("scenario.toml")).design()
design.save_gains(folder / "gains.csv")
design.save_gains(folder / "gains.mat")

# From here on the file is all that is known of the design.
table = th.load_gains(folder / "gains.csv")
print(table)
print("every bit kept:", table.to_pandas().equals(design.gain_table()))

# Close the loop on the network of the design, and on one whose source rate is 5% higher.
net, count = design.network, len(table.names)
busier = th.Network(net.nodes, 1.05 * net.source_rate, net.dest_rate)
figure, (gains, copies) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
for network, style, label in ((net, "-", "as designed"), (busier, "--", "source rate + 5%")):
    parts = [th.plant(network, dt=table.dt), table.controller()]
    loop = ct.interconnect(parts, inplist=["one"], outlist=["x", "xhat"])
    response = ct.input_output_response(loop, table.times, inputs=1)
    copies.plot(table.times, response.y[:count].sum(axis=0), style, color="black", label=label)
    print(f"{label}: {response.y[:count, -1].sum():.1f} copies at the horizon")

own_gain = np.diagonal(table.gains, axis1=1, axis2=2)  # of u[i] on x[i]
gains.step(table.times, own_gain, where="post", label=table.names)
gains.set_ylabel("gain of u[i] on x[i] [1/s]")
copies.set(xlabel="time [s]", ylabel="copies in all classes [relays]")
gains.legend()
copies.legend()
figure.savefig(folder / "gain_table.png", dpi=120)
