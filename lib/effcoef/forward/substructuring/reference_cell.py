"""One cell of a material, condensed onto a few unknowns along its edges.

A cell that conducts c times as well has the same fields inside, and c times the matrix. So the reference cell is solved
only for the *phases* of which all cells are multiples, and any number of scalar conductivities are a single phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ...core.data import QuadratureField
from ...core.elements import Physics, probe, quadrature, sparse_solver
from ...core.experiments import homogenized_tensor
from ...core.materials import Material, sized
from ...core.space import Space
from ...core.specimens import SQUARE, grid_mesh, grid_points
from ...core.tensors import Array, relative_distance
from ...meshes.cell_mesh import fitted_cell
from ...meshes.interfaces import Coefficient
from .elimination import X, Y, perimeter

OUTWARD = ((X, -1), (Y, -1), (X, 1), (Y, 1))
"""The axis and the sign of the normal on the left, bottom, right and top side."""
FIELDS_AT_ONCE = 16
"""SuperLU takes up to twice as long for each field if it is given hundreds, which leave the processor's cache."""

MAX_PHASES = 12
"""Each phase costs a solve on the reference cell, and a slot in the state."""
PROPORTIONAL = 1e-14
"""Two coefficients whose ratio varies by less than this differ by a factor and rounding."""


@dataclass(frozen=True)
class Edge:
    """A cell's side: its length, mesh nodes in [0, 1], and the functions that a trace on it is made of.

    The functions are 1 - t, t and `modes` bubbles. For a field that behaves like rᵅ at the corners, the first two
    bubbles span equation (corner-modes) of the chapter A substructuring solver. The others are polynomials, in a
    coordinate that is stretched a little at the ends, for the milder corners where one cell differs from the other
    three. Where interfaces cross the side, at the nodes `kinks`, each segment between them has its own polynomials.
    """

    length: float
    divisions: int
    nodes: Array
    order: int
    modes: int
    exponent: float
    kinks: Array

    @cached_property
    def points(self) -> Array:
        """The position of every Lagrange node."""
        elements = len(self.nodes) - 1
        in_elements = np.arange(elements * self.order + 1) / self.order
        return np.interp(in_elements, np.arange(elements + 1), self.nodes)

    @property
    def steps(self) -> int:
        """The number of unknowns, counting one of the two ends."""
        return min(self.modes + 1, len(self.points) - 1)

    def functions(self) -> Array:
        """The functions' values, shape (points, steps + 1). The first and the last belong to the two ends."""
        t = self.points
        if self.steps == len(t) - 1:
            return np.eye(len(t))
        bubbles = self._piecewise(t) if len(self.kinks) else self._bubbles(t)
        orthonormal = np.linalg.qr(bubbles[:, : self.modes]).Q
        orthonormal[[0, -1]] = 0
        return np.c_[1 - t, orthonormal, t]

    def _bubbles(self, t: Array) -> Array:
        """At least `modes` of them, the most useful first."""
        mild = (2 + self.exponent) / 3
        stretched = t**mild / (t**mild + (1 - t) ** mild)
        polynomials = legendre.legvander(2 * stretched - 1, self.modes)
        bubbles = (stretched * (1 - stretched))[:, None] * polynomials
        if self.exponent == 1:
            return bubbles
        corner = t**self.exponent - t
        return np.c_[corner + corner[::-1], corner - corner[::-1], bubbles]

    def _piecewise(self, t: Array) -> Array:
        """A hat at each kink, and then the bubbles of each segment. A short poor conductor needs as many as any."""
        ends = np.r_[0, self.kinks, 1]
        columns = [np.interp(t, ends, values) for values in np.eye(len(ends))[1:-1]]
        degrees = [1] * len(columns)
        for low, high in pairwise(ends):
            local = ((t - low) / (high - low)).clip(0, 1)
            count = np.count_nonzero((local > 0) & (local < 1))
            columns.extend(self._bubbles(local).T[:count])
            degrees.extend(range(2, self.modes + 3)[:count])
        return np.transpose(columns)[:, np.argsort(degrees, kind="stable")]

    def functions_at(self, t: Array) -> Array:
        """The same at any positions. On each element they are polynomials, so cells whose meshes differ still join."""
        elements = np.searchsorted(self.nodes[1:-1], t)
        local = (t - self.nodes[elements]) / np.diff(self.nodes)[elements]
        to_lagrange = np.linalg.inv(np.vander(np.linspace(0, 1, self.order + 1)))
        weights = np.vander(local, self.order + 1) @ to_lagrange
        nodal = self.functions()[self.order * elements[:, None] + np.arange(self.order + 1)]
        return np.einsum("nk,nkf->nf", weights, nodal)


class Side(NamedTuple):
    """A rule on a cell's side: points (2, n), normals (2, n), weights (n,), and the edge functions (n, width)."""

    points: Array
    normals: Array
    weights: Array
    functions: Array


