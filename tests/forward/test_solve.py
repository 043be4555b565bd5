import sys

import numpy as np
import pytest
from scipy.integrate import quad

import effcoef as ec
from effcoef.meshes import factorizations
from effcoef.paper import cosine_cell, periodic_cell


@pytest.mark.parametrize("eps", [0.001, 0.37, 5])
def test_a_rod_stores_a_quarter_of_its_resistance(eps):
    whole, part = divmod(1, eps)
    resistance = whole * eps / np.sqrt(3) + quad(lambda x: 1 / (2 + np.cos(2 * np.pi * x / eps)), 0, part)[0]
    energy = ec.measure(ec.Periodic(cosine_cell, eps), "steklov(1)", specimen=ec.Box(1)).energies[0]
    assert energy == pytest.approx(-resistance / 4, rel=1e-6)


@pytest.mark.parametrize("k", [1, 2, 12, 30])
def test_a_cosine_on_a_disk_matches_the_harmonic_solution(k):
    """u = rᵏ cos kθ / (k a), so the power is π / (k a). The mesh has to follow the load."""
    assert ec.measure(3, f"cos({k}*theta)", specimen=ec.Disk(1)).powers[0] == pytest.approx(np.pi / (3 * k), rel=3e-4)


@pytest.mark.parametrize("material", [1, ec.Pixels(np.ones((3, 2)))], ids=["assembled", "cells"])
@pytest.mark.parametrize("mean, shift", [("boundary", 13 / 36), ("domain", 1 / 4)])
def test_the_field_and_its_mean(material, mean, shift):
    """u = X² - Y² about the centre of a 2 by 1 rectangle, whose means are integrated by hand."""

    def flux(x, n):
        return 2 * (x[0] - 1) * n[0] - 2 * (x[1] - 0.5) * n[1]

    x, y = points = np.array([[0, 0.3, 2, 1.1, 2.5], [0, 0.9, 0.5, 0.2, 0.5]])
    field = ec.solve(material, flux, specimen=ec.Box(2, 1), mean=mean)(points)[0]
    assert field[:4] == pytest.approx(((x - 1) ** 2 - (y - 0.5) ** 2 - shift)[:4], abs=1e-8)
    assert np.isnan(field[4])


@pytest.mark.parametrize(
    "eps, a11, error",
    [(0.1, 19.1864, 0.00669), (0.05, 19.2659, 0.00317), (0.025, 19.3030, 0.00154), (0.4, 21.7153, None)],
)
def test_converged_periodic_values(eps, a11, error):
    """The values are from plain scikit-fem on meshes of the whole square, extrapolated to zero mesh size."""
    fitted = ec.identify(ec.measure(ec.Periodic(periodic_cell, eps))).coefficient
    assert fitted[0, 0] == pytest.approx(a11, rel=2e-5)
    if error:
        assert ec.tensor_error(fitted, np.diag([19.3378, 11.8312])) == pytest.approx(error, abs=2e-5)
    else:
        assert fitted[1, 1] == pytest.approx(12.3324, rel=2e-5)


def test_the_field_error_of_a_scaled_tensor_is_the_scaling():
    truth = ec.measure(2.0, ec.steklov_loads(5) + ec.uniform_loads(), fields=True)
    assert ec.field_error(2.5, truth) == pytest.approx(0.2, rel=1e-8)


def power_across_a_large_laminate():
    """It has 53,000 unknowns, too many to factorize. The exact power is the mean of the resistivities 1 and 1/9."""
    voxels = ec.Pixels(np.tile([1, 9], (8, 8, 6)))
    mesh = ec.Resolution(order=2, divisions=2)
    return ec.measure(voxels, "nx", specimen=ec.Box(1, 1, 1), resolution=mesh).powers[0]


@pytest.mark.parametrize("missing", [[], ["pyamg"]])
def test_a_large_solid_is_iterated_with_pyamg_and_without(monkeypatch, missing):
    for name in missing:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(factorizations, "FACTORS_FIT_UP_TO_3D", 0)
    assert power_across_a_large_laminate() == pytest.approx(5 / 9, rel=1e-7)


def test_a_solid_that_is_too_hard_without_pyamg_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    monkeypatch.setattr(factorizations, "FACTORS_FIT_UP_TO_3D", 0)
    monkeypatch.setattr(factorizations, "MOST_ITERATIONS", 1)
    with pytest.raises(ec.InputError, match="pip install pyamg"):
        power_across_a_large_laminate()


