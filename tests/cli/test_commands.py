import ast
import io
import math
import os
import re
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import twohop_control as th
from twohop_control import cli

ROOT = Path(__file__).parents[2]
EXAMPLE = str(ROOT / "examples" / "scenario.toml")
PNG = b"\x89PNG"
FIT = "--source staff --dest guest --horizon 100"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("town.toml").write_bytes(Path(EXAMPLE).read_bytes())
    th.paper_scenario("uniform_c4_0.005").save("good.toml")
    th.paper_scenario("uniform_c4_0.05").save("broken.toml")
    th.Scenario(th.Network(50, 2.9, 3, names=["é"]), math.inf, u_ref=-20, q=16).save("endless.toml")
    Path("ward.csv").write_text("time,a,b,class_a,class_b\n" + "".join(contacts()))


def contacts():
    """Over 1000 time units each pair of staff meets 4 times, and staff meet the guest 6 times."""
    pairs = [(1, 2), (1, 3), (2, 3)] * 4 + [(1, 9), (2, 9), (3, 9)] * 6
    times = np.random.default_rng(1).permutation(np.linspace(0, 1000, len(pairs)))
    for time, (a, b) in zip(times, pairs, strict=True):
        yield f"{time},{a},{b},staff,{'guest' if b == 9 else 'staff'}\n"


@pytest.fixture
def twohop(capsys):
    """Run a command that must succeed, and give its output."""

    def run(command, warning=None):
        status, (out, err) = cli.main(command.split()), capsys.readouterr()
        assert status == 0, err
        assert re.fullmatch(f"twohop: warning: .*{warning}.*\n" if warning else "", err)
        return out

    return run


def figure(out, label):
    return float(re.search(rf"{re.escape(label)}\s+(\S+?),?\s", out)[1])


def test_design_prints_the_known_figures(twohop):
    out = twohop("design good.toml")
    assert re.search("finite horizon, 3 classes, 151 relays\n.* 3600\n.*continuous time", out)
    assert figure(out, "D(τ) =") == pytest.approx(0.99988, abs=5e-6)
    assert figure(out, "true delivery") == pytest.approx(0.99974, abs=5e-6)
    assert "the protocol limits hold" in out
    assert "tuned" not in out


def test_the_tuned_weights_are_printed_with_every_digit(twohop):
    out = twohop("design town.toml --dt 120 --delivery-bound 0.99")
    net = th.load_scenario(EXAMPLE).network
    tuned = th.tune_weights(net, 3600, th.Weights(memory=0.5), 0.99, u_ref=-0.004, dt=120)
    assert figure(out, "tuned weights  delay =") == tuned.delay


def test_broken_limits_are_named_and_the_remedy_works(twohop):
    out = twohop("design broken.toml")
    assert "class 1 (x[0]) breaks X ≥ 0" in out
    assert "no protocol can carry this design out; try --limits timers" in out
    out = twohop("design broken.toml --limits timers --dt 300")
    assert "constrained" in out
    assert "limits hold" in out
    assert figure(out, "true delivery") < figure(out, "D(τ) =")


def test_an_infinite_design_prints_its_steady_state(twohop):
    out = twohop("design endless.toml")
    assert "é: X = 47 of 50, u = -4" in out
    assert "400 per unit time" in out


def test_long_lists_are_cut(twohop):
    th.Scenario(th.Network([50] * 14, 2.9, 3), math.inf, u_ref=-20, q=16).save("many.toml")
    out = twohop("design many.toml")
    assert (out.count("X = 47 of 50"), "and 4 more" in out) == (10, True)


def test_design_writes_the_table_and_the_plot(twohop):
    out = twohop("design town.toml --gains gains.mat --plot design.png")
    assert out.endswith("wrote design.png\nwrote gains.mat\n")
    expected = th.load_scenario(EXAMPLE).design().gain_table()
    assert th.load_gains("gains.mat").to_pandas().equals(expected)
    assert Path("design.png").read_bytes().startswith(PNG)
    assert "only to look at" in twohop("design good.toml --gains gains.csv")


