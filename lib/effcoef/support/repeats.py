"""Repeats: rows that measure one quantity, at any amplitude or with load and probe exchanged."""

from collections.abc import Hashable, Iterable
from typing import Self

import numpy as np
from scipy import sparse

from ..core.data import Pairs
from ..core.tensors import Array

SEVERAL_CURRENTS = 0.15
"""Currents show an offset if their standard deviation is this share of their rms. Less is the drift of one current."""


class Repeats:
    """Rows that have a label in common are one group, in which each value is one slope times the row's scale.

    With `offsets`, the scales are currents, and a group whose currents differ enough has an intercept too. The
    `weights` are those of least squares, 1/std².

    Attributes
    ----------
    groups, counts
        Each row's group, numbered in order of appearance, and how many rows that group has.
    firsts
        The first row of each group.
    has_offset, levers
        For each row, whether its group has an intercept; and its scale, from the group's mean if so.
    slopes
        The matrix (groups, rows) that takes values to their least-squares slopes. With no scales those are means.
    senses
        In a group with reciprocals, 1 for the rows one way round and -1 for the others. Otherwise 0.
    """

    def __init__(
        self, labels: Iterable[Hashable], scales: Array | float = 1, weights: Array | float = 1, offsets: bool = False
    ) -> None:
        numbers: dict[Hashable, int] = {}
        self.groups = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
        self.counts = np.bincount(self.groups)[self.groups]
        self.firsts = np.unique(self.groups, return_index=True)[1]
        rows = np.arange(len(self.groups))
        self.scales = scales * np.ones(len(rows))
        self.weights = weights * np.ones(len(rows))
        self.senses = np.zeros(len(rows))

        squares = self.total(self.scales**2)
        variances = squares - self.total(self.scales) ** 2 / self.counts
        self.has_offset = offsets & (variances > SEVERAL_CURRENTS**2 * squares)
        self.levers = self.scales - self.has_offset * self.mean(self.scales)
        pulls = self.weights * self.levers
        self.slopes = sparse.csr_array((pulls / self.total(pulls * self.levers), (self.groups, rows)))

    @classmethod
    def of_pairs(cls, pairs: Pairs, directions: Array, amplitudes: Array, weights: Array | float = 1) -> Self:
        """∮ h u(g) is linear in g and in h, and by reciprocity it is the same with the two exchanged.

        Each load is its amplitude times the one load that has its direction's number.
        """
        drives = directions[pairs.drive]
        reads = directions[pairs.read]
        labels = zip(np.minimum(drives, reads).tolist(), np.maximum(drives, reads).tolist(), strict=True)
        repeats = cls(labels, amplitudes[pairs.drive] * amplitudes[pairs.read], weights)
        senses = np.sign(reads - drives)
        repeats.senses = np.where(abs(repeats.total(senses)) < repeats.counts, senses, 0)
        return repeats

    def total(self, values: Array) -> Array:
        """For each row, the sum over its group."""
        return np.bincount(self.groups, values)[self.groups]

    def mean(self, values: Array) -> Array:
        """For each row, the weighted mean of its group."""
        return self.total(self.weights * values) / self.total(self.weights)

    def fitted(self, values: Array) -> Array:
        """For each row, its group's slope times its scale."""
        return (self.slopes @ values)[self.groups] * self.scales

    def sets(self, rows: Array) -> Array:
        """For each of some rows, how many of them in its group come before it. The other rows get 0."""
        sets = np.zeros(len(self.groups), dtype=int)
        seen = np.zeros(len(self.groups), dtype=int)
        for row in rows:
            sets[row] = seen[self.groups[row]]
            seen[self.groups[row]] += 1
        return sets

    def extremes(self, values: Array, members: Array) -> Array:
        """Among some rows of one group, the two whose values disagree most, in their order."""
        slopes = values[members] / self.scales[members]
        return np.sort(members[[slopes.argmin(), slopes.argmax()]])


def direction(pattern: Array) -> tuple[Hashable, float]:
    """A label that a pattern of currents shares with its multiples, and which multiple it is."""
    sizes = abs(pattern)
    amplitude = pattern[np.argmax(sizes > sizes.max() / np.pi)]  # No typed current lies on that threshold.
    return tuple(np.round(pattern / amplitude, 9)), amplitude
