"""The point, gap and complete electrode models, each with its finite element space.

A current enters at a point, evenly over a stretch of the boundary, or through a metal that has one potential.
"""

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist
from skfem import Mesh

from ..core.checks import InputError, finite, one_of, quoted
from ..core.data import Pairs
from ..core.elements import Physics, probe
from ..core.loads import VARIABLES, Load, load_name
from ..core.model import Term
from ..core.space import Boundary, Space, require_balance
from ..core.specimens import Specimen
from ..core.tensors import Array, numbers
from ..meshes.bisection import spacing
from ..meshes.factorizations import FACTORIZE
from ..meshes.terminals import SingularPoints, Terminals
from .currents import between_neighbours, currents, four_terminal, involved
from .placement import Placement, on_surface

MAX_ELECTRODES = 256
KINDS = ("equipotential", "patch")

BETWEEN_POINTS = 3
"""The fewest elements from one point contact to the next."""
THICK = 0.4
"""Beyond this share of the contacts' median distance, a thickness keeps their current from filling a sheet."""
BETWEEN_ENDS = 2.6
"""Before the rings are added, the elements at an electrode's end are this much smaller than it and than its gap."""

# A contact resistance is measured against its natural size, the electrodes' width over the conductivity.
CONTACT_START = 1e-2
"""Where a fit starts: small, as good contacts are, but large enough to show in the data."""
CONTACT_FLOOR = 1e-9
"""This stands for none. The model holds its inverse, so it cannot be 0."""


@dataclass(frozen=True)
class Electrodes:
    """Electrodes on the boundary. In a load, ``e1``, ``e2``, ... stand for a unit current into each electrode.

    Parameters
    ----------
    centres
        One point (x, y) on the boundary for each electrode, or (x, y, z) for a point contact in three dimensions.
    widths
        The electrodes' lengths along the boundary: one number, or one for each. Without widths they are point contacts.
    kind
        ``"equipotential"`` for metal electrodes, ``"patch"`` for a uniform flux, as from a heater.
    contact
        The contact resistance times the contact area (Ω m² in SI units) of equipotential electrodes.
    """

    centres: tuple[tuple[float, ...], ...] | Any
    widths: tuple[float, ...] | Any = None
    _: KW_ONLY
    kind: str = "equipotential"
    contact: float = 0.0
    _numbers: tuple[int, ...] | None = field(default=None, compare=False, repr=False)
    """What their file calls them, if that is not 1, 2, 3, ... A table of readings then uses those numbers."""
    _has_units: bool = field(default=False, compare=False, repr=False)
    """Whether their file gave the unit of their positions."""

    def __post_init__(self) -> None:
        centres = numbers(self.centres, "The electrodes' centres")
        if centres.ndim != 2 or centres.shape[1] not in (2, 3) or not 2 <= len(centres) <= MAX_ELECTRODES:
            raise InputError(f"Give from 2 to {MAX_ELECTRODES} electrodes, each with a centre (x, y) or (x, y, z).")
        object.__setattr__(self, "centres", tuple(map(tuple, centres.tolist())))
        one_of(self.kind, "kind", KINDS)
        if finite(self.contact, "The contact resistance") < 0:
            raise InputError(f"The contact resistance must be 0 or more, not {self.contact:g}.")
        if self.contact and self.kind == "patch":
            raise InputError("A patch of uniform flux has no contact resistance. Use equipotential electrodes.")
        if self.widths is None:
            self._check_points()
        else:
            self._keep_widths()

    def _check_points(self) -> None:
        if self.contact:
            raise InputError("A point contact's resistance plays no part in a four-terminal reading. Leave it out.")
        for later, centre in enumerate(self.centres):
            earlier = self.centres.index(centre)
            if earlier < later:
                raise InputError(f"Electrodes {earlier + 1} and {later + 1} are at one point. Check their centres.")

    def _keep_widths(self) -> None:
        if len(self.centres[0]) == 3:
            raise InputError("In three dimensions electrodes are points. Leave the widths out.")
        widths = numbers(self.widths, "The widths")
        if widths.shape not in ((), (len(self),)) or (widths <= 0).any():
            raise InputError(
                "Give one width for all electrodes, or one for each. Widths must be greater than 0; "
                "for points, leave them out."
            )
        object.__setattr__(self, "widths", tuple(np.broadcast_to(widths, len(self)).tolist()))

    def __len__(self) -> int:
        return len(self.centres)

    def _placed_on(self, specimen: Specimen) -> Terminals:
        if specimen.dimension == 1:
            raise InputError("Only a two-dimensional specimen or a solid has electrodes. Leave them out.")
        if specimen.dimension < len(self.centres[0]):
            raise InputError("The electrodes have a z, but the specimen is two-dimensional. Give x and y alone.")
        if specimen.dimension > len(self.centres[0]):
            raise InputError("The specimen is three-dimensional, but the electrodes have no z. Give x, y and z.")
        if self.widths is None:
            return PointModel(specimen)
        return CompleteElectrodeModel(specimen) if self.kind == "equipotential" else GapModel(specimen)


