"""The column cross_terms: in row p, a name for the run and the energies -½∮g_p u_q for q = 1, ..., p.

A cell's length tells which row it was written for, so rows may be sorted or deleted.
"""

import re
from typing import Any

import numpy as np

from ...core.tensors import Array
from ..files.tables import Sheet

CELL = re.compile(r"(?P<run>run-\w+(?P<measured> measured)?): ?(?P<terms>.*)", re.IGNORECASE)
ROUNDED = 0.01
"""A row's energy may differ from the last number in its cell by this share, as when a spreadsheet has rounded it."""


def cross_cells(cross: Array, run: str, fit_cross: bool) -> list[str]:
    """The cells of a matrix of energies."""
    name = f"{run} measured" if fit_cross else run
    return [f"{name}: " + " ".join(f"{term:.12g}" for term in row[: p + 1]) for p, row in enumerate(cross)]


def cross_terms(sheet: Sheet, energies: Array, rows: Array) -> dict[str, Any]:
    """The `cross` and `fit_cross` of some rows. There are none unless one run gave every row of the table."""
    matches = [CELL.fullmatch(text) for text in sheet.texts("cross")] if "cross" in sheet.columns else []
    cells = [match for match in matches if match]
    if len(cells) < len(energies) or len({cell["run"].lower() for cell in cells}) > 1:
        return {}
    lists = [_terms(sheet, index, cell["terms"], energies[index]) for index, cell in enumerate(cells)]
    places = np.array([len(lists[row]) - 1 for row in rows])
    lower = np.zeros((len(rows), places.max() + 1))
    for padded, row in zip(lower, rows, strict=True):
        padded[: len(lists[row])] = lists[row]
    cross = np.where(places[:, None] >= places, lower[:, places], lower[:, places].T)
    scales = np.sqrt(energies[rows] / np.diag(cross))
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
