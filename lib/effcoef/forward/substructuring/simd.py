"""A number type for Numba that holds one value for each of several realizations.

Every realization of random cells takes the same steps on other numbers. With this type a plain loop takes each step
for all of them in one vector instruction, however small or scattered its matrices are.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import models, overload, register_model

from ...core.tensors import Array

HAS_AVX_512 = "+avx512f" in numba.core.codegen.get_host_cpu_features()
LANES = 8 if HAS_AVX_512 else 4
"""The realizations that are solved together: as many doubles as a register holds."""
BYTES = 8 * LANES
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
TILE = 4
"""Matrices are updated in tiles of 4 by 4 such numbers, whose rows stay in the processor's nearest cache."""
STRIP = TILE if HAS_AVX_512 else TILE // 2
"""So many of a tile's columns fill half of the processor's registers, which leaves room for their factors."""

intrinsic: Any = numba.extending.intrinsic
"""Defines a function by the instructions that it generates. Callers leave out its first argument."""


class LanesType(numba.types.Type):
    """How Numba knows such a number."""


lanes = LanesType("lanes")


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, VECTOR)


def aligned_zeros(*shape: int) -> Array:
    """Doubles of shape (*shape, LANES), starting on a multiple of `BYTES` as vector instructions need."""
    size = int(np.prod(shape)) * LANES
    memory = np.zeros(size + LANES)
    first = (-memory.ctypes.data % BYTES) // memory.itemsize
    return memory[first : first + size].reshape(*shape, LANES)


@intrinsic
def address(typing: Any, array: Any, position: Any) -> Any:
    """A pointer to the number at `position` in an array from `aligned_zeros`, for ``numba.carray`` to view."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        doubles = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(builder.bitcast(doubles, VECTOR.as_pointer()), [arguments[1]])

    return numba.types.CPointer(lanes)(array, numba.intp), generate


@intrinsic
def local_tile(typing: Any) -> Any:
    """A pointer to a tile of the calling function's own, which the compiler can keep in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return numba.core.cgutils.alloca_once(builder, VECTOR, size=TILE**2)

    return numba.types.CPointer(lanes)(), generate


@intrinsic
def same(typing: Any, value: Any) -> Any:
    """One value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(VECTOR, None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return lanes(numba.float64), generate


@intrinsic
def total(typing: Any, number: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            half = len(terms) // 2
            terms = [builder.fadd(a, b) for a, b in zip(terms[:half], terms[half:], strict=True)]
        return terms[0]

    return numba.float64(lanes), generate


@intrinsic
def sqrt(typing: Any, number: Any) -> Any:
    """The square root in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR])
        root = numba.core.cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(root, arguments)

    return lanes(lanes), generate


def _define(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    """Let Python's operators stand for one of LLVM's instructions. A product and a sum may be fused."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    apply = intrinsic(lambda typing, a, b: (lanes(lanes, lanes), generate))

    def implementation(a: Any, b: Any) -> Any:
        if a == lanes and b == lanes:
            return lambda a, b: apply(a, b)
        return None

    for symbol in operators:
        overload(symbol, strict=False)(implementation)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
