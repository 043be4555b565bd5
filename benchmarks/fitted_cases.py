"""Materials whose interfaces a user could mesh by hand, each with its solvers and a reference.

``CASES[case][solver]()`` solves one, and ``timed(case, solver)`` also gives its CPU time.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from baselines import CONTRAST, elastic_energies, fitted_square, powers_with_discs, tiled
from freefem import run_script

from effcoef import (
    Box,
    Checkerboard,
    Disk,
    Periodic,
    Pixels,
    Polygon,
    Resolution,
    homogenize,
    isotropic_stiffness,
    measure,
)

Result = dict[str, Any]
LOADS = ("nx", "ny")
SEED = 1
SQUARE = Box(1, 1)
L_SHAPE = Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)])
DISK = Disk(0.5)

CELL_CENTRE = np.array([[0.5, 0.5]])
CELL_RADIUS = 0.3
DISCS = 38
RADIUS = 0.05
GAP = 0.01
"""The least distance between two random discs, or between a disc and the boundary."""
DISC_SAMPLES = 40
PIXEL_SAMPLES = 16
CRYSTALS = 10
"""Along a side of the polycrystal."""
CRYSTAL = np.diag([4.0, 1.0])
IMAGE_SIDE = 128
POISSON = 0.3

CELL_MESH = {"divisions": 8, "chords": 16}
SCATTERED_MESH = {"divisions": 48, "chords": 24}
"""Elements along a side of the square, and round each disc. They are of about one size on both."""
FREEFEM_CELL_MESH = {"divisions": 8, "chords": 32}
FREEFEM_SCATTERED_MESH = {"divisions": 48, "chords": 32}
"""Its elements are straight, so it needs more chords for a like error."""
POLYCRYSTAL_RESOLUTION = Resolution(order=4, divisions=2)
CHECKERBOARD_RESOLUTION = Resolution(order=4, divisions=3)
"""The cheapest whose errors are within 1e-3."""
FINE_PIXELS = Resolution(order=4, divisions=8)
FINE_CELLS = Resolution(order=3, divisions=8)
"""For the references that no mesh made by hand can give."""


def disc(y: np.ndarray) -> np.ndarray:
    """The periodic cell."""
    return np.where((y[0] - 0.5) ** 2 + (y[1] - 0.5) ** 2 < CELL_RADIUS**2, CONTRAST, 1.0)


def _stream(seed: int, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index]))


def random_centres(seed: int, index: int) -> np.ndarray:
    """Random sequential addition of discs to the unit square, shape (discs, 2)."""
    random = _stream(seed, index)
    centres = np.empty((0, 2))
    while len(centres) < DISCS:
        centre = random.uniform(RADIUS + GAP, 1 - RADIUS - GAP, 2)
        if (np.hypot(*(centres - centre).T) > 2 * RADIUS + GAP).all():
            centres = np.vstack([centres, centre])
    return centres


class RandomDiscs:
    """Each realization is a plain function, which does not tell where its discs are."""

    def draw(self, specimen: Box, *, seed: int, index: int) -> Callable[[np.ndarray], np.ndarray]:
        centres = random_centres(seed, index)

        def conductivity(x: np.ndarray) -> np.ndarray:
            is_inside = np.zeros(x.shape[1], dtype=bool)
            for centre in centres:
                is_inside |= (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2 < RADIUS**2
            return np.where(is_inside, CONTRAST, 1.0)

        return conductivity


class Polycrystal:
    """Each pixel is the same crystal, rotated at random."""

    def draw(self, specimen: Box, *, seed: int, index: int) -> Pixels:
        angles = _stream(seed, index).uniform(0, np.pi, CRYSTALS**2)
        rotations = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
        tensors = rotations @ CRYSTAL @ rotations.transpose(0, 2, 1)
        return Pixels(np.arange(CRYSTALS**2).reshape(CRYSTALS, CRYSTALS), dict(enumerate(tensors)))


def young_moduli() -> np.ndarray:
    """The elastic image: the periodic cell, at the centre of each pixel."""
    return disc((np.mgrid[:IMAGE_SIDE, :IMAGE_SIDE] + 0.5) / IMAGE_SIDE)


def measured(material: Any, **options: Any) -> Result:
    """By effcoef, on one worker."""
    found = measure(material, LOADS, seed=SEED, workers=1, progress=False, **options)
    return {"powers": found.powers.tolist(), "warned": bool(found.warnings)}


def homogenized() -> Result:
    """The elastic image by effcoef. The energies of the three unit strains are the diagonal of the stiffness."""
    young = young_moduli()
    phases = {value: isotropic_stiffness(value, POISSON) for value in np.unique(young)}
    found = homogenize(Pixels(young, phases), progress=False)
    return {"powers": np.diag(found.coefficient).tolist(), "warned": bool(found.warnings)}


def tiled_by_hand(cells: int, specimen: Polygon | Disk, divisions: int, chords: int) -> Result:
    """One cell's mesh, copied to each cell whose centre is in the specimen. The disk's powers are a staircase's."""
    corners = np.mgrid[:cells, :cells].reshape(2, -1).T
    centres = corners + CELL_CENTRE
    offsets = centres / cells - 0.5
    is_kept = np.hypot(*offsets.T) < DISK.radius if specimen is DISK else offsets.min(axis=1) < 0
    mesh = tiled(fitted_square(CELL_CENTRE, CELL_RADIUS, divisions, chords), corners[is_kept])
    powers = powers_with_discs(mesh, centres[is_kept], CELL_RADIUS) / cells**2  # The mesh's unit is a period.
    return {} if specimen is DISK else {"powers": powers.tolist()}


