"""Nested dissection of a grid of cells whose interiors are already eliminated, and its arithmetic in NumPy.

The unknowns sit on the cells' edges, at points of an integer lattice. Blocks of cells are merged in pairs. A merge
gives a system for the unknowns e that no other block shares, which it eliminates, and the unknowns k that it keeps:

    [ L Lᵀ  B ] [ e ]   [ f ]
    [  Bᵀ   C ] [ k ] = [ g ]

With W = L⁻¹B and y = L⁻¹f, the merged block has the matrix C - WᵀW and the load g - Wᵀy, which is equation (schur) of
the chapter A substructuring solver. The power gains yᵀy. Once k is known, e = L⁻ᵀ(y - W k).

Blocks of one shape form a batch, which is merged in one array operation, and blocks with equal contents only once.
"""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...core.tensors import Array

X = 0
Y = 1
ONE_CELL = (1, 1)
NOWHERE = -1

WORTH_SHARING = 0.8
"""Equal blocks share a matrix if fewer than this part of them are distinct. Otherwise the copying costs more."""
FROM_THE_RIGHT = 1
"""BLAS's code for the side on which a triangular factor stands."""

Runs = list[tuple[slice, slice]]
"""A map between unknowns, as slices (from, to). Copying slices is several times faster than indexing."""


class BlockShape(NamedTuple):
    """A block's cells and lattice steps along x and y, and which of its left, bottom, right, top sides are outer."""

    cells: tuple[int, ...]
    steps: tuple[int, ...]
    outer: tuple[bool, ...]


@dataclass(eq=False)
class Link:
    """One half of each block of a batch: block k has as this half the block `first + k` of the batch `child`.

    `offset` is the half's lattice corner within the block, as x + iy. For each unknown that the half kept, `eliminated`
    and `kept` give its place among the block's eliminated and kept unknowns, or NOWHERE.
    """

    child: "FrontBatch"
    first: int
    offset: complex
    eliminated: list[int] = field(default_factory=list)
    kept: list[int] = field(default_factory=list)


@dataclass(eq=False)
class FrontBatch:
    """All blocks of one shape.

    `origins` has the column and row of each block's first cell, shape (blocks, 2). `kept` lists the lattice points
    that a block passes on to its parent, and `eliminated` counts those that it gets rid of.
    """

    shape: BlockShape
    origins: Array
    kept: list[complex]
    links: list[Link] = field(default_factory=list)
    eliminated: int = 0


class EliminationTree:
    """The batches for cells with the given lattice steps in each column and each row.

    `leaves` are the batches of single cells. `merges` are the others, each after its children; the last is the root.
    Where they can, cuts fall on multiples of `block` cells.
    """

    def __init__(self, steps: tuple[Array, Array], block: int) -> None:
        self._block = block
        self._lattice = [np.r_[0, np.cumsum(axis)] for axis in steps]
        self._counts = (len(steps[X]), len(steps[Y]))
        self._waiting: dict[BlockShape, FrontBatch] = {}

        # The root has the whole grid as its only child, and eliminates whatever that left: a lone cell's unknowns.
        origin = np.zeros((1, 2), dtype=int)
        whole = self._link(origin, self._counts, offset=0)
        batches = [FrontBatch(whole.child.shape, origin, kept=[], links=[whole])]
        while self._waiting:
            # Largest first, so that a batch has all its blocks by the time it is split.
            largest = max(self._waiting, key=lambda shape: math.prod(shape.cells))
            batch = self._waiting.pop(largest)
            batches.append(batch)
            if batch.shape.cells != ONE_CELL:
                batch.links = self._halves(batch)

        batches.reverse()
        self.leaves = [batch for batch in batches if not batch.links]
        self.merges = [batch for batch in batches if batch.links]
        for batch in self.merges:
            _place_unknowns(batch)

    def _halves(self, batch: FrontBatch) -> list[Link]:
        """Halve a batch's blocks across their longer side. Equal halves share a shape, and often their contents."""
        width, height = batch.shape.cells
        if width >= height:
            cut = self._middle(width)
            left = self._link(batch.origins, (cut, height), offset=0)
            right = self._link(batch.origins + [cut, 0], (width - cut, height), left.child.shape.steps[X])
            return [left, right]
        cut = self._middle(height)
        lower = self._link(batch.origins, (width, cut), offset=0)
        upper = self._link(batch.origins + [0, cut], (width, height - cut), 1j * lower.child.shape.steps[Y])
        return [lower, upper]

    def _middle(self, cells: int) -> int:
        unit = self._block if cells > self._block else 1
        return unit * round(cells / 2 / unit)

    def _link(self, origins: Array, cells: tuple[int, ...], offset: complex) -> Link:
        """Add blocks of one shape to the batch of that shape."""
        low = origins[0]
        high = low + cells
        steps = tuple(int(self._lattice[axis][high[axis]] - self._lattice[axis][low[axis]]) for axis in (X, Y))
        outer = np.r_[low == 0, high == self._counts]
        shape = BlockShape(cells, steps, tuple(outer.tolist()))
        if shape not in self._waiting:
            self._waiting[shape] = FrontBatch(shape, origins[:0], _kept_points(shape))
        child = self._waiting[shape]
        link = Link(child, len(child.origins), offset)
        child.origins = np.vstack([child.origins, origins])
        return link


