import io
import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import effcoef as ec
from effcoef.core.experiments import RunningMoments
from effcoef.forward import monte_carlo
from effcoef.forward.checkpoint import Checkpoint, Progress, fingerprint
from effcoef.forward.discretization import Problem
from effcoef.forward.substructuring.solver import Substructuring
from effcoef.support.parallel import IDLE_SECONDS

CHECKERBOARD = ec.Checkerboard(0.1)
RUN = {"samples": 45, "seed": 7, "progress": False}


def same(first, second):
    return (first.energies == second.energies).all() and (first.covariance == second.covariance).all()


def done(path):
    with np.load(path) as archive:
        return int(archive["done"])


KILLED_AFTER_A_SAVE = """
import os
from effcoef.cli.main import main
from effcoef.forward import checkpoint, monte_carlo
monte_carlo.SAVE_EVERY = 0
save = checkpoint.Checkpoint.save
def save_and_die(file, progress):
    save(file, progress)
    if progress.moments.done:
        os.kill(os.getpid(), 9)
checkpoint.Checkpoint.save = save_and_die
main()
"""


def test_a_killed_run_ends_its_workers_and_resumes_to_the_same_table(cli, tmp_path):
    path = tmp_path / "run.npz"
    line = ["simulate", "checkerboard", "--domain", "interval:1"]  # For a rod, no process loads compiled code.
    line += ["--eps", "0.25", "--samples", "80", "--seed", "3", "--workers"]
    killed = [sys.executable, "-c", KILLED_AFTER_A_SAVE, *line, "2", "--checkpoint", path]
    with subprocess.Popen(killed, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.wait()
        process.communicate(timeout=IDLE_SECONDS / 2)  # The workers hold the pipe open for as long as they live.
    assert 0 < done(path) < 80
    assert cli(*line, 1, "--checkpoint", path).stdout == cli(*line, 1).stdout != ""
    assert done(path) == 80


def test_an_interrupted_run_keeps_its_covariance_and_its_level(tmp_path, monkeypatch):
    checkerboard = ec.Checkerboard(0.5, values=([[40, 0], [0, 1]], 3))  # Too anisotropic for level 0 to stand.
    whole = ec.measure(checkerboard, workers=1, fields=True, **RUN)
    realization = ec.Checkerboard.realization

    def interrupted(self, specimen, seed, index):
        if index == 24:
            raise KeyboardInterrupt
        return realization(self, specimen, seed, index)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ec.Checkerboard, "realization", interrupted)
        ec.measure(checkerboard, workers=1, fields=True, checkpoint=tmp_path / "c", **RUN)
    assert done(tmp_path / "c") == 24
    assert json.loads(str(np.load(tmp_path / "c")["header"]))["level"] == 1

    monkeypatch.setattr(monte_carlo, "_accuracy", None)
    monte_carlo._solver.cache_clear()
    resumed = ec.measure(checkerboard, workers=1, fields=True, checkpoint=tmp_path / "c", **RUN)
    assert same(resumed, whole) and resumed.error == whole.error > 0
    assert (resumed.fields["domain"].values == whole.fields["domain"].values).all()


def test_a_finished_checkpoint_answers_without_solving(tmp_path, monkeypatch):
    first = ec.measure(CHECKERBOARD, workers=1, checkpoint=tmp_path / "c", fields=True, **RUN)
    monkeypatch.setattr(Substructuring, "solve", None)
    again = ec.measure(CHECKERBOARD, workers=1, checkpoint=tmp_path / "c", fields=True, **RUN)
    assert same(first, again) and (first.fields["domain"].values == again.fields["domain"].values).all()


