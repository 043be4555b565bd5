"""The oracle is plain scikit-fem assembly, written out here or through the library's general path."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem.helpers import dot, grad

import effcoef as ec
from effcoef.forward import monte_carlo, solvers
from effcoef.forward.discretization import Problem
from effcoef.forward.singularities import vertex_contrasts
from effcoef.forward.substructuring.edge_basis import COARSER, safety_factor_of
from effcoef.forward.substructuring.solver import Substructuring
from effcoef.meshes.error_control import OutOfReach
from effcoef.paper import periodic_cell

LOADS = ["nx", "ny*x", "nx*y + ny*x"]


def test_the_papers_mesh_gives_scikit_fems_own_energy():
    checkerboard = ec.Checkerboard(1 / 5).draw(ec.Box(1, 1), seed=3)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 31)] * 2), skfem.ElementTriP1())
    values = np.array([4, 16])[checkerboard.image]

    @skfem.BilinearForm
    def stiffness(u, v, w):
        return values[4 - (5 * w.x[1]).astype(int), (5 * w.x[0]).astype(int)] * dot(grad(u), grad(v))

    load = skfem.LinearForm(lambda v, w: w.n[0] * v).assemble(basis.boundary())
    power = load @ skfem.solve(*skfem.condense(stiffness.assemble(basis), load, D=np.array([0])))
    assert ec.measure(checkerboard, "nx", resolution=ec.Resolution(order=1, divisions=6)).powers[0] == pytest.approx(
        power, rel=1e-11
    )


def run(solver, seed, indices, fields):
    problem = solver.problem
    return solver.solve([problem.material.realization(problem.specimen, seed, k) for k in indices], fields)[:2]


def both_ways(compute):
    fast = compute()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solvers, "suits_substructuring", lambda _: False)
        for name in ("_first_discretization", "_solver"):
            patch.setattr(monte_carlo, name, getattr(monte_carlo, name).__wrapped__)
        return fast, compute()


@settings(max_examples=25)
@given(st.floats(0.07, 1.5), st.floats(0.5, 2), st.integers(1, 4), st.floats(0, 1), st.booleans())
def test_any_grid_of_cut_cells_matches_assembly(eps, width, divisions, probability, periodic):
    specimen, mesh = ec.Box(width, 1, thickness=0.5), ec.Resolution(order=1, divisions=divisions)
    checkerboard = ec.Checkerboard(eps, values=([[3, 1], [1, 2]], 20), probability=probability)
    material = ec.Periodic(periodic_cell, eps) if periodic else checkerboard.draw(specimen)
    points = np.random.default_rng(0).random((2, 20)) * [[width], [1]]

    def compute():
        solution = ec.solve(material, LOADS, specimen=specimen, resolution=mesh, mean="domain")
        return np.c_[solution.energies, solution(points)]

    fast, plain = both_ways(compute)
    assert fast == pytest.approx(plain, abs=1e-7 * abs(plain).max())


def test_mean_fields_of_tensor_phases_match_assembly():
    def compute():
        checkerboard = ec.Checkerboard(0.3, values=([[3, 1], [1, 2]], 9))
        # Loads given as functions keep the first solver out of the cache.
        loads = [lambda x, n: n[0], lambda x, n: n[1] * x[0]]
        truth = ec.measure(
            checkerboard, loads, resolution=ec.Resolution(order=1, divisions=6), samples=12, workers=1, fields=True
        )
        return [*truth.energies, *truth.std, ec.field_error(4, truth), ec.field_error(4, truth, mean="domain")]

    fast, plain = both_ways(compute)
    assert fast == pytest.approx(plain, rel=1e-5)


@settings(max_examples=20)
@given(st.floats(0.09, 1.5), st.floats(0.5, 2), st.integers(1, 5), st.integers(1, 5), st.floats(0, 1))
def test_eight_in_a_batch_match_one_at_a_time(eps, width, divisions, count, probability):
    """The compiled loops against the NumPy elimination, which the tests above hold to plain assembly."""
    checkerboard = ec.Checkerboard(eps, values=([[3, 1], [1, 2]], 20), probability=probability)
    loads = [*LOADS, "ny", "nx*x - ny*y"][:count]
    mesh = ec.Resolution(order=1, divisions=divisions)
    solver = Substructuring(Problem.of(checkerboard, ec.Box(width, 1), loads, mesh, fields=True))
    powers, state = run(solver, 5, range(8), fields=True)
    assert solver._batched and "_elimination" not in vars(solver)
    singles = [run(solver, 5, [index], fields=True) for index in range(8)]
    assert powers == pytest.approx(np.concatenate([one for one, _ in singles]), abs=1e-8 * powers.max())
    assert state == pytest.approx(sum(one for _, one in singles), abs=1e-7 * abs(state).max())
    assert run(solver, 5, range(8), fields=False)[0] == pytest.approx(powers, abs=1e-10 * powers.max())


@pytest.mark.parametrize("eps, width", [(1 / 12, 1), (0.07, 0.8), (0.1, 1.37)])
def test_blocks_that_are_looked_up_match_those_that_are_merged(eps, width):
    """Unlike the paper's, these phases tell a block from its mirror image and from its transpose."""
    checkerboard = ec.Checkerboard(eps, values=([[3, 1], [1, 2]], 20))
    solver = Substructuring(
        Problem.of(checkerboard, ec.Box(width, 1), LOADS, ec.Resolution(order=1, divisions=2), fields=False)
    )
    powers, _ = run(solver, 1, range(8), fields=False)
    assert (3, 3) in {group.shape.cells for group in solver._batched[False]._tables.starts}
    singles = [run(solver, 1, [index], fields=False)[0][0] for index in range(8)]
    assert powers == pytest.approx(np.array(singles), abs=1e-10 * powers.max())


