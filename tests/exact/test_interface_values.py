"""A material's value on an interface does not count. A laminate has the harmonic and the arithmetic mean."""

import inclusions
import numpy as np
import pytest

import effcoef as ec
from effcoef.book.cells import as_cell, sampled

pytestmark = pytest.mark.filterwarnings("error")
LAMINATES = {
    "open formula": "10*(x<0.5) + 1*(x>0.5)",
    "closed formula": "10*(x<=0.5) + 1*(x>=0.5)",
    "open at the edges too": "10*(0<x<0.5) + 1*(0.5<x<1)",
    "tensor": "[10*(x<0.5) + 1*(x>0.5), 0, 10*(x<=0.5) + 1*(x>=0.5)]",
    "open function": lambda y: 10 * (y[0] < 0.5) + 1 * (y[0] > 0.5),
    "closed function": lambda y: 10 * (y[0] <= 0.5) + 1 * (y[0] >= 0.5),
}


@pytest.mark.parametrize("given", LAMINATES.values(), ids=LAMINATES)
def test_every_spelling_is_the_same_laminate(given):
    cell = as_cell(given)
    exact = inclusions.laminate_tensor((1, 0), 0.5, 10)
    assert set(sampled(cell, np.mgrid[0:1:9j, 0:1:9j])[..., 1, 1].ravel()) == {1, 10}
    assert ec.homogenize(cell).coefficient == pytest.approx(exact, abs=1e-6)
    assert ec.measure(ec.Periodic(cell, 0.5), "nx").powers[0] == pytest.approx(1 / exact[0, 0], rel=1e-6)


def test_a_rods_potential_is_that_of_two_resistors():
    solution = ec.solve(LAMINATES["open function"], "nx", specimen=ec.Box(1))
    assert np.diff(solution([[0, 0.5, 1]])[0]) == pytest.approx([0.05, 0.5], rel=1e-6)


@pytest.mark.parametrize("formula", ["10*(x<y) + 1*(x>y)", "10*(x<=y) + 1*(x>=y)", "10*(x<=y) - 20*(y<=x<=y) + (x>y)"])
def test_a_quadrature_point_on_an_interface_takes_one_sides_value(formula):
    """Some lie on x = 1/3 in a linear mesh of four divisions. Each must count as if the interface were beside it."""
    linear = ec.Resolution(order=1, divisions=4)

    def tensor(formula):
        return ec.homogenize(as_cell(formula), resolution=linear).coefficient

    beside = [tensor(f"1 + 9*(x < 1/3 + {shift})") for shift in (1e-6, -1e-6)]
    found = tensor(formula.replace("y", "1/3"))
    assert not np.allclose(*beside)
    assert beside[1][1, 1] - 1e-9 <= found[1, 1] <= beside[0][1, 1] + 1e-9


@pytest.mark.parametrize("formula", ["x", "sqrt(x)", "1/x", "1*(x<0.5)", "1 - 2*(x>=0.5)", "1*(abs(x-0.37) > 1e-5)"])
def test_what_is_not_positive_beside_an_interface_is_still_refused(formula):
    with pytest.raises(ec.InputError, match="positive|contrast"):
        as_cell(formula)


@pytest.mark.parametrize("cell", [lambda y: y[0], lambda y: np.sqrt(y[0]), lambda y: 1.0 * (y[0] < 0.9)])
def test_a_function_that_vanishes_or_tends_to_zero_is_refused(cell):
    with pytest.raises(ec.InputError, match="must be positive"):
        ec.homogenize(cell)
