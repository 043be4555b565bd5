"""When the cell solver is the one to use, and how far its levels can be trusted."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ...core.checks import InputError
from ...core.elements import Physics
from ...core.materials import Periodic
from ...core.specimens import SQUARE, Box
from ...meshes.cells import varying_axes
from ...meshes.refinement import FIRST, Level, OutOfReach, Refined
from ..assembly import Adaptive
from ..cell_mesh import has_jumps
from ..features import MISSED, POINTS_IN_A_CELL, misses_a_feature
from ..problem import Answer, Problem, Scheme
from .dissection import X, Y
from .phases import MAX_PHASES, phases_of
from .plan import check_caution, crossings_of
from .reference_cell import ReferenceCell
from .solver import CellSolver

LONGEST_CELL = 8
"""A cell's longer side over its shorter one."""
MOST_ASSEMBLED_CELLS = 10_000
MOST_ASSEMBLED_PERIODS = 2500
"""Assembly follows the ends of long cells, and needs no elements along straight layers. It can afford so many."""
MOST_ADAPTED_PERIODS = 100
"""With so few, it can also close in on points where phases touch, which the cells' edges cannot."""
MOST_KINKS = 24
"""No mesh is fitted if more interfaces cross a side of the cell. It would take minutes, and gigabytes."""
KINK_CAUTION = 2
"""Where the specimen's rim cuts a poor inclusion, a level was seen to gain as little as a third of the error."""
UNFOLLOWED = (
    "The cell's function has more interfaces than its mesh can follow: the energies may be far off, by an amount "
    "that cannot be estimated. Give its smallest repeating part as the cell, or give the cell as Pixels."
)


class Cells(Scheme):
    """For conduction in a bare rectangle that is made of repeated cells."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._doubts: dict[Level, str | None] = {}

    def suits(self) -> bool:
        material = self.material
        is_bare_box = isinstance(self.specimen, Box) and not self.specimen.electrodes
        if not is_bare_box or self.problem.physics != Physics(2) or not material.has_cell:
            return False
        if material.table is not None and len(phases_of(material)) > MAX_PHASES:
            return False
        return material.is_random or not self.is_checked or not self._is_better_assembled()

    def _is_better_assembled(self) -> bool:
        counts = self.material.cell_counts(self.specimen)
        sides = np.minimum(self.material.cell_size(self.specimen), self.specimen.extent)
        # In a long cell the edge functions could miss a layer at its short end, at every level.
        is_long = sides.max() > LONGEST_CELL * sides.min()
        if self.material.table is not None:
            is_one_row = counts.min() == 1  # Nothing repeats along that axis.
            return counts.prod() <= MOST_ASSEMBLED_CELLS and (is_long or is_one_row)
        varying = varying_axes(self.material, self.specimen)
        has_layers = not varying.all() and self._has_jumps
        return (is_long or has_layers) and counts[varying].prod() <= MOST_ASSEMBLED_PERIODS

    @cached_property
    def _has_jumps(self) -> bool:
        if not isinstance(self.material, Periodic):
            return False
        return has_jumps(partial(replace(self.material, eps=1).at, SQUARE), dimension=2)

    @cached_property
    def _is_crowded(self) -> bool:
        whole = np.ones(1)
        return self._has_jumps and any(len(crossings_of(self.material, axis, whole)) > MOST_KINKS for axis in (X, Y))

    def _best_answer(self) -> Refined[Answer]:
        """Assembly's instead, where that is accurate and the cells' is not."""
        found = super()._best_answer()
        is_small = self.material.cell_counts(self.specimen).prod() <= MOST_ADAPTED_PERIODS
        if found.warnings and is_small and self._has_jumps:
            with suppress(InputError):
                assembled = Adaptive(self.problem).answer()
                if not assembled.warnings:
                    return assembled
        return found

    def solver(self, level: Level) -> CellSolver:
        if level != FIRST and self._doubts.get(FIRST):
            raise OutOfReach("No distance between levels would tell the error.")
        problem = self.problem
        resolution = problem.resolution
        is_papers = resolution.order == 1  # That mesh stays regular.
        fitting = self._has_jumps and not self._is_crowded and not is_papers
        solver = CellSolver(self.material, self.specimen, problem.loads, resolution, problem.fields, level, fitting)
        if not level.is_check:
            self._doubts[level] = self._doubt_of(solver.grid.cells)
        return solver

    def work(self, level: Level) -> float:
        return cast(CellSolver, self.kept_solver(level)).work

    def caution(self) -> float:
        return check_caution(self.material)

    def distance(self, coarse: Answer, fine: Answer) -> float:
        whole = cast(CellSolver, fine.solver).grid.cells[0]
        caution = KINK_CAUTION if any(len(edge.kinks) for edge in whole.edges) else 1
        return max(caution * super().distance(coarse, fine), whole.edge_error())

    def doubt(self, found: Refined[Answer]) -> str | None:
        return self._doubts[FIRST] or self._doubts[found.level]

    def _doubt_of(self, cells: list[ReferenceCell]) -> str | None:
        if not self.is_checked or self.material.table is not None:
            return None
        if misses_a_feature(cells[0].phases[0], cells[0].basis, POINTS_IN_A_CELL):  # The others are parts of it.
            return MISSED
        return UNFOLLOWED if self._is_crowded or not all(cell.follows for cell in cells) else None
