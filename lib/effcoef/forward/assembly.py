"""The general schemes: plain assembly, for any material, specimen and physics."""

import math
from functools import cached_property, partial
from typing import cast

import numpy as np

from ..core.checks import Seed
from ..core.experiments import AssembledSolver, coefficient_field
from ..core.materials import Material, Tiles, Uniform, Varying, sized
from ..core.specimens import Box
from ..core.tensors import Array
from ..meshes.cells import (
    FUNCTION_DIVISIONS,
    MOST_QUADRATIC_PIXELS,
    PERIOD_DIVISIONS,
    PERIOD_ORDER,
    across,
    block_count,
    cell_axes,
    phase_planes,
    varying_axes,
)
from ..meshes.first_mesh import first_mesh, metric_of
from ..meshes.fixed import prescribed_rung
from ..meshes.interfaces import Coefficient, follow_jumps
from ..meshes.ladder import Ladder
from ..meshes.refinement import Level, Refined
from ..meshes.rung import Rung, following_loads, require_affordable, smooth_rung
from .corners import corner_caution
from .features import (
    MISSED,
    POINTS_IN_A_CELL,
    SCATTERED_POINTS,
    UNRESOLVED,
    is_unresolved,
    misses_a_feature,
    searched_levels,
)
from .problem import Answer, Scheme, Solver

MOST_FUNCTION_UNKNOWNS_3D = 40_000
"""A long solid would have more, on stretched elements that multigrid cannot solve. It gets half the divisions."""
RANDOM_SHARE = 0.25
"""A random material is solved many times over, so it may have only this share of the usual unknowns."""


class Prescribed(Scheme):
    """On the mesh that a resolution asks for."""

    def suits(self) -> bool:
        return not self.is_checked or self.problem.version_1

    def solver(self, level: Level) -> Solver:
        problem = self.problem
        rung = prescribed_rung(
            self.material, self.specimen, problem.physics, problem.loads, problem.resolution, problem.version_1
        )
        return AssembledSolver(self.material, rung.space, problem.loads)

    def doubt(self, found: Refined[Answer]) -> str | None:
        space = cast(AssembledSolver, found.result.solver).space
        return UNRESOLVED if isinstance(self.material, Varying) and is_unresolved(self.material, space) else None


class LadderSolver(AssembledSolver):
    """On a space of the material's own ladder, which may have solved the problem already."""

    def __init__(self, material: Material, ladder: Ladder, level: Level) -> None:
        super().__init__(material, ladder.space(level), ladder.pairs.loads)
        self.ladder = ladder

    def _solution(self, seed: Seed, index: int) -> Array:
        return super()._solution(seed, index) if self.material.is_random else self.ladder.fields(self.space)


class Adaptive(Scheme):
    """On a ladder of meshes, of which the first follows the shape, the material and the loads."""

    def suits(self) -> bool:
        return True

    def solver(self, level: Level) -> Solver:
        return LadderSolver(self.material, self._ladder, level)

    def caution(self) -> float:
        return corner_caution(self.material, self.specimen.dimension)

    def doubt(self, found: Refined[Answer]) -> str | None:
        if self.material.table is not None or isinstance(self.material, Uniform):
            return None
        points = POINTS_IN_A_CELL if self.material.has_cell else SCATTERED_POINTS
        function = partial(self.material.at, self.specimen)
        bases = [self._ladder.space(level).basis for level in searched_levels(found)]
        return MISSED if any(misses_a_feature(function, basis, points) for basis in bases) else None

    @cached_property
    def _metric(self) -> Array:
        """That of the mean of the material's values, each at the same size: it keeps the anisotropy that they share."""
        physics = self.problem.physics
        values = sized(self.material.some_values(self.specimen), physics.size, physics.elastic)
        return metric_of((values / np.trace(values, axis1=1, axis2=2)[:, None, None]).mean(axis=0), physics)

    @cached_property
    def _ladder(self) -> Ladder:
        material = self.material
        physics = self.problem.physics
        pairs = self.problem.pairs
        if isinstance(material, Uniform):
            tensor = sized(material.tensor, physics.size, physics.elastic)
            return Ladder(self._smooth_rung(0), lambda _: tensor, pairs, self._metric)
        if material.table is None:
            function = partial(material.at, self.specimen)
            first = self._function_rung(function)
            return Ladder(first, partial(coefficient_field, material), pairs, self._metric, function)
        first = following_loads(self._image_rung, pairs.loads, self._metric)
        if not material.is_random:
            return Ladder(first, partial(coefficient_field, material), pairs, self._metric)
        # One mesh serves every realisation. So it adapts to the regular board, in which every corner is at its worst.
        parity = np.indices((2,) * physics.dimension).sum(axis=0) % 2
        if physics.dimension > 1:
            parity = 1 - parity  # As in an image, whose first row is on top.
        regular = Tiles(parity, material.table, material.cell_size(self.specimen)[0])
        ladder = Ladder(first, partial(coefficient_field, regular), pairs, self._metric)
        ladder.most_unknowns *= RANDOM_SHARE
        return ladder

    def _smooth_rung(self, least: int) -> Rung:
        return smooth_rung(self.specimen, self.problem.physics, self.problem.loads, self._metric, least)

    def _image_rung(self, divisions: int) -> Rung:
        """One element to a pixel where the phases change, and larger ones where whole rows of pixels are alike."""
        physics = self.problem.physics
        boxes = block_count(self.material, self.specimen)
        linear = boxes > MOST_QUADRATIC_PIXELS[physics.dimension]
        require_affordable(math.factorial(physics.dimension) * boxes, 1 if linear else 2, physics)
        mesh = first_mesh(self.specimen, divisions, self._metric, phase_planes(self.material, self.specimen))
        return Rung(self.specimen, physics, mesh, 1 if linear else None)

    def _function_rung(self, function: Coefficient) -> Rung:
        """An even mesh, cut wherever the function jumps."""
        dimension = self.specimen.dimension
        if self.material.has_cell:
            rung = following_loads(self._period_rung, self.problem.loads, self._metric)
        else:
            divisions = across(self.specimen, FUNCTION_DIVISIONS[dimension])
            rung = self._smooth_rung(divisions)
            if dimension == 3 and rung.unknowns > MOST_FUNCTION_UNKNOWNS_3D:
                rung = self._smooth_rung(divisions // 2)
        mesh = follow_jumps(rung.mesh, function)
        return rung if mesh is rung.mesh else Rung(self.specimen, rung.physics, self.specimen._on_boundary(mesh))

    def _period_rung(self, divisions: int) -> Rung:
        """A few elements to a period. In a box, a laminate's layers need none along them."""
        specimen = self.specimen
        physics = self.problem.physics
        per_period = PERIOD_DIVISIONS[physics.dimension]
        order = PERIOD_ORDER[physics.dimension]
        is_box = isinstance(specimen, Box)
        varying = varying_axes(self.material, specimen) | (not is_box)
        counts = self.material.cell_counts(specimen)
        require_affordable(math.factorial(physics.dimension) * (counts[varying] * per_period).prod(), order, physics)
        if is_box:
            axes = cell_axes(self.material, specimen, per_period, divide_single=True)
            planes = [axis[1:-1] if varies else axis[:0] for axis, varies in zip(axes, varying, strict=True)]
            mesh = first_mesh(specimen, divisions, self._metric, planes)
        else:
            mesh = first_mesh(specimen, max(divisions, across(specimen, counts.min() * per_period)), self._metric)
        return Rung(specimen, physics, mesh, order)
