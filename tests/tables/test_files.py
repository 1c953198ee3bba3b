"""Saving and loading, in both formats."""

import contextlib
import math
import os
import pickle
import warnings
from functools import cache
from pathlib import Path

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

import twohop_control as th
from tests.tables.samples import QUICK, assert_same_table, mangled
from twohop_control.tables import files

DATA = Path(__file__).parents[1] / "data"
NET = th.Network([20, 35], [0.4, 0.9], [0.7, 0.2], names=["vélos", "=1+1"])
SHIFTS = th.Network.piecewise([20, 35], [0, 1.3, 3], [[0.4, 0.1]], [[0.7, 0.3], [0.2, 0.5]])
WEIGHTS = th.Weights(delay=0.5, memory=1, energy=2)
INTEGRAL = np.diag([2, 1, 0.3, 0.4])
KINDS = {
    "sampled": lambda: th.finite_horizon(NET, 3, WEIGHTS, dt=3 / 7),
    "one step": lambda: th.finite_horizon(th.Network(9, 1, 2), 1, WEIGHTS, dt=1),
    "piecewise": lambda: th.finite_horizon(SHIFTS, 3, WEIGHTS, dt=0.5),
    "constrained": lambda: th.constrained(NET, 3, WEIGHTS, dt=0.25, delivery_bound=0.9),
    "infinite": lambda: th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20),
    "infinite sampled": lambda: th.infinite_horizon(NET, q=3, dt=0.1),
    "integral": lambda: th.infinite_horizon(NET, INTEGRAL),
    "integral sampled": lambda: th.infinite_horizon(NET, INTEGRAL, dt=0.1),
    "continuous": lambda: th.finite_horizon(NET, 3, WEIGHTS),
}
both_formats = pytest.mark.parametrize("suffix", [".csv", ".mat"])


@cache
def design_of(kind):
    return KINDS[kind]()


def stored(design, path):
    design.save_gains(path)
    return th.load_gains(path)


@both_formats
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_comes_back_to_the_last_bit(kind, suffix, tmp_path):
    design = design_of(kind)
    table = stored(design, tmp_path / f"gains{suffix}")
    assert table.to_pandas().equals(design.gain_table())
    assert (table.dt, table.horizon, table.names) == (
        design.dt,
        design.horizon,
        design.network.names,
    )
    assert table.open_loop == (kind == "constrained")
    assert not table.gains.flags.writeable
    assert_same_table(pickle.loads(pickle.dumps(table)), table)


@both_formats
@pytest.mark.parametrize("kind", ["sampled", "one step", "piecewise", "constrained"])
def test_a_loaded_table_closes_the_same_loop(kind, suffix, tmp_path):
    design = design_of(kind)
    table = stored(design, tmp_path / f"gains{suffix}")
    loop = ct.interconnect([design.plant, table.controller()], inplist=["one"], outlist=["x", "u"])
    response = ct.input_output_response(loop, np.arange(len(table.times)) * table.dt, inputs=1)
    expected, count = design.trajectory(), len(table.names)
    signals = np.vstack([expected.y[:count], expected.y[expected.nstates :][:count]])
    np.testing.assert_allclose(response.y, signals, rtol=0, atol=1e-10)


@both_formats
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.startswith("in")])
def test_a_constant_law_gives_the_same_system(kind, suffix, tmp_path):
    expected = design_of(kind).controller()
    loaded = stored(design_of(kind), tmp_path / f"gains{suffix}").controller()
    for name in ("A", "B", "C", "D", "dt", "input_labels", "output_labels"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(expected, name))


def test_the_note_on_integral_action_is_enough_to_run_it(tmp_path):
    design = design_of("integral sampled")
    design.save_gains(tmp_path / "gains.mat")
    file = loadmat(tmp_path / "gains.mat", squeeze_me=True)
    assert "integral = total + lead*x" in file["note"]
    A, B = design.plant.A[:2, :2], design.plant.B[:2]
    x, total = np.zeros(2), np.zeros(2)
    for _ in range(20):
        u = file["offset"] - file["gain"] @ np.append(x, total + file["lead"] * x)
        x, total = A @ x + B @ np.append(u, 1), total + file["dt"] * (x - file["setpoint"])
    np.testing.assert_allclose(x, design.trajectory([2.0]).y[:2, 0], rtol=1e-11)


