"""Which parts the covariance of the residuals has, and how large they are.

Rows that any sample makes equal: repeats, at any amplitude, and reciprocals. They show the noise directly.

The restricted likelihood of a covariance Σ = K + Σ vₖVₖ: equation (restricted).

It is in the chapter Confidence intervals from one random specimen.

Which parts the covariance of the residuals has, how large they are, and what they do to a fit.

Everything here is relative: each row is divided by its size.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its optimizers load on first use.
from scipy import linalg, sparse

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.optimizers import Linearization
from ..core.tensors import Array
from .noise import NoisyMisfit
from .statistical_error import grain_factors
from .uncertainty import noise_covariance

PARALLEL = 1e-10
"""One load is a multiple of another if the cosine between their fields is this close to one."""
DIGITS = 9
"""Rows that agree to so many digits, as the two of a reversal do, are copies of one."""

EVIDENCE = 5.0
"""A part is admitted if it raises the log-likelihood by this much. Chance does so about once in a thousand times."""
START = 0.3
"""Each part starts by explaining this share of the squared residuals. From far less, it has no slope to climb."""
RANGE = (-25.0, 5.0)
"""Of the logarithm of that share. A wider one would make Σ singular in rounding."""
SETTLED = 3e-3
"""The search stops when the log-likelihood's slope is this small in the logarithm of every variance."""
NEVER_NONE = 0.1
"""A part that is known to be there has the prior v to this power, so that a few quiet data cannot make it vanish."""
VAGUE = 0.25
"""The precision of a variance's logarithm before any data: a factor of seven or so in the variance."""
LEAST_FREEDOM = 2.0
"""With less, Student's law has no variance, and Satterthwaite's approximation means nothing."""
UNSEEN = 1e-9
"""A part of which the fit leaves less than this share cannot be told from the unknowns."""

METER = ("share", "steady")
GRAIN = ("trace", "shape")
SAMPLE = (*GRAIN, "trend", "core")
"""A core of another material adds nearly one constant to all readings between neighbours, as equal offsets would."""
CHANNELS = ("offsets", "gains")
FURTHER = (("reciprocity",), ("offsets",), ("gains",), ("passes",))
LEAST_ERROR = 3e-4
"""No row of the model is trusted further than this, so that the mesh's own error is not taken for a grain."""
SECOND_ORDER = 0.6
"""A row that the grain moves by the share δ also has an error of its own of about this times δ²."""
MOST_ROWS = 250
"""Of more rows, a random choice of so many decides the variances. The cost grows as their cube."""
SPARE = 6
"""With fewer independent data beyond the unknowns, the grain's two variances cannot be found."""
INDEPENDENT = 1e-8
"""A combination of data with less than this share of the largest variance under the grain says nothing new."""


class Repeats:
    """The groups of such rows, from a model's matrix of `powers`. Only the rows that are `kept` count.

    Attributes
    ----------
    groups, scales
        Each row's group, and the multiple of that group's one value that it should be.
    senses
        In a group with reciprocals, 1 for the rows one way round and -1 for the others. Otherwise 0.
    rows, copies
        The kept rows that are no copy of an earlier one; and for every row, how many there are of it.
    passes
        For each row, how many of `rows` in its group come before it.
    freedom
        How many of `rows` repeat another.
    """

    def __init__(self, pairs: Pairs, powers: Array, data: Array, kept: Array) -> None:
        norms = np.sqrt(np.diag(powers))
        firsts = np.argmax(abs(powers) > (1 - PARALLEL) * np.outer(norms, norms), axis=1)
        amplitudes = powers[np.arange(len(powers)), firsts] / norms[firsts] ** 2
        ends = firsts[[pairs.drive, pairs.read]]
        self.groups = np.unique(len(powers) * ends.min(axis=0) + ends.max(axis=0), return_inverse=True)[1]
        self.scales = amplitudes[pairs.drive] * amplitudes[pairs.read]
        senses = np.sign(ends[1] - ends[0])
        self.senses = senses * (abs(np.bincount(self.groups, senses)) < np.bincount(self.groups))[self.groups]

        values = np.round(data / self.scales / abs(data / self.scales).max(), DIGITS)
        _, originals, sources = np.unique(self.groups + 1j * values, return_index=True, return_inverse=True)
        self.copies = np.bincount(sources)[sources]
        self.rows = np.sort(originals[kept[originals]])
        passes = np.zeros(len(data), dtype=int)
        seen = np.zeros(len(data), dtype=int)
        for row in self.rows:
            passes[row] = seen[self.groups[row]]
            seen[self.groups[row]] += 1
        self.passes = passes[originals[sources]]
        self.freedom = np.count_nonzero(passes)

    def scatter(self, misses: Array, weights: Array) -> Array:
        """The weighted distance of each of `rows` from the weighted mean of its group."""
        groups = self.groups[self.rows]
        weighted = (weights * misses)[self.rows]
        slopes = (weights * self.scales)[self.rows]
        means = np.bincount(groups, slopes * weighted)[groups] / np.bincount(groups, slopes**2)[groups]
        return weighted - slopes * means


