"""From potentials on the faces to a flux with no sources at all, which gives a true lower bound.

Until the potentials have converged, the two voxels at a face disagree on the flux through it. A compromise leaves a
small source in each voxel, and that is led away along a tree of conducting voxels, so that no flux enters a void.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..core.tensors import Array
from .grid import Ends, VoxelGrid
from .medium import VOID
from .spaces import CENTRED_SQUARE, HybridRT0Space, VoxelMatrix, steps_and_means

NOWHERE = 0
"""The index of a voxel of the margin, which stands for any neighbour that conducts nothing."""


class Fluxes:
    """Fluxes A∇u that are constant on each face. Their vectors are laid out as those of `HybridRT0Space`."""

    def __init__(self, faces: HybridRT0Space, roots: Array) -> None:
        self.faces = faces
        self.grid = faces.grid
        strengths = faces.medium.strengths
        weaknesses = np.divide(1, strengths, out=np.zeros_like(strengths), where=strengths > 0)
        matrices = cost_matrices(faces.medium.tensors)
        self.matrix = VoxelMatrix(self.grid, faces.labels, faces.offsets, weaknesses, matrices, on_differences=False)
        """The complementary energy ∫ q·A⁻¹q."""
        self._tree = Tree(self.grid, faces.labels != VOID, roots)

    def balanced(self, potential: Array) -> Array:
        """A flux without sources, near that of a potential."""
        flux = self._compromise(potential)
        by_axis = self.faces.by_axis(flux)
        outflow = np.zeros(self.grid.size)
        for axis, stride in enumerate(self.grid.strides):
            outflow[:-stride] += by_axis[axis, stride:]
            outflow -= by_axis[axis]
        self._tree.cancel(outflow, by_axis)
        return flux

    def mean(self, flux: Array) -> Array:
        """The mean flux along each axis whose ends let it through: without sources, that at either end."""
        currents = [self.grid.layers(faces, axis)[1].sum() for axis, faces in enumerate(self.faces.by_axis(flux))]
        return np.multiply(currents, self.grid.shape) / np.prod(self.grid.shape)

    def _compromise(self, potential: Array) -> Array:
        """At each face, the flux of the voxel above it, moved by that voxel's share of the disagreement."""
        faces = self.faces
        grid = self.grid
        mismatches = faces.by_axis(faces.matrix(potential))
        lower_faces = range(0, len(faces.offsets), 2)
        flux = faces.matrix(potential, rows=lower_faces)  # Outwards, so against the axis.
        flux *= -1
        solid = faces.labels != VOID
        for axis, along in enumerate(faces.by_axis(flux)):
            if grid.ends[axis] is Ends.PLATES:
                grid.layers(along, axis)[-1] = grid.layers(mismatches[axis], axis)[-1]  # No voxel is above these.
            grid.join(mismatches[axis], axis)
            mismatches[axis] *= faces.conductivities[axis] * faces.resistances[axis]
            along += mismatches[axis]
            grid.join(along, axis)
            along *= _open_faces(grid, solid, axis)
        return flux


