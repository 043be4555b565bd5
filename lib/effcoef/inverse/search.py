"""Where a fit starts, and how it looks further when its first answer may not be the best."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter

import numpy as np
from scipy import linalg

from ..core.checks import InputError
from ..core.misfits import NEARLY_DEPENDENT, Iterate
from ..core.model import Term, Unknowns
from ..core.optimizers import Linearization
from ..core.tensors import Array, orthonormal
from .noise import NoisyMisfit
from .objective import Candidate, Fitter, Objective, values_and_jacobian
from .uncertainty import UNEXPLAINED, is_unexplained

FAINT = 1e-3
"""A relative response below this share of the largest, such as a null reading, says nothing of the tensor's size."""
FOLD = 0.02
"""A direction this weakly seen at an isotropic tensor may be a fold, with a solution on either side."""
ACROSS_FOLD = 0.4
"""The relative distance from a fold at which to start on each side."""
EXACT = 1e-5
"""A relative rms residual below this cannot be bettered."""
WIDE_STARTS = {12: 8, 300: 8}
"""For each anisotropy, how many further starts lie round the isotropic tensor: in the plane, one every 22.5°."""
SECOND_STARTS = {12: 8}
"""Those from which a second solution is sought, once the data are met."""
PROMISING = 0.9
"""Such a start is followed if its linear model promises less than this share of the best misfit so far."""
DENSE_STARTS = {500: 36}
"""At a high anisotropy the wells of the misfit are only a few degrees wide. These lie every 5°."""
FOLLOWED = 10
"""So many of them are followed, the most promising first."""
NARROW_WELLS = 10
"""They are tried if the best tensor so far has this anisotropy, or does not explain the data."""
FEW_DATA = 8
"""With more data than this for each unknown, a false minimum fits too badly to beat the wide starts."""
SCOUTING = 12
ROUGHLY = 1e-3
"""Every further start first gets this many iterations, to this tolerance."""
HOPELESS = 0.1
"""If its relative rms residual is then still above this, it is given up."""
ASTRAY = 0.5
"""No mesh is to blame for a relative rms residual above this, so the search does not build one for such a run."""
FINALISTS = 3
"""So many of the best further minima get a mesh of their own."""
AS_GOOD = 1.5
"""Two tensors fit equally well if their misfits are within this factor."""
DISTINCT = 2e-3
"""Two minima are one if they are this close, relatively."""
TOSS_UP = 1.05
"""A guess chooses between two tensors only if it is nearer to one by this factor."""


@dataclass(frozen=True)
class Choice:
    """The candidate to report, another that fits as well with a different tensor, and whether no guess chose."""

    best: Candidate
    second: Candidate | None = None
    toss_up: bool = False


def without_outliers(fitter: Fitter, guess: Array | None, is_wide: bool) -> tuple[Fitter, Choice]:
    """The search, and the fitter that it used. Under a strong anisotropy a right value can stand out at the start."""
    search = from_many_starts if is_wide else from_one_start
    screened = _screened(fitter, guess)
    choice = search(screened, guess)
    if screened is not fitter and _may_have_missed_a_well(choice.best):
        with_all = search(fitter, guess)
        if with_all.best.run.converged and with_all.best.misfit.rms(with_all.best.run.point) <= UNEXPLAINED:
            return fitter, with_all
    return screened, choice


def _screened(fitter: Fitter, guess: Array | None) -> Fitter:
    """A fitter that gives no weight to the outliers of the start. They would lead a search astray."""
    objective = fitter.objective
    if not objective.has_weights:
        return fitter
    unknowns = objective.unknowns
    theta = unknowns.from_tensor(unknowns.physics.unit) if guess is None else guess
    if guess is None and unknowns.term.is_resistance:  # Then the values depend on the tensor's size.
        theta = isotropic(objective).theta
    noise = objective.noise.screened(*values_and_jacobian(objective.near(guess).model, theta))
    return replace(fitter, objective=objective.with_noise(noise)) if noise.outliers.any() else fitter


