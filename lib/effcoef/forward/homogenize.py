"""Homogenization: the tensor A★ of a known cell or image."""

import os
import warnings
from typing import Any

import numpy as np

from ..core.checks import InputError, one_of, whole
from ..core.elements import Physics
from ..core.materials import Material, Periodic, as_material
from ..core.specimens import Box
from ..core.tensors import require_no_solid_stiffness
from ..meshes.error_control import CONVERGED, Resolution
from .correctors import CellProblem, homogenize_by_elements
from .discretization import require_fixed
from .homogenized import BOUNDARIES, Homogenized
from .pixels import Pixels

STIFFNESS_SIZE = 3
"""In 2D, a coefficient of this size is a stiffness."""


def homogenize(
    cell: Any,
    *,
    dimension: int | None = None,
    resolution: Resolution = CONVERGED,
    boundary: str | None = None,
    progress: bool = True,
) -> Homogenized:
    """Compute the homogenized tensor A★ of a periodic cell or an image, by solving the cell (corrector) problems.

    Parameters
    ----------
    cell
        `Periodic`, `Pixels`, or a function of points of the unit cell. A 3 by 3 coefficient in 2D is a stiffness.
        In an image, a conductivity of 0 is a void. For an oblong cell, give `Periodic` a period for each axis.
    dimension
        The dimension of a cell that is given as a function; 2 by default. An image, or a period for each axis,
        gives the dimension.
    resolution
        The mesh. Its divisions count elements across the cell for a function, and across each pixel for an image.
        Elements of a degree above 1 follow a function's interfaces. A default result whose error may be above 5% is
        refused, unless it has an image's guaranteed bounds.
    boundary
        ``"periodic"``, or for conduction in an image ``"plates"``: mixed boundary conditions, as between two plates.
        Along each axis in turn, two opposite faces are held at fixed potentials and the others are insulated. The
        default is periodic. But if an image's opposite faces do not match, and the mismatch changes the result by over
        5%, mixed boundary conditions are used, or the image is refused if they do not apply.
    progress
        Show the progress of a long solve.
    """
    if boundary is not None:
        one_of(boundary, "boundary", BOUNDARIES)
    require_fixed(cell)
    if isinstance(cell, Periodic):
        boundary = boundary or "periodic"
        if isinstance(cell.eps, tuple):
            dimension = len(cell.eps) if dimension is None else dimension
        else:
            cell = cell.cell  # One period for all axes does not change the tensor.
    if isinstance(cell, str | os.PathLike):
        raise InputError("homogenize takes a material, not a file. Read an image with read_image(path, phases).")
    require_no_solid_stiffness([cell], dimension or 2)
    if isinstance(cell, np.ndarray) and (cell.ndim > 2 or cell.size > STIFFNESS_SIZE**2):
        raise InputError("An array stands for one tensor. If it is an image, wrap it as Pixels(array).")
    cell = as_material(cell)
    physics = _physics(cell, dimension)
    if boundary == "plates" and (physics.elastic or not isinstance(cell, Pixels)):
        raise InputError("Mixed boundary conditions (plates) are for conduction in an image only. Omit the boundary.")
    if isinstance(cell, Pixels):
        from .image_cell import image_conductivity, image_stiffness  # Only an image loads the voxel solver.

        if physics.elastic:
            result = image_stiffness(cell, boundary, resolution, progress)
        else:
            result = image_conductivity(cell, boundary, resolution, progress)
    else:
        box = Box(*cell.cell_size(Box(*np.ones(physics.dimension))))
        result = homogenize_by_elements(CellProblem(cell, box, physics), resolution, progress)
    for warning in result.warnings:
        if warning not in result._advice:
            warnings.warn(warning, stacklevel=2)
    return result


def _physics(cell: Material, dimension: int | None) -> Physics:
    if isinstance(cell, Pixels):
        if dimension not in (None, cell.labels.ndim):
            raise InputError(f"The image is {cell.labels.ndim}D, not {dimension}D. Leave the dimension out.")
        dimension = cell.labels.ndim
    else:
        dimension = 2 if dimension is None else whole(dimension, "dimension", 1, 3)
    table = cell.some_values(Box(*np.ones(dimension)))
    return Physics(dimension, elastic=dimension == 2 and table.shape[-1] == STIFFNESS_SIZE)
