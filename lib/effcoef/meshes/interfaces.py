"""Meshes that follow a material's interfaces. An element that straddles one conducts like its better half."""

from collections.abc import Callable, Sequence

import numpy as np
from skfem import Mesh

from ..core.tensors import Array
from .splitting import Edges

Coefficient = Callable[[Array], Array]
"""From points (d, n) to matrices (n, m, m)."""

GRAZING = 1e-4
"""An interface that crosses an edge within this share of its end passes through that end."""
INSET = 1e-6
"""A function is sampled this share of the way inside a segment, since its value on an interface is arbitrary."""
PIECES = 4
"""A segment is searched in this many pieces, so that a layer which it crosses twice is found too."""
BISECTIONS = 36
"""They find a jump to 1e-11 of a segment."""
LEAST_JUMP = 1e-2
"""Straddling a smaller relative jump costs about its square."""
CUTS = 4
"""Cutting makes new edges, which may cross an interface in turn."""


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
    which, _ = find_jumps(function, starts, vectors.reshape(starts.shape), pieces=1)
    return np.isin(np.arange(starts.shape[1]), which).reshape(vectors.shape[1:])


def find_jumps(function: Coefficient, starts: Array, vectors: Array, pieces: int = PIECES) -> tuple[Array, Array]:
    """The segments (d, n) on which a function jumps, and the share of the way along each at which it first does.

    Bisection keeps the half that changes more. A smooth change fades as it goes, and a jump does not.
    """
    marks = np.linspace(INSET, 1 - INSET, pieces + 1)
    segment = np.repeat(np.arange(starts.shape[1]), pieces)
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
