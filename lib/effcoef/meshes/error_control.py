"""Error control: compute on two discretizations, take their distance for the error, and refine while it is large.

A discretization gives a `finer` one, and may give a `coarser` one as a cheap check, such as its mesh at one degree
less. It must have at most half the error of the one that it is compared with, whatever the cause. Their distance is
then no less than its error. Level 0 is the default discretization, and each level is the `finer` one of the last.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from ..core.checks import InputError, finite, whole
from ..core.data import Pairs
from ..core.space import Space
from ..core.tensors import Array
from ..support.findings import UnboundedError

Result = TypeVar("Result")

TOLERANCE = {1: 1e-3, 2: 1e-3, 3: 1e-2}
"""The relative accuracy that the defaults promise, by dimension."""
LEAST_TOLERANCE = 1e-8
"""Rounding is not far below this."""
MOST_ERROR = 0.05
"""A result whose error may be larger is refused."""
FINEST_LEVEL = 24
"""The limits on cost normally stop the refinement sooner."""
TELLING_GAIN = 2.2
"""If the check has shrunk by this factor, the change between two levels is more than the error that is left."""
SLOWEST_RATE = 0.9
"""Where the distances hardly shrink, each is taken to be this share of the last, so that their sum stays finite."""


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """A choice of finite element mesh. By default the mesh is refined until accurate, and the error is estimated.

    If `order`, `divisions` or `modes` is given, the resolution is *explicit*: the other two take fixed defaults, and
    the mesh is used with no estimate of its error.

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
    tolerance
        The relative error to refine down to, from 1e-8 to 0.05, in place of 1e-3 (in three dimensions, 1e-2). A warning
        says if the limits on the mesh's size stop it sooner. It cannot be combined with the other three.
    """

    order: int | None = None
    divisions: int | None = None
    modes: int | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        for name, least, most in (("order", 1, 4), ("divisions", 1, 100_000), ("modes", 0, 100_000)):
            if getattr(self, name) is not None:
                whole(getattr(self, name), name, least, most)
        if self.tolerance is None:
            return
        if not LEAST_TOLERANCE <= finite(self.tolerance, "tolerance") <= MOST_ERROR:
            span = f"from {LEAST_TOLERANCE:g} to {MOST_ERROR:g}"
            raise InputError(f"tolerance is a relative error {span}, such as 1e-6; got {self.tolerance:g}.")
        if self._is_explicit:
            raise InputError("A tolerance lets effcoef choose the mesh. Leave it out, or order, divisions and modes.")

    @property
    def _is_explicit(self) -> bool:
        return (self.order, self.divisions, self.modes) != (None, None, None)

    def _tolerance(self, dimension: int) -> float:
        return self.tolerance or TOLERANCE[dimension]


CONVERGED = Resolution()


@dataclass(frozen=True)
class Used:
    """The solver that gave a result, its elements' polynomial degree, and its number of unknowns."""

    solver: str
    degree: int
    unknowns: int

    @classmethod
    def of(cls, space: Space) -> Self:
        """Assembly on a space."""
        return cls("assembly", space.order, space.size)

    @classmethod
    def of_voxels(cls, shape: Iterable[int]) -> Self:
        """The two bounds on a grid. The unknowns are those of the conforming space."""
        return cls("voxel bounds", 1, math.prod(int(count) + 1 for count in shape))

    def __str__(self) -> str:
        return f"{self.solver}, degree {self.degree}, {self.unknowns:,} unknowns"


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

    def require_bounded(self, order: int) -> None:
        """Refuse a result that may be far off. Elements of this `order` give it unchecked."""
        if self.warnings and (self.error is None or self.error > MOST_ERROR):
            raise InputError(
                f"{self.warnings[0]} No result is given unless its error is within {MOST_ERROR:.0%}. For one that is "
                f"not checked, give Resolution(order={order}); to simulate or homogenize, --order {order}."
            )


def refine(
    discretization: Discrete,
    compute: Callable[[Discrete], Result],
    distance: Callable[[Result, Result], float],
    tolerance: float,
    *,
    subject: str = "energies",
    safety_factor: float = 1.0,
    error_bound: Callable[[Result], float | None] = lambda _: None,
    unseen: Callable[[Discrete], float] = lambda _: 0.0,
    quick_check: float = math.inf,
) -> Estimate[Result]:
    """Refine until the result is within the tolerance.

    `distance(coarse, fine)` is relative. `subject` names the result in the warning, which the caller issues. Where the
    coarser discretization may have less than twice the error, `safety_factor` multiplies the distance from it. A result
    that has bounds of its own gives them through `error_bound`, which then replaces the distances. `unseen` gives the
    part of the error that no distance shows. `quick_check` bounds the first distance, and may spare computing it.
    """

    def distance_from_coarser() -> float:
        try:
            return distance(compute(discretization.coarser), result)
        except InputError:
            return math.inf

    result = compute(discretization)
    error = error_bound(result)
    checks = []
    if error is None:
        is_enough = safety_factor * quick_check + unseen(discretization) <= tolerance
        checks.append(quick_check if is_enough else distance_from_coarser())
        error = safety_factor * checks[0] + unseen(discretization)

    changes: list[float] = []
    while not error <= tolerance and len(changes) < FINEST_LEVEL:
        try:
            discretization = discretization.finer
            finer = compute(discretization)
        except InputError:  # Out of reach, of memory, or of an iterative solver's patience.
            break
        changes.append(distance(result, finer))
        result = finer
        error = error_bound(result)
        if error is None:
            checks.append(distance_from_coarser())
            error = _error_of_level(changes, checks, safety_factor) + unseen(discretization)

    warnings = () if error <= tolerance else (shortfall(subject, error, tolerance),)
    return Estimate(result, len(changes), error if math.isfinite(error) else None, warnings)


def _error_of_level(changes: list[float], checks: list[float], safety_factor: float) -> float:
    """From the changes between levels, and each level's distance from its coarser discretization, if it has one."""
    *_, last_check, check = checks
    if math.isinf(check):
        return _remaining(changes)
    # The change in the result, over that in its check, shows what multiple of the check the error is.
    drop = max(last_check - check, (1 - SLOWEST_RATE) * check, math.ulp(0))
    error = max(1, safety_factor, changes[-1] / drop) * check
    has_gained = safety_factor <= 1 and TELLING_GAIN * check <= last_check
    return min(error, _remaining(changes)) if has_gained else error


def _remaining(changes: list[float]) -> float:
    """The last change, or the sum of those still to come if they shrink by less than half each time."""
    if len(changes) < 2 or not changes[-2]:
        return changes[-1]
    rate = min(changes[-1] / changes[-2], SLOWEST_RATE)
    return changes[-1] * max(1, rate / (1 - rate))


def shortfall(subject: str, error: float, tolerance: float) -> str:
    """The warning that a result has missed its tolerance."""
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
