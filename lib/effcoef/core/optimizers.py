"""The paper's gradient descent, Gauss-Newton, and a single linearized step. Each works with every misfit.

A step of the linear model minimizes ‖R + Σ yₖJₖ‖² + damping ‖y‖². The residual R has shape (rows, columns), and the
Jacobian J has shape (k, rows, columns).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .misfits import Iterate, Misfit
from .tensors import Array

SMOOTH_GAIN = 1e-2
"""Near its minimum a sum of squares is flat, so a step may still matter when it gains this share of the tolerance."""
AT_REST = 1e-7
"""A fitted resistance below this share of its natural size has come to rest at zero."""
HARMLESS = 0.05
"""An unseen change of a nuisance does no harm if the tensor's part in it is smaller than this."""
GAPS = 10.0 ** -np.arange(11)
"""The barrier's weight at each stage. The last leaves the step within 1e-10 of ‖R‖ of the best."""
CENTRED = 0.1
"""A Newton decrement below this is close enough to the central path to go on to the next stage."""
MOST_NEWTON_STEPS = 50
"""A stage takes about five."""

ARMIJO = 0.1
"""The paper's m: a step must gain this share of what the slope promises."""
FIRST_STEP = 0.1
"""The descent first tries to move θ by this share of its size."""
ROUNDING = 1e-14
"""A step below this share of θ changes nothing."""

# Gauss-Newton judges a step by the share of the promised gain that it delivers.
ACCEPTABLE = 0.01
POOR = 0.25
GOOD = 0.75
MOST_DAMPING = 1e8
"""With this much damping a step is lost in rounding."""
STALLED = 1e4
"""A run that can gain nothing more has converged if it is within this many tolerances of a minimum."""
LINEAR = 1e-5
"""Over a relative step this short the model is linear. If it fails, that is rounding, which no damping cures."""
RUNAWAY = 1e9
"""At this anisotropy the iterates are on their way out of the positive definite matrices."""


@dataclass(frozen=True)
class Settings:
    """When to stop, and how weakly seen a direction must be to be left alone."""

    tolerance: float
    iterations: int
    cutoff: float


@dataclass(frozen=True)
class Run:
    """The last point of an optimizer, and each iterate's θ and misfit."""

    point: Iterate
    path: list[tuple[Array, float]]
    converged: bool


def descent(misfit: Misfit, point: Iterate, settings: Settings) -> Run:
    """Steepest descent in the tensor's entries. Each line search starts from twice the last step."""
    path = [(point.theta, point.value)]
    length = None
    while True:
        local = Linearization(misfit, point, settings.cutoff)
        converged = local.is_minimum(local.step(), settings.tolerance)
        if converged or len(path) > settings.iterations:
            return Run(point, path, converged)
        if length is None:
            length = FIRST_STEP * float(np.linalg.norm(point.theta) / np.linalg.norm(point.gradient()))
        found = armijo_step(misfit, point, length)
        if found is None:
            return Run(point, path, False)
        point, accepted = found
        length = 2 * accepted
        path.append((point.theta, point.value))


def armijo_step(misfit: Misfit, point: Iterate, length: float) -> tuple[Iterate, float] | None:
    """Halve a step down the gradient until it meets Armijo's rule. Return the new point and the step's length."""
    gradient = point.gradient()
    while np.linalg.norm(length * gradient) >= ROUNDING * np.linalg.norm(point.theta):
        theta = point.theta - length * gradient
        if misfit.model.admits(theta):
            trial = misfit(theta)
            promised = length * (gradient @ gradient)
            if point.value - trial.value >= ARMIJO * promised:
                return trial, length
        length /= 2
    return None


def gauss_newton(misfit: Misfit, point: Iterate, settings: Settings) -> Run:
    """Solve the linearized problem at every step, with Levenberg's damping where that overshoots."""
    path = [(point.theta, point.value)]
    damping = 0.0
    while True:
        local = Linearization(misfit, point, settings.cutoff)
        undamped = local.step()
        converged = local.is_minimum(undamped, settings.tolerance)
        if converged or len(path) > settings.iterations:
            return Run(point, path, converged)
        if local.unknowns.anisotropy(point.theta) > RUNAWAY:
            return Run(point, path, False)
        is_near = local.is_minimum(undamped, STALLED * settings.tolerance)
        most_damping = 0 if is_near and local.length(undamped) < LINEAR else MOST_DAMPING
        found = _damped_step(misfit, local, undamped, damping, most_damping)
        if found is None:
            return Run(point, path, is_near)
        point, damping = found
        path.append((point.theta, point.value))


