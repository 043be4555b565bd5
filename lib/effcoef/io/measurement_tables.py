"""Read measurements, or a plan for them, from a table of any kind."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.checks import InputError, quoted
from ..core.loads import parse
from ..core.specimens import Specimen
from ..measurements import Measurements
from ..support.findings import Diagnosis, Finding
from ..support.quantities import last_places
from ..support.repeats import Repeats
from . import four_terminal, uncertainty_columns
from .descriptions import DESCRIBING_COLUMNS, Description, completed, with_electrodes
from .readings import Readings, as_measurements
from .saturation import is_overload
from .tables import Layout, Sheet, contents, find_sheet
from .text import Source

LOAD_COLUMNS = {"loads?": "load", "probe_load": "probe", **DESCRIBING_COLUMNS}
LOADS = Layout(LOAD_COLUMNS, {"load"}.issubset, "a load column")
ENERGIES = Layout(
    {
        **LOAD_COLUMNS,
        "energy|energies": "energy",
        "powers?": "power",
        "cross[ _]?terms": "cross",
        rf"(?:(?:energy|power)[ _])?(?:{uncertainty_columns.STD})": "std",
        **uncertainty_columns.TRUST_COLUMNS,
    },
    lambda keys: "load" in keys and bool(keys & {"energy", "power"}),
    "the columns load and energy (or power)",
)
UNITS = ("W", "J")
POWER_PER = {"energy": -2.0, "power": 1.0}
SIGN_RULES = {
    "energy": "an energy, -½∮g u, is negative. Check its sign, or name the column power.",
    "power": "a power, ∮g u, is positive. Check its sign, or name the column energy.",
}
SCATTER = 0.2
"""Repeats of one load that spread over more than this share of their mean earn a warning."""
IRRECONCILABLE = 2
"""If they differ by more than this factor, one is a mistake, and their mean would be another."""


def read_measurements(
    source: Source, *, specimen: Specimen | None = None, ignore_contact: bool = False
) -> Measurements:
    """Read a CSV, TSV or xlsx table, or a file in the unified data format of pyGIMLi and BERT.

    A table has a ``load`` column and an ``energy`` or a ``power`` column. Or it has four-terminal readings, in the
    columns ``a``, ``b``, ``m``, ``n`` and either ``r``, or ``i`` and ``u``. A ``std`` column holds standard
    deviations. Repeats keep their own rows, and a fit averages them.

    Parameters
    ----------
    source
        A path, ``"-"`` for standard input, or an open file.
    specimen
        The specimen. Any thickness or electrodes that it lacks come from the file, if the file states them. The default
        is the file's domain, or else the unit square, on which a fit refuses energies that have a unit.
    ignore_contact
        Leave out the readings that take a voltage at an electrode that carries current.
    """
    return issued(measurements_on(source, Description.of(specimen), ignore_contact))


def issued(measured: Measurements) -> Measurements:
    """Warn a reader's caller of what was found in the measurements."""
    for warning in measured._issued:
        warnings.warn(warning, stacklevel=3)
    return measured


def measurements_on(source: Source, given: Description, ignore_contact: bool) -> Measurements:
    """The measurements in a file, on the specimen that the caller and the file describe together."""
    sheet, description = _opened(source, [ENERGIES, four_terminal.READINGS], given, strict=True)
    if sheet.layout is not ENERGIES:
        readings = four_terminal.readings_in(sheet, description.electrodes)
        return as_measurements(readings, description.specimen(), ignore_contact)
    if "probe" in sheet.columns:
        measured = as_measurements(_powers(sheet)[1], description.specimen(), ignore_contact)
    elif ignore_contact:
        raise InputError(
            f"{sheet.name} holds energies, which include the voltages on the driven electrodes, so those voltages "
            "cannot be ignored. Give readings or voltages; or with --electrodes, use --contact fit."
        )
    else:
        measured = _energies(sheet, description.specimen())
    # A flux is for each unit of area, so its energy needs the size. Readings have that from their electrodes.
    needs_size = any(map(sheet.has_unit, ["energy", "power", "thickness"]))
    if needs_size and description.shape is None and measured._provenance:
        return replace(measured, _provenance=replace(measured._provenance, assumed=measured.specimen))
    return measured


@dataclass(frozen=True)
class Plan:
    """What a table asks to be measured, and on what."""

    description: Description
    loads: tuple[str, ...] | None = None
    probes: tuple[str, ...] | None = None


