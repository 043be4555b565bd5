"""Read a specimen's geometry: its shape from a name or a file, and its electrodes from a table."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.checks import InputError, quoted
from ..core.specimens import NO_THICKNESS, Box, Specimen
from ..core.tensors import Array
from ..electrodes.models import Electrodes
from ..meshes.shapes import Disk, Polygon
from ..support.quantities import typed_numbers
from .tables import Layout, Sheet, read_sheet
from .text import Source

SHAPES = "square, cube, interval:L, rectangle:W,H, box:W,H,D, disk:R or polygon:X1,Y1,X2,Y2,..."
SHAPE_NAMES = ("square", "cube", "interval", "rectangle", "box", "disk", "polygon")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
CORNERS = Layout({"x": "x", "y": "y", "loop": "loop"}, {"x", "y"}.issubset, "the columns x and y")
ELECTRODES = Layout(
    {"x": "x", "y": "y", "z": "z", "widths?": "width", "electrode|number|contact": "electrode"},
    {"x", "y"}.issubset,
    "the columns x and y",
)
LIKE_A_WIDTH = re.compile(r"w\b|wid|diam|size|length|radius", re.IGNORECASE)


def read_specimen(
    domain: str | os.PathLike[str], *, thickness: float = NO_THICKNESS, electrodes: Electrodes | None = None
) -> Specimen:
    """Build a specimen from a shape's name or a file, as the option ``--domain`` does.

    Parameters
    ----------
    domain
        A shape such as ``"disk:0.15"``; a table of a polygon's corners, with columns x, y and perhaps loop; or a file
        of triangles, quadrilaterals or tetrahedra such as Gmsh's .msh or VTK's .vtu.
    thickness, electrodes
        As for `Box`.
    """
    shape = named_shape(os.fspath(domain)) or _from_file(Path(domain))
    if isinstance(electrodes, Electrodes):
        electrodes = in_dimension(electrodes, shape.dimension)
    return shape.fitted_with(thickness=thickness, electrodes=electrodes)


def named_shape(text: str) -> Specimen | None:
    """The shape that a text such as ``rectangle:2,1`` names, or None if it names none."""
    kind, _, rest = text.strip().lower().replace(";", ",").partition(":")
    if kind not in SHAPE_NAMES:
        return None
    outline, *holes = (typed_numbers(part) if part else [] for part in rest.split(":"))
    if kind == "polygon" and all(loop and len(loop) % 2 == 0 for loop in (outline, *holes)):
        return Polygon(np.reshape(outline, (-1, 2)), holes=[np.reshape(hole, (-1, 2)) for hole in holes])
    match kind, len(outline), holes:
        case "square", 0, []:
            return Box(1, 1)
        case "cube", 0, []:
            return Box(1, 1, 1)
        case ("interval", 1, []) | ("rectangle", 2, []) | ("box", 3, []):
            return Box(*outline)
        case "disk", 1, []:
            return Disk(*outline)
    raise InputError(f"The domain {quoted(text)} has the wrong number of sizes. Shapes are {SHAPES}")


def _from_file(path: Path) -> Specimen:
    if not os.path.isfile(path):
        raise InputError(f"The domain {quoted(path, 200)} is neither a file nor a shape. Shapes are {SHAPES}")
    if path.suffix.lower() in TABLE_SUFFIXES:
        return _polygon(path)
    from .mesh_files import read_mesh  # It loads meshio, which is slow.

    return read_mesh(path)


def _polygon(path: Path) -> Polygon:
    sheet = read_sheet(path, CORNERS)
    points = sheet.together(["x", "y"], ["m"])
    if "loop" not in sheet.columns:
        return Polygon(points)
    names = np.array(sheet.texts("loop"))
    outer, *holes = (points[names == name] for name in dict.fromkeys(names))
    return Polygon(outer, holes=holes)


def read_electrodes(source: Source, *, kind: str = "equipotential", contact: float = 0.0) -> Electrodes:
    """Read a table with one row for each electrode: x, y and perhaps a width, or in three dimensions x, y and z.

    Electrodes without widths are point contacts. They are numbered from 1, in the order of the numbers in an
    ``electrode`` column, or else in the order of the rows.

    Parameters
    ----------
    source
        A path, or an open file.
    kind, contact
        As for `Electrodes`.
    """
    sheet = read_sheet(source, ELECTRODES)
    labels = _labels(sheet)
    order = np.argsort(labels, kind="stable")
    numbers = tuple(sorted(labels))
    is_relabelled = len(set(labels)) == len(labels) and numbers != tuple(range(1, len(labels) + 1))
    widths = _widths(sheet)
    if widths is None:
        centres = sheet.together(["x", "y", "z"] if sheet.is_filled("z") else ["x", "y"], ["m"])
    else:
        centres = sheet.together(["x", "y", "width"], ["m"])[:, :2]
    return Electrodes(
        centres[order],
        None if widths is None else widths[order],
        kind=kind,
        contact=contact,
        _numbers=numbers if is_relabelled else None,
        _has_units=sheet.has_unit("x"),
    )


def _labels(sheet: Sheet) -> list[int]:
    """The number of each row's electrode: that of its label, such as 3 or e3, or else its place."""
    if "electrode" in sheet.columns:
        labels = [electrode_number(text) for text in sheet.texts("electrode")]
        if None not in labels:
            return [label for label in labels if label is not None]
    return list(range(1, len(sheet.rows) + 1))


