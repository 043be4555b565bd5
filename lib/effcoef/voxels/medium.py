"""An image as the solvers see it: unit voxels, phases scaled to about 1, and only the clusters that percolate."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.checks import InputError
from ..core.tensors import Array
from .grid import VoxelGrid

VOID = 0
"""The label of a voxel that conducts nothing."""


@dataclass(frozen=True, eq=False)
class Medium:
    """Phase k has the tensor ``unit * strengths[k] * tensors[k]``, in coordinates that count voxels."""

    labels: Array
    """The phase of each voxel, indexed by x, y, z."""
    strengths: Array
    """Shape (phases,): 0 for a void, and 1 at most."""
    tensors: Array
    """Shape (phases, d, d), each of trace d; or (1, d, d) if all phases are scalars, however many there are."""
    unit: float
    sides: Array
    """A voxel's sides h in the user's coordinates, where a tensor is hᵢ hⱼ times what it is here."""

    @classmethod
    def of(cls, labels: Array, table: Array, sides: Array) -> "Medium":
        """From the labels and the table of `Pixels`."""
        dimension = labels.ndim
        size = table.shape[-1]
        if size not in (1, dimension):
            raise InputError(
                f"The image is {dimension}D, but its phases are {size} by {size}. Give numbers, or {dimension} by "
                f"{dimension} matrices: {dimension * (dimension + 1) // 2} entries of an upper triangle."
            )
        table = np.concatenate([np.zeros((1, size, size)), table])
        scales = np.trace(table, axis1=1, axis2=2)
        solid = scales > 0
        if size == 1:
            tensors = np.eye(dimension)[None]
        else:
            tensors = np.tile(np.eye(dimension), (len(table), 1, 1))  # A void's is never used, but must invert.
            tensors[solid] = table[solid] / scales[solid, None, None]
        tensors = tensors / np.outer(sides, sides)
        means = np.trace(tensors, axis1=1, axis2=2) / dimension
        strengths = scales * means
        unit = float(strengths.max()) or 1.0
        renumbered = np.where(solid, np.arange(len(table)), VOID).astype(np.min_scalar_type(len(table)))
        return cls(renumbered[1:][labels], strengths / unit, tensors / means[:, None, None], unit, sides)

    @cached_property
    def axial(self) -> Array:
        """Each phase's conductivity for a current held to one axis, 1 / (A⁻¹)ᵢᵢ; shape (phases, d)."""
        return self.strengths[:, None] / np.diagonal(np.linalg.inv(self.tensors), axis1=1, axis2=2)

    @cached_property
    def reference(self) -> Array:
        """A uniform diagonal conductivity, shape (d,): of the phases' mean shape, and as large as the largest."""
        solid = self.axial[self.strengths > 0]
        shape = np.exp(np.log(solid).mean(axis=0))
        return shape * (solid / shape).max()

    @cached_property
    def contrast(self) -> float:
        """The largest conductivity over the smallest, along any axis and voids apart."""
        solid = self.axial[self.strengths > 0]
        return float(solid.max() / solid.min()) if len(solid) else 1.0

    def resampled(self, counts: Array, splits: Array) -> "Medium":
        """The medium repeated or cut to `counts` voxels along each axis, each of which is then `splits` voxels."""
        labels = self.labels
        for axis, own in enumerate(labels.shape):
            labels = labels.take(np.arange(int(counts[axis])).repeat(splits[axis]) % own, axis)
        return replace(self, labels=labels)

    def in_user_units(self, matrix: Array, directions: Array) -> Array:
        """The tensor (d, d) of a matrix (k, k) in the basis of some directions (k, d). Along others it is 0."""
        stretched = directions * self.sides
        tensor = self.unit * (stretched.T @ matrix @ stretched)
        return (tensor + tensor.T) / 2


