"""Read the currents and voltages of an electrode experiment."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..core.checks import InputError
from ..core.loads import MAX_LOADS, combination
from ..core.space import BALANCE
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..electrodes.models import Electrodes, are_points
from ..measurements import Measurements
from .headers import Layout
from .measurement_tables import issued
from .readings import Readings, as_measurements
from .reciprocity import Experiment, dead_channels, holds_differences, likely_fault, mended, named
from .saturation import dead_channel, is_overload, left_out, out_of_range
from .specimens import numbering
from .tables import Sheet, read_sheet
from .text import Source

CHANNEL = r"(?:e|electrode|i|u|v)[ _]?0*(0|[1-9]\d{0,3})"
CURRENTS = Layout({CHANNEL: r"e\1"}, lambda keys: len(keys - {"unit"}) > 1, "the columns e1, e2 and so on")
VOLTAGES = Layout(
    {**CURRENTS.keys, rf"{CHANNEL} ?[-−–] ?{CHANNEL}": r"e\1-e\2"},
    lambda keys: CURRENTS.is_complete(keys) or any("-" in key for key in keys),
    "the columns e1, e2 and so on, or differences such as e1-e2",
)
NO_CURRENT = 1e-9
"""A current below this share of its pattern's largest is the rounding of a zero, such as cos 90°."""
DIGITS = 10
KEPT_DIGITS = 13
"""A difference of voltages is rounded so far below the largest voltage: past any meter, and above a float's error."""


def read_voltages(
    currents: Source, voltages: Source, *, specimen: Specimen, ignore_contact: bool = False
) -> Measurements:
    """Read a table of currents and a table of voltages, each with one row for each current pattern.

    If all the voltages are given, every product of one pattern's currents and another's voltages is a measurement, and
    a fit uses them all. These cross terms matter: the powers alone can be insensitive to A12, as for the patterns
    cos kθ and sin kθ on a disk. If some voltages are missing, each known voltage difference is a measurement.

    Parameters
    ----------
    currents
        The current into each electrode, in the columns e1, e2, ...
    voltages
        The electrodes' voltages against any reference, in the same columns; or their differences, in columns such as
        ``e1-e2``. An empty or NaN cell is a reading not taken.
    specimen
        The specimen, with its electrodes.
    ignore_contact
        Leave out the voltages on electrodes that carry current, since these include the contact resistance's drop.
    """
    if not getattr(specimen, "electrodes", None):
        raise InputError("Currents and voltages need a specimen with electrodes. Give the electrodes too.")
    assert specimen.electrodes
    drives = read_sheet(currents, CURRENTS)
    flows = _flows(drives, specimen.electrodes)
    sheet = read_sheet(voltages, VOLTAGES)
    if len(flows) != len(sheet.rows):
        raise InputError(
            f"The currents have {len(flows)} patterns and {sheet.name} has {len(sheet.rows)}. Match their rows; "
            "for a pattern that was not read, write NaN in its cells."
        )
    experiment = Experiment(flows, *_voltages(sheet, specimen.electrodes))
    experiment, warnings = _in_range(experiment, sheet)
    experiment, sheet = _without_baseline(experiment, sheet)
    experiment, doubts = _checked(experiment, sheet)
    warnings += doubts
    merged, _ = experiment.merged()
    if merged.is_complete and not ignore_contact and not are_points(specimen.electrodes):
        measured = _all_products(merged, specimen, warnings)
    else:
        measured = as_measurements(_differences(experiment, sheet, ignore_contact, warnings), specimen, ignore_contact)
    current = drives.unit_taken(max(drives.columns), "current", "A")
    voltage = sheet.unit_taken(max(sheet.columns), "voltage", "V")
    return issued(replace(measured, _units=f"{current}; {voltage}"))


def _flows(sheet: Sheet, electrodes: Electrodes) -> Array:
    """The currents, shape (patterns, electrodes)."""
    flows = sheet.together(_one_column_each(sheet, electrodes), ["A"])
    is_unbalanced = abs(flows.sum(axis=1)) > BALANCE * abs(flows).sum(axis=1)
    if is_unbalanced.any() or not flows.any():
        index = is_unbalanced.argmax()
        raise sheet.error(index, f"the currents sum to {flows[index].sum():.3g}. They must balance, and not all be 0.")
    if len(flows) > 5 * MAX_LOADS or len(np.unique(flows, axis=0)) > MAX_LOADS:
        raise InputError(f"{sheet.name} is beyond the limit of {MAX_LOADS:,} patterns and {5 * MAX_LOADS:,} rows.")
    return flows


def _one_column_each(sheet: Sheet, electrodes: Electrodes) -> list[str]:
    """The keys of the columns e1, e2, ... in the order of the electrodes."""
    count = len(electrodes)
    used = {int(key[1:]) for key in sheet.columns if "-" not in key}
    if used == set(range(count + 1)):
        used.remove(0)  # Beside a full set, a column such as V0 is an extra one.
    try:
        wanted = set(numbering(sheet, used, electrodes))
    except InputError:
        wanted = set(range(1, count + 1))
    if used != wanted:
        raise InputError(
            f"{sheet.name} must have the columns e{min(wanted)} to e{max(wanted)}, one for each electrode. "
            f"Check e{min(used ^ wanted)}. A voltage that was not read may have its cells empty."
        )
    return [f"e{label}" for label in sorted(wanted)]


