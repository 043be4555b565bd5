"""Set our values beside those of Figures 5 to 12 of the paper, each judged by a fixed rule."""

import csv
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from importlib.resources import files
from typing import Any

Record = dict[str, Any]
Series = dict[float, float | tuple[float, ...]]
"""The value at each ε or σ, followed by the ends of its 95% interval where the paper has one."""

TOLERANCE = 0.03
"""The relative difference allowed to a deterministic point."""
ABSOLUTE_TOLERANCE = 5e-4
"""A difference as small as this is within the error of the inferred mesh, however large it is relatively."""
STANDARD_ERRORS = 3
"""The difference allowed to a random point, in standard errors of the two values combined."""
HALF_WIDTH_95 = 1.96
"""Half of a 95% interval, in standard errors."""

STANDINGS = ("within tolerance", "within absolute tolerance", "within range over eigenbases", "unexplained")
"""A point has the first of these that applies to it."""
ROUNDING = {11: 2, 12: 2}
"""The significant digits of the figures whose values the paper rounds."""


def _read_published() -> dict[tuple[int, str], Series]:
    curves: dict[tuple[int, str], Series] = {}
    for row in csv.DictReader(files(__package__).joinpath("published.csv").read_text().splitlines()):
        numbers = tuple(float(row[name]) for name in ("value", "low", "high") if row[name])
        curve = curves.setdefault((int(row["figure"]), row["series"]), {})
        curve[float(Fraction(row["x"]))] = numbers if row["low"] else numbers[0]
    return curves


PUBLISHED = _read_published()
"""The paper's values, by figure and series. They are only ever overlaid and compared."""


def published(figure: int, series: str, x: float) -> tuple[float, float | None] | None:
    """The paper's value and its standard error, if it has that point."""
    for at, entry in PUBLISHED.get((figure, series), {}).items():
        if not math.isclose(at, x, rel_tol=1e-6):
            continue
        if not isinstance(entry, tuple):
            return entry, None
        value, low, high = entry
        return value, (high - low) / (2 * HALF_WIDTH_95)
    return None


def compare(figure: int, rows: Iterable[Mapping[str, Any]], y: str, x: str = "eps") -> list[Record]:
    """One record for each row that the paper's figure has a point for. Its ``standing`` is one of `STANDINGS`.

    A random value has its standard error in the column ``y + "_se"``. The range over eigenbases runs from the column
    ``y + "_low"`` to ``y + "_high"``, if the row has them.
    """
    records = []
    for row in rows:
        if point := published(figure, row["series"], row[x]):
            value, error = point
            record = {"figure": figure, "series": row["series"], "x": row[x], "published": value, "computed": row[y]}
            record |= {"difference": row[y] - value, "low": row.get(f"{y}_low"), "high": row.get(f"{y}_high")}
            combined_error = None if error is None else math.hypot(error, row[f"{y}_se"] or 0)
            records.append(record | {"standing": _standing(record, combined_error)})
    return records


def _standing(record: Record, combined_error: float | None) -> str:
    """The first of `STANDINGS` that applies. A deterministic point has no standard error."""
    value = record["published"]
    difference = abs(record["difference"])
    if combined_error is None:
        tolerance = TOLERANCE * value
    else:
        tolerance = STANDARD_ERRORS * combined_error + _rounding(record["figure"], value)
    if difference <= tolerance:
        return "within tolerance"
    if combined_error is None and difference <= ABSOLUTE_TOLERANCE:
        return "within absolute tolerance"
    if record["low"] is not None and record["low"] <= value <= record["high"]:
        return "within range over eigenbases"
    return "unexplained"


def _rounding(figure: int, value: float) -> float:
    """Half a unit in the last digit, in a figure whose values the paper rounds."""
    if figure not in ROUNDING:
        return 0.0
    leading_place = math.floor(math.log10(value))
    return 0.5 * 10.0 ** (leading_place + 1 - ROUNDING[figure])
