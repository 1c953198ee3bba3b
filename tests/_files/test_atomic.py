import os
import stat
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import twohop_control as th
from twohop_control import cli

SCENARIO = th.paper_scenario("mixed_reference")
posix = pytest.mark.skipif(os.name != "posix", reason="needs named pipes")


@posix
@pytest.mark.parametrize("name", ["gains.csv", "gains.mat", "scenario.toml"])
def test_a_pipe_is_written_to_and_stays_a_pipe(name, tmp_path):
    save = SCENARIO.save if "toml" in name else SCENARIO.design(dt=600).save_gains
    save(tmp_path / name)
    os.mkfifo(pipe := tmp_path / f"pipe_{name}")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        save(pipe)
    header = 116 * ("mat" in name)  # it holds the time of writing
    assert received.result()[header:] == (tmp_path / name).read_bytes()[header:]
    assert stat.S_ISFIFO(pipe.stat().st_mode)


@posix
def test_redirected_output_is_added_to_and_not_replaced(tmp_path):
    (log := tmp_path / "log").write_text("before\n")
    with log.open("a") as output, open(os.dup(1), "w") as usual:
        os.dup2(output.fileno(), 1)
        try:
            SCENARIO.save("/dev/stdout")
        finally:
            os.dup2(usual.fileno(), 1)
    assert log.read_text().startswith("before\nformat_version = 3\n")


def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := tmp_path / "kept.toml").write_text("older")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only: .*kept\.toml"):
        SCENARIO.save(path)
    assert path.read_text() == "older"


@posix
def test_the_error_for_a_read_only_folder_names_the_file():
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as folder:  # others cannot enter tmp_path
        os.chmod(folder, 0o555)
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            with pytest.raises(PermissionError, match=r"folder: .*new\.toml'$"):
                SCENARIO.save(Path(folder, "new.toml"))
        finally:
            os.seteuid(user)


def test_the_error_for_a_folder_in_the_way_names_that_folder(tmp_path):
    (tmp_path / "taken.toml").mkdir()
    with pytest.raises(OSError, match=r": '[^']*taken\.toml'$"):
        SCENARIO.save(tmp_path / "taken.toml")
    assert os.listdir(tmp_path) == ["taken.toml"]


def test_a_plot_that_fails_on_the_disk_leaves_the_older_one(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.chdir(tmp_path)
    SCENARIO.save("in.toml")
    Path("plot.png").write_bytes(b"older")
    monkeypatch.setattr(Figure, "savefig", lambda self, file, **options: file.write(b"newer"))
    monkeypatch.setattr(os, "fsync", full_disk)
    assert cli.main(["design", "in.toml", "--plot", "plot.png"]) == 2
    assert Path("plot.png").read_bytes() == b"older"
    assert sorted(os.listdir()) == ["in.toml", "plot.png"]
