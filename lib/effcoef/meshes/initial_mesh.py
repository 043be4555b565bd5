"""The one mesher. Its mesh follows the shape, the electrodes and the planes between a material's cells.

It must show every thin layer a little, or no refinement would know of it. Lengths are measured after the map
x → A^(-1/2) x, which makes the material isotropic. That map is called the metric.
"""

import math
from collections.abc import Sequence

import numpy as np
from skfem import Mesh

from ..core.checks import fits_in_memory
from ..core.elements import Physics
from ..core.materials import Material, PiecewiseConstant
from ..core.specimens import Box, Specimen, grid_mesh, grid_points, simplex_mesh
from ..core.tensors import Array
from . import triangulation
from .bisection import Edges, re_entrant_corners, ringed, shortened, with_points
from .interfaces import follow_planes
from .terminals import terminals_of

MILD_ANISOTROPY = 4
"""Below this ratio of principal values, the mesh of an isotropic material serves."""
ROOT_STEP = 0.25
"""Entries of A^(-1/2) are rounded to this share of its least eigenvalue, so that near tensors share their meshes."""
GRADING = 3
"""Towards a box's faces, each element is this many times thinner than the last."""
DEEPEST = 8
"""An element reaches at most this many times further into the specimen than it is wide on the boundary."""
MOST_SHALLOW_ELEMENTS = 20_000
"""That rule yields to cost here."""
RINGS_AT_CORNER = 3
"""With so many, ordinary specimens pass the check at level 0."""
GROWTH = {1: 0.0, 2: 1.2, 3: 0.7}
FINAL_GROWTH = 0.7
"""Away from a singular point, an edge may be longer by this share of its distance: by dimension, or in a final mesh."""
FINAL_CORNER = 16
"""At a corner, a final mesh is halved until its elements are this much smaller than elsewhere."""
DISK_STEPS = 12
"""A grid of this many steps across crosses a circle often enough to outline it."""
CLEARANCE = 0.25
MERGED = 1e-3
"""Shares of a grid's step: how far its inner points keep from the boundary, and how near two boundary points may be."""
ON_THE_GRID = 1e-9
"""A vertex within this share of a step from one of the grid's points is that point."""

BYTES_PER_PLANE = 700
"""What a mesh needs for each, at the least."""
PROBED_POINTS = 2000
"""They find a feature that holds a few thousandths of a cell."""


def rounded_root(tensor: Array) -> Array:
    """A^(-1/2), scaled so that its least eigenvalue is 1, and rounded."""
    values, vectors = np.linalg.eigh(tensor)
    values = values.clip(1e-8 * values[-1])
    root = (vectors * np.sqrt(values[-1] / values)) @ vectors.T
    return ROOT_STEP * np.rint((root + root.T) / (2 * ROOT_STEP)) + 0.0  # The sum turns -0 into 0.


def metric_of(tensor: Array, physics: Physics) -> Array:
    """The metric (d, d) of a coefficient. A stiffness counts as the sum of its two components' conductivities."""
    conductivity = np.einsum("mai,mn,naj->ij", physics.strain, tensor, physics.strain)
    values = np.linalg.eigvalsh(conductivity)
    return np.eye(physics.dimension) if values[-1] < MILD_ANISOTROPY * values[0] else rounded_root(conductivity)


def initial_mesh(
    specimen: Specimen, divisions: int, metric: Array, planes: Sequence[Array] | None = None, is_final: bool = False
) -> Mesh:
    """A straight mesh with about `divisions` elements across, that follows any planes across each axis.

    One that `is_final` will not be refined, so it closes in further on the points where the field is singular.
    """
    narrowest = 0.0
    if planes is None and not isinstance(specimen, Box):
        mesh = _graded(specimen, specimen._base_mesh(divisions, linear=False), divisions, metric, is_final)
    else:
        planes = planes or [np.zeros(0)] * specimen.dimension
        stretch = np.linalg.norm(metric, axis=0)
        axes = _axes(specimen, divisions, planes, stretch)
        narrowest = (stretch * _steps(axes)).min()
        if isinstance(specimen, Box):
            axes = [_towards_ends(axis, narrowest / factor) for axis, factor in zip(axes, stretch, strict=True)]
        mesh = mesh_on_grid(specimen, axes, planes, divisions, metric, is_final)
    return _shallow(specimen, mesh, metric, narrowest) if specimen.dimension == 2 else mesh


def _steps(axes: Sequence[Array]) -> Array:
    """A grid's usual step along each axis."""
    return np.array([np.median(np.diff(axis)) for axis in axes])