def test_design_writes_the_policy_that_suits_it(twohop):
    scenario = th.load_scenario(held := ROOT / "examples" / "first_screen.toml")
    Path("held.toml").write_bytes(held.read_bytes())
    out = twohop("design held.toml --policy p.toml --gains law.h")
    assert "by feedback    true delivery 0.999," in out
    assert "wrote p.toml: feedback" in out
    assert "law_control" in Path("law.h").read_text()
    assert th.load_policy("p.toml") == scenario.design().feedback()
    out = twohop("design held.toml --policy p.toml --policy-kind timers")
    assert 0.99 < float(re.search(r"by timers +true delivery (\S+);", out)[1]) < 0.999
    assert th.load_policy("p.toml") == scenario.design().policy(dt=60)
    twohop("design town.toml --held-bound 0.9 --limits timers --policy p.toml")
    assert len(th.load_policy("p.toml").times) == 61
    twohop("design endless.toml --policy p.toml --policy-horizon 10")
    assert th.load_policy("p.toml") == th.load_scenario("endless.toml").design().policy(horizon=10)


@pytest.mark.usefixtures("_few_runs_for_true_figures")
def test_design_meets_a_delivery_by_feedback_or_by_leases(twohop):
    net = th.Network(40, 1.6e-4, 4e-4)
    th.Scenario(net, 3600, delivery=0.9, packets=2).save("goal.toml")
    out = twohop("design goal.toml --dt 300 --policy p.toml")
    assert re.search(
        r"target +a true delivery of 0.9, in 2 packets(?s:.*)true delivery 0\.(9|899)", out
    )
    design = th.finite_horizon(net, 3600, delivery=0.9, dt=300, packets=2)
    assert th.load_policy("p.toml") == design.feedback()
    leases = "design goal.toml --delivery 0.7 --packets 1 --policy-kind leases --max-copies 9"
    assert "true delivery 0.7" in twohop(f"{leases} --policy p.toml")
    assert th.load_policy("p.toml") == th.leases(net, 3600, 0.7, max_copies=9)
    twohop(f"{leases} --policy p.h --tick 0.1")
    assert "p_offer" in Path("p.h").read_text()
    assert " delivery " in twohop("study goal.toml --steps 1200 600")


def test_design_prints_the_age_of_an_infinite_design(twohop):
    net = th.Network(151, 1.609364e-4, 1.609364e-4)
    th.Scenario(net, math.inf, dt=60, mean_age=1200).save("fresh.toml")
    assert "1200 by timers, with 6.81 copies" in twohop("design fresh.toml --policy p.toml")
    assert th.load_policy("p.toml") == th.infinite_horizon(net, mean_age=1200, dt=60).feedback()
    th.Scenario(net, 3600, delivery=0.9).save("goal.toml")
    assert "1500 by timers" in twohop("design goal.toml --mean-age 1500")
    twohop("design endless.toml --policy p.toml")
    assert th.load_policy("p.toml").horizon == math.inf


def test_fit_with_a_delivery_fits_a_policy_and_writes_no_scenario(twohop):
    out = twohop(f"fit ward.csv {FIT} --delivery 0.5 --policy p.toml --plot f.png")
    fit = th.fit_policy(th.read_trace("ward.csv"), "staff", "guest", 100, 0.5, seed=0)
    assert f"holdout        {fit.holdout:.4g} on the second half" in out
    assert th.load_policy("p.toml") == fit.policy
    most = th.replay(th.read_trace("ward.csv"), None, "staff", "guest", horizon=100).delivery
    assert f"with no relay, and {most:.4g} with" in out
    assert Path("f.png").read_bytes().startswith(PNG)
    assert not Path("scenario.toml").exists()


def test_fit_without_a_delivery_writes_the_scenarios_timers(twohop):
    twohop(f"fit ward.csv {FIT} --policy p.toml")
    design = th.load_scenario("scenario.toml").design()
    assert th.load_policy("p.toml") == design.policy(dt=design.dt)


