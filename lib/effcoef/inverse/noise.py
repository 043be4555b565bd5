"""The noise of each measurement, stated or estimated; the outliers; and the misfit with the weights that follow.

A relative noise is a share of the model's value. A share of the measured value would favour the measurements that
noise made small. So that only starts a fit, which then renews the noise from its own values until they settle.
Throughout, a model's `values` have shape (rows,), and its `jacobian` (rows, θ) is for relative changes of θ.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, softmax

from ..core.checks import InputError, positive
from ..core.data import Pairs
from ..core.misfits import CrossTerms, Energies, EnergyMatrix, Iterate, Misfit, Potentials, Strategy
from ..core.model import Model
from ..core.tensors import Array
from ..measurements import Measurements
from ..support.repeats import Repeats

MISFITS = ("relative", "sum", "sup")
CROSS = "cross"
"""The kind that stands for "relative" where `fits_cross_terms`: the sum of squares of the whole matrix of energies."""
COARSEST = 30
"""A reading counts as at least so many units of its last digit. Rounding then moves none by more than 1% rms."""
MET = 0.5
"""A reading near zero is a signal if the model gives it to within this share. Otherwise it is a null's stray value."""
BALANCED = 0.01
"""Below this share of its derivative, or of the size that a null counts as, a reading is mostly the mesh's error."""
MOSTLY = 0.25
"""If rounding is this share of the standard deviation, the rest is often the mesh's error."""
LEFT_OUT = 1e8
"""A value that is left out keeps its row, with a size so many times too large that it has no weight."""

DOF_FOR_NOISE = 10
"""It takes this many more readings than unknowns to estimate the noise."""
EXACT = 1e-4
"""Readings and residuals below this share of the largest reading may be the mesh's error, and show no noise."""
FINEST_PLACE = 1e-5
"""A last digit below this share of the largest reading is lost in the mesh's error."""
MESH_ERROR = 1e-3
"""Beside the rounding alone, the model's own relative error counts too."""
DOF_FOR_ROUNDING = 2
UNLIKE_ROUNDING = 0.01
"""With so many residual degrees of freedom, the rounding is taken for the whole noise, unless it would leave residuals
as large less often than this."""
CORNERS = np.geomspace(1e-2, 1e2, 25)
"""The voltages, over the median one, at which the two parts of the error model may be equal."""

DOF_FOR_OUTLIERS = 3
"""It takes this many more values than unknowns to tell which is the outlier."""
FAR = 0.2
QUARTILES = 10
DEVIATIONS = 5
"""An outlier misses by a fifth of its size, by ten times the upper quartile of all misses, and by 5 stated std."""
ROUNDS = 12
"""Of reweighting, towards the least sum of absolute misses. An outlier shows long before that converges."""
CLOSE = 1e-3
"""A smaller miss gets no more weight in it."""
FAINT = 1e-3
"""A reading below this share of the largest is tiny."""
INDEPENDENT = 1e-3
"""Readings say the same if the directions of their derivatives differ by less than this."""


class ErrorModel(NamedTuple):
    """std² = (relative × model)² + (absolute / current)²; each row's std; and its degrees of freedom."""

    relative: float
    absolute: float
    std: Array
    dof: float


