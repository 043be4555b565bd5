"""Read a mesh file whole, or say what would be lost. meshio passes over what it does not know, often in silence."""

import contextlib
import io
import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import meshio
import numpy as np
from scipy.spatial.transform import Rotation

from ..core.checks import InputError, quoted
from ..core.tensors import Array
from ..meshes.shapes import Meshed
from .mesh_cells import meshed
from .text import decoded

MAX_MESH_BYTES = 200_000_000
ENDLESS_READERS = {
    ".msh": ("ansys", False),
    ".mdpa": ("mdpa", False),
    ".ply": ("ply", False),
    ".off": ("off", True),
    ".dat": ("tecplot", True),
    ".tec": ("tecplot", True),
}
"""The readers that never return from a file that was cut short: meshio's name for each, and whether it takes text."""
MOST_EMPTY_READS = 100
HARMLESS = re.compile(
    r"handle \(type [24]\)|data array|tag data|\$(?!Nodes|Elements)\w+ not closed|tags of string|NMARK|geomtype|"
    r"know (keyword |Gmf(Corners|Ridges|Required|Normal|Tangent|VerticesOn|EdgesOn|SubDomain))"
)
"""meshio's warnings on points, lines, tags and attached data. After any other, cells may be missing."""
IN_PART = "would be read only in part"
REMESH = "Export it again, with triangles, quadrilaterals or tetrahedra alone."
ADVICE = "Gmsh's .msh and VTK's .vtu are the safest formats."

FILLED_VTK_PART = re.compile(rb"<Piece\s[^>]*NumberOfCells\s*=\s*.\s*[1-9]")
VTK_GRID = re.compile(rb"(?im)^ *DIMENSIONS +(\d+) +(\d+) +(\d+)")
MOST_GRID_POINTS = 2_000_000
"""A structured grid is built from three numbers. No mesh that is written out in full within the size limit is finer."""
LEFT_OUT_CELL = 1 | 8 | 32
"""The bits of vtkGhostType for a cell that belongs to another part, is refined by others, or is hidden."""

GMSH_HEADER = re.compile(rb"\$MeshFormat\s+\S+ (?P<binary>[01]) (?P<size>\d)")
GMSH_HEADER_WITHIN = 4096
ENTITIES = re.compile(rb"\$Entities\r?\n(.*?)\$EndEntities\s*?\n", re.DOTALL)
"""From version 4, this section lists the model's points, curves, surfaces and volumes, and begins with their counts."""
PARTITIONED = re.compile(rb"\$PartitionedEntities|\$Elements\s+\d+\r?\n(\d+ \d+ [4-9] |.{8}[\4-\7]\0)", re.DOTALL)
"""Version 4 has a section for partitions. Version 2 gives each element four tags or more, in text or in binary."""
LISTED_ELEMENTS = re.compile(rb"\$Elements\s+(?P<count>\d+) *\r?\n(?P<lines>[-\d\s]*+)\$End")
"""Version 2, as text. People add to it by hand, and meshio skips the lines beyond the count."""
PARTS = {2: "surfaces", 3: "volumes"}
ONLY_TAGGED = "Gmsh saves only the parts that are tagged with a physical group."

MESH_KEYWORDS = {
    "*NODE": "NSET=.*|SYSTEM=RC?",
    "*ELEMENT": "ELSET=.*|TYPE=(?!CAX).*",
    "*PART": "NAME=.*",
    "*INSTANCE": "NAME=.*|PART=.*",
}
"""Abaqus's keywords that make the mesh, each with the parameters that it may have."""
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


def read_mesh(path: Path) -> Meshed:
    """The specimen that a mesh file holds."""
    if path.stat().st_size > MAX_MESH_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_MESH_BYTES // 10**6} MB. Use a coarser mesh.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Export the mesh again.")
    mesh = _opened(path)
    try:
        return meshed(mesh)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _opened(path: Path) -> meshio.Mesh:
    """The mesh as meshio holds it, or an error with the reader's reason."""
    complaints = io.StringIO()
    try:
        # meshio prints why a reader failed, and exits when none succeeds. It warns through a console of its own,
        # which in a notebook bypasses standard error.
        with (
            contextlib.redirect_stdout(complaints),
            mock.patch("meshio._common.Console") as console,
            warnings.catch_warnings(action="ignore"),
        ):
            mesh = _read(path)
        for call in console().print.call_args_list:
            warning = re.sub(r"\[/?(yellow|bold)\]|Warning:", "", call.args[0]).strip()
            if not HARMLESS.search(warning):
                raise InputError(f"{path} {IN_PART}: the reader says {quoted(warning, 200)}. {REMESH}")
        return mesh
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(
            f"Cannot read {path}: its format needs the package {error.name}. Run 'pip install {error.name}'. {ADVICE}"
        ) from None
    except SystemExit:
        cause = complaints.getvalue().strip()
    except Exception as error:  # Damage can surface as almost any error of a reader.
        cause = str(error)
    reason = f"the reader says {quoted(cause, 200)}" if cause else "it is damaged, or not what its suffix says"
    raise InputError(f"Cannot read {path} as a mesh: {reason}. {ADVICE}")


