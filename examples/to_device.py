"""From a delivery target to a compiled C program, whose loop hands over what Python's does."""

import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import twohop_control as th

SOURCE = """
#include "law.h"

static law_real state[law_states], p[law_classes];  /* all 0 when a message begins */

void on_sample(int step)  /* at 0, law_dt, 2 law_dt, ... */
{
    int i;
    law_forward_probability(step, state, p);
    for (i = 0; i < law_classes; i++)  /* the copies out now will last the whole step */
        state[law_classes + i] += state[i] * law_dt;
}

int on_meeting(int i, law_real until_next_sample, law_real uniform)  /* an empty relay of class i */
{
    if (uniform >= p[i])
        return 0;
    state[i] += 1;
    state[law_classes + i] += until_next_sample;
    return 1;  /* hand a copy over, to be kept until the horizon */
}
"""
# In the place of a radio: reads the random draws, then meetings, and prints each hand-over's time.
MAIN = r"""
#include <stdio.h>

int main(void)
{
    double draws[1000], t;
    char holds[1000] = {0};
    int step = 0, used, relay, i;
    for (used = 0; used < 1000; used++)
        if (scanf("%lf", &draws[used]) != 1)
            return 1;
    for (used = 0; scanf("%lf %d %d", &t, &relay, &i) == 3;) {
        while (step * law_dt <= t)
            on_sample(step++);
        if (!holds[relay] && on_meeting(i, step * law_dt - t, draws[used++])) {
            holds[relay] = 1;
            printf("%.17g\n", t);
        }
    }
    return 0;
}
"""

folder = Path("figures")
folder.mkdir(exist_ok=True)
net = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4], names=["walkers", "buses", "bikes"])
design = th.finite_horizon(net, 3600, delivery_bound=0.999, u_ref="idle", dt=60)
design.save_gains(folder / "law.h")
(folder / "source.c").write_text(SOURCE + MAIN)
if not (compiler := shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")):
    sys.exit("wrote law.h and source.c in figures/, but there is no C compiler to build them")
flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
subprocess.run([compiler, *flags, "source.c", "-o", "source"], cwd=folder, check=True)

# One hour of random meetings with the source: when, which relay, and its class.
rng = np.random.default_rng(0)
times = np.sort(rng.uniform(0, 3600, rng.poisson(3600 * net.source_rate @ net.nodes)))
relays = rng.integers(151, size=len(times))
meetings = list(zip(times, relays, np.repeat([0, 1, 2], [51, 50, 50])[relays], strict=True))

message = design.feedback().start(seed=1)
in_python = [t for t, relay, kind in meetings if message.offer(t, relay, kind) is not None]

numbers = [*np.random.default_rng(1).random(1000), *(value for row in meetings for value in row)]
printed = subprocess.check_output(
    [folder.resolve() / "source"], input=" ".join(map(str, numbers)), text=True
)
in_c = [float(line) for line in printed.split()]
print(f"{len(meetings)} meetings; Python hands over {len(in_python)} copies, and C {len(in_c)}")
print("at the same meetings:", in_c == in_python)

plan = design.trajectory()
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(plan.time, plan.states[:3].sum(axis=0), "k--", linewidth=0.9, label="the plan")
ax.step([0, *in_python], range(len(in_python) + 1), where="post", label="Python")
ax.plot(in_c, range(1, len(in_c) + 1), "o", fillstyle="none", label="C")
ax.set(xlabel="time [s]", ylabel="copies in all classes")
ax.legend()
figure.savefig(folder / "to_device.png")
