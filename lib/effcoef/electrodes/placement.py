"""Where electrodes lie: along the outline of a sheet, or on the surface of a solid."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from skfem import Mesh

from ..core.checks import InputError
from ..core.tensors import Array

OFF_BY_WIDTH = 0.1
"""Typed positions are rounded, so a centre may miss the boundary by this share of its electrode's width."""
OFF_BY_LOOP = 1e-3
OFF_BY_NEIGHBOUR = 0.1
"""Or by the smaller of these shares of its loop's length, and of the way to the nearest other centre.

Four points in a line, buried by a tenth of their spacing, read 1.7% less than on the surface. A twentieth would refuse
a ring of 64 that is typed to two places.
"""
TOUCHING = 1e-4
"""Two electrodes touch if the gap is below this share of a width, or for points, of their loop's length."""


class Placement:
    """Where electrodes lie on the closed loops of a plane boundary, in arc length.

    Attributes
    ----------
    loop, centre
        For each electrode, its loop and the arc length of its centre along that.
    length
        The length of each electrode's loop.
    widths
        Zero for points.
    gaps
        The distance along the boundary from each electrode to the nearest other.
    """

    def __init__(self, centres: Array, widths: Array, loops: Sequence[Array], may_abut: bool = False) -> None:
        self._loops = [np.vstack([loop, loop[:1]]) for loop in loops]
        self._arcs = [np.r_[0, np.linalg.norm(np.diff(loop, axis=0), axis=1).cumsum()] for loop in self._loops]
        self.loop, self.centre, distances = self._project(centres)
        self.length = np.array([self._arcs[k][-1] for k in self.loop])
        self.widths = widths
        _require_on_boundary(centres, distances, self.length, widths)
        self.gaps = self._checked_gaps(may_abut).min(axis=0)

    def _checked_gaps(self, may_abut: bool) -> Array:
        """The gap between each two electrodes. An electrode's gap to itself runs round its loop."""
        gaps = self._apart(self.loop, self.centre) - (self.widths[:, None] + self.widths) / 2
        np.fill_diagonal(gaps, self.length - self.widths)
        margin = TOUCHING * (self.widths if self.widths.any() else self.length)
        least = -margin if may_abut else margin
        if (gaps < least).any():
            first, second = np.argwhere(gaps < least)[0] + 1
            raise InputError(f"Electrodes {first} and {second} touch or overlap. Check their centres and widths.")
        return gaps

    def _project(self, points: Array) -> tuple[Array, Array, Array]:
        """The loop, the arc length and the distance of the boundary point nearest to each point (n, 2)."""
        # Every side of every loop, with points written as x + iy.
        starts = np.vstack([loop[:-1] for loop in self._loops]) @ [1, 1j]
        sides = np.vstack([np.diff(loop, axis=0) for loop in self._loops]) @ [1, 1j]
        loop_of_side = np.concatenate([np.full(len(arc) - 1, k) for k, arc in enumerate(self._arcs)])
        arc_of_start = np.concatenate([arc[:-1] for arc in self._arcs])
        found = []
        for point in points @ [1, 1j]:
            shares = np.clip(((point - starts) / sides).real, 0, 1)
            distances = abs(starts + shares * sides - point)
            side = distances.argmin()
            arc = arc_of_start[side] + shares[side] * abs(sides[side])
            found.append((loop_of_side[side], arc, distances[side]))
        loops, arcs, nearest = np.transpose(found)
        return loops.astype(int), arcs, nearest

    def _apart(self, loop: Array, arc: Array) -> Array:
        """The distance along the boundary from each position (rows) to each electrode's centre (columns)."""
        ahead = (arc[:, None] - self.centre) % self.length
        shorter_way = np.minimum(ahead, self.length - ahead)
        return np.where(loop[:, None] == self.loop, shorter_way, np.inf)

    def along(self, fraction: float) -> Array:
        """The point of each electrode at a fraction of its width, from 0 to 1. Shape (electrodes, 2)."""
        arcs = (self.centre + (fraction - 0.5) * self.widths) % self.length
        points = []
        for k, arc in zip(self.loop, arcs, strict=True):
            points.append([np.interp(arc, self._arcs[k], coordinate) for coordinate in self._loops[k].T])
        return np.array(points)

    def under(self, points: Array) -> Array:
        """The electrode that covers each boundary point (n, 2), counted from 0, or -1."""
        loop, arc, _ = self._project(points)
        covered = self._apart(loop, arc) < self.widths / 2
        return np.where(covered.any(axis=1), covered.argmax(axis=1), -1)


def on_surface(mesh: Mesh, centres: Array) -> Array:
    """The point of a solid's surface nearest to each contact (n, 3). Contacts that miss it, or meet, are refused."""
    triangles = mesh.p.T[mesh.facets[:, mesh.boundary_facets()]]
    points = np.array([_nearest(triangles, centre) for centre in centres])
    girth = 2 * np.sort(np.ptp(mesh.p, axis=1))[1:].sum()
    _require_on_boundary(centres, np.linalg.norm(points - centres, axis=1), girth)
    touching = KDTree(points).query_pairs(TOUCHING * girth)
    if touching:
        first, second = min(touching)
        raise InputError(f"Electrodes {first + 1} and {second + 1} touch. Check their centres.")
    return points


def _require_on_boundary(centres: Array, misses: Array, loop: Array | float, widths: Array | float = 0.0) -> None:
    """Refuse centres that miss the boundary by more than rounding. `loop` is the length of the way round it."""
    apart = cdist(centres, centres)
    neighbours = np.where(apart > TOUCHING * loop, apart, np.inf).min(axis=0)  # Nearer ones are refused as touching.
    rounding = np.minimum(OFF_BY_LOOP * loop, OFF_BY_NEIGHBOUR * neighbours)
    allowed = np.maximum(OFF_BY_WIDTH * widths, rounding)
    if (misses > allowed).any():
        k = np.argmax(misses > allowed)
        raise InputError(
            f"Electrode {k + 1} is {misses[k]:.3g} away from the specimen's boundary, where rounding explains at most "
            f"{allowed[k]:.2g}. Buried electrodes are not modelled. Check the specimen's size and origin, and the "
            "units and digits of the electrodes' positions."
        )


def _nearest(triangles: Array, point: Array) -> Array:
    """The nearest point of some triangles (corner, triangle, axis): on a side, or the foot of a perpendicular."""
    sides = np.roll(triangles, -1, axis=0) - triangles
    offsets = point - triangles
    shares = np.vecdot(offsets, sides) / np.vecdot(sides, sides)
    on_sides = triangles + shares.clip(0, 1)[..., None] * sides

    normals = np.cross(sides[0], sides[1])
    heights = np.vecdot(offsets[0], normals) / np.vecdot(normals, normals)
    feet = point - heights[:, None] * normals
    within = (np.vecdot(np.cross(sides, offsets), normals) >= 0).all(axis=0)

    candidates = np.vstack([*on_sides, feet[within]])
    return candidates[np.linalg.norm(candidates - point, axis=1).argmin()]
