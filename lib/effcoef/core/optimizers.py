"""The paper's gradient descent, Gauss-Newton, and a single linearised step. Each works with every misfit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .misfits import Misfit, Point
from .steps import Local
from .tensors import Array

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

    point: Point
    path: list[tuple[Array, float]]
    converged: bool


def descent(misfit: Misfit, point: Point, settings: Settings) -> Run:
    """Steepest descent in the tensor's entries. Each line search starts from twice the last step."""
    path = [(point.theta, point.value)]
    length = None
    while True:
        local = Local(misfit, point, settings.cutoff)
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


def armijo_step(misfit: Misfit, point: Point, length: float) -> tuple[Point, float] | None:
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


def gauss_newton(misfit: Misfit, point: Point, settings: Settings) -> Run:
    """Solve the linearised problem at every step, with Levenberg's damping where that overshoots."""
    path = [(point.theta, point.value)]
    damping = 0.0
    while True:
        local = Local(misfit, point, settings.cutoff)
        undamped = local.step()
        converged = local.is_minimum(undamped, settings.tolerance)
        if converged or len(path) > settings.iterations:
            return Run(point, path, converged)
        if local.unknowns.anisotropy(point.theta) > RUNAWAY:
            return Run(point, path, False)
        found = _damped_step(misfit, local, undamped, damping)
        if found is None:
            return Run(point, path, local.is_minimum(undamped, STALLED * settings.tolerance))
        point, damping = found
        path.append((point.theta, point.value))


def _damped_step(misfit: Misfit, local: Local, undamped: Array, damping: float) -> tuple[Point, float] | None:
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
        if damping > MOST_DAMPING:
            return None


def _next_damping(damping: float, delivered: float, least: float) -> float:
    if delivered < POOR:
        return max(2 * damping, least)
    if delivered < GOOD:
        return damping
    return damping / 10


def linearised(misfit: Misfit, point: Point, settings: Settings) -> Run:
    """One linear problem, equation (linearised), and no solve after it. The residual is the linear model's."""
    step = Local(misfit, point, settings.cutoff).step()
    end = replace(point, theta=point.theta + step, residual=point.predicted(step))
    path = [(point.theta, point.value), (end.theta, end.value)]
    return Run(end, path, misfit.model.admits(end.theta))


Optimizer = Callable[[Misfit, Point, Settings], Run]


class Method(NamedTuple):
    """An optimizer, and its default limit on iterations."""

    optimizer: Optimizer
    iterations: int


METHODS = {
    "gauss-newton": Method(gauss_newton, 200),
    "descent": Method(descent, 20_000),
    "linear": Method(linearised, 1),
}
