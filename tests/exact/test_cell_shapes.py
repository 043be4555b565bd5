"""Cells with a period for each axis."""

import inclusions
import numpy as np
import pytest

import effcoef as ec

pytestmark = pytest.mark.filterwarnings("error")
HEXAGONAL = 2.3865
"""Discs of 10 in 1, at half the area (Perrins, McKenzie and McPhedran, 1979)."""
PERIODS = (0.1, 0.1732)
STIFF = ec.isotropic_stiffness(10, 0.2)
SOFT = ec.isotropic_stiffness(1, 0.3)


def in_a_disc(y):
    """One disc at the corners of a cell of 1 by √3, and one at its centre."""
    sides = np.array([[1], [np.sqrt(3)]])
    squares = [((((y - centre + 0.5) % 1 - 0.5) * sides) ** 2).sum(axis=0) for centre in (0, 0.5)]
    return np.minimum(*squares) < np.sqrt(3) / (4 * np.pi)


def hexagonal(y):
    return np.where(in_a_disc(y), 10.0, 1.0)


def image(count):
    """Square in its pixel counts, so that the periods must stretch it."""
    centres = (np.indices((count, count)).reshape(2, -1) + 0.5) / count
    return in_a_disc(centres).reshape(count, count).T


def test_a_hexagonal_array_meets_perrins():
    found = ec.homogenize(ec.Periodic(hexagonal, PERIODS))
    assert found.coefficient == pytest.approx(HEXAGONAL * np.eye(2), abs=2e-4)


def test_the_energies_of_a_hexagonal_array_tend_to_perrins():
    """The boundary layer's effect is of order ε, so two sizes extrapolate to the limit."""
    specimen = ec.Box(1, 1.732)
    materials = [ec.Periodic(hexagonal, np.divide(PERIODS, scale)) for scale in (2, 4)]
    coarse, fine = (ec.measure(material, ["nx", "ny"], specimen=specimen).powers for material in materials)
    assert 1.732 / (2 * fine - coarse) == pytest.approx(HEXAGONAL, rel=1e-3)


def test_the_image_of_a_hexagonal_array_meets_perrins_but_for_its_staircase():
    found = ec.homogenize(ec.Periodic(ec.Pixels(image(200), {0: 1, 1: 10}), PERIODS))
    assert found.coefficient == pytest.approx(HEXAGONAL * np.eye(2), abs=0.01 * HEXAGONAL)


def test_an_elastic_hexagonal_array_is_isotropic():
    """Sixfold symmetry makes a plane stiffness isotropic: C11 = C22 = C12 + 2 C33 (Love, 1927)."""

    def cell(y):
        return np.where(in_a_disc(y), STIFF[..., None], SOFT[..., None])

    found = ec.homogenize(ec.Periodic(cell, PERIODS)).coefficient
    assert [found[1, 1], found[0, 1] + 2 * found[2, 2]] == pytest.approx([found[0, 0]] * 2, rel=2e-4)
    of_image = ec.homogenize(ec.Periodic(ec.Pixels(image(64), {0: SOFT, 1: STIFF}), PERIODS)).coefficient
    assert ec.tensor_error(of_image, found) < 0.03


@pytest.mark.parametrize("periods", [(0.2, 0.5), (1, 3, 2)])
def test_oblique_layers_turn_with_the_periods(periods):
    """A laminate has the harmonic mean across its layers, and the arithmetic mean along them."""
    steps = np.array([1, 1, 0][: len(periods)])
    cell = ec.Periodic(lambda y: 2 + np.cos(2 * np.pi * steps @ y), periods)
    normal = steps / periods / np.linalg.norm(steps / periods)
    exact = 2 * np.eye(len(periods)) + (np.sqrt(3) - 2) * np.outer(normal, normal)
    assert ec.homogenize(cell).coefficient == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("cell", [ec.Pixels([[10], [1]]), inclusions.layers((0, 1), 0.5, 10, shift=0.5)])
def test_the_second_period_sets_the_layers_along_y(cell):
    """Under a unit flux, the potential rises by each layer's thickness over its conductivity."""
    solution = ec.solve(ec.Periodic(cell, (0.25, 0.4)), "ny")
    potentials = solution([[0.3] * 4, [0, 0.2, 0.4, 1]])[0]
    assert np.diff(potentials) == pytest.approx([0.2, 0.02, 0.42], rel=1e-4)


def test_an_elastic_image_with_two_periods_is_its_function():
    def layers(y):
        return np.where(y[1] < 0.5, SOFT[..., None], STIFF[..., None])

    cells = layers, ec.Pixels([[1], [0]], {0: SOFT, 1: STIFF})
    by_function, by_image = (ec.measure(ec.Periodic(cell, (0.3, 0.8)), "(0, ny)").powers for cell in cells)
    drawn_out = ec.measure(ec.Pixels([[0], [1], [1], [0], [0]], {0: SOFT, 1: STIFF}), "(0, ny)").powers
    assert [by_function, by_image] == [pytest.approx(drawn_out, rel=1e-3)] * 2


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: ec.Periodic(hexagonal, (0.1, 0)), "Each period in eps must be greater than 0"),
        (lambda: ec.Periodic(hexagonal, (0.1, "a")), "Each period in eps must be a finite number"),
        (lambda: ec.Periodic(hexagonal, ()), "one period for each axis"),
        (lambda: ec.Periodic(hexagonal, (1, 1, 1, 1)), "one period for each axis"),
        (lambda: ec.Periodic(hexagonal, (1, 1e-5)), "within a factor"),
        (lambda: ec.Periodic(ec.Pixels([[1, 2]]), (1, 1, 1)), "the image is 2D. Give one period for each axis"),
        (lambda: ec.measure(ec.Periodic(hexagonal, (1, 1, 1))), "the domain is 2D. Give one period for each axis"),
        (lambda: ec.homogenize(ec.Periodic(hexagonal, PERIODS), dimension=3), "the domain is 3D"),
    ],
)
def test_wrong_periods_are_refused(attempt, message):
    with pytest.raises(ec.InputError, match=message):
        attempt()
