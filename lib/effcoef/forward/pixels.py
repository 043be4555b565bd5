"""Materials made of pixels: an image with its segmentation into phases, and the random checkerboard."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import InputError, Seed, as_seed, finite, positive, quoted, whole
from ..core.materials import Material, PiecewiseConstant, phase_table
from ..core.specimens import Specimen
from ..core.tensors import Array, numbers, read_only, require_no_solid_stiffness
from ..support.display import counted

MOST_ELONGATED = 1e4
"""A pixel's longest side over its shortest. Its square multiplies the contrast that the solvers meet."""
MOST_CELLS = 1e8
"""A larger realization would not fit in memory."""
MOST_LISTED = 20
"""A message lists this many levels at most."""
CHUNK = 1 << 20
"""Pixels sorted or counted at a time, which keeps the temporary arrays small beside a large scan."""


@dataclass(frozen=True, eq=False)
class Pixels(PiecewiseConstant):
    """A material from an image or an array, constant on each pixel or voxel. It keeps copies of what it is given.

    x runs along the columns, y upwards (row 0 is on top), and z along the pages of a 3D array (page, row, column).

    Parameters
    ----------
    image
        The level of each pixel: its grey value or label.
    phases
        The coefficient of each level, or of a range of levels such as ``"0..89"``: a number or a matrix. By default,
        the levels are the conductivities. 0 is a void, which only `homogenize` accepts.
    size
        A pixel's side along x. If given, the image repeats from the specimen's lowest corner; if not, it is stretched
        over the specimen's bounding box.
    voxel
        A pixel's sides along x, y and z, if they differ. Only their ratios count.
    """

    image: Array | Any = field(repr=False)
    phases: Mapping[Any, Any] | None = None
    _: KW_ONLY
    size: float | None = None
    voxel: Sequence[float] | None = None
    _names: Mapping[int, str] | None = field(default=None, repr=False)
    """What a file calls each level, where its reader has renumbered them."""
    labels: Array = field(init=False, repr=False)
    """The row of `table` for each pixel, indexed by x, y, z."""
    table: Array = field(init=False, repr=False)
    """The phases that occur, shape (phases, m, m); m is 1 if all are scalars."""
    _levels: Array = field(init=False, repr=False)
    """The lowest and the highest level of each row of `table`, shape (phases, 2)."""

    def __post_init__(self) -> None:
        image = _checked_image(self.image)
        if self.size is not None:
            positive(self.size, "The pixel size")
        if self.voxel is not None:
            object.__setattr__(self, "voxel", _checked_voxel(self.voxel, image.ndim))
        if self.phases is None:
            labels, levels, table = _levels_as_phases(image)
        else:
            labels, levels, table = _given_phases(image, self.phases)
            object.__setattr__(self, "phases", {key: _locked(value) for key, value in self.phases.items()})
        object.__setattr__(self, "image", read_only(image))
        object.__setattr__(self, "labels", _flip_y(read_only(labels).T))
        object.__setattr__(self, "table", read_only(table))
        object.__setattr__(self, "_levels", read_only(levels))

    @cached_property
    def volume_fractions(self) -> Array:
        """Of each row of `table`."""
        chunks = np.array_split(self.labels.ravel(order="K"), 1 + self.labels.size // max(CHUNK, len(self.table)))
        counts = [np.bincount(chunk, minlength=len(self.table)) for chunk in chunks]
        return read_only(np.sum(counts, axis=0) / self.labels.size)

    def phase_name(self, row: int) -> str:
        """The level, range or colour of a row of `table`."""
        levels = LevelRange(*self._levels[row])
        return range_name(levels) if self._names is None else self._names[int(levels.low)]


@dataclass(frozen=True)
class Checkerboard(Material):
    """A random checkerboard: square cells of side ε, each independently one of two phases, by default the paper's.

    Parameters
    ----------
    eps
        The side of a cell. The specimen need not hold a whole number of cells.
    values
        The coefficients of the two phases: numbers or matrices.
    probability
        The probability that a cell is of the first phase.
    """

    eps: float
    _: KW_ONLY
    values: tuple[Any, ...] | Any = (4.0, 16.0)
    probability: float = 0.5
    _given: tuple[Any, ...] = field(init=False, compare=False, repr=False)
    """The values in their own types, which tell a plane stiffness from a solid's conductivity."""
    has_cell = True
    is_random = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "eps", positive(self.eps, "eps"))
        object.__setattr__(self, "probability", finite(self.probability, "probability"))
        if not 0 <= self.probability <= 1:
            raise InputError(f"probability must lie from 0 to 1, not {self.probability:g}.")
        if not hasattr(self.values, "__len__") or len(self.values) != 2:
            raise InputError("A checkerboard has two phases. Give two values, such as (4, 16).")
        first, second = self.values
        table = phase_table({"The first phase": first, "The second phase": second})
        hashable = [phase.item() if phase.size == 1 else tuple(map(tuple, phase.tolist())) for phase in table]
        object.__setattr__(self, "_given", (first, second))
        object.__setattr__(self, "values", tuple(hashable))
        object.__setattr__(self, "table", read_only(table))

    def draw(self, specimen: Specimen, *, seed: Seed = 0, index: int = 0) -> Pixels:
        """The realization numbered `index` in the random sequence of this `seed`."""
        if self.cell_counts(specimen).prod() > MOST_CELLS:
            raise InputError(f"eps = {self.eps:g} gives more than 1e8 cells. Use a larger eps.")
        labels = self.labels(specimen, seed, whole(index, "index", 0))
        return Pixels(_flip_y(labels).T, dict(enumerate(self.values)), size=self.eps)

    def realization(self, specimen: Specimen, seed: Seed, index: int) -> PiecewiseConstant:
        """The same as `draw`, without the checks and copies of an image, which would slow a Monte Carlo run."""
        return PiecewiseConstant(self.labels(specimen, seed, index), self.table, self.eps)

    def labels(self, specimen: Specimen, seed: Seed, index: int) -> Array:
        """The phase of each cell, indexed by x, y, z. Each index has a random stream of its own."""
        random = np.random.default_rng(np.random.SeedSequence(as_seed(seed), spawn_key=(index,)))
        draws = random.random(self.cell_counts(specimen).astype(int))
        return np.where(draws < self.probability, 0, 1)

    def cell_size(self, specimen: Specimen) -> Array:
        require_no_solid_stiffness(self._given, specimen.dimension)
        return np.full(specimen.dimension, self.eps)

    def at(self, specimen: Specimen, x: Array) -> Array:
        raise InputError("A checkerboard is random. Take one realization with its draw(), or average with measure().")