class Variances(NamedTuple):
    """The likeliest vₖ of some parts, and the logarithm of their likelihood."""

    values: dict[str, float]
    support: float


class Likelihood:
    """That of the combinations of the residuals which no change of the unknowns moves.

    `slopes` has shape (rows, unknowns). `known` is K, `parts` are the Vₖ, and `certain` names those that are there.
    """

    def __init__(
        self, residuals: Array, slopes: Array, known: Array, parts: Mapping[str, Array], certain: Collection[str]
    ) -> None:
        spare = linalg.null_space(slopes.T)
        self._residuals = residuals @ spare
        self._known = spare.T @ known @ spare
        shown = {name: spare.T @ part @ spare for name, part in parts.items()}
        self._parts = {name: part for name, part in shown.items() if part.trace() > UNSEEN * parts[name].trace()}
        self._certain = certain

    def admitted(self, given: Sequence[str], doubted: Sequence[Sequence[str]]) -> dict[str, float]:
        """The variances of the given parts, and of those groups of doubted ones that the residuals cannot do without.

        The groups are tried in their order. So of two that explain the same, the later one stays.
        """
        least = self.best(given)
        best = self.best([*given, *chain(*doubted)])
        if best.support < least.support + EVIDENCE:
            return least.values
        for group in doubted:
            if group[0] in best.values:
                without = self.best([name for name in best.values if name not in group])
                best = without if best.support < without.support + EVIDENCE else best
        return best.values

    def best(self, names: Collection[str]) -> Variances:
        """The maximum with these parts alone."""
        names = [name for name in names if name in self._parts]
        parts = np.array([self._parts[name] for name in names])
        squares = self._residuals @ self._residuals + np.trace(self._known)
        units = squares / np.trace(parts, axis1=1, axis2=2)
        priors = NEVER_NONE * np.isin(names, list(self._certain))

        def loss(logarithms: Array) -> tuple[float, Array]:
            variances = units * np.exp(logarithms)
            value, slopes = self._minus_log(variances, parts)
            return value - priors @ logarithms, variances * slopes - priors

        start = np.full(len(parts), np.log(START))
        search = {"method": "L-BFGS-B", "jac": True, "bounds": [RANGE] * len(parts), "options": {"gtol": SETTLED}}
        found = scipy.optimize.minimize(loss, start, **search)
        return Variances(dict(zip(names, units * np.exp(found.x), strict=True)), -found.fun)

    def _minus_log(self, variances: Array, parts: Array) -> tuple[float, Array]:
        """½ (log det Σ + rᵀΣ⁻¹r), and its derivative in each variance."""
        root = linalg.cholesky(self._known + np.tensordot(variances, parts, 1), lower=True)
        inverse_root = linalg.lapack.dtrtri(root, lower=True)[0]
        inverse = inverse_root.T @ inverse_root
        pulls = inverse @ self._residuals
        value = np.log(np.diag(root)).sum() + pulls @ self._residuals / 2
        return value, np.tensordot(parts, inverse - np.outer(pulls, pulls)) / 2

    def freedom(self, variances: Mapping[str, float], shares: Array) -> Array:
        """Satterthwaite's degrees of freedom of some sums, from each part's share in them, shape (parts, sums)."""
        parts = np.array([variance * self._parts[name] for name, variance in variances.items()])
        relative = np.linalg.inv(self._known + parts.sum(axis=0)) @ parts
        information = np.einsum("kij,lji->kl", relative, relative) / 2 + VAGUE * np.eye(len(parts))
        uncertainty = np.sum(shares * np.linalg.solve(information, shares), axis=0)
        with np.errstate(divide="ignore"):
            return np.maximum(2 / uncertainty, LEAST_FREEDOM)


