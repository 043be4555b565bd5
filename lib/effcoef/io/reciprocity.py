"""Check a table of voltages by reciprocity: one pattern's currents times another's voltages is symmetric."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..core.checks import InputError
from ..core.space import BALANCE
from ..core.tensors import Array
from ..support.display import listing
from ..support.findings import Diagnosis, Finding
from ..support.repeats import Repeats, direction
from .saturation import are_flat

ASYMMETRY = 0.05
"""Reciprocity is broken if I_p·V_q and I_q·V_p differ by this share of the two patterns' mean power."""
SLIGHT = 0.002
"""Down to this share, a breach is still traced to one wrong voltage on an electrode that carries no current."""
MENDED = 0.5
WELL_MENDED = 0.1
"""A swap is named if undoing it leaves less than the first share of the asymmetry. A faulty channel may hold any
values, and so explains much by accident: it must leave less than the second."""
TIED = 0.01
"""Two faults explain the asymmetry equally if the shares that they leave differ by less than this."""


@dataclass(frozen=True)
class Experiment:
    """Patterns of currents, and what each channel read under them.

    The shapes are: flows (patterns, electrodes); channels (channels, 2), each the electrodes m and n of V_m - V_n,
    counted from 0; and values (patterns, channels), with NaN for a reading not taken. Potentials are read against a
    reference, which counts as one more electrode and carries no current. `lines` are the patterns' rows in the file.
    """

    lines: Array
    flows: Array
    channels: Array
    values: Array

    @property
    def count(self) -> int:
        return self.flows.shape[1]

    @property
    def has_reference(self) -> bool:
        return bool((self.channels == self.count).any())

    @property
    def incidence(self) -> Array:
        """The matrix (channels, electrodes) that takes potentials to the channels' values."""
        identity = np.eye(self.count + 1, self.count)
        return identity[self.channels[:, 0]] - identity[self.channels[:, 1]]

    def channel_name(self, channel: int | np.integer) -> str:
        m, n = self.channels[channel] + 1
        return f"e{m}" if self.has_reference else f"e{m}-e{n}"

    @cached_property
    def potentials(self) -> tuple[Array, Array]:
        """Each pattern's potentials, and a label that those share whose differences are known. Both like `flows`."""
        if self.has_reference:
            alone = 1 + np.arange(self.count)
            return np.nan_to_num(self.values), np.where(np.isnan(self.values), alone, 0)
        potentials = np.zeros(self.flows.shape)
        labels = np.zeros(self.flows.shape, dtype=int)
        masks, mask_of = np.unique(~np.isnan(self.values), axis=0, return_inverse=True)
        for k, taken in enumerate(masks):
            rows = mask_of.ravel() == k
            links = self.incidence[taken]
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

    @cached_property
    def repeats(self) -> Repeats:
        """The multiples of each pattern."""
        labels, amplitudes = zip(*map(direction, self.flows), strict=True)
        return Repeats(labels, np.array(amplitudes), offsets=True)

    def merged(self) -> "Experiment":
        """The same with one row for all multiples of a pattern, free of the offsets that they show."""
        rows = self.repeats.firsts
        values = self.repeats.slopes @ self.values * self.repeats.scales[rows, None]
        return Experiment(self.lines[rows], self.flows[rows], self.channels, values)


def mended(experiment: Experiment, table: str) -> tuple[Experiment, list[Finding]]:
    """The experiment without its dead channels and the one fault that breaks its reciprocity, and those findings."""
    merged = experiment.merged()
    _refuse_differences(merged, table)
    dead = _dead_channels(merged)
    found = [Diagnosis.DEAD_CHANNEL(table=table, channel=merged.channel_name(k)) for k in np.flatnonzero(dead)]
    experiment = experiment.without(dead)
    merged = merged.without(dead)
    asymmetry = merged.asymmetry()
    repair = _repaired(experiment, merged, asymmetry) if merged.is_complete and asymmetry > SLIGHT else None
    if repair is None and asymmetry <= ASYMMETRY:
        return experiment, found
    experiment, finding = repair or (experiment, Diagnosis.BROKEN_RECIPROCITY(asymmetry=asymmetry))
    return experiment, [*found, finding]