def _damped_step(
    misfit: Misfit, local: "Linearization", undamped: Array, damping: float, most_damping: float
) -> tuple[Iterate, float] | None:
    """Damp a step until it is admissible and gains something. Return the new point and the damping for the next."""
    weakest = local.strengths[local.seen.shape[1] - 1]
    least = weakest**2 / 8  # Any less would not even shorten the weakest direction.
    while True:
        step = local.step(damping) if damping else undamped
        theta = local.unknowns.moved(local.point.theta, step)
        if theta is not None and misfit.model.admits(theta):
            trial = misfit(theta)
            delivered = (local.point.value - trial.value) / max(local.gain(step), np.finfo(float).tiny)
            if delivered > ACCEPTABLE:
                return trial, _next_damping(damping, delivered, least)
        damping = max(4 * damping, least)
        if damping > most_damping:
            return None


def _next_damping(damping: float, delivered: float, least: float) -> float:
    if delivered < POOR:
        return max(2 * damping, least)
    if delivered < GOOD:
        return damping
    return damping / 10


def linearized(misfit: Misfit, point: Iterate, settings: Settings) -> Run:
    """One linear problem, equation (linearised), and no solve after it. The residual is the linear model's."""
    step = Linearization(misfit, point, settings.cutoff).step()
    end = replace(point, theta=point.theta + step, residual=point.predicted(step))
    path = [(point.theta, point.value), (end.theta, end.value)]
    return Run(end, path, misfit.model.admits(end.theta))


Optimizer = Callable[[Misfit, Iterate, Settings], Run]


class Method(NamedTuple):
    """An optimizer, and its default limit on iterations."""

    optimizer: Optimizer
    iterations: int


METHODS = {
    "gauss-newton": Method(gauss_newton, 200),
    "descent": Method(descent, 20_000),
    "linear": Method(linearized, 1),
}


class Linearization:
    """The directions that the data see at a point, apart from those they do not.

    Attributes
    ----------
    seen, unseen
        Changes of θ as columns, each of relative size one. A change of a nuisance alone is never among the unseen.
    strengths
        How much each of those changes the data, relative to the first.
    """

    def __init__(self, misfit: Misfit, point: Iterate, cutoff: float) -> None:
        self.point = point
        self.unknowns = misfit.model.unknowns
        self.cutoff = max(cutoff, self.unknowns.term.cutoff)
        self._has_bound = self.unknowns.term.is_resistance and self.unknowns.term.count > 0
        self.frame = self.unknowns.frame(point.theta)
        # Entry (i, k) is the relative change of datum i for a relative change k of θ.
        self.relative = misfit.relative(point.jacobian).reshape(len(point.theta), -1).T @ self.frame
        self.strengths, self.seen, self.unseen = self._split(len(point.theta))
        if self.unknowns.term.is_nuisance and self.unseen.size:
            self.unseen = self._moving_the_tensor(self.unseen)

    def _split(self, count: int) -> tuple[Array, Array, Array]:
        """Among the first `count` unknowns: how strongly each direction shows, and the seen and the unseen ones."""
        triangle = np.linalg.qr(self.relative[:, :count], mode="r")
        square = np.vstack([triangle, np.zeros((count - len(triangle), count))])  # For fewer data than unknowns
        _, strengths, rows = np.linalg.svd(square)
        directions = self.frame[:, :count] @ rows.T
        seen = strengths > self.cutoff * strengths[0]
        return strengths / strengths[0], directions[:, seen], directions[:, ~seen]

    def _moving_the_tensor(self, directions: Array) -> Array:
        """The combinations of some directions (columns) that change the tensor."""
        tensor_parts = np.linalg.solve(self.frame, directions)[: self.unknowns.count]
        _, sizes, rows = np.linalg.svd(tensor_parts, full_matrices=False)
        return directions @ rows[sizes > HARMLESS].T

    def _seen_at_bound(self) -> Array:
        return self._split(len(self.frame) - 1)[1]

    @property
    def is_at_bound(self) -> bool:
        """Whether a fitted resistance has come to rest at zero."""
        return self._has_bound and bool(self.point.theta[-1] < AT_REST * self.frame[-1, -1])

    @property
    def free(self) -> Array:
        """The seen directions in which noise can move θ."""
        return self._seen_at_bound() if self.is_at_bound else self.seen

    def step(self, damping: float = 0.0) -> Array:
        """The best step of the linear model. A resistance stops at zero."""
        theta = self.point.theta
        offset = np.zeros_like(theta)
        step = self._best_step(self.seen, offset, damping)
        if self._has_bound and theta[-1] + step[-1] < 0:
            offset[-1] = -theta[-1]
            return self._best_step(self._seen_at_bound(), offset, damping)
        return step

    def _best_step(self, directions: Array, offset: Array, damping: float) -> Array:
        """The best step that is `offset` plus a combination of `directions`."""
        jacobian = np.tensordot(directions.T, self.point.jacobian, 1)
        solve = spectral_step if self.point.spectral else least_squares_step
        weights = solve(self.point.predicted(offset), jacobian, damping * np.vdot(jacobian, jacobian))
        return offset + directions @ weights

    def gain(self, step: Array) -> float:
        """The fall in the misfit that the linear model promises."""
        return self.point.value - self.point.norm(self.point.predicted(step))

    def length(self, step: Array) -> float:
        """The relative size of a step."""
        return float(np.linalg.norm(np.linalg.solve(self.frame, step)))

    def is_minimum(self, step: Array, tolerance: float) -> bool:
        """Whether an undamped step is too short, or gains too little, to be worth taking."""
        least_gain = tolerance if self.point.spectral else SMOOTH_GAIN * tolerance
        return self.length(step) < tolerance or self.gain(step) <= least_gain * self.point.value


