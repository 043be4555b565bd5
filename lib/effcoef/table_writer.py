"""Write measurements as the table that the readers and the command line take. docs/files.md describes it."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import Any

import numpy as np

from .core.checks import InputError
from .core.loads import Load
from .core.specimens import SQUARE, Box, Specimen
from .core.tensors import Array, upper
from .electrodes.models import Electrodes
from .meshes.shapes import Disk, Polygon
from .support.display import printable

BOX_NAMES = {1: "interval", 2: "rectangle", 3: "box"}
MOST_CORNERS = 500
"""A polygon with more corners would not fit in a spreadsheet's cell, and is stated by its fingerprint."""
LONGEST_REPEATED = 40
AS_STATED = "as stated"
"""A longer description stands in the first row alone. The others hold these words, so that its loss is noticed."""
NEGLIGIBLE_VARIANCE = 1e-12
"""A smaller eigenvalue of a correlation matrix is rounding."""
FORMULA_START = "[-−–+=@]"
DIFFERENCE = re.compile(r"e([1-9]\d*)-e([1-9]\d*)")


def table_text(
    loads: Iterable[Load],
    specimen: Specimen,
    energies: Array | None,
    std: Array | None = None,
    *,
    probes: Iterable[Load] | None = None,
    cross: Array | None = None,
    fit_cross: bool = False,
    correlation: Array | None = None,
    samples: int | None = None,
    relative_std: Array | None = None,
    error: float | None = None,
    warnings: Sequence[str] = (),
) -> str:
    """A measurement table as CSV. Without `energies`, their column is left to fill in."""
    columns = _row_names(loads, probes)
    count = len(next(iter(columns.values())))
    heading, scale = ("r", -2) if "a" in columns else ("energy", 1)
    columns[heading] = [""] * count if energies is None else list(scale * energies + 0.0)
    if relative_std is not None:
        columns["std"] = [f"{100 * share:.9g}%" for share in relative_std]
    elif std is not None:
        columns["std"] = list(abs(scale) * std)
    run = f"run-{sha256(repr(columns).encode()).hexdigest()[:8]}"
    if std is not None and (correlation is not None or samples is not None):
        means = run if samples is None else f"{run} of {samples}"
        columns["correlation"] = _correlation_cells(np.eye(count) if correlation is None else correlation, means)
    if cross is not None:
        name = f"{run} measured" if fit_cross else run
        columns["cross_terms"] = [f"{name}: {_listed(row[: p + 1], ' ')}" for p, row in enumerate(cross)]
    for heading, text in _description(specimen).items():
        repeated = text if len(text) <= LONGEST_REPEATED else AS_STATED
        columns[heading] = [text] + [repeated] * (count - 1)
    if error is not None:
        columns["effcoef_error"] = [f"{error:.1e}"] * count
    if warnings:
        columns["effcoef_warning"] = [_inert(printable(" ".join(warnings)))] + [""] * (count - 1)
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return out.getvalue()


def _row_names(loads: Iterable[Load], probes: Iterable[Load] | None) -> dict[str, list[Any]]:
    """The columns that say what each row is: a, b, m, n for four-terminal readings, and otherwise formulas."""
    drives = _formulas(loads)
    if probes is None:
        return {"load": drives}
    reads = _formulas(probes)
    contacts = [_contacts(drive) + _contacts(read) for drive, read in zip(drives, reads, strict=True)]
    if all(len(row) == 4 for row in contacts):
        return {name: [row[k] for row in contacts] for k, name in enumerate("abmn")}
    return {"load": drives, "probe_load": reads}


def _contacts(formula: str) -> tuple[str, ...]:
    match = DIFFERENCE.fullmatch(formula.replace(" ", ""))
    return match.groups() if match else ()


def _formulas(loads: Iterable[Load]) -> list[str]:
    loads = list(loads)
    if not all(isinstance(load, str) for load in loads):
        raise InputError("A table can only hold loads that are formulas. Write the functions as formulas.")
    return [_inert(str(load)) for load in loads]


