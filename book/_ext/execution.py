"""Run the chapters that have changed, side by side, and take the others from the cache."""

import copy
import os
import platform
import re
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import joblib
import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

import effcoef
from effcoef.book.results import EXECUTED

LIBRARY = Path(effcoef.__file__).parent
LAST = ("reproduction", "audit")
"""The pages that read the results of several others, and so run after them."""
PAGE = "{}_paper"
"""The name of the page that sets a chapter's results beside the paper's."""
SLOWEST = ("checkerboard", "wall", "conventions", "one_sample", "noise", "theory", "periodic", "laboratory")
"""These chapters start first, so that none of them finishes long after the rest."""
KEPT_VERSIONS = 4
"""For each chapter, on average: enough to undo an edit, or a build with other parameters, without a rerun."""
MOST_CORES = 6
"""A busy core needs up to 0.6 GB, and the build is to stay under 4 GB."""
CELL_TIMEOUT = 1800
THREAD_LIMITS = ("LOKY_MAX_CPU_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Chapters = Mapping[str, NotebookNode]


class ChapterError(Exception):
    """Some chapters could not be run."""


class Job(NamedTuple):
    """A notebook to bring up to date, and the digest of all that its outputs depend on."""

    name: str
    notebook: NotebookNode
    key: str


def run_chapters(chapters: Chapters, cache: Path, executed: Path, log: Callable[[str], None] = print) -> None:
    """Give each notebook its outputs, and write it to the folder `executed`."""
    software = software_digest()
    executed.mkdir(parents=True, exist_ok=True)
    memory = joblib.Memory(cache, verbose=0)

    @memory.cache(ignore=["notebook", "cores"])
    def run(name: str, notebook: NotebookNode, key: str, cores: int = 1) -> NotebookNode:
        began = time.monotonic()
        execute(notebook, cores, executed)
        if software_digest() != software:
            raise ChapterError("The library or a package changed while this chapter ran. Build again.")
        log(f"ran {name} in {time.monotonic() - began:.0f} s")
        return notebook

    def failure_of(chain: list[Job], cores: int) -> str | None:
        for job in chain:
            try:
                copy_outputs(run(*job, cores), job.notebook)
            except ChapterError as error:
                return f"The chapter {job.name} failed. {error}"
            nbformat.write(job.notebook, executed / f"{job.name}.ipynb")
        return None

    def bring_up_to_date(chains: list[list[Job]]) -> None:
        """The chapters that must run share the cores. One failure stops no other."""
        stale = [chain for chain in chains if not all(run.check_call_in_cache(*job) for job in chain)]
        cores = max(usable_cores() // max(len(stale), 1), 1)
        side_by_side = joblib.Parallel(usable_cores(), prefer="threads", batch_size=1)
        failures = side_by_side(joblib.delayed(failure_of)(chain, cores) for chain in chains)
        if any(failures):
            raise ChapterError("\n\n".join(filter(None, failures)))

    readers = {*LAST, *map(PAGE.format, chapters)}
    names = dict.fromkeys([*SLOWEST, *chapters])
    chains = [_jobs(name, chapters, software) for name in names if name in chapters and name not in readers]
    bring_up_to_date(chains)
    keys = joblib.hash([job.key for chain in chains for job in chain])
    last = [Job(name, chapters[name], keys + code_digest(chapters[name])) for name in LAST if name in chapters]
    bring_up_to_date([[job] for job in last])
    memory.reduce_size(items_limit=KEPT_VERSIONS * len(chapters))


def _jobs(name: str, chapters: Chapters, software: str) -> list[Job]:
    """A chapter's jobs, in order. Its page reads it as it runs by default, whatever parameters this build gives it."""
    own = Job(name, chapters[name], software + code_digest(chapters[name]))
    page = PAGE.format(name)
    if page not in chapters:
        return [own]
    notebook = copy.deepcopy(chapters[name])
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", [])]
    default = Job(name, notebook, software + code_digest(notebook))
    return [default, Job(page, chapters[page], default.key + code_digest(chapters[page])), own]


def software_digest() -> str:
    """The digest of the library's files and this one, the version of every installed package, and Python itself."""
    paths = [path for path in sorted(LIBRARY.rglob("*")) if path.is_file() and "__pycache__" not in path.parts]
    files = {path.relative_to(LIBRARY).as_posix(): path.read_bytes() for path in paths}
    # This text holds a package's name and version. Parsing them all would cost each chapter 0.2 s.
    packages = sorted(one.read_text("METADATA") or f"{one.name} {one.version}" for one in metadata.distributions())
    return joblib.hash([files, Path(__file__).read_bytes(), packages, sys.version, platform.machine()])


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    """The cells that run. Parameters are among them."""
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def code_digest(notebook: NotebookNode) -> str:
    """The digest of a chapter without its prose and captions. Tags count, as some of them skip a cell."""
    return joblib.hash([(cell.source, cell.metadata.get("tags", [])) for cell in code_cells(notebook)])


def copy_outputs(executed: NotebookNode, notebook: NotebookNode) -> None:
    """Give a notebook the outputs of one with the same code."""
    for source, cell in zip(code_cells(executed), code_cells(notebook), strict=True):
        cell.outputs = source.outputs
        cell.execution_count = source.execution_count
    notebook.metadata.language_info = executed.metadata.language_info


def usable_cores() -> int:
    """The cores that the build may keep busy. LOKY_MAX_CPU_COUNT, affinity and container limits all lower it."""
    return min(joblib.cpu_count(), MOST_CORES)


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
