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
    assert legend(copies) == ["class 1", "class 2", "class 3", "X ≥ 0"]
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
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()) == ("log", "log", "step dt [s]")
    assert legend(ax) == ["emulation, order 2.01", "unstable or ill-posed"]
    assert list(ax.lines[1].get_xdata()) == [0.5]


def test_response_plot_gives_each_signal_room():
    drawn = th.paper_scenario("mixed_reference").design(dt=600).response().plot()
    assert min(ax.bbox.height / ax.figure.dpi for ax in drawn.axes.flat) > 0.7
