"""The covariance of the residuals as a sum of variance components, Σ = K + Σ vₖFₖFₖᵀ, and what it does to a fit.

The chapter Confidence intervals from one random specimen derives it, and has the equations that are cited here.
Everything is relative: each row is divided by its size.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import chain, combinations_with_replacement
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy  # Its optimizers load on first use.
from scipy import linalg, sparse

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.model import Model
from ..core.optimizers import Linearization
from ..core.tensors import Array
from ..support.repeats import Repeats
from .noise import NoisyMisfit
from .uncertainty import noise_covariance

NOISE = ("relative", "absolute")
MICROSTRUCTURE = ("trace", "shape")
INHOMOGENEITY = (*MICROSTRUCTURE, "trend", "core")
"""A core of another material adds nearly one constant to all readings between neighbours, as equal offsets would."""
CHANNELS = ("offsets", "gains")
FURTHER = (("reciprocity",), ("offsets",), ("gains",), ("sets",))
LEAST_ERROR = 3e-4
"""No row of the model is trusted further than this, so that the mesh's own error is not taken for a microstructure."""
SECOND_ORDER = 0.6
"""A row that the microstructure moves by the share δ also has an error of its own of about this times δ²."""
BIAS_ALLOWANCE = 0.65
"""The boundary-layer bias is of the order of the statistical error, and counts as a further error this much of it."""
CELLS = 256
"""The fields are averaged over about so many cells, which tames them at point contacts. More change nothing."""
MOST_ROWS = 250
"""Of more rows, a random choice of so many decides the variances. The cost grows as their cube."""
LEAST_EXTRA = 6
"""With fewer residual degrees of freedom, the microstructure's two variances cannot be found."""
INDEPENDENT = 1e-8
"""A combination of data with less than this share of the largest variance under a microstructure says nothing new."""

EVIDENCE = 5.0
"""A part is admitted if it raises the log-likelihood by this much. Noise does so about once in a thousand times."""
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
LEAST_DOF = 2.0
"""With fewer, Student's law has no variance, and Satterthwaite's approximation means nothing."""
UNSEEN = 1e-9
"""A part of which the fit leaves less than this share cannot be told from the unknowns."""

Factor: TypeAlias = Array | sparse.csr_array


class Covariance:
    """Σ, where K is the stated noise, or else the rounding, and the model's `error`.

    The instrument's noise is taken for granted, or for the `homogenized` tensor the microstructure instead. Every other
    part needs evidence. `copies` groups the rows that share one error, as the two of a reversal do.

    Attributes
    ----------
    variances
        The vₖ of the parts that were admitted.
    moves
        For the homogenized tensor, the standard deviation that the microstructure gives to each row.
    """

    def __init__(
        self,
        misfit: NoisyMisfit,
        local: Linearization,
        repeats: Repeats,
        copies: Repeats,
        error: float,
        homogenized: bool,
    ) -> None:
        assert misfit.energies
        self.residuals = misfit.relative(local.point.residual)[0]
        self._free = local.free
        self._jacobian = misfit.relative(local.point.jacobian)[:, 0].T @ local.free
        self._is_kept = ~misfit.energies.left_out
        distinct = copies.firsts[self._is_kept[copies.firsts]]
        sets = repeats.sets(distinct)[copies.firsts[copies.groups]]
        self._factors = _factors(misfit, local, repeats, sets)
        rounding = sparse.diags_array(misfit.energies.rounding**2, format="csr")
        self._stated = rounding if misfit.energies.source.stated is None else noise_covariance(misfit)
        self.moves = np.zeros(len(self.residuals))
        self._floor = max(error, LEAST_ERROR) ** 2
        self._rows = np.sort(np.random.default_rng(0).permutation(distinct)[:MOST_ROWS])
        self._copies = copies.counts

        parts = {name: _square(factor[self._rows]) for name, factor in self._factors.items()}
        if homogenized:
            _require_dof(parts["trace"] + parts["shape"], len(local.point.theta))
            first = self._likelihood_of(parts, ["trace"]).best([*MICROSTRUCTURE, *NOISE]).values
            self.moves = np.sqrt(sum(first[name] * np.sum(self._factors[name] ** 2, axis=1) for name in MICROSTRUCTURE))
            self._likelihood = self._likelihood_of(parts, ["trace"])
            self.variances = self._likelihood.admitted(MICROSTRUCTURE, [*FURTHER, ("trend",), NOISE])
        else:
            self._likelihood = self._likelihood_of(parts, [])
            self.variances = self._likelihood.admitted(NOISE, [*FURTHER, INHOMOGENEITY])

    @property
    def _own(self) -> Array:
        """The variance of each row's error of second order."""
        return (SECOND_ORDER * self.moves**2) ** 2

    def _likelihood_of(self, parts: dict[str, Array], certain: Collection[str]) -> "Likelihood":
        rows = self._rows
        stated = self._stated[rows][:, rows].toarray() / np.sqrt(np.outer(self._copies[rows], self._copies[rows]))
        known = stated + np.diag(self._own[rows] + self._floor)
        return Likelihood(self.residuals[rows], self._jacobian[rows], known, parts, certain)

    @cached_property
    def _responses(self) -> dict[str, Array]:
        """Weighed by Σ⁻¹: how the fit's unknowns, and the errors that rows share, change with each datum (columns).

        This is Henderson's form, in which those errors are further unknowns, each of variance one.
        """
        diagonal = self._stated.diagonal() + self._copies * (self._own + self._floor)
        columns = {"fit": self._jacobian}
        for name, variance in self.variances.items():
            if name in NOISE:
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
            found[name] = variance * _square((alike if name in NOISE else gains) @ self._factors[name])
        return found

    def dof(self, gains: Array) -> Array:
        """The degrees of freedom of each of those results' variances."""
        found = {name: np.diag(covariance) for name, covariance in self.through(gains).items()}
        total = np.maximum(sum(found.values()), np.finfo(float).tiny)
        return self._likelihood.dof(self.variances, np.array([found[name] / total for name in self.variances]))

    def shares(self) -> dict[str, float]:
        """Each admitted part's share of the variance that they give to the rows."""
        sums = {name: value * (self._factors[name][self._rows] ** 2).sum() for name, value in self.variances.items()}
        return {name: float(value / sum(sums.values())) for name, value in sums.items()}


