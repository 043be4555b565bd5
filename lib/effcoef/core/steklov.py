"""Steklov modes: the boundary fluxes that a homogeneous specimen answers with a multiple of themselves."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from skfem import Basis

from .checks import InputError
from .elements import Physics, affordable_order, boundary_basis, lagrange_basis, probe, quadrature, sparse_solver
from .specimens import Specimen
from .tensors import Array, read_only

BLOCK = 16
"""Modes come in blocks of this many, each block from a mesh fine enough for it."""
SPARE_MODES = 10
"""These complete a repeated eigenvalue that straddles the end of a block."""
REPEATED = {2: 1e-5, 3: 1e-4}
"""By dimension, the relative gap below which two eigenvalues are one that the mesh has split."""
MOST_ELEMENTS = {4: 9_999}
"""On a larger mesh quadratic elements are accurate enough, and far quicker."""
LEAST_OVERLAP = 1e-3
"""A guide with a smaller share in an eigenspace owes it to the mesh alone."""


@dataclass(frozen=True)
class Modes:
    """Eigenvalues λ of ∂u/∂n = λu, in increasing order and without 0, and their fields of unit boundary norm."""

    eigenvalues: Array
    fields: Array
    basis: Basis


def mode_values(specimen: Specimen, block: int, x: Array) -> Array:
    """The modes of one block, counted from 0, at boundary points (d, n): one row for each mode."""
    numbers = np.arange(block * BLOCK, (block + 1) * BLOCK)
    if specimen.dimension == 1:
        return np.sign(specimen.centred(x)) / np.sqrt(2)
    exact = specimen._exact_modes(numbers, x)
    if exact is not None:
        return exact
    modes = steklov_modes(specimen, block)
    evaluate, _ = probe(modes.basis, x)
    return (evaluate @ modes.fields[:, numbers]).T


@lru_cache(maxsize=8)
def steklov_modes(specimen: Specimen, block: int = 0) -> Modes:
    """Solve ∫ ∇u·∇v = λ ∮ u v, up to the end of a block. A repeated eigenvalue gets a reproducible basis."""
    basis = _basis(specimen, block)
    points, weights, trace = quadrature(boundary_basis(basis))
    stiffness = Physics(specimen.dimension).stiffness(basis, np.eye(specimen.dimension))
    mass = trace.T @ sparse.diags(weights) @ trace

    count = (block + 1) * BLOCK + SPARE_MODES
    start = np.random.default_rng(0).normal(size=basis.N)
    below_zero = -1 / specimen.extent.max()
    solve = sparse_solver(stiffness - below_zero * mass)  # Left to itself, eigsh would not use the symmetry.
    inverse = LinearOperator(stiffness.shape, solve, dtype=float)
    values, fields = eigsh(stiffness, count, mass, sigma=below_zero, v0=start, OPinv=inverse)
    not_constant = np.argsort(values)[1:]
    values = values[not_constant]
    fields = fields[:, not_constant]

    roots = np.sqrt(weights)
    distinct = np.diff(values) > REPEATED[specimen.dimension] * values[1:]
    for group in np.split(np.arange(len(values)), np.flatnonzero(distinct) + 1):
        samples = roots[:, None] * (trace @ fields[:, group])
        fields[:, group] = fields[:, group] @ _aligned(samples, roots, specimen.centred(points))
    return Modes(read_only(values), read_only(fields), basis)


def _basis(specimen: Specimen, block: int) -> Basis:
    """Elements that give the square's first block of eigenvalues to 1e-6. Later blocks oscillate faster."""
    if specimen.dimension == 3:
        return lagrange_basis(specimen.mesh(8 + 2 * block), 2)
    mesh = specimen.mesh(12 * (block + 1))
    return lagrange_basis(mesh, affordable_order(mesh, MOST_ELEMENTS))


def _aligned(samples: Array, roots: Array, x: Array) -> Array:
    """The rotation that turns an eigenspace's basis towards x, then y, then xy and so on, skipping what it lacks.

    `samples` (n, modes) holds the basis at the boundary points x, times the `roots` of their weights.
    """
    size = samples.shape[1]
    rotation = np.zeros((size, 0))
    for guide in _guides(x):
        direction = samples.T @ (roots * guide) / np.linalg.norm(roots * guide)
        direction -= rotation @ (rotation.T @ direction)  # Gram-Schmidt
        if np.linalg.norm(direction) > LEAST_OVERLAP:
            rotation = np.c_[rotation, direction / np.linalg.norm(direction)]
        if rotation.shape[1] == size:
            return rotation
    raise InputError("This specimen's higher Steklov modes cannot be told apart. Use fewer modes, or formulas.")


def _guides(x: Array) -> Iterator[Array]:
    """Products of Chebyshev polynomials, by increasing degree."""
    angles = np.arccos(np.clip(x, -1, 1))
    for degree in range(1, 100):
        for axes in combinations_with_replacement(range(len(x)), degree):
            degrees = np.bincount(axes, minlength=len(x))
            yield np.cos(degrees[:, None] * angles).prod(axis=0)
