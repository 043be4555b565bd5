"""Splitting a mesh's edges, in any dimension: local refinement, and grading towards points of the boundary."""

import math
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh, MeshTri

from ..core.specimens import Specimen, simplex_mesh
from ..core.tensors import Array

LONG = 0.55
"""To refine a cell, its edges above this share of the longest are halved. A stretched cell thus grows rounder."""

MARKED_SHARE = 0.9
"""A pass refines the fewest elements that hold this share of the error (Dörfler's rule)."""

RING = 0.25
"""Each ring around a singular point is this share of the last."""
NO_CORNER = 1e-7
"""A polygon's boundary that turns by fewer radians is straight."""
RE_ENTRANT = 1.2 * np.pi
"""At a wider inner angle the field is singular enough to need a graded mesh."""
CRUSHED = 0.1
"""A triangle must keep this share of its area when a vertex slides."""
AT_VERTEX = 1e-6
"""A point within this share of an edge from its end needs no vertex of its own."""


class Edges:
    """The edges of a simplex mesh: their `ends` (2, n), and their numbers `of_cells` (edges of a cell, cells)."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        keys = _keys(mesh.t)
        distinct, numbers = np.unique(keys, return_inverse=True)
        self.keys = distinct
        self.ends = np.array(np.divmod(distinct, _BASE))
        self.of_cells = numbers.reshape(keys.shape)
        self.starts = mesh.p[:, self.ends[0]]
        self.vectors = mesh.p[:, self.ends[1]] - self.starts

    def lengths(self, metric: Array | None = None) -> Array:
        """Their lengths, after any linear map `metric`. In single precision, those that should be equal are."""
        lengths = np.linalg.norm(self.vectors if metric is None else metric @ self.vectors, axis=0)
        return lengths.astype(np.float32).astype(float)

    def at(self, which: Array, shares: Array | float) -> Array:
        """The points (d, n) at some share of the way along some edges."""
        return self.starts[:, which] + shares * self.vectors[:, which]

    @cached_property
    def are_outer(self) -> Array:
        """Whether each lies on the boundary."""
        mesh = self.mesh
        if mesh.dim() == 3:
            return np.isin(self.keys, _keys(mesh.facets[:, mesh.boundary_facets()]))
        return (np.bincount(self.of_cells.ravel()) == 1) & (mesh.dim() == 2)

    @property
    def outer_vertices(self) -> Array:
        """The vertices on the boundary."""
        return self.mesh.boundary_nodes() if self.mesh.dim() == 1 else self.ends[:, self.are_outer]

    def on_boundary(self) -> Array:
        """The numbers of the boundary's edges."""
        return np.flatnonzero(self.are_outer)

    def split(self, which: Array, points: Array, metric: Array | None = None) -> Mesh:
        """The mesh with a new vertex on some edges, at `points` (d, n).

        Every cell splits at the longest of those edges first. Neighbours thus divide a shared face alike.
        """
        if not len(which):
            return self.mesh
        longest_first = np.argsort(-self.lengths(metric)[which], kind="stable")
        keys = self.keys[which[longest_first]]
        first_new = self.mesh.p.shape[1]
        corner_pairs = np.array(list(combinations(range(len(self.mesh.t)), 2)))
        finished = []
        cells = self.mesh.t
        while cells.size:
            ranks = _positions(_keys(cells), keys)
            whole = ranks.min(axis=0) == len(keys)
            finished.append(cells[:, whole])
            ranks = ranks[:, ~whole]
            # Each half is the cell with one end of the edge replaced by the new vertex.
            halves = []
            for end in corner_pairs[ranks.argmin(axis=0)].T:
                half = cells[:, ~whole]
                half[end, np.arange(len(end))] = first_new + ranks.min(axis=0)
                halves.append(half)
            cells = np.hstack(halves)
        return simplex_mesh(np.hstack([self.mesh.p, points[:, longest_first]]), np.hstack(finished))

    def halved(self, marked: Array, metric: Array | None = None) -> Mesh:
        """The mesh with some edges halved. A cell that loses any loses its longest too, which keeps angles open."""
        marked = marked.copy()
        cells = np.arange(self.mesh.nelements)
        longest = self.of_cells[self.lengths(metric)[self.of_cells].argmax(axis=0), cells]
        while True:
            lacking = marked[self.of_cells].any(axis=0) & ~marked[longest]
            if not lacking.any():
                break
            marked[longest[lacking]] = True
        which = np.flatnonzero(marked)
        return self.split(which, self.at(which, 0.5), metric)


def refined(mesh: Mesh, cells: Array, metric: Array | None = None) -> Mesh:
    """Halve the size of some cells, as measured after the linear map `metric`."""
    edges = Edges(mesh)
    numbers = edges.of_cells[:, cells]
    lengths = edges.lengths(metric)[numbers]
    marked = np.zeros(len(edges.keys), dtype=bool)
    marked[numbers[lengths > LONG * lengths.max(axis=0)]] = True
    return edges.halved(marked, metric)


