"""The design space: the measurements that a specimen admits, and which single one would tell most."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import linalg

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.loads import NORMALS, UNIT_TRACTIONS, combination, steklov_loads, uniform_loads
from ..core.model import Model, Unknowns
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..electrodes.currents import four_terminal
from ..electrodes.models import are_points
from .objective import model_near

MODES = {2: 11, 3: 7}
"""By dimension, how many Steklov modes may join the uniform loads. Each count ends with a whole eigenspace."""
PLACES = 4
"""The decimals to which a designed load's weights are rounded."""
MOST_CONTACTS = 16
"""Of more contacts, this many are taken, evenly by number. They already allow 5,460 readings."""
MODES_TRIED = 7
"""A varying tensor needs loads that vary too: the pairwise sums of so many Steklov modes."""
ELECTRODES_TRIED = 12
"""Of more electrodes, so many are tried for the pair that would help a fit most."""
UNMOVED = 1e-3
"""A reading does not see a change of relative size one if it responds by less than this."""


@dataclass(frozen=True)
class DesignSpace:
    """All current patterns on a specimen's electrodes, or else all combinations of uniform loads and Steklov modes."""

    specimen: Specimen
    physics: Physics
    modes: int = 0

    @property
    def contacts(self) -> int:
        """The number of electrodes."""
        return len(self.specimen.electrodes or ())

    @property
    def loads(self) -> tuple[str, ...]:
        """Loads that span the space."""
        if are_points(self.specimen.electrodes):
            raise InputError(
                "Point contacts give four-terminal readings only. Ask for those: --readings, or readings=True."
            )
        if self.contacts:
            return tuple(f"e{k}-e{self.contacts}" for k in range(1, self.contacts))
        if self.physics.elastic:
            return UNIT_TRACTIONS
        modes = steklov_loads(self.modes, rotation=0) if self.modes else ()
        return NORMALS[: self.physics.dimension] + modes

    def formula(self, weights: Array, amplitude: float = 1.0) -> str:
        """A combination of `loads`, rounded, with the largest weight equal to `amplitude`."""
        if self.contacts:
            currents = _normalized(np.r_[weights, -weights.sum()])
            currents[-1] = -currents[:-1].sum().round(PLACES)  # The rounded currents must still sum to zero.
            return combination(amplitude * currents, [f"e{k + 1}" for k in range(self.contacts)])
        weights = amplitude * _normalized(weights)
        if self.physics.elastic:
            xx, yy, xy = weights
            return f"({combination((xx, xy), NORMALS[:2])}, {combination((xy, yy), NORMALS[:2])})"
        return combination(weights, self.loads)

    def model(self, unknowns: Unknowns, theta: Array) -> Model:
        """The effective model under `loads`."""
        return model_near(theta, self.specimen, Pairs.of(self.loads), unknowns)

    def with_modes(self) -> "DesignSpace | None":
        """The space with Steklov modes, where they add any loads."""
        if self.contacts or self.physics.elastic or self.physics.dimension == 1:
            return None
        return replace(self, modes=MODES[self.physics.dimension])

    def remedy(self, unknowns: Unknowns, theta: Array, change: Array, probed: bool, alternative: str) -> str:
        """Name the simple measurement that responds most to a change of θ. `probed` data are not all energies."""
        if self._takes_readings(probed):
            readings = CandidateReadings(self.specimen, unknowns, theta)
            responses = abs(readings.sensitivities @ change)
            if responses.max() < UNMOVED:
                return too_few_contacts(self.specimen, unknowns)
            return f"Add the reading {readings.strongest(responses)}{alternative}."
        loads = self._simple_loads(varying=unknowns.degrees is not None)
        powers, jacobian = model_near(theta, self.specimen, Pairs.of(loads), unknowns).powers(theta)
        responses = abs(change @ np.diagonal(jacobian, axis1=1, axis2=2)) / np.diag(powers)
        return f"Add a measurement with the load {loads[responses.argmax()]}{alternative}."

    def most_telling(self, unknowns: Unknowns, thetas: list[Array], probed: bool) -> str:
        """The reading in which two tensors differ most, or the load that gives their energies the largest ratio."""
        if self._takes_readings(probed):
            readings = CandidateReadings(self.specimen, unknowns, thetas[0])
            first, second = (readings.pairs.pick(readings.model.powers(theta)[0]) for theta in thetas)
            return readings.strongest(abs(first - second) / readings.noise)
        model = self.model(unknowns, thetas[0])
        first, second = (model.powers(theta)[0] for theta in thetas)
        ratios, loads = linalg.eigh(first, second)
        return self.formula(loads[:, abs(np.log(ratios)).argmax()])

    def _takes_readings(self, probed: bool) -> bool:
        return are_points(self.specimen.electrodes) or (probed and self.contacts >= 4)

    def _simple_loads(self, varying: bool) -> tuple[str, ...]:
        """The loads that are easiest to apply."""
        if self.contacts:
            return tuple(f"e{i}-e{j}" for i, j in combinations(_evenly(self.contacts, ELECTRODES_TRIED), 2))
        loads = uniform_loads(self.physics.dimension, elastic=self.physics.elastic)
        if varying and self.with_modes():
            loads += tuple(f"steklov({i})+steklov({j})" for i, j in combinations(range(1, MODES_TRIED + 1), 2))
        return loads


