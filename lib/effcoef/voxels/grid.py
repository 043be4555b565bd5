"""The layout of arrays on a box of voxels, in blocks that threads share. NumPy lets threads run side by side."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import joblib
import numpy as np

from ..core.tensors import Array

BLOCK = 1 << 15
"""Voxels worked on at a time. Their temporary arrays then stay in the processor's cache."""
LEAST_BLOCKS_FOR_A_THREAD = 4
"""With fewer, waking the thread costs more than it saves."""
CORES = joblib.cpu_count()

Result = TypeVar("Result")


class VoxelGrid:
    """A box of unit voxels, with a margin of one void voxel all round.

    Arrays are flat. A voxel shares its index with its lowest corner, and with its lower face along each axis. So every
    neighbour is a fixed number of places away, and a slice moved by that number holds the neighbours of a whole block.
    A vector on the corners has `size` entries. A vector on the faces has that many across x, then y, then z.

    The box is `periodic` along all axes or along none. If it is not, the potential is fixed at the two ends of the
    `dirichlet_axis`, if there is one, and all other sides have a Neumann condition.
    """

    def __init__(self, shape: tuple[int, ...], *, periodic: bool = False, dirichlet_axis: int | None = None) -> None:
        self.shape = shape
        self.periodic = periodic
        self.dirichlet_axis = dirichlet_axis
        self.dimension = len(shape)
        self.volume = math.prod(shape)
        self.padded = tuple(count + 2 for count in shape)
        self.size = math.prod(self.padded)
        self.strides = tuple(math.prod(self.padded[axis + 1 :]) for axis in range(self.dimension))
        self.reach = sum(self.strides)
        """How many places away a voxel's highest corner is. It is also the index of the first voxel."""
        self.blocks = blocks(self.reach, self.size - self.reach, max(BLOCK, self.reach))
        """Slices that cover the voxels. None is shorter than `reach`, so a block touches no block but the next."""

    def voxels(self, flat: Array) -> Array:
        """A view of the entries that belong to voxels, in the grid's shape."""
        return flat.reshape(self.padded)[(slice(1, -1),) * self.dimension]

    def corners(self, flat: Array) -> Array:
        """A view of the entries that belong to corners, one longer than the grid along each axis."""
        return flat.reshape(self.padded)[(slice(1, None),) * self.dimension]

    def by_axis(self, on_faces: Array) -> Array:
        """A view of shape (d, size)."""
        return on_faces.reshape(self.dimension, self.size)

    def layers(self, vector: Array, axis: int) -> Array:
        """A view of the corners, or of the faces across an axis, with that axis first. Layers 1 and -1 are its ends."""
        flat = vector if vector.size == self.size else self.by_axis(vector)[axis]
        return np.moveaxis(flat.reshape(self.padded), axis, 0)

    def join(self, vector: Array, axes: Sequence[int] = ()) -> None:
        """Give their sum to both ends of a periodic axis, which are one place. By default, do so along all axes."""
        if self.periodic:
            for axis in axes or range(self.dimension):
                layers = self.layers(vector, axis)
                layers[1] += layers[-1]
                layers[-1] = layers[1]

    def constrain(self, vector: Array) -> None:
        """Project onto the changes that keep the boundary condition: equal at periodic ends, and 0 at fixed ones."""
        if self.periodic:
            for axis in range(self.dimension):
                layers = self.layers(vector, axis)
                layers[[1, -1]] = (layers[1] + layers[-1]) / 2
        if self.dirichlet_axis is not None:
            self.layers(vector, self.dirichlet_axis)[[1, -1]] = 0


def blocks(start: int, stop: int, length: int) -> list[slice]:
    """Slices that cover a range."""
    return [slice(first, min(first + length, stop)) for first in range(start, stop, length)]


def moved(block: slice, places: int) -> slice:
    """The same slice, further along."""
    return slice(block.start + places, block.stop + places)


def map_blocks(work: Callable[[slice], Result], parts: Sequence[slice]) -> list[Result]:
    """The result of `work` on each block, in order. Threads share them if there are enough."""
    count = min(len(parts) // LEAST_BLOCKS_FOR_A_THREAD, thread_count())
    if count < 2:
        return [work(part) for part in parts]

    def work_through(indices: Array) -> list[Result]:
        return [work(parts[index]) for index in indices]

    shares = np.array_split(np.arange(len(parts)), count)
    return [result for share in _pool(os.getpid()).map(work_through, shares) for result in share]


def thread_count() -> int:
    """One for each core, or fewer if OMP_NUM_THREADS says so, as it does in a worker process."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(limit), CORES) if limit.isdecimal() and int(limit) > 0 else CORES


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that last, since a task takes only milliseconds. A forked process needs its own."""
    return ThreadPoolExecutor(CORES)
