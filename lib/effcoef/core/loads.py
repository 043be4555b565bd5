"""Loads: the fluxes or tractions g on a boundary, as functions or as formulas, and the standard families of them.

A formula is parsed against a whitelist and interpreted; Python never runs it.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import combinations, pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .checks import InputError, finite, quoted, whole
from .elements import Physics
from .specimens import Specimen
from .tensors import Array

MAX_LENGTH = 8000
MAX_DEPTH = 300
"""Far more than a load needs, and well within Python's limit on recursion."""
MAX_MODE = 64
"""Higher Steklov modes would need a mesh that takes too long."""

VARIABLES = ("x", "y", "z", "nx", "ny", "nz", "theta")
FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")}
FUNCTIONS["abs"] = np.abs
_BINARY: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: lambda a, b: np.heaviside(b - a, 0),  # Unlike a < b, it passes a nan on, to be refused.
    ast.Gt: lambda a, b: np.heaviside(a - b, 0),
    ast.LtE: lambda a, b: np.heaviside(b - a, 1),
    ast.GtE: lambda a, b: np.heaviside(a - b, 1),
}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "≤": "<=", "≥": ">=", "θ": "theta", "π": "pi"}
)
_GRAMMAR = (
    f"A formula may use numbers, + - * / ^ < > <= >=, brackets, pi, {', '.join(VARIABLES)}, {', '.join(FUNCTIONS)}, "
    "steklov(k), steklov(k, degrees) and the electrodes e1, e2, ..."
)

Load = str | Callable[[Array, Array], ArrayLike]
"""A formula, or a function of the boundary points and their outward normals, each of shape (d, n)."""

MAX_LOADS = 1000
NORMALS = ("nx", "ny", "nz")
UNIT_TRACTIONS = ("(nx, 0)", "(0, ny)", "(ny, nx)")


class Scope(Protocol):
    """The values that a formula's names take."""

    def variable(self, name: str) -> Array: ...

    def mode(self, number: int, rotation: float) -> Array: ...


Expression = Callable[[Scope], Any]


