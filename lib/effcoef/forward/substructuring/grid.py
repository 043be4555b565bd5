"""The cells of a rectangle: which kind lies where, the loads on its boundary, and the potential inside.

Inside a cell, the potential is a sum of the reference cell's functions, one for each phase and edge unknown. A *state*
holds the weights in that sum:

    state[column, row, phase, unknown, load]

One realization fills only the phase that each cell has. The potential is linear in the state, so the mean of many
realizations' states gives their mean potential. A cut cell with fewer unknowns leaves the last ones at zero.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.data import QuadratureField
from ...core.elements import Physics
from ...core.loads import Load
from ...core.space import Boundary
from ...core.specimens import Specimen
from ...core.tensors import Array
from ...meshes.interfaces import Coefficient
from .elimination import EliminationTree, FrontBatch, X, Y
from .reference_cell import Edge, ReferenceCell, Side

FEW_CELLS = 3
"""On a grid no larger than this, fields are sampled on the cells' own meshes."""
DEGREES_ACROSS = 48
MOST_POINTS = 7
"""Otherwise a cell gets polynomials whose degrees add up to 48 across the specimen, on at most 7 by 7 points."""
POINTS_AT_ONCE = 20_000
"""Points are evaluated in portions, since each takes a copy of its cell's weights."""
ON_THE_BOUNDARY = 1e-9
"""A point that is outside by less than this share of the specimen counts as inside."""


class Stretch(NamedTuple):
    """One outer side of every cell of a leaf, and the rows that it takes in the boundary's rule."""

    leaf: FrontBatch
    side: Side
    rows: slice


