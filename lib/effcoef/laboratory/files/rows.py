"""Rows of trimmed cells, and how a text is cut into them."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ...core.checks import InputError
from ...core.measurements import MAX_READINGS
from ...support.display import printable
from ...support.quantities import FULL_WIDTH

MAX_ROWS = MAX_READINGS + 2000
"""There is room beside the readings for a title, a header, remarks and a list of electrodes."""
MAX_COLUMNS = 1000
DELIMITERS = "\t;,|"
BLANK = DELIMITERS + " \n"
INVISIBLE = "Cf"
"""The Unicode category of byte-order marks, zero-width spaces and marks of direction."""


@dataclass(frozen=True)
class Row:
    """A row's number in its file, and its cells.

    A quoted cell may run over several lines: those after the first are `swallowed`. If its quote is never closed, the
    row `is_open`.
    """

    number: int
    cells: list[str]
    swallowed: tuple[str, ...] = ()
    is_open: bool = False


def text_rows(text: str, delimiter: str, name: str) -> list[Row]:
    """The rows that a delimiter makes of a text."""
    return kept(_split(text, delimiter, name), name)


def _split(text: str, delimiter: str, name: str) -> Iterator[Row]:
    filled = {number: line for number, line in enumerate(io.StringIO(text, newline=None), 1) if line.strip(BLANK)}
    numbers = list(filled)
    lines = [*filled.values(), "\n"]  # Only a quote that is never closed takes in the added line.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = 0
    try:
        while first < len(numbers):
            cells = next(reader)
            last = reader.line_num
            swallowed = tuple(line for line in lines[first + 1 : last] if line.strip())
            yield Row(numbers[first], cells, swallowed, is_open=last == len(lines))
            first = last
    except csv.Error:
        raise InputError(f"{name}, row {numbers[first]}: a cell is far too long. Close its quotes.") from None


def kept(rows: Iterable[Row], name: str) -> list[Row]:
    """The rows that hold something, trimmed."""
    found = []
    for row in rows:
        cells = [_trimmed(cell) for cell in row.cells[: MAX_COLUMNS + 1]]
        if any(cells):
            found.append(replace(row, cells=cells))
        if len(found) > MAX_ROWS or any(cells[MAX_COLUMNS:]):
            raise InputError(f"{name} is beyond the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Trim it.")
    return found


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = "".join(character for character in cell if unicodedata.category(character) != INVISIBLE)
        cell = cell.translate(FULL_WIDTH)
    cell = " ".join(cell.split())
    return cell if cell.isprintable() else printable(cell)
