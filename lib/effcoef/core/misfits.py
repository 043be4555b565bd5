"""The misfit: how far the model's response is from the data, as a function of the unknowns θ.

A misfit is the squared norm of a residual matrix with one column for each datum. The Frobenius norm makes it the sum of
equation (sum-misfit) in the chapter The inverse problem, and the spectral norm the supremum of equation (infsup).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from .checks import InputError, memoize
from .data import Pairs, QuadratureField
from .elements import probe
from .model import Model
from .space import Space
from .tensors import DEPENDENT, Array, from_upper, orthonormal, upper

STRATEGIES = ("ME", "MS", "MV")
REDUNDANT = 1e-8
"""A combination of energies below this share of them is zero: they say the same thing."""
NEARLY_DEPENDENT = 1e-6
"""A combination of unit loads whose squared norm is below this holds more of the mesh's error than of a load."""


class Strategy(Protocol):
    """What is compared."""

    data: Array
    """What was measured, shape (rows, columns)."""
    sizes: Array
    """For each column, what its relative noise and residual are shares of."""

    def response(self, model: Model, theta: Array) -> Array:
        """What the model gives in place of the data, and then its derivatives: shape (1 + θ, rows, columns)."""


class Energies:
    """The strategy ME: one row of energies, -½∮h u(g), with a column for each pair of a load g and a probe h."""

    def __init__(self, pairs: Pairs, energies: Array) -> None:
        self.pairs = pairs
        self.data = energies[None]
        self.sizes = pairs.sizes(energies)

    def response(self, model: Model, theta: Array) -> Array:
        """The model's energies, and then their derivatives."""
        powers, jacobian = model.powers(theta)
        return -np.vstack([self.pairs.pick(powers), self.pairs.pick(jacobian)])[:, None] / 2


class EnergyMatrix:
    """The strategy ME with every cross term of orthonormal loads, as the supremum needs.

    Its residual is equation (matrix-m) of the chapter The inverse problem.
    """

    def __init__(self, model: Model, energies: Array, cross: Array | None, rounding: float = DEPENDENT) -> None:
        self.mix, self.coordinates = _orthonormal_loads(model, rounding)
        if cross is None:
            self.data = _by_polarization(self.coordinates, energies)
        else:
            self.data = self.mix.T @ cross @ self.mix
        self.sizes = np.linalg.norm(self.data, axis=0)

    def response(self, model: Model, theta: Array) -> Array:
        """The model's matrix, and then its derivatives."""
        powers, jacobian = model.powers(theta)
        return -self.mix.T @ np.concatenate([powers[None], jacobian]) @ self.mix / 2


class CrossTerms(EnergyMatrix):
    """That matrix for a sum of squares, with the rms of its entries as the size of each.

    The sum depends only on the span of the loads, and not on their basis or their amplitudes. High-frequency loads
    have little energy and so count for little, which suits them: the boundary layer biases them most.
    """

    def __init__(self, model: Model, cross: Array) -> None:
        super().__init__(model, np.diag(cross), cross, NEARLY_DEPENDENT)
        self.sizes = np.full(len(self.data), np.sqrt(np.mean(self.data**2)))

    def own_energies(self, matrix: Array) -> Array:
        """The value cᵀMc of a matrix at each measured load, whose coordinates in the orthonormal ones are c."""
        return np.sum(self.coordinates @ matrix * self.coordinates, axis=1)

    def misfit_of(self, powers: Array) -> float:
        """The sum of the squared relative residuals of a matrix of powers (loads, loads)."""
        residual = -self.mix.T @ powers @ self.mix / 2 - self.data
        return float(np.sum((residual / self.sizes) ** 2))


class Potentials:
    """The strategies MS and MV: the potential on the boundary or in the domain, with a column for each load.

    A column's norm is the potential's L² norm. Its last rows stand for what is too fine for the samples to show.
    """

    def __init__(
        self, model: Model, fields: dict[str, QuadratureField], strategy: str, mean: str, spectral: bool
    ) -> None:
        where = "boundary" if strategy == "MS" else "domain"
        if where not in fields:
            raise InputError(f"Strategy {strategy} needs the potential. Measure with fields=True, or use ME.")
        samples = fields[where]
        self.mean = mean
        self.mix = _orthonormal_loads(model)[0] if spectral else np.eye(len(model.pairs))
        self.evaluate = _evaluation(model.space, samples.points, samples.weights)
        self.data = samples.columns(samples.values - fields[mean].mean()) @ self.mix
        self.sizes = np.linalg.norm(self.data, axis=0)

    def response(self, model: Model, theta: Array) -> Array:
        """The model's potentials, and then their derivatives. The model has nothing in the last rows."""
        fields = model.fields(theta, self.mean) @ self.mix
        stack = np.zeros((len(fields), *self.data.shape))
        for layer, nodal in zip(stack, fields, strict=True):
            layer[: self.evaluate.shape[0]] = self.evaluate @ nodal
        return stack


