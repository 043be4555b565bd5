"""Average a random material's powers over its realizations, in chunks that can be shared out and resumed."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..core.checks import CacheKey, InputError, Seed
from ..core.data import Pairs
from ..core.experiments import MOST_CORRELATED, RunningMoments
from ..core.materials import Material, PiecewiseConstant
from ..core.tensors import Array
from ..meshes.error_control import Estimate
from ..meshes.hierarchy import explicit_mesh
from ..meshes.initial_mesh import across
from ..support.cluster import WorkersFailed
from ..support.parallel import one_thread, ordered_map, progress_bar
from .assembly import FUNCTION_DIVISIONS, Assembly
from .checkpoint import Checkpoint, Progress
from .discretization import CHUNK, Discretization, Problem, Solved
from .random_material import EACH_ALONE, OwnRealizations, badness, first_level_of_own_meshes
from .solvers import converge, discretize, require_trusted

CHECKED_CELLS = 256
MOST_CHECKED = 7
"""The error is estimated on enough realizations to hold so many cells, but on fewer than would load Numba."""
SAVE_EVERY = 1.0
"""Seconds between checkpoints."""
WORTH_WORKERS = 5e9
"""Less of the substructuring solver's `work` than this, about two seconds, is done sooner than workers could start."""
CONSTANT = 1e-12
"""A relative standard error below this is rounding: the realizations do not differ."""
UNCORRELATED = (
    "These means carry no covariance, as {cause}. A fit treats their errors as independent, which they are not: its "
    "intervals may be far too narrow, or too wide. {remedy}"
)


def average(
    problem: Problem,
    draw: Callable[[int], Material],
    samples: int,
    seed: Seed,
    workers: int | None,
    scheduler: str | None,
    checkpoint: str | os.PathLike[str] | None,
    shown: bool,
) -> tuple[Estimate[Array], dict[str, Any]]:
    """Solve the realizations `draw(index)` that no checkpoint holds yet. Return the mean, its fields and noise."""
    job = CacheKey.of(problem)
    file = None
    progress = Progress(RunningMoments.empty(problem.pairs))
    if checkpoint is not None:
        file = Checkpoint(checkpoint, problem, draw, samples, seed, lambda level: _solver(job, level).basis)
        progress = file.load() or progress

    done = progress.moments.done
    if done < samples:
        level = progress.level
        if level is None:
            accuracy = _accuracy(job) if _is_shared(problem) else first_level_of_own_meshes(problem, draw, samples)
            level = accuracy.level
            progress = replace(_with_worst(progress, accuracy), level=level)
        if file is not None:
            file.save(progress)  # A place that cannot be written is better found now than after the first hour.
        work = (samples - done) * _solver(job, level).work
        if workers is None and (samples - done <= CHUNK or work < WORTH_WORKERS):
            workers = 1
        chunks = (range(first, min(first + CHUNK, samples)) for first in range(done, samples, CHUNK))
        solved = ordered_map(partial(_solve_chunk, job, level, draw), chunks, workers, scheduler)
        progress = _accumulate(progress, solved, problem.pairs, samples, file, shown)

    moments = progress.moments
    extras = _noise(moments, problem.pairs)
    warnings = progress.warnings
    if extras and moments.products is None and len(problem.pairs) > 1:
        warnings += (_why_uncorrelated(problem.pairs),)
    if problem.fields:
        extras["fields"] = _solver(job, progress.level).sample(moments.state / moments.done)
    return Estimate(moments.mean, error=progress.error, warnings=warnings), extras | {"discretization": progress.used}


@lru_cache(maxsize=2)
@one_thread()
def _first_discretization(job: CacheKey) -> Discretization:
    """Each process builds it once: for all its chunks, and for the next batch too."""
    (problem,) = job.arguments
    if _is_shared(problem):
        return discretize(problem)
    divisions = across(problem.specimen, FUNCTION_DIVISIONS[problem.specimen.dimension])
    return Assembly(problem, explicit_mesh(problem.specimen, problem.physics, None, divisions))  # It lends its points.


