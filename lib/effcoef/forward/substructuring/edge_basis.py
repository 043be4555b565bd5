"""The choice of mesh and edge functions for a material of repeated cells."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.checks import fits_in_memory
from ...core.experiments import SAME_PLACE
from ...core.materials import Material, sized
from ...core.specimens import SQUARE, Specimen
from ...core.tensors import Array
from ...meshes.error_control import OutOfReach, Resolution
from ...meshes.interfaces import distinct, jumps_on_lines
from ..singularities import FEW_CROSSINGS, SMOOTH, corner_exponent, crosswise_share, has_many_values
from .elimination import X, Y
from .reference_cell import Edge, phases_of

COARSER = -1
"""The level below the default, which serves only to estimate the default's error."""
DEFAULT_ORDER = 4
SHARP_EXPONENT = 0.5
"""Below this, which is a contrast of about 6, an edge needs two more unknowns."""
PERIODIC_STEPS_ALONG = 3200
IMAGE_STEPS_ALONG = 2000
"""Edges get fewer unknowns where the specimen's longer side would otherwise have more than these."""
STEPS_FOR_A_KINK = 3
SHORTEST_SEGMENT = 1 / 16
"""Each interface that crosses an edge adds a segment with so many unknowns, meshed as if it were no shorter."""
CORNER_ENERGY = 2e-5
"""The share of a singular corner's energy that may lie in the mesh's smallest element."""
SMALLEST_ELEMENT = 1e-7
"""As a share of the cell. Thinner elements lose digits to rounding."""
GRADING = 0.25
"""The ratio of neighbouring elements towards a corner."""
WHOLE = 1e-6
"""A last cell that is this near to a whole one is not a kind of its own."""

SMALLEST_REFINED = 1e-11
"""The thinnest element at any level. Rounding then costs about five digits of a corner's own energy."""
MOST_ANISOTROPIC = 16
"""The widest ratio of a phase's principal values, in a cell scaled to a square, that the cheap check can follow."""
MOST_WORK = 1e10
MOST_CELL_VALUES = 3e7
"""A finer level stops at about 20 seconds: in the merges, or in the reference cells' nodes times their functions."""


@dataclass(frozen=True)
class Recipe:
    """How a whole cell is discretized.

    Its mesh has `divisions` elements of degree `order` along a side, graded down to `smallest` by the factor `grading`
    if the corners' `exponent` is below 1. An edge has `steps` unknowns, counting one of its two ends.
    """

    order: int
    divisions: int
    steps: int
    exponent: float
    smallest: float
    grading: float = GRADING

    def edge(self, length: float, whole_length: float, crossings: Array) -> Edge:
        """The edge of a cell that may be cut. A linear mesh keeps its size there, as the paper's does.

        `crossings` are the shares of a whole edge at which interfaces cross it.
        """
        divisions = self.divisions
        if self.order == 1:
            divisions = max(1, math.ceil(divisions * length / whole_length - WHOLE))
        kinks = distinct(crossings * whole_length / length)
        nodes = _nodes_between(kinks, divisions) if len(kinks) else self._nodes(divisions)
        return Edge(length, divisions, nodes, self.order, self.steps - 1, self.exponent, kinks)

    def _nodes(self, divisions: int) -> Array:
        """Even nodes in [0, 1], with the two end elements split geometrically."""
        even = np.linspace(0, 1, divisions + 1)
        if self.exponent == SMOOTH:
            return even
        count = math.ceil(math.log(self.smallest * divisions, self.grading))
        layers = self.grading ** np.arange(1, count + 1) / divisions
        return np.unique(np.r_[even, layers, 1 - layers])


def _nodes_between(kinks: Array, divisions: int) -> Array:
    """Nodes in [0, 1] that crowd towards each kink: on the specimen's boundary, the field is singular there.

    A segment gets elements as the root of its length, so that even a short one gains some at each level.
    """
    nodes = [np.zeros(1)]
    for low, high in pairwise(np.r_[0, kinks, 1]):
        angles = np.linspace(0, np.pi, 1 + math.ceil(divisions * math.sqrt(max(high - low, SHORTEST_SEGMENT))))
        nodes.append(low + (high - low) * (1 - np.cos(angles[1:])) / 2)
    return np.concatenate(nodes)


