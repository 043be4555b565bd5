"""The general discretization: finite elements assembled over the whole specimen, for any material and physics."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..core.data import Pairs, QuadratureField
from ..core.elements import affordable_order
from ..core.experiments import coefficient_field, sampled_fields, solve_neumann, values_at
from ..core.loads import uniform_loads
from ..core.materials import Material, PiecewiseConstant, Uniform, Varying, sized
from ..core.specimens import Box, Specimen, grid_points
from ..core.tensors import Array
from ..meshes.adaptivity import AdaptiveMesh, SharedMesh
from ..meshes.cell_mesh import flat_jumps, nodes_through
from ..meshes.error_control import CONVERGED, MOST_ERROR, Estimate, Used, power_distance
from ..meshes.factorizations import gain_of_condensing
from ..meshes.hierarchy import (
    DIVISIONS,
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
from ..meshes.interface_fitting import COST_OF_GAP, FittedMesh, Mesher
from ..meshes.interfaces import (
    MISSED,
    POINTS_IN_A_CELL,
    SCATTERED_POINTS,
    UNFOLLOWED,
    UNRESOLVED,
    is_unresolved,
    misses_a_feature,
)
from .discretization import Discretization, Problem, Solved
from .singularities import TROUBLING_CONTRAST, corner_safety_factor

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
GAP_SHARE = 0.5 / COST_OF_GAP
"""The share of the volume that a first mesh leaves beyond the interfaces, over the tolerance. It costs half of that."""
EXPLICIT_GAP = 1e-2
"""An explicit mesh with n elements across a cell, or a specimen, may leave this share of its volume, over n²."""
MOST_FITTED_ELEMENTS: dict[int, dict[int, int]] = {
    1: {2: 1_000_000},
    2: {4: 50_000, 3: 100_000},
    3: {3: 10_000},
}
"""By dimension and degree, the largest first mesh. Bent elements need a high degree before two degrees agree."""
MOST_IMAGE_ELEMENTS: dict[int, dict[int, int]] = {1: {}, 2: {4: 10_000, 3: 100_000}, 3: {3: 10_000}}
"""The same for an image. Its corners gain more from smaller elements, for which a lower degree leaves room."""
SHARP_SAFETY_FACTOR = 2
"""At a high contrast, corners were seen to leave an error of so many times the distance between two degrees."""
SAMPLED_PERIODS = 2
LEAST_SAFETY_FACTOR = 0.1
"""A solid's quadratic elements are tried on so many periods, but never credited with less of the linear ones' error."""

AnyMesh = MeshLevel | AdaptiveMesh | SharedMesh


class Assembly(Discretization):
    """A state holds the unknowns under each load. By default the mesh is the one that the resolution calls for."""

    def __init__(self, problem: Problem, mesh: AnyMesh | None = None) -> None:
        self.problem = problem
        self.mesh = mesh or (_explicit_mesh(problem) if problem.is_explicit else _default_mesh(problem))
        self.space = self.mesh.space
        self._load_vectors = self.space.load_vectors(problem.loads)

    @cached_property
    def safety_factor(self) -> float:  # type: ignore[override]
        problem = self.problem
        is_solid = problem.is_bare_box and problem.specimen.dimension == 3
        if is_solid and problem.material.has_cell and problem.material.table is None and self.space.order == 2:
            return _safety_factor_of_cell(problem)
        if problem.specimen.dimension != 2 or isinstance(self.mesh, MeshLevel):
            return 1.0
        if isinstance(self.mesh, SharedMesh):
            return corner_safety_factor(problem.material)
        traces = self.mesh.sampled_coefficient.trace()
        return SHARP_SAFETY_FACTOR if traces.max() > TROUBLING_CONTRAST * traces.min() else 1.0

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
        return Solved(np.array(powers), state if fields else np.zeros(0), Used.of(self.space))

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

    @property
    def bound_on_distance(self) -> float:
        return self.mesh.bound_on_distance if isinstance(self.mesh, AdaptiveMesh) else math.inf

    @property
    def unseen_error(self) -> float:
        return self.mesh.unseen_error

    @cached_property
    def flaw(self) -> str | None:
        material = self.problem.material
        function = partial(material.at, self.problem.specimen)
        if self.problem.is_explicit:
            is_coarse = isinstance(material, Varying) and is_unresolved(function, self.space.basis.mesh)
            return UNRESOLVED if is_coarse else None
        if material.table is not None or isinstance(material, Uniform):
            return None
        points = POINTS_IN_A_CELL if material.has_cell else SCATTERED_POINTS
        return MISSED if misses_a_feature(function, self.space.basis, points) else None


def _safety_factor_of_cell(problem: Problem) -> float:
    """Twice the error of quadratic elements over their distance from linear ones, on a specimen of a few periods."""
    cell = Box(*np.minimum(SAMPLED_PERIODS * problem.material.cell_size(problem.specimen), problem.specimen.extent))
    alone = replace(problem, specimen=cell, pairs=Pairs.of(uniform_loads(3)), resolution=CONVERGED)
    metric = _metric(problem)
    level = _fitted(alone, _mesher(alone).fitted(_periodic_mesh(alone, metric, DIVISIONS[3][0]).mesh))
    linear, quadratic, cubic = (
        Assembly(alone, level.at_order(order)).solve([alone.material], fields=False).powers[0] for order in (1, 2, 3)
    )
    error = power_distance(alone.pairs, quadratic, cubic)
    distance = power_distance(alone.pairs, linear, quadratic)
    return max(LEAST_SAFETY_FACTOR, 2 * error / distance) if 2 * error < distance else 1.0


def _metric(problem: Problem) -> Array:
    """The mean of the material's values, each at the same size, keeps the anisotropy that they share."""
    physics = problem.physics
    values = sized(problem.material.some_values(problem.specimen), physics.size, physics.elastic)
    return metric_of((values / np.trace(values, axis1=1, axis2=2)[:, None, None]).mean(axis=0), physics)