@settings(max_examples=10)
@given(st.integers(4, 9), st.floats(0.6, 1.5), st.booleans())
def test_an_image_of_many_values_matches_assembly(pixels, width, tensors):
    """With `tensors`, each pixel is a multiple of one of two matrices."""
    values = np.exp(np.random.default_rng(pixels).normal(size=pixels**2))
    shapes = np.array([[[3, 1], [1, 2]], np.eye(2)])
    phases = {k: value * shapes[k % 2] if tensors else value for k, value in enumerate(values)}
    image = ec.Pixels(np.arange(pixels**2).reshape(pixels, pixels), phases, size=0.13)
    specimen, mesh = ec.Box(width, 1), ec.Resolution(order=1, divisions=3)
    points = np.random.default_rng(0).random((2, 20)) * [[width], [1]]

    def compute():
        solution = ec.solve(image, LOADS, specimen=specimen, resolution=mesh)
        return type(solution._discretization), np.c_[solution.energies, solution(points)]

    (solver, fast), (_, plain) = both_ways(compute)
    assert solver is Substructuring
    assert fast == pytest.approx(plain, abs=1e-7 * abs(plain).max())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spread", [0.5, 1.2])
def test_log_normal_cells_are_within_their_estimate_and_unwarned(spread):
    """Their extremes are more than 50 apart at the wider spread, but do not meet."""
    image = ec.Pixels(np.exp(spread * np.random.default_rng(0).normal(size=(16, 16))))
    measured = ec.measure(image, LOADS)
    fine = ec.measure(image, LOADS, resolution=ec.Resolution(divisions=8, modes=19))
    assert abs(measured.powers / fine.powers - 1).max() < measured.error < 1e-3


@given(st.lists(st.floats(1, 100), min_size=4, max_size=4))
def test_a_vertexs_contrast_gives_an_exponent_at_which_the_field_joins_up(values):
    """Each quadrant carries the potential and the flux on by a matrix. Their product must have the eigenvalue 1."""
    a, b, c, d = values
    contrast = vertex_contrasts(ec.Pixels([[d, c], [a, b]]))[0, 0]
    angle = 2 * np.arctan(contrast**-0.5)  # Kellogg's exponent, times a right angle.
    cos, sin = np.cos(angle), np.sin(angle)
    round_trip = np.linalg.multi_dot([np.array([[cos, sin / k], [-k * sin, cos]]) for k in values])
    assert np.trace(round_trip) == pytest.approx(2, abs=1e-8)


def test_three_modes_beat_the_papers_mesh_against_extrapolated_assembly():
    """Linear elements converge as h to the power 2α on a checkerboard, with Kellogg's α."""
    checkerboard = ec.Checkerboard(1 / 6).draw(ec.Box(1, 1))
    powers = [
        both_ways(lambda n=n: ec.measure(checkerboard, "nx", resolution=ec.Resolution(order=1, divisions=n)).powers[0])[
            1
        ]
        for n in (20, 40)
    ]
    limit = powers[1] + (powers[1] - powers[0]) / (2 ** (8 / np.pi * np.arctan(0.5)) - 1)
    three, default = (ec.measure(checkerboard, "nx", resolution=ec.Resolution(modes=m)).powers[0] for m in (3, None))
    assert abs(three - limit) < abs(powers[0] - limit) / 4
    assert default == pytest.approx(limit, rel=2e-4)


@pytest.mark.parametrize("sliver", [1e-5, 1e-7, -1e-7, -1e-5])
def test_a_sliver_of_a_cell_changes_next_to_nothing(sliver):
    whole, cut = (ec.measure(ec.Periodic(periodic_cell, 1 / (4 + s))).energies for s in (0, sliver))
    assert cut == pytest.approx(whole, rel=2e-5)


def test_a_regular_checkerboard_tends_to_the_geometric_mean():
    """The boundary layer is of order ε, so two sizes extrapolate to √(ab)."""
    coarse, fine = (
        1 / ec.measure(ec.Periodic(ec.Pixels([[1, 16], [16, 1]]), e), "nx").powers[0] for e in (1 / 40, 1 / 80)
    )
    assert 2 * fine - coarse == pytest.approx(4, rel=2e-3)


def test_a_contrast_beyond_the_mesh_earns_a_warning():
    with pytest.warns(UserWarning, match="contrast"):
        ec.measure(ec.Checkerboard(0.5, values=(1, 1000)), samples=2)


def power_at(level, material):
    solver = Substructuring(Problem.of(material, ec.Box(1, 1), "nx*y + ny*x", ec.Resolution()), level)
    return run(solver, 0, [0], False)[0].item()


@pytest.mark.parametrize(
    "material", [ec.Checkerboard(0.05), ec.Checkerboard(0.1, values=(1, 12)), ec.Periodic(periodic_cell, 0.3)]
)
def test_each_level_at_least_halves_the_error(material):
    """A power grows with its space, and level 2 stands in for the limit."""
    cheap, default, finer = (power_at(level, material) for level in (COARSER, 0, 1))
    limit = power_at(2, material)
    assert limit - cheap > 2 * (limit - default) > 4 * abs(limit - finer)
    assert limit - default < safety_factor_of(material) * (default - cheap)


@pytest.mark.parametrize(
    "level, material",
    [
        (COARSER, ec.Checkerboard(0.25, values=([[100, 0], [0, 1]], 3))),
        (2, ec.Checkerboard(0.25, values=(1, 200))),
        (1, ec.Checkerboard(1 / 500)),
    ],
)
@pytest.mark.filterwarnings("ignore:Above a contrast")
def test_a_level_that_could_not_be_trusted_or_afforded_is_out_of_reach(level, material):
    with pytest.raises(OutOfReach):
        power_at(level, material)
