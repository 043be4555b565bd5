"""The matrix of a quadratic energy, applied voxel by voxel and never stored.

Two families of potentials on the voxels, whose least energies lie on either side of the true one.

A vector holds the whole potential, its rise across the box included. The matrix knows nothing of the boundary: the
first guess meets the condition there, and the preconditioner proposes only changes that keep it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import permutations, product

import numpy as np

from ..core.tensors import Array
from .grid import BLOCK, Ends, VoxelGrid, blocks, moved, on_all_cores
from .medium import Medium
from .pcg import UniformSolver, conjugate_gradients

NEGLIGIBLE_TERM = 1e-14
"""A singular value below this share of the largest is rounding."""

MOST_CONTRAST_IN_SINGLE = 1e4
"""Up to this, the steps are found in single precision, which is nearly twice as fast. Energies never are."""
MOST_STARTS = 4
"""Each start from a fresh residual gains ten digits of the energy or more."""
LOCAL_WEIGHT = 0.15
"""Of the local part of the faces' preconditioner. On a real scan, 0.04 to 0.25 take as few steps, and 0.5 more."""

# Integrals over [0, 1] of products of the two linear functions, 1 - t and t, and of their slopes.
VALUE_VALUE = np.array([[2, 1], [1, 2]]) / 6
SLOPE_SLOPE = np.array([[1, -1], [-1, 1]])
SLOPE_VALUE = np.array([[-1, -1], [1, 1]]) / 2
CENTRED_SQUARE = 1 / 12
"""The integral of (t - ½)² over [0, 1]."""


class VoxelMatrix:
    """The sum over the voxels of one small matrix each, which depends on the voxel's phase.

    Parameters
    ----------
    grid, labels
        The layout, and each voxel's phase as a flat array.
    offsets
        Where a voxel's n unknowns lie in a vector, counted from the voxel's own index.
    factors, matrices
        Phase k has ``factors[k] * matrices[k]``. The shapes are (phases,), and (phases, n, n) or (1, n, n).
    on_differences
        Whether the matrices ignore a constant, as those of a potential do. A voxel's first unknown is then taken off
        the others, so that a large potential costs no accuracy.
    """

    def __init__(
        self,
        grid: VoxelGrid,
        labels: Array,
        offsets: Sequence[int],
        factors: Array,
        matrices: Array,
        on_differences: bool,
    ) -> None:
        self.grid = grid
        self.labels = labels
        self.offsets = offsets
        self.on_differences = on_differences
        # However many phases there are, their matrices are combinations of a few terms: of one, if all are scalars.
        left, values, right = np.linalg.svd(matrices.reshape(len(matrices), -1), full_matrices=False)
        kept = values > NEGLIGIBLE_TERM * values[0]
        weights = factors * (left * values).T[kept]  # (terms, phases)
        terms = right[kept].reshape(-1, len(offsets), len(offsets))
        self._terms = {
            np.dtype(precision): list(zip(weights.astype(precision), terms.astype(precision), strict=True))
            for precision in (np.float32, np.float64)
        }

    def __call__(self, vector: Array, out: Array | None = None, rows: Sequence[int] | None = None) -> Array:
        """The product with a vector, in that vector's precision. `rows` keeps some rows of each small matrix."""
        product = np.empty_like(vector) if out is None else out
        product.fill(0)

        def add_block(block: slice) -> None:
            forces = self._times(self._gather(vector, block), block)
            for row in range(len(self.offsets)) if rows is None else rows:
                product[moved(block, self.offsets[row])] += forces[row]

        # Neighbouring blocks add to the same entries, so they must not run at the same time.
        on_all_cores(add_block, self.grid.blocks[0::2])
        on_all_cores(add_block, self.grid.blocks[1::2])
        return product

    def energies(self, vectors: Sequence[Array]) -> Array:
        """uᵀKv for every pair of the vectors, as a symmetric matrix."""

        def in_block(block: slice) -> Array:
            unknowns = [self._gather(vector, block) for vector in vectors]
            forces = [self._times(values, block) for values in unknowns]
            return np.array([[np.vdot(values, force) for force in forces] for values in unknowns])

        total = np.sum(on_all_cores(in_block, self.grid.blocks), axis=0)
        return (total + total.T) / 2

    def _gather(self, vector: Array, block: slice) -> Array:
        """The unknowns of a block's voxels, shape (n, voxels)."""
        unknowns = np.empty((len(self.offsets), block.stop - block.start), dtype=vector.dtype)
        base = vector[moved(block, self.offsets[0])] if self.on_differences else 0
        for row, offset in zip(unknowns, self.offsets, strict=True):
            np.subtract(vector[moved(block, offset)], base, out=row)
        return unknowns

    def _times(self, unknowns: Array, block: slice) -> Array:
        """Each voxel's matrix times its unknowns, shape (n, voxels)."""
        labels = self.labels[block]
        parts = []
        for weights, term in self._terms[unknowns.dtype]:
            part = term @ unknowns
            part *= weights.take(labels)
            parts.append(part)
        return sum(parts[1:], start=parts[0])


