"""Find the fault of wiring behind a poor fit: swap two leads or leave some readings out, and see if the rest agree."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import fdtrc

from ..core.data import Pairs
from ..core.loads import load_name
from ..core.model import Model
from ..core.tensors import Array
from ..electrodes.currents import currents, exchanged, involved
from ..measurements import Measurements
from ..support.findings import Diagnosis, Finding
from .noise import Noise, NoisyMisfit
from .uncertainty import UNEXPLAINED, UNLIKELY

NOTICEABLE = 0.01
"""Without a stated noise, two groups of readings disagree if they differ by this much, relatively."""
DEVIATIONS = 3
"""With one, they disagree if they differ by this many standard deviations."""
DOMINANT = 3
AGREEMENT = 0.1
"""A fault is to blame if taking it out shrinks the rms residual by this factor, and to less than this."""
PROMISING = 2
"""A swap that shrinks it by this factor is worth a fit, since the model may be far from the truth as yet."""
AS_WELL = 2
EXACT = 1e-3
"""Two faults explain the data as well if their rms residuals are within this factor, or both below the mesh's error."""
LEAST_DOF = 4
"""The rest must outnumber the unknowns by this many, or they would agree just by being few."""
FEWEST_AT_FAULT = 2
"""One outlier says nothing of the wiring."""
UNLIKE_OUTLIERS = 4
"""Fewer outliers may have an electrode in common by accident, unless half of its readings are among them."""
SEEN = 1e-4
"""A refit leaves alone the directions that its readings see less well than this."""
FEWEST_TO_REPAIR = 6
"""Fewer electrodes give so few independent readings that another fault, with another tensor, could fit as well."""
MOST_SWAPPED = 64
"""Among more electrodes, there are too many pairs to try each as swapped."""
LEADS = {"leads": (True, True), "voltage leads": (False, True), "current leads": (True, False)}
"""Whether each kind of swap changes the loads, and the probes."""


class Fault(NamedTuple):
    """The finding if the data stay as they are; the data without the fault; and the finding if those are fitted."""

    named: Finding | None
    repaired: Noise | None
    repair: Finding


class Part(NamedTuple):
    """A part of the wiring that could fail alone: its name, what to do about it, and the rows that it spoils."""

    name: str
    remedy: str
    rows: Array


class Refit(NamedTuple):
    """A linearized fit of some readings alone: their rms residual before and after, and its two counts."""

    before: float
    after: float
    readings: int
    unknowns: int


