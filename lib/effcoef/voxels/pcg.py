"""Preconditioned conjugate gradients that stop on the energy.

SciPy's stop on the residual. Here the energy is all that is wanted, each step lowers it by a known amount, and any
iterate gives a valid bound.

Solve for a uniform material by Fourier, sine and cosine transforms.

As a preconditioner this makes the number of iterations depend on the microstructure, and not on the image's size.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core.tensors import Array
from .grid import BLOCK, Ends, VoxelGrid, blocks, on_all_cores, thread_count

Operator = Callable[[Array, Array], object]
"""Applies a matrix to its first argument, and writes the product into its second."""

MOST_STEPS = 3000
"""Real scans take under a hundred, and a contrast of a million can take over a thousand."""
LEAST_RECENT_STEPS = 3
"""Fewer could mistake one poor step for the end."""
NOTHING = 1e-28
"""A residual whose square is this share of the energy is rounding: the minimum is reached."""
ROUNDING_MARGIN = 100
"""The residual is updated and not recomputed, so it is trusted only down to this many roundings of its first size."""

LEAST_THREADED = 1 << 18
"""A transform of fewer values is quicker on one thread."""


class Descent(NamedTuple):
    """A change to the unknowns, and whether it is the last: if not, rounding stopped it and a fresh start will help."""

    change: Array
    final: bool


def conjugate_gradients(
    matrix: Operator,
    precondition: Operator,
    residual: Array,
    energy: float,
    tolerance: float,
    tick: Callable[[], object],
) -> Descent:
    """Minimize ``energy - 2 residual·x + x·Kx`` over x, until what is left to gain is `tolerance` of the energy.

    The work is done in the precision of `residual`, which is overwritten. `tick` is called after each step.
    """
    change = np.zeros_like(residual)
    scratch = np.empty_like(residual)  # Holds M⁻¹r and K d in turn, which saves a large array.
    direction = np.empty_like(residual)
    precondition(residual, direction)
    size = _dot(residual, direction)  # rᵀM⁻¹r
    noise = size * (ROUNDING_MARGIN * float(np.finfo(residual.dtype).eps)) ** 2
    gains: list[float] = []
    while len(gains) < MOST_STEPS:
        matrix(direction, scratch)
        curvature = _dot(direction, scratch)
        if size <= NOTHING * abs(energy) or curvature <= 0:
            break
        length = size / curvature
        _add(change, length, direction)
        _add(residual, -length, scratch)
        gains.append(length * size)
        energy -= gains[-1]
        tick()
        if _left_to_gain(gains) <= tolerance * abs(energy):
            break
        precondition(residual, scratch)
        next_size = _dot(residual, scratch)
        if next_size <= noise:
            return Descent(change, final=gains[-1] <= tolerance * abs(energy))
        _turn(direction, next_size / size, scratch)
        size = next_size
    return Descent(change, final=True)


def _left_to_gain(gains: list[float]) -> float:
    """A generous estimate: as much again as the last quarter of the steps gained."""
    if len(gains) < LEAST_RECENT_STEPS:
        return np.inf
    recent = max(LEAST_RECENT_STEPS, len(gains) // 4)
    return sum(gains[-recent:])


def _parts(vector: Array) -> list[slice]:
    """Blocks for plain vector arithmetic, which needs fewer temporaries than a matrix and can take longer ones."""
    return blocks(0, len(vector), 4 * BLOCK)


def _dot(first: Array, second: Array) -> float:
    return sum(on_all_cores(lambda part: float(first[part] @ second[part]), _parts(first)))


def _add(vector: Array, factor: float, other: Array) -> None:
    """vector += factor * other"""

    def work(part: slice) -> None:
        vector[part] += factor * other[part]

    on_all_cores(work, _parts(vector))


def _turn(direction: Array, factor: float, downhill: Array) -> None:
    """direction = factor * direction + downhill"""

    def work(part: slice) -> None:
        direction[part] *= factor
        direction[part] += downhill[part]

    on_all_cores(work, _parts(direction))


class UniformSolver:
    """Inverts -div(A∇u) for a constant diagonal A, on a grid's corners or at its voxels' centres.

    Along a periodic axis the eigenvectors are waves, between plates they are sines, and between free ends cosines.
    A grid is periodic along all axes or along none. Where constants solve the equation, they are left out.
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

    def _angles(self, axis: int) -> Array:
        """The phase by which each mode advances from one voxel to the next."""
        count = self.grid.shape[axis]
        ends = self.grid.ends[axis]
        if ends is Ends.PERIODIC:
            last = axis == self.grid.dimension - 1  # The real transform keeps half of the last axis.
            return 2 * np.pi * (fft.rfftfreq(count) if last else fft.fftfreq(count))
        if ends is Ends.PLATES:
            half_waves = np.arange(1, count) if self.on_corners else np.arange(1, count + 1)
        else:
            half_waves = np.arange(count + 1) if self.on_corners else np.arange(count)
        return np.pi * half_waves / count

    def __call__(self, sources: Array) -> Array:
        """The potential of sources on the unknowns: no corner on a plate, and periodic corners once. Spoils them."""
        if not sources.size:
            return sources
        with fft.set_workers(thread_count() if sources.size >= LEAST_THREADED else 1):
            if Ends.PERIODIC in self.grid.ends:
                return self._by_waves(sources)
            return self._by_sines_and_cosines(sources)

    def _by_waves(self, sources: Array) -> Array:
        spectrum = fft.rfftn(sources)
        spectrum *= self.inverses
        return fft.irfftn(spectrum, sources.shape, overwrite_x=True)

    def _by_sines_and_cosines(self, values: Array) -> Array:
        kind = 1 if self.on_corners else 2  # The transforms' type says whether the ends lie on points or between them.
        for axis, ends in enumerate(self.grid.ends):
            if self.on_corners and ends is Ends.FREE:
                np.moveaxis(values, axis, 0)[[0, -1]] *= 2  # A corner at a free end has half the stiffness of others.
        for axis, ends in enumerate(self.grid.ends):
            transform = fft.dst if ends is Ends.PLATES else fft.dct
            values = transform(values, kind, axis=axis, overwrite_x=True)
        values *= self.inverses
        for axis, ends in enumerate(self.grid.ends):
            transform = fft.idst if ends is Ends.PLATES else fft.idct
            values = transform(values, kind, axis=axis, overwrite_x=True)
        return values
