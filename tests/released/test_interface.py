"""What the manual of 62673e4 shows keeps working. Each list below was read from that manual."""

import json
import pkgutil
import re
from pathlib import Path

import numpy as np
import papermill
import pytest

TABLE = Path(__file__).parent / "138258f/checkerboard.csv"
NAMES = """
    Box Disk Polygon Meshed Electrodes Periodic Checkerboard.draw Pixels isotropic_stiffness young_poisson
    uniform_loads steklov_loads polarized Resolution measure solve homogenize tensor_error field_error
    Measurements.powers Measurements.covariance Measurements.with_noise Measurements.to_csv identify Fit.residual
    Fit.material Fit.resistivity Fit.sheet_resistance Fit.interval Fit.principal design amplification select
    read_measurements read_voltages read_electrodes read_specimen read_image InputError UndeterminedError
    forward.solve.Solution forward.homogenize.Homogenized inverse.selection.Ranking.next_load
    paper.periodic_cell paper.cosine_cell plots.fit_figure plots.flux_figure
    book.collect book.explorer book.table book.caption book.say
"""
SPECIMEN = "domain thickness electrodes electrode-kind contact"
FLAGS = {
    "identify": f"currents voltages noise symmetry guess wall bulk plane plot json {SPECIMEN}",
    "simulate": "eps loads count noise seed phases voxel samples workers scheduler checkpoint order divisions "
    + SPECIMEN,
    "homogenize": "boundary plot json phases voxel order divisions",
    "design": f"guess count readings wall bulk amplitude symmetry {SPECIMEN}",
    "select": f"currents voltages noise candidate json {SPECIMEN}",
}
PARAMETERS = {
    "one_dimension": "eps cell contrast save",
    "periodic": "eps cell P contrast rotation workers save",
    "checkerboard": "eps samples batches seed P values probability contrast workers save",
    "noise": "eps cell noise sigma samples batches seed P contrast workers save",
    "homogenization": "eps",
    "method": "eps P",
    "from_scratch": "eps",
    "theory": "eps",
    "conventions": "eps",
    "design": "eps noise trials seed",
    "wall": "eps samples seed",
    "solver": "eps contrast seed",
    "fewer_boards": "eps values probability samples seed",
    "laboratory": "noise seed",
    "one_sample": "eps noise seed",
    "microstructure": "pixels contrast porosity seed",
    "three_dimensions": "eps contrast pixels",
    "elasticity": "eps contrast",
    "graded": "eps grading",
    "linearisation": "distances seed",
    "selection": "noise trials seed workers",
}


@pytest.mark.parametrize("name", NAMES.split())
def test_a_name_is_still_there(name):
    assert callable(thing := pkgutil.resolve_name(f"effcoef.{name}")) or hasattr(thing, "__get__")


@pytest.mark.parametrize("name", FLAGS)
def test_a_command_keeps_its_flags(name, cli, capsys):
    with pytest.raises(SystemExit):
        cli(name, "--help")
    assert set(FLAGS[name].split()) <= set(re.findall(r"--([a-z-]+)", capsys.readouterr().out))


@pytest.mark.parametrize(
    "line, keys",
    [
        (
            ["identify", TABLE],
            "coefficient std covariance amplification residual residuals contact twin converged warnings interval "
            "principal_values principal_axes loads resistivity sheet_resistance bias error probes",
        ),
        (["homogenize", "periodic"], "coefficient error voigt reuss warnings boundary"),
        (
            ["homogenize", "layers.npy", "--phases", "0=1,1=10", "--divisions", 1],
            "coefficient error voigt reuss lower upper fractions warnings boundary shape voxel",
        ),
        (
            ["select", TABLE, "--candidate", "a=7.7", "--candidate", "b=9"],
            "names residuals probabilities best next_load tied error warnings",
        ),
    ],
)
def test_a_command_keeps_its_json_keys(cli, line, keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("layers.npy", [[0, 1], [0, 1]])
    assert set(keys.split()) <= set(json.loads(cli(*line, "--json").stdout))


def test_an_isotropic_stiffness_keeps_its_json_keys(cli, tmp_path):
    """A uniform stress s stores -s·C⁻¹s/2: 1/(2E) in tension, and (1 + ν)/E in shear."""
    (tmp_path / "plate.csv").write_text('load,energy\n"(nx, 0)",-0.25\n"(ny, nx)",-0.625\n')
    result = json.loads(cli("identify", tmp_path / "plate.csv", "--symmetry", "isotropic", "--json").stdout)
    assert (result["young"], result["poisson"]) == pytest.approx((2, 0.25))


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_chapter_keeps_its_parameters(name, root):
    assert set(PARAMETERS[name].split()) <= set(papermill.inspect_notebook(root / f"book/{name}.ipynb"))
