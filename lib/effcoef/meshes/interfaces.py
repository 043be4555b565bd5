"""Find where a material jumps, cut a mesh along planes, and tell whether a thin feature has been missed.

An element that straddles an interface conducts like its better half.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from skfem import Basis, Mesh

from ..core.specimens import grid_mesh
from ..core.tensors import Array
from ..support.findings import UnboundedError
from .bisection import Edges

Coefficient = Callable[[Array], Array]
"""From points (d, n) to matrices (n, m, m)."""

GRAZING = 1e-4
"""An interface that crosses an edge within this share of its end passes through that end."""
INSET = 1e-6
"""A function is sampled this share of the way inside a segment, since its value on an interface is arbitrary."""
PARTS = 4
"""A segment is searched in this many parts, so that a layer which it crosses twice is found too."""
BISECTIONS = 36
"""They find a jump to 1e-11 of a segment."""
POINTS_IN_A_CALL = 1000
MOST_SECTIONS = 32
"""A call of the function costs about as much as so many points. So a few segments are divided into more than two."""
LEAST_JUMP = 1e-2
"""Straddling a smaller relative jump costs about its square."""
SAME_JUMP = 1e-7
"""Jumps this close, as a share of the cell, are one. They are sought just inside it."""
SEARCHED_SEGMENTS = 509
"""A line is searched for jumps in this many parts. It is a prime, so that no round number ends one."""
SEARCHED_DIVISIONS = 23
"""Likewise a plane cell, on a mesh that finds an inclusion a fiftieth as wide."""

SCATTERED_POINTS = 100_000
POINTS_IN_A_CELL = 20_000
"""So many random points are tried in a specimen, and in a periodic cell."""
THINNEST_FILM = 10 / POINTS_IN_A_CELL
"""Ten of them fall into a film across a cell that has this share of its width. Fewer could be none."""
FAR_BEYOND = 4
BEYOND_A_JUMP = 1.1
MATTERS = 1e-3
"""A value is missed if it is so many times beyond those met nearby: fewer, if a jump parts it from them. That matters
if such values hold this share of a mean."""
LEAST_VARIATION = 1e-3
SWEPT_SHARE = 0.4
"""A function that varies by more than the first share is unresolved if most elements hold the second of its range."""
POINTS_IN_AN_ELEMENT = 12
"""That is judged on so many random points."""
FILM_REMEDY = (
    "keep its resistance if it insulates (thickness over conductivity), or its conductance if it conducts "
    "(their product)."
)
MISSED = (
    "The material has a feature too thin for the mesh to follow, such as a film, so the result could be far off. "
    f"Give it as Pixels, which the mesh follows exactly. Or thicken the film, and {FILM_REMEDY}"
)
UNFOLLOWED = UnboundedError(
    "The function has more interfaces than a mesh can follow: the energies may be far off, by an amount that cannot "
    "be estimated. Give its smallest repeating part as the cell of a Periodic, or give it as Pixels, whose staircase "
    "adds an error that is not estimated."
)
UNRESOLVED = UnboundedError(
    "The material varies faster than the mesh can follow, so the result is unreliable. "
    "Give a resolution with more divisions, or describe the material as Periodic."
)


def follow_planes(mesh: Mesh, planes: Sequence[Array]) -> Mesh:
    """Cut a mesh along planes across each axis.

    The middle plane comes first, then those at the quarters, and so on. No cell is then crossed twice in one round.
    """
    rounds = max(map(len, planes), default=0).bit_length()
    edges = Edges(mesh)
    for stride in 2 ** np.arange(rounds)[::-1]:
        for axis, positions in enumerate(planes):
            which, shares = _crossings(edges, axis, positions[stride - 1 :: 2 * stride])
            if len(which):
                edges = Edges(edges.split(which, edges.at(which, shares)))
    return edges.mesh


def _crossings(edges: Edges, axis: int, positions: Array) -> tuple[Array, Array]:
    """The edges that cross one of some planes, and the share of the way along each at which it does."""
    starts = edges.starts[axis]
    rises = edges.vectors[axis]
    margins = GRAZING * abs(rises) + 1e-12 * abs(starts).max()
    first = np.searchsorted(positions, np.minimum(starts, starts + rises) + margins)
    beyond = np.searchsorted(positions, np.maximum(starts, starts + rises) - margins)
    which = np.flatnonzero(first < beyond)
    return which, (positions[first[which]] - starts[which]) / rises[which]


def jumps_along(function: Coefficient, starts: Array, vectors: Array) -> Array:
    """Whether a function jumps on each of some short segments (d, ...). Their starts may broadcast."""
    starts = np.broadcast_to(starts, vectors.shape).reshape(len(starts), -1)
    which = find_jumps(function, starts, vectors.reshape(starts.shape), parts=1).which
    return np.isin(np.arange(starts.shape[1]), which).reshape(vectors.shape[1:])


class Jumps(NamedTuple):
    """The segments on which a function jumps, and the share of the way along each at which it first does."""

    which: Array
    shares: Array


def find_jumps(
    function: Coefficient, starts: Array, vectors: Array, parts: int = PARTS, bisections: int = BISECTIONS
) -> Jumps:
    """Search some segments (d, n), each in so many parts.

    A part that changes is divided again and again, keeping the section that changes most, until it is as short as so
    many `bisections` would make it. A smooth change fades as it goes, and a jump does not.
    """
    if not starts.size:
        return Jumps(np.zeros(0, dtype=int), np.zeros(0))

    def values_at(segments: Array, shares: Array) -> Array:
        """At some shares (k, n) of the way along n segments, shape (k, n, m, m)."""
        points = starts[:, None, segments] + shares * vectors[:, None, segments]
        values = function(points.reshape(len(starts), -1))
        return values.reshape(len(shares), len(segments), *values.shape[1:])

    marks = np.linspace(INSET, 1 - INSET, parts + 1)
    values = values_at(np.arange(starts.shape[1]), marks[:, None])
    part, segment = np.nonzero(_change(values[:-1], values[1:]) > LEAST_JUMP)
    ends = values[[part, part + 1], segment]
    low = marks[part]
    width = marks[1] - marks[0]
    narrowest = width / 2**bisections
    while len(segment) and width > narrowest:
        sections = int(np.clip(POINTS_IN_A_CALL // len(segment), 2, MOST_SECTIONS))
        width /= sections
        inner = values_at(segment, low + width * np.arange(1, sections)[:, None])
        values = np.concatenate([ends[:1], inner, ends[1:]])
        changes = _change(values[:-1], values[1:])
        kept = np.flatnonzero(changes.max(axis=0) > LEAST_JUMP)
        section = changes.argmax(axis=0)[kept]
        ends = values[[section, section + 1], kept]
        segment = segment[kept]
        low = low[kept] + width * section
    segments, first = np.unique(segment, return_index=True)
    return Jumps(segments, low[first] + width / 2)


def _change(first: Array, second: Array) -> Array:
    """The largest relative difference between two stacks of positive matrices (..., m, m)."""
    if first.shape[-1] == 1:  # Most materials are scalars, for which this is several times faster.
        return (2 * abs(first - second) / (first + second))[..., 0, 0]
    scales = np.sqrt(np.diagonal(first + second, axis1=-2, axis2=-1) / 2)
    return (abs(first - second) / (scales[..., :, None] * scales[..., None, :])).max(axis=(-2, -1))


def misses_a_feature(function: Coefficient, basis: Basis, points: int) -> bool:
    """Whether a function takes values that matter, beyond those that the mesh has met nearby: a crack, or a film.

    Across a jump, an element has met only its median value: a film that a few quadrature points hit still leaks.
    """
    mesh = basis.mesh
    volumes = basis.dx.sum(axis=1)
    counts = np.ceil(points * volumes / volumes.sum()).astype(int)
    elements = np.repeat(np.arange(mesh.nelements), counts)
    weights = (volumes / counts)[elements]
    corners = mesh.p[:, mesh.t]  # Shape (d, corners, elements)
    shares = np.random.default_rng(0).dirichlet(np.ones(len(mesh.t)), len(elements))
    places = np.einsum("dcn,nc->dn", corners[:, :, elements], shares)
    scattered = _traces(function, places)
    met = _traces(function, np.asarray(basis.global_coordinates()))
    # A good conductor shows in the mean of the values, and a poor one in that of their inverses.
    for values, own in ((scattered, met), (1 / scattered, 1 / met)):
        usual = among_neighbours(mesh, np.median(own, axis=1))[elements]
        excess = weights * (values - usual) / (weights @ values)
        beyond = np.flatnonzero(values > BEYOND_A_JUMP * usual)
        if excess[beyond].sum() <= MATTERS:
            continue
        centres = corners[:, :, elements[beyond]].mean(axis=1)
        is_parted = jumps_along(function, centres, places[:, beyond] - centres)
        is_far = values[beyond] > FAR_BEYOND * among_neighbours(mesh, own.max(axis=1))[elements[beyond]]
        if excess[beyond[is_parted | is_far]].sum() > MATTERS:
            return True
    return False


def is_unresolved(function: Coefficient, mesh: Mesh) -> bool:
    """Whether a mesh is far too coarse for a function."""
    shares = np.random.default_rng(0).dirichlet(np.ones(len(mesh.t)), POINTS_IN_AN_ELEMENT)
    values = _traces(function, shares @ mesh.p[:, mesh.t])
    varies = np.ptp(values) > LEAST_VARIATION * values.max()
    return bool(varies and np.median(np.ptp(values, axis=0)) > SWEPT_SHARE * np.ptp(values))


def _traces(function: Coefficient, places: Array) -> Array:
    """The coefficient's trace at points (d, ...), in their shape."""
    matrices = function(places.reshape(len(places), -1))
    return np.trace(matrices, axis1=1, axis2=2).reshape(places.shape[1:])