def are_points(electrodes: Electrodes | None) -> bool:
    """Whether there are electrodes, and they are points."""
    return electrodes is not None and electrodes.widths is None


class ElectrodeModel(Terminals):
    """Electrodes as they lie on a specimen. They take currents, and need a fine mesh at their `singular_points`."""

    def __init__(self, specimen: Specimen) -> None:
        super().__init__(specimen)
        self.count = len(specimen.electrodes)

    def currents(self, load: Load) -> Array | None:
        return currents(load, self.count)


class PointModel(ElectrodeModel):
    """Point contacts. `centres` (n, d) are theirs, moved exactly onto the boundary."""

    def __init__(self, specimen: Specimen) -> None:
        super().__init__(specimen)
        centres = np.array(specimen.electrodes.centres)
        if specimen.dimension == 2:
            self.placement = Placement(centres, np.zeros(self.count), specimen.outline())
            self.centres = self.placement.along(0.5)
        else:
            self.centres = on_surface(specimen._base_mesh(1, linear=True), centres)

    def space(self, physics: Physics, mesh: Mesh, order: int) -> Space:
        return ElectrodeSpace(self.specimen, physics, mesh, order, self.centres)

    def singular_points(self, divisions: int, metric: Array) -> SingularPoints:
        """A reading's error is the product of two fields' errors, so it is enough to keep the contacts well apart."""
        return SingularPoints(self.centres, spacing(self.centres @ metric.T) / max(divisions, BETWEEN_POINTS), rings=0)

    def infinite(self, pairs: Pairs) -> Array:
        """A voltage at a point that carries current."""
        driven, read = involved(pairs, self.count)
        return np.any(driven & read, axis=1)

    def require_readable(self, pairs: Pairs) -> None:
        driven, read = involved(pairs, self.count)
        if (driven & read).any():
            k, electrode = np.argwhere(driven & read)[0]
            load = quoted(load_name(pairs.loads[pairs.drive[k]]))
            raise InputError(
                f"Measurement {k + 1}, under the load {load}, takes the voltage "
                f"at contact {electrode + 1}, which carries current. At a point that voltage has no finite value. "
                "Read across two other contacts, or give the electrodes widths."
            )

    def too_thick(self) -> str | None:
        if self.specimen.dimension != 2 or not self.specimen._has_thickness:
            return None
        distance = np.median(pdist(self.centres))
        if self.specimen.thickness <= THICK * distance:
            return None
        return (
            f"The specimen is not a thin sheet: it is {self.specimen.thickness:.3g} thick, and its contacts are about "
            f"{distance:.3g} apart. Describe it as a solid, such as box:X,Y,Z with contacts x,y,z. If the contacts run "
            "through the whole thickness, give them widths."
        )

    def usual_readings(self) -> tuple[Sequence[Load], Sequence[Load]]:
        """Drive two consecutive contacts, and read across two later ones: n(n - 3)/2 readings."""
        if self.count < 4:
            raise InputError(
                f"A reading needs four point contacts, and there are {self.count}. Add some, or give them widths."
            )
        return four_terminal(between_neighbours(list(range(1, self.count + 1))))


class GapModel(ElectrodeModel):
    """Stretches of a plane boundary that take an even flux, as under heaters."""

    may_abut = True
    """No current passes between them."""
    rings = 1
    """With so many round each end, ordinary specimens pass the check at level 0."""

    def __init__(self, specimen: Specimen) -> None:
        super().__init__(specimen)
        electrodes = specimen.electrodes
        centres = np.array(electrodes.centres)
        self.placement = Placement(centres, np.array(electrodes.widths), specimen.outline(), self.may_abut)

    def space(self, physics: Physics, mesh: Mesh, order: int) -> Space:
        return ElectrodeSpace(self.specimen, physics, mesh, order)

    def singular_points(self, divisions: int, metric: Array) -> SingularPoints:
        place = self.placement
        scales = place.widths if self.may_abut else np.minimum(place.widths, place.gaps)
        return SingularPoints(
            np.vstack([place.along(0), place.along(1)]), np.tile(scales, 2) / BETWEEN_ENDS, self.rings
        )


class CompleteElectrodeModel(GapModel):
    """Stretches that are each held at one potential. The field is most singular at their ends."""

    may_abut = False
    rings = 4

    def space(self, physics: Physics, mesh: Mesh, order: int) -> Space:
        return CompleteElectrodeSpace(self.specimen, physics, mesh, order)

    @cached_property
    def perfect(self) -> Specimen:
        electrodes = self.specimen.electrodes
        if not electrodes.contact:
            return self.specimen
        return self.specimen.fitted_with(electrodes=replace(electrodes, contact=0.0))

    def term(self, fitted: bool = False) -> Term:
        stated = None if fitted else self.specimen.electrodes.contact
        return Term() if stated == 0 else ContactResistance(float(self.placement.widths.mean()), stated)


