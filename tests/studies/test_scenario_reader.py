import contextlib
import dataclasses
import inspect
import math
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twohop_control as th
from tests.reference import PAPER_SCENARIOS
from tests.tables.samples import QUICK, mangled
from twohop_control.studies.scenario import KEYS

ROOT = Path(__file__).parents[2]
FROZEN = ROOT / "tests" / "data" / "scenario_v1.toml"
TEXT = """\
horizon = 3600
dt = 60

[network]
names = ["vélos", "buses"]
nodes = [40, 10]
source_rate = 1.6e-4
dest_rate = [1e-4, 4e-4]

[weights]
memory = 0.5
"""
NET = th.Network([40, 10], 1.6e-4, [1e-4, 4e-4], names=["vélos", "buses"])
EXPECTED = th.Scenario(NET, 3600, th.Weights(memory=0.5), dt=60)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "town.toml"


def load(path, text, saved_in="utf-8", **options):
    path.write_bytes(text.encode(saved_in))
    return th.load_scenario(path, **options)


def test_a_file_of_version_1_opens():
    source, dest = [[0.4, 0.05], [0.3, 1e-5]], [[0.1, 0.2], [0.7, 0.6]]
    names = ["vélos", 'a "b"\n']
    assert th.load_scenario(FROZEN) == th.Scenario(
        th.Network.piecewise([20, 35], [0, 8, 24], source, dest, names=names, direct_rate=1e-3),
        24,
        th.Weights(delay=0.125, effort=2, memory=0.5, energy=0.25),
        [-0.1, -0.1 - 0.2],
        q=[[2, 0.5], [0.5, 1]],
        dt=0.5,
        discrete_cost="exact",
        delivery_bound=0.75,
        limits="paper",
    )


def test_the_format_has_a_key_for_every_argument():
    assert {*KEYS["network"]} == {*inspect.signature(th.Network.piecewise).parameters}


def test_the_example_reaches_its_bound():
    design = th.load_scenario(ROOT / "examples" / "scenario.toml").design()
    assert design.delivery_bound == pytest.approx(0.999)
    assert design.check().ok


def test_horizon_and_limits_choose_the_design(path):
    endless = TEXT.replace("3600", "inf\nq = 1e-7").replace("memory", "effort")
    assert load(path, endless).design().horizon == math.inf
    limited = 'limits = "paper"\ndelivery_bound = 0.5\n' + TEXT
    assert load(path, limited).design().limits == "paper"


@pytest.mark.parametrize(
    "scenario",
    [
        th.load_scenario(FROZEN),
        th.paper_scenario(PAPER_SCENARIOS[-1]),
        th.Scenario(th.Network(50, 2.9, 3), math.inf, q=np.eye(2), dt=0),
        th.Scenario(th.Network.piecewise(5, [0, 1], 1e300, 5e-324), 1, u_ref=1e16),
    ],
)
def test_a_saved_scenario_comes_back_equal(scenario, path):
    scenario.save(path)
    assert th.load_scenario(path) == scenario
    assert repr(th.load_scenario(path)) == repr(scenario)


@settings(max_examples=50, **QUICK)
@given(
    names=st.lists(st.text(min_size=1), min_size=1, max_size=3, unique=True),
    numbers=st.lists(st.floats(-6, 6).map(lambda power: 10**power), min_size=4, max_size=4),
)
def test_scenarios_survive_at_any_scale_and_with_any_names(tmp_path_factory, names, numbers):
    net = th.Network(*numbers[:3], names=names)
    scenario = th.Scenario(net, numbers[3], th.Weights(delay=numbers[0]), -numbers[1])
    scenario.save(path := tmp_path_factory.getbasetemp() / "any.toml")
    loaded = th.load_scenario(path)
    assert (loaded, loaded.network.names) == (scenario, tuple(names))


def test_a_failed_save_leaves_the_older_file_and_no_other(path, monkeypatch):
    EXPECTED.save(path)
    with pytest.raises(ValueError, match="names must be Unicode text"):
        th.Scenario(th.Network(1, 1, 1, names=["\udc80"]), 1).save(path)

    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        th.load_scenario(FROZEN).save(path)
    assert th.load_scenario(path) == EXPECTED
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", " \t\r\n", "\r"])
def test_files_as_editors_save_them(encoding, line_end, path):
    assert load(path, TEXT.replace("\n", line_end), encoding) == EXPECTED


