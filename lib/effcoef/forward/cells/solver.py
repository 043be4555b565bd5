"""The fast solver, for conduction in a rectangle made of repeated cells."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from ...core.checks import Seed
from ...core.elements import Physics
from ...core.experiments import CHUNK
from ...core.loads import Load
from ...core.materials import Material, Tiles, Uniform
from ...core.measurements import Samples
from ...core.specimens import Specimen
from ...core.tensors import Array
from ...meshes.fixed import resolving_divisions
from ...meshes.refinement import FIRST, Level
from ...meshes.resolution import Resolution
from .elimination import Elimination, Front
from .fields import Fields, add_to_state, empty_state
from .grid import Grid
from .phases import Board, as_board, phases_of
from .plan import plan_edges, work

if TYPE_CHECKING:
    from .lockstep import Lockstep

LOCKSTEP_MEMORY = 8e8
"""Realisations are solved one at a time if a chunk of them together would take more bytes than this."""
RANDOM_BLOCK = 3
"""A random board is cut into blocks this wide, the largest that `Tables` lists. Others gain from equal halves."""
FEWEST_ACROSS = 4
"""The quartic elements across the specimen that the smoothest loads need. It stands if the mesh is given."""


class CellSolver:
    """Solves on the cells' edges alone. `fields.py` says what a state is.

    `level` is one of the ladder that `meshes/refinement.py` describes. With `fitting`, the mesh follows the jumps of a
    periodic function. `work` estimates the cost of a realisation.
    """

    def __init__(
        self,
        material: Material,
        specimen: Specimen,
        loads: Sequence[Load],
        resolution: Resolution,
        fields: bool,
        level: Level = FIRST,
        fitting: bool = False,
    ) -> None:
        self.material = material
        self.specimen = specimen
        self.count = len(loads)
        across = FEWEST_ACROSS if resolution.divisions else resolving_divisions(specimen, Physics(2), loads)
        edges = plan_edges(material, specimen, resolution, across, self.count if fields else 0, level, fitting)
        shape = tuple(int(count) for count in material.cell_counts(specimen))
        self._phases = None if material.table is None else phases_of(material)
        phases = [material] if self._phases is None else [Uniform(phase) for phase in self._phases]
        coefficients = [partial(phase.at, specimen) for phase in phases]
        self.grid = Grid(specimen, shape, edges, coefficients, RANDOM_BLOCK if material.is_random else 1, fitting)
        self.work = work(np.array(shape), self.grid.width // 4)
        self._loads = self.grid.load_vectors(loads)
        self._fields = Fields(self.grid)
        self._locksteps: dict[bool, Lockstep] = {}

    def run(self, seed: Seed, indices: Sequence[int], fields: bool) -> tuple[Array, Array]:
        """The realisations' power matrices (realisations, loads, loads) and, with `fields`, the sum of their states."""
        boards = [self.board(self.material.realisation(self.specimen, seed, index)) for index in indices]
        return self.run_boards(cast(list[Board], boards), fields)

    def run_boards(self, boards: Sequence[Board], fields: bool) -> tuple[Array, Array]:
        """The same for any boards on this grid."""
        state = empty_state(self.grid, self.count) if fields else np.zeros(0)
        powers: list[Array] = []
        for first in range(0, len(boards), CHUNK):
            chunk = boards[first : first + CHUNK]
            if len(chunk) == CHUNK and self._lockstep_bytes(fields) < LOCKSTEP_MEMORY:
                powers.extend(self._lockstep(fields).solve(chunk, state))
            else:
                powers.extend(self._solve(board, state) for board in chunk)
        return self.specimen.thickness * np.array(powers), state

    def samples(self, state: Array, mean: str) -> dict[str, Samples]:
        """The fields on the boundary, and their projections onto polynomials in each cell."""
        return self._fields.samples(state, mean)

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        """The fields at points (2, n), shape (1, n, loads); nan outside the specimen."""
        return self._fields.evaluate(state, x, mean)[None]

    def board(self, tiles: Material) -> Board | None:
        """A material on this grid, or None if it has a phase that the reference cells lack."""
        if not isinstance(tiles, Tiles) or self._phases is None:
            return Board(np.zeros(self.grid.shape, dtype=int), np.zeros(1, dtype=int), np.ones(1))
        image = tiles.labels
        if image.shape != self.grid.shape:
            columns, rows = np.indices(self.grid.shape, sparse=True)
            image = image[columns % image.shape[0], rows % image.shape[1]]
        return as_board(image.astype(int), tiles.table, self._phases)

    def _solve(self, board: Board, state: Array) -> Array:
        """One realisation's power matrix. Its edge values are added to `state`, unless that is empty."""
        labels = {leaf: board.labels[tuple(leaf.origins.T)] for leaf in self.grid.dissection.leaves}
        fronts = {}
        for leaf in labels:
            occurring, pattern = np.unique(labels[leaf], return_inverse=True)
            matrices = self.grid.cell_of(leaf).matrices[board.phases[occurring]]
            matrices *= board.factors[occurring, None, None]
            fronts[leaf] = Front(matrices, pattern, self._loads.get(leaf))
        powers, values = self._elimination.solve(fronts, fields=state.size > 0)
        for leaf in values:
            add_to_state(state, leaf.origins, board.phases[labels[leaf]], values[leaf])
        return powers

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self.grid.dissection, self.count)

    def _lockstep(self, fields: bool) -> "Lockstep":
        """Ten times as fast, but loading it takes as long as a dozen realisations of the paper's finest board."""
        from .lockstep import Lockstep

        if fields not in self._locksteps:
            self._locksteps[fields] = Lockstep(self.grid, self._loads, self.count, fields, self.material.is_random)
        return self._locksteps[fields]

    def _lockstep_bytes(self, fields: bool) -> float:
        """An estimate that needs no import. The system has under three times the rows of the largest front."""
        merges = self.grid.dissection.merges
        rows = {group: group.eliminated + len(group.kept) + self.count for group in merges}
        numbers = 8 * max(rows.values()) ** 2 + 16 * self.count**2
        if fields:
            numbers += sum(len(group.origins) * group.eliminated * rows[group] for group in merges)
        return np.dtype(float).itemsize * CHUNK * numbers