@both_formats
def test_a_continuous_table_is_only_to_look_at(suffix, tmp_path):
    table = stored(design_of("continuous"), tmp_path / f"gains{suffix}")
    for use in (table.controller, lambda: table.control(0, 0)):
        with pytest.raises(ValueError, match="boundary layer"):
            use()


@both_formats
def test_files_of_version_1_open(suffix):
    table = th.load_gains(DATA / f"gains_v1_finite{suffix}")
    assert (table.dt, table.horizon, table.open_loop) == (0.5, 1, False)
    assert (table.names, table.states) == (("vélos, 50%", "=1+1 "), ("x", "xhat"))
    assert table.times.tolist() == [0, 0.5, 1]
    assert table.offsets.tolist() == [[-0.3333333333333333, 2e-9], [1e22, 0], [5, 6]]
    assert table.gains.tolist() == (np.arange(1, 25).reshape(3, 2, 4) / 7).tolist()

    table = th.load_gains(DATA / f"gains_v1_integral{suffix}")
    assert (table.dt, table.horizon, table.names) == (0.1, math.inf, ("007",))
    assert (table.setpoint.tolist(), table.lead.tolist()) == ([50], [0.0525])
    assert "setpoint=[50], lead=[0.0525]" in repr(table)
    system = table.controller()
    assert (system.B.tolist(), system.C.tolist()) == ([[0.1, -5]], [[-0.25]])
    assert system.D.tolist() == [[-2 / 3 - 0.25 * 0.0525, 90]]


@both_formats
def test_files_of_version_2_open(suffix):
    policy = th.load_gains(DATA / f"gains_v2_piecewise{suffix}").feedback()
    rates = [[0.1, 0.2, 0.3], [0.4, 0.5, 1 / 3]], [[1, 2, 3], [4, 5, 6]]
    about = {"names": ["vélos, 50%", "=1+1 "], "direct_rate": 0.125}
    assert policy.network == th.Network.piecewise([20, 3.5], [0, 0.3, 0.7, 2], *rates, **about)
    assert (policy.dt, policy.horizon, policy.budget, policy.packets) == (0.5, 1, 22 / 7, 4)
    assert policy.gains.tolist() == (np.arange(36).reshape(3, 2, 6) / 7).tolist()
    assert policy.offsets.tolist() == [[1, 2], [3, 4], [5, 6]]

    policy = th.load_gains(DATA / f"gains_v2_constant{suffix}").feedback()
    assert policy == th.Feedback(th.Network(9, 1, 2), 1, [[[1, 2]], [[3, 4.25]]], [[-5], [-6.25]])


@both_formats
def test_files_of_version_3_open(suffix):
    table = th.load_gains(DATA / f"gains_v3_ranked{suffix}")
    policy = table.feedback()
    assert (table.saturates, policy.drops, policy.target) == (True, ((1.25,), (1.25,)), 0.75)
    assert (policy.budget, table.offsets[0, 0]) == (2.3126236252914296, -33.00615506692455)
    assert (table.names, table.control(0, 0)[0]) == (("vélos", "buses"), -30)


@both_formats
@pytest.mark.parametrize("kind", KINDS)
def test_every_table_is_of_version_3_and_only_some_have_a_policy(kind, suffix, tmp_path):
    design, path = design_of(kind), tmp_path / f"gains{suffix}"
    table, runs = stored(design, path), kind in ("sampled", "one step", "piecewise")
    if suffix == ".mat":
        assert loadmat(path)["format_version"] == 3
    else:
        assert "# format_version: 3\n" in path.read_text("utf-8")
    if runs:
        assert pickle.loads(pickle.dumps(table)).feedback() == design.feedback()
    else:
        with pytest.raises(ValueError, match=r"\(\)\.save\('policy.toml'\)|with a dt above 0"):
            table.feedback()


