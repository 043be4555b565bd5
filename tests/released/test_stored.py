"""What users stored with a released commit opens whole. The files, and the expected values, came from that commit."""

import csv
import io
import shutil
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import effcoef as ec
from effcoef.book import collect

HERE = Path(__file__).parent
EACH_VERSION = ["138258f", "894c3ee"]
"""The commits that began each version of the checkpoints."""


def upper(matrix):
    return matrix[[0, 0, 1], [0, 1, 1]]


def column(text, name):
    return [float(row[name]) for row in csv.DictReader(io.StringIO(text))]


@pytest.mark.parametrize(
    "commit, name", [*product(EACH_VERSION, ["finished.npz", "killed.npz"]), ("1cfc24e", "finished.npz")]
)
def test_a_checkpoint_resumes_to_the_same_table(commit, name, cli, tmp_path):
    checkpoint = shutil.copy(HERE / commit / name, tmp_path)
    run = ["simulate", "checkerboard", "--eps", 0.1, "--samples", 3000, "--seed", 1, "--workers", 1]
    done = cli(*run, "--checkpoint", checkpoint)
    expected = (HERE / commit / "checkerboard.csv").read_text()
    assert done.returncode == 0 and "solved again" not in done.stderr, done.stderr
    for heading in ("energy", "std"):
        assert column(done.stdout, heading) == pytest.approx(column(expected, heading), rel=1e-8)


@pytest.mark.parametrize("commit", EACH_VERSION)
def test_a_checkpoint_with_fields_resumes(commit, tmp_path):
    checkpoint = shutil.copy(HERE / commit / "killed-with-fields.npz", tmp_path)
    loads = ec.steklov_loads(5)
    with pytest.warns(UserWarning, match="solved again from the seed"):
        measured = ec.measure(
            ec.Checkerboard(0.25), loads, fields=True, samples=40, seed=2, workers=1, checkpoint=checkpoint
        )
    assert upper(ec.identify(measured, strategy="MV").coefficient) == pytest.approx(
        [7.62089, 0.11541, 7.79551], abs=1e-4
    )


class LogNormal:
    def draw(self, specimen, *, seed, index):
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))
        return ec.Pixels(random.lognormal(0, 0.5, (20, 20)))


def test_a_checkpoint_of_a_users_own_material_resumes(tmp_path):
    checkpoint = shutil.copy(HERE / "62673e4/killed-own-material.npz", tmp_path)
    measured = ec.measure(LogNormal(), samples=6000, seed=3, workers=1, checkpoint=checkpoint)
    assert measured.energies == pytest.approx([-0.504687, -0.504655, -0.252313], abs=1e-6)


def test_a_checkpoint_with_fields_on_a_disk_resumes(tmp_path):
    checkpoint = shutil.copy(HERE / "62673e4/killed-on-a-disk.npz", tmp_path)
    run = {"specimen": ec.Disk(0.5), "fields": True, "samples": 400, "seed": 4, "workers": 1}
    with pytest.warns(UserWarning, match="solved again from the seed"):
        measured = ec.measure(ec.Checkerboard(0.5), ec.steklov_loads(5), checkpoint=checkpoint, **run)
    assert upper(ec.identify(measured, strategy="MV").coefficient) == pytest.approx([6.9812, 0.0160, 7.1065], abs=1e-3)


def test_a_table_of_one_piece_gives_the_same_intervals():
    fit = ec.identify(ec.read_measurements(HERE / "62673e4/one-piece.csv"), bulk=True)
    assert upper(fit.coefficient) == pytest.approx([8.128, -0.027, 7.962], abs=1e-3)
    assert upper(fit.std) == pytest.approx([0.170, 0.076, 0.167], abs=1e-3)


@pytest.mark.parametrize(
    "name, options, expected",
    [
        ("138258f/checkerboard.csv", {}, [7.69850, 0.00248, 7.69259]),
        ("894c3ee/checkerboard.csv", {}, [7.69850, 0.00248, 7.69259]),
        ("894c3ee/wall.csv", {"wall": True}, [19.3411, -0.0006, 11.8267]),
        ("1cfc24e/checkerboard.csv", {}, [7.69850, 0.00248, 7.69259]),
        ("1cfc24e/wall.csv", {"wall": True}, [19.3411, -0.0006, 11.8267]),
        ("894c3ee/readings.csv", {}, [19.1346, -0.4151, 12.1148]),
        ("62673e4/steklov.csv", {}, [20.1307, -0.2009, 11.8474]),
    ],
)
def test_a_table_gives_the_same_tensor(name, options, expected):
    fit = ec.identify(ec.read_measurements(HERE / name), **options)
    assert upper(fit.coefficient) == pytest.approx(expected, abs=1e-4)


def test_a_table_of_spare_energies_gives_the_same_tensor_under_the_weights_of_its_release():
    """Those were shares of the measured values. Today's are of the model's, which moves this tensor by 2e-4."""
    measured = ec.read_measurements(HERE / "138258f/rectangle.csv")
    expected = [19.83829, 0.10490, 12.16447]
    as_then = replace(measured, std=abs(measured.energies))
    assert upper(ec.identify(as_then).coefficient) == pytest.approx(expected, abs=1e-4)
    assert upper(ec.identify(measured).coefficient) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("commit", ["894c3ee", "1cfc24e"])
def test_a_table_with_correlations_gives_the_same_standard_deviations(commit):
    fit = ec.identify(ec.read_measurements(HERE / commit / "checkerboard.csv"))
    assert upper(fit.std) == pytest.approx([0.0103, 0.0017, 0.0104], abs=5e-5)


@pytest.mark.parametrize("name", ["checkerboard.csv", "wall.csv"])
def test_a_table_keeps_the_error_of_its_simulation(name):
    path = HERE / "1cfc24e" / name
    stated = next(csv.DictReader(io.StringIO(path.read_text())))["effcoef_error"]
    assert ec.read_measurements(path).error == float(stated) > 0


def test_an_executed_chapter_gives_its_results():
    """The notebooks are kept under the suffix .json, so that no tool takes them for chapters with outputs."""
    (fit,) = collect(HERE / "138258f/executed.json")["fits"]
    assert (fit["eps"], fit["fitted"]) == pytest.approx((0.37, 1.678446), abs=1e-6)
    periodic = collect(HERE / "894c3ee/executed.json")
    assert set(periodic) == {"errors", "homogenized", "points"}
    assert (periodic["errors"][0]["A11"], periodic["homogenized"][0][0]) == pytest.approx((22.649442, 19.337570))
    board = collect(HERE / "1cfc24e/executed.json")
    assert set(board) == {"errors", "pooled", "points", "homogenized", "homogenized_error"}
    assert board["homogenized"] == [[8, 0], [0, 8]]
    assert [board[key][0]["conductivity"] for key in ("errors", "pooled")] == pytest.approx([7.184134, 7.182275])
    oblique = collect(HERE / "62673e4/executed.json")
    assert {"errors", "homogenized", "parameters", "warnings"} <= set(oblique)
    assert oblique["homogenized"][0][0] == pytest.approx(1.86603, abs=1e-5)
