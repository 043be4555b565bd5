"""Several realizations of random cells at once: the list of fronts for the compiled loops of `kernels.py`.

The fronts are listed depth first, each after its two halves. The system's first slots are the loads', and the next is
for spare rows. The others are a stack: the unknowns that a front eliminates follow those of its parent. So all the
small fronts use the same memory, which stays in the processor's cache. Importing this module loads Numba.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.tensors import Array
from . import kernels
from .elimination import NOWHERE, FrontBatch, MultifrontalCholesky
from .grid import CellGrid
from .reference_cell import CellLayout
from .simd import LANES, TILE, aligned_zeros

MOST_ENTRIES = 1_200_000
"""Of one batch's matrices. That takes in the 512 patterns of the paper's three by three cells, and fits in a cache."""


class Half(NamedTuple):
    """A half of a front that is looked up, or by default none. Its `unknowns` have ``slots[first_slot:]``.

    `cell` is the number of its first cell, and `first_entry` the start of its table.
    """

    cell: int = 0
    first_entry: int = 0
    loads: int = 0
    unknowns: int = 0
    first_slot: int = 0


class FrontLayout(NamedTuple):
    """What a front's rows stand for, and the size of its panel. Spare rows and columns fill up the tiles."""

    eliminated: int
    kept: int
    loads: int
    columns: int
    rows: int


HALF = np.dtype([(name, np.intp) for name in Half._fields])
FRONT = np.dtype(
    [*((name, np.intp) for name in (*FrontLayout._fields, "first_slot", "in_factors")), ("halves", HALF, 2)]
)
"""A front's layout, where it starts among the slots and among the kept panels, and its halves."""


class Tables:
    """The lower triangles of every matrix that a cell or a small block can have, one after the other in `entries`.

    Small inner blocks are merged once for every pattern of phases, and a long run then looks them up. `starts` tells
    where the matrices of each batch begin. A block's pattern has its halves' patterns as its two digits.
    """

    def __init__(self, grid: CellGrid, cells_only: bool) -> None:
        self._grid = grid
        matrices = {leaf: grid.cell_of(leaf).matrices for leaf in grid.dissection.leaves}
        self._bases: dict[FrontBatch, int] = {}
        elimination = MultifrontalCholesky(grid.dissection, count=0)
        for batch in grid.dissection.merges:
            if cells_only or any(batch.shape.outer) or any(link.child not in matrices for link in batch.links):
                continue
            first, second = (matrices[link.child] for link in batch.links)
            if len(first) * len(second) * len(batch.kept) ** 2 <= MOST_ENTRIES:
                every_pair = [first.repeat(len(second), axis=0), np.tile(second, (len(first), 1, 1))]
                _, _, matrices[batch] = elimination.eliminate(batch, every_pair)
                self._bases[batch] = len(second)

        triangles = [table[:, *np.tril_indices(table.shape[-1])].ravel() for table in matrices.values()]
        ends = np.cumsum([len(part) for part in triangles]).tolist()
        self.starts = dict(zip(matrices, [0, *ends[:-1]], strict=True))
        self.entries = np.concatenate(triangles)

    def patterns(self, phases: Array) -> Array:
        """From each cell's phases (cells, realizations), the patterns of the largest listed block that starts there."""
        patterns = np.array(phases, order="C")
        for batch, base in self._bases.items():
            second = batch.links[1]
            first_cells = self._grid.numbers(batch.origins)
            second_cells = self._grid.numbers(second.child.origins[second.first :][: len(first_cells)])
            patterns[first_cells] = base * patterns[first_cells] + patterns[second_cells]
        return patterns


