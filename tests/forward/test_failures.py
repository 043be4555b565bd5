"""Workers and schedulers that fail. The test itself starts each, listening on loopback only."""

import functools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import effcoef as ec
from effcoef.support import cluster
from effcoef.support.parallel import ordered_map

CHECKERBOARD = ec.Checkerboard(0.25)


def test_work_that_cannot_travel_is_named_and_memory_is_not_blamed(monkeypatch):
    def doubled(number):
        return 2 * number

    # As in a notebook, the cached function is found by its name here, and not in the workers.
    doubled.__module__, doubled.__qualname__ = "__main__", "doubled"
    cached = functools.cache(doubled)
    monkeypatch.setattr(sys.modules["__main__"], "doubled", cached, raising=False)
    lock = threading.Lock()
    for work, cause in ((cached, "doubled"), (lambda _: lock.locked(), "lock")):
        with pytest.raises(ec.InputError, match=f"between processes.*{cause}.*one worker") as failure:
            list(ordered_map(work, range(2), workers=2))
        assert "memory" not in str(failure.value)


def test_a_killed_worker_gives_one_message_and_the_run_resumes(tmp_path):
    parent = os.getpid()
    mended = tmp_path / "mended"

    def load(x, n):
        if os.getpid() != parent and not mended.exists():
            os.kill(os.getpid(), signal.SIGTERM)
        return n[0]

    run = {"specimen": ec.Box(1), "samples": 20, "workers": 2, "progress": False}
    with pytest.raises(ec.InputError, match=r"was killed.*same command again to resume.*0 of 20") as failure:
        ec.measure(CHECKERBOARD, load, checkpoint=tmp_path / "c", **run)
    assert failure.value.__suppress_context__
    mended.touch()
    assert ec.measure(CHECKERBOARD, load, checkpoint=tmp_path / "c", **run).powers == pytest.approx(
        ec.measure(CHECKERBOARD, "nx", specimen=ec.Box(1), samples=20).powers
    )


SERVERS = """
import asyncio, sys, distributed
LOCAL = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
async def main():  # A worker, for the scheduler that is named or else for one in this process.
    address = sys.argv[1] if sys.argv[1:] else (await distributed.Scheduler(port=0, **LOCAL)).address
    async with distributed.Worker(address, nthreads=1, **LOCAL) as worker:
        print(address, flush=True)
        await worker.finished()
asyncio.run(main())
"""
IMPATIENT = """
import sys, threading
from effcoef.cli.main import main
from effcoef.forward import monte_carlo
from effcoef.support import cluster
def lose_patience():
    sys.stdin.read()
    cluster.SCHEDULER_PATIENCE = cluster.POLL = 0.1
threading.Thread(target=lose_patience, daemon=True).start()
monte_carlo.SAVE_EVERY = 0
sys.exit(main())
"""


@pytest.fixture
def start():
    """Start a worker in a process of its own. Return the process, and the address of its scheduler."""
    pytest.importorskip("distributed")
    processes = []

    def started(*scheduler, folder=None):
        line = [sys.executable, "-c", SERVERS, *scheduler]
        process = subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        processes.append(process)
        return process, process.stdout.readline().strip()

    yield started
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def local():
    """A scheduler in this process, as yet without workers."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **options) as own:
        yield own


def test_a_lost_scheduler_gives_one_line_and_keeps_what_was_done(start, tmp_path):
    scheduler, address = start()
    path = tmp_path / "run.npz"
    command = [sys.executable, "-c", IMPATIENT, "simulate", "checkerboard", "--domain", "interval:1"]
    options = ["--eps", "0.5", "--samples", "1000000", "--scheduler", address, "--checkpoint", path]
    pipes = dict.fromkeys(["stdin", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*command, *options], text=True, **pipes) as run:
        try:
            while run.poll() is None and not (path.exists() and np.load(path)["done"]):
                time.sleep(0.05)
            scheduler.kill()
            errors = run.communicate(timeout=60)[1]  # This closes its input.
        finally:
            run.kill()
    line, *others = [line for line in errors.splitlines() if line.strip() and "/1000000 [" not in line]
    assert not others and run.returncode == 2, errors
    assert "no longer answers" in line and f"holds {int(np.load(path)['done']):,} of 1,000,000" in line


def test_losing_the_last_worker_does_not_hang(start, local, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_PATIENCE", 0.2)
    monkeypatch.setattr(cluster, "POLL", 0.1)
    worker, address = start(local.scheduler_address)
    with pytest.raises(ZeroDivisionError):  # The task's own error is not blamed on the cluster.
        list(ordered_map(lambda x: 1 / x, [0], scheduler=address))
    results = ordered_map(abs, range(100), scheduler=address)
    assert next(results) == 0
    worker.kill()
    with pytest.raises(ec.InputError, match="has no workers"):
        list(results)


def test_a_worker_of_another_version_is_named(local, monkeypatch, recwarn):
    from distributed.versions import get_versions

    def versions(worker, packages=None):
        found = get_versions(packages)
        return found | {"packages": found["packages"] | {"distributed": "2020.1.0"}}

    monkeypatch.setattr("distributed.Worker.versions", versions)
    local.scale(1)
    with pytest.raises(ec.InputError, match=r"worker has distributed 2020\.1\.0.*--checkpoint"):
        ec.measure(CHECKERBOARD, samples=20, scheduler=local.scheduler_address)
    assert not [warning for warning in recwarn if "ismatch" in str(warning.message)]


def test_a_worker_with_an_edited_effcoef_is_refused_even_if_it_joins_late(start, local, tmp_path):
    local.scale(1)
    results = ordered_map(abs, range(100), scheduler=local.scheduler_address)
    assert next(results) == 0
    copy = shutil.copytree(Path(ec.__file__).parent, tmp_path / "effcoef")
    with open(copy / "plots.py", "a") as module:
        module.write("EDITED = True\n")
    start(local.scheduler_address, folder=tmp_path)
    local.scale(0)
    with pytest.raises(ec.InputError, match="worker has another effcoef.*restart"):
        list(results)