def plan_edges(
    material: Material,
    specimen: Specimen,
    resolution: Resolution,
    across: int,
    columns: int,
    level: int,
    fitting: bool,
) -> list[tuple[Edge, ...]]:
    """For each axis, the edge of a whole cell and, if the last cell is cut, the edge of that one.

    `across` is the number of quartic elements that the loads need across the specimen, and `columns` the number of
    fields that are to be recovered. With `fitting`, the edges
    have kinks where a periodic function's interfaces cross them.
    """
    size = material.cell_size(specimen)
    counts = material.cell_counts(specimen)
    lengths = [_lengths(*along) for along in zip(specimen.extent, size, counts, strict=True)]
    crossings = [np.zeros(0)] * 2
    if fitting:
        crossings = [crossings_of(material, axis, np.divide(lengths[1 - axis], size[1 - axis])) for axis in (X, Y)]
    recipe = _recipe(material, counts, resolution, across, max(map(len, crossings)))
    if level:
        recipe = _at_level(recipe, level, material)
        _require_within_reach(recipe, material, np.minimum(size, specimen.extent), counts, level)
    fits_in_memory(_bytes(recipe, counts, material.table is None, columns))
    return [tuple(recipe.edge(length, size[axis], crossings[axis]) for length in lengths[axis]) for axis in (X, Y)]


def crossings_of(material: Any, axis: int, breadths: Array) -> Array:
    """Where interfaces cross the sides along an axis, in cells of these breadths. All are shares of a whole cell."""
    lines = np.r_[SAME_PLACE, breadths - SAME_PLACE]
    return distinct(jumps_on_lines(partial(replace(material, eps=1).at, SQUARE), axis, lines[:, None]))


def _recipe(material: Material, counts: Array, resolution: Resolution, across: int, kinks: int) -> Recipe:
    """What the resolution asks for, and defaults for the rest."""
    order = resolution.order or DEFAULT_ORDER
    divisions = resolution.divisions or _default_divisions(material, counts, order, across)
    exponent = SMOOTH if material.table is None or order == 1 else corner_exponent(material)
    if resolution.modes is not None:
        steps = resolution.modes + 1
    elif order == 1:
        steps = divisions
    else:
        steps = _default_steps(material, counts, across, kinks, exponent)
    # The energy of the field rᵅ within a radius r grows as r to the power 2α.
    smallest = max(SMALLEST_ELEMENT, CORNER_ENERGY ** (1 / (2 * exponent)))
    return Recipe(order, divisions, steps, exponent, smallest)


def _at_level(default: Recipe, level: int, material: Material) -> Recipe:
    """Change every source of error by about a factor of four for each level: edges, mesh, corner and grading."""
    if level == COARSER:
        steps = 3 * default.steps // 4
        divisions = 2 * math.ceil(default.divisions / 4)  # Half, but even, which keeps the mesh symmetric.
    else:
        steps = math.ceil(default.steps * 1.5**level)
        divisions = 2 * math.ceil(default.divisions * 1.5**level / 2)
    smallest = default.smallest / 4 ** (level / (2 * default.exponent))
    thinnest = SMALLEST_ELEMENT if _has_mild_corners(material) else SMALLEST_REFINED
    grading = default.grading ** (0.8**level)
    return replace(default, steps=steps, divisions=divisions, smallest=max(smallest, thinnest), grading=grading)


def _has_mild_corners(material: Material) -> bool:
    """Scalar phases that never meet crosswise have α ≥ ½ at any contrast."""
    if material.table is None:
        return True
    return material.table.shape[-1] == 1 and crosswise_share(material) == 0


def safety_factor_of(material: Material) -> float:
    """A bound on level 0's error, as a share of its distance from the coarser level.

    Unless the corners are sharp, that level was measured to have at least ten times the error of level 0.
    """
    if material.table is None or corner_exponent(material) <= SHARP_EXPONENT:
        return 1.0
    return 1 / 3


