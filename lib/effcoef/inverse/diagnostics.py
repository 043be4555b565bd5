"""Turn the chosen candidate into a fit: its uncertainty, and the findings on it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.checks import InputError, UndeterminedError
from ..core.optimizers import Linearization, Run
from ..core.tensors import Array, from_upper, upper
from ..measurements import Measurements
from ..meshes.error_control import Estimate, Used, is_unbounded
from ..support.findings import Diagnosis, Finding, Symptom, found_in
from .boundary_layer import BoundaryLayer, BoundaryLayerBias
from .design_space import DesignSpace, more_symmetry
from .electrode_diagnostics import AGREEMENT, FEWEST_AT_FAULT, ElectrodeDiagnostics, Fault, van_der_pauw
from .fit import Fit, in_one_line, span_in_words
from .objective import Candidate, Fitter
from .residual_analysis import ResidualAnalysis
from .search import Choice, isotropic
from .uncertainty import UNEXPLAINED, Uncertainty

DEGENERATE = 1e5
"""An inexact fit with this anisotropy is pressing against the edge of the positive definite matrices."""
DEGENERATE_IF_UNSEEN = 100
"""On the way to that edge one direction fades, and the optimizer stops as soon as it is unseen."""
INEXACT = 1e-6
"""A relative residual above this is more than the optimizer's tolerance leaves."""
INEXACT_IF_UNSEEN = 1e-4
"""An undetermined fit that misses by less may owe that to its mesh. Its tensor is then unknown, and not singular."""
FLIPPED = -0.99
"""With this residual, the model's reading is next to nothing, or has the other sign."""
POOR = 20
"""An amplification above this earns a warning."""
DOMINANT = 0.5
MANY = 8
"""One measurement is named if it holds this share of the squared residuals, of at least `MANY`."""
MOST_REWEIGHINGS = 5
SETTLED = 5e-3
"""A step of this relative length leaves an error of its square. Two steps with new weights usually do."""


