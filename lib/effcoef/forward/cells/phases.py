"""The phases that the reference cell is solved for. Each cell of an image is a multiple of one of them.

A cell that conducts c times as well has the same fields inside, and c times the matrix. So any number of scalar
conductivities are a single phase.
"""

from typing import NamedTuple

import numpy as np

from ...core.materials import Material, sized
from ...core.tensors import Array

MAX_PHASES = 12
"""Each phase costs a solve on the reference cell, and a slot in the state."""
PROPORTIONAL = 1e-14
"""Two coefficients whose ratio varies by less than this differ by a factor and rounding."""


class Board(NamedTuple):
    """A realisation. The cell in each column and row has a label, and each label a phase and a factor."""

    labels: Array
    phases: Array
    factors: Array


def phases_of(material: Material) -> Array:
    """The coefficients (phases, 2, 2) of which all others are multiples. The list ends once it is over the limit."""
    table = sized(material.table, 2)
    if material.is_random:  # Stored checkpoints hold a checkerboard's fields under each of its two values.
        return table
    phases: list[Array] = []
    while len(table) and len(phases) <= MAX_PHASES:
        phases.append(table[0])
        table = table[~_are_multiples(table, table[:1])[:, 0]]
    return np.array(phases)


def as_board(labels: Array, table: Array, phases: Array) -> Board | None:
    """The cells that have these rows of a table, or None if a row is a multiple of no phase."""
    table = sized(table, 2)
    if np.array_equal(table, phases):
        return Board(labels, np.arange(len(table)), np.ones(len(table)))
    matches = _are_multiples(table, phases)
    if not matches.any(axis=1).all():
        return None
    own = matches.argmax(axis=1)
    return Board(labels, own, table[:, 0, 0] / phases[own, 0, 0])


def _are_multiples(table: Array, phases: Array) -> Array:
    """Whether each row is a multiple of each phase, shape (rows, phases)."""
    rows = table / table[:, :1, :1]
    shapes = phases / phases[:, :1, :1]
    return np.asarray((abs(rows[:, None] - shapes) <= PROPORTIONAL * abs(shapes)).all(axis=(2, 3)))
