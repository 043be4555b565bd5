"""Interfaces on shapes other than the square. `inclusions.py` names the sources of the closed forms."""

import inclusions
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import effcoef as ec
from effcoef.core.elements import lagrange_basis, locate, probe
from effcoef.core.materials import Varying
from effcoef.meshes import factorizations
from effcoef.meshes.interface_fitting import Mesher

pytestmark = pytest.mark.filterwarnings("error")
CORNERS = [(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)]
L_SHAPE = ec.Polygon(CORNERS)
DISK = ec.Disk(0.5)
DISC = inclusions.disc(0.3, 10)
LOADS = ["nx", "ny"]


@pytest.fixture
def by_hand(root, monkeypatch):
    """The benchmarks' solvers, in plain scikit-fem on meshes that know where the discs are."""
    monkeypatch.syspath_prepend(root / "benchmarks")
    return __import__("fitted_cases")


def test_periodic_discs_on_an_l_agree_with_a_mesh_tiled_by_hand(by_hand):
    measured = ec.measure(ec.Periodic(DISC, 1 / 8), LOADS, specimen=L_SHAPE)
    tiled = by_hand.tiled_by_hand(8, L_SHAPE, divisions=16, chords=32)
    assert abs(measured.powers / tiled["powers"] - 1).max() < measured.error < 1e-3


@pytest.mark.parametrize("specimen, within", [(L_SHAPE, 1e-3), (DISK, 2e-3)], ids=["L", "disk"])
def test_periodic_discs_give_rayleighs_series_at_a_small_period(specimen, within):
    """The boundary layer is of order ε. On the disk, the boundary also cuts some discs."""
    measured = ec.measure(ec.Periodic(DISC, 1 / 32), specimen=specimen)
    assert measured.error < 1e-3
    assert ec.identify(measured).coefficient[0, 0] == pytest.approx(inclusions.rayleigh(0.3, 10), rel=within)


def test_periodic_discs_that_a_disk_cuts_lie_within_the_error():
    """The oracle is the same solver at a hundredth of the tolerance."""
    material = ec.Periodic(DISC, 1 / 4)
    measured = ec.measure(material, LOADS, specimen=DISK)
    closer = ec.measure(material, LOADS, specimen=DISK, resolution=ec.Resolution(tolerance=1e-5))
    assert abs(measured.powers / closer.powers - 1).max() < measured.error < 1e-3


def test_a_periodic_cell_is_searched_once_however_often_it_repeats():
    def points_searched(eps):
        points = []

        def counted(y):
            points.append(y.shape[1])
            return DISC(y)

        material = ec.Periodic(counted, eps)
        box = ec.Box(1, 1)
        Mesher(lambda x: material.at(box, x), box, np.full(2, eps)).fitted(box.mesh(round(4 / eps)))
        return sum(points)

    assert points_searched(1 / 32) < 2 * points_searched(1 / 4)


def stiff_disc(y):
    return np.multiply.outer(ec.isotropic_stiffness(1, 0.3), DISC(y))


PADS = ec.Electrodes([(0, 0.5), (1, 0.2), (0.25, 1)], 0.2, contact=0.1)


@pytest.mark.parametrize(
    "cell, specimen, loads",
    [
        (DISC, DISK, LOADS),
        (inclusions.disc(0.33, 10, centre=(0.2, 0.7)), ec.Polygon(CORNERS, electrodes=PADS), ["e1-e2", "e3-e2"]),
        (stiff_disc, ec.Box(1, 1), ["(nx, 0)", "(ny, nx)"]),
    ],
    ids=["disk", "electrodes", "elastic"],
)
def test_condensing_the_equal_cells_changes_nothing(cell, specimen, loads, monkeypatch):
    def solution():
        mesh = ec.Resolution(order=2, divisions=4)
        return ec.solve(ec.Periodic(cell, 1 / 12), loads, specimen=specimen, resolution=mesh)

    sizes = []
    factorize = factorizations.factorize
    monkeypatch.setattr(factorizations, "factorize", lambda K, held: sizes.append(K.shape[0]) or factorize(K, held))
    condensed = solution()
    assert sizes[0] < 0.8 * condensed.discretization.unknowns
    monkeypatch.setattr(factorizations, "FEWEST_COPIES", np.inf)
    whole = solution()
    points = np.random.default_rng(0).uniform(0.05, 0.3, (2, 50))
    assert condensed.energies == pytest.approx(whole.energies, rel=1e-9)
    assert condensed(points) == pytest.approx(whole(points), abs=1e-8)


def test_38_random_discs_agree_with_a_mesh_fitted_by_hand(by_hand):
    material = by_hand.RandomDiscs().draw(by_hand.SQUARE, seed=by_hand.SEED, index=0)
    measured = ec.measure(material, LOADS)
    fitted = by_hand.scattered_by_hand(1, divisions=96, chords=48)
    assert abs(measured.powers / fitted["powers"] - 1).max() < measured.error < 1e-3


def test_a_refusal_that_advises_pixels_tells_of_their_staircase():
    """An image's own error cannot show how far it is from the function that it stands for."""
    with pytest.raises(ec.InputError, match="Pixels.*staircase"):
        ec.measure(ec.Periodic(inclusions.layers((41, 100), 0.5, 10), 0.05), "nx")