@dataclass(frozen=True, eq=False)
class Noise:
    """What is known of each row's noise.

    Attributes
    ----------
    shares
        The stated noise, if it is relative.
    levels
        What a stated relative noise is a share of.
    miswired, outliers
        The rows that are left out: for a fault of the wiring, and each on its own.
    faint
        The tiny readings on which the answer hangs.
    estimated
        The noise that the residuals show, if none was stated and it could be found.
    """

    measured: Measurements
    shares: Array | None
    levels: Array
    miswired: Array
    outliers: Array
    faint: Array
    estimated: ErrorModel | None = None

    @classmethod
    def of(cls, measured: Measurements, level: float | None = None) -> "Noise":
        """Before there is a model, with the measured values in its place."""
        shares = measured._relative_std
        if level is not None:
            _require_usable(level, measured)
            shares = np.full(len(measured), level)
        none = np.zeros(len(measured), dtype=bool)
        return cls(measured, shares, measured._pairs.sizes(measured.energies), none, none, none)

    def afresh(self, measured: Measurements, miswired: Array) -> "Noise":
        """The same stated noise for the measurements without a fault of the wiring, before there is a model."""
        return replace(Noise.of(measured), shares=self.shares, miswired=miswired)

    @cached_property
    def left_out(self) -> Array:
        """The rows that have no weight."""
        return self.miswired | self.outliers

    @cached_property
    def currents(self) -> Array:
        """The current of each reading, or 1 if it is not known."""
        return self.measured._file.currents if self.measured._file else np.ones(len(self.measured))

    def floored(self, sizes: Array) -> Array:
        """Some sizes, raised to what the last digit resolves. Only readings come near enough to 0 to need that."""
        return np.maximum(sizes, np.where(self.measured._pairs.own, 0, COARSEST * self.measured._last_places))

    @cached_property
    def sizes(self) -> Array:
        """What residuals are shares of."""
        return np.where(self.left_out, LEFT_OUT * abs(self.measured.energies).max(), self.floored(self.levels))

    @cached_property
    def stated(self) -> Array | None:
        """Each row's stated standard deviation, or that of its rounding if that is more."""
        std = self.measured.std if self.shares is None else self.shares * self.levels
        return None if std is None else np.maximum(std, self.measured._rounding_std)

    @cached_property
    def relative(self) -> Array | None:
        """Each row's standard deviation, stated or found, as a share of its size."""
        std = self.estimated.std if self.estimated else self.stated
        if std is None:
            return None
        relative = std / self.sizes
        return np.where(self.left_out, relative[~self.left_out].min(), relative)

    @property
    def dof(self) -> float:
        """The degrees of freedom of the noise. They are infinite if it is known, rather than estimated."""
        if self.estimated:
            return float(self.estimated.dof)
        return math.inf if self.measured.std is None or self.measured.samples is None else self.measured.samples - 1

    @property
    def is_mostly_rounding(self) -> bool:
        """Whether a noise was found, and the last digit accounts for much of it in the usual row."""
        return bool(self.estimated and np.median(self.measured._rounding_std / self.estimated.std) > MOSTLY)

    def screened(self, values: Array, jacobian: Array) -> "Noise":
        """Without the outliers that a rough model shows."""
        return replace(self, outliers=_outliers(self, values, jacobian))

    def of_values(self, values: Array, least: Array | float = 0.0) -> "Noise":
        """With the sizes of a model's values. A tiny one keeps its own, down to `least`, if its noise is stated."""
        data = self.measured.energies
        sizes = self.measured._pairs.sizes(values)
        if self.stated is not None:
            is_met = (abs(data - values) <= MET * abs(values)) & (abs(values) >= BALANCED * sizes)
            is_signal = (data != 0) & (self.faint | is_met)
            sizes = np.where(is_signal, np.minimum(np.maximum(abs(values), least), sizes), sizes)
        return replace(self, levels=sizes)

    def renewed(self, values: Array, jacobian: Array) -> "Noise":
        """All that a fitted model shows of the noise."""
        found = self.screened(values, jacobian)
        estimated = _error_model(found, values, jacobian) if self.stated is None else None
        found = replace(found, faint=_faint_readings(found, jacobian), estimated=estimated)
        return found.of_values(values, BALANCED * np.linalg.norm(jacobian, axis=1))


def _require_usable(level: float, measured: Measurements) -> None:
    if measured.std is not None:
        raise InputError("The measurements have their own standard deviations. Omit either those or the noise level.")
    if positive(level, "The noise level") >= 1:
        raise InputError(f"The noise level is a fraction, such as 0.02 for 2%, so it must be below 1; got {level:g}.")


def fits_cross_terms(noise: Noise) -> bool:
    """Whether they are known and no noise is stated. Those that were measured in their own right have weights."""
    return noise.stated is None and not noise.measured.fit_cross and noise.measured._has_cross_terms


