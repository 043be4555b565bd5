import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcoef as ec
from effcoef.forward import correctors
from effcoef.forward.homogenized import Homogenized
from effcoef.paper import cosine_cell, periodic_cell

pytestmark = pytest.mark.filterwarnings("ignore:The image is not a periodic cell")

ONE = ec.Resolution(divisions=1)


def test_the_papers_tensor():
    result = ec.homogenize(periodic_cell)
    assert result.coefficient == pytest.approx(np.diag([19.3378, 11.8312]), rel=1e-4, abs=1e-8)
    assert result.error < 1e-5 and np.diag(result.voigt) == pytest.approx([22, 12])


def test_the_cosine_gives_the_root_of_three():
    assert ec.homogenize(cosine_cell, dimension=1).coefficient.item() == pytest.approx(np.sqrt(3), rel=1e-8)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (4, 7), (2, 3, 4), (5,)])
def test_laminates_have_the_harmonic_mean_across_and_the_arithmetic_mean_along(shape):
    for axis, n in enumerate(shape):
        layers = 1 + 99 * np.random.default_rng(n).random(n)
        image = np.broadcast_to(np.expand_dims(layers, [k for k in range(len(shape)) if k != axis]), shape)
        expected = np.where(np.arange(len(shape))[::-1] == axis, 1 / np.mean(1 / layers), layers.mean())
        result = ec.homogenize(ec.Pixels(image))
        assert result.coefficient == pytest.approx(np.diag(expected), rel=1e-8, abs=1e-8) and result.error < 1e-8


def test_a_large_laminate_of_many_phases_is_still_exact():
    layers = 1 + 99 * np.random.default_rng(0).random(400)
    found = ec.homogenize(ec.Pixels(np.tile(layers, (300, 1)))).coefficient
    assert np.diag(found) == pytest.approx([1 / np.mean(1 / layers), layers.mean()], rel=1e-8)


def test_a_uniform_tensor_is_its_own_limit():
    tensor = np.array([[3, 1], [1, 2.0]])
    assert ec.homogenize(ec.Pixels(np.zeros((4, 7)), {0: tensor})).coefficient == pytest.approx(tensor, rel=1e-10)


@pytest.mark.parametrize("resolution", [ONE, ec.Resolution()])
def test_obnosovs_inclusion_lies_within_the_stated_error(resolution):
    image = np.ones((64, 64))
    image[16:48, 16:48] = 10
    result = ec.homogenize(ec.Pixels(image), resolution=resolution)
    assert abs(result.coefficient[0, 0] / np.sqrt(31 / 13) - 1) < result.error < 0.002


def test_the_y_axis_points_up():
    rising = np.where((np.add(*np.indices((8, 8))) % 8) < 3, 10, 1)  # Row + column is constant along a rising stripe.
    assert ec.homogenize(ec.Pixels(rising)).coefficient[0, 1] > 1


def test_tensor_phases_agree_with_finite_element_correctors():
    phases = np.array([[[3, 1], [1, 2]], [[1, -0.4], [-0.4, 5]]])
    image = ec.homogenize(ec.Pixels([[0, 0], [1, 0]], dict(enumerate(phases))))
    elements = ec.homogenize(lambda y: np.moveaxis(phases[1 * ((y[0] < 0.5) & (y[1] < 0.5))], 0, -1))
    assert image.coefficient == pytest.approx(elements.coefficient, abs=2e-3)


images = st.builds(
    lambda seed, m, n: np.random.default_rng(seed).random((m, n)) < 0.4,
    st.integers(0, 99),
    st.integers(1, 9),
    st.integers(1, 9),
)


@settings(max_examples=30)
@given(images, st.integers(0, 8), st.integers(0, 8), st.sampled_from([1e-9, 1, 1e9]))
def test_shifts_units_duality_and_bounds(image, down, right, scale):
    def tensor(image, a, b):
        return ec.homogenize(ec.Pixels(image, {0: a, 1: b}), resolution=ec.Resolution(divisions=2))

    result = tensor(image, 1, 7)
    a = result.coefficient
    assert tensor(np.roll(image, (down, right), (0, 1)), scale, 7 * scale).coefficient / scale == pytest.approx(
        a, abs=1e-9
    )
    assert tensor(image, 7, 1).coefficient == pytest.approx(7 * a / np.linalg.det(a), abs=1e-6)  # Keller's duality
    assert min(np.linalg.eigvalsh([result.voigt - a, a - result.reuss]).ravel()) > -1e-7


def test_an_elastic_laminate_meets_its_closed_form():
    """Across the layers σxx, σxy and εyy are continuous, so the mixed form of Hooke's law is averaged."""
    layers = np.array([ec.isotropic_stiffness(1, 0.35), [[9, 2, 1], [2, 5, -0.5], [1, -0.5, 2]]])

    def mixed(c):
        across, inverse = [0, 2], np.linalg.inv(c[np.ix_([0, 2], [0, 2])])
        return np.r_[inverse.ravel(), inverse @ c[across, 1], c[1, 1] - c[1, across] @ inverse @ c[across, 1]]

    found = ec.homogenize(ec.Pixels([[0, 1, 1]], dict(enumerate(layers)))).coefficient
    assert mixed(found) == pytest.approx((mixed(layers[0]) + 2 * mixed(layers[1])) / 3, rel=1e-8)


@pytest.mark.parametrize("value, message", [(-1, "positive"), (1e-9, "contrast")])
def test_a_bad_phase_is_refused_with_a_remedy(value, message):
    with pytest.raises(ec.InputError, match=message):
        ec.homogenize(ec.Pixels([[0, 1]], {0: value, 1: 1}))


