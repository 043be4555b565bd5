"""The boundary-layer correction: what a microstructure adds to a power, to first order in ε, and the bias that is left.

Equation (wall) of the chapter Convergence rate, bounds and boundary layer writes the first-order term as a boundary
integral of a quadratic form in the flux g and the tangential derivatives of the smooth potential. In two dimensions
that is ∮ α g² + β (∂u/∂τ)² + γ g ∂u/∂τ. The powers are linear in the *coefficients* α, β and γ, which a fit adds to θ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ..core.elements import Physics, derivatives
from ..core.loads import Load
from ..core.model import Model, State, Term
from ..core.optimizers import Linearization
from ..core.space import Boundary, Space, anchors
from ..core.specimens import Box, Specimen
from ..core.tensors import Array
from ..meshes.shapes import Disk, Polygon
from ..support.findings import Diagnosis, Finding
from .noise import NoisyMisfit
from .uncertainty import Uncertainty, noise_covariance, residual_variance

MOST_SIDES = 7
"""Seven sides and a tensor make 22 unknowns. More would take over 24 energies, and blur into a curve."""
SAME_SIDE = 1e-3
"""Facets lie on one side if their normals agree this well, and their distances from the centre too."""
HARMONICS = 2
"""How many harmonics of the normal's angle a curved boundary has. More did not lower the error on a disk."""

# The constants of the bias were chosen on random periodic cells. The manual says how well they do on others.
LEFT_BY_SIDES = 0.1
"""The next term of the expansion is ε times the layer's share, and ε is unknown. This much always stays."""
LEFT_BY_SHARED = 1.0
"""A curve, or sides that share coefficients, miss a part of the layer that may be as large as the part found."""
GROWTH = 6.0
"""A layer that holds more of the powers tells of a larger ε, so more stays: this times its share."""
UNEXPLAINED = 3.0
"""The terms that the model lacks move the tensor up to this much more than noise with the same residual would."""
USUAL_AMPLIFICATION = 2.5
"""Loads that amplify noise more than this amplify the next term more too."""
NOISE_MARGIN = 4.0
"""Only what exceeds this many variances of the stated noise, two standard deviations, is blamed on the material."""
TOO_COARSE = 0.03
"""When the terms beyond the first reach this bias, they are about as large as the correction."""


def with_boundary_layer(model: Model, theta: Array) -> tuple[Model, Array]:
    """The same model with a boundary layer too, and its θ for the same tensor and a layer of zero."""
    tensor = model.unknowns.coefficient(theta)
    layer = BoundaryLayer(tensor, _sides(model.space.boundary))
    unknowns = replace(model.unknowns, term=layer)
    return Model(model.space, model.pairs, unknowns), unknowns.from_tensor(tensor)


