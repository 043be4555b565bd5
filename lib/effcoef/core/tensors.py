"""Symmetric positive definite matrices: their checks, their upper triangles, and the isotropic stiffness."""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .checks import InputError, finite, one_of, positive

Array = NDArray[Any]

ASYMMETRY = 1e-9
"""A matrix that differs from its transpose by less than this share of its largest entry counts as symmetric."""
DEPENDENT = 1e-12
"""A combination of unit vectors whose squared norm is below this is rounding: one of them is a sum of others."""
PLANE_ONLY = "Only plane elasticity is supported. Give a stiffness in 2D, or conductivities in 3D."

PLANES = ("stress", "strain")
ISOTROPY = 1e-6
"""A stiffness this near to an isotropic one, relatively, counts as one. A fit of that symmetry is far closer."""


class Stiffness(np.ndarray):
    """A 3 by 3 matrix that is known to be a plane stiffness. By its numbers alone, it could be a 3D conductivity."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.ndim == 0:
            return array[()]
        return array.view(Stiffness if array.shape == (3, 3) else np.ndarray)


def require_no_solid_stiffness(values: Iterable[Any], dimension: int) -> None:
    """Refuse a plane stiffness among a solid's coefficients, and the 6 by 6 matrix of a solid one."""
    for value in values if dimension == 3 else ():
        if isinstance(value, Stiffness) or np.array(value, dtype=object).shape == (6, 6):
            raise InputError(PLANE_ONLY)


def numbers(value: ArrayLike, name: str) -> Array:
    """Return `value` as a new array of finite floats."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a real number or a regular array of real numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds nan or inf.")
    return array


def read_only(array: Array) -> Array:
    """Lock an array that is cached or shared, so that nobody can spoil a later result through it."""
    array.flags.writeable = False
    return array


def require_definite(matrices: Array, name: str) -> None:
    """Refuse a stack of matrices, shape (..., m, m), unless each is symmetric and positive definite."""
    largest = abs(matrices).max(axis=(-1, -2), keepdims=True)
    if np.any(abs(matrices - matrices.mT) > ASYMMETRY * largest):
        raise InputError(f"{name} must be a symmetric matrix: make entry (i, j) equal to entry (j, i).")
    if not is_definite(matrices):
        raise InputError(
            f"{name} must be positive (a matrix: positive definite). "
            "For an insulator or a void, use a small positive value, such as 1e-4 of the largest."
        )


def is_definite(matrices: Array) -> bool:
    """Whether every symmetric matrix in a stack is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False


def relative_distance(matrices: Array, references: Array) -> float:
    """The largest relative difference between two tensors, or two stacks of them, in any direction."""
    inverse_roots = np.linalg.inv(np.linalg.cholesky(references))
    relative = inverse_roots @ (matrices - references) @ inverse_roots.mT
    return float(abs(np.linalg.eigvalsh(relative)).max())


def as_tensor(value: ArrayLike, size: int | None = None, name: str = "The coefficient") -> Array:
    """Return a number or a matrix as a checked `size` by `size` matrix. A number is a multiple of the identity."""
    matrix = numbers(value, name)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size or 1)
    size = size or len(matrix)
    if matrix.shape != (size, size):
        raise InputError(f"{name} must be a number or a {size} by {size} matrix here, not of shape {matrix.shape}.")
    require_definite(matrix, name)
    return (matrix + matrix.T) / 2


triangle = cache(np.triu_indices)
"""The rows and columns of an upper triangle."""


def upper(matrix: Array) -> Array:
    """The upper triangle by rows, along the last axis."""
    rows, columns = triangle(matrix.shape[-1])
    return matrix[..., rows, columns]


def from_upper(entries: ArrayLike) -> Array:
    """The symmetric matrices whose upper triangles lie along the last axis of `entries`."""
    entries = np.asarray(entries, dtype=float)
    size = math.isqrt(2 * entries.shape[-1])
    if size * (size + 1) != 2 * entries.shape[-1]:
        raise InputError(f"An upper triangle has 1, 3 or 6 numbers, such as A11,A12,A22; got {entries.shape[-1]}.")
    rows, columns = triangle(size)
    matrix = np.zeros((*entries.shape[:-1], size, size))
    matrix[..., rows, columns] = entries
    matrix[..., columns, rows] = entries
    return matrix


def orthonormal(gram: Array, *, rounding: float = DEPENDENT, rescale: bool = True) -> tuple[Array, Array]:
    """From the Gram matrix of some vectors: orthonormal combinations that span them, and their coordinates in those.

    Both have shape (vectors, rank). With `rescale`, the rank does not depend on the vectors' own lengths.
    """
    lengths = np.sqrt(np.diag(gram)) if rescale else np.ones(len(gram))
    lengths = np.where(lengths > 0, lengths, 1)[:, None]
    squares, directions = np.linalg.eigh(gram / lengths / lengths.T)
    independent = squares > rounding * squares[-1]
    directions = directions[:, independent]
    norms = np.sqrt(squares[independent])
    return directions / norms / lengths, directions * norms * lengths


def isotropic_stiffness(young: float, poisson: float, *, plane: str = "stress") -> Array:
    """The 3 by 3 stiffness of an isotropic solid, mapping (εxx, εyy, 2εxy) to (σxx, σyy, σxy).

    Parameters
    ----------
    young
        Young's modulus E.
    poisson
        Poisson's ratio ν, between -1 and 0.5.
    plane
        ``"stress"`` for a thin plate, ``"strain"`` for a long prism.
    """
    young = positive(young, "Young's modulus")
    poisson = finite(poisson, "Poisson's ratio")
    if not -1 < poisson < 0.5:
        raise InputError(f"Poisson's ratio must lie strictly between -1 and 0.5, not {poisson:g}.")
    shear = young / (2 * (1 + poisson))
    if one_of(plane, "plane", PLANES) == "stress":
        return _from_lame(2 * shear * poisson / (1 - poisson), shear)
    return _from_lame(2 * shear * poisson / (1 - 2 * poisson), shear)


def _from_lame(lame: float, shear: float) -> Array:
    """Hooke's law σ = λ tr(ε) I + 2μ ε, as a matrix."""
    return np.array([[lame + 2 * shear, lame, 0], [lame, lame + 2 * shear, 0], [0, 0, shear]]).view(Stiffness)


def young_poisson(stiffness: ArrayLike, *, plane: str = "stress") -> tuple[float, float]:
    """Young's modulus and Poisson's ratio of an isotropic stiffness: the inverse of `isotropic_stiffness`.

    Parameters
    ----------
    stiffness
        A 3 by 3 isotropic stiffness, such as a fit with ``symmetry="isotropic"`` returns.
    plane
        ``"stress"`` or ``"strain"``.
    """
    matrix = as_tensor(stiffness, 3, "The stiffness")
    lame = matrix[0, 1]
    shear = matrix[2, 2]
    if not np.allclose(matrix, _from_lame(lame, shear), rtol=0, atol=ISOTROPY * matrix.max()):
        raise InputError("This stiffness is not isotropic, so it has no single E and ν. Fit with symmetry 'isotropic'.")
    thin = one_of(plane, "plane", PLANES) == "stress"
    poisson = lame / (lame + 2 * shear) if thin else lame / (2 * (lame + shear))
    return float(2 * shear * (1 + poisson)), float(poisson)