def from_one_start(fitter: Fitter, guess: Array | None) -> Choice:
    """Run from the guess, or else from the isotropic tensor."""
    misfit = fitter.objective.near(guess)
    start = isotropic(fitter.objective) if guess is None else misfit(guess)
    return Choice(fitter.on_own_mesh(_run(fitter, misfit, start)))


def from_many_starts(fitter: Fitter, guess: Array | None) -> Choice:
    """Run from the guess and from both sides of any fold. If the data are not met, try anisotropic tensors too."""
    misfit = fitter.objective.near()
    middle = isotropic(fitter.objective)
    starts = _either_side(misfit, middle, fitter.settings.cutoff)
    if guess is not None:
        starts.insert(0, misfit(guess))
    choice = _chosen([_run(fitter, misfit, start) for start in starts or [middle]], guess)
    if choice.best.rms <= ASTRAY:
        choice = replace(choice, best=fitter.on_own_mesh(choice.best))
    if _is_met(choice.best, fitter.settings.cutoff):
        return choice if choice.second or guess is not None else _with_any_second_solution(choice, fitter, misfit)

    promises = _promises(fitter, misfit, choice.best, WIDE_STARTS)
    starts = [start for promise, start in promises if promise < PROMISING * choice.best.value]
    choice = _improved(choice, _scouted(fitter, misfit, starts), fitter, guess)
    if _is_met(choice.best, fitter.settings.cutoff) or not _may_have_missed_a_well(choice.best):
        return choice

    starts = [start for _, start in _promises(fitter, misfit, choice.best, DENSE_STARTS)[:FOLLOWED]]
    return _improved(choice, _scouted(fitter, misfit, starts), fitter, guess)


def _with_any_second_solution(choice: Choice, fitter: Fitter, misfit: NoisyMisfit) -> Choice:
    """As many data as unknowns may be met exactly twice, away from any fold. In the plane, it is cheap to look."""
    best = choice.best
    physics = misfit.model.unknowns.physics
    if not 1 < len(best.theta) == misfit.distinct or physics.dimension != 2:
        return choice
    powers, _ = best.misfit.model.powers(best.theta)
    if orthonormal(powers, rounding=NEARLY_DEPENDENT)[0].shape[1] <= physics.size:  # As under uniform loads
        return choice
    starts = [start for _, start in _promises(fitter, misfit, best, SECOND_STARTS)]
    others = _finalists(choice, _scouted(fitter, misfit, starts), fitter)
    again = _chosen([best, *others], None)
    return again if again.second else choice


def reconsidered(choice: Choice, fitter: Fitter, best: Candidate, guess: Array | None) -> Choice:
    """The choice once its best run has been carried on. A tiny reading may rule the second one out."""
    if choice.second and fitter.objective.noise.faint.any():
        again = _chosen([best, fitter.continued(choice.second, best.misfit)], guess)
        return replace(again, best=replace(again.best, error=best.error, warnings=best.warnings))
    return replace(choice, best=best)


def _run(fitter: Fitter, misfit: NoisyMisfit, start: Iterate) -> Candidate:
    return Candidate(misfit, fitter.optimizer(misfit, start, fitter.settings))


def _scouted(fitter: Fitter, misfit: NoisyMisfit, starts: list[Iterate]) -> list[Candidate]:
    """Short runs from some starts. Those that have come anywhere near the data are then run to their end."""
    scout = replace(fitter, settings=replace(fitter.settings, iterations=SCOUTING, tolerance=ROUGHLY))
    ends = [_run(scout, misfit, start).run.point for start in starts]
    return [_run(fitter, misfit, end) for end in ends if misfit.rms(misfit.lack_of_fit(end)) < HOPELESS]


def isotropic(objective: Objective) -> Iterate:
    """The point at the isotropic tensor of the right size."""
    unknowns = objective.unknowns
    misfit = objective.near()
    if unknowns.term.is_resistance and not unknowns.term.count:
        # A known contact resistance has units of its own, so the tensor's size is first found without it.
        bare = replace(objective, unknowns=replace(unknowns, term=Term()))
        return misfit(isotropic(bare).theta)
    point = _rescaled(misfit, unknowns.physics.unit)
    _require_right_sign(misfit, point)
    return point