def scattered_by_hand(samples: int, divisions: int, chords: int) -> Result:
    """The mean over the first realizations of the random discs, each on a mesh of its own."""
    powers = []
    for index in range(samples):
        centres = random_centres(SEED, index)
        powers.append(powers_with_discs(fitted_square(centres, RADIUS, divisions, chords), centres, RADIUS))
    return {"powers": np.mean(powers, axis=0).tolist()}


def elastic_by_hand(splits: int, degree: int) -> Result:
    """With `splits` elements along each side of a pixel."""
    young = np.kron(young_moduli(), np.ones((splits, splits)))
    return {"powers": elastic_energies(young, POISSON, degree).tolist()}


def freefem(centres: np.ndarray, radius: float, cells: int, divisions: int, chords: int) -> Result:
    """Meshing, assembly, CHOLMOD's factors and two solves, by FreeFem++'s own clock."""
    counts = f"int discs = {len(centres)}, cells = {cells}, divisions = {divisions}, chords = {chords};"
    return run_script("fitted.edp", f"{counts} real radius = {radius};", centres)


def _doubled(mesh: dict[str, int]) -> dict[str, int]:
    return {name: 2 * count for name, count in mesh.items()}


def _mean_of_pixels(material: Any, specimen: Box | Disk, cheapest: Resolution) -> dict[str, Callable[[], Result]]:
    mean = partial(measured, material, specimen=specimen, samples=PIXEL_SAMPLES)
    return {
        f"effcoef, order {cheapest.order}, {cheapest.divisions} divisions": partial(mean, resolution=cheapest),
        "effcoef": mean,
        "reference": partial(mean, resolution=FINE_PIXELS),
    }


MEAN_OF_DISCS = f"{DISCS} random discs, each of {DISC_SAMPLES} realizations"
CASES: dict[str, dict[str, Callable[[], Result]]] = {
    "periodic discs on the L, ε = 1/32": {
        "scikit-fem": partial(tiled_by_hand, 32, L_SHAPE, **CELL_MESH),
        "FreeFem++": partial(freefem, CELL_CENTRE, CELL_RADIUS, 32, **FREEFEM_CELL_MESH),
        "effcoef": partial(measured, Periodic(disc, 1 / 32), specimen=L_SHAPE),
        "reference": partial(tiled_by_hand, 32, L_SHAPE, **_doubled(CELL_MESH)),
    },
    "periodic discs on the disk, ε = 1/32": {
        "scikit-fem": partial(tiled_by_hand, 32, DISK, **CELL_MESH),
        "effcoef": partial(measured, Periodic(disc, 1 / 32), specimen=DISK),
        "reference": partial(measured, Periodic(disc, 1 / 32), specimen=DISK, resolution=FINE_CELLS),
    },
    "periodic discs on the L, ε = 1/64": {"effcoef": partial(measured, Periodic(disc, 1 / 64), specimen=L_SHAPE)},
    "periodic discs on the disk, ε = 1/64": {"effcoef": partial(measured, Periodic(disc, 1 / 64), specimen=DISK)},
    f"{DISCS} random discs": {
        "scikit-fem": partial(scattered_by_hand, 1, **SCATTERED_MESH),
        "FreeFem++": partial(freefem, random_centres(SEED, 0), RADIUS, 1, **FREEFEM_SCATTERED_MESH),
        "effcoef": partial(measured, RandomDiscs().draw(SQUARE, seed=SEED, index=0)),
        "reference": partial(scattered_by_hand, 1, **_doubled(SCATTERED_MESH)),
    },
    MEAN_OF_DISCS: {
        "scikit-fem": partial(scattered_by_hand, DISC_SAMPLES, **SCATTERED_MESH),
        "effcoef": partial(measured, RandomDiscs(), samples=DISC_SAMPLES),
        "reference": partial(scattered_by_hand, DISC_SAMPLES, **_doubled(SCATTERED_MESH)),
    },
    f"{PIXEL_SAMPLES} polycrystals": _mean_of_pixels(Polycrystal(), SQUARE, POLYCRYSTAL_RESOLUTION),
    f"{PIXEL_SAMPLES} checkerboards on the disk": _mean_of_pixels(Checkerboard(0.05), DISK, CHECKERBOARD_RESOLUTION),
    f"elastic image, {IMAGE_SIDE}²": {
        "scikit-fem": partial(elastic_by_hand, splits=1, degree=1),
        "effcoef": homogenized,
        "reference": partial(elastic_by_hand, splits=2, degree=2),
    },
}
"""The solvers of each case. The first is its baseline, unless that is effcoef with its default settings."""


def timed(case: str, solver: str) -> Result:
    """A solver's result and its CPU time, unless the solver has a clock of its own."""
    start = time.process_time()
    result = CASES[case][solver]()
    seconds = time.process_time() - start
    return {"seconds": seconds / DISC_SAMPLES if case == MEAN_OF_DISCS else seconds} | result
