"""The corrector problems in finite elements: for a cell given by a function, and for elasticity."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar, cast

import numpy as np
from skfem import Mesh
from skfem.quadrature import get_quadrature

from ..core.checks import InputError
from ..core.elements import Physics
from ..core.experiments import coefficient_field, homogenized_tensor
from ..core.materials import Material, PiecewiseConstant, sized
from ..core.space import Space
from ..core.specimens import Box, grid_mesh
from ..core.tensors import Array, relative_distance
from ..meshes.error_control import CONVERGED, Estimate, OutOfReach, Resolution, refine
from ..meshes.hierarchy import MeshLevel, require_affordable
from ..meshes.interface_fitting import mesh_along_jumps
from ..meshes.interfaces import GRAZING, MISSED, POINTS_IN_A_CELL, has_jumps, misses_a_feature, straddling
from ..meshes.pixel_mesh import RING, PixelMesh
from ..support.parallel import progress_bar
from .homogenized import UNKNOWN_ERROR, Homogenized
from .singularities import corner_exponent

ORDER = {1: 2, 2: 4, 3: 2}
DIVISIONS = {1: 256, 2: 16, 3: 12}
"""Level 0 for a function's cell, by dimension. Each level doubles the divisions."""
DIVISIONS_WITH_JUMPS_3D = 8
"""Cutting along jumps multiplies the tetrahedra, and slows their solver, so it starts from fewer."""
MOST_UNKNOWNS = 150_000
"""No level above 0 has more, so that none takes more than some seconds."""
FINER_RULE = {1: 39, 2: 19, 3: 7}
"""By dimension, the degree of the quadrature rule that checks the elements' own. It has several times the points."""

IMAGE_ORDER = 2
IMAGE_DIVISIONS = 64
"""For what an explicit resolution leaves out: an elastic image's degree, and its elements along the longer side."""
HIGHEST_ORDER = 4
FIRST_IMAGE_UNKNOWNS = 60_000
MOST_IMAGE_UNKNOWNS = 400_000
"""By default an image starts at the highest degree that keeps to the first, and is refined up to the second."""
FIRST_GROWTH = 2
RINGED_GROWTH = 1
"""Away from interfaces, its step grows as so many times the distance: at first, and once its corners have rings."""
CORNER_RINGS = 3
MOST_RINGS = 9
"""The first leave a few percent of an ordinary corner's error. Beyond the second, nodes could not be told apart."""
CORNER_EXPONENT = 0.4
"""The displacement at a pixel's corner is like rᵅ. At a crack's tip α is ½, and this leaves a margin below that."""

Solvable = TypeVar("Solvable", "CellMesh", "ImageMesh")


@dataclass(frozen=True)
class CellProblem:
    """A material in the box that is its cell. `on_solve` is called after each solve."""

    material: Material
    box: Box
    physics: Physics
    on_solve: Callable[[], object] = lambda: None

    def in_unit_cell(self, y: Array) -> Array:
        """The coefficient (n, m, m) at points (d, n) that are shares of the box's sides."""
        return self.material.at(self.box, y * self.box.extent[:, None])

    @cached_property
    def is_faceted(self) -> bool:
        """Whether it is a solid with interfaces, which a mesh follows only by flat facets."""
        return self.physics.dimension == 3 and has_jumps(self.in_unit_cell, 3, DIVISIONS_WITH_JUMPS_3D)

    def space(self, mesh: Mesh, order: int) -> Space:
        """The finite elements on a mesh of the box."""
        return MeshLevel(self.box, self.physics, mesh, order).space

    def tensor(self, space: Space, coefficient: Array) -> Array:
        """A★ of a coefficient (m, m, elements, points)."""
        tensor = homogenized_tensor(space, coefficient)
        self.on_solve()
        return tensor

    def solve(self, space: Space) -> Homogenized:
        """The material's tensor and its two means, with no error as yet."""
        coefficient = coefficient_field(self.material, space)
        means = _voigt_and_reuss(coefficient.transpose(2, 3, 0, 1), space.basis.dx)
        return Homogenized(self.tensor(space, coefficient), 0.0, *means)


