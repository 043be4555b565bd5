from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcoef as ec

TENSOR = np.array([[3.0, 1.0], [1.0, 2.0]])
FRAME = ec.Polygon([(0, 0), (3, 0), (3, 3), (0, 3)], holes=[[(1, 1), (2, 1), (2, 2), (1, 2)]])


@pytest.mark.parametrize(
    "specimen, volume",
    [
        (ec.Box(2, 0.5, thickness=0.1), 0.1),
        (ec.Box(100, 1), 100),
        (ec.Disk(0.15), np.pi * 0.15**2),
        (ec.Disk(1e-6), np.pi * 1e-12),
        (FRAME, 8),
        (ec.Meshed([(0, 0), (1, 0), (0, 1), (9, 9)], [(0, 1, 2)]), 0.5),
    ],
)
def test_a_uniform_flux_gives_volume_times_resistivity(specimen, volume):
    """On any domain the solution is affine, and the power is |D| e·A⁻¹e."""
    power = ec.measure(TENSOR, "2*nx-ny", specimen=specimen).powers[0]
    assert power / volume == pytest.approx([2, -1] @ np.linalg.solve(TENSOR, [2, -1]), rel=1e-5)


@settings(max_examples=12)
@given(st.lists(st.floats(0.2, 1), min_size=3, max_size=9), st.booleans())
def test_a_random_star_has_the_area_of_the_shoelace_formula(radii, clockwise):
    z = (radii * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii)))[:: -1 if clockwise else 1]
    star = ec.Polygon(np.c_[z.real, z.imag])
    area = abs((z.conj() * np.roll(z, -1)).imag.sum()) / 2
    assert ec.measure(1, "nx", specimen=star, resolution=ec.Resolution(order=1, divisions=3)).powers[
        0
    ] == pytest.approx(area)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: ec.Box(1, 0), "greater than 0"),
        (lambda: ec.Box(1, 1, 1, thickness=2), "two-dimensional"),
        (lambda: ec.Disk(float("nan")), "finite"),
        (lambda: ec.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "cross"),
        (lambda: ec.Polygon([(0, 0), (1, 1), (2, 2)]), "enclose nothing"),
        (lambda: ec.Polygon([(0, 0), (1, 0), (0, 1)], holes=[[(5, 5), (6, 5), (5, 6)]]), "Hole 1"),
        (
            lambda: ec.Meshed([(0, 0), (1, 0), (0, 1), (5, 5), (6, 5), (5, 6)], [(0, 1, 2), (3, 4, 5)]),
            "2 disconnected parts",
        ),
        (lambda: ec.Meshed([(0, 0), (1, 0), (2, 0)], [(0, 1, 2)]), "flat"),
    ],
)
def test_a_bad_shape_is_refused(build, message):
    with pytest.raises(ec.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "call",
    [
        partial(ec.measure, 1),
        partial(ec.solve, 1),
        partial(ec.design, 1),
        partial(ec.amplification, "nx", 1),
        partial(ec.Measurements, "nx", -1),
        partial(ec.read_measurements, "powers.csv"),
    ],
)
def test_the_name_of_a_shape_is_no_specimen(call):
    with pytest.raises(ec.InputError, match="specimen must be a Box, Disk, Polygon or Meshed, not 'disk:1'"):
        call(specimen="disk:1")
