"""The errors that effcoef raises, the checks of single values, and its one kind of cache."""

import math
import uuid
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

Seed = int | Sequence[int]
Function = TypeVar("Function", bound=Callable[..., Any])

MEMORY_LIMIT = 8e9
"""A solve that would need more bytes than this is refused before it starts."""


class InputError(ValueError):
    """An input to effcoef cannot be used. The message names the cause and the remedy."""


class UndeterminedError(InputError):
    """The loads leave part of the tensor undetermined."""


def finite(value: Any, name: str) -> float:
    """Return `value` as a float, if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    if finite(value, name) <= 0:
        raise InputError(f"{name} must be greater than 0, not {value:g}.")
    return float(value)


def whole(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most:,}" if math.isfinite(most) else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
    return value


def as_seed(seed: Seed) -> list[int]:
    """Check a seed: a whole number from 0, or a sequence of them."""
    return [whole(part, "seed", 0) for part in (seed if isinstance(seed, list | tuple) else [seed])]


def fits_in_memory(size: float, remedy: str = "Use a larger eps, a smaller image or a coarser resolution.") -> None:
    """Refuse a solve whose estimated `size`, in bytes, is beyond the limit."""
    if not size <= MEMORY_LIMIT:
        limit = f"the limit is {MEMORY_LIMIT / 1e9:g} GB"
        raise InputError(f"This solve would need about {size / 1e9:.3g} GB of memory, and {limit}. {remedy}")


def refuse(reason: str | None) -> None:
    """Raise the error, if there is a reason to."""
    if reason:
        raise InputError(reason)


def quoted(text: object, length: int = 60) -> str:
    """Quote a user's text for a message: shortened, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= length else text[: length - 3] + "...")


@dataclass(frozen=True)
class CacheKey:
    """Some arguments, as the key of a cache."""

    arguments: tuple[Any, ...] = field(compare=False)
    key: Hashable

    @classmethod
    def of(cls, *arguments: Any) -> "CacheKey":
        """Arrays count by their values, and an object with a `cache_key` by that."""
        return cls(arguments, _key(arguments))


def _key(value: Any) -> Hashable:
    value = getattr(value, "cache_key", value)
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, tuple | list):
        return tuple(map(_key, value))
    if callable(value):
        return uuid.uuid4()  # A function matches no earlier one: it may depend on something that has changed since.
    return value


def memoize(most: int) -> Callable[[Function], Function]:
    """Keep a function's `most` recent results. Sweeps and fits ask for the same meshes again and again."""

    def decorate(function: Any) -> Any:
        cached = lru_cache(most)(lambda call: function(*call.arguments))
        return wraps(function)(lambda *arguments: cached(CacheKey.of(*arguments)))

    return decorate
