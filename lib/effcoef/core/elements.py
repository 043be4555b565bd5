"""Finite elements: the bilinear form, Lagrange polynomials, and their values at quadrature points or at any others.

Conduction and plane elasticity are one form, ∫ strain(v) · C strain(u), with a null space.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from skfem.refdom import RefTet

from .checks import InputError, one_of
from .tensors import Array, from_upper

SYMMETRIES = ("full", "diagonal", "isotropic")
ELEMENTS_PER_BATCH = 512
"""The coefficient on so many elements stays in the processor's cache."""
NEWTON_STEPS = 7
"""They invert the map of a bent cell to rounding."""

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
BULGE = 1.2
"""A ball this much wider than a cell's corners holds its bent edges too."""
PAIRS_PER_BATCH = 10**6
"""Bounds the memory of that search."""
ROUNDING = 1e-9
ON_BOUNDARY = 1e-3
BESIDE_A_SLIVER = 0.03
"""Distances outside a cell, as shares of its height. The search may miss a bent sliver, and find its neighbour."""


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

    def stiffness(self, basis: "LagrangeBasis", coefficient: Array) -> sparse.csr_matrix:
        """Assemble the form, for a coefficient of shape (m, m), or (m, m, elements, points)."""
        if not self.elastic:
            return _diffusion(basis, coefficient)
        blocks = np.einsum("mai,mn...,nbj->abij...", self.strain, coefficient, self.strain, optimize=True)
        return sparse.bmat([[_diffusion(basis, block) for block in row] for row in blocks], format="csr")


class LagrangeBasis(skfem.CellBasis):
    """A basis that keeps its gradients in two factors. Their products, which scikit-fem stores, are made on demand.

    `slopes` are the gradients on the reference cell, shape (functions, d, points).
    """

    def __init__(self, mesh: skfem.Mesh, element: skfem.Element, exactness: int) -> None:
        super(skfem.CellBasis, self).__init__(mesh, element, intorder=exactness, refdom=mesh.refdom)
        self.nelems = mesh.nelements
        self.slopes = np.array([element.lbasis(self.X, k)[1] for k in range(self.Nbfun)])
        self._points = self.X[:, :1] if mesh.affine else self.X

    @cached_property
    def inverse(self) -> Array:
        """The inverse Jacobian, shape (d, d, elements, points), with a single point if the mesh is straight."""
        return self.mapping.invDF(self._points)

    @cached_property
    def dx(self) -> Array:
        return abs(self.mapping.detDF(self._points)) * self.W

    @cached_property
    def basis(self) -> list:
        return [self.elem.gbasis(self.mapping, self.X, k) for k in range(self.Nbfun)]

    def gradients(self, values: Array) -> Array:
        """From values (components, functions, elements), the gradients (components, d, elements, points)."""
        on_reference = np.tensordot(values, self.slopes, axes=(1, 0))
        return np.einsum("ceip,ijep->cjep", on_reference, self.inverse)


def _diffusion(basis: LagrangeBasis, tensor: Array) -> sparse.csr_matrix:
    """∫ ∇v · tensor ∇u, the weak form of equation (neumann).

    On the reference cell, all elements have the same products of slopes. Each weighs them with its own coefficient.
    """
    size = len(tensor)
    functions = basis.Nbfun
    tensor = np.broadcast_to(tensor[..., None, None] if tensor.ndim == 2 else tensor, (size, size, *basis.dx.shape))
    products = np.einsum("aip,bjp->ijpab", basis.slopes, basis.slopes).reshape(size, size, -1, functions**2)
    local = np.zeros((basis.nelems, functions**2))
    for first in range(0, basis.nelems, ELEMENTS_PER_BATCH):
        batch = slice(first, first + ELEMENTS_PER_BATCH)
        inverse = basis.inverse[:, :, batch]
        weighted = np.multiply(tensor[:, :, batch], basis.dx[batch], order="C")
        half = np.einsum("ikep,klep->ilep", inverse, weighted)
        on_reference = np.einsum("ilep,jlep->ijep", half, inverse)
        for i, j in product(range(size), repeat=2):
            local[batch] += on_reference[i, j] @ products[i, j]
    return assembled(local.reshape(-1, functions, functions), basis.element_dofs.T, basis.N)


def assembled(local: Array, numbers: Array, size: int) -> sparse.csr_matrix:
    """The sum of small matrices (n, k, k), each on the unknowns `numbers` (n, k). As a product, it needs no sorting."""
    count = numbers.shape[1]
    rows = rows_of_points(local.reshape(-1, count).T, numbers.repeat(count, axis=0).T, size)
    unknowns = rows_of_points(np.ones((1, numbers.size)), numbers.reshape(1, -1), size)
    return unknowns.T.tocsr() @ rows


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


