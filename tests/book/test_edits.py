"""A reader's edits to the visible cells reach the results: another misfit, other loads, a further fit, an image."""

import csv
import re
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest

import effcoef as ec
from effcoef import book, paper
from effcoef.core.tensors import from_upper
from effcoef.paper.cases import rotated

RODS_LINE = "unit_cell = p.cell or partial(paper.cosine_cell, contrast=p.contrast)"
SQUARES_LINE = "unit_cell = p.cell or partial(paper.periodic_cell, contrast=p.contrast)"
LEGEND = 'ax.legend(loc="lower right")'
FEW = {"samples": 4, "batches": 2, "workers": 1}
FOUR_LOADS = ("nx", "ny", "nx+ny", "x*nx - y*ny")
identify = partial(ec.identify, strict=False)


def row(rows, series):
    (found,) = [row for row in rows if row["series"] == series]
    return found


def tensor(rows, series):
    return from_upper([row(rows, series)[entry] for entry in ("A11", "A12", "A22")])


def test_the_periodic_chapter_takes_another_misfit_other_loads_and_a_further_fit(rerun, summary, tmp_path_factory):
    """The expected tensors are the library's, called directly on the paper's mesh."""
    folder = tmp_path_factory.mktemp("saved")
    edits = {
        'misfit="sum"': 'misfit="relative"',
        "ec.uniform_loads(),": f"{FOUR_LOADS},",
        '"ME-uniform": from_uniform,': '"four": from_uniform, "round": fit(steklov, symmetry="isotropic"),',
    }
    errors = rerun("periodic", edits=edits, eps=0.2, save=folder)["errors"]

    measure = partial(
        ec.measure, ec.Periodic(paper.periodic_cell, 0.2), resolution=ec.Resolution(order=1, divisions=27)
    )
    steklov = measure(ec.steklov_loads(5))
    assert ec.tensor_error(tensor(errors, "ME"), identify(steklov).coefficient) < 1e-4
    assert ec.tensor_error(tensor(errors, "ME"), identify(steklov, misfit="sum").coefficient) > 1e-3
    assert ec.tensor_error(tensor(errors, "four"), identify(measure(FOUR_LOADS)).coefficient) < 1e-4
    assert ec.tensor_error(tensor(errors, "round"), identify(steklov, symmetry="isotropic").coefficient) < 1e-4
    assert row(errors, "round")["remark"] == "inexact" and re.search(r"\| round \|.* inexact \|", summary())
    with open(folder / "periodic-errors.csv", encoding="utf-8") as file:
        assert float(row(list(csv.DictReader(file)), "round")["err_q"]) == row(errors, "round")["err_q"]


def test_the_periodic_chapter_takes_an_image(rerun, summary):
    """Obnosov's formula for a square inclusion of 10 that fills a quarter of a cell of 1."""
    results = rerun("periodic", edits={SQUARES_LINE: "unit_cell = ec.Pixels([[1, 1], [1, 10]])"}, eps=0.1)
    exact = np.sqrt(31 / 13) * np.eye(2)
    assert results["homogenized"] == pytest.approx(exact, abs=2e-4) and not results["points"]
    assert ec.tensor_error(tensor(results["errors"], "ME-uniform"), exact) < 0.03
    assert "an image of 2 by 2 pixels, which conduct from 1 to 10" in summary()


def test_the_rod_takes_all_four_edits(rerun):
    """Equal slices of 400 and 1 have the harmonic mean 800/401. A flux of 3 then stores -9/2 over that."""
    edits = {
        RODS_LINE: "unit_cell = ec.Pixels([400, 1])",
        '"steklov(1)"': '"3*nx"',
        '"ME": ec.identify(measured, misfit="sum", strict=False),': (
            '"ME": ec.identify(measured, misfit="sup"), "slow": ec.identify(measured, method="descent"),'
        ),
    }
    fits = rerun("one_dimension", edits=edits, eps=0.01)["fits"]
    assert {fit["series"]: fit["fitted"] for fit in fits} == pytest.approx({"ME": 800 / 401, "slow": 800 / 401}, 1e-4)
    assert fits[0]["energy"] == pytest.approx(-4.5 * 401 / 800)


