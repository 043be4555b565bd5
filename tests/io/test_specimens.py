"""The power of the load nx in a unit conductor is the specimen's area or volume."""

import io
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import meshio
import numpy as np
import pytest

import effcoef as ec

GRID = np.array([(x, y, 2.0) for y in range(4) for x in range(4)])
RING = [[k, k + 1, k + 5, k + 4] for k in (0, 1, 2, 4, 6, 8, 9, 10)]


def size(domain):
    return ec.measure(1, "nx", specimen=ec.read_specimen(domain)).powers[0]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("square", 1),
        ("Rectangle:2,1/4", 0.5),
        ("disk:1", np.pi),
        ("box:1,2,3", 6),
        ("interval:3", 3),
        ("polygon:0,0;2,0;0,1", 1),
    ],
)
def test_named_shapes(text, expected):
    assert size(text) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name, kind", [("part.msh", "gmsh22"), ("part.vtu", None)])
def test_a_mesh_of_quadrilaterals_with_a_hole(tmp_path, name, kind):
    meshio.Mesh(GRID, [("line", [[0, 1]]), ("quad", RING)]).write(tmp_path / name, file_format=kind)
    assert size(tmp_path / name) == pytest.approx(8)


def test_a_mesh_of_tetrahedra(tmp_path):
    meshio.Mesh(np.vstack([[0, 0, 0], 2 * np.eye(3)]), [("triangle", [[0, 1, 2]]), ("tetra", [[0, 1, 2, 3]])]).write(
        tmp_path / "t.vtu"
    )
    assert size(tmp_path / "t.vtu") == pytest.approx(8 / 6)


def test_a_table_of_corners_with_a_hole_and_units(tmp_path):
    rows = "0;0;outline\n400;0;outline\n0;400;outline\n0;0;outline\n50;50;hole\n150;50;hole\n50;150;hole\n"
    (tmp_path / "p.csv").write_text("X (cm);Y (cm);loop\n" + rows)
    assert size(tmp_path / "p.csv") == pytest.approx(7.5)


def test_numbered_electrodes_may_come_in_any_order():
    assert ec.read_electrodes(io.StringIO("electrode,x,y,width\nE10,1,0,1\nE9,0,0,2\n")).widths == (2, 1)


@pytest.mark.parametrize("text", ["x,y\n0,0\n1,0\n", "x,y,width\n0,0,\n1,0,\n", "x,y,z,width\n0,0,2,0\n1,0,2,0\n"])
def test_electrodes_without_widths_are_points(text):
    specimen = ec.read_specimen("square", electrodes=ec.read_electrodes(io.StringIO(text)))
    assert specimen.electrodes == ec.Electrodes([(0, 0), (1, 0)])


def test_points_have_a_z_and_a_misnamed_width_is_noticed():
    assert ec.read_electrodes(io.StringIO("x_mm,y_mm,z_mm\n0,0,0\n1000,0,500\n")).centres[1] == (1, 0, 0.5)
    with pytest.raises(ec.InputError, match="'Diameter' is the electrodes' length"):
        ec.read_electrodes(io.StringIO("x,y,Diameter\n0,0,0.1\n1,0,0.1\n"))
    with pytest.raises(ec.InputError, match="row 3.*width"):
        ec.read_electrodes(io.StringIO("x,y,width\n0,0,0.1\n1,0,\n"))


def test_electrodes_with_units():
    electrodes = ec.read_electrodes(io.StringIO("name,x (mm),y (mm),Width [cm]\na,0,500,2\nb,1000,500,3\n"))
    assert electrodes.centres == ((0, 0.5), (1, 0.5)) and electrodes.widths == pytest.approx((0.02, 0.03))
    with pytest.raises(ec.InputError, match="only some"):
        ec.read_electrodes(io.StringIO("x,y,width (mm)\n0,500,2\n1000,500,3\n"))


@pytest.mark.parametrize("text", ["disk", "disk:0,15", "rectangle:1", "ellipse:1,2", "disk:-1", "polygon:0,0,1"])
def test_a_bad_domain_is_refused(text):
    with pytest.raises(ec.InputError, match="Shapes are|greater than 0"):
        ec.read_specimen(text)