class PotentialSpace(ABC):
    """A family of potentials, and the search in it for the least energy."""

    matrix: VoxelMatrix

    def __init__(self, medium: Medium, grid: VoxelGrid) -> None:
        self.medium = medium
        self.grid = grid
        self.labels = grid.flat(medium.labels)
        self.precision: type = np.float32 if medium.contrast <= MOST_CONTRAST_IN_SINGLE else np.float64

    @abstractmethod
    def constrain(self, vector: Array) -> None:
        """Project onto the changes that keep the boundary condition."""

    @abstractmethod
    def precondition(self, residual: Array, out: Array) -> None:
        """Write a change that would roughly cancel a residual."""

    def relax(self, potential: Array, tolerance: float, tick: Callable[[], object], load: Array | None = None) -> None:
        """Lower ``u·Ku - 2 load·u`` by changing u in place, until it is within `tolerance` of its least."""
        for _ in range(MOST_STARTS):
            residual, energy = self._residual(potential, load)
            change, final = conjugate_gradients(self.matrix, self.precondition, residual, energy, tolerance, tick)
            potential += change
            if final:
                return

    def _residual(self, potential: Array, load: Array | None) -> tuple[Array, float]:
        """The residual, found in double precision and then rounded to the working one, and the energy."""
        residual = self.matrix(potential)
        energy = potential @ residual
        residual *= -1
        if load is not None:
            residual += load
            energy -= 2 * (load @ potential)
        self.constrain(residual)
        return residual.astype(self.precision, copy=False), float(energy)


class Q1Space(PotentialSpace):
    """Multilinear potentials, with one unknown at each corner. They are continuous, so they overstate the energy."""

    def __init__(self, medium: Medium, grid: VoxelGrid) -> None:
        super().__init__(medium, grid)
        offsets = [int(np.dot(corner, grid.strides)) for corner in product((0, 1), repeat=grid.dimension)]
        matrices = corner_matrices(medium.tensors)
        self.matrix = VoxelMatrix(grid, self.labels, offsets, medium.strengths, matrices, on_differences=True)
        self._uniform = UniformSolver(grid, medium.reference, self.precision, on_corners=True)
        unknown = {Ends.PERIODIC: slice(-1), Ends.PLATES: slice(1, -1), Ends.FREE: slice(None)}
        self._unknown = tuple(unknown[ends] for ends in grid.ends)

    def linear(self, gradient: Array) -> Array:
        """The potential gradient·x."""
        ramps = [slope * np.arange(-1, count + 1) for slope, count in zip(gradient, self.grid.shape, strict=True)]
        return reduce(np.add.outer, ramps).ravel()

    def constrain(self, vector: Array) -> None:
        for axis in range(self.grid.dimension):
            self.grid.constrain(vector, axis)

    def precondition(self, residual: Array, out: Array) -> None:
        """The change that would cancel the residual if the material were uniform."""
        out[:] = residual
        self._join(out)
        change = self._uniform(self.grid.corners(out)[self._unknown].copy())
        out.fill(0)
        self.grid.corners(out)[self._unknown] = change
        self._join(out)

    def _join(self, vector: Array) -> None:
        for axis in range(self.grid.dimension):
            self.grid.join(vector, axis)


