import csv
import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import effcoef as ec

CLEAN = "load,power\n0.5*nx,0.00125\nny,2.5\nsteklov(1),1234.5\n"
CASES = Path(__file__).parent / "cases/tables"
POWERS = [0.00125, 2.5, 1234.5]


def read(data):
    return ec.read_measurements(io.BytesIO(data.encode() if isinstance(data, str) else data))


VARIANTS = {
    **{
        code: ("Probe é\n" + CLEAN).encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    **{
        f"{code}, with a title in another script": ("測定 試料 №3\n" + CLEAN).encode(code)
        for code in ("utf-8", "utf-16-le", "utf-16-be", "cp932")
    },
    "a byte that cp1252 lacks": ("Ťažký test\n" + CLEAN).encode("cp1250"),
    **{f"{code}, ended by Ctrl-Z": (CLEAN + "\x1a").encode(code) for code in ("utf-8", "utf-16-le", "utf-16-be")},
    "padded": ("Probe é\n" + CLEAN).encode("cp1252").ljust(512, b"\0"),
    "tabs": CLEAN.replace(",", "\t"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\r\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": 'load,power\n"0,5*nx","0,00125"\nny,"2,5"\nsteklov(1),"1.234,5"\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaces": "\n  LOAD , Power \n\n 0.5*NX ,\u00a00.00125\n,\nny, 2.5\nsteklov(1),1\u202f234.5\n\n",
    "energies": "load,energy\n0.5*nx,−0.000625\nny,−1.25\nsteklov(1),−6.1725E+2\n",
    "extra columns": "id,power,power supply,load\n1,0.00125,A,0.5*nx\n2,2.5,,ny\n3,1234.5,B,steklov(1)\n",
    "a second header": CLEAN.replace("ny,2.5", "# again\nload,power\nNY ,2.5"),
    "labels": "run,load,power\n#1,0.5*nx,0.00125\n# warm, humid\n# 2,ny,2.5\n#3,steklov(1),1234.5\n",
    "trailing commas": CLEAN.replace("5\n", "5,,\n"),
    **{
        head: f"load,{head}\n0.5*nx,1.25\nny,2500\nsteklov(1),1234500\n"
        for head in ("Power (mW)", "power [mw]", "power/mW", "power_mW", "Power in mW")
    },
    "units below": "load,power\n[-],[mW]\n0.5*nx,1.25\nny,2500\nload,power\n[-],[mW]\nsteklov(1),1234500\n",
    "units in cells": "load,power (mW)\n0.5*nx,1.25 mW\nny,2500mW\nsteklov(1),1234500\n",
    "wide forms": "ｌｏａｄ,power\n０．５＊ｎｘ,0.00125\nny,２．５\nsteklov（1）,1234.5\n",
    "a note of two lines": CLEAN.replace("power", "power,note").replace("2.5", '2.5,"moved it,\nthen, later, again"'),
    "micro": "load,Power (µW)\n0.5*nx,1250\nny,2.5e6\nsteklov(1),1234.5e6\n".encode("cp1252"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_files_answer(name):
    measured = read(VARIANTS[name])
    assert measured.powers == pytest.approx(POWERS, rel=1e-12)
    assert [load.lower() for load in measured.loads] == ["0.5*nx", "ny", "steklov(1)"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_encoding_is_chosen_from_the_whole_file(encoding):
    """chardet looks at the first 200 kB, unless it is told otherwise."""
    text = "load,power (uW)\n" + ("# remark" + " " * 1000 + "\n") * 300 + "nx,2 µW\n"
    assert read(text.encode(encoding)).powers == pytest.approx([2e-6])


def workbook(*sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
            if row and row[-1] == 0.02:
                sheet.cell(sheet.max_row, len(row)).number_format = "0%"
    book.save(out)
    return out.getvalue()


def test_a_workbook_with_a_title_a_sheet_of_notes_and_percentages():
    measured = read(
        workbook([["notes"]], [["Run 4"], [], [None, "Load", "Power (mW)", "std"], [None, "nx", 1.234, 0.02]])
    )
    assert measured.powers == pytest.approx([0.001234]) and measured.std == pytest.approx([0.001234 * 0.01])


@pytest.mark.parametrize("head, cell", [("std", "100"), ("std (W)", "0.1"), ("SD (%)", "5"), ("std", "5 %")])
def test_a_deviation_has_its_own_unit_or_the_powers(head, cell):
    assert read(f"load,power (mW),{head}\nnx,2000,{cell}\n").std == pytest.approx([0.05])


@pytest.mark.parametrize("name", ["units-row.csv", "wide-digits.csv"])
def test_a_table_with_a_row_of_units_or_wide_digits(name):
    """On the unit square the power of nx is 1/A11."""
    assert ec.read_measurements(CASES / name).powers == pytest.approx([1 / 20, 1 / 12.5, 1 / 20 + 1 / 12.5])


def test_a_percent_sign_that_is_only_shown_does_not_scale():
    measured = ec.read_measurements(CASES / "literal-percent.xlsx")
    assert measured.std / abs(measured.energies) == pytest.approx([0.02] * 3)


@pytest.mark.parametrize(
    "name, message", [("open-quote.csv", "row 4.*quote"), ("uncomputed-std.xlsx", "row 2.*no saved values")]
)
def test_rows_and_columns_are_not_lost(name, message):
    with pytest.raises(ec.InputError, match=message):
        ec.read_measurements(CASES / name)


def with_saved_value(formula_cell):
    """A workbook whose std is a formula, stored as the given XML."""
    source = zipfile.ZipFile(io.BytesIO(workbook([["load", "power", "std"], ["nx", 2, "=B2/10"]])))
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, re.sub(r'<c r="C2">.*?</c>', formula_cell, source.read(name).decode()))
    return out.getvalue()


def test_a_formulas_saved_value_is_used_unless_it_is_a_stand_in():
    assert read(with_saved_value('<c r="C2"><f>B2/10</f><v>0.2</v></c>')).std == pytest.approx([0.1])
    assert read(with_saved_value('<c r="C2" t="str"><f>""</f><v></v></c>')).std is None
    with pytest.raises(ec.InputError, match="no saved values"):
        read(with_saved_value('<c r="C2"><f>B2/10</f><v>0</v></c>'))


def test_a_unit_that_only_a_cells_format_shows_is_not_passed_over():
    book = openpyxl.Workbook()
    book.active.append(["load", "power"])
    book.active.append(["nx", 50])
    book.active["B2"].number_format = '0.0" mW"'
    out = io.BytesIO()
    book.save(out)
    with pytest.raises(ec.InputError, match="mW' is not a number"):
        read(out.getvalue())


def test_empty_rows_do_not_count_towards_the_limit_but_keep_their_numbers():
    with pytest.raises(ec.InputError, match="row 30003: in column 'power'"):
        read("load,power\nnx,1\n" + ",\n" * 30_000 + "ny,?\n")


def test_repeats_keep_their_rows_and_a_fit_weighs_them():
    """By their inverse variances, the mean is -1.01 ± 125^-½. The energy of nx is -1/(2a)."""
    measured = read("load,energy,std\nnx,-1,0.1\nNX ,-1.05,0.2\n")
    assert measured.loads == ("nx", "nx") and list(measured.energies) == [-1, -1.05]
    fit = ec.identify(measured, symmetry="isotropic")
    assert fit.coefficient[0, 0] == pytest.approx(0.5 / 1.01) and fit.std[0, 0] == pytest.approx(
        0.5 / 125**0.5 / 1.01**2
    )


@pytest.mark.parametrize("misfit", ["relative", "sum", "sup"])
def test_repeats_do_not_count_towards_the_limit_on_loads(misfit):
    measured = read("load,power\n" + "nx,0.49\nny,0.49\nnx+ny,0.98\nnx,0.51\nny,0.51\nnx+ny,1.02\n" * 200)
    assert ec.tensor_error(ec.identify(measured, misfit=misfit).coefficient, 2) < 1e-6


def test_repeats_that_differ_widely_earn_a_warning():
    with pytest.warns(UserWarning, match="row 3: the repeats"):
        read("load,energy\nnx,-1\nnx,-2\n")


def test_commas_in_brackets_need_no_quotes():
    assert read("load,power\nsteklov(1, 22.5),1\n").loads == ("steklov(1, 22.5)",)


@pytest.mark.parametrize(
    "data, message",
    [
        ("", "empty"),
        ("nx,1\n", "no header"),
        ("load,power\n", "no data"),
        ("load,power\nnx,1\nny,\n", "row 3.*empty"),
        ("run,load,power\n#1,nx,1\n#2,ny\n", "row 3.*empty"),
        ("run,load,power\n#a,nx,1\n#b,ny\n", "row 3.*empty"),
        ("load,power\nnx,1,5\n", "row 2.*3 cells"),
        ("load,power,note\nnx,1,5,\n", "row 2.*4 cells"),
        ('load,power\nnx,"1,234"\nny,2.5\n', "row 2.*thousands"),
        ("load;power\nnx;1.234\nny;2,5\n", "row 2.*thousands"),
        ("load,power\nnx,nan\n", "row 2.*not a number"),
        ("load,power\nnx,5 mW\n", "row 2.*not a number"),
        ("load,power\nnx,1_0\n", "row 2.*not a number"),
        ("load,energy\nnx,-1\nny,2\n", "row 3.*negative"),
        ("load,power\nnx,-1\n", "row 2.*positive"),
        ("load,power,std\nnx,1,0\n", "row 2.*greater than 0"),
        ("load,power\nnx,1\nTotal,1\n", "row 3.*Total"),
        ("LOAD,POWER (MW)\nnx,1\n", "milli or mega"),
        ("power,load\n#DIV/0!,nx\n1,ny\n", "row 2.*not a number"),
        ("load,power\n#N/A,1\nny,1\n", "row 2.*not a formula"),
        ("load,power (dBm)\nnx,1\n", "unit"),
        ("load (mA),power\nnx,1\n", "unit"),
        ("load,power,std (dB)\nnx,1,1\n", "unit"),
        ("load,power,std in dB\nnx,1,1\n", "unit"),
        ("load,power,thickness in inches\nnx,1,1\n", "unit"),
        ("load,power,unit\nnx,1,mW\n", "column of units"),
        ("load,power (W)\n,mW\nnx,1\n", "row 2.*contradicts"),
        ("load,power\nnx,10²\n", "row 2.*not a number"),
        ("load,power\nnx,1+0.2j\n", "row 2.*real part"),
        ("load,power\nnx,(1,-0.2)\n", "row 2.*real part"),
        ('load,power,note\nnx,1,"a\nny,2,"b\nnx+ny,3,\n', "row 2.*quote"),
        ('"Run 4\nload,power\nnx,1\n', "row 1.*quote"),
        ("load,power,Power\nnx,1,2\n", "two columns"),
        ("load,power,energy\nnx,1,-2\n", "both"),
        (b"\x89PNG\x00\x00\x01" * 9, "not a text table|no header"),
        (CLEAN.replace("2.5", "2.\0") + "# remark\n" * 100, "control characters"),
        (b"PK\x03\x04 cut short", "damaged"),
        (workbook(*[[["load", "power"], ["nx", 1]]] * 2), "2 sheets"),
        ("load,power\n" + "nx,1\n" * 22_000, "22,000 rows"),
        ("load,power\n" + "".join(f"{k}*nx,1\n" for k in range(1, 1002)), "limit is 1,000"),
    ],
    ids=lambda value: repr(value[:30]) if isinstance(value, str) else "bytes",
)
def test_an_unusable_table_is_refused_with_its_row_and_cause(data, message):
    with pytest.raises(ec.InputError, match=message):
        read(data)


@given(
    st.lists(st.floats(1e-12, 1e12), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["{!r}", "{:.6E}", "{:.4g}"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_random_table_is_read_rightly_or_called_ambiguous(powers, delimiter, mark, style, encoding):
    cells, out = [style.format(power) for power in powers], io.StringIO()
    rows = [(f"{k}*nx", cell.replace(".", mark)) for k, cell in enumerate(cells, 1)]
    csv.writer(out, delimiter=delimiter).writerows([("load", "power"), *rows])
    try:
        assert read(out.getvalue().encode(encoding)).powers == pytest.approx([float(cell) for cell in cells], rel=1e-14)
    except ec.InputError as error:
        assert "thousands" in str(error) and (mark == ",") != (delimiter == ";")


@pytest.mark.filterwarnings("ignore:.*repeats")
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 4),
    st.binary(max_size=6) | st.text(',;"\n.()-e0', max_size=6).map(str.encode),
)
def test_a_damaged_table_never_crashes(at, cut, junk):
    with suppress(ec.InputError):
        assert (read(CLEAN.encode()[:at] + junk + CLEAN.encode()[at + cut :]).powers > 0).all()


def test_the_advice_for_an_ambiguous_number_names_both_ways_to_write_it():
    def power(text):
        return ec.read_measurements(io.StringIO(f"load\tpower\nnx\t{text}\n")).powers[0]

    with pytest.raises(ec.InputError, match="decimal mark or a thousands separator. Write 1,2340 .* or 1234 "):
        power("1,234")
    assert [power("1,2340"), power("1234")] == [1.234, 1234]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("note", ["\x1b[31mhot\x1b[0m", "\x02ok\x03", "25 °C\x07"])
def test_a_loggers_control_codes_in_a_note_do_not_hide_the_table(note, encoding):
    data = f"load,power,note\nnx,0.5,{note}\nny,1,\n".encode(encoding)
    assert list(ec.read_measurements(io.BytesIO(data)).powers) == [0.5, 1]