def _axes(specimen: Specimen, divisions: int, planes: Sequence[Array], stretch: Array) -> list[Array]:
    """The nodes along each side of the bounding box: its planes, and enough others between them."""
    counts = Box(*specimen.extent)._counts(divisions, linear=False)
    # A side that is long only before the metric's `stretch` needs no more elements than a short one.
    lengths = specimen.extent * stretch
    counts = np.minimum(counts, 2 * np.ceil(divisions * lengths / lengths.min() / 2 - 1e-9)).tolist()
    if specimen._is_curved:
        counts = [max(count, DISK_STEPS) for count in counts]
    axes = []
    for (low, high), count, inner in zip(specimen.bounds.T, counts, planes, strict=True):
        borders = np.r_[low, inner, high]
        parts = np.ceil(np.diff(borders) * count / (high - low) - 1e-6).clip(1)
        numbers = np.r_[0, np.cumsum(parts)]
        axes.append(np.interp(np.arange(numbers[-1] + 1), numbers, borders))
    return axes


def _towards_ends(nodes: Array, thinnest: float) -> Array:
    """Divide an axis's first and last step geometrically, down to about `thinnest`."""

    def offsets(step: float) -> Array:
        count = math.floor(math.log(step / thinnest, GRADING) + 0.25)
        return step / GRADING ** np.arange(1, count + 1)

    return np.unique(np.r_[nodes, nodes[0] + offsets(nodes[1] - nodes[0]), nodes[-1] - offsets(nodes[-1] - nodes[-2])])


def mesh_on_grid(
    specimen: Specimen,
    axes: Sequence[Array],
    planes: Sequence[Array],
    divisions: int,
    metric: Array,
    is_final: bool,
    linear: bool = False,
) -> Mesh:
    """A straight mesh of any specimen that follows some planes, and is a tensor grid as far as the shape allows."""
    if isinstance(specimen, Box):
        grid = grid_mesh(axes, mirrored=not linear)
        if not specimen.electrodes:
            return grid
    elif specimen.dimension == 2:
        grid = _trimmed_grid(specimen, axes)
    else:
        grid = specimen._base_mesh(divisions, linear)
    return specimen._on_boundary(follow_planes(_graded(specimen, grid, divisions, metric, is_final), planes))


def _graded(specimen: Specimen, mesh: Mesh, divisions: int, metric: Array, is_final: bool) -> Mesh:
    """Close in on the electrodes' ends and on re-entrant corners: by halving, and then by rings."""
    growth = FINAL_GROWTH if is_final else GROWTH[specimen.dimension]
    singular = []
    ends = terminals_of(specimen).singular_points(divisions, metric)
    if ends:
        sizes = ends.sizes / divisions if is_final and ends.rings else ends.sizes
        mesh = shortened(specimen, mesh, ends.points, sizes, metric, growth)
        if specimen.dimension == 2:
            mesh = with_points(specimen, mesh, ends.points)
        singular.append((ends.points, ends.rings))
    if specimen.dimension == 2:
        corners = re_entrant_corners(mesh)
        if is_final and len(corners):
            sizes = np.full(len(corners), specimen.extent.min() / (FINAL_CORNER * divisions))
            mesh = shortened(specimen, mesh, corners, sizes, metric, growth)
        singular.append((corners, RINGS_AT_CORNER))
    for points, rings in singular:
        for _ in range(rings):
            mesh = specimen._on_boundary(ringed(mesh, points, metric))
    return mesh


