"""Turn the chosen candidate into a fit: its uncertainty, and every reason to doubt it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.checks import InputError, UndeterminedError
from ..core.optimizers import Linearization, Run
from ..core.tensors import Array, from_upper, upper
from ..measurements import Measurements
from ..meshes.error_control import CONVERGED, is_unbounded
from ..support.display import listing
from ..support.findings import PoorFit, PoorlyDetermined
from . import identifiability
from .boundary_layer import BoundaryLayer, BoundaryLayerBias
from .electrode_diagnostics import ElectrodeDiagnostics
from .fit import Fit
from .objective import Candidate, Fitter
from .residual_analysis import Account
from .search import Choice
from .uncertainty import UNEXPLAINED, Uncertainty

DEGENERATE = 1e5
"""An inexact fit with this anisotropy is pressing against the edge of the positive definite matrices."""
DEGENERATE_IF_BLIND = 100
"""On the way to that edge one direction fades, and the optimizer stops as soon as it is unseen."""
INEXACT = 1e-6
"""A relative residual above this is more than the optimizer's tolerance leaves."""
INEXACT_IF_BLIND = 1e-4
"""A blind fit that misses by less may owe that to its mesh. Its tensor is then unknown, rather than singular."""
FLIPPED = -0.99
"""With this residual, the model's reading is next to nothing, or has the other sign."""
POOR = 20
"""An amplification above this earns a warning."""
OUTLIER = 0.5
"""One measurement is named if it holds this share of the squared residuals, of at least `MANY`."""
MANY = 8
MOST_REWEIGHINGS = 5
SETTLED = 5e-3
"""A step of this relative length leaves an error of its square. Two steps with new weights usually do."""


def unexplained(fitter: Fitter, candidate: Candidate) -> float:
    """The rms residual of a fit with weights and a mesh to refine, if it is large and no noise. Otherwise 0."""
    rms = candidate.misfit.rms(candidate.run.point)
    is_refined = candidate.run.converged and fitter.objective.resolution == CONVERGED
    if not (is_refined and fitter.objective.has_weights and rms > UNEXPLAINED):
        return 0.0
    return rms if Diagnostics(fitter, Choice(candidate)).is_unexplained else 0.0


