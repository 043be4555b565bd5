"""Fit the effective tensor to measurements."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

from .. import Fit, Measurements, identify, young_poisson
from ..core.loads import load_name
from ..inverse.fit import is_sheet, quantity
from ..support.saving import plot_path, save_plot
from .options import (
    Output,
    add_data_options,
    add_json_option,
    add_specimen_options,
    add_symmetry_option,
    chosen_measurements,
    numbers,
    tensor,
)

EXAMPLE = "powers.csv --domain disk:0.15 --thickness 0.016"
FIELDS_IN_JSON = (
    "coefficient",
    "std",
    "covariance",
    "amplification",
    "residual",
    "residuals",
    "contact",
    "twin",
    "resistivity",
    "sheet_resistance",
    "bias",
    "error",
    "converged",
    "warnings",
)


def add_options(parser: ArgumentParser) -> None:
    add_data_options(parser)
    add_symmetry_option(parser)
    add = parser.add_argument
    add("--guess", type=numbers, metavar="A11,A12,A22", help="a rough tensor, to choose between two solutions")
    add("--wall", action="store_true", help="correct for the boundary layer, the main bias of a finite microstructure")
    add("--bulk", action="store_true", help="give intervals for the homogenized tensor from one random specimen")
    add(
        "--plane",
        choices=("stress", "strain"),
        default="stress",
        help="plane stress (the default) or strain, for E and ν of an isotropic stiffness",
    )
    add("--plot", metavar="FILE", help="draw the specimen, the tensor and the residuals (png, pdf or svg)")
    add_specimen_options(parser)
    add_json_option(parser)


def run(options: Namespace) -> Output:
    plot = None if options.plot is None else plot_path(options.plot)
    measured = chosen_measurements(options)
    fit = identify(
        measured,
        symmetry=options.symmetry,
        noise=options.noise,
        start=None if options.guess is None else tensor(options.guess),
        fit_contact=options.contact == "fit",
        wall=options.wall,
        bulk=options.bulk,
    )
    if plot:
        from ..plots import fit_figure

        save_plot(plot, lambda: fit_figure(fit))
    elastic = _elastic_constants(fit, options)
    if options.json:
        return _as_json(fit, measured) | elastic
    report = str(replace(fit, warnings=()))  # The warnings have gone to standard error.
    if elastic:
        report += f"\n\nIn plane {options.plane}: E = {elastic['young']:.6g}, "
        report += f"Poisson's ratio = {elastic['poisson']:.4g}"
        if is_sheet(measured.specimen):
            report += ". With no thickness given, E is Young's modulus times the thickness."
    return report


def _elastic_constants(fit: Fit, options: Namespace) -> dict[str, float]:
    """Young's modulus and Poisson's ratio, if the fit is an isotropic stiffness."""
    is_stiffness = fit.measurements.specimen.dimension == 2 and len(fit.coefficient) == 3
    if not is_stiffness or options.symmetry != "isotropic":
        return {}
    young, poisson = young_poisson(fit.coefficient, plane=options.plane)
    return {"young": young, "poisson": poisson}


def _as_json(fit: Fit, measured: Measurements) -> dict[str, Any]:
    result = {name: getattr(fit, name) for name in FIELDS_IN_JSON}
    result["quantity"] = quantity(measured)
    result["interval"] = None if fit.std is None else fit.interval()
    result["principal_values"], result["principal_axes"] = fit.principal()
    result["loads"] = [load_name(load) for load in measured.loads]
    result["probes"] = None if measured.probes is None else [load_name(probe) for probe in measured.probes]
    return result
