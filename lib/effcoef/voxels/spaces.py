"""Two finite element spaces on the voxels, whose least energies lie on either side of the true one.

A vector holds the whole potential, its rise across the box included. The matrix knows nothing of the boundary: the
first guess meets the condition there, and the preconditioner proposes only changes that keep it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from itertools import permutations, product

import numpy as np

from ..core.tensors import Array
from .grid import BLOCK, VoxelGrid, blocks, map_blocks, moved
from .medium import Medium
from .pcg import Callback, FFTPreconditioner, pcg

MOST_CONTRAST_IN_SINGLE = 1e4
"""Up to this, the steps are found in single precision, which is nearly twice as fast. Energies never are."""
MOST_STARTS = 4
"""Each start from a fresh residual gains ten digits of the energy or more."""
SMOOTHER_WEIGHT = 0.15
"""Of the Jacobi step in the faces' preconditioner. On a real scan, 0.04 to 0.25 take as few steps, and 0.5 more."""
NEGLIGIBLE_TERM = 1e-14
"""A singular value below this share of the largest is rounding."""

# Integrals over [0, 1] of products of the two linear functions, 1 - t and t, and of their slopes.
VALUE_VALUE = np.array([[2, 1], [1, 2]]) / 6
SLOPE_SLOPE = np.array([[1, -1], [-1, 1]])
SLOPE_VALUE = np.array([[-1, -1], [1, 1]]) / 2
CENTRED_SQUARE = 1 / 12
"""The integral of (t - ½)² over [0, 1]."""


class PotentialSpace(ABC):
    """A space of potentials, and the search in it for the least energy. The `callback` is called after each step."""

    matrix: "VoxelMatrix"

    def __init__(self, medium: Medium, grid: VoxelGrid, callback: Callback) -> None:
        self.medium = medium
        self.grid = grid
        self.callback = callback
        self.labels = np.pad(medium.labels, 1).ravel()
        self.precision: type = np.float32 if medium.contrast <= MOST_CONTRAST_IN_SINGLE else np.float64

    @abstractmethod
    def precondition(self, residual: Array, out: Array) -> None:
        """Write a change that would roughly cancel a residual."""

    def minimize(self, potential: Array, tolerance: float, load: Array | None = None) -> None:
        """Lower ``u·Ku - 2 load·u`` by changing u in place, until it is within `tolerance` of its least."""
        for _ in range(MOST_STARTS):
            residual = self.matrix(potential)  # It is found in double precision, and only then rounded.
            energy = float(potential @ residual)
            residual *= -1
            if load is not None:
                residual += load
                energy -= 2 * float(load @ potential)
            self.grid.constrain(residual)
            residual = residual.astype(self.precision, copy=False)
            change, is_final = pcg(self.matrix, self.precondition, residual, energy, tolerance, self.callback)
            potential += change
            if is_final:
                return


class Q1Space(PotentialSpace):
    """Conforming multilinear elements, with one unknown at each corner. They overstate the energy."""

    def __init__(self, medium: Medium, grid: VoxelGrid, callback: Callback) -> None:
        super().__init__(medium, grid, callback)
        offsets = [int(np.dot(corner, grid.strides)) for corner in product((0, 1), repeat=grid.dimension)]
        self.matrix = VoxelMatrix(grid, self.labels, offsets, medium.strengths, q1_stiffness(medium.tensors))
        self._fft = FFTPreconditioner(grid, medium.reference, self.precision, on_corners=True)
        free = slice(-1) if grid.periodic else slice(None)
        self._unknowns = tuple(slice(1, -1) if axis == grid.dirichlet_axis else free for axis in range(grid.dimension))

    def linear(self, gradient: Array) -> Array:
        """The potential gradient·x."""
        ramps = [slope * np.arange(-1, count + 1) for slope, count in zip(gradient, self.grid.shape, strict=True)]
        return reduce(np.add.outer, ramps).ravel()

    def precondition(self, residual: Array, out: Array) -> None:
        """The change that would cancel the residual if the material were uniform."""
        out[:] = residual
        self.grid.join(out)
        change = self._fft(self.grid.corners(out)[self._unknowns].copy())
        out.fill(0)
        self.grid.corners(out)[self._unknowns] = change
        self.grid.join(out)


