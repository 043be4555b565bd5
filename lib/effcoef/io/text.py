"""From a path, a pipe or an open file to bytes, and from bytes to text.

Rows of trimmed cells, and how a text is cut into them.
"""

import codecs
import csv
import io
import os
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

from ..core.checks import InputError
from ..core.data import MAX_READINGS
from ..support.display import printable
from ..support.quantities import FULL_WIDTH

MAX_BYTES = 20_000_000
ZEROS_OF_UTF16 = 0.25
"""About half the bytes of a table in UTF-16 are zero, and none of one in UTF-8 or a code page."""
END_MARKS = "\x1a\x00"
"""Old programs end a file with Ctrl-Z, or pad it."""

Source = str | os.PathLike[str] | IO[Any]

MAX_ROWS = MAX_READINGS + 2000
"""There is room beside the readings for a title, a header, remarks and a list of electrodes."""
MAX_COLUMNS = 1000
DELIMITERS = "\t;,|"
BLANK = DELIMITERS + " \n"
INVISIBLE = "Cf"
"""The Unicode category of byte-order marks, zero-width spaces and marks of direction."""


def source_name(source: Source) -> str:
    """What to call a source in a message."""
    if source == "-":
        return "standard input"
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return "the table"


def source_bytes(source: Source) -> bytes:
    """All that a source holds."""
    name = source_name(source)
    try:
        data = _start_of(source, MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{name} was opened with the wrong encoding. Give its path, or open it as bytes.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB. Trim it.")
    if not data.strip():
        raise InputError(f"{name} is empty. It needs a header row and data.")
    return data.encode() if isinstance(data, str) else data


def _start_of(source: Source, size: int) -> bytes | str:
    if source == "-":
        if sys.stdin is None or sys.stdin.closed:
            raise InputError("Standard input is closed. Pipe a table in, or give its path in place of -.")
        return getattr(sys.stdin, "buffer", sys.stdin).read(size)
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return file.read(size)
    return source.read(size)


def decoded(data: bytes, name: str) -> str:
    """The text of a file."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).rstrip(END_MARKS)
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return text
    raise InputError(f"{name} is not a text table or an xlsx workbook. Save it as CSV.")


def _encodings(data: bytes) -> list[str]:
    """What a byte-order mark says, or else UTF-16, UTF-8 or a Windows code page, whichever the bytes can be."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if data.count(0) > ZEROS_OF_UTF16 * len(data):
        zero_comes_second = data[1::2].count(0) > data[::2].count(0)
        return ["utf-16-le" if zero_comes_second else "utf-16-be"]
    # Code pages differ only in letters that no number or formula has, so a wrong guess cannot change a value.
    return ["utf-8", "cp1252", "latin-1"]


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
