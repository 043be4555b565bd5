"""Meshes that close in on points of the boundary."""

import math

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

from ..core.specimens import Specimen
from ..core.tensors import Array
from .meshing import signed_areas, snapped
from .splitting import Edges

GROWTH = {2: 1.2, 3: 0.7}
"""By dimension: away from a contact, an edge may be longer by this share of its distance."""
RING = 0.25
"""Each ring around a singular point is this share of the last."""
NO_CORNER = 1e-7
"""A polygon's boundary that turns by fewer radians is straight."""
CRUSHED = 0.1
"""A triangle must keep this share of its area when a vertex slides."""
AT_VERTEX = 1e-6
"""A point within this share of an edge from its end needs no vertex of its own."""


def spacing(points: Array) -> Array:
    """The distance from each point (n, d) to the nearest other."""
    return KDTree(points).query(points, k=2)[0][:, 1]


def closing_in(specimen: Specimen, mesh: Mesh, points: Array, sizes: Array, metric: Array) -> Mesh:
    """Refine down to a size at each boundary point (n, d), as measured after the linear map `metric`.

    In the plane each point gets a vertex.
    """
    mesh = shortened(specimen, mesh, points, sizes, metric)
    if specimen.dimension != 2:
        return mesh
    slid = slid_onto(mesh, points, specimen._is_curved)
    return specimen._on_boundary(with_vertices(slid, points))


def shortened(
    specimen: Specimen, mesh: Mesh, points: Array, sizes: Array, metric: Array, most_elements: float = math.inf
) -> Mesh:
    """Halve the edges longer than the size at a point (n, d), plus `GROWTH` of their distance, after a linear map."""
    tree = KDTree(points @ metric.T)
    ranks = list(range(1, min(4, len(points)) + 1))  # The nearest point need not be the most demanding.
    while mesh.nelements < most_elements:
        edges = Edges(mesh)
        middles = metric @ (edges.starts + edges.vectors / 2)
        distances, nearest = tree.query(middles.T, k=ranks)
        too_long = edges.lengths(metric) > (sizes[nearest] + GROWTH[len(metric)] * distances).min(axis=1)
        if not too_long.any():
            break
        mesh = specimen._on_boundary(edges.halved(too_long, metric))
    return mesh


def slid_onto(mesh: Mesh, points: Array, curved: bool) -> Mesh:
    """Slide boundary vertices onto points (n, 2), unless that would change the shape or crush a triangle."""
    slid = snapped(mesh, points, np.pi if curved else NO_CORNER)
    shares = signed_areas(slid.p, slid.t) / signed_areas(mesh.p, mesh.t)
    return slid if shares.min() > CRUSHED else mesh


def ringed(mesh: Mesh, points: Array, metric: Array) -> Mesh:
    """Put a ring of smaller triangles around the vertex at each point (n, 2).

    A few such rings let elements of a high degree follow a singular field, with far fewer triangles than halving does.
    """
    edges = Edges(mesh)
    at_start, at_end = np.isin(edges.ends, KDTree(mesh.p.T).query(points)[1])
    which = np.flatnonzero(at_start | at_end)
    return edges.split(which, edges.at(which, np.where(at_start[which], RING, 1 - RING)), metric)


def with_vertices(mesh: Mesh, points: Array) -> Mesh:
    """Give a plane mesh a vertex at each boundary point (n, 2) that has none."""
    for point in points:
        edges = Edges(mesh)
        rim = edges.on_rim()
        vectors = edges.vectors.T[rim]
        shares = np.vecdot(point - edges.starts.T[rim], vectors) / np.vecdot(vectors, vectors)
        nearest = np.linalg.norm(edges.at(rim, shares.clip(0, 1)) - point[:, None], axis=0).argmin()
        if AT_VERTEX < shares[nearest] < 1 - AT_VERTEX:
            mesh = edges.split(rim[[nearest]], point[:, None])
    return mesh
