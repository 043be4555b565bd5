"""Gmsh's files. Once a model has a physical group, Gmsh saves only the tagged parts, unless Mesh.SaveAll is set.

Abaqus input files. meshio passes over the keywords that it does not know, so it is shown only nodes and elements.
"""

import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.checks import InputError, quoted
from ..core.tensors import Array
from .text import decoded

FORMAT = re.compile(rb"\$MeshFormat\s+(?P<version>\S+) (?P<binary>[01]) (?P<size>\d)")
FORMAT_WITHIN = 4096
ENTITIES = re.compile(rb"\$Entities\r?\n(.*?)\$EndEntities\s*?\n", re.DOTALL)
"""From version 4, this section lists the model's points, curves, surfaces and volumes, and begins with their counts."""
PARTITIONED = re.compile(rb"\$PartitionedEntities|\$Elements\s+\d+\r?\n(\d+ \d+ [4-9] |.{8}[\4-\7]\0)", re.DOTALL)
"""Version 4 has a section for partitions. Version 2 gives each element four tags or more, in text or in binary."""
LISTED_ELEMENTS = re.compile(rb"\$Elements\s+(?P<count>\d+) *\r?\n(?P<lines>[-\d\s]*+)\$End")
"""Version 2, as text. People add to it by hand, and meshio skips the lines beyond the count."""
PARTS = {2: "surfaces", 3: "volumes"}
ONLY_TAGGED = "Gmsh saves only the parts that are tagged with a physical group."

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


def is_gmsh(path: Path) -> bool:
    with open(path, "rb") as file:
        return bool(FORMAT.search(file.read(FORMAT_WITHIN)))


def read_gmsh(path: Path) -> Any:
    """The mesh as meshio holds it. meshio fails if only some saved parts have a tag, so it is not shown the tags."""
    import meshio

    data = path.read_bytes()
    for section in ("$Nodes", "$Elements"):
        if data.count(f"\n{section}".encode()) > 1:
            raise InputError(f"{path} has several {section} sections. Open it in Gmsh and save it, which joins them.")
    listing = LISTED_ELEMENTS.search(data)
    if listing and len(listing["lines"].strip().splitlines()) > int(listing["count"]):
        raise InputError(f"{path} lists more elements than it counts. Correct the count, or export it again.")
    with tempfile.TemporaryDirectory() as folder:
        untagged = Path(folder, "untagged.msh")
        untagged.write_bytes(ENTITIES.sub(b"", data, count=1))
        return meshio.gmsh.read(untagged)


def unsaved_parts(path: Path, mesh: Any) -> str | None:
    """A sentence on what shows that the file lacks a part of the model, and on the remedy."""
    data = path.read_bytes()
    if PARTITIONED.search(data):
        return (
            "It is partitioned, and may hold one partition alone. Save it unpartitioned, with Mesh.NbPartitions = 0 "
            "and Mesh.PartitionSplitMeshFiles = 0."
        )
    counts = _entity_counts(data)
    dimension = 3 if counts[3] else 2
    tags = mesh.cell_data.get("gmsh:geometrical", [])
    saved = {tag[0] for block, tag in zip(mesh.cells, tags, strict=False) if block.dim == dimension and len(tag)}
    if len(saved) < counts[dimension]:
        return (
            f"It has cells for {len(saved)} of the model's {counts[dimension]} {PARTS[dimension]}: {ONLY_TAGGED} "
            f"Mesh in {dimension}D and tag all of it, or set Mesh.SaveAll = 1. If the specimen is only this part, "
            "delete the others from the model."
        )
    if _has_loose_boundary(mesh):
        return f"Its boundary runs outside its cells: {ONLY_TAGGED} Tag all of it, or set Mesh.SaveAll = 1."
    return None


def _has_loose_boundary(mesh: Any) -> bool:
    """Whether tagged lines, or surfaces beside volumes, have nodes that no cell has. Version 2 shows nothing else."""
    dimension = max((block.dim for block in mesh.cells), default=0)
    is_used = np.zeros(len(mesh.points), dtype=bool)
    for block in mesh.cells:
        is_used[block.data] |= block.dim == dimension
    return any(
        block.dim == dimension - 1 > 0 and not is_used[block.data[tags > 0]].all()
        for block, tags in zip(mesh.cells, mesh.cell_data.get("gmsh:physical", []), strict=False)
    )


def _entity_counts(data: bytes) -> list[int]:
    """How many points, curves, surfaces and volumes the model has. Files before version 4 do not say."""
    header = FORMAT.search(data)
    section = ENTITIES.search(data)
    if not header or not section:
        return [0, 0, 0, 0]
    if header["binary"] == b"1":
        return np.frombuffer(section[1], dtype=f"u{int(header['size'])}", count=4).tolist()
    return [int(word) for word in section[1].split(maxsplit=4)[:4]]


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

    text = re.sub(r"\r\n?", "\n", decoded(path.read_bytes(), str(path)) + "\n")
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
