"""Follow a mesh's curved sides: cut each quadratic cell into straight ones, whose corners lie on its parabolas."""

from typing import Any

import numpy as np
from skfem import MeshTet, MeshTri

from ...core.checks import InputError
from ...core.tensors import Array

STRAIGHT = 1e-6
"""A cell is straight if the mean of its nodes is within this share of the specimen of that of its corners."""
SLIVERS = {2: 2e-4, 3: 3e-3}
"""By dimension, the share of the volume that may be left between the chords and the curves."""
GAIN = {2: 4 / 3, 3: 1}
"""A node that moves by b across a facet adds this times b times the cell's volume over its height."""
MOST_CELLS = 1_000_000
EDGES = {2: [(0, 1), (1, 2), (2, 0)], 3: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]}
"""The corners between which each further node of a quadratic simplex lies, in meshio's order."""
QUAD_HALVES = [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]
"""The two quadratic triangles of a quadrilateral, whose node 8 is its centre."""


def is_curved(block: Any, points: Array, size: float) -> bool:
    """Whether any of a block's cells has nodes off its straight sides."""
    corners = 3 if block.type.startswith("triangle") else 4
    nodes = points[block.data]
    is_usable = block.type.startswith(("triangle", "quad", "tetra"))
    return is_usable and bool(abs(nodes.mean(axis=1) - nodes[:, :corners].mean(axis=1)).max() > STRAIGHT * size)


def subdivided(blocks: list[Any], points: Array) -> tuple[Array, Array]:
    """The points (n, d) and the simplices (m, d + 1) of a straight mesh that follows quadratic cells closely."""
    dimension = points.shape[1]
    simplices = []
    for block in blocks:
        cells, points = _quadratic_simplices(block, points)
        simplices.append(cells)
    cells = np.vstack(simplices)
    halvings = _halvings(cells, points)
    if len(cells) * 2 ** (dimension * halvings) > max(MOST_CELLS, len(cells)):
        raise InputError("Its curved sides would take too many straight cells to follow. Mesh those more finely.")

    reference = (MeshTri if dimension == 2 else MeshTet).init_refdom().refined(halvings)
    shares = np.vstack([1 - reference.p.sum(axis=0), reference.p])  # Barycentric, shape (corners, n)
    first, second = np.transpose(EDGES[dimension])
    shapes = np.vstack([shares * (2 * shares - 1), 4 * shares[first] * shares[second]])
    places = np.einsum("ckd,kn->cnd", points[cells], shapes).reshape(-1, dimension)
    # A new point is known by its weights on the old corners, whichever cell made it. So a slit stays open.
    names = np.random.default_rng(0).integers(2**50, size=len(points))
    keys = names[cells[:, : dimension + 1]] @ np.rint(shares * 2**halvings).astype(np.int64)
    _, originals, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return places[originals], numbers.reshape(keys.shape)[:, reference.t.T].reshape(-1, dimension + 1)


def _quadratic_simplices(block: Any, points: Array) -> tuple[Array, Array]:
    """A block as quadratic simplices, and the points with any that those need."""
    cells = block.data
    if block.type in ("triangle6", "tetra10"):
        return cells, points
    if block.type not in ("quad8", "quad9"):
        raise InputError(f"It has curved sides, and {block.type} cells. Export it with cells of order 1 or 2 alone.")
    centres = points[cells[:, 4:8]].sum(axis=1) / 2 - points[cells[:, :4]].sum(axis=1) / 4
    with_centres = np.c_[cells[:, :8], len(points) + np.arange(len(cells))]
    return with_centres[:, QUAD_HALVES].reshape(-1, 6), np.vstack([points, centres])


def _halvings(cells: Array, points: Array) -> int:
    """How often the cells must be halved. Each time, the slivers that their chords cut off shrink fourfold."""
    dimension = points.shape[1]
    first, second = np.transpose(EDGES[dimension])
    corners = points[cells[:, : dimension + 1]]
    bulges = points[cells[:, dimension + 1 :]] - (corners[:, first] + corners[:, second]) / 2  # (cells, edges, d)
    spans = corners[:, 1:] - corners[:, :1]
    volumes = abs(np.linalg.det(spans))
    inverse = np.linalg.pinv(spans)
    slopes = np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)  # Of each barycentric coordinate
    slivers = 0.0
    for corner, is_outer in enumerate(_outer_facets(cells[:, : dimension + 1])):
        on_facet = (first != corner) & (second != corner)
        heights = abs(bulges[:, on_facet] @ slopes[:, :, corner, None]).sum(axis=(1, 2))
        slivers += GAIN[dimension] * (volumes * heights)[is_outer].sum()
    excess = slivers / volumes.sum() / SLIVERS[dimension]
    return int(np.ceil(np.log(max(excess, 1)) / np.log(4)))


def _outer_facets(simplices: Array) -> Array:
    """Whether the facet opposite each corner belongs to no other cell, shape (corners, cells)."""
    count = simplices.shape[1]
    facets = np.sort([np.delete(simplices, corner, axis=1) for corner in range(count)], axis=2)
    _, which, uses = np.unique(facets.reshape(-1, count - 1), axis=0, return_inverse=True, return_counts=True)
    return (uses[which] == 1).reshape(count, -1)
