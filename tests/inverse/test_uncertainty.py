"""Intervals and the test of a fit, against the closed forms of weighted means.

On the unit square, a conductivity a stores -1/(2a) under nx and under ny. So an isotropic fit is a weighted mean.
"""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import effcoef as ec


def isotropic(energies, **options):
    loads = ["nx", "ny"] * (len(energies) // 2)
    return ec.identify(ec.Measurements(loads, energies, **options), symmetry="isotropic", strict=False)


@pytest.mark.parametrize("level, deviations", [(0.6827, 1), (0.95, 1.96), (0.9973, 3)])
def test_an_interval_has_the_width_of_its_level(level, deviations):
    """The normal law's tabulated coverage of one, 1.96 and three standard deviations."""
    fit = isotropic([-0.5, -0.5], std=0.01)
    low, high = fit.interval(level)
    assert (high - low)[0, 0] / 2 == pytest.approx(deviations * fit.std[0, 0], rel=1e-3)


def test_a_noise_estimated_from_few_repeats_widens_the_interval():
    """Student's table gives 2.776 for 95% and four degrees of freedom."""
    fit = isotropic([-0.5, -0.5], std=0.01, samples=5)
    assert fit.interval()[1][0, 0] - 1 == pytest.approx(2.776 * fit.std[0, 0], rel=1e-3)


@pytest.mark.parametrize("rho", [-0.8, 0, 0.5, 1])
def test_correlated_errors_do_not_average_out(rho):
    """The mean of two errors of size s has the variance s² (1 + ρ)/2."""
    fit = isotropic([-0.5, -0.5], std=0.01, correlation=[[1, rho], [rho, 1]])
    assert fit.std[0, 0] == pytest.approx(0.02 * np.sqrt((1 + rho) / 2))


@pytest.mark.parametrize("rho", [0, 0.9, -0.5])
@pytest.mark.parametrize("factor, warns", [(0.98, False), (1.02, True)])
def test_two_energies_may_differ_as_far_as_one_degree_of_freedom_allows(rho, factor, warns):
    """Their difference has the variance 2s² (1 - ρ). With the fitted unknown forgotten, the limit is 13% wider."""
    gap = factor * 0.001 * np.sqrt(2 * (1 - rho) * stats.chi2.isf(1e-3, 1))
    fit = isotropic([-0.5 - gap / 2, -0.5 + gap / 2], std=0.001, correlation=[[1, rho], [rho, 1]])
    assert bool(fit.warnings) == warns


@pytest.mark.parametrize("factor, warns", [(0.98, False), (1.02, True)])
def test_an_estimated_noise_is_tested_by_students_law(factor, warns):
    gap = factor * 0.001 * np.sqrt(2) * stats.t.isf(5e-4, 9)
    assert bool(isotropic([-0.5 - gap / 2, -0.5 + gap / 2], std=0.001, samples=10).warnings) == warns


@pytest.mark.parametrize("factor, warns", [(0.99, False), (1.01, True)])
def test_six_energies_leave_five_degrees_of_freedom(factor, warns):
    offset = factor * 0.001 * np.sqrt(stats.chi2.isf(1e-3, 5) / 6)
    assert bool(isotropic([-0.5 - offset, -0.5 + offset] * 3, std=0.001).warnings) == warns


def test_the_specimen_is_not_blamed_for_a_simulations_own_error():
    energies = [-0.5001, -0.4999]
    assert isotropic(energies, std=1e-7).warnings and not isotropic(energies, std=1e-7, error=3e-4).warnings


def test_a_cross_terms_noise_is_the_geometric_mean_of_its_two_energies():
    """At A = I the cross term of nx and ny is A12/2, and nothing else sees A12."""
    measured = ec.Measurements(["nx", "ny"], [-0.5, -0.5], std=[0.01, 0.04], cross=-np.eye(2) / 2, fit_cross=True)
    assert ec.identify(measured).std[0, 1] == pytest.approx(2 * 0.02)


def test_dropping_the_std_of_correlated_means_lets_a_noise_be_stated():
    measured = ec.Measurements(["nx", "ny"], [-0.5, -0.5], std=0.01, correlation=np.eye(2), samples=3)
    fit = ec.identify(replace(measured, std=None), symmetry="isotropic", noise=0.02)
    assert fit.interval()[1][0, 0] - 1 == pytest.approx(1.96 * 0.02 / np.sqrt(2), rel=1e-4)


def test_a_stated_noise_is_independent_of_a_dropped_one():
    measured = ec.Measurements(["nx", "ny"], [-0.5, -0.5], std=0.01, correlation=np.ones((2, 2)))
    fit = ec.identify(replace(measured, std=None), symmetry="isotropic", noise=0.02)
    assert fit.std[0, 0] == pytest.approx(0.02 / np.sqrt(2))


def test_the_report_gives_the_sheet_resistance_with_its_spread():
    """R = 1/(t √(A11 A22)), so 1% on each entry puts √2/2 % on it."""
    sheet = ec.Box(1, 1, thickness=0.5)
    readings = ec.measure(np.diag([4, 1]), ["nx", "ny"], probes=["nx", "ny"], specimen=sheet)
    fit = ec.identify(readings, symmetry="diagonal", noise=0.01)
    assert fit.sheet_resistance == pytest.approx(1) and fit.resistivity == pytest.approx(np.diag([0.25, 1]))
    assert "Sheet resistance: 1, with a standard deviation of 0.00707" in str(fit)
    assert str(fit).startswith("2 readings on a rectangle (2D) of size 1 by 1, thickness 0.5.")


def test_the_sheet_resistances_spread_counts_the_entry_off_the_diagonal():
    """Uniform fluxes measure the resistivity's entries, so R = √(p₁p₂ - (p₃ - p₁ - p₂)²/4) can be differenced."""

    def resistance(powers):
        return np.sqrt(powers[0] * powers[1] - (powers[2] - powers[0] - powers[1]) ** 2 / 4)

    powers = np.array([1.0, 2.0, 5.0])
    slopes = [(resistance(powers * (1 + 1e-7 * unit)) - resistance(powers)) / 1e-7 for unit in np.eye(3)]
    loads = ["nx", "ny", "nx+ny"]
    fit = ec.identify(ec.Measurements(loads, -powers / 2, probes=loads), noise=0.01)
    assert f"Sheet resistance: 1, with a standard deviation of {0.01 * np.linalg.norm(slopes):.3g}" in str(fit)


def biased_means(shifts=0):
    """Five Steklov energies that miss a uniform material's by as much as a coarse checkerboard's means do.

    Their stated noise allows that, so nothing is widened.
    """
    exact = ec.measure(7, ec.steklov_loads(5))
    energies = exact.energies * (1 + np.array([-0.03, -0.03, 0.01, 0.02, 0.06]) + shifts)
    return ec.Measurements(exact.loads, energies, std=0.1 * abs(exact.energies), correlation=0.8 + 0.2 * np.eye(5))


def test_the_covariance_of_biased_means_is_that_of_refitting_them():
    """The reference differences whole fits. A linear model of the energies would overstate it by half."""
    options = {"strict": False, "resolution": ec.Resolution(divisions=4)}
    fit = ec.identify(biased_means(), **options)

    def entries(shifts):
        return ec.identify(biased_means(shifts), start=fit.coefficient, tolerance=1e-13, **options).coefficient[
            np.triu_indices(2)
        ]

    slopes = np.transpose([(entries(1e-3 * unit) - entries(-1e-3 * unit)) / 2e-3 for unit in np.eye(5)])
    expected = 0.1**2 * slopes @ biased_means().correlation @ slopes.T
    assert fit.covariance == pytest.approx(expected, rel=0.01)


def test_steps_that_overshoot_back_and_forth_are_damped():
    """With a large residual, the misfit curves about twice as much as Gauss-Newton's model of it."""
    means = ec.measure(ec.Checkerboard(0.1), ec.steklov_loads(5), seed=84, workers=1)
    fit = ec.identify(means, strict=False)
    assert fit.converged and len(fit.history) < 40  # Undamped, it takes over a hundred.


def test_estimated_weights_add_their_own_error():
    """Two means 1 ± d of one power, with equal weights w, move by d (δw₁ - δw₂)/2w, and var(δw/w) = 2/(n - 1)."""
    two = ec.Measurements(["nx", "ny"], [-0.55, -0.45], std=0.05, samples=11)
    fit = ec.identify(two, symmetry="isotropic", strict=False)
    assert fit.std[0, 0] ** 2 == pytest.approx(0.1**2 / 2 + 0.1**2 * 2 * (2 / 10) / 4)


def test_intervals_of_checkerboard_means_cover_the_truth_through_a_table(root):
    """Over 250 runs, a coverage of 95% has a standard deviation of 1.4%. The benchmarks make 1,000."""
    rows = runpy.run_path(str(root / "benchmarks/intervals.py"))["coverage"](0.25, 250)["rows"]
    percents = [float(row[entry][:-1]) for row in rows for entry in ("A11", "A12", "A22") if row[entry]]
    assert percents == pytest.approx([95] * 8, abs=4)