def test_a_damaged_or_curved_mesh_is_refused_quietly(tmp_path, capsys):
    (tmp_path / "bad.msh").write_text("not a mesh")
    meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]).write(tmp_path / "tilted.vtu")
    for name, message in [("bad.msh", "Cannot read"), ("tilted.vtu", "plane")]:
        with pytest.raises(ec.InputError, match=message):
            ec.read_specimen(tmp_path / name)
    assert capsys.readouterr().out == ""


CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    "name, area", [("dart.vtu", 0.25), ("dart-rolled.vtu", 0.25), ("nearly-flat.obj", 60_000), ("save-all.msh", 2)]
)
def test_an_awkward_mesh_has_its_true_area(name, area):
    assert size(CASES / "meshes" / name) == pytest.approx(area)


def test_a_quadrilateral_may_be_a_triangle_but_not_a_bow_tie(tmp_path):
    meshio.Mesh(GRID, [("quad", [[0, 1, 5, 5], [0, 0, 5, 4]])]).write(tmp_path / "collapsed.vtu")
    assert size(tmp_path / "collapsed.vtu") == pytest.approx(1)
    meshio.Mesh(GRID, [("quad", [[0, 1, 4, 5]])]).write(tmp_path / "bow.vtu")
    with pytest.raises(ec.InputError, match="sides cross"):
        ec.read_specimen(tmp_path / "bow.vtu")


def test_a_gmsh_file_with_only_a_tagged_face_says_so():
    with pytest.raises(ec.InputError, match="only in part.*only the parts that are tagged"):
        ec.read_specimen(CASES / "meshes/one-tagged-face.msh")


def test_an_abaqus_part_is_read_where_its_instance_lies(tmp_path):
    """The part is [0, 2] × [0, 1], and the instance turns it by 90° about the origin, after any shift."""
    text = (CASES / "meshes/heat.inp").read_text()
    assert ec.read_specimen(CASES / "meshes/heat.inp").bounds == pytest.approx(np.array([[-1, 0], [0, 2]]))
    (tmp_path / "moved.inp").write_text(text.replace("Plate\n0., 0., 0.", "Plate\n5., 0., 0."), newline="\r\n")
    assert ec.read_specimen(tmp_path / "moved.inp").bounds == pytest.approx(np.array([[-1, 5], [0, 7]]))
    for changed, message in [
        (text.replace("*End Assembly", "*Instance, name=B, part=Plate\n*End Instance"), "several parts"),
        (text.replace("DC2D3", "DCAX3"), "DCAX3"),
    ]:
        (tmp_path / "bad.inp").write_text(changed)
        with pytest.raises(ec.InputError, match=message):
            ec.read_specimen(tmp_path / "bad.inp")


PLATE = meshio.Mesh(GRID, [("triangle", [[0, 3, 15], [0, 15, 12]])])
SOLID = meshio.Mesh(np.vstack([[0, 0, 0], 3 * np.eye(3)]), [("tetra", [[0, 1, 2, 3]])])
FOR_BOTH = ["vtu", "vtk", "inp", "bdf", "mesh", "vol", "xml", "mdpa", "tec"]
FORMATS = [
    *[("msh", kind, mesh) for kind in ("gmsh", "gmsh22", "ansys") for mesh in (PLATE, SOLID)],
    *[(end, None, mesh) for end in FOR_BOTH for mesh in (PLATE, SOLID)],
    *[(end, None, PLATE) for end in ["stl", "obj", "off", "ply"]],
]


@pytest.mark.parametrize("suffix, kind, mesh", FORMATS)
def test_each_format_in_the_manual_is_read_and_never_hangs_when_cut(tmp_path, suffix, kind, mesh):
    path = tmp_path / f"part.{suffix}"
    mesh.copy().write(path, file_format=kind)
    assert ec.read_specimen(path).extent == pytest.approx([3, 3] if mesh is PLATE else [3, 3, 3])
    whole = path.read_bytes()
    for length in range(0, len(whole), len(whole) // 13):
        path.write_bytes(whole[:length])
        with suppress(ec.InputError), warnings.catch_warnings(action="ignore"):
            ec.read_specimen(path)


def test_a_format_that_needs_a_package_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "part.med").write_text("HDF")
    with pytest.raises(ec.InputError, match="pip install h5py"):
        ec.read_specimen(tmp_path / "part.med")


def test_a_corner_that_is_an_unsaved_formula_is_not_dropped():
    with pytest.raises(ec.InputError, match="row 4.*no saved values"):
        ec.read_specimen(CASES / "tables/uncomputed-corner.xlsx")
