"""Find the effective tensor whose model best matches the measurements."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import InputError, one_of, positive, whole
from ..core.loads import physics_of
from ..core.misfits import STRATEGIES
from ..core.model import Unknowns
from ..core.optimizers import METHODS, Settings
from ..core.space import MEANS
from ..core.tensors import Array, as_tensor, is_definite, numbers
from ..measurements import Measurements
from ..meshes.resolution import CONVERGED, Resolution
from ..meshes.terminals import terminals_of
from ..support.parallel import late_progress, one_thread
from . import search
from .account.bulk import require_plane
from .assessment import Assessment, unexplained
from .fit import Fit
from .linear import linear_fit
from .models import constant_unknowns
from .noise import CROSS, MISFITS, Noise, fits_cross_terms
from .objective import Fitter, Objective
from .wall import require_possible, with_wall

HIGHEST_DEGREE = 6
"""Boundary data say little of a tensor that varies faster than this."""
NOISE_NEEDS = "A noise level applies to a sum over energies. Use strategy ME, and not the supremum."
WALL_NEEDS = (
    "The wall is fitted with a constant tensor, to a sum over energies, by the method gauss-newton. "
    "Leave out the strategy, the supremum, the method, the degrees and the perturbations, or else the wall."
)
BULK_NEEDS = (
    "The bulk is fitted with a constant tensor and weights of its own, and covers the wall's bias. Leave out the wall, "
    "the strategy, the misfit, the method, the degrees and the perturbations, or else the bulk."
)
LINEAR_NEEDS = "The linear method needs the tensor to linearise about. Give it as the start."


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
    """Fit an effective conductivity, or a stiffness if the loads are tractions.

    Parameters
    ----------
    measurements
        From `measure`, from a file, or typed in.
    symmetry
        ``"full"``, ``"diagonal"`` (for a stiffness: orthotropic) or ``"isotropic"``.
    noise
        The standard deviation as a share of the model's value, if the measurements have no `std` of their own. With
        neither, the noise of many four-terminal readings is found from their residuals.
    strategy
        What is compared: ``"ME"`` energies, ``"MS"`` the potential on the boundary, ``"MV"`` the potential inside.
    misfit
        ``"relative"`` sums the squared differences, each divided by its standard deviation or else by the
        model's value. But if the cross terms are known and no noise is stated, it sums the squares of the whole matrix
        of energies, in orthonormal loads. ``"sum"`` is the paper's plain sum. ``"sup"`` is the worst case over the
        loads' span.
    method
        ``"gauss-newton"``; ``"descent"``, the paper's; or ``"linear"``, one linearised step from `start`.
    start
        A first guess. It chooses between two tensors that fit equally, and ``"linear"`` needs one.
    degrees
        Let the tensor vary, as a polynomial of these degrees along the axes.
    fit_contact
        Fit the electrodes' contact resistance too.
    wall
        Fit the wall layer too, which removes the first-order bias of a finite grain, and estimate the `bias` that is
        left. It needs loads such as those of ``design(guess, wall=True)``.
    bulk
        Take the sample as one piece of a random material, and estimate that material's tensor. The intervals then
        cover the noise, the piece's chance and the wall's bias. It needs six more independent data than unknowns, such
        as those of ``design(guess, bulk=True)``, on a plane specimen.
    perturbations
        Symmetric matrices η, shape (n, m, m). The model is then the mean response of the tensors A + η. Those that
        are not positive definite at the start are left out, and counted in a warning.
    mean
        For MS and MV, where the potential has zero mean: ``"boundary"`` or ``"domain"``.
    resolution
        The effective model's mesh. By default it follows the fitted tensor, and is refined until that is within 1e-3
        (in three dimensions, 1e-2).
    tolerance
        Stop when a Gauss-Newton step would change the tensor by less than this, relatively, or gain next to nothing.
    iterations
        The most iterations: by default 200, or 20,000 for the descent.
    cutoff
        A direction seen this weakly, relative to the best seen, counts as unseen. Gauss-Newton leaves it alone.
    strict
        Raise `UndeterminedError` if the loads do not determine the tensor, and `InputError` if none fits. Issue the
        fit's warnings, and show the progress of a long fit. With False the fit is silent, and its own attributes tell.
        It then also trusts a `start`, and does not search elsewhere for a twin or a better minimum.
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
        require_possible(measurements.specimen, unknowns.physics, measurements.probes is not None)
    if bulk:
        require_plane(unknowns.physics)
    refusals = {
        "Only the gauss-newton method can fit a contact resistance.": fit_contact and method != "gauss-newton",
        NOISE_NEEDS: noise is not None and not is_sum,
        WALL_NEEDS: wall and not (is_sum and is_plain),
        BULK_NEEDS: bulk and (wall or not (objective.has_weights and is_plain)),
        LINEAR_NEEDS: method == "linear" and guess is None,
    }
    if strict and measurements._misdescribed:
        raise InputError(measurements._misdescribed)
    for refusal, applies in refusals.items():
        if applies:
            raise InputError(refusal)

    if objective.has_weights and not (wall or bulk) and fits_cross_terms(measurements, noise):
        objective = replace(objective, kind=CROSS)

    with late_progress(" solves", shown=strict) as on_solve:
        fitter = Fitter(replace(objective, on_solve=on_solve), METHODS[method].optimizer, settings)
        fitter, guess, notes = _perturbed(fitter, guess, perturbations)
        if method == "linear":
            assessment = linear_fit(fitter, guess)
        else:
            is_wide = is_plain and (strict or guess is None)
            run = partial(_nonlinear_fit, guess=guess, is_wide=is_wide, wall=wall, bulk=bulk)
            assessment = _with_leads_put_back(run, fitter, noise)
        fit = assessment.fit()

    mended = fit.measurements.warnings[len(measurements.warnings) :]
    doubts = (*mended, *fit.warnings, *notes)
    if strict:
        assessment.require_answer(may_stop_short=iterations is not None or method != "gauss-newton")
        for doubt in doubts:  # The measurements' own warnings were issued as they were read or simulated.
            warnings.warn(doubt, stacklevel=3)
    return replace(fit, warnings=(*measurements.warnings, *doubts))


