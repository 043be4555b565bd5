"""Meshes that follow the error: of some data in one material, or of all the realizations on one grid."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from skfem import Element, Mesh

from ..core.checks import InputError, memoize
from ..core.data import Pairs
from ..core.elements import Physics, lagrange_element
from ..core.space import Space
from ..core.specimens import Specimen
from ..core.tensors import Array
from .bisection import doerfler_marking, re_entrant_corners, refined, ringed, signed_volumes
from .error_control import LEAST_TOLERANCE, MOST_ERROR, OutOfReach, Resolution
from .hierarchy import MeshLevel, explicit_mesh, resolving_divisions, smooth_mesh
from .initial_mesh import metric_of, rounded_root
from .interface_fitting import Mesher
from .interfaces import among_neighbours
from .terminals import terminals_of

GAIN = {2: 2.5, 3: 1.5, 4: 1.5}
"""By degree, how much a level shrinks the difference between two degrees. That overstates the error of quadratic
elements, which must gain enough for the change between levels to tell it."""
LEAST_GROWTH = 1.2
"""No refinement is begun without room for so many times the unknowns."""
MOST_PASSES = 24
SMALLEST_ELEMENT = 1e-8
FLATTEST_ELEMENT = 1e-14
"""The least length and height of an element, as shares of the specimen. Cuts along a film can leave such slivers."""
EXACT = 1e-10
"""A relative difference below this is rounding."""
RINGS_IN_A_ROW = 5
"""After so many, the error lies between the rings."""
SLIVER = 0.1
"""An element's energy counts as spread over at least this share of its largest neighbour's volume."""
STEERING = 12
"""So many of the worst data steer the refinement."""


@dataclass(frozen=True, eq=False)
class AdaptiveMesh:
    """A mesh that is refined for some data in a known material.

    `coefficient` gives the material on a space. If its interfaces must be searched for, the `mesher` does that.
    A mesh that `is_last` has met a limit, short of what a level should gain.
    """

    level: MeshLevel
    coefficient: Callable[[Space], Array]
    pairs: Pairs
    metric: Array
    mesher: Mesher | None = None
    is_last: bool = False

    @property
    def space(self) -> Space:
        """The finite element space."""
        return self.level.space

    @cached_property
    def sampled_coefficient(self) -> Array:
        """The material on it."""
        return self.coefficient(self.space)

    @cached_property
    def _solution(self) -> tuple[Array, Array, Array]:
        """The power matrix of the loads, a few fields (unknowns, k), and each load's mix (k, loads) of those."""
        vectors, mix = self.space.load_basis(self.pairs.loads)
        fields = self.space.solver(self.space.stiffness(self.sampled_coefficient))(vectors)
        mix = np.eye(fields.shape[1]) if mix is None else mix
        return mix.T @ (vectors.T @ fields) @ mix, fields, mix

    @property
    def fields(self) -> Array:
        """The unknowns under each load, shape (unknowns, loads)."""
        _, fields, mix = self._solution
        return fields @ mix

    @cached_property
    def coarser(self) -> Self:
        """The same mesh at one degree less."""
        return replace(self, level=self.level.coarser)

    @property
    def finer(self) -> Self:
        """The next level. Fits ask again and again for that of a constant tensor. Any other is too large to keep."""
        return self._kept_finer if self.sampled_coefficient.ndim == 2 else self._finer()

    @cached_property
    def _kept_finer(self) -> Self:
        return self._finer()

    def _finer(self) -> Self:
        """Refine the elements with the largest errors, until those are clearly smaller."""
        if self.is_last:
            raise OutOfReach("Refinement gains too little.")
        if self.level.order == 1:
            return self._on(self.level.at_order(2))
        self.level.require_room(LEAST_GROWTH)
        largest = self._indicators.sum()
        if largest < EXACT:
            return self

        adapted = self._refined()
        with suppress(InputError):  # Out of reach, or of memory
            for _ in range(MOST_PASSES):
                largest = max(largest, adapted._indicators.sum())  # It rises at first, if a thin layer was barely seen.
                if adapted._indicators.sum() <= max(largest / GAIN[self.level.order], EXACT):
                    return adapted
                adapted = adapted._refined()
        object.__setattr__(adapted, "is_last", True)  # A copy would solve again.
        return adapted

    def _refined(self) -> Self:
        level = self.level
        marked = doerfler_marking(self._indicators)
        mesh = self._halved(level.fit.parents(marked) if level.fit else marked)
        level.require_room(1 + (mesh.nvertices - level.mesh.nvertices) / level.straight.nvertices)  # Fitting is costly.
        return self._on(level.with_mesh(mesh, self.mesher))

    def _halved(self, elements: Array) -> Mesh:
        return refined(self.level.mesh, elements, self.metric)

    @property
    def unseen_error(self) -> float:
        """The relative error of the data that two degrees share: of the boundary, the interfaces and their corners."""
        return self.level.unseen_error + float((self._at_gaps + self._at_corners).sum(axis=0).max())

    @property
    def bound_on_distance(self) -> float:
        """A bound on the relative distance of a few energies from those of one degree less, which needs no solve.

        That distance is the least energy by which a field of the lower degree differs, and the interpolant is one.
        It shows no error of quadrature, so an element in which the material varies, with no gap, counts as wrong.
        """
        fit = self.level.fit
        if fit is None or len(self.pairs) > STEERING or not self.pairs.own.all():
            return math.inf
        varies = np.ptp(self.sampled_coefficient, axis=-1).any(axis=(0, 1))
        uncovered = fit.volumes[varies & (fit.gaps == 0)].sum()
        if uncovered > MOST_ERROR:
            return math.inf
        element = self.space.basis.elem
        lower = lagrange_element(len(self.metric), self.level.order - 1)
        remainder = np.eye(len(element.doflocs)) - _interpolation(lower, element) @ _interpolation(element, lower)
        shares = self._products(lambda load: self._energies(remainder @ self._local(load)))
        rounding = LEAST_TOLERANCE  # Unlike a distance, the bound would not show that.
        return float(shares.sum(axis=0).max() + uncovered + rounding)

    def _on(self, level: MeshLevel) -> Self:
        _require_usable(level)
        return replace(self, level=level)

    @cached_property
    def _indicators(self) -> Array:
        """Each element's share in the relative error, summed over the worst data."""
        shares = self._differences + self._at_gaps + self._at_corners + self.level.boundary_gaps[:, None]
        return shares.sum(axis=1)

    @cached_property
    def _differences(self) -> Array:
        """Its share in the difference between two degrees. This and the next two have the shape (elements, data)."""
        coarse = self.coarser
        raised = _interpolation(coarse.space.basis.elem, self.space.basis.elem)
        return self._products(lambda load: self._energies(self._local(load) - raised @ coarse._local(load)))

    @cached_property
    def _at_corners(self) -> Array:
        """Where phases meet crosswise, the error is a multiple of that difference. This is the excess."""
        if self.sampled_coefficient.ndim == 2 or len(self.metric) != 2 or self.level.order == 1:
            return np.zeros((1, 1))
        values = np.median(self.sampled_coefficient.trace(), axis=1)
        excess = safety_at_corner(_crosswise_contrasts(self._corners(), values)) - 1
        return excess[:, None] * self._differences if excess.any() else np.zeros((1, 1))

    def _corners(self) -> Array:
        return self.level.straight.t

    @cached_property
    def _at_gaps(self) -> Array:
        """What lies beyond an interface counts with the highest density of energy nearby."""
        fit = self.level.fit
        if fit is None or not fit.gaps.any():
            return np.zeros((1, 1))

        mesh = self.level.straight
        volumes = np.maximum(fit.volumes, SLIVER * among_neighbours(mesh, fit.volumes))

        def at_stake(load: int) -> Array:
            densities = among_neighbours(mesh, self._energies(self._local(load)) / volumes)
            return fit.gaps * fit.volumes * densities

        return self._products(at_stake)

    def _products(self, energies: Callable[[int], Array]) -> Array:
        """From each element's energy under a load, its share in each of the worst data: shape (elements, data).

        The error of ∮ h u(g) is the energy product of the errors of u(g) and u(h). So a point contact's infinite
        power does no harm: near it, the other field is smooth.
        """
        sizes = self.pairs.sizes(self._data)
        worst = np.arange(len(sizes))
        if len(worst) > STEERING:
            worst = np.argsort(abs(self._data - self.coarser._data) / sizes, kind="stable")[-STEERING:]
        loads, places = np.unique([self.pairs.drive[worst], self.pairs.read[worst]], return_inverse=True)
        drive, read = places.reshape(2, -1)
        norms = np.sqrt(np.transpose([energies(load) for load in loads]))
        return norms[:, drive] * norms[:, read] / sizes[worst]

    def _local(self, load: int) -> Array:
        """A load's field at the nodes of each element, shape (components, nodes, elements)."""
        _, fields, mix = self._solution
        nodal = self.space.at_nodes(fields @ mix[:, load]).reshape(self.space.physics.components, -1)
        return nodal[:, self.space.basis.element_dofs]

    def _energies(self, local: Array) -> Array:
        """The energy of such a field in each element."""
        space = self.space
        strain = np.tensordot(space.physics.strain, space.basis.gradients(local))
        density = np.einsum("m...,mn...,n...->...", strain, self.sampled_coefficient, strain)
        return space.specimen.thickness * abs(density * space.basis.dx).sum(axis=1)

    @cached_property
    def _data(self) -> Array:
        return self.pairs.pick(self._solution[0])


