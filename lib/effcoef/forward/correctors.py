"""The corrector problems in finite elements: for a cell given by a function, and for elasticity."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..core.checks import InputError
from ..core.elements import Physics
from ..core.experiments import coefficient_field, homogenized_tensor
from ..core.materials import Material, PiecewiseConstant, sized
from ..core.space import Space
from ..core.specimens import Box, grid_mesh
from ..core.tensors import Array, relative_distance
from ..meshes.error_control import CONVERGED, OutOfReach, Resolution, refine
from ..meshes.hierarchy import MeshLevel, require_affordable
from ..meshes.interface_fitting import mesh_along_jumps
from ..meshes.interfaces import GRAZING, MISSED, POINTS_IN_A_CELL, has_jumps, misses_a_feature, straddling
from .homogenized import UNKNOWN_ERROR, Homogenized

ORDER = {1: 2, 2: 4, 3: 2}
DIVISIONS = {1: 256, 2: 16, 3: 12}
"""Level 0 for a function's cell, by dimension. Each level doubles the divisions."""
DIVISIONS_WITH_JUMPS_3D = 8
"""Cutting along jumps multiplies the tetrahedra, and slows their solver, so it starts from fewer."""
IMAGE_ORDER = 2
IMAGE_DIVISIONS = 64
"""At level 0, an elastic image has at least this many elements along its longer side."""
MOST_UNKNOWNS = 150_000
"""No level above 0 has more, so that none takes more than some seconds."""


