"""CSV tables as people and spreadsheets save them."""

import codecs
import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.tables.samples import assert_same_table

LABELS = 13  # the row of the labels, which is line 14
NET = th.Network([20, 35], [4e-4, 9e-4], [7e-4, 2e-4], names=["vélos", "buses"])
AWKWARD = ["=1+1", "+x", "@x", "007", "1/2", '#a, "b"; c\r\n\td ', "é [x] 50%2C|", "車🚌"]


@pytest.fixture(scope="module")
def design():
    return th.Scenario(NET, 3600, th.Weights(memory=1), dt=600, delivery_bound=0.9).design()


@pytest.fixture
def path(design, tmp_path):
    design.save_gains(tmp_path / "gains.csv")
    return tmp_path / "gains.csv"


def text_of(path):
    return path.read_text(encoding="utf-8-sig")


def cells_of(path):
    """The file as a spreadsheet holds it: a rectangle."""
    rows = list(csv.reader(io.StringIO(text_of(path))))
    return [row + [""] * (len(rows[-1]) - len(row)) for row in rows]


def as_csv(rows, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows(rows)
    return file.getvalue()


def respelled(rows, spell):
    return rows[: LABELS + 1] + [[*map(spell, row)] for row in rows[LABELS + 1 :]]


def load(path, text, saved_in="utf-8", **options):
    path.write_bytes(text.encode(saved_in))
    return th.load_gains(path, **options)


def pandas_reads(path):
    """The call in docs/gain-tables.md."""
    cells = pd.read_csv(path, skiprows=13, dtype=object, encoding_errors="replace")
    return cells.astype(float).set_index("time")


def with_commas(cell):
    return cell.replace(".", ",")


def in_thousands(cell):
    return f"{float(cell):,}"


FORMS = {
    "trailing separators and CRLF": as_csv,
    "CR": lambda rows: as_csv(rows, lineterminator="\r"),
    "no last line end": lambda rows: as_csv(rows).rstrip(),
    "all quoted": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL),
    "tabs": lambda rows: as_csv(rows, delimiter="\t"),
    "semicolons": lambda rows: as_csv(rows, delimiter=";"),
    "decimal commas": lambda rows: as_csv(respelled(rows, with_commas), delimiter=";"),
    "quoted decimal commas": lambda rows: as_csv(respelled(rows, with_commas)),
    "every point a comma": lambda rows: with_commas(as_csv(rows, delimiter=";")),
    "thousands": lambda rows: as_csv(respelled(rows, in_thousands)),
    "thousands by points": lambda rows: as_csv(
        respelled(rows, lambda cell: in_thousands(cell).translate({44: ".", 46: ","})),
        delimiter=";",
    ),
    "scientific": lambda rows: as_csv(respelled(rows, lambda cell: f"{float(cell) + 0:.16E}")),
    "minus signs": lambda rows: as_csv(respelled(rows, lambda cell: cell.replace("-", "−"))),
    "padded": lambda rows: as_csv([[f" {cell}\xa0 " for cell in row] for row in rows]),
    "empty rows": lambda rows: as_csv([*rows[:16], [], *rows[16:], [""] * 11, [" "], []]),
    "empty columns": lambda rows: as_csv([["", *row, "", ""] for row in rows]),
    "reversed columns": lambda rows: as_csv([row[::-1] for row in rows]),
    "titles": lambda rows: as_csv([["sep=,"], *rows[:LABELS], ["Gains"], *rows[LABELS:]]),
    "comments": lambda rows: as_csv([*rows[:3], ["# for the ward"], *rows[3:], ["# end"]]),
    "labels in words": lambda rows: as_csv(rows).replace("gain_x", "Gain X"),
    "capitals": lambda rows: as_csv(rows).replace("time,offset", "Time,OFFSET"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_table(form, path):
    clean, table = th.load_gains(path), load(path, FORMS[form](cells_of(path)))
    assert_same_table(table, clean)
    assert table.feedback() == clean.feedback()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_encoding_gives_the_same_table(encoding, path):
    clean = th.load_gains(path)
    assert_same_table(load(path, text_of(path), encoding), clean)


def test_a_code_page_is_named(path):
    clean, text = th.load_gains(path), text_of(path)
    with pytest.raises(ValueError, match="line 8: not valid utf-8; pass encoding="):
        load(path, text, "cp1252")
    assert_same_table(load(path, text, "mac_roman", encoding="mac_roman"), clean)
    with pytest.warns(UserWarning, match="wrong encoding"):
        th.load_gains(path, encoding="cp1252")


def test_only_a_file_with_accents_has_a_byte_order_mark(path):
    assert path.read_bytes().startswith(codecs.BOM_UTF8)
    th.infinite_horizon(th.Network(50, 2.9, 3), q=16).save_gains(path)
    assert path.read_bytes().isascii()


@pytest.mark.parametrize("finite", [False, True])
def test_names_stay_text_in_a_spreadsheet(finite, path):
    net = th.Network(5, 1, 2, names=AWKWARD)
    design = (
        th.finite_horizon(net, 1, th.Weights(), dt=1) if finite else th.infinite_horizon(net, 3)
    )
    design.save_gains(path)
    for line in text_of(path).split("\n")[:LABELS]:
        assert re.fullmatch(r'# \w+: [^,;\t|"]+', line)  # one cell in any dialect, and no formula
    assert th.load_gains(path).names == tuple(AWKWARD)
    assert pandas_reads(path).equals(design.gain_table())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_pandas_reads_every_bit_also_after_a_spreadsheet(quoting, encoding, design, path):
    assert pandas_reads(path).equals(design.gain_table())
    path.write_bytes(as_csv(cells_of(path), quoting=quoting).encode(encoding))
    assert pandas_reads(path).equals(design.gain_table())


@pytest.mark.parametrize("digits", [3, 9, 15])
@pytest.mark.parametrize("ending", ["\r\n", ""])
def test_cut_digits_give_a_warning(digits, ending, path):
    design = th.Scenario(NET, 3600, th.Weights(memory=1), dt=3600 / 7, delivery_bound=0.9).design()
    design.save_gains(path)
    text = as_csv(respelled(cells_of(path), lambda cell: f"{float(cell):.{digits}g}"))
    with pytest.warns(UserWarning, match="a spreadsheet has cut their digits"):
        table = load(path, text.rstrip() + ending)
    assert table.dt == 3600 / 7
    np.testing.assert_allclose(table.gains[2], design.gain(2 * table.dt), rtol=10.0 ** (1 - digits))


def test_round_numbers_give_no_warning(path):
    th.infinite_horizon(th.Network(50, 2.5, 3), 16, method="closed_form").save_gains(path)
    text = as_csv(respelled(cells_of(path), lambda cell: f"{float(cell):g}"))
    assert text.endswith("\n0,110,2\r\n")
    assert load(path, text.rstrip()).control(0, [5]) == 100


def test_a_cut_in_the_last_number_is_told_from_rounding(path):
    th.infinite_horizon(th.Network(50, 2.9, 3), q=17).save_gains(path)
    cut = text_of(path)[:-6]
    with pytest.raises(ValueError, match="line 15: the last number .* truncated"):
        load(path, cut)
    with pytest.warns(UserWarning, match="cut their digits"):
        load(path, cut + "\n")


def test_an_edit_is_noticed_until_it_is_accepted(path):
    text = text_of(path).replace("[buses]", "[trams]")
    with pytest.warns(UserWarning, match="header are not those that were saved"):
        load(path, text)
    assert load(path, re.sub("checksum: .*", "checksum: none", text)).names == ("vélos", "trams")


def test_a_column_of_remarks_is_left_out_aloud(path):
    clean, rows = th.load_gains(path), cells_of(path)
    rows[LABELS].append("Remarks")
    rows[-2].append("see log")
    with pytest.warns(UserWarning, match=r"line 14: left out the unknown columns \['Remarks'\]"):
        assert_same_table(load(path, as_csv(rows)), clean)


def with_cell(rows, row, column, cell):
    rows[row][column] = cell
    return rows


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r[:-2], "line 19: the table ends after 5 of its 7 rows; the file is truncated"),
        (lambda r: r[:14], "line 14: the table ends after 0 of its 7 rows"),
        (lambda r: r[:9], "truncated in its header"),
        (lambda r: [*r[:-1], r[-1][:4]], "line 21: only 4 of 11 cells; the file is truncated"),
        (lambda r: r[:16] + r[17:], "line 17: expected the time 1200, got 1800; a row is missing"),
        (lambda r: r[:17] + r[16:], "line 18: expected the time 1800, got 1200"),
        (lambda r: r + r[-1:], "line 22: more than the table's 7 rows"),
        (lambda r: r[13:], "is not a gain table: it lacks the line '# format_name"),
        (lambda r: [], "is not a gain table"),
        (lambda r: r[:4] + r[5:], "the header lacks its line '# dt: ...'"),
        (lambda r: r[:5] + r[4:], "line 6: dt was already given on line 5"),
        (lambda r: [row[:-1] for row in r], r"line 14: the column gain_xhat\[1\]\[1\] is missing"),
        (lambda r: with_cell(r, 13, 2, "ofset[1]"), r"did you mean 'offset\[1\]'"),
        (lambda r: with_cell(r, 13, 2, "offset[0]"), r"the column offset\[0\] is there twice"),
        (lambda r: with_cell(r, 15, 2, " "), r"line 16, column offset\[1\]: the cell is empty"),
        (lambda r: with_cell(r, 15, 0, "#REF!"), "line 16, column time: '#REF!' is not a plain"),
        (lambda r: with_cell(r, 15, 1, "nan"), "'nan' is not a plain, finite number"),
        (lambda r: with_cell(r, 15, 1, "1_0"), "'1_0' is not a plain, finite number"),
        (lambda r: with_cell(r, 15, 1, "1,200"), "line 16: .* '1,200' could set off decimals or"),
        (lambda r: [*r[:15], [*r[15], "7"], *r[16:]], "line 16: a cell stands under no label"),
    ],
)
def test_a_damaged_table_is_refused_with_its_place(change, message, path):
    with pytest.raises(ValueError, match=f"gains.csv.*{message}"):
        load(path, as_csv(change(cells_of(path))))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 3", "version: 4\n# new: 1", "line 2: format_version 4 is newer .* upgrade"),
        ("version: 3", "version: 1", "line 9: format_version 1 has no key 'law'"),
        ("version: 3", "version: 0.5", "line 2: format_version must be a whole number"),
        ("# horizon", "# horizn", r"line 6: unknown key 'horizn' \(did you mean 'horizon'\?\)"),
        ("offset - gain", "offset + gain", "line 3: convention must be"),
        ("dt: 600.0", "dt: 300", "line 12: horizon=3600 and dt=300 need 13 rows, got 7"),
        ("dt: 600.0", "dt: 700", "line 5: dt=700 does not divide"),
        ("x xhat", "x integral", "line 7: states must be one of 'x xhat', 'x xhat exposure'"),
        ("[buses]", "buses", r"line 8: names must each stand in \[brackets\]"),
        ("[buses]", "[vélos]", "line 8: names must be distinct"),
        ("nodes [20.0 ", "nodes [", "line 10: nodes must hold 2 numbers here, got 1"),
        ("nodes [20.0", "nodes [-20", "line 10: nodes must be above 0"),
        ("edges []", "edges [0 3600]", "line 10: cell_edges must be given if the states include"),
        (" direct_rate [0.0]", "", "line 10: network must have the form .* cut short"),
        ("budget [inf", "budget [-1", "line 11: budget must be"),
        ("packets [1", "packets [1.5", "line 11: packets must be a whole number"),
        ("dt: 600.0", "dt: 0", "line 10: only the table of a sampled"),
        ("lead []", "lead [1 2]", "line 9: lead must hold 0 numbers here, got 2"),
        ("# policy:", "# policy: none\n#", "line 10: the network and the policy must both be"),
    ],
)
def test_a_wrong_header_is_refused_with_its_line(old, new, message, path):
    with pytest.raises(ValueError, match=f"gains.csv.*{message}"):
        load(path, text_of(path).replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lead: none", "lead: 1 2", "line 11: lead must hold 0 numbers here, got 2"),
        ("loop: no", "loop: maybe", "line 9: open_loop must be one of"),
        ("version: 1", "version: 2", "line 9: format_version 2 has no key 'open_loop'"),
    ],
)
def test_a_wrong_header_of_version_1_is_refused_with_its_line(old, new, message, path):
    stored = Path(__file__).parents[1] / "data" / "gains_v1_finite.csv"
    with pytest.raises(ValueError, match=f"gains.csv.*{message}"):
        load(path, text_of(stored).replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"), [("[0.0004", "[0.0005"), ("budget [inf", "budget [3"), ("ets [1", "ets [2")]
)
def test_an_edit_of_what_the_source_needs_is_noticed(old, new, path):
    with pytest.warns(UserWarning, match="header are not those that were saved"):
        load(path, text_of(path).replace(old, new))


def test_unquoted_decimal_commas_between_commas_name_the_cause(path):
    with pytest.raises(ValueError, match="line 15: .* commas both separate the cells and mark"):
        load(path, with_commas(text_of(path)))


def test_a_workbook_is_refused_with_the_remedy(path):
    with pytest.raises(ValueError, match="workbook .* save the table as CSV"):
        load(path, "PK\x03\x04\0\0")
