from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import effcoef as ec
from effcoef.core.elements import Physics
from effcoef.core.model import Model, Unknowns
from effcoef.core.tensors import from_upper, upper
from effcoef.inverse.noise import Noise
from effcoef.inverse.objective import Objective
from effcoef.paper import periodic_cell

TENSOR = np.array([[3.0, 1.0], [1.0, 2.0]])
BIG = np.array([[5, 1, 0.5], [1, 3, -0.3], [0.5, -0.3, 1.2]])
SMALL = ec.Resolution(order=2, divisions=4)
"""A mesh for the tests that compare optimizers, and not values."""
STRATEGIES = [(strategy, misfit) for strategy in ("ME", "MS", "MV") for misfit in ("sum", "sup")]


@pytest.fixture(scope="module")
def coarse():
    return ec.measure(ec.Periodic(periodic_cell, 0.4), ec.steklov_loads(5), fields=True)


def misfit_of(measured, strategy, kind, **unknowns):
    return Objective(Noise.of(measured), Unknowns(Physics(2), **unknowns), strategy, kind, "domain", SMALL).near()


@pytest.mark.parametrize("strategy, kind", STRATEGIES)
@pytest.mark.parametrize("degrees", [None, (1, 0)])
def test_gradients_agree_with_central_differences(coarse, strategy, kind, degrees):
    misfit, theta = (
        misfit_of(coarse, strategy, kind, degrees=degrees),
        np.array([17, 2, 14.0, 20, -1, 9][: 6 if degrees else 3]),
    )
    differences = [(misfit(theta + h).value - misfit(theta - h).value) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    assert misfit(theta).gradient() == pytest.approx(differences, rel=1e-5)


@pytest.mark.parametrize("strategy", ["ME", "MS", "MV"])
def test_both_optimizers_reach_the_same_matrix(coarse, strategy):
    options = {"strategy": strategy, "misfit": "sum", "start": np.diag([22, 12]), "strict": False, "resolution": SMALL}
    slow, fast = ec.identify(coarse, method="descent", tolerance=1e-6, **options), ec.identify(coarse, **options)
    assert slow.converged and fast.converged and (np.diff(slow.misfits) < 0).all()
    assert ec.tensor_error(slow.coefficient, fast.coefficient) < 1e-4


@pytest.mark.parametrize("strategy", ["ME", "MS", "MV"])
def test_the_supremum_converges_to_a_minimum_that_nelder_mead_cannot_improve(coarse, strategy):
    fit = ec.identify(coarse, strategy=strategy, misfit="sup", mean="domain", resolution=SMALL)
    misfit = misfit_of(coarse, strategy, "sup")
    best = upper(fit.coefficient)
    options = {"initial_simplex": [best, *(best + 0.02 * np.eye(3))], "maxfev": 150, "xatol": 0, "fatol": 0}
    search = minimize(lambda theta: misfit(theta).value, best, method="Nelder-Mead", options=options)
    assert fit.converged and search.fun == pytest.approx(fit.misfits[-1], rel=1e-6)
    assert (
        fit.misfits[-1]
        < 0.99 * misfit(upper(ec.identify(coarse, strategy=strategy, resolution=SMALL).coefficient)).value
    )


def test_polarization_gives_the_cross_terms(coarse):
    energies = ec.measure(ec.Periodic(periodic_cell, 0.4), ec.polarized(coarse.loads))
    from_sums = ec.identify(ec.Measurements(energies.loads, energies.energies), misfit="sup")
    assert ec.tensor_error(from_sums.coefficient, ec.identify(coarse, misfit="sup").coefficient) < 1e-5
    with pytest.raises(ec.InputError, match="pairwise sums"):
        ec.identify(ec.Measurements(coarse.loads, coarse.energies), misfit="sup")


def test_ms_with_the_sum_and_the_supremum(coarse):
    """The paper's Figure 5 has 0.1695 for the sum. Both values are from a separate fit by plain assembly."""
    fits = [ec.identify(coarse, strategy="MS", misfit=kind).coefficient for kind in ("sum", "sup")]
    assert [ec.tensor_error(a, np.diag([19.3378, 11.8312])) for a in fits] == pytest.approx([0.169, 0.145], abs=0.002)


@pytest.fixture(
    scope="module",
    params=[ec.Box(1, 1), ec.Box(2, 0.7), ec.Disk(0.15, thickness=0.016), ec.Polygon([(0, 0), (2, 0), (0.5, 1)])],
)
def rotated(request):
    loads = ec.polarized(ec.steklov_loads(3))
    return ec.measure(TENSOR, loads, specimen=request.param, resolution=ec.Resolution(divisions=9), fields=True)


@pytest.mark.parametrize("strategy, misfit", STRATEGIES)
def test_a_rotated_tensor_is_recovered_on_each_specimen(rotated, strategy, misfit):
    fit = ec.identify(rotated, strategy=strategy, misfit=misfit)
    assert fit.converged and ec.tensor_error(fit.coefficient, TENSOR) < 5e-4


@pytest.mark.parametrize(
    "tensor, specimen",
    [(np.array([[2.0]]), ec.Box(3)), (BIG, ec.Box(1, 2, 0.5)), (BIG, ec.Box(2, 1)), (BIG, ec.Disk(1))],
    ids=["rod", "3D", "elastic", "elastic disk"],
)
def test_other_dimensions_and_elasticity_are_recovered(tensor, specimen):
    assert ec.tensor_error(ec.identify(ec.measure(tensor, specimen=specimen)).coefficient, tensor) < 1e-9


def test_a_3d_tensor_is_recovered_from_closed_form_energies_on_tetrahedra():
    tetrahedron = ec.Meshed([(0, 0, 0), (1, 0, 0), (0, 2, 0), (0, 0, 3)], [(0, 1, 2, 3)])
    fluxes = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]])
    energies = [-e @ np.linalg.solve(BIG, e) / 2 for e in fluxes]
    assert (
        ec.tensor_error(
            ec.identify(ec.Measurements(ec.uniform_loads(3), energies, specimen=tetrahedron)).coefficient, BIG
        )
        < 1e-9
    )


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_young_and_poisson_from_the_energies_of_tension_and_shear(plane):
    """A unit tension stores 1/E in plane stress and (1 - ν²)/E in plane strain; a unit shear stores 2(1 + ν)/E."""
    powers = np.array([1 - 0.09 * (plane == "strain"), 2.6]) / 70e9
    fit = ec.identify(ec.Measurements(["(nx, 0)", "(ny, nx)"], -powers / 2), symmetry="isotropic")
    assert ec.young_poisson(fit.coefficient, plane=plane) == pytest.approx((70e9, 0.3))


