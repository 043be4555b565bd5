"""From the readings of any table to measurements: which to leave out, and which disagree with each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..electrodes.currents import currents, involved
from ..electrodes.models import are_points
from ..measurements import ENOUGH_TO_TELL, Measurements, Provenance
from ..support.display import listing
from ..support.findings import Diagnosis, Finding
from ..support.quantities import last_places
from ..support.repeats import Repeats, direction
from . import uncertainty_columns
from .saturation import FEWEST, are_flat, out_of_range
from .tables import Sheet

IGNORE_CONTACT = "--contact ignore (ignore_contact=True in Python)"
LEAST_SCATTER = 0.025
USUAL_SCATTERS = 30
MANY_REPEATS = 16
"""A reading disagrees with its repeats if it lies 2.5% from their mean. Among many, that must also be this many times
the lower quartile of such distances: about ten standard deviations, whatever the noise."""
DEVIATIONS = 5
"""Or, if its std is known, if it lies this many from the mean. Noise does that to one reading in two million."""
BY_ROUNDING = 0.9
"""Rounding alone can put a reading nearly one unit of its last digit from that mean."""
LARGE_OFFSET = 50
"""An offset this many times the signal more likely means that the voltages were written without their signs."""
MOST_NAMED = 3
"""Further groups that disagree are only counted."""
FAINT = 0.3
FAINTEST = 0.1
"""A channel lives if it changes by the first share of its own readings, and of the others' at that quantile."""


@dataclass(frozen=True)
class Readings:
    """Values of ∮ h u(g) as a file has them. Each array has one entry for each, and `lines` are their rows there.

    With `currents`, the values are voltages still to be divided by those. The `std` is that of the quotient.
    """

    name: str
    lines: Array
    loads: Array
    probes: Array
    values: Array
    std: Array | None = None
    std_is_relative: bool = False
    correlation: Array | None = None
    warnings: tuple[str, ...] = ()
    samples: int | None = None
    error: float | None = None
    currents: Array | None = None
    units: str = "resistance in Ω"

    @classmethod
    def of(cls, sheet: Sheet, loads: Any, probes: Any, values: Array, std: Array | None = None) -> "Readings":
        """One reading for each row of a table."""
        return cls(
            sheet.name,
            np.array([row.number for row in sheet.rows]),
            np.array(loads, dtype=object),
            np.array(probes, dtype=object),
            values,
            std,
            std is not None and uncertainty_columns.std_is_relative(sheet),
            uncertainty_columns.correlation(sheet),
            tuple(uncertainty_columns.stated_warnings(sheet)),
            uncertainty_columns.samples(sheet),
            uncertainty_columns.stated_error(sheet),
        )

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(list(self.loads), list(self.probes))

    @property
    def absolute_std(self) -> Array | None:
        return self.std * self.pairs.sizes(self.values) if self.std is not None and self.std_is_relative else self.std

    def as_energies(self, specimen: Specimen, places: Array, **others: Any) -> Measurements:
        """The measurements, whose energies are -½ times these values. `places` are the values' last digits."""
        std = None if self.absolute_std is None else self.absolute_std / 2
        shares = self.std if self.std_is_relative else None
        flows = np.ones(len(places)) if self.currents is None else self.currents
        return Measurements(
            list(self.loads),
            -self.values / 2,
            specimen=specimen,
            std=std,
            correlation=self.correlation,
            samples=self.samples,
            error=self.error,
            warnings=self.warnings,
            _provenance=Provenance(self.lines, -self.values / 2, places / 2, flows, std, shares, self.units),
            **others,
        )

    def only(self, chosen: Array) -> "Readings":
        """Those that a mask chooses."""
        if chosen.all():
            return self
        columns = {name: getattr(self, name) for name in ("lines", "loads", "probes", "values", "std", "currents")}
        kept: dict[str, Any] = {name: column[chosen] for name, column in columns.items() if column is not None}
        correlation = None if self.correlation is None else self.correlation[np.ix_(chosen, chosen)]
        return replace(self, correlation=correlation, **kept)

    def warned(self, finding: Finding) -> "Readings":
        return replace(self, warnings=(*self.warnings, finding))

    def directions(self, count: int) -> tuple[Array, Array]:
        """For each of the pairs' loads, a number that it shares with its multiples, and which multiple it is."""
        patterns = [(load, currents(load, count)) for load in self.pairs.loads]
        found = [direction(flows) if flows is not None and flows.any() else (load, 1.0) for load, flows in patterns]
        labels, amplitudes = zip(*found, strict=True)
        return Repeats(labels).groups, np.array(amplitudes)


