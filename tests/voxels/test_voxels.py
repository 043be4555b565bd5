"""The image solver, against exact solutions and against plain scikit-fem with the same elements."""

import re

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot, mul

import effcoef as ec
from effcoef.forward import image_cell
from effcoef.voxels import bounds, grid, pcg

pytestmark = pytest.mark.filterwarnings("ignore:The image is not a periodic cell", "ignore:No path crosses")

BOUNDARIES = ["periodic", "plates"]
ONE = ec.Resolution(divisions=1)


def blobs(shape, share, seed=0, width=1.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return noise < np.quantile(noise, share)


def is_below(lower, upper):
    return np.linalg.eigvalsh(upper - lower).min() > -1e-10 * upper.max()


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(7,), (5, 7), (3, 4, 7), (90, 70), (20, 17, 21)])
@pytest.mark.parametrize("shortcut", [True, False], ids=["", "every slice solved"])
def test_laminates_with_voids_are_exact(shape, boundary, shortcut, monkeypatch):
    if not shortcut:
        monkeypatch.setattr(image_cell, "_without_repeats", lambda labels: labels)
    for axis, count in enumerate(shape):
        for void in (1, 0):
            layers = 10 ** np.random.default_rng(count).uniform(0, 3, count)
            layers[1] *= void
            image = np.moveaxis(np.broadcast_to(layers, (*np.delete(shape, axis), count)), -1, axis)
            expected = np.full(len(shape), layers.mean())
            expected[-1 - axis] = void and 1 / np.mean(1 / layers)
            result = ec.homogenize(ec.Pixels(image), boundary=boundary, resolution=ONE)
            for found in (result.lower, result.coefficient, result.upper):
                assert np.diag(found) == pytest.approx(expected, rel=1e-8, abs=0)


def test_an_oblique_tensor_laminate_meets_its_closed_form():
    """Across the layers qx and ∂u/∂y are continuous, so the law is averaged in the form that takes those."""

    def mixed(a):
        return np.array([1 / a[0, 0], a[0, 1] / a[0, 0], a[1, 1] - a[0, 1] ** 2 / a[0, 0]])

    phases = np.array([[[3, 1], [1, 2]], [[1, -0.4], [-0.4, 5]]])
    result = ec.homogenize(ec.Pixels([[0, 1, 1]], dict(enumerate(phases)), voxel=(2, 5)))
    for found in (result.lower, result.upper):
        assert mixed(found) == pytest.approx((mixed(phases[0]) + 2 * mixed(phases[1])) / 3, rel=1e-8)


