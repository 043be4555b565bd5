"""The theorem of the wall chapter: under uniform loads, the bias of a square of whole cells is its wall layer's power.

The left side is the library's fit, from potentials. The right side is plain scikit-fem, from stream functions.
"""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from skfem.helpers import dot, grad, mul

import effcoef as ec

FINE = ec.Resolution(order=4, divisions=12, modes=16)
TURN = np.array([[0, -1], [1, 0]])


def scalar(values):
    return np.multiply.outer(np.eye(2), values)


def upright(y):
    return scalar(2 + np.cos(2 * np.pi * y[0]))


def oblique(y):
    return scalar(2 + np.cos(2 * np.pi * (y[0] + y[1])))


def askew(y):
    """A full tensor that has no layers and no mirror."""
    first, second = np.sin(2 * np.pi * (y[0] + y[1])), np.cos(2 * np.pi * y[0] + 1)
    return np.array([[4 + 2 * first, 1 + second / 2], [1 + second / 2, 3 + first + second]])


def bias(cell, count, resolution=FINE):
    """Ā⁻¹ - A★⁻¹ for a square of `count` cells across."""
    fitted = ec.identify(ec.measure(ec.Periodic(cell, 1 / count), resolution=resolution)).coefficient
    return np.linalg.inv(fitted) - np.linalg.inv(ec.homogenize(cell, resolution=resolution).coefficient)


def dissipation(cell, count):
    """A square's basis, and the matrix that gives the power of the flux TURN ∇χ from its stream function χ."""
    ticks = np.linspace(0, 1, 12 * count + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(ticks, ticks), skfem.ElementQuad2(), intorder=6)
    a = cell(count * np.asarray(basis.global_coordinates()))
    turned_inverse = a / (a[0, 0] * a[1, 1] - a[0, 1] ** 2)
    form = skfem.BilinearForm(lambda u, v, _: dot(grad(v), mul(turned_inverse, grad(u))))
    return basis, form.assemble(basis)


def power_of_the_layer(cell, count):
    """The least power of a flux r with div r = 0 and r·n = (e - q#)·n, as a quadratic form in e."""
    unit, stiffness = dissipation(cell, 1)
    _, unknown = np.unique(unit.doflocs.round(9) % 1, axis=1, return_inverse=True)
    spread = sparse.eye(unknown.max() + 1, format="csr")[unknown][:, 1:]
    uniform = unit.doflocs.T @ TURN  # The stream functions of e = (1, 0) and (0, 1).
    psi = spread @ sparse.linalg.spsolve(spread.T @ stiffness @ spread, spread.T @ stiffness @ uniform)

    basis, stiffness = dissipation(cell, count)
    wall = basis.get_dofs().all()
    streams = np.zeros((basis.N, 2))
    streams[wall] = unit.probes(count * basis.doflocs[:, wall] % 1) @ psi / count
    streams = np.transpose([skfem.solve(*skfem.condense(stiffness, x=one, D=wall)) for one in streams.T])
    return streams.T @ stiffness @ streams


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("cell", [upright, oblique, askew])
def test_the_bias_is_the_power_of_the_wall_layer(cell, count):
    expected = power_of_the_layer(cell, count)
    assert expected.max() > 1e-4
    assert bias(cell, count) == pytest.approx(expected, abs=2e-3 * expected.max())


@pytest.mark.parametrize("cell", [upright, oblique, askew])
def test_the_bias_is_of_order_eps_and_not_of_its_square(cell):
    coarse, fine = (count * np.linalg.norm(bias(cell, count)) for count in (8, 32))
    assert fine == pytest.approx(coarse, rel=0.03)


@pytest.mark.parametrize("count", [4, 20])
def test_a_weak_laminate_has_its_closed_form(count):
    """Each of two sides takes the power δ²/2k of the flux δ cos kx into a half-plane. The next term is δ² smaller."""

    def share(delta):
        material = ec.Periodic(lambda y: 1 + delta * np.cos(2 * np.pi * y[0]), 1 / count)
        loss = 1 - ec.identify(ec.measure(material, resolution=FINE)).coefficient[1, 1]
        return loss / (delta**2 / count / (2 * np.pi))

    assert share(0.1) == pytest.approx(1, abs=0.005)
    assert share(0.01) == pytest.approx(1, abs=5e-5)


@pytest.mark.parametrize("cell, across", [(upright, [1, 0]), (oblique, [1, 1])])
def test_there_is_no_bias_straight_across_layers(cell, across):
    found = bias(cell, 3)
    assert abs(found @ across).max() < 1e-5 * found.max()


def test_a_cell_that_disturbs_nothing_outside_itself_has_no_bias():
    """A twist of a uniform disk changes no flux through its rim, so this sample has the energies of the identity."""

    def twisted(y):
        centred = (y % 1 - 0.5) / 0.45
        squared = (centred**2).sum(axis=0)
        shear = 8 * np.maximum(1 - squared, 0) ** 3
        round_about = np.tensordot(TURN, centred, 1)
        gradient = scalar(1 + 0 * squared) + shear * round_about[:, None] * centred
        return np.einsum("ik...,jk...->ij...", gradient, gradient)

    assert twisted(np.array([[0.7], [0.5]])).max() > 1.5
    assert abs(bias(twisted, 2)).max() < 1e-5


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(1, 4))
def test_whole_cells_never_seem_to_conduct_better_than_their_bulk(seed, count):
    """The cell's upper bound is guaranteed, and 1e-3 is the tolerance of the sample's mesh."""
    cell = ec.Pixels(np.random.default_rng(seed).uniform(1, 4, size=(2, 2)))
    fitted = ec.identify(ec.measure(ec.Periodic(cell, 1 / count))).coefficient
    bulk = ec.homogenize(cell, resolution=ec.Resolution(divisions=16)).upper
    assert np.linalg.eigvalsh(1.001 * bulk - fitted).min() >= 0
