"""Say what the data cannot tell, and which measurement would tell it."""

import numpy as np
from scipy import linalg

from ..core.model import Model, Unknowns
from ..core.tensors import Array, upper
from ..support.findings import PoorlyDetermined
from .boundary_layer import BoundaryLayer
from .load_families import family_of, more_symmetry
from .objective import unknown_names

MOST_NAMED = 6
"""More unseen directions than this are only counted."""
NEGLIGIBLE = 0.02
"""An entry with less weight than this is left out of a combination's name."""


def unseen_message(model: Model, theta: Array, unseen: Array) -> str:
    """The error for directions (columns) that no datum sees."""
    if isinstance(model.unknowns.term, BoundaryLayer):
        return _wall_message(model, theta)
    remedy = _remedy(model, theta, unseen[:, -1], more_symmetry(model.unknowns))
    return PoorlyDetermined(
        f"The loads do not determine the tensor: they are insensitive to {_describe(model.unknowns, unseen)}. {remedy}"
    )


def _wall_message(model: Model, theta: Array) -> str:
    """One more load seldom tells a wall from the tensor, so this names a whole set."""
    guess = ",".join(f"{entry:.4g}" for entry in upper(model.unknowns.coefficient(theta)))
    return PoorlyDetermined(
        "The loads do not determine the tensor: they cannot separate it from the boundary layer. The correction needs "
        f"{len(theta)} energies or more, under loads that vary along the sides, such as the fluxes of harmonic "
        f"polynomials up to degree 3 or 4. Get such loads from 'effcoef design --wall --guess {guess}' for this domain "
        "(in Python, design(guess, specimen=..., wall=True)). Or omit --wall."
    )


def twin_message(model: Model, theta: Array, twin: Array, toss_up: bool) -> str:
    """What to say of two tensors that fit equally. Unless it is a `toss_up`, a guess has chosen the first."""
    unknowns = model.unknowns
    change = twin - theta
    if toss_up:
        choice = "Or choose a solution by giving a guess near it: --guess, or start= in Python."
    else:
        choice = "The solution nearer to the guess was taken."
    return (
        f"The loads do not determine the tensor: a second solution, {_in_one_line(unknowns, twin)}, fits as well as "
        f"{_in_one_line(unknowns, theta)}. They differ in {_describe(unknowns, change[:, None])}. "
        f"{_remedy(model, theta, change, '')} {choice}"
    )


def _remedy(model: Model, theta: Array, change: Array, alternative: str) -> str:
    family = family_of(model.space.specimen, model.space.physics)
    return family.remedy(model.unknowns, theta, change, not model.pairs.own.all(), alternative)


def _describe(unknowns: Unknowns, directions: Array) -> str:
    """Name the span of some changes of θ (columns), in as few entries as it allows."""
    if directions.shape[1] > MOST_NAMED:
        return f"{directions.shape[1]} combinations of the entries"
    entries = unknowns.spread @ directions[: unknowns.count]
    rows = np.vstack([entries, directions[unknowns.count :]]).T
    # Row reduction gives each combination one leading entry, which the others lack.
    leading = np.sort(linalg.qr(rows, mode="r", pivoting=True)[1][: len(rows)])
    reduced = np.linalg.solve(rows[:, leading], rows)
    names = [*unknown_names(unknowns), "the contact resistance"]
    return " and ".join(_combination(row, names) for row in reduced)


def _combination(weights: Array, names: list[str]) -> str:
    """A weighted sum in words, such as "A12" or "the combination A11 - 0.5 A22"."""
    kept = np.flatnonzero(abs(weights) > NEGLIGIBLE)
    if len(kept) == 1:
        return names[kept[0]]
    terms = []
    for k in kept:
        sign = "+" if weights[k] * weights[kept[0]] > 0 else "-"
        size = f"{abs(weights[k]):.2g}"
        terms.append(f"{sign} {names[k]}" if size == "1" else f"{sign} {size} {names[k]}")
    return "the combination " + " ".join(terms).removeprefix("+ ")


def _in_one_line(unknowns: Unknowns, theta: Array) -> str:
    values = upper(unknowns.tensors(theta)).ravel()
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(unknown_names(unknowns), values, strict=True))
