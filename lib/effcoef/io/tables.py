"""Tables as people save them: find the header, then read columns by name, with their units."""

import copy
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import SupportsIndex

import numpy as np

from ..core.checks import InputError, quoted
from ..core.tensors import Array
from ..support.quantities import UNIT, cell_number, decimal_marks, is_number, unit_factor
from .text import DELIMITERS, Row, Source, decoded, source_bytes, source_name, text_rows, trimmed_rows
from .workbooks import MISSHOWN, RETYPE, UNSAVED, WORKBOOK_STARTS, workbook_rows

HEADER_WITHIN = 200
"""The header must be among this many first rows."""
LONGEST_HEADER = 200
"""A longer cell is a remark, and is not searched."""
UNIT_AFTER_NAME = re.compile(
    r"(?: ?[(\[] ?(?:in )?([^()\[\]]*?) ?[)\]]"  # Power (mW), power [in mW]
    rf"|(?: ?[/_,] ?| )({UNIT})"  # power/mW, power_mW
    r"| in (\S+))$",  # Power in mW
    re.IGNORECASE,
)
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0_]+[!?]?|##+")
SPLIT_DECIMAL = re.compile(r"(^|,)[+\-−]?\d+,\d+([eE][+\-]?\d+)?,")
"""A number whose decimal comma has been taken for a delimiter."""
ENDS_IN_UNIT = re.compile(rf"(?<=\d) ?({UNIT})$", re.IGNORECASE)
OPEN_QUOTE = "a quote opens here and takes in the rows below it. Close it, or delete it."
NOT_TAKEN = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"}
"""What people and programs write for a reading that was not taken."""
NO_UNIT = {"", "-", "–", "—"}
UNREADABLE = {
    UNSAVED: "the formulas have no saved values. Open the file in a spreadsheet program and save it, to compute them.",
    MISSHOWN: f"the number format scales the value, or adds words to it. {RETYPE}",
}


@dataclass(frozen=True)
class Column:
    """A column's key in its layout, its place, its header as written, and its unit."""

    key: str
    index: int
    header: str
    unit: str


@dataclass(frozen=True)
class Layout:
    """A kind of table.

    `keys` maps a regular expression for a header's name to the column's key, which may refer to its groups.
    `is_complete` says whether some keys make a header, and `expected` describes one that does.
    """

    keys: Mapping[str, str]
    is_complete: Callable[[set[str]], bool]
    expected: str

    def columns(self, cells: list[str]) -> list[Column]:
        """The columns that a row would name, if it were the header."""
        found = (self._column(index, cell) for index, cell in enumerate(cells))
        return [column for column in found if column]

    def is_header(self, cells: list[str]) -> bool:
        return self.is_complete({column.key for column in self.columns(cells)})

    def _column(self, index: int, cell: str) -> Column | None:
        if len(cell) >= LONGEST_HEADER:
            return None
        whole = re.sub("^# ?", "", cell)
        spellings = {whole: ""}  # From a name to its unit. Some names, such as rhoa(Ohmm), have their unit in them.
        if unit := UNIT_AFTER_NAME.search(whole):
            spellings[whole[: unit.start()]] = "".join(unit.groups(default=""))
        for (pattern, key), name in itertools.product({**self.keys, "units?": "unit"}.items(), spellings):
            if match := re.fullmatch(pattern, name, re.IGNORECASE):
                return Column(match.expand(key), index, cell, spellings[name])
        return None


def read_sheet(source: Source, layout: Layout) -> "Sheet":
    """The table in a CSV, TSV or xlsx file."""
    return find_sheet(*contents(source), [layout])


def contents(source: Source) -> tuple[str | bytes, str]:
    """A file's text, or the bytes of a workbook; and what messages call the file."""
    name = source_name(source)
    data = source_bytes(source, name)
    if data.startswith(WORKBOOK_STARTS):
        return data, name
    return decoded(data, name), name


def find_sheet(data: str | bytes, name: str, layouts: Sequence[Layout]) -> "Sheet":
    """The table in a text or a workbook, in the first of `layouts` whose header it has."""
    seen = []
    found = []
    for delimiter, rows in _ways_to_read(data, name):
        top = rows[:HEADER_WITHIN]
        seen += top
        headers = ((layout, k) for layout in layouts for k, row in enumerate(top) if layout.is_header(row.cells))
        layout, start = next(headers, (None, 0))
        if layout:
            found.append((layout, rows[start:], delimiter))
        if found and delimiter:
            break
    if len(found) > 1:
        raise InputError(f"{name} has such a table on {len(found)} sheets. Keep one of them.")
    if found:
        return Sheet(name, *found[0])
    for row in seen:
        if row.is_open and row.swallowed:
            raise InputError(f"{name}, row {row.number}: {OPEN_QUOTE}")
    expected = ", or ".join(layout.expected for layout in layouts)
    raise InputError(f"{name} has no header row with {expected}. Add one above the data.")


