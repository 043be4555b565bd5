"""Meshes that are fitted to a cell's interfaces. An ellipse's area is π a b."""

from functools import partial

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import effcoef as ec
from effcoef.core.elements import lagrange_basis
from effcoef.core.materials import Varying
from effcoef.core.specimens import SQUARE
from effcoef.meshes.cell_mesh import _is_periodic, mesh_along_jumps

places = st.floats(0, 1)
axes = st.floats(0.05, 0.45)


@settings(max_examples=8)
@given(places, places, axes, axes, st.floats(0, np.pi))
@example(0.3, 0.6, 0.3, 0.3, 0)  # It touches the rim.
def test_an_ellipse_keeps_its_area_on_a_periodic_mesh_without_slivers_or_folds(x, y, a, b, angle):
    def cell(points):
        z = ([1, 1j] @ ((points - [[x], [y]] + 0.5) % 1 - 0.5)) * np.exp(1j * angle)
        return 1.0 + (np.hypot(z.real / a, z.imag / b) < 1)

    fit = mesh_along_jumps(partial(Varying(cell).at, SQUARE), 2, 16)
    mesh = fit.mesh
    assert fit.gap < 1e-4 and _is_periodic(mesh)
    basis = lagrange_basis(mesh, 4)
    inside = cell(np.reshape(basis.global_coordinates(), (2, -1))) - 1
    assert inside @ basis.dx.ravel() == pytest.approx(np.pi * a * b, rel=1e-4)
    assert basis.dx.sum() == pytest.approx(1, abs=1e-12)  # A folded triangle would count twice.
    corners = mesh.p[:, mesh.t]
    squared_lengths = ((corners - np.roll(corners, 1, axis=1)) ** 2).sum(axis=0).max(axis=0)
    assert (basis.dx.sum(axis=1) / squared_lengths).min() > 1e-8


def test_a_cut_that_grazes_a_sliver_does_not_spoil_a_fine_mesh():
    """On this ellipse, cuts that were all made left a triangle of area 1e-21, whose rounding cost 0.4%."""
    random = np.random.default_rng(132)
    centre, contrast, angle = random.random((2, 1)), 10 ** random.uniform(-3, 3), random.uniform(0, 3)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    half_axes = random.uniform(0.04, 0.34, (2, 1))

    def cell(y):
        return np.where(np.hypot(*(turn @ ((y - centre + 0.5) % 1 - 0.5) / half_axes)) < 1.4, contrast, 1.0)

    eps = 1 / random.uniform(2, 25)
    specimen = ec.Box(1, 14 * eps)  # The triangle needs the cut last column. A cut row would only add two meshes.
    meshes = [ec.Resolution(divisions=divisions, modes=20) for divisions in (4, 16)]
    coarse, fine = (ec.measure(ec.Periodic(cell, eps), "ny", specimen=specimen, resolution=mesh) for mesh in meshes)
    assert fine.powers == pytest.approx(coarse.powers, rel=2e-4)
