"""The domain: what every shape answers, the box, and its meshes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
from skfem import Mesh, MeshLine1, MeshTet, MeshTet2, MeshTri, MeshTri2

from .checks import InputError, positive, quoted
from .tensors import Array, read_only

AXES = "xyz"
SHORTEST = 1e-30
LONGEST = 1e30
"""Volumes and their inverses stay finite for sides between these."""
MAX_ASPECT = 1e4
"""A longer shape would lose its short side to rounding."""
LONGEST_GRID = {1: 1, 2: 32, 3: 4}
"""By dimension, how many times more elements a box has along its length than across. Beyond that they stretch."""


class _QuickFacets:
    """Numbers a mesh's facets and edges as scikit-fem does, but with a sort that is several times faster."""

    @staticmethod
    def build_entities(cells: Array, corners: list[list[int]], sort: bool = True) -> tuple[Array, Array]:
        vertices = np.sort(np.hstack([cells[some] for some in corners]), axis=0)
        order = np.lexsort(vertices[::-1])
        is_new = np.diff(vertices[:, order], prepend=-1).any(axis=0)
        numbers = np.empty_like(order)
        numbers[order] = np.cumsum(is_new) - 1
        return vertices.take(order[is_new], axis=1), numbers.reshape(len(corners), -1)


class Triangles(_QuickFacets, MeshTri):
    """A mesh of straight triangles."""


class Tetrahedra(_QuickFacets, MeshTet):
    """A mesh of straight tetrahedra."""

    def __post_init__(self) -> None:
        self.sort_t = True  # Neighbouring cells then agree on which way each edge runs, as cubic elements need.
        super().__post_init__()


class BentTriangles(_QuickFacets, MeshTri2):
    """A mesh of triangles whose edges are parabolas. Its nodes are the vertices, and then the edges' middles."""


class BentTetrahedra(_QuickFacets, MeshTet2):
    """The same of tetrahedra."""


MESH_KINDS = {1: MeshLine1, 2: Triangles, 3: Tetrahedra}
BENT_KINDS = {2: BentTriangles, 3: BentTetrahedra}


class Unstated(float):
    """A number that nobody gave. It computes and compares as any other does."""


NO_THICKNESS = Unstated(1.0)
"""With this for its thickness, a sheet's coefficient is its conductivity times its true thickness."""


@dataclass(frozen=True, kw_only=True)
class Specimen(ABC):
    """What every shape has: a thickness, in two dimensions, and perhaps electrodes, which place themselves on it."""

    thickness: float = NO_THICKNESS
    electrodes: Any = None

    def __post_init__(self) -> None:
        if self._has_thickness:
            object.__setattr__(self, "thickness", positive(self.thickness, "The thickness"))
        if self.dimension != 2 and self.thickness != 1:
            raise InputError("Only a two-dimensional specimen has a thickness. Leave it out.")
        shortest = self.extent.min()
        if not (shortest > SHORTEST and self.extent.max() < min(LONGEST, MAX_ASPECT * shortest)):
            raise InputError("A specimen's sides must lie between 1e-30 and 1e30, and within a factor 1e4. Check them.")
        if self.electrodes is not None and not hasattr(self.electrodes, "_placed_on"):
            raise InputError("electrodes must be Electrodes. Wrap their positions as Electrodes(centres, widths).")
        self._terminals  # noqa: B018  (placing the electrodes checks them)

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """The lowest and the highest corner of the bounding box, shape (2, d)."""

    @abstractmethod
    def _base_mesh(self, divisions: int, linear: bool) -> Mesh: ...
    def mesh(self, divisions: int, *, linear: bool = False) -> Mesh:
        """A mesh with about `divisions` elements across. A shape with re-entrant corners grades it towards them."""
        return self._base_mesh(divisions, linear)

    @abstractmethod
    def outline(self) -> list[Array]:
        """The boundary in two dimensions, as closed loops of points (n, 2)."""

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return self.bounds.shape[1]

    @property
    def _has_thickness(self) -> bool:
        return not isinstance(self.thickness, Unstated)

    @property
    def extent(self) -> Array:
        """The sides of the bounding box."""
        return self.bounds[1] - self.bounds[0]

    @cached_property
    def inner_points(self) -> Array:
        """A few points (d, 5) of the specimen, at which to ask a function what it returns."""
        mesh = self._base_mesh(1, linear=True)
        shares = np.random.default_rng(0).dirichlet(np.ones(len(mesh.t)))  # Not the centre, where a load may vanish.
        cells = mesh.t[:, np.arange(5) % mesh.nelements]
        return read_only(shares @ mesh.p[:, cells])

    def fitted_with(self, **changes: Any) -> "Specimen":
        """The same shape with another thickness, or other electrodes."""
        return replace(self, **changes)

    def centred(self, x: Array) -> Array:
        """Points (d, n) relative to the middle of the bounding box, in units of half its longest side."""
        return (x - self.bounds.mean(axis=0)[:, None]) / (self.extent.max() / 2)

    @cached_property
    def _terminals(self) -> Any:
        return None if self.electrodes is None else self.electrodes._placed_on(self)

    @property
    def placement(self) -> Any:
        """Where the electrodes lie along the outline."""
        return self._terminals.placement

    # Other shapes have their own versions of these.

    _elements_per_division = 1
    _is_curved = False

    def _projected(self, x: Array) -> Array:
        """Move points (d, n) from chords onto a curved boundary."""
        return x

    def _on_boundary(self, mesh: MeshTri) -> MeshTri:
        """Move new boundary vertices onto a curved boundary."""
        return mesh

    def _curved(self, mesh: Mesh) -> Mesh:
        """Bend the boundary's edges onto a curved boundary."""
        return mesh

    def _exact_modes(self, numbers: Array, x: Array) -> Array | None:
        """Some Steklov modes, counted from 0, at boundary points (d, n), if they have a closed form."""
        return None


