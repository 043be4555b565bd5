"""A mesh file is read whole, or what is left out is named. Unless a test says otherwise, it is a 2 by 1 plate."""

from pathlib import Path

import meshio
import numpy as np
import pytest

import effcoef as ec

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CASES = Path(__file__).parent / "cases/meshes"
POINTS = np.array([(x, y, 0.0) for y in range(2) for x in range(3)])
QUADS = [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]])]
NODES = "*NODE\n1,0,0\n2,1,0\n3,2,0\n4,0,1\n5,1,1\n6,2,1\n"
ELEMENTS = "*ELEMENT,TYPE=DC2D4\n1,1,2,5,4\n2,2,3,6,5\n"
GMSH_NODES = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n"
GMSH_NODES += "".join(f"{k} {x} {y} 0\n" for k, (x, y, _) in enumerate(POINTS, 1)) + "$EndNodes\n"
GMSH = GMSH_NODES + "$Elements\n2\n1 3 2 0 1 1 2 5 4\n2 3 2 0 1 2 3 6 5\n$EndElements\n"
STRIP = (CASES / "strip.vtu").read_text()
STRUCTURED = (
    "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nORIGIN 0 0 0\nSPACING 1 1 1\n"
)


def area(path):
    plate = ec.read_specimen(path)
    corners = plate.points[plate.cells]
    return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2


def saved(path, text):
    path.write_text(text, encoding="utf-8", newline="")
    return path


@pytest.mark.parametrize(
    "name, message",
    [
        ("two-pieces.vtu", "2 parts. Merge"),
        ("strip.vtu", r"only in part.*type 6"),
        ("generated.inp", r"'\*ELGEN', which is not read"),
        ("cylindrical.inp", "SYSTEM=C"),
    ],
)
def test_a_file_that_was_read_in_part_is_refused(name, message):
    with pytest.raises(ec.InputError, match=message):
        ec.read_specimen(CASES / name)


WHOLE = {
    "spaces.inp": (CASES / "spaces.inp").read_text(),
    "keywords.inp": (CASES / "keywords.inp").read_text(),
    "rare-materials.inp": NODES + ELEMENTS + "*Parameter\nk = 2\n*Material, name=A\n*Dielectric\n1.\n*Swelling\n1.\n"
    "*Sorption\n*Hyperfoam\n*Eos, type=USUP\n*Cap Hardening\n*Step\n*Model Change, type=contact pair, remove\nA, B\n",
    "lower-case.inp": "\ufeff" + (NODES + " " + ELEMENTS).lower().replace("dc2d4", "s4r").replace("\n", "\r\n"),
    "continued.inp": NODES.replace("*NODE", "*NODE, NSET=all,") + ELEMENTS.replace(",TYPE", ",\n ELSET=all, TYPE"),
    "two-node-blocks.inp": NODES.replace("4,0,1", "*Node, system=R\n4,0,1") + ELEMENTS,
    "analysis.inp": "*Heading\n*Preprint, echo=NO\n*System\n"
    + NODES
    + ELEMENTS
    + "*Nset, nset=many, generate\n1, 999999999, 1\n*Solid Section, elset=all, material=A\n*Material, name=A\n"
    "*Conductivity\n2.\n*Specific Heat\n1.\n*Step\n*Heat Transfer\n*Radiate\n*Node Output\nNT\n*End Step\n",
    "poly-line.vtu": STRIP.replace('Cells="2"', 'Cells="3"')
    .replace("1 4 2 5<", "1 4 5 2 0 1 4<")
    .replace(">4 8<", ">4 8 11<")
    .replace(">9 6<", ">9 9 4<"),
    "structured.vtk": STRUCTURED,
    "open-remark.msh": GMSH + "$Comments\nmade by a script\n",
    "required.mesh": "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0\n"
    "RequiredVertices\n1\n1\nQuadrilaterals\n1\n1 2 3 4 0\nEnd\n",
}


@pytest.mark.parametrize("name", WHOLE)
def test_harmless_parts_are_passed_over(tmp_path, name, capfd):
    assert area(saved(tmp_path / name, WHOLE[name])) == pytest.approx(2)
    assert capfd.readouterr() == ("", "")


