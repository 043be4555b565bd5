"""Numba's cache of compiled loops, safe against an edit to another file, another processor, damage and a full disk.

It builds on private parts of Numba. If one is gone, importing this file fails, and `compiling` does without it.
"""

import pickle
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, runtime, serialize

from .simd import LANES

SOURCES = [Path(__file__).with_name(name).read_bytes() for name in ("simd.py", "kernels.py")]
"""What the machine code is made from. Numba alone would notice only an edit to the last."""
UNWRITABLE = "The compiled solver cannot be stored, so each run compiles it. Set NUMBA_CACHE_DIR to a writable folder."
RELIED_ON = (caching.FunctionCache._index_key, caching.FunctionCache._load_overload, runtime.rtsys.initialize)
"""Named here so that the import fails without them, rather than a run."""


class _Entry(caching.CompileResultCacheImpl):
    """Machine code beside its sources, under the checksum of zlib. Damaged code might crash, or give a wrong answer."""

    def reduce(self, result: Any) -> bytes:
        return zlib.compress(serialize.dumps((SOURCES, super().reduce(result))))

    def rebuild(self, context: Any, packed: bytes) -> Any:
        sources, reduced = pickle.loads(zlib.decompress(packed))
        return super().rebuild(context, reduced) if sources == SOURCES else None


class Cache(caching.FunctionCache):
    """The stored machine code of one function."""

    _impl_class = _Entry

    def _index_key(self, *arguments: Any) -> Any:
        """With NUMBA_CPU_NAME set, machines of 4 and of 8 lanes have the same key of Numba's."""
        return (*super()._index_key(*arguments), LANES)

    def load_overload(self, signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)  # Numba's own method loads its whole compiler first, which takes 0.3 s.
        try:
            return self._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            warnings.warn(f"The compiled solver in {self.cache_path} is damaged, and is compiled again.", stacklevel=1)
            with suppress(OSError):  # Saving will then fail too, and say so.
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            warnings.warn(UNWRITABLE, stacklevel=1)