class Variances(NamedTuple):
    """The likeliest vₖ of some parts, and the logarithm of their likelihood."""

    values: dict[str, float]
    support: float


class Likelihood:
    """That of the combinations of the residuals which no change of the unknowns moves: equation (restricted).

    `jacobian` has shape (rows, unknowns). `known` is K, `parts` are the Vₖ, and `certain` names those that are there.
    """

    def __init__(
        self, residuals: Array, jacobian: Array, known: Array, parts: Mapping[str, Array], certain: Collection[str]
    ) -> None:
        contrasts = linalg.null_space(jacobian.T)
        self._residuals = residuals @ contrasts
        self._known = contrasts.T @ known @ contrasts
        shown = {name: contrasts.T @ part @ contrasts for name, part in parts.items()}
        self._parts = {name: part for name, part in shown.items() if part.trace() > UNSEEN * parts[name].trace()}
        self._certain = certain

    def admitted(self, given: Sequence[str], optional: Sequence[Sequence[str]]) -> dict[str, float]:
        """The variances of the given parts, and of those groups of optional ones that the residuals cannot do without.

        The groups are tried in their order. So of two that explain the same, the later one stays.
        """
        least = self.best(given)
        best = self.best([*given, *chain(*optional)])
        if best.support < least.support + EVIDENCE:
            return least.values
        for group in optional:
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
            value, gradient = self._minus_log(variances, parts)
            return value - priors @ logarithms, variances * gradient - priors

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

    def dof(self, variances: Mapping[str, float], shares: Array) -> Array:
        """Satterthwaite's degrees of freedom of some sums, from each part's share in them, shape (parts, sums)."""
        parts = np.array([variance * self._parts[name] for name, variance in variances.items()])
        relative = np.linalg.inv(self._known + parts.sum(axis=0)) @ parts
        information = np.einsum("kij,lji->kl", relative, relative) / 2 + VAGUE * np.eye(len(parts))
        uncertainty = np.sum(shares * np.linalg.solve(information, shares), axis=0)
        with np.errstate(divide="ignore"):
            return np.maximum(2 / uncertainty, LEAST_DOF)


def _factors(misfit: NoisyMisfit, local: Linearization, repeats: Repeats, sets: Array) -> dict[str, Factor]:
    """The Fₖ, dense or sparse, each with one row for each datum."""
    energies = misfit.energies
    assert energies
    values = energies.data[0] + local.point.residual[0] / misfit.weights
    per_volt = 1 / energies.currents
    each = np.arange(len(values))
    # For each part: the label that rows with one error share, and how much of it each row gets.
    columns = {
        "relative": (each, values if energies.are_readings else energies.sizes),
        "absolute": (each, per_volt),
        "offsets": (energies.pairs.read, per_volt * energies.are_readings),
        "gains": (energies.pairs.read, values * energies.are_readings),
        "core": (0 * each, np.sign(values) * energies.are_readings),
        "sets": (sets, values * sets.any()),
        "reciprocity": (repeats.groups, repeats.senses * repeats.scales),
    }
    factors = {
        name: sparse.csr_array((entries / energies.sizes, (each, np.unique(labels, return_inverse=True)[1])))
        for name, (labels, entries) in columns.items()
    }
    of_specimen = microstructure_factors(misfit.model, energies.pairs, local.point.theta)
    return factors | {name: factor / energies.sizes[:, None] for name, factor in of_specimen.items()}


