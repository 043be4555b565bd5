"""A quick set of the survey. docs/accuracy.md reports the long run."""

import pytest
from exact_problems import FAMILIES, fit_on_disk
from survey import judge


@pytest.mark.parametrize("number", range(2 * len(FAMILIES)))
def test_a_default_is_right_and_does_not_warn(number):
    verdict = judge(number)
    assert not verdict.warned, verdict
    assert not verdict.silently_wrong, verdict
    assert verdict.error <= verdict.tolerance


def test_no_right_reading_is_left_out_under_a_strong_anisotropy():
    """Most of these readings vanish, and from an isotropic start one of the others looks wild."""
    verdict = judge(1310, fit_on_disk)
    assert verdict.off < verdict.tolerance
