"""``twohop fit`` speaks in its own options, and what it proposes can be typed as it stands."""

import math
import re
import shlex
from pathlib import Path

import pytest

import twohop_control as th
from tests.traces.samples import DATA
from twohop_control import cli
from twohop_control.traces import starts

VALUE = r"""--[a-z-]+ (?:'.*?'|[^\s;]*[^\s;,])"""


@pytest.fixture
def fit(capsys, tmp_path, monkeypatch):
    """Run the command, and give its output and its first message about the reading."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        cli.main(["fit", "--horizon", "30", "--output", "out.toml", *map(str, words)])
        out, err = capsys.readouterr()
        assert not re.search(r"\s\w+=[\['{\d]", err)
        return " ".join(out.split()), err.partition("\n")[0]

    return run


@pytest.mark.parametrize(
    ("name", "options", "remedy", "result"),
    [
        ("header_ignored.csv", "--slot 20", "--columns time=contact_time", "3 meetings of 4"),
        ("haggle_outsiders.dat", "", "--keep recorders", "4 meetings of 3 nodes"),
        ("milliseconds.csv", "--horizon 3600", "--times-in ms", "from 1700000000 to 1700020050"),
        (
            "excel_serial_duration.csv",
            "--horizon 1",
            "--times-in spreadsheet --durations-in s",
            "5 meetings of 3 nodes",
        ),
        (
            "classes_edges.csv",
            f"--classes {shlex.quote(str(DATA / 'classes_nodes.csv'))} --source 0 --dest 1",
            "--class-column female",
            "(0 2, 1 2)",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_remedy_is_typed_as_it_is_printed(fit, name, options, remedy, result):
    _, message = fit(DATA / name, *shlex.split(options))
    proposed = " ".join(re.findall(VALUE, message.partition("; pass ")[2].split(" or ")[0]))
    assert proposed == remedy
    out, message = fit(DATA / name, *shlex.split(f"{options} {proposed}"))
    assert result in out
    assert "pass" not in message


def test_a_name_with_blanks_is_quoted_and_two_classes_are_asked_for(fit):
    Path("t.csv").write_text("a,b,seen at,ci,cj\n1,2,0,x,y\n1,3,70,x,y\n2,3,500,y,y\n")
    assert "pass --columns 'time=seen at' if" in fit("t.csv")[1]
    assert fit("t.csv", "--columns", "time=seen at")[1].endswith("as in --source x --dest y")
    assert "wrote" in fit("t.csv", "--columns", "time=seen at", "--source", "x", "--dest", "y")[0]


def test_a_span_is_typed_as_it_is_printed_or_as_dates(fit):
    rows = [f"{1_700_000_000 + 7 * t**2} {t % 3} 3\n" for t in range(99)]
    Path("t").write_text("".join(["12 1 2\n", *rows]))
    proposed = re.search(r"pass (--span \S+ \S+)", fit("t", "--slot", 0)[1])[1]
    assert "99 meetings" in fit("t", "--slot", 0, *proposed.split())[0]
    out, _ = fit("t", "--slot", 0, "--span", "2023-11-14", "2023-11-16T00:00")
    assert "from 1699920000 to 1700092800" in out


def test_the_load_is_passed_on(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(starts, "_INDEPENDENT", 400)
    net = th.Network(4, 1.5, 1, names=["bus"])
    random = th.random_trace(net, 8, sources=2, seed=1)
    random.meetings.to_csv(trace := tmp_path / "t.csv", index=False)
    random.classes.to_csv(classes := tmp_path / "c.csv")
    route = f"{trace} --classes {classes} --source source --dest dest --horizon 1"
    load = "--every 0.5 --buffer bus=1 --when-full evict --loss 0.1"
    assert cli.main(f"fit {route} --delivery 0.01 {load}".split()) == 0
    options = {"every": 0.5, "buffer": {"bus": 1}, "when_full": "evict", "loss": 0.1, "seed": 0}
    most = th.replay(
        th.read_trace(trace, classes=classes), None, "source", "dest", horizon=1, **options
    )
    assert f"and {most.delivery:.4g} with a copy" in capsys.readouterr().out
    for wrong, message in ("--buffer 1.5", "whole number"), ("--loss 0", "needs --delivery"):
        assert cli.main(f"fit {route} {wrong}".split()) == 2
        assert message in capsys.readouterr().err


def test_several_files_and_one_class_need_no_more(fit):
    Path("mon").write_text("20 1 2\n400 1 3\n")
    Path("tue").write_text("1000 2 3\n")
    assert fit("mon", "tue", "--window", "100")[1] == ""
    network = th.load_scenario("out.toml").network
    assert network.source_rate == pytest.approx([-math.log(1 - 3 / 30) / 100])
    assert "tue is the input" in fit("mon", "tue", "--output", "tue")[1]


def test_the_encoding_is_asked_for_as_an_option(fit):
    Path("t").write_bytes("20 1 2 Ѓ Ѓ\n400 1 3 Ѓ Ѓ\n".encode("cp1251"))
    assert "pass --encoding with the file's own" in fit("t")[1]
    assert "(Ѓ 3)" in fit("t", "--encoding", "cp1251")[0]


def test_an_error_keeps_the_warning_that_explains_it(fit):
    _, message = fit(DATA / "milliseconds.csv", "--horizon", "3600", "--delivery-bound", "0.5")
    assert re.search("error: .*--delivery-bound 0.5 cannot be reached.*--times-in ms", message)


def test_a_bad_value_and_another_options_value_are_in_the_commands_words(fit):
    Path("t").write_text("".join(f"{9000 * (t // 50) + 40 * t} {t % 3} 3\n" for t in range(400)))
    assert "error: --times-in must be one of" in fit("t", "--times-in", "sec")[1]
    assert "leave --window 60 out" in fit("t", "--window", "60")[1]
