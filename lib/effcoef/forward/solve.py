"""Solve a Neumann problem in a known material, evaluate its fields, and compare an effective model's with them."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import InputError, one_of
from ..core.data import Pairs
from ..core.loads import Load, steklov_loads
from ..core.space import MEANS
from ..core.specimens import SQUARE, Specimen
from ..core.tensors import Array, as_tensor, numbers, orthonormal, upper
from ..measurements import Measurements
from ..meshes.error_control import CONVERGED, Resolution, Used
from ..meshes.terminals import terminals_of
from .discretization import Discretization, Problem, require_fixed
from .solvers import solve_accurately

SMOOTH_PROBES = steklov_loads(3)
"""A field with infinite energy is checked by what these read of it."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The potential or displacement under each load. Call the solution with points, shape (d, ...), to evaluate it.

    The values have shape (loads, ...), or (loads, 2, ...) for displacements, and are nan outside the specimen.
    `error` estimates the relative discretization error of the `energies`; with an explicit resolution it is None.
    `discretization` says what was used: the `solver`, the `degree` and the number of `unknowns`.
    The energy of a current through point contacts is -inf, so `error` then refers to the smooth part of the field.
    """

    loads: tuple[Load, ...]
    energies: Array
    specimen: Specimen
    mean: str
    _discretization: Discretization = field(repr=False)
    _state: Array = field(repr=False)
    error: float | None
    discretization: Used

    def __call__(self, points: ArrayLike) -> Array:
        x = numbers(points, "The points")
        if self.specimen.dimension == 1 and (x.ndim < 2 or len(x) != 1):
            x = x[None]
        if x.ndim == 0 or len(x) != self.specimen.dimension:
            raise InputError(f"Give the points' {self.specimen.dimension} coordinates along the first axis.")
        values = self._discretization.evaluate(self._state, x.reshape(len(x), -1), self.mean)
        values = np.moveaxis(values, -1, 0)[: len(self.loads)]  # Shape (loads, components, points), without probes.
        values = values.reshape(*values.shape[:2], *x.shape[1:])
        return values[:, 0] if values.shape[1] == 1 else values


def solve(
    material: Any,
    loads: Load | Iterable[Load] | None = None,
    *,
    specimen: Specimen = SQUARE,
    resolution: Resolution = CONVERGED,
    mean: str = "boundary",
) -> Solution:
    """Solve the diffusion equation -div(A∇u) = 0 with the Neumann condition A∇u·n = g, for each load g.

    Parameters
    ----------
    material
        The coefficient A: a number, a matrix, a function of x, `Periodic` or `Pixels`.
    loads
        The boundary fluxes, as formulas or functions g(x, n); by default `uniform_loads`. They share one factorization.
    specimen
        The specimen, which gives the domain. The default is the unit square.
    resolution
        By default the mesh is refined until the energies' relative error is below 1e-3 (in three dimensions, 1e-2), or
        another tolerance that it gives. A warning says if that fails, and an error above 5% is refused. An explicit
        `Resolution` is used as given, and its error is not estimated.
    mean
        Where u has zero mean: on the ``"boundary"`` or over the ``"domain"``.
    """
    one_of(mean, "mean", MEANS)
    require_fixed(material)
    problem = Problem.of(material, specimen, loads, resolution, fields=True)
    loads = problem.loads
    infinite = terminals_of(specimen).infinite(problem.pairs)
    if infinite.any():
        problem = replace(problem, pairs=_with_smooth_probes(loads, infinite))
    found = solve_accurately(problem)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    powers, solved, discretization = found.result
    energies = np.where(infinite, -np.inf, -np.diag(powers)[: len(loads)] / 2)
    return Solution(loads, energies, specimen, mean, discretization, solved.state, found.error, solved.used)


def _with_smooth_probes(loads: tuple[Load, ...], infinite: Array) -> Pairs:
    """The energy of each load, or where that is infinite, its readings by smooth probes."""
    probes = range(len(loads), len(loads) + len(SMOOTH_PROBES))
    rows = [(k, k) for k in np.flatnonzero(~infinite).tolist()]
    rows += [(k, probe) for k in np.flatnonzero(infinite).tolist() for probe in probes]
    drive, read = np.transpose(rows)
    return Pairs(loads + SMOOTH_PROBES, drive, read)


def tensor_error(coefficient: ArrayLike, reference: ArrayLike) -> float:
    """The relative error of a tensor (the paper's Err★), in the Euclidean norm of the upper triangle.

    It is equation (errors) of the chapter A periodic material.

    Parameters
    ----------
    coefficient
        A symmetric matrix.
    reference
        The matrix to compare it with. A number stands for that multiple of the identity.
    """
    matrix = np.atleast_2d(numbers(coefficient, "The coefficient"))
    target = upper(as_tensor(reference, len(matrix), "The reference"))
    return float(np.linalg.norm(upper(matrix) - target) / np.linalg.norm(target))


def field_error(
    material: Any, truth: Measurements, *, mean: str = "boundary", resolution: Resolution = CONVERGED
) -> float:
    """The worst relative L² error of the potential over all combinations of the measured loads (the paper's Err_Q).

    It is equation (errors) of the chapter A periodic material.

    Parameters
    ----------
    material
        The effective material: a tensor, or a fit's `material`.
    truth
        The reference potentials, from ``measure(..., fields=True)``. The paper takes eleven Steklov loads.
    mean
        Where both potentials have zero mean: on the ``"boundary"`` or over the ``"domain"``.
    resolution
        The mesh for the effective material.
    """
    if "domain" not in truth.fields:
        raise InputError("These measurements hold no fields. Simulate them with measure(..., fields=True).")
    samples = truth.fields["domain"]
    true = samples.values - truth.fields[one_of(mean, "mean", MEANS)].mean()
    solution = solve(material, truth.loads, specimen=truth.specimen, resolution=resolution, mean=mean)
    model = solution(samples.points).T
    return _worst_ratio(samples.columns(true - model), samples.columns(true))


def _worst_ratio(errors: Array, fields: Array) -> float:
    """The largest |errors c| / |fields c| over all weights c, for two arrays of shape (n, loads)."""
    weights, _ = orthonormal(fields.T @ fields)  # With orthonormal fields, the ratio is a plain matrix norm.
    combined = errors @ weights
    return float(np.sqrt(np.linalg.eigvalsh(combined.T @ combined)[-1]))
