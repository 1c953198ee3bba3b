"""Ten times the work, in at most fifteen times the time."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import twohop_control as th
from tests.benchmarks.harness import at_most, peak_megabytes
from tests.benchmarks.reading import contacts
from tests.benchmarks.sampling import fitting, ward

PAPER = th.paper_scenario("mixed_reference")


def many_classes(count):
    rates = np.random.default_rng(0).uniform(1e-4, 2e-4, (2, count))
    net, weights = th.Network(50, *rates), th.Weights(memory=1e-12)
    return partial(th.finite_horizon, net, 3600, weights)


def design_and_control(count):
    design = many_classes(count)
    return lambda: design().control(1800, np.ones(2 * count))


def trajectory(count):
    return partial(many_classes(count)().trajectory, np.linspace(0, 3600, 11))


def sweep(points):
    return partial(th.sweep, PAPER, energy=np.linspace(0.001, 0.01, points))


def study(steps):
    return partial(
        th.discretization_study, PAPER.design(), [3600 / steps], methods=["zoh", "euler"]
    )


def gain_table(steps):
    def save_and_load():
        with tempfile.TemporaryDirectory() as folder:
            PAPER.design(dt=3600 / steps).save_gains(Path(folder) / "gains.csv")
            th.load_gains(Path(folder) / "gains.csv")

    return save_and_load


def constrained(steps):
    return partial(PAPER.design, dt=3600 / steps, limits="timers", delivery_bound=0.9)


def replay(starts):
    trace = th.read_trace(contacts(20_000, nodes=30))
    policy, times = th.Policy([0, 3600], 1, 1 / 900), np.linspace(100, 9e5, starts)
    return partial(th.replay, trace, policy, "all", "all", starts=times, seed=1)


def fit_policy(days):
    """The horizon is a hundredth of four days, so the messages grow with the trace."""
    return fitting(ward(days), 3456)[0]


def rows():
    for name, make, size, unit in (
        ("design and one `.control`", design_and_control, 100_000, "classes"),
        ("an 11-point trajectory", trajectory, 10_000, "classes"),
        ("`sweep`", sweep, 100, "points"),
        ("`discretization_study`", study, 360, "steps"),
        ("save and load a gain table", gain_table, 360, "steps"),
        ("`constrained`", constrained, 360, "steps"),
        ("`replay`", replay, 100, "starts"),
        ("`fit_policy`", fit_policy, 4, "days of a trace"),
    ):
        large = make(10 * size)
        work = f"{name}, {10 * size:,} {unit} ({peak_megabytes(large):.0f} MB)"
        yield at_most(work, f"itself at {size:,}", large, make(size), 15)
