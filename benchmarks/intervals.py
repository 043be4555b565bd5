"""How often a fit's 95% intervals cover the truth: for means of checkerboards, and under measurement noise."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations, product
from typing import Any
from unittest import mock

import numpy as np

import effcoef as ec
from effcoef.core.model import Model
from effcoef.electrodes.currents import four_terminal
from effcoef.support.findings import PoorFit

SAMPLES = 40
LOADS = {"3 uniform": ec.uniform_loads(), "5 Steklov": ec.steklov_loads(5)}
ENTRIES = {"A11": (0, 0), "A12": (0, 1), "A22": (1, 1)}
TRUTHS = {"isotropic": 2 * np.eye(2), "full": np.array([[3.0, 1.0], [1.0, 2.0]])}
NOISES = {"proportional": (0.05, 0.0), "steady": (0.0, 0.2), "mixed": (0.02, 0.1)}
"""A share of each reading, and a steady part as a share of the median reading."""
VERTICES = 256
"""The number of vertices of the polygon that stands for an ellipse."""
QUICKLY: dict[str, Any] = {"strict": False, "tolerance": 1e-4, "resolution": ec.Resolution(order=4)}
"""No search for a second minimum, no check of the mesh, and no digits far below the noise."""
NUDGE = 0.02
"""The share of the tensor over which second derivatives are differenced."""


def coverage(eps: float, runs: int) -> dict[str, Any]:
    """For the mean energies of 40 checkerboards read back from a table: a row for each family of loads and symmetry.

    The truth is the tensor that fits the expected energies. The mean over all runs stands in for those: over 1,000 runs
    its error is a thirtieth of one run's.
    """
    rows = []
    for family, loads in LOADS.items():
        tables = [_through_a_table(eps, loads, seed) for seed in range(runs)]
        for symmetry in ("isotropic", "full"):
            rows.append({"ε": eps, "loads": family, "fitted tensor": symmetry} | _covered(tables, symmetry))
    return {"rows": rows}


def _covered(tables: list[ec.Measurements], symmetry: str) -> dict[str, str]:
    energies = np.mean([table.energies for table in tables], axis=0)
    std = np.mean([table.std for table in tables], axis=0)
    expected = replace(tables[0], energies=energies, std=std)
    options: dict[str, Any] = {"symmetry": symmetry, "strict": False, "resolution": ec.Resolution(divisions=2)}
    truth = ec.identify(expected, **options).coefficient

    fits = [ec.identify(table, start=truth, tolerance=1e-4, **options) for table in tables]
    low, high = np.swapaxes([fit.interval() for fit in fits], 0, 1)
    covered = ((low <= truth) & (truth <= high)).mean(axis=0)
    shares = {name: f"{covered[entry]:.1%}" for name, entry in ENTRIES.items()}
    if symmetry == "isotropic":
        shares |= {"A12": "", "A22": ""}
    return shares | {"fits that warn": f"{np.mean([bool(fit.warnings) for fit in fits]):.1%}"}


def _through_a_table(eps: float, loads: tuple[str, ...], seed: int) -> ec.Measurements:
    means = ec.measure(ec.Checkerboard(eps), loads, samples=SAMPLES, seed=seed, workers=1, progress=False)
    return ec.read_measurements(io.StringIO(means.to_csv()))


def under_noise(contacts: int, symmetry: str, runs: int, noises: tuple[str, ...] = tuple(NOISES)) -> dict[str, Any]:
    """For the readings between neighbours on a ring of point contacts: a row for each noise, stated and not."""
    exact = ring(contacts, TRUTHS[symmetry])
    sizes = abs(exact.energies)
    rows = []
    for name, is_stated in product(noises, (True, False)):
        share, steady = NOISES[name]
        std = np.hypot(share * sizes, steady * np.median(sizes))
        stated = replace(exact, std=std) if is_stated and steady else exact
        options = {"noise": share} if is_stated and not steady else {}
        row = {"data": f"{len(exact)} readings", "stated": "yes" if is_stated else "no"}
        rows.append(row | _fitted(stated, std, symmetry, runs, options))
    return {"rows": rows}


def of_energies(symmetry: str, runs: int) -> dict[str, Any]:
    """The same for the 14 loads of a boundary-layer correction on the unit square, with a stated noise of 5%."""
    exact = ec.measure(TRUTHS[symmetry], ec.design(TRUTHS[symmetry], wall=True))
    row = {"data": f"{len(exact)} energies", "stated": "yes"}
    return {"rows": [row | _fitted(exact, 0.05 * abs(exact.energies), symmetry, runs, {"noise": 0.05})]}


def ring(contacts: int, tensor: np.ndarray) -> ec.Measurements:
    """Exact readings on the image of the unit disk under √A, which behaves as that disk with the conductivity √det A.

    On a disk, r = log(|mb| |na| / (|ma| |nb|)) / (π σ), with the chords between the contacts.
    """
    rows = [(a, a % contacts + 1, m, m % contacts + 1) for a, m in combinations(range(1, contacts + 1), 2)]
    rows = [row for row in rows if len(set(row)) == 4]
    a, b, m, n = np.exp(2j * np.pi * (np.transpose(rows) - 1) / contacts)
    resistances = np.log(abs((m - b) * (n - a) / ((m - a) * (n - b)))) / (np.pi * np.sqrt(np.linalg.det(tensor)))
    angles = 2 * np.pi * np.arange(VERTICES) / VERTICES
    boundary = np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.cholesky(tensor).T
    shape = ec.Polygon(boundary) if tensor[0, 1] else ec.Disk(np.sqrt(tensor[0, 0]))
    specimen = shape.fitted_with(electrodes=ec.Electrodes(boundary[:: VERTICES // contacts]))
    loads, probes = four_terminal(rows)
    return ec.Measurements(loads, -resistances / 2, probes=probes, specimen=specimen)


def _fitted(
    exact: ec.Measurements, std: np.ndarray, symmetry: str, runs: int, options: dict[str, Any]
) -> dict[str, Any]:
    """Over the entries: the largest bias in standard deviations, and the range of the coverage."""
    truth = TRUTHS[symmetry]
    draws = np.random.default_rng(0).normal(size=(runs, len(exact)))
    tables = (replace(exact, energies=exact.energies + std * draw) for draw in draws)
    with expanded_about(truth):
        fits = [ec.identify(table, symmetry=symmetry, start=truth, **QUICKLY, **options) for table in tables]
    free = truth != 0
    errors = np.array([fit.coefficient - truth for fit in fits])[:, free]
    nothing = np.full((2, 2, 2), np.nan)  # A fit with no interval counts as a miss.
    low, high = np.swapaxes([nothing if fit.std is None else fit.interval() for fit in fits], 0, 1)
    covered = ((low <= truth) & (truth <= high)).mean(axis=0)[free]
    return {
        "bias": abs(errors.mean(axis=0) / errors.std(axis=0)).max(),
        "least": covered.min(),
        "most": covered.max(),
        "warned": np.mean([bool(fit.warnings) for fit in fits]),
        "blamed": np.mean([blames_specimen(fit) for fit in fits]),
    }


def blames_specimen(fit: ec.Fit) -> bool:
    """Whether a fit puts its residuals down to the specimen, in a warning or as a variance component."""
    return "trace" in fit._components or any(isinstance(warning, PoorFit) for warning in fit.warnings)


_EXPANSIONS: dict[Any, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}


@contextmanager
def expanded_about(tensor: np.ndarray) -> Iterator[None]:
    """Let fits take each mesh's powers from their expansion about a tensor, in place of a solve at every step.

    It is exact in the tensor's size, and of second order in its shape. All the rest of a fit runs as it always does.
    """
    solved = Model.powers

    def powers(model: Model, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre = model.unknowns.from_tensor(tensor)
        key = (model.space, model.pairs.loads, centre.tobytes())
        if key not in _EXPANSIONS:
            step = NUDGE * np.linalg.norm(centre)
            nudges = step * np.eye(len(centre))
            changes = [solved(model, centre + nudge)[1] - solved(model, centre - nudge)[1] for nudge in nudges]
            _EXPANSIONS[key] = (*solved(model, centre), np.array(changes) / (2 * step))
        value, slopes, curvature = _EXPANSIONS[key]
        along = centre / (centre @ centre)
        size = theta @ along
        shape = theta / size - centre
        bending = np.tensordot(shape, curvature, 1)
        value = value + np.tensordot(shape, slopes + bending / 2, 1)
        slopes = slopes + bending
        by_size = value + np.tensordot(theta / size, slopes, 1)
        return value / size, (slopes - along[:, None, None] * by_size) / size**2

    with mock.patch.object(Model, "powers", powers):
        yield
