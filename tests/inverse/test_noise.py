"""Fits under the noise of a meter. The exact readings are those of a ring of point contacts, and of a square."""

import io
import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import effcoef as ec
from effcoef.electrodes.currents import four_terminal
from effcoef.support import parallel

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/intervals.py"))
TWO = 2 * np.eye(2)
RING = BENCHMARK["ring"](16, TWO)
SMALL_RING = BENCHMARK["ring"](8, TWO)
MEDIAN = np.median(abs(RING.energies))
CORNERS = ec.Electrodes([(0, 0), (1, 0), (1, 1), (0, 1)])
SQUARE = ec.Box(1, 1, electrodes=CORNERS)


def draws(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def isotropic(measured, energies=None, **options):
    measured = measured if energies is None else replace(measured, energies=energies)
    return ec.identify(measured, symmetry="isotropic", strict=False, **options)


def read(text, specimen=None):
    with warnings.catch_warnings(action="ignore"):
        return ec.read_measurements(io.StringIO(text), specimen=specimen)


def contacts(measured):
    return [f"{g},{h}".replace("e", "").replace("-", ",") for g, h in zip(measured.loads, measured.probes, strict=True)]


def in_volts(currents, volts):
    rows = zip(contacts(RING), currents, volts, strict=True)
    return read("a,b,m,n,i,u\n" + "".join(f"{row},{i},{u}\n" for row, i, u in rows), RING.specimen)


def square(resistances, specimen=SQUARE, rows=((1, 2, 4, 3), (2, 3, 1, 4)), **options):
    loads, probes = four_terminal(rows)
    return ec.Measurements(loads, -np.array(resistances) / 2, probes=probes, specimen=specimen, **options)


def montgomery(ratio):
    """The two readings of diag(ratio, 1) on the unit square, by the series for a rectangle with corner contacts."""
    odd = np.arange(1, 60, 2)
    sums = [np.sum(1 / (odd * np.sinh(np.minimum(odd * np.pi * ratio**power, 700)))) for power in (0.5, -0.5)]
    return 8 / (np.pi * ratio**0.5) * np.array(sums)


@pytest.mark.parametrize("std, options", [("", {}), ("", {"noise": 0.2}), ("20%", {})])
def test_a_relative_noise_is_a_share_of_the_models_value(std, options):
    """Equal weights give the mean power, 1. Weights by the measured sizes would give 0.923."""
    measured = read(f"load,power,std\nnx,0.8,{std}\nny,1.2,{std}\n")
    for table in (measured, read(measured.to_csv()), measured[::-1]):
        assert isotropic(table, **options).coefficient[0, 0] == pytest.approx(1)


def test_the_papers_sum_has_no_weights():
    """The powers of nx and 2 ny are 1/a and 4/a, so plain least squares has 1/a = (p + 4q)/17."""
    fit = isotropic(ec.Measurements(["nx", "2*ny"], [-0.4, -2.4]), misfit="sum")
    assert 1 / fit.coefficient[0, 0] == pytest.approx((0.8 + 4 * 4.8) / 17)


@pytest.mark.parametrize("level", [0.03, 0.15])
def test_a_share_gives_the_mean_ratio_to_the_exact_readings(level):
    ratios = 1 + level * draws(len(RING))
    fit = isotropic(RING, RING.energies * ratios, noise=level)
    assert fit.coefficient[0, 0] == pytest.approx(2 / ratios.mean(), rel=3e-4) and not fit.warnings
    assert fit.std[0, 0] == pytest.approx(level * fit.coefficient[0, 0] / len(RING) ** 0.5, rel=0.01)


def test_select_takes_the_share_of_its_leaders_values():
    """By the measured sizes, 15% of noise looks like a conductivity that is about 5% higher."""
    ratios = 1 + 0.15 * np.repeat([[1, -1]], len(RING) // 2, axis=0).ravel()
    ranking = ec.select(replace(RING, energies=RING.energies * ratios), {"high": 2.1, "right": 2}, noise=0.15)
    assert ranking.best == "right" and not ranking.tied


@pytest.mark.parametrize("currents", [np.full(len(RING), 1e-3), np.resize([1e-3, -1e-4, 4e-3], len(RING))])
def test_an_absolute_noise_is_found_in_volts_and_weighed_as_least_squares_in_volts(currents):
    exact = RING.powers * currents
    volts = exact + 2e-6 * draws(len(RING))
    fit = isotropic(in_volts(currents, volts))
    assert fit.std[0, 0] == pytest.approx(2 * 2e-6 / np.linalg.norm(exact), rel=0.25)
    assert len(fit.warnings) == 1 and "It looks like measurement noise" in fit.warnings[0]
    assert fit.coefficient[0, 0] == pytest.approx(2 * (exact @ exact) / (exact @ volts), abs=0.4 * fit.std[0, 0])
    assert float(str(fit).split("plus a constant ")[1].split(" V")[0]) == pytest.approx(2e-6, rel=0.15)


def test_a_reversal_is_one_reading_and_not_two():
    ohms = SMALL_RING.powers * (1 + 0.02 * draws(len(SMALL_RING)))
    rows = zip(contacts(SMALL_RING), ohms, strict=True)
    text = "a,b,m,n,i,u\n" + "".join(f"{row},1,{0.1 + r}\n{row},-1,{0.1 - r}\n" for row, r in rows)
    once, twice = isotropic(SMALL_RING, -ohms / 2), isotropic(read(text, SMALL_RING.specimen))
    assert np.array(twice.interval()) == pytest.approx(np.array(once.interval()), rel=1e-6)


@pytest.mark.parametrize("size, currents", [(3e-6, [1e-3]), (3e-5, [1e-3, -2e-3, 5e-4])])
def test_the_offsets_of_channels_are_named_and_taken_out(size, currents):
    currents = np.resize(currents, len(RING))
    offsets = size * draws(len(RING), 1)[RING._pairs.read]
    fit = isotropic(in_volts(currents, RING.powers * currents * (1 + 0.005 * draws(len(RING))) + offsets))
    assert len(fit.warnings) == 1 and "its own offset" in fit.warnings[0]
    assert abs(fit.coefficient[0, 0] - 2) < 3 * fit.std[0, 0] < 0.01


def with_inclusion(contrast, shift):
    """The unit disk with a concentric inclusion of radius 0.6, by its Fourier series. z → (z + s)/(1 + sz) moves it."""
    a, b, m, n = np.exp(2j * np.pi * (np.array([row.split(",") for row in contacts(RING)], dtype=int).T - 1) / 16)
    k = np.arange(1, 40)[:, None]
    fading = (1 - contrast) / (1 + contrast) * 0.6 ** (2 * k)
    a, b, m, n = (((z + shift) / (1 + shift * z)) ** k for z in (a, b, m, n))
    return RING.energies - np.sum(2 * fading / (1 - fading) / k * ((a - b).conj() * (m - n)).real, axis=0) / (4 * np.pi)


@pytest.mark.parametrize("contrast, shift, symmetry", [(0, 0, "isotropic"), (10, 0.3, "full"), (0.3, 0.5, "full")])
def test_a_large_inclusion_is_no_noise(contrast, shift, symmetry):
    energies = with_inclusion(contrast, shift) * (1 + 0.02 * draws(len(RING)))
    fit = ec.identify(replace(RING, energies=energies), symmetry=symmetry, start=2, strict=False)
    assert "in a pattern that noise would not make" in fit.warnings[-1] and fit.std[0, 0] > 0.04 * fit.coefficient[0, 0]
    assert "offset" not in str(fit)


def test_a_faint_inclusion_is_owned_to_beside_the_intervals():
    fit = isotropic(RING, with_inclusion(0.9, 0) * (1 + 0.002 * draws(len(RING))))
    assert "also show a specimen that is not uniform." in str(fit) and not fit.warnings
    assert fit.std[0, 0] > 5 * isotropic(RING.with_noise(0.002)).std[0, 0]


def test_no_noise_is_found_in_energies_or_in_exact_readings():
    assert (
        isotropic(ec.measure(ec.Periodic(lambda y: 2 + np.cos(2 * np.pi * y[0]), 0.5), ec.design(1, wall=True))).std
        is None
    )
    assert isotropic(RING).std is None


@pytest.mark.parametrize("factors", [[1e6], [1e-6], [-1], [0], [10, 1000, -9999]])
@pytest.mark.parametrize("symmetry", ["isotropic", "full"])
def test_outliers_are_named_and_decide_nothing(factors, symmetry):
    energies = SMALL_RING.with_noise(0.002).energies
    energies[4 : 4 + len(factors)] *= factors
    fit = ec.identify(replace(SMALL_RING, energies=energies), symmetry=symmetry, strict=False)
    named = "measurement 5." if len(factors) == 1 else "measurements 5, 6 and 7."
    assert len(fit.warnings) == 1 and named in fit.warnings[0]
    assert fit.coefficient == pytest.approx(TWO, abs=0.01) and fit.residual < 0.005 and len(fit.history) < 10


@pytest.mark.parametrize("deviations, is_outlier", [(4, False), (6, True)])
def test_a_reading_is_an_outlier_only_beyond_five_of_its_own_std(deviations, is_outlier):
    """It is twice its true value, but comes with a std that owns up to that, or nearly."""
    energies = SMALL_RING.with_noise(0.002).energies
    largest = abs(energies).argmax()
    std = 0.002 * abs(energies)
    std[largest] = abs(energies[largest]) / deviations
    energies[largest] *= 2
    fit = ec.identify(replace(SMALL_RING, energies=energies, std=std), symmetry="isotropic", strict=False)
    assert any(f"measurement {largest + 1}." in warning for warning in fit.warnings) == is_outlier


def test_one_outlier_blames_no_electrode_but_many_at_one_do():
    def warnings_with(outliers):
        return isotropic(RING, RING.with_noise(0.01).energies * np.where(outliers, 30, 1)).warnings

    assert "lectrode" not in " ".join(warnings_with(np.arange(len(RING)) == 3))
    (warning,) = warnings_with(["9" in load for load in RING.loads])
    assert "Without electrode 9" in warning


def test_select_leaves_out_an_outlier():
    energies = SMALL_RING.energies * np.where(np.arange(20) == 3, 1e9, 1)
    ranking = ec.select(replace(SMALL_RING, energies=energies), {"low": 1.9, "right": 2}, noise=0.01)
    assert ranking.best == "right" and "measurement 4." in ranking.warnings[0]


def test_nulls_at_the_level_of_rounding_get_no_weight_from_a_stated_share():
    loads, probes = four_terminal([(1, 2, 4, 3), (2, 3, 6, 5), (1, 5, 3, 7), (2, 6, 4, 8), (1, 3, 2, 6)])
    fit = isotropic(ec.measure(2, loads, probes=probes, specimen=SMALL_RING.specimen).with_noise(0.001), noise=0.001)
    assert fit.coefficient == pytest.approx(TWO, abs=0.005) and not fit.warnings


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_an_energy_in_the_wrong_unit_is_left_out(factor):
    tensor = np.array([[3.0, 1.0], [1.0, 2.0]])
    exact = ec.measure(tensor, ec.uniform_loads() + ec.steklov_loads(5))
    with pytest.warns(UserWarning, match="Outliers were left out: measurement 2"):
        fit = ec.identify(ec.Measurements(exact.loads, exact.energies * np.where(np.arange(8) == 1, factor, 1)))
    assert fit.coefficient == pytest.approx(tensor, rel=2e-3)


@pytest.mark.parametrize("ratio, stated", [(16, "std"), (36, "noise"), (49, "std")])
def test_a_tiny_reading_with_a_stated_noise_is_obeyed(ratio, stated):
    """The reference differences the series: the readings' logarithms against those of A11 and A22."""
    ohms = montgomery(ratio)
    measured = square(ohms, std=0.01 * ohms / 2 if stated == "std" else None)
    fit = ec.identify(measured, symmetry="diagonal", noise=0.01 if stated == "noise" else None)
    by_ratio = np.log(montgomery(ratio * 1.0001) / ohms) / 1e-4
    spreads = 0.01 * np.linalg.norm(np.linalg.inv(np.c_[by_ratio, -1 - by_ratio]), axis=1) * [ratio, 1]
    assert np.diag(fit.coefficient) == pytest.approx([ratio, 1], rel=2e-3) and fit.amplification < 1
    assert np.diag(fit.std) == pytest.approx(spreads, rel=0.01)


def test_a_tiny_reading_with_no_stated_noise_earns_a_caution():
    with pytest.warns(UserWarning, match="depends on measurement 1.*Give its std"):
        assert ec.identify(square(montgomery(16)), symmetry="diagonal").coefficient[0, 0] == pytest.approx(16, 2e-3)
    for ratio in (121, 400):  # Rounding hides such a reading from the model.
        fit = ec.identify(square(montgomery(ratio)), symmetry="diagonal", noise=0.01, strict=False)
        assert "signal is unreliable. Move the contacts" in fit.warnings[0]


@pytest.mark.parametrize("stray", [0, 1e-9, -1e-4])
@pytest.mark.parametrize("symmetry", ["isotropic", "diagonal"])
def test_a_stated_share_does_not_trust_a_balanced_bridge(stray, symmetry):
    measured = square([*montgomery(1), stray], rows=[(1, 2, 4, 3), (2, 3, 1, 4), (1, 3, 2, 4)])
    assert ec.identify(measured, symmetry=symmetry, noise=0.01).coefficient == pytest.approx(np.eye(2), abs=1e-3)


def test_wrong_signs_are_named_and_no_symmetry_is_advised_twice():
    with pytest.raises(ec.InputError, match="Swap the columns m and n"):
        ec.identify(square(-montgomery(0.2)), symmetry="diagonal")
    (warning,) = ec.identify(square(montgomery(4) * [-1, 1]), symmetry="diagonal", strict=False).warnings
    assert "the sign of measurement 1" in warning and "more symmetry" not in warning
    with pytest.raises(ec.UndeterminedError, match=r"Add the reading [^.]*, or assume isotropy"):
        ec.identify(square([0.2, 0.2], rows=[(1, 2, 4, 3), (4, 3, 1, 2)]), symmetry="diagonal")


@pytest.mark.parametrize("ratio, order", [(3, [0, 1, 2, 3]), (0.2, [2, 0, 3, 1])])
def test_a_poor_fit_of_four_contacts_still_gives_the_sheet_resistance(ratio, order):
    """It is 1/√det A, however the contacts are numbered."""
    specimen = ec.Box(1, 1, electrodes=ec.Electrodes(np.array(CORNERS.centres)[order]))
    rows = np.argsort(order)[[[0, 1, 3, 2], [1, 2, 0, 3]]] + 1
    fit = isotropic(square(montgomery(ratio), specimen, rows))
    assert f"sheet resistance of {ratio**-0.5:.4g} Ω" in fit.warnings[0]


@pytest.mark.parametrize("thickness, warns", [(0.3, False), (0.5, True), (3, True), (1, True)])
def test_a_thick_sheet_is_no_sheet(thickness, warns):
    fit = isotropic(square(montgomery(1), ec.Box(1, 1, thickness=thickness, electrodes=CORNERS)))
    assert ["not a thin sheet" in warning for warning in fit.warnings] == [True] * warns


def test_a_mesh_is_not_refined_far_below_the_misfit_that_remains():
    """The tiny reading needs a fine mesh. Two large ones that differ by 80% make that pointless."""
    tiny, large = montgomery(25)

    def error(gap):
        rows = [(1, 2, 4, 3), (2, 3, 1, 4), (2, 3, 1, 4)]
        measured = square([tiny, large * (1 + gap), large * (1 - gap)], rows=rows)
        return ec.identify(measured, symmetry="diagonal", noise=0.01, start=np.diag([20, 1]), strict=False).error

    assert error(0) < 1e-3 < error(0.4) < 0.02


def test_a_table_carries_its_simulations_error():
    simulated = replace(ec.measure(2), error=3e-4)
    assert ec.identify(read(simulated.to_csv())).error == pytest.approx(ec.identify(simulated).error, rel=0.01)
    assert ec.identify(simulated).error > 3e-4


def test_a_long_fit_shows_its_progress(monkeypatch):
    shown = []
    real = parallel.progress_bar
    monkeypatch.setattr(parallel, "progress_bar", lambda *a, **k: shown.append(real(*a, **k)) or shown[-1])
    measured = square(montgomery(2))
    monkeypatch.setattr(parallel, "PATIENCE", -1)
    ec.identify(measured, symmetry="diagonal", strict=False)
    assert not shown
    ec.identify(measured, symmetry="diagonal")
    assert len(shown) == 1 and shown[0].n > 3


def test_the_benchmarks_expansion_gives_the_fit_of_true_solves():
    tensor = BENCHMARK["TRUTHS"]["full"]
    exact = BENCHMARK["ring"](8, tensor)
    assert ec.identify(exact).coefficient == pytest.approx(tensor, rel=5e-4)
    noisy = replace(exact, energies=exact.energies + 0.2 * np.median(abs(exact.energies)) * draws(len(exact)))
    solved = ec.identify(noisy, strict=False)
    with BENCHMARK["expanded_about"](tensor):
        quick = ec.identify(noisy, start=tensor, **BENCHMARK["QUICKLY"])
    assert (abs(quick.coefficient - solved.coefficient) < 0.05 * solved.std).all()
    assert quick.std == pytest.approx(solved.std, rel=0.01)


@pytest.mark.parametrize("contacts, symmetry, noise", [(8, "full", "mixed"), (16, "isotropic", "steady")])
def test_intervals_cover_the_truth_under_a_meters_noise(contacts, symmetry, noise):
    """A part of the benchmark. Over 100 runs, the coverage has a standard deviation of 2.2% and the bias one of 0.1."""
    for row in BENCHMARK["under_noise"](contacts, symmetry, 100, (noise,))["rows"]:
        assert row["least"] >= 0.89 and row["bias"] < 0.3 and row["blamed"] <= 0.02
