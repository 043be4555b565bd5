"""What a mesh cannot know of a material that is only a function: a feature that lies between its points."""

from functools import partial
from typing import Any

import numpy as np
from skfem import Basis, Mesh

from ..core.materials import Material
from ..core.space import Space
from ..core.tensors import Array
from ..meshes.interfaces import Coefficient
from ..meshes.refinement import FIRST, Level, Refined

SCATTERED_POINTS = 100_000
FAR_BEYOND = 4
MATTERS = 1e-3
"""So many random points look for values this many times beyond those met nearby, that hold this share of a mean."""
POINTS_IN_A_CELL = 20_000
"""Fewer do for a periodic cell, in which a feature that matters is larger."""
LEAST_VARIATION = 1e-3
SWEPT_SHARE = 0.4
"""A function that varies by more than the first share is unresolved if most elements hold the second of its range."""
MISSED = (
    "The material has a feature too thin for the mesh to follow, so the result may be far off, by an amount that "
    "cannot be estimated. Give it as Pixels, which the mesh follows exactly."
)
UNRESOLVED = (
    "The material varies faster than the mesh can follow, so the result is unreliable. "
    "Give a resolution with more divisions, or describe the material as Periodic."
)


def searched_levels(found: Refined[Any]) -> set[Level]:
    """Where to look for a missed feature: on the last mesh, and on the first too if the refinement fell short.

    A film that later meshes found only in part leaks through its gaps, so their distance says nothing of their error.
    """
    return {found.level, FIRST} if found.warnings else {found.level}


def misses_a_feature(function: Coefficient, basis: Basis, points: int) -> bool:
    """Whether a function takes values that matter, far beyond any that the mesh has met nearby: a crack, or a film."""
    mesh = basis.mesh
    each = max(1, points // mesh.nelements)
    shares = np.random.default_rng(0).dirichlet(np.ones(len(mesh.t)), (mesh.nelements, each))
    places = np.einsum("dce,enc->den", mesh.p[:, mesh.t], shares)  # Shape (d, elements, each)
    scattered = _traces(function, places)
    met = _traces(function, np.asarray(basis.global_coordinates()))
    volumes = basis.dx.sum(axis=1)
    # A good conductor shows in the mean of the values, and a poor one in that of their inverses.
    for power in (1, -1):
        values = scattered**power
        nearby = _among_neighbours(mesh, (met**power).max(axis=1))
        unmet = np.where(values > FAR_BEYOND * nearby[:, None], values, 0)
        if volumes @ unmet.mean(axis=1) > MATTERS * (volumes @ values.mean(axis=1)):
            return True
    return False


def is_unresolved(material: Material, space: Space) -> bool:
    """Whether a prescribed mesh is far too coarse for a function."""
    values = _traces(partial(material.at, space.specimen), space.x)
    varies = np.ptp(values) > LEAST_VARIATION * values.max()
    return bool(varies and np.median(np.ptp(values, axis=1)) > SWEPT_SHARE * np.ptp(values))


def _traces(function: Coefficient, places: Array) -> Array:
    """The coefficient's trace at points (d, elements, n), as shape (elements, n)."""
    matrices = function(places.reshape(len(places), -1))
    return np.trace(matrices, axis1=1, axis2=2).reshape(places.shape[1:])


def _among_neighbours(mesh: Mesh, values: Array) -> Array:
    """For each element, the largest value among those that share a vertex with it.

    Where a chord stands for a curved interface, the sliver that it cuts off has thus been met.
    """
    at_vertices = np.zeros(mesh.nvertices)
    np.maximum.at(at_vertices, mesh.t, np.broadcast_to(values, mesh.t.shape))
    return at_vertices[mesh.t].max(axis=0)