def assembled_between_plates(cell, axis):
    """The lower and the upper bound by scikit-fem: a mixed solve with Raviart-Thomas fluxes, and a multilinear one."""
    sides = np.array(cell.voxel)
    lengths = sides * cell.labels.shape
    axes = [side * np.arange(count + 1) for side, count in zip(sides, cell.labels.shape, strict=True)]
    if len(axes) == 2:
        mesh = skfem.MeshQuad.init_tensor(*axes)
        nodal, flux, constant = skfem.ElementQuad1(), skfem.ElementQuadRT1(), skfem.ElementQuad0()
    else:
        mesh = skfem.MeshHex.init_tensor(*axes)
        nodal, flux, constant = skfem.ElementHex1(), skfem.ElementHexRT1(), skfem.ElementHex0()
    voxels = (mesh.p[:, mesh.t].mean(axis=1).T // sides).astype(int)
    tensors = cell.table[cell.labels[tuple(voxels.T)]]

    def weighted(matrices, basis, of):
        field = np.moveaxis(matrices, 0, -1)[..., None]
        return skfem.BilinearForm(lambda u, v, _: dot(mul(field, of(u)), of(v))).assemble(basis)

    basis = skfem.Basis(mesh, nodal, intorder=2)
    stiffness = weighted(tensors, basis, lambda u: u.grad)
    held = np.flatnonzero((mesh.p[axis] == 0) | np.isclose(mesh.p[axis], lengths[axis]))
    potential = skfem.solve(*skfem.condense(stiffness, np.zeros(basis.N), x=mesh.p[axis].copy(), D=held))

    basis = skfem.Basis(mesh, flux, intorder=2)
    mass = weighted(np.linalg.inv(tensors), basis, lambda u: u)
    divergence = skfem.BilinearForm(lambda u, v, _: u.div * v).assemble(basis, basis.with_element(constant))
    drive = skfem.LinearForm(lambda v, _: v[axis]).assemble(basis)
    outer = mesh.boundary_facets()
    insulated = outer[np.ptp(mesh.p[axis, mesh.facets[:, outer]], axis=0) > 0]
    system = sparse.bmat([[mass, divergence.T], [divergence, None]], format="csr")
    load = np.r_[drive, np.zeros(mesh.nelements)]
    free = np.setdiff1d(np.arange(len(load)), basis.get_dofs(insulated).flatten())
    work = load[free] @ spsolve(system[free][:, free], load[free])
    return work / lengths.prod(), potential @ stiffness @ potential / lengths.prod()


@pytest.mark.parametrize("shape", [(6, 5), (1, 4), (3, 4, 5)])
def test_both_bounds_between_plates_are_those_of_assembled_elements(shape):
    random = np.random.default_rng(1)
    roots = random.normal(size=(4, len(shape), len(shape)))
    phases = dict(enumerate(roots @ roots.mT + np.eye(len(shape))))
    cell = ec.Pixels(random.integers(4, size=shape), phases, voxel=random.uniform(1, 3, len(shape)))
    result = ec.homogenize(cell, boundary="plates", resolution=ONE)
    expected = np.transpose([assembled_between_plates(cell, axis) for axis in range(len(shape))])
    assert np.array([np.diag(result.lower), np.diag(result.upper)]) == pytest.approx(expected, rel=1e-8)


def printed_rows(result):
    """The coefficient, its two bounds, and those of Reuss and Voigt, for each entry of the report."""
    return np.array([line.split()[1:] for line in str(result).splitlines() if re.match(r"A\d\d ", line)], dtype=float)


def test_plates_say_that_they_do_not_give_the_diagonal_of_an_oblique_texture():
    """A flux along one axis alone meets the resistivity [A⁻¹]ᵢᵢ, which is 1/9.2 and 1/4.6 here."""
    result = ec.homogenize(ec.Pixels([[0]], {0: [[10, 2], [2, 5]]}), boundary="plates")
    _, _, upper, reuss, _ = printed_rows(result).T
    assert (upper < [9.7, 4.75]).all() and reuss == pytest.approx([9.2, 4.6])
    assert "only if the texture runs along the axes" in str(result)


@settings(max_examples=15)
@given(st.integers(0, 999), st.lists(st.integers(1, 4), min_size=2, max_size=3), st.integers(1, 3))
def test_plates_lie_within_their_printed_bounds_for_any_tensors(seed, shape, count):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(count, len(shape), len(shape)))
    cell = ec.Pixels(random.integers(count, size=shape), dict(enumerate(roots @ roots.mT + np.eye(len(shape)))))
    found, _, _, reuss, voigt = printed_rows(ec.homogenize(cell, boundary="plates", resolution=ONE)).T
    assert (reuss <= 1.00001 * found).all() and (found <= 1.00001 * voigt).all()


images = st.builds(
    lambda seed, shape: np.random.default_rng(seed).choice([0, 1, 1, 30], size=shape),
    st.integers(0, 999),
    st.lists(st.integers(1, 6), min_size=2, max_size=3),
)


