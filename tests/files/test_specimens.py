"""The power of the load nx in a unit conductor is the specimen's area or volume."""

import io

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
    rows = "0;0;rim\n400;0;rim\n0;400;rim\n0;0;rim\n50;50;hole\n150;50;hole\n50;150;hole\n"
    (tmp_path / "p.csv").write_text("X (cm);Y (cm);loop\n" + rows)
    assert size(tmp_path / "p.csv") == pytest.approx(7.5)


def test_numbered_electrodes_may_come_in_any_order():
    assert ec.read_electrodes(io.StringIO("electrode,x,y,width\nE10,1,0,1\nE9,0,0,2\n")).widths == (2, 1)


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
