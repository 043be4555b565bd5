"""Where four cells of a plane material meet, the field is singular. This is how strongly, and how often."""

import math
import warnings
from typing import Any

import numpy as np

from ..core.materials import Material, PiecewiseConstant
from ..core.tensors import Array
from ..meshes.adaptivity import crosswise_exponent, safety_at_corner

SMOOTH = 1.0
"""The corner exponent of a field with no singularity."""
MILDEST_EXPONENT = 0.9
"""Nearer to 1, the corner modes would be too like straight lines."""
TROUBLING_CONTRAST = 50
FEW_CROSSINGS = 0.001
"""Below this share of crosswise vertices, an image's features are many pixels wide."""
FEW_VALUES = 12
"""Among no more than these, the two extremes are taken to meet."""
SHARPEST = 0.01
LEEWAY = 2
"""Among more, this share of the corners may be sharper than the contrast that is resolved, by at most this factor.

On log-normal cells that gave about a tenth of the error of resolving the extremes.
"""


def _contrast(table: Array) -> float:
    """The widest ratio between the phases (phases, m, m), in any direction."""
    root = np.linalg.inv(np.linalg.cholesky(table[0]))
    eigenvalues = np.linalg.eigvalsh(root @ table @ root.T)
    return float(eigenvalues.max() / eigenvalues.min())


def has_many_values(material: Material) -> bool:
    """Whether an image is of shades rather than of a few phases."""
    return len(material.table) > FEW_VALUES


def corner_contrast(material: Any) -> float:
    """The contrast at which a plane material's corners are to be resolved. Among many values, extremes seldom meet."""
    if not has_many_values(material):
        return _contrast(material.table)
    shapes = material.table / np.trace(material.table, axis1=1, axis2=2)[:, None, None]
    contrasts = vertex_contrasts(material)
    return _contrast(shapes) * max(np.quantile(contrasts, 1 - SHARPEST), contrasts.max() / LEEWAY)


def vertex_contrasts(material: Any) -> Array:
    """For each vertex of an image, the contrast of two phases that would meet crosswise in as sharp a corner.

    With a, b, c, d in turn round it, a field rᵅ joins up only if cos(πα/2) = |ac - bd| / √((a+b)(b+c)(c+d)(d+a)).
    """
    a, b, c, d = _round_vertices(material)
    cosines = abs(a * c - b * d) / np.sqrt((a + b) * (b + c) * (c + d) * (d + a))
    return (1 + cosines) / (1 - cosines)


def sharpness(material: Material) -> float:
    """By how much those contrasts exceed 1, in the root mean square. The error goes roughly as its square."""
    if not isinstance(material, PiecewiseConstant) or material.labels.ndim != 2:
        return 0.0
    return float(np.sqrt(np.mean((vertex_contrasts(material) - 1) ** 2)))


def _round_vertices(material: Any) -> tuple[Array, ...]:
    """The sizes of the four cells at each vertex, in turn round it. The largest of all is 1."""
    traces = np.trace(material.table, axis1=1, axis2=2)
    values = np.pad((traces / traces.max())[material.labels], (0, 1), mode="wrap" if material.size else "edge")
    return values[:-1, :-1], values[1:, :-1], values[1:, 1:], values[:-1, 1:]


def corner_exponent(material: Material) -> float:
    """The exponent α of the field rᵅ where four cells meet crosswise at that contrast."""
    contrast = corner_contrast(material)
    if math.isclose(contrast, 1):
        return SMOOTH
    return min(MILDEST_EXPONENT, float(crosswise_exponent(contrast)))


def crosswise_share(material: Any) -> float:
    """The share of a plane material's vertices at which two good conductors touch between two poor ones."""
    if material.is_random:
        return 2 * (material.probability * (1 - material.probability)) ** 2
    a, b, c, d = _round_vertices(material)
    rising_conducts = np.minimum(a, c) > np.maximum(b, d)
    falling_conducts = np.minimum(b, d) > np.maximum(a, c)
    return float((rising_conducts | falling_conducts).mean())


def warn_of_corners(material: Any) -> None:
    """Tell the user where the corners of a plane material outrun any mesh."""
    troubling = corner_contrast(material) > TROUBLING_CONTRAST * (1 + 1e-9)
    if troubling and crosswise_share(material) > FEW_CROSSINGS:
        warnings.warn(
            f"Above a contrast of {TROUBLING_CONTRAST}, no mesh resolves the current through a corner where two cells "
            "touch. The conductivity may be a few percent too high at a contrast of 100, and far more beyond.",
            stacklevel=4,
        )


def corner_safety_factor(material: Material) -> float:
    """The error of a plane image, as a multiple of its distance from one degree less, if all lies at such corners."""
    if not crosswise_share(material):
        return 1.0
    return float(safety_at_corner(corner_contrast(material)))