def test_study_prints_the_table_the_order_and_the_step(twohop):
    out = twohop(
        "study good.toml --steps 600 300 --methods zoh exact --tolerance 1e-3 --plot s.svg"
    )
    gaps = [float(line.split()[3]) for line in out.split("\n")[1:3]]
    assert gaps == pytest.approx(np.array([1.12965e-3, 2.81858e-4]) / 0.3175, rel=2e-3)
    assert re.search(r"zoh: order 2\.0\d; the largest step within 0.001 is 300\nexact: order", out)
    assert "<svg" in Path("s.svg").read_text(encoding="utf-8")


def test_study_says_when_it_has_no_order(twohop):
    out = twohop("study endless.toml --steps 0.1")
    assert "spectral_radius" in out
    assert "zoh: too few usable steps" in out


@pytest.mark.usefixtures("_blank_paper_figures")
def test_paper_saves_the_figures_and_prints_the_claims(twohop):
    out = twohop("paper --output pictures")
    assert re.search("does not hold +D is a lower bound.*\n +found: .*0.4943", out)
    assert Path("pictures/energy.png").read_bytes().startswith(PNG)


def test_fit_writes_a_scenario_that_design_takes(twohop):
    out = twohop(f"fit ward.csv {FIT}")
    scenario, trace = th.load_scenario("scenario.toml"), th.read_trace("ward.csv")
    net = th.fit_network(trace, "staff", "guest", horizon=100)
    assert (scenario.horizon, scenario.limits, scenario.network) == (100, "timers", net)
    mu, lam = net.source_rate[0], net.dest_rate[0]
    assert f"staff: 2 relays, source_rate {mu:.4g}, dest_rate {lam:.4g}" in out
    replayed = th.replay(trace, scenario.design().policy(), "staff", "guest", seed=0)
    assert f"the timers deliver {replayed.delivery:.4g} on the trace" in out
    # With no timers X̂ = N (τ − (1 − e^(−μτ)) / μ).
    low = 1 - math.exp(-net.direct_rate * 100)
    high = 1 - (1 - low) * math.exp(-lam * 2 * (100 - (1 - math.exp(-mu * 100)) / mu))
    assert (scenario.delivery_bound - low) / (high - low) == pytest.approx(0.9, abs=0.005)
    summary = twohop("design scenario.toml")
    assert summary in out
    assert low < figure(summary, "true delivery") < scenario.delivery_bound


@pytest.mark.parametrize("columns", ["time,,b,a", "time=0,a=3,b=2", "time=quand,a=de,b=à"])
def test_fit_passes_its_options_on(columns, twohop):
    rows = [f"{t};7;{b};{a}\n" for t, a, b, *_ in (row.split(",") for row in contacts())]
    Path("odd.txt").write_text("quand;salle;à;de\n" + "".join(rows), encoding="cp850")
    Path("classes.txt").write_text("1 staff\n2 staff\n3 staff\n9 guest\n")
    options = "--classes classes.txt --encoding cp850 --format table --window 50 --slot 0"
    twohop(f"fit odd.txt {FIT} --columns {columns} {options} --delivery-bound 0.55 --output o.toml")
    scenario = th.load_scenario("o.toml")
    assert scenario.network == th.fit_network(
        th.read_trace("ward.csv"), "staff", "guest", window=50
    )
    assert scenario.delivery_bound == 0.55


def test_fit_merges_a_class_into_one_node(twohop):
    Path("roles").write_text("1 gate\n2 gate\n3 staff\n9 guest\n")
    Path("bare.csv").write_text(
        "time,a,b\n" + "".join(r.rsplit(",", 2)[0] + "\n" for r in contacts())
    )
    twohop("fit bare.csv --classes roles --source guest --dest gate --merge gate --horizon 100")
    merged = th.read_trace("bare.csv", classes="roles").merged("gate")
    net = th.fit_network(merged, "guest", "gate", horizon=100)
    assert (th.load_scenario("scenario.toml").network, net.names) == (net, ("staff",))