def perimeter(width: int, height: int) -> Array:
    """The lattice points round a block as x + iy, anticlockwise from the origin."""
    x = np.arange(width)
    y = np.arange(height)
    return np.concatenate([x, width + 1j * y, width - x + 1j * height, 1j * (height - y)])


def _kept_points(shape: BlockShape) -> list[complex]:
    """The points that a block shares with its neighbours. A single cell keeps them all."""
    width, height = shape.steps
    points = perimeter(width, height)
    if shape.cells == ONE_CELL:
        return points.tolist()
    on_side = np.array([points.real == 0, points.imag == 0, points.real == width, points.imag == height])
    inner_sides = np.logical_not(shape.outer)
    return points[on_side[inner_sides].any(axis=0)].tolist()


def _place_unknowns(batch: FrontBatch) -> None:
    """Sort the children's unknowns into eliminated and kept ones."""
    kept = {point: place for place, point in enumerate(batch.kept)}
    eliminated: dict[complex, int] = {}
    for link in batch.links:
        points = [point + link.offset for point in link.child.kept]
        for point in points:
            if point not in kept:
                eliminated.setdefault(point, len(eliminated))
        link.eliminated = [eliminated.get(point, NOWHERE) for point in points]
        link.kept = [kept.get(point, NOWHERE) for point in points]
    batch.eliminated = len(eliminated)


class Front(NamedTuple):
    """A batch's blocks, condensed onto their kept unknowns.

    Block b has the matrix ``matrices[pattern[b]]``, or ``matrices[b]`` if there is no pattern. `loads` has the shape
    (blocks, kept, loads), and is None for blocks that do not touch the boundary.
    """

    matrices: Array
    pattern: Array | None
    loads: Array | None

    def half(self, link: Link, count: int) -> "Front":
        """The `count` blocks that a link points to."""
        rows = slice(link.first, link.first + count)
        loads = None if self.loads is None else self.loads[rows]
        if self.pattern is None:
            return Front(self.matrices[rows], None, loads)
        return Front(self.matrices, self.pattern[rows], loads)


class Factors(NamedTuple):
    """What a merge leaves for the way back: L⁻¹ and W for each pattern, and y for each block that has a load."""

    inverse: Array
    coupling: Array
    pattern: Array | None
    reduced: Array | None


class MultifrontalCholesky:
    """Solves one realization at a time, for `count` loads."""

    def __init__(self, dissection: EliminationTree, count: int) -> None:
        self._dissection = dissection
        self._count = count
        links = [link for batch in dissection.merges for link in batch.links]
        self._eliminated = {link: _runs(link.eliminated) for link in links}
        self._kept = {link: _runs(link.kept) for link in links}
        self._last_parent = {link.child: batch for batch in dissection.merges for link in batch.links}

    def solve(self, leaves: dict[FrontBatch, Front], fields: bool) -> tuple[Array, dict[FrontBatch, Array]]:
        """The power matrix and, with `fields`, each leaf's edge values, shape (cells, unknowns, loads)."""
        fronts = dict(leaves)
        saved: dict[FrontBatch, Factors] = {}
        powers = np.zeros((self._count, self._count))
        for batch in self._dissection.merges:
            halves = [fronts[link.child].half(link, len(batch.origins)) for link in batch.links]
            fronts[batch], factors = self._merge(batch, halves)
            if factors.reduced is not None:
                reduced = factors.reduced.reshape(-1, self._count)
                powers += reduced.T @ reduced
            if fields:
                saved[batch] = factors
            for link in batch.links:
                if self._last_parent[link.child] is batch:
                    fronts.pop(link.child, None)
        return powers, self._substitute(saved) if fields else {}

    def _merge(self, batch: FrontBatch, halves: list[Front]) -> tuple[Front, Factors]:
        pattern, matrices = _distinct(halves)
        inverse, coupling, schur = self.eliminate(batch, matrices)
        if not any(batch.shape.outer):
            return Front(schur, pattern, None), Factors(inverse, coupling, pattern, None)
        inner_loads = self._gather_loads(batch, halves, self._eliminated, batch.eliminated)
        kept_loads = self._gather_loads(batch, halves, self._kept, len(batch.kept))
        reduced = _each(inverse, pattern) @ inner_loads
        kept_loads -= _each(coupling, pattern).mT @ reduced
        return Front(schur, pattern, kept_loads), Factors(inverse, coupling, pattern, reduced)

    def eliminate(self, batch: FrontBatch, halves: list[Array]) -> tuple[Array, Array, Array]:
        """L⁻¹, W and C - WᵀW, from the halves' matrices."""
        count = max(len(half) for half in halves)
        inner = np.zeros((count, batch.eliminated, batch.eliminated))
        border = np.zeros((count, batch.eliminated, len(batch.kept)))
        for link, half in zip(batch.links, halves, strict=True):
            _add(inner, half, self._eliminated[link], self._eliminated[link])
            _add(border, half, self._eliminated[link], self._kept[link])
        if batch.eliminated and not batch.kept:
            inner[:, 0, 0] *= 2  # The first unknown is a corner's value: a slack spring there removes the constants.
        inverse = _invert_cholesky_in_place(inner)
        coupling = _triangular_product_in_place(inverse, border)
        schur = coupling.mT @ coupling  # NumPy sees that the factors are one array, and computes only one triangle.
        np.negative(schur, out=schur)
        for link, half in zip(batch.links, halves, strict=True):
            _add(schur, half, self._kept[link], self._kept[link])
        return inverse, coupling, schur

    def _gather_loads(self, batch: FrontBatch, halves: list[Front], runs: dict[Link, Runs], size: int) -> Array:
        loads = np.zeros((len(batch.origins), size, self._count))
        for link, half in zip(batch.links, halves, strict=True):
            if half.loads is not None:
                for source, place in runs[link]:
                    loads[:, place] += half.loads[:, source]
        return loads

    def _substitute(self, saved: dict[FrontBatch, Factors]) -> dict[FrontBatch, Array]:
        """Go back from the root to the leaves. `values` holds the kept unknowns of the batches still to visit."""
        root = self._dissection.merges[-1]
        values = {root: np.zeros((1, 0, self._count))}
        for batch in reversed(self._dissection.merges):
            factors = saved.pop(batch)
            kept = values.pop(batch)
            remainder = -(_each(factors.coupling, factors.pattern) @ kept)
            if factors.reduced is not None:
                remainder += factors.reduced
            inner = _each(factors.inverse, factors.pattern).mT @ remainder
            for link in batch.links:
                child = link.child
                if child not in values:
                    values[child] = np.empty((len(child.origins), len(child.kept), self._count))
                half = values[child][link.first : link.first + len(batch.origins)]
                for source, place in self._eliminated[link]:
                    half[:, source] = inner[:, place]
                for source, place in self._kept[link]:
                    half[:, source] = kept[:, place]
        return values


