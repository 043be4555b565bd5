"""The seam that repeating an image makes between its opposite faces: whether there is one, and what it may do."""

from itertools import combinations

import numpy as np
from scipy import linalg

from ..core.specimens import AXES
from ..core.tensors import Array
from .pixels import Pixels

TIMES_THE_USUAL = 2
TIMES_THE_LARGEST = {1: 1, 2: 1, 3: 1.25}
MARGIN = 1
"""The step across a seam is so many times the usual one and the largest other, and so many pixels more. In three
dimensions a pixel is no margin to speak of, and seams stand out further."""
FEW_PIXELS = 256
"""A smaller image is most likely a cell, and its steps fluctuate widely. There the margin is twice as wide."""
SAFETY_FACTOR = 2
"""On cut laminates and random fields, a seam did up to about this many times what its width suggests."""


class Seam:
    """How the opposite faces of an image meet."""

    def __init__(self, image: Pixels) -> None:
        self._image = image
        # Levels of one conductivity are one material. Each is given its rank, scaled to lie from 0 to 1.
        ranks = np.unique(image.table.reshape(len(image.table), -1), axis=0, return_inverse=True)[1].ravel()
        self._ranks = (ranks / max(ranks.max(), 1)).astype(np.float32)
        values = self._ranks[image.labels]
        margin = MARGIN * (2 if values.size < FEW_PIXELS else 1)
        widths = {AXES[axis]: _width(np.moveaxis(values, axis, 0), margin) for axis in range(values.ndim)}
        self.widths = {axis: width for axis, width in widths.items() if width}
        """For each axis with a mismatch, the share of the image over which it changes as much as at the seam."""

    @property
    def finding(self) -> str:
        """The start of a sentence that names those axes."""
        return (
            f"The image is not a periodic cell: along {' and '.join(self.widths)} its opposite faces do not match as "
            "neighbouring slices do"
        )

    def greatest_effect(self, tensor: Array, voigt: Array) -> float:
        """An estimate from above of the relative change that the seam has made in a tensor.

        Within its width, a seam is about as much of an obstacle again as the microstructure itself.
        """
        least = linalg.eigvalsh(tensor, voigt)[0]
        return SAFETY_FACTOR * max(self.widths.values()) * (1 / least - 1) if least > 0 else np.inf

    def second_order_tensor(self, voigt: Array, reuss: Array) -> Array:
        """The image's tensor to second order in the contrast, with no solve. It is exact for a laminate."""
        gap = 1 - np.trace(np.linalg.solve(voigt, reuss)) / len(voigt)
        root = _root(voigt)
        tensor = root @ (np.eye(len(voigt)) - gap * self._depolarization()) @ root
        return tensor + np.finfo(np.float32).eps * voigt  # Across layers of void, it would be singular.

    def _depolarization(self) -> Array:
        """That of an ellipse with the image's mean intercept lengths. Its mean change along e is √(e·Fe)."""
        values = self._ranks[self._image.labels]
        units = np.eye(values.ndim, dtype=int)
        fabric = np.diag([_mean_change(values, step) ** 2 for step in units])
        for i, j in combinations(range(values.ndim), 2):
            rising = _mean_change(values, units[i] + units[j])
            falling = _mean_change(values, units[i] - units[j])
            fabric[i, j] = fabric[j, i] = (rising**2 - falling**2) / 4
        sides = self._image.proportions
        root = _root(fabric / np.outer(sides, sides))
        return root / root.trace()


def mixed_conditions_loss(tensor: Array) -> float:
    """The share by which mixed conditions may fall short of an oblique tensor's diagonal: 1 - 1/(Aᵢᵢ A⁻¹ᵢᵢ)."""
    return float(1 - 1 / (tensor.diagonal() * np.linalg.inv(tensor).diagonal()).max())


def _width(slices: Array, margin: float) -> float:
    """The step from the last slice to the first over the sum of the others, if it stands out from those; or else 0.

    At a seam that cuts paths, some values rise and others fall. Where they do only one, it is the flat side of an
    inclusion. Such a side inside the image could hide a seam, so the lesser of the two is compared, beside their sum.
    """
    if len(slices) < 3:
        return 0.0
    steps = np.roll(slices, -1, axis=0)
    steps -= slices
    within_slice = tuple(range(1, slices.ndim))
    net = steps.sum(axis=within_slice, dtype=float)
    total = np.abs(steps, out=steps).sum(axis=within_slice, dtype=float)
    lesser = (total - abs(net)) / 2
    goes_both_ways = lesser[-1] > lesser[:-1].mean()
    factor = TIMES_THE_LARGEST[slices.ndim]
    if goes_both_ways and (_stands_out(total, factor, margin) or _stands_out(lesser, factor, margin)):
        return float(total[-1] / total[:-1].sum())
    return 0.0


def _stands_out(changes: Array, factor: float, margin: float) -> bool:
    """A step that is the only one of its kind needs half the margin, so that a wire one pixel wide counts."""
    inside = changes[:-1]
    least = max(factor * inside.max(), TIMES_THE_USUAL * inside.mean())
    return bool(changes[-1] > (least + margin if least else margin / 2))


def _mean_change(values: Array, step: Array) -> float:
    """The mean absolute difference between two pixels that lie a step apart, inside the image."""
    ends = {0: slice(None), 1: slice(1, None), -1: slice(None, -1)}
    changes = values[tuple(ends[along] for along in step)] - values[tuple(ends[-along] for along in step)]
    return float(np.abs(changes, out=changes).mean()) if changes.size else 0.0


def _root(matrix: Array) -> Array:
    """The square root of a symmetric matrix's positive part."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
