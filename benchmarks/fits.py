"""The default fit beside the paper's descent on its mesh of size 0.05, and its growth with the number of readings."""

import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

import effcoef as ec
from effcoef.electrodes.currents import four_terminal
from effcoef.paper import periodic_cell

CONTACTS = 16


def _forget() -> None:
    """Empty every cache of the library."""
    modules = [module for name, module in sys.modules.items() if name.startswith("effcoef.")]
    for module in modules:
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


def _milliseconds(fit: Callable[[], Any], before: Callable[[], Any], repeats: int) -> float:
    return 1000 * float(np.median(timeit.repeat(fit, before, number=1, repeat=repeats)))


def compare(family: str) -> dict[str, Any]:
    """Times for a first fit, which assembles the model, and for a later one; errors against a much finer model."""
    loads = ec.uniform_loads() if family == "uniform" else ec.steklov_loads(3)
    measured = ec.Measurements(loads, ec.measure(ec.Periodic(periodic_cell, 0.05), loads).energies)
    default = partial(ec.identify, measured, strict=False)
    mesh = ec.Resolution(order=1, divisions=20)
    descent = partial(default, method="descent", misfit="sum", start=np.diag([22, 12]), resolution=mesh)
    fits = {"default": default, "descent": descent, "descent, stopped at 50": partial(descent, iterations=50)}
    exact = default(resolution=ec.Resolution(divisions=24), tolerance=1e-13).coefficient

    first = {name: _milliseconds(fit, _forget, 7 if fit is default else 3) for name, fit in fits.items()}
    later = {name: _milliseconds(fit, fit, 31 if fit is default else 3) for name, fit in fits.items()}
    rows = []
    for name, fit in fits.items():
        result = fit()
        rows.append(
            {
                "loads": family,
                "method": name,
                "iterations": len(result.history) - 1,
                "tensor error": f"{ec.tensor_error(result.coefficient, exact):.0e}",
                "first fit, ms": f"{first[name]:.1f}",
                "later fit, ms": f"{later[name]:.1f}",
                "time relative to the default": round(later[name] / later["default"]),
            }
        )
    return {"rows": rows}


def readings(count: int) -> dict[str, Any]:
    """A fit from nothing, of random readings with 1% noise among metal electrodes on a disk."""
    angles = 2 * np.pi * np.arange(CONTACTS) / CONTACTS
    disk = ec.Disk(1, electrodes=ec.Electrodes(np.c_[np.cos(angles), np.sin(angles)], 0.18))
    every = list(permutations(range(1, CONTACTS + 1), 4))
    loads, probes = four_terminal(np.random.default_rng(0).choice(every, count, replace=False).tolist())
    measured = ec.measure([[3, 1], [1, 2]], loads, probes=probes, specimen=disk).with_noise(0.01)
    _forget()
    start = time.process_time()
    ec.identify(measured, noise=0.01)
    return {"seconds": time.process_time() - start}
