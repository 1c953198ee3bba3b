"""Compressed files are read, and other containers are refused with the call that reads them."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import FILES, MEETINGS, meetings
from twohop_control._base import sizes

FRAME = pd.DataFrame(MEETINGS, columns=["a", "b", "start", "end"])


def zipped(data, names=("day/", "day/1.txt", "__MACOSX/day/._1.txt")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return file.getvalue()


def read(path, data):
    path.write_bytes(data)
    return th.read_trace(path)


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("trace.dat_.gz", gzip.compress),
        ("TRACE.BZ2", bz2.compress),
        ("trace.xz", lzma.compress),
        ("trace.zip", zipped),
        ("trace.zip", lambda data: zipped(gzip.compress(data), ["1.gz"])),
    ],
)
def test_each_packing_is_read_within_the_limit_if_it_is_whole(name, pack, tmp_path, monkeypatch):
    path, data = tmp_path / name, pack(FILES["table"].encode("utf-16"))
    with pytest.raises(ValueError, match="A compressed file must end in .gz"):
        read(tmp_path / "trace", data)
    with pytest.raises(ValueError, match=f"should not end in {path.suffix.lower()}"):
        read(path, FILES["table"].encode())
    assert meetings(read(path, data)) == MEETINGS
    with pytest.raises(ValueError, match="damaged or truncated"):
        read(path, data[:-9])
    monkeypatch.setattr(sizes, "FILE_BYTES", sizes.Limit(1000))
    with pytest.raises(ValueError, match="past the limit"):
        read(path, pack(b"20 1 2\n" * 200))


def test_a_zip_of_several_files_lists_them(tmp_path):
    with pytest.raises(ValueError, match=r"holds 2 files, \['mon', 'tue'\]; unpack it"):
        read(tmp_path / "week.zip", zipped(b"20 1 2\n", ["mon", "tue"]))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.json", FRAME.to_json),
        ("t.json", lambda path: FRAME.to_json(path, orient="records", indent=2)),
        ("t.json.gz", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("t.jsonl", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("t.tar", lambda path: FRAME.to_csv(path, sep=";")),
        ("t.tar.gz", FRAME.to_csv),
        ("t.xlsx", FRAME.to_excel),
        ("t.parquet", FRAME.to_parquet),
        ("t.feather", FRAME.to_feather),
    ],
)
def test_the_call_that_a_refusal_proposes_gives_the_table(name, save, tmp_path):
    try:
        save(tmp_path / name)
    except ImportError:
        pytest.skip(f"pandas lacks its engine for {name}")
    with pytest.raises(ValueError, match="save its table as CSV") as refusal:
        th.read_trace(tmp_path / name)
    frame = eval(re.search(r"pandas\..*", str(refusal.value))[0], {"pandas": pd})
    assert meetings(th.read_trace(frame)) == MEETINGS


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_other_encoding_must_be_named(encoding, tmp_path):
    (path := tmp_path / "trace").write_text("20 1 2 врач врач\n", encoding)
    with pytest.raises(ValueError, match="pass encoding="):
        th.read_trace(path)
    assert set(th.read_trace(path, encoding=encoding).classes) == {"врач"}