def _ways_to_read(data: str | bytes, name: str) -> Iterator[tuple[str, list[Row]]]:
    """The rows of each sheet of a workbook, with no delimiter; or those that each delimiter makes of a text."""
    if isinstance(data, bytes):
        return (("", rows) for rows in workbook_rows(data, name))
    return ((delimiter, trimmed_rows(text_rows(data, delimiter, name), name)) for delimiter in DELIMITERS)


class Sheet:
    """The rows below a header, which is the first of `rows`."""

    def __init__(self, name: str, layout: Layout, rows: list[Row], delimiter: str) -> None:
        self.name = name
        self.layout = layout
        self.delimiter = delimiter
        self.header, *body = rows
        self.columns = self._named_columns()
        for row in rows:
            self._require_closed(row)
        body = [row for row in body if row.cells != self.header.cells and not self._is_remark(row.cells)]
        self.rows = [self._fitted(row) for row in body]
        if self.rows and self._holds_units(self.rows[0]):
            self._take_units(self.rows[0])
        if not self.rows:
            raise InputError(f"{name} has a header but no data. Add rows below it.")
        cells = {row.cells[column.index] for row in self.rows for column in self.columns.values()}
        usual_mark = "," if delimiter == ";" else "."
        self._marks = decimal_marks(cells) or {usual_mark}

    def _named_columns(self) -> dict[str, Column]:
        columns = {}
        for column in self.layout.columns(self.header.cells):
            if column.key in columns:
                raise self._error_in(self.header, f"two columns are named {quoted(column.key)}. Keep one.")
            columns[column.key] = column
        if "unit" in columns:
            remedy = "Convert the values to one unit, and put that in the header: Power (mW)."
            raise InputError(f"{self.name} has a column of units. {remedy}")
        return columns

    def _read_cells(self, cells: list[str]) -> list[str]:
        """Those of a row's cells that lie in known columns."""
        return [cells[column.index] for column in self.columns.values() if column.index < len(cells)]

    def _require_closed(self, row: Row) -> None:
        """A note may run over several lines, but not over data."""
        for line in row.swallowed:
            cells = self._read_cells(line.split(self.delimiter))
            is_data = len(cells) > 1 and any(is_number(cell.strip()) for cell in cells)
            if row.is_open or is_data:
                raise self._error_in(row, OPEN_QUOTE)

    def _holds_units(self, row: Row) -> bool:
        """Whether a row has units in place of values, as many instruments write below the header."""
        cells = {_bare(cell) for cell in self._read_cells(row.cells)} - {""}
        if cells == {"NA"}:  # That is "not available", and no nanoampere.
            return False
        return bool(cells) and all(cell in NO_UNIT or re.fullmatch(UNIT, cell, re.IGNORECASE) for cell in cells)

    def _take_units(self, units: Row) -> None:
        for key, column in self.columns.items():
            unit = _bare(units.cells[column.index])
            if unit in NO_UNIT or unit == column.unit:
                continue
            if column.unit:
                raise self._error_in(units, f"the unit {quoted(unit)} contradicts {quoted(column.header)}. Keep one.")
            self.columns[key] = replace(column, header=f"{column.header} ({unit})", unit=unit)
        self.rows = [row for row in self.rows if row.cells != units.cells]

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a row is a remark. A spreadsheet's #N/A, and a label such as #3 in an extra column, are not."""
        if set(cells) <= {"", UNSAVED}:
            return not any(self._read_cells(cells))
        if not cells[0].startswith("#") or SPREADSHEET_ERROR.fullmatch(cells[0]):
            return False
        read = [column.index for column in self.columns.values()]
        if 0 in read or not any(cells[1:]):
            return True
        # In a row that lacks cells, "# warm" is a remark, but "#b" and "# 2" are labels, and the row is an error.
        label = r"# ?\w+" if len(cells) > max(read) else r"#\w+|# \d+"
        return not re.fullmatch(label, cells[0])

    def _fitted(self, row: Row) -> Row:
        """A row with one cell for each column."""
        width = len(self.header.cells)
        cells = row.cells
        if self.delimiter == "," and len(cells) > width:
            cells = _brackets_rejoined(cells)
        has_split_decimal = self.delimiter == "," and len(cells) > width and SPLIT_DECIMAL.search(",".join(cells))
        if has_split_decimal or (self.delimiter and any(cells[width:])):
            remedy = "Name every column; and with decimal commas, separate the columns by semicolons."
            raise self._error_in(row, f"it has {len(cells)} cells and the header has {width}. {remedy}")
        return Row(row.number, cells + [""] * (width - len(cells)))

    def _error_in(self, row: Row, message: object) -> InputError:
        return InputError(f"{self.name}, row {row.number}: {message}")

    def error(self, index: SupportsIndex, message: object) -> InputError:
        """An error that names the file, and the row with a given index."""
        return self._error_in(self.rows[index], message)

    def texts(self, key: str) -> list[str]:
        """A column's cells."""
        column = self.columns[key]
        texts = [row.cells[column.index] for row in self.rows]
        for mark, cause in UNREADABLE.items():
            if mark in texts:
                raise self.error(texts.index(mark), f"in column {quoted(column.header)}, {cause}")
        return texts

    def taken(self, key: str) -> Array:
        """Which of a column's cells hold a reading."""
        return np.array([text.lower() not in NOT_TAKEN for text in self.texts(key)])

    def only(self, chosen: Array) -> "Sheet":
        """The same table with the rows that a mask chooses."""
        part = copy.copy(self)
        part.rows = list(itertools.compress(self.rows, chosen))
        return part

    def is_filled(self, key: str) -> bool:
        """Whether there is such a column, with something in it."""
        return key in self.columns and any(self.texts(key))

    def has_unit(self, key: str) -> bool:
        """Whether there is such a column, with a unit in its header or in its cells."""
        return key in self.columns and bool(self.columns[key].unit or any(map(ENDS_IN_UNIT.search, self.texts(key))))

    def factor(self, key: str, bases: Sequence[str]) -> float:
        """The size of a column's unit, which must be one of the one-letter `bases`, with any prefix."""
        column = self.columns[key]
        factor = unit_factor(column.unit, bases)
        if factor is not None:
            return factor
        is_mega = len(column.unit) > 1 and column.unit[0] == "M" and unit_factor(column.unit[1:], bases) == 1
        fault = "may be milli or mega" if is_mega else "is not known"
        remedy = "Convert the values, and drop the unit"
        if bases:
            remedy = f"Use {bases[0]}, or m{bases[0]}, µ{bases[0]} and the like"
        raise InputError(f"{self.name}: the unit in the header {quoted(column.header)} {fault}. {remedy}.")

    def unit_taken(self, key: str, name: str, base: str) -> str:
        """Such as "current in mA", or that the `base` unit was assumed."""
        unit = self.columns[key].unit
        return f"{name} in {unit}" if unit else f"{name} in {base}, as no unit was given"

    def numbers(self, key: str, bases: Sequence[str], *, gaps: bool = False) -> Array:
        """A column's numbers in SI units. With `gaps`, a reading that was not taken is NaN."""
        factor = self.factor(key, bases)
        return factor * self._parsed(key, [_without_unit(text, factor, bases) for text in self.texts(key)], gaps)

    def shares(self, key: str) -> Array:
        """A column of percentages, as fractions."""
        return self._parsed(key, [text.removesuffix("%").rstrip() for text in self.texts(key)]) / 100

    def _parsed(self, key: str, texts: list[str], gaps: bool = False) -> Array:
        values = np.empty(len(texts))
        for index, text in enumerate(texts):
            try:
                values[index] = np.nan if gaps and text.lower() in NOT_TAKEN else cell_number(text, self._marks)
            except InputError as error:
                raise self.error(index, f"in column {quoted(self.columns[key].header)}, {error}") from None
        return values

    def together(self, keys: list[str], bases: Sequence[str], *, gaps: bool = False) -> Array:
        """Columns of one quantity, side by side: shape (rows, keys)."""
        units = [self.columns[key].unit for key in keys]
        if any(units) and not all(units):
            raise InputError(f"{self.name}: only some of its columns have a unit. Give each a unit, or none.")
        return np.column_stack([self.numbers(key, bases, gaps=gaps) for key in keys])


def _bare(unit: str) -> str:
    return unit.strip("()[] ")


def _without_unit(text: str, factor: float, bases: Sequence[str]) -> str:
    """A cell may repeat its column's unit. Any other unit stays, and makes it no number."""
    match = ENDS_IN_UNIT.search(text)
    if match and unit_factor(match[1], bases) == factor and is_number(text[: match.start()]):
        return text[: match.start()]
    return text


def _brackets_rejoined(cells: list[str]) -> list[str]:
    """Commas inside brackets, as in steklov(1, 22.5), do not part cells."""
    joined = cells[:1]
    for cell in cells[1:]:
        if joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += ", " + cell
        else:
            joined.append(cell)
    return joined