class ReferenceCell:
    """A cell's mesh, scaled to the unit square, and what each phase makes of the `width` unknowns on its edges.

    Attributes
    ----------
    matrices
        Each phase's stiffness on the edge unknowns, shape (phases, width, width): S in equation (schur) of the chapter
        A substructuring solver.
    extension
        The field that each edge unknown makes in each phase, shape (nodes, phases · width).
    gap
        The share of the mesh that lies beyond an interface, if it is `fitting` those of a single phase.
    """

    def __init__(self, edges: Sequence[Edge], phases: Sequence[Coefficient], fitting: bool) -> None:
        self.size = np.array([edge.length for edge in edges])
        self.edges = edges
        order = edges[X].order
        mesh = grid_mesh([edge.nodes for edge in edges], mirrored=order > 1)
        self.phases = [partial(self._on_unit_square, phase) for phase in phases]
        self.gap = 0.0
        if fitting:
            function = partial(self._values, phases[0])
            fit = fitted_cell(mesh, function, edges[X].divisions, may_be_outer=True)
            mesh = fit.mesh
            self.gap = fit.gap
        self._space = Space(SQUARE, Physics(2), mesh, order)
        self.basis = self._space.basis
        self._edge_nodes = self.basis.get_dofs().flatten()
        traces = _traces(edges, self.basis.doflocs[:, self._edge_nodes])
        self.width = traces.shape[1]

        # A multiple of the first phase, as every scalar phase is, has the same fields inside.
        first = self._coefficient(self.phases[0])
        first_matrix, first_extension = self._condense(first, traces)
        matrices = [first_matrix]
        extensions = [first_extension]
        for phase in self.phases[1:]:
            coefficient = self._coefficient(phase)
            ratio = coefficient.max() / first.max()
            if np.allclose(coefficient, ratio * first, rtol=PROPORTIONAL, atol=0):
                matrix = ratio * first_matrix
                extension = first_extension
            else:
                matrix, extension = self._condense(coefficient, traces)
            matrices.append(matrix)
            extensions.append(extension)
        self.extension = np.hstack(extensions)

        # Rounding on the thin corner elements would otherwise give constants a little energy, and spoil the symmetry.
        constant = np.linalg.lstsq(traces, np.ones(len(traces)))[0]
        without_constant = np.eye(self.width) - np.outer(constant, constant) / (constant @ constant)
        projected = without_constant @ np.array(matrices) @ without_constant
        self.matrices = (projected + projected.mT) / 2

    def _values(self, phase: Coefficient, x: Array) -> Array:
        """A phase's own values at points (2, n) of the unit square. A scalar stays one, and is quick to search."""
        return phase(x * self.size[:, None])

    def _on_unit_square(self, phase: Coefficient, x: Array) -> Array:
        """A phase as the unit square sees it, at points (2, n)."""
        return sized(self._values(phase, x), 2) * (self.size.prod() / np.outer(self.size, self.size))

    def _coefficient(self, phase: Coefficient) -> Array:
        """A phase at the quadrature points, shape (elements, points, 2, 2)."""
        x = self._space.x
        return phase(x.reshape(2, -1)).reshape(*x.shape[1:], 2, 2)

    def _condense(self, coefficient: Array, traces: Array) -> tuple[Array, Array]:
        """The matrix on the edge unknowns, and the fields (nodes, width) with their traces and no source inside."""
        stiffness = Physics(2).stiffness(self.basis, coefficient.transpose(2, 3, 0, 1))
        extension = np.zeros((self.basis.N, self.width))
        extension[self._edge_nodes] = traces
        inner = self.basis.complement_dofs(self._edge_nodes)
        if len(inner):
            rows = stiffness[inner]
            solve = sparse_solver(rows[:, inner])
            sources = rows[:, self._edge_nodes] @ traces
            for first in range(0, self.width, FIELDS_AT_ONCE):
                some = slice(first, first + FIELDS_AT_ONCE)
                extension[inner, some] = -solve(sources[:, some])
        return extension.T @ (stiffness @ extension), extension

    def edge_error(self) -> float:
        """What the edge functions cost if this cell is repeated without end: the relative rise of its tensor.

        Where phases meet in a corner on a side, more functions gain so little that their gain would hide this.
        """
        along_x, along_y = self.edges
        if len(self._edge_nodes) == 2 * (len(along_x.points) + len(along_y.points) - 2):  # The mesh met no such corner.
            return 0.0
        lattice = perimeter(along_x.steps, along_y.steps)
        wrapped = lattice.real % along_x.steps + 1j * (lattice.imag % along_y.steps)
        periodic = np.equal.outer(wrapped, np.unique(wrapped)[1:]).astype(float)  # The corners are held.
        fields = np.linalg.lstsq(self.extension[self._edge_nodes], self.basis.doflocs.T[self._edge_nodes])[0]
        (matrix,) = self.matrices
        fields -= periodic @ np.linalg.solve(periodic.T @ matrix @ periodic, periodic.T @ matrix @ fields)

        unbound = homogenized_tensor(self._space, self._coefficient(self.phases[0]).transpose(2, 3, 0, 1))
        return relative_distance(fields.T @ matrix @ fields, unbound)

    @cached_property
    def sides(self) -> list[Side]:
        """The rules on the left, bottom, right and top side."""
        boundary = self._space.boundary
        normals = boundary.normals.round()
        functions = self._space.trace @ self.extension[:, : self.width]  # There, all phases have the same.
        sides = []
        for axis, sign in OUTWARD:
            here = normals[axis] == sign
            length = self.size[1 - axis]
            points = boundary.x[:, here] * self.size[:, None]
            sides.append(Side(points, normals[:, here], boundary.weights[here] * length, functions[here]))
        return sides

    def own_rule(self) -> QuadratureField:
        """All phases' functions on the mesh's own rule, which misses nothing."""
        x, weights, evaluate = quadrature(self.basis)
        functions = self.extension.shape[1]
        return self._scaled(x, weights, evaluate @ self.extension, np.zeros((functions, functions)))

    def projection(self, count: int) -> QuadratureField:
        """The functions' L² projections onto polynomials, at `count` Gauss points along each side."""
        degree = self.basis.elem.maxdeg
        exact_degree = max(2 * degree, degree + 2 * (count - 1))
        x, weights, evaluate = quadrature(self.basis, exact_degree)

        # The Lagrange polynomials of the Gauss points are orthogonal, and their squared norms are the Gauss weights.
        nodes, gauss_weights = legendre.leggauss(count)
        to_lagrange = np.linalg.inv(legendre.legvander(nodes, count - 1))
        along = [legendre.legvander(2 * axis - 1, count - 1) @ to_lagrange for axis in x]
        shares = np.outer(gauss_weights, gauss_weights).ravel() / 4
        tests = np.einsum("n,na,nb->nab", weights, *along).reshape(len(weights), -1) / shares
        values = (evaluate.T @ tests).T @ self.extension

        mass = evaluate.T @ sparse.diags(weights) @ evaluate
        missed = self.extension.T @ (mass @ self.extension) - (values.T * shares) @ values
        points = grid_points([nodes, nodes])
        return self._scaled((points + 1) / 2, shares, values, missed)

    def _scaled(self, x: Array, weights: Array, values: Array, missed: Array) -> QuadratureField:
        """From the unit square to the cell's true size."""
        area = self.size.prod()
        return QuadratureField(x * self.size[:, None], area * weights, values, area * missed)

    def evaluate(self, x: Array) -> Array:
        """Every phase's functions at points (2, n) measured from the cell's corner, shape (n, phases · width)."""
        matrix, _ = probe(self.basis, np.clip(x / self.size[:, None], 0, 1))
        return matrix @ self.extension