def _widths(sheet: Sheet) -> Array | None:
    """The widths, or None for points: a column that is absent, empty or all 0."""
    if not sheet.is_filled("width"):
        similar = [header for header in sheet.header.cells if LIKE_A_WIDTH.match(header)]
        if similar and "width" not in sheet.columns:
            raise InputError(
                f"{sheet.name} has no column named width. If {quoted(similar[0])} is the electrodes' length along "
                "the boundary, rename it. If they are points, drop that column."
            )
        return None
    widths = sheet.numbers("width", ["m"])
    if not widths.any():
        return None
    if (widths <= 0).any():
        raise sheet.error((widths <= 0).argmax(), "the width must be greater than 0. For points, omit all widths.")
    return widths


def electrode_number(text: str) -> int | None:
    """The number in a label such as 3, e3, or the 3.0 of a spreadsheet."""
    match = re.fullmatch(r"e?([0-9]{1,6})(?:[.,]0*)?|([0-9]\.[0-9]+e\+0[0-5])", text.lower())
    if not match:
        return None
    number = float(match[1] or match[2])
    return int(number) if number.is_integer() else None


def numbering(sheet: Sheet, used: Collection[int], electrodes: Electrodes, *, by_label: bool = True) -> dict[int, int]:
    """From the numbers that a table uses to the electrodes' own, which count from 1.

    They are the labels of the electrodes' file, if that has them all. If not they count from 0 if 0 is among them,
    and otherwise from 1.
    """
    count = len(electrodes)
    labels = electrodes._numbers
    if by_label and labels is not None and set(used) <= set(labels):
        return {label: k for k, label in enumerate(labels, 1)}
    first = 0 if 0 in used else 1
    highest = max(used)
    if highest >= first + count:
        start = "and from 0" if first == 0 else "from 1"
        raise InputError(
            f"{sheet.name}: it counts electrodes up to {highest} {start}, but there are {count}. "
            f"Number them from 1 to {count}, or from 0 to {count - 1}."
        )
    return {first + k: k + 1 for k in range(count)}


def in_dimension(electrodes: Electrodes, dimension: int) -> Electrodes:
    """On a sheet, drop a z that is the same for every electrode; or else such a y, as in a vertical section."""
    centres = np.array(electrodes.centres)
    if dimension != 2 or centres.shape[1] == 2:
        return electrodes
    for axis in (2, 1):
        if np.ptp(centres[:, axis]) == 0:
            return replace(electrodes, centres=np.delete(centres, axis, axis=1))
    return electrodes
