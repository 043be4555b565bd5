"""Each chapter runs through papermill's command line, from another folder and with unpublished parameters.

A test of one result runs only the sections that lead to it. The tests marked `settings` run every chapter whole.
"""

import json
import re
from functools import partial

import nbformat
import numpy as np
import papermill
import pytest

import effcoef as ec
from effcoef import paper

A_STAR = ec.homogenize(paper.periodic_cell).coefficient
papers_fit = partial(ec.identify, misfit="sum", start=np.diag([22, 12]), strict=False)


def row(rows, **wanted):
    (found,) = [r for r in rows if all(r[key] == value for key, value in wanted.items())]
    return found


def periodic(eps, loads=None, **options):
    return ec.measure(ec.Periodic(paper.periodic_cell, eps), loads, **options)


SETTINGS = {
    "homogenization": [{"eps": 0.25}, {"eps": "[0.07, 0.03]"}, {"eps": 0.4, "refusal": "from 0.02 to 0.25"}],
    "method": [{"eps": 0.3}, {"eps": 0.013, "P": 7}, {"eps": "None", "P": "None"}],
    "from_scratch": [{"eps": 0.25}, {"eps": 0.037}, {"eps": 0.4, "refusal": "from 0.02 to 0.25"}],
    "one_dimension": [{"eps": 1e-4}, {"eps": "[3, 0.4]", "contrast": 1000}, {"contrast": 1}],
    "periodic": [{"eps": 0.013, "P": 4}, {"eps": "[0.6, 0.3]", "contrast": 200}, {"eps": 0.13, "rotation": 45}],
    "checkerboard": [
        {"eps": 0.5, "samples": 1, "batches": 1},
        {"eps": "[0.3, 0.07]", "samples": 8, "batches": 3, "contrast": 50, "probability": 0.7},
        {"eps": 0.2, "samples": 3, "batches": 2, "contrast": 1, "P": 12},
    ],
    "noise": [
        {"P": "None", "batches": 2, "samples": 3},
        {"eps": "[0.2, 0.1]", "P": 5, "noise": 0.3, "sigma": 6, "batches": 4, "samples": 5},
        {"eps": 0.1, "contrast": 2, "batches": 1, "samples": 1, "sigma": 0.2, "noise": 0.001},
    ],
    "theory": [{"eps": 0.5}, {"eps": "[0.3, 0.07]"}, {"eps": "[1.5, 0.11]"}],
    "conventions": [{"eps": 0.5}, {"eps": "[0.3, 0.07]"}, {"eps": "[2, 0.011]"}],
    "design": [
        {"eps": 0.5, "trials": 1},
        {"eps": "[0.3, 0.07]", "noise": 0.15, "trials": 30, "seed": 5},
        {"noise": 0.6, "refusal": "at most 0.2"},
    ],
    "wall": [
        {"eps": 0.7, "samples": 1},
        {"eps": "[0.3, 0.07]", "samples": 30, "seed": 4},
        {"eps": 0.013, "samples": 8},
    ],
    "solver": [{"eps": 0.3, "contrast": 1}, {"eps": 0.13, "contrast": 20, "seed": 3}, {"eps": 0.04, "contrast": 2}],
    "fewer_boards": [
        {"eps": 0.25, "values": "[1, 50]", "samples": 80},
        {"eps": "[0.2, 0.013]", "probability": 0.05, "samples": 100, "seed": 3},
        {"probability": 1, "refusal": "less than one cell"},
    ],
    "laboratory": [{"noise": 0.1, "seed": 1}, {"noise": 1e-4, "seed": 2}, {"noise": 0.5, "refusal": "at most 0.1"}],
    "one_sample": [
        {"eps": 0.25, "noise": 0.1},
        {"eps": "[0.2, 0.035]", "noise": 1e-5, "seed": 3},
        {"eps": 0.5, "refusal": "from 0.02 to 0.25"},
    ],
    "microstructure": [
        {"pixels": 8, "porosity": 0.9},
        {"pixels": 50, "contrast": 1000, "porosity": 0.5, "seed": 3},
        {"pixels": 64, "porosity": 0},
    ],
    "three_dimensions": [
        {"eps": 1, "pixels": 8, "contrast": 1},
        {"eps": "[0.7, 0.45]", "pixels": 21, "contrast": 1000},
        {"eps": 0.001, "refusal": "limit|too"},
    ],
    "elasticity": [{"eps": 1, "contrast": 1}, {"eps": "[0.7, 0.13]", "contrast": 1000}, {"eps": 0.04}],
    "graded": [{"eps": 0.5, "grading": 1}, {"eps": 0.13, "grading": 30}, {"eps": 0.3, "grading": 1000}],
    "linearisation": [
        {"distances": 0.49, "seed": 1},
        {"distances": "[1e-3, 1e-7]"},
        {"distances": 3, "refusal": "below 0.5"},
    ],
    "selection": [
        {"noise": 0.2, "trials": 12, "seed": 7},
        {"noise": "[0.05, 0.001]", "trials": 1},
        {"noise": 0.9, "refusal": "at most 0.2"},
    ],
}
"""Three settings of each chapter that the book does not show. A refusal is a pattern that the message must hold."""


