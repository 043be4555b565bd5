"""How finely a column of numbers was written. Its last digit is a noise."""

import numpy as np

from ..core.tensors import Array

MANY = 6
SOME = 4
SPAN = 100
"""A column shows its rounding if its distinct numbers have `MANY` digits in all, or `SOME` and the largest is `SPAN`
times the last place. Any other, such as 1, 2 and 0.5, holds round values."""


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