def _with_leads_put_back(run: Callable[[Fitter], Assessment], fitter: Fitter, noise: float | None) -> Assessment:
    """The fit; or if that is poor, and is good with two electrodes swapped, that one."""
    as_given = run(fitter)
    unswapped = as_given.unswapped()
    if unswapped is None:
        return as_given
    mended = run(replace(fitter, objective=replace(fitter.objective, noise=Noise.of(unswapped, noise))))
    return mended if mended.run.converged and not (mended.is_unexplained or mended.is_degenerate) else as_given


def _nonlinear_fit(fitter: Fitter, guess: Array | None, is_wide: bool, wall: bool, bulk: bool) -> Assessment:
    """Search with rough weights on a rough mesh. Then carry the best run on with its own weights, on a fine mesh."""
    fitter, choice = search.without_wild_values(fitter, guess, is_wide)
    if wall:  # The layer is thin, so the answer is near the plain one.
        model, theta = with_wall(choice.best.misfit.model, choice.best.theta)
        fitter = replace(fitter, objective=replace(fitter.objective, unknowns=model.unknowns))
        choice = search.from_one_start(fitter, theta)
    fitter, best = fitter.with_own_weights(choice.best)
    left = unexplained(fitter, best)
    fine = fitter.on_fine_mesh(best, left)
    if left and not unexplained(fitter, fine):  # The rough mesh was to blame after all.
        fine = fitter.on_fine_mesh(fine)
    if fine.misfit.model is not best.misfit.model:
        fitter, fine = fitter.with_own_weights(fine)
    assessment = Assessment(fitter, search.reconsidered(choice, fitter, fine, guess), bulk=bulk)
    return assessment.reweighed() if fitter.objective.has_weights else assessment


def _perturbed(fitter: Fitter, guess: Array | None, perturbations: ArrayLike | None) -> tuple[Fitter, Any, list[str]]:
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
