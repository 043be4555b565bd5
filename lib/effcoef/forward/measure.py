"""Simulate an experiment: the energies of a known material, averaged over realizations if it is random."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from ..core.checks import InputError, Seed, as_seed, whole
from ..core.loads import Load
from ..core.specimens import SQUARE, Specimen, require_specimen
from ..measurements import Measurements
from ..meshes.error_control import CONVERGED, Estimate, Resolution
from ..meshes.terminals import terminals_of
from ..support.parallel import MOST_WORKERS
from .discretization import Problem, has_own_draw
from .monte_carlo import average
from .random_material import draw_from, reference_of
from .solvers import solve_accurately

DEFAULT_SAMPLES = 40
"""The paper's batch."""


def measure(
    material: Any,
    loads: Load | Iterable[Load] | None = None,
    *,
    specimen: Specimen = SQUARE,
    resolution: Resolution = CONVERGED,
    probes: Load | Iterable[Load] | None = None,
    fields: bool = False,
    samples: int | None = None,
    seed: Seed = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Measurements:
    """Simulate measurements: the energy -½∮g u of each load g, on a specimen of a known material.

    Parameters
    ----------
    material
        As for `solve`, or a random material: a `Checkerboard`, or any object whose ``draw(specimen, *, seed, index)``
        returns a material that depends on those arguments alone. `Pixels` on one grid are the fastest.
    loads, specimen, resolution
        As for `solve`.
    probes
        For each load, a second load that reads the potential: ``"e4-e3"`` under ``"e1-e2"`` is a four-terminal reading.
        With point contacts and no loads, each consecutive pair of contacts is driven, and later pairs are read.
    fields
        Record the potential too, for the strategies MS and MV and for `field_error`.
    samples
        The number of realizations in the Monte Carlo mean; 40 by default. `std` is then the standard error.
    seed
        A whole number, or a sequence of them, passed on to ``draw``. The result does not depend on `workers`.
    workers
        How many processes share the realizations; by default one for each core.
    scheduler
        The address of a Dask scheduler, whose cluster is used instead of local processes.
    checkpoint
        A file to save progress in, and to resume from if it exists.
    progress
        Show a progress bar for a long run.
    """
    require_specimen(specimen)
    if loads is None and probes is not None:
        raise InputError("There are probes but no loads. Give one load for each probe.")
    if loads is None:
        loads, probes = terminals_of(specimen).usual_readings()
    as_seed(seed)
    count = DEFAULT_SAMPLES if samples is None else whole(samples, "samples")
    if has_own_draw(material):
        problem = Problem.of(reference_of(material, specimen, seed, count), specimen, loads, resolution, probes, fields)
        problem = replace(problem, is_reference=True)
        draw = partial(draw_from, material, specimen, seed)
    else:
        problem = Problem.of(material, specimen, loads, resolution, probes, fields)
        draw = partial(problem.material.realization, specimen, seed)
    terminals_of(specimen).require_readable(problem.pairs)
    if fields and problem.physics.elastic:
        raise InputError("Fields are recorded for conduction only. Use solve() for displacements.")
    if fields and probes is not None:
        raise InputError("Fields are recorded only without probes. Use solve() for the fields of readings.")
    workers = None if workers is None else whole(workers, "workers", 1, MOST_WORKERS)

    found: Estimate
    if problem.has_realizations:
        found, extras = average(problem, draw, count, seed, workers, scheduler, checkpoint, progress)
        powers = found.result
    elif samples is None and scheduler is None and checkpoint is None:
        found = solve_accurately(problem)
        powers, solved, discretization = found.result
        extras = {"fields": discretization.sample(solved.state) if fields else {}, "discretization": solved.used}
    else:
        raise InputError("samples, scheduler and checkpoint are for a random material. Leave them out for this one.")
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)

    extras |= {"specimen": specimen, "error": found.error, "warnings": found.warnings}
    return Measurements._of_powers(powers, problem.pairs, probed=probes is not None, **extras)