class Diagnostics:
    """What the data say of the chosen candidate. `too_far` is the finding on a linearized step that is too long."""

    def __init__(
        self, fitter: Fitter, choice: Choice, too_far: Finding | None = None, homogenized: bool = False
    ) -> None:
        self.fitter = fitter
        self.noise = fitter.objective.noise
        self.measured = self.noise.measured
        self.choice = choice
        self.too_far = too_far
        self.homogenized = homogenized
        self.misfit = choice.best.misfit
        self.run = choice.best.run
        self.theta = choice.best.theta
        self.unknowns = self.misfit.model.unknowns
        point = self.run.point
        if not self.misfit.model.admits(self.theta):  # Only a linearized step can end there.
            point = replace(point, theta=self.run.path[0][0])
        self.local = Linearization(self.misfit, point, fitter.settings.cutoff)
        self.uncertainty = Uncertainty(self.misfit, self.local, self.theta)
        self.of_channels: Array | float = 0.0
        """The part of each miss that has been fitted as its channel's error."""
        self.layer = None
        self.analysis = None
        if isinstance(self.unknowns.term, BoundaryLayer):  # What its correction leaves counts towards its bias.
            self.layer = BoundaryLayerBias(self.misfit, self.local, self.uncertainty)
        elif self.misfit.energies:
            error = (self.measured.error or 0) + (choice.best.error or 0)
            self.analysis = ResidualAnalysis(self.misfit, self.local, error, homogenized)

    def reweighed(self) -> "Diagnostics":
        """The same after steps with the weights of the residuals' covariance, if their analysis asks for those."""
        current = self
        for _ in range(MOST_REWEIGHINGS):
            analysis = current.analysis
            if not (analysis and analysis.asks_new_weights and analysis.covariance and self.run.converged):
                break
            covariance = analysis.covariance
            step = -covariance.gains @ covariance.residuals
            theta = self.unknowns.moved(current.theta, step)
            if theta is None or not self.misfit.model.admits(theta):
                break
            point = self.misfit(theta)
            best = replace(self.choice.best, run=Run(point, [*current.run.path, (theta, point.value)], True))
            current = Diagnostics(self.fitter, replace(self.choice, best=best), homogenized=self.homogenized)
            residuals = self.misfit.relative(point.residual)[0]
            current.of_channels = covariance.of_channels(residuals) * self.misfit.strategy.sizes
            current.uncertainty = Uncertainty(self.misfit, current.local, theta, covariance.gains)
            if current.analysis and current.local.length(step) < SETTLED:
                current.analysis.covariance = covariance
                break
        return current

    @cached_property
    def residuals(self) -> Array:
        """(model - measured) / measured for each row; for other strategies, each column's relative norm."""
        energies = self.measured.energies
        if self.misfit.cross_terms:
            return self.misfit.cross_terms.own_energies(self.run.point.residual / self.misfit.weights) / energies
        if not self.misfit.energies:
            return np.linalg.norm(self.misfit.relative(self.run.point.residual), axis=0)
        misses = (self.run.point.residual[0] / self.misfit.weights - self.of_channels)[: len(energies)]
        sizes = self.noise.floored(self.measured._pairs.sizes(energies))
        return misses / np.copysign(sizes, energies)

    @cached_property
    def _kept_residuals(self) -> Array:
        return np.where(self.noise.left_out, 0, self.residuals) if self.misfit.energies else self.residuals

    @property
    def rms(self) -> float:
        """Of the relative residuals of the rows that were kept."""
        return float(np.sqrt(np.mean(self.residuals[~self.noise.left_out] ** 2)))

    @property
    def _flipped(self) -> Array:
        """The readings whose sign the model does not reach."""
        return np.flatnonzero((self._kept_residuals < FLIPPED) & (self.measured.probes is not None))

    @cached_property
    def is_degenerate(self) -> bool:
        """Whether the best fit runs to a singular tensor."""
        anisotropy = self.unknowns.anisotropy(self.theta)
        residual = abs(self._kept_residuals).max()
        is_fading = anisotropy > DEGENERATE_IF_UNSEEN or len(self._flipped) > 0
        if self.local.unseen.size and is_fading and residual > INEXACT_IF_UNSEEN:
            return True
        return anisotropy == np.inf or bool(anisotropy > DEGENERATE and residual > INEXACT)

    @cached_property
    def is_unexplained(self) -> bool:
        """Whether the residuals are more than noise, where a microstructure was not asked to explain them."""
        if self.misfit.cross_terms:
            return self.rms > UNEXPLAINED
        if not self.analysis or self.homogenized:
            return False
        if not self.noise.estimated:
            return self.analysis.exceeds_noise
        return self.rms > UNEXPLAINED and self.analysis.blames_specimen

    @property
    def is_sound(self) -> bool:
        """Whether a positive definite tensor was found that explains the data."""
        return self.run.converged and not (self.is_degenerate or self.is_unexplained)

    @cached_property
    def _electrodes(self) -> ElectrodeDiagnostics | None:
        if not (self.misfit.energies and self.measured.specimen.electrodes):
            return None
        return ElectrodeDiagnostics(self.misfit, self.local.point.theta)

    @cached_property
    def fault(self) -> Fault | None:
        """A fault of the wiring. It is only sought if something is amiss, and no readings were left out for another."""
        if not self._electrodes or self.noise.miswired.any():
            return None
        has_outliers = self.noise.outliers.sum() >= FEWEST_AT_FAULT
        may_hide = self.noise.estimated or self.homogenized  # As an estimated noise, or as a microstructure
        is_large = may_hide and self.misfit.rms(self.run.point) > UNEXPLAINED
        has_symptom = any(isinstance(text, Symptom) for text in self.measured.warnings)
        if self.is_sound and not (has_outliers or is_large or has_symptom or self._explanations(is_poor=False)):
            return None
        is_regular = self.run.converged and not self.is_degenerate
        swaps_only = self.homogenized  # A microstructure may well disturb the readings of one electrode most.
        fault = self._electrodes.fault(swaps_only) if is_regular else None
        if fault or self.is_sound or (is_regular and self.rms < AGREEMENT):
            return fault
        # The fault may have led the fit so far astray that the isotropic tensor is nearer to the truth.
        objective = self.fitter.objective
        return ElectrodeDiagnostics(objective.near(), isotropic(objective).theta).fault(swaps_only)

    def require_answer(self, warnings: Iterable[str], may_stop_short: bool) -> None:
        """Refuse a tensor that the data do not single out. One that is no minimum passes only if `may_stop_short`."""
        if self._undetermined and (self.choice.toss_up or self.local.unseen.size):
            raise UndeterminedError(self._undetermined)
        has_failed = self.is_degenerate or not (self.run.converged or may_stop_short)
        if has_failed and not self.too_far:
            raise InputError(" ".join(warnings))
        best = self.choice.best
        Estimate(None, error=best.error, warnings=best.warnings).require_bounded(self.misfit.model.space.order)

    def findings(self) -> Iterator[str | None]:
        """Every reason why the result may be unreliable, before some silence others."""
        yield self.too_far
        if self.too_far and self.is_degenerate:  # The data are not to blame if so long a step leaves the tensors.
            return
        fault = self.fault.named if self.fault else None
        if self.noise.outliers.any():
            yield Diagnosis.OUTLIERS(rows=self.measured._named(np.flatnonzero(self.noise.outliers)))
        if self.is_degenerate:
            yield self._weak_signal() or self._singular(fault)
        elif not self.run.converged:
            stalled = Diagnosis.NOT_CONVERGED(steps=len(self.run.path) - 1)
            yield from (self._undetermined or self._amplified(), self._weak_signal() or stalled, fault)
        else:
            yield self._undetermined or self._amplified()
            yield from self._poor_fit(fault) if self.is_unexplained else [fault, *self._explanations(is_poor=False)]
            yield self.layer.finding() if self.layer else None
            yield from self.analysis.limits_of_intervals() if self.analysis else ()
        yield self.measured._misdescribed
        yield from self.choice.best.warnings

    def _explanations(self, is_poor: bool) -> list[Finding]:
        """What the contacts, the instrument or the repeats do to the residuals."""
        found = list(self.analysis.explanations(self.rms, is_poor)) if self.analysis else []
        return [*found, self._contact_resistance] if self._contact_resistance else found

    @cached_property
    def _contact_resistance(self) -> Finding | None:
        return self._electrodes.contact_resistance() if self._electrodes else None

    def _poor_fit(self, fault: Finding | None) -> Iterator[str]:
        """The finding that no tensor explains the data, with the first cause of the list that applies."""
        has_pattern = self.analysis is not None and self.analysis.blames_specimen
        is_restricted = len(self.unknowns.basis) < len(self.unknowns.physics.symmetry_basis("full"))
        flaw = "less symmetric than assumed, or inhomogeneous" if is_restricted else "inhomogeneous"
        noise = "" if self.noise.stated is None or has_pattern else " Or the noise is larger than stated."
        causes = [fault, *self._explanations(is_poor=True), Diagnosis.SPECIMEN(flaw=flaw, noise=noise)]
        if self._is_unbounded:
            causes.append(Diagnosis.DISCRETIZATION())
        if found_in(self.measured.warnings, Diagnosis.BROKEN_RECIPROCITY):
            causes.append(Diagnosis.WIRING())
        squares = self._kept_residuals**2
        if len(squares) >= MANY and squares.max() > DOMINANT * squares.sum():
            causes.append(Diagnosis.ONE_ROW(rows=self.measured._named([int(squares.argmax())])))
        contact = self._contact_resistance
        is_partial = contact and contact.facts["rms"] > AGREEMENT  # The passive voltages disagree too.
        (cause,) = reported(cause for cause in causes if not (is_partial and cause is contact))

        test = "" if self.noise.stated is None else ", more than the stated noise allows"
        if self.noise.estimated and has_pattern:
            test = ", in a pattern that noise would not make"
        widened = " The intervals are widened accordingly." if self.analysis and self.analysis.covariance else ""
        yield Diagnosis.POOR_FIT(
            tensor="constant tensor" if self.unknowns.degrees is None else "tensor",
            rms=max(self.rms, self.misfit.rms(self.run.point)) if self.measured.fit_cross else self.rms,
            test=test,
            cause=cause,
            more=widened + van_der_pauw(self.measured),
        )
        if contact and is_partial and _rank(cause) > _rank(contact):
            yield contact

    @cached_property
    def _undetermined(self) -> Finding | None:
        """What the data leave open, if anything."""
        unknowns = self.unknowns
        if self.is_degenerate:
            return None
        if self.local.unseen.size and self.layer:  # One more load seldom helps, so this names a whole set.
            guess = ",".join(f"{entry:.4g}" for entry in upper(unknowns.coefficient(self.theta)))
            return Diagnosis.UNSEEN_LAYER(count=len(self.theta), guess=guess)
        if self.local.unseen.size:
            entries = span_in_words(unknowns, self.local.unseen)
            alternative = more_symmetry(unknowns)
            return self._weak_signal() or Diagnosis.UNSEEN(
                entries=entries, remedy=self._further_load(self.local.unseen[:, -1], alternative)
            )
        if not self.choice.second:
            return None
        change = self.choice.second.theta - self.theta
        ask = "Or choose a solution by giving a guess near it: --guess, or start= in Python."
        return Diagnosis.SECOND_SOLUTION(
            first=in_one_line(unknowns, self.theta),
            second=in_one_line(unknowns, self.choice.second.theta),
            entries=span_in_words(unknowns, change[:, None]),
            remedy=self._further_load(change, ""),
            choice=ask if self.choice.toss_up else "The solution nearer to the guess was taken.",
        )

    def _further_load(self, change: Array, alternative: str) -> str:
        """The advice to add the measurement that would best show a change of θ."""
        model = self.misfit.model
        space = DesignSpace(model.space.specimen, model.space.physics)
        return space.remedy(self.unknowns, self.theta, change, not model.pairs.own.all(), alternative)

    def _weak_signal(self) -> Finding | None:
        """A caution if the answer hangs on a tiny reading whose noise is unknown, or which the model cannot match."""
        faint = self.noise.faint
        if not faint.any():
            return None
        sizes = abs(self.measured.energies)
        largest = int(np.where(self.noise.left_out, 0, sizes).argmax())
        remedy = "Give its std if it is above the instrument's noise, or move"
        return Diagnosis.WEAK_SIGNAL(
            rows=self.measured._named(np.flatnonzero(faint)),
            ratio=sizes[faint].max() / sizes[largest],
            largest=self.measured._named([largest]),
            remedy=remedy if self.noise.stated is None else "Move",
        )

    def _amplified(self) -> Finding | None:
        is_poor = self.uncertainty.amplification > POOR
        if self.noise.faint.any() and (is_poor or self.noise.stated is None):
            return self._weak_signal()
        return Diagnosis.AMPLIFIED(times=self.uncertainty.amplification) if is_poor else None

    def _singular(self, fault: Finding | None) -> Finding:
        check = "each energy against its load" if self.measured.probes is None else "each reading against its contacts"
        if len(self._flipped):
            check = f"the sign of {self.measured._named(self._flipped)}"
        advice = f"Check {check}{more_symmetry(self.unknowns)}."
        return Diagnosis.SINGULAR(cause=fault or self._contact_resistance or advice)

    @property
    def _is_unbounded(self) -> bool:
        """Whether the simulation or the model may be off by any amount."""
        return is_unbounded([*self.measured.warnings, *self.choice.best.warnings])

    @property
    def error(self) -> float | None:
        """The tensor's relative error from the model's mesh, and from that of simulated measurements."""
        if self.choice.best.error is None or self._is_unbounded:
            return None
        if not self.measured.error:
            return self.choice.best.error
        # At worst, every measurement errs in the sense that moves the tensor the same way.
        theta = self.local.point.theta
        gains = self.uncertainty.gains
        senses = np.sign(np.linalg.solve(self.local.frame, gains)[: self.unknowns.count])
        moves = self.measured.error * senses @ gains.T
        return self.choice.best.error + max(self.unknowns.distance(theta + move, theta) for move in moves)

    def _mesh_covariance(self) -> Array:
        """The discretization error as two standard deviations. It may well exceed what rounding does."""
        diagonals = np.diagonal(self.unknowns.tensors(self.theta), axis1=-2, axis2=-1)
        squared_sizes = upper(diagonals[..., :, None] * diagonals[..., None, :]).ravel()
        return np.diag(((self.error or 0) / 2) ** 2 * squared_sizes)

    def _as_tensors(self, entries: Array) -> Array:
        return self.unknowns.shaped(from_upper(entries.reshape(self.unknowns.nodes, -1)))

    def _contact(self) -> float | None:
        if not (self.unknowns.term.is_resistance and self.unknowns.term.count):
            return None
        return 0.0 if self.local.is_at_bound else float(self.theta[-1])

    def fit(self, warnings: Iterable[str]) -> Fit:
        """The result, as users see it."""
        coefficient = self.unknowns.coefficient
        unseen = [coefficient(change) for change in self.local.unseen.T]
        covariance = self.uncertainty.covariance
        dof: Array | float = self.noise.dof
        if self.analysis:
            covariance, dof = self.analysis.intervals(self.uncertainty)
        if covariance is not None and self.noise.is_mostly_rounding:
            covariance = covariance + self._mesh_covariance()
        return Fit(
            coefficient=coefficient(self.theta),
            converged=self.run.converged and not self.is_degenerate and not self.too_far,
            amplification=self.uncertainty.amplification,
            sensitivity=self._as_tensors(self.uncertainty.sensitivity),
            std=None if covariance is None else self._as_tensors(np.sqrt(np.diag(covariance).clip(0))),
            covariance=covariance,
            residuals=self.residuals,
            unseen=np.array([change / (np.linalg.norm(change) or 1) for change in unseen]),
            twin=coefficient(self.choice.second.theta) if self.choice.second else None,
            contact=self._contact(),
            bias=self.layer.bias if self.layer else None,
            wall=self.layer.shares[: len(self.measured)] if self.layer else None,
            history=np.array([coefficient(theta) for theta, _ in self.run.path]),
            misfits=np.array([value for _, value in self.run.path]),
            error=self.error,
            discretization=Used.of(self.misfit.model.space),
            warnings=tuple(warnings),
            measurements=self.measured,
            _unknowns=self.unknowns,
            _left_out=self.noise.left_out,
            _dof=self._as_tensors(dof * np.ones(len(self.uncertainty.sensitivity))),
            _components=tuple(self.analysis.variances) if self.analysis else (),
            _notes=tuple(self.analysis.notes(self.uncertainty.entry_gains)) if self.analysis else (),
            _is_homogenized=self.homogenized,
            _with_cross_terms=bool(self.misfit.cross_terms),
        )


