"""Pick a material from a dictionary of candidates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..core.checks import InputError, memoize, quoted, refuse
from ..core.data import Pairs
from ..core.loads import physics_of
from ..core.misfits import CrossTerms, Iterate
from ..core.model import Model, Unknowns
from ..core.specimens import Specimen
from ..core.tensors import Array, as_tensor
from ..measurements import Measurements
from ..meshes.adaptivity import AdaptiveMesh
from ..meshes.error_control import TOLERANCE, Estimate, is_unbounded, power_distance, refine
from ..meshes.hierarchy import MeshLevel
from ..support.display import Report, Section, Table
from ..support.findings import Diagnosis, Finding
from ..support.parallel import one_thread
from .design_space import DesignSpace
from .diagnostics import to_issue
from .electrode_diagnostics import FEWEST_AT_FAULT, ElectrodeDiagnostics
from .fit import summary, units
from .noise import Noise, NoisyMisfit, fits_cross_terms
from .objective import constant_unknowns, mesh_near, model_near
from .uncertainty import is_unexplained, mahalanobis

TIE = 2.0
"""Two candidates tie if their χ² differ by less than this: neither is then e times as probable as the other."""
ROUNDING = 1e-7
"""No relative residual is taken to be known better than this."""
MOST_KEPT_LOADS = 32
"""Specimen after specimen is sorted with the same candidates and loads, so the powers of this few are kept."""


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Report):
    """Candidate materials, ranked by how well they explain the measurements, with the best first.

    Attributes
    ----------
    names
        The candidates' names.
    residuals
        Each candidate's relative rms residual.
    probabilities
        Each candidate's posterior probability, given equal priors and that one is right. None if the noise is unknown.
    best
        The first name, or None if even that candidate does not explain the data.
    tied
        The best candidates, if the data cannot tell them apart; otherwise empty. `best` is then only the first of them.
    error
        An estimate of the relative discretization error of the candidates' energies. None if it could not be bounded.
    warnings
        One message for each reason why the ranking may be unreliable.
    """

    names: tuple[str, ...]
    residuals: Array
    probabilities: Array | None
    best: str | None
    tied: tuple[str, ...]
    error: float | None
    warnings: tuple[str, ...]
    _tensors: list[Array]
    _measured: Measurements

    def next_load(self) -> str:
        """The load under which the energies of the two best candidates differ by the largest ratio.

        For four-terminal data, it is the reading in which the two differ most, written as ``"a,b,m,n = 1,2,4,3"``.
        """
        if len(self.names) < 2:
            raise InputError("There is only one candidate, so no load is needed to tell candidates apart. Give more.")
        specimen = self._measured.specimen
        physics = physics_of(self._measured.loads, specimen)
        unknowns = constant_unknowns(specimen, physics)
        leaders = [unknowns.from_tensor(tensor) for tensor in self._tensors[:2]]
        return DesignSpace(specimen, physics).most_telling(unknowns, leaders, probed=self._measured.probes is not None)

    def _sections(self) -> Iterator[Section]:
        yield summary(self._measured)
        yield from units(self._measured)
        columns = {"candidate": self.names, "rms residual": [f"{value:.2%}" for value in self.residuals]}
        if self.probabilities is not None:
            columns["probability"] = [f"{value:.3f}" for value in self.probabilities]
        yield Table(columns)
        if self.best is None:
            yield "No candidate explains the data."
        elif self.tied:
            yield f"A tie: the data cannot tell {' from '.join(map(quoted, self.tied))}."
        else:
            yield f"Best candidate: {quoted(self.best)}."


@one_thread()
def select(measurements: Measurements, candidates: Mapping[str, ArrayLike], *, noise: float | None = None) -> Ranking:
    """Rank known tensors by how well they explain the measurements.

    Parameters
    ----------
    measurements
        As for `identify`. One energy is enough.
    candidates
        A dictionary from each material's name to its tensor.
    noise
        The noise's standard deviation as a fraction of the best candidate's values, for measurements with no `std`.
    """
    if not isinstance(measurements, Measurements):
        raise InputError("select takes Measurements. Build them with Measurements(loads, energies), or read a file.")
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError("Give the candidates as a dictionary from names to tensors, with at least one entry.")
    refuse(measurements._misdescribed)
    specimen = measurements.specimen
    unknowns = constant_unknowns(specimen, physics_of(measurements.loads, specimen))
    size = unknowns.physics.size
    tensors = {name: as_tensor(value, size, f"Candidate {quoted(name)}") for name, value in candidates.items()}
    ranking, used = _ranked(Noise.of(measurements, noise), tensors, unknowns)
    if not specimen.electrodes or (ranking.best and used.outliers.sum() < FEWEST_AT_FAULT):
        return ranking
    theta = unknowns.from_tensor(ranking._tensors[0])
    misfit = NoisyMisfit(model_near(theta, specimen, measurements._pairs, unknowns), used)
    fault = ElectrodeDiagnostics(misfit, theta).fault()
    if fault and fault.repaired:
        again, left = _ranked(fault.repaired, tensors, unknowns, fault.repair)
        if again.best and (not ranking.best or 2 * left.outliers.sum() <= used.outliers.sum()):
            return again
    return ranking


def _ranked(
    stated: Noise, tensors: dict[str, Array], unknowns: Unknowns, repair: Finding | None = None
) -> tuple[Ranking, Noise]:
    """The ranking, and the noise that it weighed by. `repair` is a fault of the wiring that has been taken out."""
    measurements = stated.measured
    specimen = measurements.specimen
    pairs = measurements._pairs
    compute = _kept_powers if len(pairs.loads) <= MOST_KEPT_LOADS else _powers
    checked = {name: compute(specimen, pairs, unknowns.from_tensor(tensor)) for name, tensor in tensors.items()}
    error = max(found.error or 0 for found in checked.values())
    floor = max(error + (measurements.error or 0), ROUNDING)
    model = model_near(None, specimen, pairs, unknowns)

    # All candidates share one noise, which is a share of the values of the one that leads by the measured sizes.
    rough = NoisyMisfit(model, stated)
    leader = min(checked.values(), key=lambda found: mahalanobis(rough, _point(rough, found.result), floor))
    expected = -pairs.pick(leader.result) / 2
    shared = stated.screened(expected, expected[:, None]).of_values(expected)
    misfit = NoisyMisfit(model, shared)
    points = {name: _point(misfit, found.result) for name, found in checked.items()}
    scores = {name: mahalanobis(misfit, point, floor) for name, point in points.items()}
    if fits_cross_terms(stated):
        matrix = CrossTerms(model, measurements.cross)
        scores = {name: matrix.misfit_of(found.result) for name, found in checked.items()}
    names = tuple(sorted(scores, key=scores.__getitem__))
    values = np.array([scores[name] for name in names])
    residuals = np.array([rough.relative(_point(rough, checked[name].result).residual)[0] for name in names])
    residuals = np.delete(residuals, np.flatnonzero(shared.left_out), axis=1)
    leading = misfit.lack_of_fit(points[names[0]]) if misfit.noise is None else points[names[0]]
    explained = not is_unexplained(misfit, leading, None, floor)
    # Without a stated noise, the leader's own residual stands for it.
    variance = 1 if misfit.noise is not None else np.mean(residuals[0] ** 2) + floor**2
    leaders = names[: np.count_nonzero(values - values[0] < TIE * variance)]
    mesh_warnings = dict.fromkeys(warning for found in checked.values() for warning in found.warnings)
    outliers = np.flatnonzero(shared.outliers)
    left_out = Diagnosis.OUTLIERS(rows=measurements._named(outliers)) if len(outliers) else None
    ranking = Ranking(
        names=names,
        residuals=np.sqrt(np.mean(residuals[:, : np.count_nonzero(~shared.left_out)] ** 2, axis=1)),
        probabilities=None if misfit.noise is None else special.softmax(-values / 2),  # Equation (posterior)
        best=names[0] if explained else None,
        tied=leaders if explained and len(leaders) > 1 else (),
        error=None if is_unbounded(mesh_warnings) else error,
        warnings=(*measurements._issued, *to_issue(measurements, repair, [left_out, *mesh_warnings])),
        _tensors=[tensors[name] for name in names],
        _measured=measurements,
    )
    return ranking, shared


def _point(misfit: NoisyMisfit, powers: Array) -> Iterate:
    """The residuals of a power matrix, with nothing fitted."""
    assert misfit.energies
    residual = -misfit.energies.pairs.pick(powers) / 2 * misfit.weights - misfit.data
    return Iterate(np.zeros(0), residual, np.zeros((0, *residual.shape)), False)


def _powers(specimen: Specimen, pairs: Pairs, theta: Array) -> Estimate[Array]:
    """The power matrix of a tensor, given as its upper triangle, on a mesh that is fine enough."""
    unknowns = constant_unknowns(specimen, physics_of(pairs.loads, specimen))

    def powers_on(mesh: MeshLevel | AdaptiveMesh) -> Array:
        return Model(mesh.space, pairs, unknowns).powers(theta)[0]

    mesh = mesh_near(theta, specimen, pairs, unknowns)
    return refine(mesh, powers_on, partial(power_distance, pairs), TOLERANCE[specimen.dimension])


_kept_powers = memoize(1024)(_powers)