class Covariance:
    """Σ = K + Σ vₖFₖFₖᵀ, where K is the stated noise, or else the rounding, and the model's `error`.

    The meter's noise is taken for granted, and for the `bulk` the grain instead. Every other part needs evidence.

    Attributes
    ----------
    variances
        The vₖ of the parts that were admitted.
    moves
        For the bulk, the standard deviation that the grain gives to each row.
    """

    def __init__(self, misfit: NoisyMisfit, local: Linearization, repeats: Repeats, error: float, bulk: bool) -> None:
        assert misfit.energies
        self.residuals = misfit.relative(local.point.residual)[0]
        self._free = local.free
        self._slopes = misfit.relative(local.point.jacobian)[:, 0].T @ local.free
        self._factors = _factors(misfit, local, repeats)
        rounding = sparse.diags_array(misfit.energies.rounding**2, format="csr")
        self._stated = noise_covariance(misfit) if misfit.energies.is_stated else rounding
        self.moves = np.zeros(len(self.residuals))
        self._floor = max(error, LEAST_ERROR) ** 2
        self._rows = np.sort(np.random.default_rng(0).permutation(repeats.rows)[:MOST_ROWS])
        self._is_kept = ~misfit.energies.wild
        self._copies = repeats.copies

        parts = {name: _square(factor[self._rows]) for name, factor in self._factors.items()}
        if bulk:
            _require_spare(parts["trace"] + parts["shape"], len(local.point.theta))
            first = self._likelihood_of(parts, bulk).best([*GRAIN, *METER]).values
            self.moves = np.sqrt(sum(first[name] * np.sum(self._factors[name] ** 2, axis=1) for name in GRAIN))
        self._likelihood = self._likelihood_of(parts, bulk)
        if bulk:
            self.variances = self._likelihood.admitted(GRAIN, [*FURTHER, ("trend",), METER])
        else:
            self.variances = self._likelihood.admitted(METER, [*FURTHER, SAMPLE])

    @property
    def _own(self) -> Array:
        """The variance of each row's error of second order."""
        return (SECOND_ORDER * self.moves**2) ** 2

    def _likelihood_of(self, parts: dict[str, Array], bulk: bool) -> Likelihood:
        rows = self._rows
        stated = self._stated[rows][:, rows].toarray() / np.sqrt(np.outer(self._copies[rows], self._copies[rows]))
        known = stated + np.diag(self._own[rows] + self._floor)
        return Likelihood(self.residuals[rows], self._slopes[rows], known, parts, certain=["trace"] * bulk)

    @cached_property
    def _responses(self) -> dict[str, Array]:
        """Weighed by Σ⁻¹: how the fit's unknowns, and the errors that rows share, change with each datum (columns).

        This is Henderson's form, in which those errors are further unknowns, each of variance one.
        """
        diagonal = self._stated.diagonal() + self._copies * (self._own + self._floor)
        columns = {"fit": self._slopes}
        for name, variance in self.variances.items():
            if name in METER:
                diagonal = diagonal + variance * self._copies * (self._factors[name] ** 2).sum(axis=1)
            else:
                columns[name] = np.sqrt(variance) * _dense(self._factors[name])
        owners = np.repeat(list(columns), [part.shape[1] for part in columns.values()])
        system = np.hstack(list(columns.values()))
        weighted = system.T * self._is_kept / diagonal
        responses = np.linalg.solve(weighted @ system + np.diag(owners != "fit"), weighted)
        return {name: responses[owners == name] for name in columns}

    @property
    def gains(self) -> Array:
        """The change of θ (rows) for a change of each datum (columns)."""
        return self._free @ self._responses["fit"]

    def of_channels(self, residuals: Array) -> Array:
        """The part of some residuals that the channels' errors explain."""
        explained = np.zeros(len(residuals))
        for name in self.variances.keys() & CHANNELS:
            explained += np.sqrt(self.variances[name]) * (self._factors[name] @ (self._responses[name] @ residuals))
        return explained

    def through(self, gains: Array) -> dict[str, Array]:
        """What each part, the stated noise and the second order add to the covariance of some results with `gains`."""
        alike = gains * np.sqrt(self._copies)  # Copies share one error.
        found = {"stated": gains @ self._stated @ gains.T, "second": (alike * self._own) @ alike.T}
        for name, variance in self.variances.items():
            found[name] = variance * _square((alike if name in METER else gains) @ self._factors[name])
        return found

    def freedom(self, gains: Array) -> Array:
        """The degrees of freedom of each of those results' variances."""
        found = {name: np.diag(covariance) for name, covariance in self.through(gains).items()}
        total = np.maximum(sum(found.values()), np.finfo(float).tiny)
        return self._likelihood.freedom(self.variances, np.array([found[name] / total for name in self.variances]))

    def shares(self) -> dict[str, float]:
        """Each admitted part's share of the variance that they give to the rows."""
        sums = {name: value * (self._factors[name][self._rows] ** 2).sum() for name, value in self.variances.items()}
        return {name: float(value / sum(sums.values())) for name, value in sums.items()}