def microstructure_factors(model: Model, pairs: Pairs, theta: Array) -> dict[str, Array]:
    """Matrices F (data, columns) such that FFᵀ is the data's covariance under a microstructure: equation (chance).

    A change δA(x) = L Ξ(x) Lᵀ of the tensor A = LLᵀ moves a datum by ½ ∫ Lᵀ∇u · Ξ Lᵀ∇v, where u and v are the smooth
    fields of its load and its probe. A random microstructure acts as a white noise Ξ.

    ``"trace"`` and ``"shape"`` are the noise in the size of Ξ and in the rest of it, each with a mean over the specimen
    of variance one. ``"trend"`` is what only a large-scale flaw makes large: a quadratic size, or a constant rest.
    """
    space = model.space
    points = space.x.reshape(len(space.x), -1)
    shares, averaging = _cells(points, abs(space.basis.dx.ravel()))
    fields = next(model.states(theta)).fields
    strains = np.array([averaging @ (strain @ fields) for strain in space.strains()])  # (components, cells, loads)
    if model.mix is not None:
        strains = strains @ model.mix
    root = np.linalg.cholesky(model.unknowns.tensors(theta).mean(axis=0))
    strains = np.tensordot(root.T, strains, 1)
    driven = strains[..., pairs.drive]
    read = strains[..., pairs.read]

    volume = space.basis.dx.sum() * space.specimen.thickness
    weights = volume * np.sqrt(shares) / 2
    trace, *shapes = (weights * np.einsum("ij,icr,jcr->rc", unit, driven, read) for unit in _units(len(root)))
    mean, *mean_shapes = (factor @ np.sqrt(shares) for factor in (trace, *shapes))
    centres = averaging @ space.specimen.centred(points).T
    factors = {
        "trace": [trace, BIAS_ALLOWANCE * mean],
        "shape": shapes or [0 * mean],
        "trend": [trace @ _polynomials(centres, shares), *mean_shapes],
    }
    return {name: _narrow(np.column_stack(columns)) for name, columns in factors.items()}


def _cells(points: Array, weights: Array) -> tuple[Array, sparse.csr_array]:
    """Sort weighted points (d, n) into a grid. Return each cell's share, and the matrix that averages over it."""
    side = (weights.sum() / CELLS) ** (1 / len(points))
    places = ((points - points.min(axis=1, keepdims=True)) // side).astype(int)
    _, cells = np.unique(np.ravel_multi_index(places, places.max(axis=1) + 1), return_inverse=True)
    totals = np.bincount(cells, weights)
    return totals / totals.sum(), sparse.csr_array((weights / totals[cells], (cells, np.arange(len(cells)))))


def _units(size: int) -> list[Array]:
    """The identity, and orthogonal symmetric matrices of the same norm that have no trace."""
    identity = np.eye(size)
    pairs = [np.outer(a, b) + np.outer(b, a) for a, b in combinations_with_replacement(identity, 2)]
    traceless = [(pair - np.trace(pair) * identity / size).ravel() for pair in pairs]
    return [identity, *np.sqrt(size) * linalg.orth(np.transpose(traceless)).T.reshape(-1, size, size)]


def _polynomials(centres: Array, shares: Array) -> Array:
    """Those of degree 1 and 2, as orthonormal columns of mean zero, each value times the root of its cell's share."""
    one = np.ones(len(centres))
    products = [a * b for a, b in combinations_with_replacement([one, *centres.T], 2)]
    return np.linalg.qr(np.sqrt(shares)[:, None] * np.transpose(products))[0][:, 1:]


def _narrow(factor: Array) -> Array:
    """A factor of the same covariance, with no more columns than rows."""
    return linalg.qr(factor.T, mode="r")[0][: len(factor)].T if len(factor) < factor.shape[1] else factor


def _require_dof(covariance: Array, unknowns: int) -> None:
    """Refuse data that are too few to show the microstructure, whose covariance is given."""
    independent = np.linalg.matrix_rank(covariance, rtol=INDEPENDENT, hermitian=True)
    if independent < unknowns + LEAST_EXTRA:
        raise InputError(
            f"Intervals for the homogenized tensor need {unknowns + LEAST_EXTRA} independent measurements, "
            f"{LEAST_EXTRA} more than the unknowns, and these data hold {independent}. Repeats, reciprocal readings "
            "and a fourth uniform load add none. Get loads from 'effcoef design --bulk' (in Python, bulk=True); "
            "readings need six contacts or more. Or omit --bulk."
        )


def _dense(matrix: Factor) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _square(factor: Factor) -> Array:
    return _dense(factor @ factor.T)
