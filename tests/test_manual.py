"""The examples and the manual run as they are written, and every figure in them is the code's."""

import doctest
import io
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from twohop_control import cli, load_policy, load_scenario

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
NUMBER = r"\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"
PRINTS = {
    "any_hour": "<Schedule: Feedback in 6 slots of 4, horizon=17>",
    "double_integrator": "4.58257569",  # √21, the stationary gain on the speed
    "evolving_files": "a mean age of 1200 s takes 5.88 copies",
    "first_screen": "delivery=0.999 by .feedback()",
    "leases": "leases deliver 0.997, the timer 0.950",
    "packets": "the fewest transmissions are at k = 6",
    "paper_results": "they end at 13.1 and 7.4",
    "quiet_night": "drops at ((6.0,), (6.0,))",
    "sampling_study": "zoh: within 1% of the optimum up to dt = 109.1 s",
    "shared_relays": "binary spray carries 72 messages an hour",
    "target_to_timers": "<Evaluation: delivery=0.9,",
    "to_device": "both programs hand over Python's copies, to 5 ms: True",
    "trace_to_timers": "<PolicyFit: leases",
    "tutorial": "delivery=0.95 by .feedback()",
    "wrong_rates": "the held bound   0.9990  0.9990  0.9990  0.999",
}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def _scratch_folder_and_no_window(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", pytest.fail)
    monkeypatch.setitem(plt.rcParams, "savefig.dpi", 30)


@pytest.mark.filterwarnings("ignore:the trace's meetings are not exponential")
@pytest.mark.usefixtures("_few_runs_for_true_figures")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example_prints_its_result_in_a_code_page_and_saves_its_figures(script, monkeypatch):
    if script.stem == "to_device" and not shutil.which("cc"):
        pytest.skip("no compiler")
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "argv", [str(script)])
    monkeypatch.setattr(sys, "stdout", output)
    runpy.run_path(str(script), run_name="__main__")
    assert PRINTS[script.stem] in output.buffer.getvalue().decode("cp1252")
    named = set(re.findall(r"\w+\.png", script.read_text("utf-8")))
    assert named
    assert named <= {figure.name for figure in Path("figures").iterdir()}


@every_page
def test_page_prints_what_it_shows(page, capsys):
    names, report = {}, []
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
        for expression, shown in re.findall(r"^(\S.*?)  # (\d+\.\d+)\b", code, re.MULTILINE):
            assert round(eval(expression, names), len(shown.split(".")[1])) == float(shown)
    session = "\n".join(blocks(page, "pycon"))
    test = doctest.DocTestParser().get_doctest(session, names, page.name, page.name, 0)
    result = doctest.DocTestRunner(verbose=False, optionflags=FLAGS).run(test, out=report.append)
    assert not result.failed, "".join(report)

    shutil.copytree(ROOT / "examples", "examples")
    commands = re.findall(r"^\$ twohop (.*)\n([^$]*)", "".join(blocks(page, "console")), re.M)
    for command, shown in (one for one in commands if one[1]):
        capsys.readouterr()
        assert cli.main(shlex.split(command)) == 0
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(shown, printed, FLAGS), printed


@every_page
def test_each_figure_in_the_text_is_one_that_the_page_computes(page):
    """A figure has a decimal point or a thousands separator, and three digits or more.

    Those that need a benchmark or a public trace stand in a section marked as measured.
    """
    text = re.sub(
        r"<!-- measured -->.*?(?=^## |\Z)", "", page.read_text("utf-8"), flags=re.M | re.S
    )
    code = "".join(part for kind in ("python", "pycon", "console") for part in blocks(page, kind))
    computed = [float(number) for number in re.findall(NUMBER, code.replace(",", " "))]
    prose = re.sub(
        r"(?s)^```.*?^```|`[^`]*`|\]\(.*?\)|arXiv:\S+|Python 3\.\d+", "", text, flags=re.M
    )
    for figure in re.findall(r"(?<![\w.])(?:\d+\.\d+|\d{1,3}(?:,\d{3})+)(?![\w.]\w)", prose):
        if len(re.sub(r"\D", "", figure).strip("0")) >= 3:
            decimals, value = len(figure.partition(".")[2]), float(figure.replace(",", ""))
            assert value in {round(number, decimals) for number in computed}, figure


def test_every_toml_block_is_a_file_that_loads():
    shown = [text for page in PAGES for text in blocks(page, "toml")]
    assert len(shown) >= 3
    for text in shown:
        Path("shown.toml").write_text(text, "utf-8")
        (load_policy if "kind =" in text else load_scenario)("shown.toml")


def test_the_manuals_c_is_the_examples():
    (shown,) = [code for page in PAGES for code in blocks(page, "c")]
    assert shown in (ROOT / "examples" / "arduino_node" / "arduino_node.ino").read_text("utf-8")


def test_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/(?:\w+/)?([\w-]+)\.md\)", README.read_text("utf-8")))
    assert listed == {page.stem for page in PAGES[1:]} - {"index"}


def test_every_source_file_that_the_manual_names_exists():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"`(\w+/[\w/]+\.py)`", text))
    assert len(named) > 10
    homes = ROOT, ROOT / "twohop_control"
    assert not [name for name in named if not any((home / name).exists() for home in homes)]


def test_every_picture_is_in_the_manual_and_small():
    shown = {
        (page.parent / name).resolve()
        for page in PAGES
        for name in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text("utf-8"))
    }
    assert shown == {picture.resolve() for picture in (ROOT / "docs" / "figures").iterdir()}
    assert max(picture.stat().st_size for picture in shown) < 60_000