@settings(max_examples=40)
@given(st.floats(-9, 9), st.floats(0, 3), st.floats(0, np.pi), st.floats(-6, 3))
def test_any_tensor_in_any_units_needs_no_guess(scale, anisotropy, angle, size):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    tensor = 10**scale * turn @ np.diag([1, 10**anisotropy]) @ turn.T
    mesh = ec.Resolution(divisions=2)  # One mesh for both, so that only the search is tested.
    square = ec.Box(10 ** round(size), 10 ** round(size))
    measured = ec.measure(tensor, (*ec.uniform_loads(), "steklov(3)"), specimen=square, resolution=mesh)
    fit = ec.identify(measured, resolution=mesh, strict=False)
    assert fit.converged and ec.tensor_error(fit.coefficient, tensor) < 1e-6


@cache
def scaled(factor):
    return ec.measure(ec.Periodic(lambda y: [[factor * a for a in row] for row in periodic_cell(y)], 0.3), fields=True)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("options", [{}, {"method": "descent"}, {"misfit": "sup"}, {"strategy": "MV", "misfit": "sum"}])
def test_scaling_the_material_scales_the_answer(scale, options):
    def fitted(factor):
        return ec.identify(scaled(factor), resolution=SMALL, **options).coefficient / factor

    assert ec.tensor_error(fitted(scale), fitted(1)) < 1e-6


def test_perturbed_tensors_are_averaged_with_all_their_entries():
    """A uniform flux along e stores -e·(A + η)⁻¹e/2 in the unit square."""
    tensor = np.array([[4, 1], [1, 3]])
    etas = np.array([[[1, 0.8], [0.8, 0]], [[-1, -1.5], [-1.5, 0.5]]])
    mean_inverse = np.linalg.inv(tensor + etas).mean(axis=0)
    energies = [-e @ mean_inverse @ e / 2 for e in np.array([[1, 0], [0, 1], [1, 1]])]
    fit = ec.identify(ec.Measurements(["nx", "ny", "nx+ny"], energies), perturbations=etas)
    assert fit.coefficient == pytest.approx(tensor)


def test_symmetry_classes():
    measured = ec.measure(np.diag([3.0, 2.0]), ["nx", "ny"])
    assert ec.identify(measured, symmetry="diagonal").coefficient == pytest.approx(np.diag([3, 2]))
    assert ec.identify(measured[0], symmetry="isotropic").coefficient == pytest.approx(3 * np.eye(2))


