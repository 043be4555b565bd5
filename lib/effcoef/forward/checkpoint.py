"""The file that lets a killed Monte Carlo run resume. docs/large_runs.md describes its format."""

import glob
import json
import math
import os
import secrets
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import skfem

from ..core.checks import InputError, Seed, as_seed
from ..core.elements import Physics
from ..core.experiments import RunningMoments
from ..core.loads import load_name
from ..core.materials import Material
from ..core.space import Boundary
from ..core.specimens import Box, Specimen
from ..core.tensors import Array
from ..meshes.error_control import OutOfReach, Used
from ..meshes.shapes import Disk, Meshed
from ..support.findings import stored_finding
from ..support.parallel import one_thread
from . import random_material
from .discretization import Problem

FORMAT = "effcoef checkpoint"
VERSION = 3
UNTOUCHED = "It is left untouched: name another file, or move this one away."
FINGERPRINT_DIVISIONS = {1: 4, 2: 64, 3: 16}
OLDER_DIVISIONS = 4
FINGERPRINT_DEGREE = 12
"""The fingerprint is integrated to this degree on the specimen's ungraded mesh, whichever mesh the run itself gets.
By dimension, that mesh is fine enough to see a narrow peak of a load. Versions 1 and 2 took a coarser one."""
SAME_LOAD = 2e-5
NEAR_LOAD = 0.1
"""Fingerprints agree if they differ by less than the first share of each load's largest moment. Older versions took
theirs on a graded mesh, where a load with a jump may differ by the second. Such a file proves nothing either way."""
SAME_DRAWS = 1e-7
"""Far above another processor's rounding, and far below the effect of one cell that differs by a thousandth."""
UNKNOWN_BASIS = {"size": 0, "checksum": 0.0}
"""What an older version's sums stand on, where that matters. No discretization has it."""


@dataclass(frozen=True)
class Progress:
    """A run so far: its running moments, and what the worst check of its mesh found."""

    moments: RunningMoments
    error: float | None = None
    warnings: tuple[str, ...] = ()
    level: int | None = None
    """The level of refinement that it must keep to, if any."""
    used: Used | None = None
    """What solved the last realization. It is not stored."""


