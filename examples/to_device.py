"""From a delivery target to a compiled C program, which hands over the copies that Python does."""

import copy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import twohop_control as th

TICK = 0.001  # the device counts milliseconds, and the rates are per second
net = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4], names=["walkers", "buses", "bikes"])
policies = {
    "feedback": th.finite_horizon(net, 3600, delivery=0.99, dt=60).feedback(),
    "leases": th.leases(net, 3600, 0.99),
}

# One hour of random meetings with the source: the tick, the relay, and the relay's class.
rng = np.random.default_rng(0)
ticks = np.sort(rng.integers(3_600_000, size=rng.poisson(3600 * net.source_rate @ net.nodes)))
relays = rng.integers(151, size=len(ticks))
meetings = list(zip(ticks, relays, np.repeat([0, 1, 2], [51, 50, 50])[relays], strict=True))

folder = Path("figures").resolve()
folder.mkdir(exist_ok=True)
shutil.copy(Path(__file__).with_suffix(".c"), folder / "main.c")
figure, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="constrained")
same = True
for ax, (name, policy) in zip(axes, policies.items(), strict=True):
    policy.save(folder / "relay.h", tick=TICK)
    if not (compiler := shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")):
        sys.exit("wrote relay.h and main.c in figures/, but there is no C compiler to build them")
    subprocess.run([compiler, "-std=c99", "main.c", "-o", "source"], cwd=folder, check=True)

    # Python runs first. C then gets the number that the header mixes into Python's draw.
    draws = np.random.default_rng(1)
    message, in_python, lines = policy.start(seed=draws), [], ""
    for now, relay, relay_class in meetings:
        draw = int(copy.deepcopy(draws).random() * 2**32)
        random = (draw - int(now) * 0x6A09E667) * pow(0x9E3779B9, -1, 2**32) % 2**32
        lines += f"{now} {relay} {relay_class} {random}\n"
        if expiry := message.offer(now * TICK, relay, relay_class):
            in_python.append((now * TICK, expiry))
    printed = subprocess.check_output([folder / "source"], input=lines, text=True)
    in_c = np.array(printed.split(), float).reshape(-1, 2) * TICK
    same &= len(in_c) == len(in_python) and np.allclose(in_c, in_python, rtol=0, atol=5 * TICK)
    print(f"{name}: C hands over {len(in_c)} copies, and Python {len(in_python)}")

    ax.hlines(range(1, len(in_python) + 1), *np.transpose(in_python), label="Python")
    ax.plot(in_c.ravel(), np.arange(in_c.size) // 2 + 1, "C1o", fillstyle="none", label="C")
    ax.set(title=name, xlabel="time [s]")
print("both programs hand over Python's copies, to 5 ms:", same)
axes[0].set(ylabel="copy, from hand-over to expiry")
axes[0].yaxis.get_major_locator().set_params(integer=True)
axes[1].legend()
figure.savefig(folder / "to_device.png")
