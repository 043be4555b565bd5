"""The shapes that a specimen can have besides a box, and the refusal of those that describe no solid body."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from skfem import Mesh, MeshTri

from ..core.checks import InputError, positive
from ..core.specimens import LONGEST_GRID, BentTriangles, Specimen, simplex_mesh
from ..core.tensors import Array, numbers, read_only
from . import triangulation
from .initial_mesh import initial_mesh

MAX_VERTICES = 2000
FLAT = 1e-12
"""An area or a volume below this share of the product of its sides is rounding."""


class Shape(Specimen):
    """A specimen whose mesh may need grading, or bending onto its boundary."""

    def mesh(self, divisions: int, *, linear: bool = False) -> Mesh:
        return self._curved(initial_mesh(self.fitted_with(electrodes=None), divisions, np.eye(self.dimension)))


@dataclass(frozen=True)
class Disk(Shape):
    """A disk centred on the origin, meshed with curved triangles.

    Parameters
    ----------
    radius
        Its radius.
    thickness, electrodes
        As for `Box`.
    """

    radius: float = 1.0
    _elements_per_division = 2
    _is_curved = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive(self.radius, "The radius"))
        super().__post_init__()

    @property
    def bounds(self) -> Array:
        return self.radius * np.array([[-1.0, -1.0], [1.0, 1.0]])

    def outline(self) -> list[Array]:
        angles = np.linspace(0, 2 * np.pi, 2048, endpoint=False)
        return [self.radius * np.c_[np.cos(angles), np.sin(angles)]]

    def _base_mesh(self, divisions: int, linear: bool) -> Mesh:
        halvings = max(3, math.ceil(math.log2(divisions)))  # Three give 32 arcs, and the area to 4e-6.
        return MeshTri.init_circle(halvings).scaled([self.radius, self.radius])

    def _projected(self, x: Array) -> Array:
        return x * (self.radius / np.linalg.norm(x, axis=0))

    def _on_boundary(self, mesh: MeshTri) -> MeshTri:
        points = mesh.doflocs.copy()
        outer = mesh.dofs.get_facet_dofs(mesh.boundary_facets()).flatten()
        points[:, outer] = self._projected(points[:, outer])
        return replace(mesh, doflocs=points)

    def _curved(self, mesh: Mesh) -> Mesh:
        return self._on_boundary(BentTriangles.from_mesh(mesh))

    def _exact_modes(self, numbers: Array, x: Array) -> Array:
        """They are cos θ, sin θ, cos 2θ, sin 2θ, ..."""
        frequencies = numbers[:, None] // 2 + 1
        lags = numbers[:, None] % 2 * np.pi / 2
        return np.cos(frequencies * np.arctan2(x[1], x[0]) - lags) / np.sqrt(np.pi * self.radius)


@dataclass(frozen=True)
class Polygon(Shape):
    """A polygon, with or without holes.

    Parameters
    ----------
    vertices
        The corners (x, y) in order, clockwise or anticlockwise.
    holes
        The corners of each hole. A hole's edge is part of the boundary, so the loads apply there too.
    thickness, electrodes
        As for `Box`.
    """

    vertices: tuple[tuple[float, ...], ...] | Any
    _: KW_ONLY
    holes: tuple[tuple[tuple[float, ...], ...], ...] | Any = ()
    _elements_per_division = 2

    def __post_init__(self) -> None:
        loops = checked_loops(self.vertices, self.holes)
        frozen = [tuple(map(tuple, loop.tolist())) for loop in loops]
        object.__setattr__(self, "vertices", frozen[0])
        object.__setattr__(self, "holes", tuple(frozen[1:]))
        super().__post_init__()

    @property
    def bounds(self) -> Array:
        return np.array([np.min(self.vertices, axis=0), np.max(self.vertices, axis=0)])

    def outline(self) -> list[Array]:
        return [np.array(loop) for loop in (self.vertices, *self.holes)]

    def _base_mesh(self, divisions: int, linear: bool) -> Mesh:
        span = max(self.extent.min() / 2, self.extent.max() / LONGEST_GRID[2])
        return triangulation.polygon_mesh(self.outline(), span / divisions)


@dataclass(frozen=True)
class Meshed(Shape):
    """A specimen given by its own triangles or tetrahedra.

    Parameters
    ----------
    points
        The vertices, shape (n, 2) or (n, 3).
    cells
        The vertex numbers of each triangle or tetrahedron, from 0.
    thickness, electrodes
        As for `Box`.
    """

    points: Array | Any = field(compare=False, repr=False)
    cells: Array | Any = field(compare=False, repr=False)
    digest: str = field(init=False, default="")

    def __post_init__(self) -> None:
        mesh = checked_mesh(self.points, self.cells)
        object.__setattr__(self, "points", read_only(mesh.p.T))
        object.__setattr__(self, "cells", read_only(mesh.t.T))
        object.__setattr__(self, "digest", sha256(mesh.p.tobytes() + mesh.t.astype("<i8").tobytes()).hexdigest()[:16])
        super().__post_init__()

    @cached_property
    def bounds(self) -> Array:
        return read_only(np.array([self.points.min(axis=0), self.points.max(axis=0)]))

    def outline(self) -> list[Array]:
        return triangulation.boundary_loops(self._base_mesh(1, linear=True))

    def _base_mesh(self, divisions: int, linear: bool) -> Mesh:
        mesh = simplex_mesh(self.points.T, self.cells.T)
        while mesh.nelements < 2 * divisions**self.dimension:
            mesh = mesh.refined()
        return mesh


def checked_loops(vertices: Any, holes: Any) -> list[Array]:
    """A polygon's outline and holes as arrays (n, 2), without corners that repeat the next one."""
    loops = [numbers(loop, "A polygon's corners") for loop in (vertices, *holes)]
    if any(loop.ndim != 2 or loop.shape[1] != 2 for loop in loops):
        raise InputError("Give a polygon's corners as a list of points (x, y).")
    loops = [loop[(loop != np.roll(loop, -1, axis=0)).any(axis=1)] for loop in loops]
    if min(map(len, loops)) < 3 or sum(map(len, loops)) > MAX_VERTICES:
        raise InputError(f"A polygon and each hole need 3 distinct corners, and at most {MAX_VERTICES} in all.")
    flat = any(np.linalg.matrix_rank(loop - loop[0]) < 2 for loop in loops)
    if flat or _sides_meet(loops):
        raise InputError("The polygon's sides cross, touch or enclose nothing. List the corners in order around it.")
    for k in range(1, len(loops)):
        others = loops[:k] + loops[k + 1 :]
        if not triangulation.inside(others, loops[k]).all():
            raise InputError(f"Hole {k} does not lie inside the polygon. Check its corners.")
    return loops


