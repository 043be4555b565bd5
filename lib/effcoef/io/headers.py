"""What a kind of table has for columns, and how to know them and their units in a row of headers."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ..support.quantities import OHM

LONGEST_HEADER = 200
"""A longer cell is a remark, and is not searched."""
UNIT = rf"[^\s\d.]?(?:[wjavm]|{OHM})|%"
"""What is taken for a unit where no brackets mark it as one: a letter or the ohm, perhaps with a prefix."""
UNIT_AFTER_NAME = re.compile(
    r"(?: ?[(\[] ?(?:in )?([^()\[\]]*?) ?[)\]]"  # Power (mW), power [in mW]
    rf"|(?: ?[/_,] ?| )({UNIT})"  # power/mW, power_mW
    r"| in (\S+))$",  # Power in mW
    re.IGNORECASE,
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
        whole = re.sub("^# ?", "", cell)
        spellings = {whole: ""}  # From a name to its unit. Some names, such as rhoa(Ohmm), have their unit in them.
        if unit := UNIT_AFTER_NAME.search(whole):
            spellings[whole[: unit.start()]] = "".join(unit.groups(default=""))
        for (pattern, key), name in itertools.product({**self.keys, "units?": "unit"}.items(), spellings):
            if match := re.fullmatch(pattern, name, re.IGNORECASE):
                return Column(match.expand(key), index, cell, spellings[name])
        return None
