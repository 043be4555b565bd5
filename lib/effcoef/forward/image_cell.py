"""Homogenize an image, as a periodic cell or with mixed boundary conditions, and choose between the two."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ..core.checks import MEMORY_LIMIT, InputError, fits_in_memory
from ..core.elements import Physics
from ..core.materials import MAX_CONTRAST
from ..core.specimens import AXES, Box
from ..core.tensors import Array, relative_distance
from ..meshes.error_control import Resolution, Used, shortfall
from ..support.parallel import one_thread, progress_bar
from ..voxels.bounds import LEAST_WITH_PROGRESS, Bounds, bounds, memory_needed, rough_upper
from ..voxels.grid import VoxelGrid
from ..voxels.medium import Medium, Percolation, affordable_splits, percolate
from ..voxels.pcg import Callback
from .correctors import CellProblem, homogenize_by_elements, rough_stiffness
from .homogenized import BOUNDARIES, FluxSlice, Homogenized
from .pixels import Pixels
from .seam import Seam, mixed_conditions_loss

MOST_CHANGE = 0.05
"""By default, no result is returned that a seam has changed by more than this share."""
MOST_CHANGE_OF_UPPER = 0.8 * MOST_CHANGE
"""An upper bound feels a narrow neck less than the result does, so it may change by somewhat less."""
LIKELY_HARMLESS = 2 * MOST_CHANGE
"""A seam's estimated effect errs on the large side, so one up to this usually passes the check."""
SPLIT_UP_TO = {2: 256**2, 3: 32**3}
"""By default a small image is split into up to this many parts, by the number of axes along which it varies."""
MOST_DIVIDED_VOXELS = 2**21
"""No tolerance divides them further, since that would take minutes."""
WIDE_ERROR = 0.05
"""Past this, the report says how to narrow the bounds."""
MOST_NAMED_PHASES = 10_000
"""An image with more is a field of conductivities, and a list of their volume fractions would say nothing."""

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


def image_conductivity(image: Pixels, boundary: str | None, resolution: Resolution, progress: bool) -> Homogenized:
    """With no `boundary` the image is periodic, unless its seam changes the tensor. Then the conditions are mixed."""
    _require_moderate_contrast(image.table)
    cell = partial(ImageCell, image, resolution, progress)
    if boundary == "plates" or not (seam := Seam(image)).widths:
        return cell(boundary or "periodic").solve()
    if boundary == "periodic":
        return _warned(cell(boundary).solve(), seam, MAY_CUT)

    voigt, reuss = _voigt_and_reuss(image)
    guess = seam.second_order_tensor(voigt, reuss)
    # The check needs an upper bound. Where it will likely pass, the full solve comes first and gives one for nothing.
    will_likely_pass = seam.greatest_effect(guess, voigt) <= LIKELY_HARMLESS
    periodic = cell("periodic").solve() if will_likely_pass else None
    upper = periodic.upper if periodic else cell("periodic").rough_upper()
    assert upper is not None
    if seam.greatest_effect(upper, voigt) > MOST_CHANGE:
        loss = mixed_conditions_loss(guess)
        if loss > MOST_CHANGE:
            raise InputError(f"{seam.finding}. {OBLIQUE}")
        if _differ(upper, cell("plates").rough_upper(), MOST_CHANGE_OF_UPPER - loss):
            return _warned(cell("plates").solve(), seam, PLATES_INSTEAD)
    return _noted(periodic or cell("periodic").solve(), HARMLESS)


def image_stiffness(image: Pixels, boundary: str | None, resolution: Resolution, progress: bool) -> Homogenized:
    """An elastic image is always periodic. With no `boundary`, it is refused if its seam changes the tensor."""
    if not image.table.any(axis=(1, 2)).all():
        raise InputError("Voids are for conduction. Give a pore a small stiffness, such as 1e-4 of the solid's.")
    seam = Seam(image)
    cell = _elastic_cell(image)
    if seam.widths and boundary is None:
        levels = np.pad(image.image, [(0, count) for count in image.image.shape], "symmetric")
        mirrored = Pixels(levels, image.phases, voxel=image.voxel)  # Four mirror images have no seam.
        if _differ(rough_stiffness(cell), rough_stiffness(_elastic_cell(mirrored)), MOST_CHANGE_OF_UPPER):
            raise InputError(f"{seam.finding}. {CHANGES_STIFFNESS}")
    result = _described(homogenize_by_elements(cell, resolution, progress), image)
    if not seam.widths:
        return result
    return _warned(result, seam, MIRROR) if boundary else _noted(result, HARMLESS)


def _elastic_cell(image: Pixels) -> CellProblem:
    """The image, in units of a pixel's side along x."""
    return CellProblem(image.repeated(1.0), Box(*image.proportions * image.labels.shape), Physics(2, elastic=True))


