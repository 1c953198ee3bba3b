import io
import sys

import pytest

import twohop_control as th


def results():
    scenario = th.paper_scenario("uniform_c4_0.05")
    design, net = scenario.design(dt=600), th.Network(50, 2.9, 3, names=["<b>λ 公交"])
    policy = th.Policy.constant(net, 1)
    shown = [design, design.check(), design.trajectory(), net, policy, th.evaluate(net, policy)]
    shown += [th.monte_carlo(net, policy, runs=9), th.discretization_study(design, [600]), scenario]
    violations = design.check().violations
    return shown, [violations, violations[0], th.sweep(scenario, delay=0).note[0]]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_everything_prints_in_a_code_page(encoding, monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    shown, others = results()
    print(*shown, shown, *others, sep="\n")
    text = output.buffer.getvalue().decode(encoding)
    assert r"D(\u03c4)=0.7" in text
    assert r"breaks X \u2265 0" in text
    assert "object at 0x" not in text


def test_results_are_small_tables_in_a_notebook():
    pages = [result._repr_html_() for result in results()[0]]
    assert all("<table" in page and len(page) < 6000 and "<b>λ" not in page for page in pages)
    assert "<th>delivery_bound</th><td>0.7" in pages[0]
    assert "<th>peak_copies</th>" in pages[5]


def test_a_notebook_with_no_widgets_gets_no_warning(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)  # the module that warns
    net = th.Network(5, 1, 1)
    assert th.monte_carlo(net, th.Policy.constant(net, 1), runs=9).runs == 9
