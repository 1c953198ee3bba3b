import io
import math
import multiprocessing
import pickle
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import tqdm.std

import twohop_control as th
from tests.protocol.cases import SHIFTS, VARYING
from tests.reference import VALUES, signal

PAPER = th.paper_scenario("uniform_c4_0.005")
GRID = {"energy": [0.005, 0.05], "dt": [0, 60], "delay": [PAPER.weights.delay, 1e9, 0]}


def test_the_design_functions_take_what_a_scenario_leaves_out_as_zero():
    bare = th.Scenario(PAPER.network, PAPER.horizon, PAPER.weights)
    given, left_out = (bare.network, bare.horizon, bare.weights), {"u_ref": bare.u_ref, "q": bare.q}
    assert th.finite_horizon(*given, **left_out).cost == th.finite_horizon(*given, q=0).cost
    assert th.tune_weights(*given, 0.9, **left_out) == th.tune_weights(*given, 0.9, u_ref=0, q=0)
    assert th.constrained(*given, dt=900, **left_out).cost == th.constrained(*given, dt=900).cost


def test_rows_hold_the_known_designs():
    table = th.sweep(PAPER, energy=np.array([0.005, 0.01, 0.05]))
    known = VALUES["finite_continuous"][:3]
    np.testing.assert_allclose(table.cost, [entry["cost"] for entry in known], rtol=1e-5)
    ends = [entry["rows"][-1] for entry in known]
    np.testing.assert_allclose(
        table.delivery_bound_reached, [e["delivery_bound"] for e in ends], rtol=1e-5
    )
    np.testing.assert_allclose(table.peak_copies, [sum(e["copies"]) for e in ends], rtol=1e-5)
    assert table.limits_ok.tolist() == [True, False, False]


def test_peak_inside_the_horizon_is_found():
    scenario = th.Scenario(th.Network(20, 0.4, 0.7), 3, th.Weights(delay=0.8), u_ref=-7.9)
    copies = signal(scenario.design().trajectory(np.linspace(0, 3, 30_001)), "x")[0]
    assert copies.max() > 1.05 * copies[-1]
    assert th.sweep(scenario).peak_copies[0] == pytest.approx(copies.max(), rel=1e-7)


def test_ill_posed_point_and_warning_are_rows_with_their_reason():
    table = th.sweep(PAPER, delay=[1e9, 0])
    assert table.cost.isna().tolist() == [True, False]
    assert "no minimum" in table.note[0]
    assert "negligible" in table.note[1]


def test_rates_bounds_and_limits_can_vary():
    rates = [2e-4, (1e-4, 2e-4, 3e-4)]
    table = th.sweep(
        PAPER, dest_rate=rates, delivery_bound=[0.9, 0.99], limits=[None, "timers"], dt=300
    )
    assert table.groupby("dest_rate", sort=False).size().to_dict() == dict.fromkeys(rates, 4)
    np.testing.assert_allclose(table.delivery_bound_reached, table.delivery_bound, atol=1e-5)
    assert table.limits_ok[table.limits == "timers"].all()


def test_infinite_scenario():
    scenario = th.Scenario(th.Network(50, 2.9, 3), math.inf, u_ref=-20)
    table = th.sweep(scenario, q=[16])
    assert table.columns.tolist() == ["q", "cost", "peak_copies", "limits_ok", "note"]
    assert (table.cost[0], table.peak_copies[0]) == pytest.approx((400, 47))


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_pools_give_the_serial_result_of_a_sweep_and_of_a_seed(pool):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(4) if pool == "threads" else ProcessPoolExecutor(1, spawn) as executor:
        table = th.sweep(PAPER, executor=executor, **GRID)
        pooled = th.monte_carlo(SHIFTS, VARYING, runs=10_000, seed=7, executor=executor)
    pd.testing.assert_frame_equal(table, th.sweep(PAPER, **GRID), check_exact=True)
    serial = th.monte_carlo(SHIFTS, VARYING, runs=10_000, seed=7)
    assert pooled.to_pandas().equals(serial.to_pandas())
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(pooled)).response.y, serial.response.y)
    assert th.monte_carlo(SHIFTS, VARYING, runs=10_000, seed=8).copy_time != serial.copy_time


