"""The cache of compiled loops, in a package like the solver whose one kernel compiles at once."""

import importlib
import itertools
import shutil
import sys
import warnings
from pathlib import Path

import numba
import pytest

from effcoef.forward.substructuring import compiling

KERNELS = """
from .compiling import compiled
from .simd import FACTOR, LANES

@compiled
def scale(x):
    return FACTOR * x + LANES
"""
LANES = "import os; LANES = int(os.environ.get('TEST_LANES', 0)); FACTOR = 2"
NUMBERS = itertools.count()


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / f"loops{next(NUMBERS)}"
    folder.mkdir()
    shutil.copy(compiling.__file__, folder)
    for name, source in {"__init__": "", "simd": LANES, "kernels": KERNELS}.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return folder


def run(package):
    """What a new process would find: the kernel's value at 21, whether it came from the cache, and the warnings."""
    for name in [name for name in sys.modules if name.split(".")[0] == package.name]:
        del sys.modules[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scale = importlib.import_module(f"{package.name}.kernels").scale
        value = scale(21)
    return value, bool(scale.stats.cache_hits), " ".join(str(warning.message) for warning in caught)


def test_an_edit_to_the_number_type_is_compiled(package):
    assert [run(package), run(package)] == [(42, False, ""), (42, True, "")]
    (package / "simd.py").write_text(LANES.replace("FACTOR = 2", "FACTOR = 3"))
    assert [run(package), run(package)] == [(63, False, ""), (63, True, "")]


def test_machines_with_other_lanes_share_a_folder(package, monkeypatch):
    """Their sources are the same, and so is their processor to Numba, as with NUMBA_CPU_NAME=generic."""
    for is_stored in (False, True):
        for lanes in (4, 8):
            monkeypatch.setenv("TEST_LANES", str(lanes))
            assert run(package) == (42 + lanes, is_stored, "")


@pytest.mark.parametrize(
    "gone", ["FunctionCache", "CompileResultCacheImpl", "Cache._index_key", "Cache._load_overload"]
)
def test_without_numbas_private_parts_the_code_still_runs(package, monkeypatch, gone):
    numba.njit(lambda: 0)()  # On its first compilation, numba imports some of these names itself.
    monkeypatch.delattr(f"numba.core.caching.{gone}")
    assert run(package) == (42, False, compiling.UNSUPPORTED)


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    "suffix, damage",
    [("nbi", lambda data: b""), ("nbi", lambda data: data[:40]), ("nbc", lambda data: data[:-40]), ("nbc", flipped)],
)
def test_a_damaged_cache_is_named_and_mended(package, suffix, damage):
    run(package)
    (path,) = package.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    value, cached, said = run(package)
    assert (value, cached) == (42, False) and f"{path.parent} is damaged" in said
    assert run(package) == (42, True, "")


def test_code_that_cannot_be_saved_still_runs(package):
    """A folder in the file's place stops even the superuser, as a full disk would."""
    run(package)
    (path,) = package.glob("__pycache__/*.nbc")
    path.unlink()
    path.mkdir()
    assert run(package) == (42, False, compiling.UNWRITABLE)


def test_with_no_folder_to_write_in_the_code_still_runs(package, monkeypatch):
    (package / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(package / "__pycache__"))
    assert run(package) == (42, False, compiling.UNWRITABLE)


def test_the_solvers_loops_use_this_cache():
    from effcoef.forward.substructuring import kernels, simd

    assert {type(kernels.eliminate._cache), type(kernels.substitute._cache)} == {compiling.cache_class()}
    assert Path(simd.__file__).read_bytes() in compiling.SOURCES
