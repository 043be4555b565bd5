"""An isotropic stiffness, from and to the constants that engineers use."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import InputError, finite, one_of, positive
from ..core.tensors import Array, Stiffness, as_tensor

PLANES = ("stress", "strain")
ISOTROPY = 1e-6
"""A stiffness this near to an isotropic one, relatively, counts as one. A fit of that symmetry is far closer."""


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