def among_neighbours(mesh: Mesh, values: Array) -> Array:
    """For each element, the largest value among those that share a vertex with it.

    Where a chord stands for a curved interface, the sliver that it cuts off has thus been met.
    """
    at_vertices = np.zeros(mesh.nvertices)
    np.maximum.at(at_vertices, mesh.t.ravel(), np.tile(values, len(mesh.t)))
    return at_vertices[mesh.t].max(axis=0)


def distinct(places: Array) -> Array:
    """The places strictly between 0 and 1, in order and each once."""
    inside = np.sort(places[places < 1 - SAME_JUMP])
    return inside[np.diff(inside, prepend=0) > SAME_JUMP]


def has_jumps(function: Coefficient, dimension: int) -> bool:
    """Whether it jumps in a mesh of the unit cell: from an element's centre to a corner, or to a facet's middle."""
    grid = grid_mesh([np.linspace(0, 1, SEARCHED_DIVISIONS + 1)] * dimension, mirrored=True)
    corners = grid.p[:, grid.t]
    centres = corners.mean(axis=1, keepdims=True)
    middles = (corners.sum(axis=1, keepdims=True) - corners) / dimension
    return bool(jumps_along(function, centres, (1 - GRAZING) * (np.hstack([corners, middles]) - centres)).any())


def jumps_on_lines(function: Coefficient, axis: int, places: Array, parts: int = SEARCHED_SEGMENTS) -> Array:
    """Where the function jumps on lines along an axis, whose other coordinates are the rows of `places`."""
    marks = np.linspace(0, 1, parts + 1)[:-1]
    starts = np.insert(places.repeat(len(marks), axis=0), axis, np.tile(marks, len(places)), axis=1).T
    vectors = np.zeros_like(starts)
    vectors[axis] = 1 / parts
    segments, shares = find_jumps(function, starts, vectors, parts=1)
    return starts[axis, segments] + shares / parts
