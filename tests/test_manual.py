"""The examples and the manual's code run as they are written."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PRINTS = {
    "double_integrator": "4.58257569",  # √21, the stationary gain on the speed
    "evolving_files": "gain of infinite_horizon [4.14213562e-05",  # (√2 − 1) λ
    "first_screen": "D(τ)=0.999,",
    "gain_table": "every bit kept: True",
    "paper_results": "they end at 13.1 and 7.4",
    "quiet_night": "limits hold",
    "sampling_study": "zoh: within 0.1% of the optimum up to dt = 300 s",
    "target_to_timers": "<Evaluation: delivery=0.9,",
    "trace_to_timers": "<Backtest",
    "wrong_rates": "rates × 1    feedback: D(τ) =  0.981",
}


@pytest.fixture(autouse=True)
def _scratch_folder_and_no_window(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", pytest.fail)


@pytest.mark.filterwarnings("ignore:the trace's meetings are not exponential")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example_prints_its_result_and_saves_a_figure(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert PRINTS[script.stem] in capsys.readouterr().out
    assert list(tmp_path.glob("figures/*.png"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_page_runs_and_shows_the_values_that_it_gets(page):
    code, names = "".join(BLOCK.findall(page.read_text("utf-8"))), {}
    exec(compile(code, page.name, "exec"), names)
    for expression, shown in re.findall(r"^([^=#\n]+)  # (\d+\.\d+)\b", code, re.MULTILINE):
        assert round(eval(expression, names), len(shown.split(".")[1])) == float(shown)


def test_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+)\.md\)", PAGES[0].read_text("utf-8")))
    assert listed == {page.stem for page in PAGES[1:]} - {"index"}


def test_every_source_file_that_the_manual_names_exists():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"`(\w+/[\w/]+\.py)`", text))
    assert len(named) > 10
    homes = ROOT, ROOT / "twohop_control"
    assert not [name for name in named if not any((home / name).exists() for home in homes)]