class ElectrodeDiagnostics:
    """The readings against a model at θ, each relative to its size, and the electrodes that each drives and reads."""

    def __init__(self, misfit: NoisyMisfit, theta: Array) -> None:
        assert misfit.energies
        energies = misfit.energies
        self.source = energies.source
        self.measured = self.source.measured
        self.model = misfit.model
        self.theta = theta
        self.pairs = energies.pairs
        self.count = len(self.measured.specimen.electrodes or ())
        self.driven, self.read = involved(self.pairs, self.count)
        self.kept = ~energies.left_out
        self.data = energies.data[0]
        sizes = self.pairs.sizes(self.data)
        self.sizes = sizes if self.measured.fit_cross else self.source.floored(sizes)
        self.response = energies.response(self.model, theta)[:, 0]  # (1 + θ, rows)
        self.noise = None if misfit.noise is None else misfit.noise * energies.sizes / self.sizes
        self._frame = self.model.unknowns.frame(theta)

    def _refit(self, rows: Array, response: Array | None = None, weights: Array | float = 1.0) -> Refit:
        response = self.response if response is None else response
        scales = (weights / self.sizes)[rows]
        residuals = (response[0] - self.data)[rows] * scales
        jacobian = (response[1:, rows] * scales).T @ self._frame
        step, _, rank, _ = np.linalg.lstsq(jacobian, -residuals, rcond=SEEN)
        return Refit(_rms(residuals), _rms(residuals + jacobian @ step), len(residuals), int(rank))

    def fault(self, swaps_only: bool = False) -> Fault | None:
        """The one fault that may explain the data. A swap that surely does comes first, as it costs no reading."""
        swap = self._swap()
        if swaps_only or (swap and swap.named):
            return swap
        return self._faulty_part() or swap

    def _swap(self) -> Fault | None:
        as_given = self._refit(np.ones(len(self.data), dtype=bool))
        trials = sorted(self._swaps())
        if not trials or trials[0][0] > as_given.after / PROMISING:
            return None
        rms, leads, (first, second) = trials[0]
        facts = {"leads": leads, "pair": (first + 1, second + 1), "rms": rms}
        named = Diagnosis.SWAPPED_LEADS(**facts) if rms < min(AGREEMENT, as_given.after / DOMINANT) else None
        repaired = self._put_back(leads, first, second) if self.count >= FEWEST_TO_REPAIR else None
        return Fault(named, repaired, Diagnosis.LEADS_PUT_BACK(**facts))

    def _swaps(self) -> Iterator[tuple[float, str, tuple[int, int]]]:
        """The rms residual after each swap that has a part in the worst readings, relatively or absolutely."""
        patterns = [currents(load, self.count) for load in self.pairs.loads]
        least = len(self.theta) + LEAST_DOF
        if self.count > MOST_SWAPPED or len(self.data) < least or any(pattern is None for pattern in patterns):
            return
        flows = np.array(patterns)
        to_last = Pairs.of([f"e{k}-e{self.count}" for k in range(1, self.count)])
        powers, jacobian = Model(self.model.space, to_last, self.model.unknowns).powers(self.theta)
        transfers = -np.pad([powers, *jacobian], [(0, 0), (0, 1), (0, 1)]) / 2  # (1 + θ, electrodes, electrodes)
        potentials = flows @ transfers
        drive = self.pairs.drive
        read = self.pairs.read
        misses = abs(self.response[0] - self.data)
        worst = [*np.argsort(-misses / self.sizes)[:2], misses.argmax()]
        is_suspect = np.asarray((self.driven | self.read)[worst].any(axis=0))
        for j, k in combinations(range(self.count), 2):
            if not (is_suspect[j] or is_suspect[k]):
                continue
            # The swap adds the multiple `moved` of the pattern eₖ - eⱼ to each load, and the energy is bilinear.
            moved = flows[:, j] - flows[:, k]
            across = potentials[..., k] - potentials[..., j]
            own = transfers[:, [j], j] + transfers[:, [k], k] - 2 * transfers[:, [j], k]
            for leads in ["leads"] if self.measured.probes is None else LEADS:
                by_load, by_probe = np.array(LEADS[leads])[:, None] * moved[[drive, read]]
                change = by_load * across[:, read] + by_probe * across[:, drive] + by_load * by_probe * own
                rows = ~self._newly_driven(leads, j, k)
                if rows.sum() >= least:
                    yield self._refit(rows, self.response + change).after, leads, (j, k)

    def _newly_driven(self, leads: str, j: int, k: int) -> Array:
        """The readings that this swap has put on an electrode that carries current, and so across its contact."""
        crossed = (self.driven[:, j] & self.read[:, k]) | (self.driven[:, k] & self.read[:, j])
        return crossed & (not all(LEADS[leads]))

    def _put_back(self, leads: str, j: int, k: int) -> Noise:
        measured = self.measured
        is_spoilt = self._newly_driven(leads, j, k)[: len(measured)]
        columns = {}
        for name, is_swapped in zip(("loads", "probes"), LEADS[leads], strict=True):
            formulas = getattr(measured, name)
            if is_swapped and formulas:
                columns[name] = np.where(is_spoilt, formulas, exchanged(formulas, j + 1, k + 1)).tolist()
        return self.source.afresh(replace(measured, **columns), is_spoilt)

    def _parts(self) -> Iterator[Part]:
        for k, (driven, read) in enumerate(zip(self.driven.T, self.read.T, strict=True), 1):
            yield Part(f"electrode {k}", "That electrode may be dead, loose or misplaced: check it.", driven | read)
            remedy = "It may have a high resistance, or its channel may clip the largest voltages: check both."
            yield Part(f"the contact of electrode {k}", remedy, driven & read)
        if self.measured.probes is None:  # In a cross term, nothing tells the load from the probe.
            return
        channels = {str(k): read for k, read in enumerate(self.read.T, 1)}
        channels |= {load_name(self.pairs.loads[k]): self.pairs.read == k for k in np.unique(self.pairs.read)}
        remedy = "That voltage channel may be dead, clipped or off in its gain: check it."
        yield from (Part(f"channel {name}", remedy, rows) for name, rows in channels.items())

    def _faulty_part(self) -> Fault | None:
        """The narrowest part without which the rest agree, or which holds all the outliers."""
        outliers = ~self.kept
        least = len(self.theta) + LEAST_DOF
        parts = [part for part in self._parts() if part.rows.any() and (self.kept & ~part.rows).sum() >= least]
        if not parts:
            return None
        left = np.array([self._refit(self.kept & ~part.rows).after for part in parts])
        limit = AS_WELL * max(left.min(), EXACT)
        masks = np.array([part.rows for part in parts])
        best = np.lexsort([masks.sum(axis=1), (outliers & ~masks).sum(axis=1), left > limit])[0]  # The last key leads.
        rms = left[best]
        part, remedy, rows = parts[best]
        if rms > AGREEMENT or self._is_ambiguous(rows):
            return None
        caught = (outliers & rows).sum()
        holds_outliers = caught == outliers.sum() >= min(UNLIKE_OUTLIERS, max(rows.sum() / 2, FEWEST_AT_FAULT))
        if not (holds_outliers or self._is_dominant(rows, rms, limit)):
            return None
        facts = {"part": part, "rms": rms, "remedy": remedy}
        spoilt = rows[: len(self.measured)]
        repaired = self.source.afresh(self.measured, spoilt) if self.count >= FEWEST_TO_REPAIR else None
        return Fault(Diagnosis.FAULTY_PART(**facts), repaired, Diagnosis.PART_LEFT_OUT(**facts))

    def _is_dominant(self, rows: Array, rms: float, limit: float) -> bool:
        """Whether some rows hold most of the residual, and by more than one bad value or the noise would give them."""
        misses = self.kept * abs(self.response[0] - self.data) / self.sizes
        is_one_value = self._refit(self.kept & (np.arange(len(misses)) != misses.argmax())).after <= limit
        if is_one_value or rms >= self._refit(self.kept).after / DOMINANT:
            return False
        return not self._is_quiet_by_accident(self.kept & ~rows)

    def _is_ambiguous(self, rows: Array) -> bool:
        """Whether two electrodes take part in just these readings, so that either could be to blame."""
        return int(((self.driven | self.read) == rows[:, None]).all(axis=0).sum()) > 1

    def _is_quiet_by_accident(self, rest: Array) -> bool:
        """Whether noise alone could leave some readings so much nearer than the others, by Fisher's F test."""
        if self.noise is None:
            return False
        whole = self._refit(self.kept, weights=1 / self.noise)
        part = self._refit(rest, weights=1 / self.noise)
        others = whole.readings - part.readings
        dof = part.readings - part.unknowns
        gained = whole.readings * whole.after**2 - part.readings * part.after**2
        left = max(part.readings * part.after**2, np.finfo(float).eps * gained)
        probability = fdtrc(others, dof, (gained / others) / (left / dof))
        return bool(self.count * probability > UNLIKELY)  # Each electrode had its turn.

    def contact_resistance(self) -> Finding | None:
        """A finding, if the voltages on driven electrodes pull the fit away from those on passive ones."""
        spoilt = (self.driven & self.read).any(axis=1)
        passive = np.asarray(self.kept & ~spoilt & self.read.any(axis=1))
        if not spoilt.any() or not passive.any():
            return None
        refit = self._refit(passive)
        shift = float(np.sqrt(max(refit.before**2 - refit.after**2, 0)))
        least = NOTICEABLE
        if self.noise is not None:
            # A cross term's noise is set by its two energies, and may dwarf it. The scatter is then the better guide.
            least = min(DEVIATIONS * _rms(self.noise[passive]), UNEXPLAINED)
        dof = refit.readings - refit.unknowns
        if dof and refit.after >= refit.before / DOMINANT:  # By Fisher's F test, their own scatter may explain it.
            ratio = (shift**2 / refit.unknowns) / (refit.after**2 / dof)
            if fdtrc(refit.unknowns, dof, ratio) > UNLIKELY:
                return None
        return Diagnosis.CONTACT_RESISTANCE(shift=shift, rms=refit.after) if shift >= least else None


