"""The wall layer: what a finite grain adds to a power, to first order in its size.

Equation (wall) of the chapter Convergence rate, bounds and boundary layer writes it as a boundary integral of a
quadratic form in the flux g and the slopes of the smooth potential along the wall.
In two dimensions that is ∮ α g² + β (∂u/∂τ)² + γ g ∂u/∂τ.
The form's entries are the wall's *numbers*. The powers are linear in them.

Estimate the error that the grain still leaves after the wall layer has been taken out.

The constants were chosen on random periodic cells; docs/wall.md says how well they do on others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ..core.checks import InputError
from ..core.elements import Physics, derivatives
from ..core.loads import Load
from ..core.model import Model, State, Term
from ..core.optimizers import Linearization
from ..core.space import Boundary, Space, anchors
from ..core.specimens import Box, Specimen
from ..core.tensors import Array
from ..meshes.shapes import Disk, Polygon
from .noise import NoisyMisfit
from .uncertainty import Uncertainty, noise_covariance, residual_variance

MOST_SIDES = 7
"""Seven sides and a tensor make 22 unknowns. More would take over 24 energies, and blur into a curve."""
SAME_SIDE = 1e-3
"""Facets lie on one side if their normals agree this well, and their distances from the centre too."""
HARMONICS = 2
"""How many harmonics of the normal's angle a curved wall has. More did not lower the error on a disk."""

LEFT_BY_SIDES = 0.1
"""The next term of the expansion is ε times the layer's share, and ε is unknown. This much always stays."""
LEFT_BY_SHARED = 1.0
"""A curved or shared wall misses a part of the layer itself, which may be as large as the part that it finds."""
GROWTH = 6.0
"""A layer that holds more of the powers tells of a coarser grain, so more stays: this times its share."""
UNEXPLAINED = 3.0
"""The terms that the model lacks move the tensor up to this much more than noise with the same residual would."""
USUAL_AMPLIFICATION = 2.5
"""Loads that amplify noise more than this amplify the next term more too."""
NOISE_MARGIN = 4.0
"""Only what exceeds this many variances of the stated noise, two standard deviations, is blamed on the grain."""
TOO_COARSE = 0.03
"""When the terms beyond the first reach this bias, they are about as large as the correction."""


def obstacle(specimen: Specimen, physics: Physics, probed: bool = False) -> str | None:
    """Why the wall cannot be fitted here, and what to do; None if it can. `probed` data are not all energies."""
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


def require_possible(specimen: Specimen, physics: Physics, probed: bool = False) -> None:
    """Refuse a problem for which the wall has not been shown to work."""
    reason = obstacle(specimen, physics, probed)
    if reason:
        raise InputError(reason)


@dataclass(frozen=True, eq=False)
class BoundaryLayer(Term):
    """Which numbers a specimen's wall has. They are free of units, and about ε over the specimen's size.

    Each flat side has a whole form of its own. If there are too many, sides that face the same way share one.
    A curved wall has α alone, varying smoothly with the normal: there β and γ cannot be told from α and the tensor.
    """

    tensor: Array
    """A rough tensor. It only sets the units of the numbers."""
    sides: Array
    """For each side, its normal and, unless it is shared, its distance from the centre. No rows if curved."""
    is_nuisance = True
    cutoff = 2e-3
    """The mesh or a rough guess alone could reveal a direction that is seen more weakly."""

    @classmethod
    def of(cls, boundary: Boundary, tensor: Array) -> "BoundaryLayer":
        """Find the sides of a boundary."""
        planes = _planes(boundary)
        if not boundary.specimen._is_curved:
            for places in (planes, planes[:, :-1]):
                sides = _distinct(places)
                if len(sides) <= MOST_SIDES:
                    return cls(tensor, sides)
        return cls(tensor, planes[:0, :-1])

    @property
    def is_complete(self) -> bool:
        """Whether every side has numbers of its own, so that nothing of first order is left."""
        return self.sides.shape[1] > len(self.tensor)

    @cached_property
    def terms(self) -> list[tuple[int, int, int]]:
        """For each number: its side or harmonic, and its row and column in the form. Row 0 is the flux."""
        if not len(self.sides):
            return [(harmonic, 0, 0) for harmonic in range(1 + 2 * HARMONICS)]
        dimension = len(self.tensor)
        entries = list(combinations_with_replacement(range(dimension), 2))
        every = [(side, row, column) for side in range(len(self.sides)) for row, column in entries]
        # Shifting the whole specimen moves its sides and changes no power. Holding β at zero on as many independent
        # sides as there are axes removes that freedom.
        held = [(side, 1, 1) for side in anchors(self.sides[:, :dimension])]
        return [term for term in every if term not in held]

    @cached_property
    def count(self) -> int:  # type: ignore[override]
        return len(self.terms)

    def on_powers(self, space: Space, loads: Sequence[Load]) -> Callable[[Array, Array, State], Array]:
        return BoundaryLayerPowers(self, space, loads).added_to

    def profiles(self, boundary: Boundary) -> Array:
        """The weight of each side or harmonic at the boundary's points, shape (sides or harmonics, points)."""
        if not len(self.sides):
            angle = np.arctan2(boundary.normals[1], boundary.normals[0])
            angles = np.outer(np.arange(1, HARMONICS + 1), angle)
            return np.vstack([np.ones_like(angle), np.cos(angles), np.sin(angles)])
        places = _planes(boundary)[:, : self.sides.shape[1]]
        nearest = np.linalg.norm(places - self.sides[:, None], axis=2).argmin(axis=0)
        return np.eye(len(self.sides))[:, nearest]


