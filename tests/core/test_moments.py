import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import effcoef as ec
from effcoef.core import experiments
from effcoef.core.data import Pairs

PAIRS = Pairs.of(["nx", "ny", "nx"], ["nx", "ny", "ny"])


@given(st.lists(st.integers(1, 9), min_size=2, max_size=6), st.sampled_from([0, 1e6]), st.integers(0, 99))
def test_sums_in_any_chunks_are_numpys_two_pass_statistics(sizes, offset, seed):
    """The offset would cost a sum of plain squares twelve of its digits."""
    powers = offset + np.random.default_rng(seed).normal(size=(sum(sizes), 2, 2))
    sums = experiments.RunningMoments.empty(PAIRS)
    for chunk in np.split(powers, np.cumsum(sizes)[:-1]):
        sums = sums.plus(PAIRS, chunk, chunk.sum(axis=0))
    data = [powers[:, 0, 0], powers[:, 1, 1], powers[:, 0, 1]]
    assert sums.mean == pytest.approx(powers.mean(axis=0))
    assert sums.state == pytest.approx(powers.sum(axis=0))
    assert sums.standard_errors() == pytest.approx(np.std(data, axis=1, ddof=1) / np.sqrt(len(powers)))
    assert sums.correlation() == pytest.approx(np.corrcoef(data), abs=1e-6)


@pytest.mark.parametrize("board, samples", [(ec.Checkerboard(0.5), 1), (ec.Checkerboard(0.5, probability=1), 9)])
def test_realisations_that_do_not_differ_give_no_noise(board, samples):
    assert ec.measure(board, samples=samples, progress=False).covariance is None


def test_too_many_data_for_a_covariance_say_so(monkeypatch):
    monkeypatch.setattr(experiments, "MOST_CORRELATED", 2)
    with pytest.warns(UserWarning, match="no covariance"):
        means = ec.measure(ec.Checkerboard(0.5), samples=5)
    assert means.std is not None and means.correlation is None
