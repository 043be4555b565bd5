"""Find where a material jumps, cut a mesh there, and tell whether a thin feature has been missed.

An element that straddles an interface conducts like its better half.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from skfem import Basis, Mesh

from ..core.materials import Material
from ..core.space import Space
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
LEAST_JUMP = 1e-2
"""Straddling a smaller relative jump costs about its square."""
CUTS = 4
"""Cutting makes new edges, which may cross an interface in turn."""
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
FILM_REMEDY = (
    "keep its resistance if it insulates (thickness over conductivity), or its conductance if it conducts "
    "(their product)."
)
MISSED = (
    "The material has a feature too thin for the mesh to follow, such as a film, so the result could be far off. "
    f"Give it as Pixels, which the mesh follows exactly. Or thicken the film, and {FILM_REMEDY}"
)
UNRESOLVED = UnboundedError(
    "The material varies faster than the mesh can follow, so the result is unreliable. "
    "Give a resolution with more divisions, or describe the material as Periodic."
)


def follow_planes(mesh: Mesh, planes: Sequence[Array]) -> Mesh:
    """Cut a mesh along planes across each axis.

    The middle plane comes first, then those at the quarters, and so on. No cell is then crossed twice in one round.
    """
    rounds = max(map(len, planes)).bit_length()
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


def crossed_edges(edges: Edges, function: Coefficient) -> tuple[Array, Array]:
    """The edges on which a function jumps, and the share of the way along each at which it first does."""
    mesh = edges.mesh
    which, shares = find_jumps(function, edges.starts, edges.vectors)
    # An edge that lies on an interface seems to cross it, by rounding. Moved a little into a cell, it does not.
    cell = np.zeros(len(edges.keys), dtype=int)
    cell[edges.of_cells] = np.arange(mesh.nelements)
    centres = mesh.p[:, mesh.t[:, cell[which]]].mean(axis=1)
    moved = edges.starts[:, which] + GRAZING * (centres - edges.starts[:, which])
    real, _ = find_jumps(function, moved, (1 - GRAZING) * edges.vectors[:, which])
    return which[real], shares[real]


def follow_jumps(mesh: Mesh, function: Coefficient, where_to_cut: Callable = crossed_edges) -> Mesh:
    """Cut a mesh wherever a function jumps. Plane interfaces are then met exactly, and curved ones by their chords."""
    for _ in range(CUTS):
        edges = Edges(mesh)
        which, shares = where_to_cut(edges, function)
        if not len(which):
            break
        mesh = edges.split(which, edges.at(which, shares))
    return mesh


def straddling(mesh: Mesh, function: Coefficient) -> Array:
    """The cells within which a function jumps: somewhere between their centre and a corner, or a facet's middle."""
    corners = mesh.p[:, mesh.t]
    centres = corners.mean(axis=1, keepdims=True)
    middles = (corners.sum(axis=1, keepdims=True) - corners) / mesh.dim()
    vectors = (1 - GRAZING) * (np.hstack([corners, middles]) - centres)
    return np.flatnonzero(jumps_along(function, centres, vectors).any(axis=0))


def jumps_along(function: Coefficient, starts: Array, vectors: Array) -> Array:
    """Whether a function jumps on each of some short segments (d, ...). Their starts may broadcast."""
    starts = np.broadcast_to(starts, vectors.shape).reshape(len(starts), -1)
    which, _ = find_jumps(function, starts, vectors.reshape(starts.shape), parts=1)
    return np.isin(np.arange(starts.shape[1]), which).reshape(vectors.shape[1:])