class ElectrodeBoundary(Boundary):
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


class ElectrodeSpace(Space):
    """A space with electrodes, which are the `points` (n, d) if those are given, and otherwise the gap model's."""

    boundary: ElectrodeBoundary

    def __init__(self, specimen: Specimen, physics: Physics, mesh: Mesh, order: int, points: Array | None = None):
        if physics.elastic:
            raise InputError("Electrodes carry current, not traction. Leave them out for elasticity.")
        super().__init__(specimen, physics, mesh, order, FACTORIZE[physics.dimension])
        self.count = len(specimen.electrodes)
        self.boundary = ElectrodeBoundary(self.boundary, self.count, self._under() if points is None else None)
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
            return np.hstack([ElectrodeSpace.load_basis(self, [load])[0] for load in loads]), None
        flows = np.transpose(np.array(patterns))  # Shape (electrodes, loads)
        net = flows.sum(axis=0)
        require_balance(loads, abs(net) / abs(flows).sum(axis=0), self.physics)
        flows = np.where(flows != 0, flows - net / np.count_nonzero(flows, axis=0), 0)  # They share any rounding.
        *used, ground = np.flatnonzero(flows.any(axis=1))
        if len(used) >= len(loads):
            return self._unit_currents @ flows, None
        return self._unit_currents[:, used].toarray() - self._unit_currents[:, [ground]].toarray(), flows[used]

    @cached_property
    def _unit_currents(self) -> sparse.csc_matrix:
        """The load vector of a unit current into each electrode. Its product with u is that electrode's voltage."""
        if self._points is not None:
            return probe(self.basis, self._points.T)[0].T.tocsc()
        areas = self.boundary.weights * self.specimen.thickness
        fluxes = [areas * self.boundary.unit_current(k + 1) for k in range(self.count)]
        return (self.trace.T @ sparse.csr_matrix(fluxes).T).tocsc()


class CompleteElectrodeSpace(ElectrodeSpace):
    """A space with metal electrodes. Under each, the potential is the electrode's own plus a jump across the contact.

    The unknowns are the electrodes' potentials, then the free nodes' values, then the jumps, unless the contacts are
    perfect. Written so, a vanishing contact resistance costs no accuracy.
    """

    def __init__(self, specimen: Specimen, physics: Physics, mesh: Mesh, order: int) -> None:
        super().__init__(specimen, physics, mesh, order)
        self._tie(has_jumps=specimen.electrodes.contact > 0)

    @cached_property
    def with_jumps(self) -> "CompleteElectrodeSpace":
        """The same space with the jumps among its unknowns, for a model to give them a conductance."""
        other = copy.copy(self)
        other._tie(has_jumps=True)
        return other

    def _tie(self, has_jumps: bool) -> None:
        """Number the unknowns, so that all the nodes under an electrode share its potential."""
        under = self.boundary.under
        assert under is not None
        owner = under.reshape(self.facets.dx.shape)[:, 0]
        unknown = np.full(self.basis.N, -1)
        for k in range(self.count):
            unknown[self.basis.get_dofs(self.facets.find[owner == k]).flatten()] = k
        tied = np.flatnonzero(unknown >= 0)
        free = np.flatnonzero(unknown < 0)
        unknown[free] = self.count + np.arange(len(free))

        # The matrices from the unknowns to the nodal values: of the potential that a load acts on, and of the jump.
        jumps = len(tied) if has_jumps else 0
        potentials = self.count + len(free)
        self.size = potentials + jumps
        shape = (self.basis.N, self.size)
        self._driven = sparse.csr_matrix((np.ones(self.basis.N), (np.arange(self.basis.N), unknown)), shape)
        jump = sparse.csr_matrix((np.ones(jumps), (tied[:jumps], potentials + np.arange(jumps))), shape)
        self._expand = self._driven + jump
        self.held = np.array([0])
        if has_jumps:
            # The contact dissipates ∮ jump² / z over the electrodes.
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


@dataclass(frozen=True)
class ContactResistance(Term):
    """The contact resistance z under electrodes of some mean width: as `stated`, or else an unknown of the fit."""

    width: float
    stated: float | None
    start = CONTACT_START
    is_resistance = True

    @property
    def count(self) -> int:  # type: ignore[override]
        return 1 if self.stated is None else 0

    def sizes(self, tensors: Array) -> Array:
        return np.full(self.count, self.width / np.linalg.eigvalsh(tensors).mean())

    def admitted(self, numbers: Array, tensors: Array) -> Array:
        return np.maximum(numbers, CONTACT_FLOOR * self.sizes(tensors))

    def space(self, space: Space) -> Space:
        assert isinstance(space, CompleteElectrodeSpace)
        return space.with_jumps

    def entries(self, numbers: Array) -> tuple[Array, Array]:
        resistance = numbers if self.stated is None else np.array([self.stated])
        return 1 / resistance, -1 / numbers[None] ** 2
