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
from ..measurements import Measurements, Provenance
from ..support.findings import Diagnosis, Finding
from ..support.repeats import Repeats
from .measurement_tables import issued
from .readings import Readings, as_measurements
from .reciprocity import Experiment, mended
from .saturation import out_of_range
from .specimens import numbering
from .tables import Layout, Sheet, read_sheet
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
"""Of the currents in a load's formula."""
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
    lines = np.array([row.number for row in sheet.rows])
    experiment, saturated = _in_range(Experiment(lines, flows, *_voltages(sheet, specimen.electrodes)), sheet.name)
    experiment, miswired = mended(_without_baseline(experiment), sheet.name)
    merged = experiment.merged()
    gives_power = np.diag(merged.powers) <= 0
    if gives_power.any():
        raise InputError(
            f"{sheet.name}, row {merged.lines[gives_power.argmax()]}: current times voltage is not positive. Check the "
            "signs, and the order of rows and columns."
        )
    warnings = (*saturated, *miswired)
    current = drives.unit_taken(max(drives.columns), "current", "A")
    voltage = sheet.unit_taken(max(sheet.columns), "voltage", "V")
    units = f"{current}; {voltage}"
    if merged.is_complete and not ignore_contact and not are_points(specimen.electrodes):
        return issued(_all_products(merged, specimen, warnings, units))
    readings = replace(_differences(experiment, sheet.name, ignore_contact), warnings=warnings, units=units)
    return issued(as_measurements(readings, specimen, ignore_contact))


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


def _in_range(experiment: Experiment, table: str) -> tuple[Experiment, list[Finding]]:
    """The experiment without its overload values and clipped voltages, and the findings that name them."""
    # A steady meter repeats itself to the last digit, which is no sign of a limit.
    copies = Repeats(row.tobytes() for row in np.hstack([experiment.flows, experiment.values]))
    values = experiment.values[copies.firsts]
    lines, channels = np.meshgrid(experiment.lines[copies.firsts], np.arange(values.shape[1]), indexing="ij")
    is_voltage_driven = len(np.unique(abs(experiment.flows).max(axis=1))) == len(values)
    found = []
    for finding, cells in out_of_range(table, lines, values, channels):
        # A source of voltage reaches one round value in every pattern too, with a new current each time.
        if not (finding.diagnosis is Diagnosis.CLIPPED and is_voltage_driven and cells.any(axis=1).all()):
            experiment = experiment.without(cells[copies.groups])
            found.append(finding)
    return experiment, found


def _without_baseline(experiment: Experiment) -> Experiment:
    """Rows at no current hold the channels' offsets. Take those from the other rows."""
    is_driven = np.any(experiment.flows, axis=1)
    if is_driven.all():
        return experiment
    offsets = np.ma.masked_invalid(experiment.values[~is_driven]).mean(axis=0).filled(0)
    values = experiment.values[is_driven] - offsets
    return Experiment(experiment.lines[is_driven], experiment.flows[is_driven], experiment.channels, values)


def _formula(pattern: Array) -> str:
    return combination(pattern, [f"e{k}" for k in range(1, len(pattern) + 1)], digits=DIGITS)


def _all_products(experiment: Experiment, specimen: Specimen, warnings: tuple[str, ...], units: str) -> Measurements:
    """The energies and cross terms of the patterns."""
    loads = [_formula(pattern) for pattern in experiment.flows]
    cross = -(experiment.powers + experiment.powers.T) / 4
    provenance = Provenance(experiment.lines, np.diag(cross), np.zeros(len(loads)), np.ones(len(loads)), units=units)
    return Measurements(
        loads, np.diag(cross), specimen=specimen, cross=cross, fit_cross=True, warnings=warnings, _provenance=provenance
    )


def _differences(experiment: Experiment, table: str, ignore_contact: bool) -> Readings:
    """One reading for each known difference of voltages. A row of the file has many, so each is named by its probe."""
    found = []
    for line, pattern, values in zip(experiment.lines, experiment.flows, experiment.values, strict=True):
        is_driven = abs(pattern) > NO_CURRENT * abs(pattern).max()
        load = _formula(pattern * is_driven)
        current = 1.0
        if is_driven.sum() == 2:  # Then the reading is a four-terminal resistance.
            load = f"e{pattern.argmax() + 1}-e{pattern.argmin() + 1}"
            current = np.ptp(pattern) / 2
        if ignore_contact and experiment.has_reference:
            values = np.where(is_driven, np.nan, values)
        for m, n, voltage in _known(experiment, values):
            probe = f"e{m + 1}-e{n + 1}"
            found.append((f"{line} ({probe})", load, probe, voltage, current))
    if not found:
        which = "that carry no current " if ignore_contact else ""
        raise InputError(f"{table}: no pattern has voltages at two electrodes {which}to compare. Measure more.")
    lines, loads, probes, volts, flows = np.array(found, dtype=object).T
    # Subtraction leaves stray bits, which would hide how finely the voltages were written.
    decimals = KEPT_DIGITS - int(np.log10(np.nanmax(abs(experiment.values)) or 1))
    return Readings(table, lines, loads, probes, np.round(volts.astype(float), decimals), currents=flows.astype(float))


def _known(experiment: Experiment, values: Array) -> Iterator[tuple[int, int, float]]:
    """Each m, n and V_m - V_n of one pattern. Of potentials, each that was read is compared with the next."""
    taken = np.flatnonzero(~np.isnan(values)).tolist()
    if experiment.has_reference:
        for m, n in pairwise(taken):
            yield m, n, values[m] - values[n]
    else:
        for k in taken:
            yield *experiment.channels[k], values[k]
