"""Gmsh's files. Once a model has a physical group, Gmsh saves only the tagged parts, unless Mesh.SaveAll is set."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...core.checks import InputError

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