REFUSED = {
    "mapped.inp": (NODES + "*NMAP, NSET=all, TYPE=SCALE\n0,0,0\n2,2,2\n" + ELEMENTS, "NMAP"),
    "copied.inp": (NODES + ELEMENTS + "*Material, name=A\n*El Copy, element shift=2\n", "El Copy"),
    "abbreviated.inp": (NODES + ELEMENTS.replace("2,2,3", "*ELEM,TYPE=DC2D4\n2,2,3"), r"\*ELEM,"),
    "misspelt.inp": (NODES + ELEMENTS.replace("2,2,3", "*ELEMNET,TYPE=DC2D4\n2,2,3"), "ELEMNET"),
    "short.inp": (NODES + ELEMENTS + "*ELG\n1,2,1,1\n", "ELG"),
    "sector.inp": (NODES + ELEMENTS + "*CYCLIC SYMMETRY MODEL, N=12\n", "CYCLIC"),
    "imperfect.inp": (NODES + ELEMENTS + "*IMPERFECTION\n3,0.1,0\n", "IMPERFECTION"),
    "locked.inp": (NODES + ELEMENTS + "*INCLUDE, PASSWORD=a, INPUT=more.inp\n", "INCLUDE"),
    "elsewhere.inp": (NODES + ELEMENTS + "*ELEMENT,TYPE=DC2D4,\nINPUT=more.inp\n", "INPUT=more"),
    "local.inp": ("*SYSTEM\n1,0,0\n" + NODES + ELEMENTS, "SYSTEM"),
    "axisymmetric.inp": (NODES + ELEMENTS.replace("DC2D4", "CAX4P"), "CAX4P"),
    "removed.inp": (NODES + ELEMENTS + "*STEP\n*MODEL CHANGE, REMOVE\n2\n", "MODEL CHANGE"),
    "varied.inp": (NODES + ELEMENTS + "*PARAMETER SHAPE VARIATION, PARAMETER=a\n3,1,0\n", "SHAPE VARIATION"),
    "circular.inp": ("*INCLUDE, INPUT=circular.inp\n", "includes itself"),
    "voxel.vtu": (STRIP.replace(">9 6<", ">9 11<"), "type 11"),
    "claims.vtk": (STRUCTURED.replace("3 2 1", "2000 2000 1"), "2,000,000 points"),
    "repeated.msh": (
        GMSH.replace("\n2\n1 3", "\n1\n1 3").replace("4\n2 3", "4\n$EndElements\n$Elements\n1\n2 3"),
        "several",
    ),
    "miscounted.msh": (GMSH.replace("\n2\n1 3", "\n1\n1 3"), "more elements than it counts"),
    "cut.msh": (GMSH.removesuffix("\n$EndElements\n"), "Elements not closed"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_part_that_may_change_the_shape_is_named(tmp_path, name):
    text, message = REFUSED[name]
    with pytest.raises(ec.InputError, match=message):
        ec.read_specimen(saved(tmp_path / name, text))


def test_meshios_warnings_are_heard_in_a_notebook(monkeypatch):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    with pytest.raises(ec.InputError, match="type 6"):
        ec.read_specimen(CASES / "strip.vtu")


def test_included_files_are_read_by_the_same_rules(tmp_path):
    main = saved(tmp_path / "main.inp", NODES + '*Include, input="the cells.inp"\n')
    saved(tmp_path / "the cells.inp", ELEMENTS)
    assert area(main) == pytest.approx(2)
    saved(tmp_path / "the cells.inp", ELEMENTS + "*ELGEN\n1,2,1,1\n")
    with pytest.raises(ec.InputError, match="ELGEN"):
        ec.read_specimen(main)


def test_an_empty_field_of_an_instances_shift_is_zero(tmp_path):
    text = f"*Part, name=A\n{NODES}{ELEMENTS}*End Part\n*Instance, name=B, part=A\n, 5.,\n*End Instance\n"
    assert ec.read_specimen(saved(tmp_path / "moved.inp", text)).bounds.tolist() == [[0, 5], [2, 6]]


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_hidden_cells_are_refused_and_cells_on_the_boundary_are_not(tmp_path, suffix):
    path = tmp_path / f"ghosts.{suffix}"
    meshio.Mesh(POINTS, QUADS, cell_data={"vtkGhostType": [np.uint8([16, 16])]}).write(path)
    assert area(path) == pytest.approx(2)
    meshio.Mesh(POINTS, QUADS, cell_data={"vtkGhostType": [np.uint8([0, 32])]}).write(path)
    with pytest.raises(ec.InputError, match="hidden or ghost"):
        ec.read_specimen(path)


@pytest.mark.parametrize(
    "text",
    [
        GMSH_NODES + "$Elements\n1\n1 3 4 0 1 1 1 1 2 5 4\n$EndElements\n",
        GMSH_NODES + "$PartitionedEntities\n$EndPartitionedEntities\n$Elements\n1\n1 3 0 1 2 5 4\n$EndElements\n",
    ],
)
def test_one_partition_is_not_taken_for_the_whole(tmp_path, text):
    with pytest.raises(ec.InputError, match="only in part. It is partitioned"):
        ec.read_specimen(saved(tmp_path / "part_1.msh", text))


def test_a_curved_side_is_followed(tmp_path):
    """By Archimedes, a parabola adds 2/3 of its chord times its height."""
    points = np.array([(0, 0, 0), (2, 0, 0), (0, 2, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], dtype=float)
    meshio.Mesh(points, [("triangle6", [range(6)])]).write(tmp_path / "straight.vtu")
    assert area(tmp_path / "straight.vtu") == pytest.approx(2)
    points[4, :2] = np.sqrt(2)
    meshio.Mesh(points, [("triangle6", [range(6)])]).write(tmp_path / "quadrant.vtu")
    assert area(tmp_path / "quadrant.vtu") == pytest.approx(2 + 2 / 3 * 8**0.5 * (2 - 2**0.5), rel=2e-4)
