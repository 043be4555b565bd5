"""Find the effective tensor whose model best matches the measurements."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import InputError, one_of, positive, refuse, whole
from ..core.loads import physics_of
from ..core.misfits import STRATEGIES
from ..core.model import Unknowns
from ..core.optimizers import METHODS, Run, Settings
from ..core.space import MEANS
from ..core.tensors import Array, as_tensor, is_definite, numbers
from ..measurements import Measurements
from ..meshes.error_control import CONVERGED, Resolution
from ..meshes.terminals import terminals_of
from ..support.findings import Diagnosis, Finding
from ..support.parallel import late_progress, one_thread
from . import boundary_layer, harmonic_loads, search
from .diagnostics import Diagnostics, to_issue, unexplained
from .electrode_diagnostics import AGREEMENT
from .fit import Fit
from .noise import CROSS, MISFITS, Noise, fits_cross_terms
from .objective import Candidate, Fitter, Objective, constant_unknowns
from .search import Choice

HIGHEST_DEGREE = 6
"""Boundary data say little of a tensor that varies faster than this."""
NOISE_NEEDS = "A noise level applies only to a sum over energies. Use strategy ME, and not the supremum."
LAYER_NEEDS = (
    "The boundary-layer correction fits a constant tensor to a sum over energies, by the method gauss-newton. Leave "
    "strategy, method, degrees and perturbations at their defaults and avoid misfit='sup', or omit wall=True."
)
HOMOGENIZED_NEEDS = (
    "Intervals for the homogenized tensor (bulk=True) use a constant tensor and their own weights, and already cover "
    "the boundary-layer bias. Omit wall=, strategy=, misfit=, method=, degrees= and perturbations=, or else bulk=."
)
LINEAR_NEEDS = "The linear method needs a tensor to linearize about. Give it as start=."
TOO_FAR = 0.1
"""A linearized step of relative length δ misses by about δ², so one longer than this misses by over 1%."""


@one_thread()
def identify(
    measurements: Measurements,
    *,
    symmetry: str = "full",
    noise: float | None = None,
    strategy: str = "ME",
    misfit: str = "relative",
    method: str = "gauss-newton",
    start: ArrayLike | None = None,
    degrees: Sequence[int] | None = None,
    fit_contact: bool = False,
    wall: bool = False,
    bulk: bool = False,
    perturbations: ArrayLike | None = None,
    mean: str = "boundary",
    resolution: Resolution = CONVERGED,
    tolerance: float = 1e-8,
    iterations: int | None = None,
    cutoff: float = 1e-4,
    strict: bool = True,
) -> Fit:
    """Solve the inverse problem: fit an effective conductivity, or a stiffness if the loads are tractions.

    Parameters
    ----------
    measurements
        The `Measurements` to fit: simulated by `measure`, read from a file, or typed in.
    symmetry
        The tensor's assumed symmetry: ``"full"``, ``"diagonal"`` (for a stiffness: orthotropic) or ``"isotropic"``.
    noise
        The noise's standard deviation as a fraction of the model's value, for measurements that have no `std`. If
        neither is given, the noise of many four-terminal readings is estimated from their residuals.
    strategy
        Which of the paper's three strategies to use: ``"ME"`` fits the energies, ``"MS"`` the potential on the surface,
        and ``"MV"`` the potential in the volume.
    misfit
        The cost function. ``"sum"`` is the paper's unweighted sum of squared differences, and ``"sup"`` its supremum:
        the worst case over all combinations of the loads. ``"relative"`` is iteratively reweighted least squares. It
        divides each difference by its standard deviation, or else by the model's value, and renews these weights
        until they settle. So the result minimizes the sum with its final weights held fixed, and not the sum with
        weights that vary with the tensor. If the cross terms are known and no noise is stated, ``"relative"`` instead
        sums the squared differences over the whole matrix of energies, in an orthonormal basis of the loads.
    method
        ``"gauss-newton"``; ``"descent"``, the paper's gradient descent; or ``"linear"``, one linearized step.
    start
        An initial guess. It chooses between two solutions that fit equally well, and ``"linear"`` linearizes about it.
    degrees
        Fit a graded material: the tensor varies as a polynomial of these degrees along the axes.
    fit_contact
        Fit the electrodes' contact resistance too.
    wall
        Apply the boundary-layer correction, which removes the bias of first order in the microstructure's length scale
        ε, and estimate the remaining `bias`. It needs loads such as those of ``design(guess, wall=True)``.
    bulk
        Give intervals for the homogenized coefficient, from one plane specimen of a random material. They cover the
        noise, the specimen's statistical error and the boundary-layer bias. This needs six more independent
        measurements than unknowns, such as those of ``design(guess, bulk=True)``.
    perturbations
        Symmetric matrices η, shape (n, m, m). The model is then the mean response of the tensors A + η. Any A + η that
        is not positive definite at the start is left out, and counted in a warning.
    mean
        For MS and MV, where the potential has zero mean: on the ``"boundary"`` or over the ``"domain"``.
    resolution
        The effective model's mesh. By default the mesh adapts to the fitted tensor, and is refined until the tensor's
        relative discretization error is below 1e-3 (in three dimensions, 1e-2).
    tolerance
        Stop when a Gauss-Newton step would change the tensor by less than this fraction, or barely reduce the misfit.
    iterations
        The maximum number of iterations: by default 200, or 20,000 for the descent.
    cutoff
        A change of the tensor counts as undetermined if the data's sensitivity to it is below this fraction of their
        largest sensitivity. Gauss-Newton takes no step in such a direction.
    strict
        Raise `UndeterminedError` if the loads do not determine the tensor, and `InputError` if no tensor fits. Issue
        the fit's warnings, and show the progress of a long fit. With False the fit is silent, so check its attributes.
        It then also trusts a given `start`, and does not search for a second solution or a better minimum.
    """
    if not isinstance(measurements, Measurements):
        raise InputError("identify takes Measurements. Build them with Measurements(loads, energies), or read a file.")
    settings = _settings(method, tolerance, iterations, cutoff)
    unknowns = _unknowns(measurements, symmetry, degrees, fit_contact)
    objective = Objective(
        Noise.of(measurements, noise),
        unknowns,
        strategy=one_of(strategy, "strategy", STRATEGIES),
        kind=one_of(misfit, "misfit", MISFITS),
        mean=one_of(mean, "mean", MEANS),
        resolution=resolution,
    )
    guess = None if start is None else unknowns.from_tensor(as_tensor(start, unknowns.physics.size, "The start"))
    is_sum = strategy == "ME" and misfit != "sup"
    is_plain = method == "gauss-newton" and degrees is None and perturbations is None
    if wall:
        refuse(boundary_layer.obstacle(measurements.specimen, unknowns.physics, measurements.probes is not None))
    if bulk:
        refuse(harmonic_loads.obstacle(unknowns.physics))
    refusals = {
        "Only the gauss-newton method can fit a contact resistance.": fit_contact and method != "gauss-newton",
        NOISE_NEEDS: noise is not None and not is_sum,
        LAYER_NEEDS: wall and not (is_sum and is_plain),
        HOMOGENIZED_NEEDS: bulk and (wall or not (objective.has_weights and is_plain)),
        LINEAR_NEEDS: method == "linear" and guess is None,
    }
    if strict:
        refuse(measurements._misdescribed)
    for refusal, applies in refusals.items():
        if applies:
            raise InputError(refusal)

    if objective.has_weights and not (wall or bulk) and fits_cross_terms(objective.noise):
        objective = replace(objective, kind=CROSS)

    with late_progress(" solves", shown=strict) as on_solve:
        fitter = Fitter(replace(objective, on_solve=on_solve), METHODS[method].optimizer, settings)
        fitter, guess, notes = _perturbed(fitter, guess, perturbations)
        is_wide = is_plain and (strict or guess is None)
        searched = partial(search.without_outliers, guess=guess, is_wide=is_wide)
        finished = partial(_finished_fit, guess=guess, with_layer=wall, homogenized=bulk)
        repair = None
        if method == "linear" and guess is not None:
            result = _linear_fit(fitter, guess)
        else:
            result, repair = _repaired_fit(searched, finished, fitter)
        new = to_issue(measurements, repair, [*result.findings(), *notes])
        fit = result.fit([*measurements._issued, *new])

    if strict:
        result.require_answer(fit.warnings, may_stop_short=iterations is not None or method != "gauss-newton")
        for warning in new:
            warnings.warn(warning, stacklevel=3)
    return fit


def _repaired_fit(
    searched: Callable[[Fitter], tuple[Fitter, Choice]],
    finished: Callable[[Fitter, Choice], Diagnostics],
    fitter: Fitter,
) -> tuple[Diagnostics, Finding | None]:
    """The fit; or if it shows a fault of the wiring, and is good without that fault, that fit and the finding."""

    def without_fault(as_given: Diagnostics) -> tuple[Diagnostics, Finding] | None:
        fault = as_given.fault
        if not (fault and fault.repaired) or (fault.repaired.miswired.any() and not fitter.objective.has_weights):
            return None
        again = finished(*searched(replace(fitter, objective=replace(fitter.objective, noise=fault.repaired))))
        is_better = not as_given.is_sound or 2 * again.noise.outliers.sum() <= as_given.noise.outliers.sum()
        return (again, fault.repair) if again.is_sound and again.rms < AGREEMENT and is_better else None

    screened, choice = searched(fitter)
    # Swapped leads lead the search to a wrong tensor, often so anisotropic that its fine mesh would take minutes.
    if choice.best.rms > AGREEMENT and fitter.objective.noise.measured.specimen.electrodes:
        rough = Diagnostics(screened, choice)
        is_swap = rough.fault and rough.fault.repair.diagnosis is Diagnosis.LEADS_PUT_BACK
        repaired = without_fault(rough) if is_swap else None
        if repaired:
            return repaired
    as_given = finished(screened, choice)
    return without_fault(as_given) or (as_given, None)


def _finished_fit(
    fitter: Fitter, choice: Choice, guess: Array | None, with_layer: bool, homogenized: bool
) -> Diagnostics:
    """The search used rough weights and a rough mesh. Carry its best run on with its own weights, on a fine mesh."""
    if choice.best.rms > search.ASTRAY:
        choice = replace(choice, best=fitter.on_own_mesh(choice.best))
    if with_layer:  # The layer is thin, so the answer is near the uncorrected one.
        model, theta = boundary_layer.with_boundary_layer(choice.best.misfit.model, choice.best.theta)
        fitter = replace(fitter, objective=replace(fitter.objective, unknowns=model.unknowns))
        choice = search.from_one_start(fitter, theta)
    fitter, best = fitter.with_own_weights(choice.best)
    left = unexplained(fitter, best)
    fine = fitter.on_fine_mesh(best, left)
    if left and not unexplained(fitter, fine):  # The rough mesh was to blame after all.
        fine = fitter.on_fine_mesh(fine)
    if fine.misfit.model is not best.misfit.model:
        fitter, fine = fitter.with_own_weights(fine)
    result = Diagnostics(fitter, search.reconsidered(choice, fitter, fine, guess), homogenized=homogenized)
    return result.reweighed() if fitter.objective.has_weights else result


def _linear_fit(fitter: Fitter, guess: Array) -> Diagnostics:
    """One step from a guess, with the weights of its own values."""
    misfit = fitter.objective.near(guess)
    if fitter.objective.has_weights:
        fitter = fitter.renewed(misfit.model, guess)
        misfit = fitter.objective.near(guess)
    start = misfit(guess)
    found = fitter.checked_mesh(Candidate(misfit, Run(start, [], True)))
    finer = found.result
    run = fitter.optimizer(finer, start if finer is misfit else finer(guess), fitter.settings)
    length = fitter.objective.unknowns.distance(run.point.theta, guess)
    choice = Choice(Candidate(finer, run, found.error, found.warnings))
    if length <= TOO_FAR:
        return Diagnostics(fitter, choice)
    miss = f"about {length**2 / (1 - length):.0%}" if length < 0.5 else "any amount"
    return Diagnostics(fitter, choice, Diagnosis.START_TOO_FAR(step=length, miss=miss))


def _perturbed(
    fitter: Fitter, guess: Array | None, perturbations: ArrayLike | None
) -> tuple[Fitter, Array | None, list[str]]:
    """A fitter with the perturbations that leave the start positive definite, that start, and a count of the others."""
    if perturbations is None:
        return fitter, guess, []
    if guess is None:
        guess = search.from_one_start(fitter, None).best.theta
    unknowns = fitter.objective.unknowns
    etas = numbers(perturbations, "The perturbations")
    size = unknowns.physics.size
    if size == 1:
        etas = etas.reshape(-1, 1, 1)
    if unknowns.degrees is not None or etas.shape[1:] != (size, size) or not np.allclose(etas, etas.mT, atol=0):
        raise InputError(f"Perturbations are a stack of symmetric {size} by {size} matrices, for a constant tensor.")
    kept = np.array([is_definite(unknowns.tensors(guess) + eta) for eta in etas], dtype=bool)
    if not kept.any():
        raise InputError("No perturbed tensor is positive definite. Use smaller perturbations, or a larger start.")
    dropped = f"{(~kept).sum()} of {len(etas)} perturbed tensors were not positive definite, and were left out."
    fitter = replace(fitter, objective=replace(fitter.objective, perturbations=etas[kept]))
    return fitter, guess, [] if kept.all() else [dropped]


def _settings(method: str, tolerance: float, iterations: int | None, cutoff: float) -> Settings:
    limit = METHODS[one_of(method, "method", METHODS)].iterations
    if positive(cutoff, "cutoff") >= 1:
        raise InputError(f"cutoff must be below 1, not {cutoff:g}.")
    if iterations is not None:
        limit = whole(iterations, "iterations", 0)
    return Settings(positive(tolerance, "tolerance"), limit, cutoff)


def _unknowns(measurements: Measurements, symmetry: str, degrees: Sequence[int] | None, fit_contact: bool) -> Unknowns:
    specimen = measurements.specimen
    unknowns = constant_unknowns(specimen, physics_of(measurements._pairs.loads, specimen), symmetry)
    if degrees is not None:
        if np.shape(degrees) != (specimen.dimension,):
            raise InputError(f"degrees needs one number for each of the {specimen.dimension} axes, such as (1, 0).")
        unknowns = replace(unknowns, degrees=tuple(whole(n, "A degree", 0, HIGHEST_DEGREE) for n in degrees))
    if fit_contact:
        unknowns = replace(unknowns, term=terminals_of(specimen).term(fitted=True))
    return unknowns
