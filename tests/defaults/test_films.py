"""A thin film is followed or refused. The exact tensor has the harmonic mean across a flat one, and the mean along."""

import numpy as np
import pytest

import effcoef as ec
from effcoef.book.cells import as_cell
from effcoef.meshes.interfaces import THINNEST_FILM


def film(place, thickness, value):
    return lambda y: np.where(abs(y[0] - place) < thickness / 2, value, 1)


def means(thickness, value):
    return [1 / (1 - thickness + thickness / value), 1 - thickness + thickness * value]


@pytest.mark.parametrize("value", [1e-4, 0.3, 50])
@pytest.mark.parametrize("place", [0.37, 0.02, 0.5, 0.8131])
def test_homogenize_follows_a_flat_film(place, value):
    result = ec.homogenize(film(place, 1e-3, value))
    assert result.coefficient.diagonal() == pytest.approx(means(1e-3, value), rel=1e-6) and not result.warnings


@pytest.mark.parametrize("value", [1e-4, 0.1])
@pytest.mark.parametrize("place", [0.37, 0.2607, 0.5407])
def test_the_thinnest_stated_film_is_never_missed_in_a_periodic_material(place, value):
    material = ec.Periodic(film(place, THINNEST_FILM, value), 0.25)
    try:
        power = ec.measure(material, "nx").powers[0]
    except ec.InputError as error:
        assert "too thin for the mesh" in str(error)
    else:
        assert 1 / power == pytest.approx(means(THINNEST_FILM, value)[0], rel=1e-3)


def test_the_remedy_keeps_the_films_resistance():
    thickened = ec.homogenize(film(0.37, 1e-3, 1e-2)).coefficient[0, 0]
    assert thickened == pytest.approx(means(1e-5, 1e-4)[0], rel=2e-3)


@pytest.mark.parametrize(
    "formula",
    [
        "1 - 0.9999*(abs(x - 0.37) < 1e-6)",
        "1 - 0.9999*(0.37 < y < 0.370001)",
        "1 + 1e4*((x - 0.37)^2 < 1e-12)",
        "1 - 0.9999*exp(-((x - 0.37)/1e-5)^2)",
        "1 - 0.9999*(cos(2*pi*(x + y)) < -0.99999999)",
        "1 - 0.9999*(abs(sqrt((x - 0.5)^2 + (y - 0.5)^2) - 0.3) < 1e-5)",
    ],
)
def test_a_formulas_film_is_found_however_thin(formula):
    with pytest.raises(ec.InputError, match="has a film at x = .*Thicken it"):
        as_cell(formula)


@pytest.mark.parametrize(
    "formula, expected",
    [
        ("1 - 0.9999*(abs(x - 0.37) < 5e-4)", means(1e-3, 1e-4)[0]),
        ("1 - 0.5*(abs(x - 0.37) < 1e-6)", 1),
        ("1e-4 + x", 1 / np.log(10001)),
    ],
)
def test_a_film_that_can_be_followed_or_does_not_matter_is_no_obstacle(formula, expected):
    assert ec.homogenize(as_cell(formula, 1), dimension=1).coefficient.item() == pytest.approx(expected, rel=1e-3)
