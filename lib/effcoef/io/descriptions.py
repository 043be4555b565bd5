"""What is said of a specimen, by a caller or by a table's own columns, and how the two are put together."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.checks import InputError, quoted
from ..core.specimens import NO_THICKNESS, SQUARE, Specimen, require_specimen
from ..core.tensors import Array
from ..electrodes.models import KINDS, Electrodes
from ..measurements import NO_SIZE
from ..support.quantities import typed_number, typed_numbers
from ..table_writer import AS_STATED, fingerprint
from .specimens import in_dimension, named_shape
from .tables import Sheet

DESCRIBING_COLUMNS = {"domain": "domain", "thickness": "thickness", "electrodes": "electrodes"}
FINGERPRINT = re.compile(r"fingerprint:([-+.,e\d]+)", re.IGNORECASE)
ELECTRODES = re.compile(rf"(points|{'|'.join(KINDS)}):([-+.,;e\d]+)(?::([-+.e\d]+))?", re.IGNORECASE)
SAME_SHAPE = 1e-6
"""Two shapes are one if their fingerprints differ by less than this share of the shortest side."""
SAME_PLACE = 1e-3
"""Likewise for electrodes, as a share of the distance across them all. Their positions are often typed."""


@dataclass(frozen=True)
class Description:
    """The parts of a specimen. None is a part that was left unsaid; `kind` and `contact` are the electrodes'."""

    shape: Specimen | None = None
    thickness: float | None = None
    electrodes: Electrodes | None = None
    kind: str | None = None
    contact: float | None = None

    @classmethod
    def of(cls, specimen: Specimen | None) -> "Description":
        """What a caller says by giving a specimen."""
        if specimen is None:
            return cls()
        require_specimen(specimen)
        thickness = specimen.thickness if specimen._has_thickness else None
        electrodes = specimen.electrodes
        if electrodes is None:
            return cls(specimen, thickness)
        return cls(specimen, thickness, electrodes, electrodes.kind, electrodes.contact)

    def specimen(self, default: Specimen = SQUARE) -> Specimen:
        """The specimen. If no shape was said, it has that of `default`."""
        shape = self.shape or default
        electrodes = self.electrodes
        if electrodes is not None:
            if electrodes._has_units and self.shape is None:
                raise InputError(f"The electrodes' positions have units, but {NO_SIZE}")
            electrodes = in_dimension(electrodes, shape.dimension)
            electrodes = replace(electrodes, kind=self.kind or electrodes.kind, contact=self.contact or 0.0)
        thickness = NO_THICKNESS if self.thickness is None else self.thickness
        return shape.fitted_with(thickness=thickness, electrodes=electrodes)


def completed(given: Description, sheet: Sheet, *, strict: bool = True) -> Description:
    """What a caller gave, and for the rest what a table states.

    If the two contradict each other, that is refused; or unless `strict`, the caller's word holds.
    """
    text = _statement(sheet, "domain")
    stated = _stated_shape(sheet, text)
    if given.shape is None and isinstance(stated, Specimen):
        given = replace(given, shape=stated)
    elif given.shape is None and (stated is not None or text == AS_STATED):
        raise InputError(
            f"{sheet.name} was written for a specimen that the table does not describe, such as a mesh. Give the "
            "specimen with --domain, or with specimen= in Python."
        )
    elif given.shape is not None and stated is not None and not _is_same_shape(given.shape, stated):
        if not strict:
            return given
        raise InputError(f"{sheet.name}: its domain is {quoted(text)}, but another was given. Keep one.")
    given = _with_thickness(given, sheet, strict)
    text = _statement(sheet, "electrodes", pattern=ELECTRODES)
    if text == AS_STATED and given.electrodes is None:
        raise InputError(f"{sheet.name} has lost the row that states its electrodes. Give them with --electrodes.")
    match = ELECTRODES.fullmatch(text)
    return with_electrodes(given, _stated_electrodes(sheet, match), sheet.name, strict) if match else given


