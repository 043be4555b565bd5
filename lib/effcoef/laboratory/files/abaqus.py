"""Abaqus input files. meshio passes over the keywords that it does not know, so it is shown only nodes and elements."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.checks import InputError, quoted
from ...core.tensors import Array
from .sources import decoded

USED = {
    "*NODE": "NSET=.*|SYSTEM=RC?",
    "*ELEMENT": "ELSET=.*|TYPE=(?!CAX).*",
    "*PART": "NAME=.*",
    "*INSTANCE": "NAME=.*|PART=.*",
}
"""The keywords that make the mesh, each with the parameters that it may have."""
ADDING = ("*NGEN", "*NFILL", "*NCOPY", "*ELGEN", "*ELCOPY", "*IMPORT", "*INCLUDE")
MOVING = ("*SYSTEM", "*NMAP", "*ADJUST", "*IMPERFECTION", "*PARAMETERSHAPEVARIATION")
REPEATING = ("*SYMMETRICMODELGENERATION", "*CYCLICSYMMETRYMODEL")
CUTTING_OR_JOINING = ("*MODELCHANGE", "*ELEMENTPROGRESSIVEACTIVATION", "*ENRICHMENT", "*TIE")
SHAPING = ADDING + MOVING + REPEATING + CUTTING_OR_JOINING
"""The other keywords that change the body. The rest describe its material, loads and output, and are passed over."""
KEYWORD_LINE = re.compile(r"(?m)^[ \t]*(\*(?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]))*.*)")
"""A line that ends in a comma may go on with more parameters in the next."""
INCLUDE = re.compile(r'(?im)^[ \t]*\* *include *,\s*input *= *"?(.*?)"? *$')
DEEPEST_INCLUDE = 5
PLANE_TYPE = re.compile(r"(?<=TYPE=)(?:DC2D|AC2D|CPS|CPE|M3D|DS)(3|4|6|8)[A-Z]*\b")
SOLID_TYPE = re.compile(r"(?<=TYPE=)(?:DC3D|AC3D|C3D)(4|8|10|20)[A-Z]*\b")
PLANE_TYPE_BY_NODES = {"3": "CPS3", "4": "CPS4", "6": "STRI65", "8": "S8R"}
"""For each count of nodes, a type that meshio knows. Only the cell's shape matters here."""


def read_abaqus(path: Path) -> Any:
    """The mesh as meshio holds it, where the assembly places it."""
    import meshio

    blocks = _used_blocks(_text(path), path)
    if len(blocks["*INSTANCE"]) > 1 or (blocks["*PART"] and len(blocks["*NODE"]) > 1):
        raise InputError(f"{path} has several parts or instances. Merge them, or export the assembly as .vtu or .msh.")
    text = "*NODE" + "".join(data for _, data in blocks["*NODE"])
    text += "".join(line + data for line, data in blocks["*ELEMENT"])
    text = PLANE_TYPE.sub(lambda match: PLANE_TYPE_BY_NODES[match[1]], text)
    mesh = meshio.abaqus.read(io.StringIO(SOLID_TYPE.sub(r"C3D\1", text)))
    for _, data in blocks["*INSTANCE"]:
        mesh.points = _placed(mesh.points, data)
    return mesh


def _text(path: Path, depth: int = 0) -> str:
    """A file without its comments, and with the files that it includes. Those lie beside it, or in this folder."""
    if not path.is_file() or depth > DEEPEST_INCLUDE:
        raise InputError(f"The included file {path} is missing, or includes itself. Check the *INCLUDE that names it.")

    def included(match: re.Match[str]) -> str:
        beside = path.parent / match[1]
        return _text(beside if beside.exists() else Path(match[1]), depth + 1)

    text = re.sub(r"\r\n?", "\n", decoded(path.read_bytes(), str(path)).lstrip("\ufeff") + "\n")
    return INCLUDE.sub(included, re.sub(r"(?m)^\*\*.*\n", "", text))


def _used_blocks(text: str, path: Path) -> dict[str, list[tuple[str, str]]]:
    """For each keyword that makes the mesh, its lines and the data below them."""
    blocks: dict[str, list[tuple[str, str]]] = {keyword: [] for keyword in USED}
    parts = KEYWORD_LINE.split(text)
    for written, data in zip(parts[1::2], parts[2::2], strict=True):
        line = "".join(written.upper().split()).rstrip(",")  # Abaqus ignores the case of such a line, and its blanks.
        if _has_unread_shape(line, data):
            raise InputError(
                f"{path} has {quoted(written)}, which is not read and changes the shape. "
                "Have the mesher write the whole body, as plain nodes and elements in Cartesian coordinates."
            )
        keyword = line.split(",")[0]
        if keyword in USED:
            blocks[keyword].append((line, data))
    return blocks


def _has_unread_shape(line: str, data: str) -> bool:
    """Whether a keyword's line and data say something of the shape that `read_abaqus` would miss."""
    keyword, *parameters = line.split(",")
    if keyword in USED:
        return not all(re.fullmatch(USED[keyword], parameter) for parameter in parameters)
    if keyword == "*SYSTEM":
        return bool(data.strip())  # Without data it is the global system.
    if keyword == "*PARAMETER" or "TYPE=CONTACTPAIR" in parameters:  # They only look like two of SHAPING.
        return False
    is_misspelt_element = bool(PLANE_TYPE.search(line) or SOLID_TYPE.search(line))
    # Abaqus takes the beginning of a keyword for the whole.
    return is_misspelt_element or any(name.startswith(keyword) for name in (*USED, *SHAPING))


def _placed(points: Array, data: str) -> Array:
    """An instance's first line is a shift. A second has two points of an axis and an angle, to turn by after that."""
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    numbers = [[float(part.strip() or 0) for part in line.split(",")] for line in data.strip().splitlines()]
    if numbers:
        shift = numbers[0][:3]
        points[:, : len(shift)] += shift
    if len(numbers) > 1:
        start, end = np.reshape(numbers[1][:6], (2, 3))
        axis = (end - start) / np.linalg.norm(end - start)
        points = start + Rotation.from_rotvec(numbers[1][6] * axis, degrees=True).apply(points - start)
    return points
