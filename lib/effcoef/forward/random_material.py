"""A user's own random material: any object with a ``draw(specimen, *, seed, index)`` that returns a material."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.checks import InputError, Seed
from ..core.data import QuadratureField
from ..core.materials import Material, PiecewiseConstant, Uniform, as_material
from ..core.specimens import Specimen
from ..core.tensors import Array
from ..meshes.error_control import Estimate
from ..support.parallel import one_thread
from .discretization import CHUNK, Discretization, Problem, Solved, as_solid, require_fixed
from .singularities import sharpness
from .solvers import solve_accurately
from .substructuring.solver import Substructuring

STREAM = "np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))"
INDICES_TRIED = 100
"""A material with rare inclusions may repeat itself by coincidence, so this many are tried for one that differs."""
FINGERPRINT_POINTS = 20_000
FINGERPRINT_DIVISIONS = 4
"""A function is told from another by its values at about so many random points, of the specimen's own mesh."""
SHARPER = 1.5
"""With corners sharper than the reference's by this factor, or so much more anisotropy, the error could double."""
SAME_SIZE = 1e-12
"""Cells whose sides differ by less than this share are of one grid."""
CHECKED_FUNCTIONS = 4
"""So many realizations tell whether a function's first mesh is fine enough."""
EACH_ALONE = -1
"""Stands for the level of a run in which every realization is checked, and refined, by itself."""


def draw_from(source: Any, specimen: Specimen, seed: Seed, index: int) -> Material:
    """One realization, checked."""
    given = source.draw(specimen, seed=seed, index=index)
    try:
        require_fixed(given)
        material = as_material(given)
    except InputError as error:
        raise InputError(f"draw() must return a material, such as Pixels(array). At index {index}: {error}") from None
    return as_solid(material)


def reference_of(source: Any, specimen: Specimen, seed: Seed, samples: int) -> Material:
    """The realization to plan a run for: of the first few, that with the sharpest corners.

    They are drawn with zeros for a seed, so that runs with other seeds have their fields at the same points.
    """
    zeros = _filled(seed, 0)

    def mark(index: int, seed: Seed = zeros) -> float:
        return fingerprint(draw_from(source, specimen, seed, index), specimen, 0)

    first = mark(0)
    if mark(0) != first:
        raise InputError(
            "draw() gave two different materials for one seed and index, so workers could duplicate realizations. Take "
            f"all its random numbers from {STREAM}."
        )
    reference = max((draw_from(source, specimen, zeros, index) for index in range(min(samples, CHUNK))), key=sharpness)
    # A material whose spread is set to 0 is uniform for every seed, and its mean is right.
    is_uniform = isinstance(reference, Uniform) or (
        isinstance(reference, PiecewiseConstant) and len(reference.table) == 1
    )
    has_no_spread = is_uniform and mark(0, _filled(seed, 1)) == first
    if samples > 1 and not has_no_spread and all(mark(index) == first for index in range(1, INDICES_TRIED)):
        raise InputError(
            "draw() gives the same material for every index, so there is nothing to average. Take its random numbers "
            f"from {STREAM}. Or measure that one material itself."
        )
    return reference


def _filled(seed: Seed, number: int) -> Seed:
    """A seed of the same form, with that number in every place."""
    return type(seed)(number for _ in seed) if isinstance(seed, list | tuple) else number


