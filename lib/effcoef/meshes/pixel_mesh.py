"""The periodic mesh of a plane image: one element to a pixel along its interfaces, and larger ones away from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import Delaunay, KDTree
from skfem import Mesh

from ..core.materials import PiecewiseConstant
from ..core.specimens import simplex_mesh
from ..core.tensors import Array
from .bisection import Edges

FEWEST_ACROSS = 16
"""The pixels of a smaller image are divided until its longer side has about so many."""
MOST_PARTS = 16
"""A long pixel is divided into squares, but into no more than these."""
RING = 1 / 3
"""Each ring round a corner is this share of the last. Cubic elements would follow a steeper grading poorly."""
LARGEST_STEP = 1 / 8
"""As a share of the image's longer side."""


@dataclass(frozen=True)
class PixelMesh:
    """A mesh, with the numbers of the vertices at which the field is singular.

    At `corners` an interface turns or branches. `contacts` are those where two stiff pixels touch between two soft.
    """

    mesh: Mesh
    corners: Array
    contacts: Array

    @classmethod
    def of(cls, image: PiecewiseConstant, growth: float) -> "PixelMesh":
        """Its step is up to `growth` times the distance from an interface. A pixel's side along x is 1."""
        sides = image.proportions
        step = min(sides.min(), (sides * image.labels.shape).max() / FEWEST_ACROSS)
        parts = np.rint(sides / step).clip(1, MOST_PARTS).astype(int)
        labels = image.labels.repeat(parts[0], axis=0).repeat(parts[1], axis=1)

        a, b, c, d = _round_nodes(labels)
        is_straight = ((a == b) & (c == d)) | ((a == d) & (b == c))
        on_interface = (a != b) | (b != c) | (c != d)
        nodes = _graded_nodes(on_interface, growth)
        a, b, c, d = _round_nodes(np.trace(image.table, axis1=1, axis2=2)[labels])
        is_contact = (np.minimum(a, c) > np.maximum(b, d)) | (np.minimum(b, d) > np.maximum(a, c))

        # No node lies in the circle whose diameter is a pixel's edge, so each edge of an interface is a Delaunay edge.
        triangles = Delaunay(nodes.T).simplices.T
        mesh = simplex_mesh(nodes * (sides / parts)[:, None], triangles)
        return cls(mesh, np.flatnonzero(~is_straight[*nodes]), np.flatnonzero(is_contact[*nodes]))

    def ringed(self, vertices: Array) -> "PixelMesh":
        """With a ring of smaller triangles round some vertices. An edge between two of them is halved."""
        edges = Edges(self.mesh)
        at_start, at_end = np.isin(edges.ends, vertices)
        shares = np.select([at_start & at_end, at_start], [0.5, RING], 1 - RING)
        which = np.flatnonzero(at_start | at_end)
        return replace(self, mesh=edges.split(which, edges.at(which, shares[which])))

    def halved(self) -> "PixelMesh":
        """With every edge halved."""
        return replace(self, mesh=self.mesh.refined())


def _round_nodes(values: Array) -> tuple[Array, ...]:
    """The values of the four pixels at each node of a repeated image, in turn round it. Each is (m + 1, n + 1)."""
    wrapped = np.pad(values, 1, mode="wrap")
    return wrapped[:-1, :-1], wrapped[1:, :-1], wrapped[1:, 1:], wrapped[:-1, 1:]


def _graded_nodes(on_interface: Array, growth: float) -> Array:
    """The indices (2, n) of the nodes to keep: multiples of a power of 2 that grows away from the interfaces.

    Opposite sides keep the same nodes.
    """
    periods = np.subtract(on_interface.shape, 1)
    nodes = np.indices(on_interface.shape).reshape(2, -1).T
    wrapped = nodes % periods
    distances, _ = KDTree(wrapped[on_interface.ravel()], boxsize=periods).query(wrapped, p=np.inf)
    allowed = np.minimum(growth * distances, LARGEST_STEP * periods.max()).clip(1)
    steps = 2 ** np.floor(np.log2(allowed))
    return nodes[(wrapped % steps[:, None] == 0).all(axis=1)].T
