import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import twohop_control as th


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_design_plot_has_units_names_limits_and_the_trajectory(monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    design = th.paper_scenario("mixed_dest").design(dt=600)
    _, given = plt.subplots(3)
    copies, control, delivery = design.plot(ax=given, time_unit="h")
    assert [copies, control, delivery] == list(given)
    broken = ["limit broken"] * (not design.check().ok)
    assert legend(copies) == ["class 1", "class 2", "class 3", "X ≥ 0", *broken]
    assert legend(control) == ["u ≤ (λ − μ) X"]
    assert (control.get_ylabel(), delivery.get_xlabel()) == ("control u [copies/h]", "time [h]")
    times, drawn = copies.lines[1].get_data()
    np.testing.assert_array_equal(drawn, design.trajectory(times).outputs["x[1]"])
    assert control.lines[0].get_ydata()[-1] == design.trajectory(3599).outputs["u[0]"][0]


def test_fifty_classes_get_a_colour_bar_and_no_long_legend():
    copies, _ = th.infinite_horizon(th.Network(50, 2.9, np.linspace(3, 4, 50)), 16).plot()
    assert legend(copies) == ["0 ≤ X ≤ N"]
    assert copies.child_axes[0].get_yticklabels()[-1].get_text() == "class 49"


def test_names_are_drawn_as_they_are_written():
    net = th.Network(50, 2.9, 3, names=[r"$\oops$", "_spare"])
    copies, _ = th.infinite_horizon(net, 16).plot()
    copies.figure.canvas.draw()
    assert legend(copies)[1].strip() == "_spare"


def test_wrong_number_of_axes_is_refused():
    with pytest.raises(ValueError, match="ax must hold 3"):
        th.paper_scenario("mixed_dest").design().plot(ax=plt.gca())


def test_study_plot_is_log_log_and_marks_unstable_steps():
    design = th.infinite_horizon(th.Network(50, 2.9, 3), 160)
    ax = th.discretization_study(design, [0.5, 0.002, 0.001], methods=["emulation"]).plot()
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()) == ("log", "log", "step dt")
    assert re.fullmatch(r"emulation: \d.*e-05 at dt = 0.001", legend(ax)[0])
    assert legend(ax)[1:] == ["unstable or ill-posed"]
    assert list(ax.lines[1].get_xdata()) == [0.5]


def test_response_plot_gives_each_signal_room():
    drawn = th.paper_scenario("mixed_reference").design(dt=600).response().plot()
    assert min(ax.bbox.height / ax.figure.dpi for ax in drawn.axes.flat) > 0.7


def test_study_plot_lists_the_best_first_above_the_curves_and_draws_the_tolerance():
    design = th.paper_scenario("uniform_c4_0.005").design()
    study = th.discretization_study(design, [600, 300], methods=["euler", "zoh"])
    ax = study.plot(tolerance=1e-3)
    assert [text.split(":")[0] for text in legend(ax)] == ["zoh", "euler", "tolerance 0.001"]
    assert list(ax.lines[-1].get_ydata()) == [1e-3, 1e-3]
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y0 >= ax.bbox.y1


def test_two_designs_differ_in_colour_and_by_label():
    good, broken = (th.paper_scenario(f"uniform_c4_{c4}").design(dt=300) for c4 in (0.005, 0.05))
    copies, _, delivery = broken.plot(ax=good.plot(label="light"), label="heavy")
    curves = [line for line in copies.lines if line.get_label().startswith("class")]
    assert len({line.get_color() for line in curves}) == 6
    assert legend(copies)[3:6] == ["X ≥ 0", "class 1, heavy", "class 2, heavy"]
    worst = broken.check().violations[0]
    (cross,) = [line for line in copies.lines if line.get_label() == "limit broken"]
    assert cross.get_xydata().tolist() == [[worst.time, worst.value]]
    assert legend(delivery) == [
        "delivery bound, light",
        "delivery of timers, light",
        "delivery bound, heavy",
    ]
    assert delivery.lines[1].get_ydata()[-1] == pytest.approx(
        th.evaluate(good.network, good.policy()).delivery
    )


def test_response_plot_has_a_panel_for_each_block_and_holds_u():
    net = th.Network(30, 2e-4, np.linspace(1, 2, 5) * 1e-4, names=list("abcde"))
    response = th.finite_horizon(net, 3600, delivery_bound=0.99, u_ref="idle", dt=600).response()
    drawn = response.plot(title="Town", lw=3, time_label="seconds")
    x, _, u, delivery = drawn.axes.flat
    assert (legend(x), drawn.figure.get_suptitle()) == (list("abcde"), "Town")
    assert (u.get_ylabel(), delivery.get_xlabel()) == ("control u", "seconds")
    assert {(line.get_drawstyle(), line.get_linewidth()) for line in u.lines} == {("steps-post", 3)}
    assert [line.get_color() for line in u.lines] == [line.get_color() for line in x.lines]
    response.plot("k--", ax=drawn.axes, label="again")
    assert (legend(x)[5], x.lines[5].get_linestyle()) == ("a, again", "--")
    plt.figure()
    assert response.plot(overlay_signals=False).axes.shape == (16, 1)
    plt.figure()  # panels too cramped to lay out would warn
    assert response.plot(transpose=True).axes.shape == (1, 16)


@pytest.mark.parametrize("classes", [1, 5])
@pytest.mark.parametrize("figure", ["design", "own axes", "response"])
def test_legends_lie_beside_the_curves_and_inside_the_figure(classes, figure):
    net = th.Network(50, 2e-4, np.linspace(1, 2, classes) * 1e-4)
    design = th.finite_horizon(net, 3600, delivery_bound=0.9, u_ref="idle", dt=600)
    if figure == "response":
        axes = list(design.trajectory().plot().axes.flat[[0]])
    else:
        axes = design.plot(ax=plt.subplots(3)[1] if figure == "own axes" else None)
    axes[0].figure.draw_without_rendering()
    for ax in axes:
        box = ax.get_legend().get_window_extent()
        assert ax.bbox.x1 <= box.x0 < box.x1 <= ax.figure.bbox.x1


def test_study_plot_leaves_room_for_other_panels():
    figure, (top, _) = plt.subplots(2, layout="constrained")
    th.discretization_study(th.paper_scenario("mixed_source").design(), [600, 300]).plot(top)
    figure.draw_without_rendering()
    assert top.bbox.height > figure.bbox.height / 4
