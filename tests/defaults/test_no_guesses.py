"""What the input leaves open is asked for, and what it gets wrong is mended or refused."""

import io
import re
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import tifffile
from skfem import MeshTet2

import effcoef as ec
from effcoef.core.loads import combination
from effcoef.table_writer import fingerprint

FILM = "identify film.csv --electrodes corners-cm.csv --symmetry diagonal"
TENSOR = np.array([[3, 0.5], [0.5, 1]])


def test_two_solutions_are_both_shown_unless_a_guess_chooses(refusal, answer):
    """The table was simulated for 1, 0.6, 2."""
    message = refusal("identify two-solutions.csv")
    assert "A12 = 0.6" in message and "A12 = -0.25" in message and "--guess" in message
    result = answer("identify two-solutions.csv --guess 1,0.5,2")
    assert result["coefficient"] == pytest.approx(np.array([[1, 0.6], [0.6, 2]]), abs=2e-3) and result["twin"]


def test_three_energies_of_any_loads_give_the_truth_or_a_refusal():
    random = np.random.default_rng(0)
    refused = 0
    for _ in range(30):
        axes = np.linalg.qr(random.normal(size=(2, 2))).Q
        tensor = axes @ np.diag([5 ** random.random(), 1]) @ axes.T
        loads = [combination(weights, ec.steklov_loads(5)) for weights in random.normal(size=(3, 5))]
        fit = ec.identify(ec.Measurements(loads, ec.measure(tensor, loads).energies), strict=False)
        refused += fit.twin is not None
        assert fit.twin is not None or ec.tensor_error(fit.coefficient, tensor) < 0.01
    assert 0 < refused < 20


@pytest.mark.parametrize("thickness, name, unit", [(None, "sheet conductance", "S,"), (1e-3, "conductivity", "S/m")])
def test_without_a_thickness_the_answer_is_a_sheet_conductance(cli, answer, thickness, name, unit):
    """Van der Pauw's square has R = ln 2 / (πS), which is 0.2206 for S = 1."""
    line = f"{FILM} --domain rectangle:0.01,0.01"
    if thickness:
        line += f" --thickness {thickness}"
    result = answer(line)
    assert result["quantity"] == name and result["coefficient"][0][0] == pytest.approx(1e3 if thickness else 1, 1e-3)
    report = cli(*line.split()).stdout
    assert f"The tensor is in {unit}" in report and ("sheet conductance" in report) == (not thickness)


def test_a_thickness_of_1_is_stated_like_any_other(cli, answer):
    Path("table.csv").write_text(cli("simulate", "periodic", "--eps", 0.5, "--thickness", 1).stdout)
    assert answer("identify table.csv")["quantity"] == "conductivity"


@pytest.mark.parametrize("line", ["identify milliwatts.csv", "select milliwatts.csv --candidate a=1", FILM])
def test_units_need_a_size(refusal, line):
    assert "--domain" in refusal(line)


def test_the_size_may_come_from_the_option_or_in_python(answer):
    """The power of nx is the area over the conductivity."""
    assert answer("identify milliwatts.csv --domain rectangle:0.01,0.01")["coefficient"][0][0] == pytest.approx(2)
    measured = ec.read_measurements("milliwatts.csv")
    with pytest.raises(ec.InputError, match="no size"):
        ec.identify(measured)
    assert ec.identify(replace(measured, specimen=ec.Box(1, 1))).coefficient[0, 0] == pytest.approx(2e4)


@pytest.mark.parametrize("command", ["identify cube.csv --symmetry isotropic", "select cube.csv --candidate a=1"])
@pytest.mark.parametrize("thickness", [1, 0.9])
def test_a_cube_is_no_sheet(refusal, command, thickness):
    assert "Describe it as a solid" in refusal(f"{command} --electrodes corners.csv --thickness {thickness}")


def test_a_mesh_whose_outline_runs_outside_it_is_refused(refusal):
    assert "Mesh.SaveAll" in refusal("identify plate.csv --domain half-tagged.msh")


def test_lines_that_were_saved_untagged_are_no_outline():
    """Mesh.SaveAll gives every element the physical tag 0, a line of construction too."""
    Path("all.msh").write_text(re.sub(r"(?m)^(\d [12] 2) \d ", r"\1 0 ", Path("half-tagged.msh").read_text()))
    assert ec.read_specimen("all.msh").extent.tolist() == [1, 1]


def test_quadratic_triangles_follow_a_disk(answer):
    result = answer("identify disk.csv --domain curved-disk.vtu")
    assert result["coefficient"] == pytest.approx(np.eye(2), abs=1e-3) and not result["warnings"]


