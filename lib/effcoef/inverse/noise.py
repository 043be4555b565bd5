"""The noise of each measurement, and the core's misfit with the weights that it gives.

The noise of a meter alone, found from the residuals: std² = (share × model)² + (steady / current)².

Measurements that stand apart: wild values, and tiny readings on which the answer hangs.

Both are judged by a model's values, and their `slopes` (rows, θ) under relative changes of the unknowns.

The noise of each measurement, and the core's misfit with the weights that it gives.

A relative noise is a share of the model's value. A share of the measured value would favour the measurements that
noise made small. So that only starts a fit, which then renews the noise from its own values until they settle.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, softmax

from ..core.checks import InputError, positive
from ..core.data import Pairs
from ..core.misfits import CrossTerms, Energies, EnergyMatrix, Misfit, Potentials, Strategy
from ..core.model import Model
from ..core.tensors import Array
from ..measurements import Measurements
from ..support.display import listing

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

LEAST_DOF = 3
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

MISFITS = ("relative", "sum", "sup")
CROSS = "cross"
"""The kind that stands for "relative" where `fits_cross_terms`: the sum of squares of the whole matrix of energies."""
MET = 0.5
"""A reading near zero is a signal if the model gives it to within this share. Otherwise it is a null's stray value."""
BALANCED = 0.01
"""Below this share of its derivative, or of the size that a null counts as, a reading is mostly the mesh's error."""
MOSTLY = 0.25
"""Of the standard deviation. The rest is then often the mesh's error."""
LEFT_OUT = 1e8
"""A wild value keeps its row, with a size so many times too large that it has no weight."""


class ErrorModel(NamedTuple):
    """The law's two numbers, each row's standard deviation, and the degrees of freedom that estimate it."""

    share: float
    steady: float
    std: Array
    freedom: float


def find_meter(measured: Measurements, values: Array, slopes: Array, kept: Array) -> ErrorModel | None:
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
    return ErrorModel(0.0, steady, std, spare) if probability > UNLIKE_ROUNDING else None


def _averaged_law(values: Array, misses: Array, slopes: Array, counts: Array, per_volt: Array) -> ErrorModel:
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
    return ErrorModel(share, steady, std, spare - 1)


def wild_values(measured: Measurements, values: Array, slopes: Array, shares: Array | None) -> Array:
    """Which values a linearized fit of the others misses by far. The model may have any scale."""
    data = measured.energies
    # A tiny reading of the model may be the mesh's error, so it cannot speak against another.
    telling = (data != 0) & (measured._pairs.own | (abs(values) > FAINT * abs(values).max()))
    if measured.fit_cross or telling.sum() < slopes.shape[1] + LEAST_DOF or not values.all():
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


@dataclass(frozen=True, eq=False)
class Noise:
    """What is known of each row's noise.

    Attributes
    ----------
    shares
        The stated noise, if it is relative.
    levels
        What a stated relative noise is a share of.
    wild, faint
        The rows that are left out, and the tiny readings on which the answer hangs.
    meter
        The noise that the residuals show, if none was stated and it could be found.
    """

    measured: Measurements
    shares: Array | None
    levels: Array
    wild: Array
    faint: Array
    meter: ErrorModel | None = None

    @classmethod
    def of(cls, measured: Measurements, level: float | None = None) -> "Noise":
        """Before there is a model, with the measured values in its place."""
        shares = measured._shares
        if level is not None:
            _require_usable(level, measured)
            shares = np.full(len(measured), level)
        none = np.zeros(len(measured), dtype=bool)
        return cls(measured, shares, measured._pairs.sizes(measured.energies), none, none)

    @cached_property
    def sizes(self) -> Array:
        """What residuals are shares of."""
        return np.maximum(self.levels, self.measured._least_sizes)

    @cached_property
    def stated(self) -> Array | None:
        """Each row's stated standard deviation, or that of its rounding if that is more."""
        std = self.measured.std if self.shares is None else self.shares * self.levels
        return None if std is None else np.maximum(std, self.measured._rounding_std)

    @cached_property
    def relative(self) -> Array | None:
        """Each row's standard deviation, stated or found, as a share of its size."""
        std = self.meter.std if self.meter else self.stated
        if std is None:
            return None
        relative = std / self.sizes
        return np.where(self.wild, relative[~self.wild].min(), relative)

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the noise. They are infinite if it is known, rather than estimated."""
        if self.meter:
            return float(self.meter.freedom)
        return math.inf if self.measured.std is None or self.measured.samples is None else self.measured.samples - 1

    @property
    def is_mostly_rounding(self) -> bool:
        """Whether a noise was found, and the last digit accounts for much of it in the usual row."""
        return bool(self.meter and np.median(self.measured._rounding_std / self.meter.std) > MOSTLY)

    def screened(self, values: Array, slopes: Array) -> "Noise":
        """Without the values that are wild beside a rough model. `slopes` (rows, θ) are for relative changes of θ."""
        wild = wild_values(self.measured, values, slopes, self.shares)
        return replace(self, levels=np.where(wild, self._weightless, self.levels), wild=wild)

    def of_values(self, values: Array, least: Any = 0.0) -> "Noise":
        """With the sizes of a model's values. A tiny one keeps its own, down to `least`, if its noise is stated."""
        data = self.measured.energies
        sizes = self.measured._pairs.sizes(values)
        if self.stated is not None:
            is_met = (abs(data - values) <= MET * abs(values)) & (abs(values) >= BALANCED * sizes)
            is_signal = (data != 0) & (self.faint | is_met)
            sizes = np.where(is_signal, np.minimum(np.maximum(abs(values), least), sizes), sizes)
        return replace(self, levels=np.where(self.wild, self._weightless, sizes))

    def renewed(self, values: Array, slopes: Array) -> "Noise":
        """All that a fitted model's values and slopes show of the noise."""
        wild = wild_values(self.measured, values, slopes, self.shares)
        meter = find_meter(self.measured, values, slopes, ~wild) if self.stated is None else None
        found = replace(self, wild=wild, faint=faint_readings(self.measured, slopes, ~wild), meter=meter)
        return found.of_values(values, BALANCED * np.linalg.norm(slopes, axis=1))

    @property
    def wild_warning(self) -> str | None:
        """A sentence that names the wild values, if there are any."""
        if not self.wild.any():
            return None
        return (
            f"Outliers were left out: {listing('measurement', np.flatnonzero(self.wild) + 1)}. Check for an overload, "
            "a wrong unit or sign, or a local flaw in the specimen."
        )

    @property
    def _weightless(self) -> float:
        return LEFT_OUT * float(abs(self.measured.energies).max())


