"""The fluxes of harmonic polynomials, as formulas.

In a uniform specimen such a flux gives back its polynomial, which is smooth even at a re-entrant corner.

Choose loads that tell the wall layer from the tensor: fluxes of harmonic polynomials, of as low a degree as works.

A higher degree lowers the noise a little, and raises the error of second order.

Where the bulk can be found from one piece, and the loads that show its grain.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.loads import NORMALS, combination
from ..core.model import Unknowns
from ..core.specimens import Specimen
from ..core.tensors import Array
from .boundary_layer import with_boundary_layer
from .load_families import best_loads, unit_power_basis, variance_of
from .objective import model_near
from .variance_components import SPARE

DIGITS = 7
"""Rounding a formula's weights to this many digits leaves it balanced and harmonic to about 1e-7."""
NEGLIGIBLE = 1e-9
"""A weight below this share of the largest is rounding, and is not written."""

DEGREES = {2: range(3, 10), 3: range(3, 6)}
"""By dimension. Degrees 1 and 2 cannot tell the wall from the tensor. Many sides, or a long specimen, need more."""
GOOD = 2.2
"""The first degree with this amplification is taken. It leaves room for a rough guess to stay under 3."""
WORST = 3.0
"""No design is given that amplifies noise more than this."""
WALL_WEIGHT = 0.5
"""The mean variance of the wall's numbers counts this much beside the tensor's. Loads that ignored it would hide some
of the numbers, and fail on a tensor other than the guess."""
STARTS = 3
TOLERANCE = 1e-6
"""The minimum is broad, so a few starts and a loose tolerance come within a percent of it."""
CANDIDATES = 2000
"""The checking load is the best of so many random ones."""

USUAL_COUNT = 10
"""The four harmonic fluxes of degree 1 and 2, and the sums of two."""


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The fluxes A∇p·n of the polynomials p with div(A∇p) = 0, from a `lowest` degree up to another.

    A polynomial is a vector of weights of monomials, in coordinates that run from -1 to 1 across the specimen.
    """

    specimen: Specimen
    tensor: Array
    degree: int
    lowest: int = 1

    @cached_property
    def _monomials(self) -> list[tuple[int, ...]]:
        """The exponents of each monomial, lowest degree first."""
        every = product(range(self.degree + 1), repeat=self.specimen.dimension)
        kept = [exponents[::-1] for exponents in every if sum(exponents) <= self.degree]
        return sorted(kept, key=sum)

    @cached_property
    def _currents(self) -> Array:
        """The weights of A∇p for each polynomial of a basis, shape (d, monomials, polynomials)."""
        slopes = np.array([self._derivative(axis) for axis in range(self.specimen.dimension)])
        current = np.tensordot(self.tensor, slopes, 1)
        divergence = (slopes @ current).sum(axis=0)
        used = np.sum(self._monomials, axis=1) >= self.lowest
        currents = current[:, :, used] @ linalg.null_space(divergence[:, used])
        return currents / abs(currents).max(axis=(0, 1))

    def _derivative(self, axis: int) -> Array:
        """The matrix that differentiates a polynomial along an axis."""
        matrix = np.zeros((len(self._monomials), len(self._monomials)))
        half_side = self.specimen.extent[axis] / 2
        for column, exponents in enumerate(self._monomials):
            if exponents[axis] > 0:
                lowered = (*exponents[:axis], exponents[axis] - 1, *exponents[axis + 1 :])
                matrix[self._monomials.index(lowered), column] = exponents[axis] / half_side
        return matrix

    @property
    def loads(self) -> tuple[str, ...]:
        """Loads that span the family."""
        return tuple(self._written(current) for current in self._currents.transpose(2, 0, 1))

    def formula(self, weights: Array, amplitude: float = 1.0) -> str:
        """A combination of `loads`. Its largest term reaches `amplitude` at a corner of the bounding box."""
        current = self._currents @ weights
        return self._written(amplitude * current / current.flat[abs(current).argmax()])

    def _written(self, current: Array) -> str:
        """The formula of the flux of a current with weights (d, monomials)."""
        current = np.where(abs(current) > NEGLIGIBLE * abs(current).max(), current, 0)
        half_sides = self.specimen.extent / 2
        scales = np.array([math.prod(half_sides**exponents) for exponents in self._monomials])
        names = [self._name(exponents) for exponents in self._monomials]
        sums = [combination(weights / scales, names, DIGITS) for weights in current]
        polynomials = [text.replace("*1", "") for text in sums]  # The constant term needs no factor.
        terms = [f"({text})*{normal}" for text, normal in zip(polynomials, NORMALS, strict=False) if text != "0"]
        return "+".join(term.removeprefix("(1)*") for term in terms)

    def _name(self, exponents: tuple[int, ...]) -> str:
        """A monomial about the specimen's centre, such as (x-0.5)^2*(y-0.5)."""
        factors = []
        for axis, centre, exponent in zip("xyz", self.specimen.bounds.mean(axis=0), exponents, strict=False):
            coordinate = f"({axis}{-centre:+.12g})" if centre else axis
            if exponent > 0:
                factors.append(coordinate if exponent == 1 else f"{coordinate}^{exponent}")
        return "*".join(factors) or "1"


class Plan(NamedTuple):
    """Loads of a family, as rows of weights, and their amplification."""

    family: Harmonics
    weights: Array
    amplification: float


