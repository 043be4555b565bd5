"""The Neumann problem on a mesh: equation (neumann) of the chapter The inverse problem, as K u = G.

K is the stiffness ∫ ∇v·A∇u and G the load ∮ g v. The power is then ∮ g u = Gᵀu, and the energy -½ of that.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem import Mesh

from .checks import InputError, memoize, one_of, quoted
from .elements import Physics, boundary_basis, derivatives, lagrange_basis, quadrature, sparse_solver
from .loads import VARIABLES, Load, load_name, parse
from .specimens import Specimen
from .steklov import BLOCK, mode_values
from .tensors import Array, read_only, upper

BALANCE = 1e-3
"""A net flux below this share of ∮|g| is taken for rounding, and removed."""
BALANCED = 1e-14
"""Below this share there is nothing to remove."""
WEAKEST = 1e-100
STRONGEST = 1e100
"""A load between these can be squared without overflow."""

MEANS = ("boundary", "domain")
SMALL = 3000
"""Sweeps solve on a mesh of up to this many nodes again and again, so it keeps the parts of K, and its last loads."""
DENSE_UP_TO = 400
"""Up to this many unknowns, a dense factorization is quicker than a sparse one."""
AS_NUMBERED_UP_TO = 2000
"""Up to this many, numbering them afresh costs more than it saves."""

Solve = Callable[[Array], Array]
Factorize = Callable[[sparse.csr_matrix, Array], Solve]


class Boundary:
    """Points (d, n) on a specimen's boundary, with their normals and weights, on which loads are evaluated."""

    def __init__(self, specimen: Specimen, x: Array, normals: Array, weights: Array) -> None:
        self.specimen = specimen
        self.x = read_only(x)
        self.normals = read_only(normals)
        self.weights = read_only(weights)
        self._modes: dict[int, Array] = {}

    def variable(self, name: str) -> Array:
        """The values of a name in a formula."""
        if name not in VARIABLES:
            raise InputError(f"it uses {name}, but the specimen has 0 electrodes. Give the electrodes too.")
        axis = 1 if name == "theta" else "xyz".index(name[-1])
        if axis >= len(self.x):
            raise InputError(f"it uses {name}, but the specimen is {len(self.x)}D. Check the domain.")
        if name == "theta":
            centred = self.specimen.centred(self.x)
            return np.arctan2(centred[1], centred[0])
        return self.normals[axis] if name.startswith("n") else self.x[axis]

    def mode(self, number: int, rotation: float) -> Array:
        """The values of a Steklov mode, counted from 1, with the first pair turned by `rotation` degrees."""
        block, row = divmod(number - 1, BLOCK)
        if len(self.x) == 1 and number > 1:
            raise InputError("an interval has only one Steklov mode. Use steklov(1).")
        if block not in self._modes:
            self._modes[block] = read_only(mode_values(self.specimen, block, self.x))
        modes = self._modes[block]
        if number > 2 or len(self.x) == 1:
            return modes[row]
        # Equation (rotation) of the chapter on conventions.
        angle = np.radians(rotation + 90 * row)
        return np.cos(angle) * modes[0] + np.sin(angle) * modes[1]

    def raw(self, load: Load, components: int) -> Array:
        """A load's values as given, shape (components, n)."""
        try:
            with np.errstate(all="ignore"):
                parts = self._parts(load, components)
            if any(np.shape(part) not in ((), self.weights.shape) for part in parts):
                raise InputError("it must return one value for each boundary point.")
            values = np.array([np.broadcast_to(part, self.weights.shape) for part in parts], dtype=float)
            if not WEAKEST < abs(values).max() < STRONGEST:
                raise InputError("it must be finite on the whole boundary, and not zero everywhere.")
        except InputError as error:
            raise InputError(f"The load {quoted(load_name(load))} cannot be applied: {error}") from None
        return values

    def _parts(self, load: Load, components: int) -> list:
        if isinstance(load, str):
            return [term(self) for term in parse(load)]
        value = load(self.x.copy(), self.normals.copy())  # A function may write to its arguments.
        return [value] if components == 1 else list(value)  # type: ignore[arg-type]

    def values(self, loads: Sequence[Load], physics: Physics) -> Array:
        """The balanced values of loads, shape (components, n, loads). A load that is out of balance is refused."""
        values = np.transpose([self.raw(load, physics.components).ravel() for load in loads])
        weights = np.tile(self.weights, physics.components)
        null = physics.null_fields(self.specimen.centred(self.x))
        totals = null.T * weights  # Each row gives a net flux, force or torque.
        net = totals @ values
        excess = abs(net).max(axis=0) / (weights @ abs(values))
        require_balance(loads, excess, physics)
        for k in np.flatnonzero(excess > BALANCED):
            spread = null * self._open_to(values[:, [k]])
            values[:, k] -= spread @ np.linalg.solve(totals @ spread, net[:, k])
        return values.reshape(physics.components, -1, len(loads))

    def _open_to(self, load: Array) -> Any:
        """Where the rounding in a load's balance may be taken out."""
        return True


