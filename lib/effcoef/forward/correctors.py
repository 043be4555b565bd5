"""The corrector problems in finite elements: for a cell given by a function, and for elasticity."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from skfem import Mesh
from skfem.quadrature import get_quadrature

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.elements import Physics, affordable_order
from ..core.experiments import cell_problems, coefficient_field, homogenized_tensor, shared_unknowns
from ..core.loads import UNIT_TRACTIONS
from ..core.materials import Material, PiecewiseConstant, sized
from ..core.space import Space
from ..core.specimens import Box, grid_mesh
from ..core.tensors import Array, relative_distance
from ..meshes.adaptivity import AdaptiveMesh
from ..meshes.cell_mesh import image_mesh, mesh_along_jumps, with_matching_sides
from ..meshes.error_control import Estimate, OutOfReach, Resolution, Used, refine
from ..meshes.hierarchy import MeshLevel, require_affordable
from ..meshes.interface_fitting import COST_OF_GAP, Mesher
from ..meshes.interfaces import MISSED, POINTS_IN_A_CELL, misses_a_feature
from ..support.parallel import progress_bar
from .homogenized import Homogenized

ORDER = {1: 2, 2: 4, 3: 3}
DIVISIONS = {1: 256, 2: 16, 3: 8}
"""Level 0 for a function's cell, by dimension. Each level doubles the divisions."""
MOST_UNKNOWNS = 150_000
"""No level above 0 has more, so that none takes more than some seconds."""
FINER_RULE = {1: 39, 2: 19, 3: 7}
"""By dimension, the degree of the quadrature rule that checks the elements' own. It has several times the points."""

IMAGE_ORDER = 2
IMAGE_DIVISIONS = 64
"""For what an explicit resolution leaves out: an elastic image's degree, and its elements along the longer side."""
MOST_IMAGE_ELEMENTS = {4: 4000, 3: 30_000}
"""By degree, the largest first mesh of an elastic image."""
IMAGE_SAFETY_FACTOR = 1.7
"""At a pixel's corner the displacement is like rᵅ. With α = 0.4, degree 4 errs by this times its distance from 3."""


@dataclass(frozen=True)
class CellProblem:
    """A material in the box that is its cell. `on_solve` is called as each solve begins."""

    material: Material
    box: Box
    physics: Physics
    on_solve: Callable[[], object] = lambda: None

    def in_unit_cell(self, y: Array) -> Array:
        """The coefficient (n, m, m) at points (d, n) that are shares of the box's sides."""
        return self.material.at(self.box, y * self.box.extent[:, None])

    def coefficient(self, space: Space) -> Array:
        """The material on a space, shape (m, m, elements, points)."""
        self.on_solve()
        return coefficient_field(self.material, space)


def homogenize_by_elements(cell: CellProblem, resolution: Resolution, progress: bool) -> Homogenized:
    """The tensor of a function or an elastic image. By default the mesh is refined until that is accurate."""
    tolerance = resolution._tolerance(cell.physics.dimension)
    with progress_bar(0, " solves", shown=progress) as bar:
        cell = replace(cell, on_solve=bar.update)
        if resolution._is_explicit:
            found = _at_resolution(cell, resolution)
        elif isinstance(cell.material, PiecewiseConstant):
            found = _refined_image(cell, image_mesh(cell.material), tolerance)
        else:
            found = _refined_function(cell, tolerance)
    mesh = found.result
    found.require_bounded(mesh.space.order)
    assert found.error is not None
    means = _means_on(mesh)
    return Homogenized(mesh.tensor, found.error, *means, warnings=found.warnings, discretization=Used.of(mesh.space))


def rough_stiffness(cell: CellProblem) -> Array:
    """An upper bound on an image's tensor, from linear elements on its own pixels."""
    return CellMesh(cell, order=1, divisions=1).tensor