def test_every_chapter_with_parameters_has_its_settings(root):
    chapters = {path.stem for path in root.glob("book/*.ipynb") if '"parameters"' in path.read_text(encoding="utf-8")}
    assert chapters == set(SETTINGS)


@pytest.mark.settings
@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize("chapter", SETTINGS)
def test_a_chapter_reruns_or_refuses_in_words(rerun, chapter, number):
    parameters = dict(SETTINGS[chapter][number])
    refusal = parameters.pop("refusal", None)
    if refusal is None:
        assert rerun(chapter, **parameters)
    else:
        done = rerun(chapter, check=False, **parameters)
        assert done.returncode and re.search(f"(InputError|OutOfReach).*({refusal})", done.stderr), done.stderr[-1000:]


@pytest.mark.settings
@pytest.mark.parametrize("chapter", SETTINGS)
def test_a_chapter_runs_with_its_defaults(rerun, chapter):
    assert rerun(chapter)


@pytest.mark.parametrize("chapter", SETTINGS)
def test_papermills_help_gives_every_parameter_a_meaning(root, chapter):
    """An = in a comment would hide its parameter."""
    path = root / f"book/{chapter}.ipynb"
    (names,) = re.findall(r'book\.start\(\s*"([\w ]+)"', "".join(cell.source for cell in nbformat.read(path, 4).cells))
    found = papermill.inspect_notebook(path)
    assert set(found) == set(names.split())
    assert [name for name, entry in found.items() if len(entry["help"]) < 10] == []


def test_a_misspelt_parameter_fails_in_the_first_cells(rerun, tmp_path):
    done = rerun("periodic", check=False, epsilon=0.1)
    assert done.returncode and "Did you mean eps? Its parameters are: eps, cell, P" in done.stderr
    cells = json.loads((tmp_path / "out.ipynb").read_text())["cells"]
    assert max(cell.get("execution_count") or 0 for cell in cells) == 3


def test_from_scratch_agrees_with_the_library_at_another_period(rerun):
    results = rerun("from_scratch", eps=0.13)
    assert ec.tensor_error(results["coefficient"], results["library"]) < 1e-3
    assert results["energies"] == pytest.approx(periodic(0.13, ec.steklov_loads(3)).energies, rel=0.01)


def test_wall(rerun):
    sections = ["Bounds from six energies", "The boundary-layer correction", "Three estimates compared"]
    errors = row(rerun("wall", sections=sections, eps=0.07, samples=16)["comparison"]["0"], material="paper's cell")
    uncorrected = ec.tensor_error(ec.identify(periodic(0.07)).coefficient, A_STAR)
    assert errors["uniform loads"] == pytest.approx(uncorrected, rel=1e-2)
    assert errors["correction"] < uncorrected / 5


def test_method(rerun):
    fitted = papers_fit(
        periodic(0.11, ec.steklov_loads(5)), resolution=ec.Resolution(order=1, divisions=20)
    ).coefficient
    assert rerun("method", sections=["Gradient descent and the Gauss-Newton method"], eps=0.11, P=5)[
        "coefficient"
    ] == pytest.approx(fitted, abs=1e-4)


def test_theory(rerun):
    fit = ec.identify(periodic(0.21, ec.steklov_loads(11)), misfit="sup")
    results = rerun(
        "theory", sections=["Assumptions and function spaces", "Convergence to the homogenized coefficient"], eps=0.21
    )
    assert results["least_misfit"] == pytest.approx([fit.misfits[-1] ** 0.5], rel=1e-5)


