"""How arrays on a box of voxels are laid out.

Share the work on a large array among the cores. NumPy and SciPy let threads run side by side.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from ..core.tensors import Array

BLOCK = 1 << 15
"""Voxels worked on at a time. Their temporary arrays then stay in the processor's cache."""

Result = TypeVar("Result")

LEAST_PARTS_FOR_A_THREAD = 4
"""With fewer, waking the thread costs more than it saves."""


class Ends(Enum):
    """The condition on the two sides of the box that an axis runs between."""

    PERIODIC = auto()
    PLATES = auto()
    FREE = auto()


@dataclass(frozen=True)
class VoxelGrid:
    """A box of unit voxels, with a margin of one void voxel all round.

    Arrays are flat. A voxel shares its index with its lowest corner, and with its lower face along each axis. So every
    neighbour is a fixed number of places away, and a slice moved by that number holds the neighbours of a whole block.
    """

    shape: tuple[int, ...]
    ends: tuple[Ends, ...]

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @cached_property
    def padded(self) -> tuple[int, ...]:
        """The shape with the margin."""
        return tuple(count + 2 for count in self.shape)

    @cached_property
    def size(self) -> int:
        """The length of a flat array."""
        return math.prod(self.padded)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """How many places away the next voxel along each axis is."""
        return tuple(math.prod(self.padded[axis + 1 :]) for axis in range(self.dimension))

    @cached_property
    def reach(self) -> int:
        """How many places away a voxel's highest corner is. It is also the index of the first voxel."""
        return sum(self.strides)

    @cached_property
    def blocks(self) -> list[slice]:
        """Slices that cover the voxels. None is shorter than `reach`, so a block touches no block but the next."""
        return blocks(self.reach, self.size - self.reach, max(BLOCK, self.reach))

    def flat(self, values: Array, margin: Any = 0) -> Array:
        """A flat array from one of the grid's shape."""
        return np.pad(values, 1, constant_values=margin).ravel()

    def voxels(self, flat: Array) -> Array:
        """A view of the entries that belong to voxels, in the grid's shape."""
        return flat.reshape(self.padded)[(slice(1, -1),) * self.dimension]

    def corners(self, flat: Array) -> Array:
        """A view of the entries that belong to corners, one longer than the grid along each axis."""
        return flat.reshape(self.padded)[(slice(1, None),) * self.dimension]

    def layers(self, flat: Array, axis: int) -> Array:
        """A view with this axis first, margin included. Layers 1 and -1 are the faces or corners at its two ends."""
        return np.moveaxis(flat.reshape(self.padded), axis, 0)

    def join(self, flat: Array, axis: int) -> None:
        """Sum the two ends of a periodic axis, which are one place, and give the sum to both."""
        if self.ends[axis] is Ends.PERIODIC:
            layers = self.layers(flat, axis)
            layers[1] += layers[-1]
            layers[-1] = layers[1]

    def constrain(self, flat: Array, axis: int) -> None:
        """Project onto the changes that keep the condition at an axis's ends: none on plates, equal if periodic."""
        layers = self.layers(flat, axis)
        if self.ends[axis] is Ends.PERIODIC:
            layers[[1, -1]] = (layers[1] + layers[-1]) / 2
        if self.ends[axis] is Ends.PLATES:
            layers[[1, -1]] = 0


def blocks(start: int, stop: int, length: int) -> list[slice]:
    """Slices that cover a range."""
    return [slice(first, min(first + length, stop)) for first in range(start, stop, length)]


def moved(block: slice, places: int) -> slice:
    """The same slice, further along."""
    return slice(block.start + places, block.stop + places)


def thread_count() -> int:
    """One for each core, or fewer if OMP_NUM_THREADS says so, as it does in a worker process."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return min(int(limit), _cores())
    return _cores()


@cache
def _cores() -> int:
    import joblib

    return joblib.cpu_count()


def on_all_cores(work: Callable[[slice], Result], parts: Sequence[slice]) -> list[Result]:
    """The result of `work` on each part, in order."""
    count = min(len(parts) // LEAST_PARTS_FOR_A_THREAD, thread_count())
    if count < 2:
        return [work(part) for part in parts]

    def work_through(indices: Array) -> list[Result]:
        return [work(parts[index]) for index in indices]

    shares = np.array_split(np.arange(len(parts)), count)
    return [result for share in _pool(os.getpid()).map(work_through, shares) for result in share]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that last, since a task takes only milliseconds. A forked process needs its own."""
    return ThreadPoolExecutor(_cores())
