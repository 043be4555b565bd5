"""A 3D image as a specimen: its powers under loads on its boundary, from the two spaces that bound its conductivity.

Under a given flux their roles swap. Conforming Q1 elements are too stiff, so they understate each power, and hybridized
Raviart-Thomas elements overstate it. The result is the middle of the two, and `error` its distance from them. That is a
bound for loads that are constant on each face of a voxel, and an estimate for others.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from ..core.checks import fits_in_memory
from ..core.data import QuadratureField
from ..core.elements import Physics
from ..core.materials import SLIVER, Material, PiecewiseConstant
from ..core.space import Boundary
from ..core.specimens import Specimen
from ..core.tensors import Array, orthonormal
from ..meshes.error_control import OutOfReach, Resolution, Used
from ..meshes.initial_mesh import block_count, phase_planes
from ..support.parallel import progress_bar
from ..voxels.bounds import LEAST_WITH_PROGRESS, memory_needed
from ..voxels.grid import VoxelGrid
from ..voxels.medium import Medium, affordable_splits
from ..voxels.spaces import HybridRT0Space, PotentialSpace, Q1Space
from .discretization import Discretization, Problem, Solved

FIRST_VOXELS = 24**3
"""Level 0 splits a small image into up to this many parts."""
MOST_REFINED_VOXELS = 104**3
"""Each further level splits them again, up to this many."""
TOLERANCE = 1e-10
LARGE_TOLERANCE = 1e-5
"""Of the powers: the second for images that are not split, whose two spaces differ a hundred times more at least."""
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
    return problem.is_explicit or block_count(phase_planes(material, specimen)) > MOST_ASSEMBLED_BLOCKS


class VoxelDiscretization(Discretization):
    """A state holds the Q1 potential for each load, shape (loads, grid.size)."""

    def __init__(self, problem: Problem, level: int = 0) -> None:
        self.problem = problem
        self.level = level
        image = problem.material
        specimen = problem.specimen
        assert isinstance(image, PiecewiseConstant)
        counts = image.cell_counts(specimen)
        splits = _splits(counts, image.cell_size(specimen), problem.resolution, level)
        shape = counts * splits
        self.sides = specimen.extent / shape
        medium = Medium.of(image.labels, image.table, self.sides)
        more_fields = shape.prod() * BYTES_PER_FIELD * max(0, len(problem.loads) - 3)
        remedy = "Crop the image, or give fewer loads, divisions or periods."
        fits_in_memory(memory_needed(shape, medium.contrast) + more_fields, remedy)
        self.medium = medium.resampled(counts, splits)
        self.grid = VoxelGrid(self.medium.labels.shape)
        self.boundary, self.q1_trace, self.rt0_trace = _boundary_and_traces(self.grid, self.sides, specimen)
        self.loads = self.boundary.values(problem.loads, Physics(3))[0]  # (points, loads)

    @property
    def finer(self) -> "VoxelDiscretization":
        return VoxelDiscretization(self.problem, self.level + 1)

    @property
    def coarser(self) -> "VoxelDiscretization":
        raise OutOfReach("The two bounds enclose the result, so it needs no comparison.")

    @property
    def basis(self) -> Array:
        return self.sides

    def solve(self, realizations: Sequence[Material], fields: bool) -> Solved:
        """Solve for the problem's own image. The error is the largest relative distance of a power from its bounds."""
        weights = self.boundary.weights[:, None]
        combinations, coordinates = orthonormal(self.loads.T @ (weights * self.loads))
        fluxes = weights * (self.loads @ combinations)
        # In the medium's coordinates and units, the energy is that of the specimen over this.
        scale = self.medium.unit * self.sides.prod()
        with progress_bar(0, " iterations", shown=self.grid.volume >= LEAST_WITH_PROGRESS) as bar:
            high = self._powers(HybridRT0Space(self.medium, self.grid, bar.update), self.rt0_trace, fluxes)[0]
            low, potentials = self._powers(Q1Space(self.medium, self.grid, bar.update), self.q1_trace, fluxes)
        high = coordinates @ high @ coordinates.T / scale
        low = coordinates @ low @ coordinates.T / scale
        half_gaps = abs(np.diag(high) / np.diag(low) - 1) / 2
        # A power is quadratic in its load, so it loses twice the share that the load does.
        error = float((half_gaps + 2 * self._unseen_shares()).max())
        state = coordinates @ potentials / scale if fields else np.zeros(0)
        return Solved((low + high)[None] / 2, state, Used.of_voxels(self.grid.shape), error)

    def _powers(self, space: PotentialSpace, trace: sparse.csr_array, fluxes: Array) -> tuple[Array, list[Array]]:
        """The power matrix of some fluxes (points, k), times their weights, and their potentials."""
        tolerance = TOLERANCE if self.grid.volume <= FIRST_VOXELS else LARGE_TOLERANCE
        potentials = []
        for flux in fluxes.T:
            potential = np.zeros(trace.shape[1])
            space.minimize(potential, tolerance, load=trace.T @ flux)
            potentials.append(potential)
        work = np.array([(trace @ potential) @ fluxes for potential in potentials])
        # Each term is the power if the potentials are exact. Combined so, their errors cancel to first order.
        return work + work.T - self.grid.volume * space.matrix.energies(potentials), potentials

    def _unseen_shares(self) -> Array:
        """The share of each load's square that varies within the faces, and that the multipliers cannot feel."""
        by_face = (self.loads * np.sqrt(self.boundary.weights)[:, None]).reshape(-1, 4, self.loads.shape[1])
        return by_face.var(axis=1).sum(axis=0) / (by_face**2).mean(axis=1).sum(axis=0)

    def sample(self, state: Array) -> dict[str, QuadratureField]:
        """The fields at the boundary's Gauss points, and at the voxels' centres."""
        centres = (np.indices(self.grid.shape).reshape(3, -1) + 0.5) * self.sides[:, None]
        volumes = np.full(self.grid.volume, self.sides.prod())
        rules = {"boundary": (self.boundary.x, self.boundary.weights), "domain": (centres, volumes)}
        remainder = np.zeros((len(state), len(state)))
        return {
            where: QuadratureField(points, weights, self.evaluate(state, points, "boundary")[0], remainder)
            for where, (points, weights) in rules.items()
        }

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        """The fields at points (3, n), shape (1, n, loads); nan outside the specimen."""
        places = x / self.sides[:, None]
        columns = [
            ndimage.map_coordinates(self.grid.corners(field), places, order=1, mode="nearest") - self._mean(field, mean)
            for field in state
        ]
        values = np.column_stack(columns)
        outside = (abs(x.T / self.problem.specimen.extent - 0.5) > 0.5 + ON_THE_BOUNDARY).any(axis=1)
        values[outside] = np.nan
        return values[None]

    def _mean(self, field: Array, mean: str) -> float:
        if mean == "boundary":
            return float(np.average(self.q1_trace @ field, weights=self.boundary.weights))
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


