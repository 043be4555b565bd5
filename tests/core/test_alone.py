"""Copied to an empty folder, the core is still the whole method."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import effcoef as ec
from effcoef import core
from effcoef.core.tensors import from_upper
from effcoef.paper import PUBLISHED, periodic_cell

pytestmark = pytest.mark.xdist_group("core alone")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    shutil.copytree(core.__path__[0], folder / "core")
    script = shutil.copy(Path(__file__).with_name("alone.py"), folder)
    return json.loads(subprocess.check_output([sys.executable, script]))


def test_it_homogenizes_the_papers_cell(results):
    """The paper gives A★ to six digits."""
    assert results["homogenized"] == pytest.approx(np.diag([19.3378, 11.8312]), abs=2e-3)


@pytest.mark.parametrize("strategy", ["ME", "MS", "MV"])
def test_it_reproduces_a_point_of_figure_5(results, strategy):
    error = ec.tensor_error(from_upper(results[strategy]), results["homogenized"])
    assert error == pytest.approx(PUBLISHED[5, strategy][0.3], rel=0.02)


def test_both_optimizers_agree(results):
    assert results["descent"] == pytest.approx(results["MS"], abs=1e-3)


def test_its_supremum_is_the_products(results):
    """The product measures with the cell solver, on the same nodes, and fits on a mesh of its own."""
    mesh = ec.Resolution(order=1, divisions=27)
    measured = ec.measure(ec.Periodic(periodic_cell, 0.3), ec.steklov_loads(5), fields=True, resolution=mesh)
    fit = ec.identify(measured, strategy="MS", misfit="sup", mean="domain")
    assert ec.tensor_error(from_upper(results["supremum"]), fit.coefficient) < 1e-3
    assert ec.tensor_error(from_upper(results["MS"]), fit.coefficient) > 1e-2


def test_it_averages_a_checkerboard(results):
    """The values are from commit 894c3ee's cell solver: energies on the same mesh, the tensor on a converged one."""
    energies = [-0.04602720, -0.04674073, -0.03356954, -0.01396279, -0.01535345]
    assert results["board energies"] == pytest.approx(energies, rel=1e-5)
    assert results["board MV"] == pytest.approx([7.8865, 0.0793, 7.9486], abs=0.03)


def test_the_example_in_the_manual_can_be_pasted_at_a_prompt(root):
    """It is the point of Figure 7 for uniform loads."""
    example = (root / "docs/development.md").read_text(encoding="utf-8").partition("```python")[2].partition("```")[0]
    done = subprocess.run([sys.executable, "-i"], input=example, capture_output=True, text=True)
    assert "Error" not in done.stderr
    error = ec.tensor_error(json.loads(done.stdout), np.diag([19.3378, 11.8312]))
    assert error == pytest.approx(PUBLISHED[7, "ME-uniform"][0.2], rel=0.02)
