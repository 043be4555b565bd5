"""Sharp cells against closed forms. `inclusions.py` names their sources."""

import inclusions
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcoef as ec
from effcoef.book.cells import as_cell
from effcoef.forward.substructuring import edge_basis

pytestmark = pytest.mark.filterwarnings("error")
DISC = as_cell("1 + 9*((x-0.5)^2 + (y-0.5)^2 < 0.09)")


@pytest.mark.parametrize(
    "cell, radius, inside",
    [
        (DISC, 0.3, 10),
        (inclusions.disc(0.3, 10, centre=(0.1, 0.83)), 0.3, 10),
        (inclusions.disc(0.35, 1e-4, centre=(0, 0)), 0.35, 1e-4),
        (inclusions.disc(0.02, 1e3, centre=(0.43, 0.52)), 0.02, 1e3),
    ],
    ids=["centred", "over two edges", "holes at the corners", "smaller than an element"],
)
def test_discs_meet_rayleighs_series(cell, radius, inside):
    found = ec.homogenize(cell).coefficient
    assert ec.tensor_error(found, inclusions.rayleigh(radius, inside) * np.eye(2)) < 2e-5


@pytest.mark.parametrize("cell", [DISC, inclusions.disc(0.3, 10, centre=(0.1, 0.83))], ids=["centred", "crossing"])
def test_the_energies_of_discs_tend_to_rayleighs_series(cell):
    """The wall's effect is of order ε, so two sizes extrapolate to the limit."""
    coarse, fine = (ec.measure(ec.Periodic(cell, eps), "nx") for eps in (0.05, 0.025))
    assert not fine.warnings and fine.error < 1e-3
    assert 2 * fine.powers[0] - coarse.powers[0] == pytest.approx(1 / inclusions.rayleigh(0.3, 10), rel=1e-4)


def test_neutral_discs_store_the_energy_of_their_matrix_and_leave_its_field_uniform():
    cell, matrix = inclusions.neutral_disc(0.2, 0.37, core=30, coat=1, centre=(0.45, 0.55))
    solution = ec.solve(ec.Periodic(cell, 0.125), "nx")
    assert -2 * solution.energies[0] == pytest.approx(1 / matrix, rel=1e-4)
    x = np.linspace(0, 1, 30)
    between_the_rows = solution([x, np.full(30, 0.38)])[0]
    assert between_the_rows == pytest.approx((x - 0.5) / matrix, abs=1e-4)


def test_discs_that_nearly_touch_obey_kellers_duality():
    conducting, insulating = (ec.homogenize(inclusions.disc(0.497, a)).coefficient[0, 0] for a in (100, 0.01))
    assert conducting * insulating == pytest.approx(1, abs=2e-4)


def test_discs_that_touch_obey_it_too():
    """Their cusps pinch the triangles, and lie on the cell's rim."""
    conducting, insulating = (ec.homogenize(inclusions.disc(0.5, a)).coefficient[0, 0] for a in (3, 1 / 3))
    assert conducting * insulating == pytest.approx(1, abs=1e-4)


def test_abs_serves_where_two_interfaces_cross():
    """They make a checkerboard at 45°. Near its corners s is of second order, and rounds to zero over a whole patch."""
    s = "(sin(2*pi*x) - sin(2*pi*y))"
    assert ec.homogenize(as_cell(f"2.5 + 1.5*{s}/abs({s})")).coefficient == pytest.approx(2 * np.eye(2), abs=1e-4)


@pytest.mark.parametrize(
    "formula, normal",
    [
        ("1 + 9*(sin(2*pi*(x-y)) > 0)", (1, -1)),
        ("5.5 + 4.5*sin(2*pi*(x-y))/abs(sin(2*pi*(x-y)))", (1, -1)),
        ("5.5 + 4.5*cos(2*pi*(x+2*y))/abs(cos(2*pi*(x+2*y)))", (1, 2)),
    ],
)
def test_oblique_layers_have_a_laminates_means(formula, normal):
    cell = as_cell(formula)
    assert ec.homogenize(cell).coefficient == pytest.approx(inclusions.laminate_tensor(normal, 0.5, 10), abs=1e-6)
    across = ec.measure(ec.Periodic(cell, 0.1), "{}*nx + {}*ny".format(*normal))
    assert across.powers[0] == pytest.approx(0.55 * np.dot(normal, normal), rel=1e-6)


