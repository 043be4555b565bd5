import numpy as np
import pytest

import effcoef as ec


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


def test_the_next_load_reaches_the_largest_possible_ratio():
    """By the variational principle no load exceeds the extreme eigenvalue of A⁻¹B."""
    first, second = np.array([[2, 0.5], [0.5, 1]]), np.array([[2, -0.5], [-0.5, 1]])
    load = ec.select(ec.measure(first, "nx"), {"a": first, "b": second}).next_load()
    ratio = ec.measure(first, load).energies[0] / ec.measure(second, load).energies[0]
    assert max(ratio, 1 / ratio) == pytest.approx(np.linalg.eigvals(np.linalg.solve(first, second)).max(), rel=1e-6)