def _traces(edges: Sequence[Edge], x: Array) -> Array:
    """Each edge unknown's function at boundary nodes x, shape (nodes, width): a product of one for each axis."""
    lattice = perimeter(edges[X].steps, edges[Y].steps)
    values = np.ones((x.shape[1], len(lattice)))
    for edge, position, function in zip(edges, x, (lattice.real, lattice.imag), strict=True):
        values *= edge.functions_at(position)[:, function.astype(int)]
    return values


class CellLayout(NamedTuple):
    """A realization. The cell in each column and row has a label, and each label a phase and a factor."""

    labels: Array
    phases: Array
    factors: Array


def phases_of(material: Material) -> Array:
    """The coefficients (phases, 2, 2) of which all others are multiples. The list ends once it is over the limit."""
    table = sized(material.table, 2)
    if material.is_random:  # With each value a phase of its own, small blocks of cells can be looked up.
        return table
    phases: list[Array] = []
    while len(table) and len(phases) <= MAX_PHASES:
        phases.append(table[0])
        table = table[~_are_multiples(table, table[:1])[:, 0]]
    return np.array(phases)


def as_layout(labels: Array, table: Array, phases: Array) -> CellLayout | None:
    """The cells that have these rows of a table, or None if a row is a multiple of no phase."""
    table = sized(table, 2)
    if np.array_equal(table, phases):
        return CellLayout(labels, np.arange(len(table)), np.ones(len(table)))
    matches = _are_multiples(table, phases)
    if not matches.any(axis=1).all():
        return None
    own = matches.argmax(axis=1)
    return CellLayout(labels, own, table[:, 0, 0] / phases[own, 0, 0])


def _are_multiples(table: Array, phases: Array) -> Array:
    """Whether each row is a multiple of each phase, shape (rows, phases)."""
    rows = table / table[:, :1, :1]
    shapes = phases / phases[:, :1, :1]
    return np.asarray((abs(rows[:, None] - shapes) <= PROPORTIONAL * abs(shapes)).all(axis=(2, 3)))