class ImageCell:
    """Conduction in an image under one boundary condition, on the voxels that the solver gets."""

    def __init__(self, image: Pixels, resolution: Resolution, progress: bool, boundary: str) -> None:
        self.image = image
        self.tolerance = resolution.tolerance
        divisions = resolution.divisions
        self.progress = progress
        self.boundary = boundary
        labels = image.labels
        varying = np.full(labels.ndim, True)
        # Where the image is constant along an axis, so is the flux, unless an oblique tensor turns it at a boundary.
        if boundary == "periodic" or not np.triu(image.table, 1).any():
            labels = _without_repeats(labels)
            varying = np.greater(labels.shape, 1)
        self.counts = np.array(labels.shape)
        if varying.sum() < 2:  # Both bounds are exact for layers.
            self.splits = np.ones(labels.ndim, dtype=int)
        elif divisions is not None:
            self.splits = np.where(varying, divisions, 1)
        else:
            self.splits = affordable_splits(labels.shape, varying * image.proportions, SPLIT_UP_TO[varying.sum()])
        medium = Medium.of(labels, image.table, image.proportions / self.splits)
        fits_unsplit = memory_needed(self.counts, medium.contrast) <= MEMORY_LIMIT
        remedy = "Give fewer divisions." if fits_unsplit else "Crop or downsample it."
        fits_in_memory(memory_needed(self.counts * self.splits, medium.contrast), remedy)
        self.medium = medium.resampled(self.counts, self.splits)

    def solve(self) -> Homogenized:
        """The bounds. If a tolerance was given, the voxels are divided until the bounds are that close."""
        cell = self
        result = cell._bounds()
        while self.tolerance and result.error > self.tolerance and np.count_nonzero(self.counts > 1) > 1:
            divisions = 2 * int(cell.splits.max())
            if (cell.counts * cell.splits).prod() * 2 ** np.count_nonzero(cell.counts > 1) > MOST_DIVIDED_VOXELS:
                return replace(result, warnings=(*result.warnings, shortfall("tensor", result.error, self.tolerance)))
            cell = ImageCell(self.image, Resolution(divisions=divisions), self.progress, self.boundary)
            result = cell._bounds()
        return result

    @one_thread()
    def _bounds(self) -> Homogenized:
        """Each cell problem adds the directions that it spans, and its part of the three tensors."""
        dimension = len(self.counts)
        spanned = np.zeros((0, dimension))
        lower, mean, upper = np.zeros((3, dimension, dimension))
        error = 0.0
        flux_slice = None
        for clusters, callback in self._problems():
            found = bounds(clusters, callback)
            middle = _geometric_mean(found.lower, found.upper)
            spanned = np.vstack([spanned, found.directions * self.medium.sides])
            lower += self.medium.in_user_units(found.lower, found.directions)
            mean += self.medium.in_user_units(middle, found.directions)
            upper += self.medium.in_user_units(found.upper, found.directions)
            error = max(error, relative_distance(found.upper, middle))
            flux_slice = flux_slice or self._flux_slice(found, clusters.grid)
            del found  # Its flux is large, and the next solve needs the room.

        advice = self._advice(error)
        result = Homogenized(
            mean,
            error,
            *_voigt_and_reuss(self.image),
            discretization=Used.of_voxels(self.counts * self.splits),
            lower=lower,
            upper=upper,
            boundary=self.boundary,
            warnings=(*self._percolation_warnings(spanned), *advice),
            _advice=advice,
            _slice=flux_slice,
        )
        result = _described(result, self.image)
        if self.splits.max() == 1:
            return result
        return _noted(result, f"Each is subdivided {' x '.join(map(str, self.splits))} for the solve.")

    @one_thread()
    def rough_upper(self) -> Array:
        """An upper bound, at little cost."""
        tensor = np.zeros((len(self.counts),) * 2)
        for clusters, callback in self._problems("checking periodicity"):
            tensor += self.medium.in_user_units(rough_upper(clusters, callback), clusters.directions)
        return tensor

    def _problems(self, purpose: str = "") -> Iterator[tuple[Percolation, Callback]]:
        """The periodic problem, or a mixed one for each axis, if anything percolates. The callback shows progress."""
        dimension = len(self.counts)
        shown = self.progress and self.medium.labels.size >= LEAST_WITH_PROGRESS
        with progress_bar(0, " iterations", shown=shown) as bar:
            for axis in [None] if self.boundary == "periodic" else range(dimension):
                stage = "periodic cell" if axis is None else f"along {AXES[axis]} ({axis + 1} of {dimension})"
                bar.set_description_str(purpose or stage, refresh=False)
                clusters = percolate(self.medium, axis)
                if len(clusters.directions):
                    yield clusters, bar.update

    def _percolation_warnings(self, spanned: Array) -> list[str]:
        """Name the directions in which nothing percolates. The rows of `spanned` (k, d) span the others."""
        idle = ~spanned.any(axis=0)
        names = [AXES[axis] for axis in np.flatnonzero(idle)]
        for oblique in linalg.null_space(np.vstack([spanned, np.eye(len(self.counts))[idle]])).T:
            names.append(f"({', '.join(f'{entry:z.3f}' for entry in oblique)})")
        if not names:
            return []
        what = "the repeated image" if self.boundary == "periodic" else "the specimen"
        return [f"No path crosses {what} along {' or '.join(names)}, so the conductivity in that direction is 0."]

    def _advice(self, error: float) -> tuple[str, ...]:
        """How to narrow the bounds, if they are wide."""
        if error <= WIDE_ERROR:
            return ()
        finding = (
            f"The bounds are {error:.1%} from the result, as some features are few voxels wide or meet at corners."
        )
        finer = 2 * int(self.splits.max())
        remedy = f"To narrow the bounds, give --divisions {finer} (in Python, Resolution(divisions={finer}))."
        if memory_needed(np.where(self.counts > 1, self.counts * finer, 1), self.medium.contrast) > MEMORY_LIMIT:
            remedy = "The memory limit allows no finer subdivision of the voxels, unless the image is cropped."
        return (f"{finding} {remedy}",)

    def _flux_slice(self, found: Bounds, grid: VoxelGrid) -> FluxSlice | None:
        """The middle plane that holds the axis nearest the gradient: x and y, unless that is z."""
        if grid.dimension == 1:
            return None
        image = self.image
        gradient = found.directions[0] / self.medium.sides
        axes = (0, 2) if abs(gradient).argmax() == 2 else (0, 1)

        def plane(array: Array) -> Array:
            return array[tuple(slice(None) if axis in axes else count // 2 for axis, count in enumerate(array.shape))]

        strength = np.linalg.norm(gradient)
        scales = self.medium.unit * self.medium.sides / strength
        flux = [
            scale * (plane(grid.voxels(faces)) + plane(grid.voxels(np.roll(faces, -stride)))) / 2
            for faces, stride, scale in zip(found.flux, grid.strides, scales, strict=True)
        ]
        lengths = np.multiply(image.labels.shape, image.voxel or image.size or 1.0)[list(axes)]
        conductivities = np.trace(image.table, axis1=1, axis2=2) / image.table.shape[-1]
        return FluxSlice(axes, gradient / strength, lengths, conductivities[plane(image.labels)], np.array(flux))


def _require_moderate_contrast(table: Array) -> None:
    diagonals = np.diagonal(table, axis1=1, axis2=2)
    solid = diagonals[diagonals > 0]
    if len(solid) and solid.max() / MAX_CONTRAST > solid.min() * (1 + 1e-9):
        raise InputError(
            f"The phases' contrast is above the limit of {MAX_CONTRAST:g}. "
            "Give 0 to a phase that hardly conducts, which makes it an exact void."
        )


def _without_repeats(labels: Array) -> Array:
    """The labels, with one slice standing for all along any axis where they are alike."""
    for axis in range(labels.ndim):
        first = labels.take([0], axis)
        if (labels == first).all():
            labels = first
    return labels


def _differ(periodic: Array, seamless: Array, share: float) -> bool:
    """Whether some diagonal entry differs by more than a share."""
    return bool((abs(periodic - seamless).diagonal() > share * seamless.diagonal()).any())


def _geometric_mean(lower: Array, upper: Array) -> Array:
    """It is as far from one bound as from the other, in every direction."""
    ratios, vectors = linalg.eigh(upper, lower)
    factor = lower @ vectors
    return (factor * np.sqrt(ratios)) @ factor.T


def _voigt_and_reuss(image: Pixels) -> tuple[Array, Array]:
    """The arithmetic and the harmonic mean of the conductivity. With a void, the harmonic one is 0."""
    voigt = np.tensordot(image.volume_fractions, image.table, 1)
    reuss = np.zeros_like(voigt)
    if image.table.any(axis=(1, 2)).all():
        reuss = np.linalg.inv(np.tensordot(image.volume_fractions, np.linalg.inv(image.table), 1))
    isotropic = np.eye(image.labels.ndim) if len(voigt) == 1 else 1
    return voigt * isotropic, reuss * isotropic


def _described(result: Homogenized, image: Pixels) -> Homogenized:
    """The result with what was read: the image's shape, a voxel's sides, and the phases' volume fractions."""
    shape = image.labels.shape
    unit = "voxel" if len(shape) == 3 else "pixel"
    sides = image.voxel or (image.size or 1,) * len(shape)
    heading = (
        f"Image of {' x '.join(map(str, shape))} {unit}s along {', '.join(AXES[: len(shape)])}, "
        f"each {' x '.join(f'{side:.6g}' for side in sides)}. {BOUNDARIES[result.boundary]}"
    )
    fractions = None
    if len(image.table) <= MOST_NAMED_PHASES:
        fractions = {image.phase_name(row): share for row, share in enumerate(image.volume_fractions.tolist())}
    return replace(result, fractions=fractions, _heading=heading)


def _noted(result: Homogenized, note: str) -> Homogenized:
    return replace(result, _heading=f"{result._heading} {note}")


def _warned(result: Homogenized, seam: Seam, consequence: str) -> Homogenized:
    return replace(result, warnings=(f"{seam.finding}. {consequence}", *result.warnings))
