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
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, zipped, lambda data: zipped(gzip.compress(data))],
)
def test_each_packing_is_read_within_the_limit_and_if_it_is_whole(pack, tmp_path, monkeypatch):
    path, data = tmp_path / "trace", pack(FILES["table"].encode("utf-16"))
    assert meetings(read(path, data)) == MEETINGS
    with pytest.raises(ValueError, match="damaged or truncated"):
        read(path, data[:-9])
    monkeypatch.setattr(sizes, "FILE_BYTES", sizes.Limit(1000))
    with pytest.raises(ValueError, match="past the limit"):
        read(path, pack(b"20 1 2\n" * 200))


def test_a_zip_of_several_files_lists_them(tmp_path):
    with pytest.raises(ValueError, match=r"holds 2 files, \['mon', 'tue'\]; unpack it"):
        read(tmp_path / "week", zipped(b"20 1 2\n", ["mon", "tue"]))


@pytest.mark.parametrize(
    ("kind", "name", "save"),
    [
        ("JSON", "t", FRAME.to_json),
        ("JSON", "t", lambda path: FRAME.to_json(path, orient="records", indent=2)),
        ("JSON Lines", "t.gz", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("a tar file", "t.tar", lambda path: FRAME.to_csv(path, sep=";")),
        ("a tar file", "t.tar.gz", FRAME.to_csv),
        ("a workbook", "t.xlsx", FRAME.to_excel),
        ("a Parquet file", "t", FRAME.to_parquet),
        ("a Feather file", "t", FRAME.to_feather),
    ],
)
def test_the_call_that_a_refusal_proposes_gives_the_table(kind, name, save, tmp_path):
    try:
        save(tmp_path / name)
    except ImportError:
        pytest.skip(f"pandas lacks its engine for {kind}")
    with pytest.raises(ValueError, match=f"is {kind}; ") as refusal:
        th.read_trace(tmp_path / name)
    frame = eval(re.search(r"pandas\..*", str(refusal.value))[0], {"pandas": pd})
    assert meetings(th.read_trace(frame)) == MEETINGS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped(b"", ["[Content_Types].xml", "xl/workbook.xml"]), "workbook.*pandas.read_excel"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0", "workbook.*pandas.read_excel"),
        (b"PAR1\x15\x04\x81", "Parquet.*pandas.read_parquet"),
        (b"\x89HDF\r\n\x1a\n\0\x81", "not a text file"),
    ],
    ids=["xlsx", "xls", "parquet", "hdf"],
)
def test_a_binary_file_is_not_blamed_on_its_encoding(data, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "trace", data)
