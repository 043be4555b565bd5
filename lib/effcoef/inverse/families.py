"""The loads that can be applied to a specimen, and which of them would tell most."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from ..core.checks import InputError
from ..core.elements import Physics
from ..core.loads import NORMALS, UNIT_TRACTIONS, combination, steklov_loads, uniform_loads
from ..core.measurements import Pairs
from ..core.model import Model, Unknowns
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..meshes.terminals import terminals_of
from .models import model_near

MODES = {2: 11, 3: 7}
"""By dimension, how many Steklov modes may join the uniform loads. Each count ends with a whole eigenspace."""
PLACES = 4
"""The decimals to which a designed load's weights are rounded."""
MODES_TRIED = 7
"""A varying tensor needs loads that vary too: the pairwise sums of so many Steklov modes."""
NO_ELECTRODES = "A four-terminal reading needs four electrodes, and the specimen has 0. Add some."


@dataclass(frozen=True)
class Family:
    """All combinations of the uniform loads, and of some Steklov modes."""

    specimen: Specimen
    physics: Physics
    modes: int = 0

    @property
    def loads(self) -> tuple[str, ...]:
        """Loads that span the family."""
        if self.physics.elastic:
            return UNIT_TRACTIONS
        modes = steklov_loads(self.modes, rotation=0) if self.modes else ()
        return NORMALS[: self.physics.dimension] + modes

    def formula(self, weights: Array, amplitude: float = 1.0) -> str:
        """A combination of `loads`, rounded, with the largest weight equal to `amplitude`."""
        weights = amplitude * normalised(weights)
        if self.physics.elastic:
            xx, yy, xy = weights
            return f"({combination((xx, xy), NORMALS[:2])}, {combination((xy, yy), NORMALS[:2])})"
        return combination(weights, self.loads)

    def model(self, unknowns: Unknowns, theta: Array) -> Model:
        """The effective model under the spanning loads."""
        return model_near(theta, self.specimen, Pairs.of(self.loads), unknowns)

    def wider(self) -> "Family | None":
        """The family with Steklov modes, where there are any."""
        if self.physics.dimension == 1 or self.physics.elastic:
            return None
        return replace(self, modes=MODES[self.physics.dimension])

    def plain_loads(self, varying: bool) -> tuple[str, ...]:
        """Those that are easiest to apply."""
        loads = uniform_loads(self.physics.dimension, elastic=self.physics.elastic)
        if varying and self.wider():
            loads += tuple(f"steklov({i})+steklov({j})" for i, j in combinations(range(1, MODES_TRIED + 1), 2))
        return loads

    def best_readings(self, unknowns: Unknowns, theta: Array, count: int | None) -> tuple[Any, ...]:
        """The load and the probe of each four-terminal reading in the plan with the least amplification."""
        raise InputError(NO_ELECTRODES)

    def spare_readings(self, least: int, count: int | None) -> tuple[Any, ...]:
        """The same for independent readings that see the whole specimen: `count`, or by default all, if `least` are."""
        raise InputError(NO_ELECTRODES)

    def remedy(self, unknowns: Unknowns, theta: Array, change: Array, probed: bool, alternative: str) -> str:
        """Name the plain measurement that responds most to a change of θ. `probed` data are not all energies."""
        loads = self.plain_loads(varying=unknowns.degrees is not None)
        powers, slopes = model_near(theta, self.specimen, Pairs.of(loads), unknowns).powers(theta)
        responses = abs(change @ np.diagonal(slopes, axis1=1, axis2=2)) / np.diag(powers)
        return f"Add a measurement with the load {loads[responses.argmax()]}{alternative}."

    def most_telling(self, unknowns: Unknowns, thetas: list[Array], probed: bool) -> str:
        """The load under which the energies of two tensors differ by the largest ratio."""
        model = self.model(unknowns, thetas[0])
        first, second = (model.powers(theta)[0] for theta in thetas)
        ratios, loads = linalg.eigh(first, second)
        return self.formula(loads[:, abs(np.log(ratios)).argmax()])


def family_of(specimen: Specimen, physics: Physics) -> Family:
    """That of a specimen's terminals, or else that of the uniform loads."""
    return terminals_of(specimen).family(physics) or Family(specimen, physics)


def normalised(weights: Array) -> Array:
    """Rounded, with the largest equal to one."""
    return (weights / weights[abs(weights).argmax()]).round(PLACES)
