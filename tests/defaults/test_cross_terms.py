"""The default fit uses the cross terms where they are known, and a table carries them."""

import io
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import effcoef as ec
from effcoef.paper import periodic_cell

CELLS = {
    "paper": periodic_cell,
    "square": ec.Pixels([[1, 1], [1, 10]]),
    "disc": lambda y: 1 + 9 * ((y[0] - 0.5) ** 2 + (y[1] - 0.5) ** 2 < 0.09),
    "oblique": lambda y: 2 + np.cos(2 * np.pi * (y[0] + y[1])),
    "random": ec.Pixels(np.random.default_rng(0).lognormal(0, 1, (3, 3))),
    "pore": ec.Pixels([[1, 1, 1], [1, 0.02, 1], [1, 1, 1]]),
}
OBNOSOV = np.sqrt(31 / 13)
"""The exact A★ of the square inclusion."""


@cache
def cut_squares():
    return ec.measure(ec.Periodic(CELLS["square"], 0.07), ec.steklov_loads(11))


def read(text):
    return ec.read_measurements(io.StringIO(text))


def tensor(measured, **options):
    return ec.identify(measured, **options).coefficient


@pytest.mark.parametrize(
    "name, eps, count",
    [
        ("paper", 0.07, 11),
        ("square", 0.07, 5),
        ("square", 0.07, 11),
        ("square", 0.1, 11),
        ("disc", 0.15, 5),
        ("oblique", 0.13, 7),
        ("random", 0.09, 11),
        ("pore", 0.11, 8),
    ],
)
def test_the_default_is_as_near_to_the_homogenized_tensor_as_the_supremum(name, eps, count):
    material = ec.Periodic(CELLS[name], eps)
    exact = ec.homogenize(material).coefficient
    measured = ec.measure(material, ec.steklov_loads(count))
    fit = ec.identify(measured)
    assert ec.tensor_error(fit.coefficient, exact) <= 1.3 * ec.tensor_error(tensor(measured, misfit="sup"), exact)
    assert not fit.warnings


def test_it_is_the_plain_sum_over_orthonormal_loads_and_keeps_a_residual_for_each_row():
    """Steklov loads are orthonormal. That sum counts a cross term once, and so lands 0.1% away."""
    measured = cut_squares()
    fit = ec.identify(measured)
    assert ec.tensor_error(fit.coefficient, OBNOSOV * np.eye(2)) < 0.01
    assert ec.tensor_error(fit.coefficient, tensor(replace(measured, fit_cross=True), misfit="sum")) < 2e-3
    modelled = ec.measure(fit.coefficient, measured.loads).energies
    assert fit.residuals == pytest.approx(modelled / measured.energies - 1, abs=1e-3)
    assert "with their cross terms" in str(fit)


@pytest.mark.parametrize("seed", range(3))
def test_the_loads_amplitudes_and_basis_do_not_matter(seed):
    random = np.random.default_rng(seed)
    modes = ec.steklov_loads(5)
    mixes = random.normal(size=(7, 5)) * 10.0 ** random.uniform(-4, 4, (7, 1))
    loads = ["+".join(f"({weight})*{mode}" for weight, mode in zip(mix, modes, strict=True)) for mix in mixes]
    mixed = ec.measure(ec.Periodic(CELLS["square"], 0.07), loads)
    for measured in (mixed, read(mixed.to_csv())):
        assert ec.tensor_error(tensor(measured), tensor(cut_squares()[:5])) < 1e-3


@pytest.mark.parametrize("symmetry", ["full", "diagonal", "isotropic"])
def test_three_uniform_loads_need_none(symmetry):
    measured = ec.measure(ec.Periodic(CELLS["oblique"], 0.13))
    alone = ec.Measurements(measured.loads, measured.energies)
    assert "cross_terms" not in measured.to_csv()
    assert np.array_equal(tensor(measured, symmetry=symmetry), tensor(alone, symmetry=symmetry))


@pytest.mark.parametrize("options", [{"noise": 0.05}, {"misfit": "sum"}])
def test_a_stated_noise_and_the_papers_sum_fit_the_energies_alone(options):
    measured = cut_squares()
    assert np.array_equal(tensor(measured, **options), tensor(replace(measured, cross=None), **options))


def test_cross_terms_of_other_energies_are_not_used():
    other = ec.measure(np.diag([3, 2]), cut_squares().loads)
    assert tensor(replace(cut_squares(), energies=other.energies)) == pytest.approx(np.diag([3, 2]), abs=3e-3)


def test_a_pipe_gives_what_python_gives(cli, answer):
    table = cli("simulate", "periodic", "--eps", 0.07, "--loads", "steklov", "--count", 11).stdout
    Path("table.csv").write_text(table)
    measured = ec.measure(ec.Periodic(periodic_cell, 0.07), ec.steklov_loads(11))
    assert answer("identify table.csv")["coefficient"] == pytest.approx(tensor(measured), rel=1e-8)


def test_rows_may_be_sorted_deleted_and_rounded():
    header, *rows = cut_squares().to_csv().splitlines()
    kept = [9, 2, 0, 7, 1, 4]
    text = "\n".join([header.replace("cross_terms", "Cross terms"), *(rows[k] for k in kept)])
    assert read(text).cross == pytest.approx(cut_squares()[kept].cross, rel=1e-10)
    for energy in cut_squares().energies:
        text = text.replace(f",{energy},", f",{energy:.4g},")
    assert ec.tensor_error(tensor(read(text)), tensor(cut_squares()[kept])) < 1e-3


def test_rows_of_two_runs_have_no_cross_terms():
    other = ec.measure(1.5, ["steklov(12)", "steklov(13)"]).to_csv().partition("\n")[2]
    assert read(cut_squares().to_csv() + other).cross is None


@pytest.mark.parametrize("edited, words", [("energy", "another energy"), ("cell", "damaged")])
def test_a_row_that_was_edited_is_refused(edited, words):
    text = cut_squares().to_csv()
    text = text.replace(str(cut_squares().energies[0]), "-0.3") if edited == "energy" else text.replace(": ", ": x ", 1)
    with pytest.raises(ec.InputError, match=f"row 2: its cross terms .*{words}.*drop that column"):
        read(text)


def test_measured_cross_terms_stay_measured():
    assert read(replace(cut_squares(), fit_cross=True).to_csv()).fit_cross


def test_select_uses_them_too():
    """By the energies alone, the tensor that those fit would lead, though it is 20% from A★."""
    candidates = {"biased": tensor(replace(cut_squares(), cross=None)), "right": OBNOSOV}
    assert ec.select(cut_squares(), candidates).best == "right"