def as_measurements(readings: Readings, specimen: Specimen, ignore_contact: bool) -> Measurements:
    """Measurements with one row for each usable reading. A fit averages the repeats, and learns from their scatter."""
    count = len(specimen.electrodes or ())
    readings = _without_driven(readings, specimen, ignore_contact)
    readings = _in_range(readings)
    readings = _without_dead(readings, count)
    places = _last_places(readings)
    readings = _as_resistances(readings, count)
    if readings.currents is not None:
        places = places / abs(readings.currents)
    if readings.values.any():
        readings = _with_disagreements(readings, places, count)
    return readings.as_energies(specimen, places, probes=list(readings.probes))


def _last_places(readings: Readings) -> Array:
    """The unit of each value's last digit. With currents, the file may have held the voltages or the resistances."""
    return last_places(readings.values, or_over=None if readings.currents is None else nonzero(readings.currents))


def _without_driven(readings: Readings, specimen: Specimen, ignore_contact: bool) -> Readings:
    """Leave out the voltages on electrodes that carry current, if asked to. At a point they are refused."""
    driven, read = involved(readings.pairs, len(specimen.electrodes or ()))
    spoilt = np.asarray((driven & read).any(axis=1))
    if ignore_contact:
        if spoilt.all():
            raise InputError(
                f"{readings.name}: every voltage is taken at an electrode that carries current, so none is left. "
                "Read across electrodes that carry none, or use --contact fit."
            )
        return readings.only(~spoilt)
    if are_points(specimen.electrodes) and spoilt.any():
        index = spoilt.argmax()
        contact = (driven & read)[index].argmax() + 1
        raise InputError(
            f"{readings.name}, row {readings.lines[index]}: it takes the voltage at contact {contact}, which carries "
            f"current. At a point contact that voltage is infinite. Leave such readings out with {IGNORE_CONTACT}, or "
            "give the electrodes widths."
        )
    return readings


def _in_range(readings: Readings) -> Readings:
    """Leave out overload values and clipped readings."""
    kept = np.ones(len(readings.values), dtype=bool)
    flows = kept if readings.currents is None else readings.currents
    # A steady meter repeats itself to the last digit, which is no sign of a limit.
    copies = Repeats(zip(readings.loads, readings.probes, flows, readings.values, strict=True))
    firsts = copies.firsts
    channels = readings.pairs.read[firsts]
    for finding, found in out_of_range(readings.name, readings.lines[firsts], readings.values[firsts], channels):
        kept &= ~found[copies.groups]
        readings = readings.warned(finding)
    if not kept.any():
        raise InputError(f"{readings.name} holds nothing but overload values. Use a wider range, or less current.")
    return readings.only(kept)


def _without_dead(readings: Readings, count: int) -> Readings:
    """Leave out an electrode, or a pair of them, whose voltage never changes."""
    pairs = readings.pairs
    _, read = involved(pairs, count)
    channels = {f"e{k + 1}": read[:, k] for k in range(count)}
    channels |= {str(pairs.loads[k]): pairs.read == k for k in np.unique(pairs.read)}
    drives = readings.directions(count)[0][pairs.drive]
    tried = {name: uses for name, uses in channels.items() if len(np.unique(drives[uses])) >= FEWEST}
    flat = list(compress(tried, are_flat([readings.values[uses] for uses in tried.values()])))
    if not flat:
        return readings
    alive = np.ones(len(pairs), dtype=bool)
    place = _last_places(readings).min()
    for name in flat:
        uses = tried[name]
        if (alive & uses).any() and not _is_only_faint(readings.values[uses], readings.values[~uses], place):
            alive &= ~uses
            readings = readings.warned(Diagnosis.DEAD_CHANNEL(table=readings.name, channel=name))
    return readings.only(alive)


def _is_only_faint(values: Array, others: Array, place: float) -> bool:
    """Whether a channel that hardly changes is in keeping with the other readings, as across a strong anisotropy.

    A change below the `place` of the last digit would not show.
    """
    small = np.quantile(abs(others), FAINTEST, method="higher")
    change = np.ptp(values) + place
    return bool(change > FAINT * small and change > FAINT * abs(values).max())


