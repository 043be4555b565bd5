"""The mesh of one periodic cell, and the unknowns that its opposite sides share."""

from itertools import product

import numpy as np
from skfem import Mesh

from ..core.experiments import SAME_PLACE, shared_unknowns
from ..core.specimens import grid_mesh
from ..core.tensors import Array
from ..meshes.fitting import SNAP, fitted
from ..meshes.interfaces import Coefficient, find_jumps, follow_jumps, straddling

SAME_JUMP = 1e-7
"""Jumps this close, as a share of the cell, are one. They are sought just inside it."""
SEARCHED_SEGMENTS = 509
"""A line is searched for jumps in this many parts. It is a prime, so that no round number ends one."""
SEGMENTS_OF_AN_EDGE = 10_007
"""The cell's edges, which every film across it meets, are searched in more parts."""
SEARCHED_DIVISIONS = 23
"""Likewise a plane cell, on a mesh that finds an inclusion a fiftieth as wide."""
INNER_LINES = 24
"""So many lines along each axis are searched inside the cell. Their places are random, but the same every time."""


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


def distinct(places: Array) -> Array:
    """The places strictly between 0 and 1, in order and each once."""
    inside = np.sort(places[places < 1 - SAME_JUMP])
    return inside[np.diff(inside, prepend=0) > SAME_JUMP]


def has_jumps(function: Coefficient, dimension: int, divisions: int = SEARCHED_DIVISIONS) -> bool:
    """Whether the function jumps within any element of a regular mesh of the unit cell."""
    grid = grid_mesh([np.linspace(0, 1, divisions + 1)] * dimension, mirrored=True)
    return len(straddling(grid, function)) > 0


def _grid_jumps(function: Coefficient, dimension: int, axis: int) -> Array:
    """Coordinates along an axis at which the function jumps: on an edge of the cell, or alike on two inner lines."""
    edges = list(product((SAME_PLACE, 1 - SAME_PLACE), repeat=dimension - 1))
    inner = np.random.default_rng(0).random((INNER_LINES * (dimension - 1), dimension - 1))
    inside = np.sort(jumps_on_lines(function, axis, inner))
    flat = inside[1:][np.diff(inside) < SAME_JUMP]
    return np.concatenate([jumps_on_lines(function, axis, np.array(edges), SEGMENTS_OF_AN_EDGE), flat])


def jumps_on_lines(function: Coefficient, axis: int, places: Array, parts: int = SEARCHED_SEGMENTS) -> Array:
    """Where the function jumps on lines along an axis, whose other coordinates are the rows of `places`."""
    marks = np.linspace(0, 1, parts + 1)[:-1]
    starts = np.insert(places.repeat(len(marks), axis=0), axis, np.tile(marks, len(places)), axis=1).T
    vectors = np.zeros_like(starts)
    vectors[axis] = 1 / parts
    segments, shares = find_jumps(function, starts, vectors, pieces=1)
    return starts[axis, segments] + shares / parts


def _is_periodic(mesh: Mesh) -> bool:
    """Whether each facet on the boundary has its twin on the opposite side."""
    centres = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1)
    return bool((np.bincount(shared_unknowns(centres)) == 2).all())