def find_jumps(function: Coefficient, starts: Array, vectors: Array, parts: int = PARTS) -> tuple[Array, Array]:
    """The segments (d, n) on which a function jumps, and the share of the way along each at which it first does.

    Bisection keeps the half that changes more. A smooth change fades as it goes, and a jump does not.
    """
    marks = np.linspace(INSET, 1 - INSET, parts + 1)
    segment = np.repeat(np.arange(starts.shape[1]), parts)
    low = np.tile(marks[:-1], starts.shape[1])
    width = marks[1] - marks[0]
    if not len(segment):
        return segment, low

    def value(shares: Array) -> Array:
        return function(starts.take(segment, axis=1) + shares * vectors.take(segment, axis=1))

    left = value(low)
    right = value(low + width)
    change = _change(left, right)
    for _ in range(BISECTIONS):
        kept = change > LEAST_JUMP
        segment = segment[kept]
        low = low[kept]
        left = left[kept]
        right = right[kept]
        if not len(segment):
            break
        width /= 2
        middle = value(low + width)
        before = _change(left, middle)
        after = _change(middle, right)
        change = np.maximum(before, after)
        later = after > before
        low[later] += width
        left[later] = middle[later]
        right[~later] = middle[~later]
    segments, first = np.unique(segment, return_index=True)
    return segments, low[first] + width / 2


def _change(first: Array, second: Array) -> Array:
    """The largest relative difference between two stacks of positive matrices (n, m, m)."""
    scales = np.sqrt(np.diagonal(first + second, axis1=1, axis2=2) / 2)
    return (abs(first - second) / (scales[:, :, None] * scales[:, None, :])).max(axis=(1, 2))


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
        usual = _among_neighbours(mesh, np.median(own, axis=1))[elements]
        excess = weights * (values - usual) / (weights @ values)
        beyond = np.flatnonzero(values > BEYOND_A_JUMP * usual)
        if excess[beyond].sum() <= MATTERS:
            continue
        centres = corners[:, :, elements[beyond]].mean(axis=1)
        is_parted = jumps_along(function, centres, places[:, beyond] - centres)
        is_far = values[beyond] > FAR_BEYOND * _among_neighbours(mesh, own.max(axis=1))[elements[beyond]]
        if excess[beyond[is_parted | is_far]].sum() > MATTERS:
            return True
    return False


def is_unresolved(material: Material, space: Space) -> bool:
    """Whether a prescribed mesh is far too coarse for a function."""
    values = _traces(partial(material.at, space.specimen), space.x)
    varies = np.ptp(values) > LEAST_VARIATION * values.max()
    return bool(varies and np.median(np.ptp(values, axis=1)) > SWEPT_SHARE * np.ptp(values))


def _traces(function: Coefficient, places: Array) -> Array:
    """The coefficient's trace at points (d, ...), in their shape."""
    matrices = function(places.reshape(len(places), -1))
    return np.trace(matrices, axis1=1, axis2=2).reshape(places.shape[1:])


def _among_neighbours(mesh: Mesh, values: Array) -> Array:
    """For each element, the largest value among those that share a vertex with it.

    Where a chord stands for a curved interface, the sliver that it cuts off has thus been met.
    """
    at_vertices = np.zeros(mesh.nvertices)
    np.maximum.at(at_vertices, mesh.t, np.broadcast_to(values, mesh.t.shape))
    return at_vertices[mesh.t].max(axis=0)


def distinct(places: Array) -> Array:
    """The places strictly between 0 and 1, in order and each once."""
    inside = np.sort(places[places < 1 - SAME_JUMP])
    return inside[np.diff(inside, prepend=0) > SAME_JUMP]


def has_jumps(function: Coefficient, dimension: int, divisions: int = SEARCHED_DIVISIONS) -> bool:
    """Whether the function jumps within any element of a regular mesh of the unit cell."""
    grid = grid_mesh([np.linspace(0, 1, divisions + 1)] * dimension, mirrored=True)
    return len(straddling(grid, function)) > 0


def jumps_on_lines(function: Coefficient, axis: int, places: Array, parts: int = SEARCHED_SEGMENTS) -> Array:
    """Where the function jumps on lines along an axis, whose other coordinates are the rows of `places`."""
    marks = np.linspace(0, 1, parts + 1)[:-1]
    starts = np.insert(places.repeat(len(marks), axis=0), axis, np.tile(marks, len(places)), axis=1).T
    vectors = np.zeros_like(starts)
    vectors[axis] = 1 / parts
    segments, shares = find_jumps(function, starts, vectors, parts=1)
    return starts[axis, segments] + shares / parts