def _require_usable(level: float, measured: Measurements) -> None:
    if measured.std is not None:
        raise InputError("The measurements have their own standard deviations. Omit either those or the noise level.")
    if positive(level, "The noise level") >= 1:
        raise InputError(f"The noise level is a fraction, such as 0.02 for 2%, so it must be below 1; got {level:g}.")


def fits_cross_terms(measured: Measurements, level: float | None) -> bool:
    """Whether they are known and no noise is stated. Those that were measured in their own right have weights."""
    return level is None and measured.std is None and not measured.fit_cross and measured._has_cross_terms


class NoisyEnergies(Energies):
    """The measurements' own rows, then any cross terms that were measured, and the noise of each."""

    def __init__(self, noise: Noise) -> None:
        measured = noise.measured
        pairs = measured._pairs
        self.pairs = pairs
        self.data = measured.energies[None]
        self.sizes = noise.sizes
        self.noise = noise.relative
        """Each column's standard deviation, as a share of its size."""
        if measured.fit_cross:
            # By the Cauchy-Schwarz inequality a cross term is at most the geometric mean of its two energies.
            first, second = np.triu_indices(len(measured), 1)
            self.pairs = Pairs(pairs.loads, np.r_[pairs.drive, first], np.r_[pairs.read, second])
            self.data = np.r_[measured.energies, measured.cross[first, second]][None]
            self.sizes = np.r_[self.sizes, np.sqrt(self.sizes[first] * self.sizes[second])]
            if self.noise is not None:
                self.noise = np.r_[self.noise, np.sqrt(self.noise[first] * self.noise[second])]
        cross_terms = (0, len(self.pairs) - len(measured))
        self.wild = np.pad(noise.wild, cross_terms)
        self.currents = np.pad(measured._currents, cross_terms, constant_values=1)
        self.rounding = np.pad(measured._rounding_std, cross_terms) / self.sizes
        """The same of its last digit alone."""
        self.are_readings = measured.probes is not None
        self.is_stated = noise.stated is not None
        self.freedom = math.inf if noise.meter else noise.freedom
        """That of each standard deviation, if each is an estimate of its own."""
        self._correlation = None if measured.std is None else measured.correlation
        self.are_independent = self._correlation is None

    @cached_property
    def correlation(self) -> sparse.csr_array:
        """The correlations of the columns' noise. Those that were not given are zero."""
        if self._correlation is None:
            return sparse.eye_array(len(self.pairs), format="csr")
        cross_terms = sparse.eye_array(len(self.pairs) - len(self._correlation))
        return sparse.csr_array(sparse.block_diag([self._correlation, cross_terms]))


class NoisyMisfit(Misfit):
    """A misfit of one of the `MISFITS`, or of the kind `CROSS`.

    The weights leave correlations out. Inverting those would lean on the small differences between nearly equal
    errors, where the bias from a finite grain outweighs the noise. They enter the intervals and the test of the fit.
    """

    def __init__(
        self, model: Model, noise: Noise, strategy: str = "ME", kind: str = "relative", mean: str = "boundary"
    ) -> None:
        spectral = kind == "sup"
        self.energies = NoisyEnergies(noise) if strategy == "ME" and kind in ("relative", "sum") else None
        """The strategy, if it is a sum over energies. Only then does noise apply."""
        self.cross_terms = CrossTerms(model, noise.measured.cross) if kind == CROSS else None
        chosen = self.energies or self.cross_terms or _compared(model, noise.measured, strategy, mean, spectral)
        self.noise = self.energies.noise if self.energies else None
        self.weighs_by_noise = kind == "relative" and self.noise is not None
        deviations = chosen.sizes if self.noise is None else self.noise * chosen.sizes
        super().__init__(model, chosen, spectral, 1 / deviations if kind in ("relative", CROSS) else None)


def _compared(model: Model, measured: Measurements, strategy: str, mean: str, spectral: bool) -> Strategy:
    """What is compared where noise plays no part: potentials, or the matrix of energies for the supremum."""
    if strategy != "ME":
        return Potentials(model, measured.fields, strategy, mean, spectral)
    if measured.probes is not None:
        raise InputError("The supremum needs energies, not readings with probes. Use another misfit.")
    return EnergyMatrix(model, measured.energies, measured.cross)
