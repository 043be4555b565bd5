"""Loads that are currents into electrodes, and the four-terminal readings that are made of them."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from ..core.data import Pairs
from ..core.loads import Load, parse
from ..core.tensors import Array, read_only


class _UnitCurrents:
    """A formula's scope: a unit current into each electrode in turn, and then a mixture that tests for linearity."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.mixture = np.sqrt(np.arange(2, count + 2))

    def variable(self, name: str) -> Array:
        if not name.startswith("e") or int(name[1:]) > self.count:
            raise LookupError(name)
        values = np.zeros(self.count + 1)
        values[int(name[1:]) - 1] = 1
        values[-1] = self.mixture[int(name[1:]) - 1]
        return values

    def mode(self, number: int, rotation: float) -> Array:
        raise LookupError(number)


def currents(load: Load, count: int) -> Array | None:
    """The current into each of `count` electrodes, if a load is a weighted sum of e1, e2, ...; otherwise None."""
    return _currents(load, count) if isinstance(load, str) and count else None


@lru_cache(maxsize=4096)
def _currents(formula: str, count: int) -> Array | None:
    scope = _UnitCurrents(count)
    try:
        with np.errstate(all="ignore"):
            values = np.array([term(scope) for term in parse(formula)], dtype=float)
    except (LookupError, ValueError):
        return None
    if values.shape != (1, count + 1) or not np.isfinite(values).all():
        return None
    pattern = values[0, :-1]
    is_linear = abs(pattern @ scope.mixture - values[0, -1]) < 1e-12 * abs(pattern) @ scope.mixture
    return read_only(pattern) if is_linear else None


def four_terminal(rows: Iterable[Sequence[int]]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The loads and the probes of rows a, b, m, n: current enters at a and leaves at b, and V_m - V_n is read."""
    rows = list(rows)
    return tuple(f"e{a}-e{b}" for a, b, _, _ in rows), tuple(f"e{m}-e{n}" for _, _, m, n in rows)


def between_neighbours(ring: list[int]) -> list[tuple[int, ...]]:
    """The rows that drive two consecutive contacts of a ring, and read across two later ones."""
    neighbours = zip(ring, ring[1:] + ring[:1], strict=True)
    return [(a, b, n, m) for (a, b), (m, n) in combinations(neighbours, 2) if not {a, b} & {m, n}]


def exchanged(formulas: Iterable[Load], first: int, second: int) -> list[str]:
    """Some formulas, with the names of two electrodes in each other's place."""
    other = {first: f"e{second}", second: f"e{first}"}
    name = re.compile(rf"(?<![\w.])e({first}|{second})\b", re.IGNORECASE)
    return [name.sub(lambda match: other[int(match[1])], str(formula)) for formula in formulas]


def involved(pairs: Pairs, count: int) -> tuple[Array, Array]:
    """Which of `count` electrodes each pair drives, and which it reads: two masks of shape (pairs, count)."""
    used = np.zeros((len(pairs.loads), count), dtype=bool)
    for k, load in enumerate(pairs.loads):
        pattern = currents(load, count)
        if pattern is not None:
            used[k] = pattern != 0
    return used[pairs.drive], used[pairs.read]
