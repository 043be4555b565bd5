"""The arithmetic of `elimination.py` as compiled loops, in which every number stands for several realizations.

A front's rows are the unknowns to eliminate, those to keep, and on the boundary one row for each load. Cholesky's
method, stopped after the eliminated columns, does all of a merge:

    [ L Lᵀ          ]        [ L                          ]
    [  Bᵀ    C      ]   ->   [ Wᵀ   C - WᵀW               ]
    [  fᵀ    gᵀ   0 ]        [ yᵀ   (g - Wᵀy)ᵀ    -yᵀy    ]

No front is ever copied. Its entries lie in the lower triangle of one `system`, in which each of its rows has a slot. A
merge moves the eliminated columns out into a `panel`, and updates the rest in place. So the system ends with minus the
power matrix in the loads' slots, and with zeros elsewhere. `batched.py` lists the fronts, and explains their fields.
"""

from typing import Any

import numba

from ...core.tensors import Array
from .compiling import compiled
from .simd import LANES, STRIP, TILE, address, local_tile, same, sqrt, total

_INNER_ONLY: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_helper = numba.njit(forceinline=True, **_INNER_ONLY)
"""For functions that only compiled code calls. Python has no value for a number with lanes."""
_index = numba.uintp
"""A signed index is tested on every use, lest it be negative."""


@compiled
def eliminate(
    fronts: Array,
    slots: Array,
    tables: Array,
    loads: Array,
    patterns: Array,
    scales: Array,
    memory: Array,
    factors: Array,
    keep: bool,
) -> None:
    """Factorize each front in turn. The panels follow each other in `factors` if they are to be kept.

    `tables` lists lower triangles, and `patterns` (cells, lanes) says which one the block that starts at each cell has.
    `scales` (cells, lanes) multiply it. `loads` has the shape (cells, loads, width), and `memory` holds the system.
    """
    system = _view(memory)
    products = numba.carray(local_tile(), (TILE, TILE))
    for this in fronts:
        for half in this.halves:
            place = slots[half.first_slot : half.first_slot + half.unknowns]
            _add_block(memory, place, tables[half.first_entry :], patterns[half.cell], scales[half.cell])
            for load in range(half.loads):
                for unknown in range(half.unknowns):
                    system[place[unknown], load] += same(loads[half.cell, load, unknown])

        slot = slots[this.first_slot :]
        for spare in range(this.eliminated, this.columns):
            system[slot[spare], slot[spare]] = same(1.0)
        if this.eliminated and not this.kept:
            system[slot[0], slot[0]] *= same(2.0)  # A slack spring on a corner's value removes the constants.

        panel = _panel(factors, this.in_factors if keep else 0, this)
        for i in range(0, this.rows, TILE):
            for j in range(0, i + TILE, TILE):
                _multiply(products, panel, panel, i, j, 0, min(j, this.columns))
                rows = _tile_slots(slot, i)
                columns = _tile_slots(slot, j)
                if j >= this.columns:
                    for a in range(TILE):
                        for b in range(TILE):
                            system[rows[a], columns[b]] -= products[a, b]
                else:
                    _take_tile(products, system, rows, columns)
                    if i == j:
                        _factorize_tile(panel[i:, j:], products)
                    else:
                        _divide_tile(panel[i:, j:], products, panel[j:, j:])


@compiled
def substitute(
    fronts: Array, slots: Array, is_phase: Array, factors: Array, by_slot: Array, by_row: Array, state: Array
) -> None:
    """Go back from the root, and add each cell's edge values to the state (cells, phases, width, loads).

    `by_slot` holds the unknowns under each load, shape (loads, slots, lanes), and `by_row` those of one front.
    """
    known = _view(by_slot)
    values = _view(by_row)
    products = numba.carray(local_tile(), (TILE, TILE))
    for this in fronts[::-1]:
        slot = slots[this.first_slot :]
        for load in range(len(known)):
            for row in range(this.columns, this.rows):
                values[load, row] = known[load, slot[row]]
        _solve_eliminated(values, _panel(factors, this.in_factors, this), products, this)
        for load in range(len(known)):
            for row in range(this.columns):
                known[load, slot[row]] = values[load, row]

        for half in this.halves:
            phases = _view(is_phase)[half.cell]
            for unknown in range(half.unknowns):
                place = slots[half.first_slot + unknown]
                for phase in range(len(phases)):
                    for load in range(len(known)):
                        state[half.cell, phase, unknown, load] += total(phases[phase] * known[load, place])


