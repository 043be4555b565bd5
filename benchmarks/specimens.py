"""How often the intervals from one specimen contain the homogenized tensor, on materials that tuned no constant."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import effcoef as ec

SEED = 2718
TURNS = 2 * np.pi * np.arange(12) / 12
ALONG_A_SIDE = np.array([0.14, 0.5, 0.86])
ROUND_A_SQUARE = np.concatenate([0.5 + 0.5j + 1j**k * (ALONG_A_SIDE - 0.5 - 0.5j) for k in range(4)])
SHAPES = {
    "square": (ec.Box(1, 1), ec.Electrodes(np.c_[ROUND_A_SQUARE.real, ROUND_A_SQUARE.imag].round(9))),
    "disk": (ec.Disk(0.5), ec.Electrodes(0.5 * np.c_[np.cos(TURNS), np.sin(TURNS)])),
}
DATA = ("10 energies", "54 readings")
SIMULATION = ec.Resolution(order=3, divisions=1)
"""Cubic elements of a pixel's size. Where they do not follow the pixels, on the disk, they are stiff by up to 1%."""
QUICKLY: dict[str, Any] = {"strict": False, "tolerance": 1e-4, "resolution": ec.Resolution(order=4)}
"""No search for a second minimum, no check of the mesh, and no digits far below the statistical error."""


class Material(NamedTuple):
    """A function that draws a realization, and the exact homogenized tensor."""

    draw: Callable[[np.random.Generator], ec.Pixels]
    homogenized: np.ndarray


def _blobs(random: np.random.Generator) -> ec.Pixels:
    """The signs of a smoothed noise, whose correlation falls to 1/e over two pixels: 20 times across."""
    field = gaussian_filter(random.normal(size=(60, 60)), 1.0)[10:50, 10:50]
    return ec.Pixels(np.where(field > 0, 9.0, 3.0))


def _stretched(random: np.random.Generator) -> ec.Pixels:
    """The image of a checkerboard under x → (1.5 x, y), which multiplies its homogenized tensor by diag(2.25, 1)."""
    return ec.Pixels(random.integers(2, size=(30, 20)), {0: np.diag([2.25, 1]), 1: np.diag([9, 4])})


def _crystals(random: np.random.Generator) -> ec.Pixels:
    """Grains of one crystal, in random orientations. All have the determinant 3, as has the homogenized tensor."""
    axes = np.c_[np.cos(TURNS / 2), np.sin(TURNS / 2)]
    crystals = {k: np.eye(2) + 2 * np.outer(axis, axis) for k, axis in enumerate(axes)}
    return ec.Pixels(random.integers(12, size=(22, 22)), crystals)


# By duality, a plane material whose logarithm is symmetric about ln m, with the square's symmetry, homogenizes to m.
MATERIALS = {
    "two values": Material(lambda random: ec.Pixels(random.choice([1.0, 5.0], (20, 20))), 5**0.5 * np.eye(2)),
    "log-normal": Material(lambda random: ec.Pixels(random.lognormal(0, 0.6, (25, 25))), np.eye(2)),
    "correlated": Material(_blobs, 27**0.5 * np.eye(2)),
    "anisotropic": Material(_stretched, np.diag([4.5, 2])),
    "polycrystal": Material(_crystals, 3**0.5 * np.eye(2)),
}


def trial(material: str, data: str, shape: str, realizations: int) -> dict[str, Any]:
    """For each entry: the coverage of the 95% intervals, the median std, and the rms errors with and without `bulk`."""
    draw, homogenized = MATERIALS[material]
    specimen, contacts = SHAPES[shape]
    if data == "54 readings":
        specimen = specimen.fitted_with(electrodes=contacts)
        loads, probes = zip(*ec.design(homogenized, specimen=specimen, readings=True, bulk=True), strict=True)
    else:
        loads, probes = ec.design(homogenized, specimen=specimen, bulk=True), None
    fits = []
    uncorrected = []
    for index in range(realizations):
        realization = draw(np.random.default_rng([SEED, index]))
        measured = ec.measure(realization, loads, probes=probes, specimen=specimen, resolution=SIMULATION)
        fits.append(ec.identify(measured, bulk=True, start=homogenized, **QUICKLY))
        uncorrected.append(ec.identify(replace(measured, cross=None), start=homogenized, **QUICKLY))

    def rms_error(some: list[ec.Fit]) -> np.ndarray:
        return np.sqrt(np.mean([(fit.coefficient - homogenized) ** 2 for fit in some], axis=0))

    low, high = np.swapaxes([fit.interval() for fit in fits], 0, 1)
    return {
        "coverage": ((low <= homogenized) & (homogenized <= high)).mean(axis=0),
        "std over error": np.median([fit.std for fit in fits], axis=0) / rms_error(fits),
        "error": np.linalg.norm(rms_error(fits)) / np.linalg.norm(homogenized),
        "over uncorrected": np.linalg.norm(rms_error(fits)) / np.linalg.norm(rms_error(uncorrected)),
        "warned": np.mean([bool(fit.warnings) for fit in fits]),
    }


def summary(material: str, data: str, realizations: int) -> dict[str, Any]:
    """One row: the ranges over the entries and both shapes, and then the square's figure and the disk's."""
    trials = [trial(material, data, shape, realizations) for shape in SHAPES]

    def span(key: str, form: str) -> str:
        values = [one[key] for one in trials]
        return f"{np.min(values):{form}} to {np.max(values):{form}}"

    def both(key: str, form: str) -> str:
        return ", ".join(f"{one[key]:{form}}" for one in trials)

    spans = {"coverage": span("coverage", ".1%"), "std / rms error": span("std over error", ".2f")}
    errors = {
        "rms error": both("error", ".1%"),
        "error relative to the uncorrected fit": both("over uncorrected", ".2f"),
    }
    return {"row": {"material": material, "data": data, **spans, **errors, "fits that warn": both("warned", ".0%")}}