class Checkpoint:
    """A NumPy archive of running moments, with a JSON header that names the format, its version and the run.

    `draw(index)` gives a realization, and `basis(level)` the numbers that describe the discretization at a level.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        problem: Problem,
        draw: Callable[[int], Material],
        samples: int,
        seed: Seed,
        basis: Callable[[int], Array],
    ) -> None:
        self.path = Path(path)
        self._problem = problem
        self._draw = draw
        self._basis = basis
        self._described = cache(self._description)
        parameters = _parameters(problem) | {"samples": samples, "seed": as_seed(seed), "fields": problem.fields}
        self._parameters = json.loads(json.dumps(parameters, default=np.generic.item))  # As they come back from a file.
        self._fingerprint = fingerprint(problem, FINGERPRINT_DIVISIONS[problem.specimen.dimension])
        self._draws: list[float] = []

    def load(self) -> Progress | None:
        """What was saved, or None if there is nothing to go on from. Any draft that a killed run left is removed."""
        saved, basis = self._saved()
        for draft in self.path.parent.glob(f"{glob.escape(self.path.name)}.{'[0-9a-f]' * 8}.part"):
            with suppress(OSError):
                draft.unlink()
        if saved is None or not saved.moments.done:
            return None
        if basis is None:
            return replace(saved, level=None)
        with suppress(OutOfReach):
            own = self._described(saved.level) if saved.level is not None else None
            if own and own["size"] == basis["size"] and math.isclose(own["checksum"], basis["checksum"]):
                return saved

        old = self.path.with_name(f"{self.path.name}.{secrets.token_hex(4)}.old")
        try:
            self.path.rename(old)
        except OSError as error:
            raise self._unwritable(error) from None
        warnings.warn(
            f"The {saved.moments.done:,} realizations in {self.path} were solved on the mesh of an earlier release, so "
            f"they are solved again from the seed. That file is kept as {old}.",
            stacklevel=4,
        )
        return None

    def save(self, progress: Progress) -> None:
        """Write beside the file and rename, so that a kill at any moment leaves a whole checkpoint."""
        moments = progress.moments
        header = {"format": FORMAT, "version": VERSION, "parameters": self._parameters}
        header |= {"level": progress.level, "basis": self._described(progress.level or 0)}
        header |= {"error": progress.error, "warnings": progress.warnings}
        header["draws"] = self._fingerprint_of_draws(moments.done)
        arrays = {name: value for name, value in vars(moments).items() if value is not None}
        draft = self.path.with_name(f"{self.path.name}.{secrets.token_hex(4)}.part")
        try:
            with draft.open("xb") as file:
                np.savez(file, header=json.dumps(header), fingerprint=self._fingerprint, **arrays)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                os.link(draft, self.path)  # Of two runs that start together, only one can take a new name this way.
            saved, _ = self._saved()  # The other is refused here.
            if saved is None or saved.moments.done <= moments.done:
                with suppress(FileNotFoundError):  # A run that has just started has removed the draft.
                    draft.replace(self.path)
        except OSError as error:
            raise self._unwritable(error) from None
        finally:
            with suppress(OSError):
                draft.unlink()

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"Cannot write the checkpoint {self.path}: {error.strerror}. Name another place.")

    def _description(self, level: int) -> dict[str, float] | None:
        """What this run's sums stand on. None where any mesh will do: for energies whose error is controlled."""
        if not self._problem.fields and not self._problem.is_explicit:
            return None
        numbers = self._basis(level).ravel()
        weights = np.random.default_rng(0).random(len(numbers))
        return {"size": len(numbers), "checksum": float(np.sum(weights * (numbers + abs(numbers).max())))}

    def _saved(self) -> tuple[Progress | None, dict[str, float] | None]:
        """What the file holds now, and the basis that it stands on. A file that is refused is left as it is."""
        if not self.path.exists():
            return None, None
        try:
            saved, header = self._read()
            basis = header["basis"] and {name: float(header["basis"][name]) for name in UNKNOWN_BASIS}
            saved_draws = float(header["draws"] or 0)
        except InputError:
            raise
        except Exception:  # Damage can surface as almost any error of zipfile, zlib, NumPy or json.
            raise InputError(f"{self.path} is damaged, unreadable or not an effcoef checkpoint. {UNTOUCHED}") from None
        draws = self._fingerprint_of_draws(saved.moments.done)  # It runs the user's code, whose errors are its own.
        if draws is not None and not abs(saved_draws - draws) < SAME_DRAWS:
            raise InputError(f"{self.path} is from another run: its material draws other realizations. {UNTOUCHED}")
        return saved, basis

    def _read(self) -> tuple[Progress, dict[str, Any]]:
        with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            stored = dict(archive)
        header = json.loads(str(stored["header"]))
        if header["format"] != FORMAT:
            raise ValueError
        if header["version"] > VERSION:
            raise InputError(f"{self.path} has format version {header['version']}. Upgrade effcoef to resume it.")
        if (header.get("draws") is None) == self._problem.is_reference:
            raise InputError(f"{self.path} is from another run: its material is of another kind. {UNTOUCHED}")
        gap = self._gap_of_loads(header, stored["fingerprint"])
        if gap > (SAME_LOAD if header["version"] == VERSION else NEAR_LOAD):
            raise InputError(f"{self.path} is from another run: its loads have other values. {UNTOUCHED}")
        if header["version"] < VERSION:
            header = _migrated(header, self._problem, has_same_loads=gap <= SAME_LOAD)

        pairs = self._problem.pairs
        done = int(stored["done"])
        moments = RunningMoments(done, stored["mean"], stored["squares"], stored.get("products"), stored["state"])
        shapes_fit = moments.mean.shape == (len(pairs.loads),) * 2 and moments.squares.shape == (len(pairs),)
        if not shapes_fit or not 0 <= done <= self._parameters["samples"]:
            raise ValueError
        findings = tuple(map(stored_finding, header["warnings"]))
        return Progress(moments, header["error"], findings, header["level"]), header

    def _fingerprint_of_draws(self, done: int) -> float | None:
        """Of a user's own material: of its reference, which decides the mesh, and of every realization so far.

        Nothing else tells what such an object stands for. They are drawn once more for this, but not solved.
        """
        specimen = self._problem.specimen
        if not self._problem.is_reference:
            return None
        if not self._draws:
            self._draws.append(random_material.fingerprint(self._problem.material, specimen, 0))
        for index in range(len(self._draws) - 1, done):
            self._draws.append(self._draws[-1] + random_material.fingerprint(self._draw(index), specimen, 1 + index))
        return self._draws[done]

    def _gap_of_loads(self, header: dict[str, Any], moments: Array) -> float:
        """The relative distance between the stored load functions and ours. A run of other parameters is refused."""
        for name, value in self._parameters.items():
            saved = header["parameters"].get(name)
            if saved != value:
                raise InputError(f"{self.path} is from another run: its {name} is {saved}, not {value}. {UNTOUCHED}")
        functions = [k for k, load in enumerate(self._problem.loads) if callable(load)]  # A formula's text says it all.
        if not functions:
            return 0.0
        if moments.shape != self._fingerprint.shape:
            raise ValueError
        own = self._fingerprint if header["version"] == VERSION else fingerprint(self._problem, OLDER_DIVISIONS)
        own = own[:, functions]
        return float((abs(moments[:, functions] - own) / abs(own).max(axis=0)).max())


