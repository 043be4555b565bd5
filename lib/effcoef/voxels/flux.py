"""From multipliers on the faces to an equilibrated flux: one with no divergence at all, which gives a lower bound.

Until the multipliers have converged, the two voxels at a face disagree on the flux through it. Their average leaves a
small source in each voxel. That is led away along a spanning tree of conducting voxels, so that no flux enters a void.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..core.tensors import Array
from .grid import VoxelGrid
from .medium import VOID
from .spaces import HybridRT0Space

NOWHERE = 0
"""The index of a voxel of the margin, which stands for any neighbour that conducts nothing."""


def equilibrated_flux(space: HybridRT0Space, tree: "SpanningTree", multipliers: Array) -> Array:
    """A flux A∇u through each face that has no divergence, and is near that of some multipliers."""
    grid = space.grid
    flux = _averaged_flux(space, multipliers)
    outflow = np.zeros(grid.size)
    for across, stride in zip(grid.by_axis(flux), grid.strides, strict=True):
        across *= tree.conducts & np.roll(tree.conducts, stride)  # Flux needs a conductor on both sides.
        outflow[:-stride] += across[stride:]
        outflow -= across
    tree.cancel(outflow, flux)
    return flux


def mean_flux(grid: VoxelGrid, flux: Array) -> Array:
    """The mean of an equilibrated flux, shape (d,). Along each axis it is that through either end."""
    currents = [grid.layers(flux, axis)[1].sum() for axis in range(grid.dimension)]
    return np.multiply(currents, grid.shape) / grid.volume


def _averaged_flux(space: HybridRT0Space, multipliers: Array) -> Array:
    """At each face, the flux of the voxel above it, moved by that voxel's share of the jump."""
    grid = space.grid
    jumps = space.matrix(multipliers)
    flux = space.matrix(multipliers, rows=slice(0, None, 2))  # Out of the lower faces, so against the axis.
    flux *= -1
    if grid.dirichlet_axis is not None:  # No voxel is above the last faces.
        grid.layers(flux, grid.dirichlet_axis)[-1] = grid.layers(jumps, grid.dirichlet_axis)[-1]
    grid.join(jumps)
    for axis, across in enumerate(grid.by_axis(jumps)):
        across *= space.conductivities[axis] * space.resistances[axis]
    flux += jumps
    grid.join(flux)
    return flux


class SpanningTree:
    """A shortest path from each conducting voxel to a Dirichlet end or, in a periodic cell, to its cluster's root."""

    def __init__(self, grid: VoxelGrid, labels: Array, roots: Array) -> None:
        self.grid = grid
        ground = grid.size  # One more node, which stands for the Dirichlet ends and is linked to every root.
        solid = labels != VOID
        # Each conducting voxel's own index, and in the margin the index of whatever lies there.
        indices = np.where(solid, np.arange(grid.size, dtype=np.int32), NOWHERE)
        if grid.periodic:
            indices = np.pad(grid.voxels(indices), 1, "wrap").ravel()
        if grid.dirichlet_axis is not None:
            grid.layers(indices, grid.dirichlet_axis)[[0, -1]] = ground
        self.conducts = indices != NOWHERE
        voxels = np.flatnonzero(solid)
        steps = [sign * stride for stride in grid.strides for sign in (-1, 1)]
        neighbours = np.column_stack([indices[voxels + step] for step in steps])  # (voxels, 2d)
        grounded = np.concatenate([voxels[(neighbours == ground).any(axis=1)], grid.voxels(indices).flat[roots]])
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
        """Change a flux along the tree, so that no voxel is left with its net `outflow`."""
        needed = self._subtree_sums(outflow)
        for axis, stride in enumerate(self.grid.strides):
            inflow = np.zeros(self.grid.size)
            from_below = self._exits == 2 * axis
            from_above = self._exits == 2 * axis + 1
            inflow[self._voxels[from_below]] = needed[from_below]
            inflow[self._voxels[from_above] + stride] -= needed[from_above]
            self.grid.join(inflow, [axis])
            self.grid.by_axis(flux)[axis] += inflow

    def _subtree_sums(self, values: Array) -> Array:
        """For each voxel of the tree, the sum of the values at it and at all its descendants, by pointer jumping.

        After round k each holds the sum over 2ᵏ generations, and points to its ancestor 2ᵏ generations up.
        """
        ground = len(self._voxels)
        sums = np.append(values[self._voxels], 0)
        ancestors = self._parents.astype(np.intp)
        while ancestors.min() < ground:
            sums += np.bincount(ancestors, sums)
            ancestors = ancestors[ancestors]
        return sums[:ground]


def _graph(solid: Array, neighbours: Array, grounded: Array) -> sparse.csr_array:
    """Links from each conducting voxel to its neighbours, and from the ground to the `grounded` voxels."""
    counts = np.concatenate([[0], np.where(solid, neighbours.shape[1], 0), [len(grounded)]])
    starts = np.cumsum(counts, dtype=np.int32)
    targets = np.concatenate([neighbours.ravel(), grounded], dtype=np.int32)
    lengths = np.broadcast_to(1.0, len(targets))  # A breadth-first search reads none, so they need no memory.
    return sparse.csr_array((lengths, targets, starts), shape=(len(solid) + 1, len(solid) + 1))
