"""The periodic mesh of a cell: of a function, fitted and graded towards its corners, or of an image."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import Delaunay, KDTree
from skfem import Mesh

from ..core.experiments import SAME_PLACE, shared_unknowns
from ..core.materials import PiecewiseConstant
from ..core.specimens import SQUARE, Box, grid_mesh, simplex_mesh
from ..core.tensors import Array
from .bisection import Edges, refined, signed_volumes
from .interface_fitting import SNAP, FittedMesh, Mesher
from .interfaces import SAME_JUMP, Coefficient, distinct, has_jumps, jumps_along, jumps_on_lines

WIDEST_GAP = 0.02
"""However coarse the grid, a triangle is halved if a larger share of it lies beyond an interface."""
RAYS = 16
NEXT_TO = 1e-6
"""The function is sampled in so many directions round a vertex, at this distance."""
MOST_GROWTH = 24
"""Halving stops once the mesh has this many times the grid's triangles. Some ten corners get their due with that."""

FINE_SEGMENTS = 10_007
"""The cell's edges and two inner lines, which every film across it meets, are searched in more parts."""
INNER_LINES = 24
"""So many lines along each axis are searched inside the cell. Their places are random, but the same every time."""

FEWEST_ACROSS = 16
MOST_PARTS = 16
"""A small image's pixels are divided into squares until it has the first number across, but each at most so often."""
GROWTH = 2
LARGEST_STEP = 1 / 8
"""An image's step grows as so many times the distance from an interface, up to this share of its longer side."""


def fitted_cell(grid: Mesh, function: Coefficient, divisions: int, may_be_outer: bool = False) -> FittedMesh:
    """A mesh of the unit square, fitted to a function's jumps, and halved at every gap and every corner.

    The function must be defined a little beyond the square too. The grid should have a vertex wherever an interface
    crosses the boundary, whose edges are only ever halved in pairs. `divisions` are those that it would have without
    such vertices. If that boundary `may_be_outer`, a specimen's own, an interface that meets it at a slant is a corner.
    """
    # A finer grid fits better, closes in further and grows more. Otherwise two could end alike, and hide their error.
    triangles = 2 * divisions**2
    allowed_gap = min(1 / triangles, WIDEST_GAP)
    least_area = triangles**-3.0
    mesher = Mesher(function, SQUARE, cuts_boundary=False)
    while True:
        fit = mesher.fitted(grid)
        straight = fit.edges.mesh
        faulty = np.union1d(np.flatnonzero(fit.gaps > allowed_gap), _at_corners(straight, function))
        if may_be_outer:
            faulty = np.union1d(faulty, _at_corners(straight, lambda y: function(y.clip(SAME_PLACE, 1 - SAME_PLACE))))
        holding = fit.parents(faulty) if len(faulty) else faulty
        holding = holding[abs(signed_volumes(grid.p[:, grid.t[:, holding]])) > least_area]
        if not len(holding) or grid.nelements > MOST_GROWTH * triangles:
            return fit
        grid = with_matching_sides(refined(grid, holding))


