"""The boundary layer: its model against exact values, its refusals, and its estimate of the bias."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcoef as ec
from effcoef.core.data import Pairs
from effcoef.core.elements import Physics
from effcoef.inverse.boundary_layer import with_boundary_layer
from effcoef.inverse.objective import constant_unknowns, model_near
from effcoef.paper import periodic_cell

OBLIQUE = np.array([[3, 0.5], [0.5, 1]])
L_SHAPE = ec.Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)])
HOLED = ec.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], holes=[[(0.3, 0.3), (0.6, 0.3), (0.6, 0.7), (0.3, 0.7)]])
X, Y = "(x-0.5)", "(y-0.5)"
QUADRATIC = ("nx", "ny", f"2*{X}*nx-2*{Y}*ny", f"2*{Y}*nx+2*{X}*ny")
CUBIC = (*QUADRATIC, f"4*({X}^2-{Y}^2)*nx-8*{X}*{Y}*ny", f"8*{X}*{Y}*nx+4*({X}^2-{Y}^2)*ny")


def regular(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    return ec.Polygon(np.c_[np.cos(angles), np.sin(angles)])


@pytest.fixture(scope="module")
def loads():
    return ec.design(1, wall=True)


@pytest.fixture(scope="module")
def study(root):
    return runpy.run_path(str(root / "benchmarks/wall.py"))


def model_with_layer(specimen, loads, tensor):
    unknowns = constant_unknowns(specimen, Physics(specimen.dimension))
    theta = unknowns.from_tensor(tensor)
    return with_boundary_layer(model_near(theta, specimen, Pairs.of(loads), unknowns), theta)


@pytest.mark.parametrize(
    ("specimen", "count"),
    [
        (ec.Box(1, 1), 14),
        (ec.Box(3e-3, 1e-3, thickness=1e-6), 14),
        (ec.Polygon([(1000, 500), (1001, 500), (1000.3, 501)]), 11),
        (L_SHAPE, 20),
        (regular(7), 23),
        (HOLED, 14),
        (regular(12), 9),
        (ec.Disk(0.1), 9),
        (ec.Box(1, 1, 1), 40),
    ],
)
def test_a_uniform_material_gives_its_tensor_and_no_layer(specimen, count):
    guess = OBLIQUE if specimen.dimension == 2 else np.eye(3) + 0.2
    tensor = 1e3 * (guess + 0.2 * np.eye(len(guess)) * (specimen.dimension == 2))
    designed = ec.design(guess, specimen=specimen, wall=True)
    fit = ec.identify(ec.measure(tensor, designed, specimen=specimen), wall=True)
    assert len(designed) == count
    assert ec.tensor_error(fit.coefficient, tensor) < 1e-6
    assert abs(fit.wall).max() < 1e-6
    assert fit.bias < 1e-6
    assert fit.amplification < 3


@settings(max_examples=8)
@given(st.floats(1, 30), st.floats(0, np.pi), st.floats(0.4, 2.5), st.sampled_from([1e-6, 1, 1e6]))
def test_designs_serve_any_tensor_on_any_rectangle(ratio, angle, width, unit):
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    tensor = unit * rotation @ np.diag([ratio, 1]) @ rotation.T
    specimen = ec.Box(width, 1)
    designed = ec.design(tensor, specimen=specimen, wall=True)
    fit = ec.identify(ec.measure(tensor, designed, specimen=specimen), wall=True)
    assert ec.tensor_error(fit.coefficient, tensor) < 1e-6
    assert fit.amplification == pytest.approx(ec.amplification(designed, tensor, specimen=specimen, wall=True), 1e-2)
    assert fit.amplification < 3


@pytest.mark.parametrize("specimen", [ec.Box(2, 1), ec.Disk(), ec.Box(1, 1, 1)])
def test_the_derivatives_are_those_of_finite_differences(specimen):
    tensor = np.eye(specimen.dimension) + 0.3
    model, theta = model_with_layer(specimen, ["nx", "y*nx+x*ny", "x*nx-y*ny+ny"], tensor)
    random = np.random.default_rng(0)
    theta += 0.1 * random.normal(size=len(theta))
    step = 1e-5 * random.normal(size=len(theta))
    difference = (model.powers(theta + step)[0] - model.powers(theta - step)[0]) / 2
    assert np.tensordot(step, model.powers(theta)[1], 1) == pytest.approx(difference, rel=1e-5, abs=1e-12)


def test_a_film_on_one_side_is_the_layer(loads):
    """A film of thickness t and conductivity 1/2 adds t in series to the unit square, and t/2 to first order along."""
    image = np.ones((100, 100))
    image[:, 0] = 0.5
    measured = ec.measure(ec.Pixels(image), ("nx", "ny", *loads))
    fit = ec.identify(measured, wall=True)
    assert fit.wall[:2] == pytest.approx([0.01, 0.005], rel=0.1)
    uncorrected = ec.tensor_error(ec.identify(measured).coefficient, 1)
    assert ec.tensor_error(fit.coefficient, 1) < min(fit.bias, uncorrected / 10)


def test_loads_that_were_not_designed_serve_too():
    fit = ec.identify(ec.measure(ec.Periodic(periodic_cell, 0.065), ec.polarized(CUBIC)), wall=True)
    truth = ec.homogenize(periodic_cell).coefficient
    assert ec.tensor_error(fit.coefficient, truth) < min(fit.bias, 1.5e-3)  # Uniform loads are off by 1.5e-2.


@pytest.mark.parametrize(("symmetry", "count"), [("isotropic", 12), ("diagonal", 13)])
def test_symmetry_saves_energies(symmetry, count):
    designed = ec.design(1, symmetry=symmetry, wall=True)
    measured = ec.measure(ec.Periodic(ec.Pixels([[1, 10], [10, 10]]), 0.05), designed)
    fit = ec.identify(measured, symmetry=symmetry, wall=True)
    assert len(designed) == count
    assert ec.tensor_error(fit.coefficient, 10 * np.sqrt(13 / 31)) < min(fit.bias, 5e-3)  # Obnosov's exact value


def test_coefficients_that_cannot_be_told_apart_are_harmless():
    """Loads that are even in y see the top and the bottom alike."""
    even = ("nx", QUADRATIC[2], CUBIC[4], f"8*({X}^3-3*{X}*{Y}^2)*nx+8*({Y}^3-3*{X}^2*{Y})*ny")
    measured = ec.measure(ec.Periodic(ec.Pixels([[1, 10], [10, 10]]), 0.025), ec.polarized(even))
    fit = ec.identify(measured, symmetry="isotropic", wall=True)
    assert len(measured) < 1 + len(fit._unknowns.term.indices)
    assert ec.tensor_error(fit.coefficient, 10 * np.sqrt(13 / 31)) < 3e-3  # Uniform loads are off by 8e-3.


@pytest.mark.parametrize("poor", [ec.uniform_loads(), ec.polarized(QUADRATIC), 2 * ec.polarized(QUADRATIC), "twelve"])
def test_loads_that_cannot_tell_the_layer_from_the_tensor_are_refused(poor, loads):
    poor = loads[:12] if poor == "twelve" else poor
    measured = ec.measure(ec.Periodic(periodic_cell, 0.1), poor)
    with pytest.raises(ec.UndeterminedError, match=r"separate it from the boundary layer.*design --wall --guess \d"):
        ec.identify(measured, wall=True)
    assert ec.identify(measured, wall=True, strict=False).bias == np.inf
    assert ec.amplification(poor, np.diag([19, 12]), wall=True) == np.inf


def test_what_has_not_been_shown_to_work_is_refused(loads):
    with_electrodes = ec.Disk(electrodes=ec.Electrodes([(1, 0), (0, 1), (-1, 0), (0, -1)], 0.2))
    meshed = ec.Meshed([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    stiffness = ec.isotropic_stiffness(1, 0.3)
    cases = [
        (1, with_electrodes, ["e1-e3", "e2-e4"], "electrodes"),
        (stiffness, ec.Box(1, 1), ec.uniform_loads(elastic=True), "elasticity"),
        (1, ec.Box(1), ["nx"], "rod"),
        (1, meshed, ["nx"], "not a mesh"),
    ]
    for guess, specimen, applied, reason in cases:
        with pytest.raises(ec.InputError, match=reason):
            ec.identify(ec.Measurements(applied, [-1] * len(applied), specimen=specimen), wall=True)
        with pytest.raises(ec.InputError, match=reason):
            ec.design(guess, specimen=specimen, wall=True)
        with pytest.raises(ec.InputError, match=reason):
            ec.amplification(applied, guess, specimen=specimen, wall=True)
    with pytest.raises(ec.InputError, match="sums of loads .*not probes"):
        ec.identify(ec.measure(OBLIQUE, ["nx", "nx"], probes=["nx", "ny"]), wall=True)
    measured = ec.measure(1, loads)
    others = [{"strategy": "MS"}, {"misfit": "sup"}, {"method": "descent"}, {"degrees": (1, 0)}]
    for options in [*others, {"perturbations": np.zeros((1, 2, 2))}]:
        with pytest.raises(ec.InputError, match="boundary-layer correction fits a constant tensor"):
            ec.identify(measured, wall=True, **options)


def test_a_design_obeys_its_count_or_says_why_not():
    least, many = (ec.design(1, wall=True, count=count) for count in (13, 24))
    assert (len(least), len(many)) == (13, 24)
    assert ec.amplification(many, 1, wall=True) < 0.85 * ec.amplification(least, 1, wall=True)
    with pytest.raises(ec.InputError, match="at least 13"):
        ec.design(1, wall=True, count=12)
    with pytest.raises(ec.InputError, match="too long"):
        ec.design(1, specimen=ec.Box(100, 1), wall=True)


def test_the_amplitude_scales_the_energies(loads):
    doubled = ec.design(1, wall=True, amplitude=2)
    assert ec.measure(1, doubled).energies == pytest.approx(4 * ec.measure(1, loads).energies, rel=1e-5)


def test_intervals_follow_the_noise_and_the_bias_stays_below_them(loads):
    exact = ec.measure(OBLIQUE, loads)
    noises = 0.005 * np.random.default_rng(1).normal(size=(60, len(loads)))
    noisy = [ec.Measurements(loads, exact.energies * (1 + noise)) for noise in noises]
    options = {"wall": True, "strict": False, "start": OBLIQUE, "resolution": ec.Resolution(divisions=2)}
    fits = [ec.identify(measured, noise=0.005, **options) for measured in noisy]
    assert np.std([fit.coefficient for fit in fits], axis=0) == pytest.approx(fits[0].std, rel=0.25)
    assert np.mean([fit.bias < 0.005 * fit.amplification / 2 for fit in fits]) > 0.85
    assert np.median([ec.identify(measured, **options).bias for measured in noisy[:9]]) > 3e-3


def test_what_no_layer_explains_counts_three_times_as_much_as_noise_would(loads):
    """Each energy is read 1% high and 1% low, so the fit is exact. Of 28 degrees of freedom, 13 unknowns leave 15."""
    energies = np.outer([1.01, 0.99], ec.measure(OBLIQUE, loads).energies).ravel()
    fit = ec.identify(ec.Measurements(2 * loads, energies), wall=True, strict=False)
    assert fit.bias == pytest.approx(3 * fit.amplification * 0.01 * np.sqrt(28 / 15), rel=0.02)


def test_a_stated_noise_does_not_hide_the_bias(loads):
    measured = ec.measure(ec.Periodic(periodic_cell, 0.065), loads)
    fit = ec.identify(measured, noise=0.02, wall=True)
    assert fit.bias > ec.tensor_error(fit.coefficient, np.diag([19.3378, 11.8312]))  # The paper's A★


def test_the_report_keeps_bias_noise_and_statistical_error_apart(loads):
    measured = ec.measure(ec.Checkerboard(0.05), loads, samples=6, workers=1)
    fit = ec.identify(measured, wall=True)
    assert f"estimated at {fit.bias:.2%}" in str(fit)
    assert "mean of specimens of this size (the intervals cover its statistical error)" in str(fit)
    alone = ec.identify(replace(measured, std=None, correlation=None, samples=None), wall=True, strict=False)
    scope = "this specimen, and may differ from the homogenized tensor. To estimate that tensor, design and fit with"
    assert f"{scope} --bulk (bulk=True) for one specimen" in str(alone)
    assert "No noise level was given" in str(alone)
    uncorrected = ec.identify(measured, strict=False)
    assert uncorrected.bias is None
    assert uncorrected.wall is None
    advice = "fit with --wall (wall=True), the boundary-layer correction, for a periodic specimen or a mean of many"
    assert advice in str(uncorrected)


def test_coarse_microstructures_and_wrong_energies_earn_a_warning(loads, study):
    with pytest.warns(UserWarning, match="microstructure is too coarse"):
        ec.identify(ec.measure(ec.Periodic(study["INCLUSION"], 0.25), loads), wall=True)
    # Here the second order all but cancels the layer, and only the energy that tests for lack of fit can tell.
    row = study["periodic"](study["oblique_cell"], 0.25)
    assert row["bias"] > 0.7 * row["corrected"] > 0.02
    mistyped = ec.measure(1, loads).energies * np.r_[np.ones(13), 1.1]
    with pytest.warns(UserWarning, match="a wrong energy"):
        ec.identify(ec.Measurements(loads, mistyped), wall=True)


def test_the_gains_on_the_square(study):
    """The references are correctors, Obnosov's formula, and the checkerboard's geometric mean."""
    rows = study["gains"](samples=800)
    assert np.greater([row["gain"] for row in rows], [5, 10, 5, 5, 3]).all()
    assert max(row["amplification"] for row in rows) < 3


def test_the_error_falls_faster_than_the_length_scale(study):
    assert study["slope"]((0.025, 0.0125))[-1]["slope"] > 1.6


def test_the_gains_on_other_shapes(study):
    assert study["periodic"](periodic_cell, 0.09, L_SHAPE)["gain"] > 3
    disk = study["periodic"](study["oblique_cell"], 0.09, ec.Disk(0.5))
    assert disk["gain"] > 1.5
    assert disk["bias"] > disk["corrected"]


def test_the_bias_covers_the_error_of_random_cells(study, loads):
    found = study["study"](range(10), 0.04, 0.1, loads)
    assert found["share with bias ≥ error"] >= 0.9
    assert found["median bias / error"] < 10