def _repaired(experiment: Experiment, merged: Experiment, asymmetry: float) -> tuple[Experiment, Finding] | None:
    """Take out the one value, channel, lead or swap that explains the asymmetry, trying the narrowest first."""
    skew = Skew(merged)
    each_channel = np.arange(len(merged.channels))
    by_channel = skew.flows @ np.linalg.pinv(merged.incidence)  # What a unit error in each channel adds to the powers
    cell = _clear_best(skew.left_by_values(by_channel).ravel())
    is_passive = abs(merged.flows) @ abs(merged.incidence).T == 0  # Shape (patterns, channels)
    if cell is not None and (asymmetry > ASYMMETRY or is_passive.flat[cell]):
        pattern, channel = divmod(cell, len(merged.channels))
        is_repeat = experiment.repeats.groups == pattern
        rows = listing("row", experiment.lines[is_repeat])
        finding = Diagnosis.BAD_VOLTAGE(asymmetry=asymmetry, channel=merged.channel_name(channel), rows=rows)
        return experiment.without(np.outer(is_repeat, each_channel == channel)), finding

    if asymmetry <= ASYMMETRY:
        return None
    pair, left_by_swap = skew.best_swap()
    lead = _clear_best(skew.left_by_columns(skew.flows))
    if left_by_swap > WELL_MENDED and lead is not None:
        finding = Diagnosis.FAULTY_CHANNEL(asymmetry=asymmetry, channel=lead + 1)
        return experiment.without((merged.channels == lead).any(axis=1)), finding
    faulty = _clear_best(skew.left_by_columns(by_channel))
    if left_by_swap > WELL_MENDED and faulty is not None:
        finding = Diagnosis.FAULTY_CHANNEL(asymmetry=asymmetry, channel=merged.channel_name(faulty))
        return experiment.without(each_channel == faulty), finding
    if left_by_swap < MENDED:
        finding = Diagnosis.SWAPPED_CHANNELS(asymmetry=asymmetry, pair=(pair[0] + 1, pair[1] + 1))
        return experiment.swapped(*pair), finding
    return None


def _clear_best(left: Array) -> int | None:
    """Of some faults, each with the share of the asymmetry that it leaves, the one that alone explains it."""
    best, second = np.sort(np.r_[left, 1])[:2]
    is_clear = best < WELL_MENDED and second > min(WELL_MENDED, best / WELL_MENDED + TIED)
    return int(left.argmin()) if is_clear else None


def _dead_channels(experiment: Experiment) -> Array:
    """A mask of the channels that never change. One such potential may be the ground, if reciprocity then holds."""
    flat = are_flat([values[~np.isnan(values)] for values in experiment.values.T])
    if not flat.any() or not experiment.has_reference:
        return flat
    before = experiment.asymmetry()
    if before <= ASYMMETRY or experiment.without(flat).asymmetry() > MENDED * before:
        return np.zeros_like(flat)
    is_a_swap = experiment.is_complete and Skew(experiment).best_swap()[1] < WELL_MENDED
    return np.zeros_like(flat) if is_a_swap else flat


def _refuse_differences(experiment: Experiment, table: str) -> None:
    """Refuse potentials that obey reciprocity only as differences between neighbours."""
    before = experiment.asymmetry()
    if not experiment.has_reference or before <= ASYMMETRY:
        return
    own = np.arange(experiment.count)
    for step in (1, -1):
        neighbours = (own + step) % experiment.count
        trial = replace(experiment, channels=np.column_stack([own, neighbours]))
        known = ~np.isnan(trial.powers + trial.powers.T)
        np.fill_diagonal(known, False)
        if known.any() and trial.asymmetry() < min(ASYMMETRY, WELL_MENDED * before):
            ends = [f"e{own[0] + 1}", f"e{neighbours[0] + 1}"]
            is_reversed = np.nansum(np.diag(trial.powers)) < 0
            raise InputError(
                f"{table} seems to hold differences between neighbours, not potentials: only then do its numbers obey "
                f"reciprocity. Name its columns as differences, beginning with "
                f"{'-'.join(ends[::-1] if is_reversed else ends)}, in the meter's polarity."
            )


class Skew:
    """S = I Vᵀ - V Iᵀ for a complete table, and the share of ‖S‖² that is left once some fault is mended."""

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

    def best_swap(self) -> tuple[tuple[int, int], float]:
        """A swap adds i vᵀ to I Vᵀ, where i and v are the differences of the two electrodes' columns."""
        ii = _of_differences(self.flows.T @ self.flows)
        vv = _of_differences(self.volts.T @ self.volts)
        iv = _of_differences(self.flows.T @ self.volts)
        change = 4 * _of_differences(self.volts.T @ self.skew @ self.flows) + 2 * (ii * vv - iv**2)
        first, second = sorted(divmod(int(change.argmin()), len(change)))
        return (first, second), 1 + change[first, second] / self.total

    def left_by_columns(self, columns: Array) -> Array:
        """Other values in one channel add i vᵀ for any v, which can cancel all of S along its column i."""
        return self._left(np.sum((self.skew @ columns) ** 2, axis=0), np.sum(columns**2, axis=0))

    def left_by_values(self, columns: Array) -> Array:
        """The same for each pattern (rows) and channel, where v has that pattern's entry alone."""
        return self._left((self.skew @ columns) ** 2, np.sum(columns**2, axis=0) - columns**2)

    def _left(self, projections: Array, norms: Array) -> Array:
        is_seen = norms > BALANCE**2 * norms.max()
        return 1 - 2 * np.divide(projections, norms * self.total, out=np.zeros_like(norms), where=is_seen)


def _of_differences(products: Array) -> Array:
    """From the products aⱼ·bₖ of two sets of columns, (aⱼ - aₖ)·(bⱼ - bₖ) for each j and k."""
    own = np.diag(products)
    return own[:, None] + own - products - products.T
