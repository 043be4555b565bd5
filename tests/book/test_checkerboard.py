"""Reruns of the checkerboard: at a very small size, and on materials with exact answers."""

import numpy as np
import pytest

import effcoef as ec

MATERIALS_LINE = "ec.Checkerboard(size, values=phases, probability=p.probability)"
FEW_REALIZATIONS = {"samples": 8, "batches": 2, "workers": 1}


def row(rows, series, eps):
    (found,) = [row for row in rows if (row["series"], row["eps"]) == (series, eps)]
    return found


def test_two_values_of_ones_own(rerun, said):
    """By duality A★ is √(1 × 9). A realization of one cell is uniform, so a batch has their harmonic mean."""
    results = rerun("checkerboard", values="[1, 9]", eps=1, seed=2, **FEW_REALIZATIONS)
    assert results["homogenized"] == pytest.approx(3 * np.eye(2)) and results["homogenized_error"] == 0
    law = ec.Checkerboard(1, values=(1, 9))
    phases = [[law.draw(ec.Box(1, 1), seed=(2, k), index=i).image.item() for i in range(8)] for k in range(2)]
    harmonic = 1 / np.mean(1 / np.array([1, 9])[phases], axis=1)
    for series in ("ME", "MS", "MV"):
        assert row(results["errors"], series, 1)["conductivity"] == pytest.approx(harmonic.mean(), rel=1e-3)
    assert row(results["pooled"], "ME", 1)["err_q"] < 0.005
    assert not [piece for piece in said() if "paper" in piece]


def test_another_probability_edited_by_hand(rerun, summary):
    """Bruggeman's self-consistent mean is exact to third order in the contrast, which leaves about 0.1% here."""
    results = rerun(
        "checkerboard",
        edits={MATERIALS_LINE: "ec.Checkerboard(size, values=(2, 1), probability=0.2)"},
        eps=0.1,
        **FEW_REALIZATIONS,
    )
    half = (0.2 - 0.8) * (2 - 1) / 2  # The root of 0.2 (2 - s) / (2 + s) + 0.8 (1 - s) / (1 + s).
    bruggeman = half + np.sqrt(half**2 + 2)
    assert results["homogenized"] == pytest.approx(bruggeman * np.eye(2), rel=2e-3)
    assert 0 < results["homogenized_error"] < 2e-3 and row(results["errors"], "MV", 0.1)["err_star"] < 0.02
    assert "conduct 2 with probability 0.2" in summary()


@pytest.mark.settings
def test_tensors_edited_by_hand(rerun):
    """Both phases conduct 1 along y, so a uniform flux along y stays uniform."""
    line = "ec.Checkerboard(size, values=([[2, 0], [0, 1]], [[5, 0], [0, 1]]))"
    results = rerun("checkerboard", edits={MATERIALS_LINE: line}, eps=0.1, **FEW_REALIZATIONS)
    assert results["homogenized"][1] == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.settings
def test_a_very_small_size_nears_the_geometric_mean(rerun):
    """The paper's Figure 9 has an error of 0.46 ε. Sixteen realizations add a statistical error of about 0.1%."""
    found = row(rerun("checkerboard", eps=0.005, **FEW_REALIZATIONS)["errors"], "ME", 0.005)
    assert found["conductivity"] == pytest.approx(8 * (1 - 0.46 * 0.005), rel=3e-3)
