"""The noise of a meter alone, found from the residuals: std² = (share × model)² + (steady / current)²."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, softmax

from ...core.tensors import Array
from ...measurements import Measurements

SPARE = 10
"""It takes this many more readings than unknowns to find the noise."""
EXACT = 1e-4
"""Readings and residuals below this share of the largest reading may be the mesh's error, and show no noise."""
FINEST_PLACE = 1e-5
"""A last digit below this share of the largest reading is lost in the mesh's error."""
MESH_ERROR = 1e-3
"""Beside the rounding alone, the model's own relative error counts too."""
SPARE_FOR_ROUNDING = 2
UNLIKE_ROUNDING = 0.01
"""With so many spare readings, the rounding is taken for the whole noise, unless it would leave residuals as large as
theirs less often than this."""
CORNERS = np.geomspace(1e-2, 1e2, 25)
"""The voltages, over the median one, at which the two parts of the law may be equal."""


class Meter(NamedTuple):
    """The law's two numbers, each row's standard deviation, and the degrees of freedom that estimate it."""

    share: float
    steady: float
    std: Array
    freedom: float


def find_meter(measured: Measurements, values: Array, slopes: Array, kept: Array) -> Meter | None:
    """The noise that the residuals of the kept readings show, if they are enough."""
    if measured.probes is None or measured._pairs.own.any() or not values.all():
        return None
    misses = np.where(kept, measured.energies - values, 0)
    # Rows that repeat each other to the last digit, as the two of a reversal do, count as one.
    keys = np.round(np.log(abs(values)), 9) + 1j * np.round(measured.energies / values - 1, 9)
    _, groups, copies = np.unique(keys, return_inverse=True, return_counts=True)
    counts = kept / copies[groups]
    by_mesh = EXACT * abs(values).max()
    rounding = measured._rounding_std
    per_volt = 1 / abs(measured._currents)
    steady = float(np.min(measured._last_places / per_volt) / np.sqrt(12))
    if counts[abs(values) > by_mesh].sum() >= slopes.shape[1] + SPARE and abs(misses).max() >= by_mesh:
        # Residuals understate the rounding: it is not random, and leaves readings near 0 all but exact. So it is added.
        law = _averaged_law(values, misses, slopes, counts, per_volt)
        return law._replace(steady=max(law.steady, steady), std=np.hypot(law.std, rounding))
    # Readings that symmetry makes equal are spare too: a larger noise would have told them apart.
    spare = np.unique([measured._pairs.drive[kept], measured._pairs.read[kept]], axis=1).shape[1] - slopes.shape[1]
    if spare < SPARE_FOR_ROUNDING or measured._last_places.max() < FINEST_PLACE * abs(values).max():
        return None
    std = np.hypot(rounding, MESH_ERROR * values)
    weighted = slopes / std[:, None]
    left = misses / std - weighted @ np.linalg.lstsq(weighted, misses / std)[0]
    probability = chdtrc(max(counts.sum() - slopes.shape[1], 1), left @ left)
    return Meter(0.0, steady, std, spare) if probability > UNLIKE_ROUNDING else None


def _averaged_law(values: Array, misses: Array, slopes: Array, counts: Array, per_volt: Array) -> Meter:
    """Few readings leave the corner open, so the laws are averaged by their restricted likelihood.

    It is that of `Likelihood`, in the closed form of a diagonal covariance, which is cheap enough to renew the weights.
    """
    spare = counts.sum() - slopes.shape[1]
    voltages = abs(values) / per_volt
    corners = CORNERS * np.median(voltages[voltages > EXACT * voltages.max()])
    shapes = values**2 + np.outer(corners, per_volt) ** 2  # (corners, rows)
    weights = counts / shapes
    weighted = weights[:, None] * slopes.T
    information = weighted @ slopes
    steps = np.linalg.pinv(information, hermitian=True) @ (weighted @ misses)[:, :, None]
    squares = (weights * (misses - steps[:, :, 0] @ slopes.T) ** 2).sum(axis=1)
    volumes = np.log(np.linalg.eigvalsh(information).clip(1e-12 * information.max())).sum(axis=1)
    chances = softmax(-(spare * np.log(squares) + np.log(shapes) @ counts + volumes) / 2)
    variances = chances * squares / spare
    share = float(np.sqrt(variances.sum()))
    steady = float(np.sqrt(variances @ corners**2))
    std = np.hypot(share * values, steady * per_volt) / np.sqrt(np.where(counts > 0, counts, 1))
    return Meter(share, steady, std, spare - 1)
