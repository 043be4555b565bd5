"""The Neumann problem with electrodes: currents as loads, metals that tie the potential, and contact resistance."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from skfem import Mesh

from ..core.checks import InputError
from ..core.elements import Physics
from ..core.loads import VARIABLES, Load
from ..core.model import Term
from ..core.points import probe
from ..core.space import Boundary, Space, require_balance
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..meshes.factorizations import FACTORIZE
from .currents import currents

# A contact resistance is measured against its natural size, the electrodes' width over the conductivity.
CONTACT_START = 1e-2
"""Where a fit starts: small, as good contacts are, but large enough to show in the data."""
CONTACT_FLOOR = 1e-9
"""This stands for none. The model holds its inverse, so it cannot be 0."""


class WiredBoundary(Boundary):
    """A boundary with `count` electrodes. `under` is the one that covers each point, or -1; None for point contacts."""

    def __init__(self, bare: Boundary, count: int, under: Array | None) -> None:
        super().__init__(bare.specimen, bare.x, bare.normals, bare.weights)
        self.count = count
        self.under = under

    def variable(self, name: str) -> Array:
        return super().variable(name) if name in VARIABLES else self.unit_current(int(name[1:]))

    def unit_current(self, electrode: int) -> Array:
        """The even flux that brings a unit current into an electrode, counted from 1."""
        if electrode > self.count:
            raise InputError(f"it uses e{electrode}, but the specimen has {self.count} electrodes. Check its number.")
        if self.under is None:
            raise InputError("point contacts take only sums of currents, such as 2*e1-e2-e3, with no other terms.")
        covered = self.under == electrode - 1
        return covered / (self.weights[covered].sum() * self.specimen.thickness)

    def _open_to(self, load: Array) -> Any:
        """Only where the load acts, so that the gaps between electrodes stay free of current."""
        return self.under is None or load != 0


class WiredSpace(Space):
    """A space with electrodes, which are the `points` (n, d) if those are given, and otherwise patches."""

    boundary: WiredBoundary

    def __init__(self, specimen: Specimen, physics: Physics, mesh: Mesh, order: int, points: Array | None = None):
        if physics.elastic:
            raise InputError("Electrodes carry current, not traction. Leave them out for elasticity.")
        super().__init__(specimen, physics, mesh, order, FACTORIZE[physics.dimension])
        self.count = len(specimen.electrodes)
        self.boundary = WiredBoundary(self.boundary, self.count, self._under() if points is None else None)
        self._points = points

    def _under(self) -> Array:
        """The electrode that covers each boundary point, or -1. A facet lies under one electrode, or under none."""
        per_facet = self.facets.dx.shape[1]
        middles = self.boundary.x.reshape(2, -1, per_facet).mean(axis=2)
        return np.repeat(self.specimen.placement.under(middles.T), per_facet)

    def load_basis(self, loads: Sequence[Load]) -> tuple[Array, Array | None]:
        """Any number of current patterns on n electrodes costs only n - 1 solves."""
        patterns = [currents(load, self.count) for load in loads]
        if all(pattern is None for pattern in patterns):
            return super().load_basis(loads)
        if any(pattern is None for pattern in patterns):
            return np.hstack([WiredSpace.load_basis(self, [load])[0] for load in loads]), None
        flows = self._balanced(loads, np.transpose(np.array(patterns)))
        *used, ground = np.flatnonzero(flows.any(axis=1))
        if len(used) >= len(loads):
            return self._unit_currents @ flows, None
        return self._unit_currents[:, used].toarray() - self._unit_currents[:, [ground]].toarray(), flows[used]

    def _balanced(self, loads: Sequence[Load], flows: Array) -> Array:
        """Currents (electrodes, loads), with any rounding in their sum shared among the electrodes that carry some."""
        net = flows.sum(axis=0)
        require_balance(loads, abs(net) / abs(flows).sum(axis=0), self.physics)
        return np.where(flows != 0, flows - net / np.count_nonzero(flows, axis=0), 0)

    @cached_property
    def _unit_currents(self) -> sparse.csc_matrix:
        """The load vector of a unit current into each electrode. Its product with u is that electrode's voltage."""
        if self._points is not None:
            return probe(self.basis, self._points.T)[0].T.tocsc()
        areas = self.boundary.weights * self.specimen.thickness
        fluxes = [areas * self.boundary.unit_current(k + 1) for k in range(self.count)]
        return (self.trace.T @ sparse.csr_matrix(fluxes).T).tocsc()


