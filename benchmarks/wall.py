"""Measure what the boundary-layer correction gains: ``python benchmarks/wall.py [gains] [slope] [shapes] [bias]``.

The results are the tables of docs/wall.md. The loads are designed for the uncorrected fit's tensor, as
a user would design them, so that the true tensor is used only to compute the errors.
"""

import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import effcoef as ec
from effcoef.core.specimens import SQUARE, Specimen
from effcoef.core.tensors import Array
from effcoef.paper import periodic_cell
from effcoef.support.display import Table

Row = dict[str, Any]

INCLUSION = ec.Pixels([[1, 10], [10, 10]])
OBNOSOV = 10 * np.sqrt(13 / 31)
"""The exact conductivity of `INCLUSION`, a square of area 1/4."""
L_SHAPE = ec.Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)])
REPORTED_SEEDS = range(200)
"""The constants of the estimate were chosen on other cells of the same kinds."""


def oblique_cell(y: Array) -> list[list[Array]]:
    """An anisotropic cell with no mirror symmetry."""
    scale = np.exp(1.2 * np.sin(2 * np.pi * (y[0] + y[1])) + 0.6 * np.cos(2 * np.pi * y[1]))
    return [[3 * scale, scale / 2], [scale / 2, scale]]


def solid_cell(y: Array) -> Array:
    """A smooth cell in three dimensions, of contrast 7."""
    return 2 + np.sin(2 * np.pi * y).sum(axis=0) / 2


def compare(material: Any, truth: Any, specimen: Specimen = SQUARE, loads: Any = None, **options: Any) -> Row:
    """The errors of the fit to uniform loads and of the corrected fit. `options` go to `measure`."""
    uniform = ec.uniform_loads(specimen.dimension)
    measured = ec.measure(material, (*uniform, *(loads or ())), specimen=specimen, **options)
    uncorrected = ec.identify(measured[: len(uniform)], strict=False)
    if not loads:
        loads = ec.design(uncorrected.coefficient, specimen=specimen, wall=True)
        measured = ec.measure(material, loads, specimen=specimen, **options)
    fit = ec.identify(measured[-len(loads) :], wall=True, strict=False)
    before = ec.tensor_error(uncorrected.coefficient, truth)
    after = ec.tensor_error(fit.coefficient, truth)
    return {
        "ε": material.eps,
        "energies": len(loads),
        "uncorrected": before,
        "corrected": after,
        "gain": before / after,
        "bias": fit.bias,
        "amplification": fit.amplification,
    }


def periodic(cell: Any, eps: float, specimen: Specimen = SQUARE, **options: Any) -> Row:
    """`compare` for a periodic material."""
    truth = OBNOSOV if cell is INCLUSION else ec.homogenize(cell, dimension=specimen.dimension).coefficient
    return compare(ec.Periodic(cell, eps), truth, specimen, **options)


def gains(samples: int = 6400) -> list[Row]:
    """On the unit square."""
    return [
        {"material": "the paper's cell"} | periodic(periodic_cell, 0.025),
        {"material": "the paper's cell, cut by the boundary"} | periodic(periodic_cell, 0.065),
        {"material": "oblique cell"} | periodic(oblique_cell, 0.025),
        {"material": "square inclusion"} | periodic(INCLUSION, 0.025),
        {"material": f"checkerboard, mean of {samples:,} realizations"}
        | compare(ec.Checkerboard(0.05), 8, samples=samples, progress=False),
    ]


def slope(periods: Iterable[float] = (0.025, 0.0125, 0.00625)) -> list[Row]:
    """The paper's cell under one set of loads, with the order of convergence from the first period to the others."""
    loads = ec.design(np.diag([20, 12]), wall=True)
    rows = [periodic(periodic_cell, eps, loads=loads) for eps in periods]
    first = rows[0]
    for row in rows[1:]:
        row["slope"] = np.log(first["corrected"] / row["corrected"]) / np.log(first["ε"] / row["ε"])
    return rows