ONE_FUNCTION = RUN | {"workers": 1, "loads": [lambda x, n: n[0]]}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The bytes of a checkpoint."""
    path = tmp_path_factory.mktemp("finished") / "c"
    ec.measure(CHECKERBOARD, checkpoint=path, **ONE_FUNCTION)
    return path.read_bytes()


def flipped(data):
    at = data.index(b"mean.npy") + 158  # Past the entry's name and its headers, in the number itself.
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def rewritten(data, **changes):
    out = io.BytesIO()
    np.savez(out, **dict(np.load(io.BytesIO(data))) | changes)
    return out.getvalue()


def from_the_future(data):
    header = str(np.load(io.BytesIO(data))["header"])
    return rewritten(data, header=header.replace('"version": 3', '"version": 99'))


@pytest.mark.parametrize(
    "damage, change, message",
    [
        (bytes, {"seed": 8}, "its seed is"),
        (bytes, {"samples": 46}, "its samples is"),
        (bytes, {"loads": [lambda x, n: n[1]]}, "other values"),
        (lambda data: data[: len(data) // 2], {}, "damaged"),
        (flipped, {}, "damaged"),
        (lambda data: b"", {}, "damaged"),
        (lambda data: b"load,energy\n", {}, "not an effcoef checkpoint"),
        (from_the_future, {}, "Upgrade"),
        (bytes, {"loads": [lambda x, n: 1.0001 * n[0]]}, "other values"),
        (partial(rewritten, fingerprint=np.zeros((4, 0))), {}, "damaged"),
        (partial(rewritten, mean=np.eye(2)), {}, "damaged"),
        (partial(rewritten, done=46), {}, "damaged"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_left_alone(tmp_path, finished, damage, change, message):
    path = tmp_path / "c"
    path.write_bytes(before := damage(finished))
    with pytest.raises(ec.InputError, match=message):
        ec.measure(CHECKERBOARD, checkpoint=path, **ONE_FUNCTION | change)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_the_fingerprint_is_the_moments_of_the_load():
    """By the divergence theorem ∮ nx w = ∫ ∂w/∂x, and over a square a plane wave integrates to a product of sincs."""
    square = ec.Box(1, 1)
    half = square.centred(np.ones((2, 1)))[0, 0]
    k = np.arange(1, 5)
    integral = np.sinc(k * half / np.pi) * np.sinc(k * np.sqrt(2) * half / np.pi)
    expected = -2 * half * k * np.sin(1) * integral
    assert fingerprint(Problem.of(CHECKERBOARD, square, lambda x, n: n[0], ec.Resolution()), 4)[:, 0] == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("level", [0, 1])
def test_load_functions_that_differ_in_a_narrow_peak_are_told_apart(level, tmp_path):
    def peaked(height):
        return lambda x, n: n[0] * (level + height * np.clip(1 - ((x[1] - 0.15) / 0.02) ** 2, 0, None) ** 4)

    run = {"samples": 2, "resolution": ec.Resolution(divisions=32), "checkpoint": tmp_path / "c"}
    ec.measure(ec.Checkerboard(0.5), peaked(1), **run)
    with pytest.raises(ec.InputError, match="other values"):
        ec.measure(ec.Checkerboard(0.5), peaked(50), **run)


def test_readings_on_point_contacts_resume_and_are_told_apart(tmp_path):
    corners = ec.Box(1, 1, electrodes=ec.Electrodes([(0, 0), (1, 0), (1, 1), (0, 1)]))
    run = {"specimen": corners, "resolution": ec.Resolution(order=1, divisions=4), "samples": 5}
    measure = partial(ec.measure, ec.Checkerboard(0.5), checkpoint=tmp_path / "c", **run)
    first = measure(["e1-e2", "e4-e3"], probes=["e4-e3", "e1-e2"])
    assert first.correlation == pytest.approx(np.ones((2, 2)))  # Reciprocal readings are one and the same.
    assert same(measure(["e1-e2", "e4-e3"], probes=["e4-e3", "e1-e2"]), first)
    with pytest.raises(ec.InputError, match="its pairs"):
        measure(["e1-e2"], probes=["e4-e3"])


def flux(x, n):
    return n[0] * x[1] + n[1] * x[0]


PADS = ec.Electrodes([(0, 0.5), (1, 0.5), (0.5, 1)], 0.3, contact=0.1)
TRIANGLES = ec.Meshed([(0, 0), (1, 0), (1, 1), (0, 1.2)], [(0, 1, 2), (0, 2, 3)])
VERSION_1 = {
    "rod": {"specimen": ec.Box(2), "loads": ["nx", "2*nx"], "fields": True},
    "cut-cells": {"specimen": ec.Box(1.2, 0.7, thickness=0.5), "loads": ["nx", flux], "fields": True},
    "disk": {"specimen": ec.Disk(0.5), "loads": ["steklov(3)", flux]},
    "polygon": {"specimen": ec.Polygon([(0, 0), (1, 0), (0.8, 0.7), (0, 1)]), "loads": ["steklov(1)", flux]},
    "mesh": {"specimen": TRIANGLES, "loads": ["nx", flux]},
    "electrodes": {"specimen": ec.Box(1, 1, electrodes=PADS), "loads": ["e1-e2", "e1-e3"]},
    "cube": {"specimen": ec.Box(1, 1, 1), "loads": ["nz", flux], "resolution": ec.Resolution(divisions=1)},
    "linear-disk": {"specimen": ec.Disk(0.5), "resolution": ec.Resolution(order=1, divisions=2), "fields": True},
}


@pytest.mark.parametrize("name", VERSION_1)
def test_a_version_1_checkpoint_resumes_to_the_released_result(name, tmp_path):
    """Commit 138258f wrote each file after 10 of 12 realizations, and gave the expected values for all 12.

    Only the cube's sums stand on a mesh that is known to be today's. That commit's other meshes ignored the phases,
    which cost it 0.15% by default, and 4% on the coarse linear mesh.
    """
    folder = Path(__file__).parent / "version1"
    expected = json.loads((folder / "expected.json").read_text())[name]
    path = shutil.copy(folder / f"{name}.npz", tmp_path)
    measure = partial(ec.measure, ec.Checkerboard(0.5), samples=12, seed=4, workers=1, **VERSION_1[name])
    with pytest.warns(UserWarning, match="checkpoint holds none" if name == "cube" else "solved again from the seed"):
        measured = measure(checkpoint=path)
    assert measured.energies == pytest.approx(measure().energies, rel=1e-9)
    assert measured.energies == pytest.approx(expected["energies"], rel=0.04 if name == "linear-disk" else 2e-3)
    assert '"version": 3' in str(np.load(path)["header"])
    kept = [file.read_bytes() for file in tmp_path.glob("*.old")]
    assert kept == [(folder / f"{name}.npz").read_bytes()] * (name != "cube")


@pytest.mark.parametrize("run", [{"fields": True}, {"resolution": ec.Resolution(order=2, divisions=2)}])
def test_sums_on_a_mesh_that_is_no_longer_built_are_solved_again(run, tmp_path, monkeypatch):
    """Another grading at the corner stands for a later release's mesher."""
    ell = ec.Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)])
    measure = partial(ec.measure, ec.Checkerboard(0.5), lambda x, n: n[0], specimen=ell, samples=6, **run)
    with monkeypatch.context() as patch:
        patch.setattr("effcoef.meshes.bisection.RING", 0.26)  # It moves nodes, and keeps their number.
        measure(checkpoint=tmp_path / "c")
    before = (tmp_path / "c").read_bytes()
    with pytest.warns(UserWarning, match="The 6 realizations in .* are solved again"):
        again = measure(checkpoint=tmp_path / "c")
    assert same(again, measure()) and not again.warnings
    assert [file.read_bytes() for file in tmp_path.glob("c.*.old")] == [before]


