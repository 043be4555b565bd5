"""Error control: compute on two discretizations, take their distance for the error, and refine while it is large.

A discretization gives a `finer` one, and may give a `coarser` one as a cheap check, such as its mesh at one degree
less. It must have at most half the error of the one that it is compared with, whatever the cause. Their distance is
then no less than its error. Level 0 is the default discretization, and each level is the `finer` one of the last.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from ..core.checks import InputError, whole
from ..core.data import Pairs
from ..core.tensors import Array
from ..support.findings import UnboundedError

Result = TypeVar("Result")

TOLERANCE = {1: 1e-3, 2: 1e-3, 3: 1e-2}
"""The relative accuracy that the defaults promise, by dimension."""
CHECKS_EACH_LEVEL = {1: False, 2: False, 3: True}
"""By dimension. A solid's next level costs ten times as much, so its check is asked first. In the plane a level
is cheap, and the safer check: there, degrees 3 and 4 differ too little at a singular point."""
FINEST_LEVEL = 8
"""The limits on cost normally stop the refinement sooner."""
SLOWEST_RATE = 0.9
"""Where the distances hardly shrink, each is taken to be this share of the last, so that their sum stays finite."""


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """A choice of finite element mesh. By default the mesh is refined until accurate, and the error is estimated.

    If any parameter is given, the others take fixed defaults, and the mesh is used with no estimate of its error.

    ``Resolution(order=1, divisions=27)`` is the mesh inferred from the paper's published values: linear triangles, 27
    to a period. The paper's text says 40.

    Parameters
    ----------
    order
        The elements' polynomial degree: at most 2 in one dimension, 4 in two dimensions and 3 in three.
    divisions
        The number of elements across one period, cell or pixel of the material. For a material that has none of these,
        and in a fit, the number of elements across the specimen.
    modes
        The number of unknowns along a cell's edge, besides its ends, in the substructuring solver. More unknowns are
        slower and more accurate. Linear meshes keep all their nodes unless this is given.
    """

    order: int | None = None
    divisions: int | None = None
    modes: int | None = None

    def __post_init__(self) -> None:
        for name, least, most in (("order", 1, 4), ("divisions", 1, 100_000), ("modes", 0, 100_000)):
            if getattr(self, name) is not None:
                whole(getattr(self, name), name, least, most)


CONVERGED = Resolution()


class OutOfReach(InputError):
    """A finer or coarser discretization would cost too much, or could not be trusted."""


class Refinable(Protocol):
    """What `refine` needs of a discretization. Either may raise `OutOfReach`."""

    @property
    def finer(self) -> Self: ...

    @property
    def coarser(self) -> Self: ...


Discrete = TypeVar("Discrete", bound=Refinable)


@dataclass(frozen=True)
class Estimate(Generic[Result]):
    """A result, its level of refinement, its estimated relative error if any, and a warning if that is too large."""

    result: Result
    level: int = 0
    error: float | None = None
    warnings: tuple[str, ...] = ()


def refine(
    discretization: Discrete,
    compute: Callable[[Discrete], Result],
    distance: Callable[[Result, Result], float],
    dimension: int,
    *,
    subject: str = "energies",
    safety_factor: float = 1.0,
    error_bound: Callable[[Result], float | None] = lambda _: None,
    harmless: float = 0.0,
) -> Estimate[Result]:
    """Refine until the result is within the tolerance, or within `harmless` if that is larger.

    `distance(coarse, fine)` is relative. `subject` names the result in the warning, which the caller issues. Where the
    coarser discretization may have less than twice the error, `safety_factor` multiplies the distance from it. A result
    that has bounds of its own gives them through `error_bound`, which then replaces the distances.
    """

    def distance_from_coarser() -> float:
        try:
            return safety_factor * distance(compute(discretization.coarser), result)
        except InputError:
            return math.inf

    tolerance = max(TOLERANCE[dimension], harmless)
    result = compute(discretization)
    error = error_bound(result)
    if error is None:
        error = distance_from_coarser()

    changes: list[float] = []
    while not error <= tolerance and len(changes) < FINEST_LEVEL:
        try:
            discretization = discretization.finer
            finer = compute(discretization)
        except InputError:  # Out of reach, of memory, or of an iterative solver's patience.
            break
        changes.append(distance(result, finer))
        error = error_bound(finer) or _remaining(changes)
        result = finer
        if CHECKS_EACH_LEVEL[dimension] and error > tolerance:
            error = min(error, distance_from_coarser())

    warnings = () if error <= tolerance else (_shortfall(subject, error, tolerance),)
    return Estimate(result, len(changes), error if math.isfinite(error) else None, warnings)


def _remaining(changes: list[float]) -> float:
    """The last change, or the sum of those still to come if they shrink by less than half each time."""
    if len(changes) < 2 or not changes[-2]:
        return changes[-1]
    rate = min(changes[-1] / changes[-2], SLOWEST_RATE)
    return changes[-1] * max(1, rate / (1 - rate))


def _shortfall(subject: str, error: float, tolerance: float) -> str:
    text = (
        "The discretization error of the {} {}, and the limits on the mesh's size stop it from reaching "
        f"{100 * tolerance:.2g}%. Simplify the problem, or compare explicit resolutions with more divisions."
    )
    if error < 1:
        return text.format(subject, f"is estimated at {100 * error:.2g}%")
    return UnboundedError(text.format(subject, "could not be bounded"))


def is_unbounded(warnings: Iterable[str]) -> bool:
    """Whether a result's error may be of any size. Its None does not tell: real measurements have that too."""
    return any(isinstance(warning, UnboundedError) for warning in warnings)


def power_distance(pairs: Pairs, coarse: Array, fine: Array) -> float:
    """The largest relative change of any datum between two power matrices (loads, loads)."""
    values = pairs.pick(fine)
    return float((abs(pairs.pick(coarse) - values) / pairs.sizes(values)).max())