class BatchedCholesky:
    """Solves a chunk of realizations on a grid, with or without `fields`. `loads` are its leaves' load vectors.

    If they are `unscaled`, every cell is one of the phases itself, and so small blocks can be looked up.
    """

    def __init__(
        self, grid: CellGrid, loads: dict[FrontBatch, Array], count: int, fields: bool, unscaled: bool
    ) -> None:
        self._grid = grid
        self._count = count
        self._fields = fields
        self._tables = Tables(grid, cells_only=fields or not unscaled)  # No table gives the fields inside a block.
        self._listed: list[tuple] = []
        self._listed_slots: list[int] = []
        self._panels: list[int] = [0]
        self._list_front(grid.dissection.merges[-1], block=0, kept=[], free=count + 1)
        self._fronts = np.array(self._listed, dtype=FRONT)
        self._slots = np.array(self._listed_slots, dtype=np.uintp)
        self._listed.clear()
        self._listed_slots.clear()
        self._size = int(self._slots.max() + 1) | 1  # Odd, or rows would compete for the same lines of the cache.

        self._loads = np.zeros((grid.kinds.size, count, grid.width))
        for leaf, vectors in loads.items():
            self._loads[grid.numbers(leaf.origins), :, : vectors.shape[1]] = vectors.mT
        self._scratch = threading.local()  # The threads of a Dask worker share one solver.

    def solve(self, layouts: Sequence[CellLayout], state: Array) -> Array:
        """The realizations' power matrices. Their fields are added to `state`."""
        parts = [layouts[first : first + LANES] for first in range(0, len(layouts), LANES)]
        return np.concatenate([self._solve_lanes(part, state) for part in parts])

    def _solve_lanes(self, layouts: Sequence[CellLayout], state: Array) -> Array:
        """With fields, only single cells are looked up, and so their `patterns` (cells, lanes) are their phases."""
        patterns = self._tables.patterns(np.column_stack([layout.phases[layout.labels.ravel()] for layout in layouts]))
        scales = np.column_stack([layout.factors[layout.labels.ravel()] for layout in layouts])
        keep = self._fields
        system = self._memory("system", self._size, self._size)
        factors = self._memory("factors", self._panels[-1] if keep else np.diff(self._panels).max())
        system[: self._count, : self._count] = 0
        tables = self._tables.entries
        kernels.eliminate(self._fronts, self._slots, tables, self._loads, patterns, scales, system, factors, keep)
        powers = self._powers(system)
        if keep:
            is_phase = aligned_zeros(self._grid.kinds.size, self._grid.phases)
            for phase in range(self._grid.phases):
                is_phase[:, phase] = patterns == phase
            by_slot = aligned_zeros(self._count, self._size)
            by_slot[:, : self._count] = -np.eye(self._count)[..., None]
            by_row = aligned_zeros(_whole_tiles(self._count), self._fronts["rows"].max() + 1)
            by_cell = state.reshape(-1, *state.shape[2:])
            kernels.substitute(self._fronts, self._slots, is_phase, factors, by_slot, by_row, by_cell)
        return powers

    def _memory(self, name: str, *shape: int) -> Array:
        """Memory is kept between calls, since the system takes as long to supply it as the kernels to fill it."""
        kept = vars(self._scratch)
        if name not in kept or kept[name].shape[:-1] != shape:
            kept[name] = aligned_zeros(*shape)
        return kept[name]

    def _powers(self, system: Array) -> Array:
        lower = np.tril(-system[: self._count, : self._count].transpose(2, 0, 1))
        if not np.isfinite(lower).all():
            system.fill(0)
            raise np.linalg.LinAlgError("A front is not positive definite.")
        return lower + np.tril(lower, -1).mT

    def _list_front(self, batch: FrontBatch, block: int, kept: list[int], free: int) -> None:
        """List a block's front after those of its halves. `kept` are its kept unknowns' slots, and `free` the next."""
        columns = _whole_tiles(batch.eliminated)
        halves = [Half(), Half()]
        for side, link in enumerate(batch.links):
            places = zip(link.eliminated, link.kept, strict=True)
            slots = [free + if_eliminated if if_kept == NOWHERE else kept[if_kept] for if_eliminated, if_kept in places]
            if link.child in self._tables.starts:
                halves[side] = self._looked_up(link.child, link.first + block, slots)
            else:
                self._list_front(link.child, link.first + block, slots, free + columns)

        loads = self._loads_of(batch)
        spare = [self._count] * (-(len(kept) + loads) % TILE)
        # In rising order, so that the update of the rest falls in the system's lower triangle.
        rows = [*range(free, free + columns), *range(loads), *spare, *sorted(kept)]
        layout = FrontLayout(batch.eliminated, len(kept), loads, columns, len(rows))
        self._listed.append((*layout, self._list_slots(rows), self._panels[-1], halves))
        self._panels.append(self._panels[-1] + len(rows) * (columns + 1))

    def _looked_up(self, batch: FrontBatch, block: int, slots: list[int]) -> Half:
        cell = int(self._grid.numbers(batch.origins[block]))
        return Half(cell, self._tables.starts[batch], self._loads_of(batch), len(slots), self._list_slots(slots))

    def _loads_of(self, batch: FrontBatch) -> int:
        return self._count if any(batch.shape.outer) else 0

    def _list_slots(self, slots: list[int]) -> int:
        """Where these start in the one list of all."""
        self._listed_slots.extend(slots)
        return len(self._listed_slots) - len(slots)


def _whole_tiles(rows: int) -> int:
    return -(-rows // TILE) * TILE
