"""Our values beside the published ones, each judged by a fixed rule.

The values plotted in Figures 5 to 12 of Le Bris, Legoll and Ruget. They are only ever overlaid and compared.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

Record = dict[str, Any]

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

KNOWN_MISSES = {
    (5, "ME", 0.4): 0.35702,
    (5, "ME", 0.2): 0.022902,
    (6, "ME", 0.4): 0.34669,
    (6, "ME", 0.3): 0.2695,
    (6, "ME", 0.275): 0.21035,
    (6, "ME", 0.225): 0.2294,
    (6, "ME", 0.175): 0.15621,
    (6, "ME", 0.15): 0.1305,
    (6, "MS", 0.3): 0.2084,
    (6, "MV", 0.3): 0.22856,
    (6, "MV", 0.025): 0.032067,
    (6, "homogenized", 0.3): 0.26791,
    (7, "ME", 0.4): 0.35702,
    (7, "ME", 0.2): 0.022902,
    (8, "ME", 0.4): 0.34669,
    (8, "ME", 0.3): 0.2695,
    (8, "ME", 0.275): 0.21035,
    (8, "ME", 0.225): 0.2294,
    (8, "ME", 0.175): 0.15621,
    (8, "ME", 0.15): 0.1305,
    (8, "ME-uniform", 0.3): 0.22699,
    (8, "homogenized", 0.3): 0.26791,
    (10, "ME", 0.25): 0.21834,
}
"""What the chapters compute at the points that differ from the paper's, by figure, series and abscissa.