@dataclass(frozen=True, eq=False)
class BoundaryLayer(Term):
    """The coefficients of a specimen's layer. They are free of units, and about ε over the specimen's size.

    Each flat side has a whole form of its own. If there are too many, sides that face the same way share one. A curved
    boundary has α alone, varying smoothly with the normal: there β and γ cannot be told from α and the tensor.
    """

    tensor: Array
    """A rough tensor. It only sets the units of the coefficients."""
    sides: Array
    """For each side, its normal and, unless it is shared, its distance from the centre. No rows if curved."""
    is_nuisance = True
    cutoff = 2e-3
    """The mesh or a rough guess alone could reveal a direction that is seen more weakly."""

    @property
    def is_complete(self) -> bool:
        """Whether every side has coefficients of its own, so that nothing of first order is left."""
        return self.sides.shape[1] > len(self.tensor)

    @cached_property
    def indices(self) -> list[tuple[int, int, int]]:
        """For each coefficient: its side or harmonic, and its row and column in the form. Row 0 is the flux."""
        if not len(self.sides):
            return [(harmonic, 0, 0) for harmonic in range(1 + 2 * HARMONICS)]
        dimension = len(self.tensor)
        entries = list(combinations_with_replacement(range(dimension), 2))
        every = [(side, row, column) for side in range(len(self.sides)) for row, column in entries]
        # Shifting the whole specimen moves its sides and changes no power. Holding β at zero on as many independent
        # sides as there are axes removes that freedom.
        held = [(side, 1, 1) for side in anchors(self.sides[:, :dimension])]
        return [index for index in every if index not in held]

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.indices)

    def on_powers(self, space: Space, loads: Sequence[Load]) -> Callable[[Array, Array, State], Array]:
        """The function that adds the layer to a stack of powers and derivatives, and appends its own derivatives."""
        boundary = space.boundary
        depth = space.basis.dx.sum() / boundary.weights.sum()  # Volume over surface
        weights = self._profiles(boundary) * boundary.weights * depth * space.specimen.thickness

        # The flux and the tangential derivatives are scaled so that their squares are densities of power.
        flux = boundary.values(loads, space.physics)[0] / _norms(self.tensor, boundary.normals)[:, None]
        gradient = derivatives(space.facets)
        tangential: list[sparse.csr_matrix] = []
        for tangent in _tangents(boundary.normals):
            scaled = tangent / _norms(np.linalg.inv(self.tensor), tangent)
            tangential.append(sum(sparse.diags(part) @ matrix for part, matrix in zip(scaled, gradient, strict=True)))

        def added_to(stack: Array, coefficients: Array, state: State) -> Array:
            traces = np.array([flux, *(matrix @ state.fields for matrix in tangential)])  # Shape (d, points, loads)
            products = [(traces[row].T * weights[side]) @ traces[column] for side, row, column in self.indices]
            by_coefficient = _symmetric(np.array(products))
            powers = stack[0] + np.tensordot(coefficients, by_coefficient, 1)
            by_tensor = stack[1:]
            if coefficients.any():  # The tensor acts on the layer through the fields. One adjoint solve serves it all.
                images = self._form_times(traces, coefficients, weights)[1:]
                sources = np.sum([matrix.T @ image for matrix, image in zip(tangential, images, strict=True)], axis=0)
                by_tensor = by_tensor - 2 * _symmetric(state.solve(sources).T @ state.forces)
            return np.array([powers, *by_tensor, *by_coefficient])

        return added_to

    def _profiles(self, boundary: Boundary) -> Array:
        """The weight of each side or harmonic at the boundary's points, shape (sides or harmonics, points)."""
        if not len(self.sides):
            angle = np.arctan2(boundary.normals[1], boundary.normals[0])
            angles = np.outer(np.arange(1, HARMONICS + 1), angle)
            return np.vstack([np.ones_like(angle), np.cos(angles), np.sin(angles)])
        places = _planes(boundary)[:, : self.sides.shape[1]]
        nearest = np.linalg.norm(places - self.sides[:, None], axis=2).argmin(axis=0)
        return np.eye(len(self.sides))[:, nearest]

    def _form_times(self, traces: Array, coefficients: Array, weights: Array) -> Array:
        """The weighted form's symmetric matrix at each point, applied to traces of shape (d, points, loads)."""
        images = np.zeros_like(traces)
        for coefficient, (side, row, column) in zip(coefficients, self.indices, strict=True):
            half = coefficient * weights[side][:, None] / 2
            images[row] += half * traces[column]
            images[column] += half * traces[row]
        return images


def _sides(boundary: Boundary) -> Array:
    """A boundary's distinct planes, or its normals if those are too many, in a fixed order. A curve has no rows."""
    planes = _planes(boundary)
    if not boundary.specimen._is_curved:
        for rows in (planes, planes[:, :-1]):
            found: list[Array] = []
            while len(rows) and len(found) < MOST_SIDES:
                found.append(rows[0])
                rows = rows[np.linalg.norm(rows - rows[0], axis=1) > SAME_SIDE]
            if not len(rows):
                return np.array(sorted(found, key=lambda row: row.round(6).tolist()))
    return planes[:0, :-1]


def _planes(boundary: Boundary) -> Array:
    """At each point, the normal and then the tangent plane's distance from the centre: shape (points, d + 1)."""
    distances = (boundary.normals * boundary.specimen.centred(boundary.x)).sum(axis=0)
    return np.vstack([boundary.normals, distances]).T


