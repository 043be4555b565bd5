"""Find the electrodes to blame for a poor fit: leave some readings out, and see whether the rest then agree."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy
from scipy.special import fdtrc

from ..core.data import Pairs
from ..core.model import Model
from ..core.optimizers import Linearization
from ..core.tensors import Array
from ..electrodes.currents import currents, exchanged, involved
from ..measurements import Measurements
from .noise import Noise, NoisyMisfit
from .uncertainty import UNEXPLAINED, UNLIKELY

NOTICEABLE = 0.01
"""Without a stated noise, two groups of readings disagree if they differ by this much, relatively."""
DEVIATIONS = 3
"""With one, they disagree if they differ by this many standard deviations."""
DOMINANT = 3
AGREEMENT = 0.1
"""One electrode is to blame if leaving it out shrinks the rms residual by this factor, and to less than this."""
SPARE = 4
"""The rest must outnumber the unknowns by this many, or they would agree just by being few."""
SEEN = 1e-4
"""A refit leaves alone the directions that its readings see less well than this."""
FEWEST_TO_PUT_BACK = 6
"""Fewer electrodes give so few independent readings that another swap, with another tensor, could fit as well."""
MOST_SWAPPED = 64
"""Among more electrodes, there are too many pairs to try each as swapped."""


@dataclass(frozen=True)
class Refit:
    """A linearized fit of some readings alone: their rms residual before and after, and its two counts."""

    before: float
    after: float
    readings: int
    unknowns: int

    @property
    def shift(self) -> float:
        """The rms change of the modelled readings."""
        return float(np.sqrt(max(self.before**2 - self.after**2, 0)))

    @property
    def is_chance(self) -> bool:
        """Whether the readings' own scatter could account for the gain, by Fisher's F test."""
        spare = self.readings - self.unknowns
        if spare == 0 or self.after < self.before / DOMINANT:
            return False
        ratio = (self.shift**2 / self.unknowns) / (self.after**2 / spare)
        return bool(fdtrc(self.unknowns, spare, ratio) > UNLIKELY)


class ElectrodeDiagnostics:
    """A fit's readings, each relative to its own size, and the electrodes that each drives and reads."""

    def __init__(self, noise: Noise, misfit: NoisyMisfit, local: Linearization) -> None:
        assert misfit.energies
        self.measured = noise.measured
        self.specimen = noise.measured.specimen
        self.misfit = misfit
        self.theta = local.point.theta
        point = local.point
        pairs = misfit.energies.pairs
        self.wild = misfit.energies.wild
        sizes = pairs.sizes(misfit.energies.data[0])
        if not self.measured.fit_cross:
            sizes = np.maximum(sizes, self.measured._least_sizes)
        self.sizes = sizes
        self.residuals = point.residual[0] / (misfit.weights * sizes)
        self.slopes = (point.jacobian[:, 0] / (misfit.weights * sizes)).T @ local.frame
        self.noise = None if misfit.noise is None else misfit.noise * misfit.energies.sizes / sizes
        self.driven, self.read = involved(pairs, len(self.specimen.electrodes))

    def _refit(self, kept: Array, weights: Array | float = 1.0) -> Refit:
        residuals = (weights * self.residuals)[kept]
        slopes = (weights * self.slopes.T).T[kept]
        step, _, rank, _ = np.linalg.lstsq(slopes, -residuals, rcond=SEEN)
        return Refit(_rms(residuals), _rms(residuals + slopes @ step), len(residuals), int(rank))

    def _is_quiet_by_chance(self, rest: Array) -> bool:
        """Whether noise alone could leave some readings so much nearer than the others, by Fisher's F test."""
        if self.noise is None:
            return False
        whole = self._refit(~self.wild, 1 / self.noise)
        part = self._refit(rest, 1 / self.noise)
        others = whole.readings - part.readings
        spare = part.readings - part.unknowns
        gained = whole.readings * whole.after**2 - part.readings * part.after**2
        left = max(part.readings * part.after**2, np.finfo(float).eps * gained)
        chance = fdtrc(others, spare, (gained / others) / (left / spare))
        return bool(len(self.specimen.electrodes) * chance > UNLIKELY)  # Each electrode had its turn.

    def contact_resistance(self) -> str | None:
        """A warning, if the voltages on driven electrodes pull the fit away from those on passive ones."""
        spoilt = (self.driven & self.read).any(axis=1)
        passive = np.asarray(~spoilt & self.read.any(axis=1))
        if not spoilt.any() or not passive.any():
            return None
        refit = self._refit(passive)
        least = NOTICEABLE
        if self.noise is not None:
            # A cross term's noise is set by its two energies, and may dwarf it. The scatter is then the better guide.
            least = min(DEVIATIONS * _rms(self.noise[passive]), UNEXPLAINED)
        if refit.shift < least or refit.is_chance:
            return None
        return (
            f"The voltages on driven and on passive electrodes disagree by {refit.shift:.1%}. "
            "Contact resistance is the likely cause. Leave the driven ones out, with --contact ignore "
            "(in Python, read with ignore_contact=True)."
        )

    @cached_property
    def faulty_electrode(self) -> str | None:
        """A sentence, if the readings agree once one electrode is left out."""
        touched = self.driven | self.read
        refits = {}
        for k in np.flatnonzero(touched.any(axis=0) & ~touched[~self.wild].all(axis=0)):
            refit = self._refit(~touched[:, k] & ~self.wild)
            if refit.readings >= refit.unknowns + SPARE:
                refits[k] = refit
        if not refits:
            return None
        worst = min(refits, key=lambda k: refits[k].after)
        if refits[worst].after > min(_rms(self.residuals[~self.wild]) / DOMINANT, AGREEMENT):
            return None
        if _alike(touched, int(worst)) or self._is_quiet_by_chance(~touched[:, worst] & ~self.wild):
            return None
        return (
            f"Without electrode {worst + 1} the other readings agree to {refits[worst].after:.1%}. That electrode may "
            "be dead, loose or misplaced: check it, or leave out its readings."
        )

    @property
    def swapped_leads(self) -> str | None:
        """A sentence, if the readings agree once two electrodes have changed places."""
        if self._swap is None:
            return None
        left, (first, second) = self._swap
        return f"With electrodes {first + 1} and {second + 1} swapped, the data agree to {left:.1%}. Check their leads."

    def unswapped(self) -> Measurements | None:
        """The measurements with those two electrodes put back, and a warning that says so."""
        if self._swap is None or len(self.specimen.electrodes) < FEWEST_TO_PUT_BACK:
            return None
        first, second = (k + 1 for k in self._swap[1])
        measured = self.measured
        warning = (
            f"The data fit a constant tensor only with electrodes {first} and {second} swapped, so they were fitted "
            "with that swap. Check the two leads."
        )
        return replace(
            measured,
            loads=exchanged(measured.loads, first, second),
            probes=measured.probes and exchanged(measured.probes, first, second),
            warnings=(*measured.warnings, warning),
        )

    @cached_property
    def _swap(self) -> tuple[float, tuple[int, int]] | None:
        """The rms residual after the best swap, and its two electrodes, if the readings then agree."""
        assert self.misfit.energies
        pairs = self.misfit.energies.pairs
        count = len(self.specimen.electrodes)
        patterns = [currents(load, count) for load in pairs.loads]
        if count > MOST_SWAPPED or len(pairs) < len(self.theta) + SPARE or any(flow is None for flow in patterns):
            return None
        flows = np.array(patterns)
        model = self.misfit.model
        to_last = Pairs.of([f"e{k}-e{count}" for k in range(1, count)])
        powers, slopes = Model(model.space, to_last, model.unknowns).powers(self.theta)
        transfers = -np.pad([powers, *slopes], [(0, 0), (0, 1), (0, 1)]) / 2  # (1 + θ, electrodes, electrodes)

        def rms_after(swap: tuple[int, int]) -> float:
            swapped = flows.copy()
            swapped[:, swap] = flows[:, swap[::-1]]
            values, *changes = np.sum((swapped @ transfers)[:, pairs.drive] * swapped[pairs.read], axis=2) / self.sizes
            misses = values - self.misfit.strategy.data[0] / self.sizes
            return _rms(misses - np.linalg.lstsq(np.transpose(changes), misses, rcond=SEEN)[0] @ changes)

        worst = np.argsort(-abs(self.residuals))[:2]  # One of the two takes part in these.
        is_suspect = np.asarray((self.driven | self.read)[worst].any(axis=0))
        swaps = [swap for swap in combinations(range(count), 2) if is_suspect[list(swap)].any()]
        left, best = min((rms_after(swap), swap) for swap in swaps)
        return None if left > min(_rms(self.residuals) / DOMINANT, AGREEMENT) else (left, best)

    def wild_electrode(self) -> str | None:
        """A sentence, if several wild values have just one electrode in common."""
        common = np.flatnonzero((self.driven | self.read)[self.wild].all(axis=0))
        if self.wild.sum() < SPARE or len(common) != 1:
            return None
        return f"Electrode {common[0] + 1} takes part in every outlier. It may be dead, loose or misplaced."

    def van_der_pauw(self) -> str:
        """A sentence with the sheet resistance R from exp(-π r₁/R) + exp(-π r₂/R) = 1, where that law applies."""
        is_sheet_with_points = self.specimen.dimension == 2 and self.specimen.electrodes.widths is None
        if not is_sheet_with_points or self.driven.shape[1] != 4 or len(self.specimen.outline()) > 1:
            return ""
        pairs = self.measured._pairs
        peaks = np.array([currents(load, 4) for load in pairs.loads]).max(axis=1)
        resistances = abs(self.measured.powers) / (peaks[pairs.drive] * peaks[pairs.read])
        first, second, _, last = np.argsort(self.specimen.placement.centre)  # In their order round the rim
        is_pair = self.driven.sum(axis=1) == 2
        sides = [resistances[is_pair & (self.driven[:, first] == self.driven[:, k])] for k in (second, last)]
        if not all(side.any() for side in sides):
            return ""
        means = np.pi * np.array([side.mean() for side in sides])
        bracket = means.min() / 2 / np.log(2), 2 * means.max() / np.log(2)
        value = scipy.optimize.brentq(lambda sheet: np.exp(-means / sheet).sum() - 1, *bracket, xtol=1e-9 * means.min())
        return f" For a uniform sheet of any shape, van der Pauw's formula gives a sheet resistance of {value:.4g} Ω."


def _alike(touched: Array, electrode: int) -> bool:
    """Whether another electrode takes part in the very same readings, so that either could be to blame."""
    return int((touched == touched[:, [electrode]]).all(axis=0).sum()) > 1


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
