"""What meshes and fits ask of a specimen's boundary. Electrodes bring their own answers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.loads import Load
from ..core.model import Term
from ..core.space import Space
from ..core.specimens import Specimen
from ..core.tensors import Array
from .factorizations import FACTORIZE


class SingularPoints(NamedTuple):
    """Boundary points (n, d) at which the field is singular, the element size at each, and the rings round them."""

    points: Array
    sizes: Array
    rings: int


class Terminals:
    """How a boundary is driven and read, and where that needs a fine mesh. This one has no electrodes."""

    def __init__(self, specimen: Specimen) -> None:
        self.specimen = specimen

    def space(self, physics: Physics, mesh: Mesh, order: int) -> Space:
        """The unknowns on a mesh."""
        return Space(self.specimen, physics, mesh, order, FACTORIZE[physics.dimension])

    def singular_points(self, divisions: int, metric: Array) -> SingularPoints | None:
        """Where a default mesh must be fine, with sizes measured after the linear map `metric`."""
        return None

    def currents(self, load: Load) -> Array | None:
        """The current into each terminal, if the load is made of those. The mesh then follows it already."""
        return None

    def infinite(self, pairs: Pairs) -> Array:
        """Which data have no finite value."""
        return np.zeros(len(pairs), dtype=bool)

    def require_readable(self, pairs: Pairs) -> None:
        """Refuse data that have no finite value."""

    def too_thick(self) -> str | None:
        """A sentence, if a real specimen is too thick to be a sheet between these terminals."""
        return None

    def usual_readings(self) -> tuple[Sequence[Load], Sequence[Load]] | tuple[None, None]:
        """The loads and probes to simulate when none are given, if uniform loads will not do."""
        return None, None

    # The rest is for fits, which put any contact resistance into a term of their own.

    @property
    def perfect(self) -> Specimen:
        """The specimen without that resistance."""
        return self.specimen

    def term(self, fitted: bool = False) -> Term:
        """That term, with the resistance as stated or to be fitted."""
        if fitted:
            raise InputError(
                "Only equipotential electrodes with widths have a contact resistance to fit. Give the specimen some."
            )
        return Term()


def terminals_of(specimen: Specimen) -> Terminals:
    """A specimen's electrodes as they lie on it, or else its bare boundary."""
    return specimen._terminals or Terminals(specimen)
