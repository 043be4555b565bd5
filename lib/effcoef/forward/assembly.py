"""The general discretization: finite elements assembled over the whole specimen, for any material and physics."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ..core.data import QuadratureField
from ..core.experiments import coefficient_field, sampled_fields, solve_neumann, values_at
from ..core.materials import Material, PiecewiseConstant, Uniform, Varying, sized
from ..core.specimens import Box
from ..core.tensors import Array
from ..meshes.hierarchy import (
    AdaptiveMesh,
    MeshLevel,
    explicit_mesh,
    following_loads,
    require_affordable,
    resolving_divisions,
    smooth_mesh,
)
from ..meshes.initial_mesh import (
    across,
    block_count,
    cell_axes,
    initial_mesh,
    mesh_on_grid,
    metric_of,
    phase_planes,
    varying_axes,
)
from ..meshes.interfaces import (
    MISSED,
    POINTS_IN_A_CELL,
    SCATTERED_POINTS,
    UNRESOLVED,
    follow_jumps,
    is_unresolved,
    misses_a_feature,
)
from .discretization import Discretization, Problem, Solved
from .singularities import corner_safety_factor

FUNCTION_DIVISIONS = {1: 4096, 2: 32, 3: 8}
"""By dimension, the elements across a specimen of which only a function is known."""
PERIOD_ORDER = {1: 2, 2: 4, 3: 2}
PERIOD_DIVISIONS = {1: 32, 2: 4, 3: 4}
"""By dimension, the degree and the elements across one period of a smooth cell."""
MOST_QUADRATIC_PIXELS = {1: math.inf, 2: 250_000, 3: 30_000}
"""By dimension. A larger image gets linear elements."""
IMAGE_DIVISIONS = {1: 1, 2: 96, 3: 12}
MOST_PIXEL_DIVISIONS = 16
"""Where a resolution leaves them out: the elements across an image, by dimension, and at most across a pixel."""
MOST_FUNCTION_UNKNOWNS_3D = 40_000
"""A long solid would have more, on stretched elements that multigrid cannot solve. It gets half the divisions."""
RANDOM_SHARE = 0.25
"""A random material is solved many times over, so it may have only this share of the usual unknowns."""


class Assembly(Discretization):
    """A state holds the unknowns under each load. By default the mesh is the one that the resolution calls for."""

    def __init__(self, problem: Problem, mesh: MeshLevel | AdaptiveMesh | None = None) -> None:
        self.problem = problem
        self.mesh = mesh or (_explicit_mesh(problem) if problem.is_explicit else _adaptive_mesh(problem))
        self.space = self.mesh.space
        self.safety_factor = corner_safety_factor(problem.material, problem.specimen.dimension)
        self._load_vectors = self.space.load_vectors(problem.loads)

    def solve(self, realizations: Sequence[Material], fields: bool) -> Solved:
        powers = []
        state = np.zeros_like(self._load_vectors)
        for material in realizations:
            if material is self.problem.material and isinstance(self.mesh, AdaptiveMesh):
                unknowns = self.mesh.fields  # Its refinement may have solved for them already.
            else:
                unknowns = solve_neumann(material, self.space, self.problem.loads)
            powers.append(self._load_vectors.T @ unknowns)
            state += unknowns
        return Solved(np.array(powers), state if fields else np.zeros(0))

    def sample(self, state: Array) -> dict[str, QuadratureField]:
        return sampled_fields(self.space, state)

    def evaluate(self, state: Array, x: Array, mean: str) -> Array:
        return values_at(self.space, state, x, mean)

    @property
    def finer(self) -> "Assembly":
        return Assembly(self.problem, self.mesh.finer)

    @property
    def coarser(self) -> "Assembly":
        return Assembly(self.problem, self.mesh.coarser)

    @property
    def basis(self) -> Array:
        return self.space.basis.doflocs

    @cached_property
    def flaw(self) -> str | None:
        material = self.problem.material
        if self.problem.is_explicit:
            return UNRESOLVED if isinstance(material, Varying) and is_unresolved(material, self.space) else None
        if material.table is not None or isinstance(material, Uniform):
            return None
        points = POINTS_IN_A_CELL if material.has_cell else SCATTERED_POINTS
        function = partial(material.at, self.problem.specimen)
        return MISSED if misses_a_feature(function, self.space.basis, points) else None


def _adaptive_mesh(problem: Problem) -> AdaptiveMesh:
    """The default mesh, which follows the shape, the material and the loads."""
    material = problem.material
    specimen = problem.specimen
    physics = problem.physics
    # The mean of the material's values, each at the same size, keeps the anisotropy that they share.
    values = sized(material.some_values(specimen), physics.size, physics.elastic)
    metric = metric_of((values / np.trace(values, axis1=1, axis2=2)[:, None, None]).mean(axis=0), physics)

    if isinstance(material, Uniform):
        level = smooth_mesh(specimen, physics, problem.loads, metric, 0)
        return AdaptiveMesh(level, lambda _: values[0], problem.pairs, metric)
    if material.table is None:
        function = partial(material.at, specimen)
        level = _function_mesh(problem, metric)
        cut = follow_jumps(level.mesh, function)
        if cut is not level.mesh:
            level = MeshLevel(specimen, physics, specimen._on_boundary(cut))
        return AdaptiveMesh(level, partial(coefficient_field, material), problem.pairs, metric, function)
    level = following_loads(partial(_image_mesh, problem, metric), problem.loads, metric)
    if not material.is_random:
        return AdaptiveMesh(level, partial(coefficient_field, material), problem.pairs, metric)

    # One mesh serves every realization. So it adapts to the regular checkerboard, whose every corner is at its worst.
    parity = np.indices((2,) * physics.dimension).sum(axis=0) % 2
    if physics.dimension > 1:
        parity = 1 - parity  # As in an image, whose first row is on top.
    regular = PiecewiseConstant(parity, material.table, material.cell_size(specimen)[0])
    return AdaptiveMesh(level, partial(coefficient_field, regular), problem.pairs, metric, budget=RANDOM_SHARE)


def _image_mesh(problem: Problem, metric: Array, divisions: int) -> MeshLevel:
    """One element to a pixel where the phases change, and larger ones where whole rows of pixels are alike."""
    specimen = problem.specimen
    physics = problem.physics
    boxes = block_count(problem.material, specimen)
    linear = boxes > MOST_QUADRATIC_PIXELS[physics.dimension]
    require_affordable(math.factorial(physics.dimension) * boxes, 1 if linear else 2, physics)
    mesh = initial_mesh(specimen, divisions, metric, phase_planes(problem.material, specimen))
    return MeshLevel(specimen, physics, mesh, 1 if linear else None)


def _function_mesh(problem: Problem, metric: Array) -> MeshLevel:
    """An even mesh for a material that is only known as a function."""
    if problem.material.has_cell:
        return following_loads(partial(_periodic_mesh, problem, metric), problem.loads, metric)
    specimen = problem.specimen
    divisions = across(specimen, FUNCTION_DIVISIONS[specimen.dimension])
    level = smooth_mesh(specimen, problem.physics, problem.loads, metric, divisions)
    if specimen.dimension == 3 and level.unknowns > MOST_FUNCTION_UNKNOWNS_3D:
        return smooth_mesh(specimen, problem.physics, problem.loads, metric, divisions // 2)
    return level


def _periodic_mesh(problem: Problem, metric: Array, divisions: int) -> MeshLevel:
    """A few elements to a period. In a box, a laminate's layers need none along them."""
    material = problem.material
    specimen = problem.specimen
    physics = problem.physics
    per_period = PERIOD_DIVISIONS[physics.dimension]
    order = PERIOD_ORDER[physics.dimension]
    is_box = isinstance(specimen, Box)
    varying = varying_axes(material, specimen) | (not is_box)
    counts = material.cell_counts(specimen)
    require_affordable(math.factorial(physics.dimension) * (counts[varying] * per_period).prod(), order, physics)
    if is_box:
        axes = cell_axes(material, specimen, per_period, divide_single=True)
        planes = [axis[1:-1] if varies else axis[:0] for axis, varies in zip(axes, varying, strict=True)]
        mesh = initial_mesh(specimen, divisions, metric, planes)
    else:
        mesh = initial_mesh(specimen, max(divisions, across(specimen, counts.min() * per_period)), metric)
    return MeshLevel(specimen, physics, mesh, order)


