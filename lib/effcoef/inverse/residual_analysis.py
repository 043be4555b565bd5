"""What the residuals say of the instrument and of the specimen, and the intervals that follow."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..core.optimizers import Linearization
from ..core.tensors import Array
from ..support.findings import Diagnosis, Finding, found_in
from ..support.repeats import Repeats
from .noise import DOF_FOR_NOISE, NoisyMisfit
from .uncertainty import UNEXPLAINED, Uncertainty, is_unexplained
from .variance_components import CHANNELS, MICROSTRUCTURE, NOISE, Covariance

PARALLEL = 1e-10
"""One load is a multiple of another if the cosine between their fields is this close to one."""
DIGITS = 9
"""Rows that agree to so many digits, as the two of a reversal do, are copies of one."""
FEWEST_SETS = 3
"""If every energy was measured so often, the scatter of the repeats shows the noise."""
AS_MUCH = 0.5
"""Repeats explain the residuals if their variance is this share of theirs. So does a part of the covariance."""
TOO_COARSE = 0.08
MOST_MOVED = 0.35
"""If specimens differ by more than the first share, or their usual row by the second, first order does not hold."""
SHOWN = {
    "trace": "a specimen that is not uniform",
    "offsets": "an offset in each voltage channel",
    "gains": "a gain error in each voltage channel",
    "sets": "a level that changes from one set of repeats to the next",
    "reciprocity": "a difference between reciprocal readings",
}
FAULTS = {
    "offsets": Diagnosis.OFFSETS,
    "gains": Diagnosis.GAINS,
    "sets": Diagnosis.DRIFT,
    "reciprocity": Diagnosis.NONRECIPROCAL,
}


class ResidualAnalysis:
    """The residuals of a sum over energies, whose model and simulation have the relative `error`."""

    def __init__(self, misfit: NoisyMisfit, local: Linearization, error: float, homogenized: bool) -> None:
        assert misfit.energies
        self.energies = misfit.energies
        self.noise = misfit.energies.source
        self.measured = self.noise.measured
        self.misfit = misfit
        self.local = local
        self.error = error
        self.homogenized = homogenized
        self.misses = local.point.residual[0] / misfit.weights
        is_repeated = self.measured.probes is None and np.bincount(self.measured._pairs.drive).min() >= FEWEST_SETS
        self._has_sets = is_repeated and self.noise.stated is None and not homogenized

    @cached_property
    def _repeats(self) -> Repeats:
        """The model's own powers tell which loads are multiples of each other."""
        powers = self.misfit.model.powers(self.local.point.theta)[0]
        norms = np.sqrt(np.diag(powers))
        firsts = np.argmax(abs(powers) > (1 - PARALLEL) * np.outer(norms, norms), axis=1)
        amplitudes = powers[np.arange(len(powers)), firsts] / norms[firsts] ** 2
        return Repeats.of_pairs(self.energies.pairs, firsts, amplitudes, self.misfit.weights**2)

    @cached_property
    def _copies(self) -> Repeats:
        values = self.energies.data[0] / self._repeats.scales
        return Repeats(self._repeats.groups + 1j * np.round(values / abs(values).max(), DIGITS))

    @cached_property
    def _rows(self) -> Array:
        """The rows that are kept, and are no copy of an earlier one."""
        return self._copies.firsts[~self.energies.left_out[self._copies.firsts]]

    @property
    def _repeated(self) -> int:
        """How many of those repeat another."""
        return len(self._rows) - len(np.unique(self._repeats.groups[self._rows]))

    @cached_property
    def exceeds_noise(self) -> bool:
        """Whether the residuals are more than a stated noise allows, or with none, large."""
        is_reported = self.measured.warnings and found_in(self.measured._issued, Diagnosis.ENERGIES_DISAGREE)
        is_of_means = self._has_sets or (is_reported and self.noise.stated is None)  # The scatter is dealt with.
        point = self.misfit.lack_of_fit(self.local.point) if is_of_means else self.local.point
        return is_unexplained(self.misfit, point, self.local, self.error)

    @cached_property
    def covariance(self) -> Covariance | None:
        """The covariance that the residuals show, unless the fit's own weights say all that they can."""
        if not self.homogenized and not self._needs_more_than_weights():
            return None
        found = Covariance(self.misfit, self.local, self._repeats, self._copies, self.error, self.homogenized)
        return None if self.noise.estimated and set(found.variances) == set(NOISE) else found

    def _needs_more_than_weights(self) -> bool:
        if self.noise.estimated:
            return True
        if self.noise.stated is None:
            return len(self.measured) > DOF_FOR_NOISE and not self._has_sets and self._repeated >= DOF_FOR_NOISE
        # The std of a mean over realizations was measured. What such means leave is bias, which no interval covers.
        if self.measured._is_mean:
            return False
        return self.exceeds_noise and len(self._rows) > len(self.local.free.T)

    @property
    def variances(self) -> dict[str, float]:
        """The variance components that were admitted."""
        return self.covariance.variances if self.covariance else {}

    @property
    def blames_specimen(self) -> bool:
        """Whether the residuals are those of a specimen that is not uniform, or is wrongly described."""
        return "trace" in self.variances

    @cached_property
    def _leading(self) -> str | None:
        """The part that holds most of the residuals, if one does."""
        shares = self.covariance.shares() if self.covariance else {}
        return next((name for name, share in shares.items() if share > AS_MUCH), None)

    @property
    def asks_new_weights(self) -> bool:
        """Whether the rows share errors that the covariance's weights would take out."""
        return self.homogenized or self._leading in CHANNELS

    def intervals(self, uncertainty: Uncertainty) -> tuple[Array | None, Array | float]:
        """The covariance of the tensor's entries, if anything tells it, and the degrees of freedom of each."""
        gains = uncertainty.entry_gains
        if self.covariance:
            parts = list(self.covariance.through(gains).values())
            return uncertainty.masked(np.sum(parts, axis=0)), self.covariance.dof(gains)
        if not (self._has_sets and self._repeated):
            return uncertainty.covariance, self.noise.dof
        # Each set of repeats may come from another specimen, so the sets' pulls on the tensor are what is independent.
        sets = self._repeats.sets(np.flatnonzero(~self.energies.left_out))
        scatter = (self.misses - self._repeats.fitted(self.misses)) / self.energies.sizes
        scatter *= np.sqrt(1 + 1 / np.maximum(self._repeats.counts - 1, 1))  # The mean has used up one of each group.
        pulls = np.array([np.bincount(sets, row) for row in gains * scatter])
        return uncertainty.masked(pulls @ pulls.T), sets.max()

    def explanations(self, rms: float, is_poor: bool) -> Iterator[Finding]:
        """What the instrument or the repeats do to a fit with this relative residual."""
        is_many = self.covariance and len(self._rows) >= len(self.local.free.T) + DOF_FOR_NOISE
        is_telling = is_many and self.measured.probes is not None
        if is_poor and self.blames_specimen:
            return
        if is_poor and self._disagreement:
            yield self._disagreement
        if self._leading in FAULTS and (is_telling or not is_poor):
            std = np.sqrt(self.variances[self._leading])
            yield FAULTS[self._leading](relative=std, absolute=self._in_units(std))
        if is_poor and is_telling:
            yield Diagnosis.MORE_NOISE()
        if self.noise.estimated and rms > UNEXPLAINED and not (is_poor or self.homogenized or self._disagreement):
            yield Diagnosis.UNCONFIRMED_NOISE(rms=rms)

    @cached_property
    def _disagreement(self) -> Finding | None:
        """Two repeats that are far apart, if repeats scatter about as much as the residuals do."""
        repeats = self._repeats
        rows = self._rows
        scatter = (self.misfit.weights * (self.misses - repeats.fitted(self.misses)))[rows]
        variance = np.mean(self.local.point.residual[0, rows] ** 2)
        if not self._repeated or scatter @ scatter <= AS_MUCH * self._repeated * variance:
            return None
        worst = rows[abs(scatter).argmax()]
        first, second = repeats.extremes(self.misses, rows[repeats.groups[rows] == repeats.groups[worst]])
        are_reciprocal = repeats.senses[first] != repeats.senses[second]
        diagnosis = Diagnosis.RECIPROCALS_DIFFER if are_reciprocal else Diagnosis.REPEATS_SCATTER
        return diagnosis(rows=self.measured._named([first, second])) if second < len(self.measured) else None

    def limits_of_intervals(self) -> Iterator[Finding]:
        """What intervals for the homogenized tensor do not cover."""
        if not (self.homogenized and self.covariance):
            return
        scatter = np.sqrt(max(self.variances[name] for name in MICROSTRUCTURE))
        if "trend" in self.variances:
            yield Diagnosis.TREND()
        elif scatter > TOO_COARSE or np.median(self.covariance.moves) > MOST_MOVED:
            yield Diagnosis.TOO_COARSE(scatter=scatter)
        if self.noise.stated is not None and "relative" in self.variances:
            yield Diagnosis.UNDERSTATED_NOISE()

    def notes(self, gains: Array) -> Iterator[str]:
        """What the intervals cover, for the tensor's entries with these `gains`."""
        variances = self.variances
        if "relative" in variances:
            yield self._noise_note(*np.sqrt([variances.get(name, 0) for name in NOISE]))
        elif self.noise.estimated and not self.homogenized:
            yield self._noise_note(self.noise.estimated.relative, self.noise.estimated.absolute)
        elif self._has_sets and self._repeated:
            yield "The intervals come from the scatter between the sets of repeats."
        expected = MICROSTRUCTURE if self.homogenized else ()
        shown = [words for name, words in SHOWN.items() if name in variances and name not in expected]
        if shown:
            yield f"The residuals also show {'; '.join(shown)}. The intervals cover that too."
        if self.homogenized:
            yield from self._split(gains)

    def _noise_note(self, relative: float, absolute: float) -> str:
        noise = "Noise" if self.noise.stated is None else "Further noise"
        constant = self._in_units(absolute)
        return f"{noise} estimated from the residuals: {relative:.2%} of each reading, plus a constant {constant}."

    def _in_units(self, energy: float) -> str:
        """The size of an energy's error, as the table has it. A reading is -2 times its energy."""
        if self.measured.probes is None:
            return f"{energy:.2g}"
        return f"{2 * energy:.2g} {'Ω' if (self.noise.currents == 1).all() else 'V'}"

    def _split(self, gains: Array) -> Iterator[str]:
        assert self.covariance
        parts = {name: np.trace(part) for name, part in self.covariance.through(gains).items()}
        of_specimen = sum(parts.pop(name, 0) for name in (*MICROSTRUCTURE, "trend", "second"))
        of_noise = sum(parts.values())
        share = of_noise / (of_noise + of_specimen)
        if not of_noise:
            yield "No noise level was given and none was detected, so any noise is counted as statistical error."
        advice = "Less noise would help most." if share > AS_MUCH else "A larger specimen would help most."
        yield (
            f"The intervals are for the homogenized tensor. Of their variance, {share:.1%} is measurement noise and "
            f"{1 - share:.1%} is the specimen's statistical error and boundary-layer bias. {advice} Variations of the "
            "material on scales larger than the specimen are not covered."
        )