@pytest.mark.parametrize("order, divisions, within", [(2, 16, 1e-3), (4, 8, 1e-4)])
def test_an_explicit_resolution_follows_the_interfaces(order, divisions, within):
    cell, matrix = inclusions.neutral_disc(0.2, 0.37, core=30, coat=1, centre=(0.45, 0.55))
    mesh = ec.Resolution(order=order, divisions=divisions)
    periodic = ec.measure(ec.Periodic(cell, 0.25), "nx", specimen=L_SHAPE, resolution=mesh)
    assert periodic.powers[0] == pytest.approx(0.75 / matrix, rel=within)
    assert ec.measure(cell, "nx", resolution=mesh).powers[0] == pytest.approx(1 / matrix, rel=within)


@pytest.mark.parametrize("specimen", [ec.Box(1, 1), L_SHAPE], ids=["substructuring", "assembly"])
def test_the_flux_beside_an_interface_is_that_of_its_own_side(specimen):
    """In a neutral disc's core the gradient is uniform: that of the matrix, times 2·2 over the two interfaces."""
    core, inner, outer, eps = 10, 0.3, 0.45, 1 / 4
    cell, matrix = inclusions.neutral_disc(inner, outer, core, coat=1)
    gradient = 2 / (core + 1 - (core - 1) * (inner / outer) ** 2) / matrix
    solution = ec.solve(ec.Periodic(cell, eps), "nx", specimen=specimen)
    angles = np.linspace(0, 2 * np.pi, 200)
    x = eps * (1.5 + (inner - 0.002) * np.array([np.cos(angles), np.sin(angles)]))
    step = np.array([[1e-6], [0]])
    assert (solution(x + step) - solution(x - step))[0] / 2e-6 == pytest.approx(gradient, rel=0.02)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([DISK, L_SHAPE, ec.Box(1, 1, 1)]))
def test_a_fitted_mesh_fills_its_shape_and_each_point_is_found_in_its_element(seed, specimen):
    random = np.random.default_rng(seed)
    centres = random.uniform(*specimen.bounds, (4, specimen.dimension))
    radii = random.uniform(0.1, 0.3, (4, 1))
    balls = Varying(lambda x: 1.0 + (np.linalg.norm(x - centres[..., None], axis=1) < radii).any(axis=0))
    grid = specimen._base_mesh(4, linear=False)
    basis = lagrange_basis(Mesher(lambda x: balls.at(specimen, x), specimen).fitted(grid).mesh, 3)
    volume = {DISK: np.pi / 4, L_SHAPE: 0.75}.get(specimen, 1)
    assert basis.dx.sum() == pytest.approx(volume, rel=1e-5)  # A folded element would count twice.
    points = np.asarray(basis.global_coordinates())
    points = points[:, :, :: 1 if specimen.dimension == 2 else 8].reshape(len(points), -1)
    cells, _ = locate(basis.mesh, points)
    strays = (cells.reshape(basis.nelems, -1) != np.arange(basis.nelems)[:, None]).mean()
    assert strays <= {2: 0, 3: 2e-3}[specimen.dimension]  # A solid has slivers, which the search may miss.
    assert not probe(basis, points)[1].any()


def test_a_quasi_periodic_laminate_meets_the_tolerance():
    """Its layers are in series, so the power is the integral of the resistivity."""

    def profile(x):
        return 3 + np.cos(2 * np.pi * 32 * x) + np.cos(2 * np.pi * np.sqrt(2) * 32 * x)

    resistance, _ = quad(lambda x: 1 / profile(x), 0, 1, limit=1000)
    measured = ec.measure(lambda x: profile(x[0]), "nx")
    assert abs(measured.powers[0] / resistance - 1) < measured.error < 1e-3


def test_a_smooth_solid_meets_its_tolerance_at_eight_periods():
    """The flux (1, 1, 0) crosses oblique layers unchanged, so the power is 2 ∫ 1/a. They vary along z by rounding."""

    def cell(y):
        return 2 + np.cos(2 * np.pi * (y[0] + y[1])) + 1e-12 * np.cos(2 * np.pi * y[2])

    measured = ec.measure(ec.Periodic(cell, 1 / 8), "nx+ny", specimen=ec.Box(1, 1, 1))
    assert abs(measured.powers[0] / (2 / np.sqrt(3)) - 1) < measured.error < 1e-2


def test_a_neutral_sphere_is_followed_by_bent_tetrahedra():
    """A core of 4 in a coat of 1, which together conduct as Hashin and Shtrikman's lower bound."""
    polarization = (0.25 / 0.4) ** 3 * (4 - 1) / (4 + 2)
    matrix = (1 + 2 * polarization) / (1 - polarization)

    def material(x):
        distance = np.linalg.norm(x - 0.5, axis=0)
        return np.select([distance < 0.25, distance < 0.4], [4, 1], matrix)

    measured = ec.measure(material, "nx", specimen=ec.Box(1, 1, 1))
    assert abs(measured.powers[0] * matrix - 1) < measured.error < 1e-2


def test_phases_of_a_function_that_meet_crosswise_count_in_the_error():
    """Between two plates, four squares have the resistance 1/√(ab), by Keller's duality."""
    plates = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0.5), (1, 0.5)], 1))

    def squares(contrast):
        return lambda x: np.where((x[0] < 0.5) == (x[1] < 0.5), 1.0, contrast)

    measured = ec.measure(squares(10), "e1-e2", specimen=plates)
    assert abs(measured.powers[0] * 10**0.5 - 1) < 2 * measured.error < 2e-3
    with pytest.warns(UserWarning, match="is estimated at"):  # Here the poor squares hide most of the corner's error.
        assert ec.measure(squares(1e4), "nx").error > 1e-2