def _default_mesh(problem: Problem) -> AdaptiveMesh | SharedMesh:
    """The mesh that follows the shape, the material and the loads."""
    material = problem.material
    specimen = problem.specimen
    physics = problem.physics
    metric = _metric(problem)
    coefficient = partial(coefficient_field, material)
    if isinstance(material, Uniform):
        level = smooth_mesh(specimen, physics, problem.loads, metric, 0)
        tensor = sized(material.tensor, physics.size, physics.elastic)
        return AdaptiveMesh(level, lambda _: tensor, problem.pairs, metric)
    if material.table is None:
        mesher = _mesher(problem)
        return AdaptiveMesh(_function_mesh(problem, metric, mesher), coefficient, problem.pairs, metric, mesher)
    level = following_loads(partial(_image_mesh, problem, metric), problem.loads, metric)
    if problem.has_realizations:
        return SharedMesh(level, grid_points(_phase_planes(problem)).T, metric)
    return AdaptiveMesh(level, coefficient, problem.pairs, metric)


def _phase_planes(problem: Problem) -> list[Array]:
    return phase_planes(problem.material, problem.specimen, every=problem.has_realizations)


def _image_mesh(problem: Problem, metric: Array, divisions: int) -> MeshLevel:
    """One element to a pixel where the phases change, and larger ones where whole rows of pixels are alike."""
    specimen = problem.specimen
    physics = problem.physics
    planes = _phase_planes(problem)
    boxes = block_count(planes)
    linear = boxes > MOST_QUADRATIC_PIXELS[physics.dimension]
    require_affordable(math.factorial(physics.dimension) * boxes, 1 if linear else 2, physics)
    mesh = initial_mesh(specimen, divisions, metric, planes)
    order = 1 if linear else affordable_order(mesh, MOST_IMAGE_ELEMENTS[physics.dimension])
    return MeshLevel(specimen, physics, mesh, order, periods=_periods(problem))


def _periods(problem: Problem) -> Array | None:
    """Those of a function or an image that repeats, and that is the only material to be solved on its mesh."""
    material = problem.material
    if not material.has_cell or problem.has_realizations:
        return None
    cells = material.labels.shape if isinstance(material, PiecewiseConstant) else 1
    return material.cell_size(problem.specimen) * cells


def _most_elements(problem: Problem) -> dict[int, int]:
    gain = gain_of_condensing(problem.specimen, _periods(problem))
    return {order: gain * most for order, most in MOST_FITTED_ELEMENTS[problem.specimen.dimension].items()}


def _mesher(problem: Problem) -> Mesher:
    function = partial(problem.material.at, problem.specimen)
    return Mesher(function, problem.specimen, _periods(problem), max(_most_elements(problem).values()))


def _fitted(problem: Problem, fit: FittedMesh, order: int | None = None) -> MeshLevel:
    order = order or affordable_order(fit.edges.mesh, _most_elements(problem))
    return MeshLevel(problem.specimen, problem.physics, fit.grid, order, fit, _periods(problem))


def _function_mesh(problem: Problem, metric: Array, mesher: Mesher) -> MeshLevel:
    """For a material that is only known as a function: an even mesh, fitted to its interfaces."""
    if problem.material.has_cell:
        level = following_loads(partial(_periodic_mesh, problem, metric), problem.loads, metric)
    else:
        level = _resolving_mesh(problem, metric)
    fit = mesher.following(level.mesh, GAP_SHARE * problem.tolerance)
    if fit.gap > MOST_ERROR:
        Estimate(None, warnings=(UNFOLLOWED,)).require_bounded(order=2)
    return _fitted(problem, fit)


def _resolving_mesh(problem: Problem, metric: Array) -> MeshLevel:
    """An even mesh on which a plain function varies little within most elements, if one is affordable."""
    specimen = problem.specimen
    dimension = specimen.dimension
    function = partial(problem.material.at, specimen)
    mesh_of = partial(smooth_mesh, specimen, problem.physics, problem.loads, metric)
    divisions = across(specimen, FUNCTION_DIVISIONS[dimension])
    if dimension == 3 and mesh_of(divisions).unknowns > MOST_FUNCTION_UNKNOWNS_3D:
        divisions //= 2
    level = mesh_of(divisions)
    most_halved = min(MOST_FITTED_ELEMENTS[dimension].values()) / 2**dimension
    while level.mesh.nelements <= most_halved and is_unresolved(function, level.mesh):
        divisions *= 2
        level = mesh_of(divisions)
    if not isinstance(specimen, Box):
        return level
    planes = _flat_interfaces(problem.material, specimen)
    if not any(map(len, planes)):
        return level

    def along_planes(divisions: int) -> MeshLevel:
        return MeshLevel(specimen, problem.physics, initial_mesh(specimen, divisions, metric, planes))

    return following_loads(along_planes, problem.loads, metric, divisions)


