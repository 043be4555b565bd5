"""Tables, reports and phrases that read well in a terminal and in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np


class Table:
    """Named columns. Numbers are shown to `digits` significant figures, and text is always shown as text."""

    def __init__(self, columns: Mapping[str, Iterable[Any]], *, digits: int = 4) -> None:
        self.header = list(columns)
        self.rows = [[_text(value, digits) for value in row] for row in zip(*columns.values(), strict=True)]

    @classmethod
    def of(cls, records: Iterable[Mapping[str, Any]], *, digits: int = 4) -> "Table":
        """A table with one row for each record."""
        records = list(records)
        names = dict.fromkeys(name for record in records for name in record)
        return cls({name: [record.get(name) for record in records] for name in names}, digits=digits)

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)) for row in (self.header, *self.rows)]
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        head = "".join(f"<th>{escape(name)}</th>" for name in self.header)
        body = ""
        for row in self.rows:
            cells = "".join(f"<td>{escape(cell)}</td>" for cell in row)
            body += f"<tr>{cells}</tr>"
        table = f'<table class="effcoef"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
        return f'<div style="overflow-x:auto">{table}</div>'


def _text(value: Any, digits: int) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:z.{digits}g}"
    text = "" if value is None else str(value)
    return "".join(character if character.isprintable() else " " for character in text)


Section = Table | str


class Report:
    """A result that shows itself as tables and paragraphs, and then its `warnings`, in a terminal and in a notebook."""

    warnings: tuple[str, ...]

    def _sections(self) -> Iterable[Section]:
        raise NotImplementedError

    def _with_warnings(self) -> list[Section]:
        return [*self._sections(), *(f"Warning: {warning}" for warning in self.warnings)]

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._with_warnings()))

    def _repr_html_(self) -> str:
        parts = self._with_warnings()
        return "".join(f"<p>{escape(part)}</p>" if isinstance(part, str) else part._repr_html_() for part in parts)


def printable(text: str) -> str:
    """A text with its control characters spelt out, since a terminal would obey them."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def listing(noun: str, numbers: Any) -> str:
    """Such as "row 2", "rows 2 and 5" or "rows 2, 5, 6 and 9 more"."""
    words = [str(number) for number in numbers]
    if len(words) > 4:
        words[3:] = [f"{len(words) - 3} more"]
    return f"{noun}s {', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else f"{noun} {words[0]}"


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "1 load" and "3 loads"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def entry_names(size: int, letter: str = "A") -> list[str]:
    """The names of an upper triangle's entries, by rows."""
    return [f"{letter}{i + 1}{j + 1}" for i, j in zip(*np.triu_indices(size), strict=True)]
