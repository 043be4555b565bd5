"""A user's own random materials. Where a test names no exact value, the oracle is each realisation by itself."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import effcoef as ec
from effcoef.forward.substructuring.batched import BatchedCholesky

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = ec.Box(1, 1)
QUIET = {"workers": 1, "progress": False}
LOADS = ["nx", "nx*y + ny*x"]


def chance(seed, index):
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))


@dataclass
class LogNormal:
    """With `odd`, the realisation of that number is `instead`. A dataclass like this cannot be hashed."""

    cells: int = 6
    spread: float = 0.5
    odd: int | None = None
    instead: object = None

    def draw(self, specimen, *, seed, index):
        if index == self.odd:
            return self.instead
        return ec.Pixels(8 * chance(seed, index).lognormal(0, self.spread, (self.cells, self.cells)))


@dataclass
class Of:
    """A function of a generator."""

    make: object

    def draw(self, specimen, *, seed, index):
        return self.make(chance(seed, index))


def assert_is_the_mean(source, samples, specimen=SQUARE, loads=LOADS, rel=1e-3):
    measured = ec.measure(source, loads, specimen=specimen, samples=samples, seed=3, fields=True, **QUIET)
    singles = [ec.solve(source.draw(specimen, seed=3, index=k), loads, specimen=specimen) for k in range(samples)]
    energies = np.array([single.energies for single in singles])
    assert measured.energies == pytest.approx(energies.mean(axis=0), rel=rel)
    assert measured.std == pytest.approx(energies.std(axis=0, ddof=1) / np.sqrt(samples), rel=20 * rel)
    for found in measured.fields.values():
        some = slice(None, None, 37)
        mean = np.mean([single(found.points[:, some]) for single in singles], axis=0).T
        assert np.linalg.norm(found.values[some] - mean) < 5e-3 * np.linalg.norm(mean)
    assert measured.error < 1e-2
    return measured


def test_a_subclass_of_the_checkerboard_is_averaged_over_its_own_draw():
    class Plain(ec.Checkerboard):
        def draw(self, specimen, *, seed=0, index=0):
            return ec.Pixels(np.ones((10, 10)))

    assert ec.measure(Plain(0.1), "nx").powers[0] == pytest.approx(1, rel=1e-9)


def test_log_normal_cells_tend_to_their_geometric_mean():
    """That is exact in the plane, by duality. The wall's effect is of order ε, so two sizes extrapolate to it."""
    coarse, fine = (ec.measure(LogNormal(cells), "nx", samples=400, **QUIET) for cells in (12, 24))
    std = 2 * np.hypot(coarse.std[0], 2 * fine.std[0])
    assert std < 0.004 / 8
    assert 2 * fine.powers[0] - coarse.powers[0] == pytest.approx(1 / 8, abs=3 * std)


def test_images_on_one_grid_run_in_lockstep(monkeypatch):
    solved = []
    solve = BatchedCholesky.solve
    monkeypatch.setattr(BatchedCholesky, "solve", lambda *arguments: solved.extend(arguments[1]) or solve(*arguments))
    assert_is_the_mean(LogNormal(12), 11)
    assert len(solved) == 8


@settings(max_examples=4)
@given(st.floats(0.1, 0.4), st.floats(0.6, 1.5), st.floats(-0.6, 0.6))
def test_multiples_of_two_tensors_in_cut_cells_match_to_rounding_on_one_mesh(size, width, skew):
    def make(random):
        shapes = np.array([[[1, skew], [skew, 1]], [[2, 0], [0, 1]]])
        phases = {k: random.uniform(1, 3) * shapes[k % 2] for k in range(36)}
        return ec.Pixels(random.permutation(36).reshape(6, 6), phases, size=size)

    options = {"specimen": ec.Box(width, 1), "resolution": ec.Resolution(order=1, divisions=2)}
    singles = [ec.measure(make(chance(0, k)), LOADS, **options).energies for k in range(8)]
    measured = ec.measure(Of(make), LOADS, samples=8, **options, **QUIET)
    assert measured.energies == pytest.approx(np.mean(singles, axis=0), rel=1e-9)
    assert measured.error is None