class CellGrid:
    """Columns and rows of cells. Only the last column and the last row can be cut, so there are at most four kinds.

    Attributes
    ----------
    cells
        The reference cell of each kind.
    kinds
        Which of `cells` lies in each column and row.
    width
        The largest number of unknowns round any cell.
    """

    def __init__(
        self,
        specimen: Specimen,
        shape: tuple[int, ...],
        edges: Sequence[Sequence[Edge]],
        phases: Sequence[Coefficient],
        block: int,
        fitting: bool,
    ) -> None:
        self.specimen = specimen
        self.shape = shape
        self.phases = len(phases)
        self.step = np.array([edges[X][0].length, edges[Y][0].length])
        self.cells = [ReferenceCell(pair, phases, fitting) for pair in product(edges[X], edges[Y])]
        self.width = max(cell.width for cell in self.cells)

        column_kinds = _last_may_differ(shape[X], len(edges[X]))
        row_kinds = _last_may_differ(shape[Y], len(edges[Y]))
        self.kinds = column_kinds[:, None] * len(edges[Y]) + row_kinds
        column_steps = np.array([edge.steps for edge in edges[X]])[column_kinds]
        row_steps = np.array([edge.steps for edge in edges[Y]])[row_kinds]
        self.dissection = EliminationTree((column_steps, row_steps), block)
        self.stretches, self.boundary = self._boundary_rule()

    def cell_of(self, leaf: FrontBatch) -> ReferenceCell:
        """The reference cell that all of a leaf's cells share."""
        column, row = leaf.origins[0]
        return self.cells[self.kinds[column, row]]

    def numbers(self, origins: Array) -> Array:
        """The numbers of the cells at `origins` (..., 2), counted up each column in turn."""
        return origins @ (self.shape[Y], 1)

    def spread(self, origins: Array, points: Array) -> Array:
        """A cell's points (2, n), repeated in the cells at `origins` (cells, 2). The shape is (2, cells · n)."""
        corners = (origins * self.step).T
        return (corners[:, :, None] + points[:, None, :]).reshape(2, -1)

    def _boundary_rule(self) -> tuple[list[Stretch], Boundary]:
        stretches = []
        points = []
        normals = []
        weights = []
        first = 0
        for leaf in self.dissection.leaves:
            for outer in np.flatnonzero(leaf.shape.outer):
                side = self.cell_of(leaf).sides[outer]
                points.append(self.spread(leaf.origins, side.points))
                normals.append(np.tile(side.normals, len(leaf.origins)))
                weights.append(np.tile(side.weights, len(leaf.origins)))
                stretches.append(Stretch(leaf, side, slice(first, first + len(weights[-1]))))
                first += len(weights[-1])
        return stretches, Boundary(self.specimen, np.hstack(points), np.hstack(normals), np.hstack(weights))

    def load_vectors(self, loads: Sequence[Load]) -> dict[FrontBatch, Array]:
        """∮ g v for each leaf on the boundary, shape (cells, unknowns, loads)."""
        (values,) = self.boundary.values(loads, Physics(2))
        weighted = values * self.boundary.weights[:, None]
        vectors: dict[FrontBatch, Array] = {}
        for leaf, side, rows in self.stretches:
            by_cell = weighted[rows].reshape(len(leaf.origins), -1, len(loads))
            vectors[leaf] = vectors.get(leaf, 0) + side.functions.T @ by_cell
        return vectors

    def zero_state(self, loads: int) -> Array:
        """The state of a zero potential."""
        return np.zeros((*self.shape, self.phases, self.width, loads))

    def sample(self, state: Array) -> dict[str, QuadratureField]:
        """The fields on the boundary, and their projections onto polynomials in each cell."""
        found = {"boundary": self._on_boundary(state), "domain": self._in_domain(state)}
        shift = found["boundary"].mean()
        return {where: replace(field, values=field.values - shift) for where, field in found.items()}

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        """The fields at points (2, n), shape (n, loads); nan outside the specimen."""
        origins = np.clip(x.T // self.step, 0, np.array(self.shape) - 1).astype(int)
        kinds = self.kinds[tuple(origins.T)]
        values = np.zeros((x.shape[1], state.shape[-1]))
        for kind, cell in enumerate(self.cells):
            of_kind = np.flatnonzero(kinds == kind)
            for first in range(0, len(of_kind), POINTS_AT_ONCE):
                some = of_kind[first : first + POINTS_AT_ONCE]
                functions = self._functions_at(cell, x.T[some] / self.step - origins[some])
                weights = _weights(state, origins[some], cell)
                values[some] = (functions[:, None] @ weights)[:, 0]
        from_centre = abs(x.T / self.specimen.extent - 0.5)
        values[(from_centre > 0.5 + ON_THE_BOUNDARY).any(axis=1)] = np.nan
        where = self._on_boundary(state) if mean == "boundary" else self._in_domain(state)
        return values - where.mean()

    def _functions_at(self, cell: ReferenceCell, local: Array) -> Array:
        """A cell's functions at places (n, 2), as shares of a whole cell. A regular grid has few distinct places."""
        places, place_of = np.unique(local.round(12) @ [1, 1j], return_inverse=True)
        points = np.array([places.real, places.imag]) * self.step[:, None]
        return cell.evaluate(points)[place_of]

    def _on_boundary(self, state: Array) -> QuadratureField:
        loads = state.shape[-1]
        values = np.empty((len(self.boundary.weights), loads))
        for leaf, side, points in self.stretches:
            columns, rows = leaf.origins.T
            any_phase = state[columns, rows, :, : self.cell_of(leaf).width].sum(axis=1)
            values[points] = (side.functions @ any_phase).reshape(-1, loads)
        return QuadratureField(self.boundary.x, self.boundary.weights, values, np.zeros((loads, loads)))

    def _in_domain(self, state: Array) -> QuadratureField:
        loads = state.shape[-1]
        points = []
        areas = []
        values = []
        remainder = np.zeros((loads, loads))
        for kind, rule in enumerate(self._rules):
            origins = np.argwhere(self.kinds == kind)
            weights = _weights(state, origins, self.cells[kind])
            points.append(self.spread(origins, rule.points))
            areas.append(np.tile(rule.weights, len(origins)))
            values.append((rule.values @ weights).reshape(-1, loads))
            remainder += weights.reshape(-1, loads).T @ (rule.remainder @ weights).reshape(-1, loads)
        return QuadratureField(np.hstack(points), np.hstack(areas), np.vstack(values), remainder)

    @cached_property
    def _rules(self) -> list[QuadratureField]:
        if max(self.shape) <= FEW_CELLS:
            return [cell.own_rule() for cell in self.cells]
        degree = math.ceil(DEGREES_ACROSS / min(self.shape))
        return [cell.projection(min(degree + 1, MOST_POINTS)) for cell in self.cells]


def _last_may_differ(cells: int, kinds: int) -> Array:
    """The kind of each cell along one axis."""
    kind = np.zeros(cells, dtype=int)
    kind[-1] = kinds - 1
    return kind


def add_to_state(state: Array, origins: Array, phases: Array, values: Array) -> None:
    """Add the edge values (cells, unknowns, loads) of the cells at `origins` (cells, 2), each under its phase."""
    columns, rows = origins.T
    state[columns, rows, phases, : values.shape[1]] += values


def _weights(state: Array, origins: Array, cell: ReferenceCell) -> Array:
    """The weights of the reference cell's functions in the cells at `origins`, shape (cells, functions, loads)."""
    columns, rows = origins.T
    return state[columns, rows, :, : cell.width].reshape(len(origins), -1, state.shape[-1])
