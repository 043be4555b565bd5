"""The periodic mesh of a cell, which in the plane follows its interfaces with curved edges and graded corners.

It costs several searches of the whole mesh, which a cell that is solved only once can afford.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from skfem import Mesh, MeshTri2

from ..core.elements import locate
from ..core.experiments import SAME_PLACE, shared_unknowns
from ..core.specimens import grid_mesh
from ..core.tensors import Array
from .bisection import Edges, refined, signed_areas
from .interfaces import (
    SAME_JUMP,
    Coefficient,
    crossed_edges,
    distinct,
    find_jumps,
    follow_jumps,
    has_jumps,
    jumps_along,
    jumps_on_lines,
)

SNAP = 0.25
"""A vertex moves onto an interface that is within this share of one of its edges. A cut there would leave a sliver."""
LEAST_AREA = 0.2
"""No such move, and no bend, may leave any part of a triangle less than this share of its area."""
THINNEST = 1e-6
"""A triangle's area over the square of its length. Rounding grows as the inverse of that."""
MOST_BEND = 1 / 7
"""An edge bends by at most this share of a triangle's height. From 1/4, that alone would fold it over."""
LATTICE = 8
WIDEST_MARGIN = 0.02
"""A triangle is searched on a lattice of so many steps, shrunk by a share that leaves its quadrature points inside."""
RAYS = 16
NEXT_TO = 1e-6
"""The function is sampled in so many directions round a vertex, at this distance."""
MOST_GROWTH = 24
"""Halving stops once the mesh has this many times the grid's triangles. Some ten corners get their due with that."""
FOLLOWED = 1e-3
"""A mesh follows the interfaces if the triangles that still straddle one hold less than this share of its area."""

SEGMENTS_OF_AN_EDGE = 10_007
"""The cell's edges, which every film across it meets, are searched in more parts."""
INNER_LINES = 24
"""So many lines along each axis are searched inside the cell. Their places are random, but the same every time."""


def fitted(grid: Mesh, function: Coefficient, divisions: int, may_be_outer: bool = False) -> tuple[Mesh, bool]:
    """A mesh of the unit square, fitted to a function's jumps, and whether it follows them.

    The function must be defined a little beyond the square too. The grid should have a vertex wherever an interface
    crosses the boundary, whose edges are only ever halved in pairs. `divisions` are those that it would have without
    such vertices. If that boundary `may_be_outer`, a specimen's own, an interface that meets it at a slant is a corner.
    """
    # A finer grid fits better, closes in further and grows more. Otherwise two could end alike, and hide their error.
    triangles = 2 * divisions**2
    margin = min(1 / triangles, WIDEST_MARGIN)
    least_area = triangles**-3.0
    most = MOST_GROWTH * triangles
    while True:
        cut = follow_jumps(_snapped(grid, function), function, _safe_cuts)
        mesh = _bent(cut, function)
        faulty = np.union1d(_straddling(mesh, function, margin), _at_corners(mesh, function))
        if may_be_outer:
            faulty = np.union1d(faulty, _at_corners(mesh, lambda y: function(y.clip(SAME_PLACE, 1 - SAME_PLACE))))
        if not len(faulty):
            return mesh, True
        holding, _ = locate(grid, mesh.p[:, mesh.t[:, faulty]].mean(axis=1))
        holding = holding[abs(signed_areas(grid.p, grid.t[:, holding])) > least_area]
        if not len(holding) or grid.nelements > most:
            break
        grid = _with_matching_sides(refined(grid, holding))
    straddling = mesh.t[:, _straddling(mesh, function, WIDEST_MARGIN)]
    return mesh, abs(signed_areas(mesh.p, straddling)).sum() < FOLLOWED


def _snapped(mesh: Mesh, function: Coefficient) -> Mesh:
    """Move each inner vertex that is near an interface onto it, along an edge."""
    edges = Edges(mesh)
    which, shares = crossed_edges(edges, function)
    vertices = edges.ends[shares.round().astype(int), which]
    distances = np.minimum(shares, 1 - shares)
    movable = np.flatnonzero((distances < SNAP) & ~np.isin(vertices, edges.ends[:, edges.on_boundary()]))
    if not len(movable):
        return mesh
    nearest_first = movable[np.argsort(distances[movable])]
    moved, first = np.unique(vertices[nearest_first], return_index=True)
    chosen = nearest_first[first]
    points = mesh.p.copy()
    points[:, moved] = edges.at(which[chosen], shares[chosen])
    while True:
        flattened = mesh.t[:, signed_areas(points, mesh.t) / signed_areas(mesh.p, mesh.t) < LEAST_AREA]
        if not flattened.size:
            return replace(mesh, doflocs=points)
        points[:, flattened] = mesh.p[:, flattened]


def _safe_cuts(edges: Edges, function: Coefficient) -> tuple[Array, Array]:
    """As `crossed_edges`, but only inner ones, and none whose cut would leave a triangle too thin to compute with."""
    which, shares = crossed_edges(edges, function)
    plumpness = abs(signed_areas(edges.mesh.p, edges.mesh.t)) / edges.lengths()[edges.of_cells].max(axis=0) ** 2
    beside = np.ones(len(edges.keys))
    np.minimum.at(beside, edges.of_cells, np.broadcast_to(plumpness, edges.of_cells.shape))
    beside[edges.on_boundary()] = 0
    safe = beside[which] * np.minimum(shares, 1 - shares) > THINNEST
    return which[safe], shares[safe]