@dataclass(frozen=True, init=False)
class Box(Specimen):
    """An interval, a rectangle or a box, with a corner at the origin.

    Parameters
    ----------
    *sides
        One, two or three lengths. ``Box(1, 1)`` is the unit square.
    thickness
        The thickness of a rectangle, which multiplies the energies. Without a thickness, the coefficient is a sheet
        conductance: the conductivity times the thickness.
    electrodes
        `Electrodes` on the boundary of a rectangle, or point contacts on the surface of a box.
    """

    sides: tuple[float, ...]

    def __init__(self, *sides: float, thickness: float = NO_THICKNESS, electrodes: Any = None) -> None:
        if not 1 <= len(sides) <= 3:
            raise InputError(f"A box has one, two or three sides, not {len(sides)}.")
        object.__setattr__(self, "sides", tuple(positive(side, "A side's length") for side in sides))
        super().__init__(thickness=thickness, electrodes=electrodes)

    def fitted_with(self, **changes: Any) -> "Box":
        return Box(*self.sides, **{"thickness": self.thickness, "electrodes": self.electrodes, **changes})

    @property
    def bounds(self) -> Array:
        return np.array([np.zeros(len(self.sides)), self.sides])

    def _counts(self, divisions: int, linear: bool) -> list[int]:
        """The number of elements along each side."""
        counts = []
        for side in self.sides:
            aspect = min(side / min(self.sides), LONGEST_GRID[self.dimension])
            count = math.ceil(divisions * aspect - 1e-9)
            if not linear:
                count += count % 2  # A mirrored grid is symmetric if it is even.
            counts.append(count)
        return counts

    def _base_mesh(self, divisions: int, linear: bool) -> Mesh:
        counts = self._counts(divisions, linear)
        axes = [np.linspace(0, side, count + 1) for side, count in zip(self.sides, counts, strict=True)]
        return grid_mesh(axes, mirrored=not linear)

    def outline(self) -> list[Array]:
        return [np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) * self.extent]


SQUARE = Box(1, 1)


def require_specimen(given: Any) -> None:
    """Refuse anything else in a specimen's place."""
    if not isinstance(given, Specimen):
        raise InputError(f"specimen must be a Box, Disk, Polygon or Meshed, not {quoted(given)}.")


def simplex_mesh(points: Array, cells: Array) -> Mesh:
    """A mesh from points (d, n) and simplices (d + 1, m), with unused points dropped."""
    is_used = np.bincount(cells.ravel(), minlength=points.shape[1]) > 0
    renumbered = (np.cumsum(is_used) - 1)[cells]
    vertices = np.ascontiguousarray(points[:, is_used], float)
    return MESH_KINDS[len(points)](vertices, np.ascontiguousarray(renumbered))


def grid_mesh(axes: Sequence[Array], *, mirrored: bool) -> Mesh:
    """Cut a tensor grid into simplices.

    Without mirroring every diagonal runs the same way, as in the paper. With it, neighbouring boxes are mirror
    images, so that an even grid has all the symmetries of its box.
    """
    shape = [len(axis) for axis in axes]
    boxes = np.indices([n - 1 for n in shape]).reshape(len(axes), -1)
    flipped = boxes % 2 if mirrored else np.zeros_like(boxes)
    simplices = []
    # Kuhn's subdivision: each order of the axes is a path along a box's edges, and its corners are a simplex.
    for order in permutations(range(len(axes))):
        corner = boxes + flipped
        path = [np.ravel_multi_index(tuple(corner), shape)]
        for axis in order:
            corner[axis] += 1 - 2 * flipped[axis]
            path.append(np.ravel_multi_index(tuple(corner), shape))
        simplices.append(path)
    return simplex_mesh(grid_points(axes), np.hstack(simplices))


def grid_points(axes: Sequence[Array]) -> Array:
    """The points (d, n) of a tensor grid."""
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