@lru_cache(maxsize=4096)
def parse(text: str) -> tuple[Expression, ...]:
    """One function of a scope for each component: one for a flux, two for a traction ``(tx, ty)``."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The load {quoted(text)} has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    source = _source(text)
    try:
        if not re.fullmatch(r"[a-z0-9+\-*/<>=(),. ]+", source):
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"The load {quoted(text)} is not a formula. {_GRAMMAR}") from None
    # Brackets are required round a traction, so that a decimal comma, as in 0,5*nx, is never taken for one.
    components = tree.elts if isinstance(tree, ast.Tuple) else [tree]
    if isinstance(tree, ast.Tuple) and (len(components) != 2 or re.search(r"\d,\d", source) or not _enclosed(source)):
        raise InputError(
            f"The load {quoted(text)} has a comma. Write decimals with a point, as in 0.5*nx, "
            "and a traction in brackets with a space, as in (nx, 0)."
        )
    try:
        return tuple(_compile(part, 0) for part in components)
    except InputError as error:
        raise InputError(f"The load {quoted(text)} {error}") from None


def _source(text: str) -> str:
    return " ".join(text.lower().translate(_SPELLINGS).split())


def parts(text: str) -> set[str]:
    """The formulas that a valid one is built from, and the difference of the two sides of each comparison."""
    found = set()
    for node in ast.walk(ast.parse(_source(text), mode="eval")):
        if isinstance(node, ast.BinOp | ast.Call):
            found.add(ast.unparse(node))
        if isinstance(node, ast.Compare):
            sides = map(ast.unparse, [node.left, *node.comparators])
            found.update(f"({first})-({second})" for first, second in pairwise(sides))
    return found


def _enclosed(source: str) -> bool:
    """Whether one pair of brackets holds the whole text."""
    depth = 0
    for character in source[:-1]:
        depth += character.count("(") - character.count(")")
        if depth == 0:
            return False
    return True


def _compile(node: ast.expr, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise InputError(f"chains more than {MAX_DEPTH} operations. Shorten it.")
    number = _number(node)
    if number is not None:
        return lambda _: number
    match node:
        case ast.Name(id="pi"):
            return lambda _: np.pi
        case ast.Name(id=name) if name in VARIABLES or re.fullmatch(r"e[1-9]\d{0,3}", name):
            return lambda scope: scope.variable(name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _compile(operand, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            inner = _compile(operand, depth + 1)
            return lambda scope: -inner(scope)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _BINARY:
            first = _compile(left, depth + 1)
            second = _compile(right, depth + 1)
            return lambda scope: _BINARY[type(operator)](first(scope), second(scope))
        case ast.Compare(left=left, ops=signs, comparators=rest) if all(type(sign) in _BINARY for sign in signs):
            sides = [_compile(side, depth + 1) for side in (left, *rest)]
            return partial(_holds, signs, sides)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            inner = _compile(argument, depth + 1)
            return lambda scope: FUNCTIONS[name](inner(scope))
        case ast.Call(func=ast.Name(id="steklov"), args=[index, *rest], keywords=[]) if len(rest) <= 1:
            mode = _number(index)
            rotation = _number(rest[0]) if rest else 0.0
            if mode not in range(1, MAX_MODE + 1) or rotation is None:
                raise InputError(f"needs a mode from 1 to {MAX_MODE} and an angle in degrees, as in steklov(1, 22.5).")
            return lambda scope: scope.mode(int(mode or 0), rotation)
        case ast.Name(id=name) | ast.Call(func=ast.Name(id=name)):
            raise InputError(f"cannot use {quoted(name)} in that way. {_GRAMMAR}")
    raise InputError(f"uses something that is not allowed. {_GRAMMAR}")


def _holds(signs: list[ast.cmpop], sides: list[Expression], scope: Scope) -> Any:
    """1 where every link of a comparison such as 0.2 < x < 0.7 holds, and 0 elsewhere."""
    values = [side(scope) for side in sides]
    return math.prod(_BINARY[type(sign)](*values[k : k + 2]) for k, sign in enumerate(signs))


def _number(node: ast.expr) -> float | None:
    """The value of a plain, possibly negative, number."""
    sign = 1
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        sign = -1
        node = node.operand
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        if not node.value < 1e300:
            raise InputError("holds a number that is too large. Change its units.")
        return sign * float(node.value)
    return None


def uniform_loads(dimension: int = 2, *, elastic: bool = False) -> tuple[str, ...]:
    """Uniform fluxes along the axes and their diagonals: ``nx``, ``ny`` and ``(nx+ny)/2`` in two dimensions.

    Parameters
    ----------
    dimension
        1, 2 or 3.
    elastic
        Return tractions instead: those of the three uniform plane stresses, and of their three pairwise means.
    """
    if Physics(whole(dimension, "dimension", 1, 3), elastic).elastic:
        return (*UNIT_TRACTIONS, "(nx/2, ny/2)", "((nx+ny)/2, nx/2)", "(ny/2, (nx+ny)/2)")
    normals = NORMALS[:dimension]
    return (*normals, *(f"({a}+{b})/2" for a, b in combinations(normals, 2)))


def steklov_loads(count: int = 5, *, rotation: float = 22.5) -> tuple[str, ...]:
    """The first Steklov modes (the paper's eigenmodes φ_p) of any specimen, each of unit L² norm on the boundary.

    Parameters
    ----------
    count
        The number of modes. On a square, two different tensors fit three energies, and only one fits five energies.
    rotation
        The angle in degrees by which the first two modes are rotated in their plane. At 0 they are odd in x and in y.
    """
    angle = f", {rotation:.12g}" if finite(rotation, "rotation") else ""
    first_pair = [f"steklov({k}{angle})" for k in (1, 2)]
    others = [f"steklov({k})" for k in range(3, MAX_MODE + 1)]
    return (*first_pair, *others)[: whole(count, "count", 1, MAX_MODE)]


def listed(loads: Load | Iterable[Load]) -> tuple[Load, ...]:
    """One load or several, as a tuple."""
    if isinstance(loads, Iterable) and not isinstance(loads, str):
        return tuple(loads)
    return (loads,)


def as_loads(loads: Load | Iterable[Load], *, repeats: bool = False) -> tuple[Load, ...]:
    """Check loads, and return them as a tuple. With `repeats`, only distinct loads count towards the limit."""
    loads = listed(loads)
    if not loads:
        raise InputError("There are no loads. Give at least one, such as 'nx'.")
    for load in loads:
        if not isinstance(load, str) and not callable(load):
            raise InputError(f"A load is a formula such as 'nx', or a function g(x, n); got {load!r}.")
    counted = tuple(dict.fromkeys(loads)) if repeats else loads
    if len(counted) > MAX_LOADS:
        raise InputError(f"There are {len(counted):,} loads; the limit is {MAX_LOADS:,}. Keep the most useful ones.")
    for load in counted:
        if isinstance(load, str):
            parse(load)
    return loads


def load_name(load: Load) -> str:
    """A load's formula, or its function's name."""
    return load if isinstance(load, str) else getattr(load, "__name__", "function")


def physics_of(loads: Sequence[Load], specimen: Specimen) -> Physics:
    """Conduction under fluxes; elasticity under tractions, which have two components."""

    def is_traction(load: Load) -> bool:
        if isinstance(load, str):
            return len(parse(load)) == 2
        points = specimen.inner_points.copy()
        normals = np.ones_like(points) / np.sqrt(len(points))
        with np.errstate(all="ignore"):
            value = load(points, normals)
        return isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1) > 0 and len(value) == 2

    kinds = set(map(is_traction, loads))
    if len(kinds) > 1:
        raise InputError("The loads mix fluxes and tractions. Fit conduction and elasticity separately.")
    return Physics(specimen.dimension, kinds.pop())


def combination(weights: Iterable[float], terms: Iterable[str], digits: int = 6) -> str:
    """The formula of a weighted sum of terms."""
    parts = [f"{weight:+.{digits}g}*{term}" for weight, term in zip(weights, terms, strict=True) if weight]
    return "".join(parts).replace("+1*", "+").replace("-1*", "-").lstrip("+") or "0"


def polarized(loads: Iterable[str]) -> tuple[str, ...]:
    """The loads and their pairwise sums, whose energies give every cross term ∮g_p u_q, as ``misfit="sup"`` needs.

    Parameters
    ----------
    loads
        Boundary fluxes, written as formulas.
    """
    loads = tuple(loads)
    if not all(isinstance(load, str) and len(parse(load)) == 1 for load in loads):
        raise InputError("Only formulas of fluxes can be polarized. Write the sums of other loads out.")
    return (*loads, *(f"({a})+({b})" for a, b in combinations(loads, 2)))
