"""Problems that a fixed mesh gets badly wrong, each with its answer in closed form."""

import numpy as np
import pytest

import effcoef as ec

STRIPES = ec.Pixels(np.tile([1, 100], (1, 32)))
ON_THE_RIGHT = "cos(pi*y)*(nx+abs(nx))/2"


@pytest.mark.parametrize(
    "specimen, load",
    [
        (ec.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)]), "nx"),
        (ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0.5), (1, 0.5)], 1)), "e1-e2"),
    ],
)
def test_stripes_in_series_on_any_specimen(specimen, load):
    assert ec.measure(STRIPES, load, specimen=specimen).powers[0] == pytest.approx((1 + 1 / 100) / 2, rel=1e-3)


def test_a_thin_layer_under_a_strong_anisotropy():
    """By separation of variables the power is 1/(2k tanh k), with k = π√1000."""
    measured = ec.measure(np.diag([1000, 1]), "cos(pi*x)*(ny+abs(ny))/2")
    assert measured.powers[0] == pytest.approx(1 / (2 * np.pi * np.sqrt(1000)), rel=1e-3)
    assert measured.error <= 1e-3


@pytest.mark.parametrize("specimen, tolerance", [(ec.Box(1000, 1), 1e-3), (ec.Box(20, 1, 1), 1e-2)])
def test_a_load_on_the_end_of_a_long_box(specimen, tolerance):
    """It dies away as exp(-πx), with the power 1/(2π)."""
    measured = ec.measure(1, ON_THE_RIGHT, specimen=specimen)
    assert measured.powers[0] == pytest.approx(1 / (2 * np.pi), rel=tolerance)


def test_a_periodic_images_period_is_eps_along_x():
    """Layers 0.3 thick, from the bottom 9, 1, 9 and a last tenth of 1, are in series under ny."""
    layers = ec.Periodic(ec.Pixels([[1], [9]]), 0.3)
    assert ec.measure(layers, "ny").powers[0] == pytest.approx(0.6 / 9 + 0.4, rel=1e-6)
    columns = ec.Periodic(ec.Pixels([[1, 9]]), 0.3)
    assert ec.measure(columns, "nx").powers[0] == pytest.approx(0.55 + 0.45 / 9, rel=1e-6)


def test_the_field_error_is_that_of_the_worst_load():
    """The tensor is right along x, and its field along y is 1/1.25 of the true one."""
    truth = ec.measure(1, ["nx", "ny"], fields=True)
    assert ec.field_error(np.diag([1, 1.25]), truth) == pytest.approx(0.2)


@pytest.mark.parametrize("eps", [0.25, 0.02])
def test_the_field_error_counts_the_ripple(eps):
    """With the resistivity 1 + 0.8 cos 2πx/ε, the potential under nx is x + (0.8 ε/2π) sin 2πx/ε."""
    layers = ec.Periodic(lambda y: 1 / (1 + 0.8 * np.cos(2 * np.pi * y[0])), eps)
    truth = ec.measure(layers, "nx", fields=True)
    x = (np.arange(100_000) + 0.5) / 100_000
    ripple = 0.8 * eps / (2 * np.pi) * np.sin(2 * np.pi * x / eps)
    expected = np.linalg.norm(ripple) / np.linalg.norm(x - 0.5 + ripple)
    assert ec.field_error(1, truth, mean="domain") == pytest.approx(expected, rel=2e-3)


def test_a_thin_layer_is_found_beside_a_load_that_has_none():
    """On a first mesh of deep elements, neither degree would see this half percent, and they would agree.

    The two parts of the load are orthogonal. `ny` has the power 1, and the other its amplitude squared over 2k.
    """
    anisotropy = 1e5
    k = np.pi * np.sqrt(anisotropy)
    load = f"ny + {np.sqrt(0.005 * 2 * k)}*cos(pi*x)*(ny+abs(ny))/2"
    measured = ec.measure(np.diag([anisotropy, 1]), load, specimen=ec.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)]))
    assert measured.powers[0] == pytest.approx(1.005, rel=1e-3)


def test_a_curved_interface_is_refined_even_where_two_degrees_agree():
    """Both degrees take the same chords for the circle. In so thin a coat, that alone costs 0.3%.

    The power of a coated disk is π(1 + m)/(1 - m), with m = r²(1 - a)/(1 + a), by separation of variables.
    """
    radius, inner = 0.95, 100
    echo = radius**2 * (1 - inner) / (1 + inner)
    measured = ec.measure(lambda x: np.where(np.hypot(*x) < radius, inner, 1.0), "nx", specimen=ec.Disk(1))
    assert measured.powers[0] == pytest.approx(np.pi * (1 + echo) / (1 - echo), rel=1e-3)
