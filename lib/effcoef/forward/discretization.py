"""A forward problem as the user gave it, checked, and the one interface of its discretizations."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..core.checks import InputError
from ..core.data import Pairs, QuadratureField
from ..core.elements import Physics
from ..core.loads import Load, physics_of, uniform_loads
from ..core.materials import Material, Periodic, PiecewiseConstant, as_material, sized
from ..core.specimens import SQUARE, Box, Specimen, require_specimen
from ..core.tensors import Array, require_no_solid_stiffness
from ..meshes.error_control import Resolution, Used, power_distance
from ..meshes.interfaces import has_jumps
from .pixels import Checkerboard, Pixels
from .singularities import warn_of_corners

CHUNK = 8
"""Realizations in one task. It is fixed, so that sums are taken in one order whatever the number of workers."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A material, a specimen, data to compute and a resolution. It is all that a worker needs to discretize it."""

    material: Material
    specimen: Specimen
    pairs: Pairs
    resolution: Resolution
    fields: bool = False
    """Whether the fields are wanted too."""
    is_reference: bool = False
    """Whether the material only stands for the realizations of a user's own random material."""

    @classmethod
    def of(
        cls,
        given: Any,
        specimen: Specimen,
        loads: Load | Iterable[Load] | None,
        resolution: Resolution,
        probes: Load | Iterable[Load] | None = None,
        fields: bool = False,
    ) -> "Problem":
        """Check the parts, and supply uniform loads if there are none."""
        require_specimen(specimen)
        if not isinstance(resolution, Resolution):
            raise InputError(f"resolution must be a Resolution, such as Resolution(divisions=8), not {resolution!r}.")
        require_no_solid_stiffness([given], specimen.dimension)
        material = as_solid(given)
        material.cell_size(specimen)  # An image must have the specimen's dimension.
        values = material.some_values(specimen)
        if loads is None:
            loads = uniform_loads(specimen.dimension, elastic=specimen.dimension == 2 and values.shape[-1] == 3)
        problem = cls(material, specimen, Pairs.of(loads, probes), resolution, fields)
        physics = problem.physics
        sized(values, physics.size, physics.elastic)  # A mismatch is better found before the mesh is built.
        if material.table is not None and specimen.dimension == 2:
            warn_of_corners(material)
        return problem

    @property
    def loads(self) -> tuple[Load, ...]:
        """The loads to solve for, probes included."""
        return self.pairs.loads

    @cached_property
    def physics(self) -> Physics:
        """Conduction or elasticity."""
        return physics_of(self.loads, self.specimen)

    @property
    def is_explicit(self) -> bool:
        """Whether the resolution was given, so that no error is estimated."""
        return self.resolution._is_explicit

    @property
    def tolerance(self) -> float:
        """The relative error to refine down to."""
        return self.resolution._tolerance(self.specimen.dimension)

    @property
    def has_realizations(self) -> bool:
        """Whether one mesh must serve other values on the same cells."""
        return self.is_reference or self.material.is_random

    @property
    def is_bare_box(self) -> bool:
        """Whether the specimen is a box without electrodes, which a regular grid fills."""
        return isinstance(self.specimen, Box) and not self.specimen.electrodes

    @cached_property
    def has_interfaces(self) -> bool:
        """Whether the material is a periodic function of the plane that jumps."""
        if not isinstance(self.material, Periodic) or self.specimen.dimension != 2:
            return False
        return has_jumps(partial(replace(self.material, eps=1).at, SQUARE), dimension=2)

    @property
    def cache_key(self) -> tuple[Any, ...]:
        """What tells this problem from others. An image counts by its values, since each run draws it afresh."""
        material: Any = self.material
        if isinstance(material, PiecewiseConstant):
            material = material.labels.astype(int), material.table, material.cell_size(self.specimen)
        elif self.is_reference:  # Only an image's discretization serves other realizations.
            material = None
        return material, self.specimen, self.pairs, self.resolution, self.fields, self.is_reference


class Solved(NamedTuple):
    """Some realizations' power matrices (realizations, loads, loads), the sum of their states, and what was used.

    `error` and `warnings` come from a solve that checks itself, and hold for the worst realization.
    """

    powers: Array
    state: Array
    used: Used
    error: float | None = None
    warnings: tuple[str, ...] = ()


class Discretization(ABC):
    """A problem on one mesh. It solves, evaluates the fields, and gives a finer or a coarser discretization.

    The fields are held in a *state*: an array that is linear in them, and whose layout is the discretization's own.
    """

    problem: Problem
    safety_factor = 1.0
    """Its error at the worst, as a multiple of its distance from the coarser one."""
    work = math.inf
    """The cost of one realization, in the substructuring solver's units. Any other solver's is far more."""

    @abstractmethod
    def solve(self, realizations: Sequence[Material], fields: bool) -> Solved:
        """Solve under every load. Without `fields` the state is empty. A material that is not random is its own."""

    @abstractmethod
    def sample(self, state: Array) -> dict[str, QuadratureField]:
        """The potentials on the "boundary" and in the "domain", with zero mean on the boundary."""

    @abstractmethod
    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        """The fields at points (d, n), shape (components, n, loads); nan outside the specimen."""

    @property
    @abstractmethod
    def finer(self) -> Self:
        """The next level of refinement. It raises `OutOfReach` if there is none."""

    @property
    @abstractmethod
    def coarser(self) -> Self:
        """A cheaper discretization to compare with. It raises `OutOfReach` if there is none."""

    @property
    @abstractmethod
    def basis(self) -> Array:
        """Numbers that tell what the entries of a state stand for, such as the positions of the nodes."""

    def distance(self, coarse: Array, powers: Array) -> float:
        """A bound on the error of its power matrix, from that of a coarser discretization."""
        return power_distance(self.problem.pairs, coarse, powers)

    @property
    def bound_on_distance(self) -> float:
        """A bound on its distance from the coarser one, if there is a quicker way to that than solving."""
        return math.inf

    @property
    def unseen_error(self) -> float:
        """The part of that error which a coarser discretization has too."""
        return 0.0

    @property
    def flaw(self) -> str | None:
        """A warning, if the mesh fails to follow the material in a way that no distance would show."""
        return None


def has_own_draw(given: Any) -> bool:
    """Whether `given` is random by a draw() that is not the plain checkerboard's."""
    draw = getattr(given, "draw", None)
    if not callable(draw):
        return False
    kind = type(given)
    if issubclass(kind, Checkerboard) and (kind.draw, kind.labels) == (Checkerboard.draw, Checkerboard.labels):
        return False
    try:
        inspect.signature(draw).bind(None, seed=0, index=0)
    except TypeError:
        if callable(given) or isinstance(given, PiecewiseConstant):  # A material, whose draw() may well plot it
            return False
        raise InputError("A random material is an object with a method draw(specimen, *, seed, index).") from None
    return True


def require_fixed(given: Any) -> None:
    """Refuse a random material, of either kind."""
    if has_own_draw(given) or (isinstance(given, Material) and given.is_random):
        raise InputError("The material is random. Take one realization with its draw(), or average with measure().")


def as_solid(given: Any) -> Material:
    """A material through whose boundary a flux can be driven: one without voids. Only an image can have any."""
    material = as_material(given)
    if isinstance(material, Pixels):
        voids = np.flatnonzero(~material.table.any(axis=(1, 2)))
        if len(voids):
            raise InputError(
                f"The phase of level {material.phase_name(voids[0])} is a void, which only homogenize accepts: a load "
                "drives flux into the whole boundary, so a void or an isolated region there makes the energy infinite. "
                "Give that phase a small positive value, on which the energies will then depend."
            )
    return material
