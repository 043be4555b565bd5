"""Solves of K u = G where plain factors would not do: on a long rod, and on a large solid."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ..core.checks import InputError
from ..core.space import DENSE_UP_TO, Factorize, Solve, factorize, with_springs
from ..core.tensors import Array, orthonormal

DIRECT_UP_TO_3D = 40_000
"""Beyond this many, multigrid is quicker in three dimensions."""
PATIENCE = 200
MOST_ITERATIONS = 2000
FACTORS_FIT_UP_TO_3D = 130_000
"""Multigrid is slow on stretched elements. After `PATIENCE` iterations it gives way to factors, if those would fit."""
DIAGONAL_STEPS = 10
"""Without pyamg the diagonal is the preconditioner. So many of its iterations cost as much as one of multigrid."""
ROD_CORRECTIONS = 4
"""Each gains two digits or more on the longest rod that fits in memory."""


def factorize_rod(matrix: sparse.csr_matrix, held: Array) -> Solve:
    """As `factorize`, in one dimension.

    Rounding gives each node of a rod a leak, whose effect grows as the square of their number. The currents
    Σ Kᵢⱼ (uⱼ - uᵢ) have no such leak, so the solution is corrected until they balance the loads.
    """
    solve = factorize(matrix, held)
    if matrix.shape[0] <= DENSE_UP_TO:
        return solve
    links = sparse.triu(matrix, 1, format="coo")
    nodes = sparse.identity(matrix.shape[0], format="csr")
    differences = nodes[links.row] - nodes[links.col]

    def solve_closely(loads: Array) -> Array:
        fields = solve(loads)
        for _ in range(ROD_CORRECTIONS):
            currents = -links.data[:, None] * (differences @ fields)
            fields += solve(loads - differences.T @ currents)
        return fields

    return solve_closely


def _multigrid(matrix: sparse.csr_matrix) -> Any:
    """One cycle, as a preconditioner. None without pyamg, which is installed only where it has a wheel."""
    try:
        import pyamg
    except ImportError:
        return None
    # Local weights spare pyamg its randomized estimate of a spectral radius, so results repeat exactly.
    smooth = ("jacobi", {"weighting": "local"})
    return pyamg.smoothed_aggregation_solver(matrix, smooth=smooth, max_coarse=500).aspreconditioner()


def factorize_solid(singular: sparse.csr_matrix, held: Array) -> Solve:
    """As `factorize`, in three dimensions. Large problems are iterated, since their factors would not fit.

    Conjugate gradients give way to factors if they are slow and those would fit.
    """
    if singular.shape[0] <= DIRECT_UP_TO_3D:
        return factorize(singular, held)
    matrix = with_springs(singular, held)
    factors_fit = matrix.shape[0] <= FACTORS_FIT_UP_TO_3D
    iterations = PATIENCE if factors_fit else MOST_ITERATIONS
    remedy = "Lower the material's contrast or anisotropy."
    preconditioner = _multigrid(matrix)
    if preconditioner is None:
        preconditioner = sparse.diags(1 / matrix.diagonal())
        iterations *= DIAGONAL_STEPS
        remedy += " Or run 'pip install pyamg' for a stronger solver, which may need a C++ compiler."
    direct = None

    def solve_one(load: Array) -> Array:
        nonlocal direct
        if direct is None:
            field, status = cg(matrix, load, rtol=1e-9, maxiter=iterations, M=preconditioner)
            if not status:
                return field
            if not factors_fit:
                raise InputError(f"The iterative solver did not converge. {remedy}")
            direct = factorize(singular, held)
        return direct(load)

    def solve(loads: Array) -> Array:
        # Dependent loads, such as nx, ny and their mean, cost only as many solves as their rank.
        combinations, coordinates = orthonormal(loads.T @ loads)
        fields = np.zeros((len(loads), combinations.shape[1]))
        for k, load in enumerate((loads @ combinations).T):
            fields[:, k] = solve_one(load)
        return fields @ coordinates.T

    return solve


FACTORIZE: dict[int, Factorize] = {1: factorize_rod, 2: factorize, 3: factorize_solid}
