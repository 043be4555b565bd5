"""Our values beside the published ones, each with a verdict by a fixed rule."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from .published import PUBLISHED, ROUNDING

Record = dict[str, Any]

KNOWN_MISSES = {
    (5, "ME"): (0.4, 0.2),
    (6, "ME"): (0.4, 0.3, 0.275, 0.225, 0.175, 0.15),
    (6, "MS"): (0.3,),
    (6, "MV"): (0.3, 0.025),
    (6, "homogenized"): (0.3,),
    (7, "ME"): (0.4, 0.2),
    (8, "ME"): (0.4, 0.3, 0.275, 0.225, 0.175, 0.15),
    (8, "ME-uniform"): (0.3,),
    (8, "homogenized"): (0.3,),
    (10, "ME"): (0.25,),
}
"""The points that the chapters show to differ, and look into. Any other miss fails the build."""


def published(figure: int, series: str, x: float) -> tuple[float, float | None] | None:
    """The paper's value and its standard error, if it has that point."""
    for at, entry in PUBLISHED.get((figure, series), {}).items():
        if math.isclose(at, x, rel_tol=1e-6):
            return (entry[0], (entry[2] - entry[1]) / (2 * 1.96)) if isinstance(entry, tuple) else (entry, None)
    return None


def compare(figure: int, rows: Iterable[Mapping[str, Any]], y: str, x: str = "eps") -> list[Record]:
    """One record for each row that the paper's figure has a point for.

    A deterministic point agrees within 3% or 5e-4. A random one, whose standard error is in the column ``y + "_se"``,
    agrees within three combined standard errors, plus half a unit in the last digit where the paper rounds.
    """
    records = []
    for row in rows:
        if (entry := published(figure, row["series"], row[x])) is None:
            continue
        value, error = entry
        allowed = max(0.03 * value, 5e-4) if error is None else 3 * math.hypot(error, row[f"{y}_se"] or 0)
        if figure in ROUNDING:
            allowed += 0.5 * 10.0 ** (math.floor(math.log10(value)) + 1 - ROUNDING[figure])
        difference = row[y] - value
        records.append(
            {"figure": figure, "series": row["series"], "x": row[x], "published": value, "computed": row[y]}
            | {
                "difference": difference,
                "allowed": allowed,
                "verdict": "agrees" if abs(difference) <= allowed else "differs",
            }
        )
    return records


def new_misses(records: Iterable[Record]) -> list[Record]:
    """The points that differ and are not known to."""
    return [
        r
        for r in records
        if r["verdict"] != "agrees" and r["x"] not in KNOWN_MISSES.get((r["figure"], r["series"]), ())
    ]
