"""A reader's own periodic cell: formulas in x and y, in the language of the loads, and the checks of them."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import InputError, quoted
from ..core.loads import FUNCTIONS, parse, parts
from ..core.materials import Periodic, as_material, sized
from ..core.specimens import Box
from ..core.tensors import Array, is_definite
from ..forward.pixels import Pixels
from ..meshes.interfaces import FAR_BEYOND, FILM_REMEDY, MATTERS, THINNEST_FILM
from .output import typed

PROBES = np.random.default_rng(0).random((2, 1000))
"""Points of the unit cell that share no symmetry with any formula."""
WAVE = re.compile(r"(?:sin|cos|tan)\s*(?=\()", re.IGNORECASE)
WHOLE_WAVE = 1e-4
"""The number of waves in a cell may miss a whole number by this much, as it does with 6.283 for 2*pi."""
LINES = 16
MARKS = 509
"""Films are sought on so many lines along each axis, each sampled at so many points."""
ZOOMS = 20
"""Each narrows the search for a minimum fourfold. These reach the precision of a float."""
OFFSETS = np.geomspace(1e-13, 5 * THINNEST_FILM, 200)
"""The distances to either side of a possible film at which the conductivity is sampled."""


@dataclass(frozen=True)
class FormulaCell:
    """A cell that repeats: a scalar from one formula, or a matrix from the three of its upper triangle."""

    formulas: tuple[str, ...]

    def __call__(self, y: Array) -> Array | list[list[Array]]:
        entries = [_evaluated(formula, np.mod(y, 1)) for formula in self.formulas]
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
    cell = FormulaCell(tuple(formulas))
    _require_period_one(cell, PROBES[:dimension])
    _require_no_thin_film(cell, dimension)
    sampled(cell, np.zeros((dimension, 1)))  # A formula such as x tends to 0 only at the cell's edge.
    return cell


def sampled(cell: Any, y: Array = PROBES) -> Array:
    """A cell's matrices at points (d, ...) of the unit cell, shape (..., d, d)."""
    dimension = len(y)
    points = y.reshape(dimension, -1)
    try:
        matrices = sized(as_material(Periodic(cell, 1)).at(Box(*np.ones(dimension)), points), dimension)
    except InputError as error:
        raise InputError(_fault_of_a_value(cell, points) or f"cell: {error}") from None
    return matrices.reshape(*y.shape[1:], dimension, dimension)


def has_whole_cells(eps: ArrayLike) -> Array:
    """Whether each period divides the unit side. Otherwise the boundary cuts the cells."""
    count = np.reciprocal(eps, dtype=float)
    return np.isclose(count, np.round(count))


def _evaluated(formula: str, y: Array) -> Array:
    coordinates = dict(zip("xy", y, strict=False))
    scope: Any = SimpleNamespace(variable=coordinates.__getitem__)  # It has no normal, electrode or Steklov mode.
    try:
        (term,) = parse(formula)
        with np.errstate(all="ignore"):  # The material's own check refuses a value that is not finite.
            return term(scope) + np.zeros_like(y[0])
    except (AttributeError, KeyError, ValueError):
        raise InputError(
            f"cell cannot use {quoted(formula)}. Write it like 2 + cos(2*pi*x), with decimal points, + - * / ^ < > "
            f"<= >=, brackets, pi, {', '.join([*coordinates, *FUNCTIONS])}."
        ) from None


def _fault_of_a_value(cell: Any, points: Array) -> str | None:
    """Where a function first fails to be a conductivity, and what it is there."""
    unit_cell = Box(*np.ones(len(points)))
    for point in points.T if callable(cell) else ():
        with suppress(InputError):  # The point may only lie on an interface.
            Periodic(cell, 1).at(unit_cell, point[:, None])
            continue
        entries = cell(point[:, None])
        try:
            rows = entries if isinstance(entries, list | tuple) or np.ndim(entries) > 1 else [[entries]]
            matrix = np.array([[np.asarray(entry, float).item() for entry in row] for row in rows])
        except (TypeError, ValueError):
            return None
        if not is_definite(matrix):
            return (
                f"cell must be finite and positive (a matrix: positive definite), but is {typed(matrix.squeeze())} at "
                f"{_place(point, '.2f')}. For an insulator, use a small positive value."
            )
    return None