def _rescaled(misfit: NoisyMisfit, tensor: Array) -> Iterate:
    """The point at the multiple of a tensor whose response has the data's size, on geometric average.

    A response is inversely proportional to the tensor, so one solve is enough if there is no contact resistance.
    """
    unknowns = misfit.model.unknowns
    theta = unknowns.from_tensor(tensor)
    response = misfit.response(theta)
    ratios = np.linalg.norm(misfit.relative(response[0]), axis=0)
    if misfit.energies:
        ratios = ratios[: len(misfit.model.pairs)]  # Cross terms may all be near zero.
    if misfit.cross_terms:
        ratios = np.array([np.linalg.norm(response[0]) / np.linalg.norm(misfit.data)])
    scale = np.exp(np.log(ratios[ratios > FAINT * ratios.max()]).mean())
    if unknowns.term.is_resistance:
        return misfit(unknowns.from_tensor(scale * tensor))
    return Iterate(scale * theta, response[0] / scale - misfit.data, response[1:] / scale**2, misfit.spectral)


def _require_right_sign(misfit: NoisyMisfit, point: Iterate) -> None:
    """Refuse readings that nearly all have the sign opposite to a uniform material's."""
    if misfit.model.pairs.own.all() or not misfit.energies:
        return
    data = misfit.relative(misfit.data)[0]
    model = misfit.relative(point.residual)[0] + data
    values = model * misfit.strategy.sizes
    telling = (abs(data) > 0.5) & (abs(values) > 0.5 * misfit.energies.pairs.sizes(values))  # Neither is a null.
    if telling.sum() > len(data) / 2 and np.mean(data[telling] * model[telling] < 0) > 0.9:
        raise InputError(
            "The readings have the sign opposite to that of a uniform material. With the current entering at a and "
            "leaving at b, a reading is (V_m - V_n)/I. Swap the columns m and n, or check the contacts' order."
        )


def _either_side(misfit: NoisyMisfit, middle: Iterate, cutoff: float) -> list[Iterate]:
    """Two starting points on opposite sides of a fold, if the loads have one at the isotropic tensor.

    A symmetric specimen under symmetric loads stores the same energy in a tensor and in its mirror image.
    """
    unknowns = misfit.model.unknowns
    local = Linearization(misfit, middle, FOLD)
    if not local.unseen.size or unknowns.term.count:
        return []
    step = local.unseen @ np.sqrt(np.arange(1, local.unseen.shape[1] + 1))  # Unequal weights miss every mirror plane.
    step *= ACROSS_FOLD / local.length(step)
    points = []
    for theta in (unknowns.moved(middle.theta, step), unknowns.moved(middle.theta, -step)):
        if theta is not None and misfit.model.admits(theta):
            points.append(misfit(theta))
    still_unseen = any(Linearization(misfit, point, cutoff).unseen.size for point in points)
    return [] if still_unseen else points


def _is_met(candidate: Candidate, cutoff: float) -> bool:
    """Whether a candidate fits exactly, closely to many data, or as well as the stated noise allows."""
    misfit = candidate.misfit
    if candidate.rms < EXACT:
        return True
    is_sum = misfit.energies or misfit.cross_terms
    if is_sum and misfit.distinct > FEW_DATA * len(candidate.theta) and _is_close(candidate):
        return True
    if misfit.noise is None or not candidate.run.converged:
        return False
    return not is_unexplained(misfit, candidate.run.point, Linearization(misfit, candidate.run.point, cutoff))


def _is_close(candidate: Candidate) -> bool:
    """Whether a candidate explains the data, at an anisotropy where the wells are wide."""
    is_mild = candidate.misfit.model.unknowns.anisotropy(candidate.theta) <= NARROW_WELLS
    return is_mild and candidate.rms <= UNEXPLAINED


def _may_have_missed_a_well(best: Candidate) -> bool:
    return best.misfit.distinct <= FEW_DATA * len(best.theta) and not _is_close(best)


