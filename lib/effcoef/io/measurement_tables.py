"""Read measurements, or a plan for them, from a table of any kind.

A table of loads, each with its energy or its power.
"""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.checks import InputError, quoted
from ..core.loads import parse
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..measurements import Measurements
from . import uncertainty_columns
from .descriptions import DESCRIBING_COLUMNS, Description, completed, with_electrodes
from .four_terminal import (
    DATA,
    PLAN,
    READINGS,
    is_unified,
    loads_and_probes,
    read_blocks,
    terminal_readings,
    unified_readings,
)
from .headers import Layout
from .readings import Readings, as_measurements
from .repeats import Repeats
from .saturation import FEWEST, is_overload
from .tables import Sheet, find_sheet
from .text import Source, decoded, source_bytes, source_name
from .uncertainty_columns import cross_terms
from .workbooks import is_workbook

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
ENERGY_PER = {"energy": 1.0, "power": -0.5}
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
    deviations. Repeats are averaged.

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
    """Warn a reader's caller of what is doubtful in the measurements."""
    for warning in measured.warnings:
        warnings.warn(warning, stacklevel=3)
    return measured


def measurements_on(source: Source, given: Description, ignore_contact: bool) -> Measurements:
    """The measurements in a file, on the specimen that the caller and the file describe together."""
    sheet, description = _opened(source, [ENERGIES, READINGS], given, strict=True)
    measured = _measurements(sheet, description, ignore_contact)
    # A flux is for each unit of area, so its energy needs the size. Readings have that from their electrodes.
    needs_size = sheet.layout is ENERGIES and any(map(sheet.has_unit, ["energy", "power", "thickness"]))
    return replace(measured, _assumed=measured.specimen) if needs_size and description.shape is None else measured


def _measurements(sheet: Sheet, description: Description, ignore_contact: bool) -> Measurements:
    if sheet.layout is ENERGIES and "probe" not in sheet.columns:
        if ignore_contact:
            raise InputError(
                f"{sheet.name} holds energies, which include the voltages on the driven electrodes, so those voltages "
                "cannot be ignored. Give readings or voltages; or with --electrodes, use --contact fit."
            )
        return energy_measurements(sheet, description.specimen())
    if sheet.layout is ENERGIES:
        readings = probed_readings(sheet)
    elif sheet.layout is DATA:
        readings = unified_readings(sheet, description.electrodes)
    else:
        readings = terminal_readings(sheet, description.electrodes)
    return as_measurements(readings, description.specimen(), ignore_contact)


@dataclass(frozen=True)
class Plan:
    """What a table asks to be measured, and on what."""

    description: Description
    loads: tuple[str, ...] | None = None
    probes: tuple[str, ...] | None = None


def read_plan(source: Source, given: Description) -> Plan:
    """The loads or readings of a table, whatever its values. They may be tried on another specimen than its own."""
    sheet, description = _opened(source, [LOADS, PLAN], given, strict=False)
    if sheet.layout is LOADS:
        probes = tuple(formulas(sheet, "probe")) if "probe" in sheet.columns else None
        return Plan(description, tuple(formulas(sheet, "load")), probes)
    loads, probes, doubts = loads_and_probes(sheet, description.electrodes)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return Plan(description, loads, probes)


def _opened(source: Source, layouts: list[Layout], given: Description, strict: bool) -> tuple[Sheet, Description]:
    name = source_name(source)
    data = source_bytes(source)
    text = "" if is_workbook(data) else decoded(data, name)
    if is_unified(text):
        electrodes, sheet = read_blocks(text, name)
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


def _value_key(sheet: Sheet) -> str:
    if {"energy", "power"} <= set(sheet.columns):
        raise InputError(f"{sheet.name} has both an energy and a power column. Keep one.")
    return "energy" if "energy" in sheet.columns else "power"


def probed_readings(sheet: Sheet) -> Readings:
    """The rows of a table in which each load has a probe."""
    key = _value_key(sheet)
    power_per = -2 * ENERGY_PER[key]
    powers = power_per * sheet.numbers(key, UNITS)
    std = uncertainty_columns.deviations(sheet, key, UNITS) if sheet.is_filled("std") else None
    is_relative = std is not None and uncertainty_columns.std_is_relative(sheet)
    if std is not None and not is_relative:
        std = abs(power_per) * std
    readings = Readings.of(sheet, formulas(sheet, "load"), formulas(sheet, "probe"), powers, std, is_relative)
    return replace(readings, units=sheet.unit_taken(key, key, UNITS[0]))


def energy_measurements(sheet: Sheet, specimen: Specimen) -> Measurements:
    """One energy for each load: the mean of its repeats, weighted by their precision."""
    key = _value_key(sheet)
    loads = formulas(sheet, "load")
    values = sheet.numbers(key, UNITS)
    energies = ENERGY_PER[key] * values
    if (energies >= 0).any():
        index = int((energies >= 0).argmax())
        raise sheet.error(index, f"the {key} is {values[index]:g}, but {SIGN_RULES[key]}")
    if is_overload(values).any():
        raise sheet.error(is_overload(values).argmax(), "this is a meter's overload value. Delete the row.")
    std = uncertainty_columns.deviations(sheet, key, UNITS) if sheet.is_filled("std") else None
    repeats = Repeats((load.lower().replace(" ", "") for load in loads), std)
    means = repeats.slopes @ energies
    correlation = shares = None
    if std is not None:
        std, correlation = _errors_of_means(repeats.slopes, std, uncertainty_columns.correlation(sheet))
        shares = std if uncertainty_columns.std_is_relative(sheet) else None
        std = std * abs(ENERGY_PER[key] if shares is None else means)

    warnings = uncertainty_columns.stated_warnings(sheet)
    scatter = np.zeros((len(means), repeats.counts.max()))
    for group, mean in enumerate(means):
        rows = np.flatnonzero(repeats.groups == group)
        pulls = repeats.weights[rows] / repeats.weights[rows].sum()
        scatter[group, : len(rows)] = pulls * (energies[rows] - mean) * np.sqrt(len(rows) / max(len(rows) - 1, 1))
        spread = np.ptp(energies[rows]) / abs(mean)
        if spread > SCATTER:
            finding = f"the repeats of {quoted(loads[rows[0]])} differ by {spread:.0%}."
            if energies[rows].min() < IRRECONCILABLE * energies[rows].max():
                raise sheet.error(rows[-1], f"{finding} Check their units, and delete the wrong row.")
            warnings.append(str(sheet.error(rows[-1], f"{finding} Their mean is used: check them.")))
    return Measurements(
        [loads[row] for row in repeats.firsts],
        means,
        specimen=specimen,
        std=std,
        correlation=correlation,
        samples=uncertainty_columns.samples(sheet),
        error=uncertainty_columns.stated_error(sheet),
        warnings=tuple(warnings),
        _units=sheet.unit_taken(key, key, UNITS[0]),
        _shares=shares,
        _scatter=scatter if repeats.counts.max() >= FEWEST and scatter.any() else None,
        **cross_terms(sheet, energies, repeats.firsts),
    )


def _errors_of_means(averaging: sparse.csr_array, std: Array, correlation: Array | None) -> tuple[Array, Array | None]:
    """The means' standard deviations, and their correlation if the rows have one."""
    scaled = averaging @ sparse.diags_array(std)
    if correlation is None:
        return np.sqrt(scaled.power(2).sum(axis=1)), None
    covariance = scaled @ (scaled @ correlation).T
    deviations = np.sqrt(np.diag(covariance))
    return deviations, covariance / np.outer(deviations, deviations)