def shapes() -> list[Row]:
    """Other specimens, each about one unit across."""
    flat = {
        "rectangle 2 × 0.7": ec.Box(2, 0.7),
        "L-shape": L_SHAPE,
        "triangle": ec.Polygon([(0, 0), (1, 0.1), (0.3, 1)]),
        "square with a hole": ec.Polygon(SQUARE.outline()[0], holes=[[(0.3, 0.3), (0.6, 0.3), (0.6, 0.7), (0.3, 0.7)]]),
        "disk": ec.Disk(0.5),
    }
    cells = {"paper's": periodic_cell, "oblique": oblique_cell}
    rows = [
        {"specimen": shape, "cell": name} | periodic(cell, 0.065, specimen)
        for shape, specimen in flat.items()
        for name, cell in cells.items()
    ]
    return rows + [{"specimen": "cube", "cell": "smooth, 3D"} | periodic(solid_cell, 0.2, ec.Box(1, 1, 1))]


def random_cell(random: np.random.Generator) -> Any:
    """A cell of contrast up to 20: an image, a smooth scalar, or a smooth multiple of a rotated tensor."""
    contrast = random.uniform(1.5, 20)
    kind = random.integers(3)
    if kind == 0:
        side = random.integers(2, 5)
        levels = np.r_[0, 1, random.integers(5, size=side**2 - 2) / 4]
        return ec.Pixels(contrast ** random.permutation(levels).reshape(side, side))
    pattern = _random_pattern(random)
    axes = np.linalg.qr(random.normal(size=(2, 2)))[0]
    tensor = np.eye(2) if kind == 1 else axes @ np.diag([random.uniform(1, 4), 1]) @ axes.T
    return lambda y: tensor[:, :, None] * contrast ** pattern(y)


def _random_pattern(random: np.random.Generator) -> Callable[[Array], Array]:
    """A sum of up to five waves, scaled to run from 0 to 1."""
    count = random.integers(1, 6)
    waves = random.integers(-2, 3, size=(count, 2))
    waves[~waves.any(axis=1)] = (1, 0)
    amplitudes = random.normal(size=count)
    phases = random.uniform(0, 2 * np.pi, size=(count, 1))

    def unscaled(y: Array) -> Array:
        return amplitudes @ np.cos(2 * np.pi * waves @ y + phases)

    sampled = unscaled(np.indices((64, 64)).reshape(2, -1) / 64)
    return lambda y: (unscaled(y) - sampled.min()) / np.ptp(sampled)


def study(seeds: Iterable[int], finest: float, coarsest: float, loads: Any = None) -> Row:
    """How `bias` compares with the true error, over one random cell and period for each seed."""
    rows = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        rows.append(periodic(random_cell(random), random.uniform(finest, coarsest), loads=loads))
    ratios = np.array([row["bias"] / row["corrected"] for row in rows])
    gained = np.array([row["gain"] for row in rows])
    return {
        "ε": f"{finest:g} to {coarsest:g}",
        "cells": len(rows),
        "share with bias ≥ error": np.mean(ratios >= 1),
        "median bias / error": np.median(ratios),
        "least": ratios.min(),
        "median gain": np.median(gained),
        "share with gain > 1": np.mean(gained > 1),
    }


def bias() -> list[Row]:
    """Fine microstructures, and coarse ones."""
    return [study(REPORTED_SEEDS, 0.02, 0.1), study(REPORTED_SEEDS[:100], 0.1, 0.3)]


SECTIONS: dict[str, Callable[[], list[Row]]] = {"gains": gains, "slope": slope, "shapes": shapes, "bias": bias}
HEADINGS = {
    "ε": "ε",
    "uncorrected": "Error, uncorrected",
    "corrected": "Error, corrected",
    "bias": "Estimated bias",
    "amplification": "Noise amplification",
    "slope": "Order",
    "cells": "Cells tested",
    "share with bias ≥ error": "Share with estimate ≥ error",
    "median bias / error": "Median of estimate / error",
    "least": "Least estimate / error",
}
"""The printed heading of each key, where it is not the key with a capital."""


def table(rows: list[Row]) -> Table:
    """Rows under their headings. The number of energies is shown only where the specimen varies."""
    hidden = () if "specimen" in rows[0] else ("energies",)
    shown = [{HEADINGS.get(key, key.capitalize()): row[key] for key in row if key not in hidden} for row in rows]
    return Table.of(shown, digits=3)


if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        if section not in SECTIONS:
            sys.exit(f"There is no section {section}. Choose from {', '.join(SECTIONS)}.")
        print(table(SECTIONS[section]()), end="\n\n", flush=True)