def least_squares_step(residual: Array, jacobian: Array, damping: float) -> Array:
    """The step for the Frobenius norm."""
    count = len(jacobian)
    system = np.vstack([jacobian.reshape(count, -1).T, np.sqrt(damping) * np.eye(count)])
    return np.linalg.lstsq(system, np.r_[-residual.ravel(), np.zeros(count)])[0]


def spectral_step(residual: Array, jacobian: Array, damping: float) -> Array:
    """The step for the spectral norm, which has a kink wherever two loads are equally bad, as at its minimum.

    ‖X‖ ≤ t exactly when [[t, X], [Xᵀ, t]] is positive semidefinite. So we minimize t under that constraint, by
    following the central path of its log-determinant barrier.
    """
    count = len(jacobian)
    reduced = np.linalg.qr(np.hstack([residual, *jacobian]), mode="r")  # The rows only matter through their span.
    residual, *derivatives = np.hsplit(reduced, 1 + count)
    size = np.linalg.norm(residual, 2)
    if size == 0:
        return np.zeros(count)

    # Rescale, so that R has norm one and the derivatives are orthonormal.
    to_step = np.linalg.inv(np.linalg.qr(np.reshape(derivatives, (count, -1)).T, mode="r"))
    constant = _dilation(residual / size)
    slopes = np.array([*map(_dilation, np.tensordot(to_step.T, derivatives, 1)), np.eye(len(constant))])
    penalty = np.pad(damping * to_step.T @ to_step, (0, 1))

    point = np.r_[np.zeros(count), 2.0]  # The rescaled step, and then t.
    for gap in GAPS:
        point = _centred(point, constant, slopes, penalty, gap)
    return size * to_step @ point[:-1]


def _dilation(matrix: Array) -> Array:
    """[[0, X], [Xᵀ, 0]]."""
    rows, columns = matrix.shape
    return np.block([[np.zeros((rows, rows)), matrix], [matrix.T, np.zeros((columns, columns))]])


def _centred(point: Array, constant: Array, slopes: Array, penalty: Array, gap: float) -> Array:
    """Minimize (t + ½ zᵀ penalty z) / gap - log det(constant + Σ zₖ slopesₖ) over z = (step, t), by Newton's method."""
    along_t = np.eye(len(point))[-1]
    for _ in range(MOST_NEWTON_STEPS):
        values, vectors = np.linalg.eigh(constant + np.tensordot(point, slopes, 1))
        inverse_root = vectors / np.sqrt(values)
        scaled = inverse_root.T @ slopes @ inverse_root
        gradient = (penalty @ point + along_t) / gap - np.trace(scaled, axis1=1, axis2=2)
        flat = scaled.reshape(len(point), -1)
        hessian = flat @ flat.T + penalty / gap
        newton = -np.linalg.lstsq(hessian, gradient, rcond=1e-14)[0]
        decrement = np.sqrt(max(-gradient @ newton, 0))
        point = point + newton / (1 + decrement)  # A step this short cannot leave the constraint.
        if decrement < CENTRED:
            break
    return point
