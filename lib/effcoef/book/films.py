"""Find a formula's films, however thin: one lies where some part of the formula is 0, or comes nearest to 0."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.checks import InputError
from ..core.tensors import Array
from ..meshes.interfaces import FAR_BEYOND, FILM_REMEDY, MATTERS, THINNEST_FILM

Field = Callable[[Array], Array]
"""From points (d, ...) of the unit cell to a number at each."""

LINES = 16
MARKS = 509
"""So many lines along each axis are sampled, each at so many points."""
ZOOMS = 20
"""Each narrows the search for a minimum fourfold. These reach the precision of a float."""
OFFSETS = np.geomspace(1e-13, 5 * THINNEST_FILM, 200)
"""The distances to either side of such a place at which the conductivity is sampled."""


def require_no_thin_film(conductivity: Field, parts: Sequence[Field], dimension: int) -> None:
    """Refuse a cell with a film that matters, and is too thin for a mesh's own search to be sure of finding it."""
    for along in np.eye(dimension)[:, :, None]:
        origins = np.random.default_rng(0).random((dimension, LINES if dimension > 1 else 1)) * (1 - along)
        marks = origins[:, :, None] + along[:, None] * (np.arange(MARKS) + 0.5) / MARKS  # Shape (d, lines, marks)
        places = np.hstack([marks[:, 0, :0], *(_nearest_to_zero(part, marks, along) for part in parts)])
        if not places.size:
            continue
        sides = np.array([-OFFSETS, OFFSETS])
        around = conductivity(places[:, :, None, None] + along[:, :, None, None] * sides)  # (places, 2, offsets)
        usual = conductivity(marks)
        for power in (1, -1):  # A good conductor shows in the mean of the values, and a poor one in their inverses'.
            shares = _share_in_a_film(around**power, np.mean(usual**power))
            lines = np.unique(places[:, shares > MATTERS] * (1 - along), axis=1)
            if lines.shape[1] >= dimension:  # In the plane, one line may just clip the corner of an inclusion.
                raise InputError(_refusal(places[:, shares.argmax()]))


def _nearest_to_zero(part: Field, marks: Array, along: Array) -> Array:
    """The points (d, n) at which a part's size has a local minimum along the lines."""
    sizes = abs(part(marks))
    is_lowest = (sizes < np.roll(sizes, 1, axis=1)) & (sizes <= np.roll(sizes, -1, axis=1))
    places = marks[:, is_lowest]
    for zoom in range(ZOOMS):
        tried = places[:, :, None] + along[:, None] * np.linspace(-1, 1, 9) / MARKS / 4**zoom
        best = np.nan_to_num(abs(part(tried)), nan=np.inf).argmin(axis=1)
        places = tried[:, np.arange(len(best)), best]
    return places


def _share_in_a_film(values: Array, mean: float) -> Array:
    """How much of a mean lies in a spike among values (places, 2, offsets). One with a wide foot shows on any mesh."""
    beside = values[:, :, OFFSETS > THINNEST_FILM / 2].max(axis=(1, 2))
    farthest = values[:, :, -1].max(axis=1)
    excess = (values - beside[:, None, None]).clip(0)
    shares = np.trapezoid(excess, OFFSETS).sum(axis=1) / mean
    return np.where(beside < FAR_BEYOND * farthest, shares, 0)


def _refusal(place: Array) -> str:
    where = ", ".join(f"{name} = {along % 1:.4g}" for name, along in zip("xy", place, strict=False))
    return (
        f"cell has a film at {where} that is too thin for a mesh to follow: under {THINNEST_FILM:g} of the cell. "
        f"Thicken it, and {FILM_REMEDY}"
    )
