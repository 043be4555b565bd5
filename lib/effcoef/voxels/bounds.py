"""An upper and a lower bound on an image's conductivity, improved until more work would barely narrow their gap.

For a mean gradient e and a mean flux m, with means over the box,

    e·A★e ≤ mean of ∇u·A∇u      for any continuous u that meets the boundary condition,
    m·A★⁻¹m ≤ mean of q·A⁻¹q    for any q that has no divergence and enters no void.

The first is equation (homogenized) of the chapter on the periodic material as a minimum, and the second is its dual.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.tensors import Array
from .flux import SpanningTree, equilibrated_flux, mean_flux
from .medium import Percolation
from .pcg import Callback
from .spaces import MOST_CONTRAST_IN_SINGLE, HybridRT0Space, Q1Space, VoxelMatrix, rt0_mass

GAP_SHARE = 0.05
"""Work on a bound stops when it could narrow the gap by no more than this share."""
SMALL_IMAGE = 5000
"""Up to this many voxels, solving to the end costs next to nothing."""
FIRST_TOLERANCE = 4.5e-3
"""Enough at once for a typical scan, whose gap is about 10%."""
EQUILIBRATION_COST = 25
EQUILIBRATION_GROWTH = 0.3
"""On a real scan, equilibrating a flux cost this many times what its multipliers had still to gain, times the contrast
to this power. They only guide the first round, after which the cost is measured."""
OVERSHOOT = 2
"""A further round aims this far beyond what is worthwhile, since that falls as the gap narrows."""
ROUNDING = 1e-12
"""No bound is trusted beyond this, and both are moved outwards by it."""
MOST_ROUNDS = 10
"""Each round narrows a gap that is due to the iteration some twentyfold, so these reach `ROUNDING`."""
LEAST_WITH_PROGRESS = 500_000
"""An image of fewer voxels is solved in a second or two, and shows no progress."""
BYTES_PER_VOXEL = {1: (120, 150), 2: (150, 210), 3: (220, 300)}
"""By dimension, in single and in double precision. Measured for periodic cells, which need the most."""
LEAST_INDEPENDENCE = 0.1
"""If a combination of the directions has less than this share of their own energies, their errors could swamp it."""


class Bounds(NamedTuple):
    """Bounds on the conductivity in the span of some directions, in the medium's units and coordinates."""

    directions: Array
    """Orthonormal rows, shape (k, d). The two bounds are in their basis, and have the shape (k, k)."""
    lower: Array
    upper: Array
    flux: Array
    """Through each face, for a unit mean gradient along the first direction; shape (d, grid.size)."""


def bounds(clusters: Percolation, callback: Callback) -> Bounds:
    """Both bounds, in the directions in which the clusters percolate. The `callback` is called after each iteration."""
    solver = PrimalDualSolver(clusters, callback)
    found = solver.along(clusters.directions)
    scales = np.sqrt(np.diag(found.upper))
    if np.linalg.eigvalsh(found.upper / np.outer(scales, scales))[0] >= LEAST_INDEPENDENCE:
        return found
    strongest_first = np.linalg.eigh(found.upper).eigenvectors.T[::-1]
    del found  # Its flux is large.
    return solver.along(strongest_first @ clusters.directions)


def rough_upper(clusters: Percolation, callback: Callback) -> Array:
    """The upper bound alone, in the basis of the clusters' directions. That is about a fifth of the work of both."""
    space = Q1Space(clusters.medium, clusters.grid, callback)
    potentials = [space.linear(direction) for direction in clusters.directions]
    for potential in potentials:
        space.minimize(potential, FIRST_TOLERANCE)
    return space.matrix.energies(potentials)


def memory_needed(shape: ArrayLike, contrast: float) -> float:
    """The most bytes that `bounds` takes for an image of this shape."""
    padded = np.add(shape, 2.0)
    single, double = BYTES_PER_VOXEL[len(padded)]
    return float(padded.prod() * (single if contrast <= MOST_CONTRAST_IN_SINGLE else double))


class PrimalDualSolver:
    """The cell problem for the potential and its dual for the flux, each solved as far as the other makes it worth."""

    def __init__(self, clusters: Percolation, callback: Callback) -> None:
        grid, medium, _, roots = clusters
        self.grid = grid
        self.primal = Q1Space(medium, grid, callback)
        self.dual = dual = HybridRT0Space(medium, grid, callback)
        self.tree = SpanningTree(grid, dual.labels, roots)
        inverses = np.divide(1, medium.strengths, out=np.zeros_like(medium.strengths), where=medium.strengths > 0)
        self.mass = VoxelMatrix(
            grid, dual.labels, dual.matrix.offsets, inverses, rt0_mass(medium.tensors), is_mass=True
        )
        """The complementary energy ∫ q·A⁻¹q."""

    def along(self, directions: Array) -> Bounds:
        """The bounds that all combinations of the fields for these directions give."""
        potentials, fluxes = zip(*[self._fields(direction) for direction in directions], strict=True)
        upper = self.primal.matrix.energies(potentials)
        means = directions @ np.transpose([mean_flux(self.grid, flux) for flux in fluxes])  # (directions, fluxes)
        lower = means @ np.linalg.solve(self.mass.energies(fluxes), means.T)
        lower = (lower + lower.T) / 2
        return Bounds(directions, lower * (1 - ROUNDING), upper * (1 + ROUNDING), self.grid.by_axis(fluxes[0]))

    def _fields(self, direction: Array) -> tuple[Array, Array]:
        """A conforming potential and an equilibrated flux, for a unit mean gradient."""
        small = self.grid.volume <= SMALL_IMAGE
        # A slack is the relative gain that more work could still bring to a bound.
        upper_slack = ROUNDING if small else FIRST_TOLERANCE
        potential = self.primal.linear(direction)
        upper = self._upper(potential, upper_slack)
        dual_tolerance = upper_slack / (EQUILIBRATION_COST * self.dual.medium.contrast**EQUILIBRATION_GROWTH)
        multipliers = self.dual.interpolate(potential)
        flux, lower, lower_slack = self._lower(multipliers, direction, dual_tolerance)
        for _ in range(MOST_ROUNDS):
            gap = 1 - lower / upper
            worthwhile = ROUNDING if small else max(GAP_SHARE * gap, ROUNDING)
            if max(upper_slack, lower_slack) <= worthwhile:
                break
            if upper_slack > worthwhile:
                upper_slack = worthwhile / OVERSHOOT
                upper = self._upper(potential, upper_slack)
            if lower_slack > worthwhile:
                dual_tolerance *= worthwhile / OVERSHOOT / lower_slack
                del flux  # The iteration needs the room.
                flux, lower, lower_slack = self._lower(multipliers, direction, dual_tolerance)
        return potential, flux

    def _upper(self, potential: Array, tolerance: float) -> float:
        """Improve a potential in place, and return the bound that it gives."""
        self.primal.minimize(potential, tolerance)
        return self.primal.matrix.energies([potential]).item()

    def _lower(self, multipliers: Array, direction: Array, tolerance: float) -> tuple[Array, float, float]:
        """Improve the multipliers in place, and return their equilibrated flux, its bound, and that bound's slack."""
        self.dual.minimize(multipliers, tolerance)
        flux = equilibrated_flux(self.dual, self.tree, multipliers)
        lower = float(direction @ mean_flux(self.grid, flux)) ** 2 / self.mass.energies([flux]).item()
        ceiling = self.dual.matrix.energies([multipliers]).item()  # No Raviart-Thomas flux gives more.
        return flux, lower, 1 - lower / ceiling
