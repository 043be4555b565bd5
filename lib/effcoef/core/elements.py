"""Finite elements: the bilinear form, Lagrange polynomials, and their values at quadrature points or at any others.

Conduction and plane elasticity are one form, ∫ strain(v) · C strain(u), with a null space.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from skfem import Basis
from skfem.refdom import RefTet

from .checks import InputError, one_of
from .tensors import Array, from_upper

SYMMETRIES = ("full", "diagonal", "isotropic")
ELEMENTS_PER_BATCH = 128
"""The gradients on so many elements stay in the processor's cache."""
NEWTON_STEPS = 7
"""They invert the map of a bent triangle to rounding."""

ORTHOTROPIC_STIFFNESSES = (
    [[1, 0, 0], [0, 0, 0], [0, 0, 0]],  # C11
    [[0, 1, 0], [1, 0, 0], [0, 0, 0]],  # C12
    [[0, 0, 0], [0, 1, 0], [0, 0, 0]],  # C22
    [[0, 0, 0], [0, 0, 0], [0, 0, 1]],  # C33
)
ISOTROPIC_STIFFNESSES = (
    [[1, 1, 0], [1, 1, 0], [0, 0, 0]],  # The bulk modulus
    [[1, -1, 0], [-1, 1, 0], [0, 0, 1]],  # The shear modulus
)
PLANE_STRAINS = (
    [[1, 0], [0, 0]],  # εxx = ∂u/∂x
    [[0, 0], [0, 1]],  # εyy = ∂v/∂y
    [[0, 1], [1, 0]],  # 2εxy = ∂u/∂y + ∂v/∂x
)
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


