"""Materials: the fine coefficient A_ε(x) of equation (neumann), and what a solver may ask of it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .checks import InputError, Seed, positive
from .specimens import Specimen
from .tensors import Array, as_tensor, numbers, require_definite

MAX_CONTRAST = 1e6
"""Beyond this, rounding would eat into the results."""
SLIVER = 1e-6
"""A cut cell below this share of a whole one is rounding, as when ε = 1/3."""
NUDGES = (1e-12, 1e-9, 1e-6, 1e-4)
"""Steps off an interface, as shares of the coordinates' size. Where two cross, only a step's square shows."""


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
        return _called(self.function, x)


class PiecewiseConstant(Material):
    """Constant on each cell of a grid. `labels`, indexed by x, y, z, holds each cell's row of `table`.

    With a `size`, which is a cell's side along x, the grid repeats. Without, it is stretched over the specimen.
    """

    has_cell = True

    def __init__(self, labels: Array, table: Array, size: float | None) -> None:
        self.labels = labels
        self.table = table
        self.size = size

    @property
    def proportions(self) -> Array:
        """A cell's sides over its side along x, shape (d,)."""
        return np.ones(self.labels.ndim)

    def repeated(self, size: float) -> Self:
        """The same grid with this `size`. The two share their arrays."""
        other = copy.copy(self)
        object.__setattr__(other, "size", size)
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
        The period. The specimen need not hold a whole number of cells. Pixels keep their shape, so ε is an image's
        period along x only: ``Periodic(Pixels([[1], [9]]), 0.2)`` has layers 0.2 thick, and a period of 0.4 along y.
    """

    cell: Any
    eps: float
    has_cell = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "eps", positive(self.eps, "eps"))
        if not callable(self.cell) and not isinstance(self.cell, PiecewiseConstant):
            raise InputError("A periodic material's cell is a function or Pixels. Wrap an array as Pixels(array).")

    def cell_size(self, specimen: Specimen) -> Array:
        return np.full(specimen.dimension, self.eps)

    def at(self, specimen: Specimen, x: Array) -> Array:
        return _called(self.cell, _in_cells(self, specimen, x) % 1)


def as_material(given: Any) -> Material:
    """A number, a matrix and a function of x are materials too. A periodic image is an image that repeats."""
    if isinstance(given, Periodic) and isinstance(given.cell, PiecewiseConstant):
        return given.cell.repeated(given.eps / len(given.cell.labels))
    if isinstance(given, Material):
        return given
    return Varying(given) if callable(given) else Uniform(as_tensor(given))


def _in_cells(material: Material, specimen: Specimen, x: Array) -> Array:
    """Points (d, n) in units of a cell, from the specimen's lowest corner."""
    return (x - specimen.bounds[0][:, None]) / material.cell_size(specimen)[:, None]


def _called(function: Callable[[Array], Any], x: Array) -> Array:
    """A function's checked matrices at points (d, n). Where it is 0/0, as s/abs(s) is, they are taken close by."""
    name = "The material's function"
    matrices = _matrices(function, x, name)
    for nudge in NUDGES:
        undefined = (matrices != matrices).any(axis=(1, 2))
        if not undefined.any():
            break
        step = nudge * abs(x).max(initial=nudge) * np.sqrt([[2], [3], [5]])[: len(x)]  # Along no ordinary interface.
        matrices[undefined] = _matrices(function, x[:, undefined] + step, name)
    matrices = numbers(matrices, name)
    require_definite(matrices, name)
    return matrices


def _matrices(function: Callable[[Array], Any], x: Array, name: str) -> Array:
    with np.errstate(invalid="ignore"):
        value = function(x.copy())  # A function may write to its argument.
    is_matrix = isinstance(value, list | tuple) or np.ndim(value) > 1
    rows = value if is_matrix else [[value]]
    try:
        entries = [[np.broadcast_to(entry, x.shape[1]) for entry in row] for row in rows]
        if any(len(row) != len(entries) for row in entries) or len(entries) > 3:
            raise ValueError
    except (ValueError, TypeError):
        raise InputError(f"{name} must return one number at each point, or a square nested list of such.") from None
    return np.moveaxis(np.array(entries), -1, 0)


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
