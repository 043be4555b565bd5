"""Pictures that are recomputed from a few settings. Explorers show them live, and static pages as frames."""

from functools import cache, partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..core.loads import combination, steklov_loads, uniform_loads
from ..core.materials import Periodic, as_material
from ..core.specimens import SQUARE, Box
from ..core.tensors import Array
from ..electrodes.models import Electrodes
from ..forward.homogenize import homogenize
from ..forward.measure import measure
from ..forward.pixels import Checkerboard
from ..forward.solve import Solution, solve, tensor_error
from ..inverse.design import amplification, design
from ..inverse.fit import Fit
from ..inverse.identify import identify
from ..measurements import Measurements
from ..meshes.error_control import Resolution
from ..paper import PAPER_CONTRAST, cosine_cell, load_count, periodic_cell
from ..plots import BLUE, GREY, RED, draw_ellipse, draw_specimen
from .figures import MATERIAL_PIXELS, SERIES, STYLE, picture, unit_grid

LOADS = {"uniform": "ME-uniform", "Steklov": "ME", "designed": "ME-designed"}
"""The families of loads on offer, and the series whose colour each has."""
WIDTH = 7.6
"""Of every view, in inches."""
TITLES_HEIGHT = 0.75
"""Room for a title over the figure and one over each panel, in inches."""
MAGNIFICATION = 5
"""Of the error, which would hardly show on the potential's own scale."""
NOISY_FITS = 25
"""Enough to show the shape of the cloud, and few enough to follow a slider."""
NOISY_MESH = Resolution(order=4, divisions=2)
"""The specimen and the fits share it, so that only the noise separates them."""
OFF_THE_CHART = 50
"""An infinite amplification is drawn at this height, so that its curve still rises out of the frame."""
ERROR_RANGE = (1e-5, 1)
"""From below the error at the smallest period to above the error at the largest."""
CORNERS = [(1, 0), (1, 1), (0, 1), (0, 0)]
LEAST_SHARE = 0.1
"""The least range of the boundary layer's chart, in per cent, so that rounding is never drawn as a bar."""
USUAL_SENSITIVITY = 2.5
"""The top of the chart, unless a bar is higher. Evenly spread contacts have about 0.5."""


def _canvas(columns: int, height: float, **margins: float) -> tuple[Figure, Any]:
    """A figure of a fixed size and layout, so that nothing jumps from one picture to the next."""
    layout = {"left": 0.1, "right": 0.97, "bottom": 0.16, **margins}
    with matplotlib.rc_context(STYLE | {"figure.constrained_layout.use": False}):
        figure = Figure(figsize=(WIDTH, height))
        return figure, figure.subplots(1, columns, gridspec_kw=layout)


def _panels(columns: int, height: float) -> tuple[Figure, Any]:
    """A canvas for pictures that have no axes."""
    top = 1 - TITLES_HEIGHT / height
    return _canvas(columns, height, left=0.01, right=0.99, bottom=0.02, top=top, wspace=0.06)


@cache
def _homogenized(contrast: float = PAPER_CONTRAST, cell: Any = None) -> Array:
    """The homogenized coefficient of the paper's periodic material, or of another `cell`."""
    cell = cell or partial(periodic_cell, contrast=contrast)
    return homogenize(cell, boundary="periodic", progress=False).coefficient


@cache
def _family(name: str, count: int, cell: Any = None) -> tuple[str, ...]:
    """The loads of one of `LOADS`. Only the Steklov loads depend on `count`."""
    if name == "designed":
        return design(_homogenized(cell=cell))
    if name == "uniform":
        return uniform_loads()
    return steklov_loads(count)