def fingerprint(material: Material, specimen: Specimen, index: int) -> float:
    """A sum of the logarithms of a material's values, with random weights that depend on `index`.

    It tells every pixel of an image. Stored checkpoints hold these numbers, so their definition must not change.
    """
    random = np.random.default_rng(index)
    weights: Array
    if isinstance(material, PiecewiseConstant):
        table = material.table
        weights = np.bincount(material.labels.ravel(), random.normal(size=material.labels.size), len(table))
        scale = np.log(np.r_[material.cell_size(specimen), material.labels.shape])
    else:
        mesh = specimen._base_mesh(FINGERPRINT_DIVISIONS, False)
        shares = random.dirichlet(np.ones(len(mesh.t)), 1 + FINGERPRINT_POINTS // mesh.nelements)
        table = material.at(specimen, mesh.mapping().F(shares.T[1:]).reshape(specimen.dimension, -1))
        weights = random.normal(size=len(table))
        scale = np.zeros(0)
    traces = np.trace(table, axis1=1, axis2=2)
    features = np.column_stack([np.log(traces), table.reshape(len(table), -1) / traces[:, None]])
    sums = np.r_[np.einsum("n,nf->f", weights, features), scale]
    return float(sums @ random.normal(size=len(sums)))


@one_thread()
def first_level_of_own_meshes(problem: Problem, draw: Callable[[int], Material], samples: int) -> Estimate[None]:
    """Level 0 and its error, if the first few realizations of a function are accurate on their first meshes."""
    if problem.is_explicit or samples <= CHUNK or not _is_function(problem.material):
        return Estimate(None, EACH_ALONE)
    errors = []
    for index in range(CHECKED_FUNCTIONS):
        found = solve_accurately(replace(problem, material=draw(index), is_reference=False, fields=False))
        if found.level or found.warnings:
            return Estimate(None, EACH_ALONE)
        errors.append(found.error or 0.0)
    return Estimate(None, 0, max(errors))


def _is_function(material: Material) -> bool:
    return material.table is None and not isinstance(material, Uniform)


class OwnRealizations:
    """Solves the realizations of a user's own material, given the discretization of its reference.

    If that `is_checked`, images that are like the reference share its discretization and its error estimate, and
    functions are solved on their own first meshes. Any other realization is refined alone. A field on a mesh of its own
    is kept at the points where the reference's is sampled. So a state is the reference's own, flattened, and then the
    values (points, loads) of the others.
    """

    def __init__(self, reference: Discretization, is_checked: bool) -> None:
        self.reference = reference
        self.is_checked = is_checked
        self.problem = reference.problem
        self.work = reference.work
        self._sharpest = SHARPER * sharpness(self.problem.material)

    def solve(self, realizations: Sequence[Material], fields: bool) -> Solved:
        """As `Discretization.solve`."""
        loads = len(self.problem.loads)
        powers = np.empty((len(realizations), loads, loads))
        values = np.zeros((self._points.shape[1] if fields else 0, loads))
        alike = {}
        worst: Estimate[Any] = Estimate(None)
        for row, material in enumerate(realizations):
            if self._is_like_reference(material):
                alike[row] = material
                continue
            is_trusted = self.is_checked and _is_function(material) and type(material) is type(self.problem.material)
            found = solve_accurately(replace(self.problem, material=material, is_reference=False), is_trusted)
            worst = max(worst, found, key=badness)
            powers[row], solved, discretization = found.result
            if fields:
                values += discretization.evaluate(solved.state, self._points, "boundary")[0]
        shared = self.reference.solve(list(alike.values()), fields)
        powers[list(alike)] = shared.powers.reshape(-1, loads, loads)
        state = np.r_[shared.state.ravel(), values.ravel()]
        return Solved(powers, state, shared.used if alike else solved.used, worst.error, worst.warnings)

    def sample(self, state: Array) -> dict[str, QuadratureField]:
        """As `Discretization.sample`."""
        zero = self.reference.solve([], fields=True).state
        found = self.reference.sample(state[: zero.size].reshape(zero.shape))
        values = state[zero.size :].reshape(-1, len(self.problem.loads))
        parts = np.split(values, np.cumsum([len(field.weights) for field in found.values()]))
        for (where, field), alone in zip(found.items(), parts, strict=False):
            found[where] = replace(field, values=field.values + alone)
        shift = found["boundary"].mean()
        return {where: replace(field, values=field.values - shift) for where, field in found.items()}

    @property
    def basis(self) -> Array:
        """As `Discretization.basis`."""
        return np.r_[self.reference.basis.ravel(), self._points.ravel() if self.problem.fields else []]

    def _is_like_reference(self, material: Material) -> bool:
        """Whether the reference's discretization can solve a realization, and its error estimate holds there too."""
        reference = self.problem.material
        specimen = self.problem.specimen
        are_images = isinstance(material, PiecewiseConstant) and isinstance(reference, PiecewiseConstant)
        if not (self.is_checked and are_images):
            return False
        sizes = material.cell_size(specimen) / reference.cell_size(specimen)
        if abs(sizes - 1).max() > SAME_SIZE or sharpness(material) > self._sharpest:
            return False
        if isinstance(self.reference, Substructuring):
            return self.reference.layout(material) is not None
        return np.linalg.cond(material.table).max() <= SHARPER * np.linalg.cond(reference.table).max()

    @cached_property
    def _points(self) -> Array:
        """Where the reference's fields are sampled, shape (d, n)."""
        fields = self.reference.sample(self.reference.solve([], fields=True).state)
        return np.hstack([field.points for field in fields.values()])


def badness(check: Any) -> tuple[bool, float]:
    """Orders things that have an `error` and `warnings`. With no warning, no error means that none was estimated."""
    if check.error is None:
        return bool(check.warnings), math.inf if check.warnings else -math.inf
    return bool(check.warnings), check.error
