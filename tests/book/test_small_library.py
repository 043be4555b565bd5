"""The paper's four chapters at a new period, on a library without `io`, `voxels` and `cli`."""

import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import effcoef as ec
from effcoef import paper
from effcoef.core.tensors import from_upper

pytestmark = pytest.mark.new_kernel
FEW_FITS = {"batches": 3, "samples": 4, "workers": 1}
FEW_REALIZATIONS = {"samples": 8, "batches": 2, "workers": 1}
papers_fit = partial(ec.identify, misfit="sum", start=np.diag([22, 12]), strict=False)


@pytest.fixture(scope="module")
def small_library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    shutil.copytree(ec.__path__[0], folder / "effcoef", ignore=shutil.ignore_patterns("io", "voxels", "cli"))
    return folder


@pytest.fixture(autouse=True)
def on_the_path(small_library, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(small_library))


def test_other_processes_do_get_that_library():
    done = subprocess.run([sys.executable, "-c", "from effcoef import read_image"], capture_output=True, text=True)
    assert "No module named 'effcoef.io'" in done.stderr


def row(rows, series, eps):
    (found,) = [row for row in rows if (row["series"], row["eps"]) == (series, eps)]
    return found


def test_the_cosine_rod_at_new_and_very_small_periods(rerun):
    """2 + 1.6 cos 2πy has the harmonic mean 1.2 over whole periods. 1/0.03 leaves a third of one, by its arctangent."""
    results = rerun("one_dimension", "-y", "eps: [3e-2, 1/7, 0.00001]", contrast=9)
    cut = 1.2 / (0.03 * (33 + np.arctan(np.tan(np.pi / 3) / 3) / np.pi))
    assert [fit["eps"] for fit in results["fits"]] == [1 / 7, 0.03, 1e-5]
    assert [fit["fitted"] for fit in results["fits"]] == pytest.approx([1.2, cut, 1.2], rel=1e-4)


def test_a_new_period_has_a_converged_mesh(rerun, said, summary):
    results = rerun("periodic", eps=0.07)
    assert {row["eps"] for row in results["errors"]} == {0.07} and not results["points"]
    material = ec.Periodic(paper.periodic_cell, 0.07)
    fine = ec.measure(material, ec.steklov_loads(3), resolution=ec.Resolution(order=3, divisions=16))
    expected = papers_fit(fine).coefficient
    found = row(results["errors"], "ME", 0.07)
    tensor = from_upper([found[entry] for entry in ("A11", "A12", "A22")])
    assert ec.tensor_error(tensor, expected) < 1e-4  # The paper's mesh is 7e-4 off.
    assert "at ε = 0.07" in summary() and "The cell is the paper's" in summary()
    assert not [piece for piece in said() if "0.025" in piece]


def test_a_new_size_is_the_librarys_and_pools_its_batches(rerun, said, summary):
    results = rerun("checkerboard", eps=0.13, seed=4, P=5, **FEW_REALIZATIONS)
    loads = ec.steklov_loads(5)
    batches = [ec.measure(ec.Checkerboard(0.13), loads, samples=8, seed=(4, k)).energies for k in range(2)]

    def error(energies):
        fit = ec.identify(ec.Measurements(loads, energies), misfit="sum", start=10, strict=False)
        return ec.tensor_error(fit.coefficient, 8)

    each = np.mean([error(energies) for energies in batches])
    assert row(results["errors"], "ME", 0.13)["err_star"] == pytest.approx(each, rel=2e-3)
    assert row(results["pooled"], "ME", 0.13)["err_star"] == pytest.approx(error(np.mean(batches, axis=0)), rel=2e-3)
    assert "Cells conduct 4" in summary() and not results["points"]
    assert not [piece for piece in said() if "0.025" in piece or "1,600" in piece]


def test_noise_at_a_new_period(rerun):
    results = rerun("noise", eps=0.07, noise=0.02, sigma=0.5, seed=2, P="None", **FEW_FITS)
    measured = ec.measure(ec.Periodic(paper.periodic_cell, 0.07), ec.steklov_loads(3))
    clean = papers_fit(measured).coefficient
    errors = [ec.tensor_error(papers_fit(measured.with_noise(0.02, seed=(2, k))).coefficient, clean) for k in range(3)]
    assert results["noisy_energies"][0]["error"] == pytest.approx(np.mean(errors), rel=1e-3)
    assert ec.tensor_error(results["noise_free"], clean) < 1e-4
    assert {(row["eps"], row["level"]) for row in results["noisy_coefficient"]} == {(0.07, 0.5)}