def with_electrodes(given: Description, stated: Electrodes, name: str, strict: bool = True) -> Description:
    """Add a file's electrodes to a description. The caller may model them otherwise, but not move them."""
    electrodes = given.electrodes or stated
    if not _in_same_places(electrodes, stated):
        if not strict:
            return given
        raise InputError(f"{name} holds its own electrodes, but others were given. Keep one set.")
    kind = given.kind or stated.kind
    contact = given.contact
    if contact is None and kind == stated.kind and electrodes.widths is not None:
        contact = stated.contact
    return replace(given, electrodes=electrodes, kind=kind, contact=contact)


def states_electrodes(sheet: Sheet) -> bool:
    """Whether effcoef wrote the table for some electrodes, and so numbered them from 1."""
    return bool(_statement(sheet, "electrodes", pattern=ELECTRODES))


def _statement(sheet: Sheet, key: str, pattern: re.Pattern[str] | None = None) -> str:
    """The one text of a column, or "" if it has none. With a `pattern`, cells of any other form are passed over."""
    if key not in sheet.columns:
        return ""
    statement = ""
    is_referred_to = False
    for index, text in enumerate(sheet.texts(key)):
        if text.lower() == AS_STATED:
            is_referred_to = True
        elif text and (pattern is None or pattern.fullmatch(text)):
            if statement and text != statement:
                raise sheet.error(index, f"the {key} differs from the first row's. Keep one specimen to a table.")
            statement = text
    if statement:
        sheet.factor(key, [])
    return statement or (AS_STATED if is_referred_to else "")


def _stated_shape(sheet: Sheet, text: str) -> Specimen | Array | None:
    """A shape, or the fingerprint of one. Free text names none, and makes the column an extra one like any other."""
    match = FINGERPRINT.fullmatch(text)
    try:
        return np.array(typed_numbers(match[1])) if match else named_shape(text)
    except InputError as error:
        raise InputError(f"{sheet.name}, column domain: {error}") from None


def _is_same_shape(shape: Specimen, stated: Specimen | Array) -> bool:
    ours = fingerprint(shape)
    theirs = fingerprint(stated) if isinstance(stated, Specimen) else stated
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-9, atol=SAME_SHAPE * shape.extent.min())


def _with_thickness(given: Description, sheet: Sheet, strict: bool) -> Description:
    if not sheet.is_filled("thickness"):
        return given
    filled = sheet.only(np.array(sheet.texts("thickness")) != "")
    values = filled.numbers("thickness", ["m"])
    if (values != values[0]).any():
        message = "the thickness differs from the first row's. Keep one specimen to a table."
        raise filled.error((values != values[0]).argmax(), message)
    if given.thickness is None:
        return replace(given, thickness=values[0])
    if strict and not np.isclose(values[0], given.thickness, rtol=1e-9, atol=0):
        raise filled.error(0, f"its thickness is {values[0]:g}, but {given.thickness:g} was given. Keep one.")
    return given


def _stated_electrodes(sheet: Sheet, match: re.Match[str]) -> Electrodes:
    kind = match[1].lower()
    try:
        rows: Any = [typed_numbers(row) for row in match[2].split(";")]
        if kind == "points":
            return Electrodes(rows)
        centres = [row[:-1] for row in rows]
        widths = [row[-1] for row in rows]
        return Electrodes(centres, widths, kind=kind, contact=typed_number(match[3] or "0"))
    except InputError as error:
        raise InputError(f"{sheet.name}, column electrodes: {error}") from None


def _in_same_places(first: Electrodes, second: Electrodes) -> bool:
    dimension = min(len(first.centres[0]), len(second.centres[0]))
    ours = np.array(in_dimension(first, dimension).centres)
    theirs = np.array(in_dimension(second, dimension).centres)
    if ours.shape != theirs.shape or abs(ours - theirs).max() > SAME_PLACE * np.ptp(ours, axis=0).max():
        return False
    if first.widths is None or second.widths is None:
        return True
    return np.allclose(first.widths, second.widths, rtol=SAME_PLACE, atol=0)