@pytest.mark.parametrize("kind, nodes", [("quad8", 8), ("quad9", 9)])
def test_quadratic_quadrilaterals_follow_a_ring(kind, nodes):
    """Sixteen cells between the radii 1 and 2. The power of nx is the area, 3π."""
    angles = np.pi * np.arange(32) / 16
    points = np.vstack([radius * np.c_[np.cos(angles), np.sin(angles), 0 * angles] for radius in (1, 1.5, 2)])
    layout = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)][:nodes]
    cells = [[32 * ring + (2 * k + step) % 32 for ring, step in layout] for k in range(16)]
    meshio.Mesh(points, [(kind, cells)]).write("ring.vtu")
    assert ec.measure(1, "nx", specimen=ec.read_specimen("ring.vtu")).powers[0] == pytest.approx(3 * np.pi, rel=1e-3)


def test_quadratic_tetrahedra_follow_a_ball():
    ball = MeshTet2.init_ball(2)
    meshio.Mesh(ball.doflocs.T, [("tetra10", ball.dofs.element_dofs.T)]).write("ball.vtu")
    side = fingerprint(ec.read_specimen("ball.vtu"))[6]
    assert side**3 == pytest.approx(4 * np.pi / 3, rel=5e-3)


def test_a_slices_depth_is_asked_for(refusal, answer):
    line = "homogenize no-depth.ome.tif --phases 0=1,1=50"
    assert "--voxel" in refusal(line)
    assert answer(f"{line} --voxel 1,1,3")["voxel"] == [1, 1, 3]


@pytest.mark.parametrize("name, kind", [("labels.npy", np.uint8), ("labels.npy", bool), ("labels.tif", np.float32)])
def test_labels_are_not_taken_for_conductivities(refusal, name, kind):
    (np.save if name.endswith("npy") else tifffile.imwrite)(name, np.array([[0, 255]] * 2).astype(kind))
    assert "No phase is given" in refusal(f"homogenize {name}")


def test_a_repeat_in_another_unit_is_not_averaged():
    with pytest.raises(ec.InputError, match="row 3: the repeats of 'nx' differ"):
        ec.read_measurements(io.StringIO("load,power\nnx,0.052\nnx,52\n"))


def ring(order, widths=None):
    angles = 2 * np.pi * np.array(order) / len(order)
    return ec.Disk(1, electrodes=ec.Electrodes(np.c_[np.cos(angles), np.sin(angles)], widths))


def test_swapped_leads_are_put_back():
    miswired = ec.measure(TENSOR, specimen=ring(range(8)))
    actual = ec.measure(TENSOR, miswired.loads, probes=miswired.probes, specimen=ring([0, 1, 3, 2, 4, 5, 6, 7]))
    with pytest.warns(UserWarning, match="electrodes 3 and 4 swapped") as caught:
        fit = ec.identify(replace(miswired, energies=actual.energies))
    assert fit.coefficient == pytest.approx(TENSOR, abs=5e-3) and len(caught) == len(fit.warnings) == 1


@pytest.mark.parametrize("fault, words", [("swap", "were swapped back"), ("gain", "was left out")])
@pytest.mark.parametrize("as_differences", [False, True])
def test_a_voltage_channel_that_breaks_reciprocity_is_mended(fault, words, as_differences):
    specimen = ring(range(8), 0.2)
    patterns = [f"e{k}-e{(k + 2) % 8 + 1}" for k in range(1, 8)]
    pairs = [(load, f"e{k}-e8") for load in patterns for k in range(1, 8)]
    powers = ec.measure(TENSOR, [g for g, _ in pairs], probes=[h for _, h in pairs], specimen=specimen).powers
    volts = np.pad(powers.reshape(7, 7), [(0, 0), (0, 1)])
    volts -= volts.mean(axis=1, keepdims=True)
    volts = volts[:, [0, 2, 1, 3, 4, 5, 6, 7]] if fault == "swap" else volts * [1, 1, 1.6, 1, 1, 1, 1, 1]
    names = [f"e{k}" for k in range(1, 9)]
    channels = names
    if as_differences:
        channels = [f"e{k}-e{k % 8 + 1}" for k in range(1, 9)]
        volts = volts - np.roll(volts, -1, axis=1)

    def table(headings, rows):
        return io.StringIO("\n".join(",".join(map(str, row)) for row in [headings, *rows]))

    currents = (np.eye(8) - np.roll(np.eye(8), 3, axis=1))[:7]
    with pytest.warns(UserWarning, match=words):
        measured = ec.read_voltages(table(names, currents), table(channels, volts), specimen=specimen)
    assert ec.identify(measured).coefficient == pytest.approx(TENSOR, abs=0.01)
