"""What the residuals are put down to. The readings are the exact ones of a ring of point contacts."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import effcoef as ec
from effcoef.inverse.variance_components import Likelihood

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/intervals.py"))
RING = BENCHMARK["ring"](8, 2 * np.eye(2))
TURNED = ec.Measurements(
    RING.loads + RING.probes, np.tile(RING.energies, 2), probes=RING.probes + RING.loads, specimen=RING.specimen
)
"""Each reading and its reciprocal."""
TWICE = RING[[*range(len(RING))] * 2]


def isotropic(measured, factors=1, **options):
    measured = replace(measured, energies=measured.energies * factors)
    return ec.identify(measured, symmetry="isotropic", start=2, **BENCHMARK["QUICKLY"], **options)


def scattered(count, level, seed=0):
    return 1 + level * np.random.default_rng(seed).normal(size=count)


def test_the_likelihood_gives_the_analysis_of_variance():
    """For groups of equal size, its maximum is the textbook estimate from the two mean squares."""
    random = np.random.default_rng(0)
    table = random.normal(size=(8, 1)) + 0.5 * random.normal(size=(8, 5))
    within = table.var(axis=1, ddof=1).mean()
    between = table.mean(axis=1).var(ddof=1) - within / 5
    parts = {"rows": np.eye(40), "groups": np.kron(np.eye(8), np.ones((5, 5)))}
    likelihood = Likelihood(table.ravel(), np.ones((40, 1)), np.zeros((40, 40)), parts, certain=[])
    found = likelihood.admitted(["rows"], [["groups"]])
    assert found == pytest.approx({"rows": within, "groups": between}, rel=2e-3)
    shares = np.array([[within / 5], [between]]) / (within / 5 + between)
    assert likelihood.dof(found, shares) == pytest.approx(7, rel=0.1)  # The mean's, from eight groups


@pytest.mark.parametrize("measured", [RING, TURNED], ids=["alone", "with reciprocals"])
def test_pure_noise_is_not_blamed_on_the_specimen(measured):
    reports = [str(isotropic(measured, scattered(len(measured), 0.08, seed))) for seed in range(30)]
    assert sum("also show" in report or "No constant" in report for report in reports) <= 1


def test_a_steady_noise_is_not_blamed_on_an_electrode_but_a_noisy_electrode_is_named():
    """A steady noise is a large share of the small readings, and leaving one electrode out may drop the worst."""
    steady = 0.2 * np.median(abs(RING.energies)) / RING.energies
    reports = [str(isotropic(RING, scattered(20, steady, seed))) for seed in range(100)]
    assert sum("Without electrode" in report for report in reports) <= 1
    is_loose = ["3" in load + probe for load, probe in zip(RING.loads, RING.probes, strict=True)]
    assert "Without electrode 3" in isotropic(RING, scattered(20, np.where(is_loose, 0.2, 0.005))).warnings[0]


def test_a_large_residual_passes_in_silence_only_if_repeats_or_a_stated_noise_account_for_it():
    noise = scattered(40, 0.1)
    assert "no repeated or reciprocal reading confirms this" in isotropic(RING, noise[:20]).warnings[0]
    assert not isotropic(RING, noise[:20], noise=0.1).warnings
    assert not isotropic(TURNED, noise).warnings and not isotropic(TWICE, noise).warnings
    for measured in (TURNED, TWICE):  # The same errors in both, which are then no noise
        assert "No constant tensor" in isotropic(measured, np.tile(noise[:20], 2) * scattered(40, 1e-3, 1)).warnings[0]


def test_an_understated_noise_is_warned_of_and_the_intervals_are_those_of_the_true_one():
    factors = scattered(20, 0.03)
    fit = isotropic(RING, factors, noise=0.002)
    assert "more than the stated noise allows" in fit.warnings[0] and "widened" in fit.warnings[0]
    assert "look like measurement noise" in fit.warnings[0] and "specimen" not in fit.warnings[0]
    half_width = stats.t.ppf(0.975, 19) * stats.sem(factors) / factors.mean()
    assert fit.interval()[1][0, 0] / fit.coefficient[0, 0] - 1 == pytest.approx(half_width, rel=0.05)


def test_repeats_of_different_specimens_count_as_that_many():
    """Each of eight specimens has one resistivity under three loads, so its three rows are worth one."""
    levels = scattered(8, 0.04)
    energies = np.outer(levels, [-0.5, -0.5, -1]).ravel() * scattered(24, 0.002, 1)
    fit = isotropic(ec.Measurements(["nx", "ny", "nx+ny"] * 8, energies), noise=0.002)
    assert re.search(r"Repeats, such as .* scatter by a similar amount", fit.warnings[0])
    assert fit.std[0, 0] / fit.coefficient[0, 0] == pytest.approx(stats.sem(levels) / levels.mean(), rel=0.05)


@pytest.mark.parametrize("own, shared", [(0.02, 0), (0.002, 0.03)])
def test_intervals_from_three_sets_of_repeats_cover_the_truth(own, shared):
    """Each set may have a tensor of its own. Over 200 runs, a coverage of 95% has a standard deviation of 1.5%."""
    random = np.random.default_rng(0)
    quickly = {"start": 1, "strict": False, "resolution": ec.Resolution(order=1, divisions=1)}
    hits = []
    for _ in range(200):
        resistivities = [1, 0, 1] + shared * random.normal(size=(3, 3))
        powers = resistivities @ [[1, 0, 1], [0, 0, 2], [0, 1, 1]] * (1 + own * random.normal(size=(3, 3)))
        low, high = ec.identify(ec.Measurements(["nx", "ny", "nx+ny"] * 3, -powers.ravel() / 2), **quickly).interval()
        hits.append((low <= np.eye(2)) & (np.eye(2) <= high))
    assert np.mean(hits, axis=0) == pytest.approx(np.full((2, 2), 0.95), abs=0.04)


def test_a_hall_voltage_is_named_among_many_repeats():
    voltages = 0.2 * np.median(abs(RING.energies)) * np.resize([1, 0, -1], 20)
    hall = np.tile(np.r_[voltages, -voltages], 2)
    measured = TURNED[[*range(40)] * 2]
    (warning,) = isotropic(measured, scattered(80, 1e-3) + hall / measured.energies).warnings
    assert "break reciprocity" in warning


@pytest.mark.parametrize("first, second", [(2, 3), (1, 6)])
def test_swapped_leads_are_named(first, second):
    centres = np.array(RING.specimen.electrodes.centres)
    centres[[first - 1, second - 1]] = centres[[second - 1, first - 1]]
    miswired = replace(RING, specimen=RING.specimen.fitted_with(electrodes=ec.Electrodes(centres)))
    warnings = " ".join(isotropic(miswired, scattered(20, 0.005)).warnings)
    assert f"electrodes {first} and {second} swapped" in warnings