def affordable_splits(shape: tuple[int, ...], sides: Array, budget: int) -> Array:
    """Splits towards cubes, as many as keep the voxels within a budget. An axis whose side is 0 is left whole."""
    splits = np.ones(len(shape), dtype=int)
    while True:
        finer = np.rint((splits.max() + 1) * sides / sides.max()).clip(1).astype(int)
        if math.prod(shape) * finer.prod() > budget:
            return splits
        splits = finer


class Percolation(NamedTuple):
    """The clusters of conducting voxels that cross a grid. Current passes through faces only, as an edge has no area.

    Any other cluster sits at one potential, so dropping it changes no conductivity, and lowers the upper bound.
    """

    grid: VoxelGrid
    medium: Medium
    """With voids in place of the other clusters."""
    directions: Array
    """Orthonormal rows that span the mean fluxes which the clusters can carry, shape (k, d)."""
    roots: Array
    """On a periodic grid, one voxel of each cluster, as indices into the flattened image."""


def percolate(medium: Medium, dirichlet_axis: int | None) -> Percolation:
    """Keep the clusters that touch both ends of an axis or, with none, that reach a periodic copy of themselves."""
    grid = VoxelGrid(medium.labels.shape, periodic=dirichlet_axis is None, dirichlet_axis=dirichlet_axis)
    clusters, count = ndimage.label(medium.labels != VOID)
    crosses = np.zeros(count + 1, dtype=bool)
    periods = []
    leaders = []
    if dirichlet_axis is None:
        for members, windings in _winding_clusters(clusters):
            crosses[members] = True
            periods += windings
            leaders.append(members[0])
    else:
        crosses[np.intersect1d(clusters.take(0, dirichlet_axis), clusters.take(-1, dirichlet_axis))] = True
        if crosses[1:].any():  # Cluster 0 is the voids.
            periods.append(np.eye(grid.dimension)[dirichlet_axis])
    a_voxel_of = np.zeros(count + 1, dtype=int)
    if leaders:
        a_voxel_of[clusters.ravel()] = np.arange(clusters.size)
    kept = replace(medium, labels=np.where(crosses[clusters], medium.labels, VOID))
    return Percolation(grid, kept, _span(np.reshape(periods, (-1, grid.dimension)), grid.shape), a_voxel_of[leaders])


def _winding_clusters(clusters: Array) -> Iterator[tuple[list[int], list[Array]]]:
    """Each group of clusters that periodicity joins, if it has loops into other copies of the cell, and their steps."""
    links = defaultdict(list)  # For each cluster: those that it touches in the next copies, and the steps to them.
    for axis, step in enumerate(np.eye(clusters.ndim, dtype=int)):
        facing = np.column_stack([np.ravel(clusters.take(-1, axis)), np.ravel(clusters.take(0, axis))])
        for last, first in np.unique(facing[facing.all(axis=1)], axis=0).tolist():
            links[last].append((first, step))
            links[first].append((last, -step))
    copy_of = {}
    for start in links:
        if start in copy_of:
            continue
        copy_of[start] = np.zeros(clusters.ndim, dtype=int)
        members = [start]
        windings = []
        for cluster in members:  # A breadth-first search, in which the list grows.
            for neighbour, step in links[cluster]:
                reached = copy_of[cluster] + step
                if neighbour not in copy_of:
                    copy_of[neighbour] = reached
                    members.append(neighbour)
                elif (reached != copy_of[neighbour]).any():
                    windings.append(reached - copy_of[neighbour])
        if windings:
            yield members, windings


def _span(periods: Array, shape: tuple[int, ...]) -> Array:
    """Orthonormal rows that span steps of whole periods (n, d). They are axes wherever axes will do."""
    axes = np.flatnonzero(periods.any(axis=0))
    rank = np.linalg.matrix_rank(periods) if len(periods) else 0
    if rank == len(axes):
        return np.eye(len(shape))[axes]
    directions = np.zeros((rank, len(shape)))
    directions[:, axes] = np.linalg.svd((periods * shape)[:, axes], full_matrices=False).Vh[:rank]
    return directions
