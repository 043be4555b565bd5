"""Rank candidate materials against measurements, and name the load that best tells the top two apart."""

import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import replace

from .. import select
from ..core.checks import InputError, quoted
from ..core.tensors import Array
from ..inverse.fit import quantity
from ..support.quantities import typed_numbers
from .options import Output, add_data_options, add_json_option, add_specimen_options, chosen_measurements, tensor

EXAMPLE = "powers.csv --candidate felt=0.04 --candidate oak=0.35,0,0.17"
FIELDS_IN_JSON = ("names", "residuals", "probabilities", "best", "tied", "error", "warnings")


def add_options(parser: ArgumentParser) -> None:
    add_data_options(parser)
    parser.add_argument(
        "--candidate",
        action="append",
        required=True,
        metavar="NAME=A11,A12,A22",
        help="a material: a number or an upper triangle; repeat for each",
    )
    add_specimen_options(parser)
    add_json_option(parser)


def run(options: Namespace) -> Output:
    candidates = _candidates(options.candidate)
    ranking = select(chosen_measurements(options), candidates, noise=options.noise)
    load = ranking.next_load() if len(candidates) > 1 else None
    for warning in ranking.warnings:
        warnings.warn(warning, stacklevel=1)
    if options.json:
        result = {name: getattr(ranking, name) for name in FIELDS_IN_JSON}
        return result | {"next_load": load, "quantity": quantity(ranking._measured)}
    report = str(replace(ranking, warnings=()))  # The warnings have gone to standard error.
    return f"{report}\nNext load: {load}" if load else report


def _candidates(texts: list[str]) -> dict[str, Array | float]:
    candidates = {}
    for text in texts:
        name, _, entries = text.rpartition("=")
        if not name or name in candidates:
            raise InputError(f"The candidate {quoted(text)} needs a name of its own, as in oak=0.35,0,0.17.")
        candidates[name] = tensor(typed_numbers(entries))
    return candidates
