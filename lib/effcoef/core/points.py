"""The values of a field at any points: the search for the cell that holds each one."""

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree

from .elements import rows_of_points
from .tensors import Array

NEAREST = ([1, 2], [3, 4, 5, 6, 7, 8])
"""The ranks of the cells that are tried for a point, in each round of the search."""
BULGE = 1.05
"""A ball this much wider than a cell's corners holds its curved edge too."""
PAIRS_PER_BATCH = 10**6
"""Bounds the memory of that search."""
ROUNDING = 1e-9
ON_BOUNDARY = 1e-3
FAR_OUTSIDE = 0.5
"""Distances outside a cell, as shares of its height."""
CURVED_STEPS = 8
"""Each step gains at least a digit, as cells are only slightly curved."""


def probe(basis: skfem.Basis, points: Array) -> tuple[sparse.csr_matrix, Array]:
    """The matrix that evaluates a field at points (d, n), and which of them lie outside the mesh.

    Unlike scikit-fem's own probes, this handles curved triangles and points on the boundary.
    """
    cells, local = locate(basis.mesh, points)
    values = np.array([basis.elem.lbasis(local, k)[0] for k in range(basis.Nbfun)])
    return rows_of_points(values, basis.element_dofs[:, cells], basis.N), _depth(local) < -ON_BOUNDARY


def locate(mesh: skfem.Mesh, points: Array) -> tuple[Array, Array]:
    """The cell that holds each point (d, n), or else one close by, and the point's coordinates (d, n) in it."""
    corners = mesh.p.T[mesh.t.T]
    origins = corners[:, 0]
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    cells = _straight_cells(corners, inverses, points.T)
    local = np.einsum("ni,nij->jn", points.T - origins[cells], inverses[cells])
    if mesh.affine:
        return cells, local
    # Invert a curved cell's map by iteration, with the straight cell's Jacobian. Far outside that would diverge.
    near = _depth(local) > -FAR_OUTSIDE
    nodes = mesh.doflocs.T[mesh.dofs.element_dofs[:, cells]]
    shape = mesh.elem()
    for _ in range(CURVED_STEPS):
        mapped = sum(shape.lbasis(local, k)[0][:, None] * node for k, node in enumerate(nodes))
        step = np.einsum("ni,nij->jn", points.T - mapped, inverses[cells])
        local[:, near] += step[:, near]
    return cells, local


def _straight_cells(corners: Array, inverses: Array, points: Array) -> Array:
    """For each point (n, d), the cell that it lies deepest in. `corners` has shape (cells, d + 1, d)."""
    centres = corners.mean(axis=1)
    cells = np.zeros(len(points), dtype=int)
    depths = np.full(len(points), -np.inf)

    def try_pairs(point: Array, cell: Array) -> None:
        depth = _depth(np.einsum("ni,nij->jn", points[point] - corners[cell, 0], inverses[cell]))
        np.maximum.at(depths, point, depth)
        best = depth == depths[point]
        cells[point[best]] = cell[best]

    # Most points lie in a cell with one of the nearest centres.
    tree = KDTree(centres)
    for ranks in NEAREST:
        lost = np.flatnonzero(depths < -ROUNDING)
        for candidates in tree.query(points[lost], k=np.minimum(ranks, len(centres)))[1].T:
            try_pairs(lost, candidates)

    # Among stretched cells some do not. Each cell then tries all of those that are in a ball around it.
    lost = np.flatnonzero(depths < -ROUNDING)
    if len(lost):
        tree = KDTree(points[lost])
        radii = BULGE * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        counts = tree.query_ball_point(centres, radii, return_length=True)
        for batch in np.array_split(np.flatnonzero(counts), 1 + counts.sum() // PAIRS_PER_BATCH):
            if len(batch):
                within = np.concatenate(tree.query_ball_point(centres[batch], radii[batch]))
                try_pairs(lost[within], np.repeat(batch, counts[batch]))
    return cells


def _depth(local: Array) -> Array:
    """The least barycentric coordinate of points (d, ...) of the reference cell: negative outside it."""
    return np.minimum(local.min(axis=0), 1 - local.sum(axis=0))
