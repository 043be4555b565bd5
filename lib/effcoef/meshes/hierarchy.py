"""Meshes with their polynomial degree: the first that follows some loads, and those of a size that is asked for."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np
from skfem import Mesh

from ..core.checks import InputError, fits_in_memory, memoize, quoted
from ..core.elements import Physics, affordable_order
from ..core.loads import Load, load_name
from ..core.space import Space
from ..core.specimens import Box, Specimen
from ..core.tensors import Array
from .bisection import doerfler_marking, refined
from .error_control import OutOfReach
from .factorizations import equal_cells, factorize_condensed, gain_of_condensing
from .initial_mesh import initial_mesh
from .interface_fitting import FittedMesh, Mesher
from .terminals import terminals_of

BYTES_PER_ELEMENT = {1: (700, 1200), 2: (1500, 5500, 14_000, 30_000), 3: (2500, 14_000, 60_000)}
"""The measured peak of assembling and solving, by dimension and then by degree from 1."""
SMOOTH_ENOUGH = {1: math.inf, 2: 3e-4, 3: 3e-2}
TOO_ROUGH = 0.15
"""Shares of a load that the elements miss: below the first they follow it, and above the second it is refused."""
DIVISIONS = {1: (4,), 2: (4, 8, 16, 32), 3: (2, 4, 6)}
"""By dimension, the even meshes that are tried for some loads."""
MOST_ELEMENTS: dict[int, dict[int, int]] = {1: {}, 2: {4: 10_000, 3: 30_000}, 3: {3: 10_000}}
"""By dimension and degree, the largest first mesh. A high degree soon pays, since the next lower is the check."""
EXPLICIT_DIVISIONS = DIVISIONS | {3: (4, 6, 8)}
MOST_EXPLICIT_ELEMENTS: dict[int, dict[int, int]] = {1: {}, 2: {4: 2500, 3: 10_000}, 3: {}}
"""The same two for what an explicit resolution leaves out. It has no check, so a lower degree serves sooner."""
MOST_DOUBLED_ELEMENTS = 800
"""A larger mesh is refined only where a load needs it."""
ROUGH = {1: math.inf, 2: 3e-3, 3: 5e-2}
"""That goes on until this share of a load is left. In the plane it takes a jump to about 1e-4 of its side."""
MOST_ROUGH_UNKNOWNS = {2: 60_000, 3: 15_000}
MOST_ROUGH_PASSES = 16
"""It stops sooner at these."""

MOST_UNKNOWNS = {1: 2_000_000, 2: 400_000, 3: 120_000}
"""By dimension. A solve of this size takes some tens of seconds, and no refinement goes beyond it."""
MOST_UNKNOWNS_OF_PERIODS_3D = 300_000
"""Multigrid is quick on the even mesh of a periodic solid. Four periods across can have their elements halved."""
UNIFORM_SHARE = 0.25
"""Uniform refinement stops at this share of that: each coefficient of a varying tensor has a matrix of its own."""


def require_affordable(elements: float, order: int, physics: Physics) -> None:
    """Refuse a mesh whose assembly and solve would exceed the memory limit."""
    by_order = BYTES_PER_ELEMENT[physics.dimension]
    fits_in_memory(elements * by_order[min(order, len(by_order)) - 1] * physics.components**2)


class MeshLevel:
    """A straight mesh and a degree, by default the highest that is affordable. Its space is built on first use.

    With a `fit` of that mesh to a material's interfaces, the space stands on the fitted mesh. If the material repeats
    with some `periods` (d,), the cells in which the mesh does too are condensed.
    """

    def __init__(
        self,
        specimen: Specimen,
        physics: Physics,
        mesh: Mesh,
        order: int | None = None,
        fit: FittedMesh | None = None,
        periods: Array | None = None,
    ) -> None:
        self.specimen = specimen
        self.physics = physics
        self.mesh = mesh
        self.fit = fit
        self.periods = periods
        self._gain = 1 if periods is None else gain_of_condensing(specimen, periods)
        self.straight = fit.edges.mesh if fit else mesh
        self.order = order or affordable_order(self.straight, MOST_ELEMENTS[physics.dimension])
        require_affordable(self.straight.nelements, self.order, physics)

    @cached_property
    def space(self) -> Space:
        """The finite element space."""
        mesh = self.fit.mesh if self.fit else self.specimen._curved(self.mesh)
        space = terminals_of(self.specimen).space(self.physics, mesh, self.order)
        if self.periods is not None and self._gain > 1:
            space.factorize = partial(factorize_condensed, list(equal_cells(space, self.periods)))
        return space

    @cached_property
    def boundary_gaps(self) -> Array:
        """For each element, the area between its edge and a curved boundary, as a share of the specimen's."""
        space = self.space
        distances = np.linalg.norm(self.specimen._projected(space.boundary.x) - space.boundary.x, axis=0)
        areas = (distances * space.boundary.weights).reshape(space.facets.dx.shape).sum(axis=1)
        return np.bincount(space.facets.tind, areas, space.basis.nelems) / space.basis.dx.sum()

    @property
    def unseen_error(self) -> float:
        """The relative error of the data that comes from the shape alone, and that two degrees have alike."""
        return float(self.boundary_gaps.sum())

    @property
    def unknowns(self) -> int:
        """About how many there are: a degree p puts pᵈ nodes for each vertex."""
        return self.physics.components * self.straight.nvertices * self.order**self.physics.dimension

    def at_order(self, order: int) -> "MeshLevel":
        """The same mesh at another degree."""
        return MeshLevel(self.specimen, self.physics, self.mesh, order, self.fit, self.periods)

    @cached_property
    def coarser(self) -> "MeshLevel":
        """The same mesh at one degree less."""
        if self.order == 1:
            raise OutOfReach("Linear elements have no lower degree.")
        return self.at_order(self.order - 1)

    def require_room(self, growth: float = 1.0) -> None:
        """Refuse to go on, if so many times its unknowns would be beyond the limit."""
        most = MOST_UNKNOWNS[self.physics.dimension] * self._gain
        if self.physics.dimension == 3 and self.fit and self.periods is not None:
            most = MOST_UNKNOWNS_OF_PERIODS_3D
        if growth * self.unknowns > most:
            raise OutOfReach("The mesh is at its limit.")

    @cached_property
    def finer(self) -> "MeshLevel":
        """Every element halved, as a varying tensor needs: its error may lie anywhere."""
        self.require_room(2**self.physics.dimension / UNIFORM_SHARE)
        return self.with_mesh(refined(self.mesh, np.arange(self.mesh.nelements)))

    def with_mesh(self, mesh: Mesh, mesher: Mesher | None = None) -> "MeshLevel":
        """The same degree on a refinement of the mesh, whose new vertices are moved onto a curved boundary."""
        mesh = self.specimen._on_boundary(mesh)
        fit = mesher.fitted(mesh) if mesher else None
        return MeshLevel(self.specimen, self.physics, mesh, self.order, fit, self.periods)


