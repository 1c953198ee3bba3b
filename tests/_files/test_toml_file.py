"""A saved file that is cut short is refused, and a typed file needs no mark at its end."""

from pathlib import Path

import pytest

import twohop_control as th

DATA = Path(__file__).parents[1] / "data"
NET = th.Network([40, 10], 1.6e-4, 1e-4, direct_rate=1.25e-5)
SAVED = {
    "scenario": th.Scenario(NET, 3600, th.Weights(energy=0.125)),
    "leases": th.Leases(NET, 3600, 2.5),
    "timers": th.Policy([0, 60], 1, 0.25, names=["# end"]).coded(16),
}


def assert_no_cut_loads(name, data, path):
    load = th.load_scenario if "scenario" in name else th.load_policy
    for size in range(len(data) - 1):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match=path.name):
            load(path)
    return load


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_file_cut_anywhere_is_refused(name, tmp_path):
    SAVED[name].save(path := tmp_path / "cut.toml")
    data = path.read_bytes()
    load = assert_no_cut_loads(name, data, path)
    for whole in data.rstrip(), data.replace(b"\n", b" \r\n"), data + b"# a remark":
        path.write_bytes(whole)
        assert load(path) == SAVED[name]


@pytest.mark.parametrize("name", ["scenario_v2.toml", "policy_v2_leases.toml"])
def test_a_cut_file_of_version_2_is_refused_with_a_remedy_that_works(name, tmp_path):
    data, path = (DATA / name).read_bytes(), tmp_path / "cut.toml"
    load = assert_no_cut_loads(name, data, path)
    path.write_bytes(cut := data.rpartition(b"\n]\n")[0] + b"\n]\n")
    with pytest.raises(ValueError, match='truncated.* add the last line "# end"'):
        load(path)
    path.write_bytes(cut + b"# end")
    assert load(path).network.direct_rate == 0


def test_a_last_number_that_cannot_be_cut_needs_no_line_end(tmp_path):
    (path := tmp_path / "a.toml").write_bytes((DATA / "policy_v2_leases.toml").read_bytes()[:-1])
    assert th.load_policy(path).network.direct_rate == 1e-5


@pytest.mark.parametrize("top", ["", "format_version = 1\n", "format_version = 3\n"])
@pytest.mark.parametrize("nodes", ["[40, 10]", "[\n  40,\n  10,\n]"])
def test_a_typed_file_needs_no_last_line_end(top, nodes, tmp_path):
    network = f"nodes = {nodes}\nsource_rate = 1.6e-4\ndest_rate = 1e-4\ndirect_rate = 1.25e-5"
    (path := tmp_path / "typed.toml").write_text(f"{top}horizon = 60\n\n[network]\n{network}")
    assert th.load_scenario(path) == th.Scenario(NET, 60)
