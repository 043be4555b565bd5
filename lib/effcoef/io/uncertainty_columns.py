"""The columns that go with a table's values: std, correlation, cross_terms, effcoef_error and effcoef_warning."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.checks import InputError, quoted
from ..core.tensors import Array
from ..measurements import SMALLEST
from ..support.findings import stored_finding
from .tables import Sheet

STD = r"std|sd|st[d.]?[ _.]?dev|standard[ _]deviation"
TRUST_COLUMNS = {"correlation": "correlation", "effcoef_error": "error", "effcoef_warning": "warning"}
RUN_AND_VECTOR = re.compile(r"(?P<run>run-\w+)(?: of (?P<samples>[0-9]{1,12}))?: ?(?P<vector>.*)", re.IGNORECASE)
MAX_CORRELATED_ROWS = 5000
DAMAGED = "its correlation is damaged. Write the table again, or drop that column."
ROUNDING = 1e-4
"""How far beyond 1 the square of a correlation vector may be."""

RUN_AND_TERMS = re.compile(r"(?P<run>run-\w+(?P<measured> measured)?): ?(?P<terms>.*)", re.IGNORECASE)
ROUNDED = 0.01
"""A row's energy may differ from the last number in its cell by this share, as when a spreadsheet has rounded it."""


def std_is_relative(sheet: Sheet) -> bool:
    """Whether the std column holds percentages."""
    unit = sheet.columns["std"].unit
    return unit == "%" or (not unit and all(text.endswith("%") for text in sheet.texts("std")))


def deviations(sheet: Sheet, key: str, bases: Sequence[str]) -> Array:
    """The std column: fractions if it holds percentages. Otherwise SI, from its own unit or that of column `key`."""
    if std_is_relative(sheet):
        std = sheet.shares("std")
    elif sheet.columns["std"].unit:
        std = sheet.numbers("std", bases)
    else:
        std = sheet.numbers("std", bases) * sheet.factor(key, bases)
    if (std <= SMALLEST).any():
        index = (std <= SMALLEST).argmax()
        text = quoted(sheet.texts("std")[index])
        raise sheet.error(index, f"the std is {text}, but must be greater than 0. Give it, or drop the column.")
    return std


def correlation(sheet: Sheet) -> Array | None:
    """The rows' correlation matrix, if the table has one. Rows of different runs, or of none, are independent."""
    runs = _runs(sheet) if "correlation" in sheet.columns and sheet.is_filled("std") else {}
    if not runs:
        return None
    if len(sheet.rows) > MAX_CORRELATED_ROWS:
        raise InputError(f"{sheet.name} has correlations, and more than their limit of {MAX_CORRELATED_ROWS:,} rows.")
    matrix = np.zeros((len(sheet.rows), len(sheet.rows)))
    for vectors in runs.values():
        factor = np.array(list(vectors.values()))  # (rows of the run, rank)
        factor /= np.maximum(1, np.linalg.norm(factor, axis=1, keepdims=True))
        matrix[np.ix_(list(vectors), list(vectors))] = factor @ factor.T
    np.fill_diagonal(matrix, 1)
    return matrix


def _runs(sheet: Sheet) -> dict[str, dict[int, Array]]:
    """For each run, its rows' indices and their vectors. A column with no such cell is the user's own."""
    runs: dict[str, dict[int, Array]] = {}
    texts = sheet.texts("correlation")
    if not any(map(RUN_AND_VECTOR.fullmatch, texts)):
        return runs
    for index, text in enumerate(texts):
        if not text:
            continue
        match = RUN_AND_VECTOR.fullmatch(text)
        if not match:
            raise sheet.error(index, DAMAGED)
        vectors = runs.setdefault(match["run"].lower(), {})
        try:
            vector = np.array(match["vector"].split(), dtype=float)
        except ValueError:
            vector = np.array([np.nan])
        length = len(next(iter(vectors.values()), vector))
        if len(vector) != length or not np.hypot.reduce(vector, initial=0) <= 1 + ROUNDING:
            raise sheet.error(index, DAMAGED)
        vectors[index] = vector
    return runs


def samples(sheet: Sheet) -> int | None:
    """How many realizations the errors were estimated from, if the table says. Of several runs, the smallest counts."""
    if "correlation" not in sheet.columns or not sheet.is_filled("std"):
        return None
    matches = map(RUN_AND_VECTOR.fullmatch, sheet.texts("correlation"))
    return min((int(match["samples"]) for match in matches if match and match["samples"]), default=None)


def stated_error(sheet: Sheet) -> float | None:
    """The relative discretization error of a simulation's rows. Of several, the largest counts."""
    if not sheet.is_filled("error"):
        return None
    return float(abs(sheet.only(sheet.taken("error")).numbers("error", [])).max())


def stated_warnings(sheet: Sheet) -> list[str]:
    """The warnings that the table was written with."""
    texts = sheet.texts("warning") if "warning" in sheet.columns else []
    return [stored_finding(text) for text in dict.fromkeys(texts) if text]


def cross_terms(sheet: Sheet, energies: Array) -> dict[str, Any]:
    """The table's `cross` and `fit_cross`. There are none unless one run gave every row.

    The cell of row p holds -½∮g_p u_q for q = 1, ..., p. Its length tells p, so rows may be sorted or deleted.
    """
    matches = [RUN_AND_TERMS.fullmatch(text) for text in sheet.texts("cross")] if "cross" in sheet.columns else []
    cells = [match for match in matches if match]
    if len(cells) < len(energies) or len({cell["run"].lower() for cell in cells}) > 1:
        return {}
    lists = [_terms(sheet, index, cell["terms"], energies[index]) for index, cell in enumerate(cells)]
    places = np.array([len(terms) - 1 for terms in lists])
    lower = np.array([np.pad(terms, (0, places.max() + 1 - len(terms))) for terms in lists])
    cross = np.where(places[:, None] >= places, lower[:, places], lower[:, places].T)
    scales = np.sqrt(energies / np.diag(cross))
    return {"cross": cross * np.outer(scales, scales), "fit_cross": bool(cells[0]["measured"])}


def _terms(sheet: Sheet, index: int, text: str, energy: float) -> Array:
    """One cell's numbers, if they go with its row's energy."""
    try:
        terms = np.array(text.split(), dtype=float)
    except ValueError:
        terms = np.zeros(0)
    if not len(terms) or not np.isfinite(terms).all():
        raise sheet.error(index, "its cross terms are damaged. Write the table again, or drop that column.")
    if abs(terms[-1] / energy - 1) > ROUNDED:
        raise sheet.error(
            index, "its cross terms were written for another energy. If the energies are new, drop that column."
        )
    return terms