def _flip_y(labels: Array) -> Array:
    """Reverse the second axis, if there is one: y runs upwards, and an image's rows downwards."""
    return labels[:, ::-1] if labels.ndim > 1 else labels


def _checked_image(given: Any) -> Array:
    """A copy, in the array's own type if it has one: a scan of bytes would grow eightfold as floats."""
    try:
        image = np.array(given, order="C")
    except ValueError:  # Ragged rows, which `numbers` names.
        image = np.empty(0, dtype=object)
    if image.dtype.kind not in "biuf" or not np.isfinite(image).all():
        image = numbers(given, "The image")
    if np.ma.is_masked(given):
        raise InputError("The image has masked pixels, whose phase is unclear. Fill them, as with image.filled(0).")
    if not 1 <= image.ndim <= 3 or not image.size:
        raise InputError(f"An image has one, two or three axes and at least one pixel, not shape {image.shape}.")
    return image


def _checked_voxel(given: Any, dimension: int) -> tuple[float, ...]:
    sides = numbers(given, "The voxel's sides")
    if sides.shape != (dimension,):
        example = ",".join(("DX", "DY", "DZ")[:dimension])
        raise InputError(f"The image is {dimension}D, so its voxel takes {counted(dimension, 'side')}: {example}.")
    if sides.min() <= 0 or sides.max() > MOST_ELONGATED * sides.min():
        raise InputError(
            f"A voxel's sides must be positive and within a factor {MOST_ELONGATED:,.0f} of each other; got "
            f"{', '.join(map(level_name, sides))}. Give them all in one unit, with --voxel or voxel=."
        )
    return tuple(sides.tolist())


def _levels_as_phases(image: Array) -> tuple[Array, Array, Array]:
    """The labels, the levels (phases, 2) and the table of an image of conductivities."""
    levels = np.unique(image)
    if levels[0] < 0:
        raise InputError(f"Every conductivity in the image must be positive, or 0 for a void; got {levels[0]:g}.")
    labels = np.searchsorted(levels, image).astype(np.int32)
    values = levels.astype(float)
    return labels, np.column_stack([values, values]), values.reshape(-1, 1, 1)


def _given_phases(image: Array, phases: Mapping[Any, Any]) -> tuple[Array, Array, Array]:
    """The labels, the levels (phases, 2) and the table of an image whose phases are given."""
    if not isinstance(phases, Mapping):
        raise InputError("The phases map each level to its coefficient. Give a dictionary, such as {0: 1, 255: 10}.")
    ranges = []
    values = []
    for key, value in phases.items():
        if isinstance(key, Real | np.bool_):
            ranges.append(LevelRange(float(key), float(key)))
            values.append(value)
        elif isinstance(key, str) and ".." in key:
            ranges.append(parse_levels(key))
            values.append(value)
    numeric = image.view(np.uint8) if image.dtype == bool else image
    return phases_by_level(numeric, ranges, values)


