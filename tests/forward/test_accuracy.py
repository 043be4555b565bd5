"""Asking for an accuracy, learning what was used, and the refusal of what may be far off."""

import re

import inclusions
import numpy as np
import pytest

import effcoef as ec
from effcoef.core.space import Space

pytestmark = pytest.mark.filterwarnings("error")
CLOSELY = ec.Resolution(tolerance=1e-6)
NEUTRAL, MATRIX = inclusions.neutral_disc(0.2, 0.37, core=30, coat=1, centre=(0.45, 0.55))
L_SHAPE = ec.Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)])
ECHO = (1 - 10) / (1 + 10) * 0.5**4
"""Of cos 2θ on the unit disk, from a core of 10 and radius ½."""


def cored(x):
    return np.where(np.hypot(*x) < 0.5, 10, 1)


@pytest.mark.parametrize(
    "material, specimen, load, exact",
    [
        (1, ec.Disk(1), "nx", np.pi),
        (
            cored,
            ec.Disk(1),
            "cos(2*theta)",
            np.pi / 2 * (1 + ECHO) / (1 - ECHO),
        ),
        (ec.Periodic(NEUTRAL, 0.5), L_SHAPE, "nx", 0.75 / MATRIX),
        (ec.Periodic(NEUTRAL, 0.25), ec.Box(1, 1), "nx", 1 / MATRIX),
        (ec.Periodic(lambda y: 1.1 + np.cos(2 * np.pi * y[0]), 0.25), ec.Box(1), "nx", 0.21**-0.5),
    ],
    ids=["the disk's own area", "a core", "assembly", "substructuring", "a rod"],
)
def test_a_tolerance_is_met(material, specimen, load, exact):
    measured = ec.measure(material, load, specimen=specimen, resolution=CLOSELY)
    assert measured.error < 1e-6 and measured.powers[0] == pytest.approx(exact, rel=1e-6)


def test_a_fit_and_a_cell_meet_a_tolerance():
    """A uniform flux on the unit disk has the power π/a."""
    data = ec.Measurements(["nx"], [-np.pi / 6], specimen=ec.Disk(1))
    assert ec.identify(data, symmetry="isotropic", resolution=CLOSELY).coefficient[0, 0] == pytest.approx(3, rel=1e-6)
    cell = ec.homogenize(NEUTRAL, resolution=ec.Resolution(tolerance=1e-7))
    assert cell.error < 1e-7 and cell.coefficient[0, 0] == pytest.approx(MATRIX, rel=1e-7)


def test_a_tolerance_narrows_the_bounds_of_an_image():
    """A square inclusion of a quarter of the area (Obnosov, 1999)."""
    image = ec.Pixels([[1, 1], [1, 10]])
    tolerance = ec.homogenize(image).error / 2
    found = ec.homogenize(image, resolution=ec.Resolution(tolerance=tolerance))
    assert abs(found.coefficient[0, 0] / np.sqrt(31 / 13) - 1) < found.error < tolerance


@pytest.mark.parametrize(
    "options, message",
    [
        ({"tolerance": 0}, "from 1e-08 to 0.05"),
        ({"tolerance": 1}, "from 1e-08 to 0.05"),
        ({"tolerance": "1e-6"}, "finite number"),
        ({"tolerance": 1e-4, "order": 2}, "Leave it out"),
    ],
)
def test_a_bad_tolerance_is_refused(options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.Resolution(**options)


def test_a_checkpoint_belongs_to_its_tolerance(tmp_path):
    run = {"samples": 2, "checkpoint": tmp_path / "run.npz"}
    ec.measure(ec.Checkerboard(0.5), **run)
    with pytest.raises(ec.InputError, match="its tolerance is None, not 0.0001"):
        ec.measure(ec.Checkerboard(0.5), resolution=ec.Resolution(tolerance=1e-4), **run)


def test_a_result_says_what_was_used():
    """A grid of 4 by 4 has 9² quadratic nodes. Four cells with 3 modes have 9 corners and 12 edges."""
    grid = ec.Resolution(order=2, divisions=4)
    measured = ec.measure(1, resolution=grid)
    results = [measured, ec.solve(1, resolution=grid), ec.identify(measured, resolution=grid)]
    for result in [*results, ec.homogenize(lambda y: 2 + np.cos(2 * np.pi * y[0]), resolution=grid)]:
        used = result.discretization
        assert (used.solver, used.degree, used.unknowns) == ("assembly", 2, 81)
    assert "Solver: assembly, degree 2, 81 unknowns" in str(measured)
    random = ec.measure(ec.Checkerboard(0.5), samples=2, resolution=ec.Resolution(modes=3))
    assert str(random.discretization) == f"substructuring, degree 4, {9 + 12 * 3} unknowns"
    image = ec.homogenize(ec.Pixels([[1, 2], [3, 5]]), boundary="periodic", resolution=ec.Resolution(divisions=2))
    assert str(image.discretization) == "voxel bounds, degree 1, 25 unknowns"


def checkered(y):
    return np.where((y[0] < 0.5) == (y[1] < 0.5), 1, 1e4)


PLATES = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0.5), (1, 0.5)], 1))