class NoisyEnergies(Energies):
    """The measurements' own rows, then any cross terms that were measured, and the noise of each."""

    def __init__(self, noise: Noise) -> None:
        measured = noise.measured
        pairs = measured._pairs
        self.source = noise
        self.pairs = pairs
        self.data = measured.energies[None]
        self.sizes = noise.sizes
        self.noise = noise.relative
        """Each column's standard deviation, as a share of its size."""
        self.left_out = noise.left_out
        if measured.fit_cross:
            # By the Cauchy-Schwarz inequality a cross term is at most the geometric mean of its two energies.
            first, second = np.triu_indices(len(measured), 1)
            self.pairs = Pairs(pairs.loads, np.r_[pairs.drive, first], np.r_[pairs.read, second])
            self.data = np.r_[measured.energies, measured.cross[first, second]][None]
            self.sizes = np.r_[self.sizes, np.sqrt(self.sizes[first] * self.sizes[second])]
            self.left_out = np.r_[self.left_out, self.left_out[first] | self.left_out[second]]
            if self.noise is not None:
                self.noise = np.r_[self.noise, np.sqrt(self.noise[first] * self.noise[second])]
        cross_terms = (0, len(self.pairs) - len(measured))
        self.currents = np.pad(noise.currents, cross_terms, constant_values=1)
        self.rounding = np.pad(measured._rounding_std, cross_terms) / self.sizes
        """The same of its last digit alone."""
        self.are_readings = measured.probes is not None
        self.dof = math.inf if noise.estimated else noise.dof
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
    errors, where the bias from a finite ε outweighs the noise. They enter the intervals and the test of the fit.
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

    @cached_property
    def distinct(self) -> int:
        """The number of data, with the repeats of an energy as one."""
        are_energies = self.energies and not self.energies.are_readings
        return self.data.size - (len(self.model.pairs) - len(self.model.pairs.loads) if are_energies else 0)

    @cached_property
    def _pure_error(self) -> Array:
        """The weighted distance of each datum from the mean of its repeats, which no tensor can lessen."""
        if self.distinct == self.data.size:
            return np.zeros(1)
        return self.data - Repeats(self.model.pairs.drive, self.weights).fitted(self.data[0])

    def lack_of_fit(self, point: Iterate) -> Iterate:
        """The point as if each datum were the mean of its repeats."""
        return replace(point, residual=point.residual + self._pure_error)


def _compared(model: Model, measured: Measurements, strategy: str, mean: str, spectral: bool) -> Strategy:
    """What is compared where noise plays no part: potentials, or the matrix of energies for the supremum."""
    if strategy != "ME":
        return Potentials(model, measured.fields, strategy, mean, spectral)
    if measured.probes is not None:
        raise InputError("The supremum needs energies, not readings with probes. Use another misfit.")
    loads = measured._pairs.drive
    return EnergyMatrix(model, np.bincount(loads, measured.energies) / np.bincount(loads), measured.cross)


def _error_model(noise: Noise, values: Array, jacobian: Array) -> ErrorModel | None:
    """The noise that the residuals of the kept readings show, if they are enough."""
    measured = noise.measured
    kept = ~noise.left_out
    if measured.probes is None or measured._pairs.own.any() or not values.all():
        return None
    misses = np.where(kept, measured.energies - values, 0)
    # Rows that repeat each other to the last digit, as the two of a reversal do, count as one.
    keys = np.round(np.log(abs(values)), 9) + 1j * np.round(measured.energies / values - 1, 9)
    _, groups, copies = np.unique(keys, return_inverse=True, return_counts=True)
    counts = kept / copies[groups]
    by_mesh = EXACT * abs(values).max()
    rounding = measured._rounding_std
    per_volt = 1 / abs(noise.currents)
    absolute = float(np.min(measured._last_places / per_volt) / np.sqrt(12))
    if counts[abs(values) > by_mesh].sum() >= jacobian.shape[1] + DOF_FOR_NOISE and abs(misses).max() >= by_mesh:
        # Residuals understate the rounding: it is not random, and leaves readings near 0 all but exact. So it is added.
        found = _averaged_model(values, misses, jacobian, counts, per_volt)
        return found._replace(absolute=max(found.absolute, absolute), std=np.hypot(found.std, rounding))
    # Readings that symmetry makes equal count too: a larger noise would have told them apart.
    dof = np.unique([measured._pairs.drive[kept], measured._pairs.read[kept]], axis=1).shape[1] - jacobian.shape[1]
    if dof < DOF_FOR_ROUNDING or measured._last_places.max() < FINEST_PLACE * abs(values).max():
        return None
    std = np.hypot(rounding, MESH_ERROR * values)
    weighted = jacobian / std[:, None]
    left = misses / std - weighted @ np.linalg.lstsq(weighted, misses / std)[0]
    probability = chdtrc(max(counts.sum() - jacobian.shape[1], 1), left @ left)
    return ErrorModel(0.0, absolute, std, dof) if probability > UNLIKE_ROUNDING else None