def _inert(text: str) -> str:
    """A text that no spreadsheet runs as a formula, not even one that starts a new cell at each semicolon."""
    text = re.sub(rf';(?=[ "]*{FORMULA_START})', ",", text.strip())
    return f"({text})" if re.match(FORMULA_START, text) else text


def _correlation_cells(correlation: Array, run: str) -> list[str]:
    """For each row, a name for the run and a vector. Two rows of one run are correlated by their vectors' product.

    Unlike the rows of the matrix, these stay true when rows are sorted, deleted, or joined with another run's.
    """
    variances, directions = np.linalg.eigh(correlation)
    kept = variances > NEGLIGIBLE_VARIANCE
    vectors = directions[:, kept] * np.sqrt(variances[kept])  # (rows, rank)
    return [f"{run}: {_listed(vector[::-1], ' ', digits=9)}" for vector in vectors]


def _description(specimen: Specimen) -> dict[str, str]:
    """The cells that state a specimen. What a reader assumes anyway is left out."""
    cells = {}
    if not isinstance(specimen, Box) or specimen.sides != SQUARE.sides:
        cells["domain"] = _shape_text(specimen)
    if specimen._has_thickness:
        cells["thickness"] = repr(specimen.thickness)
    if specimen.electrodes:
        cells["electrodes"] = _electrodes_text(specimen.electrodes)
    return cells


def _shape_text(specimen: Specimen) -> str:
    if isinstance(specimen, Box):
        return f"{BOX_NAMES[specimen.dimension]}:{_listed(specimen.sides)}"
    if isinstance(specimen, Disk):
        return f"disk:{_listed([specimen.radius])}"
    if isinstance(specimen, Polygon) and sum(map(len, specimen.outline())) <= MOST_CORNERS:
        return ":".join(["polygon", *(_listed(loop.ravel()) for loop in specimen.outline())])
    return f"fingerprint:{_listed(fingerprint(specimen))}"


def _electrodes_text(electrodes: Electrodes) -> str:
    if electrodes.widths is None:
        return "points:" + ";".join(map(_listed, electrodes.centres))
    rows = np.column_stack([electrodes.centres, electrodes.widths])
    text = f"{electrodes.kind}:" + ";".join(map(_listed, rows))
    return f"{text}:{_listed([electrodes.contact])}" if electrodes.contact else text


def _listed(numbers: Iterable[float], between: str = ",", digits: int = 12) -> str:
    return between.join(f"{number + 0.0:.{digits}g}" for number in numbers)


def fingerprint(specimen: Specimen) -> Array:
    """Lengths that tell a shape from others, however it is meshed: its bounds, size, centroid and second moments."""
    volume, centroid, spread = _moments(specimen)
    side = volume ** (1 / specimen.dimension)
    return np.concatenate([specimen.bounds.ravel(), [side], centroid, upper(spread) / specimen.extent.max()])


def _moments(specimen: Specimen) -> tuple[float, Array, Array]:
    """The volume, and the mean (d,) and the covariance (d, d) of a point drawn from it."""
    middle = specimen.bounds.mean(axis=0)
    if isinstance(specimen, Disk):
        return np.pi * specimen.radius**2, middle, np.eye(2) * specimen.radius**2 / 4
    mesh = specimen._base_mesh(1, linear=True)  # Any other shape is the sum of its simplices.
    corners = mesh.p.T[mesh.t.T] - middle  # Shape (simplices, d + 1, d)
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(specimen.dimension)
    count = specimen.dimension + 1
    shares = volumes / volumes.sum()
    sums = corners.sum(axis=1)
    mean = shares @ sums / count
    # Over a simplex with n corners v, the mean of x xᵀ is (Σ v vᵀ + (Σ v)(Σ v)ᵀ) / (n (n + 1)).
    squares = np.einsum("s,sci,scj->ij", shares, corners, corners) + np.einsum("s,si,sj->ij", shares, sums, sums)
    return volumes.sum(), middle + mean, squares / (count * (count + 1)) - np.outer(mean, mean)
