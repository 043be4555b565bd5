"""Rows that any sample makes equal: repeats, at any amplitude, and reciprocals. They show the noise directly."""

import numpy as np

from ...core.measurements import Pairs
from ...core.tensors import Array

PARALLEL = 1e-10
"""One load is a multiple of another if the cosine between their fields is this close to one."""
DIGITS = 9
"""Rows that agree to so many digits, as the two of a reversal do, are copies of one."""


class Repeats:
    """The groups of such rows, from a model's matrix of `powers`. Only the rows that are `kept` count.

    Attributes
    ----------
    groups, scales
        Each row's group, and the multiple of that group's one value that it should be.
    senses
        In a group with reciprocals, 1 for the rows one way round and -1 for the others. Otherwise 0.
    rows, copies
        The kept rows that are no copy of an earlier one; and for every row, how many there are of it.
    passes
        For each row, how many of `rows` in its group come before it.
    freedom
        How many of `rows` repeat another.
    """

    def __init__(self, pairs: Pairs, powers: Array, data: Array, kept: Array) -> None:
        norms = np.sqrt(np.diag(powers))
        firsts = np.argmax(abs(powers) > (1 - PARALLEL) * np.outer(norms, norms), axis=1)
        amplitudes = powers[np.arange(len(powers)), firsts] / norms[firsts] ** 2
        ends = firsts[[pairs.drive, pairs.read]]
        self.groups = np.unique(len(powers) * ends.min(axis=0) + ends.max(axis=0), return_inverse=True)[1]
        self.scales = amplitudes[pairs.drive] * amplitudes[pairs.read]
        senses = np.sign(ends[1] - ends[0])
        self.senses = senses * (abs(np.bincount(self.groups, senses)) < np.bincount(self.groups))[self.groups]

        values = np.round(data / self.scales / abs(data / self.scales).max(), DIGITS)
        _, originals, sources = np.unique(self.groups + 1j * values, return_index=True, return_inverse=True)
        self.copies = np.bincount(sources)[sources]
        self.rows = np.sort(originals[kept[originals]])
        passes = np.zeros(len(data), dtype=int)
        seen = np.zeros(len(data), dtype=int)
        for row in self.rows:
            passes[row] = seen[self.groups[row]]
            seen[self.groups[row]] += 1
        self.passes = passes[originals[sources]]
        self.freedom = np.count_nonzero(passes)

    def scatter(self, misses: Array, weights: Array) -> Array:
        """The weighted distance of each of `rows` from the weighted mean of its group."""
        groups = self.groups[self.rows]
        weighted = (weights * misses)[self.rows]
        slopes = (weights * self.scales)[self.rows]
        means = np.bincount(groups, slopes * weighted)[groups] / np.bincount(groups, slopes**2)[groups]
        return weighted - slopes * means