def test_displacements_have_no_rigid_motion():
    """Uniaxial stress in a plate gives u = (X / E, -ν Y / E) about the centre."""
    u = ec.solve(ec.isotropic_stiffness(2, 0.3), "(nx, 0)")([[1.0], [1.0]])
    assert u.ravel() == pytest.approx([0.25, -0.075])


@pytest.mark.parametrize(
    "material, loads, message",
    [
        (1, "1", "net flux"),
        (1, "nx + 0.01", "net flux"),
        (1, "nz", "2D"),
        (1, "e1-e2", "0 electrodes"),
        (1, "0*nx", "not zero"),
        (1, "cos(90000*theta)", "too fast"),
        (1, "(nx, 0)", "3 by 3"),
        (np.eye(3), "(ny, 0)", "torque"),
        (np.eye(3), "(1, 0)", "net force"),
        (np.eye(3), ["nx", "(nx, 0)"], "mix"),
        ([[1, 2], [0, 1]], "nx", "symmetric"),
        ([[1, 2], [2, 1]], "nx", "positive definite"),
        (lambda x: x[0] - 0.5, "nx", "positive"),
        (ec.Pixels([[1, 1e300]]), "nx", "contrast"),
        (np.ones((4, 5)), "nx", "matrix"),
        (ec.Periodic(periodic_cell, 1e-4), "nx", r"about \S+ GB"),
        (ec.Checkerboard(1e-300), "nx", r"about \S+ GB"),
    ],
)
def test_a_problem_that_cannot_be_solved_is_refused(material, loads, message):
    with pytest.raises(ec.InputError, match=message):
        ec.measure(material, loads)


def test_a_function_too_fine_for_a_prescribed_mesh_earns_a_warning():
    with pytest.warns(UserWarning, match="faster than the mesh"):
        ec.measure(lambda x: 2 + np.sin(300 * x[0]), resolution=ec.Resolution(divisions=32))


@pytest.mark.parametrize("value", [1e-3, 1e3])
def test_a_flat_film_between_the_meshs_points_is_followed(value):
    """It is 4e-4 thick, so it adds 40% to the resistance across it or to the conductance along it."""
    measured = ec.measure(lambda x: np.where(abs(x[0] - 0.3217) < 2e-4, value, 1.0), "nx")
    assert measured.powers[0] == pytest.approx(1 - 4e-4 + 4e-4 / value, rel=1e-6)


def test_a_changed_function_is_not_answered_from_a_cache():
    level = [1.0]
    material = ec.Periodic(lambda y: level[0], 0.5)
    before = ec.measure(material).energies
    level[0] = 2.0
    assert ec.measure(material).energies == pytest.approx(before / 2)


def test_a_current_between_point_contacts_has_a_field_but_no_finite_energy():
    """On a disk of conductivity σ, a unit current from z = 1 to z = -1 has the potential log|(z + 1)/(z - 1)| / πσ."""
    disk = ec.Disk(1, electrodes=ec.Electrodes([(1, 0), (0, 1), (-1, 0), (0, -1)]))
    solution = ec.solve(2, ["e1-e3", "nx"], specimen=disk)
    z = np.array([0.3 + 0.1j, -0.2 + 0.5j])
    assert solution([z.real, z.imag])[0] == pytest.approx(np.log(abs((z + 1) / (z - 1))) / (2 * np.pi), rel=1e-4)
    assert solution.energies == pytest.approx([-np.inf, -np.pi / 4], rel=1e-4)


@pytest.mark.parametrize("resolution", [ec.Resolution(order=2), ec.Resolution(divisions=4)])
@pytest.mark.parametrize(
    "material, power",
    [
        (lambda x: 1 + x[0], 2 * np.log(2) + np.log(1.5)),
        (ec.Periodic(cosine_cell, 0.5), 3 / np.sqrt(3)),
        (ec.Pixels([[1, 4]]), 2 / 1 + 1 / 4),
    ],
)
def test_a_resolution_may_leave_out_its_order_or_its_divisions(material, power, resolution):
    """In layers across x, the load nx drives a unit flux along x on any shape. So its power is ∫ 1/a over the L."""
    shape = ec.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    assert ec.measure(material, "nx", specimen=shape, resolution=resolution).powers == pytest.approx([power], rel=5e-3)