class HybridRT0Space(PotentialSpace):
    """Hybridized Raviart-Thomas elements of lowest order, with one unknown on each face.

    The unknowns are the Lagrange multipliers that make the normal flux continuous, and they stand for the potential.
    Their least energy is the best lower bound that such fluxes can give. `flux.py` recovers the fluxes.
    """

    def __init__(self, medium: Medium, grid: VoxelGrid, callback: Callback) -> None:
        super().__init__(medium, grid, callback)
        # The lower face and then the upper one, for each axis in turn.
        offsets = [axis * grid.size + up for axis, stride in enumerate(grid.strides) for up in (0, stride)]
        self.matrix = VoxelMatrix(grid, self.labels, offsets, medium.strengths, rt0_stiffness(medium.tensors))
        self._fft = FFTPreconditioner(grid, medium.reference, self.precision, on_corners=False)
        by_phase: Array = medium.axial.T.astype(self.precision)
        if (by_phase == by_phase[0]).all():  # The usual case, in which one large array serves all axes.
            by_phase = by_phase[:1]
        self.conductivities = np.broadcast_to(by_phase.take(self.labels, axis=1), (grid.dimension, grid.size))
        """Of each voxel, along each axis."""
        sums = np.array([own + np.roll(own, step) for own, step in zip(self.conductivities, grid.strides, strict=True)])
        grid.join(sums)
        self.resistances = np.divide(1, sums, out=sums, where=sums > 0)
        """At each face, 1 over the sum of the conductivities on its two sides; 0 between voids and at a fixed end."""
        grid.constrain(self.resistances)

    def interpolate(self, on_corners: Array) -> Array:
        """The mean of a Q1 potential over each face. It meets the same boundary condition, with no more energy."""
        means = np.tile(on_corners, (self.grid.dimension, 1))
        for axis, across in permutations(range(self.grid.dimension), 2):
            stride = self.grid.strides[across]
            means[axis, :-stride] = (means[axis, :-stride] + means[axis, stride:]) / 2
        return means.ravel()

    def precondition(self, residual: Array, out: Array) -> None:
        """An auxiliary space method: restrict to the voxels' centres, solve as for a uniform material, and prolong.

        A face deals with its two voxels in proportion to their conductivities. A Jacobi step at each face takes care of
        what the centres cannot see.
        """
        grid = self.grid
        residuals = grid.by_axis(residual)
        faces = grid.by_axis(out)
        centres: Array = np.zeros(grid.size, dtype=self.precision)

        def scale(block: slice) -> None:
            np.multiply(self.resistances[:, block], residuals[:, block], out=faces[:, block])

        def restrict(block: slice) -> None:
            for axis, stride in enumerate(grid.strides):
                both_faces = faces[axis, block] + faces[axis, moved(block, stride)]
                centres[block] += self.conductivities[axis, block] * both_faces

        def prolong(block: slice) -> None:
            for axis, stride in enumerate(grid.strides):
                below = moved(block, -stride)
                total = SMOOTHER_WEIGHT * residuals[axis, block]
                total += self.conductivities[axis, block] * centres[block]
                total += self.conductivities[axis, below] * centres[below]
                np.multiply(self.resistances[axis, block], total, out=faces[axis, block])

        map_blocks(scale, blocks(0, grid.size, 2 * BLOCK))
        grid.join(out)
        map_blocks(restrict, grid.blocks)
        grid.voxels(centres)[:] = self._fft(grid.voxels(centres))
        map_blocks(prolong, blocks(grid.reach, grid.size, 2 * BLOCK))
        grid.join(out)


