"""Conjugate gradients that stop on the energy, preconditioned by fast transforms for a uniform reference material.

SciPy's stop on the residual. Here the energy is all that is wanted, each step lowers it by a known amount, and any
iterate gives a valid bound. The number of steps depends on the microstructure, and not on the image's size.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import fft

from ..core.tensors import Array
from .grid import BLOCK, VoxelGrid, blocks, map_blocks, thread_count

Operator = Callable[[Array, Array], object]
"""Applies a matrix to its first argument, and writes the product into its second."""
Callback = Callable[[], object]

MOST_STEPS = 3000
"""Real scans take under a hundred, and a contrast of a million can take over a thousand."""
LEAST_RECENT_STEPS = 3
"""Fewer could mistake one poor step for the end."""
NEGLIGIBLE_RESIDUAL = 1e-28
"""A residual whose square is this share of the energy is rounding: the minimum is reached."""
ROUNDING_MARGIN = 100
"""The residual is updated and not recomputed, so it is trusted only down to this many roundings of its first size."""
LEAST_THREADED = 1 << 18
"""A transform of fewer values is quicker on one thread."""


def pcg(
    matrix: Operator, precondition: Operator, residual: Array, energy: float, tolerance: float, callback: Callback
) -> tuple[Array, bool]:
    """Minimize ``energy - 2 residual·x + x·Kx`` over x, until what is left to gain is `tolerance` of the energy.

    Return x, and whether it is final: if not, rounding ended the iteration and a restart will help. The work is done
    in the precision of `residual`, which is overwritten. The `callback` is called after each step.
    """
    solution = np.zeros_like(residual)
    scratch = np.empty_like(residual)  # Holds M⁻¹r and K d in turn, which saves a large array.
    direction = np.empty_like(residual)
    parts = blocks(0, len(residual), 4 * BLOCK)  # Vector arithmetic has fewer temporaries than a matrix's product.

    def dot(first: Array, second: Array) -> float:
        return sum(map_blocks(lambda part: float(first[part] @ second[part]), parts))

    def advance(part: slice) -> None:
        solution[part] += length * direction[part]
        residual[part] -= length * scratch[part]

    def conjugate(part: slice) -> None:
        direction[part] *= next_size / size
        direction[part] += scratch[part]

    precondition(residual, direction)
    size = dot(residual, direction)  # rᵀM⁻¹r
    noise = size * (ROUNDING_MARGIN * float(np.finfo(residual.dtype).eps)) ** 2
    gains: list[float] = []
    while len(gains) < MOST_STEPS:
        matrix(direction, scratch)
        curvature = dot(direction, scratch)
        if size <= NEGLIGIBLE_RESIDUAL * abs(energy) or curvature <= 0:
            break
        length = size / curvature
        map_blocks(advance, parts)
        gains.append(length * size)
        energy -= gains[-1]
        callback()
        # A generous estimate of what is left to gain is as much again as the last quarter of the steps gained.
        recent = max(LEAST_RECENT_STEPS, len(gains) // 4)
        if len(gains) >= recent and sum(gains[-recent:]) <= tolerance * abs(energy):
            break
        precondition(residual, scratch)
        next_size = dot(residual, scratch)
        if next_size <= noise:
            return solution, gains[-1] <= tolerance * abs(energy)
        map_blocks(conjugate, parts)
        size = next_size
    return solution, True


class FFTPreconditioner:
    """Inverts -div(A∇u) for a constant diagonal A, on a grid's corners or at its voxels' centres.

    The eigenvectors are waves along a periodic axis, sines between Dirichlet ends, and cosines between Neumann ends.
    Where constants solve the equation, they are left out.
    """

    def __init__(self, grid: VoxelGrid, conductivity: Array, precision: type, *, on_corners: bool) -> None:
        self.grid = grid
        self.on_corners = on_corners
        # Mode θ of the second difference along an axis has the eigenvalue 4 sin²(θ/2).
        angles = np.ix_(*[self._angles(axis) for axis in range(grid.dimension)])
        stiffnesses = [4 * np.sin(angle / 2) ** 2 for angle in angles]
        # A multilinear element has the mass matrix of a linear one along the other axes. Finite volumes have none.
        masses = [1 - stiffness / 6 if on_corners else 1.0 for stiffness in stiffnesses]
        terms = [a * stiffness / mass for a, stiffness, mass in zip(conductivity, stiffnesses, masses, strict=True)]
        eigenvalues = reduce(np.add, terms) * reduce(np.multiply, masses)
        self.inverses = np.zeros(eigenvalues.shape, dtype=precision)
        np.divide(1, eigenvalues, out=self.inverses, where=eigenvalues > 0)

    def __call__(self, sources: Array) -> Array:
        """The potential of sources on the unknowns: no fixed corner, and periodic corners once. It overwrites them."""
        if not sources.size:
            return sources
        with fft.set_workers(thread_count() if sources.size >= LEAST_THREADED else 1):
            if not self.grid.periodic:
                return self._by_sines_and_cosines(sources)
            spectrum = fft.rfftn(sources)
            spectrum *= self.inverses
            return fft.irfftn(spectrum, sources.shape, overwrite_x=True)

    def _angles(self, axis: int) -> Array:
        """The phase by which each mode advances from one voxel to the next."""
        count = self.grid.shape[axis]
        if self.grid.periodic:
            last = axis == self.grid.dimension - 1  # The real transform keeps half of the last axis.
            return 2 * np.pi * (fft.rfftfreq(count) if last else fft.fftfreq(count))
        if axis == self.grid.dirichlet_axis:
            half_waves = np.arange(1, count) if self.on_corners else np.arange(1, count + 1)
        else:
            half_waves = np.arange(count + 1) if self.on_corners else np.arange(count)
        return np.pi * half_waves / count

    def _by_sines_and_cosines(self, values: Array) -> Array:
        kind = 1 if self.on_corners else 2  # The transforms' type says whether the ends lie on points or between them.
        for axis in range(values.ndim):
            is_dirichlet = axis == self.grid.dirichlet_axis
            if self.on_corners and not is_dirichlet:
                np.moveaxis(values, axis, 0)[[0, -1]] *= 2  # A corner at such an end has half the stiffness of others.
            transform = fft.dst if is_dirichlet else fft.dct
            values = transform(values, kind, axis=axis, overwrite_x=True)
        values *= self.inverses
        for axis in range(values.ndim):
            inverse = fft.idst if axis == self.grid.dirichlet_axis else fft.idct
            values = inverse(values, kind, axis=axis, overwrite_x=True)
        return values
