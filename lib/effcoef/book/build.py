"""Run the chapters that have changed, side by side, and take the others from the cache."""

import copy
import os
import re
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import NamedTuple

import joblib
import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from .cache import code_cells, code_digest, digest, restore, software_digest, store
from .results import EXECUTED

TALLY = "reproduction"
"""The page that reads the results of all others, and so runs after them."""
PAGE = "{}_paper"
"""The name of the page that sets a chapter's results beside the paper's."""
SECONDS = {"checkerboard": 50, "wall": 25, "noise": 25, "conventions": 15, "laboratory": 15, "three_dimensions": 15}
SECONDS |= dict.fromkeys(["design", "periodic", "selection", "microstructure", "theory", "tank", "one_sample"], 10)
USUAL_SECONDS = 5
"""Rough costs on one core. They decide only which chapters start first, and which get several cores."""
MOST_CORES = 6
"""A busy core needs up to 0.6 GB, and the build is to stay under 4 GB."""
CELL_TIMEOUT = 1800
THREAD_LIMITS = ("LOKY_MAX_CPU_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Chapters = Mapping[str, NotebookNode]
Log = Callable[[str], None]


class ChapterError(Exception):
    """Some chapters could not be run."""


class Step(NamedTuple):
    """A notebook to bring up to date, and the digest of all that its outputs depend on."""

    name: str
    notebook: NotebookNode
    key: str


def run_chapters(chapters: Chapters, cache: Path, executed: Path, log: Log = print) -> None:
    """Give each notebook its outputs, and write it to the folder `executed`."""
    software = software_digest()
    executed.mkdir(parents=True, exist_ok=True)

    def place(step: Step) -> Path:
        return cache / step.name / f"{step.key}.ipynb"

    def is_restored(step: Step) -> bool:
        return restore(step.notebook, place(step))

    def take(step: Step, cores: int) -> None:
        if not is_restored(step):
            began = time.monotonic()
            execute(step.notebook, cores, executed)
            if software_digest() != software:
                raise ChapterError("The library or a package changed while this chapter ran. Build again.")
            store(step.notebook, place(step))
            log(f"ran {step.name} in {time.monotonic() - began:.0f} s")
        nbformat.write(step.notebook, executed / f"{step.name}.ipynb")

    def bring_up_to_date(plans: dict[str, list[Step]]) -> None:
        def run(name: str, cores: int) -> None:
            for step in plans[name]:
                try:
                    take(step, cores)
                except ChapterError as error:
                    raise ChapterError(f"The chapter {step.name} failed. {error}") from None

        stale = [name for name, steps in plans.items() if not all(map(is_restored, steps))]
        for name in plans.keys() - stale:
            run(name, 1)
        side_by_side(run, core_shares(stale, usable_cores()))

    readers = {TALLY, *map(PAGE.format, chapters)}
    plans = {name: _plan(name, chapters, software) for name in chapters if name not in readers}
    bring_up_to_date(plans)
    if TALLY in chapters:
        keys = [step.key for steps in plans.values() for step in steps]
        figures = {name: _figure_labels(notebook) for name, notebook in chapters.items()}
        key = digest(software, code_digest(chapters[TALLY]), keys, figures)
        bring_up_to_date({TALLY: [Step(TALLY, chapters[TALLY], key)]})


def _plan(name: str, chapters: Chapters, software: str) -> list[Step]:
    """A chapter's steps, in order. Its page reads it as it runs by default, whatever parameters this build gives it."""
    own = Step(name, chapters[name], digest(software, code_digest(chapters[name])))
    page = PAGE.format(name)
    if page not in chapters:
        return [own]
    notebook = copy.deepcopy(chapters[name])
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", [])]
    default = Step(name, notebook, digest(software, code_digest(notebook)))
    return [default, Step(page, chapters[page], digest(default.key, code_digest(chapters[page]))), own]


def _figure_labels(notebook: NotebookNode) -> list[tuple[str, str]]:
    """The name and the alt text of each cell's figure, which the tally's gallery repeats."""
    settings = [cell.metadata.get("mystnb", {}) for cell in code_cells(notebook)]
    return [(one.get("figure", {}).get("name"), one.get("image", {}).get("alt")) for one in settings]


def usable_cores() -> int:
    """The cores that the build may keep busy. LOKY_MAX_CPU_COUNT, affinity and container limits all lower it."""
    return min(joblib.cpu_count(), MOST_CORES)


def core_shares(names: list[str], cores: int) -> dict[str, int]:
    """The cores of each chapter, slowest first. One gets several if it would otherwise finish long after the rest."""
    costs = {name: SECONDS.get(name, USUAL_SECONDS) for name in names}
    total = sum(costs.values())
    slowest_first = sorted(names, key=lambda name: -costs[name])
    return {name: max(1, round(cores * costs[name] / total)) for name in slowest_first}


def side_by_side(run: Callable[[str, int], None], shares: dict[str, int]) -> None:
    """Call ``run(name, share)`` for each chapter as soon as its cores are free. One failure stops no other."""
    cores = usable_cores()
    free = threading.Semaphore(cores)
    failures = []

    def run_and_free(name: str, share: int) -> None:
        try:
            run(name, share)
        except ChapterError as error:
            failures.append(str(error))
        finally:
            free.release(share)

    with ThreadPool(cores) as pool:
        started = []
        for name, share in shares.items():
            for _ in range(share):
                free.acquire()
            started.append(pool.apply_async(run_and_free, (name, share)))
        for task in started:
            task.get()
    if failures:
        raise ChapterError("\n\n".join(failures))


def execute(notebook: NotebookNode, cores: int, executed: Path) -> None:
    """Run a notebook on this Python and in an empty folder, so that it reads nothing that the cache misses."""
    manager = AsyncKernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), transport_encryption="auto", cache_ports=True
    )
    client = NotebookClient(notebook, km=manager, timeout=CELL_TIMEOUT, record_timing=False, store_widget_state=False)
    client.skip_cells_with_tag = "remove-cell"  # The live explorers, which the site leaves out.
    if cores == 1:  # With no workers to stop, a kernel's own tidying up would only cost time.
        client.shutdown_kernel = "immediate"
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as profile:
        environment = dict(os.environ, IPYTHONDIR=profile, TMPDIR=profile, MATPLOTLIBRC=os.devnull, TQDM_DISABLE="1")
        environment[EXECUTED] = str(executed.resolve())
        environment.pop("MPLBACKEND", None)
        environment.update(dict.fromkeys(THREAD_LIMITS, str(cores)))
        try:
            client.execute(cwd=folder, env=environment, cleanup_kc=True)
        except CellExecutionError as error:
            raise ChapterError(_cause(error)) from None
        except CellTimeoutError:
            raise ChapterError(f"One of its cells ran for more than {CELL_TIMEOUT} s.") from None
        except DeadKernelError:
            raise ChapterError("Its Python was killed, perhaps for want of memory.") from None


def _cause(error: CellExecutionError) -> str:
    """A refusal or a failed check speaks for itself. Anything else needs its traceback, without the colours."""
    if error.ename in ("InputError", "CheckError"):
        return error.evalue
    return re.sub(r"\x1b\[[\d;]*m", "", str(error))