@dataclass(frozen=True)
class Physics:
    """Conduction (the strain is ∇u) or plane elasticity (the strain is εxx, εyy, 2εxy)."""

    dimension: int
    elastic: bool = False

    def __post_init__(self) -> None:
        if self.elastic and self.dimension != 2:
            raise InputError("Tractions need a two-dimensional specimen: effcoef solves plane elasticity only.")

    @property
    def components(self) -> int:
        """The number of components of the field."""
        return 2 if self.elastic else 1

    @property
    def size(self) -> int:
        """The number of rows of the coefficient."""
        return 3 if self.elastic else self.dimension

    @property
    def strain(self) -> Array:
        """Entry (m, a, i) is the weight of ∂u_a/∂x_i in strain component m."""
        if self.elastic:
            return np.array(PLANE_STRAINS, dtype=float)
        return np.eye(self.dimension)[:, None, :]

    def null_fields(self, x: Array) -> Array:
        """The fields that store no energy, at points x, as columns with their components stacked."""
        one = np.ones(x.shape[1])
        if not self.elastic:
            return one[:, None]
        zero = np.zeros_like(one)
        shift_along_x = np.r_[one, zero]
        shift_along_y = np.r_[zero, one]
        rotation = np.r_[-x[1], x[0]]
        return np.transpose([shift_along_x, shift_along_y, rotation])

    def symmetry_basis(self, symmetry: str) -> Array:
        """Matrices that span a symmetry class. In elasticity "diagonal" means orthotropic along x and y."""
        if one_of(symmetry, "symmetry", SYMMETRIES) == "full":
            return from_upper(np.eye(self.size * (self.size + 1) // 2))
        if self.elastic:
            return np.array(ORTHOTROPIC_STIFFNESSES if symmetry == "diagonal" else ISOTROPIC_STIFFNESSES, dtype=float)
        if symmetry == "diagonal":
            return np.array([np.diag(axis) for axis in np.eye(self.size)])
        return np.eye(self.size)[None]

    @property
    def unit(self) -> Array:
        """An isotropic coefficient of size one."""
        return np.diag([1, 1, 0.5]) if self.elastic else np.eye(self.size)

    def stiffness(self, basis: Basis, coefficient: Array) -> sparse.csr_matrix:
        """Assemble the form, for a coefficient of shape (m, m), or (m, m, elements, points)."""
        if not self.elastic:
            return _diffusion(basis, coefficient)
        blocks = np.einsum("mai,mn...,nbj->abij...", self.strain, coefficient, self.strain, optimize=True)
        return sparse.bmat([[_diffusion(basis, block) for block in row] for row in blocks], format="csr")


def _diffusion(basis: Basis, tensor: Array) -> sparse.csr_matrix:
    """∫ ∇v · tensor ∇u, the weak form of equation (neumann). Each element's matrix is a product for each axis."""
    weights = basis.dx * (tensor[..., None, None] if tensor.ndim == 2 else tensor)
    local = np.zeros((basis.nelems, basis.Nbfun, basis.Nbfun))
    for first in range(0, basis.nelems, ELEMENTS_PER_BATCH):
        batch = slice(first, first + ELEMENTS_PER_BATCH)
        gradients = np.stack([function[0].grad[:, batch] for function in basis.basis], axis=2)
        weighted = np.ascontiguousarray(weights[:, :, batch])  # In a material's own order, einsum is ten times slower.
        fluxes = np.einsum("ijep,jefp->iefp", weighted, gradients)
        local[batch] = (gradients @ fluxes.mT).sum(axis=0)
    rows, columns = np.broadcast_arrays(basis.element_dofs.T[:, :, None], basis.element_dofs.T[:, None, :])
    stored = local != 0
    return sparse.csr_matrix((local[stored], (rows[stored], columns[stored])), shape=(basis.N, basis.N))


def sparse_solver(matrix: sparse.spmatrix) -> Callable[[Array], Array]:
    """Factorize a symmetric positive definite matrix. SuperLU is several times slower if it is not told of that."""
    return splu(matrix.T.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


class _CubicTet(skfem.ElementH1):
    """Cubic Lagrange tetrahedra, which scikit-fem lacks. Each cell's vertices must be in increasing order."""

    nodal_dofs = 1
    edge_dofs = 2
    facet_dofs = 1
    maxdeg = 3
    dofnames = ["u"] * 4
    refdom = RefTet
    # Each node is the mean of three corners.
    triples = (
        *((k, k, k) for k in range(4)),
        *(triple for a, b in RefTet.edges for triple in ((a, a, b), (a, b, b))),
        *RefTet.facets,
    )
    doflocs = RefTet.p.T[np.array(triples)].mean(axis=1)

    def lbasis(self, x: Array, i: int) -> tuple[Array, Array]:
        """A product of three planes, which between them pass through every other node; and its gradient."""
        barycentric = [1 - x.sum(axis=0), *x]
        slopes = np.vstack([-np.ones(3), np.eye(3)])
        value = np.ones_like(x[0])
        gradient = np.zeros_like(x)
        for position, corner in enumerate(self.triples[i]):
            repeats = self.triples[i][:position].count(corner)
            plane = (3 * barycentric[corner] - repeats) / (repeats + 1)
            gradient = gradient * plane + np.multiply.outer(3 * slopes[corner] / (repeats + 1), value)
            value = value * plane
        return value, gradient


_ELEMENTS = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4),
    3: (skfem.ElementTetP1, skfem.ElementTetP2, _CubicTet),
}


class _Curved(skfem.MappingIsoparametric):
    """scikit-fem inverts the map to a tolerance, which lies below rounding on very small or thin triangles."""

    def invF(self, x: Array, tind: Array | None = None) -> Array:
        local = np.full(x.shape, 1 / 3)
        for _ in range(NEWTON_STEPS):
            local = local + np.einsum("ijkl,jkl->ikl", self.invDF(local, tind), x - self.F(local, tind))
        return local


def affordable_order(mesh: skfem.Mesh, most_elements: dict[int, int]) -> int:
    """The highest degree whose limit on elements a mesh keeps. A larger mesh is quadratic."""
    return max((order for order, most in most_elements.items() if mesh.nelements <= most), default=2)


def lagrange_basis(mesh: skfem.Mesh, order: int) -> skfem.Basis:
    """Continuous polynomials of a given degree."""
    elements = _ELEMENTS[mesh.dim()]
    if order > len(elements):
        raise InputError(f"In {mesh.dim()}D the order must be at most {len(elements)}, not {order}.")
    if mesh.dim() == 3 and order == 3:
        mesh = with_sorted_cells(mesh)
    exactness = 2 * order
    if mesh.dim() == 1:
        exactness += 2  # It costs little there, and follows a varying coefficient better.
    if (mesh.dim(), order) == (3, 3):
        exactness += 1  # The rule of degree 6 has points on the faces, where a material may jump.
    return skfem.Basis(mesh, elements[order - 1](), intorder=exactness)


def with_sorted_cells(mesh: skfem.Mesh) -> skfem.Mesh:
    """Neighbouring cells then agree on which way each edge runs."""
    return type(mesh)(mesh.p, np.sort(mesh.t, axis=0))


def boundary_basis(basis: skfem.Basis) -> skfem.FacetBasis:
    """The trace of a basis, with a rule fine enough for loads that are not polynomials."""
    mesh = basis.mesh
    mapping = None if mesh.affine else _Curved(mesh, mesh.elem(), mesh.bndelem)
    return skfem.FacetBasis(mesh, basis.elem, mapping, intorder=2 * basis.elem.maxdeg + 4, dofs=basis.dofs)


def quadrature(basis: skfem.Basis, degree: int | None = None) -> tuple[Array, Array, sparse.csr_matrix]:
    """The points (d, n) and weights of a basis's rule, or one of some degree, and the matrix that evaluates there."""
    if degree is not None:
        basis = skfem.Basis(basis.mesh, basis.elem, intorder=degree)
    values = np.array([np.broadcast_to(function[0], basis.dx.shape) for function in basis.basis])
    columns = np.broadcast_to(basis.element_dofs[:, :, None], values.shape)
    points = np.asarray(basis.global_coordinates())
    return points.reshape(len(points), -1), basis.dx.ravel(), rows_of_points(values, columns, basis.N)


def derivatives(basis: skfem.Basis) -> list[sparse.csr_matrix]:
    """For each axis, the matrix that gives a field's derivative at the quadrature points."""
    gradients = np.array([function[0].grad for function in basis.basis]).swapaxes(0, 1)
    columns = np.broadcast_to(basis.element_dofs[:, :, None], gradients.shape[1:])
    return [rows_of_points(values, columns, basis.N) for values in gradients]


def rows_of_points(values: Array, columns: Array, size: int) -> sparse.csr_matrix:
    """A matrix with one row for each point, from the local functions' values and numbers along the first axis."""
    local = len(values)
    data = values.reshape(local, -1).T.ravel()
    indices = columns.reshape(local, -1).T.ravel()
    return sparse.csr_matrix((data, indices, np.arange(0, len(data) + 1, local)), shape=(len(data) // local, size))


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
