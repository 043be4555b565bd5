"""Turn the cells that a mesh file holds into triangles or tetrahedra with straight sides."""

import meshio
import numpy as np
from skfem import MeshTet, MeshTri

from ..core.checks import InputError
from ..core.tensors import Array
from ..meshes.shapes import Meshed

FLAT = 1e-3
"""A plate may leave its plane by this share of its shorter side, as one saved in single precision does."""
ONE_DIAGONAL = [[0, 1, 2], [0, 2, 3]]
OTHER_DIAGONAL = [[1, 2, 3], [1, 3, 0]]
"""The corners of the two triangles into which each diagonal cuts a quadrilateral."""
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


def meshed(mesh: meshio.Mesh) -> Meshed:
    """The specimen that the cells of the highest dimension make up."""
    blocks = [block for block in mesh.cells if block.dim >= 2 and block.data.size]
    if not blocks:
        raise InputError("It has no cells of a surface or a volume. Export the mesh of one.")
    dimension = max(block.dim for block in blocks)
    blocks = [block for block in blocks if block.dim == dimension]
    used = np.unique(np.concatenate([block.data.ravel() for block in blocks]))
    if used.min() < 0 or used.max() >= len(mesh.points):
        raise InputError("Its cells use points that it does not have. Export it again.")
    extent = np.ptp(mesh.points[used], axis=0)
    if extent[dimension:].sum() > FLAT * extent[:dimension].min():
        raise InputError("It is a surface that does not lie in a plane z = constant. Flatten it, or mesh its volume.")
    points = mesh.points[:, :dimension].astype(float)
    if any(_is_curved(block, points, extent.max()) for block in blocks):
        return Meshed(*_subdivided(blocks, points))
    return Meshed(points, np.vstack([_simplices(block, points) for block in blocks]))


def _simplices(block: meshio.CellBlock, points: Array) -> Array:
    """The corners of a block's triangles or tetrahedra, shape (n, d + 1). A curved cell lists its corners first."""
    kind = block.type.rstrip("0123456789")
    if kind in ("triangle", "tetra"):
        return block.data[:, : block.dim + 1]
    if kind == "quad":
        return _halved(block.data[:, :4], points)
    raise InputError(f"It has {block.type} cells. Mesh it with triangles, quadrilaterals or tetrahedra.")


def _halved(quads: Array, points: Array) -> Array:
    """Cut each quadrilateral along a diagonal that lies inside it. A dart has only one such."""
    first = quads[:, ONE_DIAGONAL]
    second = quads[:, OTHER_DIAGONAL]
    use_first = _oriented_alike(points[first])
    # A mesher may write a triangle as a quadrilateral with a corner twice.
    is_triangle = (quads == np.roll(quads, 1, axis=1)).any(axis=1)
    if not (use_first | _oriented_alike(points[second]) | is_triangle).all():
        raise InputError("It has a quadrilateral whose sides cross. Mesh the part again.")
    triangles = np.where(use_first[:, None, None], first, second).reshape(-1, 3)
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def _oriented_alike(corners: Array) -> Array:
    """Whether the two triangles of each pair, shape (n, 2, 3, 2), run round the same way."""
    areas = np.linalg.det(corners[:, :, 1:] - corners[:, :, :1])
    return areas[:, 0] * areas[:, 1] > 0


def _is_curved(block: meshio.CellBlock, points: Array, size: float) -> bool:
    """Whether any of a block's cells has nodes off its straight sides."""
    corners = 3 if block.type.startswith("triangle") else 4
    nodes = points[block.data]
    is_usable = block.type.startswith(("triangle", "quad", "tetra"))
    return is_usable and bool(abs(nodes.mean(axis=1) - nodes[:, :corners].mean(axis=1)).max() > STRAIGHT * size)


def _subdivided(blocks: list[meshio.CellBlock], points: Array) -> tuple[Array, Array]:
    """The points (n, d) and the simplices (m, d + 1) of a straight mesh with its corners on the cells' parabolas."""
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
    barycentric = np.vstack([1 - reference.p.sum(axis=0), reference.p])  # (corners, n)
    first, second = np.transpose(EDGES[dimension])
    shape_functions = np.vstack([barycentric * (2 * barycentric - 1), 4 * barycentric[first] * barycentric[second]])
    places = np.einsum("ckd,kn->cnd", points[cells], shape_functions).reshape(-1, dimension)
    # A new point is known by its weights on the old corners, whichever cell made it. So a slit stays open.
    names = np.random.default_rng(0).integers(2**50, size=len(points))
    keys = names[cells[:, : dimension + 1]] @ np.rint(barycentric * 2**halvings).astype(np.int64)
    _, originals, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return places[originals], numbers.reshape(keys.shape)[:, reference.t.T].reshape(-1, dimension + 1)


def _quadratic_simplices(block: meshio.CellBlock, points: Array) -> tuple[Array, Array]:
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
    gradients = np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)  # Of barycentric coordinates
    slivers = 0.0
    for corner, is_outer in enumerate(_outer_facets(cells[:, : dimension + 1])):
        on_facet = (first != corner) & (second != corner)
        heights = abs(bulges[:, on_facet] @ gradients[:, :, corner, None]).sum(axis=(1, 2))
        slivers += GAIN[dimension] * (volumes * heights)[is_outer].sum()
    excess = slivers / volumes.sum() / SLIVERS[dimension]
    return int(np.ceil(np.log(max(excess, 1)) / np.log(4)))


def _outer_facets(simplices: Array) -> Array:
    """Whether the facet opposite each corner belongs to no other cell, shape (corners, cells)."""
    count = simplices.shape[1]
    facets = np.sort([np.delete(simplices, corner, axis=1) for corner in range(count)], axis=2)
    _, which, uses = np.unique(facets.reshape(-1, count - 1), axis=0, return_inverse=True, return_counts=True)
    return (uses[which] == 1).reshape(count, -1)
