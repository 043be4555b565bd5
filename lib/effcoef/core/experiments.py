"""From a known material: its powers on a mesh, their mean over realizations, and its homogenized tensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .checks import memoize
from .data import Pairs, QuadratureField
from .elements import probe, quadrature
from .loads import Load
from .materials import Material, Uniform, sized
from .space import Space
from .tensors import Array

MOST_KEPT_POINTS = 1_000_000
"""Tensors are often compared at the same points, which take longer to find than to solve for. So many take 200 MB."""
MOST_CORRELATED = 2000
"""For more data than this, the matrix of their products would cost more than the solves."""
SAME_PLACE = 1e-9
"""Nodes this close, as a share of the cell, are one."""


def coefficient_field(material: Material, space: Space) -> Array:
    """A material's coefficient at the quadrature points, shape (m, m, elements, points)."""
    physics = space.physics
    values = material.at(space.specimen, space.x.reshape(physics.dimension, -1))
    matrices = sized(values, physics.size, physics.elastic)
    return matrices.transpose(1, 2, 0).reshape(physics.size, physics.size, *space.x.shape[1:])


def solve_neumann(material: Material, space: Space, loads: Sequence[Load]) -> Array:
    """Equation (neumann) in a material that is not random. The result has shape (unknowns, loads)."""
    if isinstance(material, Uniform):  # Its stiffness is a sum of parts that the space keeps.
        return space.fields(sized(material.tensor, space.physics.size, space.physics.elastic), loads)
    return space.fields(coefficient_field(material, space), loads)


def sampled_fields(space: Space, unknowns: Array) -> dict[str, QuadratureField]:
    """The potentials on the boundary and in the domain, on the mesh's own rules, which leave no remainder."""
    nodal = space.nodal(unknowns, "boundary")[0]
    count = unknowns.shape[1]
    rules = space.rules
    if rules["domain"][1].min() < 0:  # The rule of quadratic tetrahedra has such a weight, which no norm can use.
        rules = rules | {"domain": quadrature(space.basis, degree=2 * space.order + 1)}
    return {
        where: QuadratureField(x, weights, evaluate @ nodal, np.zeros((count, count)))
        for where, (x, weights, evaluate) in rules.items()
    }


def values_at(space: Space, unknowns: Array, x: Array, mean: str) -> Array:
    """The fields at points (d, n), shape (components, n, loads); nan outside the specimen."""
    locate = _kept_probe if x.shape[1] <= MOST_KEPT_POINTS else probe
    matrix, outside = locate(space.basis, x)
    return np.where(outside[:, None], np.nan, [matrix @ nodal for nodal in space.nodal(unknowns, mean)])


_kept_probe = memoize(1)(probe)


@dataclass(frozen=True)
class RunningMoments:
    """The mean and the scatter of the first `done` realizations.

    Attributes
    ----------
    mean
        Their mean power matrix, shape (loads, loads).
    squares
        The sum of each datum's squared deviations from its mean, shape (data,).
    products
        The sum of the products of those deviations, shape (data, data); None if it was not kept from the start.
    state
        The sum of their states; empty without fields.
    """

    done: int
    mean: Array
    squares: Array
    products: Array | None
    state: Array

    @classmethod
    def empty(cls, pairs: Pairs) -> "RunningMoments":
        """Those before the first realization."""
        loads = len(pairs.loads)
        products = np.zeros((len(pairs), len(pairs))) if len(pairs) <= MOST_CORRELATED else None
        return cls(0, np.zeros((loads, loads)), np.zeros(len(pairs)), products, np.zeros(0))

    def plus(self, pairs: Pairs, powers: Array, state: Array) -> "RunningMoments":
        """With more realizations: their power matrices (realizations, loads, loads) and the sum of their states.

        The sums of two sets combine exactly, with a term for the gap between their means. Nothing large cancels.
        """
        done = self.done + len(powers)
        own_mean = powers.mean(axis=0)
        gap = own_mean - self.mean
        gap_weight = np.sqrt(self.done * len(powers) / done)
        deviations = np.vstack([pairs.pick(powers - own_mean), gap_weight * pairs.pick(gap)])
        return RunningMoments(
            done=done,
            mean=self.mean + gap * len(powers) / done,
            squares=self.squares + (deviations**2).sum(axis=0),
            products=None if self.products is None else self.products + deviations.T @ deviations,
            state=self.state + state if self.done else state,
        )

    def standard_errors(self) -> Array:
        """Of each datum's mean power. They are zero for a single realization."""
        variances = self.squares.clip(0) / max(self.done - 1, 1)
        return np.sqrt(variances / self.done)

    def correlation(self) -> Array | None:
        """Of the data, which must all vary. Their means have the same."""
        if self.products is None:
            return None
        roots = np.sqrt(np.diag(self.products))
        return self.products / np.outer(roots, roots)


def homogenized_tensor(space: Space, coefficient: Array) -> Array:
    """Equation (homogenized) of the chapter on the periodic material: A★ = ∫ (e + ∇w)·A (e + ∇w), with w periodic."""
    return cell_problems(space, coefficient)[0]


def cell_problems(space: Space, coefficient: Array) -> tuple[Array, Array]:
    """That tensor, and the fields e·x + w, shape (unknowns, m)."""
    physics = space.physics
    stiffness = space.stiffness(coefficient)
    fields = _uniform_fields(space)
    wrap = _periodic_unknowns(space)
    nodes = wrap.shape[1] // physics.components
    if nodes > 1:
        held = nodes * np.arange(physics.components)  # One node is held, since w is found only up to a constant.
        solve = space.factorize((wrap.T @ stiffness @ wrap).tocsr(), held)
        fields -= wrap @ solve(wrap.T @ (stiffness @ fields))
    tensor = fields.T @ (stiffness @ fields) / space.specimen.extent.prod()
    return (tensor + tensor.T) / 2, fields


def _uniform_fields(space: Space) -> Array:
    """For each unit gradient or strain, the linear field that has it; shape (unknowns, m)."""
    physics = space.physics
    gradients = np.linalg.pinv(physics.strain.reshape(physics.size, -1))
    by_component = gradients.reshape(physics.components, physics.dimension, physics.size)
    return np.vstack([space.basis.doflocs.T @ gradient for gradient in by_component])


def _periodic_unknowns(space: Space) -> sparse.csr_matrix:
    """The matrix that copies a periodic field's unknowns to all the nodes. Nodes a period apart share one."""
    unknown_of = shared_unknowns(space.basis.doflocs / space.specimen.extent[:, None])
    wrap = sparse.csr_matrix((np.ones(len(unknown_of)), (np.arange(len(unknown_of)), unknown_of)))
    return sparse.block_diag([wrap] * space.physics.components, format="csr")


def shared_unknowns(points: Array) -> Array:
    """Number some points (d, n) of the unit cell, so that those which lie a period apart have one number."""
    wrapped = points.T % 1 % 1  # The second time is for a tiny negative number, which the first makes 1.
    pairs = KDTree(wrapped, boxsize=1).query_pairs(SAME_PLACE, output_type="ndarray")
    copies = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(wrapped), len(wrapped)))
    return connected_components(copies, directed=False)[1]
