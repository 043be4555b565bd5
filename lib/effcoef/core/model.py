"""The effective model: its unknowns θ, its energies and their derivatives.

Its stiffness is linear in its entries, K = Σ wₖKₖ, and the Kₖ are assembled once.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse

from .data import Pairs
from .elements import Physics
from .loads import Load
from .space import Solve, Space
from .specimens import Specimen
from .tensors import Array, from_upper, is_definite, relative_distance, triangle, upper


def bernstein(specimen: Specimen, degrees: tuple[int, ...], x: Array) -> Array:
    """Bernstein polynomials on the bounding box, at points (d, ...): one row each, the last axis running fastest.

    They are the weights of equation (blend) in the chapter on graded materials. They are positive and sum to one, so
    a blend of positive definite tensors is positive definite everywhere.
    """
    products = np.ones((1, *x.shape[1:]))
    for coordinate, low, side, n in zip(x, specimen.bounds[0], specimen.extent, degrees, strict=True):
        t = (coordinate - low) / side
        along_axis = np.array([math.comb(n, k) * t**k * (1 - t) ** (n - k) for k in range(n + 1)])
        products = (products[:, None] * along_axis).reshape(-1, *x.shape[1:])
    return products


class Term:
    """What a model may hold besides its tensors: a boundary layer, a contact resistance or, as here, nothing."""

    count = 0
    """How many numbers it adds to θ."""
    start = 0.0
    """Where a fit starts them, as a share of their `sizes`."""
    is_resistance = False
    """If so, its number stops at zero, and the response is no longer inversely proportional to the tensor."""
    is_nuisance = False
    """If so, its numbers may stay undetermined, as long as the tensor does not."""
    cutoff = 0.0
    """With it, a direction that is seen more weakly than this is unseen."""

    def sizes(self, tensors: Array) -> Array:
        """The natural size of each number."""
        return np.ones(self.count)

    def admitted(self, numbers: Array, tensors: Array) -> Array:
        """The nearest numbers that the model can use."""
        return numbers

    def space(self, space: Space) -> Space:
        """A space with any unknowns that it needs."""
        return space

    def entries(self, numbers: Array) -> tuple[Array, Array]:
        """The weights wₖ of that space's own parts of K, and their derivatives (weights, numbers that they need)."""
        return np.zeros(0), np.zeros((0, 0))

    def on_powers(self, space: Space, loads: Sequence[Load]) -> Callable[[Array, Array, "State"], Array]:
        """The function that adds its own part to the powers and their derivatives, given its numbers and the state."""
        return lambda stack, numbers, state: stack


