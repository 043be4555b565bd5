"""Views of two ways to do better than three energies: the wall fit, and point contacts."""

from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

import effcoef as ec

from ...paper import PAPER_CONTRAST, periodic_cell
from ...plots import BLUE, GREY, draw_ellipse, draw_specimen
from ..figures import SERIES
from .shared import canvas, homogenized

ERROR_RANGE = (1e-5, 1)
"""From below the finest grain's error to above the coarsest's."""
CORNERS = [(1, 0), (1, 1), (0, 1), (0, 0)]
LEAST_SHARE = 0.1
"""The chart of the wall's shares reaches at least so many per cent, so that rounding is never drawn as a bar."""
USUAL_SENSITIVITY = 2.5
"""The top of the chart, unless a bar is higher. Evenly spread contacts have about 0.5."""


@cache
def _wall_loads() -> tuple[str, ...]:
    return ec.design(homogenized(), wall=True)


def wall(eps: float = 0.065, contrast: float = PAPER_CONTRAST) -> Figure:
    """The wall's share of each energy of the periodic material, and the errors of the fits with and without it."""
    material = ec.Periodic(partial(periodic_cell, contrast=contrast), eps)
    measured = ec.measure(material, ec.uniform_loads() + _wall_loads())
    plain = ec.identify(measured[:3], strict=False)
    walled = ec.identify(measured[3:], wall=True, strict=False)
    assert walled.wall is not None and walled.bias is not None

    figure, (left, right) = canvas(2, 3.2, wspace=0.3, top=0.8)
    left.bar(np.arange(len(walled.wall)) + 1, 100 * walled.wall, color=GREY)
    left.set(xlabel="load", ylabel="share of its energy (%)", title="the wall layer")
    low, high = left.get_ylim()
    left.set_ylim(min(low, -LEAST_SHARE), max(high, LEAST_SHARE))
    errors = [ec.tensor_error(fit.coefficient, homogenized(contrast)) for fit in (plain, walled)]
    heights = np.clip([*errors, walled.bias], *ERROR_RANGE)
    colours = [SERIES["ME-uniform"][0], SERIES["ME-wall"][0], "white"]
    right.bar(["uniform\nloads", "with\nthe wall", "its estimate,\nbias"], heights, color=colours, edgecolor="black")
    right.set(yscale="log", ylim=ERROR_RANGE, title="the tensor's error")
    verdict = ": the fit warns that the grain is too coarse" if walled.warnings else ""
    figure.suptitle(f"ε = {eps:.3g}, contrast {contrast:g}{verdict}", fontsize=11)
    return figure


def contacts(place: float = 0.5, anisotropy: float = 2, angle: float = 30) -> Figure:
    """A square with a contact on each corner and a fifth on its lower side, and how well they give each entry."""
    square = ec.Box(1, 1, electrodes=ec.Electrodes([*CORNERS, (place, 0)]))
    axis = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    tensor = np.eye(2) + (anisotropy - 1) * np.outer(axis, axis)
    loads, probes = zip(*ec.design(tensor, specimen=square, readings=True), strict=True)
    fit = ec.identify(ec.measure(tensor, loads, probes=probes, specimen=square), start=tensor, strict=False)

    figure, (left, right) = canvas(2, 3.2, wspace=0.3, top=0.8)
    draw_specimen(left, square)
    draw_ellipse(left, tensor, (0.5, 0.5), 0.35 / anisotropy, color=BLUE)
    left.set(xlim=(-0.12, 1.12), ylim=(-0.12, 1.12))
    errors = fit.sensitivity[np.triu_indices(2)] / np.sqrt(np.linalg.det(tensor))
    right.bar_label(right.bar(["A₁₁", "A₁₂", "A₂₂"], errors, color=BLUE), fmt="%.2g")
    right.set(ylim=(0, max(USUAL_SENSITIVITY, 1.15 * errors.max())), ylabel="std (% of √det A)", title="at 1% noise")
    figure.suptitle(f"The best {len(loads)} readings amplify noise {fit.amplification:.2f} times", fontsize=11)
    return figure
