"""The options that several commands share, and the specimen, measurements, image and mesh that they choose."""

import argparse
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from ..core.checks import InputError, quoted
from ..core.elements import SYMMETRIES
from ..core.specimens import SQUARE, Specimen
from ..core.tensors import Array, from_upper
from ..electrodes.models import KINDS
from ..forward.pixels import Pixels
from ..io.descriptions import Description
from ..io.images import FORMATS, read_image
from ..io.measurement_tables import issued, measurements_on
from ..io.specimens import SHAPES, read_electrodes, read_specimen
from ..io.voltages import read_voltages
from ..measurements import Measurements
from ..meshes.error_control import Resolution
from ..support.quantities import typed_number

Output = str | dict[str, Any]
"""What a command returns: a text to print, or a dictionary to print as JSON, to which `main` adds the warnings."""

COMMANDS_BY_CONTACT = {"fit": ("identify",), "ignore": ("identify", "select")}
"""The words that --contact takes in place of a number, and where."""

IMAGE = f"{FORMATS}, or a folder of slices"
"""What the help of MATERIAL says that an image may be."""


def number(text: str) -> float:
    """A decimal or a fraction."""
    try:
        return typed_number(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def numbers(text: str) -> list[float]:
    """Numbers parted by commas."""
    return [number(part) for part in text.split(",")]


def tensor(entries: Sequence[float]) -> Array | float:
    """One number, or an upper triangle."""
    return entries[0] if len(entries) == 1 else from_upper(entries)


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """The options among `names` that the user set."""
    values = {name: getattr(options, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def refuse_options(options: Namespace, reason: str, *names: str) -> None:
    """An option that would have no effect is an error, not something to pass over."""
    needless = list(given(options, *names))
    if needless:
        raise InputError(f"--{needless[0].replace('_', '-')} {reason}.")


def add_json_option(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_symmetry_option(parser: ArgumentParser) -> None:
    parser.add_argument("--symmetry", choices=SYMMETRIES, default="full", help="assumed symmetry (default full)")


def add_mesh_options(parser: ArgumentParser, *, modes: bool = False) -> None:
    add = parser.add_argument_group("mesh (converged by default)").add_argument
    add("--order", type=int, help="the finite elements' degree; the paper uses 1")
    add("--divisions", type=int, help="elements across a period, a cell or a pixel")
    if modes:
        add("--modes", type=int, help="unknowns along each cell's edge; more is more accurate")


def chosen_resolution(options: Namespace) -> Resolution:
    """The mesh. What the options leave unsaid is the library's to choose."""
    return Resolution(**given(options, "order", "divisions", "modes"))


def add_specimen_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("specimen").add_argument
    add(
        "--domain",
        help=f"{SHAPES} (default square); or a table of corners, or a mesh file. "
        "A rectangle has a corner at the origin, a disk its centre",
    )
    add("--thickness", type=number, help="a 2D specimen's thickness; without it, the fit is a sheet conductance")
    add("--electrodes", metavar="FILE", help="a table x,y,width; for points x,y or x,y,z. Loads may use e1, e2, ...")
    add("--electrode-kind", choices=KINDS, help="metal (the default), or uniform flux as from heaters")
    add(
        "--contact",
        metavar="Z",
        help="contact resistance times area (default 0); or 'fit' to estimate it, or 'ignore' to leave out the "
        "voltages on driven electrodes",
    )


def described(options: Namespace) -> Description:
    """What the options say of the specimen. A table may say the rest."""
    return Description(
        shape=None if options.domain is None else read_specimen(options.domain),
        thickness=options.thickness,
        electrodes=None if options.electrodes is None else read_electrodes(options.electrodes),
        kind=options.electrode_kind,
        contact=_contact(options),
    )


def chosen_specimen(options: Namespace, description: Description, default: Specimen = SQUARE) -> Specimen:
    """The specimen of a description. If that names no shape, it has that of `default`."""
    specimen = description.specimen(default)
    _require_electrodes(options, specimen)
    return specimen


def _require_electrodes(options: Namespace, specimen: Specimen) -> None:
    """Refuse the options that mean nothing without electrodes, if there are none."""
    if specimen.electrodes is None:
        refuse_options(options, "needs --electrodes", "electrode_kind", "contact", "currents", "voltages", "readings")


def _contact(options: Namespace) -> float | None:
    if options.contact not in COMMANDS_BY_CONTACT:
        return None if options.contact is None else typed_number(options.contact)
    commands = COMMANDS_BY_CONTACT[options.contact]
    if options.command not in commands:
        raise InputError(f"--contact {options.contact} is for {' and '.join(commands)}. Give a number here.")
    return 0.0 if options.contact == "fit" else None


def add_data_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help="a CSV, TSV or xlsx table, or - for standard input. Columns: load, the boundary flux as a formula in x, "
        "y, z, nx, ny, nz, theta and steklov(k); energy (negative) or power (positive); and optionally std. Or "
        "four-terminal readings: a,b,m,n with r, or with i and u, also as a .ohm or .dat file of pyGIMLi",
    )
    add("--currents", metavar="FILE", help="instead of FILE: the currents e1,e2,..., with one row for each pattern")
    add("--voltages", metavar="FILE", help="the voltages e1,e2,..., or their differences e1-e2,..., for each pattern")
    add("--noise", type=number, help="the measurements' relative standard deviation, such as 0.02")


def chosen_measurements(options: Namespace) -> Measurements:
    """A table of energies or readings, or the currents and voltages."""
    ignore_contact = options.contact == "ignore"
    if options.file is None:
        if options.currents is None or options.voltages is None:
            raise InputError("Give a table of measurements (- for standard input), or --currents and --voltages.")
        specimen = chosen_specimen(options, described(options))
        return read_voltages(options.currents, options.voltages, specimen=specimen, ignore_contact=ignore_contact)
    refuse_options(
        options, "cannot be used with a table of measurements. Give one or the other", "currents", "voltages"
    )
    measured = measurements_on(options.file, described(options), ignore_contact)
    _require_electrodes(options, measured.specimen)
    return issued(measured)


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
    refuse_options(options, "is for an image. Leave it out", "phases", "voxel", "plot")


def chosen_image(options: Namespace) -> Pixels:
    """The image that MATERIAL names."""
    if not os.path.exists(options.material):
        raise InputError(f"{quoted(options.material, 200)} is not periodic, checkerboard or an image file. Check it.")
    return read_image(options.material, options.phases or None, voxel=options.voxel)