class Diagnostics:
    """What the data say of the chosen candidate. `too_far` is the warning on a linearized step that is too long."""

    def __init__(self, fitter: Fitter, choice: Choice, too_far: str | None = None, bulk: bool = False) -> None:
        self.fitter = fitter
        self.noise = fitter.objective.noise
        self.measured = self.noise.measured
        self.choice = choice
        self.too_far = too_far
        self.misfit = choice.best.misfit
        self.run = choice.best.run
        self.theta = choice.best.theta
        self.unknowns = self.misfit.model.unknowns
        point = self.run.point
        if not self.misfit.model.admits(self.theta):  # Only a linearized step can end there.
            point = replace(point, theta=self.run.path[0][0])
        self.local = Linearization(self.misfit, point, fitter.settings.cutoff)
        self.spread = Uncertainty(self.misfit, self.local, self.theta)
        self.grain = (
            BoundaryLayerBias(self.misfit, self.local, self.spread)
            if isinstance(self.unknowns.term, BoundaryLayer)
            else None
        )
        self.of_channels: Array | float = 0.0
        """The part of each miss that has been fitted as its channel's error."""
        self.account = None
        if self.misfit.energies and not self.grain:  # What a wall fit leaves counts towards its bias instead.
            self.account = Account(self.noise, self.misfit, self.local, self._data_error, bulk)

    def reweighed(self) -> "Diagnostics":
        """The same after steps with the weights of the residuals' covariance, if the account asks for those."""
        current = self
        for _ in range(MOST_REWEIGHINGS):
            account = current.account
            if not (account and account.asks_new_weights and account.covariance and self.run.converged):
                break
            step = -account.covariance.gains @ account.covariance.residuals
            theta = self.unknowns.moved(current.theta, step)
            if theta is None or not self.misfit.model.admits(theta):
                break
            point = self.misfit(theta)
            best = replace(self.choice.best, run=Run(point, [*current.run.path, (theta, point.value)], True))
            current = Diagnostics(self.fitter, replace(self.choice, best=best), bulk=account.bulk)
            is_settled = current.local.length(step) < SETTLED
            if is_settled and current.account:
                current.account.covariance = account.covariance
            residuals = self.misfit.relative(point.residual)[0]
            current.of_channels = account.covariance.of_channels(residuals) * self.misfit.strategy.sizes
            current.spread = Uncertainty(self.misfit, current.local, theta, account.covariance.gains)
            if is_settled:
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
        sizes = np.maximum(self.measured._pairs.sizes(energies), self.measured._least_sizes)
        return misses / np.copysign(sizes, energies)

    @cached_property
    def _kept_residuals(self) -> Array:
        return np.where(self.noise.wild, 0, self.residuals) if self.misfit.energies else self.residuals

    @property
    def _rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals[~self.noise.wild] ** 2)))

    @property
    def _flipped(self) -> Array:
        """The numbers of the readings whose sign the model does not reach."""
        return np.flatnonzero((self._kept_residuals < FLIPPED) & (self.measured.probes is not None)) + 1

    @cached_property
    def is_degenerate(self) -> bool:
        """Whether the best fit runs to a singular tensor."""
        anisotropy = self.unknowns.anisotropy(self.theta)
        residual = abs(self._kept_residuals).max()
        is_fading = anisotropy > DEGENERATE_IF_BLIND or len(self._flipped) > 0
        if self.local.unseen.size and is_fading and residual > INEXACT_IF_BLIND:
            return True
        return anisotropy == np.inf or bool(anisotropy > DEGENERATE and residual > INEXACT)

    @cached_property
    def undetermined(self) -> str | None:
        """The sentence that says what the data leave open, if anything."""
        if self.is_degenerate:
            return None
        if self.local.unseen.size:
            return self._faint_message() or identifiability.unseen_message(
                self.misfit.model, self.theta, self.local.unseen
            )
        if self.choice.twin:
            twin = self.choice.twin.theta
            return identifiability.twin_message(self.misfit.model, self.theta, twin, self.choice.toss_up)
        return None

    def require_answer(self, may_stop_short: bool) -> None:
        """Refuse a tensor that the data do not single out. One that is no minimum passes only if `may_stop_short`."""
        if self.undetermined and (self.choice.toss_up or self.local.unseen.size):
            raise UndeterminedError(self.undetermined)
        has_failed = self.is_degenerate or not (self.run.converged or may_stop_short)
        if has_failed and not self.too_far:
            raise InputError(" ".join([*self.measured.warnings, *self.doubts()]))

    @cached_property
    def is_unexplained(self) -> bool:
        """Whether the residuals are more than noise, where the grain was not asked to explain them."""
        account = self.account
        if self.misfit.cross_terms:
            return self._rms > UNEXPLAINED
        if not account or account.bulk:
            return False
        if not self.noise.meter:
            return account.exceeds_noise
        if self.misfit.rms(self.run.point) > UNEXPLAINED and self._faulty_wiring:  # Even if fitted gains hide it
            return True
        return self._rms > UNEXPLAINED and account.blames_sample

    @property
    def _faulty_wiring(self) -> str | None:
        return self._suspects and (self._suspects.swapped_leads or self._suspects.faulty_electrode)

    def unswapped(self) -> Measurements | None:
        """The measurements with two leads put back, if swapping those would account for a poor fit."""
        return self._suspects.unswapped() if self._suspects and (self.is_unexplained or self._may_hide_a_swap) else None

    @property
    def _may_hide_a_swap(self) -> bool:
        return bool(self.account and self.account.bulk and self._suspects and self._rms > UNEXPLAINED)

    def doubts(self) -> list[str]:
        """A sentence for each reason to doubt the result."""
        if self.too_far and self.is_degenerate:  # The data are not to blame if so long a step leaves the tensors.
            return [self.too_far]
        doubts = [self.too_far, self.noise.wild_warning]
        if self.is_degenerate:
            doubts.append(self._faint_message() or self._degenerate_message())
        else:
            doubts += [self.undetermined or self._weak_message(), *self._misfit_doubts()]
        if self._suspects:
            doubts += [self._suspects.wild_electrode(), self._suspects.contact_resistance()]
        doubts.append(self.measured._misdescribed)
        return [doubt for doubt in dict.fromkeys([*doubts, *self.choice.best.warnings]) if doubt]

    def _misfit_doubts(self) -> list[str]:
        if not self.run.converged:
            steps = len(self.run.path) - 1
            stalled = f"The fit did not converge in {steps} iterations. Allow more iterations, or change the method."
            return [self._faint_message() or stalled]
        if self.grain:
            return self.grain.doubts()
        if self.is_unexplained:
            return [self._unexplained_message()]
        if not self.account:
            return []
        swap = self._suspects.swapped_leads if self._may_hide_a_swap else None
        return [*filter(None, [swap]), *self.account.doubts(self._rms)]

    def _faint_message(self) -> str | None:
        """A caution if the answer hangs on a tiny reading whose noise is unknown, or which the model cannot match."""
        faint = self.noise.faint
        if not faint.any():
            return None
        sizes = abs(self.measured.energies)
        largest = np.where(self.noise.wild, 0, sizes).argmax()
        share = sizes[faint].max() / sizes[largest]
        remedy = "Give its std if it is above the instrument's noise, or move" if self.noise.stated is None else "Move"
        return (
            f"The result depends on {listing('measurement', np.flatnonzero(faint) + 1)}, at only {share:.1g} times "
            f"measurement {largest + 1}. Unless the latter is wrong, so small a signal is unreliable. {remedy} the "
            "contacts to get a larger signal."
        )

    def _weak_message(self) -> str | None:
        is_poor = self.spread.amplification > POOR
        if self.noise.faint.any() and (is_poor or self.noise.stated is None):
            return self._faint_message()
        if not is_poor:
            return None
        times = f"{self.spread.amplification:.0f}"
        return PoorlyDetermined(
            f"The tensor is poorly determined: noise is amplified {times} times. Choose better loads with design."
        )

    def _degenerate_message(self) -> str:
        check = "each energy against its load" if self.measured.probes is None else "each reading against its contacts"
        if len(self._flipped):
            check = f"the sign of {listing('measurement', self._flipped)}"
        return (
            "No positive definite tensor fits these measurements: the best fit tends to a singular tensor. Check "
            f"{check}{identifiability.more_symmetry(self.unknowns)}."
        )

    @property
    def _is_unbounded(self) -> bool:
        """Whether the simulation or the model may be off by any amount."""
        return is_unbounded([*self.measured.warnings, *self.choice.best.warnings])

    @property
    def _data_error(self) -> float:
        """How far the simulation and the model are known to be from exact, relatively."""
        return (self.measured.error or 0) + (self.choice.best.error or 0)

    @cached_property
    def _suspects(self) -> Any:
        if not self.misfit.energies:
            return None
        return ElectrodeDiagnostics(self.noise, self.misfit, self.local) if self.measured.specimen.electrodes else None

    def _unexplained_message(self) -> str:
        tensor = "constant tensor" if self.unknowns.degrees is None else "tensor"
        rms = self._rms
        if self.measured.fit_cross:
            rms = max(rms, self.misfit.rms(self.run.point))
        finding = f"No {tensor} of this symmetry explains the data: the residual is {rms:.2%} rms"
        if self.noise.meter and self.account and self.account.blames_sample:
            finding += ", in a pattern that noise would not make"
        elif self.noise.stated is not None:
            finding += ", more than the stated noise allows"
        is_widened = self.account and self.account.covariance
        widened = " The intervals are widened accordingly." if is_widened else ""
        anyway = self._suspects.van_der_pauw() if self._suspects else ""
        return PoorFit(f"{finding}. {self._likely_cause()}{widened}{anyway}")

    def _likely_cause(self) -> str:
        if self._is_unbounded:
            return "The cause may be the discretization error, whose size is unknown. Reduce that error first."
        if self._faulty_wiring:
            return self._faulty_wiring
        squares = self._kept_residuals**2
        if len(squares) >= MANY and squares.max() > OUTLIER * squares.sum():
            return f"Most of the residual comes from measurement {squares.argmax() + 1}: check it."
        other = self.account.other_cause() if self.account else None
        if other:
            return other
        is_restricted = len(self.unknowns.basis) < len(self.unknowns.physics.symmetry_basis("full"))
        cause = "less symmetric than assumed, or inhomogeneous" if is_restricted else "inhomogeneous"
        is_open = self.noise.stated is not None and not (self.account and self.account.blames_sample)
        noise = " Or the noise is larger than stated." if is_open else ""
        return f"The specimen may be {cause} at a large scale, or its geometry may be wrongly given.{noise}"

    @property
    def error(self) -> float | None:
        """The tensor's relative error from the model's mesh, and from that of simulated measurements."""
        if self.choice.best.error is None or self._is_unbounded:
            return None
        if not self.measured.error:
            return self.choice.best.error
        # At worst, every measurement errs in the sense that moves the tensor the same way.
        theta = self.local.point.theta
        gains = self.spread.gains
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

    def fit(self) -> Fit:
        """The result, as users see it."""
        coefficient = self.unknowns.coefficient
        unseen = [coefficient(change) for change in self.local.unseen.T]
        covariance = self.spread.covariance
        freedom = self.noise.freedom
        if self.account:
            covariance, freedom = self.account.intervals(self.spread)
        if covariance is not None and self.noise.is_mostly_rounding:
            covariance = covariance + self._mesh_covariance()
        return Fit(
            coefficient=coefficient(self.theta),
            converged=self.run.converged and not self.is_degenerate and not self.too_far,
            amplification=self.spread.amplification,
            sensitivity=self._as_tensors(self.spread.sensitivity),
            std=None if covariance is None else self._as_tensors(np.sqrt(np.diag(covariance).clip(0))),
            covariance=covariance,
            residuals=self.residuals,
            unseen=np.array([change / (np.linalg.norm(change) or 1) for change in unseen]),
            twin=coefficient(self.choice.twin.theta) if self.choice.twin else None,
            contact=self._contact(),
            bias=self.grain.bias if self.grain else None,
            wall=self.grain.shares[: len(self.measured)] if self.grain else None,
            history=np.array([coefficient(theta) for theta, _ in self.run.path]),
            misfits=np.array([value for _, value in self.run.path]),
            error=self.error,
            warnings=tuple(self.doubts()),
            measurements=self.measured,
            _unknowns=self.unknowns,
            _noise=self.noise,
            _freedom=self._as_tensors(freedom * np.ones(len(self.spread.sensitivity))),
            _account=tuple(self.account.report(self.spread.entry_gains)) if self.account else (),
            _is_bulk=bool(self.account and self.account.bulk),
            _with_cross_terms=bool(self.misfit.cross_terms),
        )