def test_a_code_page_is_named(path):
    with pytest.raises(ValueError, match="line 5: not valid utf-8; pass encoding="):
        load(path, TEXT, "cp1252")
    assert load(path, TEXT, "cp850", encoding="cp850") == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dt = 60", "format_version = 4\nnew = 1", "format_version 4 is newer"),
        ("dt = 60", "format_version = true", "format_version must be a whole number"),
        ("horizon", "horizn", r"unknown key 'horizn' \(did you mean 'horizon'\?\)"),
        ("nodes", "Nodes", r"in \[network\]: unknown key 'Nodes' \(did you mean 'nodes'"),
        ("[weights]", "[weight]", r"unknown key 'weight' \(did you mean 'weights'"),
        ("memory", "c3", "'c3'; the known ones are delay, effort, memory, energy"),
        ("memory", "u_ref", "u_ref is misplaced: it belongs at the top of the file"),
        ("memory", "uref", r"did you mean 'u_ref'\?\), which belongs at the top"),
        ("dt", "energy", r"energy is misplaced: it belongs under \[weights\]"),
        ("[network]", "[[network]]", r"network must be one table"),
        ("horizon = 3600", "", "horizon, at the top .* is missing"),
        ("nodes = [40, 10]", "", r"nodes, under \[network\], is missing"),
        (TEXT, "horizon = 1", r"\[network\] is missing"),
        (TEXT, "# nothing yet", "is empty"),
        ("[40, 10]", "[40, -1]", r"in \[network\]: nodes must be above 0"),
        ("[40, 10]", "[40, true]", "nodes must hold numbers, got True"),
        ("[40, 10]", "9" * 400, "too large"),
        ("[40, 10]", "[" * 2000, "nested too deeply"),
        ("[1e-4, 4e-4]", "[1, 2, 3]", "dest_rate must be one number or 2"),
        ('"buses"', "7", "names must hold text in quotes, got 7"),
        ("3600", '"3600"', "horizon must hold numbers, .* without quotes"),
        ("3600", "01:00:00", "horizon must hold numbers"),
        ("3600", "[1, 2]", "horizon must be one real number"),
        ("3600", "nan", "horizon must be a finite number"),
        ("dt = 60", 'limits = "timer"', "limits must be .* 'timers'"),
        ("0.5", "0,5", "not valid TOML.* line 11.*'memory = 0,5'.* decimal point"),
        ("dt = 60", "limits = “timers”", "line 2.* text in straight quotes"),
        ("dt = 60", "horizon = 60", "Cannot overwrite a value .*line 2"),
        (TEXT, TEXT[:-32], "is the file truncated"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_refused_with_its_place(old, new, message, path):
    with pytest.raises(ValueError, match=f"town.toml.*{message}"):
        load(path, TEXT.replace(old, new))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=200, **QUICK)
@given(data=mangled(FROZEN.read_bytes()))
def test_a_mangled_file_gives_a_scenario_or_a_value_error(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "mangled.toml").write_bytes(data)
    with contextlib.suppress(ValueError):
        assert th.load_scenario(path).horizon > 0


def test_files_of_versions_2_and_3_open():
    net = th.Network([40, 10], 1.6e-4, [1e-4, 4e-4])
    scenario = th.Scenario(net, 3600, dt=60, delivery=0.9, packets=3)
    # Both files spell out the plain weights and u_ref = 0. Only version 3 means them.
    assert th.load_scenario(FROZEN.with_name("scenario_v2.toml")) == scenario
    given = th.load_scenario(FROZEN.with_name("scenario_v3.toml"))
    assert given == dataclasses.replace(scenario, weights=th.Weights(), u_ref=0) != scenario


@pytest.mark.parametrize("given", [{}, {"weights": th.Weights()}, {"u_ref": 0}])
def test_a_plain_value_that_was_given_is_used_and_kept(given, path):
    net, target = NET, {"dt": 600, "delivery": 0.5}
    scenario = th.Scenario(net, 3600, **target, **given)
    scenario.save(path)
    assert th.load_scenario(path) == pickle.loads(pickle.dumps(scenario)) == scenario
    assert scenario.design().cost == th.finite_horizon(net, 3600, **target, **given).cost


def test_a_sweep_does_not_jump_at_the_plain_weights():
    scenario = th.Scenario(NET, 3600, dt=600, delivery=0.5)
    low, plain = th.sweep(scenario, effort=[0.999, 1]).cost
    assert low == pytest.approx(0.999 * plain)


def test_an_older_pickle_or_a_file_with_no_version_keeps_its_meaning(path):
    meant = th.Scenario(NET, 3600, dt=60, delivery=0.9)
    plain = {"weights": th.Weights(), "u_ref": np.zeros(2), "q": np.zeros(2)}
    (unpickled := object.__new__(th.Scenario)).__setstate__(vars(meant) | plain)
    assert unpickled == meant
    typed = "delivery = 0.9\nu_ref = 0\n" + TEXT.partition("[weights]")[0]
    with pytest.warns(UserWarning, match="value of u_ref counts as not given; write format_v"):
        assert load(path, typed) == meant
    assert load(path, "format_version = 3\n" + typed).u_ref.tolist() == [0, 0]


@pytest.mark.parametrize("inf", [np.float32("inf"), np.float16("inf"), np.array(math.inf)])
def test_infinity_of_any_precision_is_infinity(inf):
    assert th.Scenario(NET, inf) == th.Scenario(NET, math.inf)
    assert th.Leases(NET, 60, inf) == th.Leases(NET, 60, math.inf)
    assert th.Policy.constant(NET, inf) == th.Policy.constant(NET, math.inf)
    assert th.sweep(th.Scenario(NET, 1, q=1e-7), horizon=[inf]).horizon[0] == math.inf


def test_a_mean_age_needs_a_scenario_with_no_end():
    with pytest.raises(ValueError, match="needs horizon = inf"):
        th.Scenario(th.Network(50, 1, 1), 3600, mean_age=1).design()