def _require_within_reach(recipe: Recipe, material: Material, size: Array, counts: Array, level: int) -> None:
    """Refuse a level that would take too long, or whose distance from its neighbour would understate the error."""
    periodic = material.table is None
    if level == COARSER:
        if recipe.steps < 1:
            raise OutOfReach("The edges have no unknown to spare.")
        if not periodic and _anisotropy(material.table, size) > MOST_ANISOTROPIC:
            raise OutOfReach("Two coarse levels could both miss a thin layer along the cells' edges.")
        return
    if recipe.smallest == SMALLEST_REFINED:
        raise OutOfReach("The corners would need elements too thin to compute with.")
    nodes = len(recipe.edge(1, 1, np.zeros(0)).points) ** 2
    functions = 4 * recipe.steps * (1 if periodic else len(phases_of(material)))
    if work(counts, recipe.steps) > MOST_WORK or nodes * functions > MOST_CELL_VALUES:
        raise OutOfReach("The next level would take too long.")


def work(counts: Array, steps: int) -> float:
    """The cost of a realization's merges, in units of about 2 ns in NumPy. Small fronts cost more than their flops."""
    return float(counts.prod() * steps**2 * (counts.min() * steps + 160))


def _anisotropy(table: Array, size: Array) -> float:
    """The widest ratio of any phase's principal values, once the cell is scaled to a square."""
    eigenvalues = np.linalg.eigvalsh(sized(table, 2) / np.outer(size, size))
    return float((eigenvalues[:, -1] / eigenvalues[:, 0]).max())


def _default_divisions(material: Material, counts: Array, order: int, across: int) -> int:
    """Enough elements for the coefficient, and twice as many as the loads need."""
    for_coefficient = 8 if material.table is None else 4
    for_loads = math.ceil(2 * across / counts.min())
    quartic = max(for_coefficient, for_loads)
    return DEFAULT_ORDER * quartic if order == 1 else quartic


def _default_steps(material: Material, counts: Array, across: int, kinks: int, exponent: float) -> int:
    """Enough unknowns on an edge for the material and for the loads. The numbers give errors of 1e-4 or less."""
    if material.table is None:
        for_material = np.clip(PERIODIC_STEPS_ALONG // counts.max(), 8, 12 + STEPS_FOR_A_KINK * kinks)
        for_loads = math.ceil(24 * across / counts.min()) + STEPS_FOR_A_KINK * kinks
        return int(max(for_material, for_loads))
    for_material = 4 if exponent > SHARP_EXPONENT else 6
    for_loads = math.ceil(12 * across / counts.min())
    steps = max(for_material, for_loads)
    # Features many pixels wide need little on each pixel, and the shades of a large image cross mildly.
    if has_many_values(material) or crosswise_share(material) < FEW_CROSSINGS:
        return int(np.clip(IMAGE_STEPS_ALONG // counts.max(), 1, steps))
    return steps


def _lengths(side: float, whole_length: float, count: float) -> list[float]:
    """The lengths of the kinds of cell along one axis."""
    last = side - (count - 1) * whole_length
    if abs(last / whole_length - 1) < WHOLE:
        return [side / count]
    if count == 1:
        return [last]
    return [whole_length, last]


def _bytes(recipe: Recipe, counts: Array, periodic: bool, columns: int) -> float:
    """The peak memory of a solve. The factors are fitted to measurements."""
    layers = 0 if recipe.exponent == SMOOTH else 24
    steps = min(recipe.steps, recipe.order * (recipe.divisions + layers))
    cells = counts.prod()
    fronts = cells * steps**2 * (100 if periodic else 330)  # Periodic cells share their matrices.
    if columns:
        fronts *= 1.5  # The factors are kept for the way back.
    state = cells * (300 + 100 * steps * columns)
    reference_cell = 2e3 * (recipe.order * recipe.divisions) ** 2 * (1 + steps / 20)
    return float(fronts + state + reference_cell)
