"""The loop on made-up ladders, whose exact answer is 1 and whose error at each level is known."""

import pytest

import effcoef as ec
from effcoef.meshes import error_control as refinement
from effcoef.meshes.error_control import OutOfReach, refine


def ladder(error, rate, levels=range(-1, 99)):
    """Level 0 alone has a check, which is one step coarser."""

    def compute(level):
        step = -1 if level.is_check else level.number
        if step not in levels or (level.is_check and level.number):
            raise OutOfReach
        return 1 + error * rate**step

    return compute


def apart(coarse, fine):
    return abs(coarse - fine)


@pytest.mark.parametrize("dimension, level", [(1, 5), (2, 5), (3, 3)])
def test_it_stops_at_the_first_level_within_the_tolerance(dimension, level):
    found = refine(ladder(0.1, 0.25), apart, dimension)
    assert (found.level.number, found.warnings) == (level, ())
    assert found.error == pytest.approx(3 * (found.result - 1))


@pytest.mark.parametrize("apart_at_level_one, level", [(5e-3, 1), (5e-2, 2)])
def test_a_level_that_its_own_check_passes_needs_no_finer_one(apart_at_level_one, level):
    """That is so in a solid. In the plane, the next level is the check."""
    results = {(2, True): 1, (1, True): 1 + apart_at_level_one, (0, True): 1.2}
    results |= {(0, False): 1.1, (1, False): 1, (2, False): 1}
    assert refine(results.get, apart, 3).level.number == level
    assert refine(results.get, apart, 2).level.number == 2


def test_caution_covers_a_check_that_is_hardly_coarser():
    """With a rate of 0.8, the check is a quarter further off than level 0."""
    assert refine(ladder(1e-4, 0.8), apart, 2, safety_factor=4).error == pytest.approx(1e-4)


def test_slow_convergence_is_summed_and_a_limit_is_reported():
    found = refine(ladder(0.1, 0.8, range(-1, 4)), apart, 2)
    assert found.error == pytest.approx(0.1 * 0.8**3)
    assert "5.1%" in found.warnings[0]


def test_without_a_coarser_level_a_finer_one_checks():
    assert refine(ladder(1e-9, 0.25, range(9)), apart, 2).level.number == 1


def test_a_result_that_cannot_be_checked_says_so():
    found = refine(ladder(1e-9, 0.25, [0]), apart, 2)
    assert found.error is None and "could not be bounded" in found.warnings[0]


def test_an_explicit_resolution_is_obeyed():
    found = refine(ladder(0.5, 0.25), apart, 2, ec.Resolution(divisions=2))
    assert (found.result, found.error, found.warnings) == (1.5, None, ())


@pytest.mark.parametrize("contrast", [20, 50])
def test_the_estimate_is_near_the_error_at_a_singular_corner(monkeypatch, contrast):
    """Between two plates, four squares have the resistance 1/√(ab), by Keller's duality. The first mesh must do."""
    monkeypatch.setattr(refinement, "FINEST_LEVEL", 0)
    plates = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0.5), (1, 0.5)], 1))
    with pytest.warns(UserWarning, match="is estimated at"):
        measured = ec.measure(ec.Pixels([[1, contrast], [contrast, 1]]), "e1-e2", specimen=plates)
    error = abs(measured.powers[0] * contrast**0.5 - 1)
    assert measured.error == pytest.approx(error, rel=0.2)  # The two degrees alone differ by well under half of it.
