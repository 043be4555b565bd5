"""Homogenize conduction in an image, as a periodic cell or between plates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from ..core.checks import MEMORY_LIMIT, InputError
from ..core.elements import Physics
from ..core.materials import MAX_CONTRAST
from ..core.tensors import Array
from ..meshes.error_control import Resolution
from ..support.parallel import one_thread, progress_bar
from ..voxels.bounds import LEAST_WITH_PROGRESS, Bounds, bounds, memory_needed, rough_upper
from ..voxels.grid import Ends, VoxelGrid
from ..voxels.medium import VOID, Medium, Paths, affordable_splits, around_cell, between_plates
from .correctors import homogenize_by_elements, rough_stiffness
from .homogenized import BOUNDARIES, FluxSlice, Homogenized, relative_distance
from .pixels import Pixels
from .seam import AXES, MOST_CHANGE, Seam, description, fractions, loss_between_plates, phase_shares

BY_UPPER_BOUNDS = 0.8 * MOST_CHANGE
"""An upper bound feels a narrow neck less than the result does, so it may change by somewhat less."""
LIKELY_HARMLESS = 2 * MOST_CHANGE
"""A seam's estimated effect errs on the large side, so one up to this usually passes the comparison with plates."""
MAY_CUT = "Repeating the image may cut its conducting paths. Omit the boundary option to have this checked."
HARMLESS = f"The image's opposite faces do not match, but this changes the result by under {MOST_CHANGE:.0%}."
IF_IT_REPEATS = 'If the image is periodic, give --boundary periodic (in Python, boundary="periodic").'
PLATES_INSTEAD = (
    "Repeating the image would change the result, so mixed boundary conditions (plates) were used, which give the "
    f"diagonal alone. {IF_IT_REPEATS}"
)
OBLIQUE = (
    f"Repeating the image may change the result by over {MOST_CHANGE:.0%}, and its texture is oblique, so mixed "
    "boundary conditions would give too low a value. Crop the image to whole periods, or rotate it so that the texture "
    "runs along the axes. Or choose: --boundary plates for what two plates would measure, or --boundary periodic if "
    "the image is periodic (in Python, boundary=)."
)
MIRROR = "Use a larger scan, or mirror this one."
CHANGES_STIFFNESS = f"Repeating the image may change the stiffness by over {MOST_CHANGE:.0%}. {MIRROR} {IF_IT_REPEATS}"
SPLIT_UP_TO = {2: 256**2, 3: 32**3}
"""By default a small image is split into up to this many parts, by the number of axes along which it varies."""
WIDE_ERROR = 0.05
"""Past this, the report says how to narrow the bounds."""


def homogenize_image(
    image: Pixels, boundary: str | None, divisions: int | None, progress: bool
) -> tuple[Homogenized, list[str]]:
    """The result, and those of its warnings that its `error` does not already express.

    With no `boundary` the image is repeated, unless its seam changes the tensor. Plates, which have none, then serve.
    """
    _require_moderate_contrast(image.table)
    seam = None if boundary == "plates" else Seam(image)
    if seam is None or not seam.widths:
        return _solved(image, boundary or "periodic", divisions, progress)
    if boundary == "periodic":
        return _warned(*_solved(image, boundary, divisions, progress), f"{seam.finding}. {MAY_CUT}")

    voigt, reuss = _voigt_and_reuss(image.table, phase_shares(image), image.labels.ndim)
    guess = seam.second_order_tensor(voigt, reuss)
    # The check needs an upper bound. Where it will likely pass, the full solve comes first and gives one for nothing.
    will_likely_pass = seam.greatest_effect(guess, voigt) <= LIKELY_HARMLESS
    repeated = _solved(image, "periodic", divisions, progress) if will_likely_pass else None
    upper = repeated[0].upper if repeated else _rough_tensor(image, "periodic", divisions, progress)
    assert upper is not None
    if seam.greatest_effect(upper, voigt) > MOST_CHANGE:
        loss = loss_between_plates(guess)
        if loss > MOST_CHANGE:
            raise InputError(f"{seam.finding}. {OBLIQUE}")
        if _differ(upper, _rough_tensor(image, "plates", divisions, progress), BY_UPPER_BOUNDS - loss):
            return _warned(*_solved(image, "plates", divisions, progress), f"{seam.finding}. {PLATES_INSTEAD}")
    result, issued = repeated or _solved(image, "periodic", divisions, progress)
    return replace(result, _heading=f"{result._heading} {HARMLESS}"), issued