def misfit(eps: float = 0.3, contrast: float = 3.0, cell: Any = None) -> Figure:
    """The 1D coefficient, and the misfit as a function of the constant. A `cell` replaces the paper's."""
    material = Periodic(cell or partial(cosine_cell, contrast=contrast), eps)
    rod = Box(1)
    measured = measure(material, "steklov(1)", specimen=rod)
    best = identify(measured).coefficient.item()
    limit = homogenize(material, dimension=1).coefficient.item()

    figure, (left, right) = _canvas(2, 3.2, wspace=0.3)
    x = np.sort(np.random.default_rng(0).random(5000))  # Even steps would beat against a fine period.
    values = as_material(material).at(rod, x[None]).ravel()
    left.plot(x, values, color=GREY, linewidth=1)
    left.axhline(best, color=BLUE)
    left.set(xlabel="position x", ylabel="conductivity a(x)", ylim=(0, 1.1 * values.max()))

    constants = limit * np.linspace(0.05, 3, 500)
    energies = -1 / (4 * constants)  # Equation (rod-misfit) of the chapter One dimension.
    right.plot(constants, abs(measured.energies[0] - energies), color=BLUE)
    right.axvline(limit, color=GREY, linestyle="--")
    right.set(xlabel="trial conductivity ā", ylabel="misfit Ψ", ylim=(0, 1 / limit))
    for ax in (left, right):
        ax.ticklabel_format(scilimits=(-2, 4))
    figure.suptitle(f"ε = {eps:.3g}: fitted ā = {best:.5g} (blue), homogenized a★ = {limit:.5g} (dashed)", fontsize=11)
    return figure


def periodic(eps: float = 0.1, loads: str = "uniform", strategy: str = "ME", cell: Any = None) -> Figure:
    """A periodic material's potentials, and its fit by the inferred conventions. A `cell` replaces the paper's."""
    material = Periodic(cell or periodic_cell, eps)
    applied = _family(loads, load_count(eps), cell)
    truth = solve(material, applied)
    measured = Measurements(applied, truth.energies) if strategy == "ME" else measure(material, applied, fields=True)
    start = _homogenized(cell=cell)
    mean = "domain" if strategy == "MV" else "boundary"
    fit = identify(measured, strategy=strategy, misfit="sum", mean=mean, start=start, strict=False)
    return _fields(material, truth, fit, f"ε = {eps:.3g}, {strategy} with {loads} loads")


def checkerboard(
    eps: float = 0.1, contrast: float = 4.0, draw: int = 0, probability: float = 0.5, material: Any = None
) -> Figure:
    """One realization, its potentials and its fit to uniform loads. The product of the two conductivities is 64.

    `material`, a function from ε to a random material, replaces the checkerboard.
    """
    values = (8 / np.sqrt(contrast), 8 * np.sqrt(contrast))
    material = material or partial(Checkerboard, values=values, probability=probability)
    realization = material(eps).draw(SQUARE, seed=(0,), index=draw)
    truth = solve(realization)
    fit = identify(Measurements(truth.loads, truth.energies), strict=False)
    return _fields(realization, truth, fit, f"ε = {eps:.3g}, realization {draw}")


def _entries(tensor: Array) -> str:
    decimals = 3 - int(np.floor(np.log10(tensor.max())))  # Four digits of the largest entry, in any units.
    (a11, a12), (_, a22) = tensor.round(decimals) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"A₁₁ = {a11:g},  A₁₂ = {a12:g},  A₂₂ = {a22:g}"


def _fields(material: Any, truth: Solution, fit: Fit, title: str) -> Figure:
    """A material, its potential under the first load, the effective potential, and the difference."""
    figure, axes = _panels(4, 2.6)
    figure.suptitle(f"{title}:  {_entries(fit.coefficient)}", fontsize=11)
    pixels = unit_grid(MATERIAL_PIXELS).reshape(2, -1)
    a11 = as_material(material).at(SQUARE, pixels)[:, 0, 0]
    picture(axes[0], a11.reshape(MATERIAL_PIXELS, MATERIAL_PIXELS), "conductivity A₁₁")

    x = unit_grid()
    true = truth(x)[0]
    effective = solve(fit.coefficient, truth.loads[0])(x)[0]
    reach = abs(true).max()
    levels = reach * np.linspace(-0.8, 0.8, 9)
    for ax, values, name in ((axes[1], true, "true potential"), (axes[2], effective, "effective potential")):
        picture(ax, values, name, reach=reach)
        ax.contour(*x, values, levels=levels, colors="black", linewidths=0.5, linestyles="-")

    error = true - effective
    share = np.linalg.norm(error) / np.linalg.norm(true)
    picture(axes[3], MAGNIFICATION * error, f"{MAGNIFICATION} × error ({share:.1%})", reach=reach)
    return figure