def test_saving_a_design_that_breaks_the_limits_warns_and_writes(tmp_path):
    with pytest.warns(th.ConstraintWarning, match="breaks X ≥ 0"):
        th.paper_scenario("uniform_c4_0.05").design(dt=600).save_gains(tmp_path / "gains.csv")
    assert th.load_gains(tmp_path / "gains.csv").setpoint is None


def test_the_suffix_chooses_the_format(tmp_path):
    design = design_of("sampled")
    with pytest.raises(ValueError, match=r"must end in \.csv or \.mat or \.h, got .*gains\.xlsx"):
        design.save_gains(tmp_path / "gains.xlsx")
    assert not os.listdir(tmp_path)
    table = stored(design, str(tmp_path / "GAINS.MAT"))
    assert_same_table(th.load_gains((tmp_path / "GAINS.MAT").rename(tmp_path / "backup")), table)


@both_formats
@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_an_interrupted_save_leaves_the_older_file_and_no_other(
    error, suffix, tmp_path, monkeypatch
):
    path, write = tmp_path / f"gains{suffix}", files._WRITERS[suffix]
    design_of("infinite").save_gains(path)
    before = path.read_bytes()

    def half_write(table, file):
        write(table, file)
        file.truncate(200)
        raise error

    monkeypatch.setitem(files._WRITERS, suffix, half_write)
    with pytest.raises(error):
        design_of("sampled").save_gains(path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.filterwarnings("ignore:.*not UTF-8")  # of a cut inside a letter
@both_formats
@pytest.mark.parametrize("name", ["v1_finite", "v1_integral", "v2_constant"])
def test_a_file_cut_anywhere_is_refused(name, suffix, tmp_path):
    source, path = DATA / f"gains_{name}{suffix}", tmp_path / f"cut{suffix}"
    data = source.read_bytes().removesuffix(b"\n")
    for size in range(0, len(data), 1 if suffix == ".csv" else 7):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match=rf"cut\{suffix}"):
            th.load_gains(path)


@both_formats
@settings(max_examples=30, **QUICK)
@given(
    names=st.lists(st.text(st.characters(), min_size=1), min_size=1, max_size=3, unique=True),
    rate=st.floats(-6, 6).map(lambda power: 10**power),
    nodes=st.floats(-3, 9).map(lambda power: 10**power),
    steps=st.integers(1, 7),
)
def test_tables_survive_at_any_scale_and_with_any_names(
    suffix, tmp_path_factory, names, rate, nodes, steps
):
    net = th.Network(nodes, rate, rate * np.linspace(1, 2, len(names)), names=names)
    with warnings.catch_warnings(action="ignore"):  # that its delivery is negligible
        weights = th.Weights(memory=rate**3)
        design = th.finite_horizon(net, 1 / rate, weights, dt=1 / rate / steps)
    table = stored(design, tmp_path_factory.getbasetemp() / f"any{suffix}")
    assert table.to_pandas().to_numpy().tobytes() == design.gain_table().to_numpy().tobytes()
    assert (table.names, table.dt, table.horizon) == (tuple(names), design.dt, design.horizon)


@pytest.mark.filterwarnings("ignore::UserWarning")
@both_formats
@pytest.mark.parametrize("name", ["v1_finite", "v1_integral", "v3_ranked"])
@settings(max_examples=100, **QUICK)
@given(data=st.data())
def test_a_mangled_file_gives_a_table_or_a_value_error(name, suffix, tmp_path_factory, data):
    name += suffix
    source, path = DATA / f"gains_{name}", tmp_path_factory.getbasetemp() / name
    path.write_bytes(data.draw(mangled(source.read_bytes())))
    with contextlib.suppress(ValueError):
        assert np.isfinite(th.load_gains(path).to_pandas().to_numpy()).all()
