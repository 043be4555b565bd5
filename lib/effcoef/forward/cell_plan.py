"""The choice of mesh and edge functions for a material of repeated cells."""

import math
import warnings
from typing import Any

import numpy as np

from ..checks import fits_in_memory
from ..materials import Periodic, cell_counts, cell_size
from ..resolution import Resolution
from ..specimens import Specimen
from ..tensors import Array
from .reference_cell import Edge

TROUBLING_CONTRAST = 50


def plan_edges(
    material: Any, specimen: Specimen, resolution: Resolution, across: int, columns: int
) -> list[tuple[Edge, ...]]:
    """For each axis, the edge of a whole cell and, if the last cell is cut, the edge of that one.

    `across` is the number of quartic elements that the loads need across the specimen, and `columns` the number of
    fields that are to be recovered.
    """
    size = cell_size(material, specimen)
    assert size is not None
    counts = cell_counts(specimen, size)
    fewest, most = counts.min(), counts.max()
    order = resolution.order or 4
    smooth = isinstance(material, Periodic)
    exponent = 1.0 if smooth or order == 1 else corner_exponent(material.table)
    divisions = resolution.divisions or max(8 if smooth else 4, math.ceil(2 * across / fewest)) * (
        4 if order == 1 else 1
    )
    wanted = max(12 if smooth else 4 if exponent > 0.5 else 6, math.ceil((24 if smooth else 12) * across / fewest))
    steps = order * divisions if order == 1 else max(1, min(wanted, (3200 if smooth else 2000) // most))
    modes = int(steps - 1) if resolution.modes is None else resolution.modes
    width = min(modes + 1, order * (divisions + 24 * (exponent < 1)))
    fits_in_memory(_bytes(counts, width, smooth, columns) + 2e3 * (order * divisions) ** 2 * (1 + width / 20))
    plans = []
    for side, step, count in zip(specimen.extent, size, counts, strict=True):
        last = side - (count - 1) * step
        lengths = [side / count] if abs(last / step - 1) < 1e-6 else [last] if count == 1 else [step, last]
        pieces = [
            max(1, math.ceil(divisions * length / step - 1e-6)) if order == 1 else divisions for length in lengths
        ]
        pairs = zip(lengths, pieces, strict=True)
        plans.append(tuple(Edge(length, _graded(n, exponent), order, modes, exponent) for length, n in pairs))
    return plans


def _bytes(counts: Array, steps: int, periodic: bool, columns: int) -> float:
    """The peak memory of the dissection, fitted to measurements. Periodic cells share their matrices."""
    cells = counts.prod()
    fronts = cells * steps**2 * (150 if periodic else 250 + 100 * (columns > 0) * math.log2(1 + cells) / 4)
    return float(fronts + cells * (300 + 160 * steps * columns))


def corner_exponent(table: Array) -> float:
    """The exponent α of the field rᵅ where four cells meet crosswise, for the extreme phases (Kellogg's solution)."""
    eigenvalues = np.linalg.eigvalsh(table)
    contrast = (eigenvalues.max(axis=0) / eigenvalues.min(axis=0)).max()
    return (
        1.0
        if contrast < 1 + 1e-9 and np.ptp(table, axis=0).max() == 0
        else min(0.9, 4 / np.pi * math.atan(contrast**-0.5))
    )


def warn_of_contrast(table: Array) -> None:
    """Tell the user where the corners of a checkerboard outrun any mesh."""
    if corner_exponent(table) < corner_exponent(np.array([[[1.0]], [[TROUBLING_CONTRAST * 1.001]]])):
        warnings.warn(
            f"Above a contrast of {TROUBLING_CONTRAST}, the current through a corner where two cells touch is not "
            "resolved, and the energies may be too small in size by 1% or more. Compare runs with more modes.",
            stacklevel=2,
        )


def _graded(divisions: int, exponent: float) -> Array:
    """Even nodes in [0, 1], with the end elements split geometrically until the corner's energy is negligible."""
    nodes = np.linspace(0, 1, divisions + 1)
    if exponent == 1:
        return nodes
    smallest = max(1e-7, 2e-5 ** (0.5 / exponent))
    layers = 0.25 ** np.arange(1, math.ceil(math.log(smallest * divisions, 0.25)) + 1) / divisions
    return np.unique(np.r_[nodes, layers, 1 - layers])
