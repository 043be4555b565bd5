"""Print a table of the loads or readings that amplify noise least, with the values left for you to fill in."""

import sys
from argparse import ArgumentParser, Namespace

from .. import amplification, design
from ..table_writer import table_text
from .options import (
    Output,
    add_specimen_options,
    add_symmetry_option,
    chosen_specimen,
    described,
    given,
    number,
    numbers,
    tensor,
)

EXAMPLE = "--domain square --guess 19.3,0,11.8 --count 3"


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--guess",
        type=numbers,
        default=[1.0],
        metavar="A11,A12,A22",
        help="a rough tensor, as its upper triangle by rows (default isotropic); six numbers in 2D are a stiffness",
    )
    add("--count", type=int, help="how many measurements (default: as many as unknowns, or a few more)")
    add("--readings", action="store_true", default=None, help="choose four-terminal readings a,b,m,n on the electrodes")
    add("--wall", action="store_true", help="choose loads for the boundary-layer correction (identify --wall)")
    add("--bulk", action="store_true", help="choose loads for intervals on the homogenized tensor (identify --bulk)")
    add("--amplitude", type=number, default=1.0, help="the largest flux or current in each load (default 1)")
    add_symmetry_option(parser)
    add_specimen_options(parser)


def run(options: Namespace) -> Output:
    guess = tensor(options.guess)
    specimen = chosen_specimen(options, described(options))
    problem = {"specimen": specimen, **given(options, "symmetry", "wall")}
    plan = design(guess, **problem, **given(options, "count", "amplitude", "bulk", "readings"))
    loads, probes = zip(*plan, strict=True) if options.readings else (plan, None)
    factor = amplification(loads, guess, probes=probes, **problem)
    print(f"effcoef: noise amplification {factor:.3f}", file=sys.stderr)
    return table_text(loads, specimen, None, probes=probes)
