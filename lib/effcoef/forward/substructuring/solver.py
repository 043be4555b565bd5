"""The fast discretization, for conduction in a rectangle made of repeated cells."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from ...core.data import QuadratureField
from ...core.elements import Physics
from ...core.materials import Material, PiecewiseConstant, Uniform
from ...core.tensors import Array
from ...meshes.error_control import OutOfReach, Used
from ...meshes.hierarchy import resolving_divisions
from ...meshes.interface_fitting import COST_OF_GAP
from ...meshes.interfaces import MISSED, POINTS_IN_A_CELL, UNFOLLOWED, misses_a_feature
from ..discretization import CHUNK, Discretization, Problem, Solved
from .edge_basis import COARSER, crossings_of, plan_edges, safety_factor_of, work
from .elimination import Front, MultifrontalCholesky, X, Y
from .grid import CellGrid, add_to_state
from .reference_cell import CellLayout, as_layout, phases_of

if TYPE_CHECKING:
    from .batched import BatchedCholesky

BATCHED_MEMORY = 8e8
"""Realizations are solved one at a time if a chunk of them together would take more bytes than this."""
RANDOM_BLOCK = 3
"""A random checkerboard is cut into blocks this wide, the largest that `Tables` lists. Other grids are halved."""
FEWEST_ACROSS = 4
"""The quartic elements across the specimen that the smoothest loads need. It stands if the mesh is given."""

MOST_KINKS = 24
"""No mesh is fitted if more interfaces cross a side of the cell. It would take minutes, and gigabytes."""
FOLLOWED = 1e-3
"""A cell's mesh follows the interfaces if less than this share of it lies beyond them."""
KINK_SAFETY_FACTOR = 2
"""Where the specimen's boundary cuts a poor inclusion, a level was seen to gain as little as a third of the error."""


