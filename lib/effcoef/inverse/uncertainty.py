"""How noise on the measurements reaches the tensor and the residuals, to first order."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import chdtrc, fdtrc

from ..core.misfits import Iterate
from ..core.optimizers import Linearization
from ..core.tensors import Array, is_definite, upper
from .noise import NoisyMisfit

UNEXPLAINED = 0.04
"""Without a stated noise, a relative rms residual above this means that the model is wrong."""
UNLIKELY = 1e-3
"""With a stated noise, so does a χ² that noise would exceed less often than this."""
SINGULAR = 1e-8
"""Added to the diagonal of a correlation matrix before it is inverted."""
NUDGE = 1e-4
"""The relative step over which second derivatives are differenced."""
TOUCHED = 1e-3
"""An entry is unknown if an unseen change of relative size one moves it by this share of the largest entry."""


def gains(misfit: NoisyMisfit, local: Linearization) -> Array:
    """The change of θ (rows) when one datum (columns) grows by a relative amount of one."""
    free = local.free
    jacobian = np.tensordot(free.T, local.point.jacobian, 1)
    # Entry (k, row, column) is the move along direction k for a unit change of that weighted datum.
    moves = np.linalg.pinv(jacobian.reshape(len(jacobian), -1).T).reshape(jacobian.shape)
    if misfit.cross_terms:  # Each entry of the matrix is a datum, whose weighted size is one.
        return free @ moves.reshape(len(moves), -1)
    growth = misfit.strategy.sizes * misfit.weights if misfit.energies else misfit.data
    return free @ (moves * growth).sum(axis=1)


class Uncertainty:
    """The uncertainty of the tensors' upper triangles. It is infinite for an entry that the data do not see.

    `other_gains` are those of a fit that has other weights than its misfit's.

    Attributes
    ----------
    gains, entry_gains
        The changes of θ, and of the entries, with each datum.
    sensitivity
        Each entry's standard deviation under independent relative noise of size one.
    amplification
        Their norm over that of the entries: equation (amplification) of the chapter on design.
    covariance
        The entries' covariance under the stated noise, or None.
    """

    def __init__(
        self, misfit: NoisyMisfit, local: Linearization, theta: Array, other_gains: Array | None = None
    ) -> None:
        unknowns = local.unknowns
        tensors = unknowns.tensors(theta)
        unseen_entries = unknowns.spread @ local.unseen[: unknowns.count]
        hidden = (abs(unseen_entries) > TOUCHED * tensors.max()).any(axis=1)
        self._hidden = hidden
        self.gains = gains(misfit, local) if other_gains is None else other_gains
        entry_gains = unknowns.spread @ self.gains[: unknowns.count]
        self.entry_gains = entry_gains
        self.sensitivity = np.where(hidden, np.inf, np.linalg.norm(entry_gains, axis=1))
        self.amplification = float(np.linalg.norm(self.sensitivity) / np.linalg.norm(upper(tensors)))
        self.covariance = None
        if misfit.energies and misfit.noise is not None:
            if not misfit.energies.are_independent:
                entry_gains = unknowns.spread @ _with_curvature(self.gains, misfit, local)[: unknowns.count]
            scaled = entry_gains * misfit.noise
            covariance = scaled @ (misfit.energies.correlation @ scaled.T)
            if misfit.weighs_by_noise and np.isfinite(misfit.energies.dof):
                covariance += _from_weights(entry_gains, misfit, local.point)
            self.covariance = self.masked(covariance)

    def masked(self, covariance: Array) -> Array:
        """A covariance of the entries, made infinite for those that are unseen."""
        return np.where(np.outer(self._hidden, self._hidden), np.inf, covariance)


def _with_curvature(gains: Array, misfit: NoisyMisfit, local: Linearization) -> Array:
    """The gains when the residuals r do not vanish on average, as for the mean of a random material.

    The misfit's curvature is then JᵀJ + Σ rᵢ∇²rᵢ. In a weakly seen direction the two terms are of a size.
    """
    point = local.point
    free = local.free
    nudged = [point.theta + NUDGE * direction for direction in free.T]
    if not all(map(misfit.model.admits, nudged)):
        return gains
    jacobian = np.tensordot(free.T, point.jacobian, 1).reshape(len(nudged), -1)
    changes = [np.tensordot(misfit(theta).jacobian - point.jacobian, point.residual) for theta in nudged]
    bending = np.array(changes) @ free / NUDGE
    plain = jacobian @ jacobian.T
    curvature = plain + (bending + bending.T) / 2
    if not is_definite(curvature):  # The point is no minimum.
        return gains
    return free @ np.linalg.solve(curvature, plain @ np.linalg.lstsq(free, gains)[0])


def _from_weights(entry_gains: Array, misfit: NoisyMisfit, point: Iterate) -> Array:
    """The entries' covariance from the errors of estimated weights, each of which pulls with its own residual.

    Variances estimated with ν degrees of freedom have the relative covariance 2ρ²/ν, where ρ is the data's correlation.
    """
    assert misfit.energies
    pulls = entry_gains * misfit.relative(point.residual)[0]
    return 2 / misfit.energies.dof * pulls @ (misfit.energies.correlation.power(2) @ pulls.T)


def is_unexplained(misfit: NoisyMisfit, point: Iterate, local: Linearization | None, error: float = 0.0) -> bool:
    """Whether the residuals of a sum over energies are too large to be noise.

    `local` is that of a fitted point, or None if nothing was fitted. `error` is the relative error of the simulations.
    """
    assert misfit.energies
    residuals = misfit.relative(point.residual)[0]
    if misfit.noise is None:
        # Cross terms are small beside their sizes, so they would dilute the rows' residuals if taken with them.
        groups = np.split(residuals, [len(misfit.model.pairs)])
        return any(np.sqrt(np.mean(group**2)) > UNEXPLAINED for group in groups if len(group))
    deviations, correlation = _noise_with(misfit, error)
    # The fit takes the part `jacobian @ moves` out of any error, all in units of the deviations.
    jacobian = misfit.relative(point.jacobian)[:, 0].T / deviations[:, None]
    moves = np.zeros_like(jacobian.T) if local is None else gains(misfit, local) * deviations
    mean, half_variance = _moments(correlation, jacobian, moves)
    chi_square = np.sum((residuals / deviations) ** 2)
    if mean < UNLIKELY:  # No degree of freedom is left, so the residual should vanish.
        return bool(chdtrc(1, chi_square) < UNLIKELY)
    # Satterthwaite's approximation: a multiple of a χ² law with the same mean and variance. For independent noise it
    # is exact, with one degree of freedom for each datum less one for each unknown.
    scale = half_variance / mean
    if misfit.energies.dof == np.inf:
        return bool(chdtrc(mean / scale, chi_square / scale) < UNLIKELY)
    # With an estimated noise, that law becomes Fisher's.
    return bool(fdtrc(mean / scale, misfit.energies.dof * mean / scale, chi_square / mean) < UNLIKELY)


def residual_variance(misfit: NoisyMisfit, local: Linearization) -> float:
    """The mean sum of the squared relative residuals that the stated noise alone would leave."""
    jacobian = misfit.relative(local.point.jacobian)[:, 0].T
    return _moments(noise_covariance(misfit), jacobian, gains(misfit, local))[0]


def noise_covariance(misfit: NoisyMisfit) -> sparse.csr_array:
    """The covariance of the data's relative noise. It is zero if none was stated."""
    assert misfit.energies
    deviations = sparse.diags_array(np.zeros(len(misfit.weights)) if misfit.noise is None else misfit.noise)
    return sparse.csr_array(deviations @ misfit.energies.correlation @ deviations)