def _read(path: Path) -> meshio.Mesh:
    data = path.read_bytes()
    suffix = path.suffix.lower()
    header = GMSH_HEADER.search(data[:GMSH_HEADER_WITHIN])
    if header:
        return _read_gmsh(path, data, header)
    if suffix == ".inp":
        return _read_abaqus(path)
    if suffix in (".vtu", ".vtk"):
        return _read_vtk(path, data)
    if suffix not in ENDLESS_READERS:
        return meshio.read(path)
    name, is_text = ENDLESS_READERS[suffix]
    with io.BufferedReader(_EndingFile(path)) as file:
        return meshio.read(io.TextIOWrapper(file, encoding="latin-1") if is_text else file, name)


class _EndingFile(io.FileIO):
    """A file that stops a reader which keeps asking for more at its end."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        if not count:
            self.empty_reads += 1
        if self.empty_reads > MOST_EMPTY_READS:
            raise EOFError("the file ends too soon")
        return count


def _read_vtk(path: Path, data: bytes) -> meshio.Mesh:
    """Refuse the parts of VTK's files that meshio would pass over in silence."""
    parts = len(FILLED_VTK_PART.findall(data))
    if parts > 1:
        raise InputError(f"{path} is saved in {parts} parts. Merge them, as ParaView's filter Clean to Grid does.")
    if any(math.prod(map(int, sizes)) > MOST_GRID_POINTS for sizes in VTK_GRID.findall(data)):
        raise InputError(f"{path} has more than {MOST_GRID_POINTS:,} points, which is the limit. Use a coarser mesh.")
    mesh = meshio.read(path)
    if any(np.any(flags.astype(int) & LEFT_OUT_CELL) for flags in mesh.cell_data.get("vtkGhostType", [])):
        raise InputError(f"{path} has hidden or ghost cells (vtkGhostType). Export the whole specimen without them.")
    return mesh


def _read_gmsh(path: Path, data: bytes, header: re.Match[bytes]) -> meshio.Mesh:
    """Refuse a file that lacks a part of its model."""
    for section in ("$Nodes", "$Elements"):
        if data.count(f"\n{section}".encode()) > 1:
            raise InputError(f"{path} has several {section} sections. Open it in Gmsh and save it, which joins them.")
    listing = LISTED_ELEMENTS.search(data)
    if listing and len(listing["lines"].strip().splitlines()) > int(listing["count"]):
        raise InputError(f"{path} lists more elements than it counts. Correct the count, or export it again.")
    if PARTITIONED.search(data):
        raise InputError(
            f"{path} {IN_PART}. It is partitioned, and may hold one partition alone. Save it unpartitioned, with "
            "Mesh.NbPartitions = 0 and Mesh.PartitionSplitMeshFiles = 0."
        )
    with tempfile.TemporaryDirectory() as folder:
        untagged = Path(folder, "untagged.msh")  # meshio fails if only some saved parts have a tag.
        untagged.write_bytes(ENTITIES.sub(b"", data, count=1))
        mesh = meshio.gmsh.read(untagged)
    counts = _entity_counts(data, header)
    dimension = 3 if counts[3] else 2
    tags = mesh.cell_data.get("gmsh:geometrical", [])
    saved = {tag[0] for block, tag in zip(mesh.cells, tags, strict=False) if block.dim == dimension and len(tag)}
    if len(saved) < counts[dimension]:
        raise InputError(
            f"{path} {IN_PART}. It has cells for {len(saved)} of the model's {counts[dimension]} {PARTS[dimension]}: "
            f"{ONLY_TAGGED} Mesh in {dimension}D and tag all of it, or set Mesh.SaveAll = 1. If the specimen is only "
            "this part, delete the others from the model."
        )
    if _has_loose_boundary(mesh):
        remedy = "Tag all of it, or set Mesh.SaveAll = 1."
        raise InputError(f"{path} {IN_PART}. Its boundary runs outside its cells: {ONLY_TAGGED} {remedy}")
    return mesh