def _locked(value: Any) -> Any:
    """A phase's value that no later change to the original reaches."""
    return read_only(value.copy()) if isinstance(value, np.ndarray) else copy.deepcopy(value)


class LevelRange(NamedTuple):
    """The levels from `low` to `high`, both included."""

    low: float
    high: float


def level_name(level: float) -> str:
    """A level as it would be typed."""
    return str(level).removesuffix(".0")


def range_name(levels: LevelRange, name: Callable[[float], str] = level_name) -> str:
    """A range as it would be typed."""
    if levels.low == levels.high:
        return name(levels.low)
    return "..".join(name(end) if math.isfinite(end) else "" for end in levels)


def parse_levels(text: str, number: Callable[[str], float] = float) -> LevelRange:
    """Read ``85``, ``0..89``, or a range with an open end such as ``90..``."""
    low, dots, high = text.strip().partition("..")
    if not dots:
        return LevelRange(number(low), number(low))
    unclear = InputError(f"{quoted(text)} is not a range of levels. Write the lowest and then the highest, as 0..89.")
    try:
        levels = LevelRange(number(low) if low else -math.inf, number(high) if high else math.inf)
    except ValueError:
        raise unclear from None
    if "..." in text or not levels.low <= levels.high:
        raise unclear
    return levels


def classify(
    image: Array, ranges: Sequence[LevelRange], name: Callable[[float], str] = level_name
) -> tuple[Array, list[LevelRange]]:
    """The ranges that occur, in rising order, and each pixel's place among them. Every pixel must be in just one."""
    ranges = sorted(ranges)
    _require_apart(ranges, name)
    places = _places(image, ranges)
    if places.min() < 0:
        raise _uncovered(image, places < 0, name)
    occurs = np.zeros(len(ranges), dtype=bool)
    occurs[places] = True
    renumbered = np.cumsum(occurs, dtype=np.int32) - 1
    return renumbered[places], [ranges[place] for place in np.flatnonzero(occurs)]


def covers(image: Array, ranges: Sequence[LevelRange]) -> bool:
    """Whether every pixel is in one of the ranges."""
    return bool(_places(image, sorted(ranges)).min() >= 0)


def _places(image: Array, ranges: Sequence[LevelRange]) -> Array:
    """The place of each pixel's range in a sorted list, or -1 if it is in none."""
    places = np.full(image.size, -1, dtype=np.int32)
    if not ranges:
        return places.reshape(image.shape)
    ends = np.array(ranges)  # (ranges, 2)
    if image.dtype.kind == "f":
        with np.errstate(over="ignore"):
            ends = ends.astype(image.dtype)  # So that a typed 0.1 meets the 0.1 of single precision.
    pixels = image.ravel()
    for start in range(0, image.size, CHUNK):
        chunk = pixels[start : start + CHUNK]
        place = np.searchsorted(ends[:, 0], chunk, side="right") - 1
        places[start : start + CHUNK] = np.where(chunk <= ends[place, 1], place, -1)
    return places.reshape(image.shape)


def _require_apart(ranges: Sequence[LevelRange], name: Callable[[float], str]) -> None:
    for first, second in pairwise(ranges):
        if second.low <= first.high:
            raise InputError(
                f"The phases name a level twice: {range_name(first, name)} and {range_name(second, name)} overlap. "
                "Give each level once. A range includes both its ends, so start the next one just above."
            )


def _uncovered(image: Array, missing: Array, name: Callable[[float], str]) -> InputError:
    def listed(levels: Array) -> str:
        names = [name(level) for level in levels[:MOST_LISTED]]
        if len(levels) > MOST_LISTED:
            names[-1] = f"and so on up to {name(levels[-1])}"
        return ", ".join(names)

    present = np.unique(image)
    return InputError(
        f"No phase is given for level {listed(np.unique(image[missing]))}. "
        f"The image has {counted(len(present), 'level')}: {listed(present)}. "
        "Give each a value in the phases, or give one to a range of levels such as 0..89."
    )


def phases_by_level(
    image: Array, ranges: Sequence[LevelRange], values: Sequence[Any], name: Callable[[float], str] = level_name
) -> tuple[Array, Array, Array]:
    """The labels, the levels (phases, 2) and the table of an image in which each range of levels has a value."""
    require_no_solid_stiffness(values, image.ndim)
    labels, occurring = classify(image, ranges, name)
    value_of = dict(zip(ranges, values, strict=True))
    named = {f"The phase of level {range_name(levels, name)}": value_of[levels] for levels in occurring}
    return labels, np.array(occurring), phase_table(named, voids=True)