@_helper
def _view(array: Array) -> Any:
    """An array (rows, columns, lanes) from `aligned_zeros`, as a matrix of numbers with lanes."""
    return numba.carray(address(array, 0), (array.shape[0], array.shape[1]))


@_helper
def _panel(factors: Array, start: int, front: Any) -> Any:
    """The rows have one number to spare, or those of a tile would compete for the same lines of the cache."""
    return numba.carray(address(factors, start), (front.rows, front.columns + 1))


@_helper
def _add_block(memory: Array, place: Array, table: Array, patterns: Array, scales: Array) -> None:
    """Add a block's matrix to the system. In each lane it is a multiple of that of the block's pattern there."""
    size = len(place) * (len(place) + 1) // 2
    entry = 0
    for i in range(len(place)):
        for j in range(i + 1):
            target = memory[max(place[i], place[j]), min(place[i], place[j])]
            for lane in range(LANES):
                target[lane] += scales[lane] * table[_index(patterns[lane] * size + entry)]
            entry += 1


@_helper
def _tile_slots(slot: Array, first: int) -> tuple[int, ...]:
    """Held in registers. From the array, they would be read again after every write to the system."""
    return slot[_index(first)], slot[_index(first + 1)], slot[_index(first + 2)], slot[_index(first + 3)]


@_helper
def _take_tile(products: Any, system: Any, rows: Any, columns: Any) -> None:
    """Move a tile out of the system, and leave it, less the `products` of all earlier columns, in their place."""
    for a in range(TILE):
        for b in range(TILE):
            place = (max(rows[a], columns[b]), min(rows[a], columns[b]))
            products[a, b] = system[place] - products[a, b]
    for a in range(TILE):
        for b in range(TILE):
            system[max(rows[a], columns[b]), min(rows[a], columns[b])] = same(0.0)


@_helper
def _factorize_tile(factor: Any, tile: Any) -> None:
    """Cholesky's formulas for a tile on the diagonal. L's diagonal is stored inverted, as it is only divided by."""
    for a in range(TILE):
        for b in range(a + 1):
            entry = tile[a, b]
            for earlier in range(b):
                entry -= factor[a, earlier] * factor[b, earlier]
            factor[a, b] = entry * factor[b, b] if a > b else same(1.0) / sqrt(entry)


@_helper
def _divide_tile(factor: Any, tile: Any, pivots: Any) -> None:
    """The same below the diagonal: ``factor = tile L⁻ᵀ``, where L is the tile of `pivots`."""
    for b in range(TILE):
        for a in range(TILE):
            for earlier in range(b):
                tile[a, b] -= tile[a, earlier] * pivots[b, earlier]
            tile[a, b] *= pivots[b, b]
    for a in range(TILE):
        for b in range(TILE):
            factor[a, b] = tile[a, b]


@_helper
def _solve_eliminated(values: Any, panel: Any, products: Any, front: Any) -> None:
    """e = L⁻ᵀ(y - W k), from the last tile of unknowns to the first. A load's own row has the value -1, to bring y."""
    for j in range(front.columns - TILE, -1, -TILE):
        for i in range(0, len(values), TILE):
            _multiply(products, values, panel.T, i, j, j + TILE, front.rows)
            for a in range(TILE):
                for b in range(TILE - 1, -1, -1):
                    entry = same(0.0) - products[a, b]
                    for later in range(j + b + 1, j + TILE):
                        entry -= panel[later, j + b] * values[i + a, later]
                    values[i + a, j + b] = entry * panel[j + b, j + b]


@_helper
def _multiply(products: Any, left: Any, right: Any, i: int, j: int, start: int, stop: int) -> None:
    """``products = left[i:i+4, start:stop] @ right[j:j+4, start:stop].T``. Most of the time is spent here."""
    sums = numba.carray(local_tile(), (TILE, STRIP))
    for column in range(0, TILE, STRIP):
        for a in range(TILE):
            for b in range(STRIP):
                sums[a, b] = same(0.0)
        for first in range(start, stop, TILE):
            for offset in range(TILE):
                k = _index(first + offset)
                for a in range(TILE):
                    for b in range(STRIP):
                        sums[a, b] += left[_index(i + a), k] * right[_index(j + column + b), k]
        for a in range(TILE):
            for b in range(STRIP):
                products[a, column + b] = sums[a, b]