class TiedSpace(WiredSpace):
    """A space with metal electrodes. Under each, the potential is the electrode's own plus a jump across the contact.

    The unknowns are the electrodes' potentials, then the free nodes' values, then the jumps, unless the contacts are
    perfect. Written so, a vanishing contact resistance costs no accuracy.
    """

    def __init__(self, specimen: Specimen, physics: Physics, mesh: Mesh, order: int) -> None:
        super().__init__(specimen, physics, mesh, order)
        self._tie(has_jumps=specimen.electrodes.contact > 0)

    @cached_property
    def with_jumps(self) -> "TiedSpace":
        """The same space with the jumps among its unknowns, for a model to give them a conductance."""
        twin = copy.copy(self)
        twin._tie(has_jumps=True)
        return twin

    def _tie(self, has_jumps: bool) -> None:
        under = self.boundary.under
        assert under is not None
        owner = under.reshape(self.facets.dx.shape)[:, 0]
        unknown = np.full(self.basis.N, -1)
        for k in range(self.count):
            unknown[self.basis.get_dofs(self.facets.find[owner == k]).flatten()] = k
        tied = np.flatnonzero(unknown >= 0)
        free = np.flatnonzero(unknown < 0)
        unknown[free] = self.count + np.arange(len(free))

        potentials = self.count + len(free)
        jumps = len(tied) if has_jumps else 0
        shape = (self.basis.N, potentials + jumps)
        self._driven = _ones_at(np.arange(self.basis.N), unknown, shape)  # Gives the potential that a load acts on.
        jump = _ones_at(tied[:jumps], potentials + np.arange(jumps), shape)
        self._expand = self._driven + jump
        self.held = np.array([0])
        if has_jumps:
            # The contact stores ∮ jump² / z over the electrodes.
            jump_values = self.trace[under >= 0] @ jump
            areas = self.specimen.thickness * self.boundary.weights[under >= 0]
            self.own_parts = [(jump_values.T @ sparse.diags(areas) @ jump_values).tocsr()]

    def stiffness(self, coefficient: Array) -> sparse.csr_matrix:
        matrix = (self._expand.T @ super().stiffness(coefficient) @ self._expand).tocsr()
        resistance = self.specimen.electrodes.contact
        return matrix + self.own_parts[0] / resistance if resistance else matrix

    def load_basis(self, loads: Sequence[Load]) -> tuple[Array, Array | None]:
        vectors, mix = super().load_basis(loads)
        return self._driven.T @ vectors, mix

    def strains(self) -> list[sparse.csr_matrix]:
        return [slope @ self._expand for slope in super().strains()]

    def at_nodes(self, unknowns: Array) -> Array:
        return self._expand @ unknowns


def _ones_at(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=shape)


@dataclass(frozen=True)
class KnownContact(Term):
    """A contact resistance as stated."""

    resistance: float
    is_resistance = True

    def space(self, space: Any) -> Space:
        return space.with_jumps

    def entries(self, numbers: Array) -> tuple[Array, Array]:
        return np.array([1 / self.resistance]), np.zeros((1, 0))


@dataclass(frozen=True)
class FittedContact(Term):
    """A contact resistance to fit, under electrodes of some mean width."""

    width: float
    count = 1
    start = CONTACT_START
    is_resistance = True

    def sizes(self, tensors: Array) -> Array:
        return np.array([self.width / np.linalg.eigvalsh(tensors).mean()])

    def admitted(self, numbers: Array, tensors: Array) -> Array:
        return np.maximum(numbers, CONTACT_FLOOR * self.sizes(tensors))

    def space(self, space: Any) -> Space:
        return space.with_jumps

    def entries(self, numbers: Array) -> tuple[Array, Array]:
        return 1 / numbers, np.diag(-1 / numbers**2)