def mahalanobis(misfit: NoisyMisfit, point: Iterate, error: float) -> float:
    """rᵀC⁻¹r for the relative residuals r and their covariance C, or rᵀr if the noise is unknown."""
    residuals = misfit.relative(point.residual)[0]
    if misfit.noise is None:
        return float(residuals @ residuals)
    if misfit.energies and misfit.energies.are_independent:
        return float(np.sum(residuals**2 / (misfit.noise**2 + error**2)))
    deviations, correlation = _noise_with(misfit, error)
    scaled = residuals / deviations
    # Means of dependent loads have a singular correlation, and rounding must not count as evidence.
    regular = correlation + SINGULAR * sparse.eye_array(len(scaled))
    return float(scaled @ np.atleast_1d(spsolve(sparse.csc_array(regular), scaled)))


def _noise_with(misfit: NoisyMisfit, error: float) -> tuple[Array, sparse.csr_array]:
    """The relative deviations and the correlations of the stated noise together with an independent error."""
    assert misfit.energies and misfit.noise is not None
    deviations = np.hypot(misfit.noise, error)
    if misfit.energies.are_independent:
        return deviations, misfit.energies.correlation
    share = sparse.diags_array(misfit.noise / deviations)
    correlation = share @ misfit.energies.correlation @ share + sparse.diags_array((error / deviations) ** 2)
    return deviations, correlation


def _moments(correlation: sparse.csr_array, jacobian: Array, moves: Array) -> tuple[float, float]:
    """tr C and tr C² of the residuals' covariance C = (I - SM) R (I - SM)ᵀ, without forming C.

    C is R + A Bᵀ, with A = [S, RMᵀ] and B = [S M R Mᵀ - RMᵀ, -S]. Both have few columns.
    """
    shared = correlation @ moves.T
    left = np.hstack([jacobian, shared])
    right = np.hstack([jacobian @ (moves @ shared) - shared, -jacobian])
    small = right.T @ left
    trace = correlation.trace() + np.trace(small)
    trace_of_square = correlation.power(2).sum() + 2 * np.vdot(correlation @ left, right) + np.vdot(small, small.T)
    return float(trace), float(trace_of_square)