def _averaged_model(values: Array, misses: Array, jacobian: Array, counts: Array, per_volt: Array) -> ErrorModel:
    """Few readings leave the corner open, so the models are averaged by their restricted likelihood.

    It is that of `Likelihood`, in the closed form of a diagonal covariance, which is cheap enough to renew the weights.
    """
    dof = counts.sum() - jacobian.shape[1]
    voltages = abs(values) / per_volt
    corners = CORNERS * np.median(voltages[voltages > EXACT * voltages.max()])
    shapes = values**2 + np.outer(corners, per_volt) ** 2  # (corners, rows)
    weights = counts / shapes
    weighted = weights[:, None] * jacobian.T
    information = weighted @ jacobian
    steps = np.linalg.pinv(information, hermitian=True) @ (weighted @ misses)[:, :, None]
    squares = (weights * (misses - steps[:, :, 0] @ jacobian.T) ** 2).sum(axis=1)
    volumes = np.log(np.linalg.eigvalsh(information).clip(1e-12 * information.max())).sum(axis=1)
    posterior = softmax(-(dof * np.log(squares) + np.log(shapes) @ counts + volumes) / 2)
    variances = posterior * squares / dof
    relative = float(np.sqrt(variances.sum()))
    absolute = float(np.sqrt(variances @ corners**2))
    std = np.hypot(relative * values, absolute * per_volt) / np.sqrt(np.where(counts > 0, counts, 1))
    return ErrorModel(relative, absolute, std, dof - 1)


def _outliers(noise: Noise, values: Array, jacobian: Array) -> Array:
    """Which values a linearized fit of the others misses by far. The model may have any scale."""
    measured = noise.measured
    kept = ~noise.miswired
    data = measured.energies
    # A tiny reading of the model may be the mesh's error, so it cannot speak against another.
    telling = kept & (data != 0) & (measured._pairs.own | (abs(values) > FAINT * abs(values).max()))
    if measured.fit_cross or telling.sum() < jacobian.shape[1] + DOF_FOR_OUTLIERS or not values.all():
        return np.zeros(len(data), dtype=bool)
    scale = np.median(abs(data / values)[telling])
    # An absolute noise is a large share of a small reading, so none counts as less than the median voltage.
    currents = abs(noise.currents)
    least = np.where(measured._pairs.own, 0, np.median(abs(values) * currents) / currents)
    sizes = noise.floored(scale * np.maximum(abs(values), least))
    residuals = (data - scale * values) / sizes
    own = measured._pairs.own  # An energy keeps its sign, and may be wrong by a factor either way.
    residuals[own] = -np.log(abs(data / (scale * values))[own])
    misses = _least_absolute(kept * residuals, (kept * scale / sizes)[:, None] * jacobian)
    limit = max(FAR, QUARTILES * np.quantile(misses[kept], 0.75, method="higher"))
    std = measured.std if noise.shares is None else noise.shares * sizes
    return (misses > limit) & (misses * sizes > DEVIATIONS * (0 if std is None else std))


def _least_absolute(residuals: Array, jacobian: Array) -> Array:
    """The sizes of the residuals after the step that makes their sum least. No single one can pull that far."""
    misses = abs(residuals)
    for _ in range(ROUNDS):
        if misses.max() <= FAR:
            break
        weighted = jacobian.T / np.maximum(misses, CLOSE)
        step = np.linalg.lstsq(weighted @ jacobian, weighted @ residuals)[0]
        misses = abs(residuals - jacobian @ step)
    return misses


def _faint_readings(noise: Noise, jacobian: Array) -> Array:
    """The tiny readings among those kept, if the others alone would leave a part of the tensor unseen."""
    sizes = abs(noise.measured.energies)
    kept = ~noise.left_out
    tiny = kept & ~noise.measured._pairs.own & (sizes < FAINT * sizes[kept].max())
    return tiny & (tiny.any() and _rank(jacobian[kept & ~tiny]) < _rank(jacobian[kept]))


def _rank(jacobian: Array) -> int:
    lengths = np.linalg.norm(jacobian, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(jacobian / np.where(lengths, lengths, 1), rtol=INDEPENDENT))
