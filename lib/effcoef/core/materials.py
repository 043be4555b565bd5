"""Materials: the fine coefficient A_ε(x) of equation (neumann), and what a solver may ask of it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .checks import InputError, Seed, positive
from .specimens import MAX_ASPECT, Specimen
from .tensors import Array, as_tensor, numbers, require_definite

MAX_CONTRAST = 1e6
"""Beyond this, rounding would eat into the results."""
SLIVER = 1e-6
"""A cut cell below this share of a whole one is rounding, as when ε = 1/3."""
OBLIQUE = np.sqrt([[2], [3], [5]])
"""A direction that lies along no ordinary interface."""
OFF_INTERFACE = 1e-14
"""Coordinates shrink by about this share. That is beyond rounding, and keeps them inside a cell."""
NUDGES = (1e-12, 1e-9, 1e-7)
"""Longer steps off an interface, as shares of the coordinates' size. Where two cross, only a step's square shows."""
LEVEL = 1e-3
"""A function that changes by more than this share over such a step is tending to 0 or to infinity."""


class Material(ABC):
    """What a solver may ask of a material: its values at points, its cell, its phases, and its realizations."""

    has_cell = False
    """Whether it has a scale of its own: a period, a cell or a pixel."""
    is_random = False
    table: Any = None
    """Its phases, shape (phases, m, m), if it is constant on each cell."""

    @abstractmethod
    def at(self, specimen: Specimen, x: Array) -> Array:
        """The checked coefficient at points (d, n), shape (n, m, m); m is 1 for a scalar."""

    def some_values(self, specimen: Specimen) -> Array:
        """A few of its coefficients, which show their kind and their size."""
        return self.at(specimen, specimen.inner_points) if self.table is None else self.table

    def cell_size(self, specimen: Specimen) -> Array:
        """The sides of one cell."""
        return specimen.extent

    def cell_counts(self, specimen: Specimen) -> Array:
        """How many cells cover each side, as floats."""
        ratios = np.minimum(specimen.extent / self.cell_size(specimen), 1e30)  # Their product must stay finite.
        return np.maximum(np.ceil(ratios - SLIVER), 1)

    def realization(self, specimen: Specimen, seed: Seed, index: int) -> "Material":
        """Number `index` of the run with this seed."""
        return self


@dataclass(frozen=True, eq=False)
class Uniform(Material):
    """One tensor throughout."""

    tensor: Array

    def at(self, specimen: Specimen, x: Array) -> Array:
        return np.tile(self.tensor, (x.shape[1], 1, 1))


@dataclass(frozen=True)
class Varying(Material):
    """A function of x, of which nothing else is known."""

    function: Callable[[Array], Any]

    def at(self, specimen: Specimen, x: Array) -> Array:
        return _called(self.function, x, abs(specimen.bounds).max())


class PiecewiseConstant(Material):
    """Constant on each cell of a grid. `labels`, indexed by x, y, z, holds each cell's row of `table`.

    With a `size`, which is a cell's side along x, the grid repeats. Without, it is stretched over the specimen.
    """

    has_cell = True
    voxel: Sequence[float] | None = None
    """A cell's sides, if they differ."""

    def __init__(self, labels: Array, table: Array, size: float | None) -> None:
        self.labels = labels
        self.table = table
        self.size = size

    @property
    def proportions(self) -> Array:
        """A cell's sides over its side along x, shape (d,)."""
        return np.ones(self.labels.ndim) if self.voxel is None else np.divide(self.voxel, self.voxel[0])

    def repeated(self, size: float, voxel: Sequence[float] | None = None) -> Self:
        """The same grid with this `size`, and perhaps another `voxel`. The two share their arrays."""
        other = copy.copy(self)
        object.__setattr__(other, "size", size)
        object.__setattr__(other, "voxel", voxel or self.voxel)
        return other

    def cell_size(self, specimen: Specimen) -> Array:
        if self.labels.ndim != specimen.dimension:
            raise InputError(f"The image is {self.labels.ndim}D and the specimen {specimen.dimension}D. Match them.")
        return self.size * self.proportions if self.size else specimen.extent / self.labels.shape

    def at(self, specimen: Specimen, x: Array) -> Array:
        last = self.cell_counts(specimen)[:, None] - 1
        index = np.clip(np.floor(_in_cells(self, specimen, x)), 0, last).astype(int)
        cell = index % np.array(self.labels.shape)[:, None]
        return self.table[self.labels[tuple(cell)]]


