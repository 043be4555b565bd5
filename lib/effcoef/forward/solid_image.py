"""A 3D image as a specimen: its powers under loads on its boundary, from the same two families of potentials.

Under a given flux the roles swap. Potentials on the corners are too stiff, so they understate each power, and those on
the faces overstate it. The result is the middle of the two, and `error` its distance from them. That is a bound for
loads that are constant on each face of a voxel, and an estimate for others.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ..core.checks import MEMORY_LIMIT, InputError
from ..core.data import QuadratureField
from ..core.elements import Physics
from ..core.materials import SLIVER, Material
from ..core.space import Boundary
from ..core.specimens import Specimen
from ..core.tensors import Array, orthonormal
from ..meshes.error_control import OutOfReach, Resolution
from ..meshes.initial_mesh import block_count
from ..support.parallel import progress_bar
from ..voxels.bounds import LEAST_WITH_PROGRESS, memory_needed
from ..voxels.grid import Ends, VoxelGrid
from ..voxels.medium import Medium, affordable_splits
from ..voxels.spaces import HybridRT0Space, PotentialSpace, Q1Space
from .discretization import Discretization, Problem, Solved

FIRST_VOXELS = 24**3
"""Level 0 splits a small image into up to this many parts."""
MOST_REFINED_VOXELS = 104**3
"""Each further level splits them again, up to this many."""
TOLERANCE = 1e-10
LARGE_TOLERANCE = 1e-5
"""Of the powers: the second for images that are not split, whose two families differ a hundred times more at least."""
MOST_ASSEMBLED_BLOCKS = 125
"""A solid image of so few uniform blocks, such as a laminate, gains more from graded elements than from voxels."""
BYTES_PER_FIELD = 32
"""For each voxel and load: one double on the corners, and three on the faces."""
GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
"""The two Gauss points of [0, 1]."""
ON_THE_BOUNDARY = 1e-9
"""A point outside the box by less than this share of a side is on it."""


def suits_voxels(problem: Problem) -> bool:
    """Whether a bare box holds whole voxels. An explicit order, or few enough divisions, asks for tetrahedra."""
    material = problem.material
    specimen = problem.specimen
    resolution = problem.resolution
    if not problem.is_bare_box or resolution.order is not None:
        return False
    counts = material.cell_counts(specimen)
    if resolution.divisions is not None and (counts * resolution.divisions).prod() <= FIRST_VOXELS:
        return False
    if (abs(specimen.extent / material.cell_size(specimen) - counts) >= SLIVER).any():
        return False
    return problem.is_explicit or block_count(material, specimen) > MOST_ASSEMBLED_BLOCKS


class Rim(NamedTuple):
    """Gauss points on the boundary's faces, and the matrices (points, unknowns) for each family's values there."""

    boundary: Boundary
    corners: sparse.csr_array
    faces: sparse.csr_array


class VoxelDiscretization(Discretization):
    """A state holds the potential on the corners for each load, shape (loads, grid.size)."""

    def __init__(self, problem: Problem, level: int = 0) -> None:
        self.problem = problem
        self.level = level
        self.specimen = specimen = problem.specimen
        material: Any = problem.material
        loads = problem.loads
        size = material.cell_size(specimen)
        counts = material.cell_counts(specimen)
        splits = _splits(counts, size, problem.resolution, level)
        self.sides = specimen.extent / (counts * splits)
        medium = Medium.of(material.labels, material.table, self.sides)
        _require_memory(counts * splits, medium.contrast, len(loads))
        self.medium = medium.tiled(counts.astype(int)).split(splits)
        self.grid = VoxelGrid(self.medium.labels.shape, (Ends.FREE,) * 3)
        self.tolerance = TOLERANCE if self.medium.labels.size <= FIRST_VOXELS else LARGE_TOLERANCE
        self.rim = _rim(self.grid, self.sides, specimen)
        self.values = self.rim.boundary.values(loads, Physics(3))[0]  # (points, loads)

    def finer(self) -> "VoxelDiscretization":
        return VoxelDiscretization(self.problem, self.level + 1)

    def coarser(self) -> "VoxelDiscretization":
        raise OutOfReach("The two bounds enclose the result, so it needs no comparison.")

    @property
    def basis(self) -> Array:
        return self.sides

    def solve(self, realizations: Sequence[Material], fields: bool) -> Solved:
        """Solve for the problem's own image. The error is the largest relative distance of a power from its bounds."""
        weights = self.rim.boundary.weights[:, None]
        combinations, coordinates = orthonormal(self.values.T @ (weights * self.values))
        basis = self.values @ combinations
        # In the medium's coordinates and units, the energy is that of the specimen over this.
        scale = self.medium.unit * self.sides.prod()
        shown = self.medium.labels.size >= LEAST_WITH_PROGRESS
        with progress_bar(0, " iterations", shown=shown) as bar:
            high, _ = self._powers(HybridRT0Space(self.medium, self.grid), self.rim.faces, weights * basis, bar)
            low, potentials = self._powers(Q1Space(self.medium, self.grid), self.rim.corners, weights * basis, bar)
        high = coordinates @ high @ coordinates.T / scale
        low = coordinates @ low @ coordinates.T / scale
        half_gaps = abs(np.diag(high) / np.diag(low) - 1) / 2
        # A power is quadratic in its load, so it loses twice the share that the load does.
        error = float((half_gaps + 2 * self._unseen_shares()).max())
        state = coordinates @ potentials / scale if fields else np.zeros(0)
        return Solved((low + high)[None] / 2, state, error)

    def _powers(
        self, family: PotentialSpace, trace: sparse.csr_array, fluxes: Array, bar: Any
    ) -> tuple[Array, list[Array]]:
        """The power matrix of some fluxes (points, k), times their weights, and their potentials."""
        potentials = []
        for flux in fluxes.T:
            potential = np.zeros(trace.shape[1])
            family.relax(potential, self.tolerance, bar.update, load=trace.T @ flux)
            potentials.append(potential)
        work = np.array([(trace @ potential) @ fluxes for potential in potentials])
        # Each term is the power if the potentials are exact. Combined so, their errors cancel to first order.
        return work + work.T - family.matrix.energies(potentials), potentials

    def _unseen_shares(self) -> Array:
        """The share of each load's square that varies within the faces, and that potentials on faces cannot feel."""
        by_face = (self.values * np.sqrt(self.rim.boundary.weights)[:, None]).reshape(-1, 4, self.values.shape[1])
        return by_face.var(axis=1).sum(axis=0) / (by_face**2).mean(axis=1).sum(axis=0)

    def sample(self, state: Array, mean: str) -> dict[str, QuadratureField]:
        """The fields at the boundary's Gauss points, and at the voxels' centres."""
        boundary = self.rim.boundary
        centres = (np.indices(self.grid.shape).reshape(3, -1) + 0.5) * self.sides[:, None]
        volumes = np.full(centres.shape[1], self.sides.prod())
        none = np.zeros((len(state), len(state)))
        return {
            "boundary": QuadratureField(boundary.x, boundary.weights, self.evaluate(state, boundary.x, mean)[0], none),
            "domain": QuadratureField(centres, volumes, self.evaluate(state, centres, mean)[0], none),
        }

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        """The fields at points (3, n), shape (1, n, loads); nan outside the specimen."""
        places = x / self.sides[:, None]
        columns = [
            ndimage.map_coordinates(self.grid.corners(field), places, order=1, mode="nearest") - self._mean(field, mean)
            for field in state
        ]
        values = np.column_stack(columns)
        outside = (abs(x.T / self.specimen.extent - 0.5) > 0.5 + ON_THE_BOUNDARY).any(axis=1)
        values[outside] = np.nan
        return values[None]

    def _mean(self, field: Array, mean: str) -> float:
        if mean == "boundary":
            return float(np.average(self.rim.corners @ field, weights=self.rim.boundary.weights))
        values = self.grid.corners(field)
        for count in self.grid.shape:
            values = np.trapezoid(values, axis=0) / count
        return float(values)


