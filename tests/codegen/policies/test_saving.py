"""What ``save`` writes for each name and tick, and what it refuses."""

import math

import numpy as np
import pytest

import twohop_control as th
from tests.codegen.policies import cases
from tests.codegen.policies.programs import COMPILERS, STRICT, tool
from tests.protocol.test_new_kind import Relief
from twohop_control._base.immutable import changed

LEASES = th.Leases(cases.NET, 3600, 7)


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["p.toml", "p", "p.txt", "p.v2", "p.h.bak", "P.TOML"])
def test_a_name_of_no_other_format_gets_toml_and_takes_no_tick(name):
    with pytest.raises(ValueError, match="tick is only for a C header"):
        LEASES.save(name, tick=1)
    LEASES.save(name)
    assert th.load_policy(name) == LEASES


@pytest.mark.parametrize("tick", [None, 1])
@pytest.mark.parametrize("name", ["p.csv", "p.mat", "p.json", "p.c", "p.CPP", "p.toml.gz"])
def test_another_formats_ending_is_refused(name, tick, tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.toml or \.h"):
        LEASES.save(name, tick=tick)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["p.h", "p.H", "p.hpp"])
def test_a_header_needs_a_tick_and_is_not_read_back(name, tmp_path):
    with pytest.raises(ValueError, match=r"tick is needed for a C header.*tick=2 works"):
        LEASES.save(name)
    assert not list(tmp_path.iterdir())
    LEASES.save(name, tick=2)
    with pytest.raises(ValueError, match=r"not valid TOML.*C99"):
        th.load_policy(name)


def test_toml_that_an_old_version_wrote_to_a_header_still_opens(tmp_path):
    LEASES.save("p.toml")
    assert th.load_policy((tmp_path / "p.toml").rename("p.h")) == LEASES


@pytest.mark.parametrize(
    ("tick", "problem"),
    [(60, "too coarse"), (1e-7, "too fine"), (0, "positive"), (math.nan, "finite"), ("1", "real")],
)
def test_a_bad_tick_is_explained(tick, problem):
    with pytest.raises((TypeError, ValueError), match=rf"^tick .*{problem}.*; tick=\S+ works$"):
        LEASES.save("p.h", tick=tick)


@pytest.mark.parametrize("seed", range(100, 120))
def test_every_refusal_names_a_tick_that_works(seed):
    asked = np.random.default_rng(seed).choice([1e-300, 1e300, -1])
    for net, policy in cases.random_policies(seed).values():
        named = {cases.named_tick(policy, tick) for tick in (asked, cases.span_of(net, policy) / 7)}
        for tick in named:
            policy.save("p.h", tick=tick)


def test_steps_and_cells_that_miss_the_ticks_need_a_finer_tick():
    law, burst = cases.DESIGN.feedback(), th.Policy([0, 10.5, 3600], [1, 0], 0)
    law.save("p.h", tick=1)
    assert (cases.named_tick(law, 0.7), cases.named_tick(burst, 1)) == (0.5, 0.5)


def test_short_cells_in_which_few_copies_are_live_need_no_fine_tick():
    timers = cases.DESIGN.policy()
    assert np.diff(timers.times).min() < 0.5
    assert cases.named_tick(timers) >= 0.1


def test_a_short_cell_that_drops_every_copy_is_not_lost_between_ticks():
    assert cases.named_tick(th.Policy([0, 600, 600.01, 3600], 1, [0, 1e6, 0]), 1) == 0.01


def test_policies_that_no_header_can_hold():
    with pytest.raises(ValueError, match=r"may never expire.*expiry_rate above 0"):
        th.Policy.constant(cases.NET, math.inf).save("p.h", tick=1)
    with pytest.raises(ValueError, match="no tick works"):
        th.Policy([0, 1e12], 1, 1).save("p.h", tick=1)
    with pytest.raises(ValueError, match="at most 256 classes"):
        th.Policy([0, 1], np.ones((257, 1)), 0).save("p.h", tick=1e-3)
    with pytest.raises(TypeError, match="a Relief cannot be written as a C header"):
        Relief(100, 10, 2).save("p.h", tick=1)


def test_the_comment_has_the_target_and_the_network(tmp_path):
    net = th.Network.piecewise([7, 9], [0, 2, 5], [[0.3, 0.4], [0.5, 0.6]], 0.25, direct_rate=0.01)
    changed(th.Leases(net, 5, 3), target=0.85).save("p.h", tick=1e-4)
    comment = (tmp_path / "p.h").read_text().partition("*/")[0]
    for part in ("a delivery of 0.85", "times 0, 2, 5", "nodes 9; source_rate 0.5, 0.6", "0.01"):
        assert part in comment


def test_policies_that_need_no_network_name_that_of_their_design(tmp_path):
    fresh = th.infinite_horizon(cases.NET, mean_age=1200)
    sampled = th.infinite_horizon(cases.NET, 1e-7, u_ref="idle", setpoint=2, dt=60)
    for policy in (cases.DESIGN.policy(dt=600), sampled.feedback(), fresh.policy()):
        policy.save("p.h", tick=0.001)
        assert "nodes 51; source_rate 0.00016" in (tmp_path / "p.h").read_text()
    assert "a mean age of 1200" in (tmp_path / "p.h").read_text()


def test_names_are_inert_and_only_equal_headers_share_a_prefix(tmp_path):
    names = ["*/ #error no", "??/", "é\n$p {p}"]
    policy = th.Policy([0, 3600], 1, 0, names=names).coded(2)
    for folder, tick in {"day": 0.5, "same": 0.5, "night": 0.1}.items():
        (tmp_path / folder).mkdir()
        policy.save(f"{folder}/2 p.h", tick=tick)

    def compile_with(folder):
        code = f'#include "day/2 p.h"\n#include "{folder}/2 p.h"\n'
        (tmp_path / "main.c").write_text(code + "char two[policy_2_p_packets == 2 ? 1 : -1];\n")
        tool(*COMPILERS["c"], *STRICT, "-fsyntax-only", "main.c", cwd=tmp_path)

    compile_with("same")
    with pytest.raises(AssertionError, match="Two different headers"):
        compile_with("night")
