"""Views of a fine material beside the uniform one that is fitted to it."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import effcoef as ec

from ...core.materials import as_material
from ...core.specimens import SQUARE
from ...core.tensors import Array
from ...paper import PAPER_CONTRAST, cosine_cell, load_count, periodic_cell
from ...plots import BLUE, GREY
from ..figures import picture, unit_grid
from .shared import canvas, family, homogenized, panels

MATERIAL_PIXELS = 320
"""Eight to a period at the finest period on offer."""
MAGNIFICATION = 5
"""Of the error, which would hardly show on the potential's own scale."""


def misfit(eps: float = 0.3, contrast: float = 3.0, cell: Any = None) -> Figure:
    """The 1D coefficient, and the misfit as a function of the constant. A `cell` replaces the paper's."""
    material = ec.Periodic(cell or partial(cosine_cell, contrast=contrast), eps)
    rod = ec.Box(1)
    measured = ec.measure(material, "steklov(1)", specimen=rod)
    best = ec.identify(measured).coefficient.item()
    limit = ec.homogenize(material, dimension=1).coefficient.item()

    figure, (left, right) = canvas(2, 3.2, wspace=0.3)
    x = np.linspace(0, 1, 2000)
    values = as_material(material).at(rod, x[None]).ravel()
    left.plot(x, values, color=GREY, linewidth=1)
    left.axhline(best, color=BLUE)
    left.set(xlabel="x", ylabel="a(x)", ylim=(0, 1.1 * values.max()))

    constants = limit * np.linspace(0.05, 3, 500)
    stored = -1 / (4 * constants)  # Equation (rod-misfit) of the chapter A rod.
    right.plot(constants, abs(measured.energies[0] - stored), color=BLUE)
    right.axvline(limit, color=GREY, linestyle="--")
    right.set(xlabel="constant ā", ylabel="Ψ", ylim=(0, 1 / limit))
    for ax in (left, right):
        ax.ticklabel_format(scilimits=(-2, 4))
    figure.suptitle(f"ε = {eps:.3g}: the fitted ā = {best:.5g} (blue), and a★ = {limit:.5g} (dashed)", fontsize=11)
    return figure


def periodic(
    eps: float = 0.1, loads: str = "uniform", strategy: str = "ME", contrast: float = PAPER_CONTRAST, cell: Any = None
) -> Figure:
    """A periodic material's fields, and its fit by the conventions of the chapter. A `cell` replaces the paper's."""
    material = ec.Periodic(cell or partial(periodic_cell, contrast=contrast), eps)
    applied = family(loads, load_count(eps), cell)
    truth = ec.solve(material, applied)
    if strategy == "ME":
        measured = ec.Measurements(applied, truth.energies)
    else:
        measured = ec.measure(material, applied, fields=True)
    start = homogenized(contrast, cell)
    mean = "domain" if strategy == "MV" else "boundary"
    fit = ec.identify(measured, strategy=strategy, misfit="sum", mean=mean, start=start, strict=False)
    return _fields(material, truth, fit, f"ε = {eps:.3g}, {strategy} with {loads} loads")


def checkerboard(
    eps: float = 0.1,
    contrast: float = 4.0,
    draw: int = 0,
    values: Any = None,
    probability: float = 0.5,
    material: Any = None,
) -> Figure:
    """One board, with its fields and its fit to uniform loads. Without `values`, two whose product is 64 are taken.

    `material`, a function from ε to a random material, replaces the checkerboard.
    """
    values = values or (8 / np.sqrt(contrast), 8 * np.sqrt(contrast))
    material = material or partial(ec.Checkerboard, values=values, probability=probability)
    board = material(eps).draw(SQUARE, seed=(0,), index=draw)
    truth = ec.solve(board)
    fit = ec.identify(ec.Measurements(truth.loads, truth.energies), strict=False)
    return _fields(board, truth, fit, f"ε = {eps:.3g}, draw {draw}")


def _entries(tensor: Array) -> str:
    decimals = 3 - int(np.floor(np.log10(tensor.max())))  # Four digits of the largest entry, in any units.
    (a11, a12), (_, a22) = tensor.round(decimals) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"A₁₁ = {a11:g},  A₁₂ = {a12:g},  A₂₂ = {a22:g}"


def _fields(material: Any, truth: Any, fit: ec.Fit, title: str) -> Figure:
    """A material, its potential under the first load, the effective potential, and the difference."""
    figure, axes = panels(4, 2.6)
    figure.suptitle(f"{title}:  {_entries(fit.coefficient)}", fontsize=11)
    pixels = unit_grid(MATERIAL_PIXELS).reshape(2, -1)
    a11 = as_material(material).at(SQUARE, pixels)[:, 0, 0]
    picture(axes[0], a11.reshape(MATERIAL_PIXELS, MATERIAL_PIXELS), "material, A₁₁")

    x = unit_grid()
    true = truth(x)[0]
    effective = ec.solve(fit.coefficient, truth.loads[0])(x)[0]
    reach = abs(true).max()
    levels = reach * np.linspace(-0.8, 0.8, 9)
    for ax, values, name in ((axes[1], true, "true potential"), (axes[2], effective, "effective potential")):
        picture(ax, values, name, reach=reach)
        ax.contour(*x, values, levels=levels, colors="black", linewidths=0.5, linestyles="-")

    error = true - effective
    share = np.linalg.norm(error) / np.linalg.norm(true)
    picture(axes[3], MAGNIFICATION * error, f"{MAGNIFICATION} × error ({share:.1%})", reach=reach)
    return figure