def homogenize_by_elements(cell: Material, physics: Physics, resolution: Resolution) -> Homogenized:
    """The tensor of a function or an elastic image. By default the mesh is refined until that is accurate."""
    if isinstance(cell, PiecewiseConstant):
        order = resolution.order or IMAGE_ORDER
        divisions = resolution.divisions or 2 * math.ceil(IMAGE_DIVISIONS / 2 / max(cell.labels.shape))
    else:
        order = resolution.order or ORDER[physics.dimension]
        divisions = resolution.divisions or DIVISIONS[physics.dimension]

    if resolution != CONVERGED:
        result = _on_grid(cell, physics, order, divisions)
        other = _on_grid(cell, physics, order, divisions // 2 or 2)
        return replace(result, error=_distance(other, result))

    function = partial(cell.at, Box(*np.ones(physics.dimension)))
    if physics.dimension == 3 and has_jumps(function, 3, DIVISIONS_WITH_JUMPS_3D):
        divisions = DIVISIONS_WITH_JUMPS_3D
    first = CellMesh(cell, physics, order, divisions)
    found = refine(
        first,
        lambda mesh: mesh,
        lambda coarse, fine: _distance(coarse.result, fine.result),
        physics.dimension,
        subject="tensor",
    )
    # A film that only the later meshes found, and in part, leaks through its gaps.
    if found.result.misses_a_film or (found.warnings and first.misses_a_film):
        raise InputError(MISSED)
    error = UNKNOWN_ERROR if found.error is None else found.error
    return replace(found.result.result, error=error, warnings=found.warnings)


class CellMesh:
    """A mesh of the cell with `divisions` elements across it or across each pixel, and the `result` on that mesh.

    It is to be compared with the mesh `neighbour`, if there is one.
    """

    def __init__(
        self, cell: Material, physics: Physics, order: int, divisions: int, neighbour: "CellMesh | None" = None
    ) -> None:
        self.cell = cell
        self.physics = physics
        self.order = order
        self.divisions = divisions
        self.is_first = neighbour is None
        self.space: Space | None = None
        if isinstance(cell, PiecewiseConstant):
            self.result = _on_grid(cell, physics, order, divisions)
            return
        unit_cell = Box(*np.ones(physics.dimension))
        mesh, follows_jumps = mesh_along_jumps(partial(cell.at, unit_cell), physics.dimension, divisions)
        self.space = MeshLevel(unit_cell, physics, mesh, order).space
        if neighbour and neighbour.space and neighbour.space.basis.N == self.space.basis.N:
            raise OutOfReach("The interfaces alone have decided the mesh, so it would agree with itself.")
        self.result = _on_space(cell, self.space, follows_jumps)

    @property
    def coarser(self) -> "CellMesh":
        """Half the divisions."""
        if not self.is_first:
            raise OutOfReach("That is the level below.")
        return CellMesh(self.cell, self.physics, self.order, self.divisions // 2, self)

    @property
    def finer(self) -> "CellMesh":
        """Twice the divisions."""
        nodes = _counts(self.cell, self.physics, 2 * self.divisions).prod() * self.order**self.physics.dimension
        if self.space:  # Following the interfaces may have given this mesh more nodes than its grid has.
            nodes = max(nodes, 2 * self.space.basis.N)
        if self.physics.components * nodes > MOST_UNKNOWNS:
            raise OutOfReach("The cell's mesh cannot be refined further by default.")
        return CellMesh(self.cell, self.physics, self.order, 2 * self.divisions, self)

    @cached_property
    def misses_a_film(self) -> bool:
        """Whether a function has a feature that lies between the mesh's points."""
        if self.space is None:
            return False
        return misses_a_feature(partial(self.cell.at, self.space.specimen), self.space.basis, POINTS_IN_A_CELL)


def rough_stiffness(image: PiecewiseConstant, physics: Physics) -> Array:
    """An upper bound on an image's tensor, from linear elements on its own pixels."""
    return _on_grid(image, physics, order=1, divisions=1).coefficient


def _distance(other: Homogenized, result: Homogenized) -> float:
    return max(relative_distance(other.coefficient, result.coefficient), result.error)


def _counts(cell: Material, physics: Physics, divisions: int) -> Array:
    """The grid's intervals along each axis, as floats: `divisions` across the cell, or across each of its pixels."""
    pixels = cell.labels.shape if isinstance(cell, PiecewiseConstant) else (1,) * physics.dimension
    return np.multiply(pixels, float(divisions))


def _on_grid(cell: Material, physics: Physics, order: int, divisions: int) -> Homogenized:
    counts = _counts(cell, physics, divisions)
    require_affordable(math.factorial(physics.dimension) * counts.prod(), order, physics)
    sides = cell.proportions * cell.labels.shape if isinstance(cell, PiecewiseConstant) else np.ones(physics.dimension)
    axes = [np.linspace(0, side, int(count) + 1) for side, count in zip(sides, counts, strict=True)]
    space = MeshLevel(Box(*sides), physics, grid_mesh(axes, mirrored=order > 1), order).space
    return _on_space(cell, space, follows_jumps=isinstance(cell, PiecewiseConstant))


def _on_space(cell: Material, space: Space, follows_jumps: bool) -> Homogenized:
    """The result on one mesh. Its `error` is the part that comparing two meshes could miss.

    An element that straddles a jump conducts like its better half, and two meshes can do so alike. Giving such
    elements the value of their worse half shows how much is at stake.
    """
    coefficient = coefficient_field(cell, space)  # (m, m, elements, points)
    tensor = homogenized_tensor(space, coefficient)
    weights = space.basis.dx / space.specimen.extent.prod()
    matrices = coefficient.transpose(2, 3, 0, 1)
    voigt = np.tensordot(weights, matrices)
    reuss = np.linalg.inv(np.tensordot(weights, np.linalg.inv(matrices)))
    function = partial(cell.at, space.specimen)
    crossed = np.zeros(0, dtype=int) if follows_jumps else straddling(space.basis.mesh, function)
    if not len(crossed):
        return Homogenized(tensor, 0.0, voigt, reuss)
    weakened = coefficient.copy()
    weakened[:, :, crossed] = _worst_values(cell, space, crossed)[..., None]
    return Homogenized(tensor, relative_distance(tensor, homogenized_tensor(space, weakened)), voigt, reuss)


def _worst_values(cell: Material, space: Space, elements: Array) -> Array:
    """The least coefficient that is met near the corners of some elements, shape (m, m, elements)."""
    mesh = space.basis.mesh
    corners = mesh.p[:, mesh.t[:, elements]]  # (d, corners, elements)
    points = corners + GRAZING * (corners.mean(axis=1, keepdims=True) - corners)
    values = cell.at(space.specimen, points.reshape(len(points), -1))
    matrices = sized(values, space.physics.size, space.physics.elastic)
    matrices = matrices.reshape(*points.shape[1:], *matrices.shape[1:])  # (corners, elements, m, m)
    worst = np.trace(matrices, axis1=2, axis2=3).argmin(axis=0)
    return matrices[worst, np.arange(len(elements))].transpose(1, 2, 0)
