"""What the views share: canvases of a fixed size, the periodic material's limit, and the families of loads."""

from functools import cache, partial
from typing import Any

import matplotlib
from matplotlib.figure import Figure

import effcoef as ec

from ...core.tensors import Array
from ...paper import PAPER_CONTRAST, periodic_cell
from ..figures import STYLE

LOADS = {"uniform": "ME-uniform", "Steklov": "ME", "designed": "ME-designed"}
"""The families of loads on offer, and the series whose colour each has."""
WIDTH = 7.6
"""Of every view, in inches."""
TITLES_HEIGHT = 0.75
"""Room for a title over the figure and one over each panel, in inches."""


def canvas(columns: int, height: float, **margins: float) -> tuple[Figure, Any]:
    """A figure of a fixed size and layout, so that nothing jumps from one picture to the next."""
    layout = {"left": 0.1, "right": 0.97, "bottom": 0.16, **margins}
    with matplotlib.rc_context(STYLE | {"figure.constrained_layout.use": False}):
        figure = Figure(figsize=(WIDTH, height))
        return figure, figure.subplots(1, columns, gridspec_kw=layout)


def panels(columns: int, height: float) -> tuple[Figure, Any]:
    """A canvas for pictures that have no axes."""
    top = 1 - TITLES_HEIGHT / height
    return canvas(columns, height, left=0.01, right=0.99, bottom=0.02, top=top, wspace=0.06)


@cache
def homogenized(contrast: float = PAPER_CONTRAST, cell: Any = None) -> Array:
    """The limit of the paper's periodic material, or of another `cell`."""
    return ec.homogenize(cell or partial(periodic_cell, contrast=contrast), progress=False).coefficient


@cache
def family(name: str, count: int, cell: Any = None) -> tuple[str, ...]:
    """The loads of one of `LOADS`. Only Steklov's take the `count`."""
    if name == "designed":
        return ec.design(homogenized(PAPER_CONTRAST, cell))
    if name == "uniform":
        return ec.uniform_loads()
    return ec.steklov_loads(count)
