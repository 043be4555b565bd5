"""The voxel discretization of a 3D image under loads on its boundary."""

import numpy as np
import pytest

import effcoef as ec
from effcoef.forward.discretization import Problem
from effcoef.forward.solid_image import VoxelDiscretization, suits_voxels

TENSOR = np.array([[5, 1, 0.5], [1, 3, -0.3], [0.5, -0.3, 2]])
BOX = ec.Box(2e-3, 1e-3, 3e-3)


def solved(material, loads, specimen=BOX, divisions=None):
    problem = Problem.of(material, specimen, loads, ec.Resolution(divisions=divisions))
    voxels = VoxelDiscretization(problem)
    found = voxels.solve([problem.material], fields=True)
    return voxels, found


def test_a_uniform_tensor_has_the_power_and_the_linear_field_of_its_inverse():
    voxels, found = solved(ec.Pixels(np.zeros((2, 3, 4)), {0: TENSOR}), ("nx", "ny", "nz", "nx+nz"), divisions=2)
    fluxes = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1]])
    gradients = fluxes @ np.linalg.inv(TENSOR)
    assert found.powers[0] == pytest.approx(6e-9 * gradients @ fluxes.T, rel=1e-8, abs=0)
    assert found.error < 1e-8
    points = np.array([[0, 0, 0], [2, 1, 3], [0.3, 0.9, 1.1], [2.1, 0, 0]]) * 1e-3
    for mean in ("boundary", "domain"):
        values = voxels.evaluate(found.state, points.T, mean)[0]
        assert values[:3] == pytest.approx((points[:3] - BOX.extent / 2) @ gradients.T, abs=1e-8)
        assert np.isnan(values[3]).all()
    for where, samples in voxels.sample(found.state).items():
        assert samples.weights.sum() == pytest.approx({"boundary": 22e-6, "domain": 6e-9}[where], rel=1e-9, abs=0)
        assert samples.values == pytest.approx((samples.points.T - BOX.extent / 2) @ gradients.T, abs=1e-8)


def test_a_repeated_laminate_has_the_harmonic_mean_across():
    cell = ec.Pixels([[[1, 9]]], size=0.25)
    assert solved(cell, ("nx",), ec.Box(0.75, 1, 1), 1)[1].powers.item() == pytest.approx((1 + 1 / 9 + 1) / 4, rel=1e-8)


@pytest.mark.parametrize("divisions", [1, 4, 16])
def test_the_error_covers_a_separable_solution(divisions):
    """The flux cos πx on the top of the unit cube has the power 1/(2π tanh π)."""
    _, found = solved(ec.Pixels(np.ones((1, 1, 1))), ("cos(pi*x)*(nz+abs(nz))/2",), ec.Box(1, 1, 1), divisions)
    assert abs(found.powers.item() * 2 * np.pi * np.tanh(np.pi) - 1) < found.error < 4 / divisions**2


def test_quadratic_tetrahedra_lie_within_the_error():
    cell = ec.Pixels(np.random.default_rng(0).choice([1, 5], (2, 3, 2)))
    loads = ("nx", "ny+nz")
    _, found = solved(cell, loads, divisions=8)
    tetrahedra = ec.measure(cell, loads, specimen=BOX, resolution=ec.Resolution(order=2, divisions=4))
    assert tetrahedra.powers == pytest.approx(np.diag(found.powers[0]), rel=found.error, abs=0)
    assert found.error < 0.01


def test_measure_gives_a_scan_to_this_discretization_and_passes_its_error_on():
    cell = ec.Pixels(np.random.default_rng(0).choice([1, 5], (25, 24, 26)))
    _, found = solved(cell, ("nx",), divisions=1)
    measured = ec.measure(cell, "nx", specimen=BOX, resolution=ec.Resolution(divisions=1))
    assert (measured.powers.item(), measured.error) == (found.powers.item(), found.error)


def test_cut_voxels_are_left_to_assembly():
    for size, whole in ((0.25, True), (0.3, False)):
        problem = Problem.of(ec.Pixels([[[1, 9]]], size=size), ec.Box(1, 1, 1), None, ec.Resolution(divisions=20))
        assert suits_voxels(problem) == whole


def test_too_many_voxels_are_refused_before_any_is_made():
    with pytest.raises(ec.InputError, match="Crop the image"):
        solved(ec.Pixels([[[1, 9]]], size=1e-4), ("nx",), ec.Box(1, 1, 1))