@dataclass(frozen=True)
class Periodic(Material):
    """A material that repeats a cell with period ε, starting from the specimen's lowest corner.

    Parameters
    ----------
    cell
        `Pixels`, or a function of points y of the unit cell, shape (d, n), that returns a scalar at each point, or a
        nested list of a matrix's entries. The function may be discontinuous, as at an inclusion.
    eps
        The period, or one for each axis, such as ``(0.1, 0.1732)`` for a hexagonal array. The unit cell, or the image,
        is stretched to those periods. The specimen need not hold a whole number of cells. With a single period, pixels
        keep their shape, so ε is an image's period along x only: ``Periodic(Pixels([[1], [9]]), 0.2)`` has layers 0.2
        thick, and a period of 0.4 along y.
    """

    cell: Any
    eps: float | Sequence[float]
    has_cell = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "eps", _checked_periods(self.eps))
        if not callable(self.cell) and not isinstance(self.cell, PiecewiseConstant):
            raise InputError("A periodic material's cell is a function or Pixels. Wrap an array as Pixels(array).")
        if isinstance(self.cell, PiecewiseConstant):
            self._periods(self.cell.labels.ndim, "image")

    def _periods(self, dimension: int, owner: str) -> Array:
        if isinstance(self.eps, tuple) and len(self.eps) != dimension:
            raise InputError(f"eps is {self.eps}, but the {owner} is {dimension}D. Give one period for each axis.")
        return np.full(dimension, self.eps)

    def cell_size(self, specimen: Specimen) -> Array:
        return self._periods(specimen.dimension, "domain")

    def at(self, specimen: Specimen, x: Array) -> Array:
        y = _in_cells(self, specimen, x)
        return _called(self.cell, y - np.floor(y), scale=1.0)


def _checked_periods(eps: Any) -> float | tuple[float, ...]:
    if not isinstance(eps, list | tuple) and not np.ndim(eps):
        return positive(eps, "eps")
    periods = tuple(positive(period, "Each period in eps") for period in eps)
    if not 1 <= len(periods) <= 3 or max(periods) >= MAX_ASPECT * min(periods):
        raise InputError(f"eps must hold one period for each axis, all within a factor {MAX_ASPECT:g}; got {periods}.")
    return periods


def as_material(given: Any) -> Material:
    """A number, a matrix and a function of x are materials too. A periodic image is an image that repeats."""
    if isinstance(given, Periodic) and isinstance(given.cell, PiecewiseConstant):
        sides = np.divide(given.eps, given.cell.labels.shape).tolist()
        return given.cell.repeated(sides[0], tuple(sides) if isinstance(given.eps, tuple) else None)
    if isinstance(given, Material):
        return given
    return Varying(given) if callable(given) else Uniform(as_tensor(given))


def _in_cells(material: Material, specimen: Specimen, x: Array) -> Array:
    """Points (d, n) in units of a cell, from the specimen's lowest corner."""
    return (x - specimen.bounds[0][:, None]) / material.cell_size(specimen)[:, None]


