"""MATLAB tables: plain arrays out, and clear errors on the way in."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import twohop_control as th
from tests.tables.samples import assert_same_table
from twohop_control._base import sizes

FINITE, INTEGRAL = (
    Path(__file__).parents[1] / "data" / f"gains_v1_{name}.mat" for name in ("finite", "integral")
)
PIECEWISE = FINITE.with_name("gains_v2_piecewise.mat")


def variables(path):
    return {name: value for name, value in loadmat(path).items() if not name.startswith("__")}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "gains.mat"


def test_loadmat_gives_plain_arrays_with_time_last(path):
    net = th.Network([20, 35], 0.4, [0.7, 0.2], names=["vélos", "車"])
    design = th.finite_horizon(net, 3, th.Weights(memory=1), dt=1)
    design.save_gains(path)
    file = variables(path)
    assert {value.dtype.kind for value in file.values()} == {"f", "U", "u"}
    np.testing.assert_array_equal(file["gain"][:, :, 2], design.gain(2))
    np.testing.assert_array_equal(file["offset"][:, 2], design.offset(2))
    assert file["time"].tolist() == [[0, 1, 2, 3]]
    assert file["names"].tolist() == ["vélos", "車    "]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source_rate": np.ones((3, 2))}, r"source_rate must have the shape \(2, 3\)"),
        ({"cell_edges": [0, 0.1, 0.2, 0.3]}, "the horizon 1 is past the network's last time"),
        ({"budget": np.nan}, "budget must be"),
        ({"packets": 0}, "packets must be a whole number"),
    ],
)
def test_a_wrong_network_or_budget_is_refused_by_name(changes, message, path):
    savemat(path, variables(PIECEWISE) | changes)
    with pytest.raises(ValueError, match=f"gains.mat.*{message}"):
        th.load_gains(path)


@pytest.mark.parametrize("source", [FINITE, INTEGRAL, PIECEWISE])
def test_a_file_saved_again_as_matlab_does_is_the_same(source, path):
    # It sorts the variables, and drops a last axis of length 1.
    file = dict(sorted(variables(source).items()))
    if file["gain"].shape[-1] == 1:
        file["gain"] = file["gain"][..., 0]
    savemat(path, file)
    assert_same_table(th.load_gains(path), th.load_gains(source))


def test_single_precision_gives_a_warning(path):
    file = variables(FINITE)
    savemat(path, file | {"gain": file["gain"].astype(np.float32)})
    with pytest.warns(UserWarning, match="gain is not in double precision"):
        assert th.load_gains(path).gains[0, 0, 0] == np.float32(1 / 7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 4, "new": {"a": 1}}, "format_version 4 is newer"),
        ({"format_version": 2}, "the variable nodes is missing"),
        ({"budget": 2}, "unknown variable 'budget'"),
        ({"format_name": None}, "not a gain table"),
        ({"gain": None}, "the variable gain is missing"),
        ({"gain": None, "gains": 1}, r"unknown variable 'gains' \(did you mean 'gain'\?\)"),
        ({"gain": np.ones((3, 2, 4))}, r"gain must have the shape \(2, 4, 3\), got \(3, 2, 4\)"),
        ({"gain": np.full((2, 4, 3), 1j)}, "gain must be a full array of real numbers"),
        ({"gain": np.ones((2, 4, 3, 2))}, "gain must have the shape"),
        ({"offset": np.full((2, 3), np.nan)}, r"offset must be finite, got nan at offset\[0, 0\]"),
        ({"names": np.array(["a", "b"], dtype=object)}, "names must be a char array, not a cell"),
        ({"time": [0, 1.0]}, "need 3 rows, got 2"),
        ({"time": [0, 1, 0.5]}, r"time\(2\): expected the time 0.5, got 1"),
        ({"dt": [0.5, 0.5]}, "dt must be one number"),
        ({"horizon": np.nan}, "horizon must be a finite number"),
        ({"open_loop": 2}, "open_loop must be true or false"),
    ],
)
def test_wrong_variables_are_refused_by_name(changes, message, path):
    file = variables(FINITE) | changes
    savemat(path, {name: value for name, value in file.items() if value is not None})
    with pytest.raises(ValueError, match=f"gains.mat.*{message}"):
        th.load_gains(path)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", r"v7\.3 .* saved again with -v7"),
        (b"# Created by Octave\n", "not in MATLAB's format 6 or 7"),
    ],
)
def test_other_kinds_of_mat_file_name_the_remedy(start, message, path):
    path.write_bytes(start.ljust(600))
    with pytest.raises(ValueError, match=message):
        th.load_gains(path)


def test_the_size_limit_holds_for_the_unpacked_variables_together(path, monkeypatch):
    monkeypatch.setattr(sizes, "FILE_BYTES", sizes.Limit(100_000))
    savemat(path, dict.fromkeys(["gain", "offset"], np.zeros(10_000)), do_compression=True)
    with pytest.raises(ValueError, match="past the limit of 100,000"):
        th.load_gains(path)


def test_a_flipped_bit_never_changes_the_table(path):
    data, clean, refused = INTEGRAL.read_bytes(), th.load_gains(INTEGRAL), 0
    for position in range(128, len(data), 3):
        path.write_bytes(data[:position] + bytes([data[position] ^ 4]) + data[position + 1 :])
        try:
            assert_same_table(th.load_gains(path), clean)
        except ValueError:
            refused += 1
    assert refused > 200
