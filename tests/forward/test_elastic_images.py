"""The stiffness of an image, on a mesh that is coarse away from its interfaces."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcoef as ec
from effcoef.core.experiments import shared_unknowns
from effcoef.core.specimens import Box
from effcoef.core.tensors import relative_distance
from effcoef.forward import correctors
from effcoef.meshes import hierarchy
from effcoef.meshes.bisection import signed_volumes
from effcoef.meshes.cell_mesh import image_mesh
from effcoef.support import parallel

BULK = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0]])
SHEAR = np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 1]])


def disc(rows, columns):
    i, j = np.indices((rows, columns)) + 0.5
    return np.hypot(i - rows / 2, j - columns / 2) < 0.3 * min(rows, columns)


def solid(image, contrast, **options):
    return ec.Pixels(image, {0: ec.isotropic_stiffness(1, 0.3), 1: ec.isotropic_stiffness(contrast, 0.3)}, **options)


@settings(max_examples=25)
@given(st.integers(1, 70), st.integers(1, 70), st.integers(0, 99), st.sampled_from([0.4, 1, 3]))
def test_the_mesh_is_periodic_and_gives_each_phase_its_area(rows, columns, seed, height):
    rng = np.random.default_rng(seed)
    levels = np.roll(disc(rows, columns), rng.integers(70, size=2), (0, 1)) ^ (rng.random((rows, columns)) < 0.003)
    image = solid(levels, 10, voxel=(1, height), size=1)
    box = Box(columns, rows * height)
    mesh = image_mesh(image)
    areas = abs(signed_volumes(mesh.p[:, mesh.t]))
    mean = np.tensordot(areas, image.at(box, mesh.p[:, mesh.t].mean(axis=1)), 1) / box.extent.prod()
    assert areas.min() > 0 and mean == pytest.approx(np.tensordot(image.volume_fractions, image.table, 1))
    middles = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1)
    assert set(np.bincount(shared_unknowns(middles / box.extent[:, None]))) == {2}


@pytest.mark.parametrize("shape, voxel", [((128, 222), None), ((45, 61), (1, 3))])
def test_phases_of_one_shear_modulus_meet_hills_formula(shape, voxel):
    """Whatever their shapes, 1/(κ + μ) is then averaged (Hill, 1963)."""
    image = disc(*shape)
    found = ec.homogenize(ec.Pixels(image, {0: BULK + SHEAR, 1: 10 * BULK + SHEAR}, voxel=voxel))
    bulk = 1 / np.mean(1 / np.where(image, 11, 2)) - 1
    assert relative_distance(found.coefficient, bulk * BULK + SHEAR) < found.error < 1e-3


@pytest.mark.parametrize("contrast", [10, 1e4, 1e-4])
def test_the_error_covers_the_distance_from_regular_grids(contrast):
    """The oracle is Aitken's extrapolation of three regular grids."""
    image = solid(disc(5, 6), contrast)
    coarse, middle, fine = (
        ec.homogenize(image, resolution=ec.Resolution(order=3, divisions=count)).coefficient for count in (2, 4, 8)
    )
    rate = relative_distance(middle, fine) / relative_distance(coarse, middle)
    found = ec.homogenize(image)
    assert relative_distance(found.coefficient, fine + (fine - middle) * rate / (1 - rate)) < found.error < 1e-3


def test_a_large_disc_takes_fewer_unknowns_than_bilinear_elements():
    found = ec.homogenize(solid(disc(128, 128), 10))
    assert found.discretization.unknowns < 2 * 128**2 and not found.warnings


def test_stiff_pixels_that_touch_at_corners_are_refused(monkeypatch):
    """As in Kellogg's solution for conduction, the field is like r to the power 0.013 there, which no mesh follows."""
    monkeypatch.setitem(hierarchy.MOST_UNKNOWNS, 2, 20_000)  # It ends the same way, only sooner.
    with pytest.raises(ec.InputError, match="within 5%"):
        ec.homogenize(solid(np.eye(2), 1e4))


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_solve_shows_its_progress(progress, monkeypatch, capsys):
    def at_once(*arguments, **options):
        bar = parallel.progress_bar(*arguments, **options)
        bar.delay = bar.mininterval = 0
        return bar

    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(correctors, "progress_bar", at_once)
    ec.homogenize(solid(disc(20, 20), 10), progress=progress)
    assert ("solves" in capsys.readouterr().err) == progress
