"""Compile a loop with Numba, and store it safely against an edit, another processor, damage and a full disk.

The store builds on private parts of Numba. If one is gone, each run compiles the loops and says so.
"""

import pickle
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from .simd import LANES

SOURCES = [Path(__file__).with_name(name).read_bytes() for name in ("simd.py", "kernels.py")]
"""What the machine code is made from. Numba alone would notice only an edit to the last."""
UNWRITABLE = "The compiled solver cannot be stored, so each run compiles it. Set NUMBA_CACHE_DIR to a writable folder."
UNSUPPORTED = (
    f"The compiled solver cannot be stored with numba {numba.__version__}, so each run compiles it. "
    "Update effcoef, or install an earlier numba."
)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, which takes seconds, and keep the result on disk."""
    dispatcher: Any = numba.njit(function, nogil=True)
    try:
        dispatcher._cache = cache_class()(function)
    except (ImportError, AttributeError, TypeError):  # Numba's public cache is no substitute: it ignores the lanes.
        warnings.warn(UNSUPPORTED, stacklevel=1)
    except RuntimeError:  # Numba found no folder to write in.
        warnings.warn(UNWRITABLE, stacklevel=1)
    return dispatcher


@cache
def cache_class() -> type:
    """Our subclass of Numba's cache. Whatever it relies on is looked up here, so that this fails and no run does."""
    from numba.core import caching, runtime, serialize

    index_key = caching.FunctionCache._index_key
    load_overload = caching.FunctionCache._load_overload
    initialize = runtime.rtsys.initialize

    class Entry(caching.CompileResultCacheImpl):
        """Machine code beside its sources, under zlib's checksum. Damaged code might crash, or give a wrong answer."""

        def reduce(self, result: Any) -> bytes:
            return zlib.compress(serialize.dumps((SOURCES, super().reduce(result))))

        def rebuild(self, context: Any, packed: bytes) -> Any:
            sources, reduced = pickle.loads(zlib.decompress(packed))
            return super().rebuild(context, reduced) if sources == SOURCES else None

    class Cache(caching.FunctionCache):
        """The stored machine code of one function."""

        _impl_class = Entry

        def _index_key(self, *arguments: Any) -> Any:
            """With NUMBA_CPU_NAME set, machines of 4 and of 8 lanes have the same key of Numba's."""
            return (*index_key(self, *arguments), LANES)

        def load_overload(self, signature: Any, context: Any) -> Any:
            initialize(context)  # Numba's own method loads its whole compiler first, which takes 0.3 s.
            try:
                return load_overload(self, signature, context)
            except Exception:  # Unpickling a damaged file can raise anything.
                damaged = f"The compiled solver in {self.cache_path} is damaged, and is compiled again."
                warnings.warn(damaged, stacklevel=1)
                with suppress(OSError):  # Saving will then fail too, and say so.
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            try:
                super().save_overload(*arguments)
            except Exception:
                warnings.warn(UNWRITABLE, stacklevel=1)

    return Cache
