"""The options of an image, and the material and specimen that it makes."""

import os
from argparse import ArgumentParser, Namespace

from ..core.checks import InputError, quoted
from ..core.materials import Periodic
from ..core.specimens import Box
from ..forward.pixels import Pixels
from ..scans.image_formats import FORMATS
from ..scans.images import read_image
from .options import numbers, refuse

IMAGE = f"{FORMATS}, or a folder of slices"
"""What the help of MATERIAL says that an image may be."""


def add_image_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("image").add_argument
    add(
        "--phases",
        metavar="LEVEL=VALUE,...",
        help="the conductivity of each stored level, range of levels such as 0..89, or #rrggbb colour; "
        "a tensor is A11:A12:A22; for homogenize, 0 is a void (default: an array's own values)",
    )
    add("--voxel", type=numbers, metavar="DX,DY[,DZ]", help="a voxel's sides (default: the file's spacing, or a cube)")


def refuse_image_options(options: Namespace) -> None:
    """For a material that is no image."""
    refuse(options, "is for an image. Leave it out", "phases", "voxel", "plot")


def chosen_image(options: Namespace) -> Pixels:
    """The image that MATERIAL names."""
    if not os.path.exists(options.material):
        raise InputError(f"{quoted(options.material, 200)} is not periodic, checkerboard or an image file. Check it.")
    return read_image(options.material, options.phases or None, voxel=options.voxel)


def image_sample(options: Namespace) -> tuple[Pixels | Periodic, Box]:
    """The material to simulate, and its specimen unless --domain names one.

    With --eps the image repeats in a unit box. Without, it fills a box of width 1 and of its own proportions.
    """
    image = chosen_image(options)
    if options.eps is not None:
        return Periodic(image, options.eps), Box(*[1.0] * image.labels.ndim)
    sides = image.proportions * image.labels.shape
    return image, Box(*(sides / sides[0]))
