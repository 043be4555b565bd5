"""Average a random material's powers over its realisations, in chunks that can be shared out and resumed."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from ..core.checks import Call, InputError, Seed
from ..core.experiments import CHUNK, MOST_CORRELATED, Tally, monte_carlo
from ..core.measurements import Pairs
from ..core.tensors import Array
from ..meshes.refinement import Level, Refined
from ..support.cluster import WorkersFailed
from ..support.parallel import ordered_map, progress_bar
from .checkpoint import Accuracy, Checkpoint
from .drawn import Drawn
from .drawn_scheme import Draws
from .problem import Chunk, Problem, Scheme
from .schemes import scheme_for

SAVE_EVERY = 1.0
"""Seconds between checkpoints."""
WORTH_WORKERS = 5e9
"""Less of the cell solver's `work` than this, about two seconds, is done sooner than workers could start."""
CONSTANT = 1e-12
"""A relative standard error below this is rounding: the realisations do not differ."""
UNCORRELATED = (
    "These means carry no covariance, as {cause}. A fit takes their errors for independent, which they are not: its "
    "intervals may be far too narrow, or too wide. {remedy}"
)


def average(
    problem: Problem,
    samples: int,
    seed: Seed,
    workers: int | None,
    scheduler: str | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool,
) -> tuple[Refined[Array], dict[str, Any]]:
    """Solve the realisations that a checkpoint does not hold yet. Return the mean of all, and its fields and noise."""
    file = None if checkpoint is None else Checkpoint(checkpoint, problem, samples, seed, problem.fields)
    job = Call.of(problem)
    tally, accuracy = _starting_point(job, file)
    if accuracy.version_1:
        job = Call.of(replace(problem, version_1=True))
    level = Level(accuracy.level)
    scheme = _scheme(job)

    remaining = samples - tally.done
    if remaining:
        if workers is None and (remaining <= CHUNK or remaining * scheme.work(level) < WORTH_WORKERS):
            workers = 1
        shared_out = partial(ordered_map, workers=workers, scheduler=scheduler)
        steps = _steps(partial(_run, job, level, seed), tally, accuracy, problem.pairs, samples, shared_out)
        tally, accuracy = _accumulate(tally, accuracy, steps, samples, file, progress)

    noise = _noise(tally, problem.pairs)
    warnings = accuracy.warnings
    if noise and tally.products is None and len(problem.pairs) > 1:
        warnings += (_why_uncorrelated(problem.pairs),)
    fields = scheme.samples(level, tally.state / tally.done) if problem.fields else {}
    return Refined(tally.mean, level, accuracy.error, warnings), {"fields": fields, **noise}


@lru_cache(maxsize=2)
def _scheme(job: Call) -> Scheme:
    """Each process builds a problem's meshes and solvers once: for all its chunks, and for the next batch too."""
    (problem,) = job.arguments
    return Draws(problem) if isinstance(problem.material, Drawn) else scheme_for(problem)


def _run(job: Call, level: Level, seed: Seed, indices: range) -> Chunk:
    return _scheme(job).chunk(level, seed, indices)


def _steps(
    run: Callable, tally: Tally, accuracy: Accuracy, pairs: Pairs, samples: int, mapper: Callable
) -> Iterator[tuple[Tally, Accuracy]]:
    """The tally after each chunk, and the accuracy of the worst realisation so far."""

    def noting_checks(run: Callable, chunks: Iterable[range]) -> Iterator[tuple[Array, Array]]:
        nonlocal accuracy
        for chunk in mapper(run, chunks):
            worst = max([accuracy, *chunk.checks], key=_badness)
            accuracy = replace(accuracy, error=worst.error, warnings=worst.warnings)
            yield chunk.powers, chunk.state

    for later in monte_carlo(run, tally, pairs, samples, noting_checks):
        yield later, accuracy


def _badness(check: Accuracy | Refined[None]) -> tuple[bool, float]:
    return bool(check.warnings), math.inf if check.error is None else check.error


def _starting_point(job: Call, file: Checkpoint | None) -> tuple[Tally, Accuracy]:
    saved = None if file is None else file.load()
    if saved is not None and saved[0].done > 0:
        return saved
    scheme = _scheme(job)
    found = scheme.accuracy
    tally = Tally.empty(scheme.problem.pairs)
    accuracy = Accuracy(found.level.number, found.error, found.warnings)
    if file is not None:
        file.save(tally, accuracy)  # A place that cannot be written is better found now than after the first hour.
    return tally, accuracy


def _accumulate(
    tally: Tally,
    accuracy: Accuracy,
    steps: Iterable[tuple[Tally, Accuracy]],
    samples: int,
    file: Checkpoint | None,
    progress: bool,
) -> tuple[Tally, Accuracy]:
    """Take in the chunks. However the run ends, the checkpoint gets all that was done."""
    saved = tally
    last_save = time.monotonic()
    try:
        with progress_bar(samples, " realisations", shown=progress and samples > CHUNK, done=tally.done) as bar:
            for later, so_far in steps:
                bar.update(later.done - tally.done)
                accuracy = so_far
                tally = later
                if file is not None and time.monotonic() - last_save > SAVE_EVERY:
                    saved = tally
                    file.save(tally, accuracy)
                    last_save = time.monotonic()
    except WorkersFailed as failure:
        raise InputError(f"{failure} {_how_to_resume(file, tally.done, samples)}") from None
    finally:
        if file is not None and tally is not saved:
            file.save(tally, accuracy)
    return tally, accuracy


def _how_to_resume(file: Checkpoint | None, done: int, samples: int) -> str:
    if file is None:
        return "Then run it again. With a checkpoint (--checkpoint FILE, or checkpoint=), a broken run can resume."
    return f"Then run the same command again to resume: {file.path} holds {done:,} of {samples:,} realisations."


def _noise(tally: Tally, pairs: Pairs) -> dict[str, Any]:
    """The standard errors and the correlation of the mean energies, if all of them vary."""
    std = tally.standard_errors() / 2  # An energy is -½ of a power.
    if (std <= CONSTANT * pairs.sizes(pairs.pick(tally.mean))).any():
        return {}
    return {"std": std, "correlation": tally.correlation(), "samples": tally.done}


def _why_uncorrelated(pairs: Pairs) -> str:
    if len(pairs) > MOST_CORRELATED:
        return UNCORRELATED.format(cause=f"there are more than {MOST_CORRELATED:,}", remedy="Ask for fewer readings.")
    return UNCORRELATED.format(cause="their checkpoint began in version 1", remedy="A run from a new file has it.")