@memoize(4)
def _evaluation(space: Space, points: Array, weights: Array) -> sparse.csr_matrix:
    """The matrix from nodal values to weighted samples. A sweep of fits shares it."""
    return (sparse.diags(np.sqrt(weights)) @ probe(space.basis, points)[0]).tocsr()


def _orthonormal_loads(model: Model, rounding: float = DEPENDENT) -> tuple[Array, Array]:
    """The combinations of the loads that are orthonormal on the boundary, and each load's coordinates in them."""
    boundary = model.space.boundary
    values = boundary.values(model.pairs.loads, model.space.physics) * np.sqrt(boundary.weights)[:, None]
    values = values.reshape(-1, len(model.pairs.loads))
    return orthonormal(values.T @ values, rounding=rounding)


def polarization(coordinates: Array) -> Array:
    """The matrix from the upper triangle of M to its values cᵀMc, at loads with the coordinates c (loads, rank)."""
    products = coordinates[:, :, None] * coordinates[:, None]
    return upper(products * (2 - np.eye(coordinates.shape[1])))  # An entry off the diagonal counts twice.


def _by_polarization(coordinates: Array, energies: Array) -> Array:
    """The energy's quadratic form M, from its values cᵀMc at loads with the coordinates c."""
    size = coordinates.shape[1]
    system = polarization(coordinates)
    entries, _, rank, _ = np.linalg.lstsq(system / energies[:, None], np.ones(len(energies)), rcond=REDUNDANT)
    if rank < len(entries):
        raise InputError(
            f"The supremum needs cross terms: {len(entries)} independent energies for {size} independent loads, and "
            f"there are {rank}. Measure the loads' pairwise sums too (see polarized), or use another misfit."
        )
    return from_upper(entries)


@dataclass(frozen=True)
class Iterate:
    """A misfit's weighted residual at θ, shape (rows, columns), and its derivatives, shape (θ, rows, columns)."""

    theta: Array
    residual: Array
    jacobian: Array
    spectral: bool

    def norm(self, residual: Array) -> float:
        """The misfit of a residual."""
        if self.spectral:
            return float(np.linalg.eigvalsh(residual.T @ residual)[-1])
        return float(np.vdot(residual, residual))

    @cached_property
    def value(self) -> float:
        """The misfit at θ."""
        return self.norm(self.residual)

    def predicted(self, step: Array) -> Array:
        """The residual after a step, to first order."""
        return self.residual + np.tensordot(step, self.jacobian, 1)

    def gradient(self) -> Array:
        """The misfit's gradient. For the supremum, only the worst load counts."""
        if not self.spectral:
            return 2 * np.tensordot(self.jacobian, self.residual)
        worst = np.linalg.eigh(self.residual.T @ self.residual)[1][:, -1]
        return 2 * (self.jacobian @ worst) @ (self.residual @ worst)


class Misfit:
    """The distance between a model and measurements. Call it with θ. The paper gives each column the weight 1."""

    def __init__(self, model: Model, strategy: Strategy, spectral: bool, weights: Array | None = None) -> None:
        self.model = model
        self.strategy = strategy
        self.spectral = spectral
        self.weights = np.ones_like(strategy.sizes) if weights is None else weights
        self.data = strategy.data * self.weights

    def __call__(self, theta: Array) -> Iterate:
        response = self.response(theta)
        return Iterate(theta, response[0] - self.data, response[1:], self.spectral)

    def response(self, theta: Array) -> Array:
        """What the model gives in place of `data`, and then its derivatives."""
        return self.strategy.response(self.model, theta) * self.weights

    def relative(self, values: Array) -> Array:
        """Weighted data, residuals or derivatives, as shares of each column's size."""
        return values / (self.weights * self.strategy.sizes)

    def rms(self, point: Iterate) -> float:
        """The root mean square of the columns' relative residuals."""
        return float(np.linalg.norm(self.relative(point.residual)) / np.sqrt(len(self.weights)))