def first_to_follow(
    mesh_of: Callable[[int], MeshLevel], tried: Sequence[int], loads: Sequence[Load], most_elements: float = math.inf
) -> tuple[int, MeshLevel, Array]:
    """The first of some divisions whose elements follow the loads, or else the last; its mesh; and their roughness."""
    for divisions in tried:
        level = mesh_of(divisions)
        shares = roughness(level, loads)
        if level.mesh.nelements > most_elements or _missed(shares).max() < SMOOTH_ENOUGH[level.physics.dimension]:
            break
    return divisions, level, shares


def following_loads(
    mesh_of: Callable[[int], MeshLevel], loads: Sequence[Load], metric: Array, least: int = 0
) -> MeshLevel:
    """The first even mesh, of at least so many divisions, that follows the loads; refined locally if none does."""
    dimension = len(metric)
    least = least or DIVISIONS[dimension][0]
    tried = [least, *(count for count in DIVISIONS[dimension] if count > least)]
    _, level, shares = first_to_follow(mesh_of, tried, loads, MOST_DOUBLED_ELEMENTS)
    for _ in range(MOST_ROUGH_PASSES):
        if _missed(shares).max() < ROUGH[dimension] or level.unknowns > MOST_ROUGH_UNKNOWNS[dimension]:
            break
        cells = level.space.facets.tind[doerfler_marking((shares**2).max(axis=1))]
        level = level.with_mesh(refined(level.mesh, cells, metric))
        shares = roughness(level, loads)
    require_followed(loads, shares)
    return level