def lagrange_element(dimension: int, order: int) -> skfem.Element:
    """The polynomials of a given degree on a simplex."""
    elements = _ELEMENTS[dimension]
    if order > len(elements):
        raise InputError(f"In {dimension}D the order must be at most {len(elements)}, not {order}.")
    return elements[order - 1]()


def lagrange_basis(mesh: skfem.Mesh, order: int) -> LagrangeBasis:
    """Continuous polynomials of a given degree."""
    exactness = 2 * order
    if mesh.dim() == 1:
        exactness += 2  # It costs little there, and follows a varying coefficient better.
    if (mesh.dim(), order) == (3, 3):
        exactness += 1  # The rule of degree 6 has points on the faces, where a material may jump.
    return LagrangeBasis(mesh, lagrange_element(mesh.dim(), order), exactness)


def boundary_basis(basis: skfem.Basis) -> skfem.FacetBasis:
    """The trace of a basis, with a rule fine enough for loads that are not polynomials."""
    mesh = basis.mesh
    mapping = None if mesh.affine else _Curved(mesh, mesh.elem(), mesh.bndelem)
    exactness = 2 * basis.elem.maxdeg + 4
    return skfem.FacetBasis(mesh, basis.elem, mapping, intorder=exactness, dofs=basis.dofs, disable_doflocs=True)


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
    mesh = basis.mesh
    is_inner = (mesh.f2t[1, mesh.t2f[:, cells]] >= 0).all(axis=0)
    is_outside = _depth(local) < -np.where(is_inner & (not mesh.affine), BESIDE_A_SLIVER, ON_BOUNDARY)
    return rows_of_points(values, basis.element_dofs[:, cells], basis.N), is_outside


def locate(mesh: skfem.Mesh, points: Array) -> tuple[Array, Array]:
    """The cell that holds each point (d, n), or else one close by, and the point's coordinates (d, n) in it."""
    corners = mesh.p.T[mesh.t.T]  # Shape (cells, d + 1, d)
    centres = corners.mean(axis=1)
    coordinates = _inverse_map(mesh, corners)
    points = points.T
    cells = np.zeros(len(points), dtype=int)
    found = np.zeros(points.shape[::-1])
    depths = np.full(len(points), -np.inf)

    def try_pairs(point: Array, cell: Array) -> None:
        local = coordinates(points[point], cell)
        depth = _depth(local)
        np.maximum.at(depths, point, depth)
        best = depth == depths[point]
        cells[point[best]] = cell[best]
        found[:, point[best]] = local[:, best]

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
    return cells, found


def _inverse_map(mesh: skfem.Mesh, corners: Array) -> Callable[[Array, Array], Array]:
    """The function from points (n, d), and a cell for each, to their coordinates (d, n) in the reference cell."""
    count = corners.shape[1]
    sides = corners[:, 1:] - corners[:, :1]
    inverses = np.linalg.inv(sides)
    middles = mesh.p.T[mesh.dofs.element_dofs[count:].T] - corners[:, :1]
    bends = (middles - mesh.elem.doflocs[count:] @ sides) @ inverses  # Shape (cells, edges, d); no edges if straight
    reaches = abs(bends).sum(axis=(1, 2))

    def coordinates(points: Array, cells: Array) -> Array:
        local = np.einsum("ni,nij->jn", points - corners[cells, 0], inverses[cells])
        near = np.flatnonzero((reaches[cells] > ROUNDING) & (_depth(local) > -reaches[cells] - ON_BOUNDARY))
        if len(near):
            local[:, near] = _unbent(mesh.elem(), local[:, near], bends[cells[near]])
        return local

    return coordinates


def _unbent(element: skfem.Element, targets: Array, bends: Array) -> Array:
    """Newton's method for the points (d, n) of the reference cell that bent edges move to `targets`.

    `bends` (n, edges, d) has the displacement of each edge's middle. A point that it misses is put well outside.
    """
    middles = range(len(targets) + 1, len(element.doflocs))
    local = np.full_like(targets, 1 / (len(targets) + 1))
    for _ in range(NEWTON_STEPS):
        values, slopes = zip(*(element.lbasis(local, k) for k in middles), strict=True)
        gaps = (targets - local).T - np.einsum("kn,nki->ni", values, bends)
        jacobians = np.eye(len(targets)) + np.einsum("kjn,nki->nij", slopes, bends)
        local = (local + np.linalg.solve(jacobians, gaps[..., None])[..., 0].T).clip(-1, 2)
    return np.where(abs(gaps).max(axis=1) < ON_BOUNDARY**2, local, -1)


def _depth(local: Array) -> Array:
    """The least barycentric coordinate of points (d, ...) of the reference cell: negative outside it."""
    return np.minimum(local.min(axis=0), 1 - local.sum(axis=0))