def _boundary_and_traces(
    grid: VoxelGrid, sides: Array, specimen: Specimen
) -> tuple[Boundary, sparse.csr_array, sparse.csr_array]:
    """Four Gauss points on each outer face in turn, and the matrices (points, unknowns) of Q1 and RT0 values there."""
    by_side = [_gauss_points(grid.shape, axis, end) for axis, end in product(range(3), (0, 1))]
    points = np.concatenate(by_side)  # (n, 3), in voxels
    normals = np.kron(np.eye(3), [[-1], [1]]).repeat([len(side) for side in by_side], axis=0)
    axes = abs(normals).argmax(axis=1)
    weights = sides.prod() / sides[axes] / 4
    rows = np.arange(len(points))
    faces = axes * grid.size + (points.astype(int) + 1) @ grid.strides
    rt0_trace = sparse.csr_array((np.ones(len(rows)), (rows, faces)), shape=(len(rows), 3 * grid.size))
    # Multilinear interpolation from the eight corners of the voxel that holds each point.
    voxels = np.minimum(points.astype(int), np.subtract(grid.shape, 1))
    within = points - voxels
    corners = list(product((0, 1), repeat=3))
    shares = np.concatenate([np.where(corner, within, 1 - within).prod(axis=1) for corner in corners])
    columns = np.concatenate([(voxels + 1 + corner) @ grid.strides for corner in corners])
    q1_trace = sparse.csr_array((shares, (np.tile(rows, 8), columns)), shape=(len(rows), grid.size))
    q1_trace.eliminate_zeros()
    return Boundary(specimen, (points * sides).T, normals.T, weights), q1_trace, rt0_trace


def _gauss_points(shape: tuple[int, ...], axis: int, end: int) -> Array:
    """The points (n, 3) on the side of a box of voxels at the lower or the upper end of an axis."""
    lowest = np.argwhere(np.ones(np.delete(shape, axis)))  # Each face's lowest corner, within the side.
    points = (lowest[:, None] + list(product(GAUSS, GAUSS))).reshape(-1, 2)
    return np.insert(points, axis, end * shape[axis], axis=1)
