import io
import re
from dataclasses import replace

import numpy as np
import pytest

import effcoef as ec
from effcoef.core.loads import combination
from effcoef.forward.substructuring.solver import UNFOLLOWED
from effcoef.meshes import error_control as refinement
from effcoef.meshes import interfaces as features
from effcoef.paper import periodic_cell

A_STAR = np.diag([19.3378, 11.8312])
MATERIAL = ec.Periodic(periodic_cell, 0.1)


def energies_of(material, loads):
    """As a laboratory has them, without their cross terms."""
    return replace(ec.measure(material, loads), cross=None)


@pytest.mark.parametrize(
    "loads, expected",
    [
        (ec.steklov_loads(3, rotation=angle), value)
        for angle, value in [(0, np.inf), (5, 11.3), (22.5, 3.91), (45, 3.42)]
    ]
    + [(ec.uniform_loads(), 1.31)],
)
def test_amplifications_match_a_separate_computation(loads, expected):
    """The values are √tr (JᵀJ)⁻¹ / ‖A★‖, with the energies' relative derivatives J from plain scikit-fem assembly."""
    assert ec.amplification(loads, A_STAR) == pytest.approx(expected, rel=3e-3)


def test_intervals_cover_the_truth_95_times_in_100():
    exact, hits = ec.measure(A_STAR), []
    # Uniform fluxes give linear potentials, which one element holds exactly.
    quickly = {"start": A_STAR, "strict": False, "resolution": ec.Resolution(order=1, divisions=1)}
    for seed in range(1000):
        low, high = ec.identify(exact.with_noise(0.01, seed=seed), noise=0.01, **quickly).interval()
        hits.append((low <= A_STAR) & (high >= A_STAR))
    assert (abs(np.mean(hits, axis=0) - 0.95) <= 0.02).all()


def test_standard_deviations_weight_the_measurements():
    """Two estimates of one resistivity combine by their inverse variances."""
    fit = ec.identify(ec.Measurements(["nx", "ny"], [-0.5, -0.51], std=[0.01, 0.02]), symmetry="isotropic")
    assert 1 / fit.coefficient[0, 0] == pytest.approx(2 * 0.502)
    assert fit.std[0, 0] == pytest.approx(2 * (1e4 + 2500) ** -0.5 / 1.004**2) and fit.std[0, 1] == 0
    assert fit.covariance[0, 2] == pytest.approx(fit.std[0, 0] ** 2)
    assert fit.residuals == pytest.approx([0.502 / 0.5 - 1, 0.502 / 0.51 - 1])


@pytest.mark.parametrize(
    "material, loads, part",
    [
        (MATERIAL, ["nx", "ny"], "A12"),
        (MATERIAL, ["nx", "ny", "2*nx"], "A12"),
        (MATERIAL, ec.steklov_loads(3, rotation=0), "A12"),
        (MATERIAL, ec.steklov_loads(5, rotation=0), "A12"),
        (A_STAR, ec.steklov_loads(3, rotation=0), "A12"),
        (MATERIAL, ec.steklov_loads(3, rotation=45), "A11 - A22"),
        (MATERIAL, ["nx+ny", "nx-ny"], "A11 - A22"),
    ],
)
def test_insensitive_loads_are_refused_and_the_suggested_load_mends_them(material, loads, part):
    with pytest.raises(ec.UndeterminedError, match=part) as caught:
        ec.identify(energies_of(material, loads))
    assert ec.identify(energies_of(material, loads), strict=False).warnings == (str(caught.value),)
    extra = re.search(r"with the load (\S+?)[,.]( |$)", str(caught.value))[1]
    assert ec.tensor_error(ec.identify(energies_of(material, [*loads, extra])).coefficient, A_STAR) < 0.03


def test_an_undetermined_fit_on_purpose_has_an_infinite_error_bar():
    fit = ec.identify(ec.measure(A_STAR, ["nx", "ny"]), noise=0.01, strict=False)
    assert np.diag(fit.coefficient) == pytest.approx(np.diag(A_STAR))
    assert fit.amplification == fit.std[0, 1] == np.inf and np.isfinite(fit.std[0, 0])
    assert abs(fit.unseen) == pytest.approx(np.array([[[0, 1], [1, 0]]]) / np.sqrt(2), abs=1e-8)


def test_a_start_on_one_side_of_the_mirror_does_not_hide_the_other():
    with pytest.warns(UserWarning, match="A12 = -3"):
        fit = ec.identify(energies_of(MATERIAL, ec.steklov_loads(3, rotation=0)), start=[[22, 1], [1, 12]])
    assert fit.coefficient[0, 1] == pytest.approx(3.0, abs=0.01)  # A separate fit by plain assembly gave ±3.0


def test_the_second_solution_of_a_steklov_triple_stores_the_same_energies():
    measured = energies_of(A_STAR, ec.steklov_loads(3))
    with pytest.warns(UserWarning, match="fits as well"):
        fit = ec.identify(measured, start=np.diag([22, 12]))
    assert ec.tensor_error(fit.coefficient, A_STAR) < 1e-6 and ec.tensor_error(fit.twin, A_STAR) > 0.5
    assert ec.measure(fit.twin, measured.loads).energies == pytest.approx(measured.energies, rel=1e-6)


def test_repeats_do_not_hide_a_second_solution():
    """Twelve repeats whose mean is exact say what one exact energy does."""
    random = np.random.default_rng(0)
    scatter = np.repeat([0.99, 1.01] * 6, 3)
    found = []
    for _ in range(12):
        loads = [combination(weights, ec.steklov_loads(5)) for weights in random.normal(size=(3, 5))]
        once = energies_of(np.diag([3, 1]), loads)
        repeated = ec.Measurements(loads * 12, np.tile(once.energies, 12) * scatter)
        found.append([ec.identify(data, strict=False).twin is not None for data in (once, repeated)])
    assert np.any(found) and all(first == second for first, second in found)


@pytest.mark.parametrize("noise", [None, 0.01])
def test_an_inclusion_as_large_as_the_specimen_is_not_explained(noise):
    image = np.ones((4, 4))
    image[1:3, 1:3] = 0.05
    with pytest.warns(UserWarning, match="No constant tensor"):
        ec.identify(ec.measure(ec.Pixels(image), ec.steklov_loads(7) + ec.uniform_loads()), noise=noise)


def test_a_fit_states_no_error_where_the_simulation_could_not():
    """The given mesh cannot follow so many waves. The fit's own mesh is exact, which says nothing of that."""
    with pytest.warns(UserWarning, match="the result is unreliable"):
        measured = ec.measure(lambda x: 2 + np.sin(100 * x[0]), resolution=ec.Resolution(divisions=4))
        from_table = ec.read_measurements(io.StringIO(measured.to_csv()))
    for data in (measured, from_table, measured.with_noise(0.01), measured[:3]):
        fit = ec.identify(data)
        assert fit.error is None and "Discretization error" not in str(fit)
    assert ec.identify(replace(measured, warnings=())).error < 1e-3


@pytest.mark.parametrize("warning", [features.UNRESOLVED, UNFOLLOWED, refinement.shortfall("energies", np.inf, 1e-3)])
def test_an_error_without_a_figure_is_suspected_before_the_specimen(warning):
    def fitted(*warnings):
        measured = ec.Measurements(["nx", "ny"], [-0.5, -0.7], warnings=warnings)
        return ec.identify(measured, symmetry="isotropic", strict=False)

    assert "discretization error, whose size is unknown" in fitted(warning).warnings[-1]
    assert "The specimen may be" in fitted("Some other warning.").warnings[-1]