@dataclass(frozen=True)
class Unknowns:
    """The vector θ: each control tensor's coordinates in its symmetry class, then the numbers of the `term`.

    The stiffness is linear in the *entries*: the tensors' upper triangles, then those of the term.
    """

    physics: Physics
    symmetry: str = "full"
    degrees: tuple[int, ...] | None = None
    term: Term = Term()

    @cached_property
    def basis(self) -> Array:
        """The matrices that span the symmetry class."""
        return self.physics.symmetry_basis(self.symmetry)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The number of control tensors along each axis; empty for a constant tensor."""
        return tuple(degree + 1 for degree in self.degrees or ())

    @cached_property
    def nodes(self) -> int:
        """The number of control tensors."""
        return math.prod(self.grid)

    @cached_property
    def count(self) -> int:
        """How many of the numbers in θ describe tensors."""
        return self.nodes * len(self.basis)

    @cached_property
    def spread(self) -> Array:
        """The matrix from the tensor part of θ to the upper triangles."""
        return np.kron(np.eye(self.nodes), upper(self.basis).T)

    @cached_property
    def _gather(self) -> Array:
        return np.linalg.pinv(self.spread)

    def tensors(self, theta: Array) -> Array:
        """The control tensors, shape (nodes, m, m)."""
        triangles = self.spread @ theta[: self.count]
        return from_upper(triangles.reshape(self.nodes, -1))

    def shaped(self, tensors: Array) -> Array:
        """Control tensors as users see them: one matrix, or a grid of matrices."""
        return tensors.reshape(*self.grid, *tensors.shape[-2:])

    def coefficient(self, theta: Array) -> Array:
        """The tensor of θ, as users see it."""
        return self.shaped(self.tensors(theta))

    def _tensor_part(self, tensors: Array) -> Array:
        at_each_node = np.broadcast_to(tensors, (self.nodes, *tensors.shape[-2:]))
        return self._gather @ upper(at_each_node).ravel()

    def from_tensor(self, tensor: Array) -> Array:
        """θ for a constant tensor, projected onto the symmetry class."""
        theta = self._tensor_part(tensor)
        return np.r_[theta, self.term.start * self.term.sizes(self.tensors(theta))]

    def entries(self, theta: Array) -> tuple[Array, Array]:
        """The model's entries, and their derivatives with respect to the part of θ that they depend on."""
        triangles = self.spread @ theta[: self.count]
        values, jacobian = self.term.entries(theta[self.count :])
        chain = np.zeros(np.add(self.spread.shape, jacobian.shape))
        chain[: len(triangles), : self.count] = self.spread
        chain[len(triangles) :, self.count :] = jacobian
        return np.concatenate([triangles, values]), chain

    def frame(self, theta: Array) -> Array:
        """Columns that each change θ by a relative amount of one, so that units and anisotropy drop out.

        With A = LLᵀ, the relative size of a change δA is the Frobenius norm of L⁻¹ δA L⁻ᵀ.
        """
        blocks = []
        for tensor in self.tensors(theta):
            inverse_root = np.linalg.inv(np.linalg.cholesky(tensor))
            relative = (inverse_root @ self.basis @ inverse_root.T).reshape(len(self.basis), -1)
            blocks.append(np.linalg.inv(np.linalg.qr(relative.T, mode="r")))
        if self.term.count:
            blocks.append(np.diag(self.term.sizes(self.tensors(theta))))
        return blocks[0] if len(blocks) == 1 else linalg.block_diag(*blocks)

    def moved(self, theta: Array, step: Array) -> Array | None:
        """θ after a step taken along a straight line in A⁻¹; None if that leaves the positive definite matrices.

        Powers are nearly linear in A⁻¹, and exactly so under uniform loads, so such steps land close to the answer.
        The new inverse is A⁻¹ - A⁻¹ δA A⁻¹, so the new tensor is A (A - δA)⁻¹ A.
        """
        tensors = self.tensors(theta)
        behind = tensors - self.tensors(step)
        if not is_definite(behind):
            return None
        moved = self._tensor_part(tensors @ np.linalg.solve(behind, tensors))
        numbers = theta[self.count :] + step[self.count :]
        return np.r_[moved, self.term.admitted(numbers, tensors)]

    def anisotropy(self, theta: Array) -> float:
        """The ratio of the largest principal value to the smallest."""
        values = np.linalg.eigvalsh(self.tensors(theta))
        return float(values.max() / values.min()) if values.min() > 0 else math.inf

    def distance(self, theta: Array, reference: Array) -> float:
        """The largest relative difference between two sets of tensors, in any direction."""
        return relative_distance(self.tensors(theta), self.tensors(reference))


@dataclass(frozen=True)
class State:
    """The fields u (unknowns, loads), the solver that gave them, and the forces (∂K/∂θₖ) u (θ, unknowns, loads)."""

    fields: Array
    solve: Solve
    forces: Array


