"""Numbers and units as people write them, and the rounding that their digits show."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..core.checks import InputError, quoted
from ..core.tensors import Array

PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
"""A capital M is not among them: in a header typed in capitals it may stand for milli or for mega."""
MINUS_SIGNS = str.maketrans("−–‐‑", "----")
FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
"""From the wide forms of East Asian keyboards to ASCII. Unicode's own normal form would also turn 10² into 102."""
OHM = r"ohms?|[ΩΩω]"
"""As a word, as the Greek letter, as the sign, and as what lower case makes of those."""
UNIT = rf"[^\s\d.]?(?:[wjavm]|{OHM})|%"
"""What is taken for a unit where no brackets mark it as one: a letter or the ohm, perhaps with a prefix."""
THOUSANDS_SEPARATORS = {".": "[ ',]", ",": "[ '.]"}
"""Those that go with each decimal mark."""
EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""A number such as 1,234, whose mark may be a decimal one or a thousands separator."""
COMPLEX = re.compile(r"\(?[-+\d.,e *]*\d[-+.,e *]*[ij][-+\d.,e *]*\)?|\([-+\d.e ]+,[-+\d.e ]+\)|.*\d ?∠.*", re.I)
"""As in 1+2j, (1 - 2i), 1+j2, (1, 2) and 1∠30."""
LONGEST_NUMBER = 100
"""A longer text is not searched for a complex number."""

MANY = 6
SOME = 4
SPAN = 100
"""A column shows its rounding if its distinct numbers have `MANY` digits in all, or `SOME` and the largest is `SPAN`
times the last place. Any other, such as 1, 2 and 0.5, holds round values."""


def _values(text: str) -> dict[str, float]:
    """What a text is worth with each decimal mark that makes it a number."""
    plain = text.translate(MINUS_SIGNS).translate(FULL_WIDTH).lower()
    values = {}
    for mark, separator in THOUSANDS_SEPARATORS.items():
        in_thousands = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+(?![0-9]*e)"
        mantissa = rf"(?:{in_thousands}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
        if re.fullmatch(rf"[+-]? ?(?:{mantissa})(?:e[+-]?[0-9]+)?", plain):
            values[mark] = float(re.sub(separator, "", plain).replace(",", "."))
    return values


def is_number(text: str) -> bool:
    return bool(_values(text))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cells use unambiguously."""
    marks: set[str] = set()
    for cell in cells:
        values = _values(cell)
        if len(values) == 1 and not EITHER_WAY.fullmatch(cell.translate(MINUS_SIGNS)):
            marks.update(values)
    return marks


def cell_number(text: str, marks: set[str]) -> float:
    """The number in a table's cell. `marks` are the decimal marks that the table is known to use."""
    if not text:
        raise InputError("it is empty. Fill it in.")
    values = _values(text)
    if len(set(values.values())) > 1:
        # A mark that the table uses for decimals settles it. That it uses the other does not: rows get pasted in.
        mark = "," if "," in text else "."
        if marks != {mark}:
            raise InputError(
                f"{quoted(text)} may have a decimal mark or a thousands separator. Write {text}0 for a decimal, or "
                f"{text.replace(mark, '')} for thousands."
            )
        return values[mark]
    number = min(values.values(), default=math.nan)
    if len(text) <= LONGEST_NUMBER and COMPLEX.fullmatch(text.translate(MINUS_SIGNS)):
        raise InputError(f"{quoted(text)} is complex. Give the real part, which is in phase with the current.")
    if not math.isfinite(number):
        raise InputError(f"{quoted(text)} is not a number. Write a plain one.")
    return number


def typed_number(text: str) -> float:
    """A number typed as an option or a parameter: ``0.1``, ``1e-2`` or ``1/6``."""
    if re.fullmatch(r"\s*[+-]?[0-9]+,[0-9]+\s*", text):
        raise InputError(
            f"{quoted(text)} is ambiguous: it may be one number with a decimal comma, or two numbers. Write "
            f"{text.strip().replace(',', '.')} for one number."
        )
    above, slash, below = text.partition("/")
    numerator = _values(above.strip()).get(".", math.nan)
    denominator = _values(below.strip()).get(".", math.nan) if slash else 1.0
    if "," in text or denominator == 0 or not math.isfinite(numerator) or not math.isfinite(denominator):
        raise InputError(f"{quoted(text)} is not a number. Write it like 0.1, 1e-2 or 1/6.")
    return numerator / denominator


def typed_numbers(text: str, between: str = ",") -> list[float]:
    """Several typed numbers."""
    return [typed_number(part) for part in text.split(between)]


def unit_factor(unit: str, bases: Sequence[str]) -> float | None:
    """The size in SI units of one of the one-letter `bases` with a prefix; None if `unit` is no such thing."""
    if not unit:
        return 1.0
    unit = re.sub(rf"(?:{OHM})$", "Ω", unit, flags=re.IGNORECASE)
    if unit[-1].upper() not in [base.upper() for base in bases]:
        return None
    return PREFIXES.get(unit[:-1])


def significant_digits(values: Array) -> Array:
    """How many each number has. The last bits do not count, since a change of units disturbs them."""
    mantissas = (f"{value:.14e}".partition("e")[0] for value in np.ravel(abs(values)))
    return np.array([len(mantissa.rstrip("0")) - 1 for mantissa in mantissas])


def last_places(values: Array, or_over: Array | float | None = None) -> Array:
    """The unit of the last decimal, for each value; or 0 if the column does not show it.

    What was written may be the values, or else their quotients by `or_over`: whichever have no more digits.
    """
    digits, place = _as_written(values)
    places = np.full(len(values), place)
    if or_over is None:
        return places
    other_digits, other_place = _as_written(values / or_over)
    return places if digits < other_digits else np.full(len(values), other_place) * np.abs(or_over)


def _as_written(values: Array) -> tuple[int, float]:
    """The digits of the distinct values, and the finest place that any has. Spreadsheets drop trailing zeros."""
    distinct = np.unique(abs(values[values != 0]))
    if not len(distinct):
        return 0, 0.0
    digits = significant_digits(distinct)
    exponents = np.floor(np.log10(distinct * (1 + 1e-14)))
    place = float(10 ** (exponents - digits + 1).min())
    needed = SOME if distinct[-1] >= SPAN * place else MANY
    return int(digits.sum()), place if digits.sum() >= needed else 0.0