def _bent(mesh: Mesh, function: Coefficient) -> Mesh:
    """Bend each chord of an interface into the parabola through a third point of it."""
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    facets = np.tile(inner, 2)
    starts, ends = mesh.p[:, mesh.facets[:, facets]].swapaxes(0, 1)
    middles = (starts + ends) / 2
    along = (ends - starts) / np.linalg.norm(ends - starts, axis=0)
    to_corner = 3 * (mesh.p[:, mesh.t[:, mesh.f2t[:, inner].ravel()]].mean(axis=1) - middles)
    reaches = MOST_BEND * (to_corner - along * (along * to_corner).sum(axis=0))
    which, shares = find_jumps(function, middles, reaches, parts=1)
    if not len(which):
        return mesh
    curved = MeshTri2.from_mesh(mesh)
    nodes = curved.doflocs.copy()
    nodes[:, curved.dofs.facet_dofs[0, facets[which]]] = middles[:, which] + shares * reaches[:, which]
    while True:
        bent = replace(curved, doflocs=nodes)
        (a, b), (c, d) = bent.mapping().DF(bent.elem.doflocs.T)  # Its own determinant refuses to be 0.
        shares = (a * d - b * c) / (2 * signed_areas(mesh.p, mesh.t))[:, None]
        pinched = curved.dofs.element_dofs[:, shares.min(axis=1) < LEAST_AREA]
        if np.array_equal(nodes[:, pinched], curved.doflocs[:, pinched]):
            return bent
        nodes[:, pinched] = curved.doflocs[:, pinched]


def _straddling(mesh: Mesh, function: Coefficient, margin: float) -> Array:
    """The triangles within which the function still jumps."""
    lattice = np.array([(i, j) for i in range(LATTICE + 1) for j in range(LATTICE + 1 - i)]).T / LATTICE
    centre = np.full((2, 1), 1 / 3)
    points = mesh.mapping().F(lattice + margin * (centre - lattice))  # Shape (2, triangles, points)
    centres = mesh.mapping().F(centre)
    return np.flatnonzero(jumps_along(function, centres, points - centres).any(axis=1))


def _at_corners(mesh: Mesh, function: Coefficient) -> Array:
    """The triangles at vertices where interfaces turn or meet. The field is singular there."""
    angles = 2 * np.pi * np.arange(RAYS) / RAYS + 1  # Turned by a radian, so that no ray lies along an interface.
    points = mesh.p[:, : mesh.nvertices, None] + NEXT_TO * np.array([np.cos(angles), np.sin(angles)])[:, None]
    jumps = jumps_along(function, points, np.roll(points, 1, axis=2) - points)
    is_straight = (jumps == np.roll(jumps, RAYS // 2, axis=1)).all(axis=1) & (jumps.sum(axis=1) <= 2)
    return np.flatnonzero(~is_straight[mesh.t].all(axis=0))


def _with_matching_sides(mesh: Mesh) -> Mesh:
    """Halve each edge of the boundary whose counterpart on the opposite side has been halved."""
    while True:
        edges = Edges(mesh)
        outer = edges.on_boundary()
        places = shared_unknowns(np.hstack([edges.at(outer, 0.5), edges.starts[:, outer], edges.at(outer, 1.0)]))
        lagging = outer[np.isin(places[: len(outer)], places[len(outer) :])]
        if not len(lagging):
            return mesh
        mesh = edges.halved(np.isin(np.arange(len(edges.keys)), lagging))


def mesh_along_jumps(function: Coefficient, dimension: int, divisions: int) -> tuple[Mesh, bool]:
    """A periodic mesh of the unit cell, and whether it could be cut along all the function's jumps.

    Grid lines go along flat interfaces, so that layers and corners are met exactly. They also go through the jumps on
    the cell's edges, so that cuts add no node to one side that the opposite side lacks. In 3D cuts still may, and are
    then not made. In the plane the mesh is bent along curved interfaces.
    """
    axes = [_nodes_through(_grid_jumps(function, dimension, axis), divisions) for axis in range(dimension)]
    grid = grid_mesh(axes, mirrored=True)
    if dimension == 2 and has_jumps(function, dimension):
        cut, follows = fitted(grid, lambda y: function(y % 1), divisions)
    else:
        cut = follow_jumps(grid, function)
        follows = cut is grid or _is_periodic(cut)
    return cut if follows else grid, follows


def _nodes_through(jumps: Array, divisions: int) -> Array:
    """Even nodes in [0, 1], and one on each jump. An inner node that is near a jump gives way to it."""
    even = np.linspace(0, 1, divisions + 1)[1:-1]
    clearance = abs(even[:, None] - jumps).min(axis=1, initial=1)
    return np.r_[0, distinct(np.r_[even[clearance > SNAP / divisions], jumps]), 1]


def _grid_jumps(function: Coefficient, dimension: int, axis: int) -> Array:
    """Coordinates along an axis at which the function jumps: on an edge of the cell, or alike on two inner lines."""
    edges = list(product((SAME_PLACE, 1 - SAME_PLACE), repeat=dimension - 1))
    inner = np.random.default_rng(0).random((INNER_LINES * (dimension - 1), dimension - 1))
    inside = np.sort(jumps_on_lines(function, axis, inner))
    flat = inside[1:][np.diff(inside) < SAME_JUMP]
    return np.concatenate([jumps_on_lines(function, axis, np.array(edges), SEGMENTS_OF_AN_EDGE), flat])


def _is_periodic(mesh: Mesh) -> bool:
    """Whether each facet on the boundary has its counterpart on the opposite side."""
    centres = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1)
    return bool((np.bincount(shared_unknowns(centres)) == 2).all())