@pytest.mark.filterwarnings("error")
def test_energies_whose_error_is_controlled_outlive_their_mesh(tmp_path, monkeypatch):
    measure = partial(ec.measure, ec.Checkerboard(0.5), lambda x, n: n[0], samples=6, checkpoint=tmp_path / "c")
    first = measure()
    monkeypatch.setattr("effcoef.forward.substructuring.edge_basis.DEFAULT_ORDER", 3)
    assert same(measure(), first)


@pytest.mark.parametrize("factor", [1.01, 1.5])
def test_an_older_checkpoint_of_nearly_the_same_function_is_neither_trusted_nor_refused(factor, tmp_path):
    """Its fingerprint was taken on another mesh, so a gap of 1% may come from a jump in the load, or from the load."""

    def scaled(x, n):
        return factor * flux(x, n)

    scaled.__name__ = "flux"
    path = shutil.copy(Path(__file__).parent / "version1/cube.npz", tmp_path)
    run = VERSION_1["cube"] | {"loads": ["nz", scaled], "samples": 12, "seed": 4, "workers": 1}
    with pytest.warns(match="solved again") if factor < 1.1 else pytest.raises(ec.InputError, match="other values"):
        ec.measure(ec.Checkerboard(0.5), checkpoint=path, **run)


def test_a_version_1_checkpoint_of_another_function_is_refused(tmp_path):
    def flux(x, n):
        return n[1]

    path = shutil.copy(Path(__file__).parent / "version1/mesh.npz", tmp_path)
    with pytest.raises(ec.InputError, match="other values"):
        ec.measure(ec.Checkerboard(0.5), ["nx", flux], specimen=TRIANGLES, samples=12, seed=4, checkpoint=path)


def test_of_two_runs_on_one_new_checkpoint_the_later_is_refused(tmp_path, monkeypatch):
    """The other run starts and ends between this one's look at the path and its first save."""
    measure = partial(ec.measure, CHECKERBOARD, samples=16, workers=1, checkpoint=tmp_path / "c")
    other = []

    def overtaken(file):
        monkeypatch.undo()
        nothing = file.load()
        other.append(measure(seed=1))
        return nothing

    monkeypatch.setattr(Checkpoint, "load", overtaken)
    with pytest.raises(ec.InputError, match=r"another run: its seed is \[1\], not \[2\]"):
        measure(seed=2)
    assert same(measure(seed=1), other[0]) and [path.name for path in tmp_path.iterdir()] == ["c"]


def test_a_second_copy_of_a_run_does_not_set_its_checkpoint_back(tmp_path):
    ec.measure(CHECKERBOARD, samples=16, workers=1, checkpoint=tmp_path / "c")
    problem = Problem.of(CHECKERBOARD, ec.Box(1, 1), ec.uniform_loads(), ec.Resolution())
    slower = Checkpoint(tmp_path / "c", problem, None, 16, (0,), None)
    slower.save(Progress(RunningMoments.empty(problem.pairs)))
    assert done(tmp_path / "c") == 16


def test_a_run_killed_as_it_saves_hides_nothing_and_the_next_tidies_up(tmp_path, monkeypatch):
    folder, as_killed = tmp_path / "runs", tmp_path / "as killed"
    folder.mkdir()
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda _: shutil.copytree(folder, as_killed, dirs_exist_ok=True))
        ec.measure(CHECKERBOARD, samples=16, workers=1, checkpoint=folder / "run[1]")
    (as_killed / "run[1].notes.part").touch()
    assert len(list(as_killed.iterdir())) > 2 and not list(as_killed.glob(".*"))
    ec.measure(CHECKERBOARD, samples=16, workers=1, checkpoint=as_killed / "run[1]")
    assert sorted(path.name for path in as_killed.iterdir()) == ["run[1]", "run[1].notes.part"]
