"""Solves of K u = G where plain factors would not do: on a long rod, on a large solid, and on a mesh that repeats."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ..core.checks import InputError
from ..core.elements import assembled, sparse_solver
from ..core.space import DENSE_UP_TO, Factorize, Solve, Space, factorize, with_springs
from ..core.specimens import Specimen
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

SAME_NODE = 1e-8
"""Nodes whose places in their cells differ by less than this share of a period correspond."""
OFF_CENTRE = 1e-4
"""An element belongs to the cell that holds a point this far from its centre, which may lie on the cell's side."""
FEWEST_COPIES = 4
"""With fewer, condensing a cell costs more than it saves."""
FEWEST_PERIODS = 6
GAIN = 4
"""With so many periods across a plane specimen most cells are condensed, and a mesh may be larger by this factor."""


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


def gain_of_condensing(specimen: Specimen, periods: Array | None) -> int:
    """That factor, or 1 if nothing is condensed. In a solid, the sides of a cell hold too many of its unknowns."""
    repeats = periods is not None and (specimen.extent / periods).min() >= FEWEST_PERIODS
    return GAIN if repeats and specimen.dimension == 2 else 1


class Copies(NamedTuple):
    """The unknowns of some equal cells, in one order: those `inside`, and those on the `sides`. Each is (cells, n)."""

    inside: Array
    sides: Array


def equal_cells(space: Space, periods: Array) -> Iterator[Copies]:
    """Each set of cells that have one mesh and none of the boundary, on which the loads act."""
    basis = space.basis
    places = (basis.doflocs - space.specimen.bounds[0][:, None]) / periods[:, None]
    centres = places[:, basis.element_dofs].mean(axis=1)
    origins, cell_of = np.unique([1, 1j] @ np.floor(centres + OFF_CENTRE), return_inverse=True)
    origins = np.array([origins.real, origins.imag])

    # Each cell's nodes, in the order of their places in it. `shares` counts the cell's own elements at each.
    shares = sparse.csr_matrix(
        (np.ones(basis.element_dofs.size), (np.tile(cell_of, basis.Nbfun), basis.element_dofs.ravel()))
    )
    cells = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
    x, y = np.rint((places[:, shares.indices] - origins[:, cells]) / SAME_NODE).astype(np.int64)
    keys = x * round(4 / SAME_NODE) + y
    order = np.lexsort([keys, cells])
    nodes = shares.indices[order]
    is_inside = (shares.data == np.bincount(basis.element_dofs.ravel())[shares.indices])[order]

    kinds: dict[bytes, list[slice]] = {}
    keys = keys[order]
    for cell in np.setdiff1d(cell_of, cell_of[space.facets.tind]):
        own = slice(*shares.indptr[cell : cell + 2])
        kinds.setdefault(keys[own].tobytes() + is_inside[own].tobytes(), []).append(own)
    unknowns = space.at_nodes(np.arange(space.size)).astype(int).reshape(space.physics.components, -1)
    for copies in kinds.values():
        inside = is_inside[copies[0]]
        if len(copies) >= FEWEST_COPIES and inside.any():
            numbers = unknowns[:, np.array([nodes[own] for own in copies])]  # Shape (components, cells, nodes)
            yield Copies(np.hstack([*numbers[:, :, inside]]), np.hstack([*numbers[:, :, ~inside]]))


def factorize_condensed(kinds: list[Copies], matrix: sparse.csr_matrix, held: Array) -> Solve:
    """As `factorize`. Each cell leaves equation (schur) of the chapter A substructuring solver on its sides."""
    is_kept = np.full(matrix.shape[0], True)
    for copies in kinds:
        is_kept[copies.inside] = False
    kept = np.flatnonzero(is_kept)
    renumbered = np.cumsum(is_kept, dtype=np.int32) - 1
    reduced = matrix[kept][:, kept]

    extensions = []
    for inside, sides in kinds:
        rows = matrix[inside[0]]
        coupling = rows[:, sides[0]].toarray()
        extension = -sparse_solver(rows[:, inside[0]])(coupling)  # The field inside, for each unknown on the sides
        extensions.append(extension)
        update = np.broadcast_to(coupling.T @ extension, (*sides.shape, sides.shape[1]))
        reduced = reduced + assembled(update, renumbered[sides], len(kept))
    solve_reduced = factorize(reduced, renumbered[held])

    def solve(loads: Array) -> Array:
        fields = np.zeros_like(loads)
        fields[kept] = solve_reduced(loads[kept])
        for (inside, sides), extension in zip(kinds, extensions, strict=True):
            fields[inside] = extension @ fields[sides]
        return fields

    return solve


FACTORIZE: dict[int, Factorize] = {1: factorize_rod, 2: factorize, 3: factorize_solid}