def with_boundary_layer(model: Model, theta: Array) -> tuple[Model, Array]:
    """The same model with a wall layer too, and its θ for the same tensor and a wall of zero."""
    tensor = model.unknowns.coefficient(theta)
    unknowns = replace(model.unknowns, term=BoundaryLayer.of(model.space.boundary, tensor))
    return Model(model.space, model.pairs, unknowns), unknowns.from_tensor(tensor)


def _planes(boundary: Boundary) -> Array:
    """At each point, the normal and then the tangent plane's distance from the centre: shape (points, d + 1)."""
    distances = (boundary.normals * boundary.specimen.centred(boundary.x)).sum(axis=0)
    return np.vstack([boundary.normals, distances]).T


def _distinct(rows: Array) -> Array:
    """The rows that differ, in a fixed order. The search stops once there are too many to be sides."""
    found: list[Array] = []
    while len(rows) and len(found) <= MOST_SIDES:
        found.append(rows[0])
        rows = rows[np.linalg.norm(rows - rows[0], axis=1) > SAME_SIDE]
    return np.array(sorted(found, key=lambda row: row.round(6).tolist()))


def _tangents(normals: Array) -> Array:
    """Orthonormal tangents, shape (d - 1, d, points). In 3D the faces are a box's, so its axes will do."""
    if len(normals) == 2:
        return np.array([[-normals[1], normals[0]]])
    return np.array([normals[[2, 0, 1]], normals[[1, 2, 0]]])


class BoundaryLayerPowers:
    """The wall's part of the powers of some loads, on one mesh."""

    def __init__(self, wall: BoundaryLayer, space: Space, loads: Sequence[Load]) -> None:
        boundary = space.boundary
        self.terms = wall.terms
        depth = space.basis.dx.sum() / boundary.weights.sum()  # Volume over surface.
        self.weights = wall.profiles(boundary) * boundary.weights * depth * space.specimen.thickness

        # The flux and the slopes are scaled so that their squares are densities of power.
        across = _along(wall.tensor, boundary.normals)
        self.flux = boundary.values(loads, space.physics)[0] / np.sqrt(across)[:, None]
        gradient = derivatives(space.facets)
        self.slopes: list[sparse.csr_matrix] = []
        for tangent in _tangents(boundary.normals):
            scaled = tangent / np.sqrt(_along(np.linalg.inv(wall.tensor), tangent))
            self.slopes.append(sum(sparse.diags(part) @ matrix for part, matrix in zip(scaled, gradient, strict=True)))

    def _traces(self, fields: Array) -> Array:
        """The flux and then the slopes along the wall, shape (d, points, loads)."""
        return np.array([self.flux, *(slope @ fields for slope in self.slopes)])

    def added_to(self, stack: Array, numbers: Array, state: State) -> Array:
        """Add the wall to a uniform material's powers and their derivatives, shape (1 + tensor's θ, loads, loads).

        The derivatives with respect to the numbers are appended.
        """
        traces = self._traces(state.fields)
        products = [(traces[row].T * self.weights[side]) @ traces[column] for side, row, column in self.terms]
        per_number = _symmetric(np.array(products))
        powers = stack[0] + np.tensordot(numbers, per_number, 1)
        # The tensor acts on the wall's part through the fields. One adjoint solve serves all its entries.
        adjoint = state.solve(self._sources(numbers, traces)) if numbers.any() else np.zeros_like(state.fields)
        slopes = stack[1:] - 2 * _symmetric(adjoint.T @ state.forces)
        return np.array([powers, *slopes, *per_number])

    def _sources(self, numbers: Array, traces: Array) -> Array:
        """Half the gradient of the wall's part of each power with respect to the field, shape (unknowns, loads)."""
        pulls = np.zeros_like(traces)  # The form times the traces
        for number, (side, row, column) in zip(numbers, self.terms, strict=True):
            half = number * self.weights[side][:, None] / 2
            pulls[row] += half * traces[column]
            pulls[column] += half * traces[row]
        return np.sum([slope.T @ pull for slope, pull in zip(self.slopes, pulls[1:], strict=True)], axis=0)


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def _along(tensor: Array, directions: Array) -> Array:
    """eᵀAe for each direction e of (d, points)."""
    return np.einsum("in,ij,jn->n", directions, tensor, directions)