def doerfler_marking(shares: Array, most: float = 1.0) -> Array:
    """The elements with the largest shares, up to `most` of the sum. Equal ones go together, to keep a symmetry."""
    descending = np.sort(shares)[::-1]
    least = descending[np.searchsorted(np.cumsum(descending), min(MARKED_SHARE, most) * shares.sum())]
    return np.flatnonzero(shares >= 0.999 * least)


_BASE = 2**31


def _keys(cells: Array) -> Array:
    """One whole number for each edge of each cell, made of the numbers of its two ends."""
    first, second = np.transpose(list(combinations(range(len(cells)), 2)))
    low = np.minimum(cells[first], cells[second]).astype(np.int64)
    high = np.maximum(cells[first], cells[second])
    return low * _BASE + high


def _positions(keys: Array, among: Array) -> Array:
    """The position of each key in an array, or that array's length if it is not there."""
    order = np.argsort(among)
    found = order[np.searchsorted(among, keys, sorter=order).clip(max=len(among) - 1)]
    return np.where(among[found] == keys, found, len(among))


def spacing(points: Array) -> Array:
    """The distance from each point (n, d) to the nearest other."""
    return KDTree(points).query(points, k=2)[0][:, 1]


def with_points(specimen: Specimen, mesh: Mesh, points: Array) -> Mesh:
    """Give a plane mesh a vertex at each boundary point (n, 2).

    The nearest vertex slides there, unless that would change the shape or crush a triangle. Then an edge is split.
    """
    boundary = mesh.boundary_nodes()
    nearest = boundary[KDTree(mesh.p.T[boundary]).query(points)[1]]
    movable = abs(_vertex_angles(mesh)[nearest] - np.pi) < (np.pi if specimen._is_curved else NO_CORNER)
    moved = mesh.p.copy()
    moved[:, nearest[movable]] = points[movable].T
    if (signed_volumes(moved[:, mesh.t]) / signed_volumes(mesh.p[:, mesh.t])).min() > CRUSHED:
        mesh = MeshTri(moved, mesh.t)

    for point in points:
        edges = Edges(mesh)
        outer = edges.on_boundary()
        vectors = edges.vectors.T[outer]
        shares = np.vecdot(point - edges.starts.T[outer], vectors) / np.vecdot(vectors, vectors)
        edge = np.linalg.norm(edges.at(outer, shares.clip(0, 1)) - point[:, None], axis=0).argmin()
        if AT_VERTEX < shares[edge] < 1 - AT_VERTEX:
            mesh = edges.split(outer[[edge]], point[:, None])
    return specimen._on_boundary(mesh)


def shortened(
    specimen: Specimen,
    mesh: Mesh,
    points: Array,
    sizes: Array,
    metric: Array,
    growth: float,
    most_elements: float = math.inf,
) -> Mesh:
    """Halve the edges longer than the size at a point (n, d) plus `growth` times their distance, in a metric."""
    tree = KDTree(points @ metric.T)
    ranks = list(range(1, min(4, len(points)) + 1))  # The nearest point need not be the most demanding.
    while mesh.nelements < most_elements:
        edges = Edges(mesh)
        middles = metric @ (edges.starts + edges.vectors / 2)
        distances, nearest = tree.query(middles.T, k=ranks)
        too_long = edges.lengths(metric) > (sizes[nearest] + growth * distances).min(axis=1)
        if not too_long.any():
            break
        mesh = specimen._on_boundary(edges.halved(too_long, metric))
    return mesh


def ringed(mesh: Mesh, points: Array, metric: Array) -> Mesh:
    """Put a ring of smaller triangles around the vertex at each point (n, 2).

    A few such rings let elements of a high degree follow a singular field, with far fewer triangles than halving does.
    """
    edges = Edges(mesh)
    at_start, at_end = np.isin(edges.ends, KDTree(mesh.p.T).query(points)[1])
    which = np.flatnonzero(at_start | at_end)
    return edges.split(which, edges.at(which, np.where(at_start[which], RING, 1 - RING)), metric)


def signed_volumes(corners: Array) -> Array:
    """The volumes of simplices with these corners (d, d + 1, n). One that folds over changes sign."""
    sides = corners[:, 1:] - corners[:, :1]
    if len(sides) == 2:  # Written out, it is ten times faster.
        return (sides[0, 0] * sides[1, 1] - sides[0, 1] * sides[1, 0]) / 2
    return np.linalg.det(sides.T) / math.factorial(len(sides))


def _vertex_angles(mesh: MeshTri) -> Array:
    """The angle that the triangles span at each vertex: π on a straight boundary, more at a re-entrant corner."""
    corners = (mesh.p[0] + 1j * mesh.p[1])[mesh.t]
    one_side = np.roll(corners, 1, axis=0) - corners
    other_side = np.roll(corners, 2, axis=0) - corners
    angles = abs(np.angle(one_side / other_side))
    return np.bincount(mesh.t.ravel(), angles.ravel())


def re_entrant_corners(mesh: MeshTri) -> Array:
    """The points (n, 2) at which the boundary turns inwards."""
    boundary = mesh.boundary_nodes()
    return mesh.p.T[boundary[_vertex_angles(mesh)[boundary] > RE_ENTRANT]]