@pytest.mark.parametrize(
    "compute",
    [
        lambda **mesh: ec.homogenize(checkered, **mesh),
        lambda **mesh: ec.measure(checkered, "e1-e2", specimen=PLATES, **mesh),
    ],
    ids=["homogenize", "measure"],
)
def test_a_result_that_may_be_far_off_is_refused_with_a_resolution_that_gives_it(compute):
    """The true conductivity is 100, and no mesh comes within a factor 2 of it."""
    with pytest.raises(ec.InputError, match="within 5%") as refusal:
        compute()
    order = int(re.search(r"Resolution\(order=(\d)\)", str(refusal.value))[1])
    assert compute(resolution=ec.Resolution(order=order)).discretization.degree == order


def test_the_bounds_of_an_image_are_an_answer_however_wide():
    found = ec.homogenize(ec.Pixels([[1, 1e4], [1e4, 1]]), boundary="periodic")
    assert found.error > 0.05 and found.lower[0, 0] < 100 < found.upper[0, 0]


class Drawn:
    def __init__(self, make):
        self.make = make

    def draw(self, specimen, *, seed, index):
        return self.make(np.random.default_rng([seed, index]))


def polycrystal(random):
    angles = random.uniform(0, np.pi, 36)
    axes = np.c_[np.cos(angles), np.sin(angles)]
    return ec.Pixels(np.arange(36).reshape(6, 6), {k: np.eye(2) + 3 * np.outer(a, a) for k, a in enumerate(axes)})


def one_disc(random):
    return inclusions.disc(0.2, 10, centre=random.uniform(0.3, 0.7, 2))


@pytest.mark.parametrize(
    "source, specimen",
    [(Drawn(polycrystal), ec.Box(1, 1)), (ec.Checkerboard(0.25), ec.Disk(0.5)), (Drawn(one_disc), ec.Box(1, 1))],
    ids=["polycrystals", "checkerboards on a disk", "discs"],
)
def test_each_further_realization_costs_one_solve_and_is_within_the_tolerance(source, specimen, monkeypatch):
    """The oracle is the mean of the first realizations, each refined alone to a tenth of the tolerance."""
    solves = []
    solver = Space.solver
    monkeypatch.setattr(Space, "solver", lambda space, matrix: solves.append(1) or solver(space, matrix))

    def mean(samples):
        solves.clear()
        return ec.measure(source, "nx", specimen=specimen, samples=samples, workers=1, progress=False), len(solves)

    measured, first = mean(9)
    assert mean(13)[1] <= first + 4
    closely = {"specimen": specimen, "resolution": ec.Resolution(tolerance=1e-4)}
    alone = [ec.measure(source.draw(specimen, seed=0, index=k), "nx", **closely).powers for k in range(9)]
    assert measured.error < 1e-3 and measured.powers == pytest.approx(np.mean(alone), rel=1e-3)


@pytest.mark.parametrize(
    "usual, odd",
    [
        (polycrystal, ec.Pixels(np.eye(6, dtype=int), {0: np.diag([1, 12]), 1: np.diag([12, 1])})),
        (one_disc, lambda x: np.where((x[0] < 0.5) == (x[1] < 0.5), 1, 20)),
    ],
    ids=["more anisotropy", "a crosswise corner"],
)
@pytest.mark.filterwarnings("ignore:Above a contrast")
def test_a_late_realization_that_is_harder_is_refined_alone(usual, odd):
    """The oracle is that realization by itself: the sum over ten, less that over nine, gives it back."""
    source = Drawn(usual)
    draw = source.draw
    source.draw = lambda specimen, *, seed, index: odd if index == 9 else draw(specimen, seed=seed, index=index)
    nine, ten = (count * ec.measure(source, "nx", samples=count, workers=1, progress=False).powers for count in (9, 10))
    assert ten - nine == pytest.approx(ec.measure(odd, "nx").powers, rel=1e-6)


def test_a_film_in_a_late_realization_is_still_refused():
    def sometimes_cracked(specimen, *, seed, index):
        width = 1e-4 if index == 8 else 0
        return lambda x: np.where(abs(np.hypot(*(x - 0.5)) - 0.3) < width / 2, 1e-4, 1.0 + index)

    source = Drawn(None)
    source.draw = sometimes_cracked
    with pytest.raises(ec.InputError, match="too thin for the mesh"):
        ec.measure(source, "nx", samples=9, workers=1, progress=False)