def wall_loads(
    specimen: Specimen, unknowns: Unknowns, theta: Array, count: int | None, amplitude: float
) -> tuple[str, ...]:
    """The formulas of `count` loads; by default one for each unknown, and one to check the model."""
    plans = []
    for degree in DEGREES[specimen.dimension]:
        family = Harmonics(specimen, unknowns.coefficient(theta), degree)
        plans.append(_plan(family, unknowns, theta, count))
        if plans[-1].amplification <= GOOD:
            break
    best = min(plans, key=lambda plan: plan.amplification)
    if best.amplification > WORST:
        raise InputError(
            "No smooth loads were found that separate the boundary layer from the tensor: the best amplify noise "
            f"{best.amplification:.2g} times. The specimen is too long, too intricate or too anisotropic. Ask for more "
            "measurements, use a more compact specimen, or omit --wall (wall=True)."
        )
    return tuple(best.family.formula(row, amplitude) for row in best.weights)


def _plan(family: Harmonics, unknowns: Unknowns, theta: Array, count: int | None) -> Plan:
    """The best loads of one family."""
    model, walled = with_boundary_layer(model_near(theta, family.specimen, Pairs.of(family.loads), unknowns), theta)
    needed = len(walled)
    count = count or needed + 1
    if count < needed:
        raise InputError(
            f"{count} measurements cannot determine the tensor and the boundary layer, {needed} unknowns in all. Ask "
            f"for at least {needed}."
        )
    powers, slopes = model.powers(walled)
    basis = unit_power_basis(powers, rescale=True)
    slopes = basis.T @ slopes @ basis
    of_tensor = slopes[: unknowns.count] * np.linalg.norm(unknowns.spread @ theta)
    of_wall = _orthonormal(slopes[unknowns.count :])
    slopes = np.concatenate([of_tensor, of_wall])

    tensor_metric = unknowns.spread.T @ unknowns.spread
    wall_metric = WALL_WEIGHT / len(of_wall) * np.eye(len(of_wall))
    loads = best_loads(slopes, linalg.block_diag(tensor_metric, wall_metric), max(count - 1, needed), STARTS, TOLERANCE)
    if count > needed:
        loads = np.vstack([loads, _checking_load(loads, slopes)])
    variance = variance_of(loads, slopes, linalg.block_diag(tensor_metric, 0 * wall_metric))
    return Plan(family, loads @ basis.T, np.sqrt(variance))


def _orthonormal(matrices: Array) -> Array:
    """Orthonormal matrices with the same span, so that the design does not depend on how the wall is numbered."""
    rows = np.linalg.svd(matrices.reshape(len(matrices), -1), full_matrices=False)[2]
    return rows.reshape(-1, *matrices.shape[1:])


def _checking_load(loads: Array, slopes: Array) -> Array:
    """The load whose residual shows most of what the model lacks, for a given noise.

    The fit predicts a new load's power as a weighted sum of the others'. An unknown term of the power matrix then
    leaves a residual through c cᵀ less the same sum of the others' c cᵀ.
    """
    candidates = np.random.default_rng(0).normal(size=(CANDIDATES, loads.shape[1]))
    known = _projectors(loads)
    new = _projectors(candidates)
    forms = slopes.reshape(len(slopes), -1).T
    weights = new @ forms @ np.linalg.pinv(known @ forms)  # Shape (candidates, loads)
    shown = np.linalg.norm(new - weights @ known, axis=1)
    noise = np.sqrt(1 + (weights**2).sum(axis=1))
    return candidates[np.argmax(shown / noise)]


def _projectors(loads: Array) -> Array:
    """c cᵀ / cᵀc for each load c, flattened to a row."""
    units = loads / np.linalg.norm(loads, axis=1, keepdims=True)
    return (units[:, :, None] * units[:, None]).reshape(len(loads), -1)


def obstacle(physics: Physics) -> str | None:
    """Why one piece cannot give the bulk here, and what to do; None if it can."""
    if physics.elastic:
        return "Intervals for the homogenized tensor are for conduction only, not elasticity. Omit --bulk (bulk=True)."
    if physics.dimension == 1:
        return "A rod has only one load, too few to estimate its statistical error. Omit --bulk, and compare rods."
    if physics.dimension == 3:
        return (
            "Intervals for the homogenized tensor need a plane specimen. In 3D the boundary-layer bias outweighs the "
            "statistical error, and the residuals do not give its size. Omit --bulk, and for energies use --wall."
        )
    return None


def require_plane(physics: Physics) -> None:
    """Refuse a problem for which the bulk has not been shown to work."""
    reason = obstacle(physics)
    if reason:
        raise InputError(reason)


def least_count(unknowns: Unknowns, count: int | None) -> int:
    """How many independent data the bulk needs. A smaller `count` is refused."""
    least = unknowns.count + SPARE
    if count is not None and count < least:
        raise InputError(f"--bulk needs {SPARE} more measurements than unknowns. Ask for at least {least}.")
    return least


def bulk_loads(
    specimen: Specimen, unknowns: Unknowns, theta: Array, count: int | None, amplitude: float
) -> tuple[str, ...]:
    """Harmonic fluxes and the sums of two, of the lowest degrees. Between them they give every cross term."""
    if specimen.electrodes:
        raise InputError(
            "With electrodes, --bulk plans four-terminal readings. Add --readings (in Python, readings=True)."
        )
    least_count(unknowns, count)
    count = count or USUAL_COUNT
    tensor = unknowns.coefficient(theta)
    fluxes: list[str] = []
    while len(fluxes) * (len(fluxes) + 1) // 2 < count:
        degree = 1 + len(fluxes) // 2  # Each has two.
        family = Harmonics(specimen, tensor, degree, lowest=degree)
        fluxes += [family.formula(weights, amplitude) for weights in np.eye(2)]
    pairs = sorted(combinations_with_replacement(range(len(fluxes)), 2), key=lambda pair: pair[::-1])
    return tuple(fluxes[i] if i == j else f"{fluxes[i]}+{fluxes[j]}" for i, j in pairs[:count])
