"""Electrodes, heaters and point contacts on a specimen's boundary.

Electrodes as they lie on a specimen: points, patches of even flux, or metals. They answer for its boundary.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from skfem import Mesh

from ..core.checks import InputError, finite, one_of, quoted
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.loads import Load, load_name
from ..core.model import Term
from ..core.space import Space
from ..core.specimens import Specimen
from ..core.tensors import Array, numbers, read_only
from ..meshes.bisection import spacing
from ..meshes.terminals import Spots, Terminals
from .currents import between_neighbours, currents, four_terminal, involved
from .placement import Placement, on_surface
from .spaces import FittedContact, KnownContact, TiedSpace, WiredSpace

MAX_ELECTRODES = 256
KINDS = ("equipotential", "patch")

BETWEEN_POINTS = 3
"""The fewest elements from one point contact to the next."""
THICK = 0.4
"""Beyond this share of the contacts' median distance, a thickness keeps their current from filling a sheet."""
BETWEEN_ENDS = 2.6
"""Before the rings are added, the elements at an electrode's end are this much smaller than it and than its gap."""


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
        if self.widths is None:
            return PointModel(specimen)
        return CompleteElectrodeModel(specimen) if self.kind == "equipotential" else GapModel(specimen)


def are_points(electrodes: Electrodes | None) -> bool:
    """Whether there are electrodes, and they are points."""
    return electrodes is not None and electrodes.widths is None


class ElectrodeModel(Terminals):
    """What all electrodes share. They need a mesh that is fine at their spots, and are driven by currents."""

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
            self.centres = read_only(self.placement.along(0.5))
        else:
            self.centres = read_only(on_surface(specimen._base_mesh(1, linear=True), centres))

    def space(self, physics: Physics, mesh: Mesh, order: int) -> Space:
        return WiredSpace(self.specimen, physics, mesh, order, self.centres)

    def spots(self, divisions: int, metric: Array) -> Spots:
        """A reading's error is the product of two fields' errors, so it is enough to keep the contacts well apart."""
        return Spots(self.centres, spacing(self.centres @ metric.T) / max(divisions, BETWEEN_POINTS), rings=0)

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
        if specimen.dimension == 3:
            raise InputError("The specimen is three-dimensional, but the electrodes have no z. Give x, y and z.")
        centres = np.array(electrodes.centres)
        self.placement = Placement(centres, np.array(electrodes.widths), specimen.outline(), self.may_abut)

    def space(self, physics: Physics, mesh: Mesh, order: int) -> Space:
        return WiredSpace(self.specimen, physics, mesh, order)

    def spots(self, divisions: int, metric: Array) -> Spots:
        place = self.placement
        scales = place.widths if self.may_abut else np.minimum(place.widths, place.gaps)
        return Spots(np.vstack([place.along(0), place.along(1)]), np.tile(scales, 2) / BETWEEN_ENDS, self.rings)


class CompleteElectrodeModel(GapModel):
    """Stretches that are each held at one potential. The field is most singular at their ends."""

    may_abut = False
    rings = 4

    def space(self, physics: Physics, mesh: Mesh, order: int) -> Space:
        return TiedSpace(self.specimen, physics, mesh, order)

    @cached_property
    def perfect(self) -> Specimen:
        electrodes = self.specimen.electrodes
        return (
            self.specimen.fitted_with(electrodes=replace(electrodes, contact=0.0))
            if electrodes.contact
            else self.specimen
        )

    def term(self, fitted: bool = False) -> Term:
        if fitted:
            return FittedContact(float(self.placement.widths.mean()))
        resistance = self.specimen.electrodes.contact
        return KnownContact(resistance) if resistance else Term()