def _trimmed_grid(specimen: Specimen, axes: Sequence[Array]) -> Mesh:
    """Join a grid's points inside a plane specimen to those where its lines leave it."""
    steps = _steps(axes)
    has_corners = not specimen._is_curved
    borders = [_crossing_points(loop, axes, MERGED * steps.min(), has_corners) for loop in specimen.outline()]
    loops = specimen.outline() if has_corners else borders
    points = grid_points(axes).T
    around = points[:, None] + CLEARANCE * steps * [(0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]
    points = points[triangulation.inside(loops, around.reshape(-1, 2)).reshape(len(points), -1).all(axis=1)]
    mesh = triangulation.delaunay_mesh(loops, borders, points, steps.min())
    return specimen._on_boundary(_with_mirrored_boxes(mesh, axes))


def _with_mirrored_boxes(mesh: Mesh, axes: Sequence[Array]) -> Mesh:
    """Split the grid's whole boxes as `grid_mesh` does. Delaunay's rule may choose either diagonal."""
    places = np.array([np.interp(x, axis, np.arange(len(axis))) for x, axis in zip(mesh.p, axes, strict=True)])
    is_node = (abs(places - places.round()) < ON_THE_GRID).all(axis=0)
    nodes = places.round().astype(int)
    corners = nodes[:, mesh.t]
    halves = np.flatnonzero(is_node[mesh.t].all(axis=0) & (np.ptp(corners, axis=1) == 1).all(axis=0))
    shape = [len(axis) for axis in axes]
    boxes = np.ravel_multi_index(tuple(corners[:, :, halves].min(axis=1)), shape)
    is_whole = np.bincount(boxes, minlength=math.prod(shape)) == 2
    grid = grid_mesh(axes, mirrored=True)
    vertex_at = np.zeros(len(is_whole), dtype=int)
    vertex_at[np.ravel_multi_index(tuple(nodes[:, is_node]), shape)] = np.flatnonzero(is_node)
    rows, columns = np.unravel_index(grid.t, shape)
    mirrored = grid.t[:, is_whole[np.ravel_multi_index((rows.min(axis=0), columns.min(axis=0)), shape)]]
    return simplex_mesh(mesh.p, np.hstack([np.delete(mesh.t, halves[is_whole[boxes]], axis=1), vertex_at[mirrored]]))


def _crossing_points(loop: Array, axes: Sequence[Array], nearest: float, has_corners: bool) -> Array:
    """The points (n, 2) where a loop crosses a grid's lines, in order, with its corners if it has real ones."""
    points = []
    for start, end in zip(loop, np.roll(loop, -1, axis=0), strict=True):
        side = end - start
        shares = np.concatenate([(axes[k] - start[k]) / side[k] for k in range(2) if side[k]])
        shares = np.sort(shares[(shares >= 0) & (shares <= 1)])
        if has_corners:
            margin = nearest / np.linalg.norm(side)
            shares = shares[(np.diff(shares, prepend=0) > margin) & (shares < 1 - margin)]
            shares = np.r_[0, shares]
        points.append(start + shares[:, None] * side)
    outer = np.vstack(points)
    if has_corners:
        return outer
    return outer[np.linalg.norm(outer - np.roll(outer, 1, axis=0), axis=1) > nearest]


def _shallow(specimen: Specimen, mesh: Mesh, metric: Array, narrowest: float) -> Mesh:
    """Shorten the triangles near short boundary edges: what varies along such an edge fades within its length."""
    edges = Edges(mesh)
    outer = edges.on_boundary()
    middles = edges.at(outer, 0.5).T
    sizes = DEEPEST * edges.lengths(metric)[outer].clip(narrowest)
    return shortened(specimen, mesh, middles, sizes, metric, GROWTH[2], MOST_SHALLOW_ELEMENTS)


def phase_planes(material: Material, specimen: Specimen, every: bool = False) -> list[Array]:
    """For each axis, the coordinates in the specimen's box at which an image's phase changes, or `every` cell ends."""
    size = material.cell_size(specimen)
    counts = material.cell_counts(specimen)
    fits_in_memory(BYTES_PER_PLANE * counts.max())
    planes = []
    for axis, count in enumerate(counts.astype(int)):
        borders = np.arange(1, count)
        if isinstance(material, PiecewiseConstant) and not every:
            slices = np.moveaxis(material.labels, axis, 0).reshape(material.labels.shape[axis], -1)
            changes = (slices != np.roll(slices, 1, axis=0)).any(axis=1)
            borders = borders[changes[borders % len(slices)]]
        planes.append(specimen.bounds[0, axis] + size[axis] * borders)
    return planes


def block_count(planes: Sequence[Array]) -> int:
    """Into how many uniform blocks those planes divide the specimen's box."""
    return math.prod(len(across) + 1 for across in planes)


def across(specimen: Specimen, elements: float) -> int:
    """The divisions that give so many elements across."""
    return math.ceil(elements / specimen._elements_per_division)


def cell_axes(material: Material, specimen: Specimen, divisions: int, divide_single: bool) -> list[Array]:
    """Nodes that divide each cell evenly. A cut cell gets its share, or with `divide_single` all, if it is alone."""
    size = material.cell_size(specimen)
    counts = material.cell_counts(specimen)
    axes = []
    for low, side, step, count in zip(specimen.bounds[0], specimen.extent, size, counts, strict=True):
        start = (count - 1) * step
        last = max(1, math.ceil(divisions * (side - start) / step - 1e-4))
        if count == 1 and divide_single:
            last = divisions
        whole_cells = np.linspace(0, start, int(count - 1) * divisions, endpoint=False)
        axes.append(low + np.r_[whole_cells, np.linspace(start, side, last + 1)])
    return axes


def varying_axes(material: Material, specimen: Specimen) -> Array:
    """Along which axes a periodic function varies, as far as random points of one cell show."""
    shares = np.random.default_rng(0).random((specimen.dimension, PROBED_POINTS))
    points = specimen.bounds[0][:, None] + shares * material.cell_size(specimen)[:, None]
    values = material.at(specimen, points)
    varying = []
    for axis in range(specimen.dimension):
        moved = points.copy()
        moved[axis] = np.roll(points[axis], 1)
        varying.append((material.at(specimen, moved) != values).any())
    return np.array(varying) if any(varying) else np.full(specimen.dimension, True)
