"""Choose loads that keep the noise small."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import InputError, positive, whole
from ..core.data import Pairs
from ..core.elements import Physics
from ..core.loads import Load, listed, physics_of
from ..core.model import Unknowns
from ..core.optimizers import Linearization
from ..core.specimens import SQUARE, Specimen
from ..core.tensors import Array, as_tensor, numbers
from ..measurements import Measurements
from ..meshes.terminals import terminals_of
from ..support.parallel import one_thread
from .boundary_layer import require_possible, with_boundary_layer
from .harmonic_loads import bulk_loads, least_count, require_plane, wall_loads
from .load_families import BLIND, Family, best_loads, family_of, unit_power_basis, variance_of
from .noise import Noise, NoisyMisfit
from .objective import constant_unknowns, model_near
from .uncertainty import Uncertainty

MOST_MEASUREMENTS = 200
STARTS = 8
"""The amplification has many local minima, and this many random starts find the best."""
TOLERANCE = 1e-11
"""Tight enough to settle every written decimal."""
WORTHWHILE = 0.97
"""Loads with Steklov modes in them are harder to apply than uniform ones, so they must do this much better."""
CUTOFF = 1e-4
"""As in a default fit, a direction seen this weakly is unseen."""


class Plan(NamedTuple):
    """Loads of a family, as rows of weights, and their squared amplification."""

    family: Family
    weights: Array
    variance: float


@one_thread()
def design(
    guess: ArrayLike,
    *,
    specimen: Specimen = SQUARE,
    count: int | None = None,
    symmetry: str = "full",
    amplitude: float = 1.0,
    readings: bool = False,
    wall: bool = False,
    bulk: bool = False,
) -> tuple[Any, ...]:
    """Design an experiment: choose the loads that minimize the noise amplification near a guess of the tensor.

    Parameters
    ----------
    guess
        A rough tensor. Its scale does not matter, unless there is a contact resistance. A 3 by 3 guess on a
        two-dimensional specimen is a stiffness, and the loads are then tractions.
    specimen
        The specimen to be measured. If it has electrodes, the loads are current patterns.
    count
        The number of measurements. By default it is the number of unknowns, with up to two more measurements for
        `readings`, and one more for `wall`.
    symmetry
        The symmetry that `identify` will assume.
    amplitude
        The largest weight in each load's formula: a flux, a stress or a current.
    readings
        Choose four-terminal readings, and return a pair (load, probe) for each, such as ``("e1-e2", "e4-e3")``.
    wall
        Choose loads for the boundary-layer correction: 14 loads for a rectangle, and at most 23 in two dimensions.
    bulk
        Choose loads that give intervals for the homogenized coefficient: ten loads by default. With `readings`, choose
        all the readings between neighbouring contacts, among at most 16 contacts.
    """
    elastic = specimen.dimension == 2 and numbers(guess, "The guess").shape == (3, 3)
    physics = Physics(specimen.dimension, elastic)
    family = family_of(specimen, physics)
    unknowns = constant_unknowns(specimen, physics, symmetry)
    theta = unknowns.from_tensor(as_tensor(guess, physics.size, "The guess"))
    amplitude = positive(amplitude, "amplitude")
    if count is not None and whole(count, "count", 1, MOST_MEASUREMENTS) < len(theta):
        raise InputError(f"{count} measurements cannot determine {len(theta)} unknowns. Ask for at least {len(theta)}.")
    if readings and amplitude != 1:
        raise InputError("A reading is a resistance, whatever the current. Leave the amplitude out.")
    if bulk:
        require_plane(physics)
        if wall:
            raise InputError("--bulk is for one random specimen, and --wall for a periodic one or a mean. Choose one.")
        if readings:
            return family.spare_readings(least_count(unknowns, count), count)
        return bulk_loads(specimen, unknowns, theta, count, amplitude)
    if wall:
        require_possible(specimen, physics)
    if wall and not readings:
        return wall_loads(specimen, unknowns, theta, count, amplitude)
    if readings:
        return family.best_readings(unknowns, theta, count)

    plan = _best_plan(family, unknowns, theta, count or len(theta))
    wider = family.wider()
    if wider:
        richer = _best_plan(wider, unknowns, theta, len(plan.weights))
        if richer.variance < WORTHWHILE**2 * plan.variance:
            plan = richer
    if plan.variance > BLIND:
        raise InputError(
            "No current patterns on these electrodes determine the tensor. Add electrodes, or assume more symmetry."
        )
    order = np.argsort(abs(plan.weights).argmax(axis=1))
    return tuple(plan.family.formula(row, amplitude) for row in plan.weights[order])


def _best_plan(family: Family, unknowns: Unknowns, theta: Array, count: int) -> Plan:
    """The loads of a family with the least amplification."""
    powers, slopes = family.model(unknowns, theta).powers(theta)
    basis = unit_power_basis(powers)
    slopes = basis.T @ slopes @ basis * np.linalg.norm(unknowns.spread @ theta)
    metric = unknowns.spread.T @ unknowns.spread
    loads = best_loads(slopes, metric, count, STARTS, TOLERANCE)
    return Plan(family, loads @ basis.T, variance_of(loads, slopes, metric))


@one_thread()
def amplification(
    loads: Load | Sequence[Load],
    coefficient: ArrayLike,
    *,
    specimen: Specimen = SQUARE,
    symmetry: str = "full",
    probes: Load | Sequence[Load] | None = None,
    wall: bool = False,
) -> float:
    """The noise amplification of some loads: a fit's rms relative error, divided by the measurements' relative noise.

    It needs no measurements. It is linearized at `coefficient`, and is infinite if part of the tensor is undetermined.

    Parameters
    ----------
    loads
        The loads to be applied.
    coefficient
        The true tensor, or a guess of it.
    specimen, symmetry, wall
        As for `design`. With `wall`, the result is that of a fit with the boundary-layer correction.
    probes
        As for `Measurements`.
    """
    loads = listed(loads)
    probes = None if probes is None else listed(probes)
    pairs = Pairs.of(loads, probes)
    terminals_of(specimen).require_readable(pairs)
    unknowns = constant_unknowns(specimen, physics_of(pairs.loads, specimen), symmetry)
    theta = unknowns.from_tensor(as_tensor(coefficient, unknowns.physics.size))
    model = model_near(theta, specimen, pairs, unknowns)
    if wall:
        require_possible(specimen, unknowns.physics, probes is not None)
        model, theta = with_boundary_layer(model, theta)
    exact = Measurements(loads, -pairs.pick(model.powers(theta)[0]) / 2, specimen=specimen, probes=probes)
    misfit = NoisyMisfit(model, Noise.of(exact))
    return Uncertainty(misfit, Linearization(misfit, misfit(theta), CUTOFF), theta).amplification