def _voltages(sheet: Sheet, electrodes: Electrodes) -> tuple[Array, Array]:
    """The channels and their values, as `Experiment` takes them."""
    count = len(electrodes)
    keys = list(sheet.columns)
    if all("-" in key for key in keys):
        labels = [[int(label) for label in re.findall(r"\d+", key)] for key in keys]
        own = numbering(sheet, {label for pair in labels for label in pair}, electrodes)
        channels = np.array([[own[m] - 1, own[n] - 1] for m, n in labels])
        if (channels[:, 0] == channels[:, 1]).any():
            raise InputError(f"{sheet.name} has a column that subtracts an electrode from itself. Check its header.")
    else:
        keys = _one_column_each(sheet, electrodes)
        channels = np.column_stack([np.arange(count), np.full(count, count)])
    return channels, sheet.together(keys, ["V"], gaps=True)


def _in_range(experiment: Experiment, sheet: Sheet) -> tuple[Experiment, list[str]]:
    """The experiment without its overload values and clipped voltages, and the warnings that name them."""
    lines = np.array([row.number for row in sheet.rows])
    is_voltage_driven = len(np.unique(abs(experiment.flows).max(axis=1))) == len(lines)
    warnings = []
    for fault, cells in out_of_range(experiment.values).items():
        # A source of voltage reaches one round value in every pattern too, with a new current each time.
        if is_voltage_driven and cells.any(axis=1).all() and not is_overload(experiment.values[cells]).any():
            continue
        experiment = experiment.without(cells)
        warnings.append(left_out(sheet.name, lines[cells.any(axis=1)], fault))
    return experiment, warnings


def _without_baseline(experiment: Experiment, sheet: Sheet) -> tuple[Experiment, Sheet]:
    """Rows at no current hold the channels' offsets. Take those from the other rows."""
    is_driven = np.any(experiment.flows, axis=1)
    if is_driven.all():
        return experiment, sheet
    offsets = np.ma.masked_invalid(experiment.values[~is_driven]).mean(axis=0).filled(0)
    values = experiment.values[is_driven] - offsets
    return replace(experiment, flows=experiment.flows[is_driven], values=values), sheet.only(is_driven)


def _checked(experiment: Experiment, sheet: Sheet) -> tuple[Experiment, list[str]]:
    """The experiment without its dead, faulty or swapped channels, and the warnings on its wiring."""
    merged, rows = experiment.merged()
    first = holds_differences(merged)
    if first:
        raise InputError(
            f"{sheet.name} seems to hold differences between neighbours, not potentials: only then do its numbers obey "
            f"reciprocity. Name its columns as differences, beginning with {first}, in the meter's polarity."
        )
    dead = dead_channels(merged)
    warnings = []
    for m, n in experiment.channels[dead] + 1:
        name = f"e{m}" if experiment.has_reference else f"e{m}-e{n}"
        warnings.append(f"{sheet.name}: {dead_channel(name)}")
    merged = merged.without(dead)
    gives_power = np.diag(merged.powers) <= 0
    if gives_power.any():
        fault = likely_fault(merged)
        advice = f"{named(fault)}: check the wiring" if fault else "Check the signs, and the order of rows and columns"
        raise sheet.error(rows[gives_power.argmax()], f"current times voltage is not positive. {advice}.")
    experiment, warning = mended(experiment.without(dead))
    return experiment, [*warnings, warning] if warning else warnings


def _formula(pattern: Array) -> str:
    return combination(pattern, [f"e{k}" for k in range(1, len(pattern) + 1)], digits=DIGITS)


def _all_products(experiment: Experiment, specimen: Specimen, warnings: list[str]) -> Measurements:
    """The energies and cross terms of the patterns."""
    loads = [_formula(pattern) for pattern in experiment.flows]
    cross = -(experiment.powers + experiment.powers.T) / 4
    return Measurements(loads, np.diag(cross), specimen=specimen, cross=cross, fit_cross=True, warnings=tuple(warnings))


def _differences(experiment: Experiment, sheet: Sheet, ignore_contact: bool, warnings: list[str]) -> Readings:
    """One reading for each known difference of voltages."""
    found = []
    for row, pattern, values in zip(sheet.rows, experiment.flows, experiment.values, strict=True):
        is_driven = abs(pattern) > NO_CURRENT * abs(pattern).max()
        load = _formula(pattern * is_driven)
        current = 1.0
        if is_driven.sum() == 2:  # Then the reading is a four-terminal resistance.
            load = f"e{pattern.argmax() + 1}-e{pattern.argmin() + 1}"
            current = np.ptp(pattern) / 2
        if ignore_contact and experiment.has_reference:
            values = np.where(is_driven, np.nan, values)
        for m, n, voltage in _known(experiment, values):
            found.append((row.number, load, f"e{m + 1}-e{n + 1}", voltage, current))
    if not found:
        which = "that carry no current " if ignore_contact else ""
        raise InputError(f"{sheet.name}: no pattern has voltages at two electrodes {which}to compare. Measure more.")
    lines, loads, probes, volts, flows = zip(*found, strict=True)
    # Subtraction leaves stray bits, which would hide how finely the voltages were written.
    decimals = KEPT_DIGITS - int(np.log10(np.nanmax(abs(experiment.values)) or 1))
    return Readings(
        sheet.name,
        np.array(lines),
        np.array(loads, dtype=object),
        np.array(probes, dtype=object),
        np.round(volts, decimals),
        currents=np.array(flows),
        warnings=tuple(warnings),
    )


def _known(experiment: Experiment, values: Array) -> Iterator[tuple[int, int, float]]:
    """Each m, n and V_m - V_n of one pattern. Of potentials, each that was read is compared with the next."""
    taken = np.flatnonzero(~np.isnan(values)).tolist()
    if experiment.has_reference:
        for m, n in pairwise(taken):
            yield m, n, values[m] - values[n]
    else:
        for k in taken:
            yield *experiment.channels[k], values[k]
