"""The scheme for a user's own random material.

Realisations that are like its example share that one's cell solver and check, and run in lockstep. Any other is solved
and checked alone, as if it had been given by itself. Its field is kept at the points where the fields are sampled.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from ..core.checks import Seed, kept
from ..core.experiments import AssembledSolver
from ..core.materials import Material, Tiles
from ..core.measurements import Samples
from ..core.tensors import Array
from ..meshes.cells import FUNCTION_DIVISIONS, across
from ..meshes.fixed import fixed_rung
from ..meshes.refinement import Level, Refined
from .cells.phases import Board
from .cells.scheme import Cells
from .cells.solver import CellSolver
from .corners import sharpness
from .drawn import Drawn
from .problem import Chunk, Problem, Scheme, Solver
from .schemes import scheme_for

SHARPER = 1.5
"""A realisation whose corners are sharper than the example's by more than this factor could have twice its error."""
SAME_SIZE = 1e-12
"""Cells whose sides differ by less than this share are of one grid."""

_kept_scheme = kept(2)(scheme_for)
"""The next batch has the same example."""


class Draws(Scheme):
    """A state is the solver's own, flattened, and then the values (points, loads) of those solved alone."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._example = cast(Drawn, problem.material).example
        self._shared = None
        if isinstance(self._example, Tiles) and self.specimen.dimension == 2:
            scheme = _kept_scheme(replace(problem, material=self._example))
            self._shared = scheme if isinstance(scheme, Cells) else None
        self._sharpest = SHARPER * sharpness(self._example)
        self._sampled: dict[Level, Array] = {}

    def suits(self) -> bool:
        return isinstance(self.material, Drawn)

    @cached_property
    def accuracy(self) -> Refined[None]:
        return self._shared.accuracy if self._shared else Refined(None, error=0.0)

    def solver(self, level: Level) -> Solver:
        """The example's. Without one, it only lends the points of its mesh."""
        if self._shared:
            return self._shared.kept_solver(level)
        divisions = across(self.specimen, FUNCTION_DIVISIONS[self.specimen.dimension])
        space = fixed_rung(self.specimen, self.problem.physics, None, divisions).space
        return AssembledSolver(self.material, space, self.problem.loads)

    def work(self, level: Level) -> float:
        return self._shared.work(level) if self._shared else math.inf

    def chunk(self, level: Level, seed: Seed, indices: Sequence[int]) -> Chunk:
        loads = len(self.problem.loads)
        powers = np.empty((len(indices), loads, loads))
        own, values = self._zero_state(level)
        boards = {}
        checks = []
        for row, index in enumerate(indices):
            material = self.material.realisation(self.specimen, seed, index)
            board = self._board(material, level)
            if board is not None:
                boards[row] = board
                continue
            found = scheme_for(replace(self.problem, material=material)).answer()
            checks.append(Refined(None, level, found.error, found.warnings))
            powers[row] = found.result.powers
            if self.problem.fields:
                values += found.result.solver.evaluate(found.result.state, self._points(level), "boundary")[0]
        if boards:
            solver = cast(CellSolver, self.kept_solver(level))
            powers[list(boards)], own = solver.run_boards(list(boards.values()), self.problem.fields)
        return Chunk(powers, np.r_[own.ravel(), values.ravel()], checks)

    def samples(self, level: Level, state: Array) -> dict[str, Samples]:
        own, _ = self._zero_state(level)
        values = state[own.size :].reshape(-1, len(self.problem.loads))
        found = super().samples(level, state[: own.size].reshape(own.shape))
        parts = np.split(values, np.cumsum([len(part.weights) for part in found.values()]))
        for (where, part), alone in zip(found.items(), parts, strict=False):
            found[where] = replace(part, values=part.values + alone)
        shift = found["boundary"].mean()
        return {where: replace(part, values=part.values - shift) for where, part in found.items()}

    def _board(self, material: Material, level: Level) -> Board | None:
        """A realisation as the example's solver takes it, if that solver's check holds for it too."""
        if not self._shared or not isinstance(material, Tiles):
            return None
        sizes = material.cell_size(self.specimen) / self._example.cell_size(self.specimen)
        if abs(sizes - 1).max() > SAME_SIZE or sharpness(material) > self._sharpest:
            return None
        return cast(CellSolver, self.kept_solver(level)).board(material)

    def _zero_state(self, level: Level) -> tuple[Array, Array]:
        """Its two parts, which are empty without fields."""
        if not self.problem.fields:
            return np.zeros(0), np.zeros(0)
        _, own = self.kept_solver(level).run(0, [], fields=True)
        return own, np.zeros((self._points(level).shape[1], len(self.problem.loads)))

    def _points(self, level: Level) -> Array:
        """Where the solver samples a field, shape (d, n)."""
        if level not in self._sampled:
            solver = self.kept_solver(level)
            rules = solver.samples(solver.run(0, [], fields=True)[1], "boundary")
            self._sampled[level] = np.hstack([rule.points for rule in rules.values()])
        return self._sampled[level]
