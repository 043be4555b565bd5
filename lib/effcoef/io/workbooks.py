"""The rows of each sheet of an xlsx workbook, as text."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ..core.checks import InputError
from ..support.quantities import UNIT
from .text import INVISIBLE, MAX_COLUMNS, Row, trimmed_rows

OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"
"""The first bytes of an xls file, and of an xlsx file with a password."""
WORKBOOK_STARTS = (b"PK\x03\x04", OLD_EXCEL_START)
MAX_UNPACKED_BYTES = 100_000_000
UNSAVED = "#UNSAVED!"
"""Stands for a formula with no saved value, as in a workbook that a script wrote."""
MISSHOWN = "#MISSHOWN!"
"""Stands for a number whose format shows it as another, as 0.0, shows 52000 as 52.0."""
RETYPE = (
    "Type the values that you mean into new cells, with any unit in the header and any % in the cell. "
    "Do not just clear the format, which may change the numbers that you see."
)
SCALING_RULE = re.compile(rb'<dxf>(?:(?!</dxf>).)*formatCode="[^"]*[0#],(?![0#?])', re.DOTALL)
"""The style of a conditional format that shows numbers in thousands."""
LAST_ROW = 1_048_576
EMPTY_CELL = re.compile(rb"<c r=[^>]*+(?:(?<=/)>|>(?:</?(?:v|is|t) ?/?>)*</c>)")
EMPTY_ROW = re.compile(rb"<row\b[^>]*+(?:(?<=/)>|>\s*</row>)")
UNADDRESSED_CELL = re.compile(rb"<c\b(?! r=)")
SHOWN_AS_WRITTEN = re.compile(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]')
"""The parts of a number format that are text: 0.0"%" shows 2 as 2.0%, where 0.0% shows it as 200.0%."""
SHOWN_AS_SPACE = re.compile(r"[_*].|\[[^]]*\]")
SHOWN_AS_DIGITS = re.compile(r"general|@|(?:[0#?]+(?:[, ][0#?]+)*\.?|\.)[0#?]*(?:e[+-][0#]+|/[\d#?]+)?", re.IGNORECASE)
DECORATION = (INVISIBLE, "Sc")
"""The Unicode categories of marks of direction and of currency signs, which say nothing of a number's size."""


def workbook_rows(data: bytes, name: str) -> list[list[Row]]:
    """The rows of each sheet."""
    if data.startswith(OLD_EXCEL_START):
        raise InputError(f"{name} is an old or locked Excel file. Save it as xlsx or CSV, without a password.")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB. Copy the table to a new file."
            )
        if SCALING_RULE.search(_part(archive, "styles.xml")):
            raise InputError(f"{name} has a conditional format that scales numbers. Use a new workbook. {RETYPE}")
        # XlsxWriter saves 0 for each formula, and asks the spreadsheet to compute them all as it opens the file.
        is_stale = b'fullCalcOnLoad="1"' in _part(archive, "workbook.xml")
        data = _without_empty_cells(archive)
        with warnings.catch_warnings(action="ignore"):
            sheets = zip(_sheets(data, values=True), _sheets(data, values=False), strict=True)
            return [trimmed_rows(_rows(values, formulas, is_stale), name) for values, formulas in sheets]
    except InputError:
        raise
    except Exception:  # Damage can surface as almost any error of zipfile, the XML parser or openpyxl.
        raise InputError(f"{name} is damaged, or not an xlsx workbook. Save it again as xlsx or CSV.") from None


def _part(archive: zipfile.ZipFile, ending: str) -> bytes:
    return b"".join(archive.read(name) for name in archive.namelist() if name.endswith(ending))


def _without_empty_cells(archive: zipfile.ZipFile) -> bytes:
    """The workbook without the cells and rows that hold only a format, on which openpyxl can spend minutes."""
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as lean:
        for name in archive.namelist():
            part = archive.read(name)
            if "worksheets/" in name:
                if not UNADDRESSED_CELL.search(part):  # Such a cell's column depends on the cells before it.
                    part = EMPTY_CELL.sub(b"", part)
                part = EMPTY_ROW.sub(b"", part)
            lean.writestr(name, part)
    return out.getvalue()


def _sheets(data: bytes, *, values: bool) -> list[Any]:
    """The sheets, with the saved values of their formulas or with the formulas themselves."""
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs store a wrong size, which would cut the table short.
    return sheets


def _rows(values: Any, formulas: Any, is_stale: bool) -> Iterator[Row]:
    for number, (saved, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if number > LAST_ROW:
            raise ValueError("No spreadsheet has such a row.")
        if not saved:
            continue
        texts = []
        for cell, source in zip(saved[: MAX_COLUMNS + 1], written, strict=False):
            is_formula = source.data_type == "f"
            texts.append(UNSAVED if is_formula and _lacks_value(cell, is_stale) else _cell_text(cell))
        yield Row(number, texts)


def _lacks_value(cell: Any, is_stale: bool) -> bool:
    if cell.value is None:
        return cell.data_type != "str"  # That type marks a formula whose result is the empty text.
    return is_stale and cell.value == 0


def _cell_text(cell: Any) -> str:
    """A cell as it is shown, but with every digit."""
    if cell.value is None:
        return ""
    if isinstance(cell.value, bool) or not isinstance(cell.value, float | int):
        return str(cell.value)
    # Later sections are for negative numbers, zero and text, unless conditions choose among them.
    sections = [section for section in cell.number_format.split(";") if "@" not in section] or ["@"]
    if not re.search(r"\[[<=>]", cell.number_format):
        sections = sections[1:2] if cell.value < 0 and len(sections) > 1 else sections[:1]
    texts = {_shown(cell.value, section) for section in sections}
    return texts.pop() if len(texts) == 1 else MISSHOWN


def _shown(value: float, section: str) -> str:
    """A number under one section of a format, which may add a sign, brackets, and a percent sign or a unit."""
    section = re.sub(r"\s", " ", section)  # Many languages put a no-break space before a percent sign or a unit.
    codes = SHOWN_AS_SPACE.sub("", SHOWN_AS_WRITTEN.sub("", section))
    words = "".join("".join(groups) for groups in SHOWN_AS_WRITTEN.findall(section))
    around = SHOWN_AS_DIGITS.sub("", codes, count=1) + words
    added = "".join(character for character in around if unicodedata.category(character) not in DECORATION)
    added = added.strip(" ()+±~≈-−" if value <= 0 else " ()+±~≈")
    if added and not re.fullmatch(UNIT, added, re.IGNORECASE):
        return MISSHOWN
    # The exponent marks a true number, whose point cannot be a thousands separator.
    return f"{100 * value if '%' in codes else value:.17e}{added}"
