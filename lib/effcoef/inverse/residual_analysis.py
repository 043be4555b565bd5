"""What the residuals say of the meter and of the sample: the intervals that follow, and the words for them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..core.optimizers import Linearization
from ..core.tensors import Array
from .noise import SPARE, Noise, NoisyMisfit
from .uncertainty import UNEXPLAINED, UNLIKELY, Uncertainty, is_unexplained
from .variance_components import CHANNELS, GRAIN, METER, Covariance, Repeats

AS_MUCH = 0.5
"""Repeats account for the residuals if their variance is this share of theirs. So does a part of the covariance."""
TOO_COARSE = 0.08
MOST_MOVED = 0.35
"""If pieces differ by more than the first share, or their usual row by the second, the grain is no small change."""
SHOWN = {
    "trace": "a specimen that is not uniform",
    "offsets": "an offset in each voltage channel",
    "gains": "a gain error in each voltage channel",
    "passes": "a level that changes from one set of repeats to the next",
    "reciprocity": "a difference between reciprocal readings",
}
BROKEN_RECIPROCITY = "A magnetic field (a Hall voltage), an offset or noise can cause this; the geometry cannot."
REMEDIES = {
    "offsets": "Each voltage channel seems to have its own offset, of {steady} rms. The result allows for the offsets. "
    "Readings with the current reversed would cancel them exactly.",
    "gains": "Each voltage channel seems to have its own gain, off by {share} rms. The result allows for the gains. "
    "Calibrate the channels.",
    "passes": "The sets of repeats differ in level by {share} rms, as if from several specimens or after a drift. The "
    "intervals cover the scatter between the sets.",
    "reciprocity": f"The readings break reciprocity. {BROKEN_RECIPROCITY}",
}


class Account:
    """The residuals of a sum over energies, whose model and simulation have the relative `error`."""

    def __init__(self, noise: Noise, misfit: NoisyMisfit, local: Linearization, error: float, bulk: bool) -> None:
        self.noise = noise
        self.misfit = misfit
        self.local = local
        self.error = error
        self.bulk = bulk

    @cached_property
    def _repeats(self) -> Repeats:
        energies = self.misfit.energies
        assert energies
        powers = self.misfit.model.powers(self.local.point.theta)[0]
        return Repeats(energies.pairs, powers, energies.data[0], ~energies.wild)

    @cached_property
    def exceeds_noise(self) -> bool:
        """Whether the residuals are more than a stated noise allows, or with none, large."""
        return is_unexplained(self.misfit, self.local.point, self.local, np.hypot(self.error, self._error_of_means))

    @cached_property
    def covariance(self) -> Covariance | None:
        """The covariance that the residuals show, unless the fit's own weights say all that they can."""
        if not self.bulk and not self._needs_more_than_weights():
            return None
        found = Covariance(self.misfit, self.local, self._repeats, self.error, self.bulk)
        return None if self.noise.meter and set(found.variances) == set(METER) else found

    def _needs_more_than_weights(self) -> bool:
        if self.noise.meter:
            return True
        if self.noise.stated is None:
            return len(self.noise.measured) > SPARE and bool(self._repeats.freedom >= SPARE)
        # The std of a mean over realizations was measured. What such means leave is bias, which no interval covers.
        if self.noise.measured._is_mean:
            return False
        return self.exceeds_noise and len(self._repeats.rows) > len(self.local.free.T)

    @property
    def _variances(self) -> dict[str, float]:
        return self.covariance.variances if self.covariance else {}

    @property
    def blames_sample(self) -> bool:
        """Whether the residuals are those of a sample that is not uniform, or is wrongly described."""
        return "trace" in self._variances

    @cached_property
    def _leading(self) -> str | None:
        """The part that holds most of the residuals, if one does."""
        shares = self.covariance.shares() if self.covariance else {}
        return next((name for name, share in shares.items() if share > AS_MUCH), None)

    @property
    def asks_new_weights(self) -> bool:
        """Whether the rows share errors that the covariance's weights would take out."""
        return self.bulk or self._leading in CHANNELS

    @cached_property
    def _averaged(self) -> Array | None:
        """The relative errors (rows, passes) of rows that are means of repeats, unless a stated noise covers them."""
        errors = self.noise.measured._scatter
        if errors is None:
            return None
        errors = errors / self.noise.sizes[:, None]
        if self.noise.relative is None:
            return errors if errors.any(axis=1).all() else None
        freedom = errors.shape[1] - 1
        excess = np.mean((errors / self.noise.relative[:, None]) ** 2, axis=0).sum()
        return errors if chdtrc(freedom, freedom * excess) < UNLIKELY else None

    @property
    def _error_of_means(self) -> float:
        """The rms of those errors, or 0."""
        return 0.0 if self._averaged is None else float(np.sqrt(np.mean(self._averaged**2, axis=0).sum()))

    def intervals(self, spread: Uncertainty) -> tuple[Array | None, Any]:
        """The covariance of the tensor's entries, if anything tells it, and the degrees of freedom of each."""
        covariance = spread.covariance
        freedom: Any = self.noise.freedom
        if self.covariance:
            covariance = np.sum(list(self.covariance.through(spread.entry_gains).values()), axis=0)
            freedom = self.covariance.freedom(spread.entry_gains)
        if self._averaged is not None:
            moves = spread.entry_gains @ self._averaged
            covariance = moves @ moves.T + (0 if covariance is None else covariance)
            freedom = np.minimum(freedom, self._averaged.shape[1] - 1)
        return None if covariance is None else spread.masked(covariance), freedom

    @cached_property
    def _scatter(self) -> Array | None:
        """Each distinct row's distance from its repeats, if those scatter about as much as the residuals do."""
        repeats = self._repeats
        residuals = self.local.point.residual[0]
        scatter = repeats.scatter(residuals / self.misfit.weights, self.misfit.weights)
        is_as_much = scatter @ scatter > AS_MUCH * repeats.freedom * np.mean(residuals[repeats.rows] ** 2)
        return scatter if repeats.freedom and is_as_much else None

    def other_cause(self) -> str | None:
        """A sentence on what explains a poor fit, if there is evidence that the sample does not."""
        if self.blames_sample:
            return None
        if self._scatter is not None:
            return self._disagreement(self._scatter)
        are_many = len(self._repeats.rows) >= len(self.local.free.T) + SPARE
        if self.covariance and are_many and self.noise.measured.probes is not None:
            return self._remedy or "The residuals look like measurement noise, which is then larger than stated."
        return None

    def _disagreement(self, scatter: Array) -> str:
        """Name the two rows of a group that are furthest apart."""
        repeats = self._repeats
        worst = repeats.rows[abs(scatter).argmax()]
        is_member = repeats.groups[repeats.rows] == repeats.groups[worst]
        distances = np.where(is_member, scatter / repeats.scales[repeats.rows], np.nan)
        first, second = np.sort(repeats.rows[[np.nanargmin(distances), np.nanargmax(distances)]])
        named = f"measurements {first + 1} and {second + 1}"
        if repeats.senses[first] != repeats.senses[second]:
            return f"Reciprocal readings, such as {named}, disagree by a similar amount. {BROKEN_RECIPROCITY}"
        return (
            f"Repeats, such as {named}, scatter by a similar amount: the noise is larger than assumed, or the repeats "
            "come from different specimens."
        )

    @property
    def _remedy(self) -> str | None:
        """What to do about the leading part, if that is a fault of the meter or of the repeats."""
        if self._leading is None or self._leading not in REMEDIES:
            return None
        std = np.sqrt(self._variances[self._leading])
        return REMEDIES[self._leading].format(share=f"{std:.1%}", steady=self._in_units(std))

    def doubts(self, rms: float) -> Iterator[str]:
        """The warnings of a fit that is not unexplained, and has this relative residual."""
        if self._remedy:
            yield self._remedy
        if self._averaged is not None and self.noise.stated is not None:
            yield "The repeats of each load scatter more than the stated noise allows. The intervals cover that too."
        if self.bulk:
            yield from self._bulk_doubts()
        elif self.noise.meter and rms > UNEXPLAINED and not self._remedy and self._scatter is None:
            yield (
                f"The residual is {rms:.2%} rms. It looks like measurement noise and is treated as such, but no "
                "repeated or reciprocal reading confirms this. Give the noise level, or repeat some readings."
            )

    def _bulk_doubts(self) -> Iterator[str]:
        assert self.covariance
        variances = self._variances
        chance = np.sqrt(max(variances[name] for name in GRAIN))
        if "trend" in variances:
            yield (
                "The specimen varies at a large scale, or is less symmetric than assumed, by more than a fine "
                "microstructure explains. It may have no single homogenized tensor, and the intervals do not hold."
            )
        elif chance > TOO_COARSE or np.median(self.covariance.moves) > MOST_MOVED:
            yield (
                f"The microstructure is too coarse for reliable intervals: specimens would differ by {chance:.0%}. Use "
                "a larger specimen. A specimen that varies at a large scale, or a wrong geometry, has the same effect."
            )
        if self.noise.stated is not None and "share" in variances:
            yield "The data have more noise than was stated. The intervals are widened to cover it."

    def report(self, gains: Array) -> Iterator[str]:
        """What the intervals cover, for the tensor's entries with these `gains`."""
        variances = self._variances
        if "share" in variances:
            yield self._law(*np.sqrt([variances.get(name, 0) for name in METER]))
        elif self.noise.meter and not self.bulk:
            yield self._law(self.noise.meter.share, self.noise.meter.steady)
        if self._averaged is not None:
            yield f"Each energy is a mean of repeats, whose scatter gives it an error of {self._error_of_means:.2%}."
        shown = [words for name, words in SHOWN.items() if name in variances and not (self.bulk and name in GRAIN)]
        if shown:
            yield f"The residuals also show {'; '.join(shown)}. The intervals cover that too."
        if self.bulk:
            yield from self._split(gains)

    def _law(self, share: float, steady: float) -> str:
        noise = "Noise" if self.noise.stated is None else "Further noise"
        return (
            f"{noise} estimated from the residuals: {share:.2%} of each reading, plus a constant "
            f"{self._in_units(steady)}."
        )

    def _in_units(self, energy: float) -> str:
        """The size of an energy's error, as the table has it. A reading is -2 times its energy."""
        measured = self.noise.measured
        if measured.probes is None:
            return f"{energy:.2g}"
        return f"{2 * energy:.2g} {'Ω' if (measured._currents == 1).all() else 'V'}"

    def _split(self, gains: Array) -> Iterator[str]:
        assert self.covariance
        parts = {name: np.trace(part) for name, part in self.covariance.through(gains).items()}
        of_piece = sum(parts.pop(name, 0) for name in (*GRAIN, "trend", "second"))
        of_meter = sum(parts.values())
        share = of_meter / (of_meter + of_piece)
        if not of_meter:
            yield "No noise level was given and none was detected, so any noise is counted as statistical error."
        advice = "Less noise would help most." if share > AS_MUCH else "A larger specimen would help most."
        yield (
            f"The intervals are for the homogenized tensor. Of their variance, {share:.1%} is measurement noise and "
            f"{1 - share:.1%} is the specimen's statistical error and boundary-layer bias. {advice} Variations of the "
            "material on scales larger than the specimen are not covered."
        )