def read_plan(source: Source, given: Description) -> Plan:
    """The loads or readings of a table, whatever its values. They may be tried on another specimen than its own."""
    sheet, description = _opened(source, [LOADS, four_terminal.PLAN], given, strict=False)
    if sheet.layout is LOADS:
        probes = tuple(formulas(sheet, "probe")) if "probe" in sheet.columns else None
        return Plan(description, tuple(formulas(sheet, "load")), probes)
    loads, probes, found = four_terminal.loads_and_probes(sheet, description.electrodes)
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return Plan(description, loads, probes)


def _opened(source: Source, layouts: list[Layout], given: Description, strict: bool) -> tuple[Sheet, Description]:
    data, name = contents(source)
    if isinstance(data, str) and four_terminal.is_unified(data):
        electrodes, sheet = four_terminal.read_blocks(data, name)
        return sheet, with_electrodes(given, electrodes, name, strict)
    sheet = find_sheet(data, name, layouts)
    return sheet, completed(given, sheet, strict=strict)


def formulas(sheet: Sheet, key: str) -> list[str]:
    """A column of formulas."""
    sheet.factor(key, [])
    return [_formula(sheet, index, text) for index, text in enumerate(sheet.texts(key))]


def _formula(sheet: Sheet, index: int, text: str) -> str:
    """A cell's formula. It may have decimal commas, and the apostrophe that keeps a spreadsheet from running it."""
    text = text.removeprefix("'")
    errors = []
    for spelling in (text, re.sub(r"(?<=\d),(?=\d)", ".", text)):
        try:
            parse(spelling)
            return spelling
        except InputError as error:
            errors.append(error)
    raise sheet.error(index, errors[0])


def _powers(sheet: Sheet) -> tuple[str, Readings]:
    """The name of the column of values, and the rows as powers. A load with no probe is its own."""
    if {"energy", "power"} <= set(sheet.columns):
        raise InputError(f"{sheet.name} has both an energy and a power column. Keep one.")
    key = "energy" if "energy" in sheet.columns else "power"
    loads = formulas(sheet, "load")
    probes = formulas(sheet, "probe") if "probe" in sheet.columns else loads
    powers = POWER_PER[key] * sheet.numbers(key, UNITS)
    std = uncertainty_columns.deviations(sheet, key, UNITS) if sheet.is_filled("std") else None
    if std is not None and not uncertainty_columns.std_is_relative(sheet):
        std = abs(POWER_PER[key]) * std
    readings = Readings.of(sheet, loads, probes, powers, std)
    return key, replace(readings, units=sheet.unit_taken(key, key, UNITS[0]))


def _energies(sheet: Sheet, specimen: Specimen) -> Measurements:
    """One energy for each row. The repeats of a load all take its first spelling."""
    key, rows = _powers(sheet)
    energies = -rows.values / 2
    if (energies >= 0).any():
        index = (energies >= 0).argmax()
        raise sheet.error(index, f"the {key} is {rows.values[index] / POWER_PER[key]:g}, but {SIGN_RULES[key]}")
    if is_overload(energies).any():
        raise sheet.error(is_overload(energies).argmax(), "this is a meter's overload value. Delete the row.")
    repeats = Repeats(load.lower().replace(" ", "") for load in rows.loads)
    loads = rows.loads[repeats.firsts[repeats.groups]]
    rows = replace(rows, loads=loads, probes=loads, warnings=(*rows.warnings, *_disagreements(rows, repeats)))
    places = 2 * last_places(energies, or_over=-0.5)
    return rows.as_energies(specimen, places, **uncertainty_columns.cross_terms(sheet, energies))


def _disagreements(rows: Readings, repeats: Repeats) -> Iterator[Finding]:
    """A finding for each load whose repeats differ widely."""
    for first in repeats.firsts[repeats.counts[repeats.firsts] > 1]:
        members = np.flatnonzero(repeats.groups == repeats.groups[first])
        powers = rows.values[members]
        spread = np.ptp(powers) / powers.mean()
        furthest = members[abs(powers - np.quantile(powers, 0.5, method="lower")).argmax()]
        row = f"{rows.name}, row {rows.lines[furthest]}"
        finding = partial(Diagnosis.ENERGIES_DISAGREE, rows=row, load=quoted(rows.loads[first]), spread=spread)
        if powers.max() > IRRECONCILABLE * powers.min():
            raise InputError(finding(remedy="Check their units, and delete the wrong row."))
        if spread > SCATTER:
            yield finding(remedy="Check them.")