class Model:
    """A homogeneous or slowly varying specimen under the loads of some pairs.

    With `perturbations`, its response is the mean over the tensors A + η, as in equation (robust) of the chapter on
    noise.
    """

    def __init__(self, space: Space, pairs: Pairs, unknowns: Unknowns, perturbations: Array | None = None) -> None:
        self.space = unknowns.term.space(space)
        self.pairs = pairs
        self.unknowns = unknowns
        self.perturbations = perturbations
        self.vectors, self.mix = self.space.load_basis(pairs.loads)
        self.parts = _parts(self.space, unknowns.degrees)
        self._with_term = unknowns.term.on_powers(self.space, pairs.loads)

    def admits(self, theta: Array) -> bool:
        """Whether every tensor that the model would use is positive definite."""
        tensors = self.unknowns.tensors(theta)
        return is_definite(tensors) and (self.perturbations is None or is_definite(tensors + self.perturbations))

    def states(self, theta: Array) -> Iterator[State]:
        """Solve K u = G: once, or once for each perturbation."""
        entries, chain = self.unknowns.entries(theta)
        for shift in self._shifts(len(entries)):
            solve = self.space.solver(self.parts.combined(entries + shift))
            fields = solve(self.vectors)
            forces = np.tensordot(chain.T, self.parts.applied(fields), 1)
            yield State(fields, solve, forces)

    def _shifts(self, count: int) -> Array:
        """What each perturbation adds to the entries."""
        if self.perturbations is None:
            return np.zeros((1, count))
        triangles = upper(self.perturbations)
        return np.pad(triangles, ((0, 0), (0, count - triangles.shape[1])))

    def powers(self, theta: Array) -> tuple[Array, Array]:
        """The matrix of ∮ g_p u_q, shape (loads, loads), and its derivatives, shape (θ, loads, loads).

        The first is Gᵀu, from equation (energy) of the chapter The inverse problem. The second is -uᵀ(∂K/∂θₖ)u, from
        equation (derivative), and needs no further solve.
        """
        stacks = []
        for state in self.states(theta):
            powers = self.vectors.T @ state.fields
            jacobian = -state.fields.T @ state.forces
            stack = np.array([powers, *jacobian])
            stacks.append(self._with_term(stack, theta[self.unknowns.count :], state))
        stack = np.mean(stacks, axis=0)
        if self.mix is not None:
            stack = self.mix.T @ stack @ self.mix
        return stack[0], stack[1:]

    def fields(self, theta: Array, mean: str) -> Array:
        """The nodal potentials and then their derivatives -K⁻¹(∂K/∂θₖ)u, shape (1 + θ, nodes, loads)."""
        stacks = []
        for state in self.states(theta):
            jacobian = -state.solve(np.hstack([*state.forces]))
            stacks.append(np.hstack([state.fields, jacobian]))
        side_by_side = self.space.nodal(np.mean(stacks, axis=0), mean)[0]
        stack = np.array(np.hsplit(side_by_side, 1 + len(theta)))
        return stack if self.mix is None else stack @ self.mix


class AffineOperator:
    """The matrices Kₖ, on one sparsity pattern, so that a weighted sum of them is one product."""

    def __init__(self, matrices: list[sparse.csr_matrix]) -> None:
        self.size = matrices[0].shape[0]
        self.stack = sparse.vstack(matrices, format="csr")
        entries = self.stack.tocoo()
        part, row = np.divmod(entries.row.astype(np.int64), self.size)
        places, place = np.unique(row * self.size + entries.col, return_inverse=True)
        self.data = np.zeros((len(matrices), len(places)))
        self.data[part, place] = entries.data
        self.pattern = sparse.csr_matrix((self.data[0], np.divmod(places, self.size)), shape=matrices[0].shape)

    def combined(self, weights: Array) -> sparse.csr_matrix:
        """Σ wₖKₖ."""
        matrix = copy.copy(self.pattern)  # It shares the pattern, which a new matrix would check again.
        matrix.data = weights @ self.data
        return matrix

    def applied(self, fields: Array) -> Array:
        """Kₖ times each field, shape (k, unknowns, fields)."""
        return (self.stack @ fields).reshape(-1, self.size, fields.shape[1])


@lru_cache(maxsize=8)
def _parts(space: Space, degrees: tuple[int, ...] | None) -> AffineOperator:
    """Entry (i, j) of a control tensor with weight b contributes ∫ b strainᵢ(v) strainⱼ(u), and its transpose."""
    strains = space.strains()
    blends = [1] if degrees is None else bernstein(space.specimen, degrees, space.x)
    matrices = []
    for blend in blends:
        volumes = sparse.diags((space.specimen.thickness * blend * space.basis.dx).ravel(), format="csr")
        tests = [(volumes @ strain).T.tocsr() for strain in strains]
        for i, j in zip(*triangle(len(strains)), strict=True):
            matrix = tests[i] @ strains[j]
            matrices.append(matrix if i == j else matrix + matrix.T)
    return AffineOperator([*matrices, *space.own_parts])