def _tangents(normals: Array) -> Array:
    """Orthonormal tangents, shape (d - 1, d, points). In 3D the faces are a box's, so its axes will do."""
    if len(normals) == 2:
        return np.array([[-normals[1], normals[0]]])
    return np.array([normals[[2, 0, 1]], normals[[1, 2, 0]]])


def _norms(tensor: Array, directions: Array) -> Array:
    """√(eᵀAe) for each direction e of (d, points)."""
    return np.sqrt(np.einsum("in,ij,jn->n", directions, tensor, directions))


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def obstacle(specimen: Specimen, physics: Physics, probed: bool = False) -> str | None:
    """Why the layer cannot be fitted here, and what to do; None if it can. `probed` data are not all energies."""
    if physics.elastic:
        return "The boundary-layer correction is for conduction only, not for elasticity. Omit --wall (wall=True)."
    if specimen.electrodes:
        return "The boundary-layer correction needs smooth fluxes, and is not validated for electrodes. Omit --wall."
    if probed:
        return "The boundary-layer correction needs energies. Measure sums of loads (see polarized), not probes."
    if specimen.dimension == 1:
        return "A rod has only one load, too few to separate the tensor from the boundary layer. Omit --wall."
    if not isinstance(specimen, Box | Disk | Polygon):
        return "The boundary-layer correction needs a box, a disk or a polygon, not a mesh. Give one, or omit --wall."
    return None


class BoundaryLayerBias:
    """What a corrected fit shows of the error that is left.

    Attributes
    ----------
    shares
        The share of each datum that the layer holds.
    bias
        The estimated relative error of the tensor. It is infinite if the data cannot tell the layer from the tensor.
    """

    def __init__(self, misfit: NoisyMisfit, local: Linearization, spread: Uncertainty) -> None:
        layer = local.unknowns.term
        assert isinstance(layer, BoundaryLayer)
        own = slice(local.unknowns.count, None)
        jacobian = misfit.relative(local.point.jacobian[own])[:, 0]  # Shape (coefficients, data)
        shares = local.point.theta[own] @ jacobian
        self.shares = shares * np.copysign(1, misfit.data[0])

        covariance = spread.gains[own] @ (noise_covariance(misfit) @ spread.gains[own].T)
        share = float(np.sqrt(np.mean(shares**2)))
        significant = _beyond_noise(shares @ shares, np.vdot(covariance, jacobian @ jacobian.T), len(shares))
        residuals = misfit.relative(local.point.residual)[0]
        dof = max(len(residuals) - local.seen.shape[1], 1)
        unexplained = _beyond_noise(residuals @ residuals, residual_variance(misfit, local), dof)

        self.bias = np.inf
        self._is_coarse = False
        if np.isfinite(spread.amplification):
            gain = max(spread.amplification / USUAL_AMPLIFICATION, 1)  # From the layer's share to the tensor's error
            left = LEFT_BY_SIDES if layer.is_complete else LEFT_BY_SHARED
            lack_of_fit = UNEXPLAINED * spread.amplification * unexplained
            # A layer that may be noise still counts towards the bias, since it may be real. It earns no warning.
            self.bias = gain * (left * share + GROWTH * share**2) + lack_of_fit
            self._is_coarse = gain * GROWTH * significant**2 + lack_of_fit > TOO_COARSE
        self._noise_is_known = misfit.noise is not None

    def finding(self) -> Finding | None:
        """A warning if the correction cannot be trusted."""
        others = "a wrong energy" if self._noise_is_known else "a wrong energy, noise that was not stated"
        return Diagnosis.COARSE_LAYER(bias=self.bias, others=others) if self._is_coarse else None


def _beyond_noise(squares: float, from_noise: float, count: int) -> float:
    """The rms of `count` values, from the part of their sum of squares that noise does not explain."""
    return float(np.sqrt(max(squares - NOISE_MARGIN * from_noise, 0) / count))
