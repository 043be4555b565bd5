"""Triangle meshes of polygons, and the outline of a mesh."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.spatial import Delaunay, KDTree
from skfem import MeshTri

from ..core.checks import InputError
from ..core.specimens import simplex_mesh
from ..core.tensors import Array

CLEARANCE = 0.75
"""Inner points keep this share of the mesh size away from the outline, so that the triangles between are not flat."""
MOST_HALVINGS = 12
"""A side of a polygon that the mesh still lacks after this many halvings borders a gap too thin to mesh."""


def inside(loops: Sequence[Array], points: Array) -> Array:
    """Which points (n, 2) lie inside an odd number of closed loops."""
    order = np.argsort(points[:, 1])
    x, y = points[order].T
    crossings = np.zeros(len(points), dtype=bool)
    for loop in loops:
        for (x0, y0), (x1, y1) in zip(loop, np.roll(loop, -1, axis=0), strict=True):
            level = slice(*np.searchsorted(y, sorted([y0, y1])))  # The points at the side's height
            if level.start < level.stop:
                crossings[order[level]] ^= x[level] < x0 + (y[level] - y0) * (x1 - x0) / (y1 - y0)
    return crossings


def polygon_mesh(loops: Sequence[Array], size: float) -> MeshTri:
    """A mesh of a polygon with holes, whose triangles are nearly equilateral with sides of about `size`."""
    borders = [divided(loop, size) for loop in loops]
    low = loops[0].min(axis=0)
    high = loops[0].max(axis=0)
    x, y = np.meshgrid(np.arange(low[0], high[0], size), np.arange(low[1], high[1], size * np.sqrt(0.75)))
    x[::2] += size / 2
    lattice = np.c_[x.ravel(), y.ravel()]
    clear = KDTree(np.vstack(borders)).query(lattice)[0] > CLEARANCE * size
    return delaunay_mesh(loops, borders, lattice[inside(loops, lattice) & clear], size)


def divided(loop: Array, size: float) -> Array:
    """A closed loop (n, 2) with even points added along its sides, at most `size` apart."""
    parts = []
    for start, end in zip(loop, np.roll(loop, -1, axis=0), strict=True):
        count = int(np.ceil(np.linalg.norm(end - start) / size))
        parts.append(np.linspace(start, end, count, endpoint=False))
    return np.vstack(parts)


def delaunay_mesh(loops: Sequence[Array], borders: Sequence[Array], inner: Array, size: float) -> MeshTri:
    """Join the points on a polygon's loops and inside it. Outer edges are halved until all are in the mesh."""
    low = np.vstack(loops).min(axis=0)
    high = np.vstack(loops).max(axis=0)
    # Four far points keep collinear boundary points off the convex hull, where they would make flat triangles.
    far = (low + high) / 2 + 2 * (high - low).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    for _ in range(MOST_HALVINGS):
        points = np.vstack([*borders, inner, far])
        triangles = Delaunay((points - low) / size).simplices
        missing = _missing_edges(borders, triangles)
        if not any(len(edges) for edges in missing):
            kept = inside(loops, points[triangles].mean(axis=1))
            return simplex_mesh(points.T, triangles[kept].T)
        borders = [_halved(outer, edges) for outer, edges in zip(borders, missing, strict=True)]
    raise InputError("The polygon has a gap or a spike too thin to mesh. Simplify it, or give a mesh file.")


def _missing_edges(borders: Sequence[Array], triangles: Array) -> list[Array]:
    """For each loop, the edges that no triangle has. The loops' points are numbered first, one loop after another."""
    following = np.roll(triangles, 1, axis=1)
    edges = sparse.csr_matrix((np.ones(triangles.size), (triangles.ravel(), following.ravel())))
    edges = edges + edges.T
    missing = []
    first = 0
    for outer in borders:
        starts = first + np.arange(len(outer))
        missing.append(np.flatnonzero(edges[starts, np.roll(starts, -1)] == 0))
        first += len(outer)
    return missing


def _halved(outer: Array, edges: Array) -> Array:
    middles = (outer[edges] + outer[(edges + 1) % len(outer)]) / 2
    return np.insert(outer, edges + 1, middles, axis=0)


def boundary_loops(mesh: MeshTri) -> list[Array]:
    """The boundary of a triangle mesh, as closed loops of points (n, 2)."""
    ends = mesh.facets[:, mesh.boundary_facets()]
    graph = sparse.coo_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(mesh.nvertices,) * 2).tocsr()
    labels = connected_components(graph, directed=False)[1]
    starts = ends[0][np.unique(labels[ends[0]], return_index=True)[1]]
    return [mesh.p.T[depth_first_order(graph, start, directed=False)[0]] for start in starts]