def _warned(result: Homogenized, issued: list[str], warning: str) -> tuple[Homogenized, list[str]]:
    return replace(result, warnings=(warning, *result.warnings)), [warning, *issued]


def _differ(repeated: Array, seamless: Array, share: float = BY_UPPER_BOUNDS) -> bool:
    return bool((abs(repeated - seamless).diagonal() > share * seamless.diagonal()).any())


def _rough_tensor(image: Pixels, boundary: str, divisions: int | None, progress: bool) -> Array:
    """An upper bound, at little cost."""
    medium, sides, _ = _medium(image, boundary, divisions)
    tensor = np.zeros((len(sides), len(sides)))
    with one_thread(), _iterations(medium, progress) as bar:
        bar.set_description_str("checking periodicity", refresh=False)
        for _, grid, paths in _experiments(medium, boundary):
            if len(paths.directions):
                upper = rough_upper(medium, grid, paths, bar.update)
                tensor += _in_user_units(upper, paths.directions * sides, medium.unit)
    return tensor


def _iterations(medium: Medium, progress: bool) -> Any:
    return progress_bar(0, " iterations", shown=progress and medium.labels.size >= LEAST_WITH_PROGRESS)


def _medium(image: Pixels, boundary: str, divisions: int | None) -> tuple[Medium, Array, Array]:
    """The voxels to solve on, their sides, and into how many of them each of the image's is split."""
    labels = _without_repeats(image, boundary)
    splits = _splits(labels, image, boundary, divisions)
    sides = image.proportions / splits
    medium = Medium.of(labels, image.table, sides)
    _require_memory(labels.shape, splits, medium.contrast)
    return medium.split(splits), sides, splits


