"""A reader's own periodic cell: formulas in x and y, in the language of the loads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core.checks import InputError, quoted
from ..core.loads import FUNCTIONS, parse, parts
from ..core.materials import Periodic, as_material, sized
from ..core.specimens import Box
from ..core.tensors import Array, is_definite
from ..forward.pixels import Pixels
from .films import require_no_thin_film
from .output import typed

PROBES = np.random.default_rng(0).random((2, 1000))
"""Points of the unit cell that share no symmetry with any formula."""
WAVE = re.compile(r"(?:sin|cos|tan)\s*(?=\()", re.IGNORECASE)
WHOLE_TURN = 1e-4
"""A wave may miss a whole number of turns by this much, as it does with 6.283 for 2*pi."""


def _evaluated(formula: str, y: Array) -> Array:
    coordinates = dict(zip("xy", y, strict=False))
    scope: Any = SimpleNamespace(variable=coordinates.__getitem__)  # It has no normal, electrode or Steklov mode.
    try:
        (term,) = parse(formula)
        with np.errstate(all="ignore"):  # The material's own check refuses a value that is not finite.
            return term(scope) + np.zeros_like(y[0])
    except (AttributeError, KeyError, ValueError):
        raise InputError(
            f"cell cannot use {quoted(formula)}. Write it like 2 + cos(2*pi*x), with decimal points, + - * / ^ < >, "
            f"brackets, pi, {', '.join([*coordinates, *FUNCTIONS])}."
        ) from None


def _repeated(formula: str, y: Array) -> Array:
    return _evaluated(formula, np.mod(y, 1))


@dataclass(frozen=True)
class _Formulas:
    """A cell: a scalar from one formula, or a matrix from the three of its upper triangle. It repeats."""

    formulas: tuple[str, ...]

    def __call__(self, y: Array) -> Any:
        entries = [_repeated(formula, y) for formula in self.formulas]
        return entries[0] if len(entries) == 1 else [entries[:2], entries[1:]]


def as_cell(given: Any, dimension: int = 2) -> Any:
    """The cell of a formula, or of a list of them for A11, A12 and A22. A function or `Pixels` stays as it is."""
    if callable(given) or isinstance(given, Pixels):
        return given
    if isinstance(given, np.ndarray) and given.size > 1:
        raise InputError("cell is an array. If it is an image of conductivities, give it as ec.Pixels(array).")
    if isinstance(given, str) and given.strip().startswith("["):
        given = [part.strip(" '\"") for part in given.strip(" []").split(",")]
    formulas = [str(entry) for entry in given] if isinstance(given, list | tuple) else [str(given)]
    if len(formulas) not in (1, dimension * (dimension + 1) // 2):
        raise InputError(f"cell has {len(formulas)} formulas. Give one, or on the square three: [A11, A12, A22].")
    cell = _Formulas(tuple(formulas))
    points = PROBES[:dimension]
    largest = sampled(cell, points).max()
    for name, step in zip("xy", np.eye(dimension)[..., None], strict=False):
        for formula in formulas:
            repeats = np.allclose(_evaluated(formula, points + step), _evaluated(formula, points), 1e-6, 1e-9 * largest)
            if not repeats and not _has_whole_waves(formula, points * (1 - step), step):
                raise InputError(
                    f"A wave in cell must have period 1 in {name}, as cos(2*pi*{name}) has. Give the period as eps."
                )
    fields = [partial(_repeated, part) for formula in formulas for part in sorted(parts(formula))]
    require_no_thin_film(lambda y: np.trace(sampled(cell, y), axis1=-2, axis2=-1), fields, dimension)
    return cell


def _has_whole_waves(formula: str, edge: Array, step: Array) -> bool:
    """Whether every wave makes whole turns from points on an edge to the opposite one. cos(x) is most likely a slip."""
    turns = [(_evaluated(angle, edge + step) - _evaluated(angle, edge)) / (2 * np.pi) for angle in _angles(formula)]
    return np.allclose(turns, np.round(turns), rtol=0, atol=WHOLE_TURN, equal_nan=True)


def _angles(formula: str) -> Iterator[str]:
    """What stands in the brackets of each sin, cos and tan."""
    for wave in WAVE.finditer(formula):
        rest = formula[wave.end() :]
        depths = np.cumsum([character.count("(") - character.count(")") for character in rest])
        yield rest[: np.argmax(depths == 0) + 1]


def sampled(cell: Any, y: Array = PROBES) -> Array:
    """A cell's matrices at points (d, ...) of the unit cell, shape (..., d, d)."""
    dimension = len(y)
    points = y.reshape(dimension, -1)
    try:
        matrices = sized(as_material(Periodic(cell, 1)).at(Box(*np.ones(dimension)), points), dimension)
    except InputError as error:
        raise InputError(_fault_of_a_value(cell, points) or f"cell: {error}") from None
    return matrices.reshape(*y.shape[1:], dimension, dimension)


def _fault_of_a_value(cell: Any, points: Array) -> str | None:
    """Where a function first fails to be a conductivity, and what it is there."""
    for point in points.T if callable(cell) else ():
        entries = cell(point[:, None])
        try:
            rows = entries if isinstance(entries, list | tuple) or np.ndim(entries) > 1 else [[entries]]
            matrix = np.array([[np.asarray(entry, float).item() for entry in row] for row in rows])
        except (TypeError, ValueError):
            return None
        if not is_definite(matrix):
            place = ", ".join(f"{name} = {along:.2f}" for name, along in zip("xy", point, strict=False))
            return (
                f"cell must be finite and positive (a matrix: positive definite), but is {typed(matrix.squeeze())} at "
                f"{place}. For an insulator, use a small positive value."
            )
    return None
