"""Check a table of voltages by reciprocity: one pattern's currents times another's voltages is symmetric."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..core.space import BALANCE
from ..core.tensors import Array
from .repeats import Repeats, direction
from .saturation import are_flat

ASYMMETRY = 0.05
"""Reciprocity is broken if I_p·V_q and I_q·V_p differ by this share of the two patterns' mean power."""
MENDED = 0.5
WELL_MENDED = 0.1
"""A swap is named if undoing it leaves less than the first share of the asymmetry. A faulty channel may hold any
values, and so explains much by chance: it must leave less than the second."""


@dataclass(frozen=True)
class Experiment:
    """Patterns of currents, and what each channel read under them.

    The shapes are: flows (patterns, electrodes); channels (channels, 2), each the electrodes m and n of V_m - V_n,
    counted from 0; and values (patterns, channels), with NaN for a reading not taken. Potentials are read against a
    reference, which counts as one more electrode and carries no current.
    """

    flows: Array
    channels: Array
    values: Array

    @property
    def count(self) -> int:
        return self.flows.shape[1]

    @property
    def has_reference(self) -> bool:
        return bool((self.channels == self.count).any())

    @cached_property
    def potentials(self) -> tuple[Array, Array]:
        """Each pattern's potentials, and a label that those share whose differences are known. Both like `flows`."""
        if self.has_reference:
            alone = 1 + np.arange(self.count)
            return np.nan_to_num(self.values), np.where(np.isnan(self.values), alone, 0)
        potentials = np.zeros(self.flows.shape)
        labels = np.zeros(self.flows.shape, dtype=int)
        incidence = np.eye(self.count)[self.channels[:, 0]] - np.eye(self.count)[self.channels[:, 1]]
        masks, mask_of = np.unique(~np.isnan(self.values), axis=0, return_inverse=True)
        for k, taken in enumerate(masks):
            rows = mask_of.ravel() == k
            links = incidence[taken]
            potentials[rows] = np.linalg.lstsq(links, self.values[np.ix_(rows, taken)].T)[0].T
            labels[rows] = connected_components(links.T @ links != 0)[1]
        return potentials, labels

    @property
    def is_complete(self) -> bool:
        """Whether every difference of potentials is known, under every pattern."""
        return not self.potentials[1].any()

    @cached_property
    def powers(self) -> Array:
        """I_p·V_q for each two patterns. It is NaN where it depends on a reading not taken."""
        potentials, labels = self.potentials
        powers = self.flows @ (potentials - potentials.mean(axis=1, keepdims=True)).T
        for q in np.flatnonzero(labels.any(axis=1)):
            into_parts = self.flows @ (labels[q][:, None] == np.unique(labels[q]))  # (patterns, parts)
            powers[abs(into_parts).max(axis=1) > BALANCE * abs(self.flows).sum(axis=1), q] = np.nan
        return powers

    def asymmetry(self) -> float:
        """The largest breach of reciprocity, as a share of the two patterns' power. It is 0 if none can be tested."""
        norms = np.linalg.norm(self.flows, axis=1)
        resistances = self.powers / np.outer(norms, norms)
        own = np.nan_to_num(np.diag(resistances))
        sizes = np.where(own > 0, own, np.nan_to_num(abs(resistances)).max(axis=0))
        scales = np.sqrt(np.outer(sizes, sizes))
        skew = np.nan_to_num(abs(resistances - resistances.T))
        return float(np.divide(skew, scales, out=np.zeros_like(skew), where=scales > 0).max())

    def without(self, cells: Array) -> "Experiment":
        """The same, as if the channels or the single values of a mask had never been read."""
        return replace(self, values=np.where(cells, np.nan, self.values))

    def swapped(self, first: int, second: int) -> "Experiment":
        """The same, with the voltage leads of two electrodes in each other's place."""
        order = np.arange(self.count + 1)
        order[[first, second]] = second, first
        if self.has_reference:
            return replace(self, values=self.values[:, order[:-1]])
        return replace(self, channels=order[self.channels])

    def merged(self) -> tuple["Experiment", Array]:
        """The same with one row for all multiples of a pattern, free of the offsets that they show; and which rows."""
        labels, amplitudes = zip(*map(direction, self.flows), strict=True)
        repeats = Repeats(labels, currents=np.array(amplitudes))
        rows = repeats.firsts
        values = repeats.slopes @ self.values * np.array(amplitudes)[rows, None]
        return replace(self, flows=self.flows[rows], values=values), rows