def noise(level: float = 0.02, loads: str = "uniform", cell: Any = None) -> Figure:
    """Tensors fitted to noisy energies of a uniform specimen, whose tensor is A★ of the paper's cell or of `cell`."""
    truth = _homogenized(cell=cell)
    exact = measure(truth, _family(loads, 3, cell), resolution=NOISY_MESH)
    fit_to = partial(identify, start=truth, resolution=NOISY_MESH, tolerance=1e-3, strict=False)
    fits = [fit_to(exact.with_noise(level, seed=k)) for k in range(NOISY_FITS)]
    tensors = np.array([fit.coefficient for fit in fits if fit.converged])

    colour, _, _ = SERIES[LOADS[loads]]
    figure, (left, right) = _canvas(2, 3.6, wspace=0.3, top=0.88)
    for tensor in tensors:
        draw_ellipse(left, tensor, color=colour, alpha=0.4, linewidth=0.8)
    draw_ellipse(left, truth, color="black")
    span = np.linalg.norm(truth, 2) * np.array([-1, 1])
    left.set(aspect="equal", xlim=1.65 * span, ylim=1.45 * span, xlabel="x", ylabel="y")
    right.plot(tensors[:, 0, 0], tensors[:, 0, 1], "o", color=colour, markersize=4)
    right.plot(truth[0, 0], truth[0, 1], "k+", markersize=12)
    right.set(xlim=truth[0, 0] + 0.6 * span, ylim=truth[0, 1] + 0.5 * span, xlabel="fitted A₁₁", ylabel="fitted A₁₂")
    error = np.sqrt(np.mean([tensor_error(tensor, truth) ** 2 for tensor in tensors]))
    figure.suptitle(f"{level:.1%} noise, {loads} loads: rms error {error:.1%} over {len(tensors)} fits", fontsize=11)
    return figure


def _direction(degrees: float) -> Array:
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def _amplification(*degrees: float) -> float:
    """The noise amplification of uniform fluxes at these angles, for A★ of the periodic material."""
    loads = [combination(_direction(angle), ("nx", "ny")) for angle in degrees]
    return amplification(loads, _homogenized())


