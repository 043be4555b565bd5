"""What a kind of table has for columns, and how to know them and their units in a row of headers."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ..support.quantities import OHM

LONGEST_HEADER = 200
"""A longer cell is a remark, and is not searched."""
UNIT = rf"[^\s\d.]?(?:[wjavm]|{OHM})|%"
"""What is taken for a unit where no brackets mark it as one: a letter or the ohm, perhaps with a prefix."""
UNIT_AFTER_NAME = "|".join(
    [
        r" ?[(\[] ?(?:in )?(?P<bracketed>[^()\[\]]*?) ?[)\]]",  # Power (mW), power [in mW]
        rf"(?: ?[/_,] ?| )(?P<joined>{UNIT})",  # power/mW, power_mW
        r" in (?P<worded>\S+)",  # Power in mW
    ]
)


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
        for name, key in {**self.keys, "units?": "unit"}.items():
            match = re.fullmatch(rf"(?:# ?)?(?:{name})(?:{UNIT_AFTER_NAME})?", cell, re.IGNORECASE)
            if match:
                unit = match["bracketed"] or match["joined"] or match["worded"] or ""
                return Column(match.expand(key), index, cell, unit)
        return None