def test_an_orthotropic_fit_keeps_the_coupling_of_its_two_axes():
    """A uniform stress s stores -s·C⁻¹s/2 in the unit square."""
    stiffness = np.array([[5, 1.5, 0], [1.5, 3, 0], [0, 0, 1]])
    stresses = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]])
    energies = [-s @ np.linalg.solve(stiffness, s) / 2 for s in stresses]
    measured = ec.Measurements(["(nx, 0)", "(0, ny)", "(ny, nx)", "(nx, ny)"], energies)
    assert ec.identify(measured, symmetry="diagonal").coefficient == pytest.approx(stiffness)


def test_a_quadratic_grading_has_the_control_values_of_its_bezier_curve():
    """1 + 4x(1 - x) = (1 - x)² + 3·2x(1 - x) + x²."""

    def graded(x):
        return 1 + 4 * x[0] * (1 - x[0])

    measured = ec.measure(graded, ec.polarized(ec.steklov_loads(4)))
    fit = ec.identify(measured, symmetry="isotropic", degrees=(2, 0))
    assert fit.coefficient[:, 0, 0, 0] == pytest.approx([1, 3, 1], rel=2e-3)


def test_a_fit_that_did_not_converge_says_so(coarse):
    with pytest.warns(UserWarning, match="did not converge"):
        fit = ec.identify(coarse, method="descent", iterations=3, start=np.diag([22, 12]))
    assert not fit.converged and "Not converged" in str(fit) and len(fit.history) == 4


@pytest.mark.parametrize("energies", [[-1, -1, -3], [-1, -9, -0.5], [-1, -1, -1.001]])
def test_data_that_no_definite_tensor_fits_are_not_converged(energies):
    """√power is a norm of the flux, and these values break its triangle inequality."""
    measured = ec.Measurements(ec.uniform_loads(), energies)
    with pytest.raises(ec.InputError, match="No positive definite"):
        ec.identify(measured)
    assert not ec.identify(measured, strict=False).converged


def test_the_perturbed_rod_meets_the_papers_closed_form():
    growth = np.exp(1 / np.sqrt(3))
    fit = ec.identify(ec.measure(np.sqrt(3), specimen=ec.Box(1)), perturbations=0.5 + (np.arange(400) + 0.5) / 400)
    assert fit.coefficient.item() == pytest.approx((1.5 - 0.5 * growth) / (growth - 1), rel=1e-5)


def test_indefinite_perturbations_are_dropped_and_counted():
    with pytest.warns(UserWarning, match="1 of 2 perturbed"):
        fit = ec.identify(ec.measure(TENSOR), perturbations=from_upper([[1, 0, 0], [-9, 0, 0]]))
    assert fit.coefficient == pytest.approx(TENSOR - np.diag([1, 0]))


def test_a_linear_grading_is_recovered():
    def graded(x):
        return TENSOR[..., None] * (1 - x[0]) + np.diag([8.0, 5.0])[..., None] * x[0]

    fit = ec.identify(ec.measure(graded, ec.polarized(ec.steklov_loads(5))), degrees=(1, 0))
    points = np.array([[0, 0.3, 1], [0.2, 0.5, 0.9]])
    assert fit.material(points) == pytest.approx(graded(points), abs=1e-3)


def test_the_linearised_fit_is_second_order_and_solves_once(monkeypatch):
    mesh = ec.Resolution(divisions=8)  # A default mesh would be checked, with a second solve.
    tensors = [TENSOR + distance * np.diag([1, -1]) for distance in (0.02, 0.01)]
    measured = [ec.measure(tensor, ec.steklov_loads(5), resolution=mesh) for tensor in tensors]
    calls, states = [], Model.states
    monkeypatch.setattr(Model, "states", lambda *arguments: calls.append(1) or states(*arguments))
    fits = [ec.identify(m, method="linear", start=TENSOR, resolution=mesh).coefficient for m in measured]
    errors = [np.linalg.norm(a - TENSOR - d * np.diag([1, -1])) for a, d in zip(fits, (0.02, 0.01), strict=True)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.03) and len(calls) == 2


@pytest.mark.parametrize(
    "options, message",
    [
        ({"strategy": "MS"}, "fields=True"),
        ({"method": "linear"}, "start"),
        ({"symmetry": "cubic"}, "full, diagonal, isotropic"),
        ({"noise": 2}, "fraction"),
        ({"fit_contact": True}, "electrodes"),
        ({"degrees": 1}, "each of the 2 axes"),
        ({"start": [[1, 2], [2, 1]]}, "positive definite"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.identify(ec.measure(1), **options)
