"""Reruns of the rod, the periodic material and noise: at very small periods, and on materials with exact answers."""

import numpy as np
import pytest
from scipy.special import i0

import effcoef as ec

RODS_LINE = "unit_cell = p.cell or partial(paper.cosine_cell, contrast=p.contrast)"
SQUARES_LINE = "unit_cell = p.cell or partial(paper.periodic_cell, contrast=p.contrast)"
OBLIQUE = "2 + cos(2*pi*(x + y))"
OBLIQUE_LIMIT = 3**0.5 / 2 * np.array([[1, 1], [1, 1]]) + np.array([[1, -1], [-1, 1]])
"""A laminate has its harmonic mean, √3, across the layers, and its arithmetic mean, 2, along them."""
FEW_FITS = {"batches": 3, "samples": 4, "workers": 1}


def speaks_of_the_paper(pieces):
    return [piece for piece in pieces if "paper" in piece]


def tensor(rows, series):
    (row,) = [row for row in rows if row["series"] == series]
    return np.array([[row["A11"], row["A12"]], [row["A12"], row["A22"]]])


def mean_sine(eps):
    """Of sin(2πx/ε) over (0, 1)."""
    return eps * (1 - np.cos(2 * np.pi / eps)) / (2 * np.pi)


def test_a_rod_of_ones_own(rerun, said, summary):
    """The mean of exp(-sin) is the Bessel function I₀(1)."""
    results = rerun("one_dimension", cell="exp(sin(2*pi*x))", eps="[0.25, 1e-6]")
    assert results["homogenized"] == pytest.approx(1 / i0(1), rel=1e-10) and results["homogenized_error"] < 1e-6
    assert [fit["fitted"] for fit in results["fits"]] == pytest.approx([1 / i0(1)] * 2, rel=1e-4)
    assert f"{1 / i0(1):.6g}" in summary() and not speaks_of_the_paper(said())


def test_a_rod_edited_by_hand(rerun):
    results = rerun("one_dimension", edits={RODS_LINE: 'unit_cell = "1e-6/(2 + sin(2*pi*x))"'}, eps=0.3)
    assert results["homogenized"] == pytest.approx(0.5e-6, rel=1e-10)
    assert results["fits"][0]["fitted"] == pytest.approx(1e-6 / (2 + mean_sine(0.3)), rel=1e-4)


@pytest.mark.settings
def test_a_very_small_period_stays_below_the_limit(rerun):
    """An independent solver has 19.3030 at ε = 0.025 and 19.3207 at 0.0125. The line through them gives 19.331."""
    uniform = tensor(rerun("periodic", eps=0.005)["errors"], "ME-uniform")
    assert uniform[0, 0] == pytest.approx(19.331, abs=1e-3)


def test_a_matrix_cell_of_ones_own(rerun, said, summary):
    """In diag(a(x), b(y)) a uniform flux stays uniform, so it gives the sample's harmonic means at any period."""
    results = rerun("periodic", cell="[1/(2 + sin(2*pi*x)), 0, 1/(4 + 3*sin(2*pi*y))]", eps=0.15)
    assert results["homogenized"] == pytest.approx(np.diag([1 / 2, 1 / 4]), abs=1e-6)
    assert results["homogenized_error"] < 1e-4
    expected = np.diag([1 / (2 + mean_sine(0.15)), 1 / (4 + 3 * mean_sine(0.15))])
    assert tensor(results["errors"], "ME-uniform") == pytest.approx(expected, abs=5e-5)
    assert "`1/(2 + sin(2*pi*x))`, `0`, `1/(4 + 3*sin(2*pi*y))`" in summary() and not speaks_of_the_paper(said())


def test_a_scalar_cell_edited_by_hand(rerun, said, summary):
    line = "unit_cell = lambda y: 2 + np.cos(2 * np.pi * (y[0] + y[1]))"
    results = rerun("periodic", edits={SQUARES_LINE: line}, eps=0.1)
    assert results["homogenized"] == pytest.approx(OBLIQUE_LIMIT, rel=1e-5) and not results["points"]
    assert ec.tensor_error(tensor(results["errors"], "ME-uniform"), OBLIQUE_LIMIT) < 0.01
    assert line in summary() and not speaks_of_the_paper(said())


@pytest.mark.settings
def test_noise_at_a_very_small_period(rerun):
    """The error is about 0.07 ε, where the paper's mesh would leave 7e-4 of its own, with the other sign."""
    results = rerun("noise", eps=0.005, **FEW_FITS)
    assert 0 < 1 - results["noise_free"][0][0] / results["homogenized"][0][0] < 5e-4


def test_noise_on_a_uniform_material(rerun, said):
    """Its energies give it back. Small perturbations shift the fit by minus their mean, to first order."""
    exact = np.array([[3, 0.5], [0.5, 1]])
    results = rerun("noise", cell="[3, 0.5, 1]", eps=0.25, noise=1e-3, sigma=1e-3, **FEW_FITS)
    assert results["homogenized"] == pytest.approx(exact) and results["noise_free"] == pytest.approx(exact, rel=1e-3)
    means = [1e-3 * np.random.default_rng((0, k)).normal(size=(4, 3)).mean(axis=0) for k in range(3)]
    shift = np.linalg.norm(means, axis=1).mean() / np.linalg.norm([3, 0.5, 1])
    assert [row["error"] for row in results["noisy_coefficient"]] == pytest.approx([shift] * 2, rel=0.01)

    # A uniform flux e stores the power e·A⁻¹e, so δA = -A δ(A⁻¹) A is known for noise on each of the three.
    inverse = np.linalg.inv(exact)
    changes = [
        inverse[0, 0] * np.array([[1, -0.5], [-0.5, 0]]),
        inverse[1, 1] * np.array([[0, -0.5], [-0.5, 1]]),
        inverse.sum() * np.array([[0, 0.5], [0.5, 0]]),
    ]
    amplification = np.linalg.norm(np.triu(exact @ changes @ exact)) / np.linalg.norm(np.triu(exact))
    assert results["factors"][-1]["rms"] == pytest.approx(amplification, rel=1e-4)
    assert not speaks_of_the_paper(said())


def test_noise_on_a_cell_edited_by_hand(rerun, said):
    """The coefficient's noise is scaled to the material: the paper's 4 would leave few positive tensors."""
    results = rerun("noise", edits={SQUARES_LINE: f"unit_cell = {OBLIQUE!r}"}, eps=0.1, noise=0.01, **FEW_FITS)
    assert results["homogenized"] == pytest.approx(OBLIQUE_LIMIT, rel=1e-5)
    assert [row["level"] for row in results["noisy_coefficient"][:4]] == pytest.approx([0.6, 0.3, 0.15, 0.015])
    assert not speaks_of_the_paper(said())