def directions(first: float = 0, second: float = 45, third: float = 90) -> Figure:
    """Three uniform fluxes at given angles in degrees, and the noise amplification as the second one rotates."""
    figure, (left, right) = _canvas(2, 3.4, wspace=0.25, top=0.88, left=0.03)
    draw_ellipse(left, _homogenized(), scale=0.04, color=GREY)
    for degrees, colour in ((first, BLUE), (second, RED), (third, BLUE)):
        left.plot(*np.outer(_direction(degrees), [-1, 1]), color=colour)
    left.set(aspect="equal", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    left.set_axis_off()

    angles = sorted({*range(0, 181, 5), first, second, third})
    curve = [min(_amplification(first, angle, third), OFF_THE_CHART) for angle in angles]
    now = _amplification(first, second, third)
    right.plot(angles, curve, color=GREY)
    right.plot(second, now, "o", color=RED)
    right.set(xlim=(0, 180), xticks=range(0, 181, 45), xlabel="angle of the second load (°)")
    right.set(ylim=(0, 6), ylabel="noise amplification")
    title = f"Noise amplification {now:.2f}" if np.isfinite(now) else "Two loads coincide: A is undetermined"
    figure.suptitle(title, fontsize=11)
    return figure


def steklov(rotation: float = 22.5) -> Figure:
    """The potentials of the first three Steklov loads as the first pair rotates, and their noise amplification."""
    loads = steklov_loads(3, rotation=rotation)
    potentials = solve(1, loads)(unit_grid())
    figure, axes = _panels(3, 3.1)
    for k, ax in enumerate(axes):
        picture(ax, potentials[k], f"Steklov load {k + 1}", reach=abs(potentials[k]).max())
    factor = amplification(loads, _homogenized())
    outcome = f"noise amplification {factor:.2f}" if np.isfinite(factor) else "A₁₂ is undetermined"
    figure.suptitle(f"Rotation θ = {rotation:g}°: {outcome}", fontsize=11)
    return figure


@cache
def _boundary_layer_loads() -> tuple[str, ...]:
    return design(_homogenized(), wall=True)


def wall(eps: float = 0.065, contrast: float = PAPER_CONTRAST) -> Figure:
    """The boundary layer's share of each energy, and the errors of the uncorrected and the corrected fit."""
    material = Periodic(partial(periodic_cell, contrast=contrast), eps)
    measured = measure(material, uniform_loads() + _boundary_layer_loads())
    uncorrected = identify(measured[:3], strict=False)
    corrected = identify(measured[3:], wall=True, strict=False)
    assert corrected.wall is not None and corrected.bias is not None

    figure, (left, right) = _canvas(2, 3.2, wspace=0.3, top=0.8)
    left.bar(np.arange(len(corrected.wall)) + 1, 100 * corrected.wall, color=GREY)
    left.set(xlabel="number of the load", ylabel="share of the energy (%)", title="fitted boundary layer")
    low, high = left.get_ylim()
    left.set_ylim(min(low, -LEAST_SHARE), max(high, LEAST_SHARE))
    errors = [tensor_error(fit.coefficient, _homogenized(contrast)) for fit in (uncorrected, corrected)]
    heights = np.clip([*errors, corrected.bias], *ERROR_RANGE)
    colours = [SERIES["ME-uniform"][0], SERIES["ME-wall"][0], "white"]
    right.bar(["uniform\nloads", "corrected\nfit", "estimate of\nits bias"], heights, color=colours, edgecolor="black")
    right.set(yscale="log", ylim=ERROR_RANGE, title="relative error of the tensor")
    outcome = ": the fit warns that the microstructure is too coarse" if corrected.warnings else ""
    figure.suptitle(f"ε = {eps:.3g}, contrast {contrast:g}{outcome}", fontsize=11)
    return figure


def contacts(place: float = 0.5, anisotropy: float = 2, angle: float = 30) -> Figure:
    """A square with a contact on each corner and a fifth on its lower side, and the uncertainty of each entry."""
    square = Box(1, 1, electrodes=Electrodes([*CORNERS, (place, 0)]))
    axis = _direction(angle)
    tensor = np.eye(2) + (anisotropy - 1) * np.outer(axis, axis)
    loads, probes = zip(*design(tensor, specimen=square, readings=True), strict=True)
    fit = identify(measure(tensor, loads, probes=probes, specimen=square), start=tensor, strict=False)

    figure, (left, right) = _canvas(2, 3.2, wspace=0.3, top=0.8)
    draw_specimen(left, square)
    draw_ellipse(left, tensor, (0.5, 0.5), 0.35 / anisotropy, color=BLUE)
    left.set(xlim=(-0.12, 1.12), ylim=(-0.12, 1.12))
    errors = fit.sensitivity[np.triu_indices(2)] / np.sqrt(np.linalg.det(tensor))
    right.bar_label(right.bar(["A₁₁", "A₁₂", "A₂₂"], errors, color=BLUE), fmt="%.2g")
    right.set(ylim=(0, max(USUAL_SENSITIVITY, 1.15 * errors.max())), ylabel="std (% of √det A)", title="at 1% noise")
    figure.suptitle(f"The best {len(loads)} readings amplify noise {fit.amplification:.2f} times", fontsize=11)
    return figure