def require_balance(loads: Sequence[Load], excess: Array, physics: Physics) -> None:
    """Refuse a load whose net flux, force or torque is more than rounding. `excess` is its share of each load."""
    if excess.max() <= BALANCE:
        return
    k = int(np.argmax(excess > BALANCE))
    name = quoted(load_name(loads[k]))
    if physics.elastic:
        raise InputError(
            f"The load {name} has a net force or torque, {excess[k]:.1%} of it. "
            "Tractions must balance, or the specimen would move."
        )
    raise InputError(
        f"The load {name} has a net flux, {excess[k]:.1%} of it. "
        "What flows in must flow out: subtract its mean over the boundary."
    )


def anchors(null: Array) -> Array:
    """As few unknowns as must be held still to remove the null space, whose basis is the columns of `null`."""
    return linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]


def factorize(matrix: sparse.csr_matrix, held: Array) -> Solve:
    """Return a solver of ``matrix @ u = loads``, for columns of balanced loads.

    A spring on each held unknown makes the matrix definite. Balanced loads leave the springs slack, so the solution
    is exact, and vanishes there.
    """
    if matrix.shape[0] <= DENSE_UP_TO:
        dense = matrix.toarray()
        dense[held, held] *= 2
        factor = linalg.cho_factor(dense.T, lower=True, overwrite_a=True, check_finite=False)
        return lambda loads: linalg.cho_solve(factor, loads, check_finite=False)
    definite = with_springs(matrix, held)
    if matrix.shape[0] <= AS_NUMBERED_UP_TO:
        return sparse_solver(definite)
    # SuperLU's minimum degree ordering is many times quicker if neighbours have near numbers to begin with.
    order = reverse_cuthill_mckee(definite, symmetric_mode=True)
    back = np.argsort(order)
    solve = sparse_solver(definite[order][:, order])
    return lambda loads: solve(loads[order])[back]


def with_springs(matrix: sparse.csr_matrix, held: Array) -> sparse.csr_matrix:
    """The matrix with its diagonal doubled at the held unknowns."""
    return matrix + sparse.csr_matrix((matrix.diagonal()[held], (held, held)), shape=matrix.shape)