These are only ever compared with, so that a miss cannot change unnoticed.
"""
DRIFT = 0.005
"""How far, relatively, a known miss may move."""

PUBLISHED: dict[tuple[int, str], dict[float, float | tuple[float, float, float]]] = {
    (5, "ME"): {
        0.4: 0.346387, 0.3: 0.230294, 0.225: 0.208782, 0.2: 0.0271156, 0.1: 0.00842812, 0.05: 0.00299834,
        0.025: 0.000501751,
    },
    (5, "MS"): {
        0.4: 0.169532, 0.3: 0.102859, 0.225: 0.0980588, 0.2: 0.0150556, 0.1: 0.0049949, 0.05: 0.00159296,
        0.025: 0.000316979,
    },
    (5, "MV"): {
        0.4: 0.0999031, 0.3: 0.0557435, 0.225: 0.0569191, 0.2: 0.00735578, 0.1: 0.00135978, 0.05: 0.000318657,
    },
    (6, "homogenized"): {
        0.4: 0.506197, 0.3: 0.315614, 0.275: 0.293585, 0.225: 0.248286, 0.2: 0.260589, 0.175: 0.202741,
        0.15: 0.175817, 0.125: 0.170083, 0.1: 0.135824, 0.05: 0.0655493, 0.025: 0.030893,
    },
    (6, "ME"): {
        0.4: 0.326623, 0.3: 0.26136, 0.275: 0.204053, 0.225: 0.202513, 0.2: 0.247952, 0.175: 0.151397, 0.15: 0.126271,
        0.125: 0.162476, 0.1: 0.13095, 0.05: 0.0640292, 0.025: 0.0310509,
    },
    (6, "MS"): {
        0.4: 0.308066, 0.3: 0.237581, 0.275: 0.212759, 0.225: 0.173996, 0.2: 0.252103, 0.175: 0.168773,
        0.15: 0.137126, 0.125: 0.16534, 0.1: 0.132486, 0.05: 0.0644825,
    },
    (6, "MV"): {
        0.4: 0.379609, 0.3: 0.26933, 0.275: 0.238012, 0.225: 0.200099, 0.2: 0.256484, 0.175: 0.177357, 0.15: 0.14938,
        0.125: 0.168496, 0.1: 0.135149, 0.05: 0.0657469, 0.025: 0.030893,
    },
    (7, "ME-uniform"): {
        0.4: 0.107745, 0.3: 0.0565376, 0.225: 0.0577673, 0.2: 0.0134415, 0.1: 0.00584835, 0.05: 0.00233132,
        0.025: 0.000764196,
    },
    (7, "ME"): {
        0.4: 0.346387, 0.3: 0.230294, 0.225: 0.208782, 0.2: 0.0271156, 0.1: 0.00842812, 0.05: 0.00299834,
        0.025: 0.000501751,
    },
    (8, "homogenized"): {
        0.4: 0.506197, 0.3: 0.315614, 0.275: 0.293585, 0.225: 0.248286, 0.2: 0.260589, 0.175: 0.202741,
        0.15: 0.175817, 0.125: 0.170083, 0.1: 0.135824, 0.05: 0.0655493, 0.025: 0.030893,
    },
    (8, "ME-uniform"): {
        0.4: 0.370219, 0.3: 0.26694, 0.275: 0.23712, 0.225: 0.198318, 0.2: 0.253384, 0.175: 0.182964, 0.15: 0.151084,
        0.125: 0.165679, 0.1: 0.132182, 0.05: 0.0642822,
    },
    (8, "ME"): {
        0.4: 0.30859, 0.3: 0.243588, 0.275: 0.204053, 0.225: 0.202513, 0.2: 0.247952, 0.175: 0.151397, 0.15: 0.126271,
        0.125: 0.162476, 0.1: 0.13095, 0.05: 0.0640292, 0.025: 0.0310509,
    },
    (9, "ME"): {
        0.25: (0.0994095, 0.0924773, 0.106342), 1 / 6: (0.0755056, 0.0700037, 0.0810074),
        0.1: (0.0464879, 0.0436974, 0.0492784), 0.05: (0.0230423, 0.0211673, 0.0249174),
        0.025: (0.0114229, 0.0103493, 0.0124965),
    },
    (9, "MS"): {
        0.25: (0.0994899, 0.0925542, 0.106426), 1 / 6: (0.0756081, 0.0701342, 0.081082),
        0.1: (0.046501, 0.0437169, 0.049285), 0.05: (0.023234, 0.0212138, 0.0252542),
        0.025: (0.0111947, 0.0102617, 0.0121277),
    },
    (9, "MV"): {
        0.25: (0.0810007, 0.0742577, 0.0877436), 1 / 6: (0.0556949, 0.0502906, 0.0610992),
        0.1: (0.0325823, 0.0292613, 0.0359034), 0.05: (0.0141232, 0.0122143, 0.0160321),
        0.025: (0.00614927, 0.00526505, 0.00703349),
    },
    (10, "homogenized"): {
        0.25: (0.25146, 0.23935, 0.26357), 1 / 6: (0.218834, 0.207693, 0.229974), 0.1: (0.14454, 0.138091, 0.150989),
        0.05: (0.0829993, 0.0792472, 0.0867514), 0.025: (0.0428577, 0.0410458, 0.0446696),
    },
    (10, "ME"): {
        0.25: (0.188614, 0.177121, 0.200106), 1 / 6: (0.172111, 0.162238, 0.181984),
        0.1: (0.112935, 0.106698, 0.119173), 0.05: (0.0685706, 0.0652746, 0.0718666),
        0.025: (0.0358088, 0.0343466, 0.0374031),
    },
    (10, "MS"): {
        0.25: (0.188614, 0.177121, 0.200106), 1 / 6: (0.172123, 0.162246, 0.182), 0.1: (0.112925, 0.10668, 0.119171),
        0.05: (0.0694987, 0.0663821, 0.0726152), 0.025: (0.0357571, 0.0341111, 0.0374031),
    },
    (10, "MV"): {
        0.25: (0.19697, 0.184777, 0.209162), 1 / 6: (0.181699, 0.170926, 0.192472),
        0.1: (0.121269, 0.114762, 0.127776), 0.05: (0.0729927, 0.0693645, 0.076621),
        0.025: (0.0386872, 0.0369327, 0.0404417),
    },
    (11, "ME"): {
        0.1: (0.39, 0.31, 0.48), 0.05: (0.21, 0.16, 0.26), 0.01: (0.051, 0.037, 0.063),
    },
    (12, "ME"): {
        4.0: (0.13, 0.12, 0.14), 2.0: (0.033, 0.031, 0.035), 1.0: (0.011, 0.011, 0.012), 0.1: (0.001, 0.001, 0.001),
    },
}  # fmt: skip
"""For each figure and series, the value at each ε or σ, with the ends of its 95% interval where the paper has one."""

ROUNDING = {11: 2, 12: 2}
"""The significant digits of the figures whose values the paper rounds."""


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


def _rounding(figure: int, value: float) -> float:
    """Half a unit in the last digit, in a figure whose values the paper rounds."""
    if figure not in ROUNDING:
        return 0.0
    leading_place = math.floor(math.log10(value))
    return 0.5 * 10.0 ** (leading_place + 1 - ROUNDING[figure])


def compare(figure: int, rows: Iterable[Mapping[str, Any]], y: str, x: str = "eps") -> list[Record]:
    """One record for each row that the paper's figure has a point for.

    The tolerance of a deterministic point is 3%, or 5e-4 absolutely. That of a random one, whose standard error is
    in the column ``y + "_se"``, is three combined standard errors, plus the paper's rounding. The range over eigenbases
    runs from the column ``y + "_low"`` to ``y + "_high"``, if the row has them.

    A record's ``standing`` is one of `STANDINGS`. Its ``verdict`` is "agrees" for the first two, or else "differs".
    """
    records = []
    for row in rows:
        entry = published(figure, row["series"], row[x])
        if entry is None:
            continue
        value, error = entry
        if error is None:
            tolerance = TOLERANCE * value
            allowed = max(tolerance, ABSOLUTE_TOLERANCE)
        else:
            tolerance = STANDARD_ERRORS * math.hypot(error, row[f"{y}_se"] or 0) + _rounding(figure, value)
            allowed = tolerance
        difference = row[y] - value
        low = row.get(f"{y}_low")
        high = row.get(f"{y}_high")

        if abs(difference) <= tolerance:
            standing = "within tolerance"
        elif abs(difference) <= allowed:
            standing = "within absolute tolerance"
        elif low is not None and high is not None and low <= value <= high:
            standing = "within range over eigenbases"
        else:
            standing = "unexplained"
        records.append(
            {
                "figure": figure,
                "series": row["series"],
                "x": row[x],
                "published": value,
                "computed": row[y],
                "difference": difference,
                "allowed": allowed,
                "verdict": "agrees" if abs(difference) <= allowed else "differs",
                "standing": standing,
                "low": low,
                "high": high,
            }
        )
    return records


def _is_known_miss(record: Record) -> bool:
    for (figure, series, x), value in KNOWN_MISSES.items():
        if (figure, series) == (record["figure"], record["series"]) and math.isclose(x, record["x"], rel_tol=1e-6):
            return math.isclose(record["computed"], value, rel_tol=DRIFT)
    return False


def new_misses(records: Iterable[Record]) -> list[Record]:
    """The points that differ, other than the known ones at their known values."""
    return [record for record in records if record["verdict"] != "agrees" and not _is_known_miss(record)]