def _factors(misfit: NoisyMisfit, local: Linearization, repeats: Repeats) -> dict[str, Any]:
    """The Fₖ, dense or sparse, each with one row for each datum."""
    energies = misfit.energies
    assert energies
    values = energies.data[0] + local.point.residual[0] / misfit.weights
    per_volt = 1 / energies.currents
    each = np.arange(len(values))
    # For each part: the label that rows with one error share, and how much of it each row gets.
    columns = {
        "share": (each, values if energies.are_readings else energies.sizes),
        "steady": (each, per_volt),
        "offsets": (energies.pairs.read, per_volt * energies.are_readings),
        "gains": (energies.pairs.read, values * energies.are_readings),
        "core": (0 * each, np.sign(values) * energies.are_readings),
        "passes": (repeats.passes, values * repeats.passes.any()),
        "reciprocity": (repeats.groups, repeats.senses * repeats.scales),
    }
    factors = {
        name: sparse.csr_array((entries / energies.sizes, (each, np.unique(labels, return_inverse=True)[1])))
        for name, (labels, entries) in columns.items()
    }
    grain = grain_factors(misfit.model, energies.pairs, local.point.theta)
    return factors | {name: factor / energies.sizes[:, None] for name, factor in grain.items()}


def _require_spare(grain: Array, unknowns: int) -> None:
    """Refuse data that are too few to show the grain, whose covariance is given."""
    independent = np.linalg.matrix_rank(grain, rtol=INDEPENDENT, hermitian=True)
    if independent < unknowns + SPARE:
        raise InputError(
            f"Intervals for the homogenized tensor need {unknowns + SPARE} independent measurements, {SPARE} more than "
            f"the unknowns, and these data hold {independent}. Repeats, reciprocal readings and a fourth uniform load "
            "add none. Get loads from 'effcoef design --bulk' (in Python, bulk=True); readings need six contacts or "
            "more. Or omit --bulk."
        )


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _square(factor: Any) -> Array:
    return _dense(factor @ factor.T)