@settings(max_examples=20)
@given(images)
def test_plates_give_what_the_mirrored_image_gives_as_a_periodic_cell(image):
    mirrored = np.pad(image, [(0, count) for count in image.shape], mode="symmetric")
    plates = ec.homogenize(ec.Pixels(image), boundary="plates", resolution=ONE)
    periodic = ec.homogenize(ec.Pixels(mirrored), resolution=ONE)
    assert plates.lower == pytest.approx(periodic.lower, abs=1e-8)
    # A cluster that crosses along one axis only is kept along all in the cell, where it can touch another's corner.
    assert is_below(plates.upper, periodic.upper + 1e-8 * np.eye(image.ndim))
    assert is_below(periodic.lower, plates.upper)


@settings(max_examples=20)
@given(images, st.sampled_from(BOUNDARIES))
def test_the_lower_bound_with_voids_is_the_limit_of_a_vanishing_phase(image, boundary):
    def lower(void):
        return ec.homogenize(ec.Pixels(np.where(image, image, void)), boundary=boundary, resolution=ONE).lower

    assert lower(0) == pytest.approx(lower(3e-5), abs=1e-3)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("steps", [1, 4])
def test_the_bounds_hold_however_soon_the_iteration_stops(boundary, steps, monkeypatch):
    cell = ec.Pixels(blobs((9, 10, 11), 0.5) * np.random.default_rng(0).choice([1, 20], (9, 10, 11)))
    best = ec.homogenize(cell, boundary=boundary, resolution=ONE)
    monkeypatch.setattr(pcg, "MOST_STEPS", steps)
    monkeypatch.setattr(bounds, "MOST_ROUNDS", 0)
    rough = ec.homogenize(cell, boundary=boundary, resolution=ONE)
    assert is_below(rough.lower, best.lower) and is_below(best.upper, rough.upper)
    assert rough.error > 1.05 * best.error


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("weak", [0, 1e-6, 0.5])
def test_solving_to_the_end_would_barely_narrow_the_gap(boundary, weak, monkeypatch):
    cell = ec.Pixels(blobs((76, 70), 0.7, width=3), {0: weak, 1: 1})
    stopped = ec.homogenize(cell, boundary=boundary, resolution=ONE)
    monkeypatch.setattr(bounds, "SMALL_IMAGE", 10**6)
    finished = ec.homogenize(cell, boundary=boundary, resolution=ONE)
    assert finished.error < stopped.error < 1.11 * finished.error


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_square_hole_lies_within_the_bounds(boundary):
    """Obnosov's formula gives 1/√3 for a hole of area ¼. The cell is its own mirror image, so plates give it too."""
    result = ec.homogenize(ec.Pixels(np.pad(np.zeros((2, 2)), 1, constant_values=1)), boundary=boundary)
    assert result.lower[0, 0] < 1 / np.sqrt(3) < result.upper[0, 0]
    assert result.error < 1e-3


def test_islands_and_contacts_at_corners_carry_nothing():
    image = np.zeros((8, 8))
    image[1] = 1
    image[2, 3] = image[3, 4] = image[4, 3] = image[5, 4] = image[6, 3] = image[7, 4] = image[0, 3] = 5
    image[[0, 2], 3] = 0
    for boundary in BOUNDARIES:
        with pytest.warns(UserWarning, match="No path crosses .* along y,"):
            result = ec.homogenize(ec.Pixels(image), boundary=boundary, resolution=ONE)
        assert result.upper == pytest.approx(np.diag([1 / 8, 0]), rel=1e-10, abs=0)


def test_a_path_that_winds_obliquely_conducts_in_that_direction_alone():
    rising = np.add(*np.indices((8, 8))) % 8 < 3
    mesh = ec.Resolution(divisions=9)
    with pytest.warns(UserWarning, match=r"along \((-0.447, 0.894|0.447, -0.894)\)"):
        result = ec.homogenize(ec.Pixels(rising, voxel=(2, 1)), resolution=mesh)
    assert result.upper @ [1, -2] == pytest.approx(0, abs=1e-12)
    nearly = ec.homogenize(ec.Pixels(rising, {0: 1e-6, 1: 1}, voxel=(2, 1)), resolution=mesh)
    assert result.coefficient == pytest.approx(nearly.coefficient, rel=2e-3)
    assert nearly.error < 0.04  # Across the stripes too, where it conducts a million times less.


