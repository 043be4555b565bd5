"""One solve of the periodic material, by effcoef and by FreeFem++ on the paper's mesh. Times are CPU times."""

import time
from typing import Any

from freefem import run_script

import effcoef as ec
from effcoef.paper import periodic_cell

PER_PERIOD = 27
"""The paper's linear elements along a period."""
LOADS = ("nx", "ny")


def effcoef(eps: float, **resolution: int) -> dict[str, Any]:
    """A process's first solve, with any check of its mesh."""
    measure = ec.measure  # Importing it is not timed.
    start = time.process_time()
    measured = measure(ec.Periodic(periodic_cell, eps), LOADS, resolution=ec.Resolution(**resolution))
    return {"seconds": time.process_time() - start, "powers": measured.powers.tolist()}


def converged(eps: float) -> dict[str, Any]:
    """The same with four more modes on each edge, and a cell's mesh twice as fine."""
    return effcoef(eps, divisions=16, modes=15)


def freefem(eps: float) -> dict[str, Any]:
    """Assembly, CHOLMOD's factors and two solves."""
    return run_script("periodic.edp", f"real eps = {eps}; int divisions = {round(PER_PERIOD / eps)};")
