"""Measurements that stand apart: wild values, and tiny readings on which the answer hangs.

Both are judged by a model's values, and their `slopes` (rows, θ) under relative changes of the unknowns.
"""

import numpy as np

from ..core.tensors import Array
from ..measurements import Measurements

SPARE = 3
"""It takes this many more values than unknowns to tell which is the wild one."""
FAR = 0.2
QUARTILES = 10
DEVIATIONS = 5
"""A wild value misses by a fifth of its size, by ten times the upper quartile of all misses, and by 5 stated std."""
ROUNDS = 12
"""Of reweighting, towards the least sum of absolute misses. A wild value shows long before that converges."""
CLOSE = 1e-3
"""A smaller miss gets no more weight in it."""
FAINT = 1e-3
"""A reading below this share of the largest is tiny."""
INDEPENDENT = 1e-3
"""Readings say the same if their slopes' directions differ by less than this."""


def wild_values(measured: Measurements, values: Array, slopes: Array, shares: Array | None) -> Array:
    """Which values a linearised fit of the others misses by far. The model may have any scale."""
    data = measured.energies
    # A tiny reading of the model may be the mesh's error, so it cannot speak against another.
    telling = (data != 0) & (measured._pairs.own | (abs(values) > FAINT * abs(values).max()))
    if measured.fit_cross or telling.sum() < slopes.shape[1] + SPARE or not values.all():
        return np.zeros(len(data), dtype=bool)
    scale = np.median(abs(data / values)[telling])
    # A steady noise is a large share of a small reading, so none counts as less than the median voltage.
    currents = abs(measured._currents)
    least = np.where(measured._pairs.own, 0, np.median(abs(values) * currents) / currents)
    sizes = np.maximum(scale * np.maximum(abs(values), least), measured._least_sizes)
    residuals = (data - scale * values) / sizes
    own = measured._pairs.own  # An energy keeps its sign, and may be wrong by a factor either way.
    residuals[own] = -np.log(abs(data / (scale * values))[own])
    misses = _least_absolute(residuals, scale * slopes / sizes[:, None])
    limit = max(FAR, QUARTILES * np.quantile(misses, 0.75, method="higher"))
    std = measured.std if shares is None else shares * sizes
    return (misses > limit) & (misses * sizes > DEVIATIONS * (0 if std is None else std))


def _least_absolute(residuals: Array, slopes: Array) -> Array:
    """The sizes of the residuals after the step that makes their sum least. No single one can pull that far."""
    misses = abs(residuals)
    for _ in range(ROUNDS):
        if misses.max() <= FAR:
            break
        weighted = slopes.T / np.maximum(misses, CLOSE)
        step = np.linalg.lstsq(weighted @ slopes, weighted @ residuals)[0]
        misses = abs(residuals - slopes @ step)
    return misses


def faint_readings(measured: Measurements, slopes: Array, kept: Array) -> Array:
    """The tiny readings among those kept, if the others alone would leave a part of the tensor unseen."""
    sizes = abs(measured.energies)
    tiny = kept & ~measured._pairs.own & (sizes < FAINT * sizes[kept].max())
    return tiny & (tiny.any() and _rank(slopes[kept & ~tiny]) < _rank(slopes[kept]))


def _rank(slopes: Array) -> int:
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(slopes / np.where(lengths, lengths, 1), rtol=INDEPENDENT))
