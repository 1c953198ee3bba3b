import matplotlib.pyplot as plt
import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import DESIGN, UNEQUAL, VARYING
from tests.traces.samples import exponential_trace


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_policy_is_drawn_as_steps_up_to_the_horizon():
    forward, expiry = th.Policy.threshold(UNEQUAL, 10, [4, 0, 10]).plot(time_unit="h")
    assert forward.lines[0].get_xydata().tolist() == [[0, 1], [4, 0], [10, 0]]
    assert forward.lines[0].get_drawstyle() == "steps-post"
    assert legend(forward) == list(UNEQUAL.names)
    assert (expiry.get_xlabel(), expiry.get_ylabel()) == ("time [h]", "expiry rate [1/h]")
    assert expiry.get_yscale() == "linear"


def test_a_flush_does_not_flatten_the_other_expiry_rates():
    assert VARYING.plot()[1].get_yscale() == "symlog"


def test_the_band_is_laid_over_the_exact_curve_and_the_bound():
    exact = th.evaluate(UNEQUAL, VARYING)
    sampled = th.monte_carlo(UNEQUAL, VARYING, runs=200, seed=1)
    axes = exact.plot()
    delivery, copies = sampled.plot(ax=axes)
    assert [delivery, copies] == axes
    assert legend(delivery) == ["paper's bound", "exact", "Monte Carlo, 95% band"]
    assert [line.get_ydata()[-1] for line in delivery.lines] == pytest.approx(
        [exact.delivery_bound, exact.delivery]
    )
    assert delivery.collections[0].get_paths()[0].vertices[:, 1].max() == sampled.interval()[1]
    assert legend(copies) == [*UNEQUAL.names, "total", "total, Monte Carlo", "single runs"]


def test_one_axes_gets_the_delivery_and_four_are_refused():
    result = th.evaluate(UNEQUAL, VARYING)
    _, axes = plt.subplots(4)
    assert result.plot(axes[0]) == [axes[0]]
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("time", "delivery probability")
    with pytest.raises(ValueError, match="ax must hold 2 matplotlib axes"):
        result.plot(axes)


def test_fifty_classes_share_one_colour_bar():
    net = th.Network(3, np.linspace(1, 2, 50), 0.1)
    policy = th.Policy.constant(net, 1, 1)
    axes = th.monte_carlo(net, policy, runs=20, seed=1).plot(th.evaluate(net, policy).plot())
    assert legend(axes[1]) == ["total", "total, Monte Carlo", "single runs"]
    assert len(axes[1].child_axes) == 1


def test_single_runs_and_the_band_are_laid_over_a_design():
    axes = DESIGN.plot()
    planned = len(axes[0].lines), len(axes[1].lines)
    result = th.monte_carlo(DESIGN.network, DESIGN.feedback(), runs=200, seed=1)
    assert result.plot(axes) == axes
    runs = [one for one in axes[0].lines[planned[0] :] if one.get_drawstyle() == "steps-post"]
    ends = np.array([line.get_ydata()[-1] for line in runs[:-1]]).reshape(-1, 3)
    assert len(np.unique(ends, axis=0)) > 4
    assert ends.sum(axis=1).mean() == pytest.approx(result.transmissions, abs=3)
    assert len(axes[1].lines) == planned[1]
    assert "Monte Carlo, 95% band" in legend(axes[2])


@pytest.mark.parametrize(
    "make",
    [
        lambda policy: policy,
        lambda policy: th.evaluate(UNEQUAL, policy),
        lambda policy: th.monte_carlo(UNEQUAL, policy, runs=20, seed=1),
    ],
)
def test_two_results_on_the_same_axes_can_be_told_apart(make):
    axes = make(th.Policy.constant(UNEQUAL, 3600)).plot(label="first")
    make(th.Policy.constant(UNEQUAL, 3600, 1e-3)).plot(axes, label="$econd")
    named = {line.get_label(): line for ax in axes for line in ax.lines}
    first, second = named["buses, first"], named[r"buses, \$econd"]
    assert first.get_color() == second.get_color()
    assert first.get_linestyle() != second.get_linestyle()


def test_no_legend_covers_the_axes_or_leaves_the_figure():
    net = th.Network([8] * 5, 0.1, np.linspace(0.05, 0.3, 5))
    timers, trace = th.Policy.constant(net, 3, 0.5), exponential_trace(12, seed=1)
    tuner = th.Tuner(th.Leases(net, 3, budget=1), 0.8)
    drawn = [
        *th.monte_carlo(net, timers, runs=50, seed=1).plot(th.evaluate(net, timers).plot()),
        th.monte_carlo(net, tuner, runs=20, seed=1).tuning.plot()[0],
        th.freshness(net, th.Policy.constant(net, np.inf, 0.5)).plot(),
        th.backtest(trace, "x", "y", [0.3, 0.6]).plot(),
    ]
    for ax in drawn:
        ax.figure.draw_without_rendering()
        box = ax.get_legend().get_window_extent()
        assert not box.overlaps(ax.bbox)
        assert ax.figure.bbox.count_contains(box.corners()) == 4