def _explicit_mesh(problem: Problem) -> MeshLevel:
    """The mesh that a resolution asks for, with defaults for what it leaves out."""
    material = problem.material
    specimen = problem.specimen
    physics = problem.physics
    order = problem.resolution.order
    divisions = problem.resolution.divisions
    if not material.has_cell:
        if divisions is None and isinstance(material, Varying):
            divisions = FUNCTION_DIVISIONS[specimen.dimension]
        divisions = divisions or resolving_divisions(specimen, physics, problem.loads)
        return explicit_mesh(specimen, physics, order, divisions)

    counts = material.cell_counts(specimen)
    usual_order, usual_divisions = _usual_resolution(material, counts)
    order = order or usual_order
    if divisions is None:
        for_loads = 2 * resolving_divisions(specimen, physics, problem.loads)
        divisions = max(usual_divisions, math.ceil(for_loads / counts.min()))
    require_affordable(math.factorial(specimen.dimension) * (counts * divisions).prod(), order, physics)
    overall = across(specimen, counts.min() * divisions)
    if material.table is None and not problem.is_bare_box:
        return explicit_mesh(specimen, physics, order, overall)
    axes = cell_axes(material, specimen, divisions, divide_single=order > 1)
    planes = [] if material.table is None else phase_planes(material, specimen)
    mesh = mesh_on_grid(specimen, axes, planes, overall, np.eye(specimen.dimension), is_final=True, linear=order == 1)
    return MeshLevel(specimen, physics, mesh, order)


def _usual_resolution(material: Material, counts: Array) -> tuple[int, int]:
    """The degree, and the elements across a cell, for so many cells along each axis."""
    dimension = len(counts)
    if material.table is None:
        return PERIOD_ORDER[dimension], PERIOD_DIVISIONS[dimension]
    order = 1 if counts.prod() > MOST_QUADRATIC_PIXELS[dimension] else 2
    return order, int(np.clip(IMAGE_DIVISIONS[dimension] // counts.max(), 1, MOST_PIXEL_DIVISIONS))
