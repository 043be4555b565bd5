"""Compile a loop with Numba, and store it where that is safe."""

import warnings
from collections.abc import Callable
from typing import Any

import numba

UNSUPPORTED = (
    f"The compiled solver cannot be stored with numba {numba.__version__}, so each run compiles it. "
    "Update effcoef, or install an earlier numba."
)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, which takes seconds, and keep the result on disk."""
    dispatcher: Any = numba.njit(function, nogil=True)
    try:
        from . import cache

        dispatcher._cache = cache.Cache(function)
    except (ImportError, AttributeError, TypeError):  # Numba's public cache is no substitute: it ignores the lanes.
        warnings.warn(UNSUPPORTED, stacklevel=1)
    except RuntimeError:  # Numba found no folder to write in.
        warnings.warn(cache.UNWRITABLE, stacklevel=1)
    return dispatcher