def _place(point: Array, form: str) -> str:
    return ", ".join(f"{name} = {along % 1:{form}}" for name, along in zip("xy", point, strict=False))


def _require_period_one(cell: FormulaCell, points: Array) -> None:
    """Refuse a formula that does not repeat because a wave does not fit the cell. cos(x) is most likely a slip."""
    largest = sampled(cell, points).max()
    for name, step in zip("xy", np.eye(len(points))[..., None], strict=False):
        for formula in cell.formulas:
            if np.allclose(_evaluated(formula, points + step), _evaluated(formula, points), 1e-6, 1e-9 * largest):
                continue
            edge = points * (1 - step)
            phases = [_evaluated(angle, edge + step) - _evaluated(angle, edge) for angle in _angles(formula)]
            waves = np.divide(phases, 2 * np.pi)
            if not np.allclose(waves, np.round(waves), rtol=0, atol=WHOLE_WAVE, equal_nan=True):
                raise InputError(
                    f"A wave in cell must have period 1 in {name}, as cos(2*pi*{name}) has. Give the period as eps."
                )


def _angles(formula: str) -> Iterator[str]:
    """What stands in the brackets of each sin, cos and tan."""
    for wave in WAVE.finditer(formula):
        rest = formula[wave.end() :]
        depths = np.cumsum([character.count("(") - character.count(")") for character in rest])
        yield rest[: np.argmax(depths == 0) + 1]


def _require_no_thin_film(cell: FormulaCell, dimension: int) -> None:
    """Refuse a film that matters, and is too thin for a mesh's random points to be sure of finding it.

    A formula shows where to look: a film lies where one of its parts is 0, or comes nearest to 0.
    """
    factors = [FormulaCell((part,)) for formula in cell.formulas for part in sorted(parts(formula))]
    for along in np.eye(dimension)[:, :, None]:
        origins = np.random.default_rng(0).random((dimension, LINES if dimension > 1 else 1)) * (1 - along)
        marks = origins[:, :, None] + along[:, None] * (np.arange(MARKS) + 0.5) / MARKS  # Shape (d, lines, marks)
        places = np.hstack([marks[:, 0, :0], *(_nearest_to_zero(factor, marks, along) for factor in factors)])
        if not places.size:
            continue
        sides = places[:, :, None, None] + along[:, :, None, None] * np.array([-OFFSETS, OFFSETS])
        around, usual = (np.trace(sampled(cell, y), axis1=-2, axis2=-1) for y in (sides, marks))
        for power in (1, -1):  # A good conductor shows in the mean of the values, and a poor one in their inverses'.
            shares = _share_in_a_film(around**power, np.mean(usual**power))
            lines = np.unique(places[:, shares > MATTERS] * (1 - along), axis=1)
            if lines.shape[1] >= dimension:  # In the plane, one line may just clip the corner of an inclusion.
                raise InputError(
                    f"cell has a film at {_place(places[:, shares.argmax()], '.4g')} that is too thin for a mesh to "
                    f"follow: under {THINNEST_FILM:g} of the cell. Thicken it, and {FILM_REMEDY}"
                )


def _nearest_to_zero(part: Callable, marks: Array, along: Array) -> Array:
    """The points (d, n) at which a part's size has a local minimum along the lines."""
    sizes = abs(part(marks))
    is_lowest = (sizes < np.roll(sizes, 1, axis=1)) & (sizes <= np.roll(sizes, -1, axis=1))
    places = marks[:, is_lowest]
    for zoom in range(ZOOMS):
        tried = places[:, :, None] + along[:, None] * np.linspace(-1, 1, 9) / MARKS / 4**zoom
        best = np.nan_to_num(abs(part(tried)), nan=np.inf).argmin(axis=1)
        places = tried[:, np.arange(len(best)), best]
    return places


def _share_in_a_film(values: Array, mean: float) -> Array:
    """How much of a mean lies in a spike among values (places, 2, offsets). One with a wide foot shows on any mesh."""
    beside = values[:, :, OFFSETS > THINNEST_FILM / 2].max(axis=(1, 2))
    farthest = values[:, :, -1].max(axis=1)
    excess = (values - beside[:, None, None]).clip(0)
    shares = np.trapezoid(excess, OFFSETS).sum(axis=1) / mean
    return np.where(beside < FAR_BEYOND * farthest, shares, 0)
