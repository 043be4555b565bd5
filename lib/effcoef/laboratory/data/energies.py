"""A table of loads, each with its energy or its power."""

import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.checks import InputError, quoted
from ...core.loads import parse
from ...core.specimens import Specimen
from ...core.tensors import Array
from ...measurements import Measurements
from ..files.headers import Layout
from ..files.tables import Sheet
from . import trust
from .channels import FEWEST, is_overload
from .cross_terms import cross_terms
from .descriptions import DESCRIBING_COLUMNS
from .readings import Readings
from .repeats import Repeats

LOAD_COLUMNS = {"loads?": "load", "probe_load": "probe", **DESCRIBING_COLUMNS}
LOADS = Layout(LOAD_COLUMNS, {"load"}.issubset, "a load column")
ENERGIES = Layout(
    {
        **LOAD_COLUMNS,
        "energy|energies": "energy",
        "powers?": "power",
        "cross[ _]?terms": "cross",
        rf"(?:(?:energy|power)[ _])?(?:{trust.STD})": "std",
        **trust.TRUST_COLUMNS,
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
    std = trust.deviations(sheet, key, UNITS) if sheet.is_filled("std") else None
    is_relative = std is not None and trust.std_is_relative(sheet)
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
    std = trust.deviations(sheet, key, UNITS) if sheet.is_filled("std") else None
    repeats = Repeats((load.lower().replace(" ", "") for load in loads), std)
    means = repeats.slopes @ energies
    correlation = shares = None
    if std is not None:
        std, correlation = _errors_of_means(repeats.slopes, std, trust.correlation(sheet))
        shares = std if trust.std_is_relative(sheet) else None
        std = std * abs(ENERGY_PER[key] if shares is None else means)

    warnings = trust.stated_warnings(sheet)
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
        samples=trust.samples(sheet),
        error=trust.stated_error(sheet),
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
