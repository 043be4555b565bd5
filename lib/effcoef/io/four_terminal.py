"""Four-terminal readings, from a table or a file of pyGIMLi and BERT (.ohm, .dat).

Current enters at electrode a and leaves at b, and r = (V_m - V_n)/I.

pyGIMLi's unified data format has two blocks, positions and then data. Each is a count, a line of column names after a
#, and that many rows of numbers parted by spaces. Anything else after a # is a remark. A third block, of topography,
is not needed.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.checks import InputError, quoted
from ..core.tensors import Array
from ..electrodes.currents import four_terminal
from ..electrodes.models import Electrodes
from ..support.quantities import is_number, last_places, unit_factor
from . import uncertainty_columns
from .descriptions import DESCRIBING_COLUMNS, states_electrodes
from .readings import Readings, nonzero
from .specimens import electrode_number, numbering
from .tables import Layout, Sheet
from .text import Row, trimmed_rows

CONTACTS = ("a", "b", "m", "n")
CONTACT_COLUMNS = {"a|c1": "a", "b|c2": "b", "m|p1": "m", "n|p2": "n"}
VALUE_COLUMNS = {"r|resistance": "r", "i|current": "i", "u|v|voltage": "u"}
PLAN = Layout({**CONTACT_COLUMNS, **DESCRIBING_COLUMNS}, set(CONTACTS).issubset, "the columns a, b, m and n")
READINGS = Layout(
    {
        **PLAN.keys,
        **VALUE_COLUMNS,
        rf"(?:r[ _])?(?:{uncertainty_columns.STD})": "std",
        **uncertainty_columns.TRUST_COLUMNS,
    },
    PLAN.is_complete,
    "the columns a, b, m, n and r (or i and u)",
)
OHM = ["Ω"]
UNITS = {"r": OHM, "rho": OHM, "u": ["V"], "i": ["A"], "rhoa": [], "k": []}
AGREEMENT = 0.02
"""A table with r, i and u is refused if r and u/i differ by this share, beyond their last digits."""

POSITIONS = Layout({"x": "x", "y": "y", "z": "z"}, lambda keys: "x" in keys and len(keys) > 1, "x y, or x y z")
DATA = Layout(
    {
        **CONTACT_COLUMNS,
        **VALUE_COLUMNS,
        "u/i|imp": "r",
        "rho|z": "rho",
        r"(?:rho_?a|ra|rhos|rs)(?:/ohmm|\(ohmm\))?": "rhoa",
        "k": "k",
        "err|error|std": "err",
        "valid": "valid",
    },
    set(CONTACTS).issubset,
    "a b m n r",
)
RESISTANCE_FROM = (("r", None), ("u", "i"), ("rhoa", "k"), ("rho", None))
"""Columns or their quotients, by preference. pyGIMLi takes rho and z for r, but other programs mean other things."""
COUNT = re.compile("[0-9]{1,9}")
START_WITHIN = 20_000


def loads_and_probes(sheet: Sheet, electrodes: Electrodes | None) -> tuple[tuple[str, ...], tuple[str, ...], list[str]]:
    """Each row's load and probe, and a warning if the numbering is uncertain."""
    if electrodes is None:
        raise InputError(
            f"{sheet.name} holds readings between electrodes, but not the electrodes' positions. Give them with "
            "--electrodes, or in Python give a specimen that has them."
        )
    labels = _contact_numbers(sheet)
    used = set(labels.ravel().tolist())
    own = numbering(sheet, used, electrodes, by_label=not states_electrodes(sheet))
    warnings = []
    if 0 in used and max(own) not in used and electrodes._numbers is None:
        warnings.append(f"{sheet.name}: it has an electrode 0, so electrodes are taken to count from 0. Check that.")
    loads, probes = four_terminal([own[label] for label in row] for row in labels.tolist())
    return loads, probes, warnings


def _contact_numbers(sheet: Sheet) -> Array:
    """The columns a, b, m, n as they are written: shape (rows, 4)."""
    labels = np.empty((len(sheet.rows), 4), dtype=int)
    for k, key in enumerate(CONTACTS):
        sheet.factor(key, [])
        for index, text in enumerate(sheet.texts(key)):
            number = electrode_number(text)
            if number is None:
                raise sheet.error(index, f"in column {key}, {quoted(text)} is not an electrode's number. Write one.")
            labels[index, k] = number
    is_shorted = (labels[:, 0] == labels[:, 1]) | (labels[:, 2] == labels[:, 3])
    if is_shorted.any():
        raise sheet.error(is_shorted.argmax(), "a and b must be two different electrodes, and so must m and n.")
    return labels