class HybridRT0Space(PotentialSpace):
    """Potentials with one unknown on each face; a vector holds the faces across x, then y, then z.

    They are the multipliers that hold together fluxes of Raviart and Thomas's lowest order, which are constant on each
    face. Their least energy is the best lower bound that such fluxes can give. `flux.py` recovers those fluxes.
    """

    def __init__(self, medium: Medium, grid: VoxelGrid) -> None:
        super().__init__(medium, grid)
        # The lower face and then the upper one, for each axis in turn.
        self.offsets = [axis * grid.size + up for axis, stride in enumerate(grid.strides) for up in (0, stride)]
        matrices = face_matrices(medium.tensors)
        self.matrix = VoxelMatrix(grid, self.labels, self.offsets, medium.strengths, matrices, on_differences=True)
        self._uniform = UniformSolver(grid, medium.reference, self.precision, on_corners=False)
        # For each axis: each voxel's conductivity, and at each face one over the sum of those on its two sides.
        by_phase: Array = medium.axial.T.astype(self.precision)
        if (by_phase == by_phase[0]).all():  # The usual case, in which one large array serves all axes.
            by_phase = by_phase[:1]
        self.conductivities = np.broadcast_to(by_phase.take(self.labels, axis=1), (grid.dimension, grid.size))
        self.resistances = np.array([self._resistances(axis) for axis in range(grid.dimension)])

    def _resistances(self, axis: int) -> Array:
        """They are 0 between two voids, and on a plate, which conducts perfectly."""
        sums = self.conductivities[axis] + np.roll(self.conductivities[axis], self.grid.strides[axis])
        self.grid.join(sums, axis)
        resistances = np.divide(1, sums, out=np.zeros_like(sums), where=sums > 0)
        self.grid.constrain(resistances, axis)
        return resistances

    def by_axis(self, vector: Array) -> Array:
        """A view of shape (d, grid.size)."""
        return vector.reshape(self.grid.dimension, -1)

    def means_of(self, on_corners: Array) -> Array:
        """The mean of a multilinear potential over each face. It meets the same condition, with no more energy."""
        means = np.tile(on_corners, (self.grid.dimension, 1))
        for axis, across in permutations(range(self.grid.dimension), 2):
            stride = self.grid.strides[across]
            means[axis, :-stride] = (means[axis, :-stride] + means[axis, stride:]) / 2
        return means.ravel()

    def constrain(self, vector: Array) -> None:
        for axis, faces in enumerate(self.by_axis(vector)):
            self.grid.constrain(faces, axis)

    def precondition(self, residual: Array, out: Array) -> None:
        """Pass the residual to the voxels' centres, solve there as for a uniform material, and pass the result back.

        A face deals with its two voxels in proportion to their conductivities. What the centres cannot see, a local
        step at each face takes care of.
        """
        residuals = self.by_axis(residual)
        changes = self.by_axis(out)
        centres = self._to_centres(self.per_conductivity(residuals, out=changes))
        self.grid.voxels(centres)[:] = self._uniform(self.grid.voxels(centres))
        self._to_faces(centres, residuals, out=changes)

    def per_conductivity(self, residuals: Array, out: Array) -> Array:
        """Each face's residual over the sum of the conductivities on its two sides; shape (d, grid.size)."""

        def work(block: slice) -> None:
            np.multiply(self.resistances[:, block], residuals[:, block], out=out[:, block])

        on_all_cores(work, blocks(0, self.grid.size, 2 * BLOCK))
        for axis, faces in enumerate(out):
            self.grid.join(faces, axis)
        return out

    def _to_centres(self, shares: Array) -> Array:
        sources: Array = np.zeros(self.grid.size, dtype=self.precision)

        def work(block: slice) -> None:
            for axis, stride in enumerate(self.grid.strides):
                both_faces = shares[axis, block] + shares[axis, moved(block, stride)]
                sources[block] += self.conductivities[axis, block] * both_faces

        on_all_cores(work, self.grid.blocks)
        return sources

    def _to_faces(self, centres: Array, residuals: Array, out: Array) -> None:
        grid = self.grid

        def work(block: slice) -> None:
            for axis, stride in enumerate(grid.strides):
                below = moved(block, -stride)
                total = LOCAL_WEIGHT * residuals[axis, block]
                total += self.conductivities[axis, block] * centres[block]
                total += self.conductivities[axis, below] * centres[below]
                np.multiply(self.resistances[axis, block], total, out=out[axis, block])

        on_all_cores(work, blocks(grid.reach, grid.size, 2 * BLOCK))
        for axis, faces in enumerate(out):
            grid.join(faces, axis)


def corner_matrices(tensors: Array) -> Array:
    """∫ ∇φ·A∇ψ over a unit voxel for its multilinear functions, shape (tensors, 2ᵈ, 2ᵈ)."""
    dimension = tensors.shape[-1]
    matrices = np.zeros((len(tensors), 2**dimension, 2**dimension))
    for i, j in product(range(dimension), repeat=2):
        factors = [VALUE_VALUE] * dimension  # ∫ ∂ᵢφ ∂ⱼψ is a product of one integral along each axis.
        if i == j:
            factors[i] = SLOPE_SLOPE
        else:
            factors[i] = SLOPE_VALUE
            factors[j] = SLOPE_VALUE.T
        matrices += tensors[:, i, j, None, None] * reduce(np.kron, factors)
    return matrices


def steps_and_means(dimension: int) -> tuple[Array, Array]:
    """The matrices (d, 2d) that give the difference and the mean of a voxel's two faces along each axis."""
    return np.kron(np.eye(dimension), [-1, 1]), np.kron(np.eye(dimension), [0.5, 0.5])


def face_matrices(tensors: Array) -> Array:
    """The flux out of each face of a unit voxel for the potentials on its faces, shape (tensors, 2d, 2d).

    The flux qᵢ = mᵢ + sᵢ (xᵢ - ½) costs m·A⁻¹m + Σ (A⁻¹)ᵢᵢ sᵢ² / 12, and has no source if Σ sᵢ = 0. The dual of that
    cost is g·Ag + Σ 12 (cᵢ - p)² / (A⁻¹)ᵢᵢ, where gᵢ and cᵢ are the difference and the mean of the potentials on the
    faces across axis i, and p is the potential at the centre that makes it least.
    """
    steps, means = steps_and_means(tensors.shape[-1])
    weights = 1 / (CENTRED_SQUARE * np.diagonal(np.linalg.inv(tensors), axis1=1, axis2=2))  # (tensors, d)
    centre = (weights @ means) / weights.sum(axis=1, keepdims=True)  # (tensors, 2d)
    bulges = means - centre[:, None]  # cᵢ - p, shape (tensors, d, 2d)
    return steps.T @ tensors @ steps + bulges.mT @ (weights[:, :, None] * bulges)
