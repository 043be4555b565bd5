"""What a mesh cannot know of a material that is only a function: a feature that lies between its points."""

from functools import partial
from typing import Any

import numpy as np
from skfem import Basis, Mesh

from ..core.materials import Material
from ..core.space import Space
from ..core.tensors import Array
from ..meshes.interfaces import Coefficient, jumps_along
from ..meshes.refinement import FIRST, Level, Refined

SCATTERED_POINTS = 100_000
POINTS_IN_A_CELL = 20_000
"""So many random points are tried in a specimen, and in a periodic cell."""
THINNEST_FILM = 10 / POINTS_IN_A_CELL
"""Ten of them fall into a film across a cell that has this share of its width. Fewer could be none."""
FAR_BEYOND = 4
BEYOND_A_JUMP = 1.1
MATTERS = 1e-3
"""A value is missed if it is so many times beyond those met nearby: fewer, if a jump parts it from them. That matters
if such values hold this share of a mean."""
LEAST_VARIATION = 1e-3
SWEPT_SHARE = 0.4
"""A function that varies by more than the first share is unresolved if most elements hold the second of its range."""
FILM_REMEDY = (
    "keep its resistance if it insulates (thickness over conductivity), or its conductance if it conducts "
    "(their product)."
)
MISSED = (
    "The material has a feature too thin for the mesh to follow, such as a film, so the result could be far off. "
    f"Give it as Pixels, which the mesh follows exactly. Or thicken the film, and {FILM_REMEDY}"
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
    """Whether a function takes values that matter, beyond those that the mesh has met nearby: a crack, or a film.

    Across a jump, an element has met only its median value: a film that a few quadrature points hit still leaks.
    """
    mesh = basis.mesh
    volumes = basis.dx.sum(axis=1)
    counts = np.ceil(points * volumes / volumes.sum()).astype(int)
    elements = np.repeat(np.arange(mesh.nelements), counts)
    weights = (volumes / counts)[elements]
    corners = mesh.p[:, mesh.t]  # Shape (d, corners, elements)
    shares = np.random.default_rng(0).dirichlet(np.ones(len(mesh.t)), len(elements))
    places = np.einsum("dcn,nc->dn", corners[:, :, elements], shares)
    scattered = _traces(function, places)
    met = _traces(function, np.asarray(basis.global_coordinates()))
    # A good conductor shows in the mean of the values, and a poor one in that of their inverses.
    for values, own in ((scattered, met), (1 / scattered, 1 / met)):
        usual = _among_neighbours(mesh, np.median(own, axis=1))[elements]
        excess = weights * (values - usual) / (weights @ values)
        beyond = np.flatnonzero(values > BEYOND_A_JUMP * usual)
        if excess[beyond].sum() <= MATTERS:
            continue
        centres = corners[:, :, elements[beyond]].mean(axis=1)
        is_parted = jumps_along(function, centres, places[:, beyond] - centres)
        is_far = values[beyond] > FAR_BEYOND * _among_neighbours(mesh, own.max(axis=1))[elements[beyond]]
        if excess[beyond[is_parted | is_far]].sum() > MATTERS:
            return True
    return False


def is_unresolved(material: Material, space: Space) -> bool:
    """Whether a prescribed mesh is far too coarse for a function."""
    values = _traces(partial(material.at, space.specimen), space.x)
    varies = np.ptp(values) > LEAST_VARIATION * values.max()
    return bool(varies and np.median(np.ptp(values, axis=1)) > SWEPT_SHARE * np.ptp(values))


def _traces(function: Coefficient, places: Array) -> Array:
    """The coefficient's trace at points (d, ...), in their shape."""
    matrices = function(places.reshape(len(places), -1))
    return np.trace(matrices, axis1=1, axis2=2).reshape(places.shape[1:])


def _among_neighbours(mesh: Mesh, values: Array) -> Array:
    """For each element, the largest value among those that share a vertex with it.

    Where a chord stands for a curved interface, the sliver that it cuts off has thus been met.
    """
    at_vertices = np.zeros(mesh.nvertices)
    np.maximum.at(at_vertices, mesh.t, np.broadcast_to(values, mesh.t.shape))
    return at_vertices[mesh.t].max(axis=0)
