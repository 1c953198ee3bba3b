"""Comments and quotes, which the rows with their lines and the rows in bulk must agree on."""

import math

import pytest

from twohop_control._files.delimited import Sheet, records
from twohop_control._files.numerals import readings

NOTES = ["x\n#2 now", "x\n\n% y\n,,,\nz", 'a ""b""\n# c', "#4", "x\n1 2 3 4\n5 6 7 8\n#"]


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("note", NOTES)
def test_nothing_inside_quotes_is_a_comment(separator, note):
    rows = ["note a b time", '"{}" 1 2 3', '# a "stray quote', '5" 1 2 4', '"#"', '"{}" 1 2 5']
    text = "\n".join(row.replace(" ", separator).format(note) for row in rows)
    sheet = Sheet(text, "file", 3, lambda cells: "time" in cells)
    found = sheet.rows(4)
    expected = [note.replace('""', '"'), '5"', note.replace('""', '"')]
    assert found.cells[0].tolist() == [row[0] for _, row in records(text, separator, 2)] == expected
    assert found.cells[3].tolist() == [3, 4, 5]
    assert found.position(2) == f"file, line {6 + note.count(chr(10))}"


def test_a_cell_that_a_spreadsheet_could_not_show_is_no_comment():
    text = "####,,\n####,1,2\n#REF!,1,2\n### end, of it\n"
    assert [line for line, _ in records(text, ",")] == [2, 3]


@pytest.mark.parametrize(
    ("cell", "point", "comma"),
    [
        ("1,250", 1250, 1.25),
        ("−1'250.5", -1250.5, math.nan),
        ("1\u202f250,5", math.nan, 1250.5),
        ("1_0", math.nan, math.nan),
        ("", math.nan, math.nan),
    ],
)
def test_a_number_has_a_reading_for_each_decimal_mark(cell, point, comma):
    assert readings(cell) == pytest.approx([point, comma], nan_ok=True)
