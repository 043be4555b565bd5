"""The fluxes of harmonic polynomials, as formulas.

In a uniform specimen such a flux gives back its polynomial, which is smooth even at a re-entrant corner.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg

from ..core.loads import NORMALS, combination
from ..core.specimens import Specimen
from ..core.tensors import Array

DIGITS = 7
"""Rounding a formula's weights to this many digits leaves it balanced and harmonic to about 1e-7."""
NEGLIGIBLE = 1e-9
"""A weight below this share of the largest is rounding, and is not written."""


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