@dataclass(frozen=True, eq=False)
class SharedMesh:
    """A mesh that serves all the realizations on one grid of cells, and so treats each of its `corners` (n, d) alike.

    In the plane a level halves every element, and each of the next few puts a ring round every corner.
    """

    level: MeshLevel
    corners: Array
    metric: Array
    steps: int = 0

    @property
    def space(self) -> Space:
        """The finite element space."""
        return self.level.space

    @property
    def unseen_error(self) -> float:
        """As for the level."""
        return self.level.unseen_error

    @property
    def coarser(self) -> "SharedMesh":
        """The same mesh at one degree less."""
        return replace(self, level=self.level.coarser)

    @cached_property
    def finer(self) -> "SharedMesh":
        """The next level."""
        level = self.level
        mesh = level.mesh
        if level.order == 1:
            return replace(self, level=level.at_order(2))
        if level.physics.dimension != 2:
            level = level.finer
        elif self.steps % (RINGS_IN_A_ROW + 1):
            ends = terminals_of(level.specimen).singular_points(1, self.metric)
            points = np.vstack([self.corners, re_entrant_corners(mesh), *([ends.points] if ends else [])])
            level = level.with_mesh(ringed(mesh, points, self.metric))
        else:
            level = level.with_mesh(refined(mesh, np.arange(mesh.nelements), self.metric))
        _require_usable(level)
        return replace(self, level=level, steps=self.steps + 1)


