"""What a meter writes when it has no true reading: an overload value, the end of its range, or a constant."""

from collections.abc import Sequence

import numpy as np

from ..core.tensors import Array
from ..support.display import listing
from ..support.findings import Diagnosis, Finding
from ..support.quantities import significant_digits

OVERLOAD = (1e25, 1e39)
"""Meters write about 9.9e37 for a reading beyond their range. Under the prefix pico, that is 9.9e25."""
FEWEST = 3
"""It takes this many equal values to show a fault. One or two may be equal by symmetry."""
ROUNDER = 3
"""A limit such as 0.4 has at least this many digits fewer than the true readings."""
FLAT = 1e-3
"""A channel is dead if it varies by less than this share of what the usual one does."""


def is_overload(values: Array) -> Array:
    """Which values are a meter's code for a reading beyond its range."""
    return (OVERLOAD[0] < abs(values)) & (abs(values) < OVERLOAD[1])


def out_of_range(table: str, lines: Array, values: Array, channels: Array) -> list[tuple[Finding, Array]]:
    """Each way in which some values have left the meter's range, with a mask of those values. NaN is passed over.

    The arrays hold each value's row in the file, the value, and the number of its channel.
    """
    overloads = is_overload(values)
    values = np.where(overloads, np.nan, values)
    clipped = _at_a_limit(values)
    for channel in np.unique(channels):  # One channel may have a narrower range than the others.
        clipped[channels == channel] |= _at_a_limit(abs(values[channels == channel]))
    found = []
    for diagnosis, mask in ((Diagnosis.OVERLOAD, overloads), (Diagnosis.CLIPPED, clipped)):
        if mask.any():
            rows = listing("row", dict.fromkeys(lines[mask]))
            found.append((diagnosis(rows=f"{table}, {rows}", limit=abs(values[mask]).max()), mask))
    return found


def _at_a_limit(values: Array) -> Array:
    """The values that pile up at either extreme. Symmetry repeats values too, but all alike and with all digits."""
    ends = np.array([np.nanmax(values, initial=0), np.nanmin(values, initial=0)])
    clipped = np.zeros(values.shape, dtype=bool)
    for end in ends[ends != 0]:
        pile = values == end
        if pile.sum() < FEWEST:
            continue
        inside = values[(ends[1] < values) & (values < ends[0]) & (values != 0)]
        others, counts = np.unique(inside, return_counts=True)
        if len(np.unique(abs(others))) < FEWEST or pile.sum() > len(inside):
            continue
        is_high = pile.sum() >= FEWEST * counts.max()
        is_round = significant_digits(end)[0] + ROUNDER <= np.median(significant_digits(others))
        if is_high or is_round:
            clipped |= pile
    return clipped


def are_flat(channels: Sequence[Array]) -> Array:
    """Which channels never change. Each is given as what it read under different patterns of currents."""
    is_tried = np.array([len(values) >= FEWEST for values in channels], dtype=bool)
    ranges = np.array([np.ptp(values) if len(values) else 0.0 for values in channels])
    if not ranges.any():
        return np.zeros_like(is_tried)
    return is_tried & (ranges <= FLAT * np.quantile(ranges[ranges > 0], 0.5, method="lower"))