@settings(max_examples=3)
@given(st.sampled_from([(1, 1), (2, -1)]), st.floats(0.1, 0.9), st.floats(0, 1), st.floats(0.05, 0.7))
def test_a_flux_across_oblique_layers_stays_uniform_in_cut_cells(normal, share, shift, eps):
    material = ec.Periodic(inclusions.layers(normal, share, 20, shift), eps)
    exact = inclusions.resistance_of_layers(normal, share, 20, shift, [1 / eps] * 2) * eps**2 * np.dot(normal, normal)
    assert ec.measure(material, "{}*nx + {}*ny".format(*normal)).powers[0] == pytest.approx(exact, rel=1e-5)


def test_four_squares_meet_mortola_and_steffe():
    exact = inclusions.four_squares(1, 10, 100, 1000)
    assert np.diag(exact) == pytest.approx([95.3939, 10.4828], abs=1e-4)
    cell = as_cell("10^((x > 0.5)*(1 + (y > 0.5)) + 3*(x < 0.5)*(y > 0.5))")
    assert ec.homogenize(cell).coefficient == pytest.approx(exact, rel=1e-4, abs=1e-6)
    sizes = [1 / 20, 1 / 40, 1 / 80]
    image = ec.Pixels([[1000, 100], [1, 10]])
    powers = [ec.measure(ec.Periodic(image, eps), ["nx", "ny"]).powers for eps in sizes]
    at_zero = np.polyfit(sizes, powers, 2)[-1]
    assert 1 / at_zero == pytest.approx(np.diag(exact), rel=1e-3)
    assert ec.measure(ec.Periodic(cell, sizes[1]), ["nx", "ny"]).powers == pytest.approx(powers[1], rel=1e-3)


def test_a_square_inclusion_meets_obnosov():
    found = ec.homogenize(as_cell("1 + 9*(abs(x-0.41) < 0.25)*(abs(y-0.66) < 0.25)"))
    assert ec.tensor_error(found.coefficient, np.sqrt(31 / 13) * np.eye(2)) < found.error < 1e-3


def test_a_few_cells_whose_phases_touch_at_a_point_are_as_accurate_as_their_image(monkeypatch):
    image = ec.measure(ec.Pixels([[1, 10], [10, 1]]), "nx")
    monkeypatch.setattr(edge_basis, "MOST_CELL_VALUES", 1e6)  # The cell solver gives up as it would, only sooner.
    formula = ec.measure(ec.Periodic(as_cell("1 + 9*((x-0.5)*(y-0.5) > 0)"), 1), "nx")
    assert not formula.warnings and formula.powers == pytest.approx(image.powers, rel=1e-3)


def test_a_formulas_checkerboard_has_the_geometric_mean():
    """Its corners are sharp, and lie at no round place."""
    found = ec.homogenize(as_cell("1 + 9*(sin(2*pi*x - 0.4)*sin(2*pi*y - 2.8) > 0)"))
    assert ec.tensor_error(found.coefficient, np.sqrt(10) * np.eye(2)) < found.error < 1e-3


def test_a_poor_layer_that_the_rim_cuts_is_within_its_estimate():
    """The flux must enter through it, and is singular at its ends. On a polygon, adaptive assembly solves it."""
    material = ec.Periodic(inclusions.layers((1, 2), 0.3, 0.02, shift=0.1), 0.5)
    assembled = ec.measure(material, "nx", specimen=ec.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)]))
    measured = ec.measure(material, "nx")
    assert abs(measured.powers[0] / assembled.powers[0] - 1) < max(measured.error, assembled.error) < 1e-3


def test_corners_on_the_cells_sides_count_in_the_error():
    """The oracle is the same cell as an image, whose edges have functions for its corners."""
    values = np.where(np.random.default_rng(3).random((8, 8)) < 0.5, 1.0, 2.0)

    def cell(y):
        columns, rows = (8 * y).astype(int) % 8
        return values[7 - rows, columns]

    image = ec.measure(ec.Periodic(ec.Pixels(values), 1 / 12), "nx", resolution=ec.Resolution(modes=7))
    measured = ec.measure(ec.Periodic(cell, 1 / 12), "nx")
    assert abs(measured.powers[0] / image.powers[0] - 1) < measured.error < 1e-3