class Tree:
    """A shortest path from each conducting voxel to a plate or, in a periodic cell, to its cluster's root."""

    def __init__(self, grid: VoxelGrid, solid: Array, roots: Array) -> None:
        self.grid = grid
        ground = grid.size  # One more node, which stands for the plates and is linked to every root.
        voxels = np.flatnonzero(solid)
        indices = _neighbour_indices(grid, solid, ground)
        steps = [sign * stride for stride in grid.strides for sign in (-1, 1)]
        neighbours = np.column_stack([indices[voxels + step] for step in steps])  # (voxels, 2d)
        on_plates = voxels[(neighbours == ground).any(axis=1)]
        grounded = np.concatenate([on_plates, grid.voxels(indices).flat[roots]])
        order, parent_of = breadth_first_order(_graph(solid, neighbours, grounded), ground)
        self._voxels = order[1:][order[1:] != NOWHERE]
        parents = parent_of[self._voxels]
        # The ground comes last, and is its own parent.
        place = np.full(ground + 1, len(self._voxels), dtype=np.int32)
        place[self._voxels] = np.arange(len(self._voxels))
        self._parents = place[np.append(parents, ground)]
        # Which of a voxel's faces leads to its parent; none does for a root.
        self._exits = np.full(len(self._voxels), -1, dtype=np.int8)
        for side, step in enumerate(steps):
            self._exits[indices[self._voxels + step] == parents] = side

    def cancel(self, outflow: Array, flux: Array) -> None:
        """Change a flux (d, grid.size) so that no voxel is left with its net `outflow`."""
        needed = self._branch_sums(outflow)
        for axis, stride in enumerate(self.grid.strides):
            inflow = np.zeros(self.grid.size)
            from_below = self._exits == 2 * axis
            from_above = self._exits == 2 * axis + 1
            inflow[self._voxels[from_below]] = needed[from_below]
            inflow[self._voxels[from_above] + stride] -= needed[from_above]
            self.grid.join(inflow, axis)
            flux[axis] += inflow

    def _branch_sums(self, values: Array) -> Array:
        """For each voxel of the tree, the sum of the values at it and at all that descend from it.

        After round k each holds the sum over 2ᵏ generations, and points to its ancestor 2ᵏ generations up.
        """
        ground = len(self._voxels)
        sums = np.append(values[self._voxels], 0)
        ancestors = self._parents.astype(np.intp)
        while ancestors.min() < ground:
            sums += np.bincount(ancestors, sums)
            ancestors = ancestors[ancestors]
        return sums[:ground]


def cost_matrices(tensors: Array) -> Array:
    """∫ q·A⁻¹q over a unit voxel, for the fluxes through its faces; shape (tensors, 2d, 2d)."""
    steps, means = steps_and_means(tensors.shape[-1])
    inverses = np.linalg.inv(tensors)
    diagonals = inverses * np.eye(tensors.shape[-1])
    return means.T @ inverses @ means + CENTRED_SQUARE * steps.T @ diagonals @ steps


def _fill_margin(grid: VoxelGrid, flat: Array, axis: int, plate: int) -> None:
    """Put what lies beyond an axis's ends into the margin: the other end if it is periodic, or else any plate."""
    layers = grid.layers(flat, axis)
    if grid.ends[axis] is Ends.PERIODIC:
        layers[[0, -1]] = layers[[-2, 1]]
    if grid.ends[axis] is Ends.PLATES:
        layers[[0, -1]] = plate


def _open_faces(grid: VoxelGrid, solid: Array, axis: int) -> Array:
    """Whether each face across an axis has a conductor on both sides."""
    conducts = solid.copy()
    _fill_margin(grid, conducts, axis, plate=True)
    return conducts & np.roll(conducts, grid.strides[axis])


def _neighbour_indices(grid: VoxelGrid, solid: Array, ground: int) -> Array:
    """Each conducting voxel's own index, and in the margin the index of whatever lies there."""
    indices = np.arange(grid.size, dtype=np.int32)
    indices[~solid] = NOWHERE
    for axis in range(grid.dimension):
        _fill_margin(grid, indices, axis, plate=ground)
    return indices


def _graph(solid: Array, neighbours: Array, grounded: Array) -> sparse.csr_array:
    """Links from each conducting voxel to its neighbours, and from the ground to the `grounded` voxels."""
    counts = np.concatenate([[0], np.where(solid, neighbours.shape[1], 0), [len(grounded)]])
    starts = np.cumsum(counts, dtype=np.int32)
    targets = np.concatenate([neighbours.ravel(), grounded], dtype=np.int32)
    lengths = np.broadcast_to(1.0, len(targets))  # A search by breadth reads none, so they need no memory.
    return sparse.csr_array((lengths, targets, starts), shape=(len(solid) + 1, len(solid) + 1))
