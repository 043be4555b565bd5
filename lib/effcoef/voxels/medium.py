"""An image as the solvers see it: unit voxels, and phases whose largest conductivity is about 1.

Which voxels can carry a current across the sample, and in which directions.

Current passes through faces only: an edge or a corner has no area. A cluster that does not cross the sample sits at one
potential, so dropping it changes no conductivity, and brings the upper bound nearer.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.checks import InputError
from ..core.tensors import Array

VOID = 0
"""The label of a voxel that conducts nothing."""


@dataclass(frozen=True, eq=False)
class Medium:
    """Phase k has the tensor ``unit * strengths[k] * tensors[k]``, in coordinates that count voxels.

    Attributes
    ----------
    labels
        The phase of each voxel, indexed by x, y, z.
    strengths
        Shape (phases,): 0 for a void, and 1 at most.
    tensors
        Shape (phases, d, d), each of trace d; or (1, d, d) if all phases are scalars, however many there are.
    unit
        The strength that was scaled to 1.
    """

    labels: Array
    strengths: Array
    tensors: Array
    unit: float

    @classmethod
    def of(cls, labels: Array, table: Array, sides: Array) -> "Medium":
        """From the labels and the table of `Pixels`, and a voxel's sides h. A becomes Aᵢⱼ / (hᵢ hⱼ)."""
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
        labels = np.ascontiguousarray(renumbered[1:][labels])
        return cls(labels, strengths / unit, tensors / means[:, None, None], unit)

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

    def only(self, kept: Array) -> "Medium":
        """The medium with voids in place of the voxels that are not `kept`."""
        return replace(self, labels=np.where(kept, self.labels, VOID))

    def tiled(self, counts: Array) -> "Medium":
        """The medium repeated or cut, so that it has these numbers of voxels."""
        indices = [np.arange(count) % own for count, own in zip(counts, self.labels.shape, strict=True)]
        return replace(self, labels=self.labels[np.ix_(*indices)])

    def split(self, splits: Array) -> "Medium":
        """The medium with each voxel repeated `splits[axis]` times along each axis."""
        labels = self.labels
        for axis in np.flatnonzero(splits > 1):
            labels = labels.repeat(splits[axis], axis)
        return replace(self, labels=labels)


def affordable_splits(shape: tuple[int, ...], sides: Array, budget: int) -> Array:
    """Splits towards cubes, as many as keep the voxels within a budget. An axis whose side is 0 is left whole."""
    splits = np.ones(len(shape), dtype=int)
    if not sides.any():
        return splits
    while True:
        finer = np.rint((splits.max() + 1) * sides / sides.max()).clip(1).astype(int)
        if math.prod(shape) * finer.prod() > budget:
            return splits
        splits = finer


class Paths(NamedTuple):
    """The clusters that cross.

    Attributes
    ----------
    kept
        Whether each voxel belongs to one.
    directions
        Orthonormal rows that span the mean fluxes they can carry, shape (k, d).
    roots
        One voxel of each, as indices into the flattened image; none between plates, which serve instead.
    """

    kept: Array
    directions: Array
    roots: Array


def between_plates(solid: Array, axis: int) -> Paths:
    """The clusters that touch both ends of an axis."""
    clusters, count = ndimage.label(solid)
    crosses = np.zeros(count + 1, dtype=bool)
    crosses[np.intersect1d(clusters.take(0, axis), clusters.take(-1, axis))] = True
    crosses[0] = False  # Cluster 0 is the voids.
    axes = [axis] if crosses.any() else []
    return Paths(crosses[clusters], np.eye(solid.ndim)[axes], np.zeros(0, dtype=int))


def around_cell(solid: Array) -> Paths:
    """The clusters that reach a copy of themselves when the image repeats."""
    clusters, count = ndimage.label(solid)
    links = _links(clusters)
    crosses = np.zeros(count + 1, dtype=bool)
    windings: list[Array] = []
    leaders = []
    seen: set[int] = set()
    for start in links:
        if start in seen:
            continue
        members, loops = _explore(start, links, solid.ndim)
        seen.update(members)
        if loops:
            crosses[members] = True
            windings += loops
            leaders.append(start)
    a_voxel_of = np.zeros(count + 1, dtype=int)
    a_voxel_of[clusters.ravel()] = np.arange(clusters.size)
    periods = np.reshape(windings, (-1, solid.ndim))
    return Paths(crosses[clusters], _span(periods, solid.shape), a_voxel_of[leaders])


def _links(clusters: Array) -> dict[int, list[tuple[int, Array]]]:
    """For each cluster, those that it touches in neighbouring copies of the cell, with the step to that copy."""
    links = defaultdict(list)
    for axis, step in enumerate(np.eye(clusters.ndim, dtype=int)):
        facing = np.column_stack([np.ravel(clusters.take(-1, axis)), np.ravel(clusters.take(0, axis))])
        for last, first in np.unique(facing[facing.all(axis=1)], axis=0).tolist():
            links[last].append((first, step))
            links[first].append((last, -step))
    return links


def _explore(start: int, links: dict[int, list[tuple[int, Array]]], dimension: int) -> tuple[list[int], list[Array]]:
    """The clusters linked to one, and the net steps of the loops among them that end in another copy of the cell."""
    copy_of = {start: np.zeros(dimension, dtype=int)}
    waiting = [start]
    loops = []
    while waiting:
        cluster = waiting.pop()
        for neighbour, step in links[cluster]:
            reached = copy_of[cluster] + step
            if neighbour not in copy_of:
                copy_of[neighbour] = reached
                waiting.append(neighbour)
            elif (reached != copy_of[neighbour]).any():
                loops.append(reached - copy_of[neighbour])
    return list(copy_of), loops


def _span(periods: Array, shape: tuple[int, ...]) -> Array:
    """Orthonormal rows that span steps of whole periods (n, d). They are axes wherever axes will do."""
    axes = np.flatnonzero(periods.any(axis=0))
    rank = np.linalg.matrix_rank(periods) if len(periods) else 0
    if rank == len(axes):
        return np.eye(len(shape))[axes]
    directions = np.zeros((rank, len(shape)))
    directions[:, axes] = np.linalg.svd((periods * shape)[:, axes], full_matrices=False).Vh[:rank]
    return directions