def test_fit_sets_no_bound_where_relays_cannot_help(twohop):
    twohop("fit ward.csv --source staff --dest guest --horizon 20", warning="relays add nothing")
    assert th.load_scenario("scenario.toml").delivery_bound is None


def test_fit_replaces_a_scenario_only_when_it_is_named(twohop, capsys):
    Path("scenario.toml").write_text("mine")
    assert cli.main(f"fit ward.csv {FIT}".split()) == 2
    assert "scenario.toml exists" in capsys.readouterr().err
    assert Path("scenario.toml").read_text() == "mine"
    twohop(f"fit ward.csv {FIT} --output scenario.toml")
    assert th.load_scenario("scenario.toml").horizon == 100


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required: COMMAND; see twohop --help"),
        ("desing town.toml", "invalid choice"),
        ("design", "required: FILE; see twohop design --help"),
        ("design town.toml --gain g.csv", "unrecognized arguments: --gain"),
        ("design town.toml --dt fast", "--dt: invalid float value"),
        ("design town.toml --dt 7", "town.toml with --dt 7: dt=7 does not divide"),
        ("design town.toml --dt 1e-9", "past the limit"),
        ("design town.toml --delivery-bound 99", "between 0 and 1"),
        ("design town.toml --encoding klingon", "not an encoding"),
        ("design town.toml --gains g.xlsx", r"must end in \.csv or \.mat"),
        ("design town.toml --gains none/g.csv", "folder does not exist"),
        ("design town.toml --plot figure", r"--plot must end in \.png"),
        ("design endless.toml --limits timers", "endless.toml: .* no use for limits"),
        ("design none.toml", "none.toml: No such file"),
        ("design ward.csv", "ward.csv: not valid TOML.* line 1"),
        ("design town.toml --policy p.toml --policy-horizon 9", "only for .* an infinite design"),
        ("design town.toml --policy p.toml --policy-kind leases", "--delivery P. held_bound and"),
        ("design town.toml --policy p.toml --max-copies 3", "needs --policy-kind leases"),
        ("design town.toml --tick 1", "--tick needs --policy FILE.h"),
        ("design town.toml --packets 3", "packets needs a delivery"),
        (
            "design town.toml --delivery 0.9 --held-bound 0.9",
            "only one of --delivery and --held-bound.* true probability",
        ),
        ("design town.toml --policy-kind timers", "needs --policy FILE"),
        ("design town.toml --gains a.h --policy a.h --tick 1", "a.h is named by two options"),
        ("design good.toml --policy p.toml --policy-kind feedback", "pass --dt DT"),
        ("design town.toml --limits timers --policy p --policy-kind feedback", "--limits none"),
        ("design town.toml --encoding utf-32", "not valid utf-32; pass --encoding"),
        ("study town.toml --delivery 0.9 --steps 0 60", "--steps must all be positive"),
        (f"fit ward.csv {FIT} --delivery 0.99 --max-copies 1", "with --max-copies 1: "),
        (f"fit ward.csv {FIT} --delivery 0.99 --packets 2", "use fewer packets"),
        ("design town.toml --policy town.toml", "is the input"),
        (f"fit ward.csv {FIT} --delivery 0.99", "--delivery 0.99 cannot be reached"),
        (f"fit ward.csv {FIT} --delivery 0.1 --window 5", "--window is for a scenario"),
        (f"fit ward.csv {FIT} --max-copies 3", "--max-copies needs --delivery"),
        ("study town.toml", "required: --steps"),
        ("study town.toml --steps 60 --methods zho", "did you mean 'zoh'"),
        ("study town.toml --steps 60 --limits paper --methods euler", "must be one of 'zoh'"),
        ("study good.toml --steps 600 --tolerance 1e-12", "floor"),
        ("paper --output town.toml", "town.toml: "),
        (f"fit ward.csv {FIT} --dest guests", "ward.csv: .* 'guest', 'staff'; got 'guests'"),
        (f"fit ward.csv {FIT} --horizon inf", "--horizon must be positive and finite"),
        (f"fit ward.csv {FIT} --delivery-bound 0.9", "cannot be reached .* the best is"),
        (f"fit ward.csv {FIT} --columns a=1,b", "role=name"),
        (f"fit ward.csv {FIT} --output ./ward.csv", "is the input"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, message, capsys):
    before = sorted(os.listdir())
    status, (out, err) = cli.main(command.split()), capsys.readouterr()
    assert (status, out) == (2, "")
    assert re.fullmatch(f"twohop: error: .*{message}.*\n", err)
    assert sorted(os.listdir()) == before


