"""The loads that can be applied to a specimen, and which of them would tell most.

Combine the loads of a family so that noise on their energies moves the unknowns least.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy  # Its optimizers load on first use, which spares every command 0.2 s.
from scipy import linalg

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.loads import NORMALS, UNIT_TRACTIONS, combination, steklov_loads, uniform_loads
from ..core.model import Model, Unknowns
from ..core.specimens import Specimen
from ..core.tensors import Array, orthonormal
from ..electrodes.currents import between_neighbours, four_terminal
from .objective import model_near

MODES = {2: 11, 3: 7}
"""By dimension, how many Steklov modes may join the uniform loads. Each count ends with a whole eigenspace."""
PLACES = 4
"""The decimals to which a designed load's weights are rounded."""
MODES_TRIED = 7
"""A varying tensor needs loads that vary too: the pairwise sums of so many Steklov modes."""
NO_ELECTRODES = "A four-terminal reading needs four electrodes, and the specimen has 0. Add some."

REGULARIZATION = 1e-10
"""Keeps the information matrix invertible while a plan still leaves directions unseen."""
BLIND = 1e6
"""A squared amplification above this means that part of the tensor is unseen."""
MESH_ROUNDING = 1e-6
"""A combination of loads with less than this share of the largest power is none, as nx - cos θ on a disk."""
MOST_CONTACTS = 16
"""Of more contacts, this many are taken, evenly by number. They already allow 5,460 readings."""
SPARE_READINGS = 2
"""A default plan has this many more readings than unknowns, so that the fit can notice a fault."""
ELECTRODES_TRIED = 12
"""Of more electrodes, so many are tried for the plain pattern that would help a fit most."""
UNMOVED = 1e-3
"""A reading does not see a change of relative size one if it responds by less than this."""
MOST_SWEEPS = 20
"""Exchanging readings settles in a few sweeps."""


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
        weights = amplitude * normalized(weights)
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
    if not specimen.electrodes:
        return Family(specimen, physics)
    if physics.elastic:
        raise InputError("Electrodes measure a conductivity. Give a guess with three numbers, A11,A12,A22.")
    return Patterns(specimen, physics)


def normalized(weights: Array) -> Array:
    """Rounded, with the largest equal to one."""
    return (weights / weights[abs(weights).argmax()]).round(PLACES)


def unit_power_basis(powers: Array, rescale: bool = False) -> Array:
    """Combinations (columns) of unit power and no cross terms. In them, sensitivities are Rayleigh quotients."""
    return orthonormal(powers, rounding=MESH_ROUNDING, rescale=rescale)[0]


def best_loads(slopes: Array, metric: Array, count: int, starts: int, tolerance: float) -> Array:
    """The loads (rows) that minimize `log_variance`, by L-BFGS from seeded starts."""
    results = []
    for start in np.random.default_rng(0).normal(size=(starts, count * slopes.shape[1])):
        found = scipy.optimize.minimize(log_variance, start, (slopes, metric), "L-BFGS-B", jac=True, tol=tolerance)
        results.append(found)
    best = min(results, key=lambda result: round(result.fun, 6))  # Of equal minima, rounding must not pick one.
    return best.x.reshape(count, -1)


def variance_of(loads: Array, slopes: Array, metric: Array) -> float:
    """The squared amplification of some loads (rows)."""
    return float(np.exp(log_variance(loads.ravel(), slopes, metric)[0]))


def log_variance(flat: Array, slopes: Array, metric: Array) -> tuple[float, Array]:
    """The logarithm of the squared amplification tr(metric (JᵀJ)⁻¹), and its gradient with respect to the loads.

    This is equation (amplification) of the chapter on design. `flat` holds the loads c_p one after another, and
    J_pk = c_pᵀ slopes_k c_p / c_pᵀc_p.
    """
    loads = flat.reshape(-1, slopes.shape[1])
    squares = (loads**2).sum(axis=1, keepdims=True)
    images = np.einsum("kij,pj->pki", slopes, loads) / squares[:, None]
    jacobian = np.einsum("pki,pi->pk", images, loads)
    covariance = np.linalg.inv(jacobian.T @ jacobian + REGULARIZATION * np.eye(len(slopes)))
    variance = np.trace(metric @ covariance)

    by_jacobian = -2 * jacobian @ covariance @ metric @ covariance
    by_numerators = 2 * np.einsum("pk,pki->pi", by_jacobian, images)
    by_denominators = -2 * (by_jacobian * jacobian).sum(axis=1, keepdims=True) * loads / squares
    return np.log(variance), (by_numerators + by_denominators).ravel() / variance


