import numpy as np
import pytest

import effcoef as ec
from effcoef.inverse import selection
from effcoef.meshes import error_control as refinement


def test_probabilities_follow_bayes_rule():
    """Under nx a conductivity a stores -1/(2a), so the two candidates are 1 and 2 deviations away."""
    ranking = ec.select(ec.Measurements("nx", -0.5, std=0.01), {"far": 1 / 1.04, "near": 1 / 0.98})
    assert ranking.names == ("near", "far") and ranking.best == "near"
    assert ranking.probabilities[0] == pytest.approx(1 / (1 + np.exp(-1.5)))
    assert ranking.residuals == pytest.approx([0.02, 0.04])


@pytest.mark.parametrize("noise", [None, 0.01])
def test_a_stranger_is_not_named(noise):
    ranking = ec.select(ec.measure(3), {"a": 1, "b": 2}, noise=noise)
    assert ranking.best is None and "No candidate" in str(ranking)


def test_the_scatter_of_repeats_does_not_speak_against_the_candidate_that_meets_their_mean():
    assert ec.select(ec.Measurements(["nx"] * 2, [-0.46, -0.54]), {"a": 1, "b": 2}).best == "a"


def test_the_next_load_reaches_the_largest_possible_ratio():
    """By the variational principle no load exceeds the extreme eigenvalue of A⁻¹B."""
    first, second = np.array([[2, 0.5], [0.5, 1]]), np.array([[2, -0.5], [-0.5, 1]])
    load = ec.select(ec.measure(first, "nx"), {"a": first, "b": second}).next_load()
    ratio = ec.measure(first, load).energies[0] / ec.measure(second, load).energies[0]
    assert max(ratio, 1 / ratio) == pytest.approx(np.linalg.eigvals(np.linalg.solve(first, second)).max(), rel=1e-6)


@pytest.mark.parametrize("noise", [None, 0.01])
def test_a_tie_is_named_as_a_tie(noise):
    """Under nx and ny, a tensor and its mirror image store the same energies."""
    candidates = {"left": [[2, 0.5], [0.5, 1]], "right": [[2, -0.5], [-0.5, 1]], "other": 3}
    measured = ec.measure(candidates["left"], ["nx", "ny"]).with_noise(0.01)
    ranking = ec.select(measured, candidates, noise=noise)
    assert set(ranking.tied) == {"left", "right"} and "A tie" in str(ranking) and "Best" not in str(ranking)


def test_exact_data_tell_close_candidates_apart():
    assert not ec.select(ec.measure(1), {"a": 1, "b": 1.0001}).tied


def test_probabilities_use_the_correlation():
    """Errors of 2% in both energies have χ² = 8/(1 + ρ), and opposite ones 8/(1 - ρ)."""
    measured = ec.Measurements(["nx", "ny"], [-0.5, -0.5], std=0.005, correlation=[[1, 0.5], [0.5, 1]])
    ranking = ec.select(measured, {"opposite": np.diag([1 / 1.02, 1 / 0.98]), "alike": 1 / 1.02})
    assert ranking.names[0] == "alike"
    assert ranking.probabilities[0] / ranking.probabilities[1] == pytest.approx(np.exp((16 - 16 / 3) / 2), rel=1e-5)


def test_a_candidate_gets_a_mesh_that_suits_it():
    """By separation of variables, cos πx on the top of diag(r, 1) has the power 1/(2k tanh k), with k = π√r."""
    measured = ec.Measurements("cos(pi*x)*(ny+abs(ny))/2", -1 / (4 * np.pi * np.sqrt(1000)))
    ranking = ec.select(measured, {"coarse answer": np.diag([594, 1]), "true": np.diag([1000, 1])})
    assert ranking.best == "true" and ranking.residuals[0] < 1e-3


def test_a_ranking_states_no_error_where_its_meshes_could_not(monkeypatch):
    monkeypatch.setattr(refinement, "FINEST_LEVEL", 0)
    monkeypatch.setattr(selection, "power_distance", lambda *_: np.inf)
    monkeypatch.setattr(selection, "MOST_KEPT_LOADS", 0)
    ranking = ec.select(ec.Measurements(["nx"], [-0.5]), {"one": 1, "two": 2})
    assert ranking.error is None and "could not be bounded" in ranking.warnings[0]