def _at_resolution(cell: CellProblem, resolution: Resolution) -> Estimate:
    order = ORDER[cell.physics.dimension]
    divisions = DIVISIONS[cell.physics.dimension]
    if isinstance(cell.material, PiecewiseConstant):
        order = IMAGE_ORDER
        divisions = 2 * math.ceil(IMAGE_DIVISIONS / 2 / max(cell.material.labels.shape))
    mesh = CellMesh(cell, resolution.order or order, resolution.divisions or divisions)
    error = mesh.error_bound
    if error is None:
        other = mesh.coarser if mesh.order > 2 else replace(mesh, divisions=mesh.divisions // 2 or 2)
        error = _distance(other, mesh) + mesh.unseen_error
    return Estimate(mesh, error=error)


def _refined_function(cell: CellProblem, tolerance: float) -> Estimate:
    dimension = cell.physics.dimension
    first = CellMesh(cell, ORDER[dimension], DIVISIONS[dimension])
    found = _refine(first, tolerance, error_bound=lambda mesh: mesh.error_bound)
    # A film that only the later meshes found, and in part, leaks through its gaps.
    if found.result.misses_a_film or (found.warnings and first.misses_a_film):
        raise InputError(MISSED)
    return found


def _refined_image(cell: CellProblem, mesh: Mesh, tolerance: float) -> Estimate:
    level = MeshLevel(cell.box, cell.physics, mesh, affordable_order(mesh, MOST_IMAGE_ELEMENTS))
    first = ImageMesh(level, cell.coefficient, Pairs.of(UNIT_TRACTIONS), np.eye(2))
    return _refine(first, tolerance, safety_factor=IMAGE_SAFETY_FACTOR)


def _refine(first: "CellMesh | ImageMesh", tolerance: float, **options: Any) -> Estimate:
    def solved(mesh: Any) -> Any:
        mesh.tensor  # noqa: B018  (a refusal must come while `refine` can still keep the level below)
        return mesh

    options["unseen"] = lambda mesh: mesh.unseen_error
    return refine(first, solved, _distance, tolerance, subject="tensor", **options)


def _distance(other: "CellMesh | ImageMesh", mesh: "CellMesh | ImageMesh") -> float:
    return relative_distance(other.tensor, mesh.tensor)


class ImageMesh(AdaptiveMesh):
    """An elastic image's default mesh. Its fields are those of the cell problems, and its data their energies."""

    @cached_property
    def _solution(self) -> tuple[Array, Array, Array]:
        tensor, fields = cell_problems(self.space, self.sampled_coefficient)
        return tensor * self.space.specimen.extent.prod(), fields, np.eye(len(tensor))

    @property
    def tensor(self) -> Array:
        """A★ on this mesh."""
        return self._solution[0] / self.space.specimen.extent.prod()

    def _halved(self, elements: Array) -> Mesh:
        return with_matching_sides(super()._halved(elements))

    def _corners(self) -> Array:
        mesh = self.level.mesh
        return shared_unknowns(mesh.p / self.space.specimen.extent[:, None])[mesh.t]


@dataclass(frozen=True)
class CellMesh:
    """A mesh with `divisions` elements across the cell or across each pixel, and the `tensor` on that mesh.

    Linear elements keep a regular grid, as the paper's do. Those of a higher degree follow a function's interfaces.
    """

    cell: CellProblem
    order: int
    divisions: int

    @cached_property
    def _mesh(self) -> tuple[Mesh, float]:
        """The mesh, and the share of it that was found to lie beyond an interface."""
        material = self.cell.material
        sides = self.cell.box.extent
        pixels = material.labels.shape if isinstance(material, PiecewiseConstant) else None
        counts = np.multiply(pixels or np.ones_like(sides), float(self.divisions))
        require_affordable(math.factorial(len(sides)) * counts.prod(), self.order, self.cell.physics)
        if pixels or self.order == 1:
            axes = [np.linspace(0, side, int(count) + 1) for side, count in zip(sides, counts, strict=True)]
            grid = grid_mesh(axes, mirrored=self.order > 1)
            mesher = Mesher(partial(material.at, self.cell.box), self.cell.box)
            return grid, 0.0 if pixels else mesher.unfitted(grid).gap
        fit = mesh_along_jumps(self.cell.in_unit_cell, len(sides), self.divisions)
        return replace(fit.mesh, doflocs=fit.mesh.doflocs * sides[:, None]), fit.gap

    @cached_property
    def space(self) -> Space:
        """The finite element space."""
        return MeshLevel(self.cell.box, self.cell.physics, self._mesh[0], self.order).space

    @cached_property
    def sampled_coefficient(self) -> Array:
        """The material on it."""
        return self.cell.coefficient(self.space)

    @cached_property
    def tensor(self) -> Array:
        """A★ on it."""
        return homogenized_tensor(self.space, self.sampled_coefficient)

    @cached_property
    def unseen_error(self) -> float:
        """The part of the error that a second solve could share: of the interfaces, and of the quadrature.

        That is twice the change of the two means under a finer rule. A laminate's A★ changes as they do.
        """
        if isinstance(self.cell.material, PiecewiseConstant):
            return 0.0
        mesh, gap = self._mesh
        physics = self.cell.physics
        points, weights = get_quadrature(mesh.refdom, FINER_RULE[physics.dimension])
        values = self.cell.material.at(self.cell.box, mesh.mapping().F(points).reshape(physics.dimension, -1))
        volumes = abs(mesh.mapping().detDF(points)) * weights
        finer = [sized(mean, physics.size) for mean in _voigt_and_reuss(values, volumes.ravel())]
        return COST_OF_GAP * gap + 2 * relative_distance(np.array(finer), np.array(_means_on(self)))

    @cached_property
    def error_bound(self) -> float | None:
        """The whole error, from a lower bound on A★ if there is one. Finite elements give an upper bound.

        A rod's A★ is its harmonic mean. In the plane, the coefficient A / det A has the tensor A★ / det A★ (Keller's
        duality), so an upper bound on that gives a lower bound on A★.
        """
        if self.cell.physics == Physics(1):
            _, lower = _means_on(self)
        elif self.cell.physics == Physics(2):
            lower = _over_determinant(homogenized_tensor(self.space, _over_determinant(self.sampled_coefficient)))
        else:
            return None
        return relative_distance(self.tensor, lower) + self.unseen_error

    @property
    def coarser(self) -> "CellMesh":
        """One degree less."""
        return replace(self, order=self.order - 1)

    @property
    def finer(self) -> "CellMesh":
        """Twice the divisions."""
        physics = self.cell.physics
        on_a_grid = (2 * self.divisions * self.order) ** physics.dimension
        # Following the interfaces may have given this mesh more nodes than its grid has.
        if physics.components * max(on_a_grid, 2 * self.space.basis.N) > MOST_UNKNOWNS:
            raise OutOfReach("The cell's mesh cannot be refined further by default.")
        return replace(self, divisions=2 * self.divisions)

    @cached_property
    def misses_a_film(self) -> bool:
        """Whether a function has a feature that lies between the mesh's points."""
        return misses_a_feature(partial(self.cell.material.at, self.cell.box), self.space.basis, POINTS_IN_A_CELL)


def _over_determinant(matrices: Array) -> Array:
    """A / det A, for matrices (2, 2, ...)."""
    (a, b), (c, d) = matrices
    return matrices / (a * d - b * c)


def _means_on(mesh: CellMesh | ImageMesh) -> tuple[Array, Array]:
    """The Voigt and the Reuss bound, by a mesh's own quadrature."""
    return _voigt_and_reuss(mesh.sampled_coefficient.transpose(2, 3, 0, 1), mesh.space.basis.dx)


def _voigt_and_reuss(matrices: Array, volumes: Array) -> tuple[Array, Array]:
    """The arithmetic and the harmonic mean of matrices (..., m, m) at points that stand for some volumes (...)."""
    shares = volumes / volumes.sum()
    inverses = 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
    return np.tensordot(shares, matrices, shares.ndim), np.linalg.inv(np.tensordot(shares, inverses, shares.ndim))
