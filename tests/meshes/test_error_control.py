"""The loop on made-up discretizations, whose exact answer is 1 and whose error at each level is known."""

from collections.abc import Container
from dataclasses import dataclass, replace

import pytest

import effcoef as ec
from effcoef.meshes import error_control
from effcoef.meshes.error_control import OutOfReach, refine


@dataclass(frozen=True)
class MadeUp:
    """Its result is off by `error` times `rate` for each level. Level 0 alone has a coarser one."""

    error: float
    rate: float
    levels: Container = range(-1, 99)
    level: int = 0

    def at(self, level):
        if level not in self.levels:
            raise OutOfReach
        return replace(self, level=level)

    @property
    def finer(self):
        return self.at(self.level + 1)

    @property
    def coarser(self):
        return self.at(None if self.level else -1)

    def result(self):
        return 1 + self.error * self.rate**self.level


@dataclass(frozen=True)
class Listed:
    """Each level has a result, and so has its cheaper check."""

    results: dict
    level: int = 0
    is_check: bool = False

    @property
    def finer(self):
        return replace(self, level=self.level + 1)

    @property
    def coarser(self):
        return replace(self, is_check=True)

    def result(self):
        return self.results[self.level, self.is_check]


def refined(first, dimension, **options):
    return refine(first, type(first).result, apart, error_control.TOLERANCE[dimension], **options)


def apart(coarse, fine):
    return abs(coarse - fine)


@pytest.mark.parametrize("dimension, level", [(1, 5), (2, 5), (3, 3)])
def test_it_stops_at_the_first_level_within_the_tolerance(dimension, level):
    found = refined(MadeUp(0.1, 0.25), dimension)
    assert (found.level, found.warnings) == (level, ())
    assert found.error == pytest.approx(3 * (found.result - 1))


@pytest.mark.parametrize("apart_at_level_one, level", [(5e-3, 1), (5e-2, 2)])
def test_a_level_that_its_own_check_passes_needs_no_finer_one(apart_at_level_one, level):
    results = {(2, True): 1, (1, True): 1 + apart_at_level_one, (0, True): 1.2}
    results |= {(0, False): 1.1, (1, False): 1, (2, False): 1}
    assert refined(Listed(results), 3).level == level


def test_a_safety_factor_covers_a_check_that_is_hardly_coarser():
    """With a rate of 0.8, the check is a quarter further off than level 0."""
    assert refined(MadeUp(1e-4, 0.8), 2, safety_factor=4).error == pytest.approx(1e-4)


def test_slow_convergence_is_summed_and_a_limit_is_reported():
    found = refined(MadeUp(0.1, 0.8, range(-1, 4)), 2)
    assert found.error == pytest.approx(0.1 * 0.8**3)
    assert "5.1%" in found.warnings[0]


def test_without_a_coarser_level_a_finer_one_checks():
    assert refined(MadeUp(1e-9, 0.25, range(9)), 2).level == 1


def test_a_result_that_cannot_be_checked_says_so():
    found = refined(MadeUp(1e-9, 0.25, [0]), 2)
    assert found.error is None and "could not be bounded" in found.warnings[0]


def test_an_explicit_resolution_is_obeyed():
    """Two linear triangles give the flux nx·y + ny·x the power 5/9, by hand, where the exact one is 2/3."""
    measured = ec.measure(1, "nx*y + ny*x", resolution=ec.Resolution(order=1, divisions=1))
    assert (measured.powers[0], measured.error, measured.warnings) == (pytest.approx(5 / 9), None, ())


L_SHAPE = ec.Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)])
PADS = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0.5), (1, 0.3), (0.5, 1)], 0.2))


@pytest.mark.parametrize(
    "specimen, load, released", [(L_SHAPE, "nx*(x<0.001) + 2*nx*(x>0.999)", 5e-6), (PADS, "e1-e2", 3e-4)]
)
def test_an_explicit_mesh_closes_in_on_singular_points(specimen, load, released):
    """`released` is the error of commit 62673e4 with these quadratic elements. Quartic ones stand in for the limit."""
    coarse, fine = (
        ec.measure(1, load, specimen=specimen, resolution=ec.Resolution(order=order, divisions=16)).powers[0]
        for order in (2, 4)
    )
    assert coarse == pytest.approx(fine, rel=2 * released)


@pytest.mark.parametrize("contrast", [20, 50])
def test_the_estimate_is_near_the_error_at_a_singular_corner(monkeypatch, contrast):
    """Between two plates, four squares have the resistance 1/√(ab), by Keller's duality. The first mesh must do."""
    monkeypatch.setattr(error_control, "FINEST_LEVEL", 0)
    monkeypatch.setattr(error_control, "MOST_ERROR", 1)
    plates = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0.5), (1, 0.5)], 1))
    with pytest.warns(UserWarning, match="is estimated at"):
        measured = ec.measure(ec.Pixels([[1, contrast], [contrast, 1]]), "e1-e2", specimen=plates)
    error = abs(measured.powers[0] * contrast**0.5 - 1)
    assert measured.error == pytest.approx(error, rel=0.2)  # The two degrees alone differ by well under half of it.