class VoxelMatrix:
    """The sum of one element matrix for each voxel, which depends on its phase. It is applied, and never assembled.

    Parameters
    ----------
    grid, labels
        The layout, and each voxel's phase as a flat array.
    offsets
        Where a voxel's n unknowns lie in a vector, counted from the voxel's own index.
    factors, matrices
        Phase k has ``factors[k] * matrices[k]``. The shapes are (phases,), and (phases, n, n) or (1, n, n).
    is_mass
        Whether it is a mass matrix. A stiffness matrix ignores a constant, so there a voxel's first unknown is taken
        off the others, and a large potential costs no accuracy.
    """

    def __init__(
        self, grid: VoxelGrid, labels: Array, offsets: list[int], factors: Array, matrices: Array, is_mass: bool = False
    ) -> None:
        self.grid = grid
        self.labels = labels
        self.offsets = offsets
        self.is_mass = is_mass
        # However many phases there are, their matrices are combinations of a few terms: of one, if all are scalars.
        left, values, right = np.linalg.svd(matrices.reshape(len(matrices), -1), full_matrices=False)
        kept = values > NEGLIGIBLE_TERM * values[0]
        weights = factors * (left * values).T[kept]  # (terms, phases)
        terms = right[kept].reshape(-1, len(offsets), len(offsets))
        self._terms = {
            np.dtype(precision): list(zip(weights.astype(precision), terms.astype(precision), strict=True))
            for precision in (np.float32, np.float64)
        }

    def __call__(self, vector: Array, out: Array | None = None, rows: slice = slice(None)) -> Array:
        """The product with a vector, in that vector's precision. `rows` keeps some rows of each element matrix."""
        result = np.empty_like(vector) if out is None else out
        result.fill(0)

        def add_block(block: slice) -> None:
            _, forces = self._local(vector, block)
            for offset, force in zip(self.offsets[rows], forces[rows], strict=True):
                result[moved(block, offset)] += force

        # Neighbouring blocks add to the same entries, so they must not run at the same time.
        map_blocks(add_block, self.grid.blocks[0::2])
        map_blocks(add_block, self.grid.blocks[1::2])
        return result

    def energies(self, vectors: Sequence[Array]) -> Array:
        """uᵀKv per unit volume for every pair of the vectors, as a symmetric matrix."""

        def in_block(block: slice) -> Array:
            local = [self._local(vector, block) for vector in vectors]
            return np.array([[np.vdot(unknowns, forces) for _, forces in local] for unknowns, _ in local])

        total = np.sum(map_blocks(in_block, self.grid.blocks), axis=0)
        return (total + total.T) / (2 * self.grid.volume)

    def _local(self, vector: Array, block: slice) -> tuple[Array, Array]:
        """The unknowns of a block's voxels, and each voxel's matrix times those; both of shape (n, voxels)."""
        # The allocator keeps one large array for the next block. It would hand two halves back to the system.
        unknowns, forces = np.empty((2, len(self.offsets), block.stop - block.start), dtype=vector.dtype)
        base = 0 if self.is_mass else vector[moved(block, self.offsets[0])]
        for row, offset in zip(unknowns, self.offsets, strict=True):
            np.subtract(vector[moved(block, offset)], base, out=row)
        labels = self.labels[block]
        (weights, term), *others = self._terms[vector.dtype]
        np.matmul(term, unknowns, out=forces)
        forces *= weights.take(labels)
        for weights, term in others:
            part = term @ unknowns
            part *= weights.take(labels)
            forces += part
        return unknowns, forces


def q1_stiffness(tensors: Array) -> Array:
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


def rt0_mass(tensors: Array) -> Array:
    """∫ q·A⁻¹q over a unit voxel for the fluxes through its faces, shape (tensors, 2d, 2d).

    For the flux qᵢ = mᵢ + sᵢ (xᵢ - ½) that is m·A⁻¹m + Σ (A⁻¹)ᵢᵢ sᵢ² / 12.
    """
    steps, means = _steps_and_means(tensors.shape[-1])
    inverses = np.linalg.inv(tensors)
    diagonals = inverses * np.eye(tensors.shape[-1])
    return means.T @ inverses @ means + CENTRED_SQUARE * steps.T @ diagonals @ steps


def rt0_stiffness(tensors: Array) -> Array:
    """The flux out of each face of a unit voxel for the multipliers on its faces, shape (tensors, 2d, 2d).

    It is the dual of `rt0_mass` for fluxes with no divergence: g·Ag + Σ 12 (cᵢ - p)² / (A⁻¹)ᵢᵢ. Here gᵢ and cᵢ are the
    difference and the mean of the multipliers across axis i, and p is the potential at the centre that makes it least.
    """
    steps, means = _steps_and_means(tensors.shape[-1])
    weights = 1 / (CENTRED_SQUARE * np.diagonal(np.linalg.inv(tensors), axis1=1, axis2=2))  # (tensors, d)
    centre = (weights @ means) / weights.sum(axis=1, keepdims=True)  # (tensors, 2d)
    bulges = means - centre[:, None]  # cᵢ - p, shape (tensors, d, 2d)
    return steps.T @ tensors @ steps + bulges.mT @ (weights[:, :, None] * bulges)


def _steps_and_means(dimension: int) -> tuple[Array, Array]:
    """The matrices (d, 2d) that give the difference and the mean of a voxel's two faces along each axis."""
    return np.kron(np.eye(dimension), [-1, 1]), np.kron(np.eye(dimension), [0.5, 0.5])