def _at_corners(mesh: Mesh, function: Coefficient) -> Array:
    """The triangles at vertices where interfaces turn or meet. The field is singular there."""
    angles = 2 * np.pi * np.arange(RAYS) / RAYS + 1  # Turned by a radian, so that no ray lies along an interface.
    points = mesh.p[:, : mesh.nvertices, None] + NEXT_TO * np.array([np.cos(angles), np.sin(angles)])[:, None]
    jumps = jumps_along(function, points, np.roll(points, 1, axis=2) - points)
    is_straight = (jumps == np.roll(jumps, RAYS // 2, axis=1)).all(axis=1) & (jumps.sum(axis=1) <= 2)
    return np.flatnonzero(~is_straight[mesh.t].all(axis=0))


def with_matching_sides(mesh: Mesh) -> Mesh:
    """Halve each edge of the boundary whose counterpart on the opposite side has been halved."""
    while True:
        edges = Edges(mesh)
        outer = edges.on_boundary()
        points = np.hstack([edges.at(outer, 0.5), edges.starts[:, outer], edges.at(outer, 1.0)])
        places = shared_unknowns(points / mesh.p.max(axis=1, keepdims=True))
        lagging = outer[np.isin(places[: len(outer)], places[len(outer) :])]
        if not len(lagging):
            return mesh
        mesh = edges.halved(np.isin(np.arange(len(edges.keys)), lagging))


def mesh_along_jumps(function: Coefficient, dimension: int, divisions: int) -> FittedMesh:
    """A periodic mesh of the unit cell, fitted to a function's jumps.

    Grid lines go along flat interfaces, so that layers and corners are met exactly. They also go through the jumps on
    the cell's edges, so that cuts add no node to one side that the opposite side lacks. In 3D cuts on the faces still
    may, and are then not made.
    """
    even = np.linspace(0, 1, divisions + 1)
    axes = [nodes_through(even, _grid_jumps(function, dimension, axis)) for axis in range(dimension)]
    grid = grid_mesh(axes, mirrored=True)
    if dimension == 2 and has_jumps(function, dimension):
        return fitted_cell(grid, lambda y: function(y % 1), divisions)
    unit_cell = Box(*np.ones(dimension))
    fit = Mesher(function, unit_cell).fitted(grid)
    return fit if _is_periodic(fit.edges.mesh) else Mesher(function, unit_cell, cuts_boundary=False).fitted(grid)


def nodes_through(even: Array, planes: Array) -> Array:
    """The nodes along an axis, with one on each plane between its ends. An inner node near a plane gives way to it."""
    low, high = even[[0, -1]]
    marks = np.r_[-np.inf, np.sort(planes), np.inf]
    after = np.searchsorted(marks, even)
    clearance = np.minimum(marks[after] - even, even - marks[after - 1])
    shares = (np.r_[even[clearance > SNAP * np.diff(even).max()], planes] - low) / (high - low)
    return np.r_[low, low + (high - low) * distinct(shares), high]


def flat_jumps(function: Coefficient, dimension: int, axis: int) -> Array:
    """Coordinates along an axis of the unit cell at which the function jumps alike on two lines."""
    lines = np.random.default_rng(0).random((2 + INNER_LINES * (dimension - 1), dimension - 1))
    closely = jumps_on_lines(function, axis, lines[:2], FINE_SEGMENTS)
    found = np.sort(np.r_[closely, jumps_on_lines(function, axis, lines[2:])])
    return distinct(found[1:][np.diff(found) < SAME_JUMP])


def _grid_jumps(function: Coefficient, dimension: int, axis: int) -> Array:
    """Those, and the coordinates at which it jumps on an edge of the cell."""
    edges = np.array(list(product((SAME_PLACE, 1 - SAME_PLACE), repeat=dimension - 1)))
    return np.r_[jumps_on_lines(function, axis, edges, FINE_SEGMENTS), flat_jumps(function, dimension, axis)]


def _is_periodic(mesh: Mesh) -> bool:
    """Whether each facet on the boundary has its counterpart on the opposite side."""
    centres = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1)
    return bool((np.bincount(shared_unknowns(centres)) == 2).all())


def image_mesh(image: PiecewiseConstant) -> Mesh:
    """One element to a pixel along a plane image's interfaces, and larger ones elsewhere. A pixel is 1 along x."""
    sides = image.proportions
    step = min(sides.min(), (sides * image.labels.shape).max() / FEWEST_ACROSS)
    parts = np.rint(sides / step).clip(1, MOST_PARTS).astype(int)
    labels = image.labels.repeat(parts[0], axis=0).repeat(parts[1], axis=1)
    round_nodes = sliding_window_view(np.pad(labels, 1, mode="wrap"), (2, 2))
    on_interface = np.ptp(round_nodes, axis=(2, 3)) > 0

    # The nodes that are kept are multiples of a power of 2 that grows with the distance, alike on opposite sides.
    nodes = np.indices(on_interface.shape).reshape(2, -1).T
    wrapped = nodes % labels.shape
    distances, _ = KDTree(wrapped[on_interface.ravel()], boxsize=labels.shape).query(wrapped, p=np.inf)
    allowed = np.minimum(GROWTH * distances, LARGEST_STEP * max(labels.shape)).clip(1)
    steps = 2 ** np.floor(np.log2(allowed))
    nodes = nodes[(wrapped % steps[:, None] == 0).all(axis=1)]
    # No node lies in the circle whose diameter is a pixel's edge, so each edge of an interface is a Delaunay edge.
    return simplex_mesh((nodes * sides / parts).T, Delaunay(nodes).simplices.T)
