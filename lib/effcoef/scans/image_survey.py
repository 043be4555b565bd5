"""What can be said of an image before any solve: its size, and its phases' shares."""

import numpy as np

from ..core.tensors import Array
from ..forward.levels import CHUNK
from ..forward.pixels import Pixels

AXES = "xyz"
MOST_NAMED_PHASES = 10_000
"""An image with more is a field of conductivities, and a list of their shares would say nothing."""


def phase_shares(image: Pixels) -> Array:
    """The share of each row of the image's table."""
    labels = image.labels.ravel(order="K")
    chunks = np.array_split(labels, 1 + labels.size // max(CHUNK, len(image.table)))
    counts = [np.bincount(chunk, minlength=len(image.table)) for chunk in chunks]
    return np.sum(counts, axis=0) / labels.size


def fractions(image: Pixels, shares: Array) -> dict[str, float] | None:
    """The shares, by the phases' names."""
    if len(shares) > MOST_NAMED_PHASES:
        return None
    return {image.phase_name(row): share for row, share in enumerate(shares.tolist())}


def description(image: Pixels) -> str:
    """The shape and the voxel's size, along x, y and z."""
    shape = image.labels.shape
    unit = "voxel" if len(shape) == 3 else "pixel"
    sides = image.voxel or (image.size or 1,) * len(shape)
    return (
        f"Image of {' x '.join(map(str, shape))} {unit}s along {', '.join(AXES[: len(shape)])}, "
        f"each {' x '.join(f'{side:.6g}' for side in sides)}."
    )
