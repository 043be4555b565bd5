"""Fit a mesh to the interfaces of a material that is only known as a function.

Vertices near an interface move onto it, the edges that still cross it are cut, and its chords are bent. What is then
still on the wrong side is measured, for each element, so that error control can count it and refine it away.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, cycle

import numpy as np
from skfem import Mesh

from ..core.elements import locate
from ..core.specimens import BENT_KINDS, Specimen
from ..core.tensors import Array
from .bisection import Edges, doerfler_marking, refined, signed_volumes
from .interfaces import GRAZING, Coefficient, find_jumps

SNAP = 0.25
"""A vertex moves onto an interface that is within this share of one of its edges. A cut there would leave a sliver."""
CUTS = 6
MOST_GROWTH = 4
"""Cuts make new edges, which may cross an interface in turn. Past this growth, a finer grid needs fewer elements."""
FEW_ELEMENTS = 2000
"""So many more are always affordable."""
LEAST_VOLUME = 0.2
"""No move, and no bend, may leave any part of an element less than this share of its volume."""
THINNEST = {1: 0.0, 2: 1e-6, 3: 1e-12}
"""By dimension, an element's least volume over that of a cube on its longest edge. Rounding grows as its inverse."""
MOST_BEND = 0.2
"""An interface is sought this share of an edge's length away from it: enough for a quarter of a circle."""
UNBENDING = (0.8, 0.8, 0.8, 0.7, 0.6, 0.5, 0.5, 0.0)
"""The bends of an element that they pinch shrink by these factors in turn."""
LOBATTO = 5**-0.5
"""The inner points of Lobatto's rule on [-1, 1]. A parabola through an arc's points there encloses the arc's area."""
CENTRAL_RAY = 0.25
"""Rays go to those points, and with this weight to a facet's centre. A gap there alone is made up for elsewhere."""
RAY_PARTS = 3
"""With so many, an element is sampled densely enough to find an inclusion of a tenth of its area."""
COST_OF_GAP = 4
"""The relative error of an energy is about so many times the share of the volume that lies beyond an interface."""
ROUGHLY = 14
CLOSELY = 26
"""The bisections that confirm or measure a jump, and those that place the middle of an edge on it."""
SAME_SHAPE = 2.0**-34
"""Points that are this close, as a share of the cell, give one result."""
SMALLEST_HALVED = 1e-7
"""No element of less than this share of the specimen's size is halved to follow an interface."""


@dataclass(frozen=True, eq=False)
class FittedMesh:
    """What became of a `grid`: a straight mesh with its `edges`, and the `bends` (d, edges) of their middles.

    `gaps` is the share of each element that lies beyond an interface.
    """

    grid: Mesh
    edges: Edges
    bends: Array
    gaps: Array

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh to compute on."""
        straight = self.edges.mesh
        if not self.bends.any():
            return straight
        middles = self.edges.starts + self.edges.vectors / 2 + self.bends
        return BENT_KINDS[straight.dim()](np.hstack([straight.p, middles]), straight.t)

    @cached_property
    def volumes(self) -> Array:
        """Each element's share of the whole."""
        volumes = abs(signed_volumes(self.edges.mesh.p[:, self.edges.mesh.t]))
        return volumes / volumes.sum()

    @property
    def gap(self) -> float:
        """The share of the whole that lies beyond an interface."""
        return float(self.gaps @ self.volumes)

    def parents(self, elements: Array) -> Array:
        """The elements of the grid that hold some of these."""
        straight = self.edges.mesh
        return np.unique(locate(self.grid, straight.p[:, straight.t[:, elements]].mean(axis=1))[0])


class Remembered:
    """Results for shapes, such as edges or elements, each computed once. Shapes a period apart count as one."""

    def __init__(self, specimen: Specimen, periods: Array | None) -> None:
        self._origin = specimen.bounds[0][:, None, None]
        self._repeats = periods is not None
        self._sides = (specimen.extent if periods is None else periods)[:, None, None]
        self._keys = np.zeros(0, dtype=np.int64)
        self._results: list[Array] = []

    def __call__(self, shapes: Array, compute: Callable[[Array], Array]) -> Array:
        """For shapes (d, points, n), the results (n, ...). `compute` gives those of the shapes with some numbers."""
        places = np.rint((shapes - self._origin) / (SAME_SHAPE * self._sides)).astype(np.int64)
        if self._repeats:
            places -= places[:, :1] - places[:, :1] % round(1 / SAME_SHAPE)
        multipliers = 2 * np.random.default_rng(0).integers(2**62, size=shapes.shape[:2]) + 1
        keys = np.einsum("dpn,dp->n", places, multipliers)  # A hash: the sum overflows.
        known = len(self._keys)
        self._keys = np.r_[self._keys, keys]
        _, first, kinds = np.unique(self._keys, return_index=True, return_inverse=True)
        kept = np.sort(first)
        self._keys = self._keys[kept]
        if len(kept) > known:
            self._results.append(compute(kept[known:] - known))
        return np.concatenate(self._results)[np.searchsorted(kept, first)[kinds[known:]]]


