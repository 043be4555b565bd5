"""The chapter's own functions, on a checkerboard so small that all of its 512 realizations can be solved."""

import itertools
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from scipy import fft
from scipy.special import stdtrit

import effcoef as ec
from effcoef.forward.discretization import Problem
from effcoef.forward.substructuring.solver import Substructuring

LABELS = np.reshape(list(itertools.product((0, 1), repeat=9)), (-1, 3, 3))


@pytest.fixture(scope="module")
def chapter(root):
    """What the visible cells define, run on a few coarse boards."""
    p = SimpleNamespace(seed=0, probability=0.5, samples=80)
    names = {"np": np, "ec": ec, "fft": fft, "stdtrit": stdtrit, "p": p, "cell_size": 0.25, "values": (4, 16)}
    for cell in nbformat.read(root / "book/fewer_boards.ipynb", 4).cells:
        if cell.cell_type == "code" and "\ndef " in f"\n{cell.source}":
            exec(cell.source, names)
    return SimpleNamespace(**names)


def every_board(chapter, board, monkeypatch):
    """Each realisation's chance, its energies (512, loads) and its sums (512, loads, 3)."""
    monkeypatch.setattr(ec.Checkerboard, "labels", lambda self, specimen, seed, index: LABELS[index])
    solver = Substructuring(Problem.of(board, chapter.square, chapter.loads, ec.Resolution()))
    powers = solver.solve([board.realization(chapter.square, 0, k) for k in range(len(LABELS))], fields=False).powers
    sums_of = chapter.control_variates_for(board)
    sums = [sums_of(labels.T[::-1]) for labels in LABELS]
    chances = np.where(LABELS, 1 - board.probability, board.probability).prod(axis=(1, 2))
    return chances, -np.einsum("bll->bl", powers) / 2, np.array(sums)


@pytest.mark.parametrize("eps, probability", [(1 / 3, 0.5), (0.4, 0.2)])
def test_each_sum_has_mean_zero(chapter, monkeypatch, eps, probability):
    chances, _, sums = every_board(chapter, ec.Checkerboard(eps, probability=probability), monkeypatch)
    assert (abs(np.tensordot(chances, sums, 1)) < 1e-12 * sums.std(axis=0)).all()


@pytest.mark.parametrize("probability", [0.5, 0.3])
def test_the_intervals_cover_the_exact_mean_92_to_98_times_in_100(chapter, monkeypatch, probability):
    """1,000 runs of the chapter's 50 batches of eight, against the mean over all realisations."""
    chances, energies, sums = every_board(chapter, ec.Checkerboard(1 / 3, probability=probability), monkeypatch)
    runs = np.random.default_rng(0).choice(len(LABELS), (1000, 50, 8), p=chances)
    for load, exact in enumerate(chances @ energies):
        found = [chapter.estimate(energies[run, load].mean(axis=1), sums[run, load].mean(axis=1)) for run in runs]
        means, margins = np.transpose(found)
        assert 0.92 <= np.mean(abs(means - exact) < margins) <= 0.98


def test_with_no_sums_the_estimate_is_students(chapter):
    energies = chapter.energies[:, 0]
    mean, margin = chapter.estimate(energies, chapter.controls[:, 0, :0])
    student = 2.262157  # The tabulated 97.5% point for ten values.
    assert (mean, margin) == pytest.approx((energies.mean(), student * energies.std(ddof=1) / np.sqrt(10)))


def test_sums_of_other_boards_gain_nothing(chapter):
    """A regression that was judged on its own data would show a gain of at least 1, whatever it was given."""
    assert chapter.reduction_factor(chapter.energies[:, 0], np.roll(chapter.controls[:, 0], 1, axis=0)) < 1


def test_a_rerun_with_cut_cells_agrees_with_a_long_plain_mean(rerun):
    means = rerun("fewer_boards", eps=0.15, values="[3, 1]", probability=0.7, samples=155, seed=2)["means"]
    board = ec.Checkerboard(0.15, values=(3, 1), probability=0.7)
    plain = ec.measure(board, ec.steklov_loads(3), samples=4000, workers=1, progress=False)
    for row, energy, std in zip(means, plain.energies, plain.std, strict=True):
        assert abs(row["mean"] - energy) < 3 * np.hypot(std, row["mean_margin"] / 2)
        assert row["gain"] > 20
