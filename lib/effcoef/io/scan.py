"""What an image file holds, whatever its format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.checks import InputError
from ..core.tensors import Array
from ..forward.pixels import level_name

MAX_PIXELS = 50_000_000
"""The solver's memory limit allows no more, so a larger file is refused before it is decoded."""
WHITE = 255
FIRST_COLOUR = 1 << 24
"""As a level, a grey is its own number, and any other colour is this plus 0xrrggbb."""
SAME_SPACING = 1e-3
"""Resolutions this close differ only by how the file rounded them."""

Sides = tuple[float | None, ...]
"""A voxel's sides along x, y and z, in one unit. One that the file does not state is None."""
NO_SIDES = (None, None, None)
UNCLEAR = (math.nan,) * 3
ORIENTATION_TAG = 274
FLIPPED_AXES = {2: (-1,), 3: (-2, -1), 4: (-2,), 6: (-1,), 7: (-2, -1), 8: (-2,)}
TRANSPOSED = (5, 6, 7, 8)
"""By that tag of TIFF and Exif: whether rows (-2) and columns (-1) swap, and which of them then run backwards."""


@dataclass(frozen=True, eq=False)
class Scan:
    """An image's levels, indexed by (page,) row, column.

    Attributes
    ----------
    values
        The stored numbers, or the levels of the colours if the image is `coloured`.
    sides
        What the file says of a voxel. A single slice may state its depth too.
    palette
        The level of the colour that each stored number is shown as, if the file has a palette.
    palette_is_display
        Whether the palette only colours the data on a screen, as ImageJ's look-up tables do.
    """

    values: Array
    coloured: bool = False
    sides: Sides = NO_SIDES
    palette: Array | None = None
    palette_is_display: bool = False

    def upright(self, orientation: int) -> "Scan":
        """The image as a viewer shows it, given its orientation tag."""
        values = self.values
        x, y, z = self.sides
        if orientation in TRANSPOSED:
            values = values.swapaxes(-1, -2)
            x, y = y, x
        return replace(self, values=np.flip(values, FLIPPED_AXES.get(orientation, ())), sides=(x, y, z))

    def shown(self) -> "Scan":
        """The image as its palette shows it."""
        if self.palette is None:
            return self
        return Scan(self.palette[self.values], coloured=True, sides=self.sides)

    def name(self, level: float) -> str:
        """A level as it would be typed."""
        if self.coloured and level >= FIRST_COLOUR:
            return f"#{int(level) - FIRST_COLOUR:06x}"
        return level_name(level)


def colour_levels(colours: Array) -> Array:
    """The level of each colour, from bytes of shape (..., 3)."""
    red, green, blue = np.moveaxis(colours, -1, 0).astype(np.int32)
    return np.where((red == green) & (green == blue), red, FIRST_COLOUR + (red << 16) + (green << 8) + blue)


def grey_ramp(bits: int) -> Array:
    """The palette of an image with fewer than eight bits: its largest number is also called 255."""
    return np.arange(2**bits) * WHITE // (2**bits - 1)


def from_resolution(resolution: Sequence[float]) -> Sides:
    """A voxel from pixels per inch or the like. Most files state one for printing, so only a ratio is believed."""
    across, down = resolution
    if not (across > 0 and down > 0) or math.isclose(across, down, rel_tol=SAME_SPACING):
        return NO_SIDES
    return (1.0, across / down, None)


def require_small_enough(shape: Sequence[int], path: str) -> None:
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(f"{path} has more than {MAX_PIXELS:,} pixels, which is the limit. Crop or downsample it.")


def require_opaque(alpha: Array, opaque: float, path: str) -> None:
    if (alpha < opaque).any():
        raise InputError(f"{path} has transparent pixels, whose phase is unclear. Save it without transparency.")
