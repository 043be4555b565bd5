"""Fits of four-terminal readings. The data are exact: a half-plane's logarithms, mapped onto the unit disk."""

import runpy
from itertools import combinations

import numpy as np
import pytest
from exact_problems import draw, fit_on_disk

import effcoef as ec
from effcoef.electrodes.currents import four_terminal

TENSOR = np.array([[3.0, 1.0], [1.0, 2.0]])
FLAKE = ec.Polygon([(0, 0), (2, 0), (2.5, 1), (1, 2), (0, 1.5)])
FIVE = FLAKE.fitted_with(electrodes=ec.Electrodes(FLAKE.vertices))
SQUARE = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0), (1, 0), (1, 1), (0, 1)]))
VAN_DER_PAUW = [(1, 2, 4, 3), (2, 3, 1, 4)]


def readings(rows, resistances, specimen, **options):
    loads, probes = four_terminal(rows)
    return ec.Measurements(loads, -np.array(resistances) / 2, probes=probes, specimen=specimen, **options)


def on_a_disk(count, conductivity=2.0):
    """With chords between contacts, r = log(|mb| |na| / (|ma| |nb|)) / (π σ)."""
    z = np.exp(2j * np.pi * np.arange(count) / count)
    rows = [(a, a % count + 1, m, m % count + 1) for a, m in combinations(range(1, count + 1), 2)]
    rows = [row for row in rows if len(set(row)) == 4]
    a, b, m, n = z[np.transpose(rows) - 1]
    resistances = np.log(abs((m - b) * (n - a) / ((m - a) * (n - b)))) / (np.pi * conductivity)
    return rows, resistances, ec.Disk(1, electrodes=ec.Electrodes(np.c_[z.real, z.imag]))


def test_negative_readings_on_a_disk_give_its_conductivity():
    rows, resistances, disk = on_a_disk(8)
    fit = ec.identify(readings(rows, resistances, disk))
    assert (resistances < 0).all() and ec.tensor_error(fit.coefficient, 2) < 1e-3


def test_intervals_from_noisy_readings_cover_the_truth_95_times_in_100(root):
    rows, resistances, disk = on_a_disk(6)
    noises = 0.01 * np.random.default_rng(0).normal(size=(1000, len(rows)))
    hits = []
    benchmark = runpy.run_path(str(root / "benchmarks/intervals.py"))
    with benchmark["expanded_about"](2 * np.eye(2)):
        for noise in noises:
            measured = readings(rows, resistances * (1 + noise), disk)
            low, high = ec.identify(measured, noise=0.01, start=2, **benchmark["QUICKLY"]).interval()
            hits.append((low <= 2 * np.eye(2)) & (2 * np.eye(2) <= high))
    assert np.mean(hits, axis=0) == pytest.approx(np.full((2, 2), 0.95), abs=0.03)


def test_a_residual_has_the_sign_of_model_over_measured_less_one():
    rows, resistances, disk = on_a_disk(8)
    resistances[3] *= 1.05
    for sign, order in ((1, [0, 1, 2, 3]), (-1, [0, 1, 3, 2])):
        fit = ec.identify(readings(np.array(rows)[:, order], sign * resistances, disk), symmetry="isotropic")
        assert fit.residuals[3] == pytest.approx(-0.045, abs=0.003)


def test_a_balanced_bridge_does_not_outweigh_the_rest():
    """Van der Pauw's square has r = ln 2 / π, and reads 0 across a diagonal. Here that reads a stray 1e-4."""
    measured = readings([*VAN_DER_PAUW, (1, 3, 2, 4)], [np.log(2) / np.pi] * 2 + [1e-4], SQUARE)
    assert ec.identify(measured, symmetry="isotropic").coefficient[0, 0] == pytest.approx(1, rel=1e-3)


def test_readings_of_the_wrong_sign_are_named_as_such():
    with pytest.raises(ec.InputError, match="Swap the columns m and n"):
        ec.identify(readings(VAN_DER_PAUW, [-0.22, -0.22], SQUARE), symmetry="isotropic")


def test_four_points_on_a_sheet_cannot_give_a_full_tensor():
    with pytest.raises(ec.UndeterminedError, match="two independent readings.*fifth contact"):
        ec.identify(readings(VAN_DER_PAUW, [0.2, 0.25], SQUARE))
    with pytest.raises(ec.InputError, match="two independent readings.*fifth contact"):
        ec.design(1, specimen=SQUARE, readings=True)


def test_a_tensor_that_exact_readings_leave_open_is_not_called_singular():
    """At an anisotropy of 890 these contacts see only the poor direction."""
    _, problem = draw(1245, fit_on_disk)
    energies = -np.array(problem.powers) / 2
    measured = ec.Measurements(problem.loads, energies, specimen=problem.specimen, probes=problem.probes)
    with pytest.raises(ec.UndeterminedError):
        ec.identify(measured, tolerance=1e-3)


def test_the_suggested_reading_mends_an_insufficient_plan():
    def measured(rows):
        loads, probes = four_terminal(rows)
        return ec.measure(TENSOR, loads, probes=probes, specimen=FIVE)

    with pytest.raises(ec.UndeterminedError, match="Add the reading a,b,m,n = ") as caught:
        ec.identify(measured(VAN_DER_PAUW))
    extra = [int(number) for number in str(caught.value).split(" = ")[-1][:7].split(",")]
    assert ec.tensor_error(ec.identify(measured([*VAN_DER_PAUW, extra])).coefficient, TENSOR) < 2e-3


def test_a_dead_channel_is_named():
    rows, resistances, disk = on_a_disk(10)
    resistances[[5 in row for row in rows]] *= 0.5
    with pytest.warns(UserWarning, match="Without electrode 5 the other readings agree"):
        ec.identify(readings(rows, resistances, disk), symmetry="isotropic")


def test_one_bad_reading_is_named():
    rows, resistances, disk = on_a_disk(6)
    resistances[2] *= 1.5
    with pytest.warns(UserWarning, match="Outliers were left out: measurement 3"):
        ec.identify(readings(rows, resistances, disk), symmetry="isotropic")


def test_designed_readings_are_positive_and_beat_most_triples_of_neighbours():
    loads, probes = zip(*ec.design(TENSOR, specimen=FIVE, count=3, readings=True), strict=True)
    measured = ec.measure(TENSOR, loads, probes=probes, specimen=FIVE)
    assert (measured.powers > 0).all()
    assert ec.tensor_error(ec.identify(measured).coefficient, TENSOR) < 1e-3
    neighbours = [tuple((k + step) % 5 + 1 for step in (0, 1, 3, 2)) for k in range(5)]
    others = [
        ec.amplification(g, TENSOR, probes=h, specimen=FIVE) for g, h in map(four_terminal, combinations(neighbours, 3))
    ]
    assert ec.amplification(loads, TENSOR, probes=probes, specimen=FIVE) < np.median(others)


def test_select_ranks_readings_and_names_the_next_one():
    rows, resistances, disk = on_a_disk(6)
    ranking = ec.select(readings(rows, resistances, disk), {"right": 2, "wrong": np.diag([2.4, 1.7])}, noise=0.01)
    assert ranking.best == "right" and not ranking.tied and ranking.next_load().startswith("a,b,m,n = ")
