"""The code in the solutions runs as it is printed, and gives what they say."""

import re
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pytest

import effcoef as ec
from effcoef import paper

BOOK = Path(__file__).parents[2] / "book"


def exercises(chapter):
    (cell,) = [cell for cell in nbformat.read(BOOK / f"{chapter}.ipynb", 4).cells if "## Exercises" in cell.source]
    return cell.source


def solutions(chapter):
    return re.findall(r"```python\n(.*?)\n```", exercises(chapter), re.DOTALL)


def by_series(rows, key):
    return {row["series"]: row[key] for row in rows}


@pytest.mark.parametrize("chapter", ["one_dimension", "periodic", "checkerboard", "noise"])
def test_an_experiment_has_two_or_three_solved_exercises_and_one_changes_the_method(chapter):
    text = exercises(chapter)
    assert 2 <= len(re.findall(r"^\*\*\d\.\*\*", text, re.MULTILINE)) == text.count("<details>") <= 3
    assert "** Change the method" in text


def test_the_rod_by_its_whole_potential(rerun):
    """The values are by quadrature: the harmonic mean, and the slope of the line nearest to the exact potential."""
    (lines,) = solutions("one_dimension")
    edits = {"specimen=ec.Box(1))": "specimen=ec.Box(1), fields=True)", '"ME": ec': f'{lines}\n"ME": ec'}
    fitted = by_series(rerun("one_dimension", edits=edits, eps=0.3)["fits"], "fitted")

    x = (np.arange(100_000) + 0.5) / 100_000
    potential = np.cumsum(1 / (2 + np.cos(2 * np.pi * x / 0.3))) / len(x)
    centred = potential - potential[-1] / 2  # The mean of the two ends is zero.
    slope = centred @ (x - 0.5) / ((x - 0.5) @ (x - 0.5))
    assert fitted == pytest.approx({"ME": 1 / potential[-1], "MS": 1 / potential[-1], "MV": 1 / slope}, rel=1e-3)
    assert [fitted["ME"], fitted["MV"]] == pytest.approx([1.776, 1.727], abs=5e-4)


def test_the_supremum_does_not_depend_on_the_rotation():
    line, _ = solutions("periodic")
    a_star = ec.homogenize(paper.periodic_cell).coefficient
    fit = partial(ec.identify, misfit="sum", strict=False)
    errors = []
    for rotation in (15, 45):
        steklov = ec.measure(ec.Periodic(paper.periodic_cell, 0.3), ec.steklov_loads(5, rotation=rotation))
        fits = eval(f"{{{line} 'ME': fit(steklov, start=start)}}", {"fit": fit, "steklov": steklov, "start": a_star})
        errors.append([ec.tensor_error(one.coefficient, a_star) for one in fits.values()])
    assert errors == pytest.approx(np.array([[0.11, 0.28], [0.11, 0.21]]), abs=0.005)
    assert errors[0][0] == pytest.approx(errors[1][0], rel=1e-3)


@pytest.mark.parametrize("cell", [paper.periodic_cell, lambda y: 2 + np.cos(2 * np.pi * (y[0] + y[1]))])
def test_scipys_optimizer_finds_the_librarys_tensor(cell):
    _, code = solutions("periodic")
    names = {"np": np, "ec": ec, "unit_cell": cell, "homogenized": ec.homogenize(cell)}
    exec(code, names)
    assert names["gap"] < 1e-4


def test_stretched_boards_under_both_families_of_loads():
    argument, _ = solutions("checkerboard")
    realization = eval(f"ec.Checkerboard(0.1, {argument})", {"ec": ec, "np": np, "phases": (4, 16)})
    data = ec.measure(realization, ec.steklov_loads(3) + ec.uniform_loads(), samples=400, workers=1, progress=False)
    steklov, uniform = (ec.identify(part, misfit="sum", start=10, strict=False) for part in (data[:3], data[3:]))

    def shape(fit):
        (a11, a12), (_, a22) = 2 * fit.coefficient / np.trace(fit.coefficient)
        return [a11 - a22, a12]

    assert shape(steklov) == pytest.approx([0, 0.04], abs=0.005) and "are insensitive to" in steklov.warnings[0]
    assert shape(uniform) == pytest.approx([0.085, 0], abs=0.005)


def test_log_normal_cells_have_their_geometric_mean(rerun, summary):
    _, code = solutions("checkerboard")
    definition = "def material(size):\n    return ec.Checkerboard(size, values=phases, probability=p.probability)"
    results = rerun("checkerboard", edits={definition: code}, eps=0.05, samples=8, batches=2, workers=1)
    assert ec.tensor_error(results["homogenized"], 8 * np.eye(2)) < results["homogenized_error"] < 0.01
    fitted = by_series(results["errors"], "conductivity")
    assert [fitted[name] for name in ("ME", "MS", "MV")] == pytest.approx([8] * 3, rel=0.025)
    assert "8 * np.exp(logs)" in summary() and not results["points"]
    assert 8 * np.exp([0.5**2 / 2, -(0.5**2) / 2]) == pytest.approx([9.07, 7.06], abs=0.005)


def test_the_weights_of_eleven_noisy_energies(rerun):
    (line,) = solutions("noise")
    edits = {'"ME": {"misfit": "sum"},': f'"ME": {{"misfit": "sum"}}, {line}'}
    results = rerun("noise", edits=edits, P=11, noise=0.01, sigma=0.1, batches=2, samples=2, workers=1)
    assert by_series(results["noisy_energies"], "formula") == pytest.approx({"ME": 0.034, "relative": 0.027}, abs=5e-4)
    assert results["factors"][-1]["rms"] == pytest.approx(1.3, abs=0.05)


def test_a_meters_gain_scales_the_tensor_and_leaves_the_residuals():
    exact = ec.measure(ec.Periodic(paper.periodic_cell, 0.25), ec.steklov_loads(5))
    right, high = (ec.identify(ec.Measurements(exact.loads, gain * exact.energies)) for gain in (1, 1.02))
    assert 1.02 * high.coefficient == pytest.approx(right.coefficient, abs=1e-5)
    assert high.residuals == pytest.approx(right.residuals, abs=1e-6)


def test_homogenization_at_another_period_and_on_layers(rerun):
    """Layers give their harmonic and arithmetic means. The energies are set beside the library's own solver."""
    (code,) = solutions("homogenization")
    edits = {"x = fine.doflocs": f"x = fine.doflocs\n{code}\nbook.record(layered=layered)"}
    results = rerun("homogenization", edits=edits, eps=0.23)
    assert results["layered"] == pytest.approx(np.diag([3**0.5, 2]), abs=1e-3)

    def conducting(y):
        return (1 + 9 * np.sin(np.pi * y).prod(axis=0) ** 4) / 1.612

    expected = ec.measure(ec.Periodic(conducting, 0.23), ["nx", "cos(pi*y)*nx", "cos(2*pi*y)*nx"]).energies
    assert results["energies"]["conducting"][:3] == pytest.approx(expected, rel=3e-3)
    assert abs(results["energies"]["resistive"][1] / expected[1] - 1) > 0.1  # on cut cells