def to_issue(measured: Measurements, repair: Finding | None, findings: Iterable[str | None]) -> list[str]:
    """The warnings that follow those that the measurements have issued already.

    Reciprocity cannot tell swapped current leads from swapped voltage leads. If the reader put the wrong ones back, the
    fit swaps both, and the reader's warning has said all that there is to say.
    """
    swapped = repair and found_in(measured.warnings, Diagnosis.SWAPPED_CHANNELS)
    is_known = repair and swapped and swapped.facts["pair"] == repair.facts.get("pair")
    waiting = [text for text in measured.warnings if text not in measured._issued]
    return reported([None if is_known else repair, *findings, *waiting])


def reported(findings: Iterable[str | None]) -> list[str]:
    """Some warnings in the order of the list of diagnoses, without those that an earlier one silences."""
    kept: list[str] = []
    silenced: tuple[type, ...] = ()
    for text in sorted(dict.fromkeys(filter(None, findings)), key=_rank):
        if not isinstance(text, silenced):
            kept.append(text)
            silenced += text.silences if isinstance(text, Finding) else ()
    return kept


def _rank(text: str) -> float:
    return text.rank if isinstance(text, Finding) else np.inf


def unexplained(fitter: Fitter, candidate: Candidate) -> float:
    """The rms residual of a fit with weights and a mesh to refine, if it is large and no noise. Otherwise 0."""
    rms = candidate.misfit.rms(candidate.run.point)
    is_refined = candidate.run.converged and not fitter.objective.resolution._is_explicit
    if not (is_refined and fitter.objective.has_weights and rms > UNEXPLAINED):
        return 0.0
    return rms if Diagnostics(fitter, Choice(candidate)).is_unexplained else 0.0