def test_an_image_of_voids_alone_gives_zero():
    with pytest.warns(UserWarning, match="along x or y or z"):
        result = ec.homogenize(ec.Pixels(np.zeros((2, 2, 2))))
    assert not result.upper.any() and "A33" in str(result)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_tall_voxels_are_repeated_slices(boundary):
    image = blobs((3, 6, 5), 0.5, width=0.7) * 9.0 + 1
    tall = ec.homogenize(ec.Pixels(image, voxel=(1e-6, 1e-6, 3e-6)), boundary=boundary)
    repeated = ec.homogenize(ec.Pixels(image.repeat(3, axis=0)), boundary=boundary)
    assert is_below(tall.lower, repeated.upper) and is_below(repeated.lower, tall.upper)
    assert max(tall.error, repeated.error) < 0.03


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_blocks_and_threads_change_nothing(boundary, monkeypatch):
    cell = ec.Pixels(blobs((12, 90), 0.8))
    whole = ec.homogenize(cell, boundary=boundary, resolution=ONE)
    for module in (grid, pcg):
        monkeypatch.setattr(module, "BLOCK", 40)
    monkeypatch.setattr(grid, "thread_count", lambda: 3)
    threaded = ec.homogenize(cell, boundary=boundary, resolution=ONE)
    assert np.array([threaded.lower, threaded.upper]) == pytest.approx(np.array([whole.lower, whole.upper]), abs=1e-9)


def seams(image):
    result = ec.homogenize(ec.Pixels(image * 1.0 + 1), boundary="periodic", resolution=ONE)
    return [warning.split(" its ")[0][-7:] for warning in result.warnings if "periodic cell" in warning]


@pytest.mark.parametrize("seed", range(5))
def test_a_cropped_image_is_told_from_a_periodic_cell(seed):
    image = blobs((60, 60), 0.5, seed, width=3)
    assert not seams(image)
    assert seams(image[:, :35]) == ["along x"]


@pytest.mark.parametrize("cell", [[[0, 1]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])
def test_layers_and_squares_that_end_at_the_border_are_periodic(cell):
    assert not seams(np.kron(cell, np.ones((8, 8))))


def test_the_slice_carries_the_current_that_the_lower_bound_does():
    cell = ec.Pixels(7e3 * blobs((30, 40), 0.8), voxel=(2, 3))
    result = ec.homogenize(cell, boundary="plates", resolution=ONE)
    along_x = result._slice.flux[0]
    assert along_x.mean(axis=1) == pytest.approx(result.lower[0, 0], rel=1e-6)
    assert not along_x[cell.table[cell.labels, 0, 0] == 0].any()


def test_the_real_scan_is_just_above_the_peers_finite_volumes(shared):
    """TauFactor's values for the corner, from the scan's README."""
    scan = ec.read_image(shared / "scan/electrode.tiff", "0=1,85..170=0")
    corner = ec.Pixels(scan.image[:100, :100, :100], scan.phases)
    result = ec.homogenize(corner, boundary="plates", progress=False)
    peers = np.array([0.191, 0.201, 0.207])
    assert (np.diag(result.lower) > 0.99 * peers).all() and (np.diag(result.upper) < 1.25 * peers).all()
    assert (np.diag(result.upper) > peers).all()


def test_wide_bounds_get_advice_in_the_report_but_issue_no_warning(recwarn):
    """Squares that meet at corners conduct through those in the upper bound, and hardly at all in the lower."""
    result = ec.homogenize(ec.Pixels([[1, 100], [100, 1]]), resolution=ONE)
    assert "give --divisions 2" in result.warnings[-1] and not recwarn