def crosswise_exponent(contrast: Array | float) -> Array:
    """The exponent α of the field rᵅ where two phases meet crosswise at right angles (Kellogg's solution)."""
    return 4 / np.pi * np.arctan(np.power(contrast, -0.5))


def safety_at_corner(contrast: Array | float) -> Array:
    """The error there, over the distance between degrees 3 and 4. The second has (3/4)^4α of the first's error."""
    rate = (3 / 4) ** (4 * crosswise_exponent(contrast))
    return np.maximum(1, rate / (1 - rate))


def _crosswise_contrasts(corners: Array, values: Array) -> Array:
    """For each triangle, with these corners (3, n) and values, the highest contrast that is crosswise at a corner.

    Round a vertex, the logarithm of the value goes up and down by its range once. A cross adds that of its contrast.
    """
    logarithms = np.tile(np.log(values), 3)

    def ranges(groups: Array) -> Array:
        highest, negated = np.full((2, groups.max() + 1), -np.inf)
        np.maximum.at(highest, groups, logarithms)
        np.maximum.at(negated, groups, -logarithms)
        return (highest + negated)[groups]

    starts = corners.ravel().astype(np.int64)
    ends = np.roll(corners, 1, axis=0).ravel()
    _, edges = np.unique(np.minimum(starts, ends) * len(starts) + np.maximum(starts, ends), return_inverse=True)
    variations = np.bincount(np.r_[starts, ends], np.tile(ranges(edges), 2)) / 2  # Each edge is met from both sides.
    return np.exp(variations[starts] / 2 - ranges(starts)).reshape(3, -1).max(axis=0).clip(1)


def _interpolation(source: Element, target: Element) -> Array:
    """The matrix from the values at one element's nodes to those of the same polynomial at another's."""
    return np.transpose([source.lbasis(target.doflocs.T, k)[0] for k in range(len(source.doflocs))])


def _require_usable(level: MeshLevel) -> None:
    """Refuse a mesh beyond the limit, or with an element so small or so flat that rounding spoils its shape."""
    level.require_room()
    mesh = level.straight
    corners = mesh.p[:, mesh.t] / abs(mesh.p).max()
    sizes = np.ptp(corners, axis=1).max(axis=0)
    heights = math.factorial(mesh.dim()) * abs(signed_volumes(corners)) / sizes ** (mesh.dim() - 1)
    if sizes.min() < SMALLEST_ELEMENT or heights.min() < FLATTEST_ELEMENT:
        raise OutOfReach("An element would be too small or too flat.")


def mesh_for_tensor(
    specimen: Specimen, physics: Physics, pairs: Pairs, tensor: Array, degree: int, resolution: Resolution
) -> MeshLevel | AdaptiveMesh:
    """The mesh for a tensor that is constant or a polynomial of some degree.

    `tensor` is a rough value at any scale. Near ones give the very same space.
    """
    least = 4 + 2 * degree  # The divisions that such a polynomial needs
    if resolution._is_explicit:
        divisions = resolution.divisions or max(least, resolving_divisions(specimen, physics, pairs.loads))
        return explicit_mesh(specimen, physics, resolution.order, divisions)
    metric = metric_of(tensor, physics)
    level = smooth_mesh(specimen, physics, pairs.loads, metric, least if degree else 0)
    return level if degree else _adaptive_for_tensor(level, pairs, rounded_root(tensor), metric)


@memoize(8)
def _adaptive_for_tensor(level: MeshLevel, pairs: Pairs, root: Array, metric: Array) -> AdaptiveMesh:
    inverse = np.linalg.inv(root)
    return AdaptiveMesh(level, lambda _: inverse @ inverse.T, pairs, metric)
