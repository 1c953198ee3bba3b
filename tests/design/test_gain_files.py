"""The policy of a loaded gain table."""

import warnings
from pathlib import Path

import pytest

import twohop_control as th

VERSION_1 = Path(__file__).parents[1] / "data" / "gains_v1_finite"
NAMES = ["vélos, 50%", "=1+1 "]
NET = th.Network([20, 35], [0.4, 0.9], [0.7, 0.2], direct_rate=0.01)
both_formats = pytest.mark.parametrize("suffix", [".csv", ".mat"])


@pytest.fixture(scope="module")
def design():
    return th.finite_horizon(NET, 1, delivery=0.7, packets=2, dt=0.25)


@both_formats
def test_the_policy_has_the_designs_network_budget_and_packets(suffix, design, tmp_path):
    design.save_gains(tmp_path / f"gains{suffix}")
    table, own = th.load_gains(tmp_path / f"gains{suffix}"), design.feedback()
    assert (table.feedback().budget, table.feedback().packets) == (own.budget, 2)
    table.feedback().save(tmp_path / "loaded.toml")
    own.save(tmp_path / "own.toml")
    assert (tmp_path / "loaded.toml").read_text() == (tmp_path / "own.toml").read_text()

    other = table.feedback(named := th.Network([20, 35], 0.5, 0.5, names=NAMES))
    assert (other.network, other.budget, other.packets) == (named, own.budget, 2)


def test_a_design_for_a_delivery_saves_without_a_warning_and_its_header_names_the_budget(tmp_path):
    design = th.finite_horizon(th.Network(5, 1, 1), 1, delivery=0.78, u_ref="idle", dt=0.25)
    assert not design.check()
    with warnings.catch_warnings(action="error"):
        design.save_gains(tmp_path / "law.h")
    comment = (tmp_path / "law.h").read_text().split("*/")[0].replace("\n *", "")
    assert "has a budget of exposure" in comment
    assert 'design.feedback().save("p.h", tick=...)' in comment


@both_formats
def test_a_table_of_version_1_needs_the_network(suffix):
    table = th.load_gains(VERSION_1.with_suffix(suffix))
    with pytest.raises(ValueError, match=r"version 1, .* table\.feedback\(net\)"):
        table.feedback()
    assert table.feedback(NET) == th.Feedback(NET, 0.5, table.gains, table.offsets)


@pytest.mark.parametrize(
    "net",
    [
        th.Network([1, 2, 3], 1, 1),
        th.Network.piecewise([1, 2], [0, 1], 1, 1),
        th.Network([1, 2], 1, 1, names=NAMES[::-1]),
    ],
)
def test_a_network_of_another_shape_or_order_is_refused(net):
    with pytest.raises(ValueError, match="net must be the network that the law was designed for"):
        th.load_gains(VERSION_1.with_suffix(".csv")).feedback(net)
