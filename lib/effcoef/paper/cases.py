"""The paper's test cases: its periodic cells, and its Steklov loads in each basis that an eigensolver could return.

Its random material is `Checkerboard` with the default values. On the square, Steklov modes 1, 2 and 4, 5 are pairs.
"""

from itertools import product

import numpy as np

from ..core.checks import InputError, finite
from ..core.loads import combination, steklov_loads
from ..core.tensors import Array
from ..measurements import Measurements

PAPER_CONTRAST = 21.0
"""The ratio of the largest A11 in the paper's periodic cell to the smallest: 42 to 2."""

FIRST_ANGLES = (15, 30, 45, 60, 75)
"""Rotations of modes 1 and 2, in degrees. Towards 0 and 90 the energies miss A12, and a range would say nothing."""
SECOND_ANGLES = (0, 15, 30, 45, 60, 75)
"""Rotations of modes 4 and 5. A rotation by 90° only swaps them."""


def _swing(contrast: float) -> float:
    """The amplitude, as a share of the mean, at which the extremes have a given ratio."""
    if not 1 <= finite(contrast, "contrast") <= 1000:
        raise InputError(f"contrast must lie from 1 to 1000, not {contrast:g}.")
    return (contrast - 1) / (contrast + 1)


def periodic_cell(y: Array, contrast: float = PAPER_CONTRAST) -> list[list[Array | float]]:
    """diag(22 + 10 s, 12 + 2 s) with s = sin 2πy₁ + sin 2πy₂. Another `contrast` scales s.

    This is equation (periodic-cell) of the chapter A periodic material.
    """
    scale = _swing(contrast) / _swing(PAPER_CONTRAST)
    s = scale * (np.sin(2 * np.pi * y[0]) + np.sin(2 * np.pi * y[1]))
    return [[22 + 10 * s, 0.0], [0.0, 12 + 2 * s]]


def cosine_cell(y: Array, contrast: float = 3.0) -> Array:
    """2 + cos 2πy, which homogenizes to √3. Another `contrast` scales the cosine."""
    return 2 + 2 * _swing(contrast) * np.cos(2 * np.pi * y[0])


def load_count(eps: float) -> int:
    """The paper's number P of Steklov loads."""
    return 5 if eps >= 0.2 else 3


def _rotation(degrees: float) -> Array:
    """The matrix of equation (rotation) of the appendix on the inferred conventions."""
    cosine = np.cos(np.radians(degrees))
    sine = np.sin(np.radians(degrees))
    return np.array([[cosine, sine], [-sine, cosine]])


def rotated(measured: Measurements, *, first: float = 22.5, second: float = 0, rotation: float = 22.5) -> Measurements:
    """The energies of three or five Steklov loads with their pairs at other angles. `measured` has them at `rotation`.

    An energy is quadratic in its load, so the cross terms give them with no further solve.
    """
    count = len(measured.loads)
    if count not in (3, 5) or measured.cross is None:
        raise ValueError("Rotating the bases takes three or five simulated Steklov loads.")
    weights = np.eye(count)  # (new loads, measured loads)
    weights[:2, :2] = _rotation(first - rotation)
    loads = list(steklov_loads(3, rotation=first))
    if count == 5:
        weights[3:, 3:] = _rotation(second)
        loads += [combination(row, steklov_loads(5)[3:], digits=12) for row in _rotation(second)]
    cross = weights @ measured.cross @ weights.T
    return Measurements(loads, np.diag(cross), cross=cross)


def other_bases(measured: Measurements, rotation: float) -> list[Measurements]:
    """The same energies in each basis of the range over eigenbases."""
    angles = product(FIRST_ANGLES, SECOND_ANGLES if len(measured) == 5 else (0,))
    return [rotated(measured, first=first, second=second, rotation=rotation) for first, second in angles]
