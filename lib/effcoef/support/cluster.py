"""Map a function over items on a Dask cluster, and put whatever goes wrong with the cluster into one sentence."""

import logging
import re
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any

from ..core.checks import InputError, quoted

ADDRESS = re.compile(r"(?:(?:tcp|tls|wss?)://)?(?:[\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})")
SCHEDULER_PATIENCE = 10.0
"""Seconds that a scheduler may take to answer."""
WORKER_PATIENCE = 30.0
"""Seconds that a cluster may be without workers. Dask restarts a dead worker in a few."""
POLL = 1.0
"""Seconds between two looks at the cluster while a result is awaited."""
TASKS_PER_THREAD = 3
"""Enough to keep each worker busy, and few enough that their results take little memory."""
SAME_VERSIONS = "Install the same versions everywhere, and restart the cluster."
MODULES = [path for path in Path(__file__).parent.parent.rglob("*.py") if path.stem.isidentifier()]
SOURCE = sha256(b"".join(sorted(path.read_bytes().replace(b"\r", b"") for path in MODULES))).digest()
"""The code that this process loaded. A version number does not tell two clones apart, and files change later."""


class WorkersFailed(InputError):
    """The processes that share a job have failed, not the job. The caller may add how to resume it."""


def on_cluster(task: Callable[[Any], Any], items: Iterator[Any], address: str) -> Iterator[Any]:
    """Yield ``task(item)`` in order. An error of the task itself is raised as it is."""
    form = ADDRESS.fullmatch(str(address))
    if not form or not 0 < int(form["port"]) < 2**16:
        raise InputError(f"{quoted(address)} is not a scheduler's address. Write it as tcp://HOST:PORT.")
    with _connection(address) as client:
        for result, error in _outcomes(client, address, task, items):
            if error is not None:
                raise error
            yield result


@contextmanager
def _connection(address: str) -> Iterator[Any]:
    """A Dask client that is silent. Otherwise it logs its troubles with tracebacks, from a thread of its own."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install effcoef with its 'dask' extra.") from None

    class Client(distributed.Client):
        def __del__(self) -> None:
            """Dask's own would try to close a client that failed to start, and print a traceback."""

    with ExitStack() as restore:
        for name in ("client", "batched", "core", "comm", "utils"):
            logger = logging.getLogger(f"distributed.{name}")
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            with warnings.catch_warnings(action="ignore", category=distributed.versions.VersionMismatchWarning):
                client = Client(address, timeout=SCHEDULER_PATIENCE, set_as_default=False)
        except (OSError, ValueError):
            raise WorkersFailed(
                f"No Dask scheduler answers at {quoted(address)}. Start one, or check the address."
            ) from None
        except Exception as error:  # A version that is far off fails in any way, before it can say which it is.
            raise WorkersFailed(_unusable(address, error)) from None
        try:
            yield client
        finally:
            with suppress(Exception):  # A lost scheduler cannot be taken leave of.
                client.close(timeout=POLL)


def _outcomes(client: Any, address: str, task: Callable[[Any], Any], items: Iterator[Any]) -> Iterator[Any]:
    """Each item's result or error. Since the task's errors come as values, any that is raised here is the cluster's."""
    try:
        threads = _await_workers(client, address)
        _require_one_version(client)
        waiting: deque[Any] = deque()
        while True:
            room = max(0, TASKS_PER_THREAD * threads - len(waiting))
            waiting.extend(client.submit(_outcome, SOURCE, task, item, pure=False) for item in islice(items, room))
            if not waiting:
                return
            fetched = _fetch(waiting.popleft())
            while not wait([fetched], timeout=POLL).done:
                threads = _await_workers(client, address)
            yield fetched.result()
    except InputError:
        raise
    except Exception as error:
        raise WorkersFailed(_diagnosis(client, address, error)) from None


def _fetch(remote: Any) -> Future:
    """Wait for a result in a thread that can be abandoned. Dask's own timeout leaves a task that logs a traceback."""
    fetched: Future = Future()

    def fetch() -> None:
        try:
            fetched.set_result(remote.result())
        except BaseException as error:  # A cancellation is no Exception.
            fetched.set_exception(error if isinstance(error, Exception) else RuntimeError(error))

    threading.Thread(target=fetch, daemon=True).start()
    return fetched


def _outcome(source: bytes, task: Callable[[Any], Any], item: Any) -> tuple[Any, Exception | None]:
    """This runs on a worker, and for each task, as a worker may join at any time."""
    if source != SOURCE:
        return None, WorkersFailed(f"A Dask worker has another effcoef than this machine. {SAME_VERSIONS}")
    try:
        return task(item), None
    except Exception as error:
        return None, error


def _threads(client: Any) -> int:
    return sum(client.sync(client.scheduler.ncores, callback_timeout=SCHEDULER_PATIENCE).values())


def _await_workers(client: Any, address: str) -> int:
    """The cluster's number of threads, once it has any."""
    deadline = time.monotonic() + WORKER_PATIENCE
    while time.monotonic() < deadline:
        threads = _threads(client)
        if threads:
            return threads
        time.sleep(POLL / 10)
    raise WorkersFailed(
        f"The Dask scheduler at {quoted(address)} has no workers, and none came in {WORKER_PATIENCE:g} s. Start some."
    )


def _require_one_version(client: Any) -> None:
    """Dask's messages, and the functions that are sent in them, are only understood by the same release."""
    found = client.get_versions()
    own = _releases(found["client"])
    others = [("scheduler", found["scheduler"]), *(("worker", worker) for worker in found["workers"].values())]
    for role, versions in others:
        for name, release in _releases(versions).items():
            if release != own[name]:
                raise WorkersFailed(
                    f"The versions differ: a Dask {role} has {name} {release}, and this machine has {own[name]}. "
                    f"{SAME_VERSIONS}"
                )


def _releases(versions: dict[str, Any]) -> dict[str, str]:
    packages = versions["packages"]
    major_and_minor = packages["python"].split(".")[:2]
    return {"Python": ".".join(major_and_minor), "dask": packages["dask"], "distributed": packages["distributed"]}


def _diagnosis(client: Any, address: str, error: Exception) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "Dask's workers died again and again, most likely for lack of memory. Give each more, or run fewer."
    lost = f"The Dask scheduler at {quoted(address)} no longer answers. Start it again, with its workers."
    if isinstance(error, TimeoutError):
        return lost
    try:
        _threads(client)
    except Exception:
        return lost
    return _unusable(address, error)


def _unusable(address: str, error: Exception) -> str:
    cause = quoted(f"{type(error).__name__}: {error}", length=120)
    return (
        f"The Dask cluster at {quoted(address)} could not do the work ({cause}). Check that the scheduler and every "
        "worker have the same versions of Python, Dask and effcoef as this machine."
    )
