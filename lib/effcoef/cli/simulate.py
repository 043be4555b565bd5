"""Print the table of energies that a known material would give."""

import os
from argparse import ArgumentParser, Namespace
from dataclasses import replace

import numpy as np

from ..core.checks import InputError, quoted
from ..core.loads import polarized, steklov_loads
from ..core.materials import Periodic
from ..core.specimens import SQUARE, Box, Specimen
from ..forward.measure import measure
from ..forward.pixels import Checkerboard, Pixels
from ..io.measurement_tables import Plan, read_plan
from ..measurements import Measurements
from ..paper import periodic_cell
from .options import (
    IMAGE,
    Output,
    add_image_options,
    add_mesh_options,
    add_specimen_options,
    chosen_image,
    chosen_resolution,
    chosen_specimen,
    described,
    given,
    number,
    numbers,
    refuse_image_options,
    refuse_options,
)

EXAMPLE = "checkerboard --eps 0.025 --samples 200 --seed 1"
MODES_OF_A_BOX = 8
"""Away from a cube, the Steklov modes that are odd in x, y and z need not be the first three, so more are taken."""


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("material", metavar="MATERIAL", help=f"periodic (the paper's cell), checkerboard (its random one) or {IMAGE}")
    add_image_options(parser)
    add("--eps", type=number, help="the microstructure's period or cell size, such as 0.1 or 1/6; repeats an image")
    add("--loads", default="uniform", help="uniform (the default), steklov, or a table of loads or readings to fill in")
    add("--count", type=int, help="how many Steklov modes (default 5; in 3D, a few and their pairwise sums)")
    add("--rotation", type=number, metavar="DEGREES", help="rotation of the first two Steklov modes (default 22.5)")
    add("--noise", type=number, help="put this relative Gaussian noise on the energies")
    add("--seed", type=int, default=0, help="random seed of the realizations and the noise (default 0)")
    add = parser.add_argument_group("checkerboard").add_argument
    add("--values", type=numbers, metavar="A,B", help="the two conductivities (default 4,16)")
    add("--probability", type=number, help="probability of the first conductivity (default 0.5)")
    add("--samples", type=int, help="how many realizations to average (default 40)")
    add("--workers", type=int, help="how many processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="the address of a Dask scheduler, to run on its cluster")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")
    add_specimen_options(parser)
    add_mesh_options(parser, modes=True)


def run(options: Namespace) -> Output:
    material, default = _material(options)
    if options.noise is not None and not 0 < options.noise < 1:
        raise InputError(f"--noise is a fraction between 0 and 1, such as 0.02; got {options.noise:g}.")
    plan = _plan(options)
    specimen = chosen_specimen(options, plan.description, default)
    if options.material == "periodic" and specimen.dimension != 2:
        raise InputError("The periodic material is two-dimensional. Choose such a domain, or give an image.")
    measured = measure(
        material,
        _steklov_loads(options, specimen) if options.loads == "steklov" else plan.loads,
        probes=plan.probes,
        specimen=specimen,
        resolution=chosen_resolution(options),
        **given(options, "samples", "seed", "workers", "scheduler", "checkpoint"),
    )
    if options.noise is not None:
        measured = _with_noise(measured, options.noise, options.seed)
    return measured.to_csv()


def _material(options: Namespace) -> tuple[Checkerboard | Periodic | Pixels, Specimen]:
    """The material to simulate, and its specimen unless another is named."""
    if options.material != "checkerboard":
        random_only = ("values", "probability", "samples", "scheduler", "checkpoint")
        refuse_options(options, "is for the checkerboard. Leave it out", *random_only)
    if options.material not in ("periodic", "checkerboard"):
        image = chosen_image(options)
        if options.eps is not None:
            return Periodic(image, options.eps), Box(*[1.0] * image.labels.ndim)
        sides = image.proportions * image.labels.shape
        return image, Box(*(sides / sides[0]))  # It fills a box of width 1, and of its own proportions.
    refuse_image_options(options)
    if options.eps is None:
        raise InputError(f"The {options.material} material needs a length scale. Add --eps, such as --eps 0.1.")
    if options.material == "checkerboard":
        return Checkerboard(options.eps, **given(options, "values", "probability")), SQUARE
    return Periodic(periodic_cell, options.eps), SQUARE


def _plan(options: Namespace) -> Plan:
    """What a table asks to be measured, and on what. Without a table, the loads are still to be chosen."""
    if options.loads != "steklov":
        refuse_options(options, "needs --loads steklov", "count", "rotation")
    if options.loads in ("uniform", "steklov"):
        return Plan(described(options))
    if options.loads != "-" and not os.path.exists(options.loads):
        raise InputError(f"--loads takes uniform, steklov or a table's path; got {quoted(options.loads, 200)}.")
    return read_plan(options.loads, described(options))


def _steklov_loads(options: Namespace, specimen: Specimen) -> tuple[str, ...]:
    if options.count is not None or specimen.dimension == 2:
        return steklov_loads(**given(options, "count", "rotation"))
    equal_sides = specimen.extent.min() == specimen.extent.max()
    count = specimen.dimension if equal_sides else MODES_OF_A_BOX
    return polarized(steklov_loads(count, **given(options, "rotation")))


def _with_noise(measured: Measurements, level: float, seed: int) -> Measurements:
    """Noisy measurements, whose errors hold both the new noise and any of a Monte Carlo mean."""
    noise = level * measured._pairs.sizes(measured.energies)  # A fit would obey a null's own tiny std.
    std = np.hypot(noise, 0 if measured.std is None else measured.std)
    correlation = None
    if measured.correlation is not None:
        covariance = np.asarray(measured.covariance) + np.diag(noise**2)
        correlation = covariance / np.outer(std, std)
    return replace(measured.with_noise(level, seed=seed), std=std, correlation=correlation)
