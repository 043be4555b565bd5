"""A forward problem, and what every way of solving one shares: climbing to the level at which it is accurate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.checks import InputError, Seed
from ..core.elements import Physics
from ..core.loads import Load, physics_of, uniform_loads
from ..core.materials import Material, Tiles, sized
from ..core.measurements import Pairs, Samples
from ..core.specimens import Specimen
from ..core.tensors import Array, require_no_solid_stiffness
from ..meshes.refinement import Level, Refined, power_distance, refine
from ..meshes.resolution import CONVERGED, Resolution
from ..support.parallel import one_thread
from .corners import warn_of_corners
from .features import MISSED
from .pixels import as_solid

CHECKED_CELLS = 256
MOST_CHECKED = 7
"""A random material is checked on enough realisations to hold so many cells, but on fewer than would load Numba."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A material, a specimen, data to compute and a resolution. It is all that a worker needs to build the solver."""

    material: Material
    specimen: Specimen
    pairs: Pairs
    resolution: Resolution
    fields: bool = False
    """Whether the fields are wanted too."""
    version_1: bool = False
    """Whether it resumes a checkpoint of that version, whose mesh was fixed."""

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
        if not isinstance(specimen, Specimen):
            raise InputError(f"specimen must be a Box, Disk, Polygon or Meshed, not {specimen!r}.")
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
    def cache_key(self) -> tuple[Any, ...]:
        """What tells this problem from others. An image counts by its values, since each run draws it afresh."""
        material: Any = self.material
        if isinstance(material, Tiles):
            material = material.labels.astype(int), material.table, material.cell_size(self.specimen)
        return material, self.specimen, self.pairs, self.resolution, self.fields, self.version_1


class Solver(Protocol):
    """What every solver offers. A state is linear in the fields, and its layout is the solver's own."""

    def run(self, seed: Seed, indices: Sequence[int], fields: bool) -> tuple[Array, Array]:
        """The power matrix of each realisation and, with `fields`, the sum of their states."""

    def samples(self, state: Array, mean: str) -> dict[str, Samples]:
        """The fields on the boundary and in the domain."""

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        """The fields at points (d, n), shape (components, n, loads); nan outside the specimen."""


@dataclass(frozen=True)
class Answer:
    """A power matrix (loads, loads), and a state with the solver that can read it."""

    powers: Array
    state: Array
    solver: Solver


class Chunk(NamedTuple):
    """Some realisations' power matrices, the sum of their states, and the `checks` of any that had their own."""

    powers: Array
    state: Array
    checks: Sequence[Refined[None]] = ()


class Scheme(ABC):
    """One way to solve a problem: whether it suits, and its solver at each level."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.material = problem.material
        self.specimen = problem.specimen
        self.is_checked = problem.resolution == CONVERGED
        self._solvers: dict[Level, Solver] = {}

    @abstractmethod
    def suits(self) -> bool:
        """Whether it applies, and no later scheme is the better choice."""

    @abstractmethod
    def solver(self, level: Level) -> Solver:
        """The solver at a level. It raises `OutOfReach` if there is none."""

    def kept_solver(self, level: Level) -> Solver:
        """The same for a random material, of which every chunk asks for it again."""
        if level not in self._solvers:
            with one_thread():
                self._solvers[level] = self.solver(level)
        return self._solvers[level]

    def chunk(self, level: Level, seed: Seed, indices: Sequence[int]) -> Chunk:
        """Solve some realisations of a random material."""
        return Chunk(*self.kept_solver(level).run(seed, indices, self.problem.fields))

    def samples(self, level: Level, state: Array) -> dict[str, Samples]:
        """The fields of a mean of their states."""
        return self.kept_solver(level).samples(state, "boundary")

    def work(self, level: Level) -> float:
        """The cost of one of them, in the cell solver's units. Any other solver's is far more."""
        return math.inf

    def caution(self) -> float:
        """A level's error at the worst, as a multiple of its distance from its check."""
        return 1.0

    def own_error(self, answer: Answer) -> float | None:
        """A bound on an answer's error, where the solver gives one."""
        return None

    def distance(self, coarse: Answer, fine: Answer) -> float:
        """Between two levels, as a bound on the finer one's error."""
        return power_distance(self.problem.pairs, coarse.powers, fine.powers)

    def doubt(self, found: Refined[Answer]) -> str | None:
        """Why the answer may be far off, whatever its levels say."""
        return None

    def answer(self) -> Refined[Answer]:
        """Solve for a material that is not random, on the first level that is accurate. A missed film is refused."""
        found = self._best_answer()
        if MISSED in found.warnings:
            raise InputError(MISSED)
        return found

    @one_thread()
    def _best_answer(self) -> Refined[Answer]:
        found = self._refined(self.solver, [0], self.problem.fields)
        doubt = self.doubt(found)
        return found if doubt is None else replace(found, error=None, warnings=(doubt,))

    @cached_property
    @one_thread()
    def accuracy(self) -> Refined[None]:
        """The level that a random material needs, and its error. It does not depend on a run's seed."""
        if not self.is_checked:
            return Refined(None)
        count = np.ceil(CHECKED_CELLS / self.material.cell_counts(self.specimen).prod())
        indices = range(int(np.clip(count, 1, MOST_CHECKED)))
        found = self._refined(self.kept_solver, indices, fields=False)
        return Refined(None, found.level, found.error, found.warnings)

    def _refined(self, solver_at: Callable[[Level], Solver], indices: Sequence[int], fields: bool) -> Refined[Answer]:
        """Climb the levels with the mean powers of some realisations."""

        def compute(level: Level) -> Answer:
            solver = solver_at(level)
            powers, state = solver.run(0, indices, fields and not level.is_check)
            return Answer(powers.mean(axis=0), state, solver)

        subject = "energies" if self.problem.pairs.own.all() else "readings"
        resolution = self.problem.resolution
        dimension = self.specimen.dimension
        return refine(compute, self.distance, dimension, resolution, subject, self.caution(), self.own_error)