class Space:
    """The unknowns of a Neumann problem on a mesh, which are the nodal values. There are `size` of them.

    `trace` is the matrix from those to the values at the points of `boundary`.
    """

    own_parts: Sequence[sparse.csr_matrix] = ()
    """Parts of K that do not come from the coefficient."""

    def __init__(
        self, specimen: Specimen, physics: Physics, mesh: Mesh, order: int, factorize: Factorize = factorize
    ) -> None:
        self.specimen = specimen
        self.physics = physics
        self.order = order
        self.factorize = factorize
        self.basis = lagrange_basis(mesh, order)
        self.facets = boundary_basis(self.basis)
        x, weights, self.trace = quadrature(self.facets)
        normals = np.asarray(self.facets.normals).reshape(x.shape)
        self.boundary = Boundary(specimen, x, normals, weights)
        self._null = physics.null_fields(specimen.centred(self.basis.doflocs))
        self.size = len(self._null)
        is_near = np.bincount(self.trace.indices, minlength=self.basis.N) > 0
        near_boundary = np.flatnonzero(np.tile(is_near, physics.components))
        self.held = near_boundary[anchors(self._null[near_boundary])]

    def fields(self, coefficient: Array, loads: Sequence[Load]) -> Array:
        """Solve K u = G. The result has shape (unknowns, loads)."""
        vectors, mix = self.load_basis(loads)
        fields = self.solver(self.stiffness(coefficient))(vectors)
        return fields if mix is None else fields @ mix

    def stiffness(self, coefficient: Array) -> sparse.csr_matrix:
        """K, for a coefficient of shape (m, m), or (m, m, elements, points)."""
        if coefficient.ndim == 2 and self.basis.N <= SMALL:
            return sum(entry * part for entry, part in zip(upper(coefficient), self._parts, strict=True))
        return self._assembled(coefficient)

    @cached_property
    def _parts(self) -> list[sparse.csr_matrix]:
        """K for each entry of a constant coefficient's upper triangle."""
        return [self._assembled(unit) for unit in self.physics.symmetry_basis("full")]

    def _assembled(self, coefficient: Array) -> sparse.csr_matrix:
        return self.physics.stiffness(self.basis, self.specimen.thickness * coefficient)

    def solver(self, matrix: sparse.csr_matrix) -> Solve:
        """Factorize K, and return the function from G to u."""
        return self.factorize(matrix, self.held)

    def load_vectors(self, loads: Sequence[Load]) -> Array:
        """G, with one column for each load."""
        vectors, mix = self.load_basis(loads)
        return vectors if mix is None else vectors @ mix

    def load_basis(self, loads: Sequence[Load]) -> tuple[Array, Array | None]:
        """G as a product of a few vectors and a mix of them; or G itself and None, where nothing is saved."""
        integrate = _kept_integrals if self.basis.N <= SMALL else _integrals
        return integrate(self, loads), None

    @cached_property
    def x(self) -> Array:
        """The interior quadrature points, shape (d, elements, points)."""
        return read_only(np.array(self.basis.global_coordinates()))

    def strains(self) -> list[sparse.csr_matrix]:
        """For each component of the strain, the matrix that gives it at the quadrature points."""
        slopes = derivatives(self.basis)
        if not self.physics.elastic:
            return slopes
        blocks = [[a * slopes[0] + b * slopes[1] for a, b in strain] for strain in self.physics.strain]
        return [sparse.hstack(row, "csr") for row in blocks]

    @cached_property
    def rules(self) -> dict[str, tuple[Array, Array, sparse.csr_matrix]]:
        """The points, weights and evaluation matrix of the rules on the boundary and on the domain."""
        return {"boundary": (self.boundary.x, self.boundary.weights, self.trace), "domain": quadrature(self.basis)}

    def at_nodes(self, unknowns: Array) -> Array:
        """The nodal values that some unknowns stand for."""
        return unknowns

    def nodal(self, unknowns: Array, mean: str) -> Array:
        """Nodal values, shape (components, nodes, columns), with no mean or rigid motion over boundary or domain."""
        x, weights, evaluate = self.rules[one_of(mean, "mean", MEANS)]
        components = self.physics.components
        tests = self.physics.null_fields(self.specimen.centred(x)).reshape(components, len(weights), -1)
        moments = np.vstack([evaluate.T @ (weights[:, None] * test) for test in tests]).T
        fields = self.at_nodes(unknowns)
        fields = fields - self._null @ np.linalg.solve(moments @ self._null, moments @ fields)
        return fields.reshape(components, self.basis.N, -1)


def _integrals(space: Space, loads: Sequence[Load]) -> Array:
    """∮ g v for each load and each nodal function, by quadrature."""
    areas = space.boundary.weights[:, None] * space.specimen.thickness
    values = space.boundary.values(loads, space.physics)
    return read_only(np.vstack([space.trace.T @ (areas * component) for component in values]))


_kept_integrals = memoize(16)(_integrals)
