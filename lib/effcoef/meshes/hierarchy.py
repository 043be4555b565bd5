"""Meshes with their polynomial degree: the first that follows some loads, and finer ones that follow the error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from skfem import Mesh

from ..core.checks import InputError, fits_in_memory, memoize, quoted
from ..core.data import Pairs
from ..core.elements import Physics, affordable_order, with_sorted_cells
from ..core.loads import Load, load_name
from ..core.space import Space
from ..core.specimens import Box, Specimen
from ..core.tensors import Array
from .bisection import refined
from .error_control import CONVERGED, OutOfReach, Resolution
from .initial_mesh import initial_mesh, metric_of, rounded_root
from .interfaces import Coefficient, follow_jumps, straddling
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
MARKED_SHARE = 0.9
"""A pass refines the fewest elements that hold this share of the difference (Dörfler's rule)."""

MOST_UNKNOWNS = {1: 2_000_000, 2: 400_000, 3: 120_000}
"""By dimension. A solve of this size takes some tens of seconds, and no refinement goes beyond it."""
UNIFORM_SHARE = 0.25
"""Uniform refinement stops at this share of that: each coefficient of a varying tensor has a matrix of its own."""
GAIN = {2: 2.5, 3: 4, 4: 4}
"""By degree, how much a level shrinks the difference between two degrees. Quadratic elements gain more than that."""
LEAST_GROWTH = 1.2
"""No refinement is begun without room for so many times the unknowns."""
MOST_PASSES = 24
SMALLEST_ELEMENT = 1e-8
FLATTEST_ELEMENT = 1e-14
"""The least length and height of an element, as shares of the specimen. Cuts along a film can leave such slivers."""
EXACT = 1e-10
"""A relative difference below this is rounding."""
STEERING = 12
"""So many of the worst data steer the refinement."""


def require_affordable(elements: float, order: int, physics: Physics) -> None:
    """Refuse a mesh whose assembly and solve would exceed the memory limit."""
    by_order = BYTES_PER_ELEMENT[physics.dimension]
    fits_in_memory(elements * by_order[min(order, len(by_order)) - 1] * physics.components**2)


class MeshLevel:
    """A straight mesh and a degree, by default the highest that is affordable. Its space is built on first use."""

    def __init__(self, specimen: Specimen, physics: Physics, mesh: Mesh, order: int | None = None) -> None:
        self.order = order or affordable_order(mesh, MOST_ELEMENTS[physics.dimension])
        require_affordable(mesh.nelements, self.order, physics)
        self.specimen = specimen
        self.physics = physics
        self.mesh = with_sorted_cells(mesh) if (physics.dimension, self.order) == (3, 3) else mesh

    @cached_property
    def space(self) -> Space:
        """The finite element space."""
        return terminals_of(self.specimen).space(self.physics, self.specimen._curved(self.mesh), self.order)

    @property
    def unknowns(self) -> int:
        """About how many there are: a degree p puts pᵈ nodes for each vertex."""
        return self.physics.components * self.mesh.nvertices * self.order**self.physics.dimension

    @cached_property
    def coarser(self) -> "MeshLevel":
        """The same mesh at one degree less."""
        if self.order == 1:
            raise OutOfReach("Linear elements have no lower degree.")
        return MeshLevel(self.specimen, self.physics, self.mesh, self.order - 1)

    @cached_property
    def finer(self) -> "MeshLevel":
        """Every element halved, as a varying tensor needs: its error may lie anywhere."""
        dimension = self.physics.dimension
        if self.unknowns * 2**dimension > UNIFORM_SHARE * MOST_UNKNOWNS[dimension]:
            raise OutOfReach("The mesh is at its limit.")
        return self.with_mesh(refined(self.mesh, np.arange(self.mesh.nelements)))

    def with_mesh(self, mesh: Mesh) -> "MeshLevel":
        """The same degree on a refinement of the mesh, whose new vertices are moved onto a curved boundary."""
        return MeshLevel(self.specimen, self.physics, self.specimen._on_boundary(mesh), self.order)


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


def doerfler_marking(shares: Array) -> Array:
    """The elements with the largest shares. Equal ones are taken together, so that a mesh stays symmetric."""
    descending = np.sort(shares)[::-1]
    least = descending[np.searchsorted(np.cumsum(descending), MARKED_SHARE * shares.sum())]
    return np.flatnonzero(shares >= 0.999 * least)


@dataclass(frozen=True, eq=False)
class AdaptiveMesh:
    """A mesh that is refined for some data in a known material.

    `coefficient` gives the material on a space. If its interfaces must be searched for, `function` gives it at any
    points. Refinement stops at the share `budget` of the usual limit on unknowns.
    """

    level: MeshLevel
    coefficient: Callable[[Space], Array]
    pairs: Pairs
    metric: Array
    function: Coefficient | None = None
    budget: float = 1.0

    @property
    def space(self) -> Space:
        """The finite element space."""
        return self.level.space

    @cached_property
    def fields(self) -> Array:
        """The unknowns under each load, shape (unknowns, loads)."""
        return self.space.fields(self.coefficient(self.space), self.pairs.loads)

    @property
    def coarser(self) -> "AdaptiveMesh":
        """The same mesh at one degree less."""
        if len(self._straddling):
            raise OutOfReach("Both degrees miss alike where an element straddles an interface.")
        return self._lower_degree

    @cached_property
    def _lower_degree(self) -> "AdaptiveMesh":
        return replace(self, level=self.level.coarser)

    @cached_property
    def _straddling(self) -> Array:
        return straddling(self.level.mesh, self.function) if self.function else np.zeros(0, dtype=int)

    @cached_property
    def finer(self) -> "AdaptiveMesh":
        """Refine the elements on which two degrees differ most, until they differ several times less."""
        level = self.level
        if level.order == 1:
            return self._on(MeshLevel(level.specimen, level.physics, level.mesh, 2))
        self._require_room_for(LEAST_GROWTH * level.unknowns)
        indicators = self._error_indicators()
        if indicators.sum() < EXACT and not len(self._straddling):
            return self

        largest = indicators.sum()
        marked = np.union1d(doerfler_marking(indicators), self._straddling)  # No indicator shows a chord's error.
        for _ in range(MOST_PASSES):
            mesh = refined(level.mesh, marked, self.metric)
            if self.function:
                mesh = follow_jumps(level.specimen._on_boundary(mesh), self.function)
            level = level.with_mesh(mesh)
            adapted = self._on(level)
            indicators = adapted._error_indicators()
            largest = max(largest, indicators.sum())  # It rises at first, if a thin layer was barely seen.
            if indicators.sum() <= max(largest / GAIN[level.order], EXACT):
                return adapted
            marked = doerfler_marking(indicators)
        raise OutOfReach("Refinement gains too little.")

    def _on(self, level: MeshLevel) -> "AdaptiveMesh":
        self._require_room_for(level.unknowns)
        if _is_spoilt(level.mesh):
            raise OutOfReach("An element would be too small or too flat.")
        return replace(self, level=level)

    def _require_room_for(self, unknowns: float) -> None:
        if unknowns > self.budget * MOST_UNKNOWNS[len(self.metric)]:
            raise OutOfReach("The mesh is at its limit.")

    def _error_indicators(self) -> Array:
        """Each element's share in the relative difference between two degrees, summed over the worst data.

        The error of ∮ h u(g) is the energy product of the errors of u(g) and u(h). So a point contact's infinite
        power does no harm: near it, the other field is smooth.
        """
        coarse = self._lower_degree
        values = self._data()
        sizes = self.pairs.sizes(values)
        worst = np.argsort(abs(values - coarse._data()) / sizes, kind="stable")[-STEERING:]
        loads, places = np.unique([self.pairs.drive[worst], self.pairs.read[worst]], return_inverse=True)
        drive, read = places.reshape(2, -1)
        coefficient = self.coefficient(self.space)
        distances = _local_distances(
            self.space, coarse.space, self.fields[:, loads], coarse.fields[:, loads], coefficient
        )
        return self.space.specimen.thickness * (distances[:, drive] * distances[:, read]) @ (1 / sizes[worst])

    def _data(self) -> Array:
        return self.pairs.pick(self.space.load_vectors(self.pairs.loads).T @ self.fields)


def _is_spoilt(mesh: Mesh) -> bool:
    """Whether an element is so small, or so flat, that rounding spoils its shape."""
    corners = mesh.p[:, mesh.t] / abs(mesh.p).max()
    sizes = np.ptp(corners, axis=1).max(axis=0)
    sides = corners[:, 1:] - corners[:, :1]
    heights = abs(np.linalg.det(sides.T)) / sizes ** (mesh.dim() - 1)
    return bool(sizes.min() < SMALLEST_ELEMENT or heights.min() < FLATTEST_ELEMENT)


def _local_distances(fine: Space, coarse: Space, fields: Array, coarse_fields: Array, coefficient: Array) -> Array:
    """The energy norm, on each element, of the difference between fields of two degrees on one mesh.

    The fields have shape (unknowns, loads), and the result (elements, loads).
    """
    physics = fine.physics
    # A polynomial of the lower degree is one of the higher too. These are its values at the higher degree's nodes.
    nodes = fine.basis.elem.doflocs.T
    raised = np.array([coarse.basis.elem.lbasis(nodes, k)[0] for k in range(coarse.basis.Nbfun)])

    def by_element(space: Space, field: Array) -> Array:
        """Shape (components, nodes, elements)."""
        return space.at_nodes(field).reshape(physics.components, -1)[:, space.basis.element_dofs]

    distances = []
    for field, coarse_field in zip(fields.T, coarse_fields.T, strict=True):
        difference = by_element(fine, field) - raised.T @ by_element(coarse, coarse_field)
        strain = np.tensordot(physics.strain, fine.basis.gradients(difference))
        density = np.einsum("m...,mn...,n...->...", strain, coefficient, strain)
        distances.append(np.sqrt(abs(density * fine.basis.dx).sum(axis=1)))
    return np.transpose(distances)


def mesh_for_tensor(
    specimen: Specimen, physics: Physics, pairs: Pairs, tensor: Array, degree: int, resolution: Resolution
) -> MeshLevel | AdaptiveMesh:
    """The mesh for a tensor that is constant or a polynomial of some degree.

    `tensor` is a rough value at any scale. Near ones give the very same space.
    """
    least = 4 + 2 * degree  # The divisions that such a polynomial needs
    if resolution != CONVERGED:
        divisions = resolution.divisions or max(least, resolving_divisions(specimen, physics, pairs.loads))
        return explicit_mesh(specimen, physics, resolution.order, divisions)
    metric = metric_of(tensor, physics)
    level = smooth_mesh(specimen, physics, pairs.loads, metric, least if degree else 0)
    return level if degree else _adaptive_for_tensor(level, pairs, rounded_root(tensor), metric)


@memoize(8)
def _adaptive_for_tensor(level: MeshLevel, pairs: Pairs, root: Array, metric: Array) -> AdaptiveMesh:
    inverse = np.linalg.inv(root)
    return AdaptiveMesh(level, lambda _: inverse @ inverse.T, pairs, metric)
