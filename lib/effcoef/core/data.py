"""The data of a fit: loads paired with probes, and potentials on a quadrature rule.

There is one kind of datum, ∮ h u(g): a load g read with a probe h. An energy is the case h = g.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .checks import InputError
from .loads import Load, as_loads, listed
from .tensors import Array

MAX_READINGS = 20_000
NULL_BY_MEDIAN = 0.1
NULL_BY_LARGEST = 1e-3
"""With nothing known of its noise, a reading counts as no smaller than these shares of the median and of the largest
one. Neither a meter's error nor a mesh's vanishes with the reading, as that of a balanced bridge does."""
MOST_QUARTILES = 30
"""The largest counts as no more than so many times the upper quartile, since it may be an outlier."""


@dataclass(frozen=True)
class Pairs:
    """Datum k drives with ``loads[drive[k]]``, and reads with ``loads[read[k]]``."""

    loads: tuple[Load, ...]
    drive: Array
    read: Array

    @classmethod
    def of(cls, loads: Load | Iterable[Load], probes: Load | Iterable[Load] | None = None) -> "Pairs":
        """Check loads and their probes. With no probes, each load is its own, and repeats are kept apart."""
        if probes is None:
            loads = as_loads(loads)
            return cls(loads, np.arange(len(loads)), np.arange(len(loads)))
        loads = listed(loads)
        probes = listed(probes)
        if len(probes) != len(loads):
            raise InputError(f"There are {len(loads)} loads and {len(probes)} probes. Give one probe for each load.")
        if len(loads) > MAX_READINGS:
            raise InputError(f"There are {len(loads):,} readings; the limit is {MAX_READINGS:,}. Keep the best ones.")
        distinct = dict.fromkeys(as_loads(loads, repeats=True) + as_loads(probes, repeats=True))
        number = {load: k for k, load in enumerate(distinct)}
        return cls(tuple(distinct), np.array([number[g] for g in loads]), np.array([number[h] for h in probes]))

    def __len__(self) -> int:
        return len(self.drive)

    @property
    def cache_key(self) -> tuple[Any, ...]:
        """What tells these pairs from others."""
        return self.loads, self.drive, self.read

    @property
    def own(self) -> Array:
        """Which pairs are true energies, with the load as its own probe."""
        return self.drive == self.read

    def sizes(self, values: Array) -> Array:
        """What each value's relative error is a share of: its own size, unless it is a reading near zero."""
        sizes = abs(values)
        if self.own.all():
            return sizes
        ordered = np.sort(sizes)
        median = ordered[(len(sizes) - 1) // 2]
        quartile = ordered[3 * len(sizes) // 4] or ordered[-1]
        largest = min(ordered[-1], MOST_QUARTILES * quartile)
        floor = max(NULL_BY_MEDIAN * median, NULL_BY_LARGEST * largest)
        return np.where(self.own, sizes, np.maximum(sizes, floor))

    def pick(self, matrices: Array) -> Array:
        """Each pair's entry of matrices (..., loads, loads), as shape (..., pairs)."""
        return matrices[..., self.drive, self.read]


@dataclass(frozen=True, eq=False)
class QuadratureField:
    """Fields on a quadrature rule, and the Gram matrix of whatever is too fine for that rule to show.

    The shapes are: points (d, n), weights (n,), values (n, loads) and remainder (loads, loads).
    """

    points: Array
    weights: Array
    values: Array
    remainder: Array

    def __post_init__(self) -> None:
        # The rule belongs to a cached mesh. These copies are the user's own.
        object.__setattr__(self, "points", np.array(self.points))
        object.__setattr__(self, "weights", np.array(self.weights))

    def mean(self) -> Array:
        """The mean of each field."""
        return self.weights @ self.values / self.weights.sum()

    def columns(self, values: Array) -> Array:
        """Columns whose dot products are L² products, for `values` that stand in for the sampled ones."""
        sampled = np.sqrt(self.weights)[:, None] * values
        eigenvalues, vectors = np.linalg.eigh(self.remainder)
        too_fine = (vectors * np.sqrt(eigenvalues.clip(0))).T
        return np.vstack([sampled, too_fine])

    def select(self, index: Array) -> "QuadratureField":
        """Some of the fields."""
        return replace(self, values=self.values[:, index], remainder=self.remainder[np.ix_(index, index)])