# Dask warns when it cannot find an outside address, and about its own sockets as it closes.
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::ResourceWarning")
def test_dask_cluster_gives_the_serial_result():
    from distributed import Client, LocalCluster

    # Over TCP the work is serialized, even for a worker in this process.
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    net, policy = PAPER.network, th.Policy.constant(PAPER.network, 600)
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **loopback) as cluster,
        Client(cluster) as client,
    ):
        table = th.sweep(PAPER, executor=client.get_executor(), **GRID)
        sampled = th.monte_carlo(net, policy, runs=500, seed=1, executor=client.get_executor())
    pd.testing.assert_frame_equal(table, th.sweep(PAPER, **GRID), check_exact=True)
    assert sampled.delivery == th.monte_carlo(net, policy, runs=500, seed=1).delivery


def test_work_goes_in_batches_and_ctrl_c_leaves_none_queued():
    class Interrupted(Future):
        def result(self, timeout=None):
            raise KeyboardInterrupt

    class Stalled(Executor):
        def __init__(self):
            self.futures = []

        def submit(self, work, batch):
            self.futures.append(Interrupted())
            return self.futures[-1]

    executor = Stalled()
    with pytest.raises(KeyboardInterrupt):
        th.sweep(PAPER, executor=executor, energy=np.linspace(0, 1, 1000))
    assert 2 < len(executor.futures) < 100
    assert all(future.cancelled() for future in executor.futures)


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_a_bar_on_a_terminal_only(monkeypatch, terminal):
    screen, seconds = io.StringIO(), iter(range(10_000))
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(tqdm.std, "time", lambda: next(seconds))
    th.sweep(PAPER, energy=[0.005, 0.01, 0.05])
    assert ("sweep: 100%" in screen.getvalue()) == terminal


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"enrgy": [1]}, "did you mean 'energy'"),
        ({"energy": []}, "at least one value"),
        ({"energy": ["1"]}, "energy must be one real number"),
        ({"u_ref": [np.nan]}, "u_ref must be a finite"),
        ({"limits": "timer"}, "did you mean 'timers'"),
        ({"delay": [1], "delivery_bound": [0.9]}, "delay has no effect"),
        ({"energy": range(2000), "memory": range(2000)}, "past the limit"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_input_is_named(values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.sweep(PAPER, **values)


def test_delivery_packets_and_mean_age_can_vary():
    net = th.Network(100, 1e-3, 1e-3)
    scenario = th.Scenario(net, 600, dt=60, held_bound=0.5)
    table = th.sweep(scenario, held_bound=None, delivery=[0.5, 0.9], packets=[1, 2])
    assert table.packets.tolist() == [1, 2, 1, 2]
    # With so many relays every message spends its budget, so the bound is the delivery.
    np.testing.assert_allclose(table.delivery_bound_reached[::2], [0.5, 0.9], atol=1e-3)
    assert (table.peak_copies[1::2].to_numpy() > 1.5 * table.peak_copies[::2]).all()
    np.testing.assert_allclose(table.delivery_reached, table.delivery, atol=0.01)
    np.testing.assert_allclose(table.copy_time[::2], -np.log([0.5, 0.1]) / 1e-3, rtol=0.01)
    assert (table.transmissions >= table.copy_time / 600).all()

    ages = th.sweep(th.Scenario(net, math.inf), mean_age=[1, 400, 800])
    assert "cannot be reached" in ages.note[0]
    assert ages.peak_copies[1] > ages.peak_copies[2] > 1 / (1e-3 * 800)  # age ≥ 1 / (λX)
    np.testing.assert_allclose(ages.mean_age_reached, [np.nan, 400, 800])
    held = th.sweep(th.Scenario(net, math.inf, dt=20), mean_age=400).iloc[0]
    assert 1 / (1e-3 * held.copies) < held.mean_age_reached < 1.03 * 400
    assert held.transmission_rate == pytest.approx(1e-3 * (100 - held.copies), rel=0.01)
    with pytest.raises(ValueError, match="packets must be a whole number"):
        th.sweep(scenario, packets=[1.5])
    with pytest.raises(ValueError, match="vary delivery instead"):
        th.sweep(scenario, held_bound=None, delivery=0.9, delay=[1, 2])


@pytest.mark.parametrize(
    ("target", "limits"), [("held_bound", None), ("held_bound", "timers"), ("delivery_bound", None)]
)
def test_note_names_the_target_as_the_scenario_does(target, limits):
    scenario = th.Scenario(th.Network(5, 1, 1, direct_rate=1), 10, limits=limits)
    assert th.sweep(scenario, **{target: 0.5}).note[0].startswith(f"{target}=0.5 ")