class Patterns(Family):
    """All combinations of currents into the electrodes."""

    @property
    def _are_points(self) -> bool:
        return self.specimen.electrodes.widths is None

    @property
    def loads(self) -> tuple[str, ...]:
        if self._are_points:
            raise InputError(
                "Point contacts give four-terminal readings only. Ask for those: --readings, or readings=True."
            )
        last = len(self.specimen.electrodes)
        return tuple(f"e{k}-e{last}" for k in range(1, last))

    def formula(self, weights: Array, amplitude: float = 1.0) -> str:
        flows = normalized(np.r_[weights, -weights.sum()])
        flows[-1] = -flows[:-1].sum().round(PLACES)  # The rounded currents must still balance.
        return combination(amplitude * flows, [f"e{k + 1}" for k in range(len(flows))])

    def wider(self) -> None:
        return None

    def plain_loads(self, varying: bool) -> tuple[str, ...]:
        spread_out = np.unique(np.linspace(1, len(self.specimen.electrodes), ELECTRODES_TRIED).round().astype(int))
        return tuple(f"e{i}-e{j}" for i, j in combinations(spread_out, 2))

    def best_readings(self, unknowns: Unknowns, theta: Array, count: int | None) -> tuple[Any, ...]:
        return tuple(zip(*four_terminal(best_readings(self.specimen, unknowns, theta, count)), strict=True))

    def spare_readings(self, least: int, count: int | None) -> tuple[Any, ...]:
        """Between neighbours along the boundary, among as few evenly chosen contacts as give that many."""
        place = self.specimen.placement
        in_order = np.lexsort([place.centre, place.loop]) + 1
        needed = math.ceil((3 + math.sqrt(9 + 8 * (count or least))) / 2)  # n contacts give n(n - 3)/2.
        if needed > len(in_order):
            raise InputError(
                f"{count or least} such readings need {needed} contacts, and there are {len(in_order)}. Add some."
            )
        used = needed if count else min(len(in_order), MOST_CONTACTS)
        rows = between_neighbours(in_order[np.arange(used) * len(in_order) // used].tolist())
        return tuple(zip(*four_terminal(rows[:count]), strict=True))

    def _takes_readings(self, probed: bool) -> bool:
        return self._are_points or (probed and len(self.specimen.electrodes) >= 4)

    def remedy(self, unknowns: Unknowns, theta: Array, change: Array, probed: bool, alternative: str) -> str:
        if not self._takes_readings(probed):
            return super().remedy(unknowns, theta, change, probed, alternative)
        readings = CandidateReadings(self.specimen, unknowns, theta)
        responses = abs(readings.sensitivities @ change)
        if responses.max() < UNMOVED:
            return too_few_contacts(self.specimen, unknowns)
        return f"Add the reading {readings.name(int(responses.argmax()))}{alternative}."

    def most_telling(self, unknowns: Unknowns, thetas: list[Array], probed: bool) -> str:
        if not self._takes_readings(probed):
            return super().most_telling(unknowns, thetas, probed)
        readings = CandidateReadings(self.specimen, unknowns, thetas[0])
        first, second = (readings.pairs.pick(readings.model.powers(theta)[0]) for theta in thetas)
        return readings.name(int(np.argmax(abs(first - second) / readings.noise)))


class CandidateReadings:
    """The readings a, b, m, n on a specimen's contacts, each listed once, as a tensor θ would give them.

    Attributes
    ----------
    rows
        The contacts' numbers, shape (readings, 4), ordered so that each reading is positive.
    sensitivities
        Each reading's derivatives (readings, θ), over its noise. That is taken to have a relative part and a fixed
        part, equal at the median reading, so that no plan relies on a signal too small to measure.
    """

    def __init__(self, specimen: Specimen, unknowns: Unknowns, theta: Array) -> None:
        count = len(specimen.electrodes)
        if count < 4:
            raise InputError(f"A four-terminal reading needs four electrodes, and the specimen has {count}. Add some.")
        self.contacts = np.unique(np.linspace(1, count, MOST_CONTACTS).round().astype(int))
        pairings = []
        for p, q, r, s in combinations(self.contacts, 4):
            pairings += [(p, q, r, s), (p, r, q, s), (p, s, q, r)]
        self.rows = np.array(pairings)
        self.pairs = Pairs.of(*four_terminal(pairings))
        self.model = model_near(theta, specimen, self.pairs, unknowns)
        powers, slopes = self.model.powers(theta)
        values = self.pairs.pick(powers)
        self.rows[values < 0] = self.rows[values < 0][:, [0, 1, 3, 2]]
        self.noise = np.hypot(values, np.median(abs(values)))
        self.sensitivities = (self.pairs.pick(slopes) / self.noise).T

    def name(self, index: int) -> str:
        """A reading as a table would list it."""
        return "a,b,m,n = " + ",".join(map(str, self.rows[index]))


def too_few_contacts(specimen: Specimen, unknowns: Unknowns) -> str:
    """Why no reading on these contacts would help, and what would."""
    if specimen.dimension == 2 and len(specimen.electrodes) == 4 and unknowns.symmetry == "full":
        kind = "point contacts" if specimen.electrodes.widths is None else "contacts"
        return (
            f"Four {kind} on a sheet give only two independent readings, so they cannot give a full tensor. Add a "
            "fifth contact, or assume the symmetry 'isotropic', or 'diagonal' if the axes lie along x and y."
        )
    return f"No readings on these contacts give the whole tensor. Add contacts or move some{more_symmetry(unknowns)}."


def best_readings(specimen: Specimen, unknowns: Unknowns, theta: Array, count: int | None) -> Array:
    """The rows a, b, m, n that minimize the noise amplification, by Fedorov's exchange from a greedy start."""
    readings = CandidateReadings(specimen, unknowns, theta)
    contacts = len(readings.contacts)
    independent = contacts * (contacts - 3) // 2
    if count is None:
        count = min(len(theta) + SPARE_READINGS, independent)
    if count > len(readings.rows):
        raise InputError(
            f"{contacts} contacts allow only {len(readings.rows)} readings. Ask for fewer, or repeat some."
        )
    rows = readings.sensitivities * np.linalg.norm(unknowns.spread @ theta)
    metric = unknowns.spread.T @ unknowns.spread
    plan: list[int] = []
    for _ in range(count):
        plan.append(int(_variances(rows, plan, metric).argmin()))
    for _ in range(MOST_SWEEPS):
        before = set(plan)
        for _ in range(count):
            plan = plan[1:]
            plan.append(int(_variances(rows, plan, metric).argmin()))
        if set(plan) == before:
            break
    if _variances(rows, plan[1:], metric)[plan[0]] > BLIND:
        raise InputError(f"These contacts do not determine the tensor. {too_few_contacts(specimen, unknowns)}")
    return readings.rows[sorted(plan)]


def _variances(rows: Array, plan: list[int], metric: Array) -> Array:
    """The squared amplification of a plan with each further reading in turn; infinite for those that it has."""
    information = rows[plan].T @ rows[plan] + REGULARIZATION * np.eye(len(metric))
    with_each = information + rows[:, :, None] * rows[:, None, :]
    variances = np.trace(np.linalg.solve(with_each, metric), axis1=1, axis2=2)
    variances[plan] = np.inf
    return variances


def more_symmetry(unknowns: Unknowns) -> str:
    """The end of a sentence of advice, if the fit could assume more than it does."""
    return {"full": ", or assume more symmetry", "diagonal": ", or assume isotropy"}.get(unknowns.symmetry, "")