@pytest.mark.parametrize(
    "instead",
    [
        3.0,
        ec.Pixels([[1, 5, 2], [4, 1, 9]]),
        ec.Pixels(np.indices((6, 6)).sum(axis=0) % 2, {0: 1, 1: 8}),
        ec.Pixels(np.eye(6, dtype=int), {0: [[3, 1], [1, 2]], 1: 2}),
    ],
    ids=["a number", "another grid", "sharper corners", "another tensor"],
)
def test_a_late_realisation_that_is_unlike_the_first_ones_is_solved_alone(instead):
    measured = assert_is_the_mean(LogNormal(odd=9, instead=instead), 10)
    assert measured.error >= ec.measure(instead, LOADS).error


def test_the_warning_of_a_late_realisation_reaches_the_user_and_the_checkpoint(tmp_path):
    source = LogNormal(odd=9, instead=lambda x: np.where((x[0] < 0.5) == (x[1] < 0.5), 1, 1e4))
    for _ in range(2):
        with pytest.warns(UserWarning, match="is estimated at"):
            assert ec.measure(source, "nx", samples=17, checkpoint=tmp_path / "c", **QUIET).error > 1e-2


def shifted_wave(random):
    shift = random.random()
    return ec.Periodic(lambda y: 2 + np.cos(2 * np.pi * (y[0] + y[1] + shift)), 0.4)


@pytest.mark.parametrize(
    "make, specimen, loads",
    [
        (shifted_wave, SQUARE, LOADS),
        (lambda random: random.uniform(1, 4), ec.Disk(1), LOADS),
        (lambda random: ec.Pixels(random.uniform(1, 2, (2, 2))), ec.Disk(1), ["nx"]),
        (lambda random: ec.Pixels(random.uniform(1, 4, 9)), ec.Box(1), ["nx"]),
        (lambda random: ec.Pixels(random.uniform(1, 2, (2, 2, 2))), ec.Box(1, 1, 1), ["nx"]),
    ],
    ids=["functions", "numbers", "images on a disk", "rods", "solids"],
)
def test_any_material_on_any_specimen_is_averaged(make, specimen, loads):
    assert_is_the_mean(Of(make), 2, specimen, loads, rel=1e-9)


def test_a_wrapped_checkerboard_gives_its_fields_and_fits():
    class Wrapped:
        draw = ec.Checkerboard(0.125).draw

    own, wrapped = (
        ec.measure(board, samples=16, fields=True, **QUIET) for board in (ec.Checkerboard(0.125), Wrapped())
    )
    assert wrapped.covariance == pytest.approx(own.covariance, rel=1e-7)
    for strategy in ("MS", "MV"):
        fits = [ec.identify(measured, strategy=strategy).coefficient for measured in (own, wrapped)]
        assert fits[1] == pytest.approx(fits[0], abs=1e-6)


def test_two_workers_give_the_same_bits_as_one():
    class InANotebook:
        def draw(self, specimen, *, seed, index):
            return ec.Pixels(np.random.default_rng([seed, index]).lognormal(0, 0.5, (5, 5)))

    one, two = (ec.measure(InANotebook(), samples=24, fields=True, workers=n, progress=False) for n in (1, 2))
    assert (one.covariance == two.covariance).all()
    assert (one.fields["domain"].values == two.fields["domain"].values).all()


def test_an_object_that_has_changed_is_not_taken_for_its_former_self():
    source = LogNormal()
    before = ec.measure(source, "nx", samples=4).powers[0]
    source.spread = 0
    assert before != ec.measure(source, "nx", samples=4).powers[0] == pytest.approx(1 / 8)


@pytest.mark.parametrize("seed", [5, (5, 2), [5, 2]])
def test_draw_gets_the_seed_in_the_form_that_it_was_given(seed):
    seen = []

    class Noting:
        def draw(self, specimen, *, seed, index):
            seen.append((seed, index))
            return ec.Pixels([[1, 2], [3, 4 + index]])

    ec.measure(Noting(), samples=3, seed=seed)
    assert seen[-3:] == [(seed, index) for index in range(3)]
    assert all(np.shape(own) == np.shape(seed) and type(own) is type(seed) and index < 3 for own, index in seen)


class Interrupted(LogNormal):
    def draw(self, specimen, *, seed, index):
        if index == 16:
            raise KeyboardInterrupt
        return super().draw(specimen, seed=seed, index=index)


