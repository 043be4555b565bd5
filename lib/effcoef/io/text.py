"""From a path, a pipe or an open file to bytes, from bytes to text, and from text to rows of trimmed cells."""

import csv
import io
import os
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import IO, Any

import chardet

from ..core.checks import InputError
from ..core.data import MAX_READINGS
from ..support.display import printable
from ..support.quantities import FULL_WIDTH

Source = str | os.PathLike[str] | IO[Any]

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
"""Other code pages differ from cp1252 only in letters that no number or formula has, so it can stand for them all."""
END_MARKS = "\x1a\x00"
"""Old programs end a file with Ctrl-Z, or pad it."""
MAX_BYTES = 20_000_000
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
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the table"


def source_bytes(source: Source, name: str) -> bytes:
    """All that a source holds."""
    if source == "-":
        if sys.stdin is None or sys.stdin.closed:
            raise InputError("Standard input is closed. Pipe a table in, or give its path in place of -.")
        source = getattr(sys.stdin, "buffer", sys.stdin)
    try:
        with open(source, "rb") if isinstance(source, str | os.PathLike) else nullcontext(source) as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{name} was opened with the wrong encoding. Give its path, or open it as bytes.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB. Trim it.")
    if not data.strip():
        raise InputError(f"{name} is empty. It needs a header row and data.")
    return data.encode() if isinstance(data, str) else data


def decoded(data: bytes, name: str) -> str:
    """The text of a file, without its byte-order mark and its end marks."""
    guess = chardet.detect(data.rstrip(END_MARKS.encode()), include_encodings=ENCODINGS, max_bytes=MAX_BYTES)
    encoding = guess["encoding"] or "cp1252"  # It names none for a text with control codes, as a logger's notes have.
    text = data.decode(encoding, errors="replace").rstrip(END_MARKS)
    if "\x00" in text:
        raise InputError(f"{name} is not a text table: it holds control characters such as NUL. Save it as UTF-8 CSV.")
    return text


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


def text_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """The rows that a delimiter makes of a text's lines. Blank lines are passed over."""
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


def trimmed_rows(rows: Iterable[Row], name: str) -> list[Row]:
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
