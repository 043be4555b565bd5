"""Optimal experimental design: the loads or readings whose noise moves the tensor least.

The criterion is A-optimality. With the Jacobian J of the measurements over their noise, the squared noise amplification
is tr(M (JᵀJ)⁻¹), equation (amplification) of the chapter on design. The metric M measures a change of θ by that of the
tensor's entries. Loads vary continuously, so L-BFGS finds them. Readings are a finite set, searched by exchange.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # Its optimizers load on first use, which spares every command 0.2 s.
from numpy.typing import ArrayLike
from scipy import linalg

from ..core.checks import InputError, positive, refuse, whole
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.loads import Load, listed, physics_of
from ..core.model import Model, Unknowns
from ..core.optimizers import Linearization
from ..core.specimens import SQUARE, Specimen, require_specimen
from ..core.tensors import Array, as_tensor, numbers, orthonormal
from ..electrodes.currents import between_neighbours, four_terminal
from ..measurements import Measurements
from ..meshes.terminals import terminals_of
from ..support.parallel import one_thread
from . import boundary_layer, harmonic_loads
from .design_space import MOST_CONTACTS, CandidateReadings, DesignSpace, too_few_contacts
from .noise import Noise, NoisyMisfit
from .objective import constant_unknowns, model_near
from .uncertainty import Uncertainty
from .variance_components import LEAST_EXTRA

MOST_MEASUREMENTS = 200
CUTOFF = 1e-4
"""As in a default fit, a direction seen this weakly is unseen."""
UNDETERMINED = 1e3
"""An amplification above this means that part of the tensor is unseen."""
REGULARIZATION = 1e-10
"""Keeps the information matrix JᵀJ invertible while a design still leaves directions unseen."""
MESH_ROUNDING = 1e-6
"""A combination of loads with less than this share of the largest power is none, as nx - cos θ on a disk."""
STARTS = 8
"""The amplification has many local minima, and this many random starts find the best."""
TOLERANCE = 1e-11
"""Tight enough to settle every written decimal."""
WORTHWHILE = 0.97
"""Loads with Steklov modes in them are harder to apply than uniform ones, so they must do this much better."""
EXTRA_READINGS = 2
"""A default design has this many more readings than unknowns, so that the fit can notice a fault."""
MOST_SWEEPS = 20
"""Exchanging readings settles in a few sweeps."""

# For the boundary-layer correction
DEGREES = {2: range(3, 10), 3: range(3, 6)}
"""By dimension. Degrees 1 and 2 cannot tell the layer from the tensor. Many sides, or a long specimen, need more."""
GOOD = 2.2
"""The first degree with this amplification is taken. It leaves room for a rough guess to stay under 3."""
WORST = 3.0
"""No design is given that amplifies noise more than this."""
LAYER_WEIGHT = 0.5
"""The mean variance of the layer's coefficients counts this much beside the tensor's. Loads that ignored it would hide
some of the coefficients, and fail on a tensor other than the guess."""
LAYER_STARTS = 3
LAYER_TOLERANCE = 1e-6
"""The minimum is broad, so a few starts and a loose tolerance come within a percent of it."""
CANDIDATES = 2000
"""The load that tests for lack of fit is the best of so many random ones."""


@one_thread()
def design(
    guess: ArrayLike,
    *,
    specimen: Specimen = SQUARE,
    count: int | None = None,
    symmetry: str = "full",
    amplitude: float = 1.0,
    readings: bool = False,
    wall: bool = False,
    bulk: bool = False,
) -> tuple[Any, ...]:
    """Design an experiment: choose the loads that minimize the noise amplification near a guess of the tensor.

    Parameters
    ----------
    guess
        A rough tensor. Its scale does not matter, unless there is a contact resistance. A 3 by 3 guess on a
        two-dimensional specimen is a stiffness, and the loads are then tractions.
    specimen
        The specimen to be measured. If it has electrodes, the loads are current patterns.
    count
        The number of measurements. By default it is the number of unknowns, with up to two more measurements for
        `readings`, and one more for `wall`.
    symmetry
        The symmetry that `identify` will assume.
    amplitude
        The largest weight in each load's formula: a flux, a stress or a current.
    readings
        Choose four-terminal readings, and return a pair (load, probe) for each, such as ``("e1-e2", "e4-e3")``.
    wall
        Choose loads for the boundary-layer correction: 14 loads for a rectangle, and at most 23 in two dimensions.
    bulk
        Choose loads that give intervals for the homogenized coefficient: ten loads by default. With `readings`, choose
        all the readings between neighbouring contacts, among at most 16 contacts.
    """
    require_specimen(specimen)
    elastic = specimen.dimension == 2 and numbers(guess, "The guess").shape == (3, 3)
    physics = Physics(specimen.dimension, elastic)
    if specimen.electrodes and elastic:
        raise InputError("Electrodes measure a conductivity. Give a guess with three numbers, A11,A12,A22.")
    space = DesignSpace(specimen, physics)
    unknowns = constant_unknowns(specimen, physics, symmetry)
    theta = unknowns.from_tensor(as_tensor(guess, physics.size, "The guess"))
    amplitude = positive(amplitude, "amplitude")
    if count is not None and whole(count, "count", 1, MOST_MEASUREMENTS) < len(theta):
        raise InputError(f"{count} measurements cannot determine {len(theta)} unknowns. Ask for at least {len(theta)}.")
    if readings and amplitude != 1:
        raise InputError("A reading is a resistance, whatever the current. Leave the amplitude out.")
    if readings and space.contacts < 4:
        raise InputError(
            f"A four-terminal reading needs four electrodes, and the specimen has {space.contacts}. Add some."
        )
    if bulk:
        refuse(harmonic_loads.obstacle(physics))
        if wall:
            raise InputError("--bulk is for one random specimen, and --wall for a periodic one or a mean. Choose one.")
        least = len(theta) + LEAST_EXTRA
        if count is not None and count < least:
            raise InputError(f"--bulk needs {LEAST_EXTRA} more measurements than unknowns. Ask for at least {least}.")
    if wall:
        refuse(boundary_layer.obstacle(specimen, physics))
        return _loads_for_boundary_layer(specimen, unknowns, theta, count, amplitude)
    if readings:
        rows = _adjacent_rows(specimen, least, count) if bulk else _optimal_rows(specimen, unknowns, theta, count)
        return tuple(zip(*four_terminal(rows), strict=True))
    if bulk:
        return harmonic_loads.polarized_harmonics(specimen, unknowns.coefficient(theta), count, amplitude)
    return _loads_for_tensor(space, unknowns, theta, count or len(theta), amplitude)


@one_thread()
def amplification(
    loads: Load | Sequence[Load],
    coefficient: ArrayLike,
    *,
    specimen: Specimen = SQUARE,
    symmetry: str = "full",
    probes: Load | Sequence[Load] | None = None,
    wall: bool = False,
) -> float:
    """The noise amplification of some loads: a fit's rms relative error, divided by the measurements' relative noise.

    It needs no measurements. It is linearized at `coefficient`, and is infinite if part of the tensor is undetermined.

    Parameters
    ----------
    loads
        The loads to be applied.
    coefficient
        The true tensor, or a guess of it.
    specimen, symmetry, wall
        As for `design`. With `wall`, the result is that of a fit with the boundary-layer correction.
    probes
        As for `Measurements`.
    """
    require_specimen(specimen)
    loads = listed(loads)
    probes = None if probes is None else listed(probes)
    pairs = Pairs.of(loads, probes)
    terminals_of(specimen).require_readable(pairs)
    unknowns = constant_unknowns(specimen, physics_of(pairs.loads, specimen), symmetry)
    theta = unknowns.from_tensor(as_tensor(coefficient, unknowns.physics.size))
    model = model_near(theta, specimen, pairs, unknowns)
    if wall:
        refuse(boundary_layer.obstacle(specimen, unknowns.physics, probes is not None))
        model, theta = boundary_layer.with_boundary_layer(model, theta)
    exact = Measurements(loads, -pairs.pick(model.powers(theta)[0]) / 2, specimen=specimen, probes=probes)
    misfit = NoisyMisfit(model, Noise.of(exact))
    return Uncertainty(misfit, Linearization(misfit, misfit(theta), CUTOFF), theta).amplification


def _loads_for_tensor(
    space: DesignSpace, unknowns: Unknowns, theta: Array, count: int, amplitude: float
) -> tuple[str, ...]:
    """The optimal uniform loads or current patterns, or loads with Steklov modes if those do clearly better."""
    weights, factor = _optimal_weights(space.model(unknowns, theta), theta, count)
    wider = space.with_modes()
    if wider:
        wider_weights, wider_factor = _optimal_weights(wider.model(unknowns, theta), theta, count)
        if wider_factor < WORTHWHILE * factor:
            space = wider
            weights = wider_weights
            factor = wider_factor
    if factor > UNDETERMINED:
        raise InputError(
            "No current patterns on these electrodes determine the tensor. Add electrodes, or assume more symmetry."
        )
    order = np.argsort(abs(weights).argmax(axis=1))
    return tuple(space.formula(row, amplitude) for row in weights[order])


def _loads_for_boundary_layer(
    specimen: Specimen, unknowns: Unknowns, theta: Array, count: int | None, amplitude: float
) -> tuple[str, ...]:
    """Harmonic fluxes: by default one for each unknown, and one to test for lack of fit.

    A higher degree lowers the noise a little, and raises the error of second order, so the lowest that works is taken.
    """
    designs = {}  # By their amplification
    for degree in DEGREES[specimen.dimension]:
        fluxes = harmonic_loads.HarmonicFluxes(specimen, unknowns.coefficient(theta), degree)
        uncorrected = model_near(theta, specimen, Pairs.of(fluxes.loads), unknowns)
        model, extended = boundary_layer.with_boundary_layer(uncorrected, theta)
        if count is not None and count < len(extended):
            raise InputError(
                f"{count} measurements cannot determine the tensor and the boundary layer, {len(extended)} unknowns in "
                f"all. Ask for at least {len(extended)}."
            )
        weights, factor = _optimal_weights(model, extended, count or len(extended) + 1)
        designs[factor] = tuple(fluxes.formula(row, amplitude) for row in weights)
        if factor <= GOOD:
            break
    if min(designs) > WORST:
        raise InputError(
            "No smooth loads were found that separate the boundary layer from the tensor: the best amplify noise "
            f"{min(designs):.2g} times. The specimen is too long, too intricate or too anisotropic. Ask for more "
            "measurements, use a more compact specimen, or omit --wall (wall=True)."
        )
    return designs[min(designs)]


def _optimal_weights(model: Model, theta: Array, count: int) -> tuple[Array, float]:
    """The A-optimal combinations (rows) of a model's loads, and their noise amplification.

    In a basis of unit power and no cross terms, the relative sensitivity of the energy of a load c to θₖ is a Rayleigh
    quotient, cᵀ formsₖ c / cᵀc.
    """
    spread = model.unknowns.spread
    size = model.unknowns.count
    nuisance = len(theta) - size  # The coefficients of a boundary layer
    powers, jacobian = model.powers(theta)
    basis = orthonormal(powers, rounding=MESH_ROUNDING, rescale=nuisance > 0)[0]
    forms = basis.T @ jacobian @ basis
    forms[:size] *= np.linalg.norm(spread @ theta[:size])
    metric = np.pad(spread.T @ spread, (0, nuisance))
    if nuisance:
        # With orthonormal forms, the design does not depend on how the layer is parametrized.
        rows = np.linalg.svd(forms[size:].reshape(nuisance, -1), full_matrices=False)[2]
        forms[size:] = rows.reshape(forms[size:].shape)
        with_layer = linalg.block_diag(spread.T @ spread, LAYER_WEIGHT / nuisance * np.eye(nuisance))
        loads = _minimizer(forms, with_layer, max(count - 1, len(theta)), LAYER_STARTS, LAYER_TOLERANCE)
        if count > len(loads):
            loads = np.vstack([loads, _lack_of_fit_load(loads, forms)])
    else:
        loads = _minimizer(forms, metric, count, STARTS, TOLERANCE)
    return loads @ basis.T, math.exp(_log_variance(loads, forms, metric)[0] / 2)


def _minimizer(forms: Array, metric: Array, count: int, starts: int, tolerance: float) -> Array:
    """The loads (rows) that minimize `_log_variance`, by L-BFGS from seeded starts."""
    results = [
        scipy.optimize.minimize(_log_variance, start, (forms, metric), "L-BFGS-B", jac=True, tol=tolerance)
        for start in np.random.default_rng(0).normal(size=(starts, count * forms.shape[1]))
    ]
    best = min(results, key=lambda result: round(result.fun, 6))  # Of equal minima, rounding must not pick one.
    return best.x.reshape(count, -1)


def _log_variance(loads: Array, forms: Array, metric: Array) -> tuple[float, Array]:
    """log tr(M (JᵀJ)⁻¹) for J_pk = c_pᵀ forms_k c_p / c_pᵀc_p, and its gradient by the loads c_p, one after another."""
    loads = loads.reshape(-1, forms.shape[1])
    squares = (loads**2).sum(axis=1, keepdims=True)
    images = np.einsum("kij,pj->pki", forms, loads) / squares[:, None]
    jacobian = np.einsum("pki,pi->pk", images, loads)
    covariance = np.linalg.inv(jacobian.T @ jacobian + REGULARIZATION * np.eye(len(forms)))
    variance = np.trace(metric @ covariance)

    by_jacobian = -2 * jacobian @ covariance @ metric @ covariance
    by_numerators = 2 * np.einsum("pk,pki->pi", by_jacobian, images)
    by_denominators = -2 * (by_jacobian * jacobian).sum(axis=1, keepdims=True) * loads / squares
    return np.log(variance), (by_numerators + by_denominators).ravel() / variance


def _lack_of_fit_load(loads: Array, forms: Array) -> Array:
    """The further load whose residual shows most of what the model lacks, for a given noise.

    The fit predicts a new load's power as a weighted sum of the others'. An unknown term of the power matrix then
    leaves a residual through c cᵀ less the same sum of the others' c cᵀ.
    """
    candidates = np.random.default_rng(0).normal(size=(CANDIDATES, loads.shape[1]))
    every = np.vstack([loads, candidates])
    units = every / np.linalg.norm(every, axis=1, keepdims=True)
    projectors = (units[:, :, None] * units[:, None]).reshape(len(units), -1)
    known, new = np.split(projectors, [len(loads)])
    columns = forms.reshape(len(forms), -1).T
    weights = new @ columns @ np.linalg.pinv(known @ columns)  # Shape (candidates, loads)
    shown = np.linalg.norm(new - weights @ known, axis=1)
    noise = np.sqrt(1 + (weights**2).sum(axis=1))
    return candidates[np.argmax(shown / noise)]


def _optimal_rows(specimen: Specimen, unknowns: Unknowns, theta: Array, count: int | None) -> list[tuple[int, ...]]:
    """The A-optimal four-terminal readings a, b, m, n, by Fedorov's exchange from a greedy start."""
    readings = CandidateReadings(specimen, unknowns, theta)
    contacts = len(readings.contacts)
    count = count or min(len(theta) + EXTRA_READINGS, contacts * (contacts - 3) // 2)  # No more are independent.
    if count > len(readings.rows):
        raise InputError(
            f"{contacts} contacts allow only {len(readings.rows)} readings. Ask for fewer, or repeat some."
        )
    jacobian = readings.sensitivities * np.linalg.norm(unknowns.spread @ theta)
    metric = unknowns.spread.T @ unknowns.spread
    chosen: list[int] = []
    for _ in range(1 + MOST_SWEEPS):  # The first sweep fills the design, and later ones replace each reading in turn.
        before = set(chosen)
        for _ in range(count):
            kept = chosen[1:] if before else chosen
            variances = _variances_with_each(jacobian, kept, metric)
            chosen = [*kept, int(variances.argmin())]
        if set(chosen) == before:
            break
    if variances.min() > UNDETERMINED**2:
        raise InputError(f"These contacts do not determine the tensor. {too_few_contacts(specimen, unknowns)}")
    return [tuple(readings.rows[k]) for k in sorted(chosen)]


def _variances_with_each(jacobian: Array, chosen: list[int], metric: Array) -> Array:
    """tr(M (JᵀJ)⁻¹) for the chosen rows of J with each further row in turn; infinite for the chosen ones."""
    information = jacobian[chosen].T @ jacobian[chosen] + REGULARIZATION * np.eye(len(metric))
    with_each = information + jacobian[:, :, None] * jacobian[:, None, :]
    variances = np.trace(np.linalg.solve(with_each, metric), axis1=1, axis2=2)
    variances[chosen] = np.inf
    return variances


def _adjacent_rows(specimen: Specimen, least: int, count: int | None) -> list[tuple[int, ...]]:
    """Independent readings a, b, m, n between neighbours along the boundary. Together they see the whole specimen.

    They are `count` readings among as few evenly chosen contacts as give that many, or by default all: `least` or more.
    """
    placement = specimen.placement
    in_order = np.lexsort([placement.centre, placement.loop]) + 1
    needed = math.ceil((3 + math.sqrt(9 + 8 * (count or least))) / 2)  # n contacts give n(n - 3)/2.
    if needed > len(in_order):
        raise InputError(
            f"{count or least} such readings need {needed} contacts, and there are {len(in_order)}. Add some."
        )
    used = needed if count else min(len(in_order), MOST_CONTACTS)
    ring = in_order[np.arange(used) * len(in_order) // used]
    return between_neighbours(ring.tolist())[:count]