def dead_channels(experiment: Experiment) -> Array:
    """A mask of the channels that never change. One such potential may be the ground, if reciprocity then holds."""
    flat = are_flat([values[~np.isnan(values)] for values in experiment.values.T])
    if not flat.any() or not experiment.has_reference:
        return flat
    before = experiment.asymmetry()
    if before <= ASYMMETRY or experiment.without(flat).asymmetry() > MENDED * before:
        return np.zeros_like(flat)
    is_a_swap = experiment.is_complete and _Suspects(experiment).best_swap()[1] < WELL_MENDED
    return np.zeros_like(flat) if is_a_swap else flat


def holds_differences(experiment: Experiment) -> str | None:
    """If potentials obey reciprocity only as differences between neighbours, what their first column then is."""
    before = experiment.asymmetry()
    if not experiment.has_reference or before <= ASYMMETRY:
        return None
    own = np.arange(experiment.count)
    for step in (1, -1):
        neighbours = (own + step) % experiment.count
        trial = replace(experiment, channels=np.column_stack([own, neighbours]))
        known = ~np.isnan(trial.powers + trial.powers.T)
        np.fill_diagonal(known, False)
        if known.any() and trial.asymmetry() < min(ASYMMETRY, WELL_MENDED * before):
            ends = [f"e{own[0] + 1}", f"e{neighbours[0] + 1}"]
            is_reversed = np.nansum(np.diag(trial.powers)) < 0
            return "-".join(ends[::-1] if is_reversed else ends)
    return None


def mended(experiment: Experiment) -> tuple[Experiment, str | None]:
    """The experiment without the one fault that breaks its reciprocity, if there is one; and the warning."""
    merged, _ = experiment.merged()
    asymmetry = merged.asymmetry()
    if asymmetry <= ASYMMETRY:
        return experiment, None
    finding = f"The data break reciprocity by up to {asymmetry:.0%}."
    fault = likely_fault(merged)
    if fault is None:
        return experiment, f"{finding} Channels may be swapped or faulty: check the wiring."
    if len(fault) == 2:
        return experiment.swapped(*fault), f"{finding} {named(fault)}, and were swapped back: check the wiring."
    is_faulty = (experiment.channels == fault[0]).any(axis=1)
    return experiment.without(is_faulty), f"{finding} {named(fault)}, and was left out: check the wiring."


def likely_fault(experiment: Experiment) -> tuple[int, ...] | None:
    """The two swapped channels, or else the one faulty channel, that account for the asymmetry."""
    if not experiment.is_complete or experiment.asymmetry() <= ASYMMETRY:
        return None
    suspects = _Suspects(experiment)
    pair, left = suspects.best_swap()
    faulty = tuple(k for k in range(experiment.count) if suspects.left_by_channel(k) < WELL_MENDED)
    if len(faulty) == 1 and left > WELL_MENDED:
        return faulty
    return pair if left < MENDED else None


def named(fault: tuple[int, ...]) -> str:
    """Such a fault in words."""
    if len(fault) == 1:
        return f"Channel {fault[0] + 1} looks dead or faulty"
    return f"Channels {fault[0] + 1} and {fault[1] + 1} look swapped"


class _Suspects:
    """The share of a complete table's squared asymmetry that is left once a fault is mended."""

    def __init__(self, experiment: Experiment) -> None:
        potentials = experiment.potentials[0]
        volts = potentials - potentials.mean(axis=1, keepdims=True)
        # Each pattern is scaled to about unit power, by a bound that a fault cannot turn negative.
        roots = np.sqrt(np.linalg.norm(experiment.flows, axis=1) * np.linalg.norm(volts, axis=1))[:, None]
        roots[roots == 0] = np.inf
        self.flows = experiment.flows / roots
        self.volts = volts / roots
        self.skew = self.flows @ self.volts.T - self.volts @ self.flows.T
        self.total = max(np.vdot(self.skew, self.skew), np.finfo(float).tiny)
        self.along = self.skew @ self.flows  # (patterns, electrodes)

    def best_swap(self) -> tuple[tuple[int, int], float]:
        pair = min(combinations(range(self.flows.shape[1]), 2), key=self.left_by_swap)
        return pair, self.left_by_swap(pair)

    def left_by_swap(self, pair: tuple[int, int]) -> float:
        """A swap adds i vᵀ to I Vᵀ, where i and v are the differences of the two channels' columns."""
        first, second = pair
        i = self.flows[:, first] - self.flows[:, second]
        v = self.volts[:, second] - self.volts[:, first]
        skew_i = self.along[:, first] - self.along[:, second]
        change = -4 * v @ skew_i + 2 * (i @ i * (v @ v) - (i @ v) ** 2)
        return 1 + change / self.total

    def left_by_channel(self, k: int) -> float:
        """Other voltages in channel k add i vᵀ for any v, which can cancel all of the asymmetry along its column i."""
        i = self.flows[:, k]
        if not i.any():
            return 1.0
        return 1 - 2 * np.sum(self.along[:, k] ** 2) / (i @ i * self.total)