class Substructuring(Discretization):
    """Solves on the cells' edges alone. `grid.py` says what a state is. Each `level` has a finer edge basis."""

    def __init__(self, problem: Problem, level: int = 0) -> None:
        self.problem = problem
        self.level = level
        material = problem.material
        specimen = problem.specimen
        resolution = problem.resolution
        self.count = len(problem.loads)
        whole = np.ones(1)
        kinks = max(len(crossings_of(material, axis, whole)) for axis in (X, Y)) if problem.has_interfaces else 0
        self._is_crowded = kinks > MOST_KINKS
        is_regular = resolution.order == 1  # As the paper's mesh is
        fitting = problem.has_interfaces and not self._is_crowded and not is_regular
        across = FEWEST_ACROSS if resolution.divisions else resolving_divisions(specimen, Physics(2), problem.loads)
        edges = plan_edges(material, specimen, resolution, across, self.count if problem.fields else 0, level, fitting)

        shape = tuple(int(count) for count in material.cell_counts(specimen))
        self._phases = None if material.table is None else phases_of(material)
        phases = [material] if self._phases is None else [Uniform(phase) for phase in self._phases]
        coefficients = [partial(phase.at, specimen) for phase in phases]
        self.grid = CellGrid(specimen, shape, edges, coefficients, RANDOM_BLOCK if material.is_random else 1, fitting)
        self.work = work(np.array(shape), self.grid.width // 4)
        self.safety_factor = safety_factor_of(material)
        self._loads = self.grid.load_vectors(problem.loads)
        unknowns = sum(len(batch.origins) * batch.eliminated for batch in self.grid.dissection.merges)
        self._used = Used("substructuring", edges[X][0].order, unknowns)
        self._batched: dict[bool, BatchedCholesky] = {}

    def solve(self, realizations: Sequence[Material], fields: bool) -> Solved:
        layouts = cast(list[CellLayout], [self.layout(material) for material in realizations])
        fields = fields and self.level != COARSER  # That level is only compared with.
        state = self.grid.zero_state(self.count) if fields else np.zeros(0)
        powers: list[Array] = []
        for first in range(0, len(layouts), CHUNK):
            chunk = layouts[first : first + CHUNK]
            if len(chunk) == CHUNK and self._batched_bytes(fields) < BATCHED_MEMORY:
                powers.extend(self._batched_solver(fields).solve(chunk, state))
            else:
                powers.extend(self._solve(layout, state) for layout in chunk)
        return Solved(self.problem.specimen.thickness * np.array(powers), state, self._used)

    def sample(self, state: Array) -> dict[str, QuadratureField]:
        return self.grid.sample(state)

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        return self.grid.evaluate(state, x, mean)[None]

    @cached_property
    def finer(self) -> "Substructuring":
        return self._at_level(self.level + 1)

    @property
    def coarser(self) -> "Substructuring":
        if self.level:
            raise OutOfReach("That is the level below.")
        return self._at_level(COARSER)

    def _at_level(self, level: int) -> "Substructuring":
        if self.level == 0 and self.flaw:
            raise OutOfReach("No distance between levels would tell the error.")
        return Substructuring(self.problem, level)

    @property
    def basis(self) -> Array:
        edges = [edge for cell in self.grid.cells for edge in cell.edges]
        return np.concatenate([np.c_[edge.points, edge.functions()].ravel() for edge in edges])

    def distance(self, coarse: Array, powers: Array) -> float:
        whole = self.grid.cells[0]
        factor = KINK_SAFETY_FACTOR if any(len(edge.kinks) for edge in whole.edges) else 1
        return max(factor * super().distance(coarse, powers), whole.edge_error())

    @property
    def unseen_error(self) -> float:
        return COST_OF_GAP * self.grid.cells[0].gap

    @cached_property
    def flaw(self) -> str | None:
        if self.problem.is_explicit or self._phases is not None:
            return None
        cells = self.grid.cells
        if misses_a_feature(cells[0].phases[0], cells[0].basis, POINTS_IN_A_CELL):  # The others are parts of it.
            return MISSED
        return UNFOLLOWED if self._is_crowded or max(cell.gap for cell in cells) > FOLLOWED else None

    def layout(self, material: Material) -> CellLayout | None:
        """A material on this grid, or None if it has a phase that the reference cells lack."""
        if not isinstance(material, PiecewiseConstant) or self._phases is None:
            return CellLayout(np.zeros(self.grid.shape, dtype=int), np.zeros(1, dtype=int), np.ones(1))
        image = material.labels
        if image.shape != self.grid.shape:
            columns, rows = np.indices(self.grid.shape, sparse=True)
            image = image[columns % image.shape[0], rows % image.shape[1]]
        return as_layout(image.astype(int), material.table, self._phases)

    def _solve(self, layout: CellLayout, state: Array) -> Array:
        """One realization's power matrix. Its edge values are added to `state`, unless that is empty."""
        labels = {leaf: layout.labels[tuple(leaf.origins.T)] for leaf in self.grid.dissection.leaves}
        fronts = {}
        for leaf in labels:
            occurring, pattern = np.unique(labels[leaf], return_inverse=True)
            matrices = self.grid.cell_of(leaf).matrices[layout.phases[occurring]]
            matrices *= layout.factors[occurring, None, None]
            fronts[leaf] = Front(matrices, pattern, self._loads.get(leaf))
        powers, values = self._elimination.solve(fronts, fields=state.size > 0)
        for leaf in values:
            add_to_state(state, leaf.origins, layout.phases[labels[leaf]], values[leaf])
        return powers

    @cached_property
    def _elimination(self) -> MultifrontalCholesky:
        return MultifrontalCholesky(self.grid.dissection, self.count)

    def _batched_solver(self, fields: bool) -> "BatchedCholesky":
        """Ten times as fast, but loading it takes as long as a dozen of the paper's finest checkerboards."""
        from .batched import BatchedCholesky

        if fields not in self._batched:
            self._batched[fields] = BatchedCholesky(
                self.grid, self._loads, self.count, fields, self.problem.material.is_random
            )
        return self._batched[fields]

    def _batched_bytes(self, fields: bool) -> float:
        """An estimate that needs no import. The system has under three times the rows of the largest front."""
        merges = self.grid.dissection.merges
        rows = {batch: batch.eliminated + len(batch.kept) + self.count for batch in merges}
        numbers = 8 * max(rows.values()) ** 2 + 16 * self.count**2
        if fields:
            numbers += sum(len(batch.origins) * batch.eliminated * rows[batch] for batch in merges)
        return np.dtype(float).itemsize * CHUNK * numbers
