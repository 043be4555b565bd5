"""The fluxes of harmonic polynomials as loads, for the boundary layer and for the statistical error of one specimen.

In a uniform specimen such a flux gives back its polynomial, which is smooth even at a re-entrant corner.
"""

from itertools import combinations_with_replacement, product

import numpy as np
from scipy import linalg

from ..core.checks import InputError
from ..core.elements import Physics
from ..core.loads import NORMALS, combination
from ..core.specimens import Specimen
from ..core.tensors import Array

DIGITS = 7
"""Rounding a formula's weights to this many digits leaves it divergence-free and harmonic to about 1e-7."""
NEGLIGIBLE = 1e-9
"""A weight below this share of the largest is rounding, and is not written."""
USUAL_COUNT = 10
"""The four harmonic fluxes of degree 1 and 2, and the sums of two."""


class HarmonicFluxes:
    """The fluxes A∇p·n of the polynomials p with div(A∇p) = 0, from a `lowest` degree up to another. `loads` span them.

    A polynomial is a vector of weights of monomials, in coordinates that run from -1 to 1 across the specimen.
    """

    def __init__(self, specimen: Specimen, tensor: Array, degree: int, lowest: int = 1) -> None:
        every = product(range(degree + 1), repeat=specimen.dimension)
        exponents = np.array(sorted((row[::-1] for row in every if sum(row) <= degree), key=sum))  # (monomials, d)
        half_sides = specimen.extent / 2
        self._names = [_monomial(row, specimen.bounds.mean(axis=0)) for row in exponents]
        self._scales = (half_sides**exponents).prod(axis=1)

        gradient = np.array([_derivative(exponents, axis) / half for axis, half in enumerate(half_sides)])
        current = np.tensordot(tensor, gradient, 1)
        divergence = (gradient @ current).sum(axis=0)
        used = exponents.sum(axis=1) >= lowest
        currents = current[:, :, used] @ linalg.null_space(divergence[:, used])
        self._currents = currents / abs(currents).max(axis=(0, 1))  # A∇p, shape (d, monomials, polynomials)
        self.loads = tuple(map(self._written, self._currents.transpose(2, 0, 1)))

    def formula(self, weights: Array, amplitude: float = 1.0) -> str:
        """A combination of `loads`. Its largest term reaches `amplitude` at a corner of the bounding box."""
        current = self._currents @ weights
        return self._written(amplitude * current / current.flat[abs(current).argmax()])

    def _written(self, current: Array) -> str:
        """The formula of the flux of a current with weights (d, monomials)."""
        current = np.where(abs(current) > NEGLIGIBLE * abs(current).max(), current, 0)
        sums = [combination(weights / self._scales, self._names, DIGITS) for weights in current]
        polynomials = [text.replace("*1", "") for text in sums]  # The constant term needs no factor.
        terms = [f"({text})*{normal}" for text, normal in zip(polynomials, NORMALS, strict=False) if text != "0"]
        return "+".join(term.removeprefix("(1)*") for term in terms)


def _derivative(exponents: Array, axis: int) -> Array:
    """The matrix that differentiates a polynomial along an axis, given the exponents of its monomials."""
    lowered = exponents - np.eye(exponents.shape[1], dtype=int)[axis]
    return (exponents[:, None] == lowered).all(axis=2) * exponents[:, axis]


def _monomial(exponents: Array, centre: Array) -> str:
    """The formula of a monomial about a centre, such as (x-0.5)^2*(y-0.5)."""
    factors = []
    for axis, middle, exponent in zip("xyz", centre, exponents, strict=False):
        coordinate = f"({axis}{-middle:+.12g})" if middle else axis
        if exponent > 0:
            factors.append(coordinate if exponent == 1 else f"{coordinate}^{exponent}")
    return "*".join(factors) or "1"


def polarized_harmonics(specimen: Specimen, tensor: Array, count: int | None, amplitude: float) -> tuple[str, ...]:
    """Plane harmonic fluxes of the lowest degrees, and the sums of two. Between them they give every cross term."""
    if specimen.electrodes:
        raise InputError(
            "With electrodes, --bulk plans four-terminal readings. Add --readings (in Python, readings=True)."
        )
    count = count or USUAL_COUNT
    fluxes: list[str] = []
    while len(fluxes) * (len(fluxes) + 1) // 2 < count:
        degree = 1 + len(fluxes) // 2  # Each has two.
        of_degree = HarmonicFluxes(specimen, tensor, degree, lowest=degree)
        fluxes += [of_degree.formula(weights, amplitude) for weights in np.eye(2)]
    pairs = sorted(combinations_with_replacement(range(len(fluxes)), 2), key=lambda pair: pair[::-1])
    return tuple(fluxes[i] if i == j else f"{fluxes[i]}+{fluxes[j]}" for i, j in pairs[:count])


def obstacle(physics: Physics) -> str | None:
    """Why one specimen cannot give intervals for the homogenized tensor, and what to do; None if it can."""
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
