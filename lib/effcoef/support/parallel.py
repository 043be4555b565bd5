"""Run long work: map it in order over cores or a Dask cluster, one BLAS thread to a call, and show its progress."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import count, islice
from pickle import PicklingError
from typing import Any, TypeVar

from ..core.checks import whole
from .cluster import WorkersFailed, on_cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_WORKERS = 1024
TASKS_PER_WORKER = 16
"""Workers wait for each other after so many tasks each."""
IDLE_SECONDS = 20
"""Workers stay for the next call of a sweep, and then free their memory."""
WATCH_SECONDS = 0.2
"""How often a worker looks whether the process that started it still lives."""
PATIENCE = 4
"""The seconds after which work that is usually quick shows its progress."""


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None, scheduler: str | None = None
) -> Iterator[Result]:
    """Yield ``function(item)`` in order. Few results wait at any time, and each call has one BLAS thread.

    One thread for each call keeps the cores from being oversubscribed, and the rounding the same wherever it runs.
    """
    task = partial(_single_threaded, function)
    if workers is None:
        import joblib

        workers = joblib.cpu_count()
    else:
        workers = whole(workers, "workers", 1, MOST_WORKERS)
    if scheduler is not None:
        return on_cluster(task, iter(items), scheduler)
    if workers == 1:
        return map(task, items)
    return _on_cores(task, iter(items), workers)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread. On small matrices, NumPy's and SciPy's thread pools only get in each other's way."""
    with _thread_pools().limit(limits=1):
        yield


def _single_threaded(function: Callable[[Item], Result], item: Item) -> Result:
    with one_thread():
        return function(item)


def _on_cores(task: Callable[[Item], Result], items: Iterator[Item], workers: int) -> Iterator[Result]:
    import joblib

    try:
        with (
            joblib.parallel_config(
                "loky", idle_worker_timeout=IDLE_SECONDS, initializer=_end_with, initargs=(os.getpid(),)
            ),
            # By default joblib hands large arrays over as read-only maps, which a user's function could not refill.
            joblib.Parallel(workers, return_as="generator", max_nbytes=None) as run,
        ):
            # Given all the items, joblib would run ahead of a slow reader, and keep every result.
            while window := list(islice(items, TASKS_PER_WORKER * workers)):
                yield from run(joblib.delayed(task)(item) for item in window)
    except (BrokenExecutor, PicklingError) as error:
        raise WorkersFailed(_diagnosis(error)) from None


def _end_with(parent: int) -> None:
    """End this worker once its parent is gone. A parent that is killed cannot tell it so."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # On Windows a worker's parent may be a launcher, and never changes.
        threading.Thread(target=watch, daemon=True).start()


def _diagnosis(error: Exception) -> str:
    """Why the workers failed. Only a task that could not travel leaves a traceback: a killed process has none."""
    if error.__cause__ is None:
        return "A worker process was killed, most often by the system for lack of memory. If so, use fewer workers."
    reason = str(error.__cause__).strip('"\n').splitlines()[-1]
    return (
        f"The work could not be passed between processes ({reason}). Use one worker, or define what it names in a "
        "module: workers cannot load a notebook's function that is wrapped in functools.cache, for example."
    )


@contextmanager
def late_progress(unit: str, *, shown: bool) -> Iterator[Callable[[], None]]:
    """A function to call at each step of work that is usually quick. After `PATIENCE`, a bar counts the steps."""
    shown = shown and multiprocessing.current_process().name == "MainProcess"  # Workers' bars would overlap.
    start = time.monotonic()
    steps = count(1)
    bars: list[Any] = []

    def step() -> None:
        done = next(steps)
        if bars:
            bars[0].update()
        elif shown and time.monotonic() - start > PATIENCE:
            bars.append(progress_bar(0, unit, shown=True, done=done))

    try:
        yield step
    finally:
        for bar in bars:
            bar.close()


def progress_bar(total: int, unit: str, *, shown: bool, done: int = 0) -> Any:
    """A bar on standard error, if the work takes a while. A widget would show as broken in a saved notebook."""
    from tqdm import tqdm

    hidden = not shown or bool(os.environ.get("TQDM_DISABLE"))
    return tqdm(total=total, initial=done, unit=unit, disable=hidden, delay=0.5, leave=False, file=sys.stderr)
