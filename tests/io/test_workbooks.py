"""What a workbook shows beside what it stores, and what its empty cells cost."""

import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat
from openpyxl.worksheet._reader import WorkSheetParser

import effcoef as ec

CASES = Path(__file__).parent / "cases/tables"


def formatted(layout, value=52, header="power (mW)"):
    """A workbook of one value in a number format, beside a note in a format that scales."""
    book = openpyxl.Workbook()
    book.active.append(["load", header, "note"])
    book.active.append(["nx", value, 7000])
    book.active["B2"].number_format = layout
    book.active["C2"].number_format = "0,"
    out = io.BytesIO()
    book.save(out)
    return out


def with_rows(rows):
    """The same workbook, with the XML of more rows."""
    out = io.BytesIO()
    with zipfile.ZipFile(formatted("General")) as source, zipfile.ZipFile(out, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).decode().replace("</sheetData>", rows + "</sheetData>"))
    return out


def read(file):
    return ec.read_measurements(io.BytesIO(file.getvalue()))


PLAIN = ["General", "@", "0", "#,##0.00", "# ##0", ".00", "0.00E+00", "##0.0E+0", "# ?/?", "+0.0;-0.0", "[Blue]0.0"]
PLAIN += ['0.0" mW"', r"0\ \m\W", "0.0 [$mW]", "[$-409]0.0", "[Red][>9]0.0;0.00", "0.0_);[Red](0.0)", "0.0;;;@"]
PLAIN += ['_(* #,##0.00_);_(* \\(#,##0.00\\);_(* "-"??_);_(@_)', "# ?/8"]
PLAIN += [
    '0.0"\u00a0mW"',
    "#\u202f##0",
    "0.00_ ",
    "[$-40D]\u200f0.0",
    '"≈"0.0',
    '"$"#,##0_);\\("$"#,##0\\)',
    "0 [$€-407]",
]


@pytest.mark.parametrize("layout", PLAIN)
def test_a_format_that_only_rounds_or_repeats_the_unit_is_harmless(layout):
    assert read(formatted(layout)).powers == pytest.approx([0.052])
    assert read(formatted(layout, -26, "energy (mW)")).powers == pytest.approx([0.052])


@pytest.mark.parametrize("layout", ["0%", "0.00\\\u00a0%", "0.00\u202f%", "0.00\\ %", "%0.00", "0%\u200e", "±0.0%"])
def test_a_percentage_is_one_in_every_language(layout):
    """LibreOffice writes the second for German and Spanish, the fourth for French, and the fifth for Turkish."""
    book = openpyxl.load_workbook(CASES / "percent.xlsx")
    for cell in book.active["C"]:
        cell.number_format = layout
    book.save(out := io.BytesIO())
    assert read(out).std == pytest.approx([0.02 * 0.026, 0.02 * 0.042, 0.02 * 0.065])


def test_a_german_percentage_gives_its_share_of_the_fit():
    """A11 is close to 1 / (2 * 0.026), and 2% of that is 0.38. The figure is that of the same table as CSV."""
    assert ec.identify(ec.read_measurements(CASES / "percent.xlsx")).std[0, 0] == pytest.approx(0.3746, abs=1e-4)


def test_the_advice_for_a_refused_percentage_keeps_its_value():
    """Clearing the format would turn 2% into 0.02, which under this header is 0.02%."""
    book = openpyxl.load_workbook(CASES / "percent.xlsx")
    book.active["C1"] = "std (%)"
    book.active["C2"].number_format = '0%" or so"'
    book.save(out := io.BytesIO())
    with pytest.raises(ec.InputError, match="Type the values.*any % in the cell. Do not just clear the format"):
        read(out)
    book.active["C2"].number_format = "0%"  # This is what typing 2% does.
    book.save(out := io.BytesIO())
    assert read(out).std[0] == pytest.approx(0.02 * 0.026)


@pytest.mark.parametrize(
    "layout",
    ["0.0,", "#,##0,,", '0.0,"k"', '0"E-3"', '0"."0', '0"000"', '"-"0.0', '0" microwatt"', "0%%", '[<1]0" mW";0" W"'],
)
def test_a_format_that_shows_another_number_is_refused(layout):
    with pytest.raises(ec.InputError, match="row 2.*number format"):
        read(formatted(layout))


def test_a_negative_number_has_its_own_section():
    with pytest.raises(ec.InputError, match="number format"):
        read(formatted("0.0;-0.0,", -26, "energy"))


def test_a_conditional_format_may_round_but_not_scale():
    def ruled(layout):
        book = openpyxl.load_workbook(formatted("General"))
        style = DifferentialStyle(numFmt=NumberFormat(200, layout))
        book.active.conditional_formatting.add("B2", Rule(type="expression", formula=["TRUE"], dxf=style))
        book.save(out := io.BytesIO())
        return out

    assert read(ruled("#,##0.0")).powers == pytest.approx([0.052])
    with pytest.raises(ec.InputError, match="conditional format"):
        read(ruled("#,##0.0,"))


def test_52000_shown_as_52_milliwatts_is_not_52_watts():
    with pytest.raises(ec.InputError, match="'power .mW.', the number format scales.*Type the values"):
        ec.read_measurements(CASES / "scaled.xlsx")


def test_empty_cells_and_rows_never_reach_the_parser(monkeypatch):
    """On the clock, the first file took 14 s, and a million empty rows more."""
    parsed = []
    parse_row = WorkSheetParser.parse_row
    monkeypatch.setattr(WorkSheetParser, "parse_row", lambda *both: parsed.append(both) or parse_row(*both))
    assert ec.read_measurements(CASES / "far-column.xlsx").powers == pytest.approx([0.052, 0.084, 0.13])
    empty = '<row r="3" s="1"/><row r="4"><c r="A4" s="1"></c><c r="B4" t="n"><v /></c>'
    empty += '<c r="C4"><is><t></t></is></c></row><row r="5"> </row>'
    assert len(read(with_rows(empty)).loads) == 1
    assert len(parsed) == 2 * (4 + 2)  # Each row is parsed for its values and for its formulas.


def test_an_empty_cell_still_places_a_neighbour_that_has_no_address():
    row = '<row r="3"><c r="A3" t="str"><v>ny</v></c><c r="B3"/><c><v>84</v></c></row>'
    with pytest.raises(ec.InputError, match="row 3.*empty"):
        read(with_rows(row))


def test_a_row_number_that_no_spreadsheet_has_is_damage():
    with pytest.raises(ec.InputError, match="damaged"):
        read(with_rows('<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>'))
