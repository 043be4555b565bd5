"""Print the homogenized tensor of a periodic cell or a scan, its bounds and its discretization error."""

import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.checks import InputError
from ..forward.homogenize import homogenize
from ..forward.homogenized import BOUNDARIES
from ..forward.pixels import Pixels
from ..io.images import SUFFIXES
from ..paper import periodic_cell
from ..support.saving import plot_path, save_plot
from .options import (
    IMAGE,
    Output,
    add_image_options,
    add_json_option,
    add_mesh_options,
    chosen_image,
    chosen_resolution,
    refuse_image_options,
)

EXAMPLE = "scan.tif --phases 0..89=0,90..255=12 --boundary plates"
JSON_KEYS = ("coefficient", "error", "voigt", "reuss", "lower", "upper", "fractions", "boundary", "warnings")


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("material", metavar="MATERIAL", help=f"periodic (the paper's cell), {IMAGE}")
    add(
        "--boundary",
        choices=BOUNDARIES,
        help="periodic repeats the image; plates (mixed boundary conditions) holds opposite faces at fixed potentials "
        "and insulates the rest, for each axis in turn (default: periodic, unless a mismatch between opposite faces "
        "changes the result by over 5%%)",
    )
    add("--plot", metavar="FILE", help="draw a slice of the image with its flux (png, pdf or svg)")
    add_image_options(parser)
    add_mesh_options(parser)
    add_json_option(parser)


def run(options: Namespace) -> Output:
    plot = None if options.plot is None else plot_path(options.plot)
    if plot:
        _require_apart(plot, Path(options.material))
    cell = _cell(options)
    if options.order is not None and isinstance(cell, Pixels) and cell.table.shape[-1] <= cell.labels.ndim:
        warnings.warn("--order has no effect on conduction in an image. Use --divisions.", stacklevel=1)
    result = homogenize(cell, resolution=chosen_resolution(options), boundary=options.boundary)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=1)
    if plot:
        from ..plots import flux_figure

        save_plot(plot, lambda: flux_figure(result))
    if not options.json:
        return str(replace(result, warnings=()))
    output = {key: getattr(result, key) for key in JSON_KEYS}
    if isinstance(cell, Pixels):
        output |= {"shape": cell.labels.shape, "voxel": cell.voxel or cell.proportions}
    return output


def _cell(options: Namespace) -> Any:
    if options.material == "checkerboard":
        raise InputError("A random checkerboard has no periodic cell. With equal probabilities, A* is sqrt(ab).")
    if options.material == "periodic":
        refuse_image_options(options)
        return periodic_cell
    return chosen_image(options)


def _require_apart(plot: Path, image: Path) -> None:
    """Refuse a plot that would replace the image, or would be read as one of its slices next time."""
    if plot.resolve() == image.resolve():
        raise InputError(f"The plot would overwrite the image {image}. Give it another name.")
    if plot.suffix.lower() in SUFFIXES and plot.parent.resolve() == image.resolve():
        raise InputError(f"The plot {plot} would lie among the slices, and be taken for one. Put it in another folder.")