def _periodic_mesh(problem: Problem, metric: Array, divisions: int) -> MeshLevel:
    """A few elements to a period. In a box, a laminate's layers need none along them."""
    material = problem.material
    specimen = problem.specimen
    physics = problem.physics
    per_period = PERIOD_DIVISIONS[physics.dimension]
    order = PERIOD_ORDER[physics.dimension]
    varying = varying_axes(material, specimen) | (not isinstance(specimen, Box))
    counts = material.cell_counts(specimen)
    require_affordable(math.factorial(physics.dimension) * (counts[varying] * per_period).prod(), order, physics)
    axes = _period_axes(material, specimen, per_period)
    planes = [axis[1:-1] if varies else axis[:0] for axis, varies in zip(axes, varying, strict=True)]
    return MeshLevel(specimen, physics, initial_mesh(specimen, divisions, metric, planes), order)


def _period_axes(material: Material, specimen: Specimen, divisions: int) -> list[Array]:
    """Nodes that divide each period evenly, but for those on its flat interfaces."""
    axes = cell_axes(material, specimen, divisions, divide_single=True)
    return list(map(nodes_through, axes, _flat_interfaces(material, specimen)))


def _flat_interfaces(material: Material, specimen: Specimen) -> list[Array]:
    """For each axis, the coordinates at which a function jumps across it, or one of its periods ends."""
    low = specimen.bounds[0]
    size = material.cell_size(specimen)

    def cell(y: Array) -> Array:
        return material.at(specimen, low[:, None] + size[:, None] * y)

    planes = []
    for axis, count in enumerate(material.cell_counts(specimen)):
        places = np.add.outer(np.arange(count), np.r_[0, flat_jumps(cell, len(low), axis)])
        planes.append(low[axis] + size[axis] * places.ravel()[1:])
    return planes


def _explicit_mesh(problem: Problem) -> MeshLevel:
    """The mesh that a resolution asks for, with defaults for what it leaves out. Only a linear one is not fitted."""
    material = problem.material
    level, divisions = _explicit_cells(problem) if material.has_cell else _explicit_whole(problem)
    if material.table is not None or isinstance(material, Uniform) or level.order == 1:
        return level
    return _fitted(problem, _mesher(problem).following(level.mesh, EXPLICIT_GAP / divisions**2), level.order)


def _explicit_whole(problem: Problem) -> tuple[MeshLevel, int]:
    """That mesh before fitting, and its divisions, for a material with no cell."""
    specimen = problem.specimen
    divisions = problem.resolution.divisions
    if divisions is None and isinstance(problem.material, Varying):
        divisions = FUNCTION_DIVISIONS[specimen.dimension]
    divisions = divisions or resolving_divisions(specimen, problem.physics, problem.loads)
    return explicit_mesh(specimen, problem.physics, problem.resolution.order, divisions), divisions


def _explicit_cells(problem: Problem) -> tuple[MeshLevel, int]:
    """The same for periods or pixels."""
    material = problem.material
    specimen = problem.specimen
    physics = problem.physics
    counts = material.cell_counts(specimen)
    usual_order, usual_divisions = _usual_resolution(material, counts)
    order = problem.resolution.order or usual_order
    divisions = problem.resolution.divisions
    if divisions is None:
        for_loads = 2 * resolving_divisions(specimen, physics, problem.loads)
        divisions = max(usual_divisions, math.ceil(for_loads / counts.min()))
    require_affordable(math.factorial(specimen.dimension) * (counts * divisions).prod(), order, physics)
    if material.table is None and order > 1:
        axes = _period_axes(material, specimen, divisions)
    else:
        axes = cell_axes(material, specimen, divisions, divide_single=order > 1)
    planes = [] if material.table is None else _phase_planes(problem)
    overall = across(specimen, counts.min() * divisions)
    mesh = mesh_on_grid(specimen, axes, planes, overall, np.eye(specimen.dimension), is_final=True, linear=order == 1)
    return MeshLevel(specimen, physics, mesh, order), divisions


def _usual_resolution(material: Material, counts: Array) -> tuple[int, int]:
    """The degree, and the elements across a cell, for so many cells along each axis."""
    dimension = len(counts)
    if material.table is None:
        return PERIOD_ORDER[dimension], PERIOD_DIVISIONS[dimension]
    order = 1 if counts.prod() > MOST_QUADRATIC_PIXELS[dimension] else 2
    return order, int(np.clip(IMAGE_DIVISIONS[dimension] // counts.max(), 1, MOST_PIXEL_DIVISIONS))