class BoundaryLayerBias:
    """What a wall fit shows of the grain.

    Attributes
    ----------
    shares
        The share of each datum that the wall layer holds.
    bias
        The estimated relative error of the tensor. It is infinite if the data cannot tell the wall from the tensor.
    """

    def __init__(self, misfit: NoisyMisfit, local: Linearization, spread: Uncertainty) -> None:
        wall = local.unknowns.term
        assert isinstance(wall, BoundaryLayer)
        numbers = slice(local.unknowns.count, None)
        per_number = misfit.relative(local.point.jacobian[numbers])[:, 0]  # Shape (numbers, data)
        shares = local.point.theta[numbers] @ per_number
        self.shares = shares * np.copysign(1, misfit.data[0])

        gains = spread.gains[numbers]
        covariance = gains @ (noise_covariance(misfit) @ gains.T)
        layer = float(np.sqrt(np.mean(shares**2)))
        sure_layer = _beyond_noise(shares @ shares, np.vdot(covariance, per_number @ per_number.T), len(shares))
        residuals = misfit.relative(local.point.residual)[0]
        spare = max(len(residuals) - local.seen.shape[1], 1)
        unexplained = _beyond_noise(residuals @ residuals, residual_variance(misfit, local), spare)

        self.bias = np.inf
        self._is_coarse = False
        if np.isfinite(spread.amplification):
            # A layer that may be noise still counts towards the bias, since it may be real. It earns no warning.
            left = LEFT_BY_SIDES if wall.is_complete else LEFT_BY_SHARED
            self.bias = left * _effect(layer, spread) + _higher_order(layer, unexplained, spread)
            self._is_coarse = _higher_order(sure_layer, unexplained, spread) > TOO_COARSE
        self._noise_is_known = misfit.noise is not None

    def doubts(self) -> list[str]:
        """A warning if the correction cannot be trusted."""
        if not self._is_coarse:
            return []
        others = "a wrong energy" if self._noise_is_known else "a wrong energy, noise that was not stated"
        return [
            "The microstructure is too coarse for a reliable boundary-layer correction: the tensor may still be off by "
            f"{self.bias:.0%}. Use a larger specimen. Other possible causes are the statistical error of one random "
            f"specimen, {others} or a specimen that varies at a large scale."
        ]


def _effect(layer: float, spread: Uncertainty) -> float:
    """About how far a layer with this share of the powers moves the tensor."""
    return layer * max(spread.amplification / USUAL_AMPLIFICATION, 1)


def _higher_order(layer: float, unexplained: float, spread: Uncertainty) -> float:
    """The part of the bias that grows faster than the grain."""
    return GROWTH * layer * _effect(layer, spread) + UNEXPLAINED * spread.amplification * unexplained


def _beyond_noise(squares: float, from_noise: float, count: int) -> float:
    """The rms of `count` values, from the part of their sum of squares that noise does not explain."""
    return float(np.sqrt(max(squares - NOISE_MARGIN * from_noise, 0) / count))