def _splits(counts: Array, size: Array, resolution: Resolution, level: int) -> Array:
    """Into how many parts each voxel is split, along each axis."""
    if resolution.divisions is not None:
        return np.full(3, resolution.divisions)
    splits = affordable_splits(tuple(counts), size, FIRST_VOXELS) * 2**level
    if level > 0 and (counts * splits).prod() > MOST_REFINED_VOXELS:
        raise OutOfReach("The voxels cannot be split further by default.")
    return splits


def _require_memory(shape: Array, contrast: float, loads: int) -> None:
    needed = memory_needed(shape, contrast) + shape.prod() * BYTES_PER_FIELD * max(0, loads - 3)
    if needed > MEMORY_LIMIT:
        raise InputError(
            f"These {shape.prod():.3g} voxels under {loads} loads would need about {needed / 1e9:.3g} GB of memory, "
            f"and the limit is {MEMORY_LIMIT / 1e9:g} GB. Crop the image, or give fewer loads, divisions or periods."
        )


def _rim(grid: VoxelGrid, sides: Array, specimen: Specimen) -> Rim:
    points, normals, weights, faces = (np.concatenate(parts) for parts in zip(*_sides(grid, sides), strict=True))
    rows = np.arange(len(points))
    on_faces = sparse.csr_array((np.ones(len(rows)), (rows, faces)), shape=(len(rows), 3 * grid.size))
    # Multilinear interpolation from the eight corners of the voxel that holds each point.
    voxels = np.minimum(points.astype(int), np.subtract(grid.shape, 1))
    within = points - voxels
    corners = list(product((0, 1), repeat=3))
    shares = np.concatenate([np.where(corner, within, 1 - within).prod(axis=1) for corner in corners])
    columns = np.concatenate([(voxels + 1 + corner) @ grid.strides for corner in corners])
    on_corners = sparse.csr_array((shares, (np.tile(rows, 8), columns)), shape=(len(rows), grid.size))
    on_corners.eliminate_zeros()
    return Rim(Boundary(specimen, (points * sides).T, normals.T, weights), on_corners, on_faces)


def _sides(grid: VoxelGrid, sides: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For each side of the box: four Gauss points (n, 3) on each face in turn, in voxels, and their normals (n, 3),
    their weights, and the index of their face."""
    for axis, end in product(range(3), (0, 1)):
        spans = [np.arange(count) for count in grid.shape]
        spans[axis] = np.array([end * grid.shape[axis]])
        lowest = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1).reshape(-1, 3)  # Each face's lowest corner.
        offsets = np.insert(list(product(GAUSS, GAUSS)), axis, 0, axis=1)
        points = (lowest[:, None] + offsets).reshape(-1, 3)
        normal = (2 * end - 1) * np.eye(3)[axis]
        weight = sides.prod() / sides[axis] / len(offsets)
        faces = axis * grid.size + (lowest + 1) @ grid.strides
        yield points, np.tile(normal, (len(points), 1)), np.full(len(points), weight), faces.repeat(len(offsets))