def _solved(image: Pixels, boundary: str, divisions: int | None, progress: bool) -> tuple[Homogenized, list[str]]:
    medium, sides, splits = _medium(image, boundary, divisions)
    dimension = image.labels.ndim

    # Each experiment adds the directions that it spans, and its part of the three tensors, which are 0 along others.
    spanned = np.zeros((0, dimension))
    lower, mean, upper = np.zeros((3, dimension, dimension))
    error = 0.0
    flux_slice = None
    with one_thread(), _iterations(medium, progress) as bar:
        for stage, grid, paths in _experiments(medium, boundary):
            bar.set_description_str(stage, refresh=False)
            if not len(paths.directions):
                continue
            solved = bounds(medium, grid, paths, bar.update)
            middle = _geometric_mean(solved)
            directions = solved.directions * sides
            spanned = np.vstack([spanned, directions])
            lower += _in_user_units(solved.lower, directions, medium.unit)
            mean += _in_user_units(middle, directions, medium.unit)
            upper += _in_user_units(solved.upper, directions, medium.unit)
            error = max(error, relative_distance(solved.upper, middle))
            flux_slice = flux_slice or _flux_slice(image, solved, grid, medium.unit, sides)
            del solved  # Its flux is large, and the next solve needs the room.

    issued = _path_warnings(spanned, boundary)
    shares = phase_shares(image)
    voigt, reuss = _voigt_and_reuss(image.table, shares, dimension)
    result = Homogenized(
        mean,
        error,
        voigt,
        reuss,
        lower=lower,
        upper=upper,
        fractions=fractions(image, shares),
        warnings=(*issued, *_width_warnings(error, medium.labels.shape // splits, splits, medium.contrast)),
        _heading=" ".join([description(image), BOUNDARIES[boundary], *_split_note(splits)]),
        boundary=boundary,
        _slice=flux_slice,
    )
    return result, issued


def homogenize_elastic_image(
    image: Pixels, physics: Physics, boundary: str | None, resolution: Resolution
) -> tuple[Homogenized, list[str]]:
    """The same for a stiffness, which has no plates to fall back on."""
    if not image.table.any(axis=(1, 2)).all():
        raise InputError("Voids are for conduction. Give a pore a small stiffness, such as 1e-4 of the solid's.")
    seam = Seam(image)
    if seam.widths and boundary is None and _differs_from_its_mirror(image, physics):
        raise InputError(f"{seam.finding}. {CHANGES_STIFFNESS}")
    result = homogenize_by_elements(image.repeated(1.0), physics, resolution)
    heading = f"{description(image)} {BOUNDARIES['periodic']}"
    result = replace(result, fractions=fractions(image, phase_shares(image)), _heading=heading)
    issued = list(result.warnings)
    if not seam.widths:
        return result, issued
    if boundary:
        return _warned(result, issued, f"{seam.finding}. {MIRROR}")
    return replace(result, _heading=f"{heading} {HARMLESS}"), issued


def _differs_from_its_mirror(image: Pixels, physics: Physics) -> bool:
    """Whether a rough stiffness is another for the image's four mirror images together, which have no seam."""
    levels = np.pad(image.image, [(0, count) for count in image.image.shape], "symmetric")
    mirrored = Pixels(levels, image.phases, voxel=image.voxel)
    return _differ(rough_stiffness(image.repeated(1.0), physics), rough_stiffness(mirrored.repeated(1.0), physics))


def _experiments(medium: Medium, boundary: str) -> Iterator[tuple[str, VoxelGrid, Paths]]:
    """One periodic problem, or one between plates for each axis."""
    shape = medium.labels.shape
    solid = medium.labels != VOID
    if boundary == "periodic":
        yield "periodic cell", VoxelGrid(shape, (Ends.PERIODIC,) * len(shape)), around_cell(solid)
        return
    for axis in range(len(shape)):
        ends = [Ends.FREE] * len(shape)
        ends[axis] = Ends.PLATES
        yield (
            f"along {AXES[axis]} ({axis + 1} of {len(shape)})",
            VoxelGrid(shape, tuple(ends)),
            between_plates(solid, axis),
        )


def _can_repeat(image: Pixels, boundary: str) -> bool:
    """Whether the flux is constant along an axis if the image is. An oblique tensor makes it turn at a wall."""
    oblique = np.triu(image.table, 1).any()
    return boundary == "periodic" or not oblique


def _without_repeats(image: Pixels, boundary: str) -> Array:
    """The labels, with one slice standing for all along any axis where they are alike."""
    labels = image.labels
    if _can_repeat(image, boundary):
        for axis in range(labels.ndim):
            first = labels.take([0], axis)
            if (labels == first).all():
                labels = first
    return labels


def _splits(labels: Array, image: Pixels, boundary: str, divisions: int | None) -> Array:
    """Into how many parts each voxel is split, along each axis."""
    varying = np.greater(labels.shape, 1) if _can_repeat(image, boundary) else np.full(labels.ndim, True)
    if varying.sum() < 2:  # Both bounds are exact for layers.
        return np.ones(labels.ndim, dtype=int)
    if divisions is not None:
        return np.where(varying, divisions, 1)
    return affordable_splits(labels.shape, np.where(varying, image.proportions, 0), SPLIT_UP_TO[varying.sum()])


def _require_moderate_contrast(table: Array) -> None:
    diagonals = np.diagonal(table, axis1=1, axis2=2)
    solid = diagonals[diagonals > 0]
    if len(solid) and solid.max() / MAX_CONTRAST > solid.min() * (1 + 1e-9):
        raise InputError(
            f"The phases' contrast is above the limit of {MAX_CONTRAST:g}. "
            "Give 0 to a phase that hardly conducts, which makes it an exact void."
        )


def _require_memory(shape: tuple[int, ...], splits: Array, contrast: float) -> None:
    needed = memory_needed(np.multiply(shape, splits), contrast)
    if needed <= MEMORY_LIMIT:
        return
    remedy = "Give fewer divisions." if memory_needed(shape, contrast) <= MEMORY_LIMIT else "Crop or downsample it."
    raise InputError(
        f"This image would need about {needed / 1e9:.3g} GB of memory, and the limit is {MEMORY_LIMIT / 1e9:g} GB. "
        + remedy
    )


def _geometric_mean(solved: Bounds) -> Array:
    """It is as far from one bound as from the other, in every direction."""
    ratios, vectors = linalg.eigh(solved.upper, solved.lower)
    factor = solved.lower @ vectors
    return (factor * np.sqrt(ratios)) @ factor.T


def _in_user_units(matrix: Array, directions: Array, unit: float) -> Array:
    """The tensor (d, d) of a matrix (k, k) in the basis of some directions (k, d)."""
    tensor = unit * (directions.T @ matrix @ directions)
    return (tensor + tensor.T) / 2


def _voigt_and_reuss(table: Array, shares: Array, dimension: int) -> tuple[Array, Array]:
    """The arithmetic and the harmonic mean. With a void, the harmonic one is 0."""
    voigt = np.tensordot(shares, table, 1)
    if table.any(axis=(1, 2)).all():
        reuss = np.linalg.inv(np.tensordot(shares, np.linalg.inv(table), 1))
    else:
        reuss = np.zeros_like(voigt)
    if table.shape[-1] == 1:
        return voigt * np.eye(dimension), reuss * np.eye(dimension)
    return voigt, reuss


def _path_warnings(spanned: Array, boundary: str) -> list[str]:
    """Name the directions in which nothing crosses. The rows of `spanned` (k, d) span those in which something does."""
    idle = ~spanned.any(axis=0)
    names = [AXES[axis] for axis in np.flatnonzero(idle)]
    if not idle.all():
        for oblique in linalg.null_space(np.vstack([spanned, np.eye(spanned.shape[1])[idle]])).T:
            names.append(f"({', '.join(f'{entry:z.3f}' for entry in oblique)})")
    if not names:
        return []
    what = "the repeated image" if boundary == "periodic" else "the specimen"
    return [f"No path crosses {what} along {' or '.join(names)}, so the conductivity in that direction is 0."]


def _width_warnings(error: float, shape: Array, splits: Array, contrast: float) -> list[str]:
    if error <= WIDE_ERROR:
        return []
    finding = f"The bounds are {error:.1%} from the result, as some features are few voxels wide or meet at corners."
    finer = 2 * int(splits.max())
    if memory_needed([count * finer if count > 1 else 1 for count in shape], contrast) > MEMORY_LIMIT:
        return [f"{finding} The memory limit allows no finer subdivision of the voxels, unless the image is cropped."]
    return [f"{finding} To narrow the bounds, give --divisions {finer} (in Python, Resolution(divisions={finer}))."]


def _split_note(splits: Array) -> list[str]:
    return [f"Each is subdivided {' x '.join(map(str, splits))} for the solve."] if splits.max() > 1 else []


def _flux_slice(image: Pixels, solved: Bounds, grid: VoxelGrid, unit: float, sides: Array) -> FluxSlice | None:
    """The middle plane that holds the axis nearest the gradient: x and y, unless that is z."""
    if grid.dimension == 1:
        return None
    gradient = solved.directions[0] / sides
    axes = (0, 2) if abs(gradient).argmax() == 2 else (0, 1)

    def plane(array: Array) -> Array:
        return array[tuple(slice(None) if axis in axes else count // 2 for axis, count in enumerate(array.shape))]

    flux = np.array(
        [
            side * (plane(grid.voxels(faces)) + plane(grid.voxels(np.roll(faces, -stride)))) / 2
            for faces, stride, side in zip(solved.flux, grid.strides, sides, strict=True)
        ]
    )
    strength = np.linalg.norm(gradient)
    lengths = np.multiply(image.labels.shape, image.voxel or image.size or 1.0)
    conductivities = np.trace(image.table, axis1=1, axis2=2) / image.table.shape[-1]
    return FluxSlice(
        axes, gradient / strength, lengths[list(axes)], conductivities[plane(image.labels)], unit * flux / strength
    )
