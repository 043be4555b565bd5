"""An upper and a lower bound on an image's conductivity, worked on until more work would barely narrow their gap.

For a mean gradient e and a mean flux m, with means over the box,

    e·A★e ≤ mean of ∇u·A∇u      for any continuous u that meets the boundary condition,
    m·A★⁻¹m ≤ mean of q·A⁻¹q    for any q that has no sources and enters no void.

The first is equation (homogenized) of the chapter on the periodic material as a minimum, and the second is its dual.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.tensors import Array
from .flux import Fluxes
from .grid import VoxelGrid
from .medium import Medium, Paths
from .spaces import MOST_CONTRAST_IN_SINGLE, HybridRT0Space, Q1Space

GAP_SHARE = 0.05
"""Work on a bound stops when it could narrow the gap by no more than this share."""
SMALL_IMAGE = 5000
"""Up to this many voxels, solving to the end costs next to nothing."""
FIRST_TOLERANCE = 4.5e-3
"""Enough at once for a typical scan, whose gap is about 10%."""
BALANCING_COST = 25
BALANCING_GROWTH = 0.3
"""On a real scan, balancing a flux cost this many times what its potential had still to gain, times the contrast to
this power. They only guide the first round, after which the cost is measured."""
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
"""If a combination of the directions stores less than this share of their own energies, their errors could swamp it."""


class Bounds(NamedTuple):
    """Bounds on the conductivity in the span of some directions, in the medium's units and coordinates.

    Attributes
    ----------
    directions
        Orthonormal rows, shape (k, d).
    lower, upper
        In the basis of those, shape (k, k).
    flux
        For a unit mean gradient along the first: the flux through each face, shape (d, grid.size).
    """

    directions: Array
    lower: Array
    upper: Array
    flux: Array


def bounds(medium: Medium, grid: VoxelGrid, paths: Paths, tick: Callable[[], object]) -> Bounds:
    """Both bounds, in the directions that the paths allow. `tick` is called after each iteration."""
    bracket = Bracket(medium.only(paths.kept), grid, paths.roots, tick)
    found = bracket.along(paths.directions)
    scales = np.sqrt(np.diag(found.upper))
    if np.linalg.eigvalsh(found.upper / np.outer(scales, scales))[0] >= LEAST_INDEPENDENCE:
        return found
    strongest_first = np.linalg.eigh(found.upper).eigenvectors.T[::-1]
    del found  # Its flux is large.
    return bracket.along(strongest_first @ paths.directions)


def rough_upper(medium: Medium, grid: VoxelGrid, paths: Paths, tick: Callable[[], object]) -> Array:
    """The upper bound alone, in the basis of the paths' directions. That is about a fifth of the work of both."""
    corners = Q1Space(medium.only(paths.kept), grid)
    potentials = [corners.linear(direction) for direction in paths.directions]
    for potential in potentials:
        corners.relax(potential, FIRST_TOLERANCE, tick)
    return corners.matrix.energies(potentials) / math.prod(grid.shape)


def memory_needed(shape: ArrayLike, contrast: float) -> float:
    """The most bytes that `bounds` takes for an image of this shape."""
    padded = np.add(shape, 2.0)
    single, double = BYTES_PER_VOXEL[len(padded)]
    return float(padded.prod() * (single if contrast <= MOST_CONTRAST_IN_SINGLE else double))


class Bracket:
    """The two searches for one medium and one boundary condition."""

    def __init__(self, medium: Medium, grid: VoxelGrid, roots: Array, tick: Callable[[], object]) -> None:
        self.corners = Q1Space(medium, grid)
        self.faces = HybridRT0Space(medium, grid)
        self.fluxes = Fluxes(self.faces, roots)
        self.volume = math.prod(grid.shape)
        self.tick = tick

    def along(self, directions: Array) -> Bounds:
        """The bounds that all combinations of the fields for these directions give."""
        potentials, fluxes = zip(*[self._fields(direction) for direction in directions], strict=True)
        upper = self.corners.matrix.energies(potentials) / self.volume
        means = directions @ np.transpose([self.fluxes.mean(flux) for flux in fluxes])  # (directions, fluxes)
        costs = self.fluxes.matrix.energies(fluxes) / self.volume
        lower = means @ np.linalg.solve(costs, means.T)
        lower = (lower + lower.T) / 2
        return Bounds(directions, lower * (1 - ROUNDING), upper * (1 + ROUNDING), self.faces.by_axis(fluxes[0]))

    def _fields(self, direction: Array) -> tuple[Array, Array]:
        """A potential on the corners and a balanced flux, for a unit mean gradient."""
        small = self.volume <= SMALL_IMAGE
        # A slack is the relative gain that more work could still bring to a bound.
        upper_slack = ROUNDING if small else FIRST_TOLERANCE
        on_corners = self.corners.linear(direction)
        upper = self._upper(on_corners, upper_slack)
        face_tolerance = upper_slack / (BALANCING_COST * self.faces.medium.contrast**BALANCING_GROWTH)
        on_faces = self.faces.means_of(on_corners)
        flux, lower, lower_slack = self._lower(on_faces, direction, face_tolerance)
        for _ in range(MOST_ROUNDS):
            gap = 1 - lower / upper
            worthwhile = ROUNDING if small else max(GAP_SHARE * gap, ROUNDING)
            if max(upper_slack, lower_slack) <= worthwhile:
                break
            if upper_slack > worthwhile:
                upper_slack = worthwhile / OVERSHOOT
                upper = self._upper(on_corners, upper_slack)
            if lower_slack > worthwhile:
                face_tolerance *= worthwhile / OVERSHOOT / lower_slack
                del flux  # The search needs the room.
                flux, lower, lower_slack = self._lower(on_faces, direction, face_tolerance)
        return on_corners, flux

    def _upper(self, on_corners: Array, tolerance: float) -> float:
        """Improve a potential in place, and return the bound that it gives."""
        self.corners.relax(on_corners, tolerance, self.tick)
        return self.corners.matrix.energies([on_corners]).item() / self.volume

    def _lower(self, on_faces: Array, direction: Array, tolerance: float) -> tuple[Array, float, float]:
        """Improve a potential in place, and return its balanced flux, the bound that this gives, and its slack."""
        self.faces.relax(on_faces, tolerance, self.tick)
        flux = self.fluxes.balanced(on_faces)
        cost = self.fluxes.matrix.energies([flux]).item() / self.volume
        lower = float(direction @ self.fluxes.mean(flux)) ** 2 / cost
        ceiling = self.faces.matrix.energies([on_faces]).item() / self.volume  # No flux of this family passes it.
        return flux, lower, 1 - lower / ceiling