def _has_loose_boundary(mesh: meshio.Mesh) -> bool:
    """Whether tagged lines, or surfaces beside volumes, have nodes that no cell has. Version 2 shows nothing else."""
    dimension = max((block.dim for block in mesh.cells), default=0)
    is_used = np.zeros(len(mesh.points), dtype=bool)
    for block in mesh.cells:
        is_used[block.data] |= block.dim == dimension
    return any(
        block.dim == dimension - 1 > 0 and not is_used[block.data[tags > 0]].all()
        for block, tags in zip(mesh.cells, mesh.cell_data.get("gmsh:physical", []), strict=False)
    )


def _entity_counts(data: bytes, header: re.Match[bytes]) -> list[int]:
    """How many points, curves, surfaces and volumes the model has. Files before version 4 do not say."""
    section = ENTITIES.search(data)
    if not section:
        return [0, 0, 0, 0]
    if header["binary"] == b"1":
        return np.frombuffer(section[1], dtype=f"u{int(header['size'])}", count=4).tolist()
    return [int(word) for word in section[1].split(maxsplit=4)[:4]]


def _read_abaqus(path: Path) -> meshio.Mesh:
    """The part, where the assembly places it. meshio is shown only the nodes and the elements."""
    blocks = _keyword_blocks(_abaqus_text(path), path)
    if len(blocks["*INSTANCE"]) > 1 or (blocks["*PART"] and len(blocks["*NODE"]) > 1):
        raise InputError(f"{path} has several parts or instances. Merge them, or export the assembly as .vtu or .msh.")
    text = "*NODE" + "".join(data for _, data in blocks["*NODE"])
    text += "".join(line + data for line, data in blocks["*ELEMENT"])
    text = PLANE_TYPE.sub(lambda match: PLANE_TYPE_BY_NODES[match[1]], text)
    mesh = meshio.abaqus.read(io.StringIO(SOLID_TYPE.sub(r"C3D\1", text)))
    for _, data in blocks["*INSTANCE"]:
        mesh.points = _placed(mesh.points, data)
    return mesh


def _abaqus_text(path: Path, depth: int = 0) -> str:
    """A file without its comments, and with the files that it includes. Those lie beside it, or in this folder."""
    if not path.is_file() or depth > DEEPEST_INCLUDE:
        raise InputError(f"The included file {path} is missing, or includes itself. Check the *INCLUDE that names it.")

    def included(match: re.Match[str]) -> str:
        beside = path.parent / match[1]
        return _abaqus_text(beside if beside.exists() else Path(match[1]), depth + 1)

    text = re.sub(r"\r\n?", "\n", decoded(path.read_bytes(), str(path)) + "\n")
    return INCLUDE.sub(included, re.sub(r"(?m)^\*\*.*\n", "", text))


def _keyword_blocks(text: str, path: Path) -> dict[str, list[tuple[str, str]]]:
    """For each keyword that makes the mesh, its lines and the data below them."""
    blocks: dict[str, list[tuple[str, str]]] = {keyword: [] for keyword in MESH_KEYWORDS}
    parts = KEYWORD_LINE.split(text)
    for written, data in zip(parts[1::2], parts[2::2], strict=True):
        line = "".join(written.upper().split()).rstrip(",")  # Abaqus ignores the case of such a line, and its blanks.
        if _has_unread_shape(line, data):
            raise InputError(
                f"{path} has {quoted(written)}, which is not read and changes the shape. "
                "Have the mesher write the whole body, as plain nodes and elements in Cartesian coordinates."
            )
        keyword = line.split(",")[0]
        if keyword in MESH_KEYWORDS:
            blocks[keyword].append((line, data))
    return blocks


def _has_unread_shape(line: str, data: str) -> bool:
    """Whether a keyword's line and data say something of the shape that `_read_abaqus` would miss."""
    keyword, *parameters = line.split(",")
    if keyword in MESH_KEYWORDS:
        return not all(re.fullmatch(MESH_KEYWORDS[keyword], parameter) for parameter in parameters)
    if keyword == "*SYSTEM":
        return bool(data.strip())  # Without data it is the global system.
    if keyword == "*PARAMETER" or "TYPE=CONTACTPAIR" in parameters:  # They only look like two of SHAPING.
        return False
    is_misspelt_element = bool(PLANE_TYPE.search(line) or SOLID_TYPE.search(line))
    # Abaqus takes the beginning of a keyword for the whole.
    return is_misspelt_element or any(name.startswith(keyword) for name in (*MESH_KEYWORDS, *SHAPING))


def _placed(points: Array, data: str) -> Array:
    """An instance's first line is a shift. A second has two points of an axis and an angle, to rotate by."""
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