def test_conventions(rerun):
    results = rerun("conventions", sections=["The mesh and the apparent rate"], eps=0.11)
    fit = papers_fit(periodic(0.11, ec.steklov_loads(3)))
    found = row(results["errors"], mesh="converged")["err_star"]
    assert found == pytest.approx(ec.tensor_error(fit.coefficient, A_STAR), rel=1e-4)


def test_design(rerun):
    sections = ["Optimal experimental design", "A Monte Carlo test of the amplification", "Bias at a finite period"]
    found = row(rerun("design", sections=sections, eps=0.11, trials=10)["errors"], series="ME-uniform")["err_star"]
    loads = ec.uniform_loads() + ec.steklov_loads(11)  # The mesh follows all the loads that are solved for.
    fit = ec.identify(periodic(0.11, loads)[:3])
    assert found == pytest.approx(ec.tensor_error(fit.coefficient, A_STAR), rel=1e-4)


def test_homogenization_solves_no_more_loads_for_a_smaller_period(rerun):
    """A load for each wavenumber would be 101 here. The mesh is made coarse, since only the count matters."""
    edits = {
        "DIVISIONS = 6": "DIVISIONS = 1",
        "potentials, energies = {}, {}": "book.record(loads=G.shape[1])\npotentials, energies = {}, {}",
    }
    sections = [
        "The Neumann boundary condition and the energy",
        "Different microstructures with the same boundary response",
    ]
    assert rerun("homogenization", sections=sections, edits=edits, eps=0.02)["loads"] <= 23


def test_solver(rerun):
    results = rerun("solver", sections=["Accuracy"], eps=0.3, contrast=9, seed=2)
    realization = ec.Checkerboard(0.3, values=(1, 9)).draw(ec.Box(1, 1), seed=2)
    crude, fine = (ec.measure(realization, resolution=ec.Resolution(modes=modes)).energies for modes in (0, 12))
    assert results["modal"]["0"] == pytest.approx(abs(crude / fine - 1).max(), rel=1e-3)


def test_laboratory(rerun):
    results = rerun("laboratory", sections=["Four-terminal readings", "A flake with five contacts"], noise=1e-3, seed=3)
    assert results["coefficient"] == pytest.approx(np.array([[5, 1.2], [1.2, 3]]), abs=0.03)


def test_microstructure_without_contrast(rerun):
    results = rerun("microstructure", pixels=24, contrast=1)
    tensors = [results["homogenized"], results["uniform_flux"]]
    assert np.array(tensors) == pytest.approx(np.array([np.eye(2)] * 2), abs=1e-8)


def test_three_dimensions(rerun):
    def cell(y):
        return (2 + np.sin(2 * np.pi * (y[0] + y[1]))) * (2 + np.cos(2 * np.pi * y[2]) / 2)

    results = rerun(
        "three_dimensions", sections=["A periodic material", "Homogenizing a voxel image"], eps=0.6, pixels=8
    )
    measured = ec.measure(
        ec.Periodic(cell, 0.6), specimen=ec.Box(1, 1, 1), resolution=ec.Resolution(order=2, divisions=4)
    )
    expected = ec.tensor_error(ec.identify(measured).coefficient, results["homogenized"])
    assert row(results["errors"], eps=0.6)["err_star"] == pytest.approx(expected, rel=1e-6)


def test_elasticity(rerun):
    laminate = ec.Pixels([[0, 1]], {0: ec.isotropic_stiffness(1, 0.35), 1: ec.isotropic_stiffness(3, 0.2)})
    expected = ec.tensor_error(
        ec.identify(ec.measure(ec.Periodic(laminate, 0.3))).coefficient, ec.homogenize(laminate).coefficient
    )
    assert row(rerun("elasticity", eps=0.3, contrast=3)["errors"], eps=0.3)["err_star"] == pytest.approx(
        expected, rel=1e-6
    )


def test_graded(rerun):
    results = rerun("graded", sections=["Fitting a linear grading"], eps=1 / 6, grading=2)
    left, right = np.array(results["controls"])[:, 0]
    assert ec.tensor_error(left, A_STAR) < 0.15 and ec.tensor_error(right, 2 * A_STAR) < 0.15


def test_linearisation(rerun):
    far, near = (r["error"] for r in rerun("linearisation", distances="[0.006, 0.003]", seed=5)["errors"][:2])
    assert far / near == pytest.approx(4, rel=0.02)


def test_selection_on_its_default_workers_is_always_right_without_much_noise(rerun):
    assert row(rerun("selection", noise=1e-4, trials=6)["success"], series="ME-designed")["success"] == 1
