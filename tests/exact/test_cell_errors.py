"""The error that `homogenize` states, against closed forms."""

import inclusions
import numpy as np
import pytest
from scipy.integrate import quad

import effcoef as ec
from effcoef.core.tensors import relative_distance

pytestmark = pytest.mark.filterwarnings("ignore:The discretization error of the tensor")


@pytest.mark.parametrize("order, divisions, within", [(4, 16, 1e-6), (2, 8, 1e-3), (3, 1, 1e-2)])
def test_an_explicit_resolution_follows_a_disc_to_rayleighs_series(order, divisions, within):
    found = ec.homogenize(inclusions.disc(0.3, 10), resolution=ec.Resolution(order=order, divisions=divisions))
    error = relative_distance(found.coefficient, inclusions.rayleigh(0.3, 10) * np.eye(2))
    assert error < min(within, found.error)


def test_a_sphere_on_a_coarse_mesh_lies_within_the_error_of_maxwells_formula():
    coarse = ec.Resolution(order=3, divisions=4)
    found = ec.homogenize(lambda y: 1 + 9 * (((y - 0.5) ** 2).sum(axis=0) < 0.09), dimension=3, resolution=coarse)
    polarization = 4 / 3 * np.pi * 0.3**3 * (10 - 1) / (10 + 2)
    error = abs(found.coefficient[0, 0] / (1 + 3 * polarization / (1 - polarization)) - 1)
    assert error < min(found.error, 1e-2)


def test_the_error_covers_the_shape_of_curved_edges():
    """Hashin and Shtrikman's coated disc. Its fields are so smooth that little other error is left."""
    cell, matrix = inclusions.neutral_disc(0.2, 0.37, core=30, coat=1, centre=(0.45, 0.52))
    found = ec.homogenize(cell)
    assert relative_distance(found.coefficient, matrix * np.eye(2)) < found.error < 1e-3


@pytest.mark.parametrize(
    "is_first",
    [lambda y: (y[0] < 0.5) == (y[1] < 0.5), lambda y: np.sin(2 * np.pi * y[0]) > np.sin(2 * np.pi * y[1])],
    ids=["upright", "at 45 degrees"],
)
def test_a_checkerboard_of_high_contrast_states_its_large_error(is_first):
    """It has the geometric mean (Keller, 1964; Dykhne, 1971)."""
    found = ec.homogenize(lambda y: np.where(is_first(y), 1, 1e4), resolution=ec.Resolution(divisions=4))
    assert 0.05 < found.coefficient[0, 0] / 100 - 1 < found.error


def ridge(height, width, place):
    return lambda x: 1 + height * np.exp(-(((x - place) / width) ** 2))


@pytest.mark.parametrize(
    "profile",
    [lambda x: 1e-4 + x, ridge(10, 0.002, 0.5), ridge(1, 0.001, 0.37), ridge(-0.99, 0.002, 0.37)],
    ids=["nearly zero", "ridge", "low ridge", "trough"],
)
def test_a_laminate_with_a_narrow_feature_lies_within_its_error(profile):
    """The harmonic and the arithmetic mean, by adaptive quadrature."""
    breaks = [1e-3, 0.36, 0.37, 0.38, 0.49, 0.5, 0.51]
    resistance, _ = quad(lambda x: 1 / profile(x), 0, 1, points=breaks, limit=500)
    conductance, _ = quad(profile, 0, 1, points=breaks, limit=500)
    found = ec.homogenize(lambda y: profile(y[0]), resolution=ec.Resolution(divisions=32))
    assert relative_distance(found.coefficient, np.diag([1 / resistance, conductance])) < found.error