def homogenize_by_elements(cell: CellProblem, resolution: Resolution, progress: bool) -> Homogenized:
    """The tensor of a function or an elastic image. By default the mesh is refined until that is accurate."""
    with progress_bar(0, " solves", shown=progress) as bar:
        cell = replace(cell, on_solve=bar.update)
        if resolution != CONVERGED:
            return _at_resolution(cell, resolution)
        found = _refined_image(cell) if isinstance(cell.material, PiecewiseConstant) else _refined_function(cell)
    error = UNKNOWN_ERROR if found.error is None else found.error
    return replace(found.result.result, error=error, warnings=found.warnings)


def rough_stiffness(cell: CellProblem) -> Array:
    """An upper bound on an image's tensor, from linear elements on its own pixels."""
    return CellMesh(cell, order=1, divisions=1).result.coefficient


def _at_resolution(cell: CellProblem, resolution: Resolution) -> Homogenized:
    order = ORDER[cell.physics.dimension]
    divisions = DIVISIONS[cell.physics.dimension]
    if isinstance(cell.material, PiecewiseConstant):
        order = IMAGE_ORDER
        divisions = 2 * math.ceil(IMAGE_DIVISIONS / 2 / max(cell.material.labels.shape))
    mesh = CellMesh(cell, resolution.order or order, resolution.divisions or divisions)
    error = mesh.error_bound
    if error is None:
        try:
            error = _distance(mesh.with_divisions(mesh.divisions // 2 or 2), mesh)
        except OutOfReach:
            error = _distance(replace(mesh, order=mesh.order - 1), mesh)
    return replace(mesh.result, error=error)


def _refined_function(cell: CellProblem) -> Estimate:
    dimension = cell.physics.dimension
    divisions = DIVISIONS_WITH_JUMPS_3D if cell.is_faceted else DIVISIONS[dimension]
    first = CellMesh(cell, ORDER[dimension], divisions, is_default=True)
    found = refine(first, _solved, _distance, dimension, subject="tensor", error_bound=lambda mesh: mesh.error_bound)
    # A film that only the later meshes found, and in part, leaks through its gaps.
    if found.result.misses_a_film or (found.warnings and first.misses_a_film):
        raise InputError(MISSED)
    return found


def _refined_image(cell: CellProblem) -> Estimate:
    first = ImageMesh(cell, PixelMesh.of(cast(PiecewiseConstant, cell.material), FIRST_GROWTH), HIGHEST_ORDER)
    while first.order > IMAGE_ORDER and first.unknowns > FIRST_IMAGE_UNKNOWNS:
        first = replace(first, order=first.order - 1)
    return refine(first, _solved, _distance, 2, subject="tensor", error_bound=lambda mesh: mesh.result.error)


def _solved(mesh: Solvable) -> Solvable:
    mesh.result  # noqa: B018  (a refusal must come while `refine` can still keep the level below)
    return mesh


def _distance(other: "CellMesh | ImageMesh", mesh: "CellMesh | ImageMesh") -> float:
    return max(relative_distance(other.result.coefficient, mesh.result.coefficient), mesh.result.error)


@dataclass(frozen=True)
class CellMesh:
    """A mesh with `divisions` elements across the cell or across each pixel, and the `result` on that mesh.

    Linear elements keep a regular grid, as the paper's do. Those of a higher degree follow a function's interfaces.
    A mesh that `is_default` is a level of the refinement.
    """

    cell: CellProblem
    order: int
    divisions: int
    is_default: bool = False
    is_first: bool = True

    @cached_property
    def _mesh(self) -> tuple[Mesh, bool]:
        """The mesh, and whether it follows the material's jumps."""
        material = self.cell.material
        sides = self.cell.box.extent
        pixels = material.labels.shape if isinstance(material, PiecewiseConstant) else None
        counts = np.multiply(pixels or np.ones_like(sides), float(self.divisions))
        require_affordable(math.factorial(len(sides)) * counts.prod(), self.order, self.cell.physics)
        if pixels or self.order == 1:
            axes = [np.linspace(0, side, int(count) + 1) for side, count in zip(sides, counts, strict=True)]
            return grid_mesh(axes, mirrored=self.order > 1), bool(pixels)
        mesh, follows = mesh_along_jumps(self.cell.in_unit_cell, len(sides), self.divisions)
        return replace(mesh, doflocs=mesh.doflocs * sides[:, None]), follows

    @cached_property
    def space(self) -> Space:
        """The finite element space."""
        return self.cell.space(self._mesh[0], self.order)

    @cached_property
    def result(self) -> Homogenized:
        """Its `error` is only the part that a second solve could share: what the quadrature points fail to show."""
        result = self.cell.solve(self.space)
        if isinstance(self.cell.material, PiecewiseConstant):
            return result
        # Beside facets, a finer rule would mostly find slivers, which are accounted for otherwise.
        of_means = 0.0 if self.cell.is_faceted else self._error_of_means(result, self._mesh[0])
        return replace(result, error=max(of_means, self._straddling_error(result)))

    @cached_property
    def error_bound(self) -> float | None:
        """The whole error, from a lower bound on A★ if there is one. Finite elements give an upper bound.

        A rod's A★ is its harmonic mean. In the plane, the coefficient A / det A has the tensor A★ / det A★ (Keller's
        duality), so an upper bound on that gives a lower bound on A★.
        """
        if self.cell.physics == Physics(1):
            lower = self.result.reuss
        elif self.cell.physics == Physics(2):
            coefficient = coefficient_field(self.cell.material, self.space)
            dual = self.cell.tensor(self.space, _over_determinant(coefficient))
            lower = _over_determinant(dual)
        else:
            return None
        return relative_distance(self.result.coefficient, lower) + self.result.error + self._geometric_error()

    def with_divisions(self, divisions: int) -> "CellMesh":
        """Another mesh to compare with."""
        other = replace(self, divisions=divisions, is_first=False)
        if other.space.basis.N == self.space.basis.N:
            raise OutOfReach("The interfaces alone have decided the mesh, so it would agree with itself.")
        return other

    @property
    def coarser(self) -> "CellMesh":
        """Half the divisions."""
        if not self.is_first:
            raise OutOfReach("That is the level below.")
        return self.with_divisions(self.divisions // 2)

    @property
    def finer(self) -> "CellMesh":
        """Twice the divisions."""
        physics = self.cell.physics
        on_a_grid = (2 * self.divisions * self.order) ** physics.dimension
        # Following the interfaces may have given this mesh more nodes than its grid has.
        if physics.components * max(on_a_grid, 2 * self.space.basis.N) > MOST_UNKNOWNS:
            raise OutOfReach("The cell's mesh cannot be refined further by default.")
        return self.with_divisions(2 * self.divisions)

    @cached_property
    def misses_a_film(self) -> bool:
        """Whether a function has a feature that lies between the mesh's points."""
        return misses_a_feature(partial(self.cell.material.at, self.cell.box), self.space.basis, POINTS_IN_A_CELL)

    def _geometric_error(self) -> float:
        """Curved edges only approximate the interfaces. A mesh of other vertices gives the phases other areas."""
        if self._mesh[0].affine:
            return 0.0
        other, _ = replace(self, divisions=self.divisions // 2 + 1 if self.divisions > 2 else 3)._mesh
        return self._error_of_means(self.result, other)

    def _error_of_means(self, result: Homogenized, mesh: Mesh) -> float:
        """Twice the change of the two means, under a finer rule on some mesh. A laminate's A★ changes as they do."""
        physics = self.cell.physics
        points, weights = get_quadrature(mesh.refdom, FINER_RULE[physics.dimension])
        mapping = mesh.mapping()
        values = self.cell.material.at(self.cell.box, mapping.F(points).reshape(physics.dimension, -1))
        volumes = abs(mapping.detDF(points)) * weights
        means = [sized(mean, physics.size) for mean in _voigt_and_reuss(values, volumes.ravel())]
        return 2 * relative_distance(np.array(means), np.array([result.voigt, result.reuss]))

    def _straddling_error(self, result: Homogenized) -> float:
        """An element that straddles a jump conducts like its better half. Its worse half shows what is at stake."""
        mesh, follows = self._mesh
        if self.cell.is_faceted and not self.is_default:  # Two coarse meshes may cut off slivers alike.
            follows = False
        material = self.cell.material
        crossed = np.zeros(0, dtype=int) if follows else straddling(mesh, partial(material.at, self.cell.box))
        if not len(crossed):
            return 0.0
        weakened = coefficient_field(material, self.space).copy()
        weakened[:, :, crossed] = _worst_values(material, self.space, crossed)[..., None]
        return relative_distance(result.coefficient, self.cell.tensor(self.space, weakened))


@dataclass(frozen=True)
class ImageMesh:
    """An elastic image's default mesh, with up to so many `rings` round a corner, and the `result` on that mesh.

    `below` is the tensor at one degree less, if that is known already.
    """

    cell: CellProblem
    pixels: PixelMesh
    order: int
    rings: int = 0
    below: Array | None = None

    @property
    def unknowns(self) -> int:
        """Their number: a degree p has p² nodes, each with two unknowns, for every two triangles."""
        return self.pixels.mesh.nelements * self.order**2

    @cached_property
    def result(self) -> Homogenized:
        """With its estimated error."""
        return replace(self._unchecked, error=self._degree_error + self._contact_error)

    @cached_property
    def _unchecked(self) -> Homogenized:
        return self._solve(self.pixels, self.order)

    @cached_property
    def _at_lower_degree(self) -> Array:
        return self._solve(self.pixels, self.order - 1).coefficient if self.below is None else self.below

    @cached_property
    def _degree_error(self) -> float:
        """From one degree less. Near a field rᵅ, elements of size h and degree p err by (h/p²)^2α."""
        change = relative_distance(self._at_lower_degree, self._unchecked.coefficient)
        return _remainder(change, rate=(1 - 1 / self.order) ** (4 * CORNER_EXPONENT))

    @cached_property
    def _contact_error(self) -> float:
        """From one more ring round each contact. There α tends to 0 as the contrast grows, so a ring gains little.

        It multiplies the error by its ratio to the power 2α in the end, but at first only to the power α.
        """
        if not len(self.pixels.contacts):
            return 0.0
        closer = self._solve(self.pixels.ringed(self.pixels.contacts), self.order - 1)
        change = relative_distance(self._at_lower_degree, closer.coefficient)
        return _remainder(change, rate=RING ** corner_exponent(self.cell.material))

    def _solve(self, pixels: PixelMesh, order: int) -> Homogenized:
        return self.cell.solve(self.cell.space(pixels.mesh, order))

    @property
    def coarser(self) -> "ImageMesh":
        """There is none: each result has its own check."""
        raise OutOfReach("The result has been checked already.")

    @property
    def finer(self) -> "ImageMesh":
        """First the degree rises, and then the corners get rings. After that, the larger part of the error decides."""
        corners = self.pixels.corners
        contacts = self.pixels.contacts
        if self.order < HIGHEST_ORDER:
            finer = replace(self, order=self.order + 1, below=self.result.coefficient)
        elif not self.rings:
            gentler = PixelMesh.of(cast(PiecewiseConstant, self.cell.material), RINGED_GROWTH)
            finer = replace(self, pixels=gentler)._ringed(gentler.corners)
        elif self.rings < CORNER_RINGS:
            once = self._ringed(corners)
            twice = once._ringed(corners)
            finer = twice if twice.unknowns <= MOST_IMAGE_UNKNOWNS else once
        elif self._contact_error > self._degree_error:
            finer = self._ringed(contacts)._ringed(contacts)
        else:
            finer = replace(self, pixels=self.pixels.halved())
        if finer.unknowns > MOST_IMAGE_UNKNOWNS or finer.rings > MOST_RINGS:
            raise OutOfReach("The image's mesh cannot be refined further by default.")
        return finer

    def _ringed(self, vertices: Array) -> "ImageMesh":
        return ImageMesh(self.cell, self.pixels.ringed(vertices), self.order, self.rings + 1)


def _remainder(change: float, rate: float) -> float:
    """The error that is left after a change, if that multiplied the error by `rate`."""
    return change * rate / (1 - rate)


def _over_determinant(matrices: Array) -> Array:
    """A / det A, for matrices (2, 2, ...)."""
    (a, b), (c, d) = matrices
    return matrices / (a * d - b * c)


def _voigt_and_reuss(matrices: Array, volumes: Array) -> tuple[Array, Array]:
    """The arithmetic and the harmonic mean of matrices (..., m, m) at points that stand for some volumes (...)."""
    shares = volumes / volumes.sum()
    inverses = 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
    return np.tensordot(shares, matrices, shares.ndim), np.linalg.inv(np.tensordot(shares, inverses, shares.ndim))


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