class Mesher:
    """Fits meshes of a specimen to the jumps of a function, which may repeat with some `periods` (d,).

    Each edge and element is searched once: for all the periods, and for all the meshes that have it.
    A mesh is not made much larger than `most_elements`, unless its grid is.
    Unless it `cuts_boundary`, the boundary keeps its vertices, as that of a cell must to match its neighbours'.
    """

    def __init__(
        self,
        function: Coefficient,
        specimen: Specimen,
        periods: Array | None = None,
        most_elements: float = math.inf,
        cuts_boundary: bool = True,
    ) -> None:
        self.function = function
        self.specimen = specimen
        self.most_elements = most_elements
        self.cuts_boundary = cuts_boundary
        self._known_crossings = Remembered(specimen, periods)
        self._known_rays = Remembered(specimen, periods)
        self._known_bulges = Remembered(specimen, periods)
        self._known_gaps = Remembered(specimen, periods)

    def following(self, grid: Mesh, allowed: float) -> FittedMesh:
        """Fit a grid, and halve it at its gaps, until those are the `allowed` share of it or the mesh is large."""
        while True:
            fit = self.fitted(grid)
            if fit.gap <= allowed or 2 * len(fit.gaps) > self.most_elements:
                return fit
            worst = doerfler_marking(fit.gaps * fit.volumes, 1 - allowed / 2 / fit.gap)
            if fit.volumes[worst].max() < SMALLEST_HALVED**self.specimen.dimension:
                return fit
            grid = self.specimen._on_boundary(refined(grid, fit.parents(worst)))

    def fitted(self, grid: Mesh) -> FittedMesh:
        """Snap, cut and bend a straight mesh."""
        edges = self._cut(self._snapped(Edges(grid)))
        bends = self._bends(edges)
        return FittedMesh(grid, edges, bends, self._gaps(edges, bends))

    def unfitted(self, grid: Mesh) -> FittedMesh:
        """A straight mesh as it is, with its gaps."""
        edges = Edges(grid)
        bends = np.zeros_like(edges.starts)
        return FittedMesh(grid, edges, bends, self._gaps(edges, bends))

    def _crossings(self, edges: Edges) -> tuple[Array, Array]:
        """The edges on which the function jumps, and the share of the way along each at which it first does."""
        mesh = edges.mesh
        is_arc = edges.are_outer & self.specimen._is_curved

        def search(some: Array) -> Array:
            shares = np.full(len(some), np.nan)
            for function, chosen in ((self.function, ~is_arc[some]), (self._along_boundary, is_arc[some])):
                jumps = find_jumps(function, edges.starts[:, some[chosen]], edges.vectors[:, some[chosen]])
                shares[np.flatnonzero(chosen)[jumps.which]] = jumps.shares
            # An edge that lies on an interface seems to cross it, by rounding. Moved a little into a cell, it does not.
            doubted = np.flatnonzero(~np.isnan(shares) & ~is_arc[some])
            cells = np.zeros(len(edges.keys), dtype=int)
            cells[edges.of_cells] = np.arange(mesh.nelements)
            starts = edges.starts[:, some[doubted]]
            centres = mesh.p[:, mesh.t[:, cells[some[doubted]]]].mean(axis=1)
            moved = starts + GRAZING * (centres - starts)
            real = find_jumps(self.function, moved, (1 - GRAZING) * edges.vectors[:, some[doubted]], bisections=ROUGHLY)
            shares[np.delete(doubted, real.which)] = np.nan
            return shares

        shares = self._known_crossings(mesh.p[:, edges.ends], search)
        which = np.flatnonzero(~np.isnan(shares))
        return which, shares[which]

    def _along_boundary(self, x: Array) -> Array:
        return self.function(self.specimen._projected(x))

    def _snapped(self, edges: Edges) -> Edges:
        """Move each inner vertex that is near an interface onto it, along an edge."""
        mesh = edges.mesh
        which, shares = self._crossings(edges)
        vertices = edges.ends[shares.round().astype(int), which]
        distances = np.minimum(shares, 1 - shares).round(9)  # Equal ones are then taken in order, in every period.
        movable = np.flatnonzero((distances < SNAP) & ~np.isin(vertices, edges.outer_vertices))
        if not len(movable):
            return edges
        nearest_first = movable[np.argsort(distances[movable], kind="stable")]
        moved, first = np.unique(vertices[nearest_first], return_index=True)
        chosen = nearest_first[first]
        points = mesh.p.copy()
        points[:, moved] = edges.at(which[chosen], shares[chosen])
        moves = np.zeros(mesh.nvertices)
        moves[moved] = distances[chosen]
        volumes = signed_volumes(mesh.p[:, mesh.t])
        while True:
            is_flat = signed_volumes(points[:, mesh.t]) / volumes < LEAST_VOLUME
            # With every corner on an interface, a cell has an angle that bending would open to 180°.
            spoilt = mesh.t[:, is_flat | moves[mesh.t].all(axis=0)]
            if not spoilt.size:
                return Edges(replace(mesh, doflocs=points))
            furthest = np.take_along_axis(spoilt, moves[spoilt].argmax(axis=0)[None], axis=0)
            points[:, furthest] = mesh.p[:, furthest]
            moves[furthest] = 0

    def _cut(self, edges: Edges) -> Edges:
        """Cut the edges that cross an interface, unless that would leave an element too thin to compute with."""
        dimension = self.specimen.dimension
        uncut = edges.mesh.nelements
        most_elements = min(MOST_GROWTH ** (dimension - 1) * uncut + FEW_ELEMENTS, max(self.most_elements, 2 * uncut))
        for _ in range(CUTS):
            which, shares = self._crossings(edges)
            mesh = edges.mesh
            if not len(which) or mesh.nelements > most_elements:
                break
            longest = edges.lengths()[edges.of_cells].max(axis=0)
            plumpness = abs(signed_volumes(mesh.p[:, mesh.t])) / longest**dimension
            beside = np.ones(len(edges.keys))
            np.minimum.at(beside, edges.of_cells.ravel(), np.tile(plumpness, len(edges.of_cells)))
            is_safe = beside[which] * np.minimum(shares, 1 - shares) > THINNEST[dimension]
            is_safe &= self.cuts_boundary | ~edges.are_outer[which]
            if not is_safe.any():
                break
            which = which[is_safe]
            points = edges.at(which, shares[is_safe])
            is_outer = edges.are_outer[which]
            points[:, is_outer] = self.specimen._projected(points[:, is_outer])
            edges = Edges(edges.split(which, points))
        return edges

    def _bends(self, edges: Edges) -> Array:
        """How far each edge's middle moves (d, edges): onto a curved boundary, or towards the interface it spans."""
        middles = edges.starts + edges.vectors / 2
        bends = np.zeros_like(middles)
        if self.specimen._is_curved:
            bends[:, edges.are_outer] = self.specimen._projected(middles[:, edges.are_outer])
            bends[:, edges.are_outer] -= middles[:, edges.are_outer]
        normals = self._normals_of_chords(edges)
        chords = np.flatnonzero(normals.any(axis=0) & ~edges.are_outer)
        if not len(chords):
            return bends
        reaches = MOST_BEND * edges.lengths()[chords] * normals[:, chords] / np.linalg.norm(normals[:, chords], axis=0)
        bends[:, chords] = reaches * self._bulges(middles[:, chords], edges.vectors[:, chords], reaches)
        for factor in cycle(UNBENDING):
            bent = np.flatnonzero((bends.any(axis=0) & ~edges.are_outer)[edges.of_cells].any(axis=0))
            pinched = edges.of_cells[:, bent[_least_jacobians(edges, bends, bent) < LEAST_VOLUME]]
            if not pinched.size:
                break
            bends[:, pinched[~edges.are_outer[pinched]]] *= factor
        return bends

    def _bulges(self, middles: Array, vectors: Array, reaches: Array) -> Array:
        """The height of the parabola that follows an interface over each chord (d, n), as a share of its reach."""
        starts = middles[:, None] + np.array([[-LOBATTO], [LOBATTO]]) * vectors[:, None] / 2  # Shape (d, 2, n)
        ends = (starts + reaches[:, None]).clip(*self.specimen.bounds[:, :, None, None])

        def search(some: Array) -> Array:
            origins = starts[:, :, some].reshape(len(starts), -1)
            ways = ends[:, :, some].reshape(origins.shape) - origins
            jumps = find_jumps(self.function, origins, ways, parts=2, bisections=CLOSELY)
            heights = np.bincount(jumps.which, jumps.shares, 2 * len(some)).reshape(2, -1)
            return heights.mean(axis=0) / (1 - LOBATTO**2)

        return self._known_bulges(np.hstack([starts, ends]), search)

    def _normals_of_chords(self, edges: Edges) -> Array:
        """For each edge (d, edges), the sum of the normals into those cells in which an interface bulges beside it."""
        corners = edges.mesh.p[:, edges.mesh.t]
        dimension, count, _ = corners.shape
        facets = (1 - np.eye(count)) / dimension

        def search(some: Array) -> Array:
            """For each cell and facet, whether the function jumps on the way from the centre."""
            ends = facets @ corners[:, :, some]
            centres = np.broadcast_to(ends.mean(axis=1, keepdims=True), ends.shape).reshape(dimension, -1)
            vectors = ends.reshape(dimension, -1) - centres
            jumps = find_jumps(self.function, centres, vectors, parts=1, bisections=ROUGHLY // 2)
            return np.bincount(jumps.which, minlength=count * len(some)).reshape(count, -1).T

        normals = np.zeros_like(edges.starts)
        if dimension == 1:
            return normals
        cells, opposite = np.nonzero(self._known_rays(corners, search))
        homogeneous = np.insert(corners[:, :, cells], 0, 1, axis=0).T
        inward = np.linalg.inv(homogeneous)[np.arange(len(cells)), 1:, opposite]  # A barycentric weight's gradient
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)
        for numbers, pair in zip(edges.of_cells[:, cells], combinations(range(count), 2), strict=True):
            is_on_facet = ~np.isin(opposite, pair)
            np.add.at(normals.T, numbers[is_on_facet], inward[is_on_facet])
        return normals

    def _gaps(self, edges: Edges, bends: Array) -> Array:
        """The share of each element that lies beyond an interface, from the jumps on rays out of its centre."""
        corners = edges.mesh.p[:, edges.mesh.t]
        dimension, count, _ = corners.shape
        units = np.eye(count)
        facets = (1 - units) / dimension
        beside = [(1 - LOBATTO) * facets[k] + LOBATTO * units[j] for k in range(count) for j in range(count) if j != k]
        weights = np.vstack([np.full(count, 1 / count), facets, beside])
        bubbles = np.transpose([4 * weights[:, j] * weights[:, k] for j, k in combinations(range(count), 2)])
        shapes = np.hstack([corners, corners[:, :1] + bends[:, edges.of_cells]])

        def search(some: Array) -> Array:
            points = weights @ corners[:, :, some] + bubbles @ bends[:, edges.of_cells[:, some]]
            centres = np.broadcast_to(points[:, :1], points[:, 1:].shape).reshape(dimension, -1)
            vectors = points[:, 1:].reshape(dimension, -1) - centres
            jumps = find_jumps(self.function, centres, vectors, RAY_PARTS, ROUGHLY)
            rays, elements = np.divmod(jumps.which, len(some))
            gaps = (1 - jumps.shares**dimension) * np.where(rays < count, CENTRAL_RAY, 1) / count**2
            return np.bincount(elements, gaps, len(some))

        return self._known_gaps(shapes, search)


def _least_jacobians(edges: Edges, bends: Array, cells: Array) -> Array:
    """The least factor by which bending changes the volume in some cells, among their corners and edges' middles.

    At barycentric weights λ, the bent map has the Jacobian of a straight cell with the corners pᵢ + 4 Σ λⱼ bendᵢⱼ.
    """
    corners = edges.mesh.p[:, edges.mesh.t[:, cells]]
    count = corners.shape[1]
    between = np.zeros((count, *corners.shape))  # Shape (corner j, d, corner i, cells)
    for numbers, (i, j) in zip(edges.of_cells[:, cells], combinations(range(count), 2), strict=True):
        between[i, :, j] = between[j, :, i] = bends[:, numbers]
    volumes = [signed_volumes(corners + 2 * (between[i] + between[j])) for i in range(count) for j in range(i + 1)]
    return np.min(volumes / signed_volumes(corners), axis=0)