def _called(function: Callable[[Array], Any], x: Array, scale: float) -> Array:
    """A function's checked matrices (n, m, m) at points (d, n), whose coordinates are of the size `scale`.

    Its value on an interface does not count: that may be the sum of two phases, or 0, or 0/0. So each point is moved
    by a little more than rounding. Where the value is still no coefficient, its limit from one side is taken, if any.
    """
    name = "The material's function"
    oblique = OBLIQUE[: len(x)]
    entries = _entries(function, x * (1 - OFF_INTERFACE * oblique), name)
    invalid = np.flatnonzero(~_is_positive(entries))
    for nudge in NUDGES:
        if not len(invalid):
            break
        step = nudge * scale * oblique
        near = _entries(function, x[:, invalid] + step, name)
        further = _entries(function, x[:, invalid] + 2 * step, name)
        is_level = np.isclose(near.trace(), further.trace(), rtol=LEVEL, atol=0)
        has_limit = is_level & _is_positive(near)
        entries[..., invalid[has_limit]] = near[..., has_limit]
        invalid = invalid[~has_limit]
    matrices = entries.transpose(2, 0, 1)
    if len(invalid) or (len(entries) > 1 and not np.array_equal(matrices, matrices.mT)):
        require_definite(numbers(matrices, name), name)
    return matrices


def _entries(function: Callable[[Array], Any], x: Array, name: str) -> Array:
    """What a function returns at points (d, n), as a new array of shape (m, m, n)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        value = function(x)
    is_matrix = isinstance(value, list | tuple) or np.ndim(value) > 1
    rows = value if is_matrix else [[value]]
    try:
        if not 1 <= len(rows) <= 3:
            raise ValueError
        entries = np.empty((len(rows), len(rows), x.shape[1]))
        for targets, row in zip(entries, rows, strict=True):
            for target, entry in zip(targets, row, strict=True):
                if np.ndim(entry) > 1 or np.iscomplexobj(entry):
                    raise ValueError
                target[:] = entry
    except (ValueError, TypeError):
        wanted = "one real number at each point, or a square nested list of such"
        raise InputError(f"{name} must return {wanted}.") from None
    return entries


def _is_positive(entries: Array) -> Array:
    """Whether each of some symmetric matrices (m, m, n) is finite and definite: whether all its pivots are positive."""
    pivot = entries[0, 0]
    is_positive = (pivot > 0) & (pivot < np.inf)
    if len(entries) == 1:
        return is_positive
    with np.errstate(all="ignore"):
        complement = entries[1:, 1:] - entries[1:, :1] * (entries[:1, 1:] / pivot)
    return is_positive & _is_positive(complement)


def phase_table(phases: Mapping[str, Any], *, voids: bool = False) -> Array:
    """Stack named phases as matrices of one size, shape (phases, m, m). With `voids`, a phase may be zero."""
    values = {name: numbers(value, name) for name, value in phases.items()}
    size = max(len(np.atleast_1d(value)) for value in values.values())
    table = np.zeros((len(values), size, size))
    for row, (name, value) in enumerate(values.items()):
        if voids and value.size == 1 and value.item() < 0:
            raise InputError(f"{name} must be positive, or 0 for a void; got {value.item():g}.")
        if voids and value.size and not value.any():
            continue
        table[row] = as_tensor(np.squeeze(value), size, name)
    return table


def sized(matrices: Array, size: int, elastic: bool = False) -> Array:
    """Matrices (..., m, m), checked, and at the size that the physics needs. A scalar conductivity is isotropic."""
    diagonals = np.diagonal(matrices, axis1=-2, axis2=-1)
    if diagonals.max() > MAX_CONTRAST * (1 + 1e-9) * diagonals.min():
        raise InputError(f"The material's contrast is above the limit of {MAX_CONTRAST:g}. Raise its smallest value.")
    if matrices.shape[-1] == 1 and not elastic:
        return matrices * np.eye(size)
    if matrices.shape[-1] != size:
        raise InputError(
            f"These loads on this specimen need a {size} by {size} coefficient, but the material's is "
            f"{matrices.shape[-1]} by {matrices.shape[-1]}. Tractions go with a 3 by 3 stiffness, fluxes with a "
            "conductivity of the specimen's dimension."
        )
    return matrices