def van_der_pauw(measured: Measurements) -> str:
    """A sentence with the sheet resistance R from exp(-π r₁/R) + exp(-π r₂/R) = 1, where that law applies."""
    specimen = measured.specimen
    has_four_points = specimen.electrodes and specimen.electrodes.widths is None and len(specimen.electrodes) == 4
    if not has_four_points or specimen.dimension != 2 or len(specimen.outline()) > 1:
        return ""
    pairs = measured._pairs
    driven, _ = involved(pairs, 4)
    peaks = np.array([currents(load, 4) for load in pairs.loads]).max(axis=1)
    resistances = abs(measured.powers) / (peaks[pairs.drive] * peaks[pairs.read])
    first, second, _, last = np.argsort(specimen.placement.centre)  # In their order round the boundary
    is_pair = driven.sum(axis=1) == 2
    sides = [resistances[is_pair & (driven[:, first] == driven[:, k])] for k in (second, last)]
    if not all(side.any() for side in sides):
        return ""
    means = np.pi * np.array([side.mean() for side in sides])
    bracket = means.min() / 2 / np.log(2), 2 * means.max() / np.log(2)
    value = scipy.optimize.brentq(lambda sheet: np.exp(-means / sheet).sum() - 1, *bracket, xtol=1e-9 * means.min())
    return f" For a uniform sheet of any shape, van der Pauw's formula gives a sheet resistance of {value:.4g} Ω."


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
