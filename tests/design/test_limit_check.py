import numpy as np
import pytest

import twohop_control as th
from tests.reference import PAPER_SCENARIOS, signal
from twohop_control.design.limits import check_path
from twohop_control.design.paths import SmoothPath
from twohop_control.model.state import Layout

DIPS = {"uniform_c4_0.01": "-0.038", "uniform_c4_0.05": "-1.4", "mixed_dest": "-0.0018"}


@pytest.mark.parametrize("name", PAPER_SCENARIOS)
def test_three_of_the_papers_designs_dip_below_zero(name, recwarn):
    design = th.paper_scenario(name).design()
    design.response()
    assert [w.category for w in recwarn] == [th.ConstraintWarning] * (name in DIPS)
    assert design.check().ok == (name not in DIPS)
    if name in DIPS:
        assert "constrained" in str(recwarn[0].message)
        worst = design.check().violations[0]
        path = design.trajectory(np.linspace(0, 3600, 36_001))
        assert (worst.name, worst.limit, f"{worst.value:.2g}") == ("class 1", "X ≥ 0", DIPS[name])
        assert worst.value == pytest.approx(path.y[0].min(), rel=1e-5)
        assert worst.time == pytest.approx(path.time[path.y[0].argmin()], abs=0.1)


def test_violation_between_any_grid_points_is_found():
    centre = 0.4567891

    def signals(times):
        return 1e3 * (times[None] - centre) ** 2 - 3e-6, -np.ones((1, len(times)))

    verdict = check_path(
        th.Network(1, 1, 1), SmoothPath(np.array([0, 1.0]), Layout(("x",), 1), signals)
    )
    assert verdict.violations[0].value == pytest.approx(-3e-6, rel=0.05)
    assert verdict.violations[0].time == pytest.approx(centre, abs=1e-5)


def test_the_two_sets_of_limits_differ_where_the_source_is_met_more():
    # With no weight u = u_ref = 0, which would need a negative expiry rate since μ > λ.
    design = th.finite_horizon(th.Network(10, 1.0, 0.8), 1, th.Weights())
    assert design.check("paper").ok
    (violation,) = design.check().violations
    assert violation.excess == pytest.approx(0.2 * signal(design.trajectory(1), "x")[0, 0])
    longer = th.finite_horizon(th.Network(10, 1.0, 0.8), 30, th.Weights())
    assert [(v.limit, round(v.excess, 6)) for v in longer.check("paper").violations] == [
        ("X ≤ N", 2.5)
    ]


def test_held_control_is_checked_at_the_end_of_its_step():
    design = th.finite_horizon(th.Network(10, 1.0, 0.8), 1, th.Weights(), u_ref=-0.5, dt=1)
    copies = 9.5 * (1 - np.exp(-0.8)) / 0.8
    assert design.check().violations[0].excess == pytest.approx(-0.5 + 0.2 * copies)