def _sides_meet(loops: list[Array]) -> bool:
    """Whether two corners coincide, or two sides cross: each then has its ends on either side of the other."""
    starts = np.vstack(loops) @ [1, 1j]
    ends = np.vstack([np.roll(loop, -1, axis=0) for loop in loops]) @ [1, 1j]

    def leftwards(points: Array) -> Array:
        """The cross product of each side (rows) with the way from its start to each point (columns)."""
        return (np.conj(ends - starts)[:, None] * (points - starts[:, None])).imag

    rounding = FLAT * abs(ends - starts).max() ** 2
    straddles = leftwards(starts) * leftwards(ends) < -(rounding**2)
    return bool((straddles & straddles.T).any()) or len(set(starts)) < len(starts)


def checked_mesh(points: Any, cells: Any) -> Mesh:
    """The mesh of points (n, d) and simplices (m, d + 1), without repeated cells or unused points."""
    points = numbers(points, "The mesh's points")
    cells = np.array(cells)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or cells.shape[1:] != (points.shape[1] + 1,):
        raise InputError("A mesh needs points (n, 2) with triangles (m, 3), or points (n, 3) with tetrahedra.")
    if cells.dtype.kind not in "iu" or not cells.size or cells.min() < 0 or cells.max() >= len(points):
        raise InputError("The mesh's cells must be whole numbers that index its points, from 0.")
    distinct = np.unique(np.sort(cells, axis=1), axis=0)
    mesh = simplex_mesh(points.T, distinct.T)

    corners = mesh.p.T[mesh.t.T]
    edges = corners[:, 1:] - corners[:, :1]
    if (abs(np.linalg.det(edges)) <= FLAT * np.linalg.norm(edges, axis=2).prod(axis=1)).any():
        raise InputError("The mesh has a flat cell, with no area or volume. Mesh the part again.")

    first, second = mesh.f2t[:, mesh.f2t[1] >= 0]
    neighbours = sparse.coo_matrix((np.ones(len(first)), (first, second)), shape=(mesh.nelements, mesh.nelements))
    parts = connected_components(neighbours, directed=False)[0]
    if parts > 1:
        raise InputError(f"The mesh has {parts} disconnected parts. Merge its coincident points, or keep one part.")
    return mesh