def test_the_rod_draws_a_fit_to_data_of_the_readers_own(rerun):
    """The constant is inversely proportional to the energy, so twice the energy gives half of √3."""
    twice = '"twice": ec.identify(ec.Measurements(load, 2 * measured.energies, specimen=ec.Box(1))),'
    edits = {
        '"ME": ec.identify': f'{twice} "ME": ec.identify',
        LEGEND: "book.record(drawn={line.get_label(): line.get_xdata()[0] for line in ax.lines})",
    }
    drawn = rerun("one_dimension", edits=edits, eps=0.1)["drawn"]
    assert [drawn["ME"], drawn["twice"]] == pytest.approx([3**0.5, 3**0.5 / 2], rel=1e-4)


def test_the_rods_axis_reaches_a_fit_that_is_far_off(rerun):
    edits = {
        '"ME": ec.identify': '"far": ec.identify(measure(50)), "ME": ec.identify',
        LEGEND: "book.record(end=ax.get_xlim()[1])",
    }
    results = rerun("one_dimension", edits=edits, eps=0.1)
    assert results["end"] > 50 and not results["warnings"]


def test_the_checkerboard_takes_another_misfit_other_loads_and_a_further_fit(rerun, summary):
    edits = {
        '"misfit": "sum"': '"misfit": "relative"',
        "ec.steklov_loads(p.P or paper.load_count(size))": str(FOUR_LOADS),
        '"ME": fit(measured),': '"ME": fit(measured), "round": fit(measured, symmetry="isotropic"),',
    }
    errors = rerun("checkerboard", edits=edits, eps=0.2, **FEW | {"samples": 8})["errors"]
    batches = [ec.measure(ec.Checkerboard(0.2), FOUR_LOADS, samples=8, seed=(0, k), workers=1) for k in range(2)]
    for series, symmetry in {"ME": "full", "round": "isotropic"}.items():
        each = [ec.tensor_error(identify(batch, symmetry=symmetry).coefficient, 8) for batch in batches]
        assert row(errors, series)["err_star"] == pytest.approx(np.mean(each), rel=5e-3)
    assert "| round |" in summary()


def test_the_noise_chapter_takes_all_four_edits(rerun, summary):
    edits = {
        SQUARES_LINE: "unit_cell = ec.Pixels([[1, 3], [1, 3]])",
        "loads = ec.steklov_loads(p.P or 3)": f"loads = {FOUR_LOADS}",
        '"ME": {"misfit": "sum"},': '"ME": {"misfit": "relative"}, "round": {"symmetry": "isotropic"},',
    }
    results = rerun("noise", edits=edits, eps=0.1, noise=0.02, sigma=0.1, **FEW)
    assert results["homogenized"] == pytest.approx(np.diag([1.5, 2]), abs=1e-6)  # the two means of the layers
    measured = ec.measure(ec.Periodic(ec.Pixels([[1, 3], [1, 3]]), 0.1), FOUR_LOADS)
    for series, symmetry in {"ME": "full", "round": "isotropic"}.items():
        clean = identify(ec.Measurements(measured.loads, measured.energies), symmetry=symmetry).coefficient
        noisy = [identify(measured.with_noise(0.02, seed=(0, k)), symmetry=symmetry) for k in range(2)]
        expected = [ec.tensor_error(fit.coefficient, clean) for fit in noisy]
        assert row(results["noisy_energies"], series)["errors"] == pytest.approx(expected, rel=5e-3)
    assert "| round, relative |" in summary() and "under 10 batches" in summary()


def test_a_figure_draws_a_readers_own_series_apart_and_with_their_intervals():
    rows = [{"series": name, "eps": 0.1, "y": 1.0, "y_se": 0.5} for name in ("ME", "mine", "yours")]
    ax = plt.Figure().subplots()
    book.curves(ax, rows, "y")
    lines, labels = ax.get_legend_handles_labels()
    assert labels == ["ME", "mine", "yours"]
    assert len({line.get_color() for line in lines}) == len({line.get_xdata()[0] for line in lines}) == 3
    bars = [collection.get_segments()[0][:, 1] for collection in ax.collections]
    assert np.array(bars) == pytest.approx(np.tile([0.02, 1.98], (3, 1)))


def test_rotated_loads_keep_the_cross_terms_that_the_supremum_needs():
    """The worst case over the loads' span does not depend on their basis."""
    measured = ec.measure(ec.Periodic(paper.periodic_cell, 0.25), ec.steklov_loads(5))
    expected = identify(measured, misfit="sup").coefficient
    assert ec.tensor_error(identify(rotated(measured, first=60, second=30), misfit="sup").coefficient, expected) < 1e-3
