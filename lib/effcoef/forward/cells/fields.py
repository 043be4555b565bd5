"""From the values on the cells' edges to the potential everywhere.

Inside a cell the potential is a sum of the reference cell's functions, one for each phase and edge unknown. A *state*
holds the weights in that sum:

    state[column, row, phase, unknown, load]

One realisation fills only the phase that each cell has. The potential is linear in the state, so the mean of many
realisations' states gives their mean potential. A cut cell with fewer unknowns leaves the last ones at zero.
"""

import math
from functools import cached_property

import numpy as np

from ...core.measurements import Samples
from ...core.tensors import Array
from .grid import Grid
from .reference_cell import ReferenceCell

FEW_CELLS = 3
"""On a grid no larger than this, fields are sampled on the cells' own meshes."""
DEGREES_ACROSS = 48
MOST_POINTS = 7
"""Otherwise a cell gets polynomials whose degrees add up to 48 across the specimen, on at most 7 by 7 points."""
POINTS_AT_ONCE = 20_000
"""Points are evaluated in pieces, since each takes a copy of its cell's weights."""
ON_THE_RIM = 1e-9
"""A point that is outside by less than this share of the specimen counts as inside."""


def empty_state(grid: Grid, loads: int) -> Array:
    """The state of a zero potential."""
    return np.zeros((*grid.shape, grid.phases, grid.width, loads))


def add_to_state(state: Array, origins: Array, phases: Array, values: Array) -> None:
    """Add the edge values (cells, unknowns, loads) of the cells at `origins` (cells, 2), each under its phase."""
    columns, rows = origins.T
    state[columns, rows, phases, : values.shape[1]] += values


def _weights(state: Array, origins: Array, cell: ReferenceCell) -> Array:
    """The weights of the reference cell's functions in the cells at `origins`, shape (cells, functions, loads)."""
    columns, rows = origins.T
    return state[columns, rows, :, : cell.width].reshape(len(origins), -1, state.shape[-1])


class Fields:
    """Reads states on a grid. `mean` is where the potential has zero mean: on the boundary or over the domain."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def samples(self, state: Array, mean: str) -> dict[str, Samples]:
        """The fields on the boundary, and their projections onto polynomials in each cell."""
        found = {"boundary": self._on_boundary(state), "domain": self._in_domain(state)}
        shift = found[mean].mean()
        return {where: Samples(s.points, s.weights, s.values - shift, s.remainder) for where, s in found.items()}

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        """The fields at points (2, n), shape (n, loads); nan outside the specimen."""
        grid = self._grid
        origins = np.clip(x.T // grid.step, 0, np.array(grid.shape) - 1).astype(int)
        kinds = grid.kinds[tuple(origins.T)]
        values = np.zeros((x.shape[1], state.shape[-1]))
        for kind, cell in enumerate(grid.cells):
            of_kind = np.flatnonzero(kinds == kind)
            for first in range(0, len(of_kind), POINTS_AT_ONCE):
                piece = of_kind[first : first + POINTS_AT_ONCE]
                functions = self._functions_at(cell, x.T[piece] / grid.step - origins[piece])
                weights = _weights(state, origins[piece], cell)
                values[piece] = (functions[:, None] @ weights)[:, 0]
        from_centre = abs(x.T / grid.specimen.extent - 0.5)
        values[(from_centre > 0.5 + ON_THE_RIM).any(axis=1)] = np.nan
        where = self._on_boundary(state) if mean == "boundary" else self._in_domain(state)
        return values - where.mean()

    def _functions_at(self, cell: ReferenceCell, local: Array) -> Array:
        """A cell's functions at places (n, 2), as shares of a whole cell. A regular grid has few distinct places."""
        places, place_of = np.unique(local.round(12) @ [1, 1j], return_inverse=True)
        points = np.array([places.real, places.imag]) * self._grid.step[:, None]
        return cell.evaluate(points)[place_of]

    def _on_boundary(self, state: Array) -> Samples:
        boundary = self._grid.boundary
        loads = state.shape[-1]
        values = np.empty((len(boundary.weights), loads))
        for leaf, side, points in self._grid.rim:
            columns, rows = leaf.origins.T
            any_phase = state[columns, rows, :, : self._grid.cell_of(leaf).width].sum(axis=1)
            values[points] = (side.functions @ any_phase).reshape(-1, loads)
        return Samples(boundary.x, boundary.weights, values, np.zeros((loads, loads)))

    def _in_domain(self, state: Array) -> Samples:
        grid = self._grid
        loads = state.shape[-1]
        points = []
        areas = []
        values = []
        remainder = np.zeros((loads, loads))
        for kind, rule in enumerate(self._rules):
            origins = np.argwhere(grid.kinds == kind)
            weights = _weights(state, origins, grid.cells[kind])
            points.append(grid.spread(origins, rule.points))
            areas.append(np.tile(rule.weights, len(origins)))
            values.append((rule.values @ weights).reshape(-1, loads))
            remainder += weights.reshape(-1, loads).T @ (rule.remainder @ weights).reshape(-1, loads)
        return Samples(np.hstack(points), np.hstack(areas), np.vstack(values), remainder)

    @cached_property
    def _rules(self) -> list[Samples]:
        grid = self._grid
        if max(grid.shape) <= FEW_CELLS:
            return [cell.own_rule() for cell in grid.cells]
        degree = math.ceil(DEGREES_ACROSS / min(grid.shape))
        return [cell.projection(min(degree + 1, MOST_POINTS)) for cell in grid.cells]