def _migrated(header: dict[str, Any], problem: Problem, has_same_loads: bool) -> dict[str, Any]:
    """The header of version 1 or 2, in today's form. Neither version says what its sums stand on.

    Energies are still good if their error was controlled, or if they come from the regular grid of a bare box, which
    a function now has only with linear elements. Version 1 controlled no error, but its substructuring was that of
    today's default level.
    """
    if problem.is_explicit:
        holds = problem.is_bare_box and (problem.material.table is not None or problem.resolution.order == 1)
    else:
        holds = header["version"] == 2 or (problem.is_bare_box and problem.physics == Physics(2))
    basis = None if holds and has_same_loads and not problem.fields else UNKNOWN_BASIS
    return {"error": None, "warnings": (), "draws": None} | header | {"level": None, "basis": basis}


@one_thread()
def fingerprint(problem: Problem, divisions: int) -> Array:
    """The moments ∮ g w of each load function against four fixed waves, shape (4 · components, loads).

    A function's name says little about it. Stored files hold these numbers, so their definition must not change.
    """
    specimen = problem.specimen
    moments = np.zeros((4 * problem.physics.components, len(problem.loads)))
    functions = [k for k, load in enumerate(problem.loads) if callable(load)]
    if functions:
        mesh = specimen._curved(specimen._base_mesh(divisions, linear=False))
        facets = skfem.FacetBasis(mesh, mesh.elem(), intorder=FINGERPRINT_DEGREE)
        x = np.reshape(facets.global_coordinates(), (specimen.dimension, -1))
        boundary = Boundary(specimen, x, np.reshape(facets.normals, x.shape), facets.dx.ravel())
        for k in functions:
            values = boundary.raw(problem.loads[k], problem.physics.components)
            moments[:, k] = ((values * boundary.weights) @ _waves(specimen, x).T).ravel()
    return moments


def _waves(specimen: Specimen, x: Array) -> Array:
    """cos(k d·x + 1) for k = 1 to 4, at points (d, n). The direction and the shift share no symmetry with a load."""
    direction = np.sqrt([1, 2, 3])[: specimen.dimension]
    return np.cos(np.outer([1, 2, 3, 4], direction @ specimen.centred(x)) + 1)


def _parameters(problem: Problem) -> dict[str, Any]:
    """What decides the result. Each name is spelt out, since stored files hold them."""
    specimen = problem.specimen
    pairs = problem.pairs
    electrodes = None
    if specimen.electrodes:
        electrodes = {name: getattr(specimen.electrodes, name) for name in ("centres", "widths", "kind", "contact")}
    plain = len(pairs) == len(pairs.loads) and pairs.own.all()
    return {
        **{
            name: None if problem.is_reference else getattr(problem.material, name)
            for name in ("eps", "values", "probability")
        },
        "order": problem.resolution.order,
        "divisions": problem.resolution.divisions,
        "modes": problem.resolution.modes,
        "tolerance": problem.resolution.tolerance,
        "specimen": [type(specimen).__name__, _shape(specimen)],
        "thickness": specimen.thickness,
        "electrodes": electrodes,
        "loads": [load_name(load) for load in pairs.loads],
        "pairs": None if plain else np.c_[pairs.drive, pairs.read].tolist(),
    }


def _shape(specimen: Specimen) -> Any:
    if isinstance(specimen, Box | Disk):
        return specimen.bounds.tolist()
    if isinstance(specimen, Meshed):
        return specimen.digest
    return [loop.tolist() for loop in specimen.outline()]
