"""The cells of a rectangle: which kind lies where, and the rule along the specimen's rim."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.elements import Physics
from ...core.loads import Load
from ...core.space import Boundary
from ...core.specimens import Specimen
from ...core.tensors import Array
from ...meshes.interfaces import Coefficient
from .dissection import Dissection, Group, X, Y
from .reference_cell import Edge, ReferenceCell, Side


class Stretch(NamedTuple):
    """A piece of the rim: one side of every cell of a leaf, and the rows that it takes in the rim's rule."""

    leaf: Group
    side: Side
    rows: slice


class Grid:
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
        self.dissection = Dissection((column_steps, row_steps), block)
        self.rim, self.boundary = self._rim()

    def cell_of(self, leaf: Group) -> ReferenceCell:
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

    def _rim(self) -> tuple[list[Stretch], Boundary]:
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

    def load_vectors(self, loads: Sequence[Load]) -> dict[Group, Array]:
        """∮ g v for each leaf on the rim, shape (cells, unknowns, loads)."""
        (values,) = self.boundary.values(loads, Physics(2))
        weighted = values * self.boundary.weights[:, None]
        vectors: dict[Group, Array] = {}
        for leaf, side, rows in self.rim:
            by_cell = weighted[rows].reshape(len(leaf.origins), -1, len(loads))
            vectors[leaf] = vectors.get(leaf, 0) + side.functions.T @ by_cell
        return vectors


def _last_may_differ(cells: int, kinds: int) -> Array:
    """The kind of each cell along one axis."""
    kind = np.zeros(cells, dtype=int)
    kind[-1] = kinds - 1
    return kind