def readings_in(sheet: Sheet, electrodes: Electrodes | None) -> Readings:
    """The readings that were taken."""
    if sheet.layout is DATA:
        return _unified_readings(sheet, electrodes)
    key = _value_key(sheet)
    loads, probes, warnings = loads_and_probes(sheet, electrodes)
    taken = sheet.taken(key)
    sheet = sheet.only(taken)
    if key == "r":
        values = sheet.numbers("r", OHM)
        units = sheet.unit_taken("r", "resistance", "Ω")
        _require_agreement(sheet, values)
        flows = _known_currents(sheet)
        values = values if flows is None else values * flows
    else:
        values = sheet.numbers("u", ["V"])
        flows = sheet.numbers("i", ["A"])
        units = f"{sheet.unit_taken('i', 'current', 'A')}; {sheet.unit_taken('u', 'voltage', 'V')}"
    std = _deviations(sheet, key) if sheet.is_filled("std") else None
    readings = Readings.of(sheet, np.array(loads)[taken].tolist(), np.array(probes)[taken].tolist(), values, std)
    return replace(readings, currents=flows, units=units, warnings=(*readings.warnings, *warnings))


def _value_key(sheet: Sheet) -> str:
    """The column that holds the readings: r, or else u."""
    if "r" in sheet.columns and sheet.taken("r").any():
        return "r"
    if {"i", "u"} <= set(sheet.columns) and sheet.taken("u").any():
        return "u"
    if "r" in sheet.columns or {"i", "u"} <= set(sheet.columns):
        raise InputError(f"{sheet.name} has no readings yet. Fill in r, or i and u.")
    raise InputError(f"{sheet.name} needs a column r, or the columns i and u. Add that to its header.")


def _known_currents(sheet: Sheet) -> Array | None:
    """The currents at which resistances were taken, if the table has i and u, and a current in every row."""
    if not {"i", "u"} <= set(sheet.columns):
        return None
    flows = sheet.numbers("i", ["A"], gaps=True)
    return flows if np.nan_to_num(flows).all() else None


def _deviations(sheet: Sheet, key: str) -> Array:
    """The std of r, or its share. The column may be in ohms or volts; with no unit, it is in that of column `key`."""
    unit = sheet.columns["std"].unit
    is_of_voltage = unit_factor(unit, ["V"]) is not None if unit else key == "u"
    if uncertainty_columns.std_is_relative(sheet) or not is_of_voltage or "i" not in sheet.columns:
        return uncertainty_columns.deviations(sheet, key, OHM)
    return uncertainty_columns.deviations(sheet, key, ["V"]) / nonzero(sheet.numbers("i", ["A"]))


def _require_agreement(sheet: Sheet, resistances: Array) -> None:
    """Refuse a table that has i and u beside r, if they tell another story than rounding could."""
    if not {"i", "u"} <= set(sheet.columns):
        return
    flows = sheet.numbers("i", ["A"], gaps=True)
    volts = sheet.numbers("u", ["V"], gaps=True)
    by_rounding = last_places(resistances) * abs(flows) + last_places(np.nan_to_num(volts))
    differs = abs(resistances * flows - volts) > AGREEMENT * abs(volts) + by_rounding
    if differs.any():
        raise sheet.error(differs.argmax(), "r is not u/i. Check the units and the signs, or drop the wrong column.")


def is_unified(text: str) -> bool:
    """Whether a text begins as this format does: after any remarks, with a count and then a position."""
    lines = (line.partition("#")[0].split() for line in text[:START_WITHIN].splitlines())
    rows = [words for words in lines if words]
    if len(rows) < 2:
        return False
    count, position = rows[:2]
    return len(count) == 1 and bool(COUNT.fullmatch(count[0])) and len(position) > 1 and all(map(is_number, position))


def read_blocks(text: str, name: str) -> tuple[Electrodes, Sheet]:
    """The electrodes, as points, and the table of data."""
    lines = iter(trimmed_rows(_lines(text), name))
    positions = _block(lines, name, POSITIONS, "electrodes")
    data = _block(lines, name, DATA, "data")
    beyond = next((row for row in lines if row.cells[0] != "#"), None)
    if beyond and len(beyond.cells) > 1:
        raise InputError(f"{name}, row {beyond.number}: there are more data than the count says. Correct the count.")
    centres = positions.together([key for key in "xyz" if key in positions.columns], ["m"])
    labels = _contact_numbers(data)
    has_zero = (labels == 0).any(axis=0)
    if has_zero.any() and not has_zero[[0, 2]].any():
        raise data.error(
            (labels == 0).any(axis=1).argmax(),
            "in this format a 0 for b or n is an electrode at infinity, which a finite specimen cannot have. "
            "List that electrode with the others, and number them from 1.",
        )
    return Electrodes(centres), data