@pytest.fixture
def half_done(tmp_path):
    options = {"samples": 32, "seed": 1, "fields": True, "checkpoint": tmp_path / "c", **QUIET}
    with pytest.raises(KeyboardInterrupt):
        ec.measure(Interrupted(), **options)
    assert np.load(tmp_path / "c")["done"] == 16
    return options


def test_a_checkpoint_resumes_to_the_same_bits(half_done):
    resumed = ec.measure(LogNormal(), **half_done)
    whole = ec.measure(LogNormal(), **half_done | {"checkpoint": None})
    assert (resumed.covariance == whole.covariance).all() and resumed.error == whole.error
    assert (resumed.fields["domain"].values == whole.fields["domain"].values).all()


def test_an_error_in_draw_is_not_blamed_on_the_checkpoint(half_done):
    class Unmounted(LogNormal):
        def draw(self, specimen, *, seed, index):
            if index == 12:
                raise FileNotFoundError("scan12.png")
            return super().draw(specimen, seed=seed, index=index)

    with pytest.raises(FileNotFoundError, match="scan12"):
        ec.measure(Unmounted(), **half_done)


def one_cell_off():
    image = LogNormal().draw(SQUARE, seed=1, index=13).image.copy()
    image[2, 3] *= 1.001
    return LogNormal(odd=13, instead=ec.Pixels(image))


@pytest.mark.parametrize("other", [LogNormal(spread=0.501), LogNormal(7), one_cell_off(), ec.Checkerboard(1 / 6)])
def test_a_checkpoint_refuses_another_material_and_is_left_as_it_is(half_done, other):
    before = half_done["checkpoint"].read_bytes()
    with pytest.raises(ec.InputError, match="is from another run: its material"):
        ec.measure(other, **half_done)
    assert half_done["checkpoint"].read_bytes() == before


def test_a_checkpoint_tells_functions_apart_and_a_checkerboard_from_its_subclasses(tmp_path):
    def with_spot(radius):
        def make(random):
            value = random.uniform(2, 3)
            return lambda x: value + (np.hypot(*(x - 0.4)) < radius)

        return Of(make)

    class Relabelled(ec.Checkerboard):
        def labels(self, specimen, seed, index):
            return 1 - super().labels(specimen, seed, index)

    options = {"samples": 2, "resolution": ec.Resolution(order=1, divisions=4)}
    pairs = [(with_spot(0.1), with_spot(0.102)), (ec.Checkerboard(0.5), Relabelled(0.5))]
    for number, (first, second) in enumerate(pairs):
        for _ in range(2):
            ec.measure(first, checkpoint=tmp_path / str(number), **options)
        with pytest.raises(ec.InputError, match="is from another run: its material"):
            ec.measure(second, checkpoint=tmp_path / str(number), **options)


class NoIndex:
    def draw(self, specimen, seed):
        return 1.0


@pytest.mark.parametrize(
    "source, message",
    [
        (NoIndex(), r"draw\(specimen, \*, seed, index\)"),
        (Of(lambda random: None), "must return a material"),
        (Of(lambda random: random.random((5, 5))), r"Pixels\(array\)"),
        (Of(lambda random: ec.Checkerboard(0.5)), "must return a material"),
        (Of(lambda _: ec.Pixels(np.random.default_rng().random((3, 3)) + 1)), "two different materials"),
        (LogNormal(odd=11, instead=-1), "At index 11"),
        (LogNormal(odd=11, instead=ec.Pixels(np.eye(6))), "void"),
        (LogNormal(odd=11, instead=ec.Pixels([1, 2])), "1D and the specimen 2D"),
    ],
)
def test_a_faulty_draw_is_named(source, message):
    with pytest.raises(ec.InputError, match=message):
        ec.measure(source, samples=12, **QUIET)


@pytest.mark.parametrize("single", [ec.solve, ec.homogenize])
def test_what_takes_one_material_refuses_a_random_one(single):
    with pytest.raises(ec.InputError, match="is random. Take one realization"):
        single(LogNormal())


def test_a_function_whose_draw_plots_it_is_still_a_function():
    class Plottable:
        def __call__(self, x):
            return 2.0

        def draw(self, axes):
            axes.plot()

    assert ec.measure(Plottable(), "nx").powers[0] == pytest.approx(0.5)