def _promises(
    fitter: Fitter, misfit: NoisyMisfit, best: Candidate, counts: dict[int, int]
) -> list[tuple[float, Iterate]]:
    """Anisotropic starts, each with the misfit that its linear model promises, the lowest first."""
    unknowns = misfit.model.unknowns
    size = np.linalg.eigvalsh(unknowns.tensors(best.theta)).min()
    promises = []
    for anisotropy, count in counts.items():
        for tensor in _anisotropic_tensors(unknowns, anisotropy, count):
            start = _rescaled(misfit, size * tensor)
            local = Linearization(misfit, start, fitter.settings.cutoff)
            promises.append((misfit.lack_of_fit(start).value - local.gain(local.step()), start))
    return sorted(promises, key=itemgetter(0))


def _anisotropic_tensors(unknowns: Unknowns, anisotropy: float, count: int) -> Iterator[Array]:
    """Tensors of the symmetry class round the isotropic one: exponentials of matrices with no trace."""
    root = np.sqrt(unknowns.physics.unit)
    relative = np.linalg.inv(root) @ unknowns.basis @ np.linalg.inv(root)
    means = np.trace(relative, axis1=1, axis2=2) / len(root)
    traceless = relative - means[:, None, None] * np.eye(len(root))
    shapes = linalg.orth(traceless.reshape(len(traceless), -1).T).T.reshape(-1, *root.shape)
    for direction in _directions(len(shapes), count):
        shape = np.tensordot(direction, shapes, 1)
        logarithm = np.log(anisotropy) * shape / np.ptp(np.linalg.eigvalsh(shape))
        yield root @ linalg.expm(logarithm) @ root


def _directions(dimension: int, count: int) -> Array:
    """Directions as rows: both on a line, `count` evenly round a circle, and otherwise seeded random ones."""
    if dimension <= 1:
        return np.vstack([np.eye(dimension), -np.eye(dimension)])
    if dimension == 2:
        angles = 2 * np.pi * np.arange(count) / count
        return np.c_[np.cos(angles), np.sin(angles)]
    return np.random.default_rng(0).normal(size=(count * (dimension // 2), dimension))


def _finalists(choice: Choice, found: list[Candidate], fitter: Fitter) -> list[Candidate]:
    """The best of the minima that are new, each on a mesh of its own."""
    distinct: list[Candidate] = []
    for candidate in sorted(found, key=attrgetter("value")):
        if all(_are_distinct(candidate, other) for other in [choice.best, *distinct]):
            distinct.append(candidate)
    return [fitter.on_own_mesh(candidate) for candidate in distinct[:FINALISTS]]


def _improved(choice: Choice, found: list[Candidate], fitter: Fitter, guess: Array | None) -> Choice:
    """A new choice, if one of the best new minima is clearly better."""
    finalists = _finalists(choice, found, fitter)
    if any(candidate.value < PROMISING * choice.best.value for candidate in finalists):
        return _chosen([choice.best, *finalists], guess)
    return choice


def _chosen(candidates: list[Candidate], guess: Array | None) -> Choice:
    """Of the candidates that fit best, take the one nearest the guess. With none, that nearest to diagonal is first."""
    misfit = candidates[0].misfit

    def remoteness(candidate: Candidate) -> float:
        if guess is not None:
            return float(np.linalg.norm(candidate.theta - guess) / np.linalg.norm(guess))
        tensors = misfit.model.unknowns.tensors(candidate.theta)
        return float(np.linalg.norm(np.triu(tensors, 1)) / np.linalg.norm(tensors))

    least = min(candidate.value for candidate in candidates)
    good_enough = AS_GOOD * least + EXACT**2 * np.vdot(misfit.data, misfit.data)
    good = [candidate for candidate in candidates if candidate.value <= good_enough]
    best, *others = sorted(good, key=lambda candidate: (not candidate.run.converged, remoteness(candidate)))
    for other in others:
        if other.run.converged and _are_distinct(other, best):
            is_as_near = remoteness(other) < TOSS_UP * remoteness(best) + EXACT
            return Choice(best, other, toss_up=guess is None or is_as_near)
    return Choice(best)


def _are_distinct(first: Candidate, second: Candidate) -> bool:
    return bool(np.linalg.norm(first.theta - second.theta) > DISTINCT * np.linalg.norm(second.theta))