def roughness(level: MeshLevel, loads: Sequence[Load]) -> Array:
    """The share of each load's norm that polynomials of the elements' degree miss on each facet: (facets, loads)."""
    if level.physics.dimension == 1:
        return np.zeros((1, len(loads)))
    space = level.space
    points = space.facets.X
    roots = np.sqrt(space.facets.W)
    degrees = [d for d in product(range(space.order + 1), repeat=len(points)) if sum(d) <= space.order]
    monomials = np.transpose([roots * (points.T**degree).prod(axis=1) for degree in degrees])
    smooth = np.linalg.qr(monomials)[0]
    shares = np.zeros((len(space.facets.dx), len(loads)))
    for k, load in enumerate(loads):
        if terminals_of(space.specimen).currents(load) is None:
            values = space.boundary.raw(load, space.physics.components) * np.sqrt(space.boundary.weights)
            by_facet = values.reshape(len(values), -1, len(roots))
            missed = by_facet - by_facet @ smooth @ smooth.T
            shares[:, k] = np.sqrt((missed**2).sum(axis=(0, 2))) / np.linalg.norm(values)
    return shares


def _missed(shares: Array) -> Array:
    return np.linalg.norm(shares, axis=0)


def require_followed(loads: Sequence[Load], shares: Array) -> None:
    """Refuse a load of which the finest default mesh misses too large a share."""
    missed = _missed(shares)
    if missed.max() > TOO_ROUGH:
        raise InputError(
            f"The load {quoted(load_name(loads[int(missed.argmax())]))} varies too fast for the default mesh. "
            "Use a smoother load, or give a resolution with more divisions."
        )


@memoize(12)
def smooth_mesh(specimen: Specimen, physics: Physics, loads: Sequence[Load], metric: Array, least: int) -> MeshLevel:
    """Level 0 for a coefficient with no fine scale."""
    return following_loads(partial(_plain_mesh, specimen, physics, metric), loads, metric, least)


@memoize(12)
def _plain_mesh(specimen: Specimen, physics: Physics, metric: Array, divisions: int) -> MeshLevel:
    return MeshLevel(specimen, physics, initial_mesh(specimen, divisions, metric))


@memoize(12)
def explicit_mesh(specimen: Specimen, physics: Physics, order: int | None, divisions: int) -> MeshLevel:
    """The mesh of the size asked for. A bare box keeps its regular grid, which the paper's values need."""
    dimension = physics.dimension
    require_affordable(math.factorial(dimension) * divisions**dimension, order or 2, physics)
    if isinstance(specimen, Box) and not specimen.electrodes:
        mesh = specimen.mesh(divisions, linear=order == 1)
    else:
        mesh = initial_mesh(specimen, divisions, np.eye(dimension), is_final=True)
    return MeshLevel(specimen, physics, mesh, order or affordable_order(mesh, MOST_EXPLICIT_ELEMENTS[dimension]))


def resolving_divisions(specimen: Specimen, physics: Physics, loads: Sequence[Load]) -> int:
    """The divisions at which that mesh follows the loads."""
    mesh_of = partial(explicit_mesh, specimen, physics, None)
    divisions, _, shares = first_to_follow(mesh_of, EXPLICIT_DIVISIONS[physics.dimension], loads)
    require_followed(loads, shares)
    return divisions
