"""The homogenized tensor from one specimen. Duality gives its value, and a plain mean a weak fluctuation."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcoef as ec
from effcoef.core.data import Pairs
from effcoef.core.elements import Physics
from effcoef.inverse.objective import constant_unknowns, model_near
from effcoef.inverse.variance_components import BIAS_ALLOWANCE, microstructure_factors

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/specimens.py"))
QUICKLY = BENCHMARK["QUICKLY"]
SQUARE, CONTACTS = BENCHMARK["SHAPES"]["square"]
WIRED = SQUARE.fitted_with(electrodes=CONTACTS)
LOADS = ec.design(1, bulk=True)


def realization(cells=20, values=(4.0, 16.0), seed=0):
    return np.random.default_rng(seed).choice(values, (cells, cells))


def by_contacts(image):
    return ec.measure(ec.Pixels(image), specimen=WIRED, resolution=BENCHMARK["SIMULATION"])


SPECIMEN = ec.measure(ec.Pixels(realization()), LOADS)


def test_the_microstructures_covariance_is_that_of_changing_each_cell():
    """The reference differences true solves: each of 8 × 8 cells in turn is 1% better, with the variance 8²."""
    tensor = np.array([[3.0, 1.0], [1.0, 2.0]])
    sheet = ec.Box(2, 1, thickness=0.3)
    loads = ec.design(tensor, specimen=sheet, bulk=True)
    images = np.eye(64, dtype=int).reshape(-1, 8, 8)
    options = {"specimen": sheet, "resolution": ec.Resolution(order=2, divisions=1)}
    changed = [ec.measure(ec.Pixels(image, {0: tensor, 1: 1.01 * tensor}), loads, **options) for image in images]
    moves = (np.array([one.energies for one in changed]) - ec.measure(tensor, loads, specimen=sheet).energies) / 0.01
    expected = 64 * moves.T @ moves + BIAS_ALLOWANCE**2 * np.outer(moves.sum(axis=0), moves.sum(axis=0))

    unknowns = constant_unknowns(sheet, Physics(2))
    theta = unknowns.from_tensor(tensor)
    pairs = Pairs.of(loads)
    factor = microstructure_factors(model_near(theta, sheet, pairs, unknowns), pairs, theta)["trace"]
    assert factor @ factor.T == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "material, data, count", [("log-normal", "10 energies", 40), ("two values", "54 readings", 40)]
)
def test_intervals_hold_the_homogenized_tensor(material, data, count):
    """A part of the benchmark. Over 40 specimens, a coverage of 95% has a standard deviation of 3.4%.

    The ratio of two rms errors has one of about 0.07.
    """
    trial = BENCHMARK["trial"](material, data, "square", count)
    assert trial["coverage"].min() >= 0.85
    assert abs(np.log(trial["std over error"])).max() < np.log(1.6)
    assert trial["over uncorrected"] < (0.8 if data == "54 readings" else 1)


@settings(max_examples=8)
@given(st.permutations(range(10)), st.floats(-12, 12))
def test_neither_the_order_nor_the_units_matter(order, decades):
    fit = ec.identify(SPECIMEN, bulk=True, **QUICKLY)
    other = ec.identify(replace(SPECIMEN, energies=SPECIMEN.energies / 10**decades)[order], bulk=True, **QUICKLY)
    assert np.array(other.interval()) / 10**decades == pytest.approx(np.array(fit.interval()), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("symmetry", ["isotropic", "diagonal"])
def test_a_symmetry_keeps_the_statistical_error_of_the_mean(symmetry):
    fit = ec.identify(SPECIMEN, bulk=True, symmetry=symmetry)
    assert fit.std[0, 0] == pytest.approx(ec.identify(SPECIMEN, bulk=True).std[0, 0], rel=0.15)
    assert fit.std[0, 1] == 0 and np.isfinite(fit.interval()).all()


def test_the_report_says_what_would_help():
    fine = ec.measure(ec.Pixels(realization(values=(7.9, 8.1))), LOADS).with_noise(0.01)
    assert "A larger specimen would help most" in str(ec.identify(SPECIMEN.with_noise(0.001), noise=0.001, bulk=True))
    assert "Less noise would help most" in str(ec.identify(fine, noise=0.01, bulk=True))
    assert "No noise level was given" in str(ec.identify(SPECIMEN, bulk=True))
    assert "may differ from the homogenized" not in str(ec.identify(SPECIMEN, bulk=True))


def test_noise_that_stands_out_from_the_microstructure_is_found_and_an_understated_one_is_warned_of():
    noisy = by_contacts(realization(values=(7.0, 9.0))).with_noise(0.02)
    report = str(ec.identify(noisy, bulk=True, **QUICKLY))
    assert float(report.split("residuals: ")[1].split("%")[0]) == pytest.approx(2, rel=0.3)
    assert "more noise than was stated" in ec.identify(noisy, noise=0.002, bulk=True, **QUICKLY).warnings[0]
    assert not ec.identify(noisy, noise=0.02, bulk=True, **QUICKLY).warnings


def test_a_coarse_microstructure_and_a_gradient_are_warned_of():
    for coarse in (ec.measure(ec.Pixels(realization(5)), LOADS), by_contacts(realization(7))):
        assert "too coarse" in ec.identify(coarse, bulk=True, **QUICKLY).warnings[-1]
    graded = realization(values=(7.0, 9.0)) * np.linspace(0.7, 1.4, 20)
    for data in (ec.measure(ec.Pixels(graded), LOADS), by_contacts(graded)):
        assert "varies at a large scale" in ec.identify(data, bulk=True, **QUICKLY).warnings[-1]


@pytest.mark.parametrize(
    "measured, options, words",
    [
        (lambda: SPECIMEN[:8], {}, "need 9 independent measurements.*hold 8"),
        (lambda: SPECIMEN[:6], {"symmetry": "isotropic"}, "need 7 independent"),
        (lambda: SPECIMEN[:2], {}, "need 9 independent"),
        (lambda: SPECIMEN[[0, 1, 2] * 4], {}, "hold 3"),
        (lambda: ec.measure(2, [f"nx+{k}*ny" for k in range(12)]), {}, "hold 3"),
        (lambda: ec.measure(2, specimen=ec.Box(1, 1, 1)), {}, "need a plane specimen"),
        (lambda: ec.measure(2, specimen=ec.Box(1)), {}, "A rod"),
        (lambda: ec.Measurements("(nx, 0)", -1), {}, "conduction only"),
        (lambda: SPECIMEN, {"wall": True}, "or else bulk="),
        (lambda: SPECIMEN, {"misfit": "sum"}, "or else bulk="),
        (lambda: SPECIMEN, {"degrees": (1, 0)}, "or else bulk="),
    ],
)
def test_what_cannot_give_the_bulk_is_refused(measured, options, words):
    with pytest.raises(ec.InputError, match=words):
        ec.identify(measured(), bulk=True, **options)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"count": 8}, "at least 9"),
        ({"wall": True}, "Choose one"),
        ({"specimen": WIRED}, "--readings"),
        ({"readings": True}, "the specimen has 0"),
        ({"specimen": WIRED, "readings": True, "count": 55}, "need 13 contacts"),
        ({"specimen": ec.Box(1, 1, electrodes=ec.Electrodes(CONTACTS.centres[:5])), "readings": True}, "need 6"),
    ],
)
def test_what_cannot_be_planned_is_refused(options, words):
    with pytest.raises(ec.InputError, match=words):
        ec.design(1, bulk=True, **options)


def test_any_count_is_planned_and_is_enough():
    shuffled = SQUARE.fitted_with(electrodes=ec.Electrodes(np.random.default_rng(0).permutation(CONTACTS.centres)))
    loads, probes = zip(*ec.design(1, specimen=shuffled, readings=True, bulk=True, count=9), strict=True)
    frame = ec.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    readings = ec.measure(2, loads, probes=probes, specimen=shuffled)
    energies = ec.measure(2, ec.design(1, specimen=frame, bulk=True, count=17), specimen=frame)
    assert (readings.powers > 0).all()  # As between neighbours along the boundary
    for measured, count in ((readings, 9), (energies, 17)):
        assert len(measured) == count
        assert ec.identify(measured, bulk=True).coefficient == pytest.approx(2 * np.eye(2), abs=4e-3)