def layers(share, contrast):
    """The harmonic and the arithmetic mean of 1 and `contrast`."""
    return 1 / (share + (1 - share) / contrast), share + (1 - share) * contrast


@pytest.mark.parametrize("dimension, share", [(1, 0.26), (2, 0.26), (2, 0.5), (2, 0.002), (3, 0.26)])
def test_a_function_with_a_step_between_grid_lines_is_met_exactly(dimension, share):
    result = ec.homogenize(lambda y: np.where(y[0] < share, 1.0, 100.0), dimension=dimension)
    across, along = layers(share, 100)
    assert np.diag(result.coefficient) == pytest.approx([across, along, along][:dimension], rel=1e-6)
    assert result.error < 1e-6


def test_a_square_between_grid_lines_lies_within_the_error():
    """Obnosov's formula, for a square of area ¼."""
    result = ec.homogenize(lambda y: np.where((abs(y[0] - 0.51) < 0.25) & (abs(y[1] - 0.47) < 0.25), 10.0, 1.0))
    assert abs(result.coefficient[0, 0] / np.sqrt(31 / 13) - 1) < result.error < 1e-3


def test_a_sphere_lies_within_the_error_of_maxwells_formula():
    """The formula is for dilute spheres, and these fill a ninth of the cell."""
    result = ec.homogenize(lambda y: np.where(((y - 0.5) ** 2).sum(axis=0) < 0.3**2, 10.0, 1.0), dimension=3)
    polarization = 4 / 3 * np.pi * 0.3**3 * (10 - 1) / (10 + 2)
    maxwell = 1 + 3 * polarization / (1 - polarization)
    assert abs(result.coefficient[0, 0] / maxwell - 1) < 2 * result.error < 1e-2


def test_oblique_layers_of_a_function_are_met():
    result = ec.homogenize(lambda y: np.where((y[0] + 2 * y[1]) % 1 < 0.3, 1.0, 100.0))
    assert np.linalg.eigvalsh(result.coefficient) == pytest.approx(layers(0.3, 100), rel=1e-3)


@pytest.mark.parametrize("divisions", [7, 16])
def test_a_linear_mesh_that_misses_a_step_reports_at_least_its_true_error(divisions):
    linear = ec.Resolution(order=1, divisions=divisions)
    result = ec.homogenize(lambda y: np.where(y[0] < 0.26, 1.0, 100.0), resolution=linear)
    true_error = result.coefficient[0, 0] / layers(0.26, 100)[0] - 1
    assert 0.01 < true_error <= result.error


def test_a_coarse_mesh_of_a_smooth_cell_reports_about_its_true_error():
    result = ec.homogenize(cosine_cell, dimension=1, resolution=ec.Resolution(order=1, divisions=16))
    true_error = result.coefficient.item() / np.sqrt(3) - 1
    assert 1e-4 < true_error < result.error < 5 * true_error


def test_a_function_is_refined_until_it_is_accurate():
    """A hundred waves are too many for the first mesh. Any number of them gives the root of three."""
    result = ec.homogenize(lambda y: 2 + np.cos(200 * np.pi * y[0]), dimension=1)
    assert abs(result.coefficient.item() / np.sqrt(3) - 1) < result.error < 1e-3


def test_a_function_whose_corners_defeat_the_mesh_warns_with_a_true_estimate(monkeypatch):
    """A checkerboard of 1 and 25 has the conductivity 5."""
    monkeypatch.setattr(correctors, "MOST_UNKNOWNS", 5000)
    monkeypatch.setitem(correctors.DIVISIONS, 2, 4)
    with pytest.warns(UserWarning, match="discretization error of the tensor"):
        result = ec.homogenize(lambda y: np.where((y[0] < 0.5) == (y[1] < 0.5), 1.0, 16.0))
    assert 1e-3 < result.coefficient[0, 0] / 4 - 1 < result.error
    assert len(result.warnings) == 1


@pytest.mark.parametrize(
    "cell, options, message",
    [
        (periodic_cell, {"boundary": "plates"}, r"\(plates\) are for conduction in an image"),
        ("scan.tif", {}, "read_image"),
        (np.ones((5, 5)), {}, "wrap it as Pixels"),
        (ec.Pixels([[1]]), {"boundary": "mirror"}, "periodic, plates"),
        (ec.Pixels([[0, 1]], {0: 0, 1: np.eye(3)}), {}, "small stiffness"),
        (ec.Pixels([[[0]]], {0: np.eye(2)}), {}, "3 by 3 matrices"),
        (ec.Pixels([[1, 2], [3, 4]]), {"resolution": ec.Resolution(divisions=99_999)}, "fewer divisions"),
    ],
)
def test_what_cannot_be_homogenized_is_refused(cell, options, message):
    with pytest.raises(ec.InputError, match=message):
        ec.homogenize(cell, **options)


@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3]))
def test_the_printed_range_of_each_entry_holds_every_tensor_between_the_bounds(seed, size):
    """Such a tensor is L + R X Rᵀ, where R Rᵀ is the gap and X has its eigenvalues between 0 and 1."""
    rng = np.random.default_rng(seed)
    root, turn = rng.normal(size=(2, size, size))
    axes, _ = np.linalg.qr(turn)
    between = np.eye(size) + root @ axes @ np.diag(rng.integers(2, size=size)) @ axes.T @ root.T
    result = Homogenized(between, 0.0, voigt=np.eye(size) + root @ root.T, reuss=np.eye(size), discretization=None)
    rows = [line.split()[1:] for line in str(result).splitlines() if line.startswith("A")]
    entries, least, greatest = np.array(rows, dtype=float).T
    assert (least <= entries).all() and (entries <= greatest).all()