def _as_resistances(readings: Readings, count: int) -> Readings:
    """Divide voltages by their currents. A reading taken at several currents is the slope of a line through them.

    Each of its rows gets that slope, and keeps its own distance from the line, so that a fit still sees the noise.
    Its current and its std become those of that many plain readings with the same precision.
    """
    if readings.currents is None:
        return readings
    pairs = readings.pairs
    directions, amplitudes = (values[pairs.drive] for values in readings.directions(count))
    labels = list(zip(directions, pairs.read, strict=True))
    flows = readings.currents * amplitudes
    is_idle = Repeats(labels).total(abs(flows)) == 0
    if is_idle.any():
        line = readings.lines[is_idle.argmax()]
        raise InputError(f"{readings.name}, row {line}: the current is 0. Correct it, or repeat the reading.")

    errors = None if readings.std is None else readings.std * nonzero(readings.currents)
    series = Repeats(labels, flows, _weights(errors), offsets=True)
    slopes = (series.slopes @ readings.values)[series.groups]
    offsets = series.has_offset * series.mean(readings.values - slopes * flows)
    misses = readings.values - slopes * flows - offsets
    reach = np.sqrt(series.total(series.levers**2) / series.counts)
    effective = np.where(series.has_offset, reach / abs(amplitudes), readings.currents)
    if errors is None:  # The line has used up one more of the misses than a mean would.
        misses *= np.sqrt(1 + series.has_offset / np.maximum(series.counts - 2, 1))
    else:
        misses *= ~series.has_offset
        variances = (series.slopes.power(2) @ errors**2)[series.groups]
        plain = errors / nonzero(readings.currents)
        std = np.where(series.has_offset, np.sqrt(series.counts * variances) * abs(amplitudes), plain)
        readings = replace(readings, std=std)

    is_unsigned = abs(offsets) > LARGE_OFFSET * reach * pairs.sizes(slopes)
    if is_unsigned.any():
        finding = Diagnosis.UNSIGNED(table=readings.name, rows=listing("row", readings.lines[is_unsigned]))
        if len(series.firsts) < ENOUGH_TO_TELL:
            raise InputError(finding)
        readings = readings.warned(finding)
    return replace(readings, values=slopes * amplitudes + misses / effective, currents=effective)


def _weights(std: Array | None) -> Array | float:
    return 1.0 if std is None else (std.min() / std) ** 2


def nonzero(flows: Array) -> Array:
    """The currents' sizes, to convert a std between volts and ohms. A row at no current takes the largest."""
    return np.where(flows == 0, abs(flows).max() or 1, abs(flows))


def _with_disagreements(readings: Readings, places: Array, count: int) -> Readings:
    """Warn of readings that differ from their repeats by more than noise, and of an electrode that they all have."""
    pairs = readings.pairs
    std = readings.absolute_std
    repeats = Repeats.of_pairs(pairs, *readings.directions(count), _weights(std))
    means = repeats.fitted(readings.values)
    off = abs(readings.values - means)
    # A steady noise is a large share of a small reading, so none counts as smaller than the median.
    shares = off / np.maximum(pairs.sizes(readings.values), np.quantile(abs(means), 0.5, method="lower"))
    if std is None:
        compared = shares[repeats.counts > 1]
        usual = np.quantile(compared, 0.25) if len(compared) >= MANY_REPEATS else 0
        is_bad = shares > max(USUAL_SCATTERS * usual, LEAST_SCATTER)
        is_bad &= off > DEVIATIONS * places
    else:
        is_bad = off > np.maximum(DEVIATIONS * std, BY_ROUNDING * places)
    if not is_bad.any():
        return readings

    worst_first = list(dict.fromkeys(repeats.groups[is_bad][np.argsort(-shares[is_bad])]))
    named = [_example(readings, repeats, group) for group in worst_first[:MOST_NAMED]]
    if len(worst_first) > MOST_NAMED:
        named.append(f"and {len(worst_first) - MOST_NAMED} more")
    driven, read = involved(pairs, count)
    common = np.flatnonzero((driven | read)[is_bad].all(axis=0))
    suspect = f" Electrode {common[0] + 1} is in every one, so its channel may be faulty." if len(common) == 1 else ""
    return readings.warned(Diagnosis.READINGS_DISAGREE(table=readings.name, examples="; ".join(named), suspect=suspect))


def _example(readings: Readings, repeats: Repeats, group: int) -> str:
    """The rows of a group's two extreme readings, and their values in the sense of the first."""
    both = repeats.extremes(readings.values, np.flatnonzero(repeats.groups == group))
    first, second = readings.values[both] * repeats.scales[both[0]] / repeats.scales[both]
    return f"{listing('row', readings.lines[both])} give {first:.4g} and {second:.4g}"