def _runs(places: list[int]) -> Runs:
    """Cut a map into stretches that step by one, upwards or downwards."""
    placed = np.array([NOWHERE, *places, NOWHERE])
    is_placed = placed != NOWHERE
    # No place comes twice, so a stretch cannot turn round.
    continues = is_placed[:-1] & is_placed[1:] & (abs(np.diff(placed)) == 1)
    firsts = np.flatnonzero(is_placed[1:-1] & ~continues[:-1]).tolist()
    lasts = np.flatnonzero(is_placed[1:-1] & ~continues[1:]).tolist()
    ends = zip(firsts, lasts, strict=True)
    return [(slice(first, last + 1), _through(places[first], places[last])) for first, last in ends]


def _through(first: int, last: int) -> slice:
    """The slice from `first` to `last`, both included, in either direction."""
    if first <= last:
        return slice(first, last + 1)
    return slice(first, last - 1 if last else None, -1)


def _add(target: Array, half: Array, rows: Runs, columns: Runs) -> None:
    for (row, to_row), (column, to_column) in product(rows, columns):
        view = target[:, to_row, to_column]
        view += half[:, row, column]


def _each(matrices: Array, pattern: Array | None) -> Array:
    """One matrix for each block, or a single one that broadcasts."""
    if pattern is None or len(matrices) == 1:
        return matrices
    return matrices[pattern]


def _distinct(halves: list[Front]) -> tuple[Array | None, list[Array]]:
    """The pattern of the merged blocks, and the halves' matrices for each distinct block."""
    patterns = [half.pattern for half in halves if half.pattern is not None]
    if len(patterns) == len(halves):
        keys = patterns[0] * len(halves[-1].matrices) + patterns[-1]
        _, examples, merged = np.unique(keys, return_index=True, return_inverse=True)
        if len(examples) == 1 or len(examples) < WORTH_SHARING * len(keys):
            pairs = zip(halves, patterns, strict=True)
            return merged, [_each(half.matrices, pattern[examples]) for half, pattern in pairs]
    return None, [_each(half.matrices, half.pattern) for half in halves]


def _invert_cholesky_in_place(matrices: Array) -> Array:
    """Turn each L Lᵀ into L⁻¹. LAPACK reads by columns, so it is given the transposes."""
    if not matrices.size:
        return matrices
    for matrix in matrices:
        _, indefinite = lapack.dpotrf(matrix.T, overwrite_a=True)
        if indefinite:
            raise np.linalg.LinAlgError("A front is not positive definite.")
        lapack.dtrtri(matrix.T, overwrite_c=True)
    return matrices


def _triangular_product_in_place(lower: Array, matrices: Array) -> Array:
    """Turn each B into ``lower @ B``, at half the cost of a general product. BLAS too is given the transposes."""
    if not matrices.size:
        return matrices
    for triangle, matrix in zip(lower, matrices, strict=True):
        blas.dtrmm(1.0, triangle.T, matrix.T, side=FROM_THE_RIGHT, overwrite_b=True)
    return matrices