def _is_shared(problem: Problem) -> bool:
    """Whether one discretization serves many realizations."""
    is_plane_image = isinstance(problem.material, PiecewiseConstant) and problem.specimen.dimension == 2
    return not problem.is_reference or is_plane_image


@lru_cache(maxsize=2)
@one_thread()
def _accuracy(job: CacheKey) -> Estimate[None]:
    """The level of refinement that the realizations need, and its error. It does not depend on a run's seed."""
    (problem,) = job.arguments
    if problem.is_explicit:
        return Estimate(None)
    first = _first_discretization(job)  # It refuses a problem that is too large to draw.
    material = problem.material
    count = np.ceil(CHECKED_CELLS / material.cell_counts(problem.specimen).prod()) if material.is_random else 1
    realizations = [material.realization(problem.specimen, 0, index) for index in range(int(min(count, MOST_CHECKED)))]
    found = converge(first, realizations, fields=False)
    if found.warnings and problem.is_reference and isinstance(first, Assembly):
        return Estimate(None, EACH_ALONE)  # A mesh of its own can close in on the worst corners alone.
    require_trusted(found)
    return Estimate(None, found.level, found.error, found.warnings)


@lru_cache(maxsize=2)
@one_thread()
def _solver(job: CacheKey, level: int) -> Discretization | OwnRealizations:
    discretization = _first_discretization(job)
    for _ in range(level):
        discretization = discretization.finer
    if not discretization.problem.is_reference:
        return discretization
    return OwnRealizations(discretization, is_checked=level != EACH_ALONE)


def _solve_chunk(job: CacheKey, level: int, draw: Callable[[int], Material], indices: range) -> Solved:
    solver = _solver(job, level)
    return solver.solve([draw(index) for index in indices], solver.problem.fields)


def _accumulate(
    progress: Progress, solved: Iterable[Solved], pairs: Pairs, samples: int, file: Checkpoint | None, shown: bool
) -> Progress:
    """Take in the chunks. However the run ends, the checkpoint gets all that was done."""
    saved = progress
    last_save = time.monotonic()
    try:
        with progress_bar(samples, " realizations", shown=shown and samples > CHUNK, done=progress.moments.done) as bar:
            for chunk in solved:
                moments = progress.moments.plus(pairs, chunk.powers, chunk.state)
                progress = _with_worst(replace(progress, moments=moments, used=chunk.used), chunk)
                bar.update(len(chunk.powers))
                if file is not None and time.monotonic() - last_save > SAVE_EVERY:
                    saved = progress
                    file.save(progress)
                    last_save = time.monotonic()
    except WorkersFailed as failure:
        raise InputError(f"{failure} {_how_to_resume(file, progress.moments.done, samples)}") from None
    finally:
        if file is not None and progress is not saved:
            file.save(progress)
    return progress


def _with_worst(progress: Progress, check: Solved | Estimate[None]) -> Progress:
    """A run reports the error and the warnings of its worst check."""
    if badness(check) > badness(progress):
        return replace(progress, error=check.error, warnings=check.warnings)
    return progress


def _how_to_resume(file: Checkpoint | None, done: int, samples: int) -> str:
    if file is None:
        return "Then run it again. With a checkpoint (--checkpoint FILE, or checkpoint=), a broken run can resume."
    return f"Then run the same command again to resume: {file.path} holds {done:,} of {samples:,} realizations."


def _noise(moments: RunningMoments, pairs: Pairs) -> dict[str, Any]:
    """The standard errors and the correlation of the mean energies, if all of them vary."""
    std = moments.standard_errors() / 2  # An energy is -½ of a power.
    if (std <= CONSTANT * pairs.sizes(pairs.pick(moments.mean))).any():
        return {}
    return {"std": std, "correlation": moments.correlation(), "samples": moments.done}


def _why_uncorrelated(pairs: Pairs) -> str:
    if len(pairs) > MOST_CORRELATED:
        return UNCORRELATED.format(cause=f"there are more than {MOST_CORRELATED:,}", remedy="Ask for fewer readings.")
    return UNCORRELATED.format(cause="their checkpoint holds none", remedy="Start a new checkpoint file.")