def test_both_remedies_for_a_delivery_with_limits_work(twohop, capsys):
    net = th.Network(50, 1e-3, 1e-3)
    th.Scenario(net, 600, u_ref="idle", dt=60, delivery=0.9, limits="timers").save("both.toml")
    assert cli.main(["design", "both.toml"]) == 2
    assert re.search("--limits none, .* --held-bound D", capsys.readouterr().err)
    assert "a true delivery of 0.9" in twohop("design both.toml --limits none")
    assert "D(τ) = 0.9" in twohop("design both.toml --held-bound 0.9")


def test_a_scenario_that_rewards_no_delivery_says_so(twohop):
    th.Scenario(th.Network(50, 1e-3, 1e-3), 600).save("aimless.toml")
    assert "nothing rewards delivery" in twohop("design aimless.toml")
    assert "nothing rewards delivery" not in twohop("design good.toml")


def test_a_warning_is_one_line(twohop):
    Path("self.csv").write_text(Path("ward.csv").read_text() + "5,1,1,staff,staff\n")
    assert "wrote" in twohop(f"fit self.csv {FIT}", warning="where a node meets itself")


def test_deprecations_in_libraries_are_not_shown(twohop, monkeypatch):
    class Both(UserWarning, DeprecationWarning):
        """As pyparsing's, which older releases of matplotlib set off."""

    monkeypatch.setattr(cli.run.matplotlib, "use", lambda name: warnings.warn("old", Both, 1))
    assert "X = 47" in twohop("design endless.toml")


def test_version_and_help(twohop):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert twohop("--version") == f"twohop {project['version']}\n"
    for command in ("", "design", "study", "paper", "fit"):
        out = twohop(f"{command} --help")
        assert out.startswith(f"usage: twohop {command}")
        assert out.isascii()  # argparse prints it, and would fail on a plain terminal


def test_a_terminal_without_greek_gets_escapes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert cli.main(["design", "broken.toml"]) == cli.main(["design", "endless.toml"]) == 0
    for text in (rb"D(\u03c4) = 0.77", rb"breaks X \u2265 0", rb"\xe9: X = 47"):
        assert text in stream.buffer.getvalue()


def test_ctrl_c_ends_quietly(monkeypatch, capsys):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    before = sorted(os.listdir())
    assert cli.main(["design", "town.toml", "--gains", "gains.csv"]) == 130
    assert (capsys.readouterr(), sorted(os.listdir())) == (("", ""), before)


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe as another error")
def test_the_module_needs_no_display_and_no_reader():
    reader, writer = os.pipe()
    os.close(reader)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "TkAgg", "DISPLAY": ""}
    command = [sys.executable, "-m", "twohop_control", "design", "town.toml", "--plot", "d.png"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert Path("d.png").read_bytes().startswith(PNG)


def test_the_command_uses_only_the_public_api():
    files = Path(cli.__file__).parent.glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    modules = [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
    assert not [name for name in modules if re.match(r"twohop_control\.(?!cli|_base|_files)", name)]
    assert not [n for n in nodes if isinstance(n, ast.Attribute) and re.match("_[a-z]", n.attr)]


@pytest.mark.parametrize("name", ["slot=20.csv", "./slot=20", "a  keep=all b", "slot must go"])
def test_an_error_gives_a_file_name_as_it_was_typed(name, capsys):
    assert cli.main(["fit", name, "--horizon", "60", "--output", "out.toml"]) == 2
    assert f"error: {name.removeprefix('./')}: No such file" in capsys.readouterr().err
