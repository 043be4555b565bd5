"""A 3D image as a specimen: its powers under loads on its boundary, from the same two families of potentials.

Under a given flux the roles swap. Potentials on the corners are too stiff, so they understate each power, and those on
the faces overstate it. The result is the middle of the two, and `error` its distance from them. That is a bound for
loads that are constant on each face of a voxel, and an estimate for others.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ...core.checks import MEMORY_LIMIT, InputError, Seed
from ...core.elements import Physics
from ...core.loads import Load
from ...core.materials import SLIVER
from ...core.measurements import Samples
from ...core.space import Boundary
from ...core.specimens import Box, Specimen
from ...core.tensors import Array, orthonormal
from ...forward.problem import Scheme, Solver
from ...meshes.cells import block_count
from ...meshes.refinement import Level, OutOfReach
from ...meshes.resolution import Resolution
from ...support.parallel import one_thread, progress_bar
from .bounds import LEAST_WITH_PROGRESS, memory_needed
from .grid import Ends, Grid
from .medium import Medium, affordable_splits
from .potentials import Corners, Faces, Potentials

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


class Voxels(Scheme):
    """For a bare box that holds whole voxels."""

    def suits(self) -> bool:
        """A resolution that gives an order, or few enough divisions for quadratic tetrahedra, asks for tetrahedra."""
        specimen = self.specimen
        resolution = self.problem.resolution
        if not isinstance(specimen, Box) or specimen.electrodes or resolution.order is not None:
            return False
        counts = self.material.cell_counts(specimen)
        if resolution.divisions is not None and (counts * resolution.divisions).prod() <= FIRST_VOXELS:
            return False
        if (abs(specimen.extent / self.material.cell_size(specimen) - counts) >= SLIVER).any():
            return False
        return not self.is_checked or block_count(self.material, specimen) > MOST_ASSEMBLED_BLOCKS

    def solver(self, level: Level) -> Solver:
        if level.is_check:
            raise OutOfReach("The voxel solver needs no check, since it encloses its result.")
        return VoxelSolver(self.material, self.specimen, self.problem.loads, self.problem.resolution, level.number)

    def own_error(self, answer: Any) -> float:
        return answer.solver.error


class Rim(NamedTuple):
    """Gauss points on the boundary's faces, and the matrices (points, unknowns) for each family's values there."""

    boundary: Boundary
    corners: sparse.csr_array
    faces: sparse.csr_array


class VoxelSolver:
    """A state holds the potential on the corners for each load, shape (loads, grid.size)."""

    def __init__(
        self, material: Any, specimen: Specimen, loads: Sequence[Load], resolution: Resolution, level: int = 0
    ) -> None:
        self.specimen = specimen
        size = material.cell_size(specimen)
        counts = material.cell_counts(specimen)
        splits = _splits(counts, size, resolution, level)
        self.sides = specimen.extent / (counts * splits)
        medium = Medium.of(material.labels, material.table, self.sides)
        _require_memory(counts * splits, medium.contrast, len(loads))
        self.medium = medium.tiled(counts.astype(int)).split(splits)
        self.grid = Grid(self.medium.labels.shape, (Ends.FREE,) * 3)
        self.tolerance = TOLERANCE if self.medium.labels.size <= FIRST_VOXELS else LARGE_TOLERANCE
        self.rim = _rim(self.grid, self.sides, specimen)
        self.values = self.rim.boundary.values(loads, Physics(3))[0]  # (points, loads)
        self.error = math.inf
        """After `run`, the largest relative distance of a power from the two that enclose it."""

    @one_thread()
    def run(self, seed: Seed, indices: Sequence[int], fields: bool) -> tuple[Array, Array]:
        """The power matrix, shape (1, loads, loads), and with `fields` the state."""
        weights = self.rim.boundary.weights[:, None]
        combinations, coordinates = orthonormal(self.values.T @ (weights * self.values))
        basis = self.values @ combinations
        # In the medium's coordinates and units, the energy is that of the specimen over this.
        scale = self.medium.unit * self.sides.prod()
        shown = self.medium.labels.size >= LEAST_WITH_PROGRESS
        with progress_bar(0, " iterations", shown=shown) as bar:
            high, _ = self._powers(Faces(self.medium, self.grid), self.rim.faces, weights * basis, bar)
            low, potentials = self._powers(Corners(self.medium, self.grid), self.rim.corners, weights * basis, bar)
        high = coordinates @ high @ coordinates.T / scale
        low = coordinates @ low @ coordinates.T / scale
        half_gaps = abs(np.diag(high) / np.diag(low) - 1) / 2
        # A power is quadratic in its load, so it loses twice the share that the load does.
        self.error = float((half_gaps + 2 * self._unseen_shares()).max())
        state = coordinates @ potentials / scale if fields else np.zeros(0)
        return (low + high)[None] / 2, state

    def _powers(
        self, family: Potentials, trace: sparse.csr_array, fluxes: Array, bar: Any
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

    def samples(self, state: Array, mean: str) -> dict[str, Samples]:
        """The fields at the boundary's Gauss points, and at the voxels' centres."""
        boundary = self.rim.boundary
        centres = (np.indices(self.grid.shape).reshape(3, -1) + 0.5) * self.sides[:, None]
        volumes = np.full(centres.shape[1], self.sides.prod())
        none = np.zeros((len(state), len(state)))
        return {
            "boundary": Samples(boundary.x, boundary.weights, self.evaluate(state, boundary.x, mean)[0], none),
            "domain": Samples(centres, volumes, self.evaluate(state, centres, mean)[0], none),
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


def _rim(grid: Grid, sides: Array, specimen: Specimen) -> Rim:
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


def _sides(grid: Grid, sides: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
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
