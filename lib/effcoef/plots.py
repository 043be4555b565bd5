"""Pictures of specimens, tensors, fits and fluxes, drawn without pyplot so that they need no display."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from .core.checks import InputError
from .core.specimens import AXES, Specimen
from .core.tensors import Array
from .forward.homogenized import FluxSlice, Homogenized
from .inverse.fit import Fit

# Okabe and Ito's colours, which readers with any colour vision tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#555555"

MOST_NUMBERED = 16
"""Of more electrodes than this only some are numbered, or their labels would overlap."""
MOST_BARS = 100
"""More residuals than this are drawn as dots, since their bars would be thinner than a pixel."""
VOID_COLOUR = "#dbe9f6"
BRIGHTEST_PERCENTILE = 99.5
"""The flux is unbounded at corners, so its scale stops here."""
FLATTEST = 4
"""A slice that is this many times longer than it is wide is stretched to fill its frame."""


def draw_specimen(ax: Axes, specimen: Specimen) -> None:
    """Draw a two-dimensional specimen with its numbered electrodes."""
    loops = sorted(specimen.outline(), key=lambda loop: -np.ptp(loop, axis=0).prod())
    for k, loop in enumerate(loops):
        ax.add_patch(Polygon(loop, facecolor="white" if k else "#e9eef2", edgecolor=GREY))
    if specimen.electrodes:
        _draw_electrodes(ax, specimen)
    ax.autoscale_view()
    ax.grid(False)
    ax.set(aspect="equal", xlabel="x", ylabel="y")


def _draw_electrodes(ax: Axes, specimen: Specimen) -> None:
    arcs = np.stack([specimen.placement.along(fraction) for fraction in np.linspace(0, 1, 21)], axis=1)
    every = 1 if len(arcs) <= MOST_NUMBERED else len(arcs) // 8
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": ORANGE}
    for k, arc in enumerate(arcs):
        x, y = arc[len(arc) // 2]
        ax.plot(*arc.T, color=ORANGE, linewidth=4, solid_capstyle="butt")
        ax.plot(x, y, "o", color=ORANGE)
        if k % every == 0:
            ax.text(x, y, str(k + 1), ha="center", va="center", fontsize=8, bbox=box)


def draw_ellipse(ax: Axes, tensor: Array, centre: Any = (0, 0), scale: float = 1.0, **style: Any) -> None:
    """Draw the ellipse whose half-axes are a 2 by 2 tensor's principal values, times `scale`."""
    angles = np.linspace(0, 2 * np.pi, 121)
    circle = np.array([np.cos(angles), np.sin(angles)])
    ax.plot(*(np.reshape(centre, (2, 1)) + scale * tensor @ circle), **style)


def fit_figure(fit: Fit) -> Figure:
    """Plot the specimen with the tensor's ellipse (or, if it is not 2 by 2, its principal values) and the residuals."""
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    if fit.coefficient.shape == (2, 2):
        _draw_tensor(left, fit)
    else:
        values = fit.principal()[0].ravel()
        places = np.arange(1, len(values) + 1)
        left.bar(places, values, color=BLUE)
        left.set(title="Principal values", xticks=places)
    _draw_residuals(right, fit)
    return figure


def flux_figure(result: Homogenized, figure: Figure | None = None) -> Figure:
    """Plot the conductivity in a slice of an image, beside the magnitude of the flux under a unit mean gradient."""
    plane = result._slice
    if plane is None:
        raise InputError("A flux can be drawn only for a 2D or 3D image with a conducting path. Omit the plot.")
    figure = figure or Figure(figsize=(8.4, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    where = ""
    if len(plane.gradient) == 3:
        (across,) = set(range(3)) - set(plane.axes)
        where = f", halfway along {AXES[across]}"
    _draw_slice(left, plane, plane.conductivity, "cividis", plane.conductivity.max())
    left.set(title=f"Conductivity{where}", ylabel=AXES[plane.axes[1]])
    strength = np.linalg.norm(plane.flux, axis=0)
    _draw_slice(right, plane, strength, "magma", np.percentile(strength, BRIGHTEST_PERCENTILE))
    right.set_title(f"Flux magnitude, unit gradient along {_direction(plane.gradient)}")
    return figure


def _draw_slice(ax: Axes, plane: FluxSlice, values: Array, colours: str, brightest: float) -> None:
    """Values on the plane, with the voids in a colour of their own."""
    width, height = plane.lengths
    aspect = "equal" if max(width, height) < FLATTEST * min(width, height) else "auto"
    common = {"origin": "lower", "extent": (0, width, 0, height), "aspect": aspect, "interpolation": "nearest"}
    picture = ax.imshow(values.T, cmap=colours, vmin=0, vmax=brightest or 1, **common)  # type: ignore[arg-type]
    voids = np.ma.masked_not_equal(plane.conductivity.T, 0)
    ax.imshow(voids, cmap=ListedColormap([VOID_COLOUR]), **common)  # type: ignore[arg-type]
    ax.grid(False)
    ax.set_xlabel(AXES[plane.axes[0]] + (" (voids are pale blue)" if voids.count() else ""))
    ax.figure.colorbar(picture, ax=ax, shrink=0.8)


def _direction(vector: Array) -> str:
    if np.count_nonzero(vector) == 1:
        return AXES[abs(vector).argmax()]
    return f"({', '.join(f'{entry:z.2f}' for entry in vector)})"


def _draw_tensor(ax: Axes, fit: Fit) -> None:
    specimen = fit.measurements.specimen
    values, axes = fit.principal()
    centre = specimen.bounds.mean(axis=0)
    scale = 0.3 * specimen.extent.min() / values[0]
    draw_specimen(ax, specimen)
    draw_ellipse(ax, fit.coefficient, centre, scale, color=BLUE)
    for value, axis in zip(values, axes, strict=True):
        ends = centre + scale * value * np.outer([-1, 1], axis)
        ax.plot(*ends.T, color=BLUE, linewidth=0.7)
    ax.set_title(f"Principal values {values[0]:.4g} and {values[1]:.4g}")


def _draw_residuals(ax: Axes, fit: Fit) -> None:
    percents = 100 * fit.residuals
    places = np.arange(1, len(percents) + 1)
    if len(percents) <= MOST_BARS:
        ax.bar(places, percents, color=BLUE)
    else:
        ax.plot(places, percents, ".", color=BLUE, markersize=3)
    ax.axhline(0, color=GREY, linewidth=0.8)
    reach = max(0.1, 1.1 * abs(percents).max())
    ax.set(xlabel="measurement", ylabel="residual (%)", ylim=(-reach, reach), title=f"{fit.residual:.2%} rms")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