class CandidateReadings:
    """The readings a, b, m, n on four or more contacts, each listed once, as a tensor θ would give them.

    Attributes
    ----------
    rows
        The contacts' numbers, shape (readings, 4), ordered so that each reading is positive.
    sensitivities
        Each reading's derivatives (readings, θ), over its noise. That noise is taken to have a relative part and a
        fixed part, equal at the median reading, so that no design relies on a signal too small to measure.
    """

    def __init__(self, specimen: Specimen, unknowns: Unknowns, theta: Array) -> None:
        self.contacts = _evenly(len(specimen.electrodes), MOST_CONTACTS)
        pairings = []
        for p, q, r, s in combinations(self.contacts, 4):
            pairings += [(p, q, r, s), (p, r, q, s), (p, s, q, r)]
        self.rows = np.array(pairings)
        self.pairs = Pairs.of(*four_terminal(pairings))
        self.model = model_near(theta, specimen, self.pairs, unknowns)
        powers, jacobian = self.model.powers(theta)
        values = self.pairs.pick(powers)
        self.rows[values < 0] = self.rows[values < 0][:, [0, 1, 3, 2]]
        self.noise = np.hypot(values, np.median(abs(values)))
        self.sensitivities = (self.pairs.pick(jacobian) / self.noise).T

    def strongest(self, responses: Array) -> str:
        """The reading with the largest response, as a table would list it."""
        return "a,b,m,n = " + ",".join(map(str, self.rows[responses.argmax()]))


def too_few_contacts(specimen: Specimen, unknowns: Unknowns) -> str:
    """Why no reading on these contacts would help, and what would."""
    if specimen.dimension == 2 and len(specimen.electrodes) == 4 and unknowns.symmetry == "full":
        kind = "point contacts" if are_points(specimen.electrodes) else "contacts"
        return (
            f"Four {kind} on a sheet give only two independent readings, so they cannot give a full tensor. Add a "
            "fifth contact, or assume the symmetry 'isotropic', or 'diagonal' if the axes lie along x and y."
        )
    return f"No readings on these contacts give the whole tensor. Add contacts or move some{more_symmetry(unknowns)}."


def more_symmetry(unknowns: Unknowns) -> str:
    """The end of a sentence of advice, if the fit could assume more than it does."""
    return {"full": ", or assume more symmetry", "diagonal": ", or assume isotropy"}.get(unknowns.symmetry, "")


def _normalized(weights: Array) -> Array:
    """Rounded, with the largest weight equal to one."""
    return (weights / weights[abs(weights).argmax()]).round(PLACES)


def _evenly(count: int, most: int) -> Array:
    """At most `most` of the numbers from 1 to `count`, evenly spaced."""
    return np.unique(np.linspace(1, count, most).round().astype(int))
