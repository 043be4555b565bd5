"""Repeats of one measurement: their mean, or at several currents the slope of a line through them."""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse

from ..core.tensors import Array

SEVERAL_CURRENTS = 0.15
"""Currents show an offset if their standard deviation is this share of their rms. Less is the drift of one current."""


class Repeats:
    """Rows that have a label in common are one group. In it, each value is a slope times its current, plus an offset.

    Attributes
    ----------
    groups, counts
        Each row's group, numbered in order of appearance, and how many rows that group has.
    has_offset
        For each row, whether its group's currents differ enough to show an offset. Otherwise that is taken as 0.
    levers
        Each row's current, from the mean of its group if that has an offset.
    slopes
        The matrix (groups, rows) that takes values to their least-squares slopes. With no currents those are means.
    """

    def __init__(self, labels: Iterable[Hashable], std: Array | None = None, currents: Array | None = None) -> None:
        numbers: dict[Hashable, int] = {}
        self.groups = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
        self.counts = np.bincount(self.groups)[self.groups]
        rows = np.arange(len(self.groups))
        self.weights = np.ones(len(rows)) if std is None else (std.min() / std) ** 2
        currents = np.ones(len(rows)) if currents is None else currents

        variances = self.total(currents**2) - self.total(currents) ** 2 / self.counts
        self.has_offset = variances > SEVERAL_CURRENTS**2 * self.total(currents**2)
        self.levers = currents - self.has_offset * self.mean(currents)
        pulls = self.weights * self.levers
        self.slopes = sparse.csr_array((pulls / self.total(pulls * self.levers), (self.groups, rows)))

    @property
    def firsts(self) -> Array:
        """The first row of each group."""
        return np.unique(self.groups, return_index=True)[1]

    def total(self, values: Array) -> Array:
        """For each row, the sum over its group."""
        return np.bincount(self.groups, values)[self.groups]

    def mean(self, values: Array) -> Array:
        """For each row, the mean of its group, weighted by 1/std²."""
        return self.total(self.weights * values) / self.total(self.weights)


def direction(pattern: Array) -> tuple[Hashable, float]:
    """A label that a pattern of currents shares with its multiples, and which multiple it is."""
    sizes = abs(pattern)
    amplitude = pattern[np.argmax(sizes > sizes.max() / np.pi)]  # No typed current lies on that threshold.
    return tuple(np.round(pattern / amplitude, 9)), amplitude