def _lines(text: str) -> Iterator[Row]:
    """The words of each line. A line that is all remark keeps its #; one that follows numbers is dropped."""
    for number, line in enumerate(text.splitlines(), 1):
        before, mark, after = line.partition("#")
        if line.strip():
            yield Row(number, before.split() or [*mark, *after.partition("#")[0].split()])


def _block(lines: Iterator[Row], name: str, layout: Layout, what: str) -> Sheet:
    start = next((row for row in lines if row.cells[0] != "#"), None)
    if start is None or len(start.cells) != 1 or not COUNT.fullmatch(start.cells[0]):
        where = f", row {start.number}" if start else ""
        raise InputError(f"{name}{where}: the number of {what} should stand here alone. Check the counts.")
    count = int(start.cells[0])
    header = None
    body: list[Row] = []
    while len(body) < count:
        row = next(lines, None)
        if row is None or (body and len(row.cells) == 1 and row.cells[0] != "#"):
            raise InputError(f"{name}, row {start.number}: it counts {count} {what}, but {len(body)} follow.")
        if row.cells[0] != "#":
            body.append(row)
        elif not body and layout.is_header(row.cells[1:]):
            header = replace(row, cells=row.cells[1:])
    if header is None and layout is POSITIONS and body:
        header = Row(start.number, ["x", "y", "z"][: max(2, len(body[0].cells))])
    if header is None:
        raise InputError(f"{name}, row {start.number}: name the columns in the next line, as in # {layout.expected}")
    for row in body:
        if len(row.cells) < len(header.cells):  # With spaces for delimiters, a gap would shift the later columns.
            columns = quoted(" ".join(header.cells))
            raise InputError(f"{name}, row {row.number}: it has too few numbers for the columns {columns}.")
    return Sheet(name, layout, [header, *body], delimiter=" ")


def _unified_readings(sheet: Sheet, electrodes: Electrodes | None) -> Readings:
    """The valid readings. pyGIMLi saves every column that it knows, with zeros in those that it has no values for."""
    loads, probes, warnings = loads_and_probes(sheet, electrodes)
    resistances = _resistances(sheet)
    usable = np.isfinite(resistances)
    if "valid" in sheet.columns:
        usable &= sheet.numbers("valid", []) != 0
    zeros = usable & (resistances == 0)
    if zeros.any():
        dropped = f"a reading of 0 is one not taken, as in pyGIMLi. Such rows were left out: {zeros.sum()} in all."
        warnings.append(str(sheet.error(zeros.argmax(), dropped)))
    usable &= ~zeros
    if not usable.any():
        raise InputError(f"{sheet.name} has no valid reading. Check its column valid.")
    readings = Readings.of(sheet, loads, probes, resistances).only(usable)
    shares = _relative_errors(sheet.only(usable))
    flows = _known_currents(sheet.only(usable))
    if flows is not None:
        readings = replace(readings, values=readings.values * flows, currents=flows)
    return replace(readings, std=shares, std_is_relative=shares is not None, warnings=tuple(warnings))


def _resistances(sheet: Sheet) -> Array:
    """Each row's resistance, or NaN for a reading not taken."""
    for above, below in RESISTANCE_FROM:
        numerators = _values(sheet, above)
        denominators = _values(sheet, below) if below else 1.0
        if numerators is not None and denominators is not None:
            return numerators / np.where(denominators == 0, np.nan, denominators)
    raise InputError(f"{sheet.name} has no values of r, or of u and i, or of rhoa and k. Export it with one of those.")


def _values(sheet: Sheet, key: str) -> Array | None:
    """A column, unless it is absent or all 0."""
    if key not in sheet.columns:
        return None
    values = sheet.numbers(key, UNITS[key], gaps=True)
    return values if np.nan_to_num(values).any() else None


def _relative_errors(sheet: Sheet) -> Array | None:
    """The column err holds fractions, or percentages if it is headed err/%."""
    if "err" not in sheet.columns:
        return None
    shares = sheet.shares("err") if sheet.columns["err"].unit == "%" else sheet.numbers("err", [])
    if not shares.any():
        return None
    if (shares <= 0).any():
        raise sheet.error((shares <= 0).argmax(), "err must be greater than 0. Give it for every reading, or for none.")
    return shares
