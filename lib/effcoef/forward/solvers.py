"""Choose the discretization of a problem, and refine it until its result is accurate."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.checks import InputError
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.materials import SLIVER, Material, PiecewiseConstant
from ..core.specimens import Box
from ..core.tensors import Array
from ..meshes.error_control import Estimate, refine
from ..meshes.hierarchy import explicit_mesh
from ..meshes.initial_mesh import varying_axes
from ..meshes.interfaces import MISSED
from ..support.parallel import one_thread
from .assembly import Assembly
from .discretization import Discretization, Problem, Solved
from .substructuring.reference_cell import MAX_PHASES, phases_of
from .substructuring.solver import Substructuring

LONGEST_CELL = 8
"""A cell's longer side over its shorter one."""
MOST_ASSEMBLED_CELLS = 10_000
MOST_ASSEMBLED_PERIODS = 2500
"""Assembly follows the ends of long cells, and needs no elements along straight layers. It can afford so many.
It can also close in on points where phases touch, which the cells' edges cannot."""
FEWEST_PERIODS = 100
"""A rod with fewer is assembled whole, in no time."""


class Answer(NamedTuple):
    """A power matrix (loads, loads), and the solve that gave it on a discretization."""

    powers: Array
    solved: Solved
    discretization: Discretization


def discretize(problem: Problem) -> Discretization:
    """The default discretization: of voxels for a solid image, substructuring for repeated cells, or else assembly."""
    if isinstance(problem.material, PiecewiseConstant) and problem.specimen.dimension == 3:
        from .solid_image import VoxelDiscretization, suits_voxels  # Only a solid image loads the voxel solver.

        if suits_voxels(problem):
            return VoxelDiscretization(problem)
    return Substructuring(problem) if suits_substructuring(problem) else Assembly(problem)


def suits_substructuring(problem: Problem) -> bool:
    """Whether it is conduction in a bare rectangle of repeated cells, unless assembly follows those better."""
    material = problem.material
    if not problem.is_bare_box or problem.physics != Physics(2) or not material.has_cell:
        return False
    if material.table is not None and len(phases_of(material)) > MAX_PHASES:
        return False
    if material.is_random or problem.is_explicit:
        return True

    counts = material.cell_counts(problem.specimen)
    sides = np.minimum(material.cell_size(problem.specimen), problem.specimen.extent)
    # In a long cell the edge functions could miss a layer at its short end, at every level.
    is_long = sides.max() > LONGEST_CELL * sides.min()
    if material.table is not None:
        is_one_row = counts.min() == 1  # Nothing repeats along that axis.
        return counts.prod() > MOST_ASSEMBLED_CELLS or not (is_long or is_one_row)
    varying = varying_axes(material, problem.specimen)
    has_layers = not varying.all() and problem.has_interfaces
    return counts[varying].prod() > MOST_ASSEMBLED_PERIODS or not (is_long or has_layers)


@one_thread()
def solve_accurately(problem: Problem, is_trusted: bool = False) -> Estimate[Answer]:
    """Solve for a material that is not random, on the first accurate level, or on level 0 if that is trusted."""
    if problem.specimen.dimension == 1 and not problem.fields:
        cells = len(problem.material.labels) if isinstance(problem.material, PiecewiseConstant) else 1
        period = cells * problem.material.cell_size(problem.specimen)[0]
        if problem.specimen.extent[0] >= FEWEST_PERIODS * period:
            return _rod_in_series(problem, period)

    first = discretize(problem)
    found = converge(first, [problem.material], problem.fields, is_trusted)
    if found.warnings and isinstance(first, Substructuring) and problem.has_interfaces:
        found = _assembled_instead(problem) or found
    require_trusted(found)
    return found


def require_trusted(found: Estimate[Answer]) -> None:
    """Refuse a default result that misses a film, or that has neither bounds of its own nor a small enough error."""
    _, solved, discretization = found.result
    if MISSED in found.warnings:
        raise InputError(MISSED)
    if solved.error is None and not discretization.problem.is_explicit:
        found.require_bounded(solved.used.degree)


def converge(
    first: Discretization, realizations: Sequence[Material], fields: bool, is_trusted: bool = False
) -> Estimate[Answer]:
    """Refine until some realizations' mean powers are accurate. An explicit mesh is solved once.

    So is one that `is_trusted`, unless it fails to follow the interfaces or their corners.
    """
    problem = first.problem

    def answer_on(discretization: Discretization) -> Answer:
        solved = discretization.solve(realizations, fields)
        return Answer(solved.powers.mean(axis=0), solved, discretization)

    if problem.is_explicit or (is_trusted and first.unseen_error <= problem.tolerance):
        answer = answer_on(first)
        found = Estimate(answer, error=answer.solved.error)
    else:
        found = refine(
            first,
            answer_on,
            lambda coarse, fine: fine.discretization.distance(coarse.powers, fine.powers),
            problem.tolerance,
            subject="energies" if problem.pairs.own.all() else "readings",
            safety_factor=first.safety_factor,
            error_bound=lambda answer: answer.solved.error,
            unseen=lambda discretization: discretization.unseen_error,
            quick_check=first.bound_on_distance,
        )

    flaw = found.result.discretization.flaw
    if found.warnings:  # A film that only the later meshes found, and in part, leaks through its gaps.
        flaw = flaw or first.flaw
    return replace(found, error=None, warnings=(flaw,)) if flaw else found


def _assembled_instead(problem: Problem) -> Estimate[Answer] | None:
    """The result of assembly, if the periods are few and it is accurate."""
    if problem.material.cell_counts(problem.specimen).prod() <= MOST_ASSEMBLED_PERIODS:
        with suppress(InputError):
            found = converge(Assembly(problem), [problem.material], problem.fields)
            if not found.warnings:
                return found
    return None


def _rod_in_series(problem: Problem, period: float) -> Estimate[Answer]:
    """The flux in a rod is constant, so its periods, and what is left of the last, are resistances in series."""

    def under_unit_flux(length: float) -> Estimate[Answer]:
        """The power is then the resistance, ∫ 1/a."""
        return solve_accurately(replace(problem, specimen=Box(length), pairs=Pairs.of("nx")))

    count, rest = divmod(problem.specimen.extent[0], period)
    whole = under_unit_flux(period)
    resistance = count * whole.result.powers.item()
    if rest > SLIVER * period:
        resistance += under_unit_flux(rest).result.powers.item()
    one_element = explicit_mesh(problem.specimen, problem.physics, 1, 1).space
    fluxes = one_element.load_vectors(problem.loads)[-1]
    return replace(whole, result=whole.result._replace(powers=resistance * np.outer(fluxes, fluxes)))
