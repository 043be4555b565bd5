"""What a user would write in plain scikit-fem, knowing where the inclusions are. Nothing here calls effcoef."""

from dataclasses import replace

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree
from skfem.helpers import ddot, dot, grad, sym_grad, trace

CONTRAST = 10.0
CLEARANCE = 0.5
"""A grid point within this share of a chord from a circle is left out, so that every chord is a Delaunay edge."""
DIGITS = 9
"""Vertices of neighbouring cells that agree to this many decimals are one."""


def fitted_square(centres: np.ndarray, radius: float, divisions: int, chords: int) -> skfem.MeshTri:
    """Triangulate a grid on the unit square, together with points on the circles about `centres` (discs, 2)."""
    grid = np.mgrid[: divisions + 1, : divisions + 1].reshape(2, -1).T / divisions
    distances, _ = KDTree(centres).query(grid)
    is_clear = abs(distances - radius) > CLEARANCE * 2 * np.pi * radius / chords
    is_on_boundary = (grid % 1 == 0).any(axis=1)
    angles = 2 * np.pi * np.arange(chords) / chords
    circles = centres[:, None] + radius * np.c_[np.cos(angles), np.sin(angles)]
    points = np.vstack([grid[is_clear | is_on_boundary], *circles])
    return skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())


def tiled(cell: skfem.MeshTri, corners: np.ndarray) -> skfem.MeshTri:
    """Copies of a mesh of the unit square, with these lowest corners (copies, 2)."""
    points = (corners[:, None] + cell.p.T).reshape(-1, 2)
    triangles = np.hstack([cell.t + copy * cell.nvertices for copy in range(len(corners))])
    merged, numbers = np.unique(points.round(DIGITS) @ [1, 1j], return_inverse=True)
    return skfem.MeshTri(np.array([merged.real, merged.imag]), numbers[triangles])


def powers_with_discs(straight: skfem.MeshTri, centres: np.ndarray, radius: float) -> np.ndarray:
    """∮g u under the loads nx and ny, by quadratic triangles whose sides are bent onto the circles."""
    tree = KDTree(centres)
    distances, _ = tree.query(straight.p[:, straight.t].mean(axis=1).T)
    is_inside = distances < radius
    first, second = straight.f2t
    interface = np.flatnonzero((second >= 0) & (is_inside[first] != is_inside[second]))

    mesh = skfem.MeshTri2.from_mesh(straight)
    nodes = mesh.doflocs.copy()
    midpoints = mesh.dofs.facet_dofs[0, interface]
    distances, nearest = tree.query(nodes[:, midpoints].T)
    own_centres = centres[nearest].T
    nodes[:, midpoints] = own_centres + (nodes[:, midpoints] - own_centres) * radius / distances
    basis = skfem.Basis(replace(mesh, doflocs=nodes), skfem.ElementTriP2())

    conduction = skfem.BilinearForm(lambda u, v, w: w.a * dot(grad(u), grad(v)))
    matrix = conduction.assemble(basis, a=np.where(is_inside, CONTRAST, 1.0)[:, None])
    # By the divergence theorem, ∮ n_k v is the integral of ∂v/∂x_k.
    fluxes = [skfem.LinearForm(lambda v, w, k=k: grad(v)[k]).assemble(basis) for k in range(2)]
    return _powers(matrix, np.transpose(fluxes), held=1)


def elastic_energies(young: np.ndarray, poisson: float, degree: int = 1) -> np.ndarray:
    """The diagonal of the homogenized stiffness in plane stress, with a quadrilateral for each modulus of `young`."""
    side = len(young)
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, side + 1)] * 2)
    element = skfem.ElementQuad1() if degree == 1 else skfem.ElementQuad2()
    basis = skfem.Basis(mesh, skfem.ElementVector(element), intorder=2 * degree)
    pixel = tuple((side * mesh.p[:, mesh.t].mean(axis=1)).astype(int))

    @skfem.BilinearForm
    def elasticity(u: skfem.DiscreteField, v: skfem.DiscreteField, w: dict) -> np.ndarray:
        strain, test = sym_grad(u), sym_grad(v)
        return w["young"] / (1 + poisson) * (ddot(strain, test) + poisson / (1 - poisson) * trace(strain) * trace(test))

    matrix = elasticity.assemble(basis, young=young[pixel][:, None])
    unknowns = np.arange(basis.N)
    component = unknowns % 2
    nodes = degree * side
    column, row = np.rint(nodes * basis.doflocs).astype(int) % nodes
    periodic = sparse.csr_matrix((np.ones(basis.N), (unknowns, 2 * (nodes * row + column) + component)))

    x, y = basis.doflocs
    affine = np.c_[x * (component == 0), y * (component == 1), y * (component == 0)]  # The three unit strains.
    forces = matrix @ affine
    return (affine * forces).sum(axis=0) - _powers(periodic.T @ matrix @ periodic, periodic.T @ forces, held=2)


def _powers(matrix: sparse.csr_matrix, loads: np.ndarray, held: int) -> np.ndarray:
    """f·K⁻¹f for each column f, from one factorization. The first `held` unknowns are zero."""
    free = matrix[held:, held:].tocsc()
    factor = splu(free, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return (loads[held:] * factor.solve(loads[held:])).sum(axis=0)
